"""The Vecchia preconditioner: a sparse inverse Cholesky factor U, with (K + noise)⁻¹ ≈ U Uᵀ.

Points are ranked from coarse to fine. A column of U standardises one point given its nearest
earlier ones (Schäfer, Katzfuss and Owhadi, "Sparse Cholesky factorization by Kullback-Leibler
minimization"). Columns are independent, so each chunk builds and applies its own. It reads
and writes a halo of other chunks' points: those that border it, and a few coarse ones further off.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kriging.arguments import check_whole
from kriging.arrays import Floats, Indices
from kriging.chunks.pieces import Among, deliver, fetch, hold
from kriging.chunks.vectors import Vectors, requested, rows_of
from kriging.hosts import Peers
from kriging.loops.compiled import jit_inner
from kriging.loops.conditionals import standardising_weights
from kriging.operators.system import Operator, Product, Sites, System, halo_of
from kriging.solvers.solver import Preconditioner
from kriging.space.halo import Atlas
from kriging.space.neighbours import earlier_neighbours

_MOST_NEIGHBOURS = 127
_BATCH = 8192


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


def _columns(sites: Sites, rows: Indices, neighbours: int) -> Iterator[tuple[slice, Any, Any]]:
    """The columns of some of the sites, in batches: which rows, their members, their weights."""
    point_set = sites.point_set
    for batch in (slice(at, at + _BATCH) for at in range(0, len(rows), _BATCH)):
        found = earlier_neighbours(point_set.search, rows[batch], neighbours, point_set.across)
        members = np.column_stack([found, rows[batch]])
        model = point_set.kernel.table, point_set.features, sites.noise
        weights = standardising_weights(*model, members)
        yield batch, np.where(members < 0, members[:, -1:], members), weights


class _Columns:
    """The columns of one chunk's points. Their members count its own points, and then its halo."""

    def __init__(
        self, sites: Sites, chunk: int, atlas: Atlas, peers: Peers, neighbours: int
    ) -> None:
        count, self._first = len(sites.noise), sites.first
        shape = count, neighbours + 1
        self._members, self._weights = np.empty(shape, np.int32), np.empty(shape, np.float32)
        border, around, places = halo_of(sites, chunk, atlas, peers, neighbours, earlier=True)
        inner, self._halo = np.delete(np.arange(count), border), places[:0]
        for batch, members, weights in _columns(sites, inner, neighbours):
            self._members[inner[batch]], self._weights[inner[batch]] = members, weights
        if around is not None:
            self._add_border(border, around, places, neighbours)
        owners = np.searchsorted(atlas.bounds, self._halo, "right") - 1
        self.wanted = {
            k: self._halo[owners == k] - atlas.bounds[k] for k in np.unique(owners).tolist()
        }

    def _add_border(self, border: Indices, around: Sites, places: Indices, neighbours: int) -> None:
        order, used = np.argsort(places), np.zeros(len(places), bool)
        rows = order[np.searchsorted(places[order], self._first + border)]
        for batch, members, weights in _columns(around, rows, neighbours):
            self._members[border[batch]], self._weights[border[batch]] = members, weights
            used[members] = True
        numbers, count = (places - self._first).astype(np.int32), len(self._members)
        foreign = order[(used & ((numbers < 0) | (numbers >= count)))[order]]
        numbers[foreign], self._halo = count + np.arange(len(foreign)), places[foreign]
        self._members[border] = numbers[self._members[border]]

    def entries(self) -> tuple[Indices, NDArray[np.float32]]:
        """Each column's points and weights. Padding repeats a point, with a weight of 0."""
        places = np.append(self._first + np.arange(len(self._members)), self._halo)
        return places[self._members], self._weights

    def variances(self) -> Floats:
        return self._weights[None, :, -1].astype(float) ** -2

    def apply(self, rows: Floats, halo: dict[int, Floats], back: bool) -> Floats:
        rows = np.hstack([rows, *halo.values()])
        out = np.zeros(rows.shape if back else (len(rows), len(self._members)))
        _apply(self._members, self._weights, rows, out, back)
        return out

    def returns(self, out: Floats) -> dict[int, Floats]:
        """Letters of what it has added to its halo."""
        ends = len(self._members) + np.cumsum([0, *map(len, self.wanted.values())])
        return {
            k: out[:, a:b].copy() for k, (a, b) in zip(self.wanted, pairwise(ends), strict=True)
        }

    def total(self, out: Floats, lent: dict[int, Indices], inbox: dict[int, Floats]) -> Floats:
        for chunk, addition in inbox.items():
            out[:, lent[chunk]] += addition
        return out[:, : len(self._members)]


class Factor:
    """U, in a system's chunks. Calling it multiplies each row by U Uᵀ, in two round trips."""

    is_linear = True

    def __init__(self, system: System, neighbours: int) -> None:
        self.neighbours, most = neighbours, min(neighbours, max(len(system) - 1, 1))
        where = system.numbers, system.atlas, Among(system.sites)
        self._chunks = hold(_Columns, system.sites, *where, most)
        self._lent, _ = deliver(hold(getattr, self._chunks, "wanted"))

    def _apply(self, rows: Vectors, back: bool) -> Vectors:
        halo, _ = deliver(hold(requested, rows, self._lent))
        return rows_of(_Columns.apply, self._chunks, rows, halo, back)

    def whiten(self, rows: Vectors) -> Vectors:
        """Uᵀx: each value's surprise, in standard deviations, given its earlier neighbours."""
        return self._apply(rows, False)

    def entries(self) -> list[np.ndarray]:
        """All the columns' points and weights, each (n, neighbours + 1), in this process."""
        return list(map(np.vstack, zip(*fetch(_Columns.entries, self._chunks), strict=True)))

    def variances(self) -> Vectors:
        """Each observation's variance given its earlier neighbours, as one row."""
        return rows_of(_Columns.variances, self._chunks, count=1)

    def __call__(self, rows: Vectors) -> Vectors:
        out = self._apply(rows, True)
        inbox, _ = deliver(hold(_Columns.returns, self._chunks, out))
        return rows_of(_Columns.total, self._chunks, out, self._lent, inbox)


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
