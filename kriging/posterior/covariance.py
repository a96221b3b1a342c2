"""The posterior covariance between targets: in full, or roughly from the sites around them.

With the terms of `moments`, it is K − kᵀΣ⁻¹k + rᵀ(FᵀΣ⁻¹F)⁻¹r.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from kriging.arrays import Floats, Indices
from kriging.chunks.pieces import fetch
from kriging.executor import Executor
from kriging.loops.pairs import SILL
from kriging.model.kernel import Kernel
from kriging.model.transforms import BackTransform
from kriging.operators.system import Part, Sites, excerpt
from kriging.posterior.conditioning import KrigingSystem
from kriging.posterior.marginals import Marginals, beyond_linear, is_linear, slopes
from kriging.posterior.supports import Support, divided
from kriging.solvers.cholesky import Cholesky
from kriging.space.neighbours import nearest_each
from kriging.space.point_set import PointSet

# Up to this many sites, one dense factor is quicker than a solve for each target.
FEW_SITES, _FEW_FOR_ROUGH = 6000, 2000
_TOGETHER, _ENTRIES, _SUB_POINTS = 32, 2**22, 2**14
_NEAREST = 3


class _Targets(NamedTuple):
    """As the kernel and the trend see them."""

    support: Support
    features: Floats
    basis: Floats
    """(terms, m)."""

    @classmethod
    def of(cls, prepared: KrigingSystem, targets: Marginals) -> "_Targets":
        kernel = prepared.system.kernel
        support = support_of(targets, kernel, _SUB_POINTS, least=4)
        features = kernel.features(kernel.frame.positions(support.points, support.attributes))
        return cls(support, features, basis_of(prepared, targets, support))

    def against(self, kernel: Kernel, others: Floats, rows: slice = slice(None)) -> Floats:
        """Some targets' covariances with sites that have these features, (targets, sites)."""
        weights = self.support.weights[rows]
        m, q = weights.shape
        features = self.features.reshape(len(self.features), -1, q)[:, rows]
        table = kernel.table if q == 1 else kernel.table_without_nugget()
        out, step = np.empty((m, others.shape[1])), max(_ENTRIES // (q * others.shape[1]), 1)
        for cut in (slice(at, at + step) for at in range(0, m, step)):
            part = kernel.matrix(np.hstack(list(features[:, cut].swapaxes(0, 1))), others, table)
            out[cut] = (weights[cut, None] @ part.reshape(-1, q, others.shape[1]))[:, 0]
        return out

    def prior(self, kernel: Kernel) -> Floats:
        m, step = len(self.support.weights), max(_ENTRIES // self.features.shape[1], 1)
        parts = (
            self.against(kernel, self.features, slice(at, at + step)) for at in range(0, m, step)
        )
        return np.vstack([self.support.average(part) for part in parts])


def support_of(targets: Marginals, kernel: Kernel, budget: int, least: int) -> Support:
    """Points as they are, or cells with about `budget` sub-points in all, and none at a centre."""
    points, (m, d) = targets.points, targets.points.shape
    if targets.sides is None:
        return Support(points, np.ones((m, 1)), targets.attributes.T)
    divisions = max(int((budget / m) ** (1 / d) / 2) * 2, least)
    return divided(points, targets.sides, targets.attributes.T, divisions, kernel.frame.spherical)


def nugget_of(kernel: Kernel) -> float:
    """The variance that averages out over a cell, as it does not over the cell's sub-points."""
    return float(kernel.variance - kernel.table_without_nugget()[:, SILL].sum())


def basis_of(prepared: KrigingSystem, targets: Marginals, support: Support) -> Floats:
    q = support.weights.shape[1]
    drift = None if targets.drift is None else targets.drift.repeat(q, axis=0)
    return support.average(prepared.trend.basis(support.points, drift))


def model_covariance(prepared: KrigingSystem, targets: Marginals, executor: Executor) -> Floats:
    """Of the Gaussian before any calibration, (m, m)."""
    system, wanted = prepared.system, _Targets.of(prepared, targets)
    if len(system) <= FEW_SITES:
        factor = prepared.linear.cholesky or Cholesky(system.whole)
        return _given(wanted, system.whole, factor, system.collect(prepared.basis))
    # Each target's covariances with the sites are kriged as if they were values.
    covariance, support, basis = wanted.prior(system.kernel), wanted.support, wanted.basis
    m, q = support.weights.shape
    drift = None if targets.drift is None else targets.drift.repeat(q, axis=0)
    for rows in (slice(at, min(at + _TOGETHER, m)) for at in range(0, m, _TOGETHER)):
        values = system.rows(rows.stop - rows.start, _against, wanted, rows)
        solved = prepared.krige(values + prepared.trend.offset, exact_trend=True).posterior
        found = solved.predict(support.points, drift, None, False, executor, support.attributes)
        covariance[rows] -= support.average(found[0]) - prepared.trend.offset
        covariance[:, rows] += (basis[:, rows].T @ solved.trend_covariance @ basis).T
        covariance[:, rows] -= (solved.coefficients @ basis).T
    return (covariance + covariance.T) / 2


def _against(sites: Sites, wanted: _Targets, rows: slice) -> Floats:
    return wanted.against(sites.point_set.kernel, sites.point_set.features, rows)


def _given(wanted: _Targets, sites: Sites, factor: Cholesky, basis: Floats) -> Floats:
    """The covariance given some sites, at which the trend has this basis."""
    kernel = sites.point_set.kernel
    whitened, terms = map(
        factor.whiten, (wanted.against(kernel, sites.point_set.features), basis.copy())
    )
    unmet = wanted.basis - terms @ whitened.T
    covariance = wanted.prior(kernel) - whitened @ whitened.T
    if len(terms):
        covariance += unmet.T @ linalg.pinvh(terms @ terms.T) @ unmet
    return (covariance + covariance.T) / 2


def in_units(back: BackTransform, targets: Marginals, covariance: Floats) -> Floats:
    """The variable's calibrated covariance, from the `model_covariance`."""
    if is_linear(back):
        return covariance * np.outer(targets.gain, targets.gain)
    correlations, linear = (
        _correlations(covariance),
        slopes(back, targets) * np.sqrt(targets.variance),
    )
    total = correlations * np.outer(linear, linear)
    total += beyond_linear(back, targets, targets, correlations)
    np.fill_diagonal(total, back.moments(targets.mean, targets.variance)[1])
    return total


def _correlations(covariance: Floats) -> Floats:
    deviations = np.sqrt(np.maximum(covariance.diagonal(), 1e-150))
    return np.clip(covariance / np.outer(deviations, deviations), -1.0, 1.0)


def rough_correlations(prepared: KrigingSystem, targets: Marginals) -> Floats:
    """Those of the errors at the targets' centres, (m, m), without a solve of the whole system.

    Each target brings its nearest sites, and the nearest of each coarser level of them.
    """
    system, wanted = prepared.system, _Targets.of(prepared, targets._replace(sides=None))
    if len(system) <= _FEW_FOR_ROUGH:
        sites, basis = system.whole, system.collect(prepared.basis)
    else:
        offers = fetch(_offer, system.sites, prepared.basis, wanted.features, len(system))
        parts, bases = zip(*offers, strict=True)
        # Every chunk has offered its nearest, and the nearest of those are the nearest of all.
        offered, places = excerpt(system.kernel, system.atlas, parts)
        rows = _around(offered.point_set, wanted.features, len(system))
        sites, kept = excerpt(system.kernel, system.atlas, [offered.part(rows)])
        found = np.searchsorted(np.concatenate([part[0] for part in parts]), places[kept])
        basis = np.hstack(bases)[:, found]
    return _correlations(_given(wanted, sites, Cholesky(sites), basis))


def _offer(sites: Sites, basis: Floats, features: Floats, total: int) -> tuple[Part, Floats]:
    rows = _around(sites.point_set, features, total)
    return sites.part(rows), basis[:, rows]


def _around(point_set: PointSet, features: Floats, total: int) -> Indices:
    search, places = point_set.search, point_set.metric.places(features)
    found = [nearest_each(search, places, _NEAREST)[0].ravel()]
    if across := point_set.across:
        squeezed = places * point_set.metric.scales(len(places))[1][:, None]
        found.append(nearest_each(across, squeezed, _NEAREST)[0].ravel())
    while total := total // 4:
        found.append(nearest_each(search, places, 1, np.full(places.shape[1], total))[0].ravel())
    rows = np.unique(np.concatenate(found))
    return rows[rows >= 0]
