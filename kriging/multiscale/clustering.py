"""The bases' centres: at each scale, a greedy cover of the observations by balls."""

import numpy as np
from numpy.typing import NDArray

from kriging.arrays import Floats, Indices
from kriging.loops.compiled import jit
from kriging.space.neighbours import Search
from kriging.space.tree import CHILD, START, STOP


@jit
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
