"""Simple-kriging variances, for tiles of targets that share a subset of the observations.

The subset grows along two tracks: the observations nearest the tile, and the nearest within each
coarser level of the ranking, which stand for all the rest. In a gap it starts with points from all
round the gap's edge. A track stops when its last step hardly lowered any variance. Conditioning
on a subset can only overstate the variance.
"""

from typing import NamedTuple

import numpy as np

from kriging.arrays import Floats, Indices
from kriging.loops.compiled import integer, jit_inner, jit_private
from kriging.loops.lanes import load, repeat, store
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
_NEAR, _PER_LEVEL, _SHORE, _GROWTH = 80, 12, 96, 1.5
# A track stops when a step lowers no variance by more than its share. Far gains die away slowly.
_NEAR_SETTLED, _FAR_SETTLED = 0.015, 0.003
_FIRST, _NEARER, _FURTHER = range(3)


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
    found: Indices
    squares: Floats
    stack: Floats
    centre: Floats
    probe: Floats
    pending: Indices


@jit_private
def _take(
    search: Search, query: Floats, count: int, below: int, chosen: Indices, size: int, work: _Work
) -> int:
    """Add to the chosen those of the nearest that they lack, and return how many they now are."""
    for j in range(nearest(search, query, below, work.found[:count], work.squares, work.stack)):
        point = work.found[j]
        if not work.taken[point] and size < _MOST_OBSERVATIONS:
            work.taken[point], chosen[size] = True, point
            size += 1
    return size


@jit_private
def _take_shore(search: Search, count: int, chosen: Indices, size: int, work: _Work) -> int:
    """Add points on the edge of the gap, all round it: those in front of each level's nearest."""
    n, probe = len(search.rank), work.probe
    below = n // 4
    while below > count // 4:
        behind = work.found[8:][:count]
        for j in range(nearest(search, work.centre, below, behind, work.squares, work.stack)):
            for k in range(probe.size):
                probe[k] = 0.12 * work.centre[k] + 0.88 * search.metric[k, behind[j]]
            size = _take(search, probe, integer(1), n, chosen, size, work)
        below //= 4
    return size


@jit_private
def _condition(
    table: Floats,
    subset: Subset,
    old: int,
    size: int,
    targets: _Targets,
    tile: Indices,
    work: _Work,
) -> float:
    """Lower the tile's variances by what observations old..size add. Return the largest share."""
    most, top, gains = 0.0, old // 4 * 4, work.squares
    rounding = 1e-10 * subset.factor[0] ** 2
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
        store(gains, 0, total)
        for i in range(at, min(at + 8, tile[STOP])):
            targets.variances[i] -= gains[i - at]
            most = max(most, gains[i - at] / (abs(targets.variances[i]) + rounding))
    return most


@jit_private
def _locate(places: Floats, centre: Floats) -> float:
    """Put the mean of the places in `centre`, and return their radius about it."""
    m, q, most = *places.shape[:2], 0.0
    for k in range(centre.size):
        total = 0.0
        for i in range(m * q):
            total += places.flat[i * centre.size + k]
        centre[k] = total / (m * q)
    for i in range(m * q):
        square = 0.0
        for k in range(centre.size):
            square += (places.flat[i * centre.size + k] - centre[k]) ** 2
        most = max(most, square)
    return np.sqrt(most)


@jit_inner
def _reduce(
    table: Floats,
    features: Floats,
    noise: Floats,
    search: Search,
    targets: _Targets,
    subset: Subset,
    work: _Work,
    far_settled: float,
) -> None:
    n, centre, pending, chosen = len(noise), work.centre, work.pending, subset.chosen
    depth, first, one = 1, integer(_NEAR), integer(1)
    while depth:
        depth -= 1
        tile = targets.nodes[pending[depth]]
        # A tile must lie within its first near observations.
        whole = tile[STOP] - tile[START] <= _MOST_TARGETS
        if whole:
            radius = _locate(targets.places[tile[START] : tile[STOP]], centre)
            nearest(search, centre, n, work.found[:first], work.squares, work.stack)
            whole = radius <= np.sqrt(work.squares[0]) or not tile[CHILD]
        if not whole:
            pending[depth], pending[depth + 1] = tile[CHILD] + 1, tile[CHILD]
            depth += 2
            continue
        near, per_level, size = first, integer(_PER_LEVEL), min(first, n)
        for j in range(size):
            chosen[j] = work.found[j]
            work.taken[chosen[j]] = True
        # In a gap, the nearest to the centre are all about equally far, and lie to one side.
        nearest(search, centre, n, work.found[:1], work.squares[1:], work.stack)
        if work.squares[1] > 0.4 * work.squares[0]:
            size = _take_shore(search, integer(_SHORE), chosen, size, work)
            per_level *= 2
        for i in range(tile[START], tile[STOP]):
            size = _take(search, targets.places[i, 0], one, n, chosen, size, work)
        old, nearer, further, step = integer(0), True, True, _FIRST
        while True:
            gain = 0.0
            if size > old:
                factorise(table, features, noise, subset, old, size)
                gain = _condition(table, subset, old, size, targets, tile, work)
            if step == _NEARER:
                nearer = gain > _NEAR_SETTLED
            elif step == _FURTHER:
                # Levels that the near observations had all but covered have not yet had their say.
                unheard = size < old + per_level // 2 and per_level < min(n, 200)
                further = gain > far_settled or unheard
            if not (nearer or further) or size >= min(n, _MOST_OBSERVATIONS):
                break
            old, step = size, _NEARER if nearer and (step != _NEARER or not further) else _FURTHER
            if step == _NEARER:
                near = min(int(near * _GROWTH), _MOST_OBSERVATIONS)
                size = _take(search, centre, near, n, chosen, size, work)
            else:
                below = n
                while below > per_level:
                    below //= 4
                    size = _take(search, centre, per_level, below, chosen, size, work)
                per_level = min(2 * per_level, _MOST_OBSERVATIONS)
        for j in range(size):
            work.taken[chosen[j]] = False
        # Where many observations matter, larger tiles share them.
        first = max(int(near / _GROWTH**2), _NEAR)


def tile_variances(
    point_set: PointSet,
    noise: Floats,
    centres: Floats,
    features: Floats,
    weights: Floats,
    prior: Floats,
) -> Floats:
    """The variances of targets at positions `centres`, given their sub-points' `features`."""
    kernel, search = point_set.kernel, point_set.search
    sorting = PointSet(kernel, centres, ranked=False, leaf=1, timed=True)
    order = np.concatenate([sorting.order, np.zeros(8, np.int64)])
    features = features.reshape(len(features), *weights.shape)[:, order]
    places = point_set.metric.places(features).transpose(1, 2, 0)
    arrays = features.transpose(2, 0, 1), weights[order].T, places, prior[order]
    targets = _Targets(sorting.tree.nodes, *map(np.ascontiguousarray, arrays))
    width = _MOST_OBSERVATIONS + 8
    work = _Work(
        taken=np.zeros(len(point_set), bool),
        solved=aligned_zeros(_MOST_TARGETS * width).reshape(-1, 8 * width),
        found=np.empty(width, np.int64),
        squares=np.empty(width),
        stack=np.empty((len(search.nodes) + 1, 2)),
        centre=np.empty(places.shape[2]),
        probe=np.empty(places.shape[2]),
        pending=np.zeros(len(targets.nodes) + 1, np.int64),
    )
    subset = new_subset(len(features), _MOST_OBSERVATIONS)
    # Near observations never quite screen those at the range of a spherical covariance.
    kinked = any(isinstance(term, Spherical) for term in point_set.kernel.covariance.terms)
    settled = _FAR_SETTLED / 2 if kinked else _FAR_SETTLED
    _reduce(
        point_set.kernel.table, point_set.features, noise, search, targets, subset, work, settled
    )
    return sorting.unsorted(targets.variances[None, :-8])[0]
