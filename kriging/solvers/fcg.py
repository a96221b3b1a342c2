"""Flexible conjugate gradients (Notay, "Flexible conjugate gradients")."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from kriging.arrays import Floats
from kriging.solvers.base import Run, Solver, ratio, row_norms
from kriging.system import Product

# Two vectors are kept for each, as in a cycle of FGMRES.
_DIRECTIONS = 40


@dataclass(frozen=True)
class FCG(Solver):
    """Makes each direction conjugate to the latest ones, which a changing preconditioner undoes."""

    def run(
        self, multiply: Product, precondition: Product, b: Floats, goals: Floats, limit: int
    ) -> Run:
        x, r, done = np.zeros_like(b), b.copy(), 0
        earlier: deque[tuple[Floats, Floats, Floats]] = deque(maxlen=_DIRECTIONS)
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
