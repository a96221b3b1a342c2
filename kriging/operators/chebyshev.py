"""Interpolation on a box's tensor grid of Chebyshev points, and its transpose."""

import numpy as np

from kriging.arrays import Floats, Indices
from kriging.loops.compiled import jit
from kriging.loops.lanes import load, repeat, spread, store, summed


def chebyshev_points(order: int) -> Floats:
    """The roots of the Chebyshev polynomial of that order, on [-1, 1]."""
    return np.cos(np.pi * (np.arange(order) + 0.5) / order)


def box_grids(low: Floats, high: Floats, ticks: Floats, last: Floats | None = None) -> Floats:
    """Each box's tensor grid of ticks in [-1, 1], (d, boxes × points).

    The last axis is the fastest, and may have ticks of its own.
    """
    d = low.shape[1]
    axes = [ticks] * (d - 1) + [ticks if last is None else last]
    unit = np.array(np.meshgrid(*axes, indexing="ij")).reshape(d, 1, -1)
    middle, half = (low + high).T[:, :, None] / 2, (high - low).T[:, :, None] / 2
    return (middle + half * unit).reshape(d, -1)


@jit
def _lagrange(t: Floats, size: int, ticks: Floats, scales: Floats, basis: Floats) -> None:
    """basis[k, j] = scales[k] Π_{m≠k} (t[j] − ticks[m]), by products from either side."""
    order, width = ticks.size, t.size
    for j in range(0, size, 8):
        here, running = load(t, j), repeat(1.0)
        for k in range(order):
            store(basis, k * width + j, spread(scales, k) * running)
            running *= here - spread(ticks, k)
        running = repeat(1.0)
        for k in range(order - 1, -1, -1):
            store(basis, k * width + j, load(basis, k * width + j) * running)
            running *= here - spread(ticks, k)


@jit
def _transfer(
    coordinates: Floats,
    values: Floats,
    links: Indices,
    low: Floats,
    high: Floats,
    ticks: Floats,
    scales: Floats,
    upward: bool,
    basis: Floats,
    work: Floats,
) -> None:
    """Scratch space is `basis`, (d, order, width), and `work`, (3, width), for any link's points.

    Lanes past a link's last point hold finite numbers, which are zeroed or ignored.
    """
    d, order, width = len(coordinates), ticks.shape[1], work.shape[1]
    t, head, line, last = work[0], work[1], work[2], basis[d - 1]
    for step in range(len(links)):
        link = len(links) - 1 - step if upward else step
        parent, start, size = links[link, 0], links[link, 1], links[link, 2] - links[link, 1]
        layers = links[link, 3]
        for k in range(d):
            x, side = coordinates[k][start:], high[link, k] - low[link, k]
            middle, stretch = 0.5 * (low[link, k] + high[link, k]), 2 / side if side > 0 else 0.0
            for j in range(size):
                # In a box as thin as rounding, a point can seem to lie far outside.
                t[j] = min(max((x[j] - middle) * stretch, -1.0), 1.0)
            count = layers if k == d - 1 else order
            _lagrange(t, size, ticks[count][:count], scales[count], basis[k])
        for c in range(len(values)):
            below = values[c][start:]
            for j in range(0, size, 8):
                store(line, j, repeat(0.0))
            if upward:
                for j in range(size):
                    line[j] = below[j]
            # The grid's lines along the last axis, each with the other axes' factor in `head`.
            for a in range(order ** (d - 1)):
                above, digits = values[c][parent + a * layers :], np.uint32(a)
                for j in range(0, size, 8):
                    store(head, j, load(line, j) if upward else repeat(1.0))
                for k in range(d - 2, -1, -1):
                    row, digits = basis[k, digits % np.uint32(order)], digits // np.uint32(order)
                    for j in range(0, size, 8):
                        store(head, j, load(head, j) * load(row, j))
                if upward:
                    for b in range(layers):
                        total = repeat(0.0)
                        for j in range(0, size, 8):
                            total += load(head, j) * load(last, b * width + j)
                        above[np.uint32(b)] += summed(total)
                else:
                    for j in range(0, size, 8):
                        total = repeat(0.0)
                        for b in range(layers):
                            total += spread(above, b) * load(last, b * width + j)
                        store(line, j, load(line, j) + total * load(head, j))
            if not upward:
                for j in range(size):
                    below[j] += line[j]


class Transfers:
    """Moves values between boxes' Chebyshev points and the points inside those boxes.

    A link is (where a box's grid starts, start and stop of some points in it), all indices into
    `coordinates`, and then the grid's order along its last axis. Links of parents come before those
    of their children.
    """

    def __init__(
        self, coordinates: Floats, links: Indices, low: Floats, high: Floats, order: int
    ) -> None:
        ticks, scales = np.zeros((2, order + 1, order))
        for count in {order, *np.unique(links[:, 3])}:
            own = ticks[count, :count] = chebyshev_points(count)
            scales[count, :count] = 1 / np.prod(own[:, None] - own + np.eye(count), axis=1)
        self._coordinates, self._arguments = coordinates, (links, low, high, ticks, scales)
        self._width = (int(np.diff(links[:, 1:3]).max(initial=0)) + 7) // 8 * 8
        self.nbytes = coordinates.nbytes + links.nbytes + 2 * low.nbytes

    def gather(self, weights: Floats) -> None:
        """Add to each grid the weights that stand in for the points below it."""
        self._move(weights, upward=True)

    def spread(self, sums: Floats) -> None:
        """Add to the points the sums interpolated from the grids above them."""
        self._move(sums, upward=False)

    def _move(self, values: Floats, upward: bool) -> None:
        d, order = len(self._coordinates), self._arguments[-1].shape[1]
        scratch = np.zeros((d, order, self._width)), np.zeros((3, self._width))
        _transfer(self._coordinates, values, *self._arguments, upward, *scratch)
