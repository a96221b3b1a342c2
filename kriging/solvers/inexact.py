"""The solve with an operator whose error is fixed: the exact residual is reported, not enforced.

Such a product need not be symmetric or definite, so no solver is sure to converge with it. The
solver runs in rounds, and stops at the first that gains little.
"""

from collections.abc import Callable
from typing import cast

import numpy as np

from kriging.arrays import Floats
from kriging.chunks.vectors import Vectors, row_norms, rows_of
from kriging.errors import ConvergenceError
from kriging.operators.system import Operator, Product, System
from kriging.solvers.solver import ExactRows, Method, Solution, ratio, with_noise

_ROUNDS = (40, 80, 160, 320)
# A solver that leaves more than this of its own system's residual has not solved even that.
_UNSOLVED = 1e-3
# Weights of zero have an exact residual of 1, so those that leave more than this say little.
_RUINED = 0.5


def solve_inexactly(
    system: System,
    method: Method,
    precondition: Product,
    b: Vectors,
    tol: float,
    mixing: Callable[[Vectors], Floats],
    report: Callable[[str], None],
) -> Solution:
    """As `Refinement.solve`, but a miss of `tol` comes back as a note."""
    operator, solver, norms = method.operator, method.solver, row_norms(b)
    multiply = with_noise(operator.product(system, tol), system.noise)
    x, residual, left, iterations = np.zeros_like(b), b.copy(), np.full(len(b), np.inf), 0
    # Unaided, conjugate gradients may need the whole first round to get back to where they began.
    gain, before = (10, 1.0) if method.preconditioner.strong else (2, np.inf)
    for limit in _ROUNDS:
        with np.errstate(over="ignore", invalid="ignore"):
            run = solver.run(multiply, precondition, residual, tol / 2 * norms, limit)
            after = residual - multiply(run.solution)
            found = ratio(row_norms(after), norms)
        iterations += run.iterations
        better = found < left
        x = rows_of(np.where, better[:, None], x + run.solution, x)
        residual, left[better] = rows_of(np.where, better[:, None], after, residual), found[better]
        report(f"{iterations} iterations, residual {left.max():.1e} by the operator's own sums")
        if left.max() <= tol or not left.max() < before / gain:
            break
        before = left.max()
    if not np.isfinite(left).all():
        raise ConvergenceError(f'the solve with {operator!r} broke down; use operator="auto"')
    exact, solved = ExactRows(system), cast(Vectors, x)
    misfit = mixing(solved) @ (exact.of(b) - exact.product(solved))
    missed = float(ratio(exact.norms(misfit), norms).max())
    notes = (_note(operator, missed, float(left.max()), tol),) if missed > tol else ()
    return Solution(x, iterations, missed, tol, notes=notes)


def _note(operator: Operator, exact: float, own: float, tol: float) -> str:
    said = f"the exact residual is {exact:.1e}, above tol = {tol:g}"
    affected = "the mean, and an unknown trend's share of the variance"
    stalled = own > max(_UNSOLVED, tol)
    if stalled or exact > _RUINED:
        cause = "its error ruined the solve"
        if stalled:
            cause = f"the solver stalled at {own:.1e} even by its own sums"
        return (
            f"{said}: with {operator!r}, {cause}. Do not trust {affected}; use "
            'operator="auto", a smaller epsilon or a model with more noise'
        )
    return (
        f"{said}, because {operator!r} approximates the matrix. That error is in {affected}; "
        'use operator="auto" for the exact answer'
    )
