"""The door for observations: shapes are checked, and unusable rows are left out and counted."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from kriging.arguments import check_choice
from kriging.arrays import Floats, Indices, as_floats
from kriging.chunks.pieces import Pieces, Team, fetch
from kriging.errors import InputError
from kriging.model.geometry import GEOMETRIES, Frame
from kriging.model.times import as_times
from kriging.model.transforms import within_bounds


@dataclass(frozen=True)
class Observations:
    """Finite observations. `values` has a row for each output, in logs if those were asked for."""

    points: Floats
    values: Floats
    error: Floats | None = None
    drift: Floats | None = None
    notes: tuple[str, ...] = ()
    times: Floats | None = None
    calendar: str | None = None
    amplitudes: Floats | None = None
    """(n, amplitudes), where there is a barrier."""
    rows: Indices | None = None
    """Each one's place among those that were given, where that is wanted."""

    def __len__(self) -> int:
        return len(self.points)

    def noise(self, common: float) -> Floats:
        """Each observation's noise variance."""
        return np.full(len(self), common) if self.error is None else common + self.error**2

    def frame(self, geometry: str) -> Frame:
        amplitudes = 0 if self.amplitudes is None else self.amplitudes.shape[1]
        return Frame.around(self.points, geometry, self.times, amplitudes)

    def positions(self, frame: Frame) -> Floats:
        """Their positions in a frame, with their attributes."""
        return frame.positions(self.points, site_attributes(self.times, self.amplitudes))

    def subset(self, rows: np.ndarray | slice) -> "Observations":
        names = "points", "error", "drift", "times", "amplitudes", "rows"
        parts = {name: part[rows] for name in names if (part := getattr(self, name)) is not None}
        return replace(self, values=self.values[:, rows], **parts)

    def noting(self, note: str) -> "Observations":
        return replace(self, notes=(*self.notes, note))


Spread = Observations | Pieces
"""Observations, whole or in pieces on a team, which follow one another in the order given."""


def count_of(observations: Spread) -> int:
    return sum(fetch(len, observations))


def spread_over(team: Team, observations: Spread, count: int) -> Pieces:
    """In `count` pieces, unless they are in pieces already."""
    if isinstance(observations, Pieces):
        return observations
    ends = np.linspace(0, len(observations), count + 1).astype(int)
    return team.spread([observations.subset(slice(*pair)) for pair in pairwise(ends)])


def site_attributes(times: Floats | None, amplitudes: Floats | None) -> Floats | None:
    """The rows that follow positions, from times, (n,), and amplitudes, (n, amplitudes)."""
    rows = [part.T for part in (times, amplitudes) if part is not None]
    return np.vstack(rows) if rows else None


def clean(
    points: ArrayLike,
    values: ArrayLike,
    *,
    geometry: str,
    log: bool = False,
    error: ArrayLike | None = None,
    drift: ArrayLike | None = None,
    times: ArrayLike | None = None,
    bounds: tuple[float, float] | None = None,
    first_row: int | None = None,
) -> Observations:
    """Check the arguments of `Kriging.fit`, and keep the rows that can be used.

    With a `first_row`, they are numbered from that.
    """
    check_choice("geometry", geometry, GEOMETRIES)
    kept = _shaped(as_floats(points, "points"), as_floats(values, "values"), error, drift)
    total = len(kept)
    if first_row is not None:
        kept = replace(kept, rows=first_row + np.arange(total))
    if times is not None:
        days, calendar = as_times(times, (total,))
        kept = replace(kept, times=days, calendar=calendar)
    for name, what in (
        ("values", "value"),
        ("points", "coordinate"),
        ("error", "error"),
        ("drift", "covariate"),
        ("times", "time"),
    ):
        if (array := getattr(kept, name)) is not None and array.size:
            rows = array.T if name == "values" else array.reshape(len(array), -1)
            kept = keep(kept, np.isfinite(rows).all(axis=1), f"a missing or infinite {what}")
    if not len(kept):
        raise InputError(
            "; ".join([f"there are no usable observations among {total}", *kept.notes])
        )
    GEOMETRIES[geometry].check(kept.points)
    if kept.error is not None and kept.error.min() < 0:
        raise InputError(f"error holds standard deviations, so {kept.error.min():g} cannot be one")
    if bounds is not None:
        moved, notes = within_bounds(kept.values, bounds)
        kept = replace(kept, values=moved, notes=(*kept.notes, *notes))
    return _logs(kept) if log else kept


def _shaped(
    points: Floats, values: Floats, error: ArrayLike | None, drift: ArrayLike | None
) -> Observations:
    if values.ndim not in (1, 2) or values.shape[1:] == (0,):
        raise InputError(f"values must have shape (n,) or (n, outputs), not {values.shape}")
    n, shape = len(values), points.shape
    points = points[:, None] if points.ndim == 1 else points
    if points.ndim != 2 or len(points) != n or not points.shape[1]:
        advice = "; transpose them" if shape[1:] == (n,) else ""
        raise InputError(
            f"points must have shape (n, d), a row for each of the {n:,} values, "
            f"but their shape is {shape}{advice}"
        )
    errors = covariates = None
    if error is not None:
        errors = as_floats(error, "error")
        if errors.shape not in ((), (n,)):
            raise InputError(f"error must be a number or have shape ({n},), not {errors.shape}")
        errors = errors + np.zeros(n)
    if drift is not None:
        covariates = as_floats(drift, "drift")
        if covariates.ndim not in (1, 2) or len(covariates) != n:
            raise InputError(f"drift must have shape ({n},) or ({n}, k), not {covariates.shape}")
        covariates = covariates[:, None] if covariates.ndim == 1 else covariates
    return Observations(points, np.ascontiguousarray(np.atleast_2d(values.T)), errors, covariates)


def keep(observations: Observations, good: np.ndarray, reason: str) -> Observations:
    """The good ones, with a note of how many were left out "with" the reason."""
    if not (count := len(good) - np.count_nonzero(good)):
        return observations
    plural = "s" if count > 1 else ""
    return observations.subset(good).noting(f"left out {count:,} observation{plural} with {reason}")


def _logs(observations: Observations) -> Observations:
    positive = observations.values.min(axis=0) > 0
    if 2 * (count := np.count_nonzero(~positive)) > len(positive):
        raise InputError(
            f"{count:,} of {len(positive):,} values are zero or negative, and have no logarithm. "
            "If they are logs already, or anomalies, krige them without the log transform"
        )
    kept = keep(observations, positive, "a zero or negative value, which has no logarithm")
    return replace(kept, values=np.log(kept.values))
