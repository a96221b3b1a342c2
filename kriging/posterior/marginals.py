"""What is known of each target alone, and how two targets' covariance reaches the input's units."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from kriging.arrays import Floats
from kriging.model.transforms import BackTransform

# Under bounds, the terms beyond these hold about a thousandth of a variance.
_HERMITE_TERMS = 40


class Marginals(NamedTuple):
    """m finite targets, and the Gaussian at each. Every array has a row for each target.

    Calibration is a statement about one target at a time. It is carried to several by multiplying
    the model's error at each by its `gain`, which keeps the model's correlations.
    """

    points: Floats
    drift: Floats | None
    sides: Floats | None
    attributes: Floats
    """Times and amplitudes, if the kernel has any."""
    mean: Floats
    variance: Floats
    gain: Floats
    """The standard deviation over the model's own."""

    def take(self, rows: Any) -> "Marginals":
        return Marginals._make(part if part is None else part[rows] for part in self)

    @classmethod
    def joined(cls, several: Sequence["Marginals"]) -> "Marginals":
        fields: Any = zip(*several, strict=True)
        return cls._make(None if parts[0] is None else np.concatenate(parts) for parts in fields)

    def scaled(self, offset: Any, factor: Any) -> "Marginals":
        """With `offset` added to the estimate, and its error multiplied by `factor`."""
        return self._replace(
            mean=offset + self.mean,
            variance=factor**2 * self.variance,
            gain=factor * self.gain,
        )


def is_linear(back: BackTransform) -> bool:
    return not back.log and back.bounds is None


def slopes(back: BackTransform, at: Marginals) -> Floats:
    """The mean derivative of the variable by the Gaussian, which is its regression on it."""
    from scipy.special import log_ndtr, ndtr  # A plain map does not wait for it to load.

    std, (below, above) = np.sqrt(at.variance), _standard_bounds(back, at)
    if not back.log:
        return ndtr(above) - ndtr(below)
    with np.errstate(over="ignore", invalid="ignore"):
        ends = np.exp(at.mean + at.variance / 2 + log_ndtr(np.array([above, below]) - std))
        return ends[0] - ends[1]


def _standard_bounds(back: BackTransform, at: Marginals) -> Floats:
    std = np.maximum(np.sqrt(at.variance), 1e-150)
    return np.clip((np.array(back.kriged_bounds)[:, None] - at.mean) / std, -1e3, 1e3)


def beyond_linear(
    back: BackTransform, these: Marginals, those: Marginals, correlations: Floats
) -> Floats:
    """The part of the variable's covariances, (these, those), that `slopes` leave out.

    A function of a normal is a sum of Hermite polynomials, and the k-th terms of two such sums have
    the normals' correlation to the power k (Mehler's formula). This is the sum from k = 2.
    """
    if back.bounds is None:
        covariances = correlations * np.sqrt(np.outer(these.variance, those.variance))
        rest = np.expm1(covariances) - covariances
        return rest * np.outer(slopes(back, these), slopes(back, those))
    total = np.zeros(correlations.shape)
    for ours, theirs in zip(
        _hermite(back, these)[:0:-1], _hermite(back, those)[:0:-1], strict=True
    ):
        total += np.outer(ours, theirs)
        total *= correlations
    return total * correlations


def _hermite(back: BackTransform, at: Marginals) -> Floats:
    """The variable's coefficients on the orthonormal polynomials from the first, (terms, m).

    By parts, each follows from the one before and from the density at the bounds.
    """
    assert back.bounds is not None
    std, ends = np.sqrt(at.variance), _standard_bounds(back, at)
    steepness = np.nan_to_num(back.bounds, posinf=0.0, neginf=0.0) if back.log else np.ones(2)
    now, before = np.exp(-(ends**2) / 2) / math.sqrt(2 * math.pi), np.zeros(ends.shape)
    of_slope, coefficients = slopes(back, at), []
    for k in range(1, _HERMITE_TERMS + 1):
        coefficients.append(std * of_slope / math.sqrt(k))
        of_slope = (back.log * std * of_slope + steepness * [1, -1] @ now) / math.sqrt(k)
        now, before = (ends * now - math.sqrt(k - 1) * before) / math.sqrt(k), now
    return np.array(coefficients)
