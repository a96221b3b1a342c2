"""A coarse space for fields so smooth that a few sites all but determine them.

K is then of low rank beside the noise N, and no few neighbours can stand in for the rest. So the
field is expressed by its values at the coarsest sites, as V z for independent z, and what that
leaves of each variance joins the noise in a diagonal D (Snelson and Ghahramani, "Sparse Gaussian
processes using pseudo-inputs"). By Woodbury's identity,

    Σ⁻¹ ≈ D⁻¹ − D⁻¹ V (I + Vᵀ D⁻¹ V)⁻¹ Vᵀ D⁻¹.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from kriging import memory
from kriging.arrays import Floats, Indices
from kriging.chunks.pieces import fetch, hold
from kriging.chunks.vectors import Vectors, rows_of
from kriging.errors import SingularError
from kriging.executor import scipy_linalg
from kriging.model.kernel import Kernel
from kriging.operators.system import Sites, System
from kriging.solvers.cholesky import SINGULAR

# Sites are doubled until they will do. Each doubling must lower what is left by the factor beside
# it: the last are dear, and repay only where neighbours do badly, as they do for a Gaussian term.
_COUNTS = {250: 0.0, 500: 0.0, 1000: 4.0, 2000: 20.0, 4000: 25.0}
# The load is the variance that is left at a site, over its noise, summed over all the sites. For
# each inducing site, the first is enough for a solve, and beyond the second neighbours do better.
_ENOUGH, _MOST_LOAD = 0.3, 2.0
# A load of so little in all leaves variances right too, to its root at worst. It is sought where a
# doubling lowers the load by the second number.
_UNSEEN, _STEEP = 1e-3, 50.0
# With fewer sites to an inducing one, neighbours do better too, unless the noise is tiny.
_CROWDED, _TINY = 8, 1e-6
_SAMPLED = 300
# Of the sill: less than this is rounding.
_ROUNDING = 1e-14
# V is kept whole. It may take so many bytes for each worker, counting at least four of those.
_ROOM = 2**28


class _Inducing(NamedTuple):
    """Some sites' features, and the factor L of their covariance."""

    kernel: Kernel
    features: Floats
    lower: Floats

    @classmethod
    def among(cls, kernel: Kernel, features: Floats, negligible: float) -> "_Inducing":
        """Pivoting leaves out the sites to which the others leave a `negligible` variance."""
        matrix = kernel.matrix(features, features).T
        lower, pivots, rank, _ = scipy_linalg().lapack.dpstrf(matrix, negligible, lower=True)
        return cls(kernel, features[:, pivots[:rank] - 1], np.asfortranarray(lower[:rank, :rank]))

    def basis(self, features: Floats) -> tuple[Floats, Floats]:
        """Vᵀ at some sites, and the variance that it leaves at each."""
        covariances = self.kernel.matrix(features, self.features).T
        rows = scipy_linalg().blas.dtrsm(1.0, self.lower, covariances, lower=1, overwrite_b=1)
        return rows, np.maximum(self.kernel.variance - np.vecdot(rows.T, rows.T), 0.0)


def _coarsest(sites: Sites, count: int) -> tuple[Indices, Floats, Floats]:
    rows = sites.point_set.rank < count
    return sites.point_set.rank[rows], sites.point_set.features[:, rows], sites.noise[rows]


class _Basis:
    """One chunk's columns of Vᵀ D^(−1/2)."""

    def __init__(self, sites: Sites, inducing: _Inducing) -> None:
        self._rows, left = inducing.basis(sites.point_set.features)
        floor = _ROUNDING * inducing.kernel.variance
        self._scales = (sites.noise + left + floor) ** -0.5
        self._rows *= self._scales
        self.load = float(np.sum(left / (sites.noise + floor)))

    def gram(self) -> Floats:
        return self._rows @ self._rows.T

    def project(self, rows: Floats) -> Floats:
        return rows * self._scales @ self._rows.T

    def remove(self, rows: Floats, coarse: Floats) -> Floats:
        return (rows * self._scales - coarse @ self._rows) * self._scales


class Explainer(NamedTuple):
    """The posterior of the inducing sites. It gives variances as a `Cholesky` of all would."""

    features: Floats
    lower: Floats
    upper: Floats
    """The factor of I + Vᵀ D⁻¹ V."""

    @property
    def nbytes(self) -> int:
        return self.lower.nbytes + self.upper.nbytes

    def explained(self, covariances: Floats) -> Floats:
        """For rows of covariances with those sites, which are overwritten."""
        solve = scipy_linalg().blas.dtrsm
        basis = solve(1.0, self.lower, covariances.T, lower=1, overwrite_b=1).T
        unknown = solve(1.0, self.upper, basis.T, trans_a=1).T
        return np.vecdot(basis, basis) - np.vecdot(unknown, unknown)


class LowRank:
    """That approximate inverse, as a `Product`.

    Attributes:
        explainer: If so little is left that the observations could not tell of it.
    """

    def __init__(self, system: System, inducing: _Inducing) -> None:
        self._chunks = hold(_Basis, system.sites, inducing)
        gram = np.sum(fetch(_Basis.gram, self._chunks), axis=0)
        gram[np.diag_indices_from(gram)] += 1.0
        self._upper = np.asfortranarray(scipy_linalg().cholesky(gram))
        self.explainer = None
        if sum(fetch(getattr, self._chunks, "load")) <= _UNSEEN:
            self.explainer = Explainer(inducing.features, inducing.lower, self._upper)

    @classmethod
    def of(cls, system: System) -> "LowRank | None":
        """With the fewest inducing sites that will do, if any will.

        Raises:
            SingularError: Those sites have no noise, and determine each other to rounding.
        """
        n, kernel = len(system), system.kernel
        ranks, features, noise = map(
            np.hstack, zip(*fetch(_coarsest, system.sites, max(_COUNTS) + _SAMPLED), strict=True)
        )
        features, noise = (each.take(np.argsort(ranks), axis=-1) for each in (features, noise))
        most = min(_ROOM, memory.available() // 16) * max(system.team.hosts.processes, 4) / (8 * n)
        if noise.min() > _TINY * kernel.variance:
            most = min(most, n / _CROWDED)
        floor, loads, best = _ROUNDING * kernel.variance, [np.inf, np.inf], None
        for count, gain in _COUNTS.items():
            if count + _SAMPLED > n or loads[-2] < gain * loads[-1]:
                break
            negligible = max(0.3 * _UNSEEN * noise.min() / n, floor)
            inducing = _Inducing.among(kernel, features[:, :count], negligible)
            if not noise.any() and len(inducing.lower) < count:
                raise SingularError(SINGULAR)
            if not 0 < (size := len(inducing.lower)) <= most:
                break
            left = inducing.basis(features[:, -_SAMPLED:])[1] / (noise[-_SAMPLED:] + floor)
            loads.append(n * left.mean())
            best = inducing if loads[-1] <= _MOST_LOAD * size else best
            steep = size < count or np.inf > loads[-2] > _STEEP * loads[-1]
            if loads[-1] <= (_UNSEEN if steep else _ENOUGH * size) or not count / 8 <= size < most:
                break
        with suppress(np.linalg.LinAlgError):  # With no noise, rounding may leave no factor.
            return None if best is None else cls(system, best)
        return None

    def __call__(self, rows: Vectors) -> Vectors:
        projected = np.sum(fetch(_Basis.project, self._chunks, rows), axis=0)
        coarse = scipy_linalg().cho_solve((self._upper, False), projected.T, check_finite=False).T
        return rows_of(_Basis.remove, self._chunks, rows, coarse)
