"""The regularized preconditioner: a truncated inner solve of K + noise + δI, on cheap products.

Srinivasan, Hu, Gumerov, Murtugudde and Duraiswami, "Preconditioned Krylov solvers for kernel
regression".

It cuts the outer steps, but the inner ones outnumber plain CG's, and on a CPU a rough product saves
too little to make up for that. The paper's δ leaves eigenvalues from 1/11 to 1, so the three outer
steps that it reports need a smaller one.
"""

from dataclasses import dataclass

import numpy as np

from kriging.arguments import check_choice, check_positive, check_whole
from kriging.chunks.pieces import fetch
from kriging.chunks.vectors import Rows, row_norms
from kriging.operators.system import SINGLE, Operator, Product, System
from kriging.solvers.cg import CG
from kriging.solvers.solver import Identity, Preconditioner, with_noise
from kriging.solvers.vecchia import Vecchia

_INNER = {"none": Identity, "vecchia": Vecchia}
# The error of rougher products can outweigh δ, and leave the inner matrix indefinite.
_ROUGHEST = 1e-5


@dataclass(frozen=True, kw_only=True)
class Regularized(Preconditioner):
    """Preconditions by inner conjugate gradients on K + noise + δI, in single precision.

    Args:
        delta: δ, a variance. By default 10 times the mean noise, or with none, 1e-3 of the sill.
        tol: The inner solve's relative residual. By default 10 times the outer one.
        iterations: The inner solve is cut off after this many.
        inner: The inner solve's own preconditioner, "none" or "vecchia".

    >>> from kriging import Exponential, Kriging
    >>> points = np.random.default_rng(0).random((300, 2))
    >>> model = Kriging(Exponential(1, 0.5), noise=0.01, preconditioner=Regularized(delta=0.05))
    >>> model.fit(points, points.sum(axis=1)).residual_ < 1e-6
    True
    """

    delta: float | None = None
    tol: float | None = None
    iterations: int = 200
    inner: str = "none"

    fixed = False
    patience = 300

    def __post_init__(self) -> None:
        if self.delta is not None:
            check_positive("delta", self.delta)
        if self.tol is not None:
            check_positive("the inner tol", self.tol, below=1)
        check_whole("iterations", self.iterations)
        check_choice("inner", self.inner, _INNER)

    def build(self, system: System, operator: Operator, tol: float) -> Product:
        noise = sum(fetch(np.sum, system.noise)) / len(system)
        delta = self.delta or 10 * noise or 1e-3 * system.kernel.variance
        # At 1 or more the inner solve would take no step, and answer zero.
        tol = self.tol or min(10 * tol, 0.5)
        shifted = system.with_noise(system.noise + delta)
        product = operator.product(system, min(max(tol, SINGLE), _ROUGHEST))
        multiply = with_noise(product, shifted.noise)
        inner = _INNER[self.inner]().build(shifted, operator, tol)

        def precondition(rows: Rows) -> Rows:
            # Rows of unit length stay within single precision's range, whatever the data's units.
            norms = row_norms(rows)[:, None]
            unit = rows / np.where(norms > 0, norms, 1.0)
            goals = np.full(len(rows), tol)
            return norms * CG().run(multiply, inner, unit, goals, self.iterations).solution

        return precondition
