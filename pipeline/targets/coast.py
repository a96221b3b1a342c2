"""--barrier: the map of land and water that --ocean and --mask draw, and its `Barrier`.

The map is in the coordinates of the kriging, whatever the targets are in. It is laid out from
grids where there are any, and not from observations, so that it is the same from run to run.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kriging.chunks.pieces import hold
from kriging.errors import InputError
from kriging.model.barrier import Barrier
from pipeline.grids.axis import Floats, axes_of, east_of
from pipeline.grids.box import Box, around_points
from pipeline.grids.cells import CellSet
from pipeline.grids.grid import Coordinate, Grid
from pipeline.grids.reference_systems import ReferenceSystem, Transform, lined_up
from pipeline.inputs.in_pieces import Found, InPieces
from pipeline.inputs.measurements import Measurements
from pipeline.inputs.paths import digest
from pipeline.inputs.slices import screened
from pipeline.targets.layers import Layer, OnGrid
from pipeline.targets.target_grid import observed_points
from pipeline.targets.wanted import at_sea, under_mask

if TYPE_CHECKING:
    from kriging.estimator import Kriging
    from pipeline.grids.ocean import Shoreline
    from pipeline.inputs import Catalog, Slice
    from pipeline.options import Options
    from pipeline.targets.overlay import Overlay

# As shares of the longer side. Water may go round a headland just off the grid, and scattered
# observations often lie well outside the targets.
_MARGIN, _WIDE_MARGIN = 0.1, 0.25
_FEWEST_CELLS, _MOST_CELLS = 250_000, 40_000_000
# In degrees: the shoreline's own step, and one that keeps Panama shut and Gibraltar open.
_FINEST, _COARSEST = 1 / 240, 0.1
# An observation this many cells from water is still the water's, be they the map's or the input's.
_SHORE = 1.5


class Chart(NamedTuple):
    """The map that a barrier is made from."""

    x: Floats
    y: Floats
    water: NDArray[np.bool_]


@dataclass(eq=False)
class Coast:
    """What a job needs in order to have the barrier of any slice. It pickles.

    Attributes:
        sea: The cells of `grid` that --ocean leaves, and any mask that has been read for good.
        mask: One that is read with each slice, and `first` is its map for the job's first.
        shore: As for `Barrier`, as are `geometry`, `detour` and `lakes`.
        latest: The barrier that was last made, after the digest of its water.
    """

    grid: Grid
    sea: CellSet | None
    mask: Overlay | None
    first: list[Layer]
    geometry: str
    detour: float | None
    shore: float
    lakes: bool
    screen: bool | float
    latest: tuple[str, Barrier] | None = None

    @classmethod
    def of(
        cls,
        catalog: Catalog,
        options: Options,
        targets: Grid | None,
        mask: Overlay | None,
        shoreline: Shoreline | None,
        *,
        read_now: bool = True,
    ) -> Coast:
        """`shoreline` is given with --ocean. `read_now` is as for `Targets.of`."""
        if len(catalog.frame.axes) < 2:
            raise InputError("--barrier needs two coordinates: on a line there is no way round.")
        first = mask.layers_of_any(catalog.slices) if mask else []
        drawn = first[0].reader.field.grid if first else None
        if mask and drawn and (drawn.kind == "points" or len(drawn.axes) != 2):
            raise InputError(
                f"--barrier needs a map of the land, and {mask.what} has {drawn.describe()}. "
                "Give --ocean, or a --mask on a grid of two dimensions."
            )
        geometry = "sphere" if catalog.geographic or options.geometry == "sphere" else "plane"
        grid = _map(catalog, targets, drawn, ocean=shoreline is not None)
        coast = cls(
            grid,
            at_sea(grid, shoreline) if shoreline else None,
            mask,
            first,
            geometry,
            options.detour,
            shore=_SHORE * _cells_to_a_pixel(grid, catalog),
            lakes=mask is not None,
            screen=options.screen,
        )
        if mask is None or (read_now and mask.is_fixed):
            water, remarks = coast._water(first)
            if not len(water):
                raise InputError(remarks[0])
            coast = replace(coast, sea=water, mask=None, first=[])
        if mask is None or read_now:
            coast.barrier()  # Made before it is sent to any worker, and before a store is.
        return coast

    @property
    def nbytes(self) -> int:
        return self.grid.size // 8 + (self.latest[1].nbytes if self.latest else 0)

    @property
    def amplitudes(self) -> int:
        """How many the latest barrier gives each point."""
        return self.latest[1]._components if self.latest else 1

    def chart(self, piece: Slice | None = None) -> Chart:
        """That of a slice. Without one, or without the files that held its mask, the first's."""
        own = self.mask and piece and (piece.parts or self.mask.reader)
        water = self._water(self.mask.layers(piece) if own else self.first)[0]  # type: ignore
        x, y = (axis.values for axis in self.grid.axes)
        return Chart(x, y, water.block())

    def barrier(self, piece: Slice | None = None, chart: Chart | None = None) -> Barrier | None:
        """That of a slice, or of the `chart` that was kept of it. None if it is all land."""
        latest = self.latest
        if latest and self.mask is None:
            return latest[1]
        x, y, water = chart or self.chart(piece)
        if not water.any():
            return None
        mark = digest(x.tobytes() + y.tobytes() + np.packbits(water).tobytes())
        if latest is None or latest[0] != mark:
            settings = {name: getattr(self, name) for name in ("geometry", "detour", "shore")}
            self.latest = latest = mark, Barrier(x, y, water, lakes=self.lakes, **settings)
        return latest[1]

    def admitted(self, found: Found, model: Kriging) -> Found:
        """A slice's observations, less those inland of the model's barrier, and then screened."""
        if not len(found):
            return found
        barrier = model.barrier
        inland = hold(barrier.inland if barrier else _everywhere, found.points)
        afloat = hold(Measurements.without, found.pieces, inland, "inland of --barrier")
        if self.screen and barrier:
            amplitudes = hold(barrier.amplitudes, hold(getattr, afloat, "points"))
            afloat = screened(afloat, self.screen, model.geometry, model.log, amplitudes)
        return InPieces.of(afloat) if isinstance(found, InPieces) else afloat

    def _water(self, layers: list[Layer]) -> tuple[CellSet, list[str]]:
        if not layers:
            assert self.sea is not None
            return self.sea, []
        return under_mask(OnGrid(layers, self.grid), self.sea)


def _everywhere(points: Floats) -> NDArray[np.bool_]:
    return np.ones(len(points), bool)


def _map(catalog: Catalog, targets: Grid | None, drawn: Grid | None, *, ocean: bool) -> Grid:
    """The cells of the mask that is `drawn`, if they will do, or else new and finer ones."""
    box, system = _extent(catalog, targets), catalog.system
    area = (box.east - box.west) * (box.north - box.south)
    gridded = [grid.size for grid in (catalog.grid, targets) if grid is not None]
    step = math.sqrt(area / max(4 * max(gridded, default=0), _FEWEST_CELLS))
    if system.geographic:
        step = min(max(step, _FINEST) if drawn is None else step, _COARSEST)
    if drawn is not None:
        if not ocean and (own := _cells_within(drawn, box, system)):
            return _in_system(own[0], own[1], system)
        # At half the mask's step, no wall of its cells is missed.
        corners = _around([_sample(drawn, system)], system)
        covered = (corners.east - corners.west) * (corners.north - corners.south)
        step = min(step, math.sqrt(covered / drawn.size) / 2 or step)
    step = max(step, math.sqrt(area / _MOST_CELLS))
    x, y = (
        low + (np.arange(count) + 0.5) * (high - low) / count
        for low, high in ((box.west, box.east), (box.south, box.north))
        for count in [math.ceil((high - low) / step) + 1]
    )
    return _in_system(x, y, system)


def _extent(catalog: Catalog, targets: Grid | None) -> Box:
    """Around the targets and a regular input's cells. Failing a grid, around the observations."""
    system = catalog.system
    regular = catalog.grid is not None and catalog.grid.kind == "rectilinear"
    grids = [targets, catalog.grid if regular else None]
    samples = [_sample(grid, system) for grid in grids if grid is not None]
    if not regular and (targets is None or targets.kind == "points" or min(targets.shape) < 2):
        samples += [_sample_of(points) for points in observed_points(catalog)]
    box = _around(samples, system)
    side = max(box.east - box.west, box.north - box.south) or 1.0
    margin = side * (_MARGIN if regular else _WIDE_MARGIN)
    west, south = box.west - margin, box.south - margin
    east, north = box.east + margin, box.north + margin
    if system.geographic:
        if east - west >= 360:
            west, east = -180.0, 180.0
        south, north = max(south, -90.0), min(north, 90.0)
    return Box(west, south, east, north, system.geographic)


def _sample(grid: Grid, system: ReferenceSystem) -> Floats:
    """Enough of a grid's positions to show its extent in a system, (n, 2)."""
    grid = (grid.in_degrees() or grid) if system.geographic else grid
    if grid.kind == "points":
        points = grid.points()
    else:
        thinned = tuple(slice(None, None, size // 512 + 1) for size in grid.shape)
        points = grid.points(thinned).reshape(-1, len(grid.axes))
    return lined_up(grid.system, system, "--barrier").points(points)[:, :2]


def _sample_of(points: Floats) -> Floats:
    ends = [*points.argmin(axis=0), *points.argmax(axis=0)] if len(points) else []
    return np.vstack([points[:: len(points) // 1000 + 1], points[ends]])[:, :2]


def _around(samples: list[Floats], system: ReferenceSystem) -> Box:
    return around_points(samples, geographic=system.geographic)[0]


def _cells_within(drawn: Grid, box: Box, system: ReferenceSystem) -> list[Floats] | None:
    """The axes of a rectilinear grid in that very system, as far as they are in the box."""
    if drawn.kind != "rectilinear" or lined_up(drawn.system, system, "--mask"):
        return None
    x, y = (axis.values.astype(float) for axis in drawn.axes)
    x, y = np.unique(east_of(box.west, x) if box.geographic else x), np.unique(y)
    x, y = x[(box.west <= x) & (x <= box.east)], y[(box.south <= y) & (y <= box.north)]
    return [x, y] if min(len(x), len(y)) >= 8 and len(x) * len(y) <= _MOST_CELLS else None


def _in_system(x: Floats, y: Floats, system: ReferenceSystem) -> Grid:
    grid = Grid.rectilinear(x, y, geographic=system.geographic)
    axes = tuple(
        replace(axis, attrs={**axis.attrs, "units": unit}) if unit else axis
        for axis, unit in zip(grid.axes, system.units, strict=False)
    )
    mapping = Coordinate("crs", (), np.zeros(()), system.attributes) if system.mapping else None
    return replace(grid, axes=axes, mapping=mapping)


def _cells_to_a_pixel(grid: Grid, catalog: Catalog) -> float:
    """A pixel at sea may have its centre on land, by more than a cell of a finer map."""
    given = catalog.grid
    if given is None or given.kind != "rectilinear" or min(given.shape) < 2:
        return 2.0
    if Transform.between(given.system, catalog.system):
        return 2.0
    ours, theirs = (max(np.median(a.widths) for a in axes_of(each)[:2]) for each in (grid, given))
    return max(float(theirs / ours), 1.0)
