"""The slices of a store in their order, with the record of each."""

from __future__ import annotations

import bisect
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pipeline.grids.time_encoding import canonical_calendar, decode_time, encode_time
from pipeline.result.layout import TIME, TIME_BOUNDS, Layout
from pipeline.result.records import RECORD_FIELDS, Placed, Position, Record

Index = tuple[int, ...]


@dataclass(frozen=True)
class SliceTable:
    """Every per-slice array, in memory.

    Attributes:
        columns: The records' arrays, of shape (time, level) less the axes that do not exist, and
            the encoded `time` and `time_bounds` if they do.
    """

    columns: dict[str, NDArray[Any]]
    calendar: str | None
    levels: NDArray[Any] | None

    @classmethod
    def blank(cls, layout: Layout) -> SliceTable:
        """A table with no times yet, or with every slice pending if there is no time axis."""
        levels = layout.fixed_variables[layout.level_name].values if layout.level_name else None
        shape = ((0,) if layout.calendar else ()) + (() if levels is None else levels.shape)
        columns = {
            name: np.full(shape, variable.fill, variable.dtype)
            for name, variable in layout.record_variables.items()
        }
        for name, variable in layout.time_variables.items():
            columns[name] = np.zeros((0, 2)[: len(variable.dims)], variable.dtype)
        return cls(columns, layout.calendar and canonical_calendar(layout.calendar), levels)

    @property
    def times(self) -> list[int]:
        return self.columns[TIME].tolist() if self.calendar else []

    @property
    def _kept(self) -> list[str]:
        return [name for name in RECORD_FIELDS if name in self.columns]

    def indices(self) -> Iterator[Index]:
        return np.ndindex(self.columns["status"].shape)

    def index(self, placed: Placed) -> Index:
        """Where a slice is. It must have been added."""
        index: Index = ()
        if self.calendar:
            count, times = encode_time(placed.time), self.columns[TIME]
            row = bisect.bisect_left(times, count)
            if row == len(times) or times[row] != count:
                raise KeyError(f"The store has no slice at {placed.time}.")
            index += (row,)
        if self.levels is not None:
            index += (_nearest_level(self.levels, placed.level),)
        return index

    def position(self, index: Index) -> Position:
        time = bounds = None
        if self.calendar:
            time = decode_time(self.columns[TIME][index[0]], self.calendar)
            if TIME_BOUNDS in self.columns:
                start, end = self.columns[TIME_BOUNDS][index[0]]
                bounds = decode_time(start, self.calendar), decode_time(end, self.calendar)
        return Position(time, bounds, None if self.levels is None else self.levels[index[-1]])

    def record(self, index: Index) -> Record:
        return Record.from_stored({name: self.columns[name].item(index) for name in self._kept})

    def entries(self) -> list[tuple[Position, Record]]:
        return [(self.position(index), self.record(index)) for index in self.indices()]

    def put(self, placed: Placed, record: Record) -> list[str]:
        """Set a slice's record and its period. Returns the names of the columns that changed."""
        index = self.index(placed)
        cells = [(name, index, _storable(getattr(record, name))) for name in self._kept]
        if TIME_BOUNDS in self.columns and placed.bounds is not None:
            cells.append((TIME_BOUNDS, index[:1], _period(placed)))
        changed = []
        for name, where, value in cells:
            column = self.columns[name]
            if not np.array_equal(column[where], value, equal_nan=column.dtype.kind == "f"):
                column[where] = value
                changed.append(name)
        return changed

    def with_slices(self, slices: Iterable[Placed]) -> SliceTable:
        """A table that also has these slices, pending, at their places in time."""
        if not self.calendar:
            return self
        known = set(self.times)
        periods = {encode_time(placed.time): _period(placed) for placed in slices}
        added = sorted(periods.keys() - known)
        if not added:
            return self
        new = {name: getattr(Record(), name) for name in self._kept}
        new |= {TIME: added, TIME_BOUNDS: [periods[time] for time in added]}
        rows = np.searchsorted(self.columns[TIME], added)
        grown = {
            name: np.insert(old, rows, new[name], axis=0) for name, old in self.columns.items()
        }
        return replace(self, columns=grown)


def _period(placed: Placed) -> list[int]:
    ends = (placed.time, placed.time) if placed.bounds is None else placed.bounds
    return [encode_time(end) for end in ends]


def _nearest_level(levels: NDArray[Any], level: Any) -> int:
    if levels.dtype.kind == "O":
        return levels.tolist().index(str(level))
    return int(np.argmin(np.abs(levels.astype(float) - float(level))))


def _storable(value: Any) -> Any:
    """File names that are not UTF-8 reach a message as surrogates, which no store can encode."""
    if isinstance(value, str):
        return value.replace("\0", "\\x00").encode(errors="backslashreplace").decode()
    return value
