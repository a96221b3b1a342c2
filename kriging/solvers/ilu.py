"""An incomplete factor of the thresholded matrix: the conventional baseline, for small problems."""

from dataclasses import dataclass

import numpy as np

from kriging import memory
from kriging.arrays import Floats
from kriging.errors import ConvergenceError, InputError
from kriging.operators.direct import dense_matrix
from kriging.operators.system import Operator, Product, System
from kriging.solvers.solver import Preconditioner

# A covariance matrix is hardly sparse, so the work grows as n³, at a fraction of LAPACK's speed.
_MOST_POINTS, _BYTES_PER_ENTRY = 10_000, 64


@dataclass(frozen=True)
class ILU(Preconditioner):
    """Built and applied in the calling process, since a triangular solve does not split in chunks.

    Correlations under `cutoff` are dropped. It shrinks with the noise, below 1% of the variance.
    """

    cutoff: float = 1e-4

    patience = 200

    def build(self, system: System, operator: Operator, tol: float) -> Product:
        from scipy.sparse import csc_array, diags_array
        from scipy.sparse.linalg import spilu, spsolve_triangular

        n, advice = len(system), 'use preconditioner="vecchia"'
        if n > _MOST_POINTS:
            raise InputError(
                "the ILU preconditioner factorises the whole matrix in one process, so it takes "
                f"at most {_MOST_POINTS:,} observations, and there are {n:,}; {advice}"
            )
        memory.require(_BYTES_PER_ENTRY * n * n, f"The ILU factor of {n:,} points", advice)
        matrix, noise = dense_matrix(system.whole.point_set), system.whole.noise
        matrix[np.diag_indices(n)] += noise
        scale = matrix.diagonal() ** -0.5
        matrix *= scale * scale[:, None]
        cutoff = self.cutoff * min(100 * (noise * scale**2).min() or 0.01, 1.0)
        matrix[matrix < cutoff] = 0.0
        try:
            factor = spilu(
                csc_array(matrix),
                drop_tol=cutoff,
                drop_rule="basic",
                permc_spec="NATURAL",
                diag_pivot_thresh=0.0,
            )
        except RuntimeError:
            raise ConvergenceError(f"the incomplete factor is singular; {advice}") from None
        # Uᵀ |D|⁻¹ U in place of L U is symmetric and positive definite, as CG needs.
        order, pivots = np.argsort(factor.perm_c), factor.U.diagonal()
        upper = (diags_array(1 / pivots) @ factor.U).tocsr()

        def precondition(rows: Floats) -> Floats:
            half = spsolve_triangular(upper.T, (rows * scale).T[order], unit_diagonal=True)
            half /= np.abs(pivots)[:, None]
            whole = spsolve_triangular(upper, half, lower=False, unit_diagonal=True)
            return np.ascontiguousarray(whole[np.argsort(order)].T) * scale

        return system.through_driver(precondition)

    def stronger(self) -> "ILU | None":
        return ILU(self.cutoff / 1000) if self.cutoff > 1e-12 else None
