"""Preconditioned conjugate gradients."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from kriging.arrays import Floats
from kriging.solvers.base import Run, Solver, ratio, row_norms
from kriging.system import Product


def iterates(
    multiply: Product, precondition: Product, b: Floats
) -> Iterator[tuple[Floats, Floats]]:
    """The solution and its residual, at zero and after each step. Both are updated in place."""
    x, r, p, rho = np.zeros_like(b), b.copy(), np.zeros_like(b), np.zeros(len(b))
    while True:
        yield x, r
        z = precondition(r)
        rho, before = np.vecdot(r, z), rho
        p = z + ratio(rho, before)[:, None] * p
        q = multiply(p)
        alpha = ratio(rho, np.vecdot(p, q))[:, None]
        x += alpha * p
        r -= alpha * q


@dataclass(frozen=True)
class CG(Solver):
    """Keeps four vectors for each row, however long it runs. The preconditioner must be fixed."""

    flexible = False

    def run(
        self, multiply: Product, precondition: Product, b: Floats, goals: Floats, limit: int
    ) -> Run:
        return next(
            Run(x, done, row_norms(r))
            for done, (x, r) in enumerate(iterates(multiply, precondition, b))
            if done == limit or not (row_norms(r) > goals).any()
        )
