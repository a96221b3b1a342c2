"""Fitting a compact plus low-rank model, by its exact restricted likelihood on a random subset.

With Σ the whole covariance, Π its inverse with the trend projected out and a = Π y, a change of Σ
changes minus the log likelihood by tr(W dΣ) / 2, where W = Π − a aᵀ. Only the entries of W within
the compact part's reach count, so one factorisation gives the slope along every parameter.
"""

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, minimize

from kriging.approximate.mixed import LowRank, Mixed, solve
from kriging.arrays import Floats
from kriging.fitting.parameters import Parameters
from kriging.model.covariances import combined
from kriging.model.kernel import Kernel
from kriging.model.observations import Observations
from kriging.model.trend import Trend
from kriging.space.neighbours import nearest_each
from kriging.space.point_set import PointSet

_SUBSET, _STEP = 5000, 1e-4
# The search ends after this many steps, or at one that gains less than this in log likelihood.
_MOST_STEPS, _ENOUGH = 50, 0.02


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
        lags = self._positions.take(p, axis=1) - self._positions.take(q, axis=1)
        on_diagonal = np.bincount(p, on_pairs * (p == q))
        on_functions = outputs * slabs.solve(functions) - functions @ v.T @ v

        def trace(index: int, step: float) -> float:
            """The part of tr(W Σ) / 2 that moves with one parameter, to first order."""
            near = self.model(theta + step * (np.arange(len(theta)) == index))
            if (self._parameters.slots[index].term or 0) >= self._broad:
                features = near.kernel.features(lags)
                return float(near.kernel.matrix(0 * features[:, :1], features)[0] @ on_pairs) / 2
            assert near.low_rank is not None
            moved, missed = near.low_rank(self._positions)
            return float(on_diagonal @ (near.noise + missed) / 2 + np.vdot(on_functions, moved))

        slopes = [(trace(i, _STEP) - trace(i, -_STEP)) / (2 * _STEP) for i in range(len(theta))]
        penalty, pull, _ = self._parameters.prior(theta)
        return float(outputs * determinant + misfit) / 2 + penalty, pull + slopes


class _Crowding:
    """Limits on the mean of each compact term's free log lengths, which leave its shape free."""

    def __init__(self, parameters: Parameters, broad: int, positions: Floats, most: int) -> None:
        self._parameters, self._sites, self._most = parameters, np.unique(positions, axis=1), most
        owners = np.array([slot.term if slot.name == "length" else -1 for slot in parameters.slots])
        self._terms = np.unique(owners[(owners >= broad) & (self._sites.shape[1] > most)])
        self.free = owners == np.reshape(self._terms, (-1, 1))
        self.means = self.free / self.free.sum(axis=1, keepdims=True)

    def excess(self, theta: Floats) -> Floats:
        """The log of each term's reach, over the reach that holds the neighbours allowed."""
        terms, radii = self._parameters.covariance(theta).terms, []
        for index in self._terms:
            search = PointSet(Kernel(terms[index], self._parameters.frame), self._sites).search
            probes = search.metric[:, :: self._sites.shape[1] // 500 + 1]
            radii.append(np.median(nearest_each(search, probes, self._most + 1)[1]))
        return -np.log(radii)

    def shortened(self, theta: Floats) -> Floats:
        return theta - np.maximum(self.excess(theta), 0.0) @ self.free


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
    crowding = _Crowding(parameters, broad, parameters.frame.positions(data.points), neighbours)
    rows = np.sort(np.random.default_rng(seed).permutation(len(data))[:_SUBSET])
    subset = data.subset(rows)
    trend = Trend(kind, parameters.frame, subset.points, subset.drift)
    objective = Objective(parameters, broad, inducing, subset, trend)

    def per_observation(theta: Floats) -> tuple[float, Floats]:
        value, gradient = objective(theta)
        return value / len(rows), gradient / len(rows)

    theta = min(map(crowding.shortened, parameters.starts()), key=lambda each: objective(each)[0])
    bounds = Bounds(np.minimum(parameters.low, theta), parameters.high)
    # The limits were found for one shape, so they are found again if the fit changed it much.
    for _ in range(2):
        longest = crowding.means @ theta - crowding.excess(theta)
        theta = minimize(
            per_observation,
            theta,
            method="SLSQP",
            jac=True,
            bounds=bounds,
            constraints=[LinearConstraint(crowding.means, ub=longest)] if len(longest) else [],
            options={"maxiter": _MOST_STEPS, "ftol": _ENOUGH / len(rows)},
        ).x
        if (crowding.excess(theta) < 0.1).all():
            break
        theta = crowding.shortened(theta)
    return theta
