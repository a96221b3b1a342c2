"""Array types, and the one conversion that users' arrays pass through."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from kriging.errors import InputError

Floats = NDArray[np.float64]
Indices = NDArray[np.int64]


def as_floats(array: ArrayLike, name: str) -> Floats:
    """A fresh, writable, C-ordered float64 copy, with masked entries as NaN."""
    try:
        if np.iscomplexobj(array) or np.asarray(array).dtype.kind in "mM":
            raise TypeError(f"got {np.asarray(array).dtype}")
        if np.ma.isMaskedArray(array):
            array = np.ma.filled(np.ma.asarray(array).astype(np.float64), np.nan)
        return np.array(array, dtype=np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of real numbers: {error}") from None


def in_order(table: Any, columns: list[Any]) -> Any:
    """A data frame that has just these columns, with them in this order. Anything else as it is."""
    own = list(getattr(table, "columns", ()))
    return table[columns] if own != columns and set(own) == set(columns) else table


def concatenated_ranges(starts: Indices, sizes: Indices) -> Indices:
    """The indices of several ranges, one after another."""
    ends = np.cumsum(sizes)
    return np.repeat(starts - (ends - sizes), sizes) + np.arange(sizes.sum())
