"""The tree as a metric tree: the least and the greatest covariance of a query with each node.

Every term falls with the distance between its features, so a node's box of features bounds it. On
the sphere the features are 3-D positions: distance is the chord, and there is no seam and no pole.
"""

from typing import NamedTuple

import numpy as np

from kriging.arrays import Floats, Indices
from kriging.loops.compiled import jit
from kriging.loops.pairs import CODE, FIRST, LAST, SHAPE_A, SHAPE_B, SILL
from kriging.loops.profiles import correlate
from kriging.space.point_set import PointSet
from kriging.space.tree import START, STOP, node_bounds

LEAST, MOST = range(2)
"""Columns of a node's bounds."""


class MetricTree(NamedTuple):
    """A point set in the form that compiled walks take."""

    table: Floats
    nodes: Indices
    low: Floats
    """Corners of each node's box of features, (nodes, features)."""
    high: Floats
    features: Floats


def metric_tree(point_set: PointSet) -> MetricTree:
    nodes = point_set.tree.nodes
    low, high = node_bounds(nodes, point_set.features)
    return MetricTree(
        point_set.kernel.table, nodes, low, high, np.ascontiguousarray(point_set.features)
    )


def node_sums(nodes: Indices, values: Floats) -> Floats:
    """Each node's sum of sorted values: from (n, k) to (nodes, k)."""
    # Differences of running sums would lose a small node's digits beside a large one.
    padded = np.vstack([values, np.zeros(values.shape[1])])
    order = np.argsort(-nodes[:, START], kind="stable")
    sums = np.empty((len(nodes), values.shape[1]))
    sums[order] = np.add.reduceat(padded, nodes[order][:, [START, STOP]].ravel())[::2]
    return sums


@jit
def bound_children(
    tree: MetricTree, child: int, query: Floats, bounds: Floats, scratch: Floats
) -> None:
    """Fill the rows `child` and `child + 1` of `bounds`, (nodes, 2), for a query's features."""
    table, low, high, values = tree.table, tree.low, tree.high, scratch[:4]
    for side in range(2):
        bounds[child + side, LEAST] = bounds[child + side, MOST] = 0.0
    for t in range(len(table)):
        for side in range(2):
            node, gap, span = np.uint64(child + side), 0.0, 0.0
            for f in range(np.uint64(table[t, FIRST]), np.uint64(table[t, LAST])):
                below, above = low[node, f] - query[f], query[f] - high[node, f]
                gap += max(below, above, 0.0) ** 2
                span += min(below, above) ** 2
            values[2 * side + LEAST], values[2 * side + MOST] = span, gap
        correlate(int(table[t, CODE]), table[t, SHAPE_A], table[t, SHAPE_B], values, 0.0)
        for side in range(2):
            for end in range(2):
                bounds[child + side, end] += table[t, SILL] * values[2 * side + end]


@jit
def leaf_covariances(
    tree: MetricTree, start: int, query: Floats, out: Floats, scratch: Floats
) -> None:
    """The query's covariances with `out.size` points, from `start` on."""
    table, values = tree.table, scratch[: out.size]
    for j in range(out.size):
        out[j] = 0.0
    for t in range(len(table)):
        for j in range(out.size):
            values[j] = 0.0
        for f in range(int(table[t, FIRST]), int(table[t, LAST])):
            x, xs = query[f], tree.features[f][start:]
            for j in range(out.size):
                values[j] += (xs[j] - x) * (xs[j] - x)
        correlate(int(table[t, CODE]), table[t, SHAPE_A], table[t, SHAPE_B], values, 0.0)
        for j in range(out.size):
            out[j] += table[t, SILL] * values[j]
