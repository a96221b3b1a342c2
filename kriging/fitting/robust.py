"""A second look at a fit, and a robust one in its place if a few observations have ruled it.

A Gaussian likelihood follows its largest squares, so wild values or stripes can set the length and
the anisotropy. All that is tried or fitted here is a bounded sample, spread evenly.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy  # Its parts are slow to import, and load on first use.

from kriging.arrays import Floats, Indices
from kriging.fitting.gaps import NARROW, Gaps, loses, narrowest
from kriging.model.covariances import Covariance, Radial, combined
from kriging.model.geometry import Frame
from kriging.model.noise import Noise
from kriging.model.observations import Observations
from kriging.space.screening import contradicted

# The observations that a fit is tried on, and the fewest that could tell two models apart.
_TRIED, _FEWEST_TRIED = 3000, 60
_LEAST_STRIPED = 0.005

COLLAPSED = (
    "the most likely model filled hidden gaps worse than simple interpolation, as wild values, "
    "stripes or a strong skew can make it do, so a robust one is used; screening or the log "
    "transform may do better"
)
STRIPED = (
    "stripes or other outliers gave the most likely model its anisotropy, so a robust one is used; "
    "screening would keep them out of the map too"
)


class Fitted(NamedTuple):
    covariance: Covariance
    noise: Noise
    notes: tuple[str, ...] = ()


Fit = Callable[[Observations, Covariance], Fitted]
"""Fits a covariance to observations that have no trend left."""


def may_collapse(covariance: Covariance, frame: Frame, count: int) -> bool:
    """Whether a length or an anisotropy is fitted, in few enough dimensions for clouds."""
    radial = [term for term in covariance.terms if isinstance(term, Radial)]
    shapes = {name for term in radial for name, _ in term._unknown()} & {"length", "ratio"}
    return bool(shapes) and len(frame.centre) <= 3 and count >= _FEWEST_TRIED


def replacement(
    fitted: Fitted,
    asked: Covariance,
    detrended: Observations,
    rank: Indices,
    frame: Frame,
    fit: Fit,
    seed: int,
) -> Fitted | None:
    """A robust fit of the covariance that was `asked` for, if the one `fitted` fails."""
    sampled = rank < _TRIED * (1 if detrended.times is None else 4)
    if narrowest(fitted.covariance) < NARROW and _isotropic(asked) != asked:
        # A trial cannot show this: a model that follows stripes predicts the hidden ones well.
        wild = contradicted(detrended, frame.geometry.name, True)
        if wild.mean() > _LEAST_STRIPED:
            robust = fit(detrended.subset(sampled & ~wild), asked)
            if narrowest(robust.covariance) > 2 * narrowest(fitted.covariance):
                return robust._replace(notes=(STRIPED,))
    if len(tried := _at_one_time(detrended, rank)) < _FEWEST_TRIED:
        return None
    gaps = Gaps(tried, replace(frame, timeline=None, amplitudes=0), seed)
    misses = gaps.misses(fitted.covariance, fitted.noise)
    if not loses(fitted.covariance, misses, gaps.misses_of_interpolation()):
        return None
    sample = detrended.subset(sampled)
    scores = _normal_scores(sample.values) * detrended.values.std(axis=1, keepdims=True)
    robust = fit(replace(sample, values=scores), _isotropic(asked))
    better = loses(fitted.covariance, misses, gaps.misses(robust.covariance, robust.noise))
    return robust._replace(notes=(COLLAPSED,)) if better else None


def _at_one_time(observations: Observations, rank: Indices) -> Observations:
    """A bounded sample that covers the fullest time evenly."""
    if observations.times is None:
        return observations.subset(rank < _TRIED)
    times, counts = np.unique(observations.times, return_counts=True)
    rows = np.flatnonzero(observations.times == times[counts.argmax()])
    return observations.subset(rows[np.argsort(rank[rows])[:_TRIED]])


def _normal_scores(values: Floats) -> Floats:
    """Each row's ranks as quantiles of the standard normal. Equal values stay equal."""
    ranks = [
        sum(np.searchsorted(np.sort(row), row, side) for side in ("left", "right")) / 2
        for row in values
    ]
    return scipy.special.ndtri(np.array(ranks) / values.shape[1])


def _isotropic(covariance: Covariance) -> Covariance:
    """With no anisotropy left to fit."""
    return combined(
        [
            replace(term, azimuth=term.azimuth or 0.0, ratio=1.0)
            if isinstance(term, Radial) and term.ratio is None
            else term
            for term in covariance.terms
        ]
    )
