"""What a result holds for each slice: its maps and records, their attributes, and their values.

A variable is added here and nowhere else. Stores, netCDF files and the accessor follow. `options`
are those that define the job, as a store keeps them, so one that is not set may be absent.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pipeline.grids.grid import Coordinate
from pipeline.result.attributes import Attributes, of_units
from pipeline.result.records import Status

if TYPE_CHECKING:
    from kriging.model.transforms import BackTransform

# The maps of format 1. Their names are reserved whether or not a result has them.
FIRST_ENDINGS = ("", "_variance", "_observed", "_log", "_log_variance")

_OF_THE_ESTIMATE = ("standard_name", "source_standard_name", "source_units")

REALIZATION, REGION = "realization", "region"

Maps = dict[str, NDArray[Any]]


class Prediction(NamedTuple):
    """What is known of a block's cells: NaN where none is wanted, and in logs under `log`."""

    mean: NDArray[np.float64]
    variance: NDArray[np.float64]
    observed: NDArray[np.bool_]
    rejected: NDArray[np.bool_] | None = None
    draws: NDArray[np.float64] | None = None
    """(realizations, *block)."""


class Means(NamedTuple):
    """Each region's, in the input's units, with the share of its area that was observed."""

    mean: NDArray[np.float64]
    variance: NDArray[np.float64]
    observed: NDArray[np.float64]


class MapKind(NamedTuple):
    """One map of a slice.

    Attributes:
        axes: The names of those of `Layout.axes` that it lies along, ahead of the grid.
        gridded: False for a variable along `axes` alone, which is given whole and not in blocks.
    """

    attrs: Attributes
    dtype: type = np.float64
    axes: tuple[str, ...] = ()
    gridded: bool = True


def map_kinds(
    name: str, attrs: Mapping[str, Any], options: Mapping[str, Any]
) -> dict[str, MapKind]:
    """The maps of a job on the input variable with these `attrs`, by the endings of their names."""
    title, units = attrs.get("long_name") or name, attrs.get("units")
    estimate = {"long_name": f"{title}, kriged", **of_units(units, power=1)}
    # The variance gets no standard name: CF has no modifier for it.
    estimate |= {key: attrs[key] for key in _OF_THE_ESTIMATE if key in attrs}
    noiseless = "Of the field itself. Add noise_variance to compare with a new measurement."
    variance = {
        "long_name": f"kriging variance of {title}",
        **of_units(units, power=2),
        "comment": noiseless,
    }
    observed = {"long_name": f"whether the cell held an observation of {title}"}
    kinds = {"": MapKind(estimate), "_variance": MapKind(variance)}
    kinds["_observed"] = MapKind(observed, bool)
    if options.get("log"):
        logs = f"natural logarithm of {title}" + (f" in {units}" if units else "")
        kinds["_log"] = MapKind({"long_name": f"{logs}, kriged", "units": "1"})
        kinds["_log_variance"] = MapKind(
            {"long_name": f"kriging variance of the {logs}", "units": "1", "comment": noiseless}
        )
    if distribution := _distribution(options):
        chosen, other = ("median", "mean") if options.get("estimate") else ("mean", "median")
        estimate["comment"] = f"The {chosen} of the {distribution}, not its {other}."
        variance["comment"] = f"The variance of the {distribution}, without noise."
    if level := options.get("interval"):
        for end in ("lower", "upper"):
            described = f"{end} end of the {100 * level:g}% interval of {title}"
            comment = "Of the field itself, without the noise of a new measurement."
            kinds[f"_{end}"] = MapKind(
                {"long_name": described, **of_units(units, power=1), "comment": comment}
            )
    if options.get("screen"):
        rejected = f"whether the cell held an observation of {title} that screening left out"
        kinds["_rejected"] = MapKind({"long_name": rejected}, bool)
    if options.get("realizations"):
        drawn = {key: value for key, value in estimate.items() if key != "comment"}
        drawn["long_name"] = f"{title}, drawn from the posterior"
        drawn["comment"] = "Of the field itself, without noise. Slices are drawn independently."
        kinds["_realization"] = MapKind(drawn, axes=(REALIZATION,))
    if options.get("regions"):
        for ending, attributes in _of_regions(title, units, options).items():
            kinds[f"_mean{ending}"] = MapKind(attributes, axes=(REGION,), gridded=False)
    return kinds


def _of_regions(title: str, units: Any, options: Mapping[str, Any]) -> dict[str, Attributes]:
    mean, plain = f"regional mean of {title}", of_units(units, power=1)
    weighted = "Weighted by area, over the predicted cells whose centres are in the region."
    whole = "With every covariance between the cells, and the uncertainty of the trend."
    kinds = {
        "": {"long_name": mean, **plain, "comment": weighted},
        "_variance": {
            "long_name": f"variance of the {mean}",
            **of_units(units, power=2),
            "comment": whole,
        },
        "_observed": {
            "long_name": f"share of the area with an observation of {title}",
            "units": "1",
        },
    }
    level: Any = options.get("interval")
    for end in ("lower", "upper") if level else ():
        kinds[f"_{end}"] = {
            "long_name": f"{end} end of the {100 * level:g}% interval of the {mean}",
            **plain,
        }
    return kinds


def further_axes(realizations: int | None, regions: NDArray[Any] | None) -> tuple[Coordinate, ...]:
    """The coordinates that `map_kinds` lie along, from a count and the regions' names."""
    axes = []
    if realizations:
        described = {"standard_name": REALIZATION, "long_name": "number of the draw", "units": "1"}
        numbers = np.arange(realizations, dtype=np.int32)
        axes.append(Coordinate(REALIZATION, (REALIZATION,), numbers, described))
    if regions is not None:
        axes.append(Coordinate(REGION, (REGION,), regions, {"long_name": "region"}))
    return tuple(axes)


def _distribution(options: Mapping[str, Any]) -> str:
    """That of the variable, in words. Empty if it is the Gaussian itself."""
    kind = "log-normal" if options.get("log") else "normal"
    if bounds := options.get("bounds"):
        return "{} distribution held between {:g} and {:g}".format(kind, *map(float, bounds))
    return f"{kind} distribution" if options.get("log") else ""


def back_transform(options: Mapping[str, Any]) -> BackTransform:
    """What takes a prediction, or a draw from it, to the input's units."""
    # Imported here so that `krige status` does not wait for the numerical core.
    from kriging.model.transforms import BackTransform

    # JSON has no infinity, so a store holds that as text.
    bounds: Any = options.get("bounds") and tuple(map(float, options["bounds"]))
    return BackTransform(bool(options.get("log")), bounds, options.get("estimate", "mean"))


def map_values(prediction: Prediction, options: Mapping[str, Any]) -> Maps:
    """A block of each of the gridded `map_kinds`, by the same endings."""
    back, gaussian = back_transform(options), (prediction.mean, prediction.variance)
    maps: Maps = {"_observed": prediction.observed}
    maps[""], maps["_variance"] = back.estimates(*gaussian)
    if back.log:
        maps["_log"], maps["_log_variance"] = gaussian
    if level := options.get("interval"):
        maps["_lower"], maps["_upper"] = back.interval(*gaussian, level)
    if options.get("screen"):
        rejected = prediction.rejected
        maps["_rejected"] = np.zeros_like(prediction.observed) if rejected is None else rejected
    if prediction.draws is not None:
        maps["_realization"] = back.values(prediction.draws)
    return maps


def interval_of_means(mean: Any, variance: Any, level: float, options: Mapping[str, Any]) -> Any:
    """The ends of regional means' intervals: a normal's, or under `log` a log-normal's."""
    back = back_transform(options)
    if back.log:
        with np.errstate(invalid="ignore"):
            variance = np.log1p(variance / mean**2)
            mean = np.log(mean) - variance / 2
    return back.interval(mean, variance, level)


def record_kinds(attrs: Mapping[str, Any], options: Mapping[str, Any]) -> dict[str, Attributes]:
    """The fields of `Record` that a job keeps as variables, with their attributes."""
    log = options.get("log")
    rejected = {"long_name": "number of observations that screening left out", "units": "1"}
    return {
        "status": {
            "long_name": "state of the slice",
            "standard_name": "status_flag",
            "flag_values": [int(status) for status in Status],
            "flag_meanings": " ".join(status.name.lower() for status in Status),
        },
        "message": {"long_name": "why the slice is empty or failed, and notes on its input"},
        "noise_variance": {
            "long_name": "variance of the measurement noise" + (", in natural logs" if log else ""),
            **of_units("1" if log else attrs.get("units"), power=2),
        },
        "n_observations": {"long_name": "number of observations used", "units": "1"},
        **({"n_rejected": rejected} if options.get("screen") else {}),
        "iterations": {"long_name": "iterations of the solver", "units": "1"},
        "residual": {"long_name": "relative residual of the solve, by exact sums", "units": "1"},
        "model": {"long_name": "covariance model, as the text of a model file"},
        "fingerprint": {"long_name": "digest of the input's content"},
    }


FIRST_RECORDS = tuple(record_kinds({}, {}))


def fill_of(dtype: np.dtype[Any]) -> Any:
    """What an array holds where nothing was written."""
    return {"f": np.nan, "O": "", "b": False}.get(dtype.kind, 0)


@dataclass(frozen=True)
class MapMaker:
    """As much of a layout as a worker needs in order to make a slice's maps.

    Attributes:
        name: The estimate's, which begins the others.
        forms: The shape and type of each map, for one slice.
    """

    name: str
    options: Mapping[str, Any]
    forms: Mapping[str, tuple[tuple[int, ...], np.dtype[Any]]]

    def of(self, prediction: Prediction) -> Maps:
        """A block of each gridded map, by name."""
        return {self.name + end: part for end, part in map_values(prediction, self.options).items()}

    def of_means(self, means: Means) -> Maps:
        """The variables that lie along the regions, by name."""
        values = dict(zip(("", "_variance", "_observed"), means, strict=True))
        if level := self.options.get("interval"):
            ends = interval_of_means(means.mean, means.variance, level, self.options)
            values["_lower"], values["_upper"] = ends
        return {f"{self.name}_mean{ending}": each for ending, each in values.items()}

    def blank(self, *leading: int) -> Maps:
        """Whole maps in which nothing is known, stacked along any `leading` dimensions."""
        return {
            name: np.full((*leading, *shape), fill_of(dtype), dtype)
            for name, (shape, dtype) in self.forms.items()
        }
