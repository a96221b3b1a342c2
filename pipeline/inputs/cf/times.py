"""Times from numbers with units, from dates in any calendar, from text and from attributes.

Inside the reader a time is a count of microseconds since 1970 in its own calendar.
"""

from __future__ import annotations

import functools
import re
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import cftime
import numpy as np
from numpy.typing import NDArray

from kriging.errors import InputError
from pipeline.grids import units
from pipeline.inputs.cf.dates import DAY, NO_TIME, Ticks, parse_dates
from pipeline.inputs.cf.packing import RANGE, read_values, unpack
from pipeline.inputs.variables import Floats, Selection, Variable, as_text

EPOCH = "microseconds since 1970-01-01"
ORDINARY = "proleptic_gregorian"

_CALENDARS = {
    **dict.fromkeys(["", "standard", "gregorian", "gregorian_proleptic", "utc", "tai"], ORDINARY),
    **dict.fromkeys(["365_day", "365_days", "no_leap"], "noleap"),
    "366_day": "all_leap",
}
_STEPS = {
    r"ns|nanoseconds?": 1e-3,
    r"us|microseconds?": 1,
    r"ms|msecs?|milliseconds?": 1e3,
    r"s|secs?|seconds?": 1e6,
    r"mins?|minutes?": 60e6,
    r"h|hrs?|hours?": 3600e6,
    r"d|days?": DAY,
    r"weeks?": 7 * DAY,
}
_SINCE = re.compile(r"(\w+) +(?:since|after|from) +(-?\d.*)", re.I)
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
    return variable.kind == "date" or bool(_SINCE.search(unit)) or unit.startswith("day as %Y")


def calendar_of(variable: Variable) -> str:
    name = variable.attr("calendar").lower()
    if variable.kind == "date" and variable.size:
        first = variable.load((slice(0, 1),) * len(variable.dims)).item()
        name = getattr(first, "calendar", "")
    return _CALENDARS.get(name, name)


def decode(stored: NDArray[Any], variable: Variable, order: str | None = None) -> Ticks:
    """The times that a variable's stored values stand for, `NO_TIME` where there is none."""
    if stored.dtype.kind == "M":
        return stored.astype("datetime64[us]").astype(np.int64)
    if variable.kind == "date":
        return np.asarray(cftime.date2num(stored, EPOCH), np.int64)
    if variable.kind == "text":
        texts = stored if variable.spelled else as_text(stored)
        return parse_dates(texts.flat, order).reshape(stored.shape)
    # The valid range of a time axis is often that of the first file ever written.
    numbers = unpack(stored, {k: v for k, v in variable.attrs.items() if k not in RANGE})[0]
    if match := _SINCE.search(variable.attr("units")):
        try:
            return _counted(numbers, match[1].lower(), match[2], variable.attr("calendar").lower())
        except (ValueError, OverflowError, TypeError) as error:
            raise InputError(
                f"The times in {variable.path!r}, in {variable.attr('units')!r}, cannot be read: "
                f"{error}. Correct their units or calendar."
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


def as_date(tick: int, calendar: str) -> Any:
    """NumPy's date in the ordinary calendar, and cftime's in another."""
    if calendar == ORDINARY:
        return np.datetime64(tick, "us")
    return cftime.num2date(tick, EPOCH, calendar)


def in_calendar(tick: int, calendar: str) -> int:
    """The time in another calendar that is spelled as this ordinary one is."""
    date = cftime.num2date(tick, EPOCH, ORDINARY)
    try:
        return (
            _tick(cftime.datetime(date.year, date.month, date.day, calendar=calendar)) + tick % DAY
        )
    except ValueError:
        raise InputError(f"The {calendar} calendar has no {describe(date)}.") from None


def describe(date: Any) -> str:
    """A date for a message, to the second."""
    return str(date).replace(" ", "T")[:19].removesuffix("T00:00:00")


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


def _counted(numbers: Floats, unit: str, origin: str, calendar: str) -> Ticks:
    # Before 1582 the standard calendar is Julian, which moves an origin in year 1 by two days.
    mixed = calendar in ("", "standard", "gregorian") and not re.match(r"0+-", origin)
    calendar = "standard" if mixed else _CALENDARS.get(calendar, calendar)
    start, known = _origin(origin, calendar), np.isfinite(numbers)
    ticks = np.full(numbers.shape, NO_TIME)
    if re.fullmatch(r"months?|years?", unit):
        months = numbers[known] * (12 if unit.startswith("year") else 1)
        ticks[known] = [_months_after(start, float(count)) for count in months]
        return ticks
    step = next((size for spelling, size in _STEPS.items() if re.fullmatch(spelling, unit)), None)
    if step is None:
        raise ValueError(f"{unit!r} is not a unit of time")
    known &= np.abs(numbers) * step < 2**62
    # Fractions of days and hours are rounded, or midnight could fall into the day before.
    grain = 1000 if step > 1e6 else 1
    ticks[known] = np.rint(numbers[known] * (step / grain)).astype(np.int64) * grain + _tick(start)
    return ticks


@functools.lru_cache(maxsize=64)
def _origin(text: str, calendar: str) -> Any:
    text = {0: text + "-01-01", 1: text + "-01"}.get(text.count("-"), text)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # cftime warns of years before 1.
        return cftime.num2date(0, f"days since {text}", calendar)


def _tick(date: Any) -> int:
    return int(cftime.date2num(date, EPOCH, date.calendar, has_year_zero=date.has_year_zero))


def _months_after(start: Any, count: float) -> int:
    """Calendar months, as producers mean them. A fraction is of the month that it falls in."""
    whole, fraction = divmod(count, 1)
    first = start.replace(day=1)
    before, after = (
        _tick(first.replace(year=start.year + months // 12, month=months % 12 + 1))
        for months in (start.month - 1 + int(whole), start.month + int(whole))
    )
    return before + (start.day - 1) * DAY + round(fraction * (after - before) / 1e6) * 10**6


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
