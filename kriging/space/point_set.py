"""Points sorted into their tree, with their features: what every fast method starts from."""

from functools import cached_property

import numpy as np

from kriging.arrays import Floats
from kriging.model.kernel import Kernel
from kriging.space.chart import chart_for
from kriging.space.neighbours import Search, search_index
from kriging.space.tree import LEAF, build_tree


class PointSet:
    """Points in tree order. Any range of them is compact in space, and so can be a chunk."""

    def __init__(
        self, kernel: Kernel, positions: Floats, *, ranked: bool = True, leaf: int = LEAF
    ) -> None:
        self.kernel = kernel
        self.chart = chart_for(kernel.leading, kernel.frame)
        self.tree, self.order, self.coordinates, self.rank = build_tree(
            self.chart.coordinates(positions),
            leaf=leaf,
            bend=self.chart.bend,
            widest=self.chart.widest[0],
            ranked=ranked,
        )
        self.features = kernel.features(positions.take(self.order, axis=1))

    def __len__(self) -> int:
        return len(self.order)

    def positions(self) -> Floats:
        """The points' Euclidean positions in the frame, (axes, n)."""
        return np.ascontiguousarray(self.chart.positions(self.coordinates))

    @cached_property
    def search(self) -> Search:
        """The index for neighbours in the leading term's metric. Needs a ranked point set."""
        first, last = self.kernel.metric()
        return search_index(self.tree.nodes, self.features[first:last], self.rank)

    def __getstate__(self) -> dict[str, object]:
        # The index is quicker to make again than to send.
        return {name: value for name, value in vars(self).items() if name != "search"}

    @property
    def nbytes(self) -> int:
        arrays = *self.tree, self.order, self.coordinates, self.rank, self.features
        return sum(array.nbytes for array in arrays)

    def unsorted(self, values: Floats) -> Floats:
        """Values in tree order, (k, n), put back in the order in which the points were given."""
        out = np.empty_like(values)
        out[:, self.order] = values
        return out
