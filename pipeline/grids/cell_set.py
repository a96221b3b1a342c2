"""A set of a grid's cells, at one bit a cell: 4.6 MB for a global 4 km grid."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from pipeline.grids.grid import Block, Grid


class CellSet:
    """Cells of an array of the given shape, none to begin with.

    >>> cells = CellSet((2, 3))
    >>> cells.add((np.array([0, 1]), np.array([2, 0])))
    >>> cells.block().astype(int).tolist()
    [[0, 0, 1], [1, 0, 0]]
    """

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.shape = shape
        self._bits = np.zeros((*shape[:-1], (shape[-1] + 7) // 8), np.uint8)

    @classmethod
    def where(cls, grid: Grid, test: Callable[[Block], NDArray[np.bool_]]) -> CellSet:
        """The cells for which `test`, asked about one block at a time, is true."""
        cells = cls(grid.shape)
        for block in grid.blocks():
            chosen, start = test(block), block[-1].start
            padding = [(0, 0)] * (chosen.ndim - 1) + [(start % 8, 0)]
            packed = np.packbits(np.pad(chosen, padding), axis=-1)
            cells._bits[*block[:-1], start // 8 : start // 8 + packed.shape[-1]] |= packed
        return cells

    def add(self, index: tuple[NDArray[np.intp], ...]) -> None:
        """Add cells, given as one array of indices for each dimension."""
        bit = (128 >> (index[-1] & 7)).astype(np.uint8)
        np.bitwise_or.at(self._bits, (*index[:-1], index[-1] >> 3), bit)

    def block(self, block: Block | None = None) -> NDArray[np.bool_]:
        """Whether each cell of a block, or of the whole grid, is in the set."""
        *others, last = block or (slice(None),) * len(self.shape)
        start, stop, _ = last.indices(self.shape[-1])
        bits = np.unpackbits(self._bits[*others, start // 8 : (stop + 7) // 8], axis=-1)
        return bits[..., start % 8 : start % 8 + stop - start].astype(bool)

    def holds(self, index: tuple[NDArray[np.intp], ...]) -> NDArray[np.bool_]:
        """Whether each cell is in the set. Cells are given as for `add`."""
        return self._bits[*index[:-1], index[-1] >> 3] & (128 >> (index[-1] & 7)) > 0

    def count_among(self, others: CellSet) -> int:
        return int(np.bitwise_count(self._bits & others._bits).sum())

    def __len__(self) -> int:
        return int(np.bitwise_count(self._bits).sum())

    @property
    def nbytes(self) -> int:
        return self._bits.nbytes
