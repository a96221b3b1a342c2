"""Σ = K + noise, factorised exactly in slabs, and the entries of Σ⁻¹ that a query can meet.

Where the covariance has a limited reach, slabs at least that thick make Σ block tridiagonal. The
same blocks of Σ⁻¹ then follow from the factor alone, without the rest of the inverse. A covariance
that reaches everywhere gives one slab, which is the dense case.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from scipy.linalg import blas, lapack, solve_triangular
from scipy.sparse import csr_array
from scipy.spatial.distance import cdist

from kriging import memory
from kriging.arrays import Floats, Indices
from kriging.errors import ConvergenceError, InputError
from kriging.loops.pairs import FIRST, LAST, REACH, SILL
from kriging.model.kernel import Kernel

MOST_COUPLED = 10_000
"""The most observations in two neighbouring slabs."""
MOST_ENTRIES = 60_000_000

_THINNEST, _STRIP = 128, 512
_ADVICE = "use a compact covariance with a shorter length, fewer observations, or Kriging.predict"


def reach_metric(kernel: Kernel, positions: Floats) -> Floats:
    """Coordinates in which points that are 1 or more apart have no covariance, to rounding."""
    rows, linear = kernel.table[kernel.table[:, SILL] > 0], kernel.features(np.eye(len(positions)))
    maps = [linear[int(row[FIRST]) : int(row[LAST])] / row[REACH] for row in rows]
    if not maps or not all(np.linalg.norm(each) > 1e-100 for each in maps):
        return 0 * positions
    widest = min(maps, key=lambda each: np.linalg.slogdet(each)[1])
    return widest @ positions / max(np.linalg.norm(widest @ np.linalg.inv(m), 2) for m in maps)


def _split(key: Floats, thickness: float) -> list[Indices]:
    """Slabs along one coordinate, each with its points in their given order."""
    order, edges = np.argsort(key, kind="stable"), [0]
    key = key[order]
    while edges[-1] < len(key):
        beyond = int(np.searchsorted(key, key[edges[-1]] + thickness, side="right"))
        edges.append(max(beyond, edges[-1] + _THINNEST))
    return [np.sort(order[a:b]) for a, b in pairwise(edges)]


class Slabs:
    """The factor of Σ. Pairs within `span` reaches of each other have their entry of Σ⁻¹ kept.

    The likelihood needs a span of 1. A query needs 2, since it may lie midway between the pair.
    """

    def __init__(self, kernel: Kernel, positions: Floats, noise: Floats, *, span: int) -> None:
        self._metric = reach_metric(kernel, positions).T / span
        splits = (_split(key, 1.0) for key in self._metric.T)
        self._slabs = min(splits, key=lambda slabs: sum(float(len(s)) ** 3 for s in slabs))
        sizes = [*map(len, self._slabs), 0]
        self.coupled = max(a + b for a, b in pairwise(sizes))
        """No query is within reach of more observations than this."""
        if self.coupled > MOST_COUPLED:
            raise InputError(
                f"this method stores the inverse covariance matrix, and takes at most "
                f"{MOST_COUPLED:,} observations in any band {2 * span} times as wide as the "
                f"covariance reaches; this model has {self.coupled:,}: {_ADVICE}"
            )
        need = 8 * sum(a * (a + b) for a, b in pairwise(sizes)) + 24 * max(sizes) ** 2
        memory.require(need, f"Inverting the matrix of {len(noise):,} observations", _ADVICE)
        self._factorise(kernel, kernel.features(positions), noise)

    def _factorise(self, kernel: Kernel, features: Floats, noise: Floats) -> None:
        """The factor's diagonal blocks are Lᵢ, and Cᵢ lies below each."""
        self._lower: list[Floats] = []
        self._below: list[Floats] = []
        sums = np.zeros(len(noise))
        for i, slab in enumerate(self._slabs):
            block = kernel.matrix(features[:, slab], features[:, slab]).T
            sums[slab] += block.sum(axis=0)
            block[np.diag_indices_from(block)] += noise[slab]
            if i:
                before = self._slabs[i - 1]
                link = kernel.matrix(features[:, before], features[:, slab]).T
                sums[slab] += link.sum(axis=1)
                sums[before] += link.sum(axis=0)
                link = blas.dtrsm(1.0, self._lower[-1], link, side=1, lower=1, trans_a=1)
                block = blas.dsyrk(-1.0, link, 1.0, block, lower=1, overwrite_c=True)
                self._below.append(link)
            factor, failed = lapack.dpotrf(block, lower=1, overwrite_a=True)
            if failed:
                raise ConvergenceError(
                    "the covariance matrix is singular to rounding; give the model some noise"
                )
            self._lower.append(factor)
        self.norm = float(sums.max())
        """The greatest sum of a row of K."""
        self.log_determinant = 2 * sum(float(np.log(f.diagonal()).sum()) for f in self._lower)

    def solve(self, b: Floats) -> Floats:
        """Σ⁻¹ times each row."""
        parts = [b[:, slab].T for slab in self._slabs]
        for i, factor in enumerate(self._lower):
            known = self._below[i - 1] @ parts[i - 1] if i else 0.0
            parts[i] = solve_triangular(factor, parts[i] - known, lower=True, check_finite=False)
        x = np.empty_like(b)
        for i, factor in reversed(list(enumerate(self._lower))):
            known = self._below[i].T @ parts[i + 1] if i < len(self._below) else 0.0
            parts[i] = blas.dtrsm(1.0, factor, parts[i] - known, lower=1, trans_a=1)
            x[:, self._slabs[i]] = parts[i].T
        return x

    def _inverse_blocks(self) -> Iterator[tuple[Indices, Indices, Floats]]:
        """Blocks of S = Σ⁻¹, last first. A diagonal one is valid on and above its diagonal.

        With M = Cᵢ Lᵢ⁻¹: Sᵢ₊₁,ᵢ = −Sᵢ₊₁,ᵢ₊₁ M, and Sᵢ,ᵢ = (Lᵢ Lᵢᵀ)⁻¹ − Mᵀ Sᵢ₊₁,ᵢ.
        """
        later = np.empty((0, 0))
        for i, factor in reversed(list(enumerate(self._lower))):
            own = lapack.dpotri(factor, lower=1)[0]
            if later.size:
                m = blas.dtrsm(1.0, factor, self._below[i], side=1, lower=1)
                link = blas.dsymm(-1.0, later, m, lower=1)
                own = blas.dgemm(-1.0, m, link, 1.0, own, trans_a=1, overwrite_c=True)
                yield self._slabs[i], self._slabs[i + 1], link.T
            yield self._slabs[i], self._slabs[i], own.T
            later = own

    def folded_inverse(self, negligible: float = 0.0) -> csr_array:
        """The kept entries of Σ⁻¹ as an upper triangle U, doubled off its diagonal.

        So kᵀ U k = kᵀ Σ⁻¹ k. Entries off the diagonal that are under `negligible` are left out.
        """
        parts, count = [], 0
        for rows, columns, block in self._inverse_blocks():
            for at in range(0, len(rows), _STRIP):
                own, values = rows[at : at + _STRIP], block[at : at + _STRIP]
                kept = cdist(self._metric[own], self._metric[columns], "sqeuclidean") < 1
                kept &= np.abs(values) >= negligible
                if rows is columns:
                    kept = kept & (own[:, None] < columns) | (own[:, None] == columns)
                i, j = np.nonzero(kept)
                p, q = own[i].astype(np.int32), columns[j].astype(np.int32)
                parts.append((np.minimum(p, q), np.maximum(p, q), values[kept] * (1 + (p != q))))
                if (count := count + len(p)) > MOST_ENTRIES:
                    raise InputError(
                        f"this method stores at most {MOST_ENTRIES:,} entries of the inverse "
                        f"covariance matrix, and this model needs more: {_ADVICE}"
                    )
        memory.require(16 * count, f"Storing {count:,} entries of the inverse", _ADVICE)
        p, q, values = map(np.concatenate, zip(*parts, strict=True))
        del parts
        return csr_array((values, (p, q)), shape=(len(self._metric),) * 2)
