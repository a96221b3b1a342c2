"""Plain distances to the nearest observation, whatever the model's anisotropy."""

from functools import cached_property

import numpy as np

from kriging.arrays import Floats
from kriging.space.cloud import Cloud
from kriging.space.neighbours import Search, nearest_each, search_index


class Distances:
    """Its index is made when first needed."""

    def __init__(self, cloud: Cloud) -> None:
        self._cloud = cloud

    @cached_property
    def _search(self) -> Search:
        cloud = self._cloud
        return search_index(cloud.tree.nodes, cloud.positions(), cloud.rank)

    def __call__(self, points: Floats) -> Floats:
        positions = self._cloud.kernel.frame.positions(points)
        found = nearest_each(self._search, positions, 1)[0][:, 0]
        return np.linalg.norm(positions - self._search.metric[:, found], axis=0)
