"""Counts of time since an origin, as in "days since 2000-01-01". The units are read whole."""

from __future__ import annotations

import functools
import re
import warnings
from typing import Any

import cftime
import numpy as np

from pipeline.grids import units
from pipeline.grids.time_encoding import ORDINARY, TIME_UNITS
from pipeline.inputs.cf.dates import DAY, NO_TIME, Ticks, is_date, parse_dates
from pipeline.inputs.variables import Floats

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
    text = re.sub(r" *([(\[](utc|gmt)[)\]]| tai| gps)$", "", text, flags=re.I)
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
