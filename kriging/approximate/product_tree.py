"""kᵀ Σ⁻¹ k to a given absolute error, by a tree over pairs of observations.

A node is a pair of the metric tree's nodes, and owns the entries of Σ⁻¹ between them. The weights
k(x, xₚ) k(x, x_q) of those entries lie between the products of the two nodes' bounds. That holds
for every covariance and every sum of them, so no product metric is needed. Nodes are cut off by the
rule of `vector_sums`.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from kriging.arrays import Floats, Indices
from kriging.loops.compiled import jit, jit_allocating
from kriging.loops.pairs import SILL
from kriging.space.metric_tree import LEAST, MOST, MetricTree, bound_children, leaf_covariances
from kriging.space.tree import CHILD, START, STOP

Places = NDArray[np.int32]

_ROWS, _COLUMNS = 3, 4
"""Columns of a pair, after those of a node: its two nodes in the metric tree."""
_BOUNDED, _EVALUATED = 1, 2


@jit
def _smallest_node(nodes: Indices, node: int, points: Places) -> int:
    """The last node, from `node` down, that holds all the points."""
    least = most = points[0]
    for point in points:
        least, most = min(least, point), max(most, point)
    while nodes[node, CHILD]:
        child = nodes[node, CHILD]
        if least < nodes[child, STOP] <= most:
            break
        node = child + (least >= nodes[child, STOP])
    return node


@jit
def _grow(
    nodes: Indices, sizes: Floats, p: Places, q: Places, values: Floats, pairs: Places, sums: Floats
) -> int:
    """Sort the entries into `pairs`, fill in each one's sum and absolute sum, and count them."""
    pairs[0, START], pairs[0, STOP], pairs[0, _ROWS], pairs[0, _COLUMNS] = 0, len(values), 0, 0
    at, count = 0, 1
    while at < count:
        pair, start, stop = pairs[at], pairs[at, START], pairs[at, STOP]
        a = pair[_ROWS] = _smallest_node(nodes, pair[_ROWS], p[start:stop])
        b = pair[_COLUMNS] = _smallest_node(nodes, pair[_COLUMNS], q[start:stop])
        pair[CHILD] = count if nodes[a, CHILD] or nodes[b, CHILD] else 0
        at += 1
        if not pair[CHILD]:
            continue
        by_rows = nodes[a, CHILD] and (not nodes[b, CHILD] or sizes[a] >= sizes[b])
        key, cut = (
            (p, nodes[nodes[a, CHILD], STOP]) if by_rows else (q, nodes[nodes[b, CHILD], STOP])
        )
        middle = start
        for j in range(start, stop):
            if key[j] < cut:
                p[j], p[middle], q[j], q[middle] = p[middle], p[j], q[middle], q[j]
                values[j], values[middle] = values[middle], values[j]
                middle += 1
        for side in range(2):
            new = pairs[count + side]
            new[START], new[STOP] = (middle, stop) if side else (start, middle)
            new[_ROWS], new[_COLUMNS] = a, b
        count += 2
    for at in range(count - 1, -1, -1):
        child, total, mass = pairs[at, CHILD], 0.0, 0.0
        if child:
            total, mass = sums[child, 0] + sums[child + 1, 0], sums[child, 1] + sums[child + 1, 1]
        else:
            for j in range(pairs[at, START], pairs[at, STOP]):
                total, mass = total + values[j], mass + abs(values[j])
        sums[at, 0], sums[at, 1] = total, mass
    return count


@jit_allocating
def _sum(
    tree: MetricTree,
    pairs: Places,
    sums: Floats,
    p: Places,
    q: Places,
    values: Floats,
    queries: Floats,
    room: Floats,
) -> Floats:
    nodes, n = tree.nodes, tree.features.shape[1]
    out, stack = np.zeros((2, len(queries))), np.empty(2 * len(nodes) + 2, np.int64)
    # Each node's bounds, and each leaf's covariances, serve many pairs and are worked out once.
    bounds, k, scratch = np.empty((len(nodes), 2)), np.empty(n), np.empty(n + 4)
    for i in range(len(queries)):
        state = np.zeros(len(nodes), np.uint8)
        query, spare, left, depth, total, terms = queries[i], room[i], len(values), 1, 0.0, 0
        stack[0], state[0] = 0, _BOUNDED
        bounds[0, LEAST], bounds[0, MOST] = 0.0, tree.table[:, SILL].sum()
        while depth:
            depth -= 1
            at = stack[depth]
            a, b, child = pairs[at, _ROWS], pairs[at, _COLUMNS], pairs[at, CHILD]
            start, stop = pairs[at, START], pairs[at, STOP]
            least, most = bounds[a, LEAST] * bounds[b, LEAST], bounds[a, MOST] * bounds[b, MOST]
            error = (most - least) / 2 * sums[at, 1]
            if error * left <= (stop - start) * spare:
                total, terms = total + (least + most) / 2 * sums[at, 0], terms + (most > 0)
                spare, left = max(spare - error, 0.0), left - (stop - start)
                continue
            if child:
                nearness = 0.0
                for side in range(2):
                    one, other = pairs[child + side, _ROWS], pairs[child + side, _COLUMNS]
                    for node in (one, other):
                        if not state[node]:
                            first = (node - 1) | 1
                            bound_children(tree, first, query, bounds, scratch)
                            state[first] = state[first + 1] = _BOUNDED
                    nearness = bounds[one, MOST] * bounds[other, MOST] - nearness
                nearer = nearness > 0
                stack[depth], stack[depth + 1] = child + nearer, child + 1 - nearer
                depth += 2
                continue
            for node in (a, b):
                if state[node] != _EVALUATED:
                    leaf = k[nodes[node, START] : nodes[node, STOP]]
                    leaf_covariances(tree, nodes[node, START], query, leaf, scratch)
                    state[node] = _EVALUATED
            for j in range(np.uint64(start), np.uint64(stop)):
                total += values[j] * k[np.uint32(p[j])] * k[np.uint32(q[j])]
            left, terms = left - (stop - start), terms + stop - start
        out[0, i], out[1, i] = total, terms
    return out


class ProductTree:
    """The tree over the entries of a folded inverse, which it takes over."""

    def __init__(self, tree: MetricTree, inverse: csr_array, metric: slice) -> None:
        nodes, entries = tree.nodes, inverse.tocoo(copy=False)
        p, q = (each.astype(np.int32, copy=False) for each in entries.coords)
        room = 2 * min(inverse.nnz, (len(nodes) // 2 + 2) ** 2 // 2)
        # Pages that are never touched cost no memory.
        pairs, sums = np.empty((room, 5), np.int32), np.empty((room, 2))
        sizes = np.linalg.norm((tree.high - tree.low)[:, metric], axis=1)
        count = _grow(nodes, sizes, p, q, entries.data, pairs, sums)
        self._tree, self._arrays = (
            tree,
            (pairs[:count].copy(), sums[:count].copy(), p, q, entries.data),
        )
        self.nbytes = sum(array.nbytes for array in self._arrays)

    def __call__(self, queries: Floats, errors: Floats) -> Floats:
        """At features (m, f): the sums, and the number of terms in each, (2, m)."""
        return _sum(self._tree, *self._arrays, queries, errors)
