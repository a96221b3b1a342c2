"""The box around a grid, or around observations that arrive a slice at a time."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from kriging.errors import InputError
from kriging.geometry import GEOMETRIES
from pipeline.targets.axis import Floats, axes_of, east_of, western_end
from pipeline.targets.box import Box
from pipeline.targets.grid import Grid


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
