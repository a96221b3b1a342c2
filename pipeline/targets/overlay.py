"""Masks and covariates laid over the job: what a name refers to, and its maps for each slice."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from kriging.chunks.pieces import fetch, hold
from kriging.errors import InputError
from pipeline.grids.axis import Floats
from pipeline.grids.reference_systems import ReferenceSystem
from pipeline.inputs import Catalog, Field, Found, Measurements, Slice, open_field, split_reference
from pipeline.options import Options
from pipeline.targets.layers import Layer, Sampler

_DAY = np.timedelta64(1, "D")


@dataclass(frozen=True, eq=False)
class Overlay:
    """What one --mask, --drift or --regions refers to.

    Attributes:
        what: The option as typed, for messages.
        name: A bare NAME, which the observations may carry themselves. None for any other.
        reader: None if each slice has the variable in its own file, or has it only as a column.
    """

    what: str
    name: str | None
    reader: Sampler | None

    @classmethod
    def named(cls, option: str, given: Any, catalog: Catalog, options: Options) -> Overlay:
        """A bare NAME is looked for in the input first, then in the file of --grid or --points."""
        if not isinstance(given, str):
            if not hasattr(given, "coords"):
                raise InputError(
                    f"{option} is lined up by its coordinates, and a {type(given).__name__} has "
                    "none. Give a DataArray, or the name of a variable or a column."
                )
            return cls(option, None, Sampler(open_field(_spread(given, catalog), None, options)))
        what, (file, name) = f"{option} {given}", split_reference(given)
        if file is not None:
            return cls(what, None, Sampler(open_field(file, name, options)))
        assert name is not None
        try:
            if catalog.slices[0].field(name) is not None:
                return cls(what, name, None)
            unknown = None
        except InputError as error:
            unknown = error
        target = options.grid if options.points is None else options.points
        if isinstance(target, str):
            target = split_reference(target)[0] or target
        elif hasattr(target, "reset_coords") and name in target.coords:
            target = target[name]
        if isinstance(target, str) or name in _names_in(target):
            try:
                return cls(what, name, Sampler(open_field(target, name, options)))
            except InputError as error:
                unknown = unknown or (error if option != "--drift" else None)
        if unknown:
            raise InputError(f"{what}: {unknown}") from None
        return cls(what, name, None)

    @property
    def is_fixed(self) -> bool:
        """Whether every slice sees the same values."""
        if self.reader is None:
            return False
        axes = self.reader.field.times, self.reader.field.levels
        return all(axis is None or len(axis) == 1 for axis in axes)

    def layers_of_any(self, slices: Sequence[Slice]) -> list[Layer]:
        """Those of the first slice that it suits. If it suits none, it is refused."""
        problems = []
        for piece in slices:
            try:
                return self.layers(piece)
            except InputError as problem:
                problems.append(problem)
        raise problems[0]

    def layers(self, piece: Slice) -> list[Layer]:
        """The maps whose mean goes with one slice. Nothing is read yet."""
        if self.reader is not None:
            field, what = self.reader.field, self.what
            times, level = _times_for(field, piece, what), _level_for(field, piece, what)
            return [Layer(what, self.reader, times, level)]
        assert self.name is not None
        # A slice may pool several days or tiles, and each has the variable for itself.
        own = [replace(piece, parts=(part,)).field(self.name) for part in piece.parts]
        if not any(own):
            raise InputError(
                f"{self.what} is needed at the targets too, and the input is not a grid. Give "
                f"it as FILE:{self.name}, or give --grid or --points a file that holds it."
            )
        return [Layer(self.what, Sampler(field), [0], 0) for field in own if field]


@dataclass(frozen=True, eq=False)
class Drift:
    """A job's covariates, in the order given, and the reference system of its observations."""

    covariates: tuple[Overlay, ...]
    system: ReferenceSystem

    @classmethod
    def of(cls, catalog: Catalog, options: Options) -> Drift:
        found = tuple(Overlay.named("--drift", given, catalog, options) for given in options.drift)
        return cls(found, catalog.system)

    def at_observations(self, piece: Slice, observations: Found) -> Any:
        """(n, covariates), NaN where one has no value. None if there are no covariates."""
        if not self.covariates:
            return None
        columns = hold(self._columns, piece.bare(), observations.pieces)
        known = np.any(fetch(np.any, hold(np.equal, columns, columns), 0), axis=0)
        if len(observations) and not known.all():
            raise InputError(
                f"{self.covariates[known.argmin()].what} has no value at any observation."
            )
        return columns

    def named_in(self, error: InputError) -> InputError:
        """The estimator knows covariates only by their numbers."""
        text = re.sub(
            r"drift covariate (\d+)", lambda k: self.covariates[int(k[1]) - 1].what, str(error)
        )
        return error if text == str(error) else type(error)(text)

    def _columns(self, piece: Slice, observations: Measurements) -> Floats:
        return np.column_stack([self._column(c, piece, observations) for c in self.covariates])

    def _column(self, covariate: Overlay, piece: Slice, observations: Measurements) -> Floats:
        if covariate.name is not None and covariate.name in observations.columns:
            return observations.columns[covariate.name]
        if not len(observations):
            return np.empty(0)
        if covariate.reader is None:
            raise InputError(f"{covariate.what}: the input has no such variable or column.")
        return covariate.layers(piece)[0].at(observations.points, self.system)


def _spread(given: Any, catalog: Catalog) -> Any:
    """An array along one of the input's axes, as `data.lat > 0`, is constant along the other."""
    grid = catalog.grid
    if grid is None or grid.kind != "rectilinear" or getattr(given, "ndim", None) != 1:
        return given
    others = {axis.name: axis.values for axis in grid.axes if axis.dims != given.dims}
    if len(others) == len(grid.axes):
        return given
    return given.drop_attrs(deep=False).rename("given").expand_dims(others)


def _names_in(target: Any) -> list[str]:
    """The columns of a frame, the variables of a Dataset, or the name of a DataArray."""
    return list(target.keys()) if hasattr(target, "keys") else [getattr(target, "name", "")]


def _times_for(field: Field, piece: Slice, what: str) -> list[int]:
    """Those inside the slice's period, or else the one whose own period holds the slice's time.

    A field with a single time serves every slice: masks and bathymetry are often saved so.
    """
    if field.times is None or len(field.times) == 1:
        return [0]
    if piece.time is None:
        raise InputError(f"{what} has {len(field.times)} times, but the input has none to match.")
    times, [now] = _days(field.times), _days([piece.time])
    if piece.bounds is not None:
        start, end = _days(piece.bounds)
        if (within := np.flatnonzero((times >= start) & (times < end))).size:
            return within.tolist()
    if field.bounds is not None:
        starts, ends = _days(np.ravel(field.bounds)).reshape(-1, 2).T
        candidates = np.flatnonzero((starts <= now) & (now < ends) | (times == now))
    else:
        # Half a step either way, and a little for months, whose steps differ.
        steps = np.diff(np.unique(times))
        reach = 0.55 * np.median(steps) if steps.size else 0
        candidates = np.flatnonzero(np.abs(times - now) <= reach)
    if not candidates.size:
        first, last = (str(field.times[k])[:10] for k in (times.argmin(), times.argmax()))
        raise InputError(
            f"{what} has no time near {piece.label}: its {len(times)} times run from {first} "
            f"to {last}."
        )
    return [int(candidates[np.abs(times[candidates] - now).argmin()])]


def _level_for(field: Field, piece: Slice, what: str) -> int:
    """The level with the slice's own value. A field with a single level serves every slice."""
    if field.levels is None or len(field.levels) == 1:
        return 0
    levels = np.asarray(field.levels)
    if piece.level is None:
        raise InputError(f"{what} has {len(levels)} levels, but the input has none to match.")
    numeric = levels.dtype.kind in "fiu" and not isinstance(piece.level, str)
    same = np.isclose(levels, piece.level, rtol=1e-6) if numeric else levels == piece.level
    if not same.any():
        listed = ", ".join(map(str, levels[:12])) + (", ..." if len(levels) > 12 else "")
        raise InputError(f"{what} has no level {piece.level}. It has {listed}.")
    return int(same.argmax())


def _days(times: Iterable[Any]) -> Floats:
    """Days since 1970. Other calendars go by their dates, so 1 March is 1 March in them all."""
    return np.array([(_ordinary(time) - np.datetime64(0, "us")) / _DAY for time in times])


def _ordinary(time: Any) -> np.datetime64:
    if not hasattr(time, "calendar"):
        return np.datetime64(time, "us")
    month = np.datetime64(12 * (time.year - 1970) + time.month - 1, "M")
    seconds = ((time.day - 1) * 24 + time.hour) * 3600 + time.minute * 60 + time.second
    return month.astype("M8[us]") + np.timedelta64(seconds, "s")
