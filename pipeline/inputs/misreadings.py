"""The kinds of input that the first release misread, so that its stores are not added to unawares.

Nothing here bears on how a file is read.
"""

from __future__ import annotations

import contextlib
import re
import warnings
from collections.abc import Iterator

import cftime
import numpy as np

from kriging.errors import InputError
from pipeline.grids.time_encoding import TIME_UNITS
from pipeline.inputs import missing_codes
from pipeline.inputs.cf import flags, names, time_values, uncertainty
from pipeline.inputs.cf.dates import DAY, NO_TIME
from pipeline.inputs.cf.packing import read_values, unpack
from pipeline.inputs.cf.time_coordinate import TimeCoordinate, is_reference
from pipeline.inputs.data_model import Contents, Variable
from pipeline.inputs.inventory import Inventory
from pipeline.inputs.slices import Part, Slice

# Its patterns for a unit that counts south or west, and its codes for no data.
_BACKWARDS = r"(?:(?:decimal)?[ _]?(?:degrees?|deg|°|º)[ _.]?)?(?:{0:.1}|{0})"
_CODES = (99, 99.9, 99.99, 999, 999.9, 999.99, 9999, 9999.9, 99999, 1e20, 32767, 32768)
_NEW_IN_TABLES = re.compile("as a summary|time_ISO8601|Dates are those in the SeaBASS")


def misreading(inventory: Inventory) -> str | None:
    """What the first release got wrong in an input, if that is of a known kind."""
    part = inventory.parts[0]
    if part.ready is not None:  # A data frame, which has been let go.
        return None
    with contextlib.suppress(InputError), inventory.source.open() as opened:
        contents = opened.renamed(part.structure.positions.aliases)
        for kind in (_positions, _times, _layout, _options, _values):
            for cause in kind(contents, inventory, part):
                return cause
    return None


def _positions(contents: Contents, inventory: Inventory, part: Part) -> Iterator[str]:
    positions, dims = part.structure.positions, part.structure.dims
    if not positions.geographic:
        return
    read = positions.read(contents, part.cut.index, dims)
    for axis, now, side in zip(positions.variables(contents), read, ("west", "south"), strict=True):
        unit, then = axis.attr("units"), read_values(axis, part.cut.index, dims)
        then = np.degrees(then) if unit.lower().startswith("rad") else then
        lettered = "header" in axis.attrs and names.words(axis.name).endswith(f" {side[0]}")
        if re.fullmatch(_BACKWARDS.format(side), unit.lower()):
            then = -np.abs(then) if "header" in axis.attrs else -then
        if not lettered and (np.abs(then - now) > 1e-3).any():
            yield f"it put {axis.name}, in {unit!r}, in the wrong hemisphere or place"


def _times(contents: Contents, inventory: Inventory, part: Part) -> Iterator[str]:
    if (time := part.structure.time) is None:
        return
    first = contents.variables[time.paths[0]]
    if any(each.cut.between for each in inventory.parts) and not part.structure.timed_rows:
        yield f"it did not add {part.structure.lag} to the time"
    for variable in filter(is_reference, contents.variables.values()):
        if part.request.time is None and variable.dims == (variable.name,):
            started = time_values.decode(variable.whole(), variable)
            if not np.isin(time.read(contents, {}, time.dims), started).all():
                yield "it dated a forecast by its start, and not by when it holds"
    if first.kind == "number" and time_values.split(first.attr("units")) and _is_moved(first, time):
        yield f"it misread the times in {first.attr('units')!r}"
    if time.columns:
        within = [contents.variables[path] for path in time.columns.within]
        ticks, notes = time.columns.read(contents)
        # It knew a clock time beside a date, and an hour beside a year, a month and a day.
        known = "text" if len(time.columns.day) == 1 else "number"
        hourly = known == "text" or (within and names.words(within[0].name) in ("hour", "hh", "hr"))
        unused = bool(within) and not (within[0].kind == known and hourly)
        if unused and (ticks % DAY).any(where=ticks != NO_TIME):
            yield f"it did not use the time of day in {within[0].path}"
        if any("converted to UTC" in note for note in notes):
            yield "it took local times for UTC"


def _is_moved(variable: Variable, time: TimeCoordinate) -> bool:
    """Whether some counts of time now fall elsewhere than where cftime alone puts them."""
    unit, calendar = variable.attr("units"), variable.attr("calendar").lower()
    if calendar == "julian" and time.calendar != calendar:
        return True
    stored = variable.whole()
    now = time_values.decode(stored, variable, time.order)
    if stored.dtype == np.float32:
        return bool((now != time_values.decode(stored.astype(float), variable, time.order)).any())
    origin = (time_values.split(unit) or ("", ""))[1]
    with contextlib.suppress(ValueError, TypeError, OverflowError), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        then = cftime.num2date(0, f"days since {origin}", calendar or "standard")
        tick = cftime.date2num(then, TIME_UNITS, then.calendar)
        return abs(tick - time_values.instant(origin, calendar, time.order)) > 1e6
    return False


def _layout(contents: Contents, inventory: Inventory, part: Part) -> Iterator[str]:
    structure = part.structure
    if not structure.scattered and len(structure.dims) > len(structure.positions.paths) == 2:
        yield "it took the tiles of one surface for levels"
    for note in filter(_NEW_IN_TABLES.search, contents.notes):
        yield f"it did not read it as this release does ({note.rstrip('.')})"
    if structure.vertical and part.cut.depth is not None:
        vertical = contents.variables[structure.vertical]
        if vertical.group in vertical.dims or not names.as_vertical(vertical):
            yield f"it averaged the values at every {vertical.name}"


def _options(contents: Contents, inventory: Inventory, part: Part) -> Iterator[str]:
    structure, request = part.structure, part.request
    for test in request.where:
        flag = structure.aid(contents, test.name, "--where", numbers=False)
        by_digit = flags.are_characters(flag) and min(map(len, test.values)) == 1
        if by_digit or max(flags.masks(flag), default=0) > 2**53:
            yield f"it misread the flags in {flag.name}"
    if request.error:
        error = structure.aid(contents, request.error, "--error")
        reading = uncertainty.reading(error, contents.variables[structure.values])
        if reading.scale != 1 and not reading.relative:
            yield f"it did not convert {error.name} from {error.attr('units')}"


def _values(contents: Contents, inventory: Inventory, part: Part) -> Iterator[str]:
    values = contents.variables[part.structure.values]
    if "caution" in values.attrs or values.attrs.get("codes") or part.structure.scattered:
        stored = unpack(values.take(part.cut.index, part.structure.dims), {})[0]
        if "default fill" in values.attr("caution") and (stored == 0).any():
            yield "it left out the zeros, for Zarr's default fill value"
        declared = [code for code in values.attrs.get("codes", ()) if (stored == code).any()]
        for code in [
            *declared,
            *missing_codes.codes(read_values(values, part.cut.index, part.structure.dims)),
        ]:
            if not missing_codes.equal(np.array(_CODES), abs(code)).any():
                yield f"it kriged {code:g}, which is a code for no data"
    if part.direction and Slice((part,)).read().circle:
        yield "it kriged directions through the wrong half of the circle"
