"""The fit from start to end: a quick one on few rows, then a full one in the metric it found."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from kriging.arrays import Floats, Indices
from kriging.errors import FitError
from kriging.executor import Executor
from kriging.fitting.likelihood import NEIGHBOURS, Likelihood, Sample, Score, draw_rows, minimise
from kriging.fitting.parameters import Parameters
from kriging.fitting.priors import Fitting
from kriging.fitting.robust import Fitted, may_collapse, replacement
from kriging.fitting.starts import explore
from kriging.fitting.traces import Gradient, follow, random_signs
from kriging.model.covariances import Covariance, Exponential, Radial, Term, combined
from kriging.model.geometry import Frame
from kriging.model.kernel import Kernel
from kriging.model.noise import Noise, NoiseBasis, NoiseField, VaryingNoise
from kriging.model.observations import Observations
from kriging.model.sampling import Sampled
from kriging.model.trend import Trend
from kriging.solvers.choices import Choices
from kriging.space.duplicates import site_leaders
from kriging.space.metric import Metric
from kriging.space.point_set import PointSet

_FEWEST_SITES = 10
# Rows, and the gain in log likelihood at which to stop. Sampling blurs it by about a row's weight.
_STAGES = ((4_000, 0.3), (32_000, 0.002))
# Neighbours that leave more than this share of the variance unexplained show no structure.
_STRUCTURELESS = 0.85


def default_covariance(dimensions: int, *, timed: bool = False) -> Covariance:
    """An exponential, which fills large gaps more safely than the smoother kinds do."""
    term = Exponential(duration=None) if timed else Exponential()
    if dimensions == 2:
        return replace(term, azimuth=None, ratio=None)
    return replace(term, length=None if dimensions == 1 else (None,) * dimensions)  # type: ignore


def fit_model(
    observations: Observations,
    frame: Frame,
    trend: Trend,
    covariance: Covariance,
    noise: float | VaryingNoise | None,
    executor: Executor,
    seed: int,
    report: Callable[[str], None],
    fitting: Fitting,
    choices: Choices,
    sampled: Sampled | None = None,
) -> Fitted:
    """The most probable values of the unknown parameters, or robust ones if those fail on gaps.

    A `noise` of None is one of the unknowns. If the observations are `sampled`, those in patches
    weigh as much as the ones that they stand for.
    """

    def fit(
        observations: Observations, covariance: Covariance, sampled: Sampled | None = None
    ) -> tuple[Fitted, Indices]:
        model = observations, frame, trend, covariance, noise
        return _most_probable(*model, executor, seed, report, fitting, choices, sampled)

    fitted, rank = fit(observations, covariance, sampled)
    # Priors and the exact likelihood are asked for by name, and get what they ask.
    plain = not (fitting.priors or fitting.probes or isinstance(noise, VaryingNoise))
    if not (plain and may_collapse(covariance, frame, len(rank))):
        return fitted

    def refit(detrended: Observations, covariance: Covariance) -> Fitted:
        return fit(replace(detrended, values=trend.offset + detrended.values), covariance)[0]

    basis = trend.basis(observations.points, observations.drift)
    detrended = replace(observations, values=trend.residuals(observations.values, basis)[0])
    try:
        return replacement(fitted, covariance, detrended, rank, frame, refit, seed) or fitted
    except FitError:  # The sample lies at too few sites.
        return fitted


def _most_probable(
    observations: Observations,
    frame: Frame,
    trend: Trend,
    covariance: Covariance,
    noise: float | VaryingNoise | None,
    executor: Executor,
    seed: int,
    report: Callable[[str], None],
    fitting: Fitting,
    choices: Choices,
    sampled: Sampled | None,
) -> tuple[Fitted, Indices]:
    """The fit, and the observations' ranks from coarse to fine: none, if no search was needed."""
    unranked = np.empty(0, np.int64)
    varying, noise = (noise, None) if isinstance(noise, VaryingNoise) else (None, noise)
    basis = trend.basis(observations.points, observations.drift)
    residuals = trend.residuals(observations.values, basis)[0]
    positions, variance = observations.positions(frame), float(np.mean(residuals**2))
    if not variance and len(observations) >= trend.terms + 4 and frame.extent:
        return _without_variation(Parameters(covariance, noise, frame, 1.0), noise), unranked
    unknowns = sum(len(term._unknown()) for term in covariance.terms) + (noise is None)
    needed = max(_FEWEST_SITES, trend.terms + unknowns + 2)
    _require_sites(positions[: len(frame.sides)], frame, needed)

    errors = observations.noise(0.0)[None]
    if varying:
        noise_basis = NoiseBasis(varying, frame, observations.points)
        errors = np.vstack([errors, noise_basis(observations.points)])
    parameters = Parameters(covariance, noise, frame, variance, fitting.priors, len(errors) - 1)
    if not parameters.slots:
        return Fitted(combined(parameters.terms), noise or 0.0), unranked
    starts = parameters.starts(len(observations))
    point_set = PointSet(Kernel(_rounded(parameters.covariance(starts[0])), frame), positions)
    arrays = positions, np.vstack([residuals, basis]), errors
    sample = Sample(*(array.take(point_set.order, axis=-1) for array in arrays))

    def descend(
        starts: list[Floats], stage: int = 0, remeasure: bool = True
    ) -> tuple[Floats, Score]:
        (count, enough), search, metric = _STAGES[stage], point_set.search, point_set.metric
        if remeasure and len(point_set) > NEIGHBOURS:
            kernel = Kernel(parameters.covariance(starts[0]), frame)
            metric, features = Metric(kernel), kernel.features(sample.positions)
            search = metric.search(point_set.tree.nodes, features, point_set.rank)
        drawn = draw_rows(point_set.rank, count, seed)
        if sampled and sampled.even < len(point_set) < sampled.total:
            finer = point_set.rank[drawn[0]] >= sampled.even
            drawn[1][finer] *= (sampled.total - sampled.even) / (len(point_set) - sampled.even)
        objective = Likelihood(
            parameters, sample, len(residuals), search, drawn, executor, metric.across(search)
        )
        # With a length for each of many axes, the last small gains take most of the passes.
        enough = max(enough, 0.02 * (len(parameters.slots) - 8)) + drawn[1].mean() - 1
        theta, score = minimise(
            objective, objective.best_of(starts), parameters.low, parameters.high, enough
        )
        report(f"{parameters.covariance(theta)!r}, noise {parameters.noise(theta):.3g}")
        return theta, score

    first = descend(starts, remeasure=False)
    theta = explore(parameters, descend, first, sample, len(residuals), fitting.starts - 1, seed)
    theta, score = descend([theta], stage=1)
    if not np.isfinite(score.value):
        raise FitError("the likelihood cannot be computed for this model; give it some noise")
    if fitting.probes:
        signs = random_signs(fitting.probes, len(point_set), seed)
        gradient = Gradient(parameters, sample, len(residuals), theta, signs, choices, executor)
        theta = follow(gradient, theta, score, report)
    fitted: Noise = parameters.noise(theta)
    if varying:
        slopes = parameters.noise_slopes(theta)
        fitted = NoiseField(parameters.noise(theta), noise_basis, slopes, observations.points)
    notes = _doubts(parameters, theta, score, variance)
    rank = point_set.unsorted(point_set.rank[None])[0]
    return Fitted(_rounded(parameters.covariance(theta)), fitted, notes), rank


def _require_sites(positions: Floats, frame: Frame, needed: int) -> None:
    # A few hundred spread through the rows nearly always settle it.
    for part in (positions[:, :: len(positions.T) // (20 * needed) + 1], positions):
        if (sites := len(np.unique(site_leaders(part, frame.resolution)))) >= needed:
            return
    raise FitError(
        f"cannot fit a covariance to observations at only {sites} site{'s' * (sites > 1)}: "
        f"at least {needed} are needed. Give a complete model, or more observations"
    )


def _without_variation(parameters: Parameters, noise: float | None) -> Fitted:
    fitted = _rounded(parameters.covariance(parameters.starts()[0])).terms
    terms = [
        replace(term, sill=given.sill or 0.0)
        for term, given in zip(fitted, parameters.terms, strict=True)
    ]
    return Fitted(combined(terms), noise or 0.0)


def _rounded(covariance: Covariance) -> Covariance:
    """With isotropy said plainly, where the search only came very close to it."""

    def plain(term: Term) -> Term:
        if isinstance(term, Radial) and 0.9999 < (term.ratio or 0.0) < 1:
            return replace(term, azimuth=0.0, ratio=1.0, origin=None)
        return term

    return combined([plain(term) for term in covariance.terms])


def _doubts(
    parameters: Parameters, theta: Floats, score: Score, variance: float
) -> tuple[str, ...]:
    if score.unexplained > _STRUCTURELESS * variance:
        return (
            "the fit is close to pure noise: neighbouring observations say little about each "
            "other, so the map is near the trend. Check the coordinates and the units, remove "
            "outliers, try the log transform, or give a model",
        )
    notes = []
    for slot, x in zip(parameters.slots, theta, strict=True):
        # An isotropic field rightly ends at a ratio of 1.
        if slot.low < x < slot.high or (slot.name == "ratio" and 0 < x <= slot.low):
            continue
        # A barrier holds the length short on purpose.
        if slot.name == "length" and x >= slot.high and parameters.frame.amplitudes:
            continue
        advice = "hold it at a value of your own, or simplify the model"
        if slot.name == "length" and x >= slot.high:
            advice = "the field may be smoother than the model: try a Matern, or a linear trend"
        elif slot.name == "noise" and x <= slot.low:
            advice = "the data looks free of noise, so try noise=0"
        name, side = slot.name, "upper" if x >= slot.high else "lower"
        if name in ("azimuth", "ratio"):
            name, side = "anisotropy", "upper"
        notes.append(f"the fitted {name} ended on its {side} bound; {advice}")
    return tuple(dict.fromkeys(notes))
