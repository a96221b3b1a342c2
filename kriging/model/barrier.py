"""`Barrier`: land that correlation must go round.

Distance by water gives no valid covariance. k(x, y) · a(x)·a(y) is one for any unit vectors a, by
Schur's product theorem, and it has the same variance as k. Here a turns slowly along the water and
is at right angles on the two sides of a peninsula. The sea has some of its components to itself,
and all other bodies of water share the rest, so a lake and the sea are exactly uncorrelated.
"""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import csr_array, eye_array
from scipy.spatial import KDTree

from kriging.arguments import check_choice, check_positive, require
from kriging.arrays import Floats, Indices, as_floats
from kriging.chunks.pieces import hold
from kriging.errors import InputError
from kriging.model.detours import blocked_pairs, unit_vectors
from kriging.model.geometry import EARTH_RADIUS, GEOMETRIES
from kriging.model.observations import Observations, S, count_of, keep
from kriging.model.patches import LAND, Patches

_BLOCKS_PER_DETOUR, _MOST_BLOCKS = 4, 80_000
# By default a block's side is the least of: a share of the map's diagonal, some cells, and some km.
_SHARE, _CELLS, _KILOMETRES = 1 / 40, 25, 100.0


class Barrier:
    """A map of where correlation can travel, for `Kriging(barrier=...)`.

    Args:
        x, y: The centres of the map's columns and rows, in the points' first two coordinates.
        water: (len(y), len(x)). Zero, false or NaN is land. Past the map, its edge goes on.
        geometry: "plane", or "sphere" for degrees of longitude and latitude.
        detour: The extra distance by water that cuts a correlation to 1/e, in km on the sphere.
            By default it is the least of a tenth of the map's diagonal, 100 cells and 400 km.
        shore: A point on land belongs to the nearest water. An observation that is more than this
            many cells from any is left out, and counted.
        lakes: False if all the water is known to be sea. Small pools are then inlets whose mouths
            the map has missed, and belong to the nearest larger water.

    >>> from kriging import Exponential, Kriging
    >>> x = y = np.arange(40.0)
    >>> wall = Barrier(x, y, np.broadcast_to(x != 20, (40, 40)))
    >>> model = Kriging(Exponential(1.0, 50.0), trend=0.0, barrier=wall)
    >>> model.fit([[19, 5]], [3.0]).predict([[17, 5], [21, 5]]).round(2)
    array([2.88, 0.  ])
    """

    def __init__(
        self,
        x: ArrayLike,
        y: ArrayLike,
        water: ArrayLike,
        *,
        geometry: str = "plane",
        detour: float | None = None,
        shore: float = 1.5,
        lakes: bool = True,
    ) -> None:
        check_choice("geometry", geometry, GEOMETRIES)
        check_positive("shore", shore)
        if detour is not None:
            check_positive("detour", detour)
        self.geometry, self._shore = geometry, float(shore)
        self._axes, cells = _ascending(x, y, water, geometry)
        steps = np.array([np.ptp(axis) / (len(axis) - 1) for axis in self._axes])
        self._wraps = geometry == "sphere" and steps[1] * (cells.shape[1] + 0.5) > 360
        if geometry == "sphere":
            nearest_equator = np.abs(self._axes[0]).min()
            steps = np.radians(steps) * EARTH_RADIUS * [1, math.cos(math.radians(nearest_equator))]
        side = self._block_side(steps, cells.shape, detour)
        self.detour = detour or _BLOCKS_PER_DETOUR * side
        counts = np.clip(np.rint(steps * cells.shape / side), 1, cells.shape).astype(int)
        self._edges = [np.arange(n + 1) * m // n for n, m in zip(counts, cells.shape, strict=True)]
        self._patches = Patches(cells, self._edges, self._wraps)
        self._inlets = self._find_inlets(cells.size / counts.prod(), lakes)
        self._vectors, self._stencils = self._find_vectors(counts), self._find_stencils(counts)

    def __repr__(self) -> str:
        rows, columns = self._patches.shape
        return f"Barrier({rows} × {columns} cells, detour={self.detour:.4g})"

    @property
    def nbytes(self) -> int:
        return self._patches.nbytes + self._vectors.nbytes + self._stencils.nbytes

    @property
    def _components(self) -> int:
        return int(self._vectors.shape[1])

    def amplitudes(self, points: ArrayLike) -> Floats:
        """The unit vectors at points (n, d), as (n, components).

        The barrier multiplies the covariance of two points by the inner product of theirs.
        """
        places = self._places(points)
        patches = self._patches_at(places)
        if (off := np.flatnonzero((patches == LAND) | self._inlets[patches])).size:
            places[:, off] = self._coast.data[self._coast.query(self._cells(places[:, off]))[1]].T
            patches[off] = self._patches_at(places[:, off])
        return self._interpolate(patches, places)

    def inland(self, points: ArrayLike) -> NDArray[np.bool_]:
        """Whether each of the points (n, d) is on the map, and further than `shore` from water."""
        places = self._places(points)
        on_map = ((places > 0) & (places < np.array(self._patches.shape)[:, None])).all(axis=0)
        inland = on_map & (self._patches_at(places) == LAND)
        if inland.any():
            inland[inland] = self._any_water.query(self._cells(places[:, inland]))[0] > self._shore
        return inland

    def attach(self, observations: S) -> S:
        """The observations with their amplitudes, and without those that lie inland."""
        afloat = keep(observations, hold(self._afloat, observations), "a position inland")
        if not count_of(afloat):
            raise InputError(
                "every observation lies on the barrier's land; its map must be true on the water, "
                "and in the observations' coordinates"
            )
        # Where nothing is in the way, the only amplitude is 1 everywhere.
        if self._components == 1:
            return afloat
        return hold(self._with_amplitudes, afloat)

    def _afloat(self, observations: Observations) -> NDArray[np.bool_]:
        return ~self.inland(observations.points)

    def _with_amplitudes(self, observations: Observations) -> Observations:
        return replace(observations, amplitudes=self.amplitudes(observations.points))

    def _block_side(self, steps: Floats, shape: tuple[int, ...], detour: float | None) -> float:
        sides = steps * shape
        least = max(steps.max(), math.sqrt(sides.prod() / _MOST_BLOCKS))
        if detour is None:
            far = _KILOMETRES if self.geometry == "sphere" else math.inf
            return max(min(_SHARE * math.hypot(*sides), _CELLS * steps.max(), far), least)
        need = f"at least {2.002 * least:.4g} on a map of this size and resolution"
        require(detour >= 2 * least, "detour", need, detour)
        return max(detour / _BLOCKS_PER_DETOUR, least)

    def _find_inlets(self, block: float, lakes: bool) -> NDArray[np.bool_]:
        """The patches of small pools that are in truth a part of some larger water."""
        bodies = self._patches.bodies()
        areas = np.bincount(bodies, self._patches.areas)[bodies]
        small = areas < min(block if lakes else 4 * block, areas.max())
        joined = self._patches.bodies(through_corners=True)
        return small & np.isin(joined, joined[~small]) if lakes else small

    def _find_vectors(self, counts: Indices) -> Floats:
        """One for each patch, and last a row of zeros for none."""
        patches, middles = self._patches, []
        for axis, edges in zip(self._axes, self._edges, strict=True):
            middles.append((axis[edges[:-1]] + axis[edges[1:] - 1]) / 2)
        grid = np.stack(np.meshgrid(*middles[::-1]), axis=-1).reshape(-1, 2)
        centres = GEOMETRIES[self.geometry].embed(grid)
        lattice = Patches(np.ones(counts, bool), [np.arange(n + 1) for n in counts], self._wraps)
        blocks, bodies = patches.blocks[0] * counts[1] + patches.blocks[1], patches.bodies()
        at_sea = bodies == np.bincount(bodies, patches.areas).argmax()
        coastal = np.isin(np.arange(len(patches)), patches.at(patches.shore))
        openings = patches.contacts / math.sqrt(np.prod(patches.shape) / counts.prod())
        parts = []
        for own in filter(len, map(np.flatnonzero, (at_sea, ~at_sea & ~self._inlets))):
            links, sources = openings[own][:, own], np.flatnonzero(coastal[own])
            blocked = blocked_pairs(
                links, blocks[own], lattice.contacts, centres, sources, self.detour
            )
            vectors = unit_vectors(links, *blocked)
            parts.append(np.zeros((len(patches) + 1, vectors.shape[1])))
            parts[-1][own] = vectors
        return np.hstack(parts)

    def _find_stencils(self, counts: Indices) -> NDArray[np.int32]:
        """For each patch, the nearest by water in each of the 3 × 3 blocks around it, if any."""
        patches = self._patches
        reached = [csr_array(eye_array(len(patches)))]
        for _ in range(3):
            reached.append(reached[-1] @ patches.contacts)
        stencils = np.full((len(patches), 3, 3), LAND, np.int32)
        for ours, theirs in (each.nonzero() for each in reversed(reached)):
            steps = patches.blocks[:, theirs] - patches.blocks[:, ours] + 1
            steps[1] = steps[1] % counts[1] if self._wraps and counts[1] > 2 else steps[1]
            around = ((steps >= 0) & (steps <= 2)).all(axis=0)
            stencils[ours[around], *steps[:, around]] = theirs[around]
        return stencils

    def _places(self, given: ArrayLike) -> Floats:
        """Rows and columns, (2, n), in which cell i runs from i to i + 1."""
        points = as_floats(given, "points")
        need = "finite, and of shape (n, 2) or wider, to have a barrier"
        wide = points.ndim == 2 and points.shape[1] >= 2
        require(wide and bool(np.isfinite(points).all()), "points", need, points.shape)
        x, places = points[:, 0], []
        if self.geometry == "sphere":
            west = (self._axes[1][0] + self._axes[1][-1]) / 2 - 180
            x = (x - west) % 360 + west
        for axis, values in zip(self._axes, (points[:, 1], x), strict=True):
            ends = 1.5 * axis[[0, -1]] - 0.5 * axis[[1, -2]]
            edges = np.concatenate([ends[:1], (axis[1:] + axis[:-1]) / 2, ends[1:]])
            places.append(np.interp(values, edges, np.arange(len(edges))))
        return np.array(places)

    def _interpolate(self, patches: Indices, places: Floats) -> Floats:
        """By quadratic B-splines over the blocks, so that the vectors have no kinks."""
        weights = []
        for edges, blocks, place in zip(self._edges, self._patches.blocks, places, strict=True):
            own = blocks[patches]
            t = (place - edges[own]) / (edges[own + 1] - edges[own])
            weights.append([(1 - t) ** 2 / 2, 0.5 + t * (1 - t), t**2 / 2])
        total = np.zeros((len(patches), self._vectors.shape[1]))
        for i, j in np.ndindex(3, 3):
            weight = weights[0][i] * weights[1][j]
            total += weight[:, None] * self._vectors[self._stencils[patches, i, j]]
        return total / np.linalg.norm(total, axis=1, keepdims=True)

    def _cells(self, places: Floats) -> Floats:
        """The centres of the cells that hold some places, (n, 2)."""
        return np.minimum(np.floor(places.T), np.array(self._patches.shape) - 1) + 0.5

    def _patches_at(self, places: Floats) -> Indices:
        rows, columns = self._cells(places).astype(np.int64).T
        return self._patches.at(rows * self._patches.shape[1] + columns)

    @cached_property
    def _coast(self) -> KDTree:
        shore = self._patches.shore
        return self._search(shore[~self._inlets[self._patches.at(shore)]])

    @cached_property
    def _any_water(self) -> KDTree:
        return self._search(self._patches.shore)

    def _search(self, cells: Indices) -> KDTree:
        columns = self._patches.shape[1]
        periods = [0, columns] if self._wraps else None
        return KDTree(np.column_stack(np.divmod(cells, columns)) + 0.5, boxsize=periods)


def _ascending(
    x: ArrayLike, y: ArrayLike, water: ArrayLike, geometry: str
) -> tuple[list[Floats], NDArray[np.bool_]]:
    """The axes of the rows and the columns, made to rise, and the map to go with them."""
    axes, cells = [as_floats(y, "y"), as_floats(x, "x")], np.asanyarray(water)
    if cells.dtype != bool or np.ma.isMaskedArray(cells):
        cells = np.nan_to_num(as_floats(water, "water")) != 0
    for k, name in enumerate("yx"):
        if axes[k].ndim != 1 or len(axes[k]) < 2 or not np.isfinite(axes[k]).all():
            raise InputError(f"a barrier's {name} must be a list of two or more finite coordinates")
    if cells.shape != (shape := (len(axes[0]), len(axes[1]))):
        advice = "; transpose it" if cells.shape == shape[::-1] else ""
        raise InputError(f"water must have shape {shape}, a row for each y: {cells.shape}{advice}")
    if not cells.any():
        raise InputError("the barrier's map is all land; it must be true on the water")
    if geometry == "sphere":
        GEOMETRIES[geometry].check(np.array([[np.abs(axis).max() for axis in axes[::-1]]]))
        axes[1] = np.unwrap(axes[1], period=360)
    for k, name in enumerate("yx"):
        if axes[k][0] > axes[k][-1]:
            axes[k], cells = axes[k][::-1], np.flip(cells, k)
        if (np.diff(axes[k]) <= 0).any():
            raise InputError(f"a barrier's {name} must rise or fall throughout; sort the map by it")
    return axes, cells
