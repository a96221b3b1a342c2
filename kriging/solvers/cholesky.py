"""The dense factor of a whole system: the exact solve and variance of a small problem."""

import copy

import numpy as np

from kriging import memory
from kriging.arrays import Floats, Indices
from kriging.chunks.vectors import row_norms
from kriging.errors import ConvergenceError, SingularError
from kriging.executor import scipy_linalg
from kriging.operators.direct import dense_matrix
from kriging.operators.system import Sites
from kriging.solvers.solver import Solution, ratio

_ADVICE = "give the model some noise, or choose a rougher covariance such as the exponential"
SINGULAR = f"the covariance matrix is singular to rounding; {_ADVICE}"


class Cholesky:
    """K + noise = L Lᵀ."""

    _rows: Indices | slice = slice(None)
    """The sites in the order of L's rows, which is the tree's until L is extended."""

    def __init__(self, sites: Sites) -> None:
        self._sites, matrix = sites, dense_matrix(sites.point_set)
        matrix[np.diag_indices_from(matrix)] += sites.noise
        self._upper, failed = scipy_linalg().lapack.dpotrf(matrix.T, overwrite_a=True, clean=False)
        if failed:
            raise SingularError(SINGULAR)
        self.nbytes = self._upper.nbytes

    @property
    def features(self) -> Floats:
        return self._sites.point_set.features

    def solve(self, b: Floats, tol: float) -> Solution:
        """The solution for each row of `b`, once exact sums have confirmed it."""
        point_set, noise = self._sites.point_set, self._sites.noise
        x, residual, lapack = np.zeros_like(b), b, scipy_linalg().lapack
        for _ in range(3):
            x[:, self._rows] += lapack.dpotrs(self._upper, residual[:, self._rows].T)[0].T
            residual = (
                b - point_set.kernel.sums(point_set.features, point_set.features, x) - noise * x
            )
            if (found := float(ratio(row_norms(residual), row_norms(b)).max())) <= tol:
                return Solution(x, 0, found, 0.0)
        raise ConvergenceError(
            f"the solve did not converge: its residual is {found:.1e}, and tol is {tol:g}. The "
            f"system is too close to singular for that: {_ADVICE}, or raise tol"
        )

    def whiten(self, rows: Floats) -> Floats:
        """L⁻¹ k for each row k, which is overwritten."""
        rows = rows[:, self._rows]
        if not len(rows):
            return rows
        return scipy_linalg().blas.dtrsm(1.0, self._upper, rows.T, trans_a=1, overwrite_b=True).T

    def explained(self, covariances: Floats) -> Floats:
        """‖L⁻¹ k‖² for each row k, which is overwritten."""
        solved = self.whiten(covariances)
        return np.vecdot(solved, solved)

    def extended(self, sites: Sites, places: Indices) -> "Cholesky | None":
        """The factor of more sites, among which these are at `places`, in O(n²) for each new one.

        None if the covariances among these have changed since, or if the new ones leave no factor.
        """
        blas, lapack = scipy_linalg().blas, scipy_linalg().lapack
        kernel, old = sites.point_set.kernel, places[self._rows]
        new = np.setdiff1d(np.arange(len(sites.point_set)), old)
        known, added = sites.point_set.features[:, old], sites.point_set.features[:, new]
        # One random product shows any change, be it in a jitter or in the axes on the sphere.
        probe = np.random.default_rng(0).standard_normal(len(old))
        now = kernel.sums(known, known, probe[None])[0] + sites.noise[old] * probe
        then = blas.dtrmv(self._upper, blas.dtrmv(self._upper, probe), trans=1)
        if np.linalg.norm(now - then) > 1e-11 * np.linalg.norm(now):
            return None
        memory.require(8 * len(sites.point_set) ** 2, "The larger factor", 'use operator="auto"')
        upper, n = np.zeros((len(sites.point_set),) * 2, order="F"), len(old)
        upper[:n, :n] = self._upper
        if len(new):
            side = blas.dtrsm(1.0, self._upper, kernel.matrix(added, known).T, trans_a=1)
            corner = kernel.matrix(added, added) + np.diag(sites.noise[new]) - side.T @ side
            upper[:n, n:], (upper[n:, n:], failed) = side, lapack.dpotrf(corner)
            if failed:
                return None
        grown = copy.copy(self)
        grown._sites, grown._rows = sites, np.concatenate([old, new])
        grown._upper, grown.nbytes = upper, upper.nbytes
        return grown
