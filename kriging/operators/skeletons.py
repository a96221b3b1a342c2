"""A tree at one order of interpolation, in which a few points stand for each node.

A leaf's skeleton is its own points. A larger node's is its grid of Chebyshev points, unless its
box is too wide for one. Where time is a coordinate, a grid has only as many layers as its box
needs: one within a slice, and two or three within a satellite's pass.
"""

from typing import NamedTuple

import numpy as np

from kriging.arrays import Floats, Indices, concatenated_ranges
from kriging.loops.pairs import FADING, FIRST, LAST, PACE
from kriging.operators.chebyshev import Transfers, box_grids, chebyshev_points
from kriging.operators.walk import Boxes
from kriging.space.point_set import PointSet
from kriging.space.tree import CHILD, START, STOP, node_bounds

# Below this, the cost of handling a block outweighs the pairs that a smaller one would save.
_SMALLEST_LEAF = 72
# The factor by which each order lowers the error, for a box that is just far enough away.
_BATCH = 32_768
_GAIN = 5.5
# A memory is interpolated on boxes of up to this half-width, in memories.
_LONGEST_FADE = 0.5


class Top(NamedTuple):
    """What a chunk cannot tell alone of the outline with which its tree begins."""

    inner: np.ndarray
    """Whether each node is above the cells."""
    low: Floats
    """Bounds of the features of all the points in each node, (nodes, features)."""
    high: Floats


def _bounds(nodes: Indices, features: Floats, top: Top | None) -> tuple[Floats, Floats]:
    low, high = node_bounds(nodes, features)
    if top is not None:
        known = np.s_[: len(top.inner), : len(features)]
        low[known], high[known] = top.low[known], top.high[known]
    return low, high


def _layers(point_set: PointSet, order: int, top: Top | None) -> Indices:
    """For each node, the order along the last coordinate that is as good as `order` in space."""
    nodes = point_set.tree.nodes
    if not point_set.timed:
        return np.full(len(nodes), order)
    low, high = _bounds(nodes, point_set.features, top)
    half, layers, counts = np.maximum(high - low, 0) / 2, np.ones(len(nodes)), np.arange(1, order)
    for term in point_set.kernel.table:
        if term[PACE]:
            wide = half[:, int(term[FIRST]) : int(term[LAST])].max(axis=1, initial=0.0)
            ratio = np.maximum(wide / (term[PACE] * half[:, -1] + 1e-100), 1.0)
            needed = np.ceil(order * np.log(_GAIN) / np.log1p((_GAIN - 1) * ratio))
            layers = np.maximum(layers, np.where(half[:, -1] > 0, needed, 1))
        if term[FADING]:
            fades = term[FADING] * half[:, -1:]
            # The first of exp's Chebyshev coefficients that each order would leave out.
            errors = 2 * np.cumprod(
                np.where(fades > _LONGEST_FADE, 0, fades) / (2 * counts), axis=1
            )
            layers = np.maximum(layers, 1 + (errors > 0.1 * _GAIN**-order).sum(axis=1))
    return np.minimum(layers, order).astype(np.int64)


class Skeletons:
    """The tree's nodes that hold more points than a grid would, and their children."""

    def __init__(self, point_set: PointSet, order: int, top: Top | None = None) -> None:
        self.point_set, self.order, self._top = point_set, order, top
        tree, layers = point_set.tree, _layers(point_set, order, top)
        grid = layers * order ** (len(point_set.coordinates) - 1)
        counts = tree.nodes[:, STOP] - tree.nodes[:, START]
        split, kept = counts > np.maximum(grid, _SMALLEST_LEAF), np.zeros(len(counts), bool)
        if top is not None:
            split[: len(top.inner)] |= top.inner
        level: np.ndarray = np.zeros(1, np.int64)
        while len(level):
            kept[level] = True
            level = (tree.nodes[level[split[level]], CHILD, None] + [0, 1]).ravel()
        self.nodes = tree.nodes[kept]
        self.nodes[:, CHILD] = (np.cumsum(kept) - 1)[self.nodes[:, CHILD]] * split[kept]
        self._low, self._high, self.leaf = tree.low[kept], tree.high[kept], ~split[kept]
        narrow = (self._high - self._low <= point_set.chart.widest).all(axis=1)
        self._gridded = narrow & ~self.leaf
        self._layers = layers[kept]
        self.sizes = np.where(self.leaf, counts[kept], grid[kept] * self._gridded)

    def _grid_features(self, coordinates: Floats) -> Floats:
        return self.point_set.kernel.features(self.point_set.chart.positions(coordinates))

    def boxes(self) -> Boxes:
        """Bounds and widths in feature space, for the walk."""
        table, d, gridded = (
            self.point_set.kernel.table,
            len(self.point_set.coordinates),
            self._gridded,
        )
        low, high = _bounds(self.nodes, self.point_set.features, self._top)
        # A grid reaches into corners that the points may not, and the box may be turned or bent.
        outline = box_grids(self._low[gridded], self._high[gridded], np.array([-1.0, 0.0, 1.0]))
        samples = self._grid_features(outline).reshape(low.shape[1], -1, 3**d)
        low[gridded] = np.minimum(low[gridded], samples.min(axis=2).T)
        high[gridded] = np.maximum(high[gridded], samples.max(axis=2).T)
        cube = samples.reshape(*samples.shape[:2], *[3] * d)
        edges = np.concatenate(
            [
                (cube.take(2, axis) - cube.take(0, axis)).reshape(*cube.shape[:2], 3 ** (d - 1))
                for axis in range(2, 2 + d)
            ],
            axis=2,
        )
        half = np.where(self.leaf, 0.0, np.inf)[:, None].repeat(len(table), axis=1)
        for t, (first, last) in enumerate(table[:, [FIRST, LAST]].astype(int)):
            half[gridded, t] = np.sqrt((edges[first:last] ** 2).sum(axis=0).max(axis=1)) / 2
        if self.point_set.timed:
            days = (high - low)[gridded, -1:] / 2
            paced = np.maximum(half[gridded], days * table[:, PACE])
            half[gridded] = np.where(days * table[:, FADING] > _LONGEST_FADE, np.inf, paced)
        return Boxes(self.nodes, low, high, half)

    def occupied(self) -> Indices:
        """The nodes that hold any points, which in a chunk's tree some do not."""
        return np.flatnonzero(self.nodes[:, START] < self.nodes[:, STOP])


class SkeletonLayout:
    """The skeletons of some nodes, end to end in one array: leaves in tree order, then grids."""

    def __init__(self, skeletons: Skeletons, used: Indices | None = None) -> None:
        self.skeletons = skeletons
        wanted = np.full(len(skeletons.nodes), used is None)
        if used is not None:
            wanted[used] = True
        leaves = np.flatnonzero(wanted & skeletons.leaf)
        self._leaves = leaves[np.argsort(skeletons.nodes[leaves, START])]
        grids = np.flatnonzero(wanted & skeletons._gridded)
        self._grids = grids[np.argsort(skeletons._layers[grids], kind="stable")]
        self.members = np.concatenate([self._leaves, self._grids])
        sizes = skeletons.sizes[self.members]
        self.size = int(sizes.sum())
        self.offsets = np.zeros(len(wanted), np.int64)
        self.offsets[self.members] = np.cumsum(sizes) - sizes

    def points(self) -> Indices:
        """The point set's points with which the layout begins."""
        nodes, sizes = self.skeletons.nodes, self.skeletons.sizes
        return concatenated_ranges(nodes[self._leaves, START], sizes[self._leaves])

    def places(self, nodes: Indices) -> Indices:
        """Where the skeletons of these nodes lie in the layout."""
        return concatenated_ranges(self.offsets[nodes], self.skeletons.sizes[nodes])

    def spans(self, nodes: Indices) -> Indices:
        """The start and stop of each node's skeleton, (nodes, 2)."""
        starts = self.offsets[nodes]
        return np.column_stack([starts, starts + self.skeletons.sizes[nodes]])

    def coordinates(self) -> Floats:
        own = self.skeletons.point_set.coordinates.take(self.points(), axis=1)
        return np.hstack([own, self._grid_coordinates()])

    def _grid_coordinates(self) -> Floats:
        tree = self.skeletons
        ticks, layers = chebyshev_points(tree.order), tree._layers[self._grids]
        parts = [tree.point_set.coordinates[:, :0]]
        for count in np.unique(layers):
            low, high = (ends[self._grids[layers == count]] for ends in (tree._low, tree._high))
            parts.append(box_grids(low, high, ticks, chebyshev_points(count)))
        return np.hstack(parts)

    def features(self) -> Floats:
        given, points = self.skeletons.point_set.features, self.points()
        features = np.empty((len(given), self.size))
        for row, source in zip(features, given, strict=True):
            row[: len(points)] = source[points]
        grids, coordinates = features[:, len(points) :], self._grid_coordinates()
        # In batches, since the steps from a chart to features take six times the result's memory.
        for batch in (slice(at, at + _BATCH) for at in range(0, grids.shape[1], _BATCH)):
            grids[:, batch] = self.skeletons._grid_features(coordinates[:, batch])
        return features

    def transfers(self, among: Indices) -> Transfers:
        """Interpolation from parent to child, where both are among the given nodes (ascending)."""
        tree = self.skeletons
        parents = among[tree._gridded[among]].repeat(2)
        children = tree.nodes[parents, CHILD] + np.arange(len(parents)) % 2
        inside = np.isin(children, among)
        parents, children = parents[inside], children[inside]
        links = np.column_stack(
            [self.offsets[parents], self.spans(children), tree._layers[parents]]
        )
        boxes = tree._low[parents], tree._high[parents]
        return Transfers(self.coordinates(), links, *boxes, tree.order)
