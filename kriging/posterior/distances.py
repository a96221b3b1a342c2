"""Plain distances to the nearest observation, whatever the model's anisotropy."""

from functools import cached_property

import numpy as np

from kriging.arrays import Floats
from kriging.space.neighbours import Search, nearest_each, search_index
from kriging.space.point_set import PointSet


class Distances:
    """Its index is made when first needed."""

    def __init__(self, point_set: PointSet) -> None:
        self._point_set = point_set

    @cached_property
    def _search(self) -> Search:
        point_set = self._point_set
        return search_index(
            point_set.tree.nodes,
            point_set.positions()[: len(point_set.kernel.frame.sides)],
            point_set.rank,
        )

    def __call__(self, points: Floats) -> Floats:
        positions = self._point_set.kernel.frame.positions(points)
        found = nearest_each(self._search, positions, 1)[0][:, 0]
        return np.linalg.norm(positions - self._search.metric[:, found], axis=0)
