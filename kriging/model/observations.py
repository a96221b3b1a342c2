"""The door for observations: shapes are checked, and unusable rows are left out and counted."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from kriging.arguments import check_choice
from kriging.arrays import Floats, Indices, as_floats
from kriging.chunks.pieces import Pieces, Team, fetch, hold, itself
from kriging.errors import InputError
from kriging.model.geometry import GEOMETRIES, Frame
from kriging.model.times import as_times
from kriging.model.transforms import within_bounds

_BY_ROW = "points", "error", "drift", "times", "amplitudes", "rows"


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

    @property
    def nbytes(self) -> int:
        arrays = self.values, *(getattr(self, name) for name in _BY_ROW)
        return sum(array.nbytes for array in arrays if array is not None)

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
        parts = {name: part[rows] for name in _BY_ROW if (part := getattr(self, name)) is not None}
        return replace(self, values=self.values[:, rows], **parts)

    def noting(self, note: str) -> "Observations":
        return replace(self, notes=(*self.notes, note))


Spread = Observations | Pieces
"""Observations, whole or in pieces on a team, which follow one another in the order given."""
S = TypeVar("S", bound=Spread)


def count_of(observations: Spread) -> int:
    return sum(fetch(len, observations))


def concatenated(parts: list[Observations]) -> Observations:
    """Pieces of one set as one, with the notes of the first."""
    if len(parts) == 1:
        return parts[0]
    names = [name for name in _BY_ROW if getattr(parts[0], name) is not None]
    arrays: Any = {name: np.concatenate([getattr(part, name) for part in parts]) for name in names}
    return replace(parts[0], values=np.hstack([part.values for part in parts]), **arrays)


def collected(observations: Spread) -> Observations:
    """Whole, in this process."""
    return concatenated(fetch(itself, observations))


def with_fields(record: Any, names: tuple[str, ...], *values: Any) -> Any:
    """`dataclasses.replace`, in a form that `hold` can call."""
    return replace(record, **dict(zip(names, values, strict=True)))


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

    With a `first_row`, they are numbered from that. Arguments in pieces give a result in pieces.
    """
    check_choice("geometry", geometry, GEOMETRIES)
    if not isinstance(points, Pieces):  # Those are a job's own, and need no copy.
        points, values = as_floats(points, "points"), as_floats(values, "values")
    kept = hold(_given, points, values, error, drift, times, first_row)
    total = count_of(kept)
    for name, what in (
        ("values", "value"),
        ("points", "coordinate"),
        ("error", "error"),
        ("drift", "covariate"),
        ("times", "time"),
    ):
        kept = keep(kept, hold(_are_finite, kept, name), f"a missing or infinite {what}")
    if not count_of(kept):
        notes = fetch(getattr, kept, "notes")[0]
        raise InputError("; ".join([f"there are no usable observations among {total}", *notes]))
    fetch(_check, kept, geometry)
    if bounds is not None:
        moved, notes = within_bounds(hold(getattr, kept, "values"), bounds)
        kept = hold(with_fields, kept, ("values",), moved)
        for note in notes:
            kept = hold(Observations.noting, kept, note)
    return _logs(kept) if log else kept


def _given(
    points: Any, values: Any, error: Any, drift: Any, times: Any, first_row: int | None
) -> Observations:
    given = _shaped(np.asarray(points, float), np.asarray(values, float), error, drift)
    if first_row is not None:
        given = replace(given, rows=first_row + np.arange(len(given)))
    if times is None:
        return given
    days, calendar = as_times(times, (len(given),))
    return replace(given, times=days, calendar=calendar)


def _are_finite(observations: Observations, name: str) -> np.ndarray:
    if (array := getattr(observations, name)) is None or not array.size:
        return np.ones(len(observations), bool)
    return np.isfinite(array.T if name == "values" else array.reshape(len(array), -1)).all(axis=1)


def _check(observations: Observations, geometry: str) -> None:
    GEOMETRIES[geometry].check(observations.points)
    if observations.error is not None and (least := observations.error.min(initial=0.0)) < 0:
        raise InputError(f"error holds standard deviations, so {least:g} cannot be one")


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


def keep(observations: S, good: Any, reason: str) -> S:
    """The good ones, with a note of how many were left out "with" the reason."""
    if not (count := sum(fetch(_count_false, good))):
        return observations
    note = f"left out {count:,} observation{'s' * (count > 1)} with {reason}"
    return hold(Observations.noting, hold(Observations.subset, observations, good), note)


def _count_false(good: np.ndarray) -> int:
    return len(good) - int(np.count_nonzero(good))


def _logs(observations: S) -> S:
    positive, total = hold(_are_positive, observations), count_of(observations)
    if 2 * (count := sum(fetch(_count_false, positive))) > total:
        raise InputError(
            f"{count:,} of {total:,} values are zero or negative, and have no logarithm. "
            "If they are logs already, or anomalies, krige them without the log transform"
        )
    kept = keep(observations, positive, "a zero or negative value, which has no logarithm")
    return hold(_in_logs, kept)


def _are_positive(observations: Observations) -> np.ndarray:
    return observations.values.min(axis=0) > 0


def _in_logs(observations: Observations) -> Observations:
    return replace(observations, values=np.log(observations.values))
