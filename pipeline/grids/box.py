"""Boxes: around grids and observations, and the grids that are made from one or cut to one."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from kriging.errors import InputError
from kriging.model.geometry import GEOMETRIES
from pipeline.grids.axis import Floats, axes_of, east_of, western_end
from pipeline.grids.grid import Block, Coordinate, Grid, rounding

MAX_CELLS = 1_000_000_000
"""A global grid at 1 km has 933 million."""
MAX_SIDE = 1_000_000


@dataclass(frozen=True)
class Box:
    """A rectangle. In degrees, `east` exceeds 180 where the box crosses the date line."""

    west: float
    south: float
    east: float
    north: float
    geographic: bool

    @classmethod
    def checked(cls, bounds: tuple[float, float, float, float], *, geographic: bool) -> Box:
        """The box that a user means by W S E N.

        >>> Box.checked((170, -5, -170, 5), geographic=True).east
        190.0
        """
        west, south, east, north = map(float, bounds)
        problem = None
        if geographic and east < west:
            east = float(east_of(west, np.array(east))) if (west - east) % 360 else west + 360
        if geographic and max(abs(south), abs(north)) > 90:
            problem = "its latitudes must lie between -90 and 90"
        elif geographic and east - west > 360:
            problem = "it is more than 360° wide"
        elif east <= west or north <= south:
            problem = "west must be less than east, and south less than north"
        if problem:
            given = " ".join(f"{bound:.10g}" for bound in bounds)
            raise InputError(f"--bbox {given} is no box: {problem}. The order is W S E N.")
        return cls(west, south, east, north, geographic)

    def widened(self, step: float) -> Box:
        """The box moved out to whole multiples of `step`, and no further than the globe goes."""
        check_size((self.north - self.south) / step, (self.east - self.west) / step)
        west, south = (math.floor(edge / step + 1e-9) * step for edge in (self.west, self.south))
        east = max(math.ceil(self.east / step - 1e-9) * step, west + step)
        north = max(math.ceil(self.north / step - 1e-9) * step, south + step)
        if self.geographic:
            east, north = min(east, west + 360), min(north, 90)
            south = max(min(south, north - step), -90)
        return Box(west, south, east, north, self.geographic)

    def divided(self, step: float) -> Grid:
        """Square cells that cover the box from its south-west corner, given by their centres.

        >>> Box(170, 0, 190, 10, True).divided(10).points().tolist()
        [[[175.0, 5.0], [185.0, 5.0]]]
        """
        spans = (self.east - self.west) / step, (self.north - self.south) / step
        check_size(*spans[::-1])
        # The allowance keeps 0.1 / 0.01, or a step typed as 0.041666, from adding a cell.
        x, y = (
            np.round(
                start + step * (np.arange(max(1, math.ceil(span - 0.02))) + 0.5), _digits(step)
            )
            for start, span in zip((self.west, self.south), spans, strict=True)
        )
        if self.geographic:
            x, y = x[x < self.west + 360], y[y <= 90]
        if not (x.size and y.size):
            raise InputError(f"--resolution {step:g} is too coarse: it is in degrees.")
        return Grid.rectilinear(x, y, geographic=self.geographic)

    def holds(self, grid: Grid, block: Block | None = None) -> NDArray[np.bool_]:
        """Whether the centre of each cell is in the box."""
        x, y = grid.positions(block)[:2]
        return self._spans(0, x, self._slack) & self._spans(1, y, self._slack)

    def cut(self, grid: Grid) -> Grid:
        """The least part of a grid that has all of its cells in the box."""
        if grid.kind == "rectilinear":
            keep = {axis.dims[0]: self._along(k, axis) for k, axis in enumerate(grid.axes[:2])}
        else:
            found = np.nonzero(self.holds(grid))
            keep = dict(zip(grid.dims, map(np.unique, found), strict=True))
        if not all(index.size for index in keep.values()):
            raise InputError(
                f"No cell of the grid ({grid.ranges()}) lies inside --bbox, whose order is "
                "W S E N. To make a new grid there, add --resolution."
            )
        axes = [_taken(axis, keep) for axis in grid.axes]
        if self.geographic and grid.kind == "rectilinear":
            axes[0] = self._without_jump(axes[0])
        labels = tuple(_taken(label, keep) for label in grid.labels)
        return replace(grid, axes=tuple(axes), labels=labels)

    @property
    def _slack(self) -> float:
        """A centre on the edge is inside, even after rounding to single precision."""
        return 1e-7 * max(map(abs, (self.west, self.south, self.east, self.north)))

    def _spans(self, k: int, values: Floats, slack: float) -> NDArray[np.bool_]:
        low, high = (self.south, self.north) if k else (self.west, self.east)
        if self.geographic and k == 0:
            values = east_of(low - slack, values)
        return (values >= low - slack) & (values <= high + slack)

    def _along(self, k: int, axis: Coordinate) -> NDArray[np.intp]:
        values, slack = axis.values.astype(float), rounding(axis)
        index = np.flatnonzero(self._spans(k, values, slack))
        if self.geographic and k == 0 and (np.diff(index) > 1).any():  # Across the grid's seam.
            index = index[
                np.unique(east_of(self.west - slack, values[index]), return_index=True)[1]
            ]
        return index

    def _without_jump(self, axis: Coordinate) -> Coordinate:
        """CF wants a monotonic axis, so one that was cut across its seam runs on past it."""
        values = axis.values.astype(float)
        if np.abs(np.diff(values)).max(initial=0) <= 180:
            return axis
        return replace(axis, values=east_of(self.west - rounding(axis), values))


def check_size(*shape: float) -> None:
    """Refuse a grid beyond the limits, before anything is made for it."""
    side = max(shape) if len(shape) > 1 else 0
    if math.prod(shape) > MAX_CELLS or side > MAX_SIDE:
        sizes = " x ".join(f"{size:,.0f}" if size < 1e15 else f"{size:.0e}" for size in shape)
        raise InputError(
            f"The target grid would have {sizes} cells. The limit is {MAX_CELLS:,} in all and "
            f"{MAX_SIDE:,} a side. Give a coarser --resolution (in the units of the coordinates) "
            "or a smaller --bbox."
        )


def step_for(box: Box, observations: int) -> float:
    """A round step that gives about four cells an observation: 40,000 to 4 million in all.

    >>> step_for(Box(0, 0, 2785, 3897, False), 155)
    20.0
    """
    cells = min(max(4 * observations, 40_000), 4_000_000)
    short, long = sorted((box.east - box.west, box.north - box.south))
    ideal = math.sqrt(long * max(short, long / 10) / cells)
    power = math.floor(math.log10(ideal))
    steps = (float(f"{digit}e{power}") for digit in (1, 2, 2.5, 5, 10))
    return min(steps, key=lambda step: abs(math.log(step / ideal)))


def _digits(step: float) -> int:
    """Decimals to keep, so that a centre reads 0.15 rather than 0.15000000000000002."""
    return 10 - math.floor(math.log10(step))


def _taken(coordinate: Coordinate, keep: dict[str, NDArray[np.intp]]) -> Coordinate:
    values = coordinate.values
    for k, dim in enumerate(coordinate.dims):
        if dim in keep:
            values = values.take(keep[dim], axis=k)
    return replace(coordinate, values=values)


def around_grid(grid: Grid) -> Box:
    """The box to the outer edges of a rectilinear grid's cells, or around another's centres."""
    if grid.kind != "rectilinear":
        blocks = (grid.points(block).reshape(-1, len(grid.axes)) for block in grid.blocks())
        return around_points(blocks, geographic=grid.geographic)[0]
    x, y = axes_of(grid)[:2]
    # Drawn in a little, so that the rounding of the axes adds no row of cells.
    inset = [max(axis.slack, 0.01 * np.diff(axis.edges).min()) for axis in (x, y)]
    west, south = x.edges[0] + inset[0], y.edges[0] + inset[1]
    east, north = max(x.edges[-1] - inset[0], west), max(y.edges[-1] - inset[1], south)
    return Box(float(west), float(south), float(east), float(north), grid.geographic)


def around_points(batches: Iterable[Floats], *, geographic: bool) -> tuple[Box, int]:
    """The least box around batches of (n, 2) points, and the size of the largest batch.

    >>> around_points([np.array([[179.0, 0]]), np.array([[-178.0, 2]])], geographic=True)
    (Box(west=179.0, south=0.0, east=182.0, north=2.0, geographic=True), 1)
    """
    xs, ys, most = [], [], 0
    for points in batches:
        x, y = points[np.isfinite(points).all(axis=1)].T[:2]
        if x.size:
            if geographic:
                GEOMETRIES["sphere"].check(points)
            xs.append(_ends_of_each_degree(x) if geographic else [x.min(), x.max()])
            ys.append([y.min(), y.max()])
            most = max(most, x.size)
    if not most:
        raise InputError(
            "The input holds no observations to lay a grid around. Check --var and --where, or "
            "give --bbox and --resolution."
        )
    x, y = np.concatenate(xs), np.concatenate(ys)
    if geographic:
        x = _eastwards(x)
    return Box(float(x.min()), float(y.min()), float(x.max()), float(y.max()), geographic), most


def _ends_of_each_degree(longitudes: Floats) -> Floats:
    """A few longitudes with the same gaps between them, as far as those exceed a degree."""
    ordered = np.sort(longitudes)
    steps = np.diff(np.floor(ordered)) > 0
    return ordered[np.r_[True, steps] | np.r_[steps, True]]


def _eastwards(longitudes: Floats) -> Floats:
    """The longitudes without a jump, in the input's own convention where it has one."""
    west = western_end(longitudes)
    turned = east_of(west, longitudes)
    if np.ptp(turned) > 355:  # The whole globe.
        west = -180.0 if longitudes.min() < 0 else 0.0
        return np.array([west, west + 360])
    # A box that would run past 360° reads better from a negative longitude.
    return turned - 360 if turned.max() > 360 and west > 180 else turned
