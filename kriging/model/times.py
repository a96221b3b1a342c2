"""The door for times: days, or dates of any calendar, become days on one axis."""

import datetime
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from kriging.arrays import Floats, as_floats
from kriging.chunks.pieces import fetch
from kriging.errors import InputError

_DAY = np.timedelta64(86_400, "s")
# Times are rounded to this many parts of a day, about 80 µs, so that one instant is one number
# however it was computed.
_TICKS = 2.0**30
_JULIAN_DAY_OF_1970 = 2_440_588
# These name the same days differently, so their dates can be mixed.
_REAL_CALENDARS = ("standard", "gregorian", "proleptic_gregorian", "julian")


class Times(NamedTuple):
    """Days, with NaN where there is none. For dates, they count from 1970 in their `calendar`."""

    days: Floats
    calendar: str | None
    """None for plain numbers of days."""


def as_times(times: ArrayLike, shape: tuple[int, ...]) -> Times:
    """One time, or one for each point, as days of that shape.

    >>> as_times(["1970-01-03T12:00", "NaT"], (2,))
    Times(days=array([2.5, nan]), calendar='standard')
    """
    days, calendar = _days(times)
    try:
        days = np.broadcast_to(days, shape)
    except ValueError:
        raise InputError(
            f"times must be one value, or have shape {shape} like the points, not {days.shape}"
        ) from None
    return Times(np.round(days * _TICKS) / _TICKS, calendar)


def check_calendar(calendar: str | None, fitted: str | None) -> None:
    """Refuse times that are not on the axis of those that the model was fitted to."""

    def named(name: str | None) -> str:
        return "numbers of days" if name is None else f"dates in the {name} calendar"

    if calendar != fitted:
        raise InputError(
            f"these times are {named(calendar)}, and the observations' were {named(fitted)}; "
            "give both in the same way"
        )


def _days(times: Any) -> Times:
    if np.ma.isMaskedArray(times) and times.dtype.kind in "OUSMm":
        days, calendar = _days(times.compressed())
        whole = np.full(times.shape, np.nan)
        whole[~np.ma.getmaskarray(times)] = days
        return Times(whole, calendar)
    array = np.asarray(times)
    if array.dtype.kind == "O":
        return _from_objects(array)
    if array.dtype.kind in "US":
        array = _parsed(array)
    try:
        if array.dtype.kind == "M":
            return Times((array.astype("M8[us]") - np.datetime64(0, "us")) / _DAY, "standard")
        if array.dtype.kind == "m":
            return Times(array / _DAY, None)
    except TypeError:
        raise InputError(f"times of type {array.dtype} are no fixed number of days") from None
    return Times(as_floats(times, "times"), None)


def _parsed(texts: np.ndarray) -> np.ndarray:
    texts = texts.astype(str)
    # NumPy would read "20240131" as a year.
    if not np.char.isdigit(texts).any():
        try:
            return np.char.rstrip(texts, "Z").astype("M8[us]")
        except ValueError:
            pass
    raise InputError('times must be numbers of days, or dates; as text, like "2024-01-31T12:00"')


def _from_objects(objects: np.ndarray) -> Times:
    # By identity, since dates of two calendars refuse to be compared.
    distinct = {id(each): each for each in objects.flat}
    found = {key: _from_object(each) for key, each in distinct.items()}
    calendars = {calendar for days, calendar in found.values() if np.isfinite(days)}
    if len(calendars) > 1:
        names = " and ".join(sorted(calendar or "plain numbers" for calendar in calendars))
        raise InputError(f"times must all be of one calendar, and these mix {names}")
    days = [found[id(each)][0] for each in objects.flat]
    return Times(np.reshape(days, objects.shape), calendars.pop() if calendars else None)


def _from_object(time: Any) -> tuple[float, str | None]:
    if time is None or time != time:
        return np.nan, None
    if calendar := getattr(time, "calendar", None):
        seconds = 3600 * time.hour + 60 * time.minute + time.second + 1e-6 * time.microsecond
        if calendar in _REAL_CALENDARS:
            return time.toordinal() - _JULIAN_DAY_OF_1970 + seconds / 86_400, "standard"
        origin = time.replace(year=1970, month=1, day=1).toordinal()
        return time.toordinal() - origin + seconds / 86_400, calendar
    if isinstance(time, datetime.datetime) and time.tzinfo:
        time = time.astimezone(datetime.UTC).replace(tzinfo=None)
    if isinstance(time, datetime.date):
        time = np.datetime64(time)
    elif isinstance(time, datetime.timedelta):
        time = np.timedelta64(time)
    elif np.asarray(time).dtype.kind == "O":
        raise InputError(f"times must be numbers of days, or dates, not {time!r:.60}")
    days, calendar = _days(time)
    return float(days), calendar


# Up to this many distinct times are listed, as slices.
_MOST_SLICES = 512


class Timeline(NamedTuple):
    """How a set of observations is spread in time."""

    span: float
    step: float
    """The median gap between distinct times, or 1 if there is only one."""
    slices: Floats
    """The distinct times, unless there are very many."""
    per_time: float
    """The mean number of observations at one time."""
    per_site: float
    """And at one place, where there are slices."""

    @classmethod
    def of(cls, points: Floats, days: Floats) -> "Timeline":
        distinct = np.unique(days)
        step = float(np.median(np.diff(distinct))) if len(distinct) > 1 else 1.0
        slices = distinct if len(distinct) <= _MOST_SLICES else distinct[:0]
        # One number stands for each place, since rows are slow to sort.
        keys = points @ np.sqrt(np.arange(points.shape[1]) + 0.3)
        per_site = len(days) / len(np.unique(keys)) if len(slices) else 1.0
        return cls(float(np.ptp(distinct)), step, slices, len(days) / len(distinct), per_site)

    def widened(self, days: Any, count: int) -> "Timeline":
        """That of a sample, with the span and the slices of all `count` times, maybe in pieces."""
        distinct = np.unique(np.concatenate(fetch(_some_times, days)))
        if len(distinct) > _MOST_SLICES:
            return self._replace(span=float(np.ptp(distinct)), slices=distinct[:0])
        listed = self.of(np.zeros((len(distinct), 1)), distinct)
        return listed._replace(per_time=count / len(distinct), per_site=self.per_site)


def _some_times(days: Floats) -> Floats:
    """The distinct times, or if they are too many to list, enough to show that and their span."""
    distinct = np.unique(days)
    return np.append(distinct[:_MOST_SLICES], distinct[-1:])
