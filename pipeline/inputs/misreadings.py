"""The kinds of input that the first release misread, so that its stores are not added to unawares.

Nothing here bears on how a file is read.
"""

from __future__ import annotations

import contextlib
import itertools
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
from pipeline.inputs.cf.time_columns import TimeColumns, in_utc
from pipeline.inputs.cf.time_coordinate import TimeCoordinate
from pipeline.inputs.data_model import ROW, Contents, Floats, Variable
from pipeline.inputs.inventory import Inventory
from pipeline.inputs.slices import Part, Slice

# Its patterns for a unit that counts south or west, its codes for no data, and its words
# for a hemisphere and for a time of day.
_BACKWARDS = r"(?:(?:decimal)?[ _]?(?:degrees?|deg|°|º)[ _.]?)?(?:{0:.1}|{0})"
_CODES = (99, 99.9, 99.99, 999, 999.9, 999.99, 9999, 9999.9, 99999, 1e20, 32767, 32768)
_SIDES = "|[nsew]|north|south|east|west"
_TIME_OF_DAY = r"(time|hour|\w*zeit|heure|hora)( \w+)*"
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
    axes, read = positions.variables(contents), positions.read(contents, part.cut.index, dims)
    if inventory.frame.system != inventory.frame.system.in_one_unit():
        yield "it did not bring x and y to one unit"
    for k, (axis, now) in enumerate(zip(axes, read, strict=True)):
        then = read_values(axis, part.cut.index, dims)
        if positions.geographic:
            then = _as_degrees(then, axis, axes[1 - k], ("west", "south")[k])
        if (np.abs(then - now) > 1e-3).any():
            unit = f", in {axis.attr('units')!r}," if axis.attr("units") else ""
            yield f"it put {axis.name}{unit} in the wrong hemisphere or place"
        if (np.isfinite(then) & np.isnan(now)).any():
            yield f"it took a code in {axis.name} for a position"
        if not _were_joined(axis):
            yield f"it did not read {axis.name} with its minutes and its hemisphere"
    if part.structure.scattered and not positions.geographic:
        points = np.stack(np.broadcast_arrays(*read), axis=-1).reshape(-1, len(read))
        if missing_codes.coded_positions(points, geographic=False).any():
            yield "it took a code for a position"


def _as_degrees(values: Floats, axis: Variable, other: Variable, side: str) -> Floats:
    """A longitude or a latitude as the first release read it, with NaN for what it refused."""
    unit, headed = axis.attr("units").lower(), "header" in axis.attrs
    values = np.degrees(values) if unit.startswith("rad") else values
    values = np.where(np.abs(values) > {"west": 360, "south": 90.001}[side], np.nan, values)
    own, others = (re.sub(r"(?<=[a-z]{3})(?=[A-Z])", " ", v.name).lower() for v in (axis, other))
    own, others = names.words(own), names.words(others)
    lettered = headed and own.endswith(f" {side[0]}") and own[-2:] != others[-2:]
    lettered &= {"west": "e", "south": "n"}[side] not in own.split()
    if lettered or re.fullmatch(_BACKWARDS.format(side), unit):
        return -np.abs(values) if headed else -values
    return values


def _were_joined(axis: Variable) -> bool:
    """It knew hemispheres in English, and minutes that follow their degrees under a like name."""
    fractions = axis.attrs.get("fractions", {})
    named = (re.fullmatch(r"l(at|on)\w* (min|sec)\w*", names.words(name)) for name in fractions)
    sides = (re.fullmatch(_SIDES, side, re.I) for side in axis.attrs.get("sides", ()))
    return all(named) and all(fractions.values()) and all(sides)


def _times(contents: Contents, inventory: Inventory, part: Part) -> Iterator[str]:
    if (time := part.structure.time) is None:
        return
    first = contents.variables[time.paths[0]]
    if any(each.cut.between for each in inventory.parts) and not part.structure.timed_rows:
        yield f"it did not add {part.structure.lag} to the time"
    dims = contents.variables[part.structure.values].dims
    for variable in filter(time_values.has_dates, contents.variables.values()):
        own = variable.dims == (variable.name,) and variable.name in dims
        if part.request.time is None and (own or (variable is first and time.paths[1:])):
            started = time_values.decode(variable.whole(), variable)
            if not (time.columns or np.isin(time.read(contents, {}, time.dims), started).all()):
                yield "it dated a forecast by its start, and not by when it holds"
    if first.kind == "number" and time_values.split(first.attr("units")) and _is_moved(first, time):
        yield f"it misread the times in {first.attr('units')!r}"
    if time.columns:
        yield from _times_of_rows(contents, time.columns)


def _times_of_rows(contents: Contents, columns: TimeColumns) -> Iterator[str]:
    day, within = ([contents.variables[p] for p in own] for own in (columns.day, columns.within))
    ticks, notes = columns.read(contents)
    if (ticks % DAY).any(where=ticks != NO_TIME):
        if len(day) > 1 and np.nan_to_num(read_values(day[-1], {}, [ROW]) % 1).any():
            yield f"it rounded away the fractions in {day[-1].path}"
        if day[0].kind == "text" and re.search(r"[ T]\d\d\.\d\d$", day[0].load((slice(1),))[0]):
            yield f"it took the minutes in {day[0].path} for a fraction of a second"
        # It knew a clock time beside a date, and an hour beside a year, a month and a day.
        kind, known = ("text", _TIME_OF_DAY) if len(day) == 1 else ("number", "hour|hh|hr")
        for column in within[:1]:
            used = column.kind == kind and re.fullmatch(known, names.words(column.name))
            if not used or (kind == "number" and (read_values(column, {}, [ROW]) > 24).any()):
                yield f"it did not use the time of day in {column.path}"
    if any("converted to UTC" in note for note in notes):
        yield "it took local times for UTC"
    for column in filter(in_utc, [day[0], *within[:1]]):
        for earlier in itertools.takewhile(column.__ne__, contents.variables.values()):
            twin = earlier.kind == column.kind and earlier not in day
            if twin and names.as_time(earlier) >= max(1, names.as_time(column)):
                yield f"it used {earlier.path}, and not {column.path}"


def _is_moved(variable: Variable, time: TimeCoordinate) -> bool:
    """Whether some counts of time now fall elsewhere than where cftime alone puts them."""
    unit, calendar = variable.attr("units"), variable.attr("calendar").lower()
    if unit[0].isdigit() or (calendar == "julian" and time.calendar != calendar):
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
