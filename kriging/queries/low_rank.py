"""A broad covariance seen through a few inducing points u: the FIC approximation.

It becomes φ(x)ᵀφ(x') with φ = Lᵤ⁻¹ k(u, x), and whatever variance that misses is independent from
point to point (Vanhatalo and Vehtari's CS+FIC, as Moore and Russell write it).
"""

import numpy as np
from scipy.linalg import solve_triangular

from kriging.arrays import Floats
from kriging.covariances import Periodic
from kriging.errors import InputError
from kriging.kernel import Kernel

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
