"""Error bars fitted to the data: a factor for the variance, from the standardised residuals.

Each observation's Vecchia residual z has a mean square of 1 under a true model. On real fields it
varies in two ways. It varies with scale, since a field may be smoother or rougher than the model
over a wide gap; the model's own variance serves to measure that scale. And it varies with place,
since fields are rougher near coasts and fronts. The factor is the product of the two.
"""

from dataclasses import dataclass, replace

import numpy as np

from kriging.arrays import Floats
from kriging.model.covariances import RationalQuadratic
from kriging.model.kernel import Kernel
from kriging.operators.system import Product, System
from kriging.operators.tree_product import TreeField
from kriging.solvers.vecchia import Factor, Vecchia
from kriging.space.neighbours import nearest_each
from kriging.space.point_set import PointSet
from kriging.space.tree import CHILD, START

# Knots in the log of the variance, and how far along it residuals are pooled.
_STEP, _POOLING = 0.15, 0.25
# Made-up residuals that steady each average: at the scale below's level, and at a place, at 1.
_SCALE_PRIOR, _PLACE_PRIOR = 12.0, 4.0
_FEWEST_FOR_PLACES, _ORDER = 100, 6
# In variances of the data. Far from a rough coast, its roughness would otherwise multiply the whole
# sill, and a log-normal mean grows exponentially with that.
_CEILING = 2.0


class _ByScale:
    """The mean of z² as a function of the model's variance."""

    def __init__(self, variances: Floats, squares: Floats) -> None:
        logs = np.log(variances)
        bins = np.rint((logs - logs.min()) / _STEP).astype(np.int64)
        self._knots = logs.min() + _STEP * np.arange(bins.max() + 1)
        pooling = np.exp(-0.5 * (np.subtract.outer(self._knots, self._knots) / _POOLING) ** 2)
        counts = pooling @ np.bincount(bins)
        sums = pooling @ np.array([np.bincount(bins, row) for row in squares]).T
        level = (squares.sum(axis=1) + _SCALE_PRIOR) / (len(logs) + _SCALE_PRIOR)
        self._levels = np.empty(sums.shape)
        for knot, count in enumerate(counts):
            level = self._levels[knot] = (sums[knot] + _SCALE_PRIOR * level) / (
                count + _SCALE_PRIOR
            )

    def __call__(self, variances: Floats) -> Floats:
        logs = np.log(np.maximum(variances, 1e-300))
        return np.array([np.interp(logs, self._knots, levels) for levels in self._levels.T])

    def steepest(self) -> float:
        slopes = np.abs(np.diff(self._levels, axis=0)) / _STEP
        return float(self._levels.max() + slopes.max(initial=0.0))


class _ByPlace:
    """A weighted mean of z² around each place. The weights' long tail reaches across any gap."""

    def __init__(self, point_set: PointSet, squares: Floats) -> None:
        nodes, frame = point_set.tree.nodes, point_set.kernel.frame
        # A leaf of the tree is smaller than the weights' reach, so it can stand as one point.
        leaves = np.sort(nodes[nodes[:, CHILD] == 0, START])
        sums = np.add.reduceat(np.vstack([np.ones(len(point_set)), squares]), leaves, axis=1)
        centres = point_set.chart.positions(
            np.add.reduceat(point_set.coordinates, leaves, axis=1) / sums[0]
        )[: len(frame.sides)]
        frame = replace(frame, timeline=None, amplitudes=0)
        plain = PointSet(Kernel(RationalQuadratic(1.0, 1.0), frame), centres).search
        gaps = nearest_each(plain, plain.metric, 2)[1]
        length = max(float(np.median(gaps)), 1e-4 * frame.extent, frame.resolution)
        self._point_set = PointSet(Kernel(RationalQuadratic(1.0, length, alpha=2), frame), centres)
        self._sums = TreeField(self._point_set, sums.take(self._point_set.order, axis=1), _ORDER)

    def __call__(self, positions: Floats) -> Floats:
        kernel = self._point_set.kernel
        positions = positions[: len(kernel.frame.sides)]
        sums = np.maximum(self._sums(positions), 0.0)
        nearest = nearest_each(self._point_set.search, kernel.features(positions), 1)[1]
        counts, squares = np.split(sums * (1 + nearest**2 / 4) ** 2, [1])
        # Drawn towards 1 by a power, since an added prior would swamp a small mean.
        return ((squares + 0.1) / (counts + 0.1)) ** (counts / (counts + _PLACE_PRIOR))


@dataclass(frozen=True)
class LocalScale:
    """The factor, (outputs, m), for targets at `positions` with the model's `variances`."""

    by_scale: _ByScale
    by_place: _ByPlace | None
    ceiling: Floats
    """No variance is raised above this, (outputs, 1)."""

    def __call__(self, positions: Floats, variances: Floats) -> Floats:
        factor = self.by_scale(variances) * (self.by_place(positions) if self.by_place else 1.0)
        return np.minimum(factor, np.maximum(self.ceiling / (variances + 1e-9 * self.ceiling), 1.0))

    def steepest(self, positions: Floats) -> Floats:
        """The most by which an error in the model's variance can be multiplied, (m,)."""
        places = self.by_place(positions) if self.by_place else np.ones((1, positions.shape[1]))
        return self.by_scale.steepest() * places.max(axis=0)


def local_scale(system: System, residuals: Floats, precondition: Product | None) -> LocalScale:
    """From the values less their trend, (outputs, n). The solve's own factor is used if it fits."""
    factor, point_set = precondition, system.point_set
    if not isinstance(factor, Factor) or factor.neighbours != Vecchia.neighbours:
        factor = Factor(system, Vecchia.neighbours)
    squares, total = factor.whiten(residuals) ** 2, factor.variances()
    variances = np.maximum(total - system.noise, 1e-4 * total)
    by_scale = _ByScale(variances, squares)
    placed = len(point_set) >= _FEWEST_FOR_PLACES and len(point_set.kernel.frame.centre) <= 3
    by_place = _ByPlace(point_set, squares / by_scale(variances)) if placed else None
    ceiling = _CEILING * residuals.var(axis=1, keepdims=True)
    return LocalScale(by_scale, by_place, np.maximum(ceiling, 1e-290))
