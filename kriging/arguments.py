"""Checks of settings, for every class and option. A refusal always reads the same way."""

import math
from collections.abc import Callable, Collection
from numbers import Integral, Real
from typing import Any

from kriging.errors import InputError


def require(holds: object, name: str, need: str, value: object) -> None:
    """Refuse a value unless a condition holds of it.

    >>> require(False, "restart", "a whole number", 2.5)
    Traceback (most recent call last):
    kriging.errors.InputError: restart must be a whole number, not 2.5
    """
    if not holds:
        raise refusal(name, need, value)


def refusal(name: str, need: str, value: object) -> InputError:
    return InputError(f"{name} must be {need}, not {value!r:.80}")


def check_number(name: str, value: Any, need: str, test: Callable[[Any], bool]) -> None:
    """Refuse anything but a real number that passes a test. True and False are no numbers."""
    real = isinstance(value, float) or (isinstance(value, Real) and not isinstance(value, bool))
    require(real and test(value), name, need, value)


def check_positive(name: str, value: object, *, below: float = math.inf) -> None:
    """Refuse anything but a number above 0 and under `below`."""
    need = "a number above 0" if below == math.inf else f"between 0 and {below:g}"
    check_number(name, value, need, lambda x: 0 < x < below)


def check_whole(name: str, value: object, *, least: int = 1, most: float = math.inf) -> None:
    """Refuse anything but a whole number from `least` to `most`."""
    need = f"{least} or more" if most == math.inf else f"from {least} to {most:,}"
    check_number(
        name,
        value,
        f"a whole number, {need}",
        lambda x: least <= x <= most and isinstance(x, Integral),
    )


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    """Refuse anything but one of some names."""
    require(
        isinstance(value, str) and value in choices, name, f"one of {', '.join(choices)}", value
    )
