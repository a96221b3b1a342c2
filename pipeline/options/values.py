"""Checks for the values of options, which come as text from a shell and typed from elsewhere.

Each check returns the value in its one normal form, or raises ValueError with what it wanted.
"""

import datetime
import math
import numbers
import os
import re
from collections.abc import Callable, Iterable
from typing import Any

Check = Callable[[Any], Any]

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", re.I)


def anything(value: Any) -> Any:
    """A path becomes text. Python objects, such as arrays and clients, are their user's concern."""
    if isinstance(value, str | os.PathLike):
        return text(value)
    if isinstance(value, numbers.Number | list | tuple | datetime.date | datetime.time):
        raise ValueError("a name or a path")
    return value


def positions(value: Any) -> Any:
    """As `anything`, but a nested list of coordinates is welcome too."""
    return value if isinstance(value, list | tuple) else anything(value)


def text(value: Any) -> str:
    if isinstance(value, os.PathLike):
        value = os.fspath(value)
    if not isinstance(value, str) or not value:
        raise ValueError("text that is not empty")
    return value


def reference_system(value: Any) -> str:
    """An EPSG number, text for PROJ, or a CRS of pyproj or rasterio. PROJ judges it later."""
    value = value.to_wkt() if hasattr(value, "to_wkt") else value
    if isinstance(value, bool) or not isinstance(value, str | numbers.Integral) or value == "":
        raise ValueError("a code such as EPSG:32632, a PROJ string or WKT")
    code = str(value).strip().upper().removeprefix("EPSG:").strip()
    return f"EPSG:{code}" if code.isdecimal() else str(value).strip()


def switch(value: Any) -> bool:
    if isinstance(value, str) or value not in (True, False):
        raise ValueError("true or false")
    return bool(value)


def finite(value: Any) -> float:
    try:
        number = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number):
        raise ValueError("a number")
    return number


def number_where(holds: Callable[[float], bool], wanted: str) -> Check:
    def check(value: Any) -> float:
        try:
            if holds(number := finite(value)):
                return number
        except ValueError:
            pass
        raise ValueError(wanted)

    return check


positive = number_where(lambda number: number > 0, "a number above 0")


def whole(least: int, most: int) -> Check:
    check = number_where(
        lambda number: number.is_integer() and least <= number <= most,
        f"a whole number from {least} to {most}",
    )
    return lambda value: int(check(value))


def one_of(*choices: str) -> Check:
    def check(value: Any) -> str:
        if isinstance(value, str) and value.strip().lower() in choices:
            return value.strip().lower()
        raise ValueError("one of " + ", ".join(choices))

    return check


def several(check: Check) -> Check:
    """A tuple of values, where one value alone stands for a tuple of one."""
    return lambda value: tuple(map(check, value if isinstance(value, list | tuple) else [value]))


def trend(value: Any) -> str | float:
    for check in (one_of("constant", "linear", "quadratic"), finite):
        try:
            return check(value)
        except ValueError:
            continue
    raise ValueError("constant, linear, quadratic, or a number for a known mean")


def window(value: Any) -> tuple[int, int]:
    """Two counts, as text or as a pair. One count stands for both."""
    try:
        counts = several(whole(0, 50))(value.split(",") if isinstance(value, str) else value)
    except ValueError:
        counts = ()
    if len(counts) not in (1, 2):
        raise ValueError("the slices before and after, each from 0 to 50, as in 1,1 or 2,0")
    return counts[0], counts[-1]


def error(value: Any) -> Any:
    """A number, also as text, or else what names or holds one for each observation."""
    if isinstance(value, numbers.Number) or (isinstance(value, str) and _NUMBER.fullmatch(value)):
        return number_where(lambda number: number >= 0, "a name, or a number of 0 or more")(value)
    return anything(value)


def noise(value: Any) -> str | float:
    if isinstance(value, str) and value.strip().lower() == "fit":
        return "fit"
    return number_where(lambda number: number >= 0, 'a variance of 0 or more, or "fit"')(value)


def box(value: Any) -> tuple[float, ...]:
    wanted = "four numbers: west, south, east, north, with south below north"
    try:
        sides = tuple(map(finite, value)) if isinstance(value, Iterable) else ()
    except ValueError:
        sides = ()
    if isinstance(value, str) or len(sides) != 4 or sides[1] >= sides[3]:
        raise ValueError(wanted)
    return sides


def bounds(value: Any) -> tuple[float, ...]:
    try:
        ends = () if isinstance(value, str) else tuple(map(float, value))
    except (TypeError, ValueError, OverflowError):
        ends = ()
    if len(ends) != 2 or not ends[0] < ends[1]:
        raise ValueError("two numbers, the lower first, of which either may be inf")
    return ends


def screen(value: Any) -> bool | float:
    if isinstance(value, bool):
        return value
    return number_where(lambda k: k >= 1, "given alone, or with a threshold of 1 or more")(value)
