"""Noise whose log variance is a linear function of some basis at the points.

Gibbs and MacKay, "Efficient implementation of Gaussian processes", equation 11.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from kriging.arguments import require
from kriging.arrays import Floats, as_floats
from kriging.errors import InputError
from kriging.model.geometry import Frame
from kriging.model.trend import Trend

_POLYNOMIALS = ("linear", "quadratic")


@dataclass(frozen=True)
class VaryingNoise:
    """A `noise` for `Kriging` that depends on the place, and is fitted: exp(Σ βⱼ φⱼ(x)).

    `basis` is "linear" or "quadratic" in the coordinates, or a function from points (n, d) to the
    φⱼ there, (n,) or (n, J). A constant is always included. After the fit, `noise_` is the
    geometric mean over the observations, and `noise_at` gives the variance anywhere. No model
    file can hold it. The fitted model pickles if the function does, which a lambda does not.

    >>> from kriging import Gaussian, Kriging
    >>> x = np.linspace(0, 10, 400)
    >>> values = np.sin(x) + np.random.default_rng(0).normal(0, 0.01 * 10 ** (x / 10))
    >>> model = Kriging(Gaussian(), noise=VaryingNoise("linear")).fit(x, values)
    >>> np.sqrt(model.noise_at([0, 10])).round(2)
    array([0.01, 0.1 ])
    """

    basis: str | Callable[[Floats], ArrayLike] = "linear"

    def __post_init__(self) -> None:
        named = isinstance(self.basis, str) and self.basis in _POLYNOMIALS
        need = f"{', '.join(_POLYNOMIALS)} or a function of the points"
        require(named or callable(self.basis), "the noise's basis", need, self.basis)


class NoiseBasis:
    """The φⱼ, made uncorrelated over the observations, with mean 0 and variance 1."""

    def __init__(self, noise: VaryingNoise, frame: Frame, points: Floats) -> None:
        self._basis, self._scale = noise.basis, np.sqrt(len(points))
        kind, own = noise.basis if isinstance(noise.basis, str) else "constant", self._own(points)
        try:
            self._trend = Trend(kind, frame, points, own)
        except InputError:
            raise InputError(
                "the noise's basis cannot be fitted: at these observations one of its terms is "
                "constant, or repeats the others. A constant is always included; use fewer terms"
            ) from None

    def __call__(self, points: Floats) -> Floats:
        """At points (n, d), as (J, n)."""
        return self._scale * self._trend.basis(points, self._own(points))[1:]

    def _own(self, points: Floats) -> Floats | None:
        if isinstance(self._basis, str):
            return None
        terms = as_floats(self._basis(points.copy()), "the noise's basis")
        if terms.ndim not in (1, 2) or len(terms) != len(points) or not np.isfinite(terms).all():
            raise InputError(
                f"the noise's basis must give finite values of shape ({len(points)},) or "
                f"({len(points)}, J) at these points; it gave shape {terms.shape}, with "
                f"{np.count_nonzero(~np.isfinite(terms))} that are not finite"
            )
        return terms[:, None] if terms.ndim == 1 else terms


class NoiseField:
    """The fitted noise. It is never extrapolated beyond its range at the observations."""

    def __init__(self, typical: float, basis: NoiseBasis, slopes: Floats, points: Floats) -> None:
        self.typical, self._basis, self._slopes = typical, basis, slopes
        seen = slopes @ basis(points)
        self._range = seen.min(), seen.max()

    def __call__(self, points: Floats) -> Floats:
        """The variances at points (n, d)."""
        return self.typical * np.exp(np.clip(self._slopes @ self._basis(points), *self._range))


Noise = float | NoiseField


def variances_at(noise: Noise, points: Floats) -> Floats:
    """The noise at points (n, d), whether it varies or not."""
    return noise(points) if isinstance(noise, NoiseField) else np.full(len(points), noise)
