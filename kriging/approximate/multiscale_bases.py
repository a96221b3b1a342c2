"""Gaussian bases, φⱼ(x) = exp(−‖x − centreⱼ‖² / lengthⱼ²), and their sums over observations.

At each scale, the centres are a greedy cover of the observations by balls.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from kriging.arrays import Floats, Indices
from kriging.executor import Executor
from kriging.loops.compiled import jit_allocating
from kriging.loops.profiles import GAUSSIAN, correlate
from kriging.space.neighbours import Search
from kriging.space.tree import CHILD, START, STOP

_BLOCK = 512
# Tasks depend on the points alone, so that the sums are the same on any number of workers.
_TASK = 16 * _BLOCK
# In lengths. Beyond it a basis is below rounding.
_REACH = 6.1


@dataclass(frozen=True, eq=False)
class Bases:
    centres: Floats
    """Euclidean positions, (axes, D)."""
    lengths: Floats

    def blocks(self, positions: Floats) -> Iterator[tuple[slice, Indices, Floats]]:
        """For each run of positions, (axes, n): the bases that reach it, and their values there.

        In tree order a run is compact, and so most of the short bases are left out.
        """
        from scipy.spatial.distance import cdist

        for at in range(0, positions.shape[1], _BLOCK):
            block = positions[:, at : at + _BLOCK]
            nearest = self.centres.T.clip(block.min(axis=1), block.max(axis=1))
            gaps = np.linalg.norm(self.centres.T - nearest, axis=1)
            near = np.flatnonzero(gaps < _REACH * self.lengths)
            values = cdist(self.centres.T[near], block.T, "sqeuclidean")
            values *= self.lengths[near, None] ** -2
            correlate(GAUSSIAN, 0.0, 0.0, values.reshape(-1), 0.0)
            yield slice(at, at + _BLOCK), near, values

    def sums(
        self, positions: Floats, data: Floats, weights: Floats, executor: Executor
    ) -> tuple[Floats, Floats]:
        """Φ W Φᵀ, (D, D), and Φ W dataᵀ, (D, rows), for the diagonal W. Φ is never held whole."""
        tasks = [slice(at, at + _TASK) for at in range(0, len(weights), _TASK)]
        gram, cross = np.zeros((len(self.lengths),) * 2), np.zeros((len(self.lengths), len(data)))
        for at in range(0, len(tasks), step := executor.workers):
            calls = [(self, positions[:, t], data[:, t], weights[t]) for t in tasks[at : at + step]]
            for part, other in executor.map(Bases._sums, calls):
                gram += part
                cross += other
        return gram, cross

    def _sums(self, positions: Floats, data: Floats, weights: Floats) -> tuple[Floats, Floats]:
        gram, cross = np.zeros((len(self.lengths),) * 2), np.zeros((len(self.lengths), len(data)))
        roots = np.sqrt(weights)
        for rows, near, values in self.blocks(positions):
            values *= roots[rows]
            gram[np.ix_(near, near)] += values @ values.T
            cross[near] += values @ (data[:, rows] * roots[rows]).T
        return gram, cross


@jit_allocating
def _cover(
    search: Search, order: Indices, radius: float, covered: NDArray[np.bool_], centres: Indices
) -> int:
    """Make a centre of each point in `order` that no ball covers yet. -1 if they do not fit."""
    nodes, low, high, points = search.nodes, search.low, search.high, search.metric
    stack, count = np.empty(len(nodes) + 1, np.int64), 0
    for centre in order:
        if covered[centre]:
            continue
        if count == centres.size:
            return -1
        centres[count] = centre
        count += 1
        stack[0], depth = 0, 1
        while depth:
            depth -= 1
            node, square = stack[depth], 0.0
            for k in range(len(points)):
                x = points[k, centre]
                square += max(low[node, k] - x, x - high[node, k], 0.0) ** 2
            if square > radius * radius:
                continue
            child = nodes[node, CHILD]
            if child:
                stack[depth], stack[depth + 1] = child, child + 1
                depth += 2
                continue
            for j in range(nodes[node, START], nodes[node, STOP]):
                square = 0.0
                for k in range(len(points)):
                    square += (points[k, j] - points[k, centre]) ** 2
                covered[j] |= square <= radius * radius
    return count


def choose_centres(
    search: Search, order: Indices, radii: Floats, most: int
) -> list[Indices] | None:
    """For each radius, the points that become centres, or None if they number over `most`.

    Points are tried in `order`, and each is a centre at one scale at most.
    """
    taken, chosen = np.zeros(len(order), bool), []
    for radius in radii:
        centres = np.empty(min(most, len(order)) - np.count_nonzero(taken), np.int64)
        count = _cover(search, order, float(radius), taken.copy(), centres)
        if count < 0:
            return None
        chosen.append(centres[:count])
        taken[centres[:count]] = True
    return chosen
