"""The solved model: means and variances at any targets.

With Σ = K + noise, trend terms F, and k and f their values at a target, the mean is kᵀw + fᵀβ. The
variance is the simple-kriging one plus rᵀ(FᵀΣ⁻¹F)⁻¹r for the trend, where r = f − FᵀΣ⁻¹k.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from kriging.arrays import Floats
from kriging.executor import Executor
from kriging.model.kernel import Kernel
from kriging.model.trend import Trend
from kriging.operators.system import Field, Sites
from kriging.posterior.calibration import LocalScale
from kriging.posterior.distances import Distances
from kriging.posterior.observed import Observed
from kriging.posterior.supports import Support, prior_variances, supports
from kriging.posterior.variance import tile_variances
from kriging.solvers.cholesky import Cholesky
from kriging.solvers.inducing import Explainer
from kriging.space.point_set import PointSet

_DENSE_ENTRIES = 2**20


@dataclass(frozen=True, eq=False)
class Posterior:
    """All that prediction needs. It pickles."""

    sites: Sites
    trend: Trend
    field: Field
    """Its rows are kᵀw for each output, then FᵀΣ⁻¹k."""
    coefficients: Floats
    """β, (outputs, terms)."""
    trend_covariance: Floats
    """(FᵀΣ⁻¹F)⁻¹."""
    explainer: Cholesky | Explainer | None = None
    """Without one, variances come from subsets of the sites."""
    scale: LocalScale | None = None
    """A local factor for each output's variance."""
    observed: Observed | None = None
    less: Field | None = None
    """Is taken from each output's kᵀw."""
    piece: int = 8192
    """The targets that are taken together: the same on any number of threads, as is the result."""

    def knowing(self, known: Floats) -> "Posterior":
        """With what is `known_at_sites`, which spares the work for targets that lie on them."""
        return replace(self, observed=Observed(self.sites.point_set, known))

    @property
    def kernel(self) -> Kernel:
        return self.sites.point_set.kernel

    @cached_property
    def distances(self) -> Distances:
        return Distances(self.sites.point_set)

    @property
    def nbytes(self) -> int:
        rows = sum(self.coefficients.shape)
        dense = self.explainer.nbytes if self.explainer else 0
        return self.sites.nbytes + (84 + 32 * rows) * len(self.sites.point_set) + dense

    def predict(
        self,
        targets: Floats,
        drift: Floats | None,
        sides: Floats | None,
        with_variance: int,
        executor: Executor,
        attributes: Floats | None = None,
    ) -> Floats:
        """The mean and, if wanted, the variance, (1 or 2, outputs, m), at finite targets (m, d).

        `attributes`, (rows, m), are the targets' times and amplitudes, if the kernel has any.
        With a `with_variance` of 2, a third layer is the factor that calibrated the variance.
        """
        kernel, m = self.sites.point_set.kernel, len(targets)
        order, carried = np.arange(m), np.empty((0, m)) if attributes is None else attributes
        if m > self.piece:
            positions = kernel.frame.positions(targets, attributes)
            order = PointSet(kernel, positions, ranked=False, leaf=256, timed=True).order
        results = np.empty((1 + with_variance, len(self.coefficients), m))

        def fill(piece: np.ndarray) -> None:
            cells = None if sides is None else sides[piece]
            for batch, support in supports(
                self.sites.point_set, targets[piece], cells, carried[:, piece]
            ):
                rows = piece[batch]
                covariates = None if drift is None else drift[rows]
                results[:, :, rows] = self._moments(support, covariates, with_variance)

        if m:
            executor.map(fill, [(piece,) for piece in np.array_split(order, -(-m // self.piece))])
        return results

    def _moments(self, support: Support, drift: Floats | None, with_variance: int) -> Floats:
        outputs, q = len(self.coefficients), support.weights.shape[1]
        positions = self.kernel.frame.positions(support.points, support.attributes)
        features = self.kernel.features(positions)
        sums, known = self._sums(positions, features)
        sums = support.average(sums)
        drift = None if drift is None else drift.repeat(q, axis=0)
        basis = support.average(self.trend.basis(support.points, drift))
        mean = self.trend.offset + self.coefficients @ basis + sums[:outputs]
        if not with_variance:
            return mean[None]
        centres, unmet = support.average(positions), basis - sums[outputs:]
        variance = self._simple_variances(centres, features, support, known).clip(0.0)
        variance += np.maximum((unmet * (self.trend_covariance @ unmet)).sum(axis=0), 0.0)
        factor = self.scale(centres, variance) if self.scale else np.ones_like(mean)
        return np.array([mean, factor * variance, factor][: 1 + with_variance])

    def _sums(self, positions: Floats, features: Floats) -> tuple[Floats, Floats | None]:
        """The field, summed only where it must be; and any variances that are known, or NaN."""
        if self.observed is None:
            sums, variances = self.field(positions), None
        else:
            known = self.observed.known(features)
            sums, variances = known[:-1], known[-1]
            if (rest := np.isnan(sums[0])).any():
                sums[:, rest] = self.field(positions.compress(rest, axis=1))
        if self.less:
            sums[: len(self.coefficients)] -= self.less(positions)
        return sums, variances

    def _simple_variances(
        self, centres: Floats, features: Floats, support: Support, known: Floats | None
    ) -> Floats:
        point_set, weights = self.sites.point_set, support.weights
        variances = prior_variances(point_set.kernel, features, weights)
        if not point_set.kernel.variance:
            return variances
        (m, q), noise = weights.shape, self.sites.noise
        if self.explainer is None:
            if known is None or q > 1:
                return tile_variances(point_set, noise, centres, features, weights, variances)
            if (rest := np.isnan(known)).any():
                targets = centres[:, rest], features[:, rest], weights[rest], variances[rest]
                known[rest] = tile_variances(point_set, noise, *targets)
            return known
        sources = self.explainer.features
        step = max(_DENSE_ENTRIES // (sources.shape[1] * q), -(-128 // q))
        for at in range(0, m, step):
            rows = point_set.kernel.matrix(features[:, at * q : (at + step) * q], sources)
            if q > 1:
                rows = (weights[at : at + step, None] @ rows.reshape(-1, q, sources.shape[1]))[:, 0]
            variances[at : at + step] -= self.explainer.explained(rows)
        return variances
