"""What the targets need from an input: a variable on its grid, a grid alone, or some points."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from kriging.errors import InputError
from pipeline.grids.grid import Block, Coordinate, Grid
from pipeline.grids.time_encoding import decode_time
from pipeline.inputs.cf import flags, names
from pipeline.inputs.cf.native_grid import describing, label, native_grid
from pipeline.inputs.cf.packing import read_values
from pipeline.inputs.cf.positions import Finder, Positions
from pipeline.inputs.cf.roles import Roles, analyse, placed_variables, spanned, surface_dims
from pipeline.inputs.data_model import ROW, Contents, Floats, Variable, listing
from pipeline.inputs.paths import split_reference
from pipeline.inputs.request import Request
from pipeline.inputs.sources import File, Source, in_memory

if TYPE_CHECKING:
    from pipeline.options import Options


@dataclass(frozen=True, eq=False)
class Field:
    """A variable on its grid, read a window at a time. It holds no open file, and pickles.

    Attributes:
        times: Its dates, if it changes with time, and `bounds` the start and end of each.
        levels: Its coordinate along one further dimension, if it has one.
    """

    name: str
    attrs: Mapping[str, Any]
    grid: Grid
    _source: Source
    _path: str
    _aliases: Mapping[str, str]
    _index: Mapping[str, int] = field(default_factory=dict)
    _time_dim: str | None = None
    _level_dim: str | None = None
    times: Any = None
    bounds: Any = None
    levels: Any = None

    @property
    def stamp(self) -> str:
        return self._source.stamp

    def meanings(self) -> dict[Any, str]:
        """What CF's `flag_values` and `flag_meanings` call its values."""
        with opened(self._source) as contents:
            variable = contents.renamed(self._aliases).variables[self._path]
            return dict(zip(flags.codes(variable), flags.meanings(variable), strict=False))

    def read(
        self, time_index: int = 0, level_index: int = 0, window: Block | None = None
    ) -> Floats:
        """The values in a window of the grid, or in all of it, with NaN where they are missing."""
        dims, window = self.grid.dims, window or (slice(None),) * len(self.grid.dims)
        at: dict[str, int | slice] = {**self._index, **dict(zip(dims, window, strict=True))}
        chosen = {self._time_dim: time_index, self._level_dim: level_index}
        at |= {dim: int(index) for dim, index in chosen.items() if dim}
        with opened(self._source) as contents:
            values = read_values(contents.renamed(self._aliases).variables[self._path], at, dims)
        shape = [len(range(size)[cut]) for size, cut in zip(self.grid.shape, window, strict=True)]
        return values if list(values.shape) == shape else np.broadcast_to(values, shape).copy()


@contextlib.contextmanager
def opened(source: Source) -> Iterator[Contents]:
    """A source's contents, with its name before any complaint about them."""
    try:
        with source.open() as contents:
            yield contents
    except InputError as error:
        if not isinstance(source, File):
            raise
        raise InputError(f"{source.name}: {error}") from error.__cause__


def beside(source: Source, structure: Roles, index: Mapping[str, int], name: str) -> Field:
    """Another variable of an input, on the same cells and at the same time and level."""
    aliases = structure.positions.aliases
    with opened(source) as contents:
        contents = contents.renamed(aliases)
        variable = structure.aid(contents, name, "--mask, --drift or --regions")
        values = contents.variables[structure.values]
        grid = native_grid(contents, structure.positions, structure.dims, index, values)
        return Field(name, describing(variable), grid, source, variable.path, aliases, index)


def open_field(source: Any, name: str | None = None, options: Options | None = None) -> Field:
    """A mask or a covariate from a file or an object. Without a name, its only variable."""
    found, request = _source(source, name, options)
    with opened(found) as contents:
        structure = analyse(contents, request, "FILE:NAME")
        contents = contents.renamed(structure.positions.aliases)
        variable, time = contents.variables[structure.values], structure.time
        dims = _placed(contents, structure.positions, structure.dims)
        outer = [dim for dim in variable.dims if dim in variable.varies and dim not in dims]
        timed = time.dims[0] if time and len(time.dims) == 1 and time.dims[0] in outer else None
        others = [dim for dim in outer if dim != timed]
        if len(others) > 1:
            raise InputError(
                f"{variable.path!r} has too many dimensions: {listing(variable.dims)}."
            )
        grid = native_grid(contents, structure.positions, dims, dict.fromkeys(outer, 0), variable)
        result = Field(
            variable.name, describing(variable), grid, found, variable.path,
            structure.positions.aliases, _time_dim=timed, _level_dim=others[0] if others else None,
        )  # fmt: skip
        if time and timed:
            dates = np.vectorize(lambda tick: decode_time(int(tick), time.calendar))
            bounds = time.read_bounds(contents)
            result = replace(
                result,
                times=dates(time.read(contents, {}, [timed])),
                bounds=None if bounds is None else dates(bounds),
            )
        if others:
            result = replace(result, levels=level_coordinate(contents, variable, others[0]).values)
        return result


def read_grid(source: Any, options: Options | None = None) -> Grid:
    """The grid of a file, of FILE:NAME or of an object. It need hold nothing but coordinates."""
    name = None
    if isinstance(source, str | os.PathLike):
        file, name = split_reference(os.fspath(source))
        source, name = (file, name) if file else (source, None)
    found, request = _source(source, name, options)
    with opened(found) as contents:
        return _grid(contents, request)[0]


def read_points(source: Any, options: Options | None = None) -> Grid:
    """Every row of a table, or every station of a file, with its other columns as labels."""
    found, request = _source(source, None, options)
    with opened(found) as contents:
        grid, contents = _grid(contents, request)
        if grid.kind != "points":
            raise InputError("It holds a grid, not a list of points. Give it with --grid.")
        taken = {axis.name for axis in grid.axes}
        labels = [
            label(variable, grid.dims)
            for variable in contents.variables.values()
            if variable.dims == grid.dims and variable.name not in taken | {ROW}
        ]
        if not np.isfinite(grid.points()).all(axis=-1).any():
            raise InputError("It has no row with a position.")
        return replace(grid, labels=tuple(labels))


def level_coordinate(contents: Contents, values: Variable, dim: str) -> Coordinate:
    """The coordinate along a further dimension: its own, or a depth along it, or its indices."""
    along = [v for v in contents.variables.values() if v.dims == (dim,) and v is not values]
    found = [v for v in along if v.name == dim] or list(filter(names.as_vertical, along))
    if not found:
        return Coordinate(dim, (dim,), np.arange(values.sizes[dim]))
    return replace(label(found[0], [dim]), name=dim)


def _grid(contents: Contents, request: Request) -> tuple[Grid, Contents]:
    finder = Finder(contents, request)
    if request.var is not None:
        values: Variable | None = contents.named(request.var, "the grid")
    else:
        placed = {
            tuple(axis.path for axis in finder.locate(v)[0]): v
            for v in reversed(placed_variables(contents, finder, needed=False))
        }
        if len(placed) > 1 and not contents.tabular:
            choices = listing(variable.path for variable in placed.values())
            raise InputError(f"It holds several grids. Choose with FILE:NAME from: {choices}.")
        values = next(iter(placed.values()), None)
    positions = finder.of(values)
    contents = contents.renamed(positions.aliases)
    axes = positions.variables(contents)
    order = values.dims if values else [dim for axis in reversed(axes) for dim in axis.dims]
    dims = _placed(contents, positions, list(dict.fromkeys(order)))
    first = {dim: 0 for axis in axes for dim in axis.dims if dim not in dims}
    values = contents.variables[values.path] if values else None
    return native_grid(contents, positions, dims, first, values), contents


def _placed(contents: Contents, positions: Positions, order: Sequence[str]) -> list[str]:
    axes = positions.variables(contents)
    return surface_dims(contents, positions, [dim for dim in order if dim in spanned(axes)])


def _source(source: Any, name: str | None, options: Options | None) -> tuple[Source, Request]:
    """Another file than the job's input. The names in --x and --y apply only if it has them."""
    request = Request.of(options)
    # The input's separator and encoding need not be this table's, and can be found without help.
    dialect = replace(request.dialect, separator=None, encoding=None)
    found: Source
    if isinstance(source, str | os.PathLike):
        try:
            found = File.at(os.fspath(source), dialect)
        except InputError as error:
            raise InputError(f"{os.fspath(source)}: {error}") from None
    else:
        found, own = in_memory(source, dialect)
        name = own or name
    with opened(found) as contents:
        x, y, z = (n if n and contents.find(n) else None for n in (request.x, request.y, request.z))
    kept = {key: getattr(request, key) for key in ("geometry", "crs", "date_order")}
    return found, Request(var=name, x=x, y=y, z=z, **kept)
