"""The exact likelihood's gradient from products alone, and the fit that follows it.

Gibbs and MacKay, "Efficient implementation of Gaussian processes". With P the inverse of the
covariance C once the trend is projected out, minus the restricted log likelihood has the slope
(tr(P ∂C) − yᵀP ∂C P y) / 2, and the trace is the mean of (P z)ᵀ ∂C w over random z and w whose
mean product w zᵀ is the identity.

The paper takes z = w. The variance is then far above its equation 53, because P ∂C is far from
symmetric when there is little noise. Here w = U ξ and z = U⁻ᵀ ξ, for random signs ξ and the Vecchia
factor U, which nearly restores the symmetry.
"""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from kriging import memory
from kriging.arrays import Floats
from kriging.chunks.recovery import persistently
from kriging.errors import ConvergenceError
from kriging.executor import Executor, Threads
from kriging.fitting.likelihood import Sample, Score, minimise
from kriging.fitting.parameters import Parameters
from kriging.model.kernel import Kernel
from kriging.operators.system import System, chunks_for
from kriging.solvers.choices import Choices
from kriging.solvers.linear_system import LinearSystem
from kriging.solvers.vecchia import Factor, Vecchia

# The probes' own error is far larger than that of solves to this residual.
_TOL = 1e-5
# ∂K is a central difference of two products, so that any operator serves, on any executor. The
# tree's error is divided by the step, and exact sums allow a step short enough for a period.
_TREE_STEP, _TREE_ACCURACY, _EXACT_STEP = 2e-3, 1e-10, 1e-6
# In log likelihood. A gain of 0.5 would be one standard error.
_ENOUGH = 0.02

T = TypeVar("T")


class Gradient:
    """Of minus the log likelihood, by θ.

    `signs`, (count, n), become probes in the metric of the model at `near`, and serve every θ.
    """

    def __init__(
        self,
        parameters: Parameters,
        sample: Sample,
        outputs: int,
        near: Floats,
        signs: Floats,
        choices: Choices,
        executor: Executor,
    ) -> None:
        self.parameters, self.sample, self.outputs = parameters, sample, outputs
        self.choices, self.executor = choices, executor
        self.probes = self._with_system(near, lambda system: _probes(system, signs))

    def __call__(self, theta: Floats) -> Floats:
        (values, basis), (coloured, whitened) = (
            np.split(self.sample.data, [self.outputs]),
            self.probes,
        )
        b = np.vstack([values, coloured, basis])
        x, by_basis = np.split(self._solve(theta, b), [len(b) - len(basis)])
        left = x - x @ basis.T @ np.linalg.solve(by_basis @ basis.T, by_basis)
        right = np.vstack([-left[: self.outputs], self.outputs / len(whitened) * whitened])
        noise_tangents = self.parameters.variances(theta, self.sample.errors)[1]
        moving = np.eye(len(theta))[: len(theta) - len(noise_tangents)]
        slopes = [self._slope(theta, direction, left, right) for direction in moving]
        return np.concatenate([slopes, noise_tangents @ (left * right).sum(axis=0)]) / 2

    def _with_system(self, theta: Floats, work: Callable[[System], T]) -> T:
        kernel = Kernel(self.parameters.covariance(theta), self.parameters.frame)
        noise, positions = (
            self.parameters.variances(theta, self.sample.errors)[0],
            self.sample.positions,
        )
        chunks = chunks_for(len(noise), self.executor.workers)
        executor = self.executor if chunks > 1 else Threads(1)
        return persistently(
            lambda team: work(System.of(team, kernel, positions, noise)), executor, chunks
        )

    def _solve(self, theta: Floats, b: Floats) -> Floats:
        def solve(system: System) -> Floats:
            linear = LinearSystem(system, self.choices.iterative(system.kernel, len(system)), _TOL)
            return system.on_arrays(lambda rows: linear.solve(rows).x)(b)

        return self._with_system(theta, solve)

    def _slope(self, theta: Floats, direction: Floats, left: Floats, right: Floats) -> float:
        """Σ leftᵀ ∂K right, over the rows."""
        kernel = Kernel(self.parameters.covariance(theta), self.parameters.frame)
        operator = self.choices.iterative(kernel, left.shape[1]).operator
        step = _TREE_STEP if operator.adjustable else _EXACT_STEP

        def form(system: System) -> float:
            product = system.on_arrays(operator.product(system, _TREE_ACCURACY))
            return float(np.vdot(left, product(right)))

        forms = [self._with_system(theta + sign * step * direction, form) for sign in (1, -1)]
        return float(forms[0] - forms[1]) / (2 * step)


def _probes(system: System, signs: Floats) -> tuple[Floats, Floats]:
    """U⁻ᵀ ξ and U ξ. Taken from coarse to fine, Uᵀ is lower triangular."""
    from scipy.sparse import coo_array
    from scipy.sparse.linalg import spsolve_triangular

    point_set = system.whole.point_set
    members, weights = Factor(system, Vecchia.neighbours).entries()
    # SciPy's triangular solve takes only 32-bit indices.
    rank = point_set.rank.astype(np.int32)
    places = rank.repeat(members.shape[1]), rank[members].ravel()
    lower = coo_array((weights.ravel().astype(float), places), shape=(len(point_set),) * 2).tocsr()
    coloured, whitened = spsolve_triangular(lower, signs.T).T, signs @ lower
    return point_set.unsorted(coloured[:, rank]), point_set.unsorted(whitened[:, rank])


def random_signs(count: int, n: int, seed: int) -> Floats:
    """Signs have a smaller variance than the paper's Gaussian entries."""
    need = memory.footprint(n, columns=2 * count + 2).alone
    memory.require(need, f"A fit with {count} probes of {n:,} observations", "use fewer probes")
    return np.random.default_rng(seed).choice([-1.0, 1.0], (count, n))


def follow(
    gradient: Gradient, theta: Floats, approximate: Score, report: Callable[[str], None]
) -> Floats:
    """From the best θ of an approximate likelihood, with its score there, to the exact one's.

    There is no determinant, so the objective is integrated from the slopes. Its curvature starts as
    the approximation's, and learns from each step by the BFGS rule.
    """
    parameters = gradient.parameters
    best: tuple[Floats, Score] | None = None

    def objective(trial: Floats) -> Score:
        nonlocal best
        try:
            slope = gradient(trial) + parameters.prior(trial)[1]
        except ConvergenceError:
            if best is None:
                raise
            return best[1]._replace(value=np.inf)  # A step too far, towards a singular model.
        report(f"exact gradient at {parameters.covariance(trial)!r}")
        if best is None:
            best = trial, approximate._replace(value=0.0, gradient=slope)
            return best[1]
        origin, score = best
        step, turn, curvature = trial - origin, slope - score.gradient, score.curvature
        if step @ turn > 0:
            expected = curvature @ step
            curvature += np.outer(turn, turn) / (step @ turn)
            curvature -= np.outer(expected, expected) / (step @ expected)
        value = score.value + float(step @ (slope + score.gradient)) / 2
        found = score._replace(value=value, gradient=slope)
        if value < score.value:
            best = trial, found
        return found

    return minimise(objective, theta, parameters.low, parameters.high, _ENOUGH)[0]
