"""The bins of --period: closed on the left, and fixed whichever files are present."""

from __future__ import annotations

import re
from dataclasses import dataclass

import cftime

from kriging.errors import InputError
from pipeline.grids.time_encoding import TIME_UNITS, canonical_calendar
from pipeline.inputs.cf.dates import DAY

_HOUR = DAY // 24
_UNITS = {
    r"h|hrs?|hours?": ("h", 1),
    r"d|days?": ("h", 24),
    r"w|weeks?": ("h", 168),
    r"ms?|mo|months?": ("M", 1),
    r"ys?|years?": ("M", 12),
}
_LONGEST = {"h": 1000 * 365 * 24, "M": 1000 * 12}
_FIRST_MONDAY = 4 * DAY
_WITHOUT_YEAR_0 = ("standard", "julian")


@dataclass(frozen=True)
class Period:
    """A whole number of hours ("h") or of months ("M").

    >>> str(Period.parse("1 week")), str(Period.parse("48h")), str(Period.parse("1Y"))
    ('7D', '2D', '12M')
    """

    count: int
    unit: str

    @classmethod
    def parse(cls, text: str) -> Period:
        match = re.fullmatch(r"\s*P?(\d{0,9})\s*([A-Za-z]+)\s*", text)
        # A small m is minutes to some and months to others.
        if match and match[2] not in ("m", "ms"):
            for spelling, (unit, factor) in _UNITS.items():
                count = int(match[1] or 1) * factor
                if re.fullmatch(spelling, match[2].lower()) and 0 < count <= _LONGEST[unit]:
                    return cls(count, unit)
        raise InputError(
            "--period must be a whole number of hours, days, weeks, months or years, such as "
            f"6h, 7D, 8D, 2W, 1M or 1Y, not {text!r:.80}."
        )

    def __str__(self) -> str:
        days, hours = divmod(self.count, 24)
        return f"{days}D" if self.unit == "h" and not hours else f"{self.count}{self.unit}"

    def around(self, tick: int, calendar: str) -> tuple[int, int]:
        """The start and the end of the bin that holds a time, all in microseconds since 1970."""

        def month_start(months: int) -> int:
            year = 1970 + months // 12
            year -= year < 1 and canonical_calendar(calendar) in _WITHOUT_YEAR_0
            first = cftime.datetime(year, months % 12 + 1, 1, calendar=calendar)
            return int(cftime.date2num(first, TIME_UNITS, calendar))

        def own_month() -> int:
            date = cftime.num2date(tick, TIME_UNITS, calendar)
            year = date.year + (date.year < 0 and not date.has_year_zero)
            return int(12 * (year - 1970) + date.month - 1)

        if self.unit == "M":
            months = own_month() // self.count * self.count
            return month_start(months), month_start(months + self.count)
        length = self.count * _HOUR
        if length == 8 * DAY:
            january = own_month() // 12 * 12
            start = tick - (tick - month_start(january)) % length
            return start, min(start + length, month_start(january + 12))
        start = tick - (tick - (_FIRST_MONDAY if length == 7 * DAY else 0)) % length
        return start, start + length
