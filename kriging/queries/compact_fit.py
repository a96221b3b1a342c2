"""Fitting a compact plus low-rank model, by its exact restricted likelihood on a random subset.

With Σ the whole covariance, Π its inverse with the trend projected out and a = Π y, a change of Σ
changes minus the log likelihood by tr(W dΣ) / 2, where W = Π − a aᵀ. Only the entries of W within
the compact part's reach count, so one factorisation gives the slope along every parameter.
"""

import numpy as np
from scipy.optimize import minimize

from kriging.arrays import Floats, Indices
from kriging.cloud import Cloud
from kriging.covariances import combined
from kriging.fitting.parameters import Parameters
from kriging.kernel import Kernel
from kriging.neighbours import nearest_each
from kriging.observations import Observations
from kriging.pairs import CODE, FIRST, LAST, SHAPE_A, SHAPE_B, SILL
from kriging.profiles import correlate
from kriging.queries.low_rank import LowRank
from kriging.queries.mixed import Mixed, solve
from kriging.trend import Trend

SUBSET = 5000
_STEP = 1e-4


class Objective:
    """Minus the log posterior of θ. The first `broad` terms of `parameters` are of low rank."""

    def __init__(
        self, parameters: Parameters, broad: int, inducing: Floats, data: Observations, trend: Trend
    ) -> None:
        self._parameters, self._broad, self._inducing = parameters, broad, inducing
        self._data, self._trend = data, trend
        self._positions = parameters.frame.positions(data.points)

    def model(self, theta: Floats) -> Mixed:
        terms, frame = self._parameters.covariance(theta).terms, self._parameters.frame
        broad, compact = combined(terms[: self._broad]), combined(terms[self._broad :])
        noise = self._data.noise(self._parameters.noise(theta))
        low_rank = LowRank(Kernel(broad, frame), self._inducing)
        return Mixed(Kernel(compact, frame), self._data, noise, self._trend, low_rank)

    def __call__(self, theta: Floats) -> tuple[float, Floats]:
        """The value, and its gradient."""
        model, data, outputs = self.model(theta), self._data, len(self._data.values)
        slabs, _, weights, whitening, spread = solve(model, span=1)
        basis = model.basis(data.points, self._positions, data.drift)[0]
        terms, functions = np.split(basis, [self._trend.terms])
        determinant = slabs.log_determinant - 2 * np.log(whitening.diagonal()).sum()
        misfit = np.vdot(self._trend.residuals(data.values, terms)[0], weights)

        # W is outputs × the local inverse, less VᵀV.
        v, local = np.vstack([outputs**0.5 * spread, weights]), slabs.folded_inverse().tocoo()
        p, q = local.coords
        on_pairs = outputs * local.data - (1 + (p != q)) * sum(row[p] * row[q] for row in v)
        on_diagonal = np.bincount(p, on_pairs * (p == q))
        on_functions = outputs * slabs.solve(functions) - functions @ v.T @ v

        def trace(index: int, step: float) -> float:
            """The part of tr(W Σ) / 2 that moves with one parameter, to first order."""
            near = self.model(theta + step * (np.arange(len(theta)) == index))
            if (self._parameters.slots[index].term or 0) >= self._broad:
                return float(on_pairs @ _paired(near.kernel, self._positions, p, q)) / 2
            assert near.low_rank is not None
            moved, missed = near.low_rank(self._positions)
            return float(on_diagonal @ (near.noise + missed) / 2 + np.vdot(on_functions, moved))

        slopes = [(trace(i, _STEP) - trace(i, -_STEP)) / (2 * _STEP) for i in range(len(theta))]
        penalty, pull, _ = self._parameters.prior(theta)
        return float(outputs * determinant + misfit) / 2 + penalty, pull + slopes


def _paired(kernel: Kernel, positions: Floats, p: Indices, q: Indices) -> Floats:
    """The covariance of each pair (p, q)."""
    features, total = kernel.features(positions), np.zeros(len(p))
    for term in kernel.table:
        values = sum((x[p] - x[q]) ** 2 for x in features[int(term[FIRST]) : int(term[LAST])])
        correlate(int(term[CODE]), term[SHAPE_A], term[SHAPE_B], values)
        total += term[SILL] * values
    return total


def _upper_bounds(parameters: Parameters, broad: int, positions: Floats, neighbours: int) -> Floats:
    """θ's, with compact lengths held to where a typical site has that many others in reach."""
    high, sites = parameters.high.copy(), np.unique(positions, axis=1)
    if sites.shape[1] <= neighbours:
        return high
    terms = parameters.covariance(parameters.centre.clip(parameters.low, high)).terms
    for index in range(broad, len(terms)):
        if free := [i for i, s in enumerate(parameters.slots) if s[:2] == (index, "length")]:
            search = Cloud(Kernel(terms[index], parameters.frame), sites).search
            probes = search.metric[:, :: sites.shape[1] // 500 + 1]
            radius = np.median(nearest_each(search, probes, neighbours + 1)[1])
            high[free] = parameters.centre[free] + np.log(radius)
    return high.clip(parameters.low, parameters.high)


def fit_parameters(
    parameters: Parameters,
    broad: int,
    inducing: Floats,
    data: Observations,
    kind: str | float,
    neighbours: int,
    seed: int,
) -> Floats:
    """The most probable θ, under a trend of that kind."""
    high = _upper_bounds(parameters, broad, parameters.frame.positions(data.points), neighbours)
    rows = np.sort(np.random.default_rng(seed).permutation(len(data))[:SUBSET])
    subset = data.subset(rows)
    trend = Trend(kind, parameters.frame, subset.points, subset.drift)
    objective = Objective(parameters, broad, inducing, subset, trend)

    def per_observation(theta: Floats) -> tuple[float, Floats]:
        value, gradient = objective(theta)
        return value / len(rows), gradient / len(rows)

    starts = [np.minimum(start, high) for start in parameters.starts()]
    start = min(starts, key=lambda theta: objective(theta)[0])
    bounds, stop = np.column_stack([parameters.low, high]), {"ftol": 0, "gtol": 0.5 / len(rows)}
    options = {"maxfun": 60, "maxcor": 20, **stop}
    return minimize(per_observation, start, jac=True, bounds=bounds, options=options).x
