"""Several columns through one tree, in place of a kernel that the tree could not interpolate.

A barrier multiplies covariances by a(x)·a(y), so each amplitude gets a column: weights are
multiplied by it on the way in, and sums on the way out. Slices get a column each as well, on the
cells that they share. A term then acts as a kernel in space times a matrix between slices, which
mixes the columns of any point or node without reference to the others.
"""

import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kriging.arrays import Floats, Indices
from kriging.loops.block_sums import sum_blocks
from kriging.loops.pairs import AMPLITUDES, FADING, OFFSET, PACE
from kriging.loops.profiles import FORGOTTEN
from kriging.model.kernel import Kernel
from kriging.space.point_set import PointSet
from kriging.space.tree import CHILD, START


class Component(NamedTuple):
    """Some of a kernel's terms, as they act on channels."""

    terms: Indices
    table: Floats
    mixing: Floats | None = None
    """Symmetric, (slices, slices). None where there are no slices."""

    def add_sums(
        self, features: Floats, weights: Floats, blocks: Indices, single: bool, sums: Floats | None
    ) -> Floats:
        """Any `sums` plus its own over the blocks, for weights (columns × channels, points)."""
        if self.mixing is None:
            found = sum_blocks(self.table, features, weights, blocks, mutual=True, single=single)
            return found if sums is None else np.add(sums, found, out=sums)
        sums = np.zeros(weights.shape) if sums is None else sums
        size, used = weights.shape[1], np.flatnonzero(self.mixing.any(axis=1))
        mixed = (self.mixing[used] @ weights.reshape(-1, len(self.mixing), size)).reshape(-1, size)
        found = sum_blocks(self.table, features, mixed, blocks, mutual=True, single=single)
        sums.reshape(-1, len(self.mixing), size)[:, used] += found.reshape(-1, len(used), size)
        return sums


def components(kernel: Kernel, sliced: bool) -> list[Component]:
    """The kernel without amplitudes, as a sum. With slices, a duration gives one for each lag."""
    table = kernel.table.copy()
    table[:, AMPLITUDES] = 0
    if not sliced:
        return [Component(np.arange(len(table)), table)]
    assert kernel.frame.timeline is not None
    days = kernel.frame.timeline.slices
    lags, parts = np.abs(days[:, None] - days), []
    for t, (pace, fading) in enumerate(table[:, [PACE, FADING]]):
        kept = np.where(fading * lags < FORGOTTEN, np.exp(-fading * lags), 0.0)
        offsets = (pace * lags) ** 2
        for offset in np.unique(offsets[kept > 0]):
            row = table[[t]]
            row[0, [PACE, FADING, OFFSET]] = 0.0, 0.0, offset
            parts.append(Component(np.array([t]), row, kept * (offsets == offset)))
    return parts


class Channels:
    """Moves values between some points and the `cells` that the tree works on.

    Each column becomes one for every amplitude and slice, with the slices varying fastest.
    """

    def __init__(self, point_set: PointSet) -> None:
        kernel = point_set.kernel
        self.cells, self.sliced = point_set, kernel.timed and not point_set.timed
        self._amplitudes = point_set.attributes[kernel.timed :]
        self._slices = 1
        if not (self.sliced or len(self._amplitudes)):
            return
        self.cells = cells = copy.copy(point_set)
        covariance = kernel.covariance.at_one_time() if self.sliced else kernel.covariance
        cells.kernel = Kernel(covariance, replace(kernel.frame, amplitudes=0))
        dropped = kernel.attributes - cells.kernel.attributes
        cells.features = point_set.features[: len(point_set.features) - dropped]
        if self.sliced:
            self._share_cells(point_set)

    def _share_cells(self, point_set: PointSet) -> None:
        cells, nodes, timeline = self.cells, point_set.tree.nodes, point_set.kernel.frame.timeline
        assert timeline is not None
        first = np.zeros(len(point_set) + 1, bool)
        first[point_set.cell_starts()] = first[nodes[:, START]] = True
        starts, self._cell = np.flatnonzero(first[:-1]), np.cumsum(first[:-1]) - 1
        self._slices = len(timeline.slices)
        self._slice = np.searchsorted(timeline.slices, point_set.attributes[0])
        ranges = np.searchsorted(starts, nodes[:, :CHILD])
        cells.tree = point_set.tree._replace(nodes=np.column_stack([ranges, nodes[:, CHILD]]))
        cells.order, cells.rank = cells.order[starts], cells.rank[:0]
        cells.coordinates = cells.coordinates.take(starts, axis=1)
        cells.features = cells.features.take(starts, axis=1)

    def load(self, weights: Floats) -> Floats:
        """From (columns, points) to (columns × channels, cells)."""
        if len(self._amplitudes):
            weights = (weights[:, None] * self._amplitudes).reshape(-1, weights.shape[1])
        if not self.sliced:
            return weights
        count = self._cell[-1] + 1
        places = self._slice * count + self._cell
        loaded = [np.bincount(places, row, self._slices * count) for row in weights]
        return np.reshape(loaded, (-1, count))

    def read(self, sums: Floats) -> Floats:
        """The transpose of `load`."""
        if self.sliced:
            sums = sums.reshape(-1, self._slices, sums.shape[1])[:, self._slice, self._cell]
        if len(self._amplitudes):
            sums = (sums.reshape(-1, *self._amplitudes.shape) * self._amplitudes).sum(axis=1)
        return sums
