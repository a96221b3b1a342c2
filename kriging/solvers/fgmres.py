"""Flexible GMRES with restarts (Saad, "A flexible inner-outer preconditioned GMRES algorithm")."""

from dataclasses import dataclass

import numpy as np

from kriging.arrays import Floats
from kriging.errors import InputError
from kriging.operators.system import Product
from kriging.solvers.solver import Run, Solver, ratio, row_norms


@dataclass(frozen=True)
class FGMRES(Solver):
    """Keeps two vectors for each row and each iteration, and starts afresh after `restart`."""

    restart: int = 40

    def __post_init__(self) -> None:
        if not isinstance(self.restart, int) or self.restart < 1:
            raise InputError(f"restart must be a whole number above 0, not {self.restart!r}")

    def run(
        self, multiply: Product, precondition: Product, b: Floats, goals: Floats, limit: int
    ) -> Run:
        x, residual, done = np.zeros_like(b), b.copy(), 0
        while done < limit and (row_norms(residual) > goals).any():
            steps = min(self.restart, limit - done)
            done += _cycle(multiply, precondition, x, residual, goals, steps)
        return Run(x, done, row_norms(residual))


def _cycle(
    multiply: Product, precondition: Product, x: Floats, residual: Floats, goals: Floats, most: int
) -> int:
    """Improve `x` and `residual` in place, and return the number of steps taken."""
    rows = range(len(x))
    # Pages that are never reached cost no memory.
    v, z = np.empty((most + 1, *x.shape)), np.empty((most, *x.shape))
    h, target = np.zeros((len(x), most + 1, most)), np.zeros((len(x), most + 1))
    target[:, 0] = row_norms(residual)
    v[0] = ratio(residual, target[:, :1])
    for j in range(1, most + 1):
        z[j - 1] = precondition(v[j - 1])
        v[j] = multiply(z[j - 1])
        for c in rows:
            # Classical Gram-Schmidt, twice: as stable as the modified form, and in matrix products.
            for _ in range(2):
                overlap = v[:j, c] @ v[j, c]
                v[j, c] -= overlap @ v[:j, c]
                h[c, :j, j - 1] += overlap
        h[:, j, j - 1] = row_norms(v[j])
        if not np.isfinite(h).all():
            return most
        v[j] *= ratio(np.ones(len(x)), h[:, j, j - 1])[:, None]
        y = [np.linalg.lstsq(h[c, : j + 1, :j], target[c, : j + 1])[0] for c in rows]
        misfit = np.array([target[c, : j + 1] - h[c, : j + 1, :j] @ y[c] for c in rows])
        if (row_norms(misfit) <= goals).all():
            break
    for c in rows:
        x[c] += y[c] @ z[:j, c]
        residual[c] = misfit[c] @ v[: j + 1, c]
    return j
