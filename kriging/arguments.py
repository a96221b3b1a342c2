"""Checks of the numbers that carry a method's settings."""

import math
from numbers import Integral, Real

from kriging.errors import InputError


def check_positive(name: str, value: object, *, below: float = math.inf) -> None:
    """Refuse anything but a number above 0 and under `below`."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < below:
        need = "a number above 0" if below == math.inf else f"between 0 and {below:g}"
        raise InputError(f"{name} must be {need}, not {value!r}")


def check_whole(name: str, value: object, *, least: int = 1, most: float = math.inf) -> None:
    """Refuse anything but a whole number from `least` to `most`."""
    if (
        isinstance(value, bool)
        or not isinstance(value, Integral)
        or not least <= int(value) <= most
    ):
        need = f"{least} or more" if most == math.inf else f"from {least} to {most:,}"
        raise InputError(f"{name} must be a whole number, {need}, not {value!r}")
