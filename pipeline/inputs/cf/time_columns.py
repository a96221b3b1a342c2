"""A table's times, which may be spread over columns: a day, a time of day and a zone."""

from __future__ import annotations

import datetime
import re
import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from kriging.errors import InputError
from pipeline.inputs.cf import dates, names, time_values
from pipeline.inputs.cf.dates import DAY, NO_TIME, Ticks, full_year, read_dates
from pipeline.inputs.cf.packing import read_values
from pipeline.inputs.data_model import ROW, Contents, Floats, Index, Variable, listing
from pipeline.inputs.periods import Period
from pipeline.inputs.request import Request

_YEAR, _MONTH, _DAY = "year|yyyy|yy|yr", "month|mon|mo|mm", "day|dd"
_DAY_OF_YEAR = "doy|sdy|yday|day of (the )?year|year ?day"
_HOUR, _MINUTE, _SECOND = "hour|hh|hr", "minute|min|mn|mm", "second|sec|ss"
_ZONE = "tz|tz cd|time ?zone|utc offset"
_CLOCK_WORD = r"time|hour|hr|\w*zeit|heure|hora|hh|hhmm|hhmmss|hrmn|(sample|obs)time"
# Words that leave a time that of the observation. A "tow time" or a "sunrise time" is another.
_NEUTRAL = {"mm", "ss", "of", "day", "decimal", "hours", "sample", "sampling", "obs", "observation"}
_NEUTRAL |= {"start", "event", "gps", "collection", "cast", "acq", "station", *dates.ZONE_WORDS}
_ON_A_CLOCK = re.compile(r"\d\d?[:h]\d\d.*", re.I)
# A spreadsheet or a database may put a day, real or not, before a time of day.
_ITS_DAY = re.compile(r"^\d+[-/.]\d+[-/.]\d+[ T](?=\d)")
_UNKNOWN = (-9999, -999, -99, 9999)
_ORDERS = {
    "dmy": r"(dd?|day|tt|jj)\W(mm?|mon|month)\W(y+|yr|year|j+|a+)\b",
    "mdy": r"(mm?|mon|month)\W(dd?|day)\W(y+|yr|year)\b",
    "ymd": r"\b(y+|yr|year)\W(mm?|mon|month)\W(dd?|day)",
}
_ROWS_AT_ONCE, _SAMPLE = 50_000, 200


@dataclass(frozen=True)
class TimeColumns:
    """The columns that make a table's times, by their paths.

    Attributes:
        day: A date; or a year and a day of it; or a year, a month and a day.
        within: Nothing; or a time of day; or an hour, a minute and perhaps a second.
        zone: The column that gives each row's zone, if there is one.
        period: Doubt that could move a row to another of its bins is an error, and not a note.
    """

    day: tuple[str, ...]
    within: tuple[str, ...]
    zone: tuple[str, ...]
    order: str | None
    timezone: str | None
    period: Period | None

    @classmethod
    def find(
        cls, columns: Sequence[Variable], date: Variable | None, request: Request
    ) -> TimeColumns | None:
        """Those that go with a column of dates, or that do without one."""
        left = [v for v in columns if v is not date]

        def take(*patterns: str) -> list[Variable]:
            """A column of numbers for each pattern, as far as there is one."""
            taken: list[Variable] = []
            for pattern in patterns:
                found = (v for v in left if v not in taken and _is_piece(v, pattern))
                if (column := next(found, None)) is None:
                    break
                taken.append(column)
            return taken

        day = [date] if date else take(_YEAR, _MONTH, _DAY)
        if not date and len(day) < 3:
            # Some count these days from 0, so they are relied on only when dates are asked for.
            day = take(_YEAR, _DAY_OF_YEAR) if request.period else []
            if len(day) < 2:
                return None
        # A "min" beside a "max" is no minute, and nor is an "mm" that comes before the hour.
        extremes = take("max") and take("min")
        left = [v for v in left if v not in day + extremes + take(_YEAR, _MONTH)]
        within = take(_HOUR, _MINUTE, _SECOND)
        if date and [names.words(v.name) for v in within[:2]] == ["hour", "mm"]:
            within = []  # Rain.
        if len(within) < 2:
            within = _time_of_day(left, day[0])
        zone = [v for v in left if re.fullmatch(_ZONE, names.words(v.name))][:1]
        days, hours, zoned = (tuple(v.path for v in some) for some in (day, within, zone))
        return cls(days, hours, zoned, request.date_order, request.timezone, request.period)

    @property
    def paths(self) -> tuple[str, ...]:
        return self.day + self.within

    @property
    def _divides_days(self) -> bool:
        return bool(self.period and self.period.unit == "h" and self.period.count % 24)

    def read(self, contents: Contents) -> tuple[Ticks, list[str]]:
        """Every row's time in UTC, and notes on how that was arrived at."""
        if contents.part_of:
            table, rows = contents.part_of
            ticks, notes = self.read(table)
            return ticks[rows], notes
        # Only a whole column can show how it is written.
        if self not in contents.memo:
            notes = []
            contents.memo[self] = self._read(contents, notes), notes
        return contents.memo[self]

    def _read(self, contents: Contents, notes: list[str]) -> Ticks:
        day, within = ([contents.variables[p] for p in paths] for paths in (self.day, self.within))
        ticks, zoned = _dates(day[0], self.order) if len(day) == 1 else _calendar_days(day)
        known = ticks != NO_TIME
        if (ticks % DAY).any(where=known):  # The dates have their times already.
            within = []
        elif not within or (found := self._hours(within, notes)) is None:
            if not within and self._divides_days:
                notes.append("No time of day was found, so each row is in its day's first period.")
            return ticks  # A day alone is the same day in any zone.
        else:
            hours, own = found
            if blank := int(np.count_nonzero(np.isnan(hours) & known)):
                notes.append(f"{blank:,} rows have a date and no time of day, so count as 00:00.")
            known &= ~np.isinf(hours)
            zoned |= own | np.isnan(hours)
            ticks += np.rint(np.nan_to_num(hours, posinf=0)).astype(np.int64)
            ticks[~known] = NO_TIME
        if (local := known & ~zoned).any():
            for rows, zone in self._zones(contents, [*day, *within], local, notes):
                ticks[rows] = dates.to_utc(ticks[rows], zone)
                if zone is not datetime.UTC:
                    notes.append(f"Times are read as {zone}, and converted to UTC.")
        return ticks

    def _hours(
        self, columns: Sequence[Variable], notes: list[str]
    ) -> tuple[Floats, NDArray[np.bool_]] | None:
        """Microseconds into the day, NaN if blank and inf if unreadable, and which state a zone."""
        first = columns[0]
        if first.kind == "text":
            blank = np.fromiter((not text for text in _texts(first)), bool, first.size)
            clocks = (_ITS_DAY.sub("", text) for text in _texts(first))
            ticks, zoned = read_dates(f"1970-01-01 {clock}" for clock in clocks)
            if 2 * np.count_nonzero((ticks == NO_TIME) & ~blank) > np.count_nonzero(~blank):
                self._pass_over(first, "Write it as in 14:30.", notes)
                return None
            return np.where(blank, np.nan, np.where(ticks == NO_TIME, np.inf, ticks)), zoned
        pieces = [read_values(column, {}, [ROW]) for column in columns]
        if len(pieces) == 1:
            if (form := _form(first, pieces[0])) is None:
                self._pass_over(first, "Add (hours), (hhmm) or (hhmmss) to its header.", notes)
                return None
            if form not in names.words(_header(first)).split():
                notes.append(f"{first.path} is read as the time of day, in {form}.")
            pieces = _FORMS[form](np.where(np.isin(pieces[0], _UNKNOWN), np.nan, pieces[0]))
        hour, minute, second = [pieces[0], *map(np.nan_to_num, pieces[1:]), *np.zeros((2, 1))][:3]
        hours = (hour * 60 + minute) * 60e6 + second * 1e6
        wrong = (hours < 0) | (hours > DAY + 1e6) | (minute >= 60) | (second >= 61)
        return np.where(wrong, np.inf, hours), np.zeros(first.size, bool)

    def _pass_over(self, column: Variable, way_out: str, notes: list[str]) -> None:
        problem = f"{column.path!r} holds no time of day that can be read. {way_out}"
        if self._divides_days:
            raise InputError(problem)
        notes.append(f"{problem} Only the dates are used.")

    def _zones(
        self, contents: Contents, used: list[Variable], rows: NDArray[np.bool_], notes: list[str]
    ) -> Iterator[tuple[NDArray[np.bool_], datetime.tzinfo]]:
        """Each zone, with those of the rows that are in it."""
        said = [text for column in used for text in dates.zones_named(_header(column))]
        stated = set(map(dates.parse_zone, said)) - {None}
        shares = [([self.timezone] if self.timezone else said, rows)]
        if self.zone and not (self.timezone or stated):
            column = contents.variables[self.zone[0]]
            spelled = np.fromiter(map(sys.intern, _texts(column)), object, column.size)
            texts = dict.fromkeys(spelled[rows])
            shares = [([_zone_in(column, text)], rows & (spelled == text)) for text in texts]
        for said, share in shares:
            # "Local time (JST)" is settled by its second word, and "UTC" beside "local" is not.
            found = set(map(dates.parse_zone, said))
            found -= set() if datetime.UTC in found else {None}
            if len(found) == 1 and (zone := found.pop()):
                yield share, zone
            elif said:
                problem = (
                    f"The zone of {used[-1].path!r} is given as {listing(map(repr, said))}, which "
                    "does not settle it. Give --timezone, as in UTC-8 or Europe/Oslo."
                )
                if self.period:
                    raise InputError(problem)
                notes.append(f"{problem} The times are taken as UTC.")


def with_dates(contents: Contents, column: Variable) -> Variable:
    """A column of text, with `Variable.dates`. A few rows cannot show how it is written."""
    table, rows = contents.part_of or (contents, slice(None))

    def dates(order: str | None) -> Callable[[Index], Ticks]:
        if (key := (column.path, order)) not in table.memo:
            table.memo[key] = _dates(table.variables[column.path], order)[0]
        ticks: Ticks = table.memo[key][rows]
        return ticks.__getitem__

    return replace(column, dates=dates)


def in_utc(column: Variable) -> bool:
    """Whether a header says so. Such a column is better than its twin in local time."""
    return set(map(dates.parse_zone, dates.zones_named(_header(column)))) == {datetime.UTC}


def _header(column: Variable) -> str:
    header, units = column.attr("header") or column.name, column.attr("units")
    if time_values.has_dates(column) and units:  # The zone of an origin is read with the origin.
        return column.name
    return header if units in header else f"{header} ({units})"


def _texts(column: Variable) -> Iterator[str]:
    """Its cells. As Python's strings they are many times larger, so few are held at once."""
    for start in range(0, column.size, _ROWS_AT_ONCE):
        yield from map(str, (column.spelled or column.load)((slice(start, start + _ROWS_AT_ONCE),)))


def _zone_in(column: Variable, cell: str) -> str:
    """A ship's zone number counts the hours behind UTC, so only an offset's sign is known."""
    if column.kind != "number":
        return cell
    signed = "offset" in column.name.lower() or cell == "0"
    return re.sub(r"^(?=\d)", "+", cell) if signed else f"zone {cell}"


def _is_piece(column: Variable, pattern: str) -> bool:
    words = [
        word for word in names.words(column.name).split() if word not in ("utc", "gmt", "local")
    ]
    return bool(re.fullmatch(pattern, " ".join(words))) and column.kind == "number"


def _time_of_day(columns: Sequence[Variable], date: Variable) -> list[Variable]:
    """The column that gives the hour of a date, if there is one."""
    theirs, ranks = set(names.words(date.name).split()), {}
    for column in columns:
        words = names.words(column.name).split()
        further = {word for word in words if not re.fullmatch(_CLOCK_WORD, word)}
        if len(further) == len(set(words)) and words not in (["utc"], ["gmt"]):
            continue
        plain, written = further <= theirs | _NEUTRAL, False
        if column.kind == "text" and (plain or words[0] not in further):
            texts = list(filter(None, column.load((slice(0, None, 1 + column.size // _SAMPLE),))))
            written = 2 * sum(bool(_ON_A_CLOCK.fullmatch(text)) for text in texts) > len(texts)
        if written or (plain and column.kind != "date" and not time_values.has_dates(column)):
            shared = len(further & theirs)
            ranks[column] = written, plain, shared, in_utc(column), -len(further - theirs)
    return [max(ranks, key=ranks.__getitem__)] if ranks else []


_FORMS = {
    "hours": lambda numbers: [numbers],
    "hhmm": lambda numbers: [numbers // 100, numbers % 100],
    "hhmmss": lambda numbers: [numbers // 10_000, numbers // 100 % 100, numbers % 100],
}


def _form(column: Variable, numbers: Floats) -> str | None:
    """How numbers give a time of day: as their header says, or in the one way that fits them."""
    name, units = names.words(column.name), names.words(column.attr("units"))
    if stated := re.search(r"\bhhmm(ss)?\b", f"{name} {units}"):
        return stated[0]
    numbers = numbers[np.isfinite(numbers) & ~np.isin(numbers, _UNKNOWN)]
    in_hours = re.search(r"\b(h|hh|hrs?|hours?)\b", f"{name} {units}")
    if in_hours and numbers.max(initial=0) <= 24:
        return "hours"
    if (
        set(units.split()) - dates.ZONE_WORDS - {"h", "hrs"}
        or (numbers % 1).any()
        or (numbers < 0).any()
    ):
        return None
    # Leading zeros tell 0005 from five o'clock. Without them, only larger numbers do.
    digits = max(map(len, filter(str.isdigit, _texts(column))), default=0)
    digits = max(digits, len(f"{numbers.max(initial=0):.0f}"))
    if not numbers.any():
        return "hhmm"
    if form := {3: "hhmm", 4: "hhmm", 5: "hhmmss", 6: "hhmmss"}.get(digits):
        hour, *others = _FORMS[form](numbers)
        if (hour <= 24).all() and all((piece < 60).all() for piece in others):
            return form
    return None


def _dates(column: Variable, order: str | None) -> tuple[Ticks, NDArray[np.bool_]]:
    """The times in one column, and which of them state their own zone."""
    if column.kind == "text":
        header = _header(column).lower()
        stated = (name for name, form in _ORDERS.items() if re.search(form, header))
        return read_dates(_texts(column), order or next(stated, None))
    zoned = re.search(r"(z|utc|gmt|:[\d.]+ ?[+-][\d:]+)$", column.attr("units"), re.I)
    ticks = time_values.decode(column.whole(), column, order)
    return ticks, np.full(column.size, bool(zoned) or "zoned" in column.attrs)


def _calendar_days(columns: Sequence[Variable]) -> tuple[Ticks, NDArray[np.bool_]]:
    """From a year, a month and a day, or a year and a day of it. The day may have a fraction."""
    year, *month, day = (read_values(column, {}, [ROW]) for column in columns)
    months = 12 * (full_year(year) - 1970) + (month[0] - 1 if month else 0)
    known = (year >= 0) & (year < 10_000) & (year % 1 == 0) & (months % 1 == 0) & (day >= 1)
    if month:
        known &= (month[0] >= 1) & (month[0] <= 12)
    elif (day < 1).any(where=day >= 0):
        raise InputError(
            f"{columns[-1].path!r} counts from 0, where 1 January is day 1. Add 1 to it."
        )
    first = np.where(known, months, 0).astype(np.int64).astype("M8[M]")
    start, end = (
        at.astype("M8[us]").view(np.int64) for at in (first, first + (1 if month else 12))
    )
    known &= day - 1 < (end - start) / DAY
    seconds = np.rint(np.where(known, day - 1, 0) * 86_400).astype(np.int64)
    return np.where(known, start + seconds * 10**6, NO_TIME), np.zeros(len(known), bool)
