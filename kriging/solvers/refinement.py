"""Iterative refinement: cheap products inside the solver, and exact sums to say when it is done.

A solver's own residual misleads, because ill-conditioning multiplies the operator's error. So each
run of the solver is checked on sampled rows, and what is left is worked out with a product that is
as accurate as those rows show that it must be.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from kriging.arrays import Floats
from kriging.chunks.recovery import Attempt, Checkpoint, Saved
from kriging.chunks.vectors import Vectors, row_norms
from kriging.errors import ConvergenceError
from kriging.model.kernel import is_smooth
from kriging.operators.system import Operator, Product, System
from kriging.solvers.solver import ExactRows, Method, Preconditioner, Solution, ratio, with_noise
from kriging.solvers.vecchia import Factor

# The errors of a tree's levels add up, so that a large one needs an order more to end in two runs.
_ROUGH, _ROUGH_IF_LARGE, _LARGE = 2e-6, 4e-7, 400_000
_EXACT = 1e-15
# Shares of the tolerance: what the solver aims at, what the accurate product may be off by, and
# what the sampled rows must show. The last leaves room for the luck of the sample.
_AIM, _PRODUCT_ERROR, _ACCEPTED = 0.4, 0.25, 0.85
# A row that has leeway, and is within this share, is left as it is.
_SETTLED = 0.7
# A run on rough products gains at most this, since their error undoes any more.
_GAIN = 1e-4
_DISTORTION = 0.02
# A product that leaves the solver's own residual this many times too low is too rough.
_MISLED = 200.0
_HUGE = 2_000_000
# Iterations in a run. A strong preconditioner's first is short, to spot a product too rough for it.
_TRIAL, _ITERATIONS_IF_STRONG, _ITERATIONS_IF_WEAK = 20, 120, 20_000


class _Products:
    """K + noise at a rough accuracy and at a fine one, which is too seldom used to be kept."""

    def __init__(self, system: System, operator: Operator, rough: float) -> None:
        self._system, self._operator = system, operator
        self.rough = self.fine = max(rough, _EXACT) if operator.adjustable else _EXACT
        self._kept: dict[float, Product] = {}

    def at(self, accuracy: float) -> Product:
        # In a huge system, the memory of two products costs more than building one again.
        spared = self.rough if len(self._system) <= _HUGE or accuracy == self.rough else None
        self._kept = {a: product for a, product in self._kept.items() if a == spared}
        if accuracy in self._kept:
            return self._kept[accuracy]
        product = with_noise(self._operator.product(self._system, accuracy), self._system.noise)
        if accuracy == self.rough:
            self._kept[accuracy] = product
        return product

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
        signs = np.sign(self._system.uniform(1, seed=0) - 0.5)
        probe, before = precondition(signs), self.rough
        expected = exact.product(probe)
        while True:
            error = exact.of(self.at(self.rough)(probe)) - expected
            if np.sqrt(np.mean(error**2)) < _DISTORTION or not self.sharpen_rough():
                return self.rough < before


@dataclass
class _State:
    """All but the iterate that a solve needs in order to go on as if it had never stopped."""

    preconditioner: Preconditioner
    rough: float = 0.0
    fine: float = 0.0
    iterations: int = 0
    best: float = np.inf
    """The least relative residual so far."""
    vetted: bool = False


class Refinement:
    """The preconditioner and the products, which it strengthens as its solves show the need."""

    def __init__(self, system: System, method: Method, tol: float) -> None:
        self._system, self._method, self._tol = system, method, tol
        self._preconditioner, self._built = method.preconditioner, dict[Preconditioner, Product]()
        rough = _ROUGH_IF_LARGE if len(system) > _LARGE else _ROUGH
        rough = rough if method.preconditioner.strong else 1e-3 * tol
        self._products, self._exact = _Products(system, method.operator, rough), ExactRows(system)

    @property
    def precondition(self) -> Product:
        if (wanted := self._preconditioner) not in self._built:
            self._built.clear()
            self._built[wanted] = wanted.build(self._system, self._method.operator, self._tol)
        return self._built[wanted]

    def solve(
        self,
        b: Vectors,
        tol: float,
        mixing: Callable[[Vectors], Floats],
        start: Vectors | None,
        report: Callable[[str], None],
        checkpoint: Checkpoint | None,
        leeway: Floats,
    ) -> Solution:
        """As `LinearSystem.solve`. A row may miss the tolerance by its factor of `leeway`."""
        products, exact, norms = self._products, self._exact, leeway * row_norms(b)
        x, state = self._resume(checkpoint) or (start, _State(self._preconditioner))
        if state.best <= _ACCEPTED * tol:
            return Solution(x, state.iterations, state.best, products.fine)
        strong, residual = self._preconditioner.strong, b
        mix = np.eye(len(b)) if x is None else mixing(x)

        def relative(sizes: Floats) -> float:
            return float(ratio(sizes, norms[: len(sizes)]).max())

        def remainder(x: Vectors, mix: Floats, sampled: Floats) -> Vectors:
            while True:
                product = products.at(products.fine)(mix @ x)
                error = relative(exact.norms(exact.of(product) - mix @ sampled))
                needed = 0.5 * products.fine * _PRODUCT_ERROR * tol / max(error, 1e-300)
                if error <= 1.5 * _PRODUCT_ERROR * tol or not products.sharpen_fine(needed):
                    return mix @ b - product

        def measured(mix: Floats, sampled: Floats) -> Floats:
            return exact.norms(mix @ (exact.of(b) - sampled))

        def unfinished(sizes: Floats) -> int:
            """How many rows to go on with: all but the last ones, if those are well finished."""
            off = np.flatnonzero((ratio(sizes, norms) > _SETTLED * tol) | (leeway == 1))
            return int(off.max(initial=0)) + 1

        if strong and not state.vetted and is_smooth(self._system.kernel):
            state.vetted = True
            self._prepare_for_smoothness()
        sizes = norms
        if x is not None:
            # The error of a rough product would undo most of what a good start gains.
            sizes = measured(mix, sampled := exact.product(x))
            residual = remainder(x, mix[: unfinished(sizes)], sampled)
        while True:
            count = len(residual)
            goals = _AIM * tol * norms[:count]
            if products.rough > 1e-3 * tol:
                goals = np.maximum(goals, _GAIN * row_norms(residual))
            limit = self._preconditioner.patience or _ITERATIONS_IF_WEAK
            if strong:
                limit = _ITERATIONS_IF_STRONG if state.vetted else _TRIAL
            maps = products.at(products.rough), self.precondition
            run = self._method.solver.run(*maps, residual, goals, limit)
            state.iterations += run.iterations
            if strong and not state.vetted and not (run.left <= goals).all():
                state.vetted = True
                if (
                    products.vet_rough(exact, self.precondition)
                    or not relative(run.left) < min(state.best, 1.0) / 20
                ):
                    continue
            unmix, left = np.linalg.inv(mix), np.append(run.left, sizes[count:])
            x = run.solution if x is None else x + unmix[:, :count] @ run.solution
            del maps, run, residual
            if not np.isfinite(row_norms(x)).all():
                raise _stalled(state.best, tol, state.iterations)
            mix, sampled = mixing(x), exact.product(x)
            expected = np.abs(mix @ unmix) @ left
            sizes = np.maximum(measured(mix, sampled), expected)
            believed, found = relative(expected), relative(sizes)
            if state.best == np.inf:
                error = max(found - believed, min(found, _GAIN), 1e-300)
                products.sharpen_fine(products.rough * _PRODUCT_ERROR * tol / error)
            if not (done := found <= _ACCEPTED * tol):
                self._hasten(state, tol, found, believed, bool((left[:count] > goals).any()))
            state.best = min(state.best, found)
            self._save(checkpoint, x, state, done)
            report(f"{state.iterations} iterations, residual {found:.1e}")
            if done:
                return Solution(x, state.iterations, found, products.fine)
            residual = remainder(x, mix[: unfinished(sizes)], sampled)

    def _prepare_for_smoothness(self) -> None:
        """Cheap products seldom do. With dear ones, more neighbours repay their set-up."""
        dear = self._products.vet_rough(self._exact, self.precondition)
        if dear and isinstance(self.precondition, Factor) and len(self._system) <= _HUGE:
            self._preconditioner = self._preconditioner.stronger() or self._preconditioner

    def _hasten(
        self, state: _State, tol: float, found: float, believed: float, unfinished: bool
    ) -> None:
        """If a run gained little, sharpen the product, strengthen the preconditioner or give up."""
        best = state.best
        if found > _MISLED * believed and self._products.sharpen_rough():
            return
        if found <= min(best, 1.0) / 20 or (found < 3 * tol and found < best / 1.5):
            return
        if found > 3 * believed and self._products.sharpen_rough():
            return
        if unfinished and (stronger := self._preconditioner.stronger()):
            self._preconditioner = stronger
        elif not found <= min(best, 1.0) / 2:
            raise _stalled(min(best, found), tol, state.iterations)

    def _save(self, checkpoint: Checkpoint | None, x: Vectors, state: _State, done: bool) -> None:
        products, team = self._products, self._system.team
        if checkpoint is None or not isinstance(team, Attempt):
            return
        checkpoint.iterate, team.advanced = Saved(x, self._system.bounds), True
        checkpoint.state = replace(
            state, preconditioner=self._preconditioner, rough=products.rough, fine=products.fine
        )
        if not done:
            team.welcome_newcomers(len(self._system))

    def _resume(self, checkpoint: Checkpoint | None) -> tuple[Vectors, _State] | None:
        if checkpoint is None or checkpoint.iterate is None:
            return None
        if (x := checkpoint.iterate.on(self._system.team, self._system.bounds)) is None:
            return None
        # The earlier team's workers may be the next to go.
        checkpoint.iterate, state = Saved(x, self._system.bounds), replace(checkpoint.state)
        self._products.rough, self._products.fine = state.rough, state.fine
        self._preconditioner = state.preconditioner
        return x, state


def _stalled(residual: float, tol: float, iterations: int) -> ConvergenceError:
    return ConvergenceError(
        f"the solve did not converge: after {iterations:,} iterations its residual is "
        f"{residual:.1e}, and tol is {tol:g}. The system is too close to singular for that: give "
        "the model some noise, choose a rougher covariance such as the exponential, or raise tol"
    )
