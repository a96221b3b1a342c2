"""Priors that a user puts on positive parameters.

The fit works in x = log(value), and so takes the density of x. That always has one peak, whereas a
Gamma density of the value itself has none when its shape is under 1.
"""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from kriging.arguments import check_positive


@dataclass(frozen=True)
class Prior:
    """(value / scale) ** sign has a Gamma distribution with this shape and a scale of 1."""

    shape: float
    scale: float

    _sign: ClassVar[int]

    def __post_init__(self) -> None:
        for name in ("shape", "scale"):
            check_positive(f"{type(self).__name__}: {name}", getattr(self, name))

    def _penalty(self, x: float) -> tuple[float, float, float]:
        """Minus the log density of x, up to a constant, and its first two derivatives."""
        y = self._sign * (x - math.log(self.scale))
        rise = math.exp(min(y, 200.0))
        return rise - self.shape * y, self._sign * (rise - self.shape), rise

    def _peak(self) -> float:
        return math.log(self.scale) + self._sign * math.log(self.shape)

    def _draw(self, random: np.random.Generator) -> float:
        return math.log(self.scale) + self._sign * math.log(random.gamma(self.shape) + 1e-300)


class Gamma(Prior):
    """A density proportional to value**(shape − 1) × exp(−value / scale), with mean shape × scale.

    `scale` has the parameter's units. See `Fitting` for an example.
    """

    _sign = 1


class InverseGamma(Prior):
    """A density proportional to value**(−shape − 1) × exp(−scale / value), which shuns zero.

    `scale` has the parameter's units. See `Fitting` for an example.
    """

    _sign = -1
