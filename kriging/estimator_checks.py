"""The door for `Kriging`'s own arguments: bad ones are refused before any work is done."""

import math
from typing import Any

import numpy as np

from kriging.arguments import check_number, check_positive, check_whole, require
from kriging.fitting.priors import Fitting
from kriging.model.covariances import Covariance
from kriging.model.noise import VaryingNoise
from kriging.model.trend import check_trend
from kriging.solvers.choices import Choices

_SWITCH = bool | np.bool_ | None
_TYPES = {
    "covariance": (
        Covariance | None,
        "a term such as Exponential(sill=1, length=10), a sum of terms, or None to fit one",
    ),
    "fitting": (Fitting | None, "a Fitting(...) or None"),
    "log": (_SWITCH, "True or False"),
    "calibrate": (_SWITCH, "True or False"),
}


def checked(model: Any) -> Choices:
    """The methods that a `Kriging` names, once all its arguments are found sound."""
    for name, (kind, need) in _TYPES.items():
        require(isinstance(value := getattr(model, name), kind), name, need, value)
    check_trend(model.trend)
    noise = model.noise
    if not (isinstance(noise, VaryingNoise | None) or (isinstance(noise, str) and noise == "fit")):
        advice = " (give fit(error=...) one for each observation)" if np.ndim(noise) else ""
        need = f'a variance of 0 or more, or "fit"{advice}'
        check_number("noise", noise, need, lambda x: 0 <= x < math.inf)
    if not isinstance(model.screen, _SWITCH):
        need = "True, False or a threshold of 1 or more"
        check_number("screen", model.screen, need, lambda x: 1 <= x < math.inf)
    if model.barrier is not None:
        _check_barrier(model.barrier, model.geometry)
    check_positive("tol", model.tol, below=1)
    check_whole("seed", model.seed, least=0)
    for name in ("chunks", "threads"):
        if getattr(model, name) is not None:
            check_whole(name, getattr(model, name))
    return Choices(model.operator, model.solver, model.preconditioner)


def _check_barrier(barrier: Any, geometry: str) -> None:
    from kriging.model.barrier import Barrier

    require(isinstance(barrier, Barrier), "barrier", "a Barrier(x, y, water) or None", barrier)
    need = 'made with geometry="sphere", as the model is'
    require(geometry != "sphere" or barrier.geometry == "sphere", "barrier", need, barrier)
