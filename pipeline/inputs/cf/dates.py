"""Dates and time zones as people and programs spell them. A date without a zone is in UTC."""

from __future__ import annotations

import datetime
import itertools
import re
import unicodedata
import zoneinfo
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kriging.errors import InputError

Ticks = NDArray[np.int64]
"""Microseconds since 1970."""

NO_TIME = int(np.iinfo(np.int64).min)
DAY = 86_400_000_000
EPOCH = datetime.datetime(1970, 1, 1)
TICK = datetime.timedelta(microseconds=1)

_EPOCH_UTC = EPOCH.replace(tzinfo=datetime.UTC)
_AT_ONCE = 50_000
_ORDERS = {
    "dmy": ("day", "month", "year"),
    "mdy": ("month", "day", "year"),
    "ymd": ("year", "month", "day"),
}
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
_ZONE = r" ?(?P<utc>z|utc?|gmt)? ?(?:(?P<sign>[+-])(?P<hours>\d\d?):?(?P<minutes>\d\d)?(?: utc)?)?"
_NAMED = r"(?P<month>[a-zäçéû]{3,})\.?"
_ORDINAL = r"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?"
_DAYS = [
    r"(?P<year>\d{4})[-/. 年] ?(?P<month>\d\d?)[-/. 月] ?(?P<day>\d\d?)[日.]?(?!\d)",
    r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)",
    r"(?P<year>\d{4})[-/](?P<month>\d\d)$",
    r"(?P<year>\d{4})-(?P<of_year>\d{3})(?!\d)",
    r"(?P<first>\d\d?)(?P<mark>[-/.]) ?(?P<next>\d\d?)[-/.] ?(?P<year>\d{4}|\d\d)(?!\d)",
    rf"{_ORDINAL}[-/ ]?(?:of )?{_NAMED},?[-/ ]?(?P<year>\d{{4}}|\d\d)(?!\d)",
    rf"{_NAMED}[-/ ]{_ORDINAL},?[-/ ](?P<year>\d{{4}})(?!\d)",
    rf"(?P<year>\d{{4}})[-/ ]{_NAMED}[-/ ]{_ORDINAL}(?!\d)",
    rf"{_NAMED}[- ](?P<year>\d{{4}})$",
]
_SPELLINGS = [re.compile(rf"{day}(?:(?:t|_|:|,? (?:at )?)?{_CLOCK})?{_ZONE}") for day in _DAYS]

# Hours ahead of UTC. CST, AST, BST and IST each stand for several zones, and are left out.
_ABBREVIATIONS = {
    **{"utc": 0, "ut": 0, "gmt": 0, "z": 0, "zulu": 0},
    **{"est": -5, "edt": -4, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7},
    **{"akst": -9, "akdt": -8, "hst": -10, "cet": 1, "cest": 2, "mez": 1, "mesz": 2},
    **{"eet": 2, "eest": 3, "sast": 2, "jst": 9, "kst": 9, "awst": 8, "acst": 9.5},
    **{"acdt": 10.5, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13},
}
ZONE_WORDS = {*_ABBREVIATIONS, "local", "lokal", "ortszeit", "locale", "solar", "ship"}
ZONE_WORDS |= {
    "lt",
    "lst",
    "ldt",
    "cst",
    "ast",
    "adt",
    "bst",
    "ist",
    "pacific",
    "eastern",
    "central",
}
"""The words of a header that speak of a zone, whether or not they settle it."""

_OFFSET = r"(?:utc?|gmt)? ?([+-]) ?(\d\d?)(?::?([0-5]\d)|(\.\d+))? ?(?:h|hrs?|hours?)?"
_STATED = re.compile(
    r"(?i:(?<![a-z])(?:utc?|gmt))[ _]?[+-] ?\d[\d:.]*|(?<![\w:/])[+-]\d\d?(?::?\d\d)?\b"
    r"|\b(?:Africa|America|Antarctica|Asia|Atlantic|Australia|Europe|Indian|Pacific|US)/[\w/-]+"
)
_QUARTER_HOUR = 900_000_000


def parse_dates(texts: Iterable[str], order: str | None = None) -> Ticks:
    """The time of each text, or `NO_TIME`. `order` is that of --date-order, if they cannot tell.

    >>> parse_dates(["1970-01-02T00:00Z", "2 Jan 1970", "13/01/1970 12:00 am"]) // DAY
    array([ 1,  1, 12])
    """
    return read_dates(texts, order)[0]


def read_dates(texts: Iterable[str], order: str | None = None) -> tuple[Ticks, NDArray[np.bool_]]:
    """As `parse_dates`, and which of the texts state a zone."""
    # Dates such as 01/02/03 are read in every order, until all of them have been seen.
    readings: dict[str, list[Ticks]] = {each: [np.zeros(0, np.int64)] for each in _ORDERS}
    zoned, evidence, texts = [np.zeros(0, bool)], _Evidence(), iter(texts)
    while block := list(itertools.islice(texts, _AT_ONCE)):
        place = {text: k for k, text in enumerate(dict.fromkeys(block))}
        which = np.fromiter(map(place.__getitem__, block), np.intp, len(block))
        read = itertools.chain.from_iterable(_readings(text, evidence) for text in place)
        found = np.fromiter(read, np.int64).reshape(-1, 1 + len(_ORDERS))
        zoned.append(found[which, 0] > 0)
        ticks = found[which, 1]
        for k, pieces in enumerate(readings.values(), start=1):
            pieces.append(ticks if (found[:, k] == found[:, 1]).all() else found[which, k])
    chosen = evidence.order(order)
    ticks = np.concatenate(readings[chosen])
    if not order and evidence.short_year:
        # 24-03-01 to 24-03-31 are the days of one month sooner than one day of 31 years.
        known = ticks != NO_TIME
        other = np.concatenate(readings["ymd"])[known]
        if known.any() and (other != NO_TIME).all() and np.ptp(other) < np.ptp(ticks[known]) / 20:
            raise InputError(
                f"The date {evidence.short_year!r} is ambiguous: it may have the year first or "
                f"last. Give --date-order ymd or --date-order {chosen}."
            )
    return ticks, np.concatenate(zoned)


@dataclass
class _Evidence:
    """The first date that needs the day first, that needs it second, and that could have either."""

    day_first: str = ""
    day_next: str = ""
    either: str = ""
    short_year: str = ""

    def add(self, text: str, parts: dict[str, Any]) -> None:
        first, following = int(parts["first"]), int(parts["next"])
        if first > 12 >= following:
            self.day_first = self.day_first or text
        elif following > 12 >= first:
            self.day_next = self.day_next or text
        elif first != following and first <= 12 and parts["mark"] != ".":  # Dots: the day first.
            self.either = self.either or text
        if len(parts["year"]) == 2:
            self.short_year = self.short_year or text

    def order(self, given: str | None) -> str:
        if wrong := {"dmy": self.day_next, "mdy": self.day_first}.get(given or ""):
            raise InputError(f"The date {wrong!r} is not in the order {given} of --date-order.")
        if given:
            return given
        if self.day_first and self.day_next:
            raise InputError(
                f"The dates {self.day_first!r} and {self.day_next!r} put day and month in "
                "different orders. Write all dates as year-month-day."
            )
        if self.either and not (self.day_first or self.day_next):
            raise InputError(
                f"The date {self.either!r} is ambiguous: it may have the day or the month first. "
                "Give --date-order dmy or --date-order mdy."
            )
        return "mdy" if self.day_next else "dmy"


def _readings(text: str, evidence: _Evidence) -> tuple[int, ...]:
    """Whether a text states a zone, and its time in each of the orders."""
    if date := _iso(text):
        tick = (date - (_EPOCH_UTC if date.tzinfo else EPOCH)) // TICK
        return date.tzinfo is not None, tick, tick, tick
    if (parts := _parts(text)) is None:
        return False, NO_TIME, NO_TIME, NO_TIME
    zoned = bool(parts["utc"] or parts["sign"])
    if "first" not in parts:
        return zoned, *[_tick(parts)] * len(_ORDERS)
    evidence.add(text, parts)
    written = parts["first"], parts["next"], parts["year"]
    return zoned, *(_tick(parts | dict(zip(o, written, strict=True))) for o in _ORDERS.values())


def is_date(text: str) -> bool:
    """Whether a text is spelled as a date is, whichever date that may be."""
    return _iso(text) is not None or _parts(text) is not None


def full_year(year: Any) -> Any:
    """Years of two digits as POSIX reads them, and others as they are."""
    return year + (year < 100) * 1900 + (year < 69) * 100


def _iso(text: str) -> datetime.datetime | None:
    """The quick way, for the usual spelling. It would take the .30 of 14.30 for seconds."""
    if text[4:5] != "-" or text[10:11] not in "T " or "." in text[:19] or "," in text[:19]:
        return None
    try:
        return datetime.datetime.fromisoformat(text)
    except ValueError:
        return None


def _parts(text: str) -> dict[str, Any] | None:
    tidy = " ".join(unicodedata.normalize("NFKC", text).lower().lstrip("'").split())
    tidy = _WEEKDAY.sub("", tidy)
    matches = (spelling.fullmatch(tidy) for spelling in _SPELLINGS)
    return next((match.groupdict() for match in matches if match), None)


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
    if date.year != year or len(parts["year"]) == 1:
        return NO_TIME
    hour, minute = int(parts["hour"] or 0), int(parts["minute"] or 0)
    second = float((parts["second"] or "0").replace(",", "."))
    if hour > (12 if parts["half"] == "a" else 24) or minute > 59 or second >= 61:
        return NO_TIME
    if parts["half"]:
        hour = hour % 12 + (12 if parts["half"] == "p" else 0)
    if parts["sign"]:
        ahead = 60 * int(parts["hours"]) + int(parts["minutes"] or 0)
        minute -= ahead if parts["sign"] == "+" else -ahead
    return (date - EPOCH) // TICK + round(((hour * 60 + minute) * 60 + second) * 1e6)


def parse_zone(text: str) -> datetime.tzinfo | None:
    """The zone that a whole text names, if it names just one.

    >>> [str(parse_zone(text)) for text in ("GMT-8", "+05:30", "JST", "Europe/Oslo", "IST")]
    ['UTC-08:00', 'UTC+05:30', 'UTC+09:00', 'Europe/Oslo', 'None']
    """
    text = re.sub("[−–]", "-", text.strip())
    hours = _ABBREVIATIONS.get(text.lower())
    if match := re.fullmatch(_OFFSET, text.lower().replace("_", " ")):
        sign, whole, minutes, fraction = match.groups()
        hours = float(f"{sign}1") * (int(whole) + int(minutes or 0) / 60 + float(fraction or 0))
    if hours is not None:
        return datetime.timezone(datetime.timedelta(hours=hours)) if abs(hours) <= 14 else None
    try:
        return zoneinfo.ZoneInfo(text) if "/" in text else None
    except (KeyError, ValueError, OSError):
        return None


def zones_named(header: str) -> list[str]:
    """What a header says of zones.

    >>> zones_named("Date Time, GMT-08:00"), zones_named("time_local (WIT)"), zones_named("Time")
    (['GMT-08:00'], ['local', 'WIT'], [])
    """
    header = re.sub("[−–]", "-", header)
    if stated := _STATED.findall(header):
        return stated
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z]{3})(?=[A-Z])", " ", header))
    others = re.findall(r"[(\[]([A-Z]{1,4}T)[)\]]", header)
    return [word for word in words if word.lower() in ZONE_WORDS or word in others]


def to_utc(local: Ticks, zone: datetime.tzinfo) -> Ticks:
    """An hour that the clocks repeat is taken as the first of the two."""
    if (fixed := zone.utcoffset(None)) is not None:
        return local - fixed // TICK
    low, high = ((end - EPOCH) // TICK for end in (datetime.datetime.min, datetime.datetime.max))
    quarters, which = np.unique(np.clip(local, low, high) // _QUARTER_HOUR, return_inverse=True)
    starts = (EPOCH + quarter * _QUARTER_HOUR * TICK for quarter in quarters.tolist())
    ahead = [(zone.utcoffset(start) or datetime.timedelta()) // TICK for start in starts]
    return local - np.array(ahead, np.int64)[which]
