"""Times from numbers with units, from dates in any calendar, from text and from attributes.

Inside the reader a time is a count of microseconds since 1970 in its own calendar.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import cftime
import numpy as np
from numpy.typing import NDArray

from kriging.errors import InputError
from pipeline.grids import units
from pipeline.grids.time_encoding import TIME_UNITS
from pipeline.inputs.cf import time_units
from pipeline.inputs.cf.dates import NO_TIME, Ticks, parse_dates
from pipeline.inputs.cf.packing import RANGE, read_values, unpack
from pipeline.inputs.variables import Floats, Selection, Variable, as_text

_COVERAGE = [
    ("time_coverage_start", "time_coverage_end"),
    ("start_time", "stop_time"),
    ("start_time", "end_time"),
    ("start_date", "stop_date"),
    ("start_date", "end_date"),
]


def has_dates(variable: Variable) -> bool:
    """Whether its type or its units say that a variable holds dates."""
    unit = variable.attr("units")
    return variable.kind == "date" or bool(time_units.split(unit)) or unit.startswith("day as %Y")


def calendar_of(variable: Variable) -> str:
    name = variable.attr("calendar").lower()
    if variable.kind == "date" and variable.size:
        first = variable.load((slice(0, 1),) * len(variable.dims)).item()
        name = getattr(first, "calendar", "")
    return time_units.calendar_named(name, variable.attr("units"))


def decode(stored: NDArray[Any], variable: Variable, order: str | None = None) -> Ticks:
    """The times that a variable's stored values stand for, `NO_TIME` where there is none."""
    if stored.dtype.kind == "M":
        return stored.astype("datetime64[us]").astype(np.int64)
    if variable.kind == "date":
        return np.asarray(cftime.date2num(stored, TIME_UNITS), np.int64)
    if variable.kind == "text":
        texts = stored if variable.spelled else as_text(stored)
        return parse_dates(texts.flat, order).reshape(stored.shape)
    # The valid range of a time axis is often that of the first file ever written.
    numbers = unpack(stored, {k: v for k, v in variable.attrs.items() if k not in RANGE})[0]
    if time_units.split(unit := variable.attr("units")):
        single = stored.dtype.kind == "f" and stored.dtype.itemsize == 4
        try:
            return time_units.counted(
                numbers, unit, variable.attr("calendar"), order, single=single
            )
        except (ValueError, OverflowError, TypeError) as error:
            cure = "" if isinstance(error, InputError) else ". Correct their units or calendar."
            raise InputError(
                f"The times in {variable.path!r}, in {unit!r}, cannot be read: {error}{cure}"
            ) from None
    return _from_digits(numbers)


def durations(variable: Variable, selection: Selection, dims: Sequence[str]) -> Ticks:
    """Lengths of time, arranged as by `Variable.take`. Without a unit they are seconds."""
    unit = variable.attr("units") or "s"
    if (seconds := units.size_in(unit, "s")) is None:
        raise InputError(f"{variable.path!r} is in {unit!r}, which is no unit of time. Correct it.")
    lengths = read_values(variable, selection, dims) * seconds * 1e6
    known = np.abs(lengths) < 2**62
    return np.where(known, np.rint(np.where(known, lengths, 0)).astype(np.int64), NO_TIME)


def lagged(tick: int, lag: Variable, selection: Selection, dims: Sequence[str]) -> Ticks:
    """The times of a grid's cells. One without a lag has the grid's own."""
    lags = durations(lag, selection, dims)
    return tick + np.where(lags == NO_TIME, 0, lags)


def coverage(attrs: Mapping[str, Any]) -> tuple[int, int] | None:
    """The first and last times that a file's attributes declare."""
    lowered = {str(name).lower(): str(value).strip() for name, value in attrs.items()}
    for first, last in sorted(_COVERAGE, key=lambda pair: not set(pair) <= set(lowered)):
        try:
            start, end = parse_dates([lowered.get(first, ""), lowered.get(last, "")]).tolist()
        except InputError:
            continue
        if start != NO_TIME:
            return start, max(start, end)
    return None


def _from_digits(numbers: Floats) -> Ticks:
    """Numbers such as 20240131, 20240131.5 or 202401311200."""
    digits = np.where(np.isfinite(numbers), numbers, 0.0)
    # Ten digits are far more often seconds since 1970 than a date and an hour.
    fitting = ((digits > 1e7) & (digits < 3e7)) | ((digits > 1e11) & (digits < 3e11))
    fitting |= (digits > 1e13) & (digits < 3e13)
    ticks = np.full(numbers.shape, NO_TIME)
    if (fitting | (digits == 0)).all():
        whole, fraction = np.divmod(digits[fitting], 1)
        days = parse_dates(f"{number:.0f}" for number in whole)
        if (days != NO_TIME).all():
            ticks[fitting] = days + np.rint(fraction * 86400).astype(np.int64) * 10**6
    return ticks
