"""From stored numbers to values: fill values, valid ranges, signedness, scale and offset."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kriging.errors import InputError
from pipeline.inputs.data_model import Floats, Selection, Variable

RANGE = ("valid_min", "valid_max", "valid_range")

# Producers fill with 1e30, 1e35, -1e34 or netCDF's 9.97e36, and often do not declare it.
_ABSURD = 0.99e30
# CF's two names, and those that HDF products and GIS rasters bring with them.
_FILL = re.compile(
    r"_?(fill|missing([ _]?data)?|bad|no_?data)([ _]?val(ues?|s)?)?|bad_value_scaled", re.I
)


def read_values(variable: Variable, selection: Selection, dims: Sequence[str]) -> Floats:
    """As `Variable.take`, but unpacked, with NaN for whatever is missing or invalid."""
    values, invalid = unpack(variable.take(selection, dims), variable.attrs)
    values[invalid] = np.nan
    return values


def unpack(stored: NDArray[Any], attrs: Mapping[str, Any]) -> tuple[Floats, NDArray[np.bool_]]:
    """Values with NaN for fill, and which of the others lie outside the valid range.

    >>> packing = {"scale_factor": 0.5, "_FillValue": -9, "valid_max": 100}
    >>> values, invalid = unpack(np.array([4, -9, 101]), packing)
    >>> values.tolist(), invalid.tolist()
    ([2.0, nan, 50.5], [False, False, True])
    """
    scale, offset = _scale_and_offset(attrs)
    fills = [n for name in attrs if _FILL.fullmatch(str(name)) for n in numbers_in(attrs, name)]
    # Among measurements, a flag stands for land, a coast or a pole hole.
    if scale != 1 or str(attrs.get("units")).lower() in ("%", "percent"):
        fills += numbers_in(attrs, "flag_values")
    bounds = unpacked_range(attrs, stored.dtype)
    with np.errstate(over="ignore", invalid="ignore"):
        fills = [_as_stored(fill, stored.dtype, attrs) for fill in fills]
        if _is_unsigned(stored.dtype, attrs):
            stored = stored.astype(f"u{stored.dtype.itemsize}")
        values = np.array(stored, np.float64)
        absent = np.asarray(~(np.abs(values) < _ABSURD))
        for fill in fills:
            absent |= stored == fill
        if (scale, offset) != (1, 0):
            values *= scale
            values += offset
    values[absent] = np.nan
    if not bounds:
        return values, np.zeros(values.shape, bool)
    return values, np.asarray((values < bounds["valid_min"]) | (values > bounds["valid_max"]))


def unpacked_range(attrs: Mapping[str, Any], dtype: Any) -> dict[str, float]:
    """`valid_min` and `valid_max` in final units, for numbers stored as `dtype`. Empty if none."""
    declared, dtype = valid_range(attrs), np.dtype(dtype)
    # Bit fields declare ranges that their later bits outgrew.
    if declared == (None, None) or "flag_masks" in attrs:
        return {}
    scale, offset = _scale_and_offset(attrs)
    final = _is_unpacked(declared, dtype, scale, offset)
    low, high = (
        unbounded if bound is None else bound if final else _as_stored(bound, dtype, attrs)
        for bound, unbounded in zip(declared, (-np.inf, np.inf), strict=True)
    )
    if not low < high:
        return {}
    if not final:
        low, high = sorted(float(bound) * scale + offset for bound in (low, high))
    # Half a step keeps a value on the bound valid, however it was rounded in unpacking.
    slack = abs(scale) / 2 if dtype.kind in "iu" else 0.0
    return {"valid_min": low - slack, "valid_max": high + slack}


def _is_unsigned(dtype: np.dtype[Any], attrs: Mapping[str, Any]) -> bool:
    return dtype.kind == "i" and str(attrs.get("_Unsigned")).lower() == "true"


def _as_stored(number: Any, dtype: np.dtype[Any], attrs: Mapping[str, Any]) -> Any:
    """An attribute's number as the variable would hold it."""
    if dtype.kind == "f":
        with np.errstate(over="ignore"):
            return dtype.type(number)
    return number % 256**dtype.itemsize if _is_unsigned(dtype, attrs) else number


def _scale_and_offset(attrs: Mapping[str, Any]) -> tuple[float, float]:
    def number(name: str, default: float) -> float:
        found, text = numbers_in(attrs, name), attrs.get(name)
        if isinstance(text, str) and re.search(r"\d", text) and len(set(found)) != 1:
            raise InputError(f"The {name} {text!r:.40} is not one number. Correct it.")
        return float(found[0]) if found else default

    return number("scale_factor", 1.0), number("add_offset", 0.0)


def valid_range(attrs: Mapping[str, Any]) -> tuple[Any, Any]:
    """The least and greatest valid numbers as declared. Each may be None."""
    both = numbers_in(attrs, "valid_range")
    if len(both) == 2:
        return both[0], both[1]
    low, high = (numbers_in(attrs, name) or [None] for name in ("valid_min", "valid_max"))
    return low[0], high[0]


def _is_unpacked(bounds: Sequence[Any], dtype: np.dtype[Any], scale: float, offset: float) -> bool:
    """Whether a range is in final units, against the convention, as NCEP's are.

    Their mark is floating-point bounds on packed integers, within what those can stand for.
    """
    given = [bound for bound in bounds if bound is not None]
    if dtype.kind not in "iu" or (scale, offset) == (1, 0):
        return False
    if not any(isinstance(bound, float) for bound in given):
        return False
    least, most = sorted(end * scale + offset for end in (np.iinfo(dtype).min, np.iinfo(dtype).max))
    slack = 0.01 * (most - least)
    fits = all(least - slack <= bound <= most + slack for bound in given)
    return fits or not all(float(bound).is_integer() for bound in given)


def numbers_in(attrs: Mapping[str, Any], name: str) -> list[Any]:
    """An attribute as Python numbers, even if it was written as text."""
    numbers = []
    for item in np.ravel(attrs.get(name, [])).tolist():
        if isinstance(item, int | float):
            numbers.append(item)
        elif isinstance(item, str):
            with contextlib.suppress(ValueError):
                numbers += [_spelled(word) for word in item.replace(",", " ").split()]
    return numbers


def _spelled(word: str) -> float:
    """A number, perhaps with the letters by which ncdump shows its type."""
    word = re.sub(r"(?<=[\d.])(f|u?[bs]|u?ll?)$", "", word, flags=re.I)
    return int(word) if word.isdigit() else float(word)
