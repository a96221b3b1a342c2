"""What one input holds, from its coordinates alone: its parts, by time and level, and cautions.

A caution tells a user of an input that is read, but perhaps not as they expect.
"""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from kriging import memory
from kriging.errors import InputError
from pipeline.grids.grid import Coordinate, Grid
from pipeline.grids.time_encoding import ORDINARY
from pipeline.inputs import dividing
from pipeline.inputs.cf import flags, names, time_values, uncertainty
from pipeline.inputs.cf.dates import NO_TIME
from pipeline.inputs.cf.native_grid import describing, frame_of, native_grid
from pipeline.inputs.cf.packing import numbers_in
from pipeline.inputs.cf.roles import Roles, analyse
from pipeline.inputs.cf.time_coordinate import is_reference
from pipeline.inputs.cf.vertical import unnamed_layers
from pipeline.inputs.data_model import Contents, Variable, listing, plain
from pipeline.inputs.directions import unit_of_direction
from pipeline.inputs.fields import level_coordinate
from pipeline.inputs.gathering import Cut
from pipeline.inputs.paths import digest
from pipeline.inputs.request import Request
from pipeline.inputs.slices import Part
from pipeline.inputs.sources import InMemory, Source

MOST_SLICES = 1_000_000

_PACKING = {
    "scale_factor": ("slope|scale|scal(e|ing)[ _]?factor|gain|multiplier", 1),
    "add_offset": ("intercept|offset|add[ _]?offset", 0),
}


@dataclass(frozen=True, eq=False)
class Inventory:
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


def take_inventory(source: Source, request: Request) -> Inventory:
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
        timed = structure.time.dims if structure.time else ()
        level = _level(contents, structure, {d: k for d, k in kept.items() if d not in timed})
        notes = cautions(contents, structure, request)

        size = math.prod(values.sizes[dim] for dim in structure.dims)
        whole = Part(source, structure, request, Cut(), size, direction=unit_of_direction(values))
        parts = list(_grid_parts(contents, whole, kept, level))
        if structure.lag and request.period and not structure.timed_rows:
            parts = [each for part in parts for each in dividing.by_lag(contents, part)]
        if structure.timed_rows or structure.vertical:
            parts, own_level = dividing.divide(contents, parts, notes)
            level = own_level or level
        dated = any(part.tick is not None for part in parts)
        # Among many tables, some lie wholly outside a span of time.
        outside = structure.time and request.where and not parts
        if request.period and not (dated or outside):
            raise InputError(_undated(contents))

        if isinstance(source, InMemory):
            parts = [_narrowed(part, source, contents, needed) for part in parts]
        given = request.var if request.var and plain(request.var) == plain(values.name) else None
        return Inventory(
            source,
            structure,
            given or values.name,
            describing(values),
            (structure.time.calendar if structure.time else ORDINARY) if dated else None,
            level,
            _axes_digest(contents, structure),
            parts,
            [*structure.positions.notes, *notes],
            frame_of(contents, structure.positions),
            level
            if level and len(level.values) == 1
            else dividing.depth_range(contents, structure),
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
    laid_over = (contents.find(name) for name in (request.mask, request.regions) if name)
    optional = [structure.bias(contents), *laid_over]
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
            if not passing.any() and not (structure.time and dim in structure.time.dims):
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
    structure, time = first.structure, first.structure.time
    ticks, bounds = None, None
    if time and not structure.timed_rows:
        ticks, bounds = time.read(contents, {}, time.dims).ravel(), time.read_bounds(contents)
    elif not time and "time" not in kept and (covered := time_values.coverage(contents.attrs)):
        ticks, bounds = np.array([sum(covered) // 2]), np.array([covered])
    if ticks is not None and (ticks == NO_TIME).all():
        raise InputError("Its times are all missing.")
    tested = [(test, contents.find(test.name)) for test in first.request.where]
    on_time = [(test, v) for test, v in tested if v and v.size == 1 and time_values.has_dates(v)]
    for chosen in itertools.product(*kept.values()):
        index = dict(zip(kept, chosen, strict=True))
        part = replace(first, cut=Cut(index))
        if level:
            part = replace(part, level=level.values.tolist()[index.get(level.name, 0)])
        if ticks is not None:
            step = 0
            for dim in time.dims if time else ():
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
    needed |= set(structure.time.paths if structure.time else ())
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


def cautions(contents: Contents, structure: Roles, request: Request) -> list[str]:
    values = contents.variables[structure.values]
    times = list(_of_times(contents, structure, values))
    columns = structure.time and structure.time.columns
    return [
        *contents.notes,
        *(columns.read(contents)[1] if columns else ()),
        *_of_flags(contents, structure, request),
        *times[:1],
        *_of_layers(contents, structure, request),
        *_of_bias(contents, structure, request),
        *_of_scales(contents, values, request),
    ]


def _of_layers(contents: Contents, structure: Roles, request: Request) -> Iterator[str]:
    """A long table may have several quantities, units or layers in its one column of values."""
    tested = (contents.find(test.name) for test in request.where)
    if not contents.tabular or any(column and column.kind == "text" for column in tested):
        return
    values = contents.variables[structure.values]
    own = rf"({re.escape(names.words(values.name))} )?(units?|uom)|.*measure unit code"
    for unit in contents.variables.values():
        if unit.kind == "text" and re.fullmatch(own, names.words(unit.name)):
            step = 1 + unit.size // 10_000
            if len(found := sorted(set(unit.load((slice(0, None, step),))) - {""})) > 1:
                yield (
                    f"The rows differ in their {unit.name} ({listing(found[:5])}), and are kriged "
                    f"together as they stand. Keep one, as in --where '{unit.name}=={found[0]}'."
                )
    if structure.vertical or request.where or request.drift:
        return
    if column := unnamed_layers(contents, values, structure.positions, structure.time):
        yield (
            f"Rows of one place differ in their {column.name}, and are kriged together. If that "
            "is a depth, a quantity or the like, choose one with --where."
        )


def _of_bias(contents: Contents, structure: Roles, request: Request) -> Iterator[str]:
    if request.bias and (bias := structure.bias(contents)):
        yield f"{bias.name} is subtracted. To krige the values as they are, give --no-bias."


def _of_scales(contents: Contents, values: Variable, request: Request) -> Iterator[str]:
    error = contents.find(request.error, values.group) if isinstance(request.error, str) else None
    if caution := values.attr("caution"):
        yield caution
    if error:
        yield from uncertainty.reading(error, values).notes
    # Producers differ in what these mean: some add first, and some scale a logarithm.
    for standard, (others, neutral) in _PACKING.items():
        stated = [name for name in values.attrs if re.fullmatch(others, str(name), re.I)]
        numbers = numbers_in(values.attrs, stated[0]) if stated else []
        if standard not in values.attrs and set(numbers) - {neutral}:
            yield (
                f"{values.name} has the attribute {stated[0]}, which is not CF's {standard}: "
                "its numbers are kriged as they are stored."
            )


def unused_flags(contents: Contents, structure: Roles, request: Request) -> list[Variable]:
    """The flags of the values, and of their positions and times, that no --where tests."""
    paths = [structure.values, *structure.positions.paths, structure.vertical]
    paths += structure.time.paths if structure.time else ()
    described = [contents.variables[path] for path in paths if path and path in contents.variables]
    tested = {structure.aid(contents, t.name, "--where", numbers=False).path for t in request.where}
    found = flags.of_quality(contents, described, set(structure.dims))
    return [flag for flag in found if flag.path not in tested]


def _of_flags(contents: Contents, structure: Roles, request: Request) -> Iterator[str]:
    """Flags are the user's to apply, since producers differ in what is good."""
    if found := unused_flags(contents, structure, request):
        unused = listing(flag.name for flag in found)
        yield f"Values are used whatever their flags in {unused}. To filter by those, give --where."


def _of_times(contents: Contents, structure: Roles, values: Variable) -> Iterator[str]:
    time = structure.time
    if time and not structure.timed_rows:
        if count := (time.read(contents, {}, time.dims) == NO_TIME).sum():
            yield f"Left out {count:,} of the steps along {time.paths[0]}, which have no time."
        elif len(time.paths) == 1 and is_reference(contents.variables[time.paths[0]]):
            yield f"{time.paths[0]} is when each forecast began: no lead time was found."
    elif not time and contents.tabular:
        for variable in contents.variables.values():
            if variable is not values and names.as_time(variable) and len(variable.name) > 1:
                yield f"The column {variable.path!r} is not read as dates: all rows make one map."
    elif not time:
        for variable in contents.variables.values():
            fits = variable is not values and variable.varies <= set(values.dims)
            if fits and names.as_time(variable) > 1 and (unit := variable.attr("units")):
                yield (
                    f"{variable.name}, in {unit!r:.60}, is not read as dates. For that, give it "
                    "units such as 'days since 1858-11-17', which are modified Julian days."
                )
