"""Nearest neighbours among the points below a rank."""

from typing import NamedTuple

import numpy as np

from kriging.arrays import Floats, Indices
from kriging.loops.compiled import jit
from kriging.space.tree import CHILD, START, STOP, build_tree, node_bounds

# A group has at most so many queries, and lists this many points for each neighbour wanted. They
# are within `_REACH` times its leader's furthest neighbour, and its box is `_WIDEST` such reaches.
_GROUP, _LISTED, _REACH, _WIDEST = 32, 64, 1.4, 2.5
_SECANTS, _SPARE = 6, 2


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


class _Near(NamedTuple):
    """Scratch space for the points around a group of queries."""

    points: Indices
    rank: Indices
    places: Indices
    metric: Floats
    squares: Floats
    box: Floats
    stack: Floats


def search_index(
    nodes: Indices, metric: Floats, rank: Indices, members: Indices | None = None
) -> Search:
    """Index points for `nearest`. They are sorted by the tree, unless `members` gives its order."""
    order = slice(None) if members is None else members
    low, high = node_bounds(nodes, metric[:, order])
    lowest: np.ndarray = node_bounds(nodes, rank[None, order].astype(float))[0][:, 0]
    lowest = np.minimum(lowest, 2.0**62).astype(np.int64)  # That of an empty node is infinite.
    members, nudge = rank[:0] if members is None else members, nudge_for(low[0], high[0])
    return Search(nodes, low, high, metric, rank, lowest, nudge, members, len(rank))


def nudge_for(low: Floats, high: Floats) -> Floats:
    """A search's nudge, from the box around all its points."""
    return 1e-9 * np.linalg.norm(high - low) * np.sqrt(np.arange(len(low)) + 0.3)


@jit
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
    search: Search,
    queries: Floats,
    below: Indices,
    squares: Floats,
    stack: Floats,
    found: Indices,
    furthest: Floats,
) -> None:
    for i in range(len(queries)):
        nearest(search, queries[i], below[i], found[i], squares, stack)
        furthest[i] = np.sqrt(squares[0])


@jit
def _collect(search: Search, box: Floats, reach: float, below: int, near: _Near) -> int:
    """List the points under a rank and within reach of a box. Say how many, or 0 if too many."""
    nodes, low, high, metric, rank, lowest, _, members, _ = search
    count, depth, stack, points = 0, 1, near.stack, near.points
    stack[0, 0] = 0.0
    while depth:
        depth -= 1
        node, square = int(stack[depth, 0]), 0.0
        for k in range(len(metric)):
            square += max(low[node, k] - box[1, k], box[0, k] - high[node, k], 0.0) ** 2
        if square > reach or lowest[node] >= below:
            continue
        child = nodes[node, CHILD]
        if child:
            stack[depth, 0], stack[depth + 1, 0] = child + 1, child
            depth += 2
            continue
        if count + nodes[node, STOP] - nodes[node, START] > points.size:
            return 0
        for place in range(nodes[node, START], nodes[node, STOP]):
            member = members[place] if members.size else place
            points[np.uint64(count)] = member
            count += rank[np.uint64(member)] < below
    kept = 0
    for j in range(count):
        point, square = np.uint64(points[j]), 0.0
        for k in range(len(metric)):
            x = metric[k, point]
            near.metric[k, np.uint64(kept)] = x
            square += max(box[0, k] - x, x - box[1, k], 0.0) ** 2
        points[np.uint64(kept)], near.rank[np.uint64(kept)] = point, rank[point]
        kept += square <= reach
    return kept


@jit
def _select(
    query: Floats, nudge: Floats, below: int, reach: float, count: int, near: _Near, found: Indices
) -> bool:
    """Fill `found` from those listed, if enough are within reach. No branch waits on a distance."""
    squares, rank, points, wanted = near.squares[:count], near.rank, near.points, found.size
    for j in range(count):
        squares[j] = 0.0 if rank[j] < below else np.inf
    for k in range(query.size):
        x, row = query[k] + nudge[k], near.metric[k]
        for j in range(count):
            squares[j] += (row[j] - x) * (row[j] - x)
    # The number within a radius grows about as its square does, so a few secants come close.
    short, long, few, many, trial = 0.0, reach, 0, 0, reach
    for _ in range(_SECANTS):
        inside = 0
        for j in range(count):
            inside += squares[j] <= trial
        if inside >= wanted:
            long, many = trial, inside
        else:
            short, few = trial, inside
        if many <= wanted + _SPARE:
            break
        trial = short + (long - short) * (wanted + 1 - few) / (many - few)
    if not wanted <= many <= 2 * wanted + _SPARE:
        return False
    kept, places = np.uint64(0), near.places
    for j in range(count):
        square = squares[j]
        squares[kept], places[kept] = square, j
        kept += np.uint64(square <= long)
    for last in range(int(kept) - 1, wanted - 1, -1):
        furthest, most = 0, squares[0]
        for j in range(last + 1):
            furthest, most = (j if squares[j] >= most else furthest), max(most, squares[j])
        squares[furthest], places[furthest] = squares[last], places[last]
    for j in range(wanted):
        found[j] = points[np.uint64(places[j])]
    return True


@jit
def _nearest_in_groups(
    search: Search, queries: Floats, below: Indices, order: Indices, near: _Near, found: Indices
) -> None:
    """As `_nearest_each`. Queries that follow one another in `order` share a walk if they can."""
    box, nudge, first = near.box, search.nudge, 0
    while first < len(order):
        leader, end = order[first], first + 1
        nearest(search, queries[leader], below[leader], found[leader], near.squares, near.stack)
        reach, most = _REACH**2 * near.squares[0], below[leader]
        for k in range(nudge.size):
            box[0, k] = box[1, k] = queries[leader, k] + nudge[k]
        while end < min(first + _GROUP, len(order)) and below[leader] > found.shape[1]:
            query, diagonal = queries[order[end]], 0.0
            for k in range(nudge.size):
                diagonal += (max(box[1, k], query[k]) - min(box[0, k], query[k])) ** 2
            if diagonal > _WIDEST**2 * reach or below[order[end]] > 2 * below[leader]:
                break
            for k in range(nudge.size):
                x = query[k] + nudge[k]
                box[0, k], box[1, k] = min(box[0, k], x), max(box[1, k], x)
            most, end = max(most, below[order[end]]), end + 1
        count = _collect(search, box, reach, most, near) if end > first + 1 else 0
        for at in range(first + 1, end):
            i = order[at]
            if not _select(queries[i], nudge, below[i], reach, count, near, found[i]):
                nearest(search, queries[i], below[i], found[i], near.squares, near.stack)
        first = end


def _earlier(search: Search, rows: Indices, count: int) -> Indices:
    """`nearest_each` for some of the points themselves, each among those of a lower rank."""
    queries, below = np.ascontiguousarray(search.metric[:, rows].T), search.rank[rows]
    found, room, d = np.full((len(rows), count), -1), _LISTED * count + 1, len(search.metric)
    points, rank, places = np.empty((3, room), np.int64)
    near = _Near(
        points,
        rank,
        places,
        np.empty((d, room)),
        np.empty(room),
        np.empty((2, d)),
        np.empty((len(search.nodes) + 1, 2)),
    )
    # Points of about one rank have their neighbours about equally far.
    levels, order = (
        (2 * np.log2(search.total / (below + 1.0))).astype(np.int8),
        np.arange(len(rows)),
    )
    if search.members.size and len(rows):  # Rows that follow one another may then be far apart.
        order = build_tree(queries.T, ranked=False)[1]
    order = order[np.argsort(levels[order], kind="stable")]
    _nearest_in_groups(search, queries, below, order, near, found)
    return found


def nearest_each(
    search: Search, queries: Floats, count: int, below: Indices | None = None
) -> tuple[Indices, Floats]:
    """For queries, (d, m): their neighbours, (m, count), and the distance to the furthest.

    Where fewer than `count` points rank under `below`, the row ends in -1.
    """
    m = queries.shape[1]
    found, furthest = np.full((m, count), -1), np.empty(m)
    below = np.full(m, search.total) if below is None else below
    scratch = np.zeros(count), np.empty((len(search.nodes) + 1, 2))
    _nearest_each(search, np.ascontiguousarray(queries.T), below, *scratch, found, furthest)
    return found, furthest


@jit
def _put_first(
    metric: Floats, rows: Indices, first: Indices, found: Indices, squares: Floats, others: Indices
) -> None:
    """Make each row of `found` that of `first`, and then the nearest of its own other points."""
    for i in range(len(rows)):
        ours, theirs, count = found[i], first[i], 0
        for j in range(ours.size):
            point, square, repeats = ours[j], 0.0, 0
            for k in range(theirs.size):
                repeats += theirs[k] == point
            if repeats or point < 0:
                continue
            for k in range(len(metric)):
                square += (metric[k, point] - metric[k, rows[i]]) ** 2
            at = count
            while at and squares[at - 1] > square:
                squares[at], others[at] = squares[at - 1], others[at - 1]
                at -= 1
            squares[at], others[at], count = square, point, count + 1
        for j in range(ours.size):
            rest = j - theirs.size
            ours[j] = theirs[j] if rest < 0 else others[rest] if rest < count else -1


def earlier_neighbours(
    search: Search, rows: Indices, count: int, across: Search | None = None
) -> Indices:
    """For each of the rows, its nearest points among those that come before it in rank.

    With a second search, most are the nearest `across` time, and the first search adds the rest.
    """
    found = _earlier(search, rows, count)
    if across is not None:
        first = _earlier(across, rows, -(-2 * count // 3))
        _put_first(search.metric, rows, first, found, np.empty(count), np.empty(count, np.int64))
    return found
