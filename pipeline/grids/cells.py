"""A grid's cells: sets of them, and their sizes, for averages over them."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pipeline.grids.axis import Axis, Floats, east_of
from pipeline.grids.grid import Block, Grid
from pipeline.grids.reference_systems import Transform


class CellSet:
    """Cells of an array of the given shape, none to begin with. A global 4 km grid takes 4.6 MB.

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

    def sparse(self) -> tuple[NDArray[np.intp], NDArray[np.uint8]]:
        """The set in a form that is small if it is, for `of_sparse`."""
        return (places := np.flatnonzero(self._bits)), self._bits.ravel()[places]

    @classmethod
    def of_sparse(cls, shape: tuple[int, ...], parts: Iterable[Any]) -> CellSet:
        """The union of some sets, from their `sparse` forms."""
        cells = cls(shape)
        for places, bits in parts:
            cells._bits.ravel()[places] |= bits
        return cells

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


def cell_sides(grid: Grid, block: Block, transform: Transform | None = None) -> Floats:
    """The sides of a block's cells, after any transform: the block's shape followed by the axes.

    >>> grid = Grid.rectilinear([179.0, -179.0], [10.0, 9.5])
    >>> cell_sides(grid, grid.blocks()[0])[0, 0].tolist()
    [2.0, 0.5]
    """
    if grid.kind != "rectilinear" or transform:
        return _of_parallelograms(grid, block, transform or Transform())
    sides = (_along_axis(grid, k, block) for k in range(len(grid.axes)))
    return np.stack(np.broadcast_arrays(*sides), axis=-1)


def _along_axis(grid: Grid, k: int, block: Block) -> Floats:
    axis = grid.axes[k]
    widths = Axis(axis, circular=grid.geographic and k == 0).widths
    return grid.spread(replace(axis, values=widths), block)


def _of_parallelograms(grid: Grid, block: Block, transform: Transform) -> Floats:
    """Those of the upright cells with the same second moment along each axis as slanted ones."""
    spans = [cut.indices(size)[:2] for cut, size in zip(block, grid.shape, strict=True)]
    padded = tuple(slice(max(start - 1, 0), stop + 1) for start, stop in spans)
    inner = tuple(slice(min(start, 1), min(start, 1) + stop - start) for start, stop in spans)
    points = transform.points(grid.points(padded))
    circular = transform.route[1].circular if transform.route else grid.geographic
    squares = np.zeros(points.shape)
    for dim in grid.surface:
        steps = np.diff(points, axis=dim)
        if circular:
            steps[..., 0] = east_of(-180, steps[..., 0])
        squares += np.nan_to_num(shorter_step(np.abs(steps), dim)) ** 2
    return np.sqrt(squares[inner])


def shorter_step(steps: Floats, axis: int) -> Floats:
    """For each cell, the shorter of the steps before and after it, so a jump widens no cell."""
    before, after = (
        np.pad(
            steps,
            [ends if k == axis else (0, 0) for k in range(steps.ndim)],
            constant_values=np.nan,
        )
        for ends in ((1, 0), (0, 1))
    )
    return np.fmin(before, after)
