"""Which times and which level of a mask or a covariate belong to a slice."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from kriging.errors import InputError
from pipeline.grids.axis import Floats

if TYPE_CHECKING:
    from pipeline.inputs import Field, Slice

_DAY = np.timedelta64(1, "D")


def times_for(field: Field, piece: Slice, what: str) -> list[int]:
    """Those inside the slice's period, or else the one whose own period holds the slice's time.

    A field with a single time serves every slice: masks and bathymetry are often saved so.
    """
    if field.times is None or len(field.times) == 1:
        return [0]
    if piece.time is None:
        raise InputError(f"{what} has {len(field.times)} times, but the input has none to match.")
    times, [now] = _days(field.times), _days([piece.time])
    if piece.bounds is not None:
        start, end = _days(piece.bounds)
        if (within := np.flatnonzero((times >= start) & (times < end))).size:
            return within.tolist()
    if field.bounds is not None:
        starts, ends = _days(np.ravel(field.bounds)).reshape(-1, 2).T
        candidates = np.flatnonzero((starts <= now) & (now < ends) | (times == now))
    else:
        # Half a step either way, and a little for months, whose steps differ.
        steps = np.diff(np.unique(times))
        reach = 0.55 * np.median(steps) if steps.size else 0
        candidates = np.flatnonzero(np.abs(times - now) <= reach)
    if not candidates.size:
        first, last = (str(field.times[k])[:10] for k in (times.argmin(), times.argmax()))
        raise InputError(
            f"{what} has no time near {piece.label}: its {len(times)} times run from {first} "
            f"to {last}."
        )
    return [int(candidates[np.abs(times[candidates] - now).argmin()])]


def level_for(field: Field, piece: Slice, what: str) -> int:
    """The level with the slice's own value. A field with a single level serves every slice."""
    if field.levels is None or len(field.levels) == 1:
        return 0
    levels = np.asarray(field.levels)
    if piece.level is None:
        raise InputError(f"{what} has {len(levels)} levels, but the input has none to match.")
    numeric = levels.dtype.kind in "fiu" and not isinstance(piece.level, str)
    same = np.isclose(levels, piece.level, rtol=1e-6) if numeric else levels == piece.level
    if not same.any():
        listed = ", ".join(map(str, levels[:12])) + (", ..." if len(levels) > 12 else "")
        raise InputError(f"{what} has no level {piece.level}. It has {listed}.")
    return int(same.argmax())


def _days(times: Iterable[Any]) -> Floats:
    """Days since 1970. Other calendars go by their dates, so 1 March is 1 March in them all."""
    return np.array([(_ordinary(time) - np.datetime64(0, "us")) / _DAY for time in times])


def _ordinary(time: Any) -> np.datetime64:
    if not hasattr(time, "calendar"):
        return np.datetime64(time, "us")
    month = np.datetime64(12 * (time.year - 1970) + time.month - 1, "M")
    seconds = ((time.day - 1) * 24 + time.hour) * 3600 + time.minute * 60 + time.second
    return month.astype("M8[us]") + np.timedelta64(seconds, "s")
