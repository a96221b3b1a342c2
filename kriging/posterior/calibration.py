"""Error bars fitted to the data: a factor for the variance, from the standardised residuals.

Each observation's Vecchia residual z has a mean square of 1 under a true model. On real fields it
varies in two ways. It varies with scale, since a field may be smoother or rougher than the model
over a wide gap; the model's own variance serves to measure that scale. And it varies with place,
since fields are rougher near coasts and fronts. The factor is the product of the two.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from kriging import memory
from kriging.arrays import Floats, Indices
from kriging.chunks.pieces import Pieces, fetch, hold, itself
from kriging.chunks.vectors import Vectors, extremes
from kriging.model.covariances import RationalQuadratic
from kriging.model.geometry import Frame
from kriging.model.kernel import Kernel
from kriging.operators.system import Field, Product, Sites, System
from kriging.operators.tree_product import TreeField
from kriging.solvers.vecchia import Factor, Vecchia
from kriging.space.neighbours import nearest_each
from kriging.space.partition import in_patches
from kriging.space.point_set import PointSet
from kriging.space.tree import CHILD, START, STOP

# Knots in the log of the variance, and how far along it residuals are pooled.
_STEP, _POOLING = 0.15, 0.25
# Made-up residuals that steady each average: at the scale below's level, and at a place, at 1.
_SCALE_PRIOR, _PLACE_PRIOR = 12.0, 4.0
_FEWEST_FOR_PLACES, _FEW_LEAVES, _ORDER = 100, 500, 6
# Chunks have trees of their own for this, so their sums must be closer in order to agree.
_ORDER_IN_CHUNKS = 8
# In variances of the data. Far from a rough coast, its roughness would otherwise multiply the whole
# sill, and a log-normal mean grows exponentially with that.
_CEILING = 2.0


def _binned(variances: Floats, squares: Floats, least: float, count: int) -> Floats:
    """The number of residuals at each knot, and then each output's sum of z² there."""
    bins = np.rint((np.log(variances[0]) - least) / _STEP).astype(np.int64).clip(0, count - 1)
    return np.array([np.bincount(bins, row, count) for row in (None, *squares)])


class _ByScale:
    """The mean of z² as a function of the model's variance."""

    def __init__(self, variances: Vectors, squares: Vectors) -> None:
        least, most = np.log(extremes(variances))[:, 0]
        self._knots = least + _STEP * np.arange(np.rint((most - least) / _STEP) + 1)
        binned = np.sum(fetch(_binned, variances, squares, least, len(self._knots)), axis=0)
        pooling = np.exp(-0.5 * (np.subtract.outer(self._knots, self._knots) / _POOLING) ** 2)
        counts, sums = pooling @ binned[0], pooling @ binned[1:].T
        level = (binned[1:].sum(axis=1) + _SCALE_PRIOR) / (binned[0].sum() + _SCALE_PRIOR)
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


class _Leaves(NamedTuple):
    """A leaf of the tree is smaller than the weights' reach, so it can stand as one point."""

    starts: Indices
    centres: Floats
    sums: Floats
    """The number of its sites, and then each output's sum of z²."""

    @classmethod
    def of(cls, sites: Sites, squares: Floats, variances: Floats, by_scale: _ByScale) -> "_Leaves":
        point_set, nodes = sites.point_set, sites.point_set.tree.nodes
        starts = np.sort(nodes[(nodes[:, CHILD] == 0) & (nodes[:, START] < nodes[:, STOP]), START])
        rows = np.vstack([np.ones(len(point_set)), squares / by_scale(variances[0])])
        sums = np.add.reduceat(rows, starts, axis=1)
        middles = np.add.reduceat(point_set.coordinates, starts, axis=1) / sums[0]
        axes = len(point_set.kernel.frame.sides)
        return cls(starts, point_set.chart.positions(middles)[:axes], sums)

    def sampled(self, sites: Sites, share: float) -> Floats:
        return self.centres[:, in_patches(sites.first + self.starts, share)]

    def field(self, kernel: Kernel, order: int) -> TreeField:
        point_set = PointSet(kernel, self.centres, ranked=False)
        return TreeField.of(point_set, self.sums.take(point_set.order, axis=1), order)

    def sums_of(self, kernel: Kernel) -> Field:
        """`field`, unless they are too few to repay a tree."""
        if len(self.starts) > _FEW_LEAVES:
            return partial(self.field(kernel, _ORDER), single=True)
        return partial(_summed, kernel, kernel.features(self.centres), self.sums)


def _summed(kernel: Kernel, features: Floats, weights: Floats, positions: Floats) -> Floats:
    return kernel.sums(kernel.features(positions), features, weights)


def _smoothing(frame: Frame, centres: Floats) -> Kernel:
    """Weights that reach a few leaves far, with a tail."""
    frame = replace(frame, timeline=None, amplitudes=0)
    plain = PointSet(Kernel(RationalQuadratic(1.0, 1.0), frame), centres).search
    gaps = nearest_each(plain, plain.metric, 2)[1]
    length = max(float(np.median(gaps)), 1e-4 * frame.extent, frame.resolution)
    return Kernel(RationalQuadratic(1.0, length, alpha=2), frame)


class Roughness:
    """One chunk's leaves, from which it serves excerpts."""

    def __init__(self, leaves: _Leaves, kernel: Kernel) -> None:
        self._leaves, self._kernel = leaves, kernel
        self._field = leaves.field(kernel, _ORDER_IN_CHUNKS)

    def seen_from(self, corners: Floats, rows: Indices) -> tuple[Any, Floats]:
        """Its sums within a box of positions, and the centres of the leaves that hold some rows."""
        leaves = np.unique(np.searchsorted(self._leaves.starts, rows, "right") - 1)
        ends = self._kernel.features(
            np.array(np.meshgrid(*corners.T)).reshape(corners.shape[1], -1)
        )
        view = self._field.seen_from(ends.min(axis=1), ends.max(axis=1))
        return view, self._leaves.centres.take(leaves, axis=1)


class _ByPlace:
    """A weighted mean of z² around each place. The weights' long tail reaches across any gap."""

    def __init__(self, kernel: Kernel, centres: Floats, sums: Field) -> None:
        self._point_set, self._sums = PointSet(kernel, centres), sums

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


class Calibration:
    """What the `LocalScale` of all the sites, or of an excerpt, is made from.

    `residuals` are the values less their trend. The solve's own factor is used if it fits.
    """

    def __init__(self, system: System, residuals: Vectors, precondition: Product | None) -> None:
        factor, n, frame = precondition, len(system), system.kernel.frame
        if not isinstance(factor, Factor) or factor.neighbours != Vecchia.neighbours:
            factor = Factor(system, Vecchia.neighbours)
        squares, total = factor.whiten(residuals) ** 2, factor.variances()
        variances = np.maximum(total - system.noise, 1e-4 * total)
        self._by_scale = _ByScale(variances, squares)
        centred = residuals - sum(fetch(np.sum, residuals, 1))[:, None] / n  # type: ignore[index]
        self._ceiling = np.maximum(_CEILING * np.vecdot(centred, centred)[:, None] / n, 1e-290)
        self._leaves: Pieces | None = None
        self._kernel: Kernel | None = None
        if n >= _FEWEST_FOR_PLACES and len(frame.centre) <= 3:
            self._leaves = hold(_Leaves.of, system.sites, squares, variances, self._by_scale)
            sampled = fetch(_Leaves.sampled, self._leaves, system.sites, memory.WHOLE / n)
            self._kernel = _smoothing(frame, np.hstack(sampled))

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_leaves": None}

    def whole(self) -> LocalScale:
        if self._kernel is None:
            return LocalScale(self._by_scale, None, self._ceiling)
        leaves = _Leaves(*map(np.hstack, zip(*fetch(itself, self._leaves), strict=True)))
        by_place = _ByPlace(self._kernel, leaves.centres, leaves.sums_of(self._kernel))
        return LocalScale(self._by_scale, by_place, self._ceiling)

    def in_chunks(self) -> Pieces | None:
        """Each chunk's `Roughness`, if there is a factor by place."""
        return hold(Roughness, self._leaves, self._kernel) if self._kernel else None

    def from_views(self, seen: Sequence[Any]) -> LocalScale:
        """An excerpt's, from what each chunk's `Roughness.seen_from` gave."""
        if self._kernel is None:
            return LocalScale(self._by_scale, None, self._ceiling)
        views, centres = zip(*seen, strict=True)
        sums = partial(TreeField.joined(self._kernel, views, _ORDER), single=True)
        return LocalScale(
            self._by_scale, _ByPlace(self._kernel, np.hstack(centres), sums), self._ceiling
        )
