"""Finding positions along one axis of a rectilinear grid, whatever its order and convention."""

import numpy as np
from numpy.typing import NDArray

from pipeline.grids.grid import Coordinate, Grid, rounding
from pipeline.grids.reference_systems import Floats

Indices = NDArray[np.intp]


class Axis:
    """An axis's distinct values in rising order, and the cells around them.

    Longitudes are laid out eastwards from their widest gap, so an axis that crosses 0° or 180°
    has no jump in it, and one that goes round the globe closes on itself.

    Attributes:
        centres: The distinct values, rising.
        edges: One more than `centres`: halfway between them, and as far again at both ends.
        index: Where each centre is in the coordinate as it was given.
        rank: The reverse: the centre of each given value.

    >>> axis = Axis(Coordinate("lon", ("lon",), np.array([-179.0, 179.0])), circular=True)
    >>> axis.edges.tolist(), axis.index.tolist()
    ([178.0, 180.0, 182.0], [1, 0])
    """

    def __init__(self, coordinate: Coordinate, *, circular: bool, lone_width: float = 0) -> None:
        values = coordinate.values.astype(float)
        self.circular = circular
        self.slack = rounding(coordinate)
        if circular:
            values = east_of(western_end(values) - self.slack, values)
        order = np.argsort(values, kind="stable")
        distinct = np.diff(values[order], prepend=-np.inf) > self.slack
        self.index = order[distinct]
        self.centres = values[self.index]
        self.rank = np.empty(len(values), np.intp)
        self.rank[order] = np.cumsum(distinct) - 1

        steps = np.diff(self.centres) if len(self.centres) > 1 else np.array([lone_width])
        seam = self.centres[0] + 360 - self.centres[-1]
        self.closed = bool(circular and seam < 1.5 * steps.max())
        before, after = (seam, seam) if self.closed else (steps[0], steps[-1])
        self._padded = np.r_[self.centres[0] - before, self.centres, self.centres[-1] + after]
        self.edges = (self._padded[1:] + self._padded[:-1]) / 2

    @property
    def widths(self) -> Floats:
        """The width of each given value's cell."""
        return np.diff(self.edges)[self.rank]

    def nearest(self, positions: Floats) -> tuple[Indices, NDArray[np.bool_]]:
        """The index of the cell nearest to each position, and whether the position is in it."""
        positions, inside = self._placed(positions)
        return self.index[np.searchsorted(self.edges[1:-1], positions, side="right")], inside

    def between(self, positions: Floats) -> list[tuple[Indices, Floats]]:
        """The indices on either side of each position, and their weights in linear interpolation.

        Both weights are 0 outside the edges. The outer half of an end cell takes that cell's value.
        """
        positions, inside = self._placed(positions)
        count = len(self.centres)
        below = np.searchsorted(self.centres, positions, side="right") - 1
        left, right = positions - self._padded[below + 1], self._padded[below + 2] - positions
        # A position on a centre must take nothing from the neighbour, even if its own cell is NaN.
        share = np.where(right <= self.slack, 1.0, left / np.maximum(left + right, 1e-300))
        share = np.where(inside & (left > self.slack), share, 0.0)
        lower, upper = (
            self.index[k % count if self.closed else np.clip(k, 0, count - 1)]
            for k in (below, below + 1)
        )
        return [(lower, (1 - share) * inside), (upper, share)]

    def _placed(self, positions: Floats) -> tuple[Floats, NDArray[np.bool_]]:
        first, last = self.edges[0] - self.slack, self.edges[-1] + self.slack
        if self.circular:
            positions = east_of(first, positions)
        inside = (positions >= first) & (positions <= last)
        return np.where(inside, positions, self.centres[0]), inside


def axes_of(grid: Grid) -> list[Axis]:
    """Those of a rectilinear grid, x first. A single row or column has square cells."""

    def made(width: float) -> list[Axis]:
        return [
            Axis(axis, circular=grid.system.circular and k == 0, lone_width=width)
            for k, axis in enumerate(grid.axes)
        ]

    axes = made(0)
    return made(max(np.median(axis.widths) for axis in axes)) if 1 in grid.shape else axes


def east_of(west: float, longitudes: Floats) -> Floats:
    """The same longitudes, moved by whole turns to lie in the 360° that begin at `west`."""
    return longitudes - 360 * np.floor((longitudes - west) / 360)


def western_end(longitudes: Floats) -> float:
    """The longitude after the widest gap. With no clear gap, as on a global grid, the least."""
    longitudes = longitudes[np.isfinite(longitudes)]
    least = float(longitudes.min())
    around = np.unique(east_of(least, longitudes))
    gaps = np.diff(around, prepend=around[-1] - 360)
    return float(around[gaps.argmax()]) if gaps.max() > 1.5 * gaps[0] else least
