"""Models from PyKrige's and GSTools' parameters. Neither package is imported."""

import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from kriging.arrays import Floats
from kriging.errors import InputError, KrigingWarning
from kriging.estimator import Kriging
from kriging.model import covariances
from kriging.model.covariances import Nugget, Term, combined
from kriging.model.geometry import EARTH_RADIUS

# Each kind's twin, and our length for a PyKrige range of 1.
_PYKRIGE = {
    "exponential": (covariances.Exponential, 1 / 3),
    "gaussian": (covariances.Gaussian, 4 / 7),
    "spherical": (covariances.Spherical, 1.0),
}
_PYKRIGE_SETTINGS: dict[str, Any] = {
    "anisotropy_scaling": 1.0,
    "anisotropy_angle": 0.0,
    "anisotropy_scaling_y": 1.0,
    "anisotropy_scaling_z": 1.0,
    "anisotropy_angle_x": 0.0,
    "anisotropy_angle_y": 0.0,
    "anisotropy_angle_z": 0.0,
    "coordinates_type": "euclidean",
    "exact_values": True,
    "drift_terms": (),
}
# Each kind's twin, our length for a rescaled GSTools length of 1, and the twin's shape.
_GSTOOLS: dict[str, Callable[[Any], tuple[Any, float, dict[str, float]]]] = {
    "Exponential": lambda _: (covariances.Exponential, 1.0, {}),
    "Gaussian": lambda _: (covariances.Gaussian, 1.0, {}),
    "Spherical": lambda _: (covariances.Spherical, 1.0, {}),
    "Matern": lambda model: (covariances.Matern, model.nu**-0.5, {"nu": model.nu}),
    "Stable": lambda model: (covariances.GammaExponential, 1.0, {"gamma": model.alpha}),
    "Rational": lambda model: (covariances.RationalQuadratic, 0.5**0.5, {"alpha": model.alpha}),
}


def from_pykrige(
    variogram_model: Any,
    variogram_parameters: Mapping[str, float] | Sequence[float] | None = None,
    *,
    approximate: bool = False,
    **settings: Any,
) -> Kriging:
    """The unfitted `Kriging` that gives PyKrige's answers.

    Give one of PyKrige's kriging objects, or the arguments that would follow the data in its
    constructor. Geographic models use arc distance and ours the chord, so they convert only with
    `approximate`; the distances differ by 0.1% at 1,000 km.

    >>> from_pykrige("exponential", {"sill": 2.5, "range": 240, "nugget": 0.5}).covariance
    Exponential(sill=2, length=80) + Nugget(sill=0.5)
    """
    if not isinstance(variogram_model, str):
        variogram_model, variogram_parameters, own = _pykrige_arguments(variogram_model)
        settings = own | settings
    if unknown := settings.keys() - _PYKRIGE_SETTINGS.keys():
        raise InputError(
            f"unknown setting {min(unknown)!r}; the choices are {', '.join(_PYKRIGE_SETTINGS)}"
        )
    settings = _PYKRIGE_SETTINGS | settings
    kind, scale = _twin(_PYKRIGE, variogram_model, "PyKrige")
    sill, reach, nugget = _pykrige_numbers(variogram_parameters)
    geometry, shape = _pykrige_shape(reach * scale, settings, approximate)
    drifts = set(settings["drift_terms"] or ())
    if others := drifts - {"regional_linear"}:
        warnings.warn(
            f"the model has drift terms ({', '.join(sorted(others))}): "
            "pass their values as drift= to fit and to predict",
            KrigingWarning,
            stacklevel=2,
        )
    trend = "linear" if "regional_linear" in drifts else "constant"
    return _model([kind(sill, **shape)], nugget, settings["exact_values"], trend, geometry)


def from_gstools(model: Any, *, exact: bool = False, trend: str | float = "constant") -> Kriging:
    """The unfitted `Kriging` for a GSTools covariance model, or a sum of them.

    `exact` is the argument of GSTools' kriging classes: without it the nugget is `noise`. A
    `latlon` model becomes one on the sphere, where points are (longitude, latitude): GSTools' order
    reversed.

    >>> import gstools
    >>> from_gstools(gstools.Matern(dim=2, var=2, len_scale=80, nu=0.5)).covariance
    Matern(sill=2, length=113.137, nu=0.5)
    """
    if not hasattr(model, "latlon") or not hasattr(model, "len_scale"):
        raise InputError(
            f"expected a GSTools covariance model, such as a kriging object's .model, "
            f"not a {type(model).__name__}"
        )
    if model.latlon and model.temporal:
        raise InputError("a latlon model with a time axis has no twin here; krige each time alone")
    terms = []
    for part in getattr(model, "models", [model]):
        # A user's subclass may redefine the correlation, whatever its name.
        theirs = type(part).__module__.startswith("gstools.")
        name = type(part).__name__ if theirs else f"custom {type(part).__name__}"
        kind, scale, extra = _twin(_GSTOOLS, name, "GSTools")(part)
        length = part.len_rescaled * scale
        if model.latlon:
            shape = {"length": length * EARTH_RADIUS / model.geo_scale}
        else:
            shape = _shape(model.isometrize(np.eye(model.dim)) / length)
        terms.append(kind(part.var, **shape, **extra))
    geometry = "sphere" if model.latlon else "plane"
    return _model(terms, model.nugget, exact or not terms, trend, geometry)


def _model(
    terms: list[Term], nugget: float, exact: bool, trend: str | float, geometry: str
) -> Kriging:
    if exact and (nugget or not terms):
        terms, nugget = [*terms, Nugget(nugget)], 0.0
    return Kriging(combined(terms), noise=float(nugget), trend=trend, geometry=geometry)


def _twin(twins: Mapping[str, Any], name: str, package: str) -> Any:
    if name not in twins:
        raise InputError(
            f"{package}'s {name!r} model has no exact twin here; these convert: "
            f"{', '.join(twins)}. Kriging() fits a model to the data instead"
        )
    return twins[name]


def _pykrige_arguments(source: Any) -> tuple[str, dict[str, float], dict[str, Any]]:
    if not hasattr(source, "variogram_model_parameters"):
        raise InputError(
            f"expected a PyKrige kriging object or a model's name, not a {type(source).__name__}"
        )
    settings = {name: getattr(source, name) for name in _PYKRIGE_SETTINGS if hasattr(source, name)}
    drifts = ("regional_linear", "external_Z", "point_log", "specified", "functional")
    settings["drift_terms"] = [name for name in drifts if getattr(source, f"{name}_drift", False)]
    # The object keeps the partial sill, though its constructor's list takes the full one.
    names = ("psill", "range", "nugget")
    parameters = dict(zip(names, source.variogram_model_parameters, strict=False))
    return source.variogram_model, parameters, settings


def _pykrige_numbers(given: Any) -> tuple[float, float, float]:
    """The partial sill, the range and the nugget."""
    try:
        if not isinstance(given, Mapping):
            given = dict(zip(("sill", "range", "nugget"), given, strict=True))
        sill = given["sill"] - given["nugget"] if "sill" in given else given["psill"]
        if sill >= 0 and given["range"] > 0 and given["nugget"] >= 0:
            return sill, given["range"], given["nugget"]
    except (KeyError, TypeError, ValueError):
        pass
    raise InputError(
        "variogram_parameters must be [sill, range, nugget], or a dict of range, nugget and sill "
        f"or psill, with a range above 0 and a nugget from 0 to the sill; not {given!r}"
    )


def _pykrige_shape(
    length: float, settings: dict[str, Any], approximate: bool
) -> tuple[str, dict[str, Any]]:
    """The geometry, and the length and anisotropy in it."""
    if settings["coordinates_type"] == "geographic":
        if not approximate:
            raise InputError(
                "PyKrige measures along the arc and we along the chord, so a geographic model has "
                "no exact twin; approximate=True keeps its range as a distance in km"
            )
        return "sphere", {"length": math.radians(length) * EARTH_RADIUS}
    if settings["coordinates_type"] != "euclidean":
        raise InputError('coordinates_type must be "euclidean" or "geographic"')
    stretch = np.diag([1.0, settings["anisotropy_scaling_y"], settings["anisotropy_scaling_z"]])
    turns = [_turn(axis, settings[f"anisotropy_angle_{name}"]) for axis, name in enumerate("xyz")]
    matrix = stretch @ turns[2] @ turns[1] @ turns[0]
    if np.array_equal(matrix, np.eye(3)):
        turn = _turn(2, settings["anisotropy_angle"])[:2, :2]
        matrix = np.diag([1.0, settings["anisotropy_scaling"]]) @ turn
    return "plane", _shape(matrix / length)


def _turn(axis: int, degrees: float) -> Floats:
    """The coordinates in axes that are turned anticlockwise about one of them."""
    sine, cosine = math.sin(math.radians(degrees)), math.cos(math.radians(degrees))
    others = [(axis + 1) % 3, (axis + 2) % 3]
    matrix = np.eye(3)
    matrix[np.ix_(others, others)] = [[cosine, sine], [-sine, cosine]]
    return matrix


def _shape(matrix: Floats) -> dict[str, Any]:
    """Our length, azimuth and ratio for the model in which r is the norm of `matrix @ lag`."""
    metric = matrix.T @ matrix
    if not np.linalg.det(matrix):
        raise InputError("an anisotropy scaling of 0 has no twin; leave that coordinate out")
    scales = np.sqrt(np.diag(metric))
    coupled = np.abs(metric / np.outer(scales, scales) - np.eye(len(metric))) > 1e-12
    if coupled[2:].any():
        raise InputError(
            "anisotropy that dips out of the horizontal has no twin here; "
            "turn the points into its axes, and give one length per axis"
        )
    if not coupled.any() and np.allclose(scales, scales[0], rtol=1e-12, atol=0):
        return {"length": 1 / scales[0]}
    if not coupled.any() and len(metric) > 2:
        return {"length": tuple(1 / scales)}
    squares, axes = np.linalg.eigh(metric[:2, :2])
    major, minor = squares**-0.5
    return {
        "length": (major, major, *(1 / scales[2:])) if len(metric) > 2 else major,
        "azimuth": round(math.degrees(math.atan2(*axes[:, 0])), 11) % 180,
        "ratio": minor / major,
    }
