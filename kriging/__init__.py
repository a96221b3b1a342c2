"""Exact kriging of large data sets. NumPy in, NumPy out."""

from kriging.covariances import (
    Constant,
    Exponential,
    GammaExponential,
    Gaussian,
    Matern,
    Nugget,
    Periodic,
    PiecewisePolynomial,
    RationalQuadratic,
    Spherical,
)
from kriging.errors import ConvergenceError, FitError, InputError, KrigingWarning

__all__ = [
    "Constant",
    "ConvergenceError",
    "Exponential",
    "FitError",
    "GammaExponential",
    "Gaussian",
    "InputError",
    "KrigingWarning",
    "Matern",
    "Nugget",
    "Periodic",
    "PiecewisePolynomial",
    "RationalQuadratic",
    "Spherical",
]
