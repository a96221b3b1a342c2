"""Conjugate gradients that stop when an upper and a lower bound meet.

Gibbs and MacKay, "Efficient implementation of Gaussian processes". With C = K + N for the diagonal
noise N, and r = b − C y, the greatest value of Q(y) = yᵀb − yᵀC y / 2 is bᵀC⁻¹b / 2. It exceeds
Q(y) by rᵀC⁻¹r / 2, so for any y it lies between Q(y) and U(y) = Q(y) + rᵀN⁻¹r / 2.

Their second recurrence minimises U over the Krylov space. A line search from its last point towards
each new iterate finds the same minimum without a product, and stays a bound with a preconditioner.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kriging.arrays import Floats
from kriging.chunks.vectors import Rows, extremes, row_norms
from kriging.errors import ConvergenceError, InputError
from kriging.operators.system import Operator, Product, System
from kriging.solvers.cg import CG, iterates
from kriging.solvers.solver import ExactRows, Solution, ratio, with_noise

_MOST_ITERATIONS, _EXACT = 20_000, 1e-15


class Bracket(NamedTuple):
    """One step's solution and residual. Each row's bᵀC⁻¹b / 2 is from `lower` to `lower + gap`."""

    x: Rows
    residual: Rows
    lower: Floats
    gap: Floats


def brackets(
    multiply: Product, precondition: Product, b: Rows, noise: Rows, start: Rows | None = None
) -> Iterator[Bracket]:
    """The bounds at the start, and after each step."""
    first, left = (0 * b, b) if start is None else (start, b - multiply(start))
    best, best_residual = first.copy(), left.copy()
    for change, r in iterates(multiply, precondition, left):
        x = first + change
        step, fall = x - best, best_residual - r
        slope = np.vecdot(fall, best_residual / noise) - np.vecdot(step, best_residual)
        share = ratio(slope, np.vecdot(fall, fall / noise - step))
        # Any share gives a bound. Where U is flat, rounding alone would choose a huge one.
        share = np.clip(share, -1.0, 2.0)[:, None]
        best += share * step
        best_residual -= share * fall
        # U(best) − Q(x), in terms that are each as small as their difference.
        gap = np.vecdot(best_residual, best_residual / noise)
        gap -= np.vecdot(x - best, r + best_residual)
        yield Bracket(x, r, np.vecdot(x, b + r) / 2, np.maximum(gap, 0.0) / 2)


@dataclass(frozen=True)
class BoundedCG(CG):
    """Stops at a gap of tol² of the lower bound: a relative error of `tol`, in the norm of C."""

    def solve(
        self,
        system: System,
        operator: Operator,
        precondition: Product,
        b: Rows,
        tol: float,
        start: Rows | None,
        report: Callable[[str], None],
    ) -> Solution:
        """The solution, from products whose own error exact rows show to be well within the gap."""
        if not extremes(system.noise)[0].all():
            raise InputError(
                "the upper bound of bounded-cg divides by the noise, and this model has none; give "
                'it some noise, or use solver="cg"'
            )
        exact = ExactRows(system)
        accuracy, iterations = min(1e-3 * tol, 1e-6) if operator.adjustable else _EXACT, 0
        while True:
            multiply = with_noise(operator.product(system, accuracy), system.noise)
            bounds = []
            for at in brackets(multiply, precondition, b, system.noise, start):
                bounds.append([at.lower, at.lower + at.gap])
                if (at.gap <= tol**2 * at.lower).all():
                    break
                if len(bounds) > _MOST_ITERATIONS or not np.isfinite(at.gap).all():
                    raise _unmet(tol, iterations + len(bounds) - 1)
            iterations += len(bounds) - 1
            sampled = exact.of(b) - exact.product(at.x)
            found = float(ratio(exact.norms(sampled), row_norms(b)).max())
            report(f"{iterations} iterations, residual {found:.1e}")
            slip = (sampled - exact.of(at.residual)) / np.sqrt(exact.of(system.noise))
            excess = np.sqrt(ratio(exact.norms(slip) ** 2 / 2, at.lower).max()) / (0.3 * tol)
            if excess <= 1:
                return Solution(at.x, iterations, found, accuracy, np.array(bounds))
            if accuracy <= _EXACT:
                raise _unmet(tol, iterations)
            start, accuracy = at.x, max(accuracy / (5 * excess), _EXACT)


def _unmet(tol: float, iterations: int) -> ConvergenceError:
    return ConvergenceError(
        f"the solve did not converge: after {iterations:,} iterations its bounds do not confirm "
        f"tol = {tol:g}. With so little noise the upper one is loose: give the model more noise, "
        'raise tol, or use solver="auto"'
    )
