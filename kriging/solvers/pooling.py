"""A coarse space for systems in which noise swamps the differences between neighbours.

A few dozen noisy neighbours then say little, and the Vecchia factor misjudges every smooth mode.
So observations are pooled around the coarsest sites. Within a pool they differ by noise alone, and
the pools' means are observations with little noise, for which a Vecchia factor is good. With N the
noise, R the weighted means and C their covariance,

    Σ⁻¹ ≈ N⁻¹ − Rᵀ (R N Rᵀ)⁻¹ R + Rᵀ C⁻¹ R.
"""

from collections.abc import Callable

import numpy as np

from kriging.arrays import Floats
from kriging.chunks.pieces import fetch, hold
from kriging.chunks.vectors import Vectors, rows_of
from kriging.operators.system import Product, Sites, System
from kriging.space.neighbours import nearest_each

# Observations in a pool, on average. With fewer than the least, the plain factor does as well.
_SIZES = (512, 256, 128, 64, 32, 16, 8)
# The most that a site's semivariance to its pool's centre may be, over the noise of their mean.
_LOAD = 0.08
_SAMPLED = 256


def _loads(sites: Sites, centres: int, precisions: Floats | None, size: int) -> Floats:
    """At a sample of the sites. Without the pools' `precisions`, each has the given size."""
    point_set, count = sites.point_set, len(sites.noise)
    rows, kernel = np.arange(0, count, -(-count // _SAMPLED)), point_set.kernel
    if sites.noise.min() <= 0 or point_set.rank.min() >= centres:
        return np.full(1, np.inf)
    queries = point_set.search.metric[:, rows]
    own = nearest_each(point_set.search, queries, 1, np.full(len(rows), centres))[0][:, 0]
    shared = kernel.matrix(point_set.features[:, rows], point_set.features[:, own]).diagonal()
    pooled = size / sites.noise[rows] if precisions is None else precisions[0, own]
    return (kernel.variance - shared) * pooled


class _Pools:
    """One chunk's. A pool is held at its centre, the nearest site of a rank under `centres`."""

    def __init__(self, sites: Sites, centres: int) -> None:
        search, self._weights = sites.point_set.search, 1 / sites.noise
        below = np.full(len(sites.noise), centres)
        self._own = nearest_each(search, search.metric, 1, below)[0][:, 0]
        totals = np.bincount(self._own, self._weights, len(below))
        self.precisions = np.where(totals > 0, totals, self._weights)[None]
        self._shares = self._weights / totals[self._own]

    def means(self, rows: Floats) -> Floats:
        return np.array([np.bincount(self._own, row * self._shares, len(row)) for row in rows])

    def inverse(self, rows: Floats, means: Floats, solved: Floats) -> Floats:
        within = rows - means.take(self._own, axis=1)
        return self._weights * within + self._shares * solved.take(self._own, axis=1)


class Pooled:
    """That approximate inverse, as a `Product`."""

    is_linear = True

    def __init__(self, pools: object, coarse: Product) -> None:
        self._pools, self._coarse = pools, coarse

    @classmethod
    def of(cls, system: System, factor: Callable[[System, int], Product]) -> "Pooled | None":
        """With the largest pools that the model allows, if it allows any.

        `factor(system, centres)` gives C⁻¹, for the system's sites of a rank under `centres`.
        The field must be rough: across a pool a smooth one has a slope, which is no noise.
        """

        def allows(size: int, precisions: Vectors | None = None) -> bool:
            loads = fetch(_loads, system.sites, len(system) // size, precisions, size)
            return bool(np.concatenate(loads).mean() <= _LOAD)

        if not allows(_SIZES[-1]):
            return None
        for size in filter(allows, _SIZES):
            pools = hold(_Pools, system.sites, len(system) // size)
            precisions = Vectors(hold(getattr, pools, "precisions"), 1)
            if allows(size, precisions):
                return cls(pools, factor(system.with_noise(1 / precisions), len(system) // size))
        return None

    def __call__(self, rows: Vectors) -> Vectors:
        means = rows_of(_Pools.means, self._pools, rows)
        return rows_of(_Pools.inverse, self._pools, rows, means, self._coarse(means))
