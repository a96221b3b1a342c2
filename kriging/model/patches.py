"""A map of land and water, reduced to a graph that keeps every strait and isthmus of it.

The map is cut into blocks, and a patch is the connected water within one block. Cells connect
through their sides only, so a diagonal line of land is a wall.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from kriging.arrays import Indices

LAND = -1


class Patches:
    """The patches of `water`, (rows, columns), in blocks between the given edges.

    Attributes:
        blocks: Each patch's row and column of blocks, (2, patches).
        areas: In cells.
        contacts: How many pairs of cells each two patches share a side at. Symmetric.
        corners: The same, for cells that share a corner.
        shore: The flat indices of the water cells that have land beside them.
    """

    def __init__(self, water: NDArray[np.bool_], edges: list[Indices], wraps: bool) -> None:
        self.shape, self._wraps = water.shape, wraps
        cuts = edges[1][1:-1]
        column_blocks = np.searchsorted(cuts, np.arange(water.shape[1]), side="right")
        above, count = np.empty((0, water.shape[1]), np.int64), 0
        found: list[tuple[np.ndarray, ...]] = []
        # A row of blocks at a time, since the labels of a whole globe would take much memory.
        for row, (top, bottom) in enumerate(zip(edges[0], edges[0][1:], strict=False)):
            labels, new = ndimage.label(np.insert(water[top:bottom], cuts, False, axis=1))
            labels = labels[:, np.arange(water.shape[1]) + column_blocks].astype(np.int64)
            columns = np.zeros(new + 1, np.int64)
            columns[labels] = column_blocks
            areas = np.bincount(labels.ravel(), minlength=new + 1)[1:]
            labels = np.where(labels > 0, labels + count - 1, LAND)
            runs = np.flatnonzero(np.diff(labels.ravel(), prepend=LAND - 1))
            both = np.vstack([above, labels])
            found.append(
                (
                    np.array([np.full(new, row), columns[1:]]),
                    areas,
                    runs + top * water.shape[1],
                    labels.ravel()[runs],
                    np.hstack([self._touching(labels, 0, 1), self._touching(both, 1, 0)]),
                    np.hstack([self._touching(both, 1, 1), self._touching(both[::-1], 1, 1)]),
                )
            )
            above, count = labels[-1:], count + new
        self.blocks, self.areas, self._starts, runs, *pairs = map(
            np.hstack, zip(*found, strict=True)
        )
        self._runs = runs.astype(np.int32)
        self.contacts, self.corners = (_symmetric(each, count) for each in pairs)
        self.shore = np.flatnonzero(water & ~ndimage.binary_erosion(water, border_value=1))

    def _touching(self, labels: Indices, down: int, right: int) -> Indices:
        """The pairs of different patches that hold a cell and the one at this step from it."""
        if right and self._wraps:
            labels = np.hstack([labels, labels[:, :1]])
        ours, theirs = (
            labels[: len(labels) - down, : labels.shape[1] - right],
            labels[down:, right:],
        )
        differ = (ours != theirs) & (ours != LAND) & (theirs != LAND)
        return np.array([ours[differ], theirs[differ]])

    def __len__(self) -> int:
        return len(self.areas)

    def at(self, cells: Indices) -> Indices:
        """The patch of each flat cell index, or LAND."""
        return self._runs[np.searchsorted(self._starts, cells, side="right") - 1].astype(np.int64)

    def bodies(self, *, through_corners: bool = False) -> Indices:
        """For each patch, the number of its body of water."""
        graph = self.contacts + self.corners if through_corners else self.contacts
        return connected_components(graph, directed=False)[1].astype(np.int64)

    @property
    def nbytes(self) -> int:
        return self._starts.nbytes + self._runs.nbytes + self.shore.nbytes + 250 * len(self)


def _symmetric(pairs: Indices, count: int) -> csr_array:
    half = csr_array((np.ones(pairs.shape[1]), tuple(pairs)), shape=(count, count))
    return half + half.T
