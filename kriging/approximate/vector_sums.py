"""Sums Σ k(x, xᵢ) wᵢ to a given absolute error: the mean, and the low-rank part of the variance.

Giving a node the middle of its covariances errs by at most half their range times its Σ |wᵢ|. It
may take a share of the error still allowed, in proportion to its share of the points still to go.
"""

import numpy as np

from kriging.arrays import Floats
from kriging.loops.compiled import jit_allocating
from kriging.space.metric_tree import (
    LEAST,
    MOST,
    MetricTree,
    bound_children,
    leaf_covariances,
    node_sums,
)
from kriging.space.tree import CHILD, START, STOP


@jit_allocating
def _sum(
    tree: MetricTree, weights: Floats, totals: Floats, masses: Floats, queries: Floats, room: Floats
) -> Floats:
    nodes, n = tree.nodes, len(weights)
    out = np.zeros((len(queries), weights.shape[1]))
    bounds, stack = np.empty((len(nodes), 2)), np.empty(len(nodes) + 1, np.int64)
    row, scratch = np.empty(n), np.empty(n + 4)
    for i in range(len(queries)):
        query, sums, spare, left, depth = queries[i], out[i], room[i], n, 1
        stack[0] = 0
        while depth:
            depth -= 1
            node = stack[depth]
            start, child = nodes[node, START], nodes[node, CHILD]
            count, least, most = nodes[node, STOP] - start, bounds[node, LEAST], bounds[node, MOST]
            error = (most - least) / 2 * masses[node]
            if node and error * left <= count * spare:
                if most > 0:
                    for c in range(sums.size):
                        sums[c] += (least + most) / 2 * totals[node, c]
                spare, left = max(spare - error, 0.0), left - count
            elif child:
                bound_children(tree, child, query, bounds, scratch)
                # The further child goes first, and leaves the share that it does not use.
                nearer = bounds[child + 1, MOST] > bounds[child, MOST]
                stack[depth], stack[depth + 1] = child + nearer, child + 1 - nearer
                depth += 2
            else:
                leaf_covariances(tree, start, query, row[:count], scratch)
                for j in range(count):
                    if row[j] > 0:
                        for c in range(sums.size):
                            sums[c] += row[j] * weights[start + j, c]
                left -= count
    return out


class VectorSums:
    """Rows of weights in tree order, (k, n), with their sums over each node."""

    def __init__(self, tree: MetricTree, weights: Floats) -> None:
        self._tree, columns = tree, np.ascontiguousarray(weights.T)
        masses = node_sums(tree.nodes, np.linalg.norm(columns, axis=1, keepdims=True))
        self._arrays = columns, node_sums(tree.nodes, columns), masses.ravel()
        self.nbytes = sum(array.nbytes for array in self._arrays)

    def __call__(self, queries: Floats, errors: Floats) -> Floats:
        """The sums, (m, k), at features (m, f). Each query's error has a norm within its own."""
        return _sum(self._tree, *self._arrays, queries, errors)
