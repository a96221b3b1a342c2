"""A solved model that stays in its chunks, and is read an excerpt at a time.

The excerpt for some targets is a small `Posterior` that is right for them alone. For the variance
it has the sites around them, and ever coarser ranks further off. For the mean it has the weights
around them, and Chebyshev grids of the rest. It depends on the targets and not on the chunks.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import Any

import numpy as np

from kriging.arrays import Floats, Indices
from kriging.chunks.pieces import fetch, hold
from kriging.chunks.vectors import Vectors
from kriging.executor import Executor
from kriging.hosts import Peers
from kriging.model.kernel import Kernel
from kriging.model.trend import Trend
from kriging.operators.system import Sites, System, excerpt
from kriging.operators.tree_product import TreeField
from kriging.posterior.calibration import Calibration, Roughness
from kriging.posterior.distances import Distances
from kriging.posterior.moments import Posterior
from kriging.space.halo import Atlas, Groups, within
from kriging.space.metric import Metric
from kriging.space.point_set import tree_chart

# For the variance: as many nearest as a tile starts from, and so many of each coarser level.
_NEAREST, _PER_LEVEL = 500, 200
# The groups that targets are put in. Small ones need less around them, but each costs a search.
_GROUPS = 24
_MOST_TARGETS, _MOST_SITES = 65_536, 150_000
_SAMPLED = 8192


class _Held:
    """One chunk's part of the model."""

    def __init__(
        self, sites: Sites, weights: Floats, known: Floats, order: int, roughness: Roughness | None
    ) -> None:
        self.point_set, self._sites, self._roughness = sites.point_set, sites, roughness
        self._field, self._known = TreeField.of(sites.point_set, weights, order), known
        self.distances = Distances(sites.point_set)

    def describe(self, step: int) -> tuple[Floats, Floats]:
        """Every `step`-th of all the sites, in the chart, and the box of its own positions."""
        axes = self.point_set.positions()[: len(self.point_set.kernel.frame.sides)]
        sample = self.point_set.coordinates[:, -self._sites.first % step :: step]
        return sample.copy(), np.array([axes.min(axis=1), axes.max(axis=1)])

    def excerpt(self, reaches: Sequence[Any], corners: Floats, positions: Floats) -> tuple:
        """Its sites within reach, and its weights and roughness as seen from the targets' box."""
        rows, roughness = within(self.point_set, reaches), self._roughness
        seen = roughness and roughness.seen_from(positions, rows)
        return self._sites.part(rows), self._known[:, rows], self._field.seen_from(*corners), seen


@dataclass(frozen=True, eq=False)
class Excerpts:
    """Predicts as a `Posterior` does, from any task, for as long as its team lasts. It is small."""

    kernel: Kernel
    trend: Trend
    coefficients: Floats
    trend_covariance: Floats
    calibration: Calibration | None
    order: int
    atlas: Atlas
    peers: Peers
    sample: Floats
    """Coordinates of sites at even steps through the tree, which show where they are dense."""
    boxes: Floats
    """Around each chunk's positions, (chunks, 2, axes)."""
    _pieces: Any = field(repr=False)
    explainer: Any = None
    """As in a `Posterior`."""

    @classmethod
    def of(
        cls,
        system: System,
        trend: Trend,
        weights: Vectors,
        known: Vectors,
        order: int,
        coefficients: tuple[Floats, Floats],
        calibration: Calibration | None,
    ) -> "Excerpts":
        roughness = calibration.in_chunks() if calibration else None
        held = hold(_Held, system.sites, weights, known, order, roughness)
        described = fetch(_Held.describe, held, -(-len(system) // _SAMPLED))
        samples, boxes = zip(*described, strict=True)
        where = system.atlas, held.peers(), np.hstack(samples), np.array(boxes), held
        slopes, spread = coefficients
        return cls(system.kernel, trend, slopes, spread, calibration, order, *where)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_pieces": None}

    @property
    def nbytes(self) -> int:
        return self.sample.nbytes + 2 * self.atlas.low.nbytes + getattr(self.explainer, "nbytes", 0)

    def predict(
        self,
        targets: Floats,
        drift: Floats | None,
        sides: Floats | None,
        with_variance: int,
        executor: Executor,
        attributes: Floats | None = None,
    ) -> Floats:
        """As `Posterior.predict`."""
        results = np.empty((1 + with_variance, len(self.coefficients), len(targets)))
        for rows, near in self.parts(targets, sides, attributes):
            covariates, cells = (a if a is None else a[rows] for a in (drift, sides))
            carried = None if attributes is None else attributes[:, rows]
            results[..., rows] = near.predict(
                targets[rows], covariates, cells, with_variance, executor, carried
            )
        return results

    def parts(
        self, targets: Floats, sides: Floats | None, attributes: Floats | None
    ) -> Iterator[tuple[Indices, Posterior]]:
        """The targets' rows in portions, each with its excerpt."""
        for rows in self._portions(targets):
            cells = None if sides is None else sides[rows]
            carried = None if attributes is None else attributes[:, rows]
            yield rows, self.around(targets[rows], cells, carried)

    def around(self, targets: Floats, sides: Floats | None, attributes: Floats | None) -> Posterior:
        """The excerpt for some targets (m, d), which should lie together."""
        kernel, atlas, total = self.kernel, self.atlas, self.atlas.whole[0]
        spots = [targets]
        if sides is not None:
            spots += [targets + sides * s for s in product((-0.51, 0.51), repeat=targets.shape[1])]
        positions = np.hstack([kernel.frame.positions(each, attributes) for each in spots])
        features = kernel.features(positions)
        places = Metric(kernel).places(features)
        near = Groups.of(places, np.full(places.shape[1], total), -(-places.shape[1] // _GROUPS))[0]
        # Coarse sites are far apart, so one group serves all the targets but for the first levels.
        levels = [total // 4**k for k in range(1, 32) if total // 4**k > _NEAREST]
        further = [
            (near if k < 1 else near.merged()).under(below) for k, below in enumerate(levels)
        ]
        coarsest = near.merged().under(_NEAREST)._replace(sure=np.zeros(1, np.int64))
        reaches = atlas.reaches(self.peers, near, _NEAREST)
        reaches += atlas.reaches(self.peers, Groups.together([*further, coarsest]), _PER_LEVEL)
        box, axes = _corners(features), _corners(positions[: len(kernel.frame.sides)])
        taken = atlas.take(self.peers, reaches, _Held.excerpt, box, axes).values()
        parts, known, views, rough = zip(*taken, strict=True)
        sites = excerpt(kernel, atlas, parts)[0]
        return Posterior(
            sites,
            self.trend,
            TreeField.joined(kernel, views, self.order),
            self.coefficients,
            self.trend_covariance,
            self.explainer,
            scale=self.calibration.from_views(rough) if self.calibration else None,
            piece=_MOST_TARGETS // 2,  # It has one thread, and larger pieces share more.
        ).knowing(np.hstack(known)[:, sites.point_set.order])

    def distances(self, points: Floats) -> Floats:
        """From each of the points (m, d) to the nearest observation, asking near chunks first."""
        positions, found = self.kernel.frame.positions(points).T, np.full(len(points), np.inf)
        if not len(points):
            return found
        low, high = _corners(positions.T)
        gaps = np.maximum(np.maximum(self.boxes[:, 0] - high, low - self.boxes[:, 1]), 0.0)
        for chunk in np.argsort(np.vecdot(gaps, gaps)).tolist():
            if np.linalg.norm(gaps[chunk]) >= found.max():
                break
            lags = positions - positions.clip(*self.boxes[chunk])
            if (rows := np.linalg.norm(lags, axis=1) < found).any():
                theirs = self.peers.ask(_distances, {chunk: (points[rows],)})[chunk]
                found[rows] = np.minimum(found[rows], theirs)
        return found

    def _portions(self, targets: Floats) -> Iterator[Indices]:
        """The targets' rows, halved until neither they nor the sites among them are too many."""
        chart, timed = tree_chart(self.kernel)
        positions = self.kernel.frame.positions(targets, np.zeros((int(timed), len(targets))))
        coordinates = chart.coordinates(positions)[: len(self.sample) - timed]
        sample = self.sample[: len(coordinates)].T
        pending = [np.arange(len(targets))] * (len(targets) > 0)
        while pending:
            low, high = _corners(coordinates[:, rows := pending.pop()])
            share = ((low < sample) & (sample < high)).all(axis=1).mean()
            few = len(rows) <= _MOST_TARGETS and share * self.atlas.bounds[-1] <= _MOST_SITES
            lower = (
                coordinates[axis := (high - low).argmax(), rows]
                < (0.499 * low + 0.501 * high)[axis]
            )
            if few or lower.all() or not lower.any():
                yield rows
            else:
                pending += [rows[~lower], rows[lower]]


def _corners(rows: Floats) -> Floats:
    return np.array([rows.min(axis=1), rows.max(axis=1)])


def _distances(held: _Held, points: Floats) -> Floats:
    return held.distances(points)
