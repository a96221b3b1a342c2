"""What a user may ask of the fit: priors, several starts, and the exact likelihood.

The fit works in x = log(value), and so takes the density of x. That always has one peak, whereas a
Gamma density of the value itself has none when its shape is under 1.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from kriging.arguments import check_positive, check_whole, refusal
from kriging.errors import InputError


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


_NAMES = ("sill", "length", "period", "duration", "memory", "noise")


@dataclass(frozen=True, kw_only=True)
class Fitting:
    """How `Kriging` fits whatever its model leaves open.

    Args:
        priors: A `Gamma` or an `InverseGamma` for any of "sill", "length", "period", "duration",
            "memory" and "noise", in place of the weak default. A name covers every term and axis;
            a key such as (1, "length") covers only the second term. The fit finds the most
            probable logs of the values. Where azimuth and ratio are both fitted, "length" is the
            geometric mean of the two axes.
        starts: How many searches to run. All but the first start from a draw of the priors.
        probes: If above 0, the fit goes on from Vecchia's approximation to the exact likelihood,
            without forming a matrix, by traces estimated from this many random vectors.

    >>> import numpy as np
    >>> from kriging import Gamma, Gaussian, InverseGamma, Kriging
    >>> fitting = Fitting(priors={"length": Gamma(2, 1), "noise": InverseGamma(1, 0.01)}, starts=5)
    >>> x = np.linspace(0, 10, 60)
    >>> values = np.sin(x) + np.random.default_rng(0).normal(0, 0.1, 60)
    >>> round(Kriging(Gaussian(), fitting=fitting).fit(x, values).noise_, 2)
    0.01
    """

    priors: Mapping[str | tuple[int, str], Prior] = field(default_factory=dict)
    starts: int = 1
    probes: int = 0

    def __post_init__(self) -> None:
        check_whole("starts", self.starts, most=1000)
        check_whole("probes", self.probes, least=0, most=1000)
        if not isinstance(self.priors, Mapping):
            raise refusal("priors", 'a dict such as {"length": Gamma(2, 10)}', self.priors)
        object.__setattr__(self, "priors", dict(self.priors))
        for key, prior in self.priors.items():
            if (key[-1] if isinstance(key, tuple) and len(key) == 2 else key) not in _NAMES:
                raise InputError(
                    f"a prior is for one of {', '.join(_NAMES)}, or for one term's, as in "
                    f"(0, 'length'); not for {key!r}"
                )
            if not isinstance(prior, Prior):
                raise refusal(f"the prior for {key!r}", "a Gamma or an InverseGamma", prior)
