"""The one encoding of times, in readers and results: fixed, so that none is too fine for it."""

from __future__ import annotations

import datetime
from typing import Any

import cftime
import numpy as np

TIME_UNITS = "microseconds since 1970-01-01 00:00:00"
# The calendar of NumPy's and Python's own dates.
ORDINARY = "proleptic_gregorian"

_SYNONYMS = {"gregorian": "standard", "365_day": "noleap", "366_day": "all_leap"}
# From this day on, the standard calendar is the ordinary one. Before it, it is the Julian.
_REFORM = int(np.datetime64("1582-10-15", "us").astype(np.int64))
_TICK = datetime.timedelta(microseconds=1)


def canonical_calendar(calendar: str) -> str:
    """One name for each calendar, so that files which spell it differently share a store."""
    return _SYNONYMS.get(calendar.lower(), calendar.lower())


def same_calendar(first: str | None, second: str | None) -> bool:
    """Whether a count means the same moment in both. None stands for having no times."""
    names = {calendar and canonical_calendar(calendar) for calendar in (first, second)}
    return len(names) == 1 or names == {"standard", ORDINARY}


def encode_time(time: Any) -> int:
    """A date as a count of `TIME_UNITS` in its own calendar.

    >>> encode_time(np.datetime64("1970-01-01T00:00:01"))
    1000000
    """
    if isinstance(time, cftime.datetime):
        epoch = time.replace(year=1970, month=1, day=1, hour=0, minute=0, second=0, microsecond=0)
        return int((time - epoch) // _TICK)
    return int(np.datetime64(time, "us").astype(np.int64))


def decode_time(count: int, calendar: str) -> Any:
    """The date of a count: NumPy's in the ordinary calendar, else cftime's."""
    if calendar == ORDINARY or (calendar == "standard" and count >= _REFORM):
        return np.datetime64(int(count), "us")
    return cftime.num2date(int(count), TIME_UNITS, calendar)


def describe_time(time: Any, *, exact: bool = True) -> str:
    """A date in ISO 8601, without a time of day if that is midnight.

    Unless it is to be `exact`, parts of a second are left out.

    >>> describe_time(np.datetime64("2022-04-10T00:00")), describe_time(np.datetime64(36, "h"))
    ('2022-04-10', '1970-01-02T12:00:00')
    """
    text = time.isoformat() if isinstance(time, cftime.datetime) else str(np.datetime64(time, "us"))
    text = text if exact else text.partition(".")[0]
    return text.removesuffix(".000000").removesuffix("T00:00:00")
