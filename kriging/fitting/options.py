"""What a user may ask of the fit: priors, several starts, and the exact likelihood."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from kriging.arguments import check_whole
from kriging.errors import InputError
from kriging.fitting.priors import Prior

_NAMES = ("sill", "length", "period", "noise")


@dataclass(frozen=True, kw_only=True)
class Fitting:
    """How `Kriging` fits whatever its model leaves open.

    Args:
        priors: A `Gamma` or an `InverseGamma` for any of "sill", "length", "period" and "noise",
            in place of the weak default. A name covers every term and axis; a key such as
            (1, "length") covers only the second term. The fit finds the most probable logs of the
            values. Where azimuth and ratio are both fitted, "length" is the geometric mean of the
            two axes.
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
            raise InputError(
                f'priors must be a dict such as {{"length": Gamma(2, 10)}}, not {self.priors!r}'
            )
        object.__setattr__(self, "priors", dict(self.priors))
        for key, prior in self.priors.items():
            if (key[-1] if isinstance(key, tuple) and len(key) == 2 else key) not in _NAMES:
                raise InputError(
                    f"a prior is for one of {', '.join(_NAMES)}, or for one term's, as in "
                    f"(0, 'length'); not for {key!r}"
                )
            if not isinstance(prior, Prior):
                raise InputError(
                    f"the prior for {key!r} must be a Gamma or an InverseGamma, not {prior!r}"
                )
