"""Targets that are observed sites, as half of a cloudy grid's cells are. The solve knows them.

There K w = b − noise × w, so the mean needs no sum. The variance is noise × (1 − noise × p), with p
the site's entry on the diagonal of Σ⁻¹, so a site with little noise needs no neighbours.
"""

import numpy as np

from kriging.arrays import Floats, Indices
from kriging.chunks.vectors import Vectors, rows_of
from kriging.model.covariances import Constant, Exponential, Matern, Nugget, Spherical, Term
from kriging.operators.system import Product, System
from kriging.solvers.vecchia import Factor
from kriging.space.point_set import PointSet

# Where noise × p is less than this, the noise itself is taken, which errs upwards by that share.
_NEGLIGIBLE = 0.003
# Up to this share, the Vecchia factor's p is taken, less the few hundredths by which it can be too
# large. In time, tiles cost several times as much, so the share is larger.
_TRUSTED, _TRUSTED_IN_TIME, _OF_P = 0.25, 0.4, 0.96
# Features this close, as a share of the largest, differ by rounding, as of a longitude plus 360°.
_ROUNDING = 1e-11


def known_at_sites(system: System, b: Vectors, x: Vectors, precondition: Product | None) -> Vectors:
    """The rows of K x, for a solution of Σ x = b, and then each site's variance or NaN."""
    kernel = system.kernel
    precisions = precondition.precisions() if isinstance(precondition, Factor) else np.inf
    trusted = _TRUSTED_IN_TIME if kernel.timed else _TRUSTED
    trusted *= all(map(_screens, kernel.covariance.terms))
    return rows_of(_known, b, x, system.noise, precisions, trusted, count=len(b) + 1)


def _screens(term: Term) -> bool:
    """Whether near sites leave far ones so little to say that a few dozen give p."""
    rough = isinstance(term, Matern) and term.nu <= 1.5
    return rough or isinstance(term, Exponential | Spherical | Nugget | Constant)


def _known(b: Floats, x: Floats, noise: Floats, precisions: Floats, trusted: float) -> Floats:
    share = np.where(noise > 0, precisions, 0.0) * noise
    variances = np.where(share < trusted, noise * (1 - _OF_P * np.minimum(share, 1.0)), np.nan)
    return np.vstack([b - noise * x, np.where(share <= _NEGLIGIBLE, noise, variances)])


class Observed:
    """Finds targets among the sites, by one sorted number for each that mixes all its features."""

    def __init__(self, point_set: PointSet, known: Floats) -> None:
        """`known` is from `known_at_sites`."""
        self._features, self._known = point_set.features, known
        self._sizes = np.abs(self._features).max(axis=1, initial=1e-100)
        self._mixture = np.sqrt(np.arange(len(self._sizes)) + np.pi) / self._sizes
        keys = self._mixture @ self._features
        self._order = np.argsort(keys)
        self._keys = np.append(keys[self._order], np.inf)

    def _find(self, features: Floats) -> tuple[Indices, Indices]:
        """Those of the targets that are sites, and which sites."""
        slack = 2 * _ROUNDING * self._mixture @ self._sizes
        keys = self._mixture @ features
        pending, (places, sites) = np.argsort(keys), np.full((2, len(keys)), -1)
        places[pending] = np.searchsorted(self._keys, keys[pending] - slack)  # Quicker in order.
        while len(pending := pending[self._keys[places[pending]] <= keys[pending] + slack]):
            tried = self._order[places[pending]]
            lags = np.abs(features.take(pending, axis=1) - self._features.take(tried, axis=1))
            same = (lags <= _ROUNDING * self._sizes[:, None]).all(axis=0)
            sites[pending[same]], pending = tried[same], pending[~same]
            places[pending] += 1
        return np.flatnonzero(sites >= 0), sites[sites >= 0]

    def known(self, features: Floats) -> Floats:
        """The rows of `known_at_sites` at targets, with NaN at those that are no sites."""
        targets, sites = self._find(features)
        found = np.full((len(self._known), features.shape[1]), np.nan)
        found[:, targets] = self._known[:, sites]
        return found
