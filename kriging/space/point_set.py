"""Points sorted into their tree, with their features: what every fast method starts from."""

from functools import cached_property

import numpy as np

from kriging.arrays import Floats, Indices
from kriging.loops.pairs import PACE
from kriging.model.kernel import Kernel
from kriging.space.chart import Chart, TimedChart, chart_for
from kriging.space.metric import Metric
from kriging.space.neighbours import Search
from kriging.space.tree import LEAF, build_tree

# Up to this many slices always share a tree in space. More do if they share most of their cells.
_FEW_SLICES, _LEAST_SHARED = 16, 0.2


def is_sliced(kernel: Kernel) -> bool:
    """Whether the observations are in slices, for which one tree in space is quickest."""
    timeline = kernel.frame.timeline
    if not kernel.timed or timeline is None or not (count := len(timeline.slices)):
        return False
    separable = not kernel.table[:, PACE].any()
    return count <= _FEW_SLICES or (separable and timeline.per_site >= _LEAST_SHARED * count)


class PointSet:
    """Points in tree order. Any range of them is compact in space, and so can be a chunk.

    Slices share a tree in space, with each cell's points side by side. Other points with times have
    a tree in space and time, as any do if `timed` asks for it.
    """

    def __init__(
        self,
        kernel: Kernel,
        positions: Floats,
        *,
        ranked: bool = True,
        leaf: int = LEAF,
        timed: bool = False,
    ) -> None:
        self.kernel, self.metric, axes = kernel, Metric(kernel), len(kernel.frame.sides)
        sliced, space = is_sliced(kernel), chart_for(kernel.leading, kernel.frame)
        self.timed = kernel.timed and (timed or not sliced)
        """Whether time is the last of the coordinates."""
        stretch = self.metric.apart if sliced else self.metric.stretch
        self.chart: Chart = TimedChart(space, stretch) if self.timed else space
        self.tree, self.order, self.coordinates, self.rank = build_tree(
            self.chart.coordinates(positions[: axes + self.timed]),
            leaf=leaf,
            bend=self.chart.bend,
            widest=self.chart.widest[0],
            ranked=ranked,
        )
        if kernel.timed and not self.timed and ranked:
            self._rank_by_cell(positions[axes])
        self.features = kernel.features(positions.take(self.order, axis=1))

    def cell_starts(self) -> Indices:
        """Where each run of points at one place begins."""
        moved = (np.diff(self.coordinates, axis=1) != 0).any(axis=0)
        return np.flatnonzero(np.append(True, moved))

    def _rank_by_cell(self, times: Floats) -> None:
        """Put each cell's points in the order of time, and let them follow one another in rank."""
        starts, n = self.cell_starts(), len(self.order)
        cells = np.arange(len(starts)).repeat(np.diff(starts, append=n))
        self.order = self.order[np.lexsort((times[self.order], cells))]
        coarsest = np.minimum.reduceat(self.rank, starts)[cells]
        self.rank[np.argsort(coarsest, kind="stable")] = np.arange(n)

    def __len__(self) -> int:
        return len(self.order)

    @property
    def attributes(self) -> Floats:
        """The points' times and amplitudes, (rows, n)."""
        return self.features[len(self.features) - self.kernel.attributes :]

    def positions(self) -> Floats:
        """The points' Euclidean positions in the frame, (axes, n), and then their attributes."""
        axes = self.chart.positions(self.coordinates)[: len(self.kernel.frame.sides)]
        return np.vstack([axes, self.attributes])

    @cached_property
    def search(self) -> Search:
        """The index for neighbours in the kernel's metric. Needs a ranked point set."""
        return self.metric.search(self.tree.nodes, self.features, self.rank)

    @cached_property
    def across(self) -> Search | None:
        """The index for neighbours at other times, where the kernel needs a second one."""
        return self.metric.across(self.search)

    def __getstate__(self) -> dict[str, object]:
        # The indexes are quicker to make again than to send.
        return {key: value for key, value in vars(self).items() if key not in ("search", "across")}

    @property
    def nbytes(self) -> int:
        arrays = *self.tree, self.order, self.coordinates, self.rank, self.features
        return sum(array.nbytes for array in arrays)

    def unsorted(self, values: Floats) -> Floats:
        """Values in tree order, (k, n), put back in the order in which the points were given."""
        out = np.empty_like(values)
        out[:, self.order] = values
        return out
