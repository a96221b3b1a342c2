"""Iterative refinement: cheap products inside the solver, and exact sums to say when it is done.

A solver's own residual misleads, because ill-conditioning multiplies the operator's error. So each
run of the solver is checked on sampled rows, and what is left is worked out with a product that is
as accurate as those rows show that it must be.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from kriging.arrays import Floats
from kriging.errors import ConvergenceError
from kriging.operators.system import Operator, Product, System
from kriging.solvers.bounds import BoundedCG
from kriging.solvers.inexact import solve_inexactly
from kriging.solvers.solver import (
    ExactRows,
    Preconditioner,
    Solution,
    Solver,
    ratio,
    row_norms,
    with_noise,
)

_ROUGH, _EXACT = 2e-6, 1e-15
# Shares of the tolerance: what the solver aims at, what the accurate product may be off by, and
# what the sampled rows must show. The last leaves room for the luck of the sample.
_AIM, _PRODUCT_ERROR, _ACCEPTED = 0.4, 0.25, 0.85
# A run on rough products gains at most this, since their error undoes any more.
_GAIN = 1e-4
_DISTORTION = 0.02
# Iterations in a run. A strong preconditioner's first is short, to spot a product too rough for it.
_TRIAL, _ITERATIONS_IF_STRONG, _ITERATIONS_IF_WEAK = 20, 120, 20_000


@dataclass(frozen=True)
class Method:
    """The three choices that make a solve."""

    operator: Operator
    solver: Solver
    preconditioner: Preconditioner


class _Products:
    """K + noise at a rough accuracy and at a fine one. Each is built when it is first used."""

    def __init__(self, system: System, operator: Operator, rough: float) -> None:
        self._system, self._operator = system, operator
        self.rough = self.fine = max(rough, _EXACT) if operator.adjustable else _EXACT
        self._built: dict[float, Product] = {}

    def at(self, accuracy: float) -> Product:
        self._built = {a: p for a, p in self._built.items() if a in (self.rough, self.fine)}
        if accuracy not in self._built:
            product = self._operator.product(self._system, accuracy)
            self._built[accuracy] = with_noise(product, self._system.noise)
        return self._built[accuracy]

    def sharpen_fine(self, accuracy: float) -> bool:
        before, self.fine = self.fine, max(min(accuracy, self.fine), _EXACT)
        return self.fine < before

    def sharpen_rough(self) -> bool:
        before, self.rough = self.rough, max(self.rough / 100, _EXACT)
        self.sharpen_fine(self.rough)
        return self.rough < before

    def vet_rough(self, exact: ExactRows, precondition: Product) -> bool:
        """Sharpen the rough product until the preconditioner fits it. Say if that was needed.

        An error as large as the smallest eigenvalues makes it another system, on which the solver
        stalls however good the preconditioner is.
        """
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (1, len(self._system.point_set)))
        probe, before = precondition(signs), self.rough
        expected = exact.product(probe)
        while True:
            error = self.at(self.rough)(probe)[:, exact.rows] - expected
            if np.sqrt(np.mean(error**2)) < _DISTORTION or not self.sharpen_rough():
                return self.rough < before


def refine(
    system: System,
    method: Method,
    b: Floats,
    tol: float,
    *,
    mixing: Callable[[Floats], Floats],
    start: Floats | None = None,
    report: Callable[[str], None],
) -> Solution:
    """Solve for each row of `b`, to a residual of `tol` times that row's norm.

    `mixing(x)` is the matrix by which the caller will combine the rows. It is the combinations
    whose residuals are held to the tolerance.
    """
    operator, preconditioner = method.operator, method.preconditioner
    if isinstance(method.solver, BoundedCG):
        return method.solver.solve(system, operator, preconditioner, b, tol, start, report)
    if not operator.enforces_tolerance:
        chosen = operator, method.solver, preconditioner
        return solve_inexactly(system, *chosen, b, tol, mixing, report)
    strong, norms, exact = preconditioner.strong, row_norms(b), ExactRows(system)
    products = _Products(system, operator, _ROUGH if strong else 1e-3 * tol)
    precondition = preconditioner.build(system, operator, tol)
    x, residual, mix = np.zeros_like(b), b, np.eye(len(b))
    iterations, best, first, vetted = 0, np.inf, True, False

    def relative(sizes: Floats) -> float:
        return float(ratio(sizes, norms).max())

    def remainder(x: Floats, mix: Floats, sampled: Floats) -> Floats:
        while True:
            product = products.at(products.fine)(x)
            error = relative(exact.norms(mix @ (product[:, exact.rows] - sampled)))
            needed = 0.5 * products.fine * _PRODUCT_ERROR * tol / max(error, 1e-300)
            if error <= 1.5 * _PRODUCT_ERROR * tol or not products.sharpen_fine(needed):
                return b - product

    if start is not None:
        # The error of a rough product would undo most of what a good start gains.
        x, residual = start.copy(), remainder(start, mix, exact.product(start))
    while True:
        goals = _AIM * tol * norms / max(relative(np.abs(mix) @ norms), 1.0)
        if products.rough > 1e-3 * tol:
            goals = np.maximum(goals, _GAIN * row_norms(residual))
        limit = preconditioner.patience or _ITERATIONS_IF_WEAK
        if strong:
            limit = _ITERATIONS_IF_STRONG if vetted else _TRIAL
        run = method.solver.run(products.at(products.rough), precondition, residual, goals, limit)
        iterations += run.iterations
        if strong and not vetted and not (run.left <= goals).all():
            vetted = True
            if (
                products.vet_rough(exact, precondition)
                or not relative(run.left) < min(best, 1.0) / 20
            ):
                continue
        x += run.solution
        if not np.isfinite(x).all():
            raise _stalled(best, tol, iterations)
        mix, sampled = mixing(x), exact.product(x)
        believed = relative(np.abs(mix) @ run.left)
        found = max(relative(exact.norms(mix @ (b[:, exact.rows] - sampled))), believed)
        report(f"{iterations} iterations, residual {found:.1e}")
        if first:
            error = max(found - believed, min(found, _GAIN), 1e-300)
            products.sharpen_fine(products.rough * _PRODUCT_ERROR * tol / error)
        if found <= _ACCEPTED * tol:
            return Solution(x, iterations, found, products.fine, precondition)

        if found > min(best, 1.0) / 20 and not (found < 3 * tol and found < best / 1.5):
            if found > 3 * believed and products.sharpen_rough():
                pass
            elif (run.left > goals).any() and (stronger := preconditioner.stronger()):
                preconditioner, precondition = stronger, stronger.build(system, operator, tol)
            elif found > min(best, 1.0) / 2:
                raise _stalled(min(best, found), tol, iterations)
        best, first = min(best, found), False
        residual = remainder(x, mix, sampled)


def _stalled(residual: float, tol: float, iterations: int) -> ConvergenceError:
    return ConvergenceError(
        f"the solve did not converge: after {iterations:,} iterations its residual is "
        f"{residual:.1e}, and tol is {tol:g}. The system is too close to singular for that: give "
        "the model some noise, choose a rougher covariance such as the exponential, or raise tol"
    )
