"""Conjugate gradients: preconditioned, and flexible (Notay, "Flexible conjugate gradients")."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from kriging.arrays import Floats
from kriging.chunks.vectors import Rows, row_norms
from kriging.operators.system import Product
from kriging.solvers.solver import Run, Solver, ratio


def iterates(multiply: Product, precondition: Product, b: Rows) -> Iterator[tuple[Rows, Rows]]:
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
        self, multiply: Product, precondition: Product, b: Rows, goals: Floats, limit: int
    ) -> Run:
        return next(
            Run(x, done, row_norms(r))
            for done, (x, r) in enumerate(iterates(multiply, precondition, b))
            if done == limit or not (row_norms(r) > goals).any()
        )


# Two vectors are kept for each, as in a cycle of FGMRES.
_DIRECTIONS = 40


@dataclass(frozen=True)
class FCG(Solver):
    """Makes each direction conjugate to the latest ones, which a changing preconditioner undoes."""

    def run(
        self, multiply: Product, precondition: Product, b: Rows, goals: Floats, limit: int
    ) -> Run:
        x, r, done = np.zeros_like(b), b.copy(), 0
        earlier: deque[tuple[Rows, Rows, Floats]] = deque(maxlen=_DIRECTIONS)
        while done < limit and (row_norms(r) > goals).any():
            p = precondition(r).copy()
            for direction, image, energy in earlier:
                p -= ratio(np.vecdot(p, image), energy)[:, None] * direction
            q = multiply(p)
            earlier.append((p, q, energy := np.vecdot(p, q)))
            alpha = ratio(np.vecdot(p, r), energy)[:, None]
            x += alpha * p
            r -= alpha * q
            done += 1
        return Run(x, done, row_norms(r))
