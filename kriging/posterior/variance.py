"""Simple-kriging variances, for tiles of targets that share a subset of the observations.

A subset starts with the observations nearest the tile. The rest are seen as nodes of their tree,
larger with distance, and each node sends the point that it has nearest the tile, which in a gap is
one on the edge. Where that point lowered a variance, the node is opened and its parts send theirs.
So the subset grows only where it pays, whatever the covariance. Conditioning on a subset can only
overstate the variance.
"""

from typing import NamedTuple

import numpy as np

from kriging.arrays import Floats, Indices
from kriging.loops.compiled import integer, jit
from kriging.loops.lanes import larger, load, repeat, store
from kriging.loops.subsets import (
    Subset,
    add_covariances,
    aligned_zeros,
    factorise,
    new_subset,
    substitute,
)
from kriging.model.covariances import Spherical
from kriging.space.neighbours import Search, nearest
from kriging.space.point_set import PointSet
from kriging.space.tree import CHILD, START, STOP

_MOST_TARGETS, _MOST_OBSERVATIONS = 256, 2000
_NEAR, _MOST_FIRST_NODES, _FROM_A_LEAF = 48, 300, 4
# At first, nodes are no nearer the tile than this share of their width. Those within so many of its
# radii send the point next to one of its targets, and the rest the one next to its centre.
_NARROW, _BESIDE = 0.4, 2.0
# A node stays shut if it promises to lower no variance by this share. Beyond a subset of `_SMALL`
# the share falls, since many small gains then add up.
_WORTH, _SMALL = 3e-4, 250
# What an opened node's promise is worth to the part that holds its point, and at least to the rest.
_INHERITED, _SHARED = 0.35, 0.02


class _Targets(NamedTuple):
    """In the order of their tree, and padded to whole panels."""

    nodes: Indices
    features: Floats
    """(sub-points, features, m)."""
    weights: Floats
    places: Floats
    """(m, sub-points, axes of the metric)."""
    variances: Floats


class _Work(NamedTuple):
    """Scratch space for one tile."""

    taken: np.ndarray
    solved: Floats
    """U⁻ᵀk for the tile's targets, a panel to a row."""
    gains: Floats
    """For each chosen observation, in eight lanes, the largest share of a variance that it took."""
    found: Indices
    squares: Floats
    stack: Floats
    centre: Floats
    spots: Floats
    pending: Indices


class _Tile(NamedTuple):
    centre: Floats
    radius: float
    spots: Floats
    """The middle of each of its targets."""


class _Frontier(NamedTuple):
    """Nodes that between them hold every observation."""

    nodes: Indices
    promises: Floats
    """The share of a variance that opening each might take."""
    senders: Indices
    """For each chosen observation, the place in `nodes` that sent it, or -1."""


@jit
def _gap(search: Search, node: int, centre: Floats) -> float:
    """The squared distance to a node's box."""
    square = 0.0
    for k in range(centre.size):
        x = centre[k] + search.nudge[k]
        square += max(search.low[node, k] - x, x - search.high[node, k], 0.0) ** 2
    return square


@jit
def _envoy(search: Search, node: int, tile: _Tile, taken: np.ndarray) -> tuple[int, float]:
    """A node's point next to the tile, and its squared distance; -1 if that is taken already.

    A leaf has as many to send as it has points.
    """
    is_leaf, centre = search.nodes[node, CHILD] == 0, tile.centre
    if _gap(search, node, centre) < (_BESIDE * tile.radius) ** 2:
        closest = np.inf
        for i in range(len(tile.spots)):
            gap = _gap(search, node, tile.spots[i])
            if gap < closest:
                centre, closest = tile.spots[i], gap
    while search.nodes[node, CHILD]:
        child = search.nodes[node, CHILD]
        node = child + (_gap(search, child + 1, centre) < _gap(search, child, centre))
    best, least = -1, np.inf
    for place in range(search.nodes[node, START], search.nodes[node, STOP]):
        point, square = search.members[place] if search.members.size else place, 0.0
        for k in range(centre.size):
            square += (search.metric[k, point] - centre[k] - search.nudge[k]) ** 2
        if square < least and not (is_leaf and taken[point]):
            best, least = point, square
    return -1 if taken[best] else best, least


@jit
def _take_near(
    count: int, radius: float, chosen: Indices, size: int, senders: Indices, work: _Work
) -> int:
    """Choose from the `count` nearest, just found. Return how many are chosen by now."""
    least = np.inf
    for j in range(count):
        least = min(least, work.squares[j])
    # In a gap they are all about equally far, and lie to one side, so few are of use.
    reach = np.inf if least < 0.15 * work.squares[0] else 1.000001 * max(radius**2, least)
    for j in range(count):
        point = work.found[j]
        if work.squares[j] <= reach and not work.taken[point]:
            work.taken[point], chosen[size], senders[size] = True, point, -1
            size += 1
    return size


@jit
def _take_far(
    search: Search, tile: _Tile, chosen: Indices, size: int, frontier: _Frontier, work: _Work
) -> tuple[int, int]:
    """Start the frontier, with no node too wide for its gap. Return its size and the subset's."""
    nodes, promises, senders = frontier
    count, at, near = 1, 0, size
    nodes[0] = 0
    while at < count:
        node, side = nodes[at], 0.0
        for k in range(work.centre.size):
            side = max(side, search.high[node, k] - search.low[node, k])
        child = search.nodes[node, CHILD]
        far = (_NARROW * side + tile.radius) ** 2 <= _gap(search, node, tile.centre)
        if child and not far and count < _MOST_FIRST_NODES:
            nodes[at], nodes[count] = child, child + 1
            count += 1
        else:
            at += 1
    for at in range(count):
        point, square = _envoy(search, nodes[at], tile, work.taken)
        # Among the targets, one point of a leaf says little of what its others would.
        among = _gap(search, nodes[at], tile.centre) <= 1.3 * tile.radius**2
        promises[at] = 1.0 if point < 0 or among else 0.0
        if point >= 0:
            # Nearest first, so that no point gets the credit for what a nearer one says too.
            j = size
            while j > near and work.squares[j - 1] > square:
                work.squares[j], chosen[j] = work.squares[j - 1], chosen[j - 1]
                senders[j] = senders[j - 1]
                j -= 1
            work.taken[point], work.squares[j], chosen[j], senders[j] = True, square, point, at
            size += 1
    return count, size


@jit
def _open(
    search: Search,
    tile: _Tile,
    worth: float,
    chosen: Indices,
    size: int,
    frontier: _Frontier,
    count: int,
    work: _Work,
) -> tuple[int, int]:
    """Open each node that promises more than `worth`. Return the frontier's and subset's sizes."""
    nodes, promises, senders = frontier
    at, known = 0, count
    while at < known and size + _FROM_A_LEAF <= _MOST_OBSERVATIONS and count < len(nodes):
        promise, child = promises[at], search.nodes[nodes[at], CHILD]
        if promise > worth:
            if child:
                nodes[at], nodes[count] = child, child + 1
                count += 1
            for turn in range(2 if child else _FROM_A_LEAF):
                part = count - 1 if child and turn else at
                point = _envoy(search, nodes[part], tile, work.taken)[0]
                if point >= 0:
                    work.taken[point], chosen[size], senders[size] = True, point, part
                    size += 1
                kept = _SHARED if point >= 0 else _INHERITED if child else 0.0
                promises[part] = kept * promise
        at += 1
    return count, size


@jit
def _condition(
    table: Floats,
    subset: Subset,
    old: int,
    size: int,
    targets: _Targets,
    tile: Indices,
    work: _Work,
) -> None:
    """Lower the tile's variances by what observations old..size add, and note their gains."""
    top, gains, lanes = old // 4 * 4, work.gains, work.squares
    rounding = 1e-10 * subset.factor[0] ** 2
    for k in range(8 * old, 8 * size, 8):
        store(gains, k, repeat(0.0))
    for at in range(tile[START], tile[STOP], 8):
        panel = work.solved[(at - tile[START]) // 8]
        fresh = panel[8 * top : 8 * size]
        for k in range(8 * top, 8 * size + 24, 8):
            store(panel, k, repeat(0.0))
        for s in range(len(targets.weights)):
            share = load(targets.weights[s], at)
            add_covariances(table, targets.features[s], at, subset, top, share, fresh)
        substitute(subset, panel, top, size, size)
        total = repeat(0.0)
        for k in range(8 * old, 8 * size, 8):
            total += load(panel, k) * load(panel, k)
        store(lanes, 0, total)
        for i in range(8):
            inside = at + i < tile[STOP]
            targets.variances[at + i] -= lanes[i] * inside
            lanes[i] = inside / (abs(targets.variances[at + i]) + rounding)
        for k in range(8 * old, 8 * size, 8):
            gain = load(panel, k) * load(panel, k) * load(lanes, 0)
            store(gains, k, larger(load(gains, k), gain))


@jit
def _credit(
    nodes: Indices,
    noise: Floats,
    subset: Subset,
    old: int,
    size: int,
    frontier: _Frontier,
    gains: Floats,
) -> None:
    """Raise each node's promise to the gain of the points old..size that it sent."""
    for j in range(old, size):
        sender = frontier.senders[j]
        if sender < 0:
            continue
        gain = 0.0
        for k in range(8 * j, 8 * j + 8):
            gain = max(gain, gains[k])
        # Where noise is most of what a point leaves unsaid, its many fellows average that away.
        node = nodes[frontier.nodes[sender]]
        crowd = node[STOP] - node[START]
        unsaid = max(1 - noise[subset.chosen[j]] * subset.reciprocals[j] ** 2, 0.0)
        gain /= np.sqrt(unsaid + (1 - unsaid) / crowd)
        frontier.promises[sender] = max(frontier.promises[sender], gain)


@jit
def _locate(places: Floats, centre: Floats, spots: Floats) -> float:
    """Fill in the mean of the places, and each target's. Return their radius about the first."""
    m, q, most = places.shape[0], places.shape[1], 0.0
    for k in range(centre.size):
        total = 0.0
        for i in range(m):
            own = 0.0
            for s in range(q):
                own += places[i, s, k] / q
            spots[i, k], total = own, total + own
        centre[k] = total / m
    for i in range(m):
        for s in range(q):
            square = 0.0
            for k in range(centre.size):
                square += (places[i, s, k] - centre[k]) ** 2
            most = max(most, square)
    return np.sqrt(most)


@jit
def _reduce(
    table: Floats,
    features: Floats,
    noise: Floats,
    search: Search,
    across: Search,
    squeeze: float,
    targets: _Targets,
    subset: Subset,
    frontier: _Frontier,
    work: _Work,
    worth: float,
    nearness: float,
) -> None:
    """`across` is `search` with time, its last axis, multiplied by `squeeze`.

    Each gives a tile its nearest, as many as the share `nearness` of the last tile's subset.
    """
    n, centre, pending, chosen = len(noise), work.centre, work.pending, subset.chosen
    depth, near, everyone = 1, min(_NEAR, n), integer(2**62)
    while depth:
        depth -= 1
        tile = targets.nodes[pending[depth]]
        # A tile must lie within its near observations.
        whole = tile[STOP] - tile[START] <= _MOST_TARGETS
        if whole:
            radius = _locate(targets.places[tile[START] : tile[STOP]], centre, work.spots)
            nearest(search, centre, everyone, work.found[:near], work.squares, work.stack)
            whole = radius <= np.sqrt(work.squares[0]) or not tile[CHILD]
        if not whole:
            pending[depth], pending[depth + 1] = tile[CHILD] + 1, tile[CHILD]
            depth += 2
            continue
        size = _take_near(near, radius, chosen, integer(0), frontier.senders, work)
        seen = _Tile(centre, radius, work.spots[: tile[STOP] - tile[START]])
        if squeeze != 1:
            centre[-1] *= squeeze
            for i in range(len(seen.spots)):
                seen.spots[i, -1] *= squeeze
            nearest(across, centre, everyone, work.found[:near], work.squares, work.stack)
            size = _take_near(near, radius, chosen, size, frontier.senders, work)
        count, size = _take_far(across, seen, chosen, size, frontier, work)
        old, known = integer(0), 0
        while size > old or count > known:
            if size > old:
                factorise(table, features, noise, subset, old, size)
                _condition(table, subset, old, size, targets, tile, work)
                _credit(across.nodes, noise, subset, old, size, frontier, work.gains)
            old, known, enough = size, count, worth * min(_SMALL / size, 1.0)
            count, size = _open(across, seen, enough, chosen, size, frontier, count, work)
        for j in range(size):
            work.taken[chosen[j]] = False
        # Where many observations matter, larger tiles share them.
        near = min(max(int(nearness * size), _NEAR), n)


def tile_variances(
    point_set: PointSet,
    noise: Floats,
    centres: Floats,
    features: Floats,
    weights: Floats,
    prior: Floats,
) -> Floats:
    """The variances of targets at positions `centres`, given their sub-points' `features`."""
    kernel, metric, search = point_set.kernel, point_set.metric, point_set.search
    sorting = PointSet(kernel, centres, ranked=False, leaf=1, timed=True)
    order = np.concatenate([sorting.order, np.zeros(8, np.int64)])
    features = features.reshape(len(features), *weights.shape)[:, order]
    places = metric.places(features).transpose(1, 2, 0)
    arrays = features.transpose(2, 0, 1), weights[order].T, places, prior[order]
    targets = _Targets(sorting.tree.nodes, *map(np.ascontiguousarray, arrays))
    width = _MOST_OBSERVATIONS + 8
    work = _Work(
        taken=np.zeros(len(point_set), bool),
        solved=aligned_zeros(_MOST_TARGETS * width).reshape(-1, 8 * width),
        gains=aligned_zeros(8 * width),
        found=np.empty(width, np.int64),
        squares=np.empty(width),
        stack=np.empty((len(search.nodes) + 1, 2)),
        centre=np.empty(places.shape[2]),
        spots=np.empty((_MOST_TARGETS, places.shape[2])),
        pending=np.zeros(len(targets.nodes) + 1, np.int64),
    )
    frontier = _Frontier(
        np.empty(2 * width, np.int64), np.empty(2 * width), np.empty(width, np.int64)
    )
    subset = new_subset(len(features), _MOST_OBSERVATIONS)
    across = point_set.across
    searches = search, across or search, metric.squeeze / metric.stretch if across else 1.0
    # At the range of a spherical covariance lies a wide ring of points that each say a little.
    kinked = any(isinstance(term, Spherical) for term in kernel.covariance.terms)
    worth, nearness = (
        _WORTH * (0.5 if kinked else 1.6 if kernel.timed and not across else 1.0),
        1 / 4,
    )
    if across and not point_set.timed:
        # A cell's several slices have nearly the same to say, so a promise overstates what is left.
        worth, nearness = (1.0 if kinked else 3.0) * worth, 1 / 12
    sites, room = (kernel.table, point_set.features, noise), (subset, frontier, work)
    _reduce(*sites, *searches, targets, *room, worth, nearness)
    return sorting.unsorted(targets.variances[None, :-8])[0]
