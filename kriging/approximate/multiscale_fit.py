"""Fitting multiscale bases: their weights' likelihood and posterior, then lengths and spacing.

The observations' covariance is C = scale × (W⁻¹ + ratio × ΦᵀΦ). With Φ W Φᵀ = V Λ Vᵀ, the
determinant lemma gives |C| = scaleⁿ |W⁻¹| Π (1 + ratio × λ), and Woodbury's identity gives C⁻¹. So
once the bases are fixed, trying another pair of variances costs O(D).

New centres make the likelihood jump, so the search is a coarse scan and then Nelder and Mead's
simplex, with no gradients.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np

from kriging.approximate.multiscale_bases import Bases, choose_centres
from kriging.arrays import Floats, Indices
from kriging.errors import InputError
from kriging.executor import Executor
from kriging.space.point_set import PointSet

# Of ratio × the largest λ. Above it, rounding in the small λ would pass for information.
_LEAST_SIGNAL, _MOST_SIGNAL = 1e-6, 1e13


class Variances(NamedTuple):
    """The weights' prior variance is scale × ratio."""

    scale: float
    ratio: float


class Weights(NamedTuple):
    """Their posterior, in the terms of `prediction.posterior`."""

    mean: Floats
    """(outputs + terms, D). Times φ, its rows are kᵀw for each output, then scale × FᵀC⁻¹k."""
    root: Floats
    """(D, D). With the trend known, the variance is ‖root φ‖²."""
    coefficients: Floats
    trend_covariance: Floats


class Evidence:
    """For `data`, (outputs + terms, n), with `weights` the diagonal of W, and Φ's sums."""

    def __init__(
        self, gram: Floats, cross: Floats, data: Floats, weights: Floats, outputs: int
    ) -> None:
        spectrum, self._vectors = np.linalg.eigh(gram)
        self._spectrum, self._cross = np.maximum(spectrum, 0.0), self._vectors.T @ cross
        self._squares, self._outputs = (data * weights) @ data.T, outputs
        self._freedom = len(weights) - len(data) + outputs
        self._log_noise = -np.log(weights).sum()

    def _forms(self, ratio: float) -> tuple[Floats, Floats, float]:
        """At a scale of 1: FᵀC⁻¹F, the trend's coefficients, and yᵀC⁻¹y for what they leave."""
        k, shrunk = self._outputs, self._cross.T * (ratio / (1 + ratio * self._spectrum))
        forms = self._squares - shrunk @ self._cross
        # The subtraction leaves rounding of this size, which must not make a form negative.
        forms += np.diag(1e-13 * self._squares.diagonal())
        coefficients = np.linalg.solve(forms[k:, k:], forms[k:, :k])
        misfit = np.trace(forms[:k, :k]) - np.vdot(coefficients, forms[k:, :k])
        return forms[k:, k:], coefficients, max(misfit, 1e-13 * np.trace(self._squares[:k, :k]))

    def log_likelihood(self, variances: Variances) -> float:
        """With the trend's coefficients integrated out, as in `Kriging`'s fit."""
        scale, ratio = variances
        trend, _, misfit = self._forms(ratio)
        determinant = np.log1p(ratio * self._spectrum).sum() + np.linalg.slogdet(trend)[1]
        determinant += self._log_noise + self._freedom * np.log(2 * np.pi * scale)
        return -float(self._outputs * determinant + misfit / scale) / 2

    def best(self, sill: float | None, scale: float | None) -> Variances:
        """The likeliest variances, with either or both held if given."""
        from scipy.optimize import minimize_scalar

        if sill is not None and scale is not None:
            return Variances(scale, sill / scale)

        def variances(log_signal: float) -> Variances:
            ratio = float(np.exp(log_signal) / (self._spectrum[-1] or 1.0))
            if scale is not None or sill is not None:
                return Variances(scale or (sill or 0.0) / ratio, ratio)
            return Variances(self._forms(ratio)[2] / (self._outputs * self._freedom), ratio)

        def loss(log_signal: float) -> float:
            return -self.log_likelihood(variances(log_signal))

        grid = np.linspace(np.log(_LEAST_SIGNAL), np.log(_MOST_SIGNAL), 12)
        at = int(np.argmin([loss(each) for each in grid]))
        bounds = grid[max(at - 1, 0)], grid[min(at + 1, len(grid) - 1)]
        return variances(minimize_scalar(loss, bounds=bounds, options={"xatol": 1e-3}).x)

    def weights(self, variances: Variances) -> Weights:
        scale, ratio = variances
        k, shrink = self._outputs, ratio / (1 + ratio * self._spectrum)
        trend, coefficients, _ = self._forms(ratio)
        mean = (self._cross.T * shrink) @ self._vectors.T
        mean[:k] -= coefficients.T @ mean[k:]
        root = (self._vectors * np.sqrt(scale * shrink)).T
        return Weights(mean, root, coefficients.T, scale * np.linalg.inv(trend))


# The search looks at no more observations than this. The variances and weights come from all.
_MOST_SAMPLED = 20_000
# Closer centres always help a little. This price for each, in log likelihood, ends that drift.
_PRICE = 0.02
_SEARCHES, _TRIALS_PER_UNKNOWN = 2, 25


@dataclass(frozen=True)
class Shape:
    """The paper's h₁, β, γ, σₚ² and σ². None is unknown."""

    length: float | None
    shrink: float | None
    spacing: float | None
    sill: float | None
    noise: float | None


class Candidate(NamedTuple):
    """A complete shape, and what follows from it."""

    shape: Shape
    centres: Indices
    bases: Bases
    evidence: Evidence
    variances: Variances


@dataclass(eq=False)
class Problem:
    """Observations in the order of a point set whose features are plain distances."""

    point_set: PointSet
    positions: Floats
    data: Floats
    """The outputs' rows, less their least-squares trend, and then the trend's terms."""
    errors: Floats
    outputs: int
    scales: int
    most: int
    order: Indices
    """A random one, in which points are tried as centres."""
    executor: Executor

    def trial(self, shape: Shape, rows: Indices | slice = slice(None)) -> Candidate | None:
        """With the unknown variances at their best for these rows. None if too many bases."""
        lengths = (shape.length or 0.0) * (shape.shrink or 1.0) ** np.arange(self.scales)
        radii = (shape.spacing or 0.0) * lengths
        if (chosen := choose_centres(self.point_set.search, self.order, radii, self.most)) is None:
            return None
        centres, data = np.concatenate(chosen), self.data[:, rows]
        bases = Bases(self.positions[:, centres], lengths.repeat([len(each) for each in chosen]))
        # An unknown noise that is the same everywhere is just the scale of the whole covariance.
        weights = 1 / ((1.0 if shape.noise is None else shape.noise) + self.errors[rows])
        sums = bases.sums(self.positions[:, rows], data, weights, self.executor)
        evidence = Evidence(*sums, data, weights, self.outputs)
        variances = evidence.best(shape.sill, None if shape.noise is None else 1.0)
        noise = variances.scale if shape.noise is None else shape.noise
        shape = replace(shape, sill=float(variances.scale * variances.ratio), noise=float(noise))
        return Candidate(shape, centres, bases, evidence, variances)


def _ranges(problem: Problem, given: Shape) -> dict[str, tuple[Floats, float, float]]:
    """For each unknown that the simplex moves: the values to scan, and its two bounds."""
    extent, variance = problem.point_set.kernel.frame.extent, float(problem.data[0].var())
    halvings = np.arange(np.log2(len(problem.order)) / min(len(problem.positions), 2) + 2)
    ranges = {
        "length": (extent / 2**halvings, 1e-6 * extent, 10 * extent),
        "shrink": (np.array([0.35, 0.6]), 0.05, 0.95),
        "spacing": (np.array([0.5]), 0.1, 1.0),
    }
    if problem.errors.any():
        ranges["noise"] = np.array([1e-3, 0.1]) * variance, 1e-9 * variance, 10 * variance
    return {name: each for name, each in ranges.items() if getattr(given, name) is None}


def most_likely(problem: Problem, given: Shape, report: Callable[[str], None]) -> Candidate:
    """The trial, on all the observations, of the likeliest shape that completes the given one."""
    from scipy.optimize import minimize

    ranges, rows = _ranges(problem, given), np.sort(problem.order[-_MOST_SAMPLED:])

    def shape_at(x: Floats) -> Shape:
        return replace(given, **dict(zip(ranges, np.exp(x).tolist(), strict=True)))

    def loss(x: Floats) -> float:
        if (trial := problem.trial(shape_at(x), rows)) is None:
            return math.inf
        return _PRICE * len(trial.centres) - trial.evidence.log_likelihood(trial.variances)

    x = np.empty(0)
    if ranges:
        bounds = np.log([each[1:] for each in ranges.values()])
        scan = np.log(list(product(*(each[0] for each in ranges.values()))))
        losses = np.array([loss(each) for each in scan])
        x, least = scan[losses.argmin()], losses.min()
        options = {"maxfev": _TRIALS_PER_UNKNOWN * len(x), "xatol": 0.03, "fatol": math.inf}
        for start in np.argsort(losses)[: min(_SEARCHES, np.isfinite(losses).sum())]:
            simplex = {"initial_simplex": scan[start] - 0.35 * np.eye(len(x) + 1, len(x), -1)}
            with np.errstate(invalid="ignore"):  # SciPy takes differences of infinite losses.
                end = minimize(
                    loss,
                    scan[start],
                    method="Nelder-Mead",
                    bounds=bounds,
                    options=options | simplex,
                )
            if end.fun < least:
                x, least = end.x, end.fun
            report(f"log likelihood about {-least:.6g}")
    if (trial := problem.trial(shape_at(x))) is None:
        raise InputError(
            f"these lengths and this spacing need more than {problem.most:,} bases; raise "
            "max_bases, or use longer lengths, a wider spacing or fewer scales"
        )
    return trial
