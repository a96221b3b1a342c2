"""The dense factor of a whole system: the exact solve and variance of a small problem."""

import numpy as np
from scipy.linalg import blas, lapack

from kriging.arrays import Floats
from kriging.errors import ConvergenceError
from kriging.operators.direct import dense_matrix
from kriging.solvers.base import ratio, row_norms
from kriging.solvers.refinement import Solution
from kriging.system import Sites

_ADVICE = "give the model some noise, or choose a rougher covariance such as the exponential"


class Cholesky:
    """K + noise = L Lᵀ."""

    def __init__(self, sites: Sites) -> None:
        self._sites, matrix = sites, dense_matrix(sites.cloud)
        matrix[np.diag_indices_from(matrix)] += sites.noise
        self._upper, failed = lapack.dpotrf(matrix.T, overwrite_a=True, clean=False)
        if failed:
            raise ConvergenceError(f"the covariance matrix is singular to rounding; {_ADVICE}")
        self.nbytes = self._upper.nbytes

    def solve(self, b: Floats, tol: float) -> Solution:
        """The solution for each row of `b`, once exact sums have confirmed it."""
        cloud, noise = self._sites.cloud, self._sites.noise
        x, residual = np.zeros_like(b), b
        for _ in range(3):
            x += lapack.dpotrs(self._upper, residual.T)[0].T
            residual = b - cloud.kernel.sums(cloud.features, cloud.features, x) - noise * x
            if (found := float(ratio(row_norms(residual), row_norms(b)).max())) <= tol:
                return Solution(x, 0, found, 0.0)
        raise ConvergenceError(
            f"the solve did not converge: its residual is {found:.1e}, and tol is {tol:g}. The "
            f"system is too close to singular for that: {_ADVICE}, or raise tol"
        )

    def explained(self, covariances: Floats) -> Floats:
        """‖L⁻¹ k‖² for each row k, which is overwritten."""
        solved = blas.dtrsm(1.0, self._upper, covariances.T, trans_a=1, overwrite_b=True).T
        return np.vecdot(solved, solved)
