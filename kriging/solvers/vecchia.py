"""The Vecchia preconditioner: a sparse inverse Cholesky factor U, with (K + noise)⁻¹ ≈ U Uᵀ.

Points are ranked from coarse to fine. A column of U standardises one point given its nearest
earlier ones (Schäfer, Katzfuss and Owhadi, "Sparse Cholesky factorization by Kullback-Leibler
minimization"). Columns are independent, so each chunk builds and applies its own.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from kriging.arguments import check_whole
from kriging.arrays import Floats, Indices
from kriging.loops.compiled import integer, jit_inner
from kriging.loops.subsets import Subset, factorise, last_weights, new_subset
from kriging.operators.system import Operator, Product, Sites, System
from kriging.solvers.solver import Preconditioner
from kriging.space.neighbours import earlier_neighbours

_MOST_NEIGHBOURS = 127
_BATCH = 8192


@jit_inner
def _fill_columns(
    table: Floats,
    features: Floats,
    noise: Floats,
    start: int,
    neighbours: Indices,
    members: NDArray[np.int32],
    weights: NDArray[np.float32],
    subset: Subset,
) -> None:
    most, chosen = members.shape[1], subset.chosen
    column = subset.scratch[:most]
    for i in range(len(neighbours)):
        size = integer(0)
        while size < most - 1 and neighbours[i, size] >= 0:
            chosen[size] = neighbours[i, size]
            size += 1
        chosen[size] = start + i
        factorise(table, features, noise, subset, integer(0), size + 1)
        last_weights(subset, size + 1, column)
        for j in range(most):
            k = j + size + 1 - most
            members[i, j], weights[i, j] = chosen[max(k, 0)], column[k] if k >= 0 else 0.0


@jit_inner
def _apply(
    members: NDArray[np.int32], weights: NDArray[np.float32], x: Floats, out: Floats, back: bool
) -> None:
    """Uᵀx into `out`, or with `back`, U Uᵀx added to it."""
    for i in range(len(members)):
        places, column = members[i], weights[i]
        for c in range(len(x)):
            source, target, total = x[c], out[c], 0.0
            for j in range(places.size):
                total += column[j] * source[np.uint32(places[j])]
            if back:
                for j in range(places.size):
                    target[np.uint32(places[j])] += column[j] * total
            else:
                target[i] = total


class _Columns:
    """The columns of one chunk's points. They read and write only the points in `reach`."""

    def __init__(self, sites: Sites, start: int, stop: int, neighbours: int) -> None:
        point_set, shape = sites.point_set, (stop - start, neighbours + 1)
        self._members, self._weights = np.empty(shape, np.int32), np.empty(shape, np.float32)
        used, subset = (
            np.zeros(len(point_set), bool),
            new_subset(len(point_set.features), neighbours + 1),
        )
        batches = [slice(at, at + _BATCH) for at in range(0, stop - start, _BATCH)]
        for batch in batches:
            rows = np.arange(start + batch.start, min(start + batch.stop, stop))
            found = earlier_neighbours(point_set.search, rows, neighbours, point_set.across)
            out = self._members[batch], self._weights[batch], subset
            _fill_columns(
                point_set.kernel.table, point_set.features, sites.noise, rows[0], found, *out
            )
            used[self._members[batch]] = True
        place = np.cumsum(used, dtype=np.int32) - 1
        for batch in batches:
            self._members[batch] = place[self._members[batch]]
        self._reach = np.flatnonzero(used)
        self.nbytes = 2 * self._members.nbytes + self._reach.nbytes

    def reach(self) -> Indices:
        return self._reach

    def entries(self) -> tuple[Indices, NDArray[np.float32]]:
        """Each column's points and weights. Padding repeats a point, with a weight of 0."""
        return self._reach[self._members], self._weights

    def variances(self) -> Floats:
        return self._weights[:, -1].astype(float) ** -2

    def apply(self, rows: Floats, back: bool) -> Floats:
        out = np.zeros(rows.shape if back else (len(rows), len(self._members)))
        _apply(self._members, self._weights, rows, out, back)
        return out


class Factor:
    """U, in pieces on the executor. Calling it multiplies each row by U Uᵀ."""

    def __init__(self, system: System, neighbours: int) -> None:
        self.neighbours, self._executor = neighbours, system.executor
        self._chunks = system.hold(_Columns, min(neighbours, max(len(system.point_set) - 1, 1)))
        self._reaches = self._executor.map(_Columns.reach, [(chunk,) for chunk in self._chunks])

    def _parts(self, rows: Floats, back: bool) -> list[Floats]:
        pairs = zip(self._chunks, self._reaches, strict=True)
        calls = [(chunk, rows.take(reach, axis=1), back) for chunk, reach in pairs]
        return self._executor.map(_Columns.apply, calls)

    def whiten(self, rows: Floats) -> Floats:
        """Uᵀx: each value's surprise, in standard deviations, given its earlier neighbours."""
        return np.hstack(self._parts(rows, False))

    def entries(self) -> list[np.ndarray]:
        """All the columns' points and weights, each (n, neighbours + 1), in this process."""
        parts = self._executor.map(_Columns.entries, [(chunk,) for chunk in self._chunks])
        return [np.vstack(each) for each in zip(*parts, strict=True)]

    def variances(self) -> Floats:
        """Each observation's variance given its earlier neighbours."""
        return np.concatenate(self._executor.map(_Columns.variances, [(c,) for c in self._chunks]))

    def __call__(self, rows: Floats) -> Floats:
        total = np.zeros_like(rows)
        for reach, part in zip(self._reaches, self._parts(rows, True), strict=True):
            for row, addition in zip(total, part, strict=True):
                row[reach] += addition
        return total


@dataclass(frozen=True)
class Vecchia(Preconditioner):
    """More `neighbours` mean fewer iterations, for a set-up that grows with their square."""

    neighbours: int = 31

    strong = True

    def __post_init__(self) -> None:
        check_whole("neighbours", self.neighbours, most=1000)

    def build(self, system: System, operator: Operator, tol: float) -> Product:
        return Factor(system, self.neighbours)

    def stronger(self) -> "Vecchia | None":
        more = 2 * self.neighbours + 1
        return Vecchia(more) if more <= _MOST_NEIGHBOURS else None
