"""A quick smoother that bridges gaps of any width: averages on ever coarser lattices.

Each node holds the weighted mean of the values around it, drawn towards the next coarser lattice
where it has few. This is the pull-push of Gortler and others, "The Lumigraph".
"""

import itertools
from functools import cached_property
from typing import Any

import numpy as np
import scipy  # Its parts are slow to import, and load on first use.
from numpy.typing import NDArray

from kriging.arrays import Floats, Indices

Singles = NDArray[np.float32]

_BITS = 21
# The weight, in values, of the coarser lattice at each node.
_PRIOR = 1.0
_NEAREST, _STEPS_IN_A_LENGTH, _AT_ONCE = 10, 10.0, 4096


def cell_keys(cells: Indices) -> Indices:
    """One number for each row of (..., up to 3) whole numbers. They wrap after two million."""
    return ((cells % 2**_BITS) << (_BITS * np.arange(cells.shape[-1]))).sum(axis=-1)


class Pyramid:
    """Lattices over sites (n, D), the finest with this `step`. Only nodes near a site exist."""

    def __init__(self, sites: Floats, step: float) -> None:
        self._low, self._high = sites.min(axis=0), sites.max(axis=0)
        self._step = max(step, float((self._high - self._low).max()) / 2 ** (_BITS - 1))
        self._keys: list[Indices] = []
        self._from_coarser: list[scipy.sparse.csr_array] = []
        places = (sites - self._low) / self._step
        while True:
            nodes, keys, weights = _corners(places)
            self._keys.append(keys)
            self._from_coarser.append(weights)
            if nodes.max() <= 1:
                break
            places = nodes / 2
        self._to_coarser = [weights.T.tocsr() for weights in self._from_coarser]

    def smooth(self, values: Floats, weights: Floats) -> Floats:
        """At the sites, from their values (n, columns) and weights (n, 1) or (n, columns)."""
        return self.at_sites(self.means(values, weights))

    def at_sites(self, means: list[Floats]) -> Floats:
        return self._from_coarser[0] @ means[0]

    def means(self, values: Floats | Singles, weights: Floats) -> list[Floats]:
        """The nodes' values on each lattice, the finest first, and last the overall mean."""
        levels = [(values * weights, weights)]
        for gather in self._to_coarser:
            levels.append((gather @ levels[-1][0], gather @ levels[-1][1]))
        sums, counts = levels[-1]
        means = [sums.sum(axis=0) / np.maximum(counts.sum(axis=0), 1e-300)]
        for level in range(len(self._keys), 0, -1):
            sums, counts = levels[level]
            coarser = self._from_coarser[level] @ means[0] if len(means) > 1 else means[0]
            means.insert(0, (sums + _PRIOR * coarser) / (counts + _PRIOR))
        return means

    def at(self, means: list[Floats], positions: Floats) -> Floats:
        """The smooth field of `means` anywhere. Beyond the sites' box it is as at the edge."""
        places = (np.clip(positions, self._low, self._high) - self._low) / self._step
        return self._interpolate(means, places, 0)

    def _interpolate(self, means: list[Floats], places: Floats, level: int) -> Floats:
        if level == len(self._keys):
            return np.broadcast_to(means[level], (len(places), len(means[level])))
        nodes, keys, weights = _corners(places)
        rows = np.searchsorted(self._keys[level], keys).clip(max=len(self._keys[level]) - 1)
        values, absent = means[level][rows], self._keys[level][rows] != keys
        if absent.any():
            values[absent] = self._interpolate(means, nodes[absent] / 2, level + 1)
        return weights @ values


class Lookup:
    """Values at sites (n, D), which are about `step` apart, carried to any position.

    What it builds for that is kept, but is not pickled.
    """

    def __init__(self, sites: Floats, step: float) -> None:
        self.sites, self.step = sites, step

    def __call__(self, columns: Singles | Floats, positions: Floats) -> Floats:
        """Exact at a site. Elsewhere a smooth field, and what that misses kriged from the nearest.

        A smoother alone would flatten a shore, and do worse than kriging without a background.
        """
        distances, nearest = self._tree.query(positions)
        found = columns[nearest].astype(float)
        if len(between := np.flatnonzero(distances > 1e-3 * self.step)):
            pyramid = self._pyramid
            means = pyramid.means(columns, np.ones((len(columns), 1)))
            missed = columns - pyramid.at_sites(means)
            for rows in np.array_split(between, len(between) // _AT_ONCE + 1):
                nearest, weights = self._weights(places := positions[rows])
                found[rows] = pyramid.at(means, places) + (weights[:, None] @ missed[nearest])[:, 0]
        return found

    def _weights(self, positions: Floats) -> tuple[Indices, Floats]:
        """Each position's nearest sites, and their weights in simple kriging by an exponential."""
        count, length = min(len(self.sites), _NEAREST), _STEPS_IN_A_LENGTH * self.step
        distances, nearest = self._tree.query(positions, range(1, count + 1))
        offsets = (self.sites[nearest] - positions[:, None]) / length
        squares = sum(
            (axis[:, :, None] - axis[:, None]) ** 2 for axis in np.moveaxis(offsets, 2, 0)
        )
        among = np.exp(-np.sqrt(squares)) + 1e-9 * np.eye(count)
        return nearest, np.linalg.solve(among, np.exp(-distances / length)[..., None])[..., 0]

    @cached_property
    def _tree(self) -> "scipy.spatial.KDTree":
        return scipy.spatial.KDTree(self.sites)

    @cached_property
    def _pyramid(self) -> Pyramid:
        return Pyramid(self.sites, self.step)

    def __getstate__(self) -> dict[str, Any]:
        return {"sites": self.sites, "step": self.step}


def _corners(places: Floats) -> tuple[Indices, Indices, "scipy.sparse.csr_array"]:
    """The lattice nodes around some places, their sorted keys, and the multilinear weights."""
    count, axes = places.shape
    cells = np.floor(places).astype(np.int64)
    offsets = np.array(list(itertools.product((0, 1), repeat=axes)))
    weights = np.ones((count, len(offsets)))
    for axis, share in enumerate((places - cells).T):
        weights *= np.where(offsets[:, axis], share[:, None], 1 - share[:, None])
    rows, corners = np.nonzero(weights)
    keys, columns = np.unique(
        cell_keys(cells)[rows] + cell_keys(offsets)[corners], return_inverse=True
    )
    nodes = (keys[:, None] >> (_BITS * np.arange(axes))) % 2**_BITS
    matrix = scipy.sparse.csr_array((weights[rows, corners], (rows, columns)), (count, len(keys)))
    return nodes, keys, matrix
