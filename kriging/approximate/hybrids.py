"""kᵀ Σ⁻¹ k from the observations near the query, which the metric tree finds.

The sparse hybrid runs along those observations' whole rows of Σ⁻¹. The dense one looks up only the
entries between two of them. Leaving out covariances of at most t changes the weight of an entry by
at most t × the sill, and so the sum by at most t × the sill × Σ |entries|.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from kriging.arrays import Floats, Indices
from kriging.loops.compiled import jit, jit_allocating
from kriging.loops.pairs import SILL
from kriging.space.metric_tree import MOST, MetricTree, bound_children, leaf_covariances
from kriging.space.tree import CHILD, START, STOP

Places = NDArray[np.int32]


@jit
def _find_near(
    tree: MetricTree, query: Floats, faint: float, near: Indices, k: Floats, work: tuple
) -> int:
    """List, in order, the points whose covariance exceeds `faint`, and those covariances."""
    bounds, stack, scratch = work
    nodes, depth, count = tree.nodes, 1, 0
    stack[0] = 0
    while depth:
        depth -= 1
        node = nodes[stack[depth]]
        if node[CHILD]:
            bound_children(tree, node[CHILD], query, bounds, scratch)
            for child in (node[CHILD] + 1, node[CHILD]):
                stack[depth] = child
                depth += bounds[child, MOST] > faint
            continue
        leaf = k[count : count + node[STOP] - node[START]]
        leaf_covariances(tree, node[START], query, leaf, scratch)
        for j in range(leaf.size):
            near[count], k[count] = node[START] + j, leaf[j]
            count += k[count] > faint
    return count


@jit
def _row_at(columns: Places, values: Floats, near: Indices, k: Floats) -> float:
    """One row's product with the near points' covariances. Both lists are in order."""
    total, at = 0.0, 0
    for j in range(near.size):
        # Neighbours mostly come in runs, so the next entry is the first to try.
        if at < columns.size and columns[at] < near[j]:
            step = 1
            while at + step < columns.size and columns[at + step] < near[j]:
                at, step = at + step, 2 * step
            while step > 1:
                step //= 2
                at += step * (at + step < columns.size and columns[at + step] < near[j])
            at += 1
        if at == columns.size:
            break
        if columns[at] == near[j]:
            total += values[at] * k[j]
            at += 1
    return total


@jit_allocating
def _sum(
    tree: MetricTree,
    starts: Places,
    columns: Places,
    values: Floats,
    dense: bool,
    queries: Floats,
    faint: Floats,
) -> Floats:
    n, size = tree.features.shape[1], len(tree.nodes)
    work = np.empty((size, 2)), np.empty(size + 2, np.int64), np.empty(n + 4)
    near, k, whole = np.empty(n, np.int64), np.empty(n), np.zeros(0 if dense else n)
    out = np.zeros((2, len(queries)))
    for i in range(len(queries)):
        count, total, terms = _find_near(tree, queries[i], faint[i], near, k, work), 0.0, 0
        # From the last to the first, since a row of the triangle meets only the later points.
        for j in range(count - 1, -1, -1):
            start, stop = starts[near[j]], starts[near[j] + 1]
            if dense:
                row = _row_at(columns[start:stop], values[start:stop], near[j:count], k[j:count])
            else:
                whole[near[j]], row = k[j], 0.0
                for at in range(np.uint64(start), np.uint64(stop)):
                    row += values[at] * whole[np.uint32(columns[at])]
            total, terms = total + k[j] * row, terms + (count - j if dense else stop - start)
        for j in range(0 if dense else count):
            whole[near[j]] = 0.0
        out[0, i], out[1, i] = total, terms
    return out


class Hybrid:
    """Either hybrid, over a folded inverse."""

    def __init__(self, tree: MetricTree, inverse: csr_array, *, dense: bool) -> None:
        inverse.sort_indices()
        places = (each.astype(np.int32, copy=False) for each in (inverse.indptr, inverse.indices))
        self._tree, self._dense, self._arrays = tree, dense, (*places, inverse.data)
        self._leverage = float(tree.table[:, SILL].sum() * np.abs(inverse.data).sum()) or 1.0
        self.nbytes = sum(array.nbytes for array in self._arrays)

    def __call__(self, queries: Floats, errors: Floats) -> Floats:
        """At features (m, f): the sums, and the number of terms in each, (2, m)."""
        return _sum(self._tree, *self._arrays, self._dense, queries, errors / self._leverage)
