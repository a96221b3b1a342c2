"""Simple-kriging variances, for tiles of targets that share a subset of the observations.

The subset grows along two tracks: the observations nearest the tile, and the nearest within each
coarser level of the ranking, which stand for all the rest. A track stops when its last step hardly
lowered any variance. Conditioning on a subset can only overstate the variance.
"""

from typing import NamedTuple

import numpy as np

from kriging.arrays import Floats, Indices
from kriging.cloud import Cloud
from kriging.compiled import jit, jit_inner
from kriging.lapack import factorise, solve_rows, subtract_product
from kriging.neighbours import Search, nearest
from kriging.pairs import covariance_row, gather
from kriging.prediction.supports import mean_covariances
from kriging.tree import CHILD, START, STOP

_MOST_TARGETS, _MOST_OBSERVATIONS = 256, 2000
_NEAR, _PER_LEVEL, _GROWTH = 100, 8, 1.7
# A tile's radius is at most this share of the distance to the last of its first near observations.
_COVER = 0.8
# A track stops when a step lowers no variance by more than this share.
_SETTLED = 0.01


class _Work(NamedTuple):
    """One tile's state. Its rows of `solved` are L⁻¹ k, where L L ᵀ is the subset's covariance."""

    chosen: Indices
    taken: np.ndarray
    gathered: Floats
    factor: Floats
    solved: Floats
    found: Indices
    rows: Floats
    stack: Floats


@jit_inner
def _take(search: Search, query: Floats, count: int, below: int, size: int, work: _Work) -> int:
    """Add to the subset those of the nearest that it lacks, and return its new size."""
    for j in range(nearest(search, query, below, work.found[:count], work.rows[0], work.stack)):
        point = work.found[j]
        if not work.taken[point] and size < _MOST_OBSERVATIONS:
            work.taken[point], work.chosen[size] = True, point
            size += 1
    return size


@jit_inner
def _extend_factor(table: Floats, noise: Floats, old: int, size: int, work: _Work) -> None:
    """Add rows to L. Where rounding leaves no factor, the diagonal is raised until there is."""
    factor, jitter = work.factor, 1e-15 * size
    while jitter < 1e3:
        for i in range(old, size):
            row = factor[i][: i // 8 * 8 + 8]
            covariance_row(table, work.gathered, i, work.gathered, row, work.rows[0])
            row[i] = row[i] * (1 + jitter) + noise[work.chosen[i]]
        left = factor[old:size, :old]
        solve_rows(factor[:old, :old], old, left, size - old)
        subtract_product(factor[old:size, old:size], left, left)
        if factorise(factor[old:size, old:size], size - old):
            return
        jitter *= 100


@jit_inner
def _condition(
    table: Floats,
    features: Floats,
    noise: Floats,
    targets: Floats,
    weights: Floats,
    start: int,
    variances: Floats,
    old: int,
    size: int,
    work: _Work,
) -> bool:
    """Lower the tile's variances by what observations old..size add. Say if that was much."""
    if size == old:
        return False
    gather(features, work.chosen[:size], work.gathered)
    _extend_factor(table, noise, old, size, work)
    count, solved = variances.size, work.solved
    gather(features, work.chosen[old:size], work.gathered)
    for i in range(count):
        out = solved[i][old:size]
        mean_covariances(table, targets, weights, start + i, work.gathered, out, work.rows)
    new = solved[:count, old:size]
    subtract_product(new, solved[:count, :old], work.factor[old:size, :old])
    solve_rows(work.factor[old:size, old:size], size - old, new, count)
    much, rounding = False, 1e-12 * work.factor[0, 0] ** 2
    for i in range(count):
        gain, row = 0.0, solved[i][old:size]
        for j in range(row.size):
            gain += row[j] * row[j]
        variances[i] -= gain
        much |= gain > _SETTLED * variances[i] + rounding
    return much


@jit_inner
def _locate(places: Floats, start: int, stop: int, centre: Floats) -> float:
    """Put the mean of some rows of `places` in `centre`, and return their radius about it."""
    for k in range(centre.size):
        centre[k] = 0.0
        for i in range(start, stop):
            centre[k] += places[i, k] / (stop - start)
    most = 0.0
    for i in range(start, stop):
        square = 0.0
        for k in range(centre.size):
            square += (places[i, k] - centre[k]) ** 2
        most = max(most, square)
    return np.sqrt(most)


@jit
def _reduce(
    table: Floats,
    features: Floats,
    noise: Floats,
    search: Search,
    nodes: Indices,
    targets: Floats,
    places: Floats,
    weights: Floats,
    variances: Floats,
    work: _Work,
) -> None:
    n, q = len(noise), weights.shape[1]
    centre, pending = np.empty(places.shape[1]), np.zeros(len(nodes) + 1, np.int64)
    depth, first = 1, _NEAR
    while depth:
        depth -= 1
        node = nodes[pending[depth]]
        start, stop = node[START], node[STOP]
        whole = stop - start <= _MOST_TARGETS
        if whole:
            radius = _locate(places, start * q, stop * q, centre)
            nearest(search, centre, n, work.found[:first], work.rows[0], work.stack)
            whole = radius <= _COVER * np.sqrt(work.rows[0, 0]) or not node[CHILD]
        if not whole:
            pending[depth], pending[depth + 1] = node[CHILD] + 1, node[CHILD]
            depth += 2
            continue
        tile = table, features, noise, targets, weights, start, variances[start:stop]
        near, per_level, size = first, _PER_LEVEL, 0
        # In a gap, the nearest to the centre can all lie to one side.
        for i in range(start, stop):
            size = _take(search, places[i * q], 1, n, size, work)
        size = _take(search, centre, near, n, size, work)
        nearer = further = _condition(*tile, 0, size, work)
        nearer = further = True
        while (nearer or further) and size < _MOST_OBSERVATIONS:
            if nearer:
                near = min(int(near * _GROWTH), _MOST_OBSERVATIONS)
                old, size = size, _take(search, centre, near, n, size, work)
                nearer = _condition(*tile, old, size, work)
            if further:
                old, below = size, n
                while below > per_level:
                    below //= 4
                    size = _take(search, centre, per_level, below, size, work)
                further = _condition(*tile, old, size, work)
                per_level = min(2 * per_level, _MOST_OBSERVATIONS)
        for j in range(size):
            work.taken[work.chosen[j]] = False
        # Where many observations matter, larger tiles share them.
        first = max(int(near / _GROWTH**2), _NEAR)


def tile_variances(
    cloud: Cloud, noise: Floats, centres: Floats, features: Floats, weights: Floats, prior: Floats
) -> Floats:
    """The variances of targets at positions `centres`, given their sub-points' `features`."""
    targets = Cloud(cloud.kernel, centres, ranked=False, leaf=1)
    order, search = targets.order, cloud.search
    features = features.reshape(len(features), *weights.shape)[:, order].reshape(len(features), -1)
    features = np.ascontiguousarray(features)
    places = np.ascontiguousarray(features[slice(*cloud.kernel.metric())].T)
    width = _MOST_OBSERVATIONS + 8
    work = _Work(
        chosen=np.empty(width, np.int64),
        taken=np.zeros(len(cloud), bool),
        gathered=np.zeros((len(features), width)),
        factor=np.empty((width, width)),
        solved=np.empty((_MOST_TARGETS, width)),
        found=np.empty(width, np.int64),
        rows=np.empty((2, width)),
        stack=np.empty((len(search.nodes) + 1, 2)),
    )
    variances = prior[order]
    observed = cloud.kernel.table, cloud.features, noise, search
    _reduce(*observed, targets.tree.nodes, features, places, weights[order], variances, work)
    return targets.unsorted(variances[None])[0]
