"""Points sorted into their tree, with their features: what every fast method starts from."""

from functools import cached_property

import numpy as np

from kriging.arrays import Floats, Indices
from kriging.loops.pairs import PACE
from kriging.model.kernel import Kernel
from kriging.space.chart import Chart, TimedChart, chart_for
from kriging.space.metric import Metric
from kriging.space.neighbours import Search
from kriging.space.tree import LEAF, KDTree, build_tree

# Up to this many slices always share a tree in space. More do if they share most of their cells.
_FEW_SLICES, _LEAST_SHARED = 16, 0.2


def is_sliced(kernel: Kernel) -> bool:
    """Whether the observations are in slices, for which one tree in space is quickest."""
    timeline = kernel.frame.timeline
    if not kernel.timed or timeline is None or not (count := len(timeline.slices)):
        return False
    separable = not kernel.table[:, PACE].any()
    return count <= _FEW_SLICES or (separable and timeline.per_site >= _LEAST_SHARED * count)


def tree_chart(kernel: Kernel, timed: bool = False) -> tuple[Chart, bool]:
    """The chart in which a kernel's tree is grown, and whether time is its last coordinate."""
    sliced, space = is_sliced(kernel), chart_for(kernel.leading, kernel.frame)
    if not (kernel.timed and (timed or not sliced)):
        return space, False
    metric = Metric(kernel)
    return TimedChart(space, metric.apart if sliced else metric.stretch), True


class PointSet:
    """Points in tree order. Any range of them is compact in space.

    Slices share a tree in space, with each cell's points side by side. Other points with times have
    a tree in space and time, as any do if `timed` asks for it.
    """

    _whole: tuple[int, Floats] | None = None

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
        self.chart, self.timed = tree_chart(kernel, timed)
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

    @classmethod
    def of(cls, kernel: Kernel, tree: KDTree, *arrays: np.ndarray) -> "PointSet":
        """From a tree that is grown already, and the points' order, coordinates, rank, features."""
        made = cls.__new__(cls)
        made.kernel, made.metric, made.tree = kernel, Metric(kernel), tree
        made.chart, made.timed = tree_chart(kernel)
        made.order, made.coordinates, made.rank, made.features = arrays
        return made

    @classmethod
    def among(
        cls, kernel: Kernel, coordinates: Floats, features: Floats, rank: Indices
    ) -> "PointSet":
        """Some points of a larger set, in a tree of their own. They keep their ranks."""
        chart = tree_chart(kernel)[0]
        tree, order, coordinates, _ = build_tree(
            coordinates, bend=chart.bend, widest=chart.widest[0], ranked=False
        )
        return cls.of(kernel, tree, order, coordinates, rank[order], features.take(order, axis=1))

    def belong(self, total: int, nudge: Floats) -> None:
        """Search as a part of a larger set does: among its ranks, and with its ties."""
        self._whole = total, nudge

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
        search = self.metric.search(self.tree.nodes, self.features, self.rank)
        return (
            search._replace(total=self._whole[0], nudge=self._whole[1]) if self._whole else search
        )

    @cached_property
    def across(self) -> Search | None:
        """The index for neighbours at other times, where the kernel needs a second one."""
        return self.metric.across(self.search)

    @property
    def searches(self) -> tuple[Search, ...]:
        return (self.search,) if self.across is None else (self.search, self.across)

    def __getstate__(self) -> dict[str, object]:
        # The indexes are quicker to make again than to send.
        return {key: value for key, value in vars(self).items() if key not in ("search", "across")}

    @property
    def nbytes(self) -> int:
        arrays = *self.tree, self.order, self.coordinates, self.rank, self.features
        return sum(array.nbytes for array in arrays)

    def unsorted(self, values: np.ndarray) -> np.ndarray:
        """Values in tree order, (k, n), put back in the order in which the points were given."""
        out = np.empty_like(values)
        out[:, self.order] = values
        return out
