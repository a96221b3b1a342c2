"""Interpolation on a box's tensor grid of Chebyshev points, and its transpose."""

import numpy as np

from kriging.arrays import Floats, Indices
from kriging.loops.compiled import jit, jit_private


def chebyshev_points(order: int) -> Floats:
    """The roots of the Chebyshev polynomial of that order, on [-1, 1]."""
    return np.cos(np.pi * (np.arange(order) + 0.5) / order)


def box_grids(low: Floats, high: Floats, ticks: Floats) -> Floats:
    """Each box's tensor grid of ticks in [-1, 1], last axis fastest: (d, boxes × ticks**d)."""
    d = low.shape[1]
    unit = np.array(np.meshgrid(*[ticks] * d, indexing="ij")).reshape(d, 1, -1)
    middle, half = (low + high).T[:, :, None] / 2, (high - low).T[:, :, None] / 2
    return (middle + half * unit).reshape(d, -1)


@jit_private
def _lagrange(
    x: Floats, low: float, high: float, ticks: Floats, scales: Floats, basis: Floats, work: Floats
) -> None:
    """basis[k, j] = scales[k] Π_{m≠k} (t_j − ticks[m]), by products from the left and the right."""
    t, running, order = work[0], work[1], ticks.size
    stretch = 2 / (high - low) if high > low else 0.0
    for j in range(x.size):
        # In a box as thin as rounding, a point can seem to lie far outside.
        t[j] = min(max((x[j] - 0.5 * (low + high)) * stretch, -1.0), 1.0)
        running[j] = 1.0
    for k in range(order):
        row, tick, scale = basis[k], ticks[k], scales[k]
        for j in range(x.size):
            row[j] = scale * running[j]
            running[j] *= t[j] - tick
    for j in range(x.size):
        running[j] = 1.0
    for k in range(order - 1, -1, -1):
        row, tick = basis[k], ticks[k]
        for j in range(x.size):
            row[j] *= running[j]
            running[j] *= t[j] - tick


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
) -> None:
    d, order = len(coordinates), ticks.size
    work = np.empty((2, basis.shape[2]))
    head, line, last = work[0], work[1], basis[d - 1]
    for step in range(len(links)):
        link = len(links) - 1 - step if upward else step
        parent, start, stop = links[link, 0], links[link, 1], links[link, 2]
        size = stop - start
        # A length in whole vectors: what lies past `size` is finite, and is zeroed or ignored.
        padded = (size + 15) // 16 * 16
        for k in range(d):
            x = coordinates[k][start:stop]
            _lagrange(x, low[link, k], high[link, k], ticks, scales, basis[k], work)
        for c in range(len(values)):
            below = values[c][start:stop]
            for a in range(order ** (d - 1)):
                above = values[c][parent + a * order :]
                for j in range(padded):
                    head[j], line[j] = 1.0, 0.0
                digits = a
                for k in range(d - 2, -1, -1):
                    row, digits = basis[k, digits % order], digits // order
                    for j in range(padded):
                        head[j] *= row[j]
                if upward:
                    for j in range(size):
                        line[j] = head[j] * below[j]
                    for b in range(order):
                        row, total = last[b], 0.0
                        for j in range(padded):
                            total += line[j] * row[j]
                        above[b] += total
                else:
                    for b in range(order):
                        row, weight = last[b], above[b]
                        for j in range(padded):
                            line[j] += weight * row[j]
                    for j in range(size):
                        below[j] += line[j] * head[j]


class Transfers:
    """Moves values between boxes' Chebyshev points and the points inside those boxes.

    A link is (where a box's grid starts, start and stop of some points in it), all indices into
    `coordinates`. Links of parents come before those of their children.
    """

    def __init__(
        self, coordinates: Floats, links: Indices, low: Floats, high: Floats, order: int
    ) -> None:
        ticks = chebyshev_points(order)
        scales = 1 / np.prod(ticks[:, None] - ticks + np.eye(order), axis=1)
        self._coordinates, self._arguments = coordinates, (links, low, high, ticks, scales)
        self._scratch = len(coordinates), order, int(np.diff(links[:, 1:]).max(initial=0)) + 16
        self.nbytes = coordinates.nbytes + links.nbytes + 2 * low.nbytes

    def only(self, chosen: np.ndarray) -> "Transfers":
        """The same with just some of the links."""
        links, low, high, ticks, _ = self._arguments
        return Transfers(self._coordinates, links[chosen], low[chosen], high[chosen], len(ticks))

    def gather(self, weights: Floats) -> None:
        """Add to each grid the weights that stand in for the points below it."""
        _transfer(self._coordinates, weights, *self._arguments, True, np.zeros(self._scratch))

    def spread(self, sums: Floats) -> None:
        """Add to the points the sums interpolated from the grids above them."""
        _transfer(self._coordinates, sums, *self._arguments, False, np.zeros(self._scratch))
