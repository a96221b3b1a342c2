"""The door for `Kriging`'s own arguments: bad ones are refused before any work is done."""

import math
from numbers import Integral, Real
from typing import Any

import numpy as np

from kriging.errors import InputError
from kriging.fitting.priors import Fitting
from kriging.model.covariances import Covariance
from kriging.model.noise import VaryingNoise
from kriging.model.trend import check_trend
from kriging.solvers.choices import Choices

_NUMBERS = (
    ("noise", Real, lambda x: 0 <= x < math.inf, 'a variance of 0 or more, or "fit"'),
    ("screen", Real, lambda x: 1 <= x < math.inf, "True, False or a threshold of 1 or more"),
    ("tol", Real, lambda x: 0 < x < 1, "between 0 and 1"),
    ("chunks", Integral, lambda x: x > 0, "a whole number above 0"),
    ("threads", Integral, lambda x: x > 0, "a whole number above 0"),
    ("seed", Integral, lambda x: x >= 0, "a whole number, 0 or more"),
)


def checked(model: Any) -> Choices:
    """The methods that a `Kriging` names, once all its arguments are found sound."""
    if not isinstance(model.covariance, Covariance | None):
        raise InputError(
            "covariance must be a term such as Exponential(sill=1, length=10), a sum of "
            f"terms, or None to fit one, not {model.covariance!r}"
        )
    if not isinstance(model.fitting, Fitting | None):
        raise InputError(f"fitting must be a Fitting(...) or None, not {model.fitting!r}")
    for name in ("log", "calibrate"):
        if not isinstance(value := getattr(model, name), bool | np.bool_ | None):
            raise InputError(f"{name} must be True or False, not {value!r}")
    check_trend(model.trend)
    for name, kind, valid, need in _NUMBERS:
        value = getattr(model, name)
        unset = value is None and name not in ("tol", "seed")
        unset |= name == "screen" and isinstance(value, bool | np.bool_)
        if unset or (name == "noise" and _asks_to_be_fitted(value)):
            continue
        if isinstance(value, bool) or not isinstance(value, kind) or not valid(value):
            advice = "; give fit(error=...) one for each observation" * (name == "noise")
            raise InputError(f"{name} must be {need}, not {value!r:.60}{advice * np.ndim(value)}")
    return Choices(model.operator, model.solver, model.preconditioner)


def _asks_to_be_fitted(noise: Any) -> bool:
    return isinstance(noise, VaryingNoise) or (isinstance(noise, str) and noise == "fit")
