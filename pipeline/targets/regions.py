"""The regions of --regions: their names, and the cells whose centres they hold."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kriging.arrays import Indices, concatenated_ranges
from kriging.errors import InputError
from pipeline.grids.axis import Floats
from pipeline.grids.cells import CellSet
from pipeline.grids.grid import Block, Grid
from pipeline.grids.grid_mappings import is_longitude_latitude, mapping_of
from pipeline.grids.ocean import longitudes_and_latitudes
from pipeline.grids.reference_systems import DEGREES, ReferenceSystem, Transform
from pipeline.inputs import Catalog
from pipeline.inputs.polygons import Polygons, are_polygons, read_polygons
from pipeline.options import Options
from pipeline.targets.layers import OnGrid
from pipeline.targets.overlay import Overlay

_MANY, _MOST = 200, 100_000


@dataclass(frozen=True, eq=False)
class Regions:
    """Polygons may overlap, so a cell may be in several regions.

    Attributes:
        names: Text, or the labels of a grid that does not say what they mean.
        runs: Cells that follow one another along the grid's last dimension, (2 + dimensions, runs):
            their region, the index of the first, and where they stop.
    """

    names: NDArray[Any]
    runs: Indices

    @classmethod
    def of(
        cls, catalog: Catalog, options: Options, grid: Grid, wanted: CellSet | None
    ) -> tuple[Regions, list[str]]:
        """With notes on them. They are refused if none holds a wanted cell."""
        given = options.regions
        what = f"--regions {given}" if isinstance(given, str) else "--regions"
        if are_polygons(given):
            try:
                regions, notes = _of_polygons(read_polygons(given), grid)
            except InputError as error:
                raise InputError(f"{what}: {error}") from None
        elif isinstance(given, str) or hasattr(given, "coords"):
            labels = Overlay.named("--regions", given, catalog, options)
            regions, notes = _of_labels(labels, catalog, grid), []
        else:
            raise InputError(
                "--regions takes polygons, as a file, as GeoJSON or as a GeoDataFrame; or labels, "
                f"as a DataArray or a variable's name. A {type(given).__name__} is neither."
            )
        filled = np.zeros(len(regions.names), bool)
        for block in grid.blocks():
            numbers, cells = regions.members(block)
            filled[numbers if wanted is None else numbers[wanted.block(block).ravel()[cells]]] = (
                True
            )
        if not filled.any():
            raise InputError(
                f"{what}: no region holds the centre of a wanted cell ({grid.ranges()}). Check "
                "that x or longitude comes first, and for small regions give a finer --resolution."
            )
        if empty := regions.names[~filled].tolist():
            listed = ", ".join(f"{name!r:.40}" for name in empty[:5]) + ", ..." * (len(empty) > 5)
            notes.append(
                f"No wanted cell has its centre in {len(empty):,} of the {len(filled):,} regions, "
                f"whose means are left empty: {listed}."
            )
        if filled.sum() > _MANY:
            notes.append(f"Each of the {filled.sum():,} regions costs a solve in each slice.")
        return regions, [f"{what}: {note}" for note in notes]

    @property
    def nbytes(self) -> int:
        return self.runs.nbytes

    @property
    def identity(self) -> str:
        """By which a store knows the same regions again, whatever file they came from."""
        content = json.dumps(self.names.tolist()).encode() + self.runs.astype("<i8").tobytes()
        return f"of {len(self.names)} with the digest {hashlib.sha256(content).hexdigest()[:16]}"

    def members(self, block: Block) -> tuple[Indices, Indices]:
        """Pairs of a region's number and one of its cells, which is counted within the block."""
        numbers, firsts, stops = self.runs[0], self.runs[1:-1], self.runs[-1]
        low, high = np.array([[cut.start, cut.stop] for cut in block]).T[..., None]
        near = (
            (firsts < high).all(axis=0) & (firsts[:-1] >= low[:-1]).all(axis=0) & (stops > low[-1])
        )
        firsts = np.maximum(firsts[:, near], low)
        lengths = np.minimum(stops[near], high[-1]) - firsts[-1]
        starts = np.ravel_multi_index(tuple(firsts - low), tuple((high - low)[:, 0]))
        return numbers[near].repeat(lengths), concatenated_ranges(starts, lengths)


def _runs(block: Block, labels: NDArray[Any]) -> Indices:
    """Those of equal labels in a block. The label 0 is no region."""
    width, flat = labels.shape[-1], labels.ravel()
    begins = np.append(True, flat[1:] != flat[:-1])
    begins[::width] = True
    starts = np.flatnonzero(begins)
    lengths, kept = np.diff(starts, append=flat.size), flat[starts] != 0
    firsts = np.add(np.unravel_index(starts[kept], labels.shape), [[cut.start] for cut in block])
    return np.vstack([flat[starts[kept]], firsts, firsts[-1] + lengths[kept]]).astype(np.int64)


def _of_labels(overlay: Overlay, catalog: Catalog, grid: Grid) -> Regions:
    """A variable of the input itself is read from its first slice."""
    if overlay.reader is not None and not overlay.is_fixed:
        raise InputError(f"{overlay.what} changes with time or level. Give one map of labels.")
    layer = overlay.layers(catalog.slices[0])[0]
    on_grid, found = OnGrid([layer], grid), []
    for block in grid.blocks():
        labels = np.nan_to_num(on_grid.block(block, smooth=False))
        if (odd := (labels != np.rint(labels)) | (np.abs(labels) > 2**53)).any():
            raise InputError(
                f"{overlay.what} holds {labels[odd][0]:g}, and labels must be whole numbers, with "
                "0 or a missing value for no region."
            )
        found.append(_runs(block, labels))
    runs = np.hstack(found)
    names, runs[0] = np.unique(runs[0], return_inverse=True)
    if len(names) > _MOST:
        raise InputError(f"{overlay.what} has {len(names):,} values, so they cannot be labels.")
    if meanings := layer.reader.field.meanings():
        texts = [meanings.get(label, str(label)) for label in names.tolist()]
        names = np.array(texts, object) if len(set(texts)) == len(texts) else names
    return Regions(names, runs)


def _of_polygons(polygons: Polygons, grid: Grid) -> tuple[Regions, list[str]]:
    from pipeline.grids.outlines import Outline  # Only polygons wait for shapely to load.

    positions, circular, notes = _placing(polygons, grid)
    outlines = {name: Outline(parts, circular=circular) for name, parts in polygons.shapes.items()}
    if jumping := [name for name, outline in outlines.items() if outline.jumps]:
        notes.append(
            f"Edges that span over 180° of longitude, as in {jumping[0]!r:.40}, go the short way "
            "round. If the long way is meant, add a corner half way."
        )

    def each_run() -> Iterator[Indices]:
        for block in grid.blocks():
            shape = tuple(cut.stop - cut.start for cut in block)
            x, y = (np.broadcast_to(axis, shape).ravel() for axis in positions(block)[:2])
            for number, outline in enumerate(outlines.values()):
                if (inside := outline.holds(x, y)).any():
                    runs = _runs(block, inside.reshape(shape))
                    runs[0] = number
                    yield runs

    runs = np.hstack([np.empty((2 + len(grid.dims), 0), np.int64), *each_run()])
    return Regions(np.array(list(outlines), object), runs), [*polygons.notes, *notes]


def _placing(
    polygons: Polygons, grid: Grid
) -> tuple[Callable[[Block], list[Floats]], bool, list[str]]:
    """A block's centres in the polygons' coordinates, whether x is then a longitude, and notes."""
    import shapely

    if len(grid.axes) < 2:
        raise InputError("Polygons need targets with two coordinates. Give a variable of labels.")
    corners = np.abs(shapely.total_bounds([p for parts in polygons.shapes.values() for p in parts]))
    like_degrees = corners[::2].max() <= 720 and corners[1::2].max() <= 90.001
    on_earth, system = grid.system.on_earth or grid.in_degrees() is not None, None
    if polygons.crs:
        mapping = mapping_of(polygons.crs)
        system = ReferenceSystem.of(is_longitude_latitude(mapping), ["", ""], mapping)
    elif grid.geographic or (on_earth and like_degrees and polygons.presumes_degrees):
        system = DEGREES
    if system is None or not on_earth:
        notes = ["The polygons are taken to be in the targets' own coordinates."]
        return grid.positions, grid.system.circular, notes * (on_earth or system is not None)
    if system.geographic:
        if not like_degrees:
            raise InputError(
                "Its coordinates are not longitude and then latitude. Swap them, or if they are "
                "projected, save it with its reference system, as a GeoPackage does."
            )
        return longitudes_and_latitudes(grid), True, []
    grid = grid if grid.system.on_earth else grid.in_degrees() or grid
    transform = Transform.between(replace(grid.system, units=grid.system.units[:2]), system)
    return lambda block: transform(grid.positions(block)[:2]), system.circular, []
