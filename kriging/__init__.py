"""Exact kriging of large data sets. NumPy in, NumPy out. Start with `Kriging`."""

import importlib
from typing import TYPE_CHECKING, Any

# Names load on first use, so that `krige --help` does not wait for NumPy and Numba.
_MODULES = {
    "model.covariances": (
        "Constant",
        "Exponential",
        "GammaExponential",
        "Gaussian",
        "Matern",
        "Nugget",
        "Periodic",
        "PiecewisePolynomial",
        "RationalQuadratic",
        "Spherical",
    ),
    "errors": ("ConvergenceError", "FitError", "InputError", "KrigingWarning"),
    "estimator": ("Kriging",),
    "fitting.priors": ("Fitting", "Gamma", "InverseGamma"),
    "approximate.multiscale": ("MultiscaleRegressor",),
    "operators.cutoff": ("Cutoff",),
    "approximate.compact_model": ("CompactPlusLowRank",),
    "approximate.bounded_predictor": ("BoundedPredictor",),
    "solvers.regularized": ("Regularized",),
    "model.barrier": ("Barrier",),
    "model.noise": ("VaryingNoise",),
    "converters": ("from_gstools", "from_pykrige"),
    "model_file": ("load_model", "save_model"),
    "variograms.plot": ("plot_variogram",),
    "validation.scores": ("score",),
    "validation.comparison": ("validate",),
    "variograms.empirical": ("empirical_variogram",),
    "variograms.space_time": ("space_time_variogram",),
    "variograms.least_squares": ("fit_variogram",),
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names}

__all__ = sorted(_HOMES)

if TYPE_CHECKING:
    from kriging.approximate.bounded_predictor import BoundedPredictor as BoundedPredictor
    from kriging.approximate.compact_model import CompactPlusLowRank as CompactPlusLowRank
    from kriging.approximate.multiscale import MultiscaleRegressor as MultiscaleRegressor
    from kriging.converters import from_gstools as from_gstools
    from kriging.converters import from_pykrige as from_pykrige
    from kriging.errors import ConvergenceError as ConvergenceError
    from kriging.errors import FitError as FitError
    from kriging.errors import InputError as InputError
    from kriging.errors import KrigingWarning as KrigingWarning
    from kriging.estimator import Kriging as Kriging
    from kriging.fitting.priors import Fitting as Fitting
    from kriging.fitting.priors import Gamma as Gamma
    from kriging.fitting.priors import InverseGamma as InverseGamma
    from kriging.model.barrier import Barrier as Barrier
    from kriging.model.covariances import Constant as Constant
    from kriging.model.covariances import Exponential as Exponential
    from kriging.model.covariances import GammaExponential as GammaExponential
    from kriging.model.covariances import Gaussian as Gaussian
    from kriging.model.covariances import Matern as Matern
    from kriging.model.covariances import Nugget as Nugget
    from kriging.model.covariances import Periodic as Periodic
    from kriging.model.covariances import PiecewisePolynomial as PiecewisePolynomial
    from kriging.model.covariances import RationalQuadratic as RationalQuadratic
    from kriging.model.covariances import Spherical as Spherical
    from kriging.model.noise import VaryingNoise as VaryingNoise
    from kriging.model_file import load_model as load_model
    from kriging.model_file import save_model as save_model
    from kriging.operators.cutoff import Cutoff as Cutoff
    from kriging.solvers.regularized import Regularized as Regularized
    from kriging.validation.comparison import validate as validate
    from kriging.validation.scores import score as score
    from kriging.variograms.empirical import empirical_variogram as empirical_variogram
    from kriging.variograms.least_squares import fit_variogram as fit_variogram
    from kriging.variograms.plot import plot_variogram as plot_variogram
    from kriging.variograms.space_time import space_time_variogram as space_time_variogram


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
