"""From observations and a complete model to the posterior: the one global solve."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from kriging import memory
from kriging.arrays import Floats
from kriging.errors import ConvergenceError, InputError
from kriging.executor import Executor, Threads
from kriging.loops.pairs import SILL
from kriging.loops.profiles import correlate
from kriging.model.covariances import Gaussian, RationalQuadratic
from kriging.model.kernel import Kernel
from kriging.model.observations import Observations
from kriging.model.trend import Trend
from kriging.operators.direct import ExactField
from kriging.operators.system import Field, Sites, System
from kriging.posterior.calibration import local_scale
from kriging.posterior.moments import Posterior
from kriging.posterior.updating import Earlier
from kriging.solvers.choices import Choices
from kriging.solvers.cholesky import Cholesky
from kriging.solvers.refinement import refine
from kriging.solvers.solver import Solution
from kriging.space.point_set import PointSet

# Shares of the sill, added in turn to the diagonal of a noise-free system that misbehaves.
_JITTERS = (1e-10, 1e-8, 1e-6, 1e-4, 1e-3, 1e-2, 1e-1)


@dataclass(frozen=True)
class Settings:
    """How a solve is carried out. Only `calibrate` changes its answer by more than `tol`."""

    choices: Choices
    tol: float
    chunks: int | None
    calibrate: bool
    executor: Executor
    report: Callable[[str], None]


class Conditioned(NamedTuple):
    posterior: Posterior
    iterations: int
    residual: float
    notes: tuple[str, ...] = ()
    x: Floats | None = None
    """The solved rows, from which a solve with more observations can start."""
    bounds: Floats | None = None
    """The solver's, summed over the outputs, (steps, 2), if it has any."""


def condition(
    observations: Observations,
    kernel: Kernel,
    noise: Floats,
    trend: Trend,
    settings: Settings,
    earlier: Earlier | None = None,
) -> Conditioned:
    """Solve the system. A smooth model without noise gets the least jitter that tames it."""
    n, columns = len(observations), len(observations.values) + trend.terms
    if isinstance(settings.executor, Threads):
        need = memory.footprint(n, columns=columns)
        advice = "use a larger machine or a cluster, or a smaller region"
        memory.require(need.driver + need.worker, f"Kriging {n:,} observations", advice)
    point_set = PointSet(kernel, observations.positions(kernel.frame))
    basis = trend.basis(observations.points, observations.drift)
    residuals, coefficients = trend.residuals(observations.values, basis)
    b = np.vstack([residuals, basis]).take(point_set.order, axis=1)
    variances = (noise + observations.noise(0.0))[point_set.order]

    def solve(jitter: float) -> Conditioned:
        sites = Sites(point_set, variances + jitter * kernel.variance)
        return _solve(sites, b, trend, coefficients, settings, earlier)

    if not kernel.variance and not variances.all():
        if residuals.any():
            raise InputError("a model with a sill of 0 and no noise cannot explain varying values")
        field, known = ExactField(point_set, 0 * b), np.zeros((trend.terms, trend.terms))
        return Conditioned(
            Posterior(Sites(point_set, variances), trend, field, coefficients, known), 0, 0
        )
    if variances.all() or not is_smooth(kernel):
        return solve(0.0)
    # Honest overshoot is common with a Matérn, and a sure sign of trouble with the smoothest kinds.
    allowed = 2.0 if isinstance(kernel.leading, Gaussian | RationalQuadratic) else 10.0
    for jitter in (0.0, *_JITTERS):
        try:
            solved = solve(jitter)
        except ConvergenceError:
            if jitter >= 1e-6 or not settings.choices.has_matrix(kernel, n):
                raise
            continue
        swing = overshoot(solved.posterior.field, point_set, b[: len(residuals)])
        if swing <= (0.5 if jitter else allowed):
            note = (
                f"added a jitter of {jitter * kernel.variance:.2g} to the noise: with none, this "
                "smooth model is singular or swings wildly between close observations"
            )
            return solved._replace(notes=solved.notes + (note,) * (jitter > 0))
    raise ConvergenceError(
        "this smooth model swings wildly between the observations; give it some noise, a shorter "
        "length or a rougher covariance"
    )


def _solve(
    sites: Sites,
    b: Floats,
    trend: Trend,
    least_squares: Floats,
    settings: Settings,
    earlier: Earlier | None,
) -> Conditioned:
    """The rows of `b` are the outputs, less their least-squares trend, then the trend's terms."""
    point_set, outputs, tol = sites.point_set, len(least_squares), settings.tol
    basis, method = b[outputs:], settings.choices.method(point_set.kernel, len(point_set))

    def mixing(x: Floats) -> Floats:
        """Takes the generalised least-squares trend out of the outputs' rows."""
        mix, products = np.eye(len(b)), x @ basis.T
        if trend.terms:
            mix[:outputs, outputs:] = -np.linalg.lstsq(products[outputs:].T, products[:outputs].T)[
                0
            ].T
        return mix

    factor = earlier.factor if earlier else Cholesky
    cholesky = (
        factor(sites) if settings.choices.has_matrix(point_set.kernel, len(point_set)) else None
    )
    solution: Solution
    if method is None:
        assert cholesky is not None
        system, solution = System(sites, Threads(1)), cholesky.solve(b, tol)
    else:
        system = System(sites, settings.executor, settings.chunks)
        start = earlier.start(point_set, b) if earlier else None
        solution = refine(
            system, method, b, tol, mixing=mixing, start=start, report=settings.report
        )
    mix, gram = mixing(solution.x), solution.x[outputs:] @ basis.T
    weights = mix @ solution.x
    trend_covariance = np.linalg.inv((gram + gram.T) / 2).astype(float)
    posterior = Posterior(
        sites,
        trend,
        method.operator.field(point_set, weights, solution.accuracy)
        if method
        else ExactField(point_set, weights),
        least_squares - mix[:outputs, outputs:],
        trend_covariance,
        cholesky,
    )
    if settings.calibrate and b[:outputs].any():
        scale = local_scale(system, mix[:outputs] @ b, solution.precondition)
        posterior = replace(posterior, scale=scale)
    notes = solution.notes
    bounds = None if solution.bounds is None else solution.bounds[..., :outputs].sum(axis=-1)
    return Conditioned(posterior, solution.iterations, solution.residual, notes, solution.x, bounds)


_PROBES = 2000


def is_smooth(kernel: Kernel) -> bool:
    """Whether the covariance leaves zero distance more like a parabola than like a line."""
    falls = np.zeros(2)
    for term in kernel.table:
        correlations = np.array([1e-6, 1e-4])
        correlate(int(term[0]), term[1], term[2], correlations)
        falls += term[SILL] * (1 - correlations)
    return bool(falls[1] >= 30 * falls[0])


def overshoot(field: Field, point_set: PointSet, values: Floats) -> float:
    """How far the field strays beyond the range of `values`, (outputs, n), as a multiple of it.

    It is probed around the observations, up to a length away, or a sixth of the data's width if
    that is less: a smooth field may rightly run on beyond the data.
    """
    random = np.random.default_rng(0)
    rows, frame = random.integers(len(point_set), size=_PROBES), point_set.kernel.frame
    around, d, axes = point_set.coordinates[:, rows], len(frame.centre), len(frame.sides)
    steps = random.standard_normal(around.shape) * 10 ** random.uniform(-2, 0, _PROBES)
    steps *= min(np.ptp(point_set.coordinates[:d], axis=1).max() / 6, 1.0)
    moved = point_set.chart.positions(around + steps)[:axes]
    probed = field(np.vstack([moved, point_set.attributes[:, rows]]))[: len(values)]
    low, high = values.min(axis=1, initial=0.0), values.max(axis=1, initial=0.0)
    beyond = np.maximum(probed.max(axis=1) - high, low - probed.min(axis=1))
    return float((beyond / np.where(high > low, high - low, np.inf)).max())
