"""The areas of a grid's cells, by which regional means are weighted."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from kriging.model.geometry import GEOMETRIES
from pipeline.grids.axis import Axis, Floats
from pipeline.grids.grid import Block, Grid
from pipeline.grids.ocean import longitudes_and_latitudes


def cell_areas(grid: Grid, block: Block) -> Floats:
    """Those of a block, in any one unit: on the Earth, if the grid says where it is.

    The points of a list count equally.

    >>> grid = Grid.rectilinear([0.0, 1.0], [0.0, 60.0])
    >>> areas = cell_areas(grid, grid.blocks()[0])
    >>> (areas / areas.max()).round(3).tolist()
    [[1.0, 1.0], [0.5, 0.5]]
    """
    shape, thin = tuple(cut.stop - cut.start for cut in block), min(grid.shape[-2:]) < 2
    projected = grid.system.on_earth and not grid.geographic and len(grid.axes) == 2
    if grid.kind == "rectilinear" and (thin or not projected):
        sides = (_widths(grid, k, block) for k in range(len(grid.axes)))
        return np.broadcast_to(math.prod(sides), shape)
    return np.ones(shape) if grid.kind == "points" or thin else _of_parallelograms(grid, block)


def _widths(grid: Grid, k: int, block: Block) -> Floats:
    axis = Axis(grid.axes[k], circular=grid.geographic and k == 0, lone_width=1e-3)
    edges = axis.edges
    if grid.geographic and k == 1:
        edges = np.sin(np.radians(edges.clip(-90, 90)))
    # A longitude that comes again after a full turn shares its cell.
    widths = np.diff(edges) / np.bincount(axis.rank)
    return grid.spread(replace(grid.axes[k], values=widths[axis.rank]), block)


def _of_parallelograms(grid: Grid, block: Block) -> Floats:
    padded = tuple(slice(max(cut.start - 1, 0), cut.stop + 1) for cut in block)
    inner = tuple(
        slice(c.start - p.start, c.stop - p.start) for c, p in zip(block, padded, strict=True)
    )
    if grid.system.on_earth or grid.in_degrees():
        degrees = np.stack(
            np.broadcast_arrays(*longitudes_and_latitudes(grid)(padded)[:2]), axis=-1
        )
        places = GEOMETRIES["sphere"].embed(degrees.reshape(-1, 2)).reshape(*degrees.shape[:-1], 3)
    else:
        places = grid.points(padded)
    one, other = (_steps(places, dim) for dim in range(len(grid.dims))[-2:])
    squares = np.vecdot(one, one) * np.vecdot(other, other) - np.vecdot(one, other) ** 2
    return np.sqrt(np.fmax(squares, 0.0))[inner]


def _steps(places: Floats, dim: int) -> Floats:
    """The mean of the steps before and after each cell, or where one is a jump, the other."""
    before, after = np.diff(places, 1, dim, prepend=np.nan), np.diff(places, 1, dim, append=np.nan)
    back, on = (
        np.nan_to_num(np.vecdot(each, each), nan=np.inf)[..., None] for each in (before, after)
    )
    return np.where(back > 9 * on, after, np.where(on > 9 * back, before, (before + after) / 2))
