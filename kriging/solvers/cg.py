"""Preconditioned conjugate gradients."""

from dataclasses import dataclass

import numpy as np

from kriging.arrays import Floats
from kriging.solvers.base import Run, Solver, ratio, row_norms
from kriging.system import Product


@dataclass(frozen=True)
class CG(Solver):
    """Keeps four vectors for each row, however long it runs. The preconditioner must be fixed."""

    flexible = False

    def run(
        self, multiply: Product, precondition: Product, b: Floats, goals: Floats, limit: int
    ) -> Run:
        x, r, p = np.zeros_like(b), b.copy(), np.zeros_like(b)
        rho, done = np.zeros(len(b)), 0
        while done < limit and (row_norms(r) > goals).any():
            z = precondition(r)
            rho, before = np.vecdot(r, z), rho
            p = z + ratio(rho, before)[:, None] * p
            q = multiply(p)
            alpha = ratio(rho, np.vecdot(p, q))[:, None]
            x += alpha * p
            r -= alpha * q
            done += 1
        return Run(x, done, row_norms(r))
