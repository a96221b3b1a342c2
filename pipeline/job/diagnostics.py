"""Signs that a field breaks the model's assumptions, each with the option that deals with it.

They are read from a bounded sample of the observations, and from counts over the map's blocks.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from kriging import memory
from kriging.chunks.pieces import fetch, hold
from kriging.chunks.vectors import extremes
from kriging.fitting import robust
from kriging.model.geometry import Frame
from kriging.model.sampling import in_patches
from kriging.space import screening
from pipeline.inputs import Found, Measurements
from pipeline.terminal import counted

if TYPE_CHECKING:
    from kriging.arrays import Floats
    from pipeline.options import Options

Range = tuple[float, float]

_FEWEST = 30
# Beyond the first skewness logs are advised, and beyond the second the error bars mean little.
_SKEWED, _VERY_SKEWED = 2.0, 5.0
# Outliers are gross if they are this far out, and depart by this share of the field's own spread.
_GROSS, _OF_THE_SPREAD = 12.0, 0.3
_MANY, _LEAST_OUTLIERS = 0.0015, 6
_PLATEAU = 0.05
# Degrees of latitude over which one mean is a poor guess at any coast.
_ZONES = 60.0
# The mean is mostly variance where it is over twice the median.
_INFLATED, _SHARE_INFLATED = 2 * math.log(2), 0.05

_SIGNED = re.compile(r"anomal|tendency|change|difference|bias|flux|trend|(^|_)(log|ln)(10)?(_|$)")
_FRACTION = re.compile(r"(area|volume|ice|cloud|snow)_(fraction|cover)|ice_conc|albedo")
_AMOUNT = re.compile(
    r"concentration|(^|_)chl|salinity|turbidity|speed|precipitation|rainfall|snow_depth"
    r"|(ice|snow|layer|optical)_thickness|wave_(significant_)?height|humidity"
)


class Finding(NamedTuple):
    """What was seen. A `doubt` is about a map, and anything else is mere advice."""

    topic: str
    flags: str
    text: str
    doubt: bool = True


OF_THE_FIT = {
    note: Finding("fit", "--screen", f"{note[0].upper()}{note[1:]}")
    for note in (robust.COLLAPSED, robust.STRIPED)
}
"""The estimator's notes that are doubts."""


def physical_range(name: str, attrs: Mapping[str, Any]) -> Range | None:
    """The values that a quantity can take, where its names say so.

    >>> physical_range("ice", {"standard_name": "sea_ice_area_fraction", "units": "%"})
    (0.0, 100.0)
    >>> physical_range("chlor_a", {}), physical_range("chlorophyll_anomaly", {})
    ((0.0, inf), None)
    """
    names = name, attrs.get("standard_name", ""), attrs.get("long_name", "")
    words = re.sub(r"\W+", "_", "_".join(map(str, names)).lower())
    if _SIGNED.search(words):
        return None
    if _FRACTION.search(words):
        return 0.0, 100.0 if str(attrs.get("units")).lower() in ("%", "percent") else 1.0
    return (0.0, math.inf) if _AMOUNT.search(words) else None


class MapCounts(NamedTuple):
    """Of a block, or of a whole map. The extremes are of the estimate."""

    cells: int = 0
    outside: int = 0
    inflated: int = 0
    low: float = math.inf
    high: float = -math.inf

    @classmethod
    def total(cls, parts: Iterable[MapCounts]) -> MapCounts:
        cells, outside, inflated, lows, highs = zip(cls(), *parts, strict=True)
        return cls(sum(cells), sum(outside), sum(inflated), min(lows), max(highs))


@dataclass(frozen=True)
class Diagnosis:
    """What one slice's observations show, and what its map is to be held against. It is small.

    Attributes:
        limits: The variable's range, where that is known and no option enforces it.
        largest: The largest observation, if the map is a log-normal mean.
    """

    findings: tuple[Finding, ...] = ()
    limits: Range | None = None
    largest: float | None = None

    @classmethod
    def of(cls, found: Found, options: Options, geographic: bool, named: Range | None) -> Diagnosis:
        """`named` is the variable's `physical_range`."""
        if not len(found) or found.circle:
            return cls()
        geometry = options.geometry or ("sphere" if geographic else "plane")
        observations = _bounded(found, geometry)
        skew = None if options.log else _skew(observations.values)
        outliers = None
        if not (options.screen or options.drift):  # A covariate may explain any departure.
            outliers = _outliers(observations, geometry, logs=bool(options.log or skew))
        limits = None if options.bounds else _limits(observations.values, named)
        if options.log and limits and limits[1] == math.inf:
            limits = None
        is_mean = options.log and options.estimate == "mean"
        largest = float(extremes(hold(np.atleast_2d, found.values))[1][0]) if is_mean else None
        level = options.trend in (None, "constant") and not options.drift
        zones = _zones(observations) if options.barrier and geographic and level else None
        return cls(tuple(filter(None, [skew, outliers, zones])), limits, largest)

    def count(self, estimate: Floats, variance: Floats) -> MapCounts:
        """From a block's estimate, and the variance of what was kriged."""
        known = ~np.isnan(estimate)
        if not (values := estimate[known]).size:
            return MapCounts()
        low, high = self.limits or (-math.inf, math.inf)
        # The solve's own error takes an estimate on a plateau a hair beyond it.
        slack = 1e-5 * float(np.abs(values).max(where=np.isfinite(values), initial=0.0))
        outside = np.count_nonzero((values < low - slack) | (values > high + slack))
        inflated = np.count_nonzero(variance[known] > _INFLATED)
        return MapCounts(values.size, int(outside), int(inflated), values.min(), values.max())

    def of_map(self, counts: MapCounts) -> Iterator[Finding]:
        if counts.outside and self.limits:
            skewed = any(finding.topic == "skew" for finding in self.findings)
            flags = "--log" if skewed and self.limits[1] == math.inf else _bounds_flag(self.limits)
            verb = "lies" if counts.outside == 1 else "lie"
            yield Finding(
                "range",
                flags,
                f"{counted(counts.outside, 'estimate')} {verb} outside the variable's range: the "
                f"map runs from {counts.low:.3g} to {counts.high:.3g}. Give "
                + " or ".join(dict.fromkeys([flags, _bounds_flag(self.limits)])),
            )
        if self.largest is None:
            return
        share = counts.inflated / max(counts.cells, 1)
        if share > _SHARE_INFLATED or (counts.inflated and counts.high > 2 * self.largest):
            amount = f"{share:.0%}" if share >= 0.01 else "under 1%"
            yield Finding(
                "mean",
                "--estimate median",
                f"In {amount} of the cells the log-normal mean is mostly variance, at over twice "
                f"the median. It reaches {counts.high:.4g}, and the largest observation is "
                f"{self.largest:.4g}. Give --estimate median, or leave out cells far from the data "
                "with --ocean, --mask or --max-distance",
            )

    def suggestions(self) -> list[Finding]:
        """The findings, and what a map may be expected to show, for when none is made."""
        found = list(self.findings)
        skewed = any(finding.topic == "skew" for finding in found)
        if self.limits and not (skewed and self.limits[1] == math.inf):
            flags = _bounds_flag(self.limits)
            text = f"The variable has a range, which estimates may leave. Give {flags}"
            found.append(Finding("range", flags, text, doubt=False))
        if self.largest is not None:
            text = "In wide gaps the log-normal mean is mostly variance. Give --estimate median"
            found.append(Finding("mean", "--estimate median", text, doubt=False))
        return found


def _bounded(found: Found, geometry: str) -> Measurements:
    """The points and values here: all of them, or of many, those in some patches."""
    pieces = found.pieces
    if len(found) > memory.WHOLE:
        pieces = hold(Measurements.subset, pieces, in_patches(found.points, geometry))
    columns = (fetch(getattr, pieces, name) for name in ("points", "values"))
    return Measurements(*map(np.concatenate, columns))  # type: ignore[arg-type]


def _bounds_flag(limits: Range) -> str:
    return "--bounds {:g} {:g}".format(*limits)


def _skewness(values: Floats) -> float:
    centred = values - values.mean()
    centred /= np.abs(centred).max() or 1.0
    squares = centred * centred
    return float(np.mean(squares * centred) / (squares.mean() ** 1.5 or 1.0))


def _skew(values: Floats) -> Finding | None:
    """Only a skew that logs would mend. A few wild values give one too, but not to the rest."""
    positive = values[values > 0]
    if len(values) < _FEWEST or len(positive) < 0.99 * len(values):
        return None
    skewness = _skewness(values)
    if skewness <= _SKEWED or abs(_skewness(np.log(positive))) > 0.7 * skewness:
        return None
    low, middle, high = np.quantile(positive, [0.02, 0.5, 0.98])
    if high - middle < 1.5 * (middle - low):
        return None
    flags = "--log --estimate median"
    text = (
        f"The values are strongly skewed (skewness {skewness:.1f}), so the few high ones set the "
        f"model and its error bars. Give {flags}"
    )
    return Finding("skew", flags, text, doubt=skewness > _VERY_SKEWED)


def _outliers(observations: Measurements, geometry: str, *, logs: bool) -> Finding | None:
    rows = screening.patches(observations.points)
    rows = rows[observations.values[rows] > 0] if logs else rows
    if len(rows) < _FEWEST:
        return None
    points, values = observations.points[rows], observations.values[rows]
    values = np.log(values) if logs else values
    spread = np.subtract(*np.quantile(values, [0.84, 0.16])) / 2
    floor = max(screening.least_scale(values), _OF_THE_SPREAD * spread / _GROSS)
    positions = Frame.around(points, geometry).positions(points)
    gross = screening.outliers(positions, values, floor, _GROSS)
    # A lead in the ice or a dry gauge departs from its neighbours, and is no fault.
    count = np.count_nonzero(gross & ~np.isin(values, _plateaus(values)))
    if count < max(_LEAST_OUTLIERS, _MANY * len(values)):
        return None
    text = (
        f"About {count / len(values):.1%} of the observations are outliers that their neighbours "
        "contradict, and they spread into the gaps beside them. Give --screen"
    )
    return Finding("outliers", "--screen", text)


def _zones(observations: Measurements) -> Finding | None:
    """A barrier draws coastal gaps towards the trend, which on a globe may be far from them."""
    step = len(observations) // 4000 + 1
    latitudes, values = observations.points[::step, 1], observations.values[::step]
    if len(values) < _FEWEST or np.ptp(latitudes) < _ZONES:
        return None
    terms = np.vander(np.sin(np.radians(latitudes)), 3)
    if np.var(values - terms @ np.linalg.lstsq(terms, values)[0]) >= values.var() / 2:
        return None
    text = (
        "Most of the variance lies between latitudes, and a barrier draws coastal gaps towards the "
        "mean of them all. Give --trend quadratic"
    )
    return Finding("zones", "--trend quadratic", text, doubt=False)


def _plateaus(values: Floats) -> list[float]:
    """The least and the greatest value, where many observations have exactly that."""
    many = max(_PLATEAU * len(values), 5)
    ends = {float(values.min()), float(values.max())}
    return [end for end in ends if many <= np.count_nonzero(values == end) < len(values)]


def _limits(values: Floats, named: Range | None) -> Range | None:
    """The range that the names give, unless the values belie it, or else that of a plateau at 0."""
    if named:
        # Fractions are often in percent, whatever their units say.
        for low, high in (named, (named[0], 100 * named[1])):
            if np.mean((values < low) | (values > high * (1 + 1e-6))) < _PLATEAU:
                return low, high
        return None
    plateaus = _plateaus(values)
    if values.min() != 0 or 0 not in plateaus:
        return None
    return 0.0, max(plateaus) if max(plateaus) in (1, 100) else math.inf
