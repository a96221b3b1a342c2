"""Time zones as a table's header or the user names them, and local times as UTC."""

from __future__ import annotations

import datetime
import re
import zoneinfo

import numpy as np

from pipeline.inputs.cf.dates import EPOCH, TICK, Ticks

# Hours ahead of UTC. CST, AST, BST and IST each stand for several zones, and are left out.
_ABBREVIATIONS = {
    **{"utc": 0, "ut": 0, "gmt": 0, "z": 0, "zulu": 0},
    **{"est": -5, "edt": -4, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7},
    **{"akst": -9, "akdt": -8, "hst": -10, "cet": 1, "cest": 2, "mez": 1, "mesz": 2},
    **{"eet": 2, "eest": 3, "sast": 2, "jst": 9, "kst": 9, "awst": 8, "acst": 9.5},
    **{"acdt": 10.5, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13},
}
WORDS = {*_ABBREVIATIONS, "local", "lokal", "ortszeit", "locale", "solar", "ship"}
WORDS |= {"lt", "lst", "ldt", "cst", "ast", "adt", "bst", "ist", "pacific", "eastern", "central"}
"""The words of a header that speak of a zone, whether or not they settle it."""

_OFFSET = r"(?:utc?|gmt)? ?([+-]) ?(\d\d?)(?::?([0-5]\d)|(\.\d+))? ?(?:h|hrs?|hours?)?"
_STATED = re.compile(
    r"(?i:(?<![a-z])(?:utc?|gmt))[ _]?[+-] ?\d[\d:.]*|(?<![\w:/])[+-]\d\d?(?::?\d\d)?\b"
    r"|\b(?:Africa|America|Antarctica|Asia|Atlantic|Australia|Europe|Indian|Pacific|US)/[\w/-]+"
)
_QUARTER_HOUR = 900_000_000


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
    return [word for word in words if word.lower() in WORDS or word in others]


def to_utc(local: Ticks, zone: datetime.tzinfo) -> Ticks:
    """An hour that the clocks repeat is taken as the first of the two."""
    if (fixed := zone.utcoffset(None)) is not None:
        return local - fixed // TICK
    low, high = ((end - EPOCH) // TICK for end in (datetime.datetime.min, datetime.datetime.max))
    quarters, which = np.unique(np.clip(local, low, high) // _QUARTER_HOUR, return_inverse=True)
    starts = (EPOCH + quarter * _QUARTER_HOUR * TICK for quarter in quarters.tolist())
    ahead = [(zone.utcoffset(start) or datetime.timedelta()) // TICK for start in starts]
    return local - np.array(ahead, np.int64)[which]
