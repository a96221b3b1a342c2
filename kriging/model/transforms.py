"""From the Gaussian that kriging gives to the variable in its own units: logs, and bounds.

A bounded variable is the Gaussian, or its exponential, moved onto a bound wherever it lies beyond.
So a bound itself has a probability, as open water and closed ice need, and no logit could give.
"""

import math
from dataclasses import dataclass
from numbers import Real
from statistics import NormalDist
from typing import Any

import numpy as np

from kriging.arguments import refusal
from kriging.arrays import Floats
from kriging.chunks.pieces import fetch, hold
from kriging.errors import InputError

ESTIMATES = ("mean", "median")
# In standard deviations. A bound further off than this changes no digit of a moment.
_FAR = 9.0


@dataclass(frozen=True)
class BackTransform:
    """How the variable follows from what is kriged. `bounds` are in the variable's own units.

    Every method takes the Gaussian, which is in natural logs with `log`, and keeps NaN.

    >>> ice = BackTransform(bounds=(0, 1))
    >>> ice.values(np.array([-0.2, 0.4]))
    array([0. , 0.4])
    >>> np.round(ice.moments(np.array([0.0]), np.array([0.01])), 4).ravel()
    array([0.0399, 0.0034])
    """

    log: bool = False
    bounds: tuple[float, float] | None = None
    estimate: str = "mean"

    def __post_init__(self) -> None:
        if not isinstance(self.estimate, str) or self.estimate not in ESTIMATES:
            raise refusal("estimate", '"mean" or "median"', self.estimate)
        if self.bounds is not None:
            object.__setattr__(self, "bounds", _checked_bounds(self.bounds, self.log))

    @property
    def needs_variance(self) -> bool:
        """Whether the estimate depends on the Gaussian's variance."""
        return self.estimate == "mean" and (self.log or self.bounds is not None)

    @property
    def kriged_bounds(self) -> tuple[float, float]:
        """The bounds in the Gaussian's units."""
        low, high = self.bounds or (-math.inf, math.inf)
        if not self.log:
            return low, high
        return math.log(low) if low > 0 else -math.inf, math.log(high)

    def values(self, gaussian: Floats) -> Floats:
        """The variable, for draws or quantiles of the Gaussian."""
        with np.errstate(over="ignore"):
            values = np.exp(gaussian) if self.log else gaussian
        return values if self.bounds is None else np.clip(values, *self.bounds)

    def estimates(self, mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
        """The variable's mean or median, as `estimate` says, and its variance."""
        expected, spread = self.moments(mean, variance)
        return self.values(mean) if self.estimate == "median" else expected, spread

    def interval(self, mean: Floats, variance: Floats, level: float) -> tuple[Floats, Floats]:
        """The ends of the central interval that holds the variable with this probability."""
        reach = NormalDist().inv_cdf(0.5 + level / 2) * np.sqrt(variance)
        return self.values(mean - reach), self.values(mean + reach)

    def moments(self, mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
        """The variable's mean and variance."""
        expected, spread = mean, variance
        if self.log:
            with np.errstate(over="ignore", invalid="ignore"):
                expected = np.exp(mean + variance / 2)
                spread = expected**2 * np.expm1(variance)
        if self.bounds is None:
            return expected, spread
        (low, high), std = self.kriged_bounds, np.sqrt(variance)
        # The square of a log-normal draws its weight from two variances above the mean.
        top = mean + _FAR * std + 2 * self.log * variance
        near = (std > 0) & ((mean - _FAR * std < low) | (top > high))
        expected, spread = np.array(expected), np.array(spread)
        expected[near], spread[near] = self._cut_moments(mean[near], std[near])
        return np.clip(expected, *self.bounds), spread

    def _cut_moments(self, mean: Floats, std: Floats) -> tuple[Floats, Floats]:
        """Sums over the part between the bounds and the two lumps on them.

        They are taken about the median, so that a large offset costs no precision.
        """
        from scipy.special import log_ndtr, ndtr  # A store's layout must load without SciPy.

        assert self.bounds is not None
        median = self.values(mean)
        below, above = ((bound - mean) / std for bound in self.kriged_bounds)
        inside = ndtr(above) - ndtr(below)
        if self.log:
            # E[exp(kX); low < X < high]. In logs, since a vast factor may meet a tiny one.
            one, two = (
                np.exp(k * mean + (k * std) ** 2 / 2 + log_ndtr(above - k * std))
                - np.exp(k * mean + (k * std) ** 2 / 2 + log_ndtr(below - k * std))
                for k in (1, 2)
            )
            first, second = one - median * inside, two - 2 * median * one + median**2 * inside
        else:
            ends = np.clip([below, above], -40.0, 40.0)
            density, shift = np.exp(-(ends**2) / 2) / math.sqrt(2 * math.pi), mean - median
            one = std * np.subtract(*density)
            two = std**2 * (inside + np.subtract(*(ends * density)))
            first, second = one + shift * inside, two + 2 * shift * one + shift**2 * inside
        for bound, chance in zip(self.bounds, (ndtr(below), ndtr(-above)), strict=True):
            if math.isfinite(bound):
                first, second = (
                    first + chance * (bound - median),
                    second + chance * (bound - median) ** 2,
                )
        return median + first, np.maximum(second - first**2, 0.0)


def within_bounds(values: Any, bounds: tuple[float, float]) -> tuple[Any, list[str]]:
    """Observations moved onto the bounds that noise has taken them past, and a note if any were.

    Raises:
        InputError: So many lie so far beyond that the bounds must be in other units.
    """
    (low, high), moved = bounds, hold(_clipped, values, *bounds)
    sizes, lows, highs = zip(*fetch(_finite_range, values), strict=True)
    size, least, most = sum(sizes), min(lows), max(highs)
    # Packed values miss a bound by rounding.
    margins = 1e-6 * max(-least, most, 0.0), min(high - low, most - least) / 2
    count, far = np.sum(fetch(_beyond, values, bounds, margins), axis=0).tolist()
    if not count:
        return moved, []
    if count > 0.9 * size or far > 0.05 * size:
        raise InputError(
            f"{count:,} of {size:,} values lie outside the bounds, {low:g} to {high:g}: "
            f"they run from {least:g} to {most:g}. Give bounds in the variable's "
            "own units, and leave out any values that mean no data"
        )
    note = f"moved {count:,} value{'s' * (count > 1)} from beyond the bounds onto them"
    return moved, [note]


def _clipped(values: Floats, low: float, high: float) -> Floats:
    return np.where(np.isfinite(values), np.clip(values, low, high), values)


def _finite_range(values: Floats) -> tuple[int, float, float]:
    finite = values[np.isfinite(values)]
    return finite.size, float(finite.min(initial=np.inf)), float(finite.max(initial=-np.inf))


def _beyond(values: Floats, bounds: tuple[float, float], margins: tuple[float, ...]) -> list[int]:
    finite = values[np.isfinite(values)]
    beyond = np.maximum(bounds[0] - finite, finite - bounds[1])
    return [int(np.count_nonzero(beyond > margin)) for margin in margins]


def _checked_bounds(bounds: object, log: bool) -> tuple[float, float]:
    pair = list(bounds) if isinstance(bounds, tuple | list | np.ndarray) else []
    numbers = all(isinstance(x, Real) and not isinstance(x, bool) for x in pair)
    if len(pair) != 2 or not numbers or not pair[0] < pair[1]:
        raise InputError(
            "bounds must be two numbers, the lower first, such as (0, 1) or (0, math.inf), "
            f"not {bounds!r:.60}"
        )
    if log and pair[1] <= 0:
        raise InputError(
            f"an upper bound of {pair[1]:g} leaves no value with a logarithm; give the bounds in "
            "the variable's own units, not in logs"
        )
    return float(pair[0]), float(pair[1])
