"""Reading a field by coordinates: at scattered points, or at a block of a target grid."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from kriging.errors import InputError
from pipeline.grids.axis import Floats
from pipeline.grids.cells import CellSet
from pipeline.grids.grid import Block, Grid
from pipeline.grids.locators import Index, Locator, Positions, locator
from pipeline.grids.reference_systems import ReferenceSystem, Transform, lined_up
from pipeline.inputs import Field

_TILE_CELLS = 1 << 20
_SAMPLE_CELLS = 250_000


class Sampler:
    """A field, and the means to find positions on it, which are made once in each process."""

    def __init__(self, field: Field) -> None:
        self.field = field
        self._locators: dict[bool, Locator] = {}

    def locator(self, grid: Grid) -> Locator:
        """For the field's grid, on its own axes or in degrees."""
        if grid.geographic not in self._locators:
            self._locators[grid.geographic] = locator(grid)
        return self._locators[grid.geographic]

    def __reduce__(self) -> tuple[Any, ...]:
        return Sampler, (self.field,)


@dataclass(frozen=True, eq=False)
class Layer:
    """One map of a field: the mean of some of its times, at one level."""

    what: str
    reader: Sampler
    times: list[int]
    level: int

    def at(self, points: Floats, system: ReferenceSystem) -> Floats:
        """Interpolated values at (n, d) points in a reference system."""
        source = self.reader.field.grid
        source = (source.in_degrees() or source) if system.geographic else source
        onto = lined_up(source.system, system, self.what).inverse
        values = np.empty(len(points))
        for start in range(0, len(points), _TILE_CELLS):
            rows = slice(start, start + _TILE_CELLS)
            values[rows] = self.sample(source, onto(list(points[rows].T)), smooth=True)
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
        return _mean(self.reader.field.read(time, self.level, window) for time in self.times)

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
    """The mean of some layers, as the cells of a target grid see it."""

    layers: list[Layer]
    grid: Grid

    def block(self, block: Block, *, smooth: bool) -> Floats:
        """Interpolated values if `smooth`, and otherwise those of the nearest cells."""
        return _mean(
            layer.sample(pair.source, pair.positions(block), smooth=smooth)
            if pair
            else layer.read(block)
            for layer, pair in zip(self.layers, self._pairs, strict=True)
        )

    def share_outside(self) -> float:
        """The share of the targets that no layer's grid reaches, judged from a sample of them."""
        thinned = self._thinned
        outside = placed = np.isfinite(self.grid.points(thinned)).all(axis=-1)
        for layer, pair in zip(self.layers, self._pairs, strict=True):
            if pair is None:
                return 0.0
            [(_, inside)] = layer.reader.locator(pair.source).nearest(pair.positions(thinned))
            outside = outside & (inside == 0)
        return float(outside.sum() / max(placed.sum(), 1))

    def share_missing(self, among: CellSet | None) -> float:
        """The share of some targets, or of all, without an interpolated value, from that sample."""
        cuts = zip(self.grid.shape, self._thinned, strict=True)
        index = np.ix_(*(np.arange(size)[cut] for size, cut in cuts))
        counted = np.isfinite(self.grid.points(self._thinned)).all(axis=-1)
        counted &= True if among is None else among.holds(index)
        missing = counted & np.isnan(self.block(self._thinned, smooth=True))
        return float(missing.sum() / max(counted.sum(), 1))

    @property
    def _thinned(self) -> Block:
        """Every so many cells each way, and all of a small grid."""
        most = round(_SAMPLE_CELLS ** (1 / len(self.grid.dims)))
        return tuple(slice(None, None, math.ceil(size / most)) for size in self.grid.shape)

    @cached_property
    def _pairs(self) -> list[_Pair | None]:
        return [_Pair.of(layer, self.grid) for layer in self.layers]


@dataclass(frozen=True, eq=False)
class _Pair:
    """A layer's grid and the target's, and the way from the target's positions to the layer's."""

    source: Grid
    target: Grid
    transform: Transform

    @classmethod
    def of(cls, layer: Layer, target: Grid) -> _Pair | None:
        """None if they are the same grid. Longitudes that both hold come before computed ones."""
        source = layer.reader.field.grid
        mine, theirs = source.in_degrees(), target.in_degrees()
        if mine and theirs and not _is_rescaled(source.system, target.system):
            source, target = mine, theirs
        transform = lined_up(source.system, target.system, layer.what).inverse
        return None if source == target else cls(source, target, transform)

    def positions(self, block: Block) -> Positions:
        return self.transform(self.target.positions(block))


def _is_rescaled(source: ReferenceSystem, target: ReferenceSystem) -> bool:
    """Whether two systems differ in their units at most."""
    try:
        return Transform.between(source, target).route is None
    except InputError:
        return False


def _mean(maps: Iterable[Floats]) -> Floats:
    """Of those that have a value in each cell, with one map in hand at a time."""
    total, count = np.zeros(()), np.zeros(())
    for values in maps:
        known = np.isfinite(values)
        total, count = total + np.where(known, values, 0.0), count + known
    with np.errstate(invalid="ignore"):
        return total / count
