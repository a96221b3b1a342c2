"""The record of where output goes: a rectilinear grid, a curvilinear one, or a list of points."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from kriging.errors import InputError
from pipeline.grids.reference_systems import ReferenceSystem, Transform

Block = tuple[slice, ...]

LONGITUDE = {"standard_name": "longitude", "long_name": "longitude", "units": "degrees_east"}
LATITUDE = {"standard_name": "latitude", "long_name": "latitude", "units": "degrees_north"}

_TRUE_NAMES = {
    "longitude": {"lon", "long", "longitude", "nav_lon"},
    "latitude": {"lat", "latitude", "nav_lat"},
}
_SMALLEST_SIDE, _LARGEST_SIDE = 160, 1024
_BLOCKS_WANTED = 64
_CELLS_IN_A_PART = 65_536


@dataclass(frozen=True, eq=False)
class Coordinate:
    """A bare coordinate variable: no packing, and only attributes that are still true."""

    name: str
    dims: tuple[str, ...]
    values: NDArray[Any]
    attrs: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Grid:
    """The cells of one map.

    Attributes:
        dims: The map's dimensions, in the order of its array.
        axes: The positions, x (or longitude) first. Each is 1-D along a dimension of its own
            (rectilinear), 2-D (curvilinear), or along the only dimension (a list of points).
            A curvilinear grid may be in tiles, along a dimension before its last two.
            NaN marks a cell without a position.
        geographic: Whether the axes are longitude and latitude in degrees.
        labels: Further coordinates along `dims`, copied to the output and otherwise unused, such
            as station names or a projected grid's 2-D latitude.
        mapping: The CF grid mapping, as a coordinate without dimensions.

    >>> grid = Grid.rectilinear([10.0, 11.0, 12.0], [50.0, 51.0])
    >>> grid.dims, grid.shape
    (('lat', 'lon'), (2, 3))
    >>> grid.points()[1, 2].tolist()
    [12.0, 51.0]
    """

    dims: tuple[str, ...]
    axes: tuple[Coordinate, ...]
    geographic: bool
    labels: tuple[Coordinate, ...] = ()
    mapping: Coordinate | None = None

    @classmethod
    def rectilinear(cls, x: ArrayLike, y: ArrayLike, *, geographic: bool = True) -> Grid:
        """A (lat, lon) or (y, x) grid from its two axes."""
        east, north = (
            Coordinate(name, (name,), np.asarray(values, float), {**attrs, "axis": axis})
            for (name, attrs), values, axis in zip(_usual(geographic), (x, y), "XY", strict=False)
        )
        return cls((north.name, east.name), (east, north), geographic)

    @classmethod
    def from_points(cls, points: ArrayLike, *, geographic: bool = True) -> Grid:
        """A list of (n, d) positions, along the dimension `point`."""
        columns = np.asarray(points, float).T
        axes = tuple(
            Coordinate(name, ("point",), np.ascontiguousarray(values), attrs)
            for (name, attrs), values in zip(_usual(geographic), columns, strict=False)
        )
        return cls(("point",), axes, geographic)

    @property
    def kind(self) -> str:
        """`"rectilinear"`, `"curvilinear"` or `"points"`."""
        if any(len(axis.dims) > 1 for axis in self.axes):
            return "curvilinear"
        return "rectilinear" if len(self.dims) == len(self.axes) else "points"

    @property
    def surface(self) -> range:
        """The dimensions along which cells are neighbours: all but that of any tiles."""
        return range(len(self.dims))[-max(2, len(self.axes)) :]

    @cached_property
    def system(self) -> ReferenceSystem:
        """What the axes are measured in."""
        units = [str(axis.attrs.get("units", "")).strip() for axis in self.axes]
        mapping = self.mapping.attrs if self.mapping else None
        return ReferenceSystem.of(self.geographic, units, mapping)

    def in_degrees(self) -> Grid | None:
        """The grid with its own longitude and latitude as its axes, if it has them at all."""
        if self.geographic:
            return self
        lon, lat = map(self._label, _TRUE_NAMES)
        if lon is None or lat is None:
            return None
        others = tuple(part for part in self.coordinates if part is not lon and part is not lat)
        return replace(self, axes=(lon, lat), geographic=True, labels=others)

    def rescaled(self, system: ReferenceSystem) -> Grid:
        """The grid in a system that differs from its own in units alone. For any other, itself."""
        try:
            transform = Transform.between(self.system, system)
        except InputError:
            return self
        if not transform or transform.route:
            return self
        moved = transform([axis.values for axis in self.axes])
        axes = tuple(
            replace(axis, values=values, attrs={**axis.attrs, "units": unit}) if unit else axis
            for axis, values, unit in zip(self.axes, moved, system.units, strict=True)
        )
        mapping = self.mapping
        if mapping and system.mapping:  # Its false origin is in the axes' unit.
            mapping = replace(mapping, attrs=system.attributes)
        return replace(self, axes=axes, mapping=mapping)

    def _label(self, role: str) -> Coordinate | None:
        for label in self.labels:
            named = label.name.lower() in _TRUE_NAMES[role]
            named |= label.attrs.get("standard_name") == role
            if named and set(label.dims) == set(self.dims) and label.values.dtype.kind in "fiu":
                return label
        return None

    @property
    def coordinates(self) -> tuple[Coordinate, ...]:
        """The axes and the labels: all that an output needs beside `mapping`."""
        return self.axes + self.labels

    @property
    def shape(self) -> tuple[int, ...]:
        sizes = {
            dim: size
            for axis in self.axes
            for dim, size in zip(axis.dims, axis.values.shape, strict=True)
        }
        return tuple(sizes[dim] for dim in self.dims)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def nbytes(self) -> int:
        return sum(coordinate.values.nbytes for coordinate in self.coordinates)

    @property
    def block_shape(self) -> tuple[int, ...]:
        """The shape of a full block. It depends on `shape` alone, so it can be a store's chunks."""
        cells = min(max(self.size / _BLOCKS_WANTED, _SMALLEST_SIDE**2), _LARGEST_SIDE**2)
        sides = {}
        # Short dimensions choose first, so that a thin grid still gets blocks of the full size.
        for done, k in enumerate(np.argsort(self.shape)):
            side = cells ** (1 / (len(self.dims) - done))
            sides[k] = max(1, math.ceil(self.shape[k] / max(1, round(self.shape[k] / side))))
            cells /= sides[k]
        return tuple(sides[k] for k in sorted(sides))

    def blocks(self) -> list[Block]:
        """Index tuples that cover the grid once, in the order of `dims`."""
        cuts = (
            [slice(start, min(start + side, size)) for start in range(0, size, side)]
            for size, side in zip(self.shape, self.block_shape, strict=True)
        )
        return list(itertools.product(*cuts))

    @staticmethod
    def parts(block: Block) -> list[Block]:
        """A block in halves, and those likewise, until each is about a second's work."""
        sides = [cut.stop - cut.start for cut in block]
        if math.prod(sides) <= _CELLS_IN_A_PART:
            return [block]
        k = sides.index(max(sides))
        ends = block[k].start, block[k].start + sides[k] // 2, block[k].stop
        halves = ((*block[:k], slice(*pair), *block[k + 1 :]) for pair in itertools.pairwise(ends))
        return [part for half in halves for part in Grid.parts(half)]

    def points(self, block: Block | None = None) -> NDArray[np.float64]:
        """The positions of a block's cells, or of all: its shape followed by the axes, x first."""
        spread = np.broadcast_arrays(*(self.spread(axis, block) for axis in self.axes))
        return np.stack(spread, axis=-1, dtype=np.float64)

    def positions(self, block: Block | None = None) -> list[NDArray[np.float64]]:
        """The same as an array for each axis. They broadcast, so a rectilinear block is small."""
        return [self.spread(axis, block).astype(float) for axis in self.axes]

    def spread(self, coordinate: Coordinate, block: Block | None = None) -> NDArray[Any]:
        """A view of a coordinate's values in a block, arranged to broadcast against that block."""
        order = [coordinate.dims.index(dim) for dim in self.dims if dim in coordinate.dims]
        cuts = block or (slice(None),) * len(self.dims)
        index = tuple(
            cut if dim in coordinate.dims else None
            for dim, cut in zip(self.dims, cuts, strict=True)
        )
        return coordinate.values.transpose(order)[index]

    def describe(self) -> str:
        """The size, in words for a message."""
        if self.kind == "points":
            return f"{self.size:,} points"
        return f"{' x '.join(map(str, self.shape))} cells ({', '.join(self.dims)})"

    def ranges(self) -> str:
        """How far each axis runs, in words for a message."""
        ends = ((a.name, np.nanmin(a.values), np.nanmax(a.values)) for a in self.axes)
        return ", ".join(f"{name} {low:g} to {high:g}" for name, low, high in ends)

    def difference(self, other: Grid) -> str | None:
        """How `other` differs from this grid, in words, or None if the cells are the same.

        Positions may differ by the rounding of single precision, and a reference system in how
        it is written, or in whether it is stated at all.
        """
        if (self.dims, self.shape, self.kind) != (other.dims, other.shape, other.kind):
            return f"{other.describe()} instead of {self.describe()}"
        if self.geographic != other.geographic or len(self.axes) != len(other.axes):
            return f"positions in {_axis_names(other)} instead of {_axis_names(self)}"
        for mine, theirs in zip(self.axes, other.axes, strict=True):
            ours, others = np.broadcast_arrays(self.spread(mine), other.spread(theirs))
            same = np.isclose(ours, others, rtol=0, atol=rounding(mine), equal_nan=True)
            if not same.all():
                first = np.unravel_index(np.argmin(same), same.shape)
                return f"{theirs.name} = {others[first]:.9g} instead of {ours[first]:.9g}"
        if self.system != other.system and not self._lies_alike_in(other.system):
            return f"positions in {other.system.describe()} instead of {self.system.describe()}"
        return None

    def _lies_alike_in(self, system: ReferenceSystem) -> bool:
        """Whether its numbers mean the same places in another system, judged from a sample."""
        try:
            transform = Transform.between(self.system, system)
        except InputError:
            return False
        if not transform:
            return True
        here = self.points(tuple(slice(None, None, max(1, size // 8)) for size in self.shape))
        shift = np.abs(transform.points(here) - here)
        if system.circular:
            shift = np.abs((shift + 180) % 360 - 180)
        # Parameters in single precision move a projection by up to a metre or so.
        allowed = [max(rounding(axis), 0.01 * _step(axis)) for axis in self.axes]
        return bool(np.isfinite(shift).any() and not (shift > allowed).any())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Grid) and self.difference(other) is None

    def __repr__(self) -> str:
        return f"<Grid of {self.describe()}>"


def rounding(axis: Coordinate) -> float:
    """How far apart two records of one position on this axis may lie.

    Producers compute axes in single precision, a few units in the last place off. The allowance
    stays well under a cell, or a fine grid far from the origin would equal its shifted self.
    """
    scale = np.nanmax(np.abs(axis.values.astype(float)), initial=0.0)
    return float(min(1e-6 * scale, 0.05 * _step(axis) or np.inf))


def _step(axis: Coordinate) -> float:
    values = axis.values.astype(float)
    return max((_typical_step(values, k) for k in range(values.ndim)[-2:]), default=0.0)


def _typical_step(values: NDArray[np.float64], axis: int) -> float:
    steps = np.abs(np.diff(values, axis=axis))
    steps = steps[np.isfinite(steps)]
    return float(np.median(steps)) if steps.size else 0.0


def _axis_names(grid: Grid) -> str:
    return ", ".join(axis.name for axis in grid.axes) + (" (degrees)" if grid.geographic else "")


def _usual(geographic: bool) -> list[tuple[str, Mapping[str, str]]]:
    if geographic:
        return [("lon", LONGITUDE), ("lat", LATITUDE)]
    return [(name, {"long_name": f"{name} coordinate"}) for name in "xyz"]
