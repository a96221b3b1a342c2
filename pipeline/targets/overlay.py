"""A mask or a covariate laid over the job: found by its name, and read by coordinates."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from kriging.errors import InputError
from pipeline.targets import frames
from pipeline.targets.axis import Floats
from pipeline.targets.grid import Block, Grid
from pipeline.targets.layers import level_for, times_for
from pipeline.targets.locators import Index, Locator, Positions, locator

if TYPE_CHECKING:
    from pipeline.inputs import Catalog, Field, Slice
    from pipeline.options import Options

_TILE_CELLS = 1 << 20


@dataclass(frozen=True, eq=False)
class Overlay:
    """What one --mask or --drift refers to.

    Attributes:
        what: The option as typed, for messages.
        name: A bare NAME, which the observations may carry themselves. None for any other.
        reader: None if each slice has the variable in its own file, or has it only as a column.
    """

    what: str
    name: str | None
    reader: Reader | None

    @classmethod
    def named(cls, option: str, given: Any, catalog: Catalog, options: Options) -> Overlay:
        """A bare NAME is looked for in the input first, then in the file of --grid or --points."""
        from pipeline.inputs import open_field, split_reference

        if not isinstance(given, str):
            if not hasattr(given, "coords"):
                raise InputError(
                    f"{option} is lined up by its coordinates, and a {type(given).__name__} has "
                    "none. Give a DataArray, or the name of a variable or a column."
                )
            return cls(option, None, Reader(open_field(given, None, options)))
        what, (file, name) = f"{option} {given}", split_reference(given)
        if file is not None:
            return cls(what, None, Reader(open_field(file, name, options)))
        assert name is not None
        try:
            if catalog.slices[0].field(name) is not None:
                return cls(what, name, None)
            unknown = None
        except InputError as error:
            unknown = error
        target = options.grid if options.points is None else options.points
        if isinstance(target, str):
            target = split_reference(target)[0] or target
        elif hasattr(target, "reset_coords") and name in target.coords:
            target = target[name]
        if isinstance(target, str) or name in _names_in(target):
            try:
                return cls(what, name, Reader(open_field(target, name, options)))
            except InputError as error:
                unknown = unknown or (error if option == "--mask" else None)
        if unknown:
            raise InputError(f"{what}: {unknown}") from None
        return cls(what, name, None)

    @property
    def is_fixed(self) -> bool:
        """Whether every slice sees the same values."""
        if self.reader is None:
            return False
        axes = self.reader.field.times, self.reader.field.levels
        return all(axis is None or len(axis) == 1 for axis in axes)

    def layer(self, piece: Slice) -> Layer:
        """The values that go with one slice. Nothing is read yet."""
        reader = self.reader
        if reader is None:
            assert self.name is not None
            if (own := piece.field(self.name)) is None:
                raise InputError(
                    f"{self.what} is needed at the targets too, and the input is not a grid. Give "
                    f"it as FILE:{self.name}, or give --grid or --points a file that holds it."
                )
            reader = Reader(own)
        times = times_for(reader.field, piece, self.what)
        return Layer(self.what, reader, times, level_for(reader.field, piece, self.what))


def _names_in(target: Any) -> list[str]:
    """The columns of a frame, the variables of a Dataset, or the name of a DataArray."""
    return list(target.keys()) if hasattr(target, "keys") else [getattr(target, "name", "")]


@dataclass(eq=False)
class Reader:
    """A field, and the means to find positions on it, which are made once in each process."""

    field: Field
    _locators: dict[bool, Locator] = field(default_factory=dict)

    def locator(self, grid: Grid) -> Locator:
        """For the field's grid, on its own axes or in degrees."""
        if grid.geographic not in self._locators:
            self._locators[grid.geographic] = locator(grid)
        return self._locators[grid.geographic]

    def __reduce__(self) -> tuple[Any, ...]:
        return Reader, (self.field,)


@dataclass(frozen=True, eq=False)
class Layer:
    """One map of a field: the mean of some of its times, at one level."""

    what: str
    reader: Reader
    times: list[int]
    level: int

    def at(self, points: Floats, frame: Grid) -> Floats:
        """Interpolated values at (n, d) points, whose coordinates are those of `frame`."""
        source = self.reader.field.grid
        source = (frames.in_degrees(source) or source) if frame.geographic else source
        if problem := frames.conflict(source, frame):
            raise frames.mismatch(self.what, problem)
        values = np.empty(len(points))
        for start in range(0, len(points), _TILE_CELLS):
            rows = slice(start, start + _TILE_CELLS)
            values[rows] = self.sample(source, list(points[rows].T), smooth=True)
        return values

    def sample(self, source: Grid, positions: Positions, *, smooth: bool) -> Floats:
        """Values at positions in the frame of `source`, which is the field's grid. NaN off it.

        Missing cells lend their weight to the others, so a covariate reaches right to a coast.
        """
        finder = self.reader.locator(source)
        stencil = finder.linear(positions) if smooth else finder.nearest(positions)
        weights = np.stack(np.broadcast_arrays(*(weight for _, weight in stencil)))
        used = weights > 0
        index = tuple(
            np.stack([np.broadcast_to(cells[k], used.shape[1:]) for cells, _ in stencil])[used]
            for k in range(len(source.dims))
        )
        values = np.full(used.shape, np.nan)
        values[used] = self._gather(index)
        weights = np.where(np.isfinite(values), weights, 0.0)
        with np.errstate(invalid="ignore"):
            return np.nansum(weights * values, axis=0) / weights.sum(axis=0)

    def read(self, window: Block) -> Floats:
        total, count = np.zeros(()), np.zeros(())
        for time in self.times:
            values = self.reader.field.read(time, self.level, window)
            known = np.isfinite(values)
            total, count = total + np.where(known, values, 0.0), count + known
        with np.errstate(invalid="ignore"):
            return total / count

    def _gather(self, index: Index) -> Floats:
        """The values of scattered cells, read a tile at a time however large the field is."""
        shape, values = self.reader.field.grid.shape, np.empty(len(index[0]))
        if not values.size:
            return values
        groups: list[Any] = [slice(None)]
        if math.prod(int(np.ptp(along)) + 1 for along in index) > 4 * _TILE_CELLS:
            side = round(_TILE_CELLS ** (1 / len(shape)))
            tiles = np.ravel_multi_index([a // side for a in index], [n // side + 1 for n in shape])
            order = np.argsort(tiles, kind="stable")
            groups = np.split(order, np.flatnonzero(np.diff(tiles[order])) + 1)
        for group in groups:
            cells = [along[group] for along in index]
            window = tuple(slice(int(along.min()), int(along.max()) + 1) for along in cells)
            values[group] = self.read(window)[tuple(along - along.min() for along in cells)]
        return values


@dataclass(frozen=True, eq=False)
class OnGrid:
    """A layer as the cells of a target grid see it."""

    layer: Layer
    grid: Grid

    def block(self, block: Block, *, smooth: bool) -> Floats:
        """Interpolated values if `smooth`, and otherwise those of the nearest cells."""
        if self._is_own:
            return self.layer.read(block)
        return self.layer.sample(self._grids[0], self._positions(block), smooth=smooth)

    def share_outside(self) -> float:
        """The share of the targets that lie off the field's grid, judged from a sample of them."""
        if self._is_own:
            return 0.0
        most = round(250_000 ** (1 / len(self.grid.dims)))
        thinned = tuple(slice(None, None, math.ceil(size / most)) for size in self.grid.shape)
        positions = self._positions(thinned)
        [(_, inside)] = self.layer.reader.locator(self._grids[0]).nearest(positions)
        placed = np.isfinite(sum(positions))
        return float((inside[placed] == 0).mean()) if placed.any() else 0.0

    def _positions(self, block: Block) -> Positions:
        target = self._grids[1]
        return [target.spread(axis, block).astype(float) for axis in target.axes]

    @cached_property
    def _grids(self) -> tuple[Grid, Grid]:
        return frames.matched(self.layer.reader.field.grid, self.grid, self.layer.what)

    @cached_property
    def _is_own(self) -> bool:
        return self._grids[0] == self._grids[1]
