"""Times from numbers with units, from dates in any calendar, from text and from attributes.

Units such as "days since 2000-01-01" are read whole. Inside the reader a time is a count of
microseconds since 1970 in its own calendar.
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
from pipeline.grids.time_encoding import ORDINARY, TIME_UNITS
from pipeline.inputs.cf.dates import DAY, NO_TIME, Ticks, is_date, parse_dates
from pipeline.inputs.cf.packing import RANGE, read_values, unpack
from pipeline.inputs.data_model import Floats, Selection, Variable, as_text

_COVERAGE = [
    ("time_coverage_start", "time_coverage_end"),
    ("start_time", "stop_time"),
    ("start_time", "end_time"),
    ("start_date", "stop_date"),
    ("start_date", "end_date"),
]

_CALENDARS = {
    **dict.fromkeys(["", "standard", "gregorian", "gregorian_proleptic", "utc", "tai"], ORDINARY),
    **dict.fromkeys(["365_day", "365_days", "no_leap"], "noleap"),
    "366_day": "all_leap",
}
_MIXED = ("", "standard", "gregorian")
_SINCE = re.compile(r"(.*\w) +(?:since|after|from) +(.+)", re.I)
_FILLERS = re.compile(
    r"\b(modified|julian|decimal|fractional|integer|elapsed|"
    r"number of|time|in|utc|gmt|gps|tai)\b|[:,]"
)
_YEAR_FIRST = re.compile(r"(-?\d{1,4})(?:$|-(\d\d?)(?:$|-([0-2]?\d|3[01])(?!\d)))(.*)")
# Historians have no year 0, and astronomers have.
_JULIAN_DAYS = re.compile(r"-471[23]-0?1-0?1(?!\d)(.*)")
_JULIAN_DAY_OF_1970 = 2_440_588
_GRAINS = (10**6, 60 * 10**6, 600 * 10**6, 3600 * 10**6)


def has_dates(variable: Variable) -> bool:
    """Whether its type or its units say that a variable holds dates."""
    unit = variable.attr("units")
    return variable.kind == "date" or bool(split(unit)) or unit.startswith("day as %Y")


def calendar_of(variable: Variable) -> str:
    name = variable.attr("calendar").lower()
    if variable.kind == "date" and variable.size:
        first = variable.load((slice(0, 1),) * len(variable.dims)).item()
        name = getattr(first, "calendar", "")
    return calendar_named(name, variable.attr("units"))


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
    if split(unit := variable.attr("units")):
        single = stored.dtype.kind == "f" and stored.dtype.itemsize == 4
        try:
            return counted(numbers, unit, variable.attr("calendar"), order, single=single)
        except (ValueError, OverflowError, TypeError) as error:
            cure = "" if isinstance(error, InputError) else ". Correct their units or calendar."
            raise InputError(
                f"The times in {variable.path!r}, in {unit!r}, cannot be read: {error}{cure}"
            ) from None
    return _from_digits(numbers)


def seconds_in(variable: Variable) -> float | None:
    """The size of a duration's unit, which is a second if none is stated. An origin is ignored."""
    unit = variable.attr("units") or "s"
    return units.size_in((split(unit) or [unit])[0], "s")


def durations(variable: Variable, selection: Selection, dims: Sequence[str]) -> Ticks:
    """Lengths of time, arranged as by `Variable.take`."""
    if (seconds := seconds_in(variable)) is None:
        raise InputError(
            f"{variable.path!r} is in {variable.attr('units')!r}, which is no unit of time. "
            "Correct it."
        )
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


def split(text: str) -> tuple[str, str] | None:
    """The step and the origin, if the units are a count of time."""
    match = _SINCE.fullmatch(text)
    dated = match and (re.match(r"-?\d", match[2]) or is_date(match[2]))
    return (match[1], match[2]) if match and dated else None


def calendar_named(name: str, text: str = "") -> str:
    """The one name of a calendar. Julian day numbers, whatever they say, count civil days."""
    name, (_, origin) = name.lower(), split(text) or ("", "")
    if name == "julian" and _JULIAN_DAYS.match(origin):
        return ORDINARY
    return _CALENDARS.get(name, name)


def counted(numbers: Floats, text: str, calendar: str, order: str | None, *, single: bool) -> Ticks:
    """The times of some counts. `single` says that they were stored in single precision.

    Raises:
        ValueError: Some part of the units is not understood.
    """
    unit, origin = split(text) or ("", "")
    unit = " ".join(_FILLERS.sub(" ", unit.lower()).split())
    known, ticks = np.isfinite(numbers), np.full(numbers.shape, NO_TIME)
    if re.fullmatch(r"(calendar[ _])?(months?|years?)", unit):
        months = numbers[known] * (12 if "year" in unit else 1)
        day, within = _day_and_time(origin, calendar.lower(), order)
        ticks[known] = [_months_after(day, float(count)) + within for count in months]
        return ticks
    if (step := units.size_in(unit, "us")) is None:
        raise ValueError(f"{unit!r} is not a unit of time")
    known &= np.abs(numbers) * step < 2**62
    # Fractions of days and hours are rounded, or midnight could fall into the day before.
    grain, counts = 1000 if step > 1e6 else 1, numbers[known]
    found = np.rint(counts * (step / grain)).astype(np.int64) * grain
    found += instant(origin, calendar.lower(), order)
    if single:
        found = _roundest(found, np.abs(np.spacing(counts.astype(np.float32))) * step / 2 + grain)
    ticks[known] = found
    return ticks


def as_if_single(ticks: Ticks, text: str) -> Ticks:
    """Times that another program decoded from single precision, rounded as `counted` would."""
    unit, origin = split(text) or ("", "")
    if (step := units.size_in(unit.lower(), "us")) is None:
        return ticks
    known = ticks != NO_TIME
    counts = (np.where(known, ticks, 0) - instant(origin, "")) / step
    return np.where(known, counted(counts, text, "", None, single=True), NO_TIME)


@functools.lru_cache(maxsize=64)
def instant(text: str, calendar: str, order: str | None = None) -> int:
    """The time that a text spells in a calendar, whose days need not be the ordinary one's.

    >>> instant("1970-02-30 06", "360_day") / DAY, instant("2.1.1970 12:00 +06:00", "") / DAY
    (59.25, 1.25)

    Raises:
        ValueError: It is no date, or not one of this calendar.
    """
    if calendar in (*_MIXED, "julian") and (julian := _JULIAN_DAYS.match(text)):
        return _time_of_day(julian[1]) - _JULIAN_DAY_OF_1970 * DAY
    day, within = _day_and_time(text, calendar, order)
    return _tick(day) + within


def _day_and_time(text: str, calendar: str, order: str | None) -> tuple[Any, int]:
    text = re.sub(r" *([(\[](utc|gmt|m?jd)[)\]]| tai| gps)$", "", text, flags=re.I)
    if match := _YEAR_FIRST.fullmatch(text):
        year, month, day = (int(part or 1) for part in match.groups()[:3])
        within = _time_of_day(match[4])
    elif (tick := int(parse_dates([text], order)[0])) != NO_TIME:
        date = cftime.num2date(tick, TIME_UNITS, ORDINARY)
        year, month, day, within = date.year, date.month, date.day, tick % DAY
    else:
        raise ValueError(f"{text!r} is not a date")
    # Before 1582 the standard calendar is Julian, which moves an origin in year 1 by two days.
    calendar = "standard" if calendar in _MIXED and year else calendar_named(calendar)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # cftime warns of years before 1.
        return cftime.datetime(year, month, day, calendar=calendar), within


def _time_of_day(text: str) -> int:
    """What follows a date: a time and a zone, as people write them or as UDUNITS allows."""
    if (tick := int(parse_dates([f"1970-01-01{text}"])[0])) != NO_TIME:
        return tick
    if (seconds := units.seconds_since_1970(f"1970-01-01{text}")) is None:
        raise ValueError(f"{text.strip()!r} is not a time of day, with any zone as in -08:00")
    return round(seconds * 1e6)


def _roundest(ticks: Ticks, precision: Floats) -> Ticks:
    """The roundest time, up to a whole hour, that each stored number could have been meant for."""
    best = ticks
    for grain in _GRAINS:
        rounded = (ticks + grain // 2) // grain * grain
        best = np.where(np.abs(rounded - ticks) <= precision, rounded, best)
    return best


def _tick(date: Any) -> int:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return int(
            cftime.date2num(date, TIME_UNITS, date.calendar, has_year_zero=date.has_year_zero)
        )


def _months_after(start: Any, count: float) -> int:
    """Calendar months, as producers mean them. A fraction is of the month that it falls in."""
    whole, fraction = divmod(count, 1)
    first = start.replace(day=1)
    before, after = (
        _tick(first.replace(year=start.year + months // 12, month=months % 12 + 1))
        for months in (start.month - 1 + int(whole), start.month + int(whole))
    )
    return before + (start.day - 1) * DAY + round(fraction * (after - before) / 1e6) * 10**6
