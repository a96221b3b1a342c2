"""Cutting one input into parts, by time and level, from its coordinates alone."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from kriging import memory
from kriging.errors import InputError
from pipeline.grids.grid import Coordinate, Grid
from pipeline.grids.time_encoding import ORDINARY
from pipeline.inputs import rows
from pipeline.inputs.cautions import cautions
from pipeline.inputs.cf import names, times
from pipeline.inputs.cf.dates import NO_TIME
from pipeline.inputs.cf.native_grid import describing, frame_of, native_grid
from pipeline.inputs.cf.roles import Roles, analyse
from pipeline.inputs.directions import unit_of_direction
from pipeline.inputs.fields import level_coordinate
from pipeline.inputs.gathering import Cut
from pipeline.inputs.paths import digest
from pipeline.inputs.request import Request
from pipeline.inputs.slices import Part
from pipeline.inputs.sources import InMemory, Source
from pipeline.inputs.variables import Contents, listing, plain

MOST_SLICES = 1_000_000


@dataclass(frozen=True, eq=False)
class Survey:
    """What one input holds.

    Attributes:
        level: The coordinate of its parts' levels, if they have any.
        axes: A digest of its axes if it has a rectilinear grid, which spares comparing those.
        frame: A grid without cells, which says what its positions are measured in.
        depths: The least and the greatest, if it has depths or heights that are not levels.
    """

    source: Source
    structure: Roles
    name: str
    attrs: dict[str, Any]
    calendar: str | None
    level: Coordinate | None
    axes: str | None
    parts: list[Part]
    notes: list[str]
    frame: Grid
    depths: Coordinate | None


def survey(source: Source, request: Request) -> Survey:
    with source.open() as contents:
        structure = analyse(contents, request)
        contents = contents.renamed(structure.positions.aliases)
        values = contents.variables[structure.values]
        if not values.size:
            raise InputError(
                "It has no rows." if contents.tabular else f"{values.path!r} is empty."
            )
        needed = _aids(contents, structure, request)
        kept = {dim: _passing(contents, structure, request, dim) for dim in structure.outer}
        if (count := math.prod(map(len, kept.values()))) > MOST_SLICES:
            raise InputError(
                f"It makes {count:,} slices, and the limit is {MOST_SLICES:,}. "
                "Narrow it with --where."
            )
        timed = structure.clock.dims if structure.clock else ()
        level = _level(contents, structure, {d: k for d, k in kept.items() if d not in timed})
        notes = cautions(contents, structure, request)

        size = math.prod(values.sizes[dim] for dim in structure.dims)
        whole = Part(source, structure, request, Cut(), size, direction=unit_of_direction(values))
        parts = list(_grid_parts(contents, whole, kept, level))
        if structure.lag and request.period and not structure.timed_rows:
            parts = [each for part in parts for each in rows.by_lag(contents, part)]
        if structure.timed_rows or structure.vertical:
            parts, own_level = rows.divide(contents, parts, notes)
            level = own_level or level
        dated = any(part.tick is not None for part in parts)
        if request.period and not dated:
            raise InputError(_undated(contents))

        if isinstance(source, InMemory):
            parts = [_narrowed(part, source, contents, needed) for part in parts]
        given = request.var if request.var and plain(request.var) == plain(values.name) else None
        return Survey(
            source,
            structure,
            given or values.name,
            describing(values),
            (structure.clock.calendar if structure.clock else ORDINARY) if dated else None,
            level,
            _axes_digest(contents, structure),
            parts,
            [*structure.positions.notes, *notes],
            frame_of(contents, structure.positions),
            level if level and len(level.values) == 1 else rows.depth_range(contents, structure),
        )


def _undated(contents: Contents) -> str:
    for variable in filter(names.as_time, contents.variables.values()):
        if variable.kind == "number" and variable.size:
            return (
                f"--period needs dates, and {variable.path!r} holds numbers of no known unit. "
                "Write dates, or give it units such as 'seconds since 1970-01-01' (in a table, in "
                "brackets after its name). A spreadsheet counts 'days since 1899-12-30'."
            )
        if variable.kind == "text" and variable.size:
            return (
                f"--period needs dates, and {variable.path!r} begins with "
                f"{str(variable.whole().flat[0])!r:.40}, which is not read as one. Write them as "
                "in 2024-01-31T12:00, with any zone as an offset such as -08:00."
            )
    return "--period needs dates, and none were found. If there are some, name them with --time."


def _aids(contents: Contents, structure: Roles, request: Request) -> set[str]:
    """The paths of the variables that options name, which must exist and make sense."""
    named = [(request.error, "--error"), *((name, "--drift") for name in request.drift)]
    aids = [structure.aid(contents, name, option) for name, option in named if name]
    for test in request.where:
        aids.append(variable := structure.aid(contents, test.name, "--where", numbers=False))
        test.check(variable)
    optional = [structure.bias(contents), contents.find(request.mask) if request.mask else None]
    return {variable.path for variable in (*aids, *filter(None, optional))}


def _passing(contents: Contents, structure: Roles, request: Request, dim: str) -> Sequence[int]:
    """The indices along an outer dimension that pass the tests of its own coordinates."""
    size, passing = contents.variables[structure.values].sizes[dim], None
    for test in request.where:
        variable = structure.aid(contents, test.name, "--where", numbers=False)
        if variable.varies == {dim}:
            memory.require(64 * size, f"Testing {size:,} steps of {dim}", "split the input.")
            passing = test.passes(variable, {}, [dim]) & (True if passing is None else passing)
            # Among many files, some lie wholly outside a span of time.
            if not passing.any() and not (structure.clock and dim in structure.clock.dims):
                there = level_coordinate(contents, contents.variables[structure.values], dim).values
                choices = listing(f"{v:.7g}" if isinstance(v, float) else v for v in there)
                raise InputError(f"No {dim} passes --where {str(test)!r}. There are: {choices}.")
    return range(size) if passing is None else np.flatnonzero(passing).tolist()


def _level(
    contents: Contents, structure: Roles, kept: dict[str, Sequence[int]]
) -> Coordinate | None:
    """The one further dimension, or else a single depth, by which files may differ."""
    values = contents.variables[structure.values]
    several = [dim for dim, indices in kept.items() if len(indices) > 1]
    if len(several) > 1:
        raise InputError(
            f"Beside position and time, {values.path!r} varies along {listing(several)}, and only "
            f"one can be kept. Choose a value of the others, as in --where '{several[0]}==0'."
        )
    if several:
        level = level_coordinate(contents, values, several[0])
        if (
            len(set(level.values.tolist())) < len(level.values)
            or (level.values != level.values).any()
        ):
            return Coordinate(level.name, level.dims, np.arange(len(level.values)))
        return level
    for variable in filter(names.as_vertical, contents.variables.values()):
        if variable.size == 1 and variable.dims in ((), (variable.name,)):
            depth = np.ravel(variable.whole()).astype(float)
            return Coordinate(variable.name, (variable.name,), depth, describing(variable))
    return None


def _grid_parts(
    contents: Contents, first: Part, kept: dict[str, Sequence[int]], level: Coordinate | None
) -> Iterator[Part]:
    """A part for each index along the outer dimensions."""
    structure, clock = first.structure, first.structure.clock
    ticks, bounds = None, None
    if clock and not structure.timed_rows:
        ticks, bounds = clock.read(contents, {}, clock.dims).ravel(), clock.read_bounds(contents)
    elif not clock and "time" not in kept and (covered := times.coverage(contents.attrs)):
        ticks, bounds = np.array([sum(covered) // 2]), np.array([covered])
    if ticks is not None and (ticks == NO_TIME).all():
        raise InputError("Its times are all missing.")
    tested = [(test, contents.find(test.name)) for test in first.request.where]
    on_time = [(test, v) for test, v in tested if v and v.size == 1 and times.has_dates(v)]
    for chosen in itertools.product(*kept.values()):
        index = dict(zip(kept, chosen, strict=True))
        part = replace(first, cut=Cut(index))
        if level:
            part = replace(part, level=level.values.tolist()[index.get(level.name, 0)])
        if ticks is not None:
            step = 0
            for dim in clock.dims if clock else ():
                step = step * contents.variables[structure.values].sizes[dim] + index[dim]
            if ticks[step] == NO_TIME:  # A record that a running model has yet to write.
                continue
            if not all(test.passes(variable, index, ()) for test, variable in on_time):
                continue
            start, end = (0, 0) if bounds is None else bounds[step].tolist()
            part = replace(
                part, tick=int(ticks[step]), bounds=(start, end) if start < end else None
            )
        yield part


def _axes_digest(contents: Contents, structure: Roles) -> str | None:
    axes = structure.positions.variables(contents)
    if structure.scattered or any(len(axis.varies) > 1 for axis in axes):
        return None
    grid = native_grid(contents, structure.positions, structure.dims, {})
    described = repr((grid.dims, grid.shape, grid.system))
    return digest(described.encode(), *(a.values.tobytes() for a in grid.axes))


def _narrowed(part: Part, source: InMemory, contents: Contents, needed: set[str]) -> Part:
    """A part of an object in memory that carries only its own data, as it may be sent far."""
    if contents.tabular:
        return replace(part, source=replace(source, data=None), ready=part.read_from(contents))
    structure, data = part.structure, source.data
    needed = needed | {structure.values, *structure.positions.paths, structure.vertical or ""}
    needed.add(structure.lag or "")
    needed |= set(structure.clock.paths if structure.clock else ())
    needed |= {v.path for v in contents.variables.values() if names.is_position(v)}
    needed |= {path.rpartition("/")[2] for path in needed}
    unused = [
        name
        for name, variable in data.data_vars.items()
        if str(name) not in needed and variable.ndim and not _links_rows(variable.attrs)
    ]
    cuts = {dim: slice(k, k + 1) for dim, k in part.cut.index.items()}
    cut = replace(part.cut, index=dict.fromkeys(cuts, 0))
    return replace(part, source=replace(source, data=data.drop_vars(unused).isel(cuts)), cut=cut)


def _links_rows(attrs: dict[str, Any]) -> bool:
    return "sample_dimension" in attrs or "instance_dimension" in attrs
