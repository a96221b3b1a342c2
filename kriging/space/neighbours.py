"""Nearest neighbours among the points below a rank."""

from typing import NamedTuple

import numpy as np

from kriging.arrays import Floats, Indices
from kriging.loops.compiled import jit, jit_private
from kriging.space.tree import CHILD, START, STOP, node_bounds


class Search(NamedTuple):
    """A tree with what a search needs: boxes in the metric, and each node's lowest rank."""

    nodes: Indices
    low: Floats
    high: Floats
    metric: Floats
    """Coordinates of the sorted points, (d, n), in which distance is Euclidean."""
    rank: Indices
    lowest: Indices
    nudge: Floats
    """Added to every query, so that ties on a grid fall the same way whatever the rounding."""
    members: Indices
    """The points in the order of the nodes' ranges. Empty if they are in that order already."""
    total: int
    """How many ranks there are. It is more than the points, if they are a part of a larger set."""


def search_index(
    nodes: Indices, metric: Floats, rank: Indices, members: Indices | None = None
) -> Search:
    """Index points for `nearest`. They are sorted by the tree, unless `members` gives its order."""
    order = slice(None) if members is None else members
    low, high = node_bounds(nodes, metric[:, order])
    lowest = node_bounds(nodes, rank[None, order].astype(float))[0][:, 0]
    lowest = np.minimum(lowest, 2.0**62).astype(np.int64)  # That of an empty node is infinite.
    members, nudge = rank[:0] if members is None else members, nudge_for(low[0], high[0])
    return Search(nodes, low, high, metric, rank, lowest, nudge, members, len(rank))


def nudge_for(low: Floats, high: Floats) -> Floats:
    """A search's nudge, from the box around all its points."""
    return 1e-9 * np.linalg.norm(high - low) * np.sqrt(np.arange(len(low)) + 0.3)


@jit_private
def nearest(
    search: Search, query: Floats, below: int, found: Indices, squares: Floats, stack: Floats
) -> int:
    """Fill `found` with the points nearest `query` whose rank is under `below`; say how many.

    `found` and `squares` form a heap: the furthest comes first, and the rest are in no order.
    `stack` is scratch space, (nodes + 1, 2).
    """
    nodes, low, high, metric, rank, lowest, nudge, members, _ = search
    wanted = min(found.size, below, rank.size)
    for j in range(wanted):
        squares[j] = np.inf
    stack[0, 0], stack[0, 1] = 0.0, 0.0
    depth = 1 if wanted else 0
    while depth:
        depth -= 1
        node = int(stack[depth, 0])
        if stack[depth, 1] >= squares[0] or lowest[node] >= below:
            continue
        child = nodes[node, CHILD]
        if child:
            left = right = 0.0
            for k in range(query.size):
                x = query[k] + nudge[k]
                left += max(low[child, k] - x, x - high[child, k], 0.0) ** 2
                right += max(low[child + 1, k] - x, x - high[child + 1, k], 0.0) ** 2
            nearer = right < left
            stack[depth, 0], stack[depth, 1] = child + 1 - nearer, max(left, right)
            stack[depth + 1, 0], stack[depth + 1, 1] = child + nearer, min(left, right)
            depth += 2
            continue
        for place in range(np.uint64(nodes[node, START]), np.uint64(nodes[node, STOP])):
            point = np.uint64(members[place]) if members.size else place
            if rank[point] >= below:
                continue
            square = 0.0
            for k in range(query.size):
                square += (metric[k, point] - (query[k] + nudge[k])) ** 2
            if square >= squares[0]:
                continue
            hole, under = 0, 1
            while under < wanted:
                under += squares[min(under + 1, wanted - 1)] > squares[under]
                if squares[under] <= square:
                    break
                squares[hole], found[hole] = squares[under], found[under]
                hole, under = under, 2 * under + 1
            squares[hole], found[hole] = square, point
    return wanted


@jit
def _nearest_each(
    search: Search, queries: Floats, below: Indices, found: Indices, furthest: Floats
) -> None:
    squares, stack = np.zeros(found.shape[1]), np.empty((len(search.nodes) + 1, 2))
    for i in range(len(queries)):
        nearest(search, queries[i], below[i], found[i], squares, stack)
        furthest[i] = np.sqrt(squares[0])


def nearest_each(
    search: Search, queries: Floats, count: int, below: Indices | None = None
) -> tuple[Indices, Floats]:
    """For queries, (d, m): their neighbours, (m, count), and the distance to the furthest.

    Where fewer than `count` points rank under `below`, the row ends in -1.
    """
    m = queries.shape[1]
    found, furthest = np.full((m, count), -1), np.empty(m)
    below = np.full(m, search.total) if below is None else below
    _nearest_each(search, np.ascontiguousarray(queries.T), below, found, furthest)
    return found, furthest


def earlier_neighbours(
    search: Search, rows: Indices, count: int, across: Search | None = None
) -> Indices:
    """For each of the rows, its nearest points among those that come before it in rank.

    With a second search, most are the nearest `across` time, and the first search adds the rest.
    """
    queries, below = search.metric[:, rows], search.rank[rows]
    found = nearest_each(search, queries, count, below)[0]
    if across is None:
        return found
    first = nearest_each(across, across.metric[:, rows], -(-2 * count // 3), below)[0]
    squares = ((search.metric[:, found] - queries[:, :, None]) ** 2).sum(axis=0)
    unwanted = (found[:, :, None] == first[:, None]).any(axis=2) | (found < 0)
    found[unwanted], squares[unwanted] = -1, np.inf
    rest = np.argsort(squares, axis=1, kind="stable")[:, : count - first.shape[1]]
    return np.hstack([first, np.take_along_axis(found, rest, axis=1)])
