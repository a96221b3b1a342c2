"""From observations and a complete model to the posterior: the one global solve."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar, cast

import numpy as np

from kriging import memory
from kriging.arrays import Floats
from kriging.chunks.pieces import fetch, hold
from kriging.chunks.recovery import Attempt, Checkpoint, persistently
from kriging.chunks.vectors import Rows, Vectors, extremes, gram
from kriging.errors import ConvergenceError, InputError, SingularError
from kriging.executor import Executor, Threads
from kriging.model.covariances import Gaussian, RationalQuadratic
from kriging.model.kernel import Kernel, is_smooth
from kriging.model.noise import Noise, variances_at
from kriging.model.observations import Observations, Spread, count_of, spread_over
from kriging.model.trend import Trend
from kriging.operators.direct import ExactField
from kriging.operators.system import Field, System, chunks_for
from kriging.operators.tree_product import Tree, order_for
from kriging.posterior.calibration import Calibration
from kriging.posterior.excerpts import Excerpts
from kriging.posterior.moments import Posterior
from kriging.posterior.observed import known_at_sites
from kriging.posterior.updating import Earlier
from kriging.solvers.choices import Choices
from kriging.solvers.cholesky import Cholesky
from kriging.solvers.linear_system import LinearSystem
from kriging.space.point_set import PointSet

T = TypeVar("T")

# Shares of the sill, added in turn to the diagonal of a noise-free system that misbehaves.
_JITTERS = (1e-10, 1e-8, 1e-6, 1e-4, 1e-3, 1e-2, 1e-1)
# An iteration is slow to stall, so the next try has this much at once.
_AFTER_A_STALL = 1e-4


@dataclass(frozen=True)
class Settings:
    """How a solve is carried out. Only `calibrate` changes its answer by more than `tol`."""

    choices: Choices
    tol: float
    chunks: int | None
    calibrate: bool
    executor: Executor | Attempt
    """On a team of the caller's, a large model is left in its chunks."""
    report: Callable[[str], None]


class Conditioned(NamedTuple):
    posterior: Posterior | Excerpts
    iterations: int
    residual: float
    notes: tuple[str, ...] = ()
    x: Floats | None = None
    """The solved rows, from which a solve with more observations can start."""
    bounds: Floats | None = None
    """The solver's, summed over the outputs, (steps, 2), if it has any."""
    jitter: float = 0.0


class KrigingSystem:
    """Sites, their noise and their trend, set up once in chunks for any values at them.

    Attributes:
        system: Makes right-hand sides chunk by chunk, with `system.rows(count, function)`.
        linear: Solves for them, with `linear.solve(b).x`.
        basis: The trend's terms at the sites.
    """

    def __init__(
        self,
        system: System,
        trend: Trend,
        settings: Settings,
        jitter: float = 0.0,
        earlier: Earlier | None = None,
    ) -> None:
        kernel, n, choices = system.kernel, len(system), settings.choices
        self.system = system.with_noise(system.noise + jitter) if jitter else system
        self.trend, self._settings, self._earlier, self._jitter = trend, settings, earlier, jitter
        self.values, self.basis = _values_and_basis(system, trend)
        factor = earlier.factor if earlier else Cholesky
        cholesky = factor(self.system.whole) if choices.has_matrix(kernel, n) else None
        self.linear = LinearSystem(self.system, choices.method(kernel, n), settings.tol, cholesky)

    def krige(
        self,
        values: Vectors,
        *,
        whole: bool = False,
        checkpoint: Checkpoint | None = None,
        tol: float | None = None,
        exact_trend: bool = False,
    ) -> Conditioned:
        """The posterior given these values. A large one stays in its chunks, unless `whole`.

        Without `exact_trend`, the trend's own rows are solved only as well as variances need.
        """
        system, basis, outputs, earlier = self.system, self.basis, len(values), self._earlier
        residuals, least_squares = self.trend.residuals(values, basis)
        b: Rows = np.vstack([residuals, cast(Rows, basis)])
        varies = np.any(extremes(residuals))
        del residuals

        def mixing(x: Vectors) -> Floats:
            """Takes the generalised least-squares trend out of the outputs' rows."""
            mix = np.eye(len(b))
            if self.trend.terms:
                ours, terms = np.split(gram(x, basis), [outputs])
                mix[:outputs, outputs:] = -np.linalg.lstsq(terms.T, ours.T)[0].T
            return mix

        method, start = self.linear.method, None
        if earlier and method:
            start = system.spread(earlier.start(system.whole.point_set, system.collect(b)))
        solution = self.linear.solve(
            b,
            mixing=mixing,
            start=start,
            report=self._settings.report,
            checkpoint=checkpoint,
            tol=tol,
            for_variance=0 if exact_trend else self.trend.terms,
        )
        mix, products = mixing(solution.x), gram(solution.x[outputs:], basis)
        spread = cast(Floats, np.linalg.inv((products + products.T) / 2))
        trend: tuple[Floats, Floats] = least_squares - mix[:outputs, outputs:], spread
        calibration, weights = None, mix @ solution.x
        if self._settings.calibrate and varies:
            calibration = Calibration(system, mix[:outputs] @ b, self.linear.precondition)
        bounds = None if solution.bounds is None else solution.bounds[..., :outputs].sum(axis=-1)
        record = solution.iterations, solution.residual, solution.notes
        posterior: Posterior | Excerpts
        known = None
        if method and isinstance(method.operator, Tree):
            known = known_at_sites(system, mix @ b, weights, self.linear.precondition)
        if whole or len(system) <= memory.WHOLE or known is None:
            x, point_set = system.collect(solution.x), system.whole.point_set
            field: Field
            if method:
                field = method.operator.field(point_set, mix @ x, solution.accuracy)
            else:
                field = ExactField(point_set, mix @ x)
            extras = self.linear.explainer, calibration.whole() if calibration else None
            posterior = Posterior(system.whole, self.trend, field, *trend, *extras)
            if known is not None:
                posterior = posterior.knowing(system.collect(known))
        else:
            x, order = None, order_for(solution.accuracy)
            posterior = Excerpts.of(system, self.trend, weights, known, order, trend, calibration)
            posterior = replace(posterior, explainer=self.linear.explainer)
        return Conditioned(posterior, *record, x, bounds, self._jitter)


def condition(
    observations: Spread,
    kernel: Kernel,
    noise: Noise,
    trend: Trend,
    settings: Settings,
    earlier: Earlier | None = None,
) -> Conditioned:
    """Solve the system. A smooth model without noise gets the least jitter that tames it."""

    def solve(system: System) -> Conditioned:
        own = system.team is not settings.executor
        return _least_jitter(system, trend, settings, earlier, whole=own)

    return with_system(solve, observations, kernel, noise, trend, settings)


def with_system(
    work: Callable[[System], T],
    observations: Spread,
    kernel: Kernel,
    noise: Noise,
    trend: Trend,
    settings: Settings,
) -> T:
    """`work` on the observations in their chunks: on the caller's team, or else on its own."""
    n, executor = count_of(observations), settings.executor
    rows = 1 + fetch(_outputs, observations)[0] + trend.terms
    chunks = chunks_for(
        n, executor.size if isinstance(executor, Attempt) else executor.workers, settings.chunks
    )

    def on(team: Attempt) -> T:
        pieces = spread_over(team, observations, chunks)
        cargo = Vectors(hold(_cargo, pieces, noise, trend), rows)
        system = System(kernel, hold(Observations.positions, pieces, kernel.frame), cargo, chunks)
        del pieces, cargo
        return work(system)

    if isinstance(executor, Attempt):
        return on(executor)
    if isinstance(executor, Threads):
        channels = max(kernel.frame.amplitudes, 1)
        need = memory.footprint(n, columns=rows - 1, channels=channels).alone
        advice = "use a larger machine or a cluster, or a smaller region"
        memory.require(need, f"Kriging {n:,} observations", advice)
    if settings.choices.method(kernel, n) is None:
        chunks = 1  # A dense factor needs them whole, and so gives the same digits every way.
    return persistently(on, Threads(1) if chunks == 1 else executor, chunks, settings.report)


def _outputs(observations: Observations) -> int:
    return len(observations.values)


def _cargo(observations: Observations, noise: Noise, trend: Trend) -> Floats:
    variances = variances_at(noise, observations.points) + observations.noise(0.0)
    basis = trend.basis(observations.points, observations.drift)
    return np.vstack([variances, observations.values, basis])


def _values_and_basis(system: System, trend: Trend) -> tuple[Vectors, Vectors]:
    outputs = len(system.given) - trend.terms
    return system.given[:outputs], system.given[outputs:]


def _least_jitter(
    system: System, trend: Trend, settings: Settings, earlier: Earlier | None, whole: bool
) -> Conditioned:
    kernel, noisy = system.kernel, extremes(system.noise)[0].all()
    if noisy or (kernel.variance and not is_smooth(kernel)):
        assert isinstance(system.team, Attempt)
        prepared = KrigingSystem(system, trend, settings, 0.0, earlier)
        return prepared.krige(prepared.values, whole=whole, checkpoint=system.team.checkpoint())
    residuals, coefficients = trend.residuals(*_values_and_basis(system, trend))
    residuals, point_set = system.collect(residuals), system.whole.point_set
    if not kernel.variance:
        if residuals.any():
            raise InputError("a model with a sill of 0 and no noise cannot explain varying values")
        field = ExactField(point_set, np.zeros((len(system.given), len(system))))
        known = np.zeros((trend.terms, trend.terms))
        return Conditioned(Posterior(system.whole, trend, field, coefficients, known), 0, 0)
    # Honest overshoot is common with a Matérn, and a sure sign of trouble with the smoothest kinds.
    allowed = 2.0 if isinstance(kernel.leading, Gaussian | RationalQuadratic) else 10.0
    least, dense = 0.0, settings.choices.has_matrix(kernel, len(system))
    # Otherwise a stall may be the fault of the settings, which a jitter would hide.
    usual = settings.choices.preconditioner is None and settings.tol >= 1e-6
    for jitter in (0.0, *_JITTERS):
        if jitter < least:
            continue
        try:
            prepared = KrigingSystem(system, trend, settings, jitter * kernel.variance, earlier)
            solved = prepared.krige(prepared.values, whole=True)
        except ConvergenceError as error:
            stalled = not (dense or isinstance(error, SingularError))
            if jitter >= (_AFTER_A_STALL if stalled else 1e-6) or (stalled and not usual):
                raise
            least = _AFTER_A_STALL * stalled
            continue
        assert isinstance(solved.posterior, Posterior)
        if overshoot(solved.posterior.field, point_set, residuals) <= (0.5 if jitter else allowed):
            note = (
                f"added a jitter of {solved.jitter:.2g} to the noise: with none, this "
                "smooth model is singular or swings wildly between close observations"
            )
            return solved._replace(notes=solved.notes + (note,) * (jitter > 0))
    raise ConvergenceError(
        "this smooth model swings wildly between the observations; give it some noise, a shorter "
        "length or a rougher covariance"
    )


_PROBES = 2000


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
