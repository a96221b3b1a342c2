"""Reading what a store or a netCDF result says about itself, and holding it against a job."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator, Mapping
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from kriging.errors import InputError
from pipeline.grids.grid import Coordinate, Grid
from pipeline.grids.time_encoding import same_calendar
from pipeline.result import attributes
from pipeline.result.layout import TIME, TIME_BOUNDS, Layout
from pipeline.result.records import RECORD_FIELDS
from pipeline.result.slice_table import SliceTable
from pipeline.result.structure import Structure


class Source(Protocol):
    """Arrays by name, undecoded, from a Zarr group or a netCDF file."""

    @property
    def name(self) -> str: ...
    @property
    def attrs(self) -> dict[str, Any]: ...
    @property
    def structure(self) -> Structure: ...
    def attributes(self, name: str) -> dict[str, Any]: ...
    def dimensions(self, name: str) -> tuple[str, ...]: ...
    def values(self, name: str) -> NDArray[Any]: ...


def read_table(source: Source) -> SliceTable:
    structure = source.structure
    # Status is written last, so it is read first: a slice that reads as done has its record.
    names = [
        name for name in RECORD_FIELDS if name in structure.arrays and _is_record(source, name)
    ]
    if structure.time:
        names += [name for name in (TIME, TIME_BOUNDS) if name in structure.arrays]
    columns = {name: source.values(name) for name in names}
    calendar = None
    if structure.time:
        calendar = source.attributes(TIME)["calendar"]
        # A writer may be lengthening them, one after another.
        length = min(map(len, columns.values()))
        columns = {name: column[:length] for name, column in columns.items()}
    return SliceTable(
        columns, calendar, source.values(structure.level) if structure.level else None
    )


def _is_record(source: Source, name: str) -> bool:
    """An input may be named as a record that its own job does not keep."""
    return source.dimensions(name) == source.dimensions("status")


def read_grid(source: Source) -> Grid:
    """Its cells and their reference system, without labels."""

    def coordinate(name: str) -> Coordinate:
        return Coordinate(
            name, source.dimensions(name), source.values(name), source.attributes(name)
        )

    structure = source.structure
    link = source.attributes(source.attrs[attributes.VARIABLE]).get("grid_mapping")
    mapping = Coordinate(link, (), np.zeros(()), source.attributes(link)) if link else None
    axes = tuple(map(coordinate, structure.axes))
    return Grid(tuple(structure.dims), axes, structure.geographic, mapping=mapping)


def check_same_job(source: Source, layout: Layout) -> None:
    """Refuse to mix a job's results with those of another, naming every difference."""
    if found := list(_differences(source, layout)):
        raise InputError(
            f"{source.name} holds the results of a different job. This one has "
            f"{'; '.join(found)}. Write to another store, or give --overwrite to start it afresh."
        )


def _differences(source: Source, layout: Layout) -> Iterator[str]:
    structure = source.structure
    if structure.source != layout.source:
        yield f"the variable {layout.source!r} instead of {structure.source!r}"
    else:
        old = source.attributes(source.attrs[attributes.VARIABLE]).get("units")
        if old and (new := layout.cf_attrs.get("units")) and _spelling(old) != _spelling(new):
            yield f"the units {new!r} instead of {old!r}"

    if difference := read_grid(source).difference(layout.stored_grid):
        yield f"another grid: {difference}"

    calendar = source.attributes(TIME)["calendar"] if structure.time else None
    blank = SliceTable.blank(layout)
    if not same_calendar(calendar, blank.calendar):
        yield f"{_times(blank.calendar)} instead of {_times(calendar)}"

    levels = source.values(structure.level) if structure.level else None
    if not _same_levels(levels, blank.levels):
        yield f"{_levels(blank.levels)} instead of {_levels(levels)}"

    stored = json.loads(source.attrs[attributes.OPTIONS]) | {"log": structure.log}
    yield from other_options(stored, {**layout.options, "log": layout.log})


def other_options(stored: Mapping[str, Any], given: Mapping[str, Any]) -> Iterator[str]:
    """Each option that a job gives otherwise than the store has it, in words."""
    wanted = json.loads(json.dumps(dict(given)))
    # An absent option is an unset one, so later releases may add options.
    for option in sorted(stored.keys() | wanted.keys()):
        before, now = stored.get(option), wanted.get(option)
        if before != now and _flag(option, before) != _flag(option, now):
            yield f"{_flag(option, now)} instead of {_flag(option, before)}"


def _spelling(units: str) -> str:
    return re.sub(r"[\s^*._]", "", units)


def _times(calendar: str | None) -> str:
    return f"times in the {calendar} calendar" if calendar else "no time axis"


def _same_levels(old: NDArray[Any] | None, new: NDArray[Any] | None) -> bool:
    if old is None or new is None:
        return old is new
    if old.shape != new.shape or "O" in (old.dtype.kind, new.dtype.kind):
        return np.array_equal(old, new)
    return np.allclose(np.sort(old), np.sort(new), rtol=1e-6, atol=0)


def _levels(levels: NDArray[Any] | None) -> str:
    return "no levels" if levels is None else f"the levels {np.array2string(levels, threshold=8)}"


def _flag(option: str, value: Any) -> str:
    flag = "--" + option.replace("_", "-")
    if value is None or value is False or value == []:
        return f"no {flag}"
    if value is True:
        return flag
    if option == "position_unit":
        return f"an input whose positions are in {value}"
    return f"{flag} {value if isinstance(value, str) else json.dumps(value)}"
