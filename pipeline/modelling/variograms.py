"""A slice's empirical variograms, and the model that they give by weighted least squares."""

import warnings
from typing import Any

import numpy as np

from kriging.errors import InputError, KrigingWarning
from kriging.estimator import Kriging
from kriging.model.covariances import Exponential, Nugget, Radial, combined
from kriging.variograms.empirical import Variogram, empirical_variogram
from kriging.variograms.least_squares import fit_variogram


def variograms_for(
    model: Kriging, data: dict[str, Any], azimuths: list[float] | None, **binning: Any
) -> list[Variogram]:
    """Variograms at the azimuths given, or else in the directions that the model calls for."""
    shared = {name: data[name] for name in ("points", "values", "drift")}
    shared |= {"geometry": model.geometry, "log": model.log, "trend": model.trend}
    directions: list[dict[str, Any]]
    directions = [{"azimuth": azimuth} for azimuth in azimuths or _azimuths(model)]
    if not azimuths and directions != [{"azimuth": None}] and data["points"].shape[1] == 3:
        directions.append({"azimuth": 0.0, "elevation": 90.0})
    variograms, refusals = [], []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", KrigingWarning)
        for each in directions:
            try:
                variograms.append(empirical_variogram(**shared, **binning, **each, seed=model.seed))
            except InputError as refusal:
                refusals.append(refusal)
    # A direction that nobody asked for may hold no pair, as across a transect.
    if refusals and (azimuths or not variograms):
        raise refusals[0]
    for note in dict.fromkeys(str(each.message) for each in caught):
        if note not in getattr(model, "notes_", ()):
            warnings.warn(note, KrigingWarning, stacklevel=2)
    return variograms


def fit_to(model: Kriging, variograms: list[Variogram], data: dict[str, Any]) -> Kriging:
    """The model with its unknowns fitted. Noise is the intercept, unless a nugget is fitted."""
    covariance = model.covariance or Exponential()
    noise: Any = model.noise
    if noise is None or noise == "fit":
        taken = any(isinstance(term, Nugget) and term.sill is None for term in covariance.terms)
        noise = 0.0 if taken or (noise is None and covariance.complete) else None
    fitted = fit_variogram(variograms, covariance + Nugget(stated_variance(data)) + Nugget(noise))
    *terms, _, intercept = fitted.terms
    return model.set_params(covariance=combined(terms), noise=intercept.sill)


def stated_variance(data: dict[str, Any]) -> float:
    """What the observations' own errors add to a variogram."""
    return 0.0 if data["error"] is None else float(np.mean(data["error"] ** 2))


def as_csv(variograms: list[Variogram]) -> str:
    """The bins, one to a line. The angles are empty for a variogram in all directions."""
    timed = any(each.lag is not None for each in variograms)
    lines = ["azimuth,elevation,pairs,distance,semivariance" + ",days" * timed]
    for each in variograms:
        direction = "," if each.azimuth is None else f"{each.azimuth:g},{each.elevation:g}"
        for row in zip(each.pairs, each.distance, each.semivariance, strict=True):
            lines.append(",".join([direction, *map(str, row), *[str(each.lag)] * timed]))
    return "\n".join(lines) + "\n"


def _azimuths(model: Kriging) -> list[Any]:
    covariance = getattr(model, "covariance_", model.covariance)
    terms = [term for term in getattr(covariance, "terms", ()) if isinstance(term, Radial)]
    for term in sorted(terms, key=lambda term: -(term.sill or 0)):
        if term.ratio != 1 or isinstance(term.length, tuple):
            if term.azimuth is None:
                return [0.0, 45.0, 90.0, 135.0]
            return [term.azimuth % 180, (term.azimuth + 90) % 180]
    return [None]
