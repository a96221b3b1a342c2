"""A model of a local field plus a few global functions, and its exact solution.

A broad covariance is seen through a few inducing points u. It becomes φ(x)ᵀφ(x') with
φ = Lᵤ⁻¹ k(u, x), and whatever variance that misses is independent from point to point (Vanhatalo
and Vehtari's CS+FIC, as Moore and Russell write it).

The global functions Φ are the trend's terms, whose coefficients are unknown, and any low-rank part,
whose coefficients are standard normal. With P their prior precision and Σ the local covariance plus
noise, all follows from X = Φ Σ⁻¹ and G = P + X Φᵀ = L Lᵀ. The paper's equation 12 needs G⁻¹ where
it prints G.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from kriging.approximate.slabs import Slabs
from kriging.arrays import Floats
from kriging.errors import InputError
from kriging.model.covariances import Periodic
from kriging.model.kernel import Kernel
from kriging.model.observations import Observations
from kriging.model.trend import Trend
from kriging.posterior.calibration import LocalScale

# Of the sill. A smooth covariance is singular to rounding on all but a few points.
_JITTER = 1e-10


def feature_map(kernel: Kernel) -> Floats:
    """The matrix from positions to features, which a single query has no time to work out."""
    if any(isinstance(term, Periodic) for term in kernel.covariance.terms):
        raise InputError(
            "this method needs a covariance that falls with distance, and a Periodic term does "
            "not; use Kriging.predict"
        )
    return kernel.features(np.eye(len(kernel.frame.sides)))


class LowRank:
    """φ, for inducing points at some positions, (axes, rank)."""

    def __init__(self, kernel: Kernel, inducing: Floats) -> None:
        self._kernel, self._map = kernel, feature_map(kernel)
        self._features, identity = self._map @ inducing, np.eye(inducing.shape[1])
        matrix = kernel.matrix(self._features, self._features)
        factor = np.linalg.cholesky(matrix + (_JITTER * kernel.variance or 1.0) * identity)
        self._whitening = solve_triangular(factor, identity, lower=True)

    def __call__(self, positions: Floats) -> tuple[Floats, Floats]:
        """φ at the positions, (rank, m), and the variance that it misses at each."""
        basis = self._whitening @ self._kernel.matrix(self._features, self._map @ positions)
        return basis, np.maximum(self._kernel.variance - np.vecdot(basis.T, basis.T), 0.0)


@dataclass(frozen=True, eq=False)
class Mixed:
    """A complete model with its observations. `noise` has a variance for each of them."""

    kernel: Kernel
    observations: Observations
    noise: Floats
    trend: Trend
    low_rank: LowRank | None = None
    scale: LocalScale | None = None
    """A local factor for each output's variance."""

    def basis(
        self, points: Floats, positions: Floats, drift: Floats | None
    ) -> tuple[Floats, Floats]:
        """Φ at some points, (functions, m), and the independent variance that goes with it."""
        terms = self.trend.basis(points, drift)
        if self.low_rank is None:
            return terms, np.zeros(len(points))
        functions, missed = self.low_rank(positions)
        return np.concatenate([terms, functions]), missed


class Solved(NamedTuple):
    """The mean at x is the trend's offset + `coefficients` φ + `weights` k.

    The global functions add ‖`whitening` φ − `spread` k‖² to the variance.
    """

    slabs: Slabs
    coefficients: Floats
    weights: Floats
    whitening: Floats
    """L⁻¹."""
    spread: Floats
    """L⁻¹ X."""


def solve(model: Mixed, *, span: int) -> Solved:
    """Factorise the model, for `Slabs` of that span."""
    data, terms = model.observations, model.trend.terms
    positions = model.kernel.frame.positions(data.points)
    basis, missed = model.basis(data.points, positions, data.drift)
    residuals, least_squares = model.trend.residuals(data.values, basis[:terms])
    slabs = Slabs(model.kernel, positions, model.noise + missed, span=span)
    solved, x = np.split(slabs.solve(np.vstack([residuals, basis])), [len(residuals)])
    gram = x @ basis.T + np.diag(np.arange(len(basis)) >= terms)
    whitening = solve_triangular(np.linalg.cholesky(gram), np.eye(len(basis)), lower=True)
    spread = whitening @ x
    shift = residuals @ spread.T
    coefficients = shift @ whitening
    coefficients[:, :terms] += least_squares
    return Solved(slabs, coefficients, solved - shift @ spread, whitening, spread)
