"""The likelihood and the posterior of the bases' weights, from D × D matrices alone.

The observations' covariance is C = scale × (W⁻¹ + ratio × ΦᵀΦ). With Φ W Φᵀ = V Λ Vᵀ, the
determinant lemma gives |C| = scaleⁿ |W⁻¹| Π (1 + ratio × λ), and Woodbury's identity gives C⁻¹. So
once the bases are fixed, trying another pair of variances costs O(D).
"""

from typing import NamedTuple

import numpy as np

from kriging.arrays import Floats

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
