"""Finding the cells of a grid that lie at given positions."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
import scipy  # Its parts are slow to import, and load on first use.
from numpy.typing import NDArray

from kriging.model.geometry import GEOMETRIES
from pipeline.grids.axis import Floats, Indices, axes_of
from pipeline.grids.cells import CellSet, shorter_step
from pipeline.grids.grid import Grid

Positions = Sequence[Floats]
"""An array for each axis, x first. They broadcast, so a block costs only its rows and columns."""
Index = tuple[Indices, ...]
Stencil = list[tuple[Index, Floats]]
"""Cells and their weights in a value at each position. The weights are all 0 off the grid."""

_POINTS_AT_ONCE = 1 << 20


class AlongAxes:
    """Looks positions up on a rectilinear grid, one axis at a time."""

    def __init__(self, grid: Grid) -> None:
        self.shape, axes = grid.shape, axes_of(grid)
        # The axes are kept in the order of the grid's dimensions, as its indices are.
        self._order = [[axis.dims[0] for axis in grid.axes].index(dim) for dim in grid.dims]
        self._axes = [axes[k] for k in self._order]

    def nearest(self, positions: Positions) -> Stencil:
        found = [a.nearest(positions[k]) for a, k in zip(self._axes, self._order, strict=True)]
        return [_product([(index, inside.astype(float)) for index, inside in found])]

    def linear(self, positions: Positions) -> Stencil:
        sides = [a.between(positions[k]) for a, k in zip(self._axes, self._order, strict=True)]
        return [_product(corner) for corner in itertools.product(*sides)]

    def holding(self, points: Floats) -> CellSet:
        """The cells in which any of the (n, d) points lies."""
        cells = CellSet(self.shape)
        for piece in _pieces(points):
            [(index, inside)] = self.nearest(list(piece.T))
            index = tuple(along[inside > 0] for along in index)
            cells.add(index)
            for k, axis in enumerate(self._axes):  # A grid may repeat 0° as 360°.
                firsts = axis.index[axis.rank]
                for repeat in np.flatnonzero(firsts != np.arange(len(firsts))):
                    twins = [along[index[k] == firsts[repeat]] for along in index]
                    twins[k][:] = repeat
                    cells.add(tuple(twins))
        return cells


class ByDistance:
    """Looks positions up on a curvilinear grid or in a list of points, by the nearest of them."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._geometry = GEOMETRIES["sphere" if grid.geographic else "plane"]
        self._space = self._embed(grid.points())
        flat = self._space.reshape(grid.size, -1)
        self._cells = np.flatnonzero(np.isfinite(flat).all(axis=1))
        self._tree = scipy.spatial.KDTree(flat[self._cells], balanced_tree=False)
        # A position that has been through single precision: 4 m on the sphere.
        self._slack = (6e-7 if grid.geographic else 1e-7) * np.abs(self._tree.data).max(initial=0)

    def nearest(self, positions: Positions) -> Stencil:
        points = np.stack(np.broadcast_arrays(*positions), axis=-1)
        cell, distance = self._closest(self._embed(points))
        inside = distance <= self._reach[cell] + self._slack
        return [(np.unravel_index(cell, self._grid.shape), inside.astype(float))]

    linear = nearest

    def holding(self, points: Floats) -> CellSet:
        """The cells in which any of the (n, d) points lies. A listed point has no extent."""
        cells = CellSet(self._grid.shape)
        if len(points):
            # Asked this way round, cells that share a position are all found.
            distance, _ = scipy.spatial.KDTree(self._embed(points), balanced_tree=False).query(
                self._tree.data, distance_upper_bound=self._slack + 1e-12
            )
            cells.add(np.unravel_index(self._cells[np.isfinite(distance)], self._grid.shape))
        if self._grid.kind == "curvilinear":
            for piece in _pieces(points):
                [(index, inside)] = self.nearest(list(piece.T))
                cells.add(tuple(along[inside > 0] for along in index))
        return cells

    @cached_property
    def _reach(self) -> Floats:
        """How far each cell extends: to its corner, or in a list to the next point."""
        if self._grid.kind == "points":
            reach = np.zeros(self._grid.size)
            distinct = scipy.spatial.KDTree(np.unique(self._tree.data, axis=0))
            reach[self._cells] = distinct.query(self._tree.data, k=2)[0][:, 1]
            return np.nan_to_num(reach, posinf=0.0)
        squares = np.zeros(self._grid.shape)
        for k in self._grid.surface:
            steps = np.linalg.norm(np.diff(self._space, axis=k), axis=-1)
            squares += np.nan_to_num(shorter_step(steps, k)) ** 2
        # A little over half the diagonal, as neighbouring cells differ in size.
        return 0.6 * np.sqrt(squares).ravel()

    def _closest(self, space: Floats) -> tuple[Indices, Floats]:
        cell, distance = np.zeros(space.shape[:-1], np.intp), np.full(space.shape[:-1], np.inf)
        known = np.isfinite(space).all(axis=-1)
        if self._cells.size:
            # Without a bound, a query far from a surface visits most of the tree.
            bound = self._reach.max() + 2 * self._slack + 1e-12
            distance[known], found = self._tree.query(space[known], distance_upper_bound=bound)
            cell[known] = self._cells[np.minimum(found, self._cells.size - 1)]
        return cell, distance

    def _embed(self, points: Floats) -> Floats:
        flat = np.ascontiguousarray(points, float).reshape(-1, points.shape[-1])
        space = self._geometry.embed(flat)
        return space.reshape(*points.shape[:-1], space.shape[-1])


Locator = AlongAxes | ByDistance


def locator(grid: Grid) -> Locator:
    return AlongAxes(grid) if grid.kind == "rectilinear" else ByDistance(grid)


def _product(factors: Sequence[tuple[Indices, NDArray]]) -> tuple[Index, Floats]:
    index, weights = zip(*factors, strict=True)
    return index, np.asarray(math.prod(weights))


def _pieces(points: Floats) -> Iterator[Floats]:
    for start in range(0, len(points), _POINTS_AT_ONCE):
        yield points[start : start + _POINTS_AT_ONCE]
