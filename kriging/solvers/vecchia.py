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
from kriging.loops.compiled import jit
from kriging.loops.conditionals import standardising_weights
from kriging.loops.lanes import aligned_zeros, load, repeat, store
from kriging.model.kernel import is_smooth
from kriging.operators.system import Operator, Product, Sites, System, halo_of
from kriging.solvers.inducing import LowRank
from kriging.solvers.pooling import Pooled
from kriging.solvers.solver import Preconditioner
from kriging.space.halo import Atlas
from kriging.space.neighbours import earlier_neighbours

_MOST_NEIGHBOURS = 127
_BATCH, _WORTH_LANES = 8192, 4


@jit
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


@jit
def _apply_to_eight(
    members: NDArray[np.int32], weights: NDArray[np.float32], x: Floats, out: Floats
) -> None:
    """Add U Uᵀx to `out`, where both are (points, 8), so that one load serves eight columns."""
    for i in range(len(members)):
        places, column, total = members[i], weights[i], repeat(0.0)
        for j in range(places.size):
            total += repeat(np.float64(column[j])) * load(x, 8 * places[j])
        for j in range(places.size):
            at = 8 * places[j]
            store(out, at, load(out, at) + repeat(np.float64(column[j])) * total)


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
        self, sites: Sites, chunk: int, atlas: Atlas, peers: Peers, neighbours: int, below: int
    ) -> None:
        self._count, self._first = len(sites.noise), sites.first
        wanted = sites.point_set.rank < below
        shape, slots = (int(wanted.sum()), neighbours + 1), np.cumsum(wanted) - 1
        self._members, self._weights = np.empty(shape, np.int32), np.empty(shape, np.float32)
        border, around, places = halo_of(sites, chunk, atlas, peers, neighbours, earlier=True)
        border, self._halo = border[wanted[border]], places[:0]
        wanted[border] = False
        inner = np.flatnonzero(wanted)
        for batch, members, weights in _columns(sites, inner, neighbours):
            at = slots[inner[batch]]
            self._members[at], self._weights[at] = members, weights
        if around is not None:
            self._add_border(border, slots[border], around, places, neighbours)
        owners = np.searchsorted(atlas.bounds, self._halo, "right") - 1
        self.wanted = {
            k: self._halo[owners == k] - atlas.bounds[k] for k in np.unique(owners).tolist()
        }

    def _add_border(
        self, border: Indices, slots: Indices, around: Sites, places: Indices, neighbours: int
    ) -> None:
        order, used = np.argsort(places), np.zeros(len(places), bool)
        rows = order[np.searchsorted(places[order], self._first + border)]
        for batch, members, weights in _columns(around, rows, neighbours):
            self._members[slots[batch]], self._weights[slots[batch]] = members, weights
            used[members] = True
        numbers, count = (places - self._first).astype(np.int32), self._count
        foreign = order[(used & ((numbers < 0) | (numbers >= count)))[order]]
        numbers[foreign], self._halo = count + np.arange(len(foreign)), places[foreign]
        self._members[slots] = numbers[self._members[slots]]

    def entries(self) -> tuple[Indices, NDArray[np.float32]]:
        """Each column's points and weights. Padding repeats a point, with a weight of 0."""
        places = np.append(self._first + np.arange(self._count), self._halo)
        return places[self._members], self._weights

    def variances(self) -> Floats:
        return self._weights[None, :, -1].astype(float) ** -2

    def apply(self, rows: Floats, halo: dict[int, Floats], back: bool) -> Floats:
        rows = np.hstack([rows, *halo.values()])
        out = np.zeros(rows.shape if back else (len(rows), self._count))
        done = 0
        while back and len(rows) - done >= _WORTH_LANES:
            count, (x, sums) = (
                min(len(rows) - done, 8),
                aligned_zeros(16 * rows.shape[1]).reshape(2, -1, 8),
            )
            x[:, :count] = rows[done : done + count].T
            _apply_to_eight(self._members, self._weights, x, sums)
            out[done : done + count], done = sums[:, :count].T, done + count
        if done < len(rows):
            _apply(self._members, self._weights, rows[done:], out[done:], back)
        return out

    def squares(self) -> Floats:
        """Its share of the diagonal of U Uᵀ, as `apply` gives a product."""
        out = np.zeros(self._count + len(self._halo))
        for at in range(0, len(self._members), _BATCH):
            members, weights = self._members[at : at + _BATCH], self._weights[at : at + _BATCH]
            np.add.at(out, members.ravel(), weights.ravel().astype(float) ** 2)
        return out[None]

    def returns(self, out: Floats) -> dict[int, Floats]:
        """Letters of what it has added to its halo."""
        ends = self._count + np.cumsum([0, *map(len, self.wanted.values())])
        return {
            k: out[:, a:b].copy() for k, (a, b) in zip(self.wanted, pairwise(ends), strict=True)
        }

    def total(self, out: Floats, lent: dict[int, Indices], inbox: dict[int, Floats]) -> Floats:
        for chunk, addition in inbox.items():
            out[:, lent[chunk]] += addition
        return out[:, : self._count]


class Factor:
    """U, in a system's chunks. Calling it multiplies each row by U Uᵀ, in two round trips.

    With `below`, it is the factor of the sites of a lower rank alone, and serves only for that.
    """

    is_linear = True

    def __init__(self, system: System, neighbours: int, below: int | None = None) -> None:
        self.neighbours, most = neighbours, min(neighbours, max(len(system) - 1, 1))
        where = system.numbers, system.atlas, Among(system.sites)
        self._chunks = hold(_Columns, system.sites, *where, most, below or len(system))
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

    def precisions(self) -> Vectors:
        """The diagonal of U Uᵀ, as one row."""
        return self._total(rows_of(_Columns.squares, self._chunks, count=1))

    def __call__(self, rows: Vectors) -> Vectors:
        return self._total(self._apply(rows, True))

    def _total(self, out: Vectors) -> Vectors:
        inbox, _ = deliver(hold(_Columns.returns, self._chunks, out))
        return rows_of(_Columns.total, self._chunks, out, self._lent, inbox)


@dataclass(frozen=True)
class Vecchia(Preconditioner):
    """More `neighbours` mean fewer iterations, for a set-up that grows with their square.

    Very noisy observations are pooled first, and a very smooth field has inducing sites instead.
    """

    neighbours: int = 31

    strong = True

    def __post_init__(self) -> None:
        check_whole("neighbours", self.neighbours, most=1000)

    def build(self, system: System, operator: Operator, tol: float) -> Product:
        def coarse(pooled: System, centres: int) -> Product:
            return Factor(pooled, self.neighbours, centres)

        # Not with more neighbours, so that a solve which stalls has the plain factor to turn to.
        first: Product | None = None
        if self.neighbours <= Vecchia.neighbours:
            first = LowRank.of(system) if is_smooth(system.kernel) else Pooled.of(system, coarse)
        return first or Factor(system, self.neighbours)

    def stronger(self) -> "Vecchia | None":
        more = 2 * self.neighbours + 1
        return Vecchia(more) if more <= _MOST_NEIGHBOURS else None
