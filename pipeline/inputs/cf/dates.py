"""Dates as people and programs spell them. Without a zone they are taken to be in UTC."""

from __future__ import annotations

import datetime
import re
import unicodedata
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kriging.errors import InputError

Ticks = NDArray[np.int64]
"""Microseconds since 1970."""

NO_TIME = int(np.iinfo(np.int64).min)
DAY = 86_400_000_000

_EPOCH = datetime.datetime(1970, 1, 1)
_EPOCH_UTC = _EPOCH.replace(tzinfo=datetime.UTC)
_TICK = datetime.timedelta(microseconds=1)
# How their names begin in English, German, French, Spanish, Portuguese, Italian and Dutch.
_MONTHS = (
    "jan|jän|ene|gen",
    "feb|f[eé]v",
    "mar|mär|mrz|mrt|maa",
    "apr|avr|abr",
    "may|mai|mag|mei",
    "jun|juin|giu",
    "jul|juil|lug",
    "aug|ao[uû]|ago",
    "sep|set",
    "oct|okt|out|ott",
    "nov",
    "d[eé]c|dez|dic",
)

_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? *")
_CLOCK = (
    r"(?P<hour>\d\d?)(?:[:.h]?(?P<minute>\d\d)(?:[:.]?(?P<second>\d\d(?:[.,]\d+)?))?)?"
    r" ?(?:(?P<half>[ap])\.?m\.?)?"
)
_ZONE = r" ?(?:z|utc?|gmt)? ?(?:(?P<sign>[+-])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?(?: utc)?"
_NAMED = r"(?P<month>[a-zäçéû]{3,})\.?"
_ORDINAL = r"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?"
_DAYS = [
    r"(?P<year>\d{4})[-/. 年] ?(?P<month>\d\d?)[-/. 月] ?(?P<day>\d\d?)[日.]?(?!\d)",
    r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)",
    r"(?P<year>\d{4})[-/](?P<month>\d\d)$",
    r"(?P<year>\d{4})-(?P<of_year>\d{3})(?!\d)",
    r"(?P<day>\d\d?)\. ?(?P<month>\d\d?)\. ?(?P<year>\d{4}|\d\d)(?!\d)",
    r"(?P<first>\d\d?)[-/](?P<next>\d\d?)[-/](?P<year>\d{4}|\d\d)(?!\d)",
    rf"{_ORDINAL}[-/ ]?(?:of )?{_NAMED},?[-/ ]?(?P<year>\d{{4}}|\d\d)(?!\d)",
    rf"{_NAMED}[-/ ]{_ORDINAL},?[-/ ](?P<year>\d{{4}})(?!\d)",
    rf"(?P<year>\d{{4}})[-/ ]{_NAMED}[-/ ]{_ORDINAL}(?!\d)",
    rf"{_NAMED}[- ](?P<year>\d{{4}})$",
]
_SPELLINGS = [re.compile(rf"{day}(?:(?:t|_|:|,? (?:at )?)?{_CLOCK})?{_ZONE}") for day in _DAYS]


def parse_dates(texts: Iterable[str], order: str | None = None) -> Ticks:
    """The time of each text, or `NO_TIME`. `order` is "dmy" or "mdy", if the texts cannot tell.

    >>> parse_dates(["1970-01-02T00:00Z", "2 Jan 1970", "13/01/1970 12:00 am"]) // DAY
    array([ 1,  1, 12])
    """
    texts = list(texts)
    ticks: dict[str, int] = {}
    either: dict[str, dict[str, Any]] = {}
    for text in dict.fromkeys(texts):
        if (tick := _iso(text)) is None:
            parts = _parts(text)
            if parts and "first" in parts and min(int(parts["first"]), int(parts["next"])) <= 12:
                either[text] = parts
            tick = _tick(parts) if parts and "first" not in parts else NO_TIME
        ticks[text] = tick
    order = order or _order(either)
    for text, parts in either.items():
        day, month = ("first", "next") if order == "dmy" else ("next", "first")
        if int(parts[month]) > 12 >= int(parts[day]):
            raise InputError(f"The date {text!r} is not in the order {order} of --date-order.")
        ticks[text] = _tick(parts | {"day": parts[day], "month": parts[month]})
    return np.fromiter(map(ticks.__getitem__, texts), np.int64, len(texts))


def is_date(text: str) -> bool:
    """Whether a text is spelled as a date is, whichever date that may be."""
    return _iso(text) is not None or _parts(text) is not None


def full_year(year: Any) -> Any:
    """Years of two digits as POSIX reads them, and others as they are."""
    return year + (year < 100) * 1900 + (year < 69) * 100


def _iso(text: str) -> int | None:
    """The quick way, for the usual spelling."""
    if text[4:5] != "-" or text[10:11] not in "T ":
        return None
    try:
        date = datetime.datetime.fromisoformat(text)
    except ValueError:
        return None
    return (date - (_EPOCH_UTC if date.tzinfo else _EPOCH)) // _TICK


def _parts(text: str) -> dict[str, Any] | None:
    tidy = " ".join(unicodedata.normalize("NFKC", text).lower().lstrip("'").split())
    tidy = _WEEKDAY.sub("", tidy)
    matches = (spelling.fullmatch(tidy) for spelling in _SPELLINGS)
    return next((match.groupdict() for match in matches if match), None)


def _order(either: dict[str, dict[str, Any]]) -> str:
    """Whether the day comes first, as shown by a number that is too large for a month."""
    day_first = next((text for text, parts in either.items() if int(parts["first"]) > 12), None)
    day_next = next((text for text, parts in either.items() if int(parts["next"]) > 12), None)
    if day_first and day_next:
        raise InputError(
            f"The dates {day_first!r} and {day_next!r} put day and month in different orders. "
            "Write all dates as year-month-day."
        )
    for text, parts in either.items():
        if not (day_first or day_next) and int(parts["first"]) != int(parts["next"]):
            raise InputError(
                f"The date {text!r} is ambiguous: it may have the day or the month first. "
                "Give --date-order dmy or --date-order mdy."
            )
    return "dmy" if day_first else "mdy"


def _month(text: str) -> int:
    """Its number, or 0 if it is no month."""
    named = (k for k, start in enumerate(_MONTHS, 1) if re.match(start, text))
    return int(text) if text.isdigit() else next(named, 0)


def _tick(parts: dict[str, Any]) -> int:
    year = int(full_year(int(parts["year"])) if len(parts["year"]) == 2 else parts["year"])
    try:
        date = datetime.datetime(year, _month(parts.get("month", "1")), int(parts.get("day", 1)))
        date += datetime.timedelta(int(parts.get("of_year", 1)) - 1)
    except (ValueError, OverflowError):
        return NO_TIME
    if date.year != year:
        return NO_TIME
    hour, minute = int(parts["hour"] or 0), int(parts["minute"] or 0)
    second = float((parts["second"] or "0").replace(",", "."))
    if hour > 24 or minute > 59 or second >= 61:
        return NO_TIME
    if parts["half"]:
        hour = hour % 12 + (12 if parts["half"] == "p" else 0)
    if parts["sign"]:
        ahead = 60 * int(parts["hours"]) + int(parts["minutes"] or 0)
        minute -= ahead if parts["sign"] == "+" else -ahead
    return (date - _EPOCH) // _TICK + round(((hour * 60 + minute) * 60 + second) * 1e6)
