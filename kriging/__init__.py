"""Exact kriging of large data sets. NumPy in, NumPy out. Start with `Kriging`."""

import importlib
from typing import TYPE_CHECKING, Any

# Names load on first use, so that `krige --help` does not wait for NumPy and Numba.
_MODULES = {
    "covariances": (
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
    "fitting.options": ("Fitting",),
    "fitting.priors": ("Gamma", "InverseGamma"),
    "multiscale.regressor": ("MultiscaleRegressor",),
    "operators.cutoff": ("Cutoff",),
    "queries.compact_model": ("CompactPlusLowRank",),
    "queries.predictor": ("BoundedPredictor",),
    "solvers.regularized": ("Regularized",),
    "varying_noise": ("VaryingNoise",),
    "converters": ("from_gstools", "from_pykrige"),
    "model_file": ("load_model", "save_model"),
    "plots": ("plot_variogram",),
    "validation.scores": ("score",),
    "validation.comparison": ("validate",),
    "variograms.empirical": ("empirical_variogram",),
    "variograms.least_squares": ("fit_variogram",),
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names}

__all__ = sorted(_HOMES)

if TYPE_CHECKING:
    from kriging.converters import from_gstools as from_gstools
    from kriging.converters import from_pykrige as from_pykrige
    from kriging.covariances import Constant as Constant
    from kriging.covariances import Exponential as Exponential
    from kriging.covariances import GammaExponential as GammaExponential
    from kriging.covariances import Gaussian as Gaussian
    from kriging.covariances import Matern as Matern
    from kriging.covariances import Nugget as Nugget
    from kriging.covariances import Periodic as Periodic
    from kriging.covariances import PiecewisePolynomial as PiecewisePolynomial
    from kriging.covariances import RationalQuadratic as RationalQuadratic
    from kriging.covariances import Spherical as Spherical
    from kriging.errors import ConvergenceError as ConvergenceError
    from kriging.errors import FitError as FitError
    from kriging.errors import InputError as InputError
    from kriging.errors import KrigingWarning as KrigingWarning
    from kriging.estimator import Kriging as Kriging
    from kriging.fitting.options import Fitting as Fitting
    from kriging.fitting.priors import Gamma as Gamma
    from kriging.fitting.priors import InverseGamma as InverseGamma
    from kriging.model_file import load_model as load_model
    from kriging.model_file import save_model as save_model
    from kriging.multiscale.regressor import MultiscaleRegressor as MultiscaleRegressor
    from kriging.operators.cutoff import Cutoff as Cutoff
    from kriging.plots import plot_variogram as plot_variogram
    from kriging.queries.compact_model import CompactPlusLowRank as CompactPlusLowRank
    from kriging.queries.predictor import BoundedPredictor as BoundedPredictor
    from kriging.solvers.regularized import Regularized as Regularized
    from kriging.validation.comparison import validate as validate
    from kriging.validation.scores import score as score
    from kriging.variograms.empirical import empirical_variogram as empirical_variogram
    from kriging.variograms.least_squares import fit_variogram as fit_variogram
    from kriging.varying_noise import VaryingNoise as VaryingNoise


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
