"""Sums that treat a node as one point where its covariances with the target are nearly equal.

Shen, Ng and Seeger, "Fast Gaussian process regression using kd-trees". A node of N points whose
covariances lie between w₋ and w₊ is cut off when N (w₊ − w₋) ≤ 2 ε (W + N w₋), where W is a lower
bound on the covariances met so far. The rule ignores the weights, so the result is linear in them:
a sparse matrix over the points and the nodes' sums. It is not symmetric.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy  # Its parts are slow to import, and load on first use.
from numpy.typing import NDArray

from kriging import memory
from kriging.arguments import check_number
from kriging.arrays import Floats, Indices
from kriging.chunks.pieces import Each, fetch
from kriging.chunks.vectors import Vectors, rows_of
from kriging.loops.compiled import jit_allocating
from kriging.model.kernel import Kernel
from kriging.operators.system import Field, Operator, Product, Sites, System
from kriging.space.metric_tree import (
    LEAST,
    MOST,
    MetricTree,
    bound_children,
    leaf_covariances,
    metric_tree,
    node_sums,
)
from kriging.space.point_set import PointSet
from kriging.space.tree import CHILD, START, STOP

_BATCH_TERMS = 2**19
# All the chunks together keep at most this many terms, of 12 bytes, and a quarter of the free
# memory. Other rows are walked again at every product.
_KEPT_TERMS = 2**26


@jit_allocating
def _walk(
    tree: MetricTree,
    queries: Floats,
    epsilon: float,
    ends: NDArray[np.int32],
    places: NDArray[np.int32],
    terms: Floats,
) -> int:
    """Write the rows of as many queries as there is room for, and say how many."""
    nodes, n = tree.nodes, tree.features.shape[1]
    bounds, scratch = np.empty((len(nodes), 2)), np.empty(n + 4)
    stack, used = np.empty(len(nodes) + 1, np.int64), 0
    for i in range(len(queries)):
        if used + n > len(terms):
            return i
        query, depth, so_far = queries[i], 1, 0.0
        stack[0] = 0
        while depth:
            depth -= 1
            node = stack[depth]
            start, child = nodes[node, START], nodes[node, CHILD]
            count, least, most = nodes[node, STOP] - start, bounds[node, LEAST], bounds[node, MOST]
            if node and count * (most - least) <= 2 * epsilon * (so_far + count * least):
                places[used], terms[used] = n + node, (least + most) / 2
                used += most > 0
                so_far += count * least
            elif child:
                bound_children(tree, child, query, bounds, scratch)
                nearer = bounds[child + 1, MOST] > bounds[child, MOST]
                stack[depth], stack[depth + 1] = child + 1 - nearer, child + nearer
                depth += 2
            else:
                leaf_covariances(tree, start, query, terms[used : used + count], scratch)
                for j in range(count):
                    places[used] = start + j
                    so_far += terms[used]
                    used += 1
        ends[i + 1] = used
    return len(queries)


def cut_rows(
    tree: MetricTree, features: Floats, epsilon: float
) -> Iterator["scipy.sparse.csr_array"]:
    """The targets' rows, in batches. The columns are the points, and then the nodes.

    A batch shares its memory with the next one.
    """
    queries, n = np.ascontiguousarray(features.T), tree.features.shape[1]
    room = min(_BATCH_TERMS, n * len(queries)) + n
    ends = np.zeros(len(queries) + 1, np.int32)
    places, terms = np.empty(room, np.int32), np.empty(room)
    while len(queries):
        done = _walk(tree, queries, epsilon, ends, places, terms)
        arrays = terms[: ends[done]], places[: ends[done]], ends[: done + 1]
        yield scipy.sparse.csr_array(arrays, shape=(done, n + len(tree.nodes)))
        queries = queries[done:]


def _extended(nodes: Indices, weights: Floats) -> Floats:
    """Weights, (columns, n), followed by the nodes' sums: (n + nodes, columns)."""
    return np.vstack([weights.T, node_sums(nodes, weights.T)])


class _Chunk:
    """One range of the rows. It reads the points near it, and only the sums of the rest."""

    def __init__(self, sites: Sites, start: int, stop: int, epsilon: float) -> None:
        self._tree, self._epsilon, n = metric_tree(sites.point_set), epsilon, len(sites.point_set)
        self._read = np.zeros(n + len(self._tree.nodes), bool)
        self._kept: list[scipy.sparse.csr_array] = []
        room = min(_KEPT_TERMS, memory.available() // 48) * (stop - start) // n
        for rows in cut_rows(self._tree, self._tree.features[:, start:stop], epsilon):
            self._read[rows.indices] = True
            if (room := room - rows.nnz) >= 0:
                self._kept.append(rows.copy())
        self._rest = slice(start + sum(rows.shape[0] for rows in self._kept), stop)
        self.nbytes = sum(12 * rows.nnz for rows in self._kept) + 2 * self._tree.low.nbytes

    def reach(self) -> Indices:
        """The places among the extended weights that `multiply` takes."""
        return np.flatnonzero(self._read)

    def multiply(self, weights: Floats) -> Floats:
        columns = np.zeros((weights.shape[1], len(self._read)))
        columns[:, self._read] = weights.T
        walked = cut_rows(self._tree, self._tree.features[:, self._rest], self._epsilon)
        return np.hstack([_times(rows, columns) for part in (self._kept, walked) for rows in part])


def _times(rows: "scipy.sparse.csr_array", columns: Floats) -> Floats:
    # For a few columns, SciPy is quicker with one at a time.
    return np.array([rows @ column for column in columns])


class CutoffField:
    """Sums at new points. Each target has its own walk, so its sum depends on no other."""

    def __init__(self, point_set: PointSet, weights: Floats, epsilon: float) -> None:
        self._kernel, self._tree, self._epsilon = point_set.kernel, metric_tree(point_set), epsilon
        self._columns = np.ascontiguousarray(_extended(point_set.tree.nodes, weights).T)

    def __call__(self, positions: Floats) -> Floats:
        batches = cut_rows(self._tree, self._kernel.features(positions), self._epsilon)
        return np.hstack([self._columns[:, :0], *(_times(rows, self._columns) for rows in batches)])


@dataclass(frozen=True)
class Cutoff(Operator):
    """The kd-tree cut-off, for the solve and for the predicted mean, in any dimension.

    A node that is cut off changes a sum by at most `epsilon` × the target's total covariance with
    the observations × the node's largest weight. `tol` is not enforced: `residual_` holds the
    exact residual, and a miss is a warning. It suits models with much noise.

    >>> import numpy as np
    >>> from kriging import Gaussian, Kriging
    >>> points = np.random.default_rng(0).random((500, 2))
    >>> model = Kriging(Gaussian(1.0, 0.3), noise=0.5, operator=Cutoff(epsilon=1e-4), tol=0.05)
    >>> model.fit(points, points.sum(axis=1)).predict([[0.5, 0.7]]).round(1)
    array([1.2])
    """

    epsilon: float = 1e-3

    enforces_tolerance = False

    def __post_init__(self) -> None:
        check_number("epsilon", self.epsilon, "0 or more and below 1", lambda x: 0 <= x < 1)
        object.__setattr__(self, "epsilon", float(self.epsilon))

    def refusal(self, kernel: Kernel) -> str | None:
        return "its bounds know nothing of time or of barriers" if kernel.attributes else None

    def product(self, system: System, accuracy: float) -> Product:
        chunks = system.with_whole(_Chunk, self.epsilon)
        reaches = fetch(_Chunk.reach, chunks)

        def multiply(weights: Vectors) -> Vectors:
            extended = _extended(system.whole.point_set.tree.nodes, system.collect(weights))
            parts = Each(extended[places] for places in reaches)
            return rows_of(_Chunk.multiply, chunks, parts, count=len(weights))

        return multiply

    def field(self, point_set: PointSet, weights: Floats, accuracy: float) -> Field:
        return CutoffField(point_set, weights, self.epsilon)
