"""Rows of length n in pieces, which a solver can treat as it does a (rows, n) array."""

from collections.abc import Callable, Mapping
from operator import getitem
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from kriging.arrays import Floats, Indices
from kriging.chunks.pieces import Pieces, fetch, hold


class Vectors(Pieces, NDArrayOperatorsMixin):
    """Each chunk holds its own (rows, m) array.

    They take arithmetic with each other, with numbers and with (rows, 1) arrays, a small matrix on
    their left, and `np.vecdot`. Only the last costs a round trip.
    """

    def __init__(self, pieces: Pieces, rows: int) -> None:
        super().__init__(pieces.team, pieces.key, pieces.count)
        self._pieces, self._rows = pieces, rows

    def __del__(self) -> None:
        """`_pieces` sees to it."""

    def __len__(self) -> int:
        return self._rows

    def __getitem__(self, rows: slice) -> "Vectors":
        return Vectors(hold(getitem, self, rows), len(range(self._rows)[rows]))

    def copy(self) -> "Vectors":
        return rows_of(np.copy, self)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, out: Any = None) -> Any:
        if method != "__call__":
            return NotImplemented
        if ufunc is np.vecdot:
            return sum(fetch(np.vecdot, *inputs))
        # The work is only queued, and the caller may go on to change its own arrays.
        inputs = tuple(each.copy() if isinstance(each, np.ndarray) else each for each in inputs)
        if out is not None:
            hold(ufunc, *inputs, *out)
            return out[0]
        sized = [each for each in inputs if isinstance(each, Vectors) or np.ndim(each) == 2]
        rows = len(inputs[0]) if ufunc is np.matmul else max(map(len, sized))
        return Vectors(hold(ufunc, *inputs), rows)

    def __array_function__(self, function: Any, _: Any, arguments: tuple, keywords: dict) -> Any:
        if function is np.zeros_like and not keywords:
            return rows_of(np.zeros_like, *arguments)
        if function is np.vstack and not keywords:
            return Vectors(hold(_stacked, *arguments[0]), sum(map(len, arguments[0])))
        return NotImplemented


Rows = Any
"""`Vectors`, or a whole (rows, n) array."""


def rows_of(function: Callable[..., Floats], *arguments: Any, count: int | None = None) -> Rows:
    """`hold`, for a function that gives `count` rows, or as many as its first `Vectors`."""
    held = hold(function, *arguments)
    if not isinstance(held, Pieces):
        return held
    if count is None:
        count = next(len(each) for each in arguments if isinstance(each, Vectors))
    return Vectors(held, count)


def requested(rows: Floats, wanted: Mapping[int, Indices]) -> dict[int, Floats]:
    """Letters of the entries that other chunks want."""
    return {chunk: rows.take(places, axis=1) for chunk, places in wanted.items()}


def row_norms(rows: Rows) -> Floats:
    return np.sqrt(np.vecdot(rows, rows))


def gram(rows: Rows, others: Rows) -> Floats:
    """The inner product of each of the rows with each of the others."""
    return np.sum(fetch(np.inner, rows, others), axis=0)


def extremes(rows: Rows) -> tuple[Floats, Floats]:
    """Each row's least and greatest entry."""
    low, high = zip(*fetch(_extremes, rows), strict=True)
    return np.min(low, axis=0), np.max(high, axis=0)


def _extremes(rows: Floats) -> tuple[Floats, Floats]:
    return rows.min(axis=1, initial=np.inf), rows.max(axis=1, initial=-np.inf)


def _stacked(*parts: Floats) -> Floats:
    return np.vstack(parts)
