"""The size of a grid's cells, for averages over them."""

from dataclasses import replace

import numpy as np

from kriging.errors import InputError
from pipeline.grids.axis import Axis, Floats, east_of
from pipeline.grids.grid import Block, Grid
from pipeline.grids.locators import shorter_step


def require_sides(grid: Grid) -> None:
    """Refuse a grid whose cells have no size."""
    if grid.kind == "points" or min(grid.shape) < 2:
        raise InputError(
            f"--block averages over cells, but a target of {grid.describe()} does not show how "
            "large a cell is. Give a grid with at least two cells each way, or leave --block out."
        )


def cell_sides(grid: Grid, block: Block) -> Floats:
    """The sides of a block's cells in the axes' units: the block's shape followed by the axes.

    >>> grid = Grid.rectilinear([179.0, -179.0], [10.0, 9.5])
    >>> cell_sides(grid, grid.blocks()[0])[0, 0].tolist()
    [2.0, 0.5]
    """
    side = _along_axis if grid.kind == "rectilinear" else _of_parallelogram
    sides = (side(grid, k, block) for k in range(len(grid.axes)))
    return np.stack(np.broadcast_arrays(*sides), axis=-1)


def _along_axis(grid: Grid, k: int, block: Block) -> Floats:
    axis = grid.axes[k]
    widths = Axis(axis, circular=grid.geographic and k == 0).widths
    return grid.spread(replace(axis, values=widths), block)


def _of_parallelogram(grid: Grid, k: int, block: Block) -> Floats:
    """The side of the upright cell with the same second moment along axis k as a slanted one."""
    spans = [cut.indices(size)[:2] for cut, size in zip(block, grid.shape, strict=True)]
    padded = tuple(slice(max(start - 1, 0), stop + 1) for start, stop in spans)
    inner = tuple(slice(min(start, 1), min(start, 1) + stop - start) for start, stop in spans)
    values = grid.points(padded)[..., k]
    squares = np.zeros(values.shape)
    for dim in range(values.ndim):
        steps = np.diff(values, axis=dim)
        if grid.geographic and k == 0:
            steps = east_of(-180, steps)
        squares += np.nan_to_num(shorter_step(np.abs(steps), dim)) ** 2
    return np.sqrt(squares[inner])
