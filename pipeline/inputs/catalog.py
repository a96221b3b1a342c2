"""From a job's inputs to its slices, in order, with the inputs that could not be read."""

from __future__ import annotations

import contextlib
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

from kriging.errors import InputError
from pipeline.grids.grid import Coordinate, Grid
from pipeline.grids.reference_systems import ReferenceSystem
from pipeline.inputs import paths
from pipeline.inputs.agreement import Agreement, Precedent
from pipeline.inputs.cf.positions import Finder
from pipeline.inputs.cf.roles import likeliest, placed_variables
from pipeline.inputs.data_model import Variable
from pipeline.inputs.directions import unit_of_direction
from pipeline.inputs.inventory import Inventory, take_inventory
from pipeline.inputs.ordering import arrange, grid_of, settled
from pipeline.inputs.request import Request
from pipeline.inputs.slices import Slice
from pipeline.inputs.sources import File, Source, explained, in_memory, is_instance

if TYPE_CHECKING:
    from pipeline.options import Options

_MOST_NAMED = 5


@dataclass(frozen=True, eq=False)
class Catalog:
    """A job's input, as slices in the order of time and then of level.

    Attributes:
        unreadable: Why each input that was left out could not be read, or does not belong.
        name: The variable's name, and `attrs` its units and descriptions.
        calendar: None if the input has no time.
        level: The slices' levels, if there are several.
        system: What the observations' positions are in, once they are read.
        notes: What a user should be told once.
        inventories: What each input that is used holds, and `odd` those that do not belong.
    """

    slices: list[Slice]
    unreadable: dict[str, str]
    name: str
    attrs: Mapping[str, Any]
    calendar: str | None
    level: Coordinate | None
    system: ReferenceSystem
    notes: list[str]
    inventories: Sequence[Inventory]
    odd: Sequence[Inventory]
    _frame: Grid

    @property
    def geographic(self) -> bool:
        """Whether the observations are read as longitude and latitude."""
        return self.system.geographic

    @property
    def frame(self) -> Grid:
        """A grid whose axes say what the input's own coordinates are. Its cells mean nothing."""
        return self.grid or self._frame

    @property
    def frames(self) -> list[Grid]:
        """The same for each input."""
        return [each.frame for each in self.inventories]

    @property
    def grid(self) -> Grid | None:
        """The grid that all inputs share, if they do."""
        return self._shared[0]

    @property
    def grid_difference(self) -> str | None:
        """How rectilinear inputs differ in their grids, if they do."""
        return self._shared[1]

    @cached_property
    def _shared(self) -> tuple[Grid | None, str | None]:
        if any(each.structure.scattered for each in self.inventories):
            return None, None
        first, *others = self.inventories
        grid, seen = grid_of(first.parts[0]), {first.axes}
        for other in others:
            if other.axes and other.axes in seen:
                continue
            seen.add(other.axes)
            if difference := grid.difference(grid_of(other.parts[0])):
                names = other.source.name, first.source.name
                sentence = f"{names[0]} is on another grid than {names[1]}: {difference}."
                return None, sentence if first.axes and other.axes else None
        moves = not first.axes and len(first.parts) > 1  # As a nest that follows a storm does.
        return None if moves and grid != grid_of(first.parts[-1]) else grid, None


def scan(
    inputs: Any,
    options: Options | None = None,
    *,
    output: str | None = None,
    precedent: Precedent | None = None,
) -> Catalog:
    """Find the slices of paths, patterns, URLs or objects, reading only their coordinates.

    The job's own `output` is passed over, since a folder or a pattern may take it in on a rerun.
    `precedent` tells what that store already holds, which the inputs must then suit.
    """
    request = Request.of(options)
    error = None if options is None or isinstance(options.error, str | float) else options.error
    inventories: list[Inventory] = []
    unreadable: dict[str, str] = {}
    for item in _items(inputs, unreadable, output):
        if isinstance(item, str) and error is not None:
            raise InputError("With files as input, error must be a number or a variable's name.")
        source, own = (None, request) if isinstance(item, str) else _object(item, request, error)
        try:
            inventories.append(take_inventory(source or File.at(item, request.dialect), own))
        except InputError as reason:
            unreadable[source.name if source else item] = str(reason)
    if output and not (inventories or unreadable):
        raise InputError(f"There is no input other than the output, {output}.")
    if not inventories:
        raise InputError(_nothing_read(unreadable))
    if not (inventories := [each for each in inventories if each.parts]):
        raise InputError("No time in the input passes --where.")
    inventories.sort(key=lambda each: min(part.tick or 0 for part in each.parts))
    agreement = Agreement(inventories, precedent, unreadable)
    agreement.on_kind()
    agreement.on_units()
    targets = (options.grid, options.points, options.resolution) if options else ()
    own_grid = all(target is None for target in targets[:2])
    frame, system = agreement.on_place(request.geometry, own_grid=own_grid)
    if all(target is None for target in targets):
        agreement.on_grid(options.bbox if options else None)
    odd = [each for each in inventories if each.source.name in unreadable]
    inventories, notes, first = agreement.inventories, agreement.notes, agreement.inventories[0]
    slices, level = arrange(inventories, request.period)
    if not request.period:
        stored = precedent.fingerprints if precedent else frozenset()
        slices = settled(slices, stored, unreadable, notes)
    notes += [] if level else agreement.of_depths()
    notes += [note for each in inventories for note in each.notes]
    return Catalog(
        slices,
        unreadable,
        first.name,
        first.attrs,
        first.calendar,
        level,
        system,
        list(dict.fromkeys(notes))[: 4 * _MOST_NAMED],
        inventories,
        odd,
        frame,
    )


def variables_in(inputs: Any, options: Options) -> list[str]:
    """The variables that could be meant in the first file that can be read."""
    request = Request.of(options)
    for name in (item for item in _items(inputs, {}, None) if isinstance(item, str)):
        with contextlib.suppress(InputError), File.at(name, request.dialect).open() as contents:
            placed = placed_variables(contents, Finder(contents, request))
            found = sorted(likeliest(contents, placed, request), key=_is_incidental)
            return [variable.path for variable in found]
    return []


def _is_incidental(variable: Variable) -> bool:
    """Whether it is seldom the one that is wanted, beside other quantities."""
    dating = re.fullmatch("yy(yy)?|mm|dd|hh", variable.name, re.I)
    return bool(dating or "floor" in variable.attr("standard_name") or unit_of_direction(variable))


def _items(inputs: Any, unreadable: dict[str, str], output: str | None) -> Iterator[Any]:
    """Each object, and the name of each file. A file that is named twice comes once."""
    seen = {paths.canonical(output)} if output else set()
    for item in inputs if isinstance(inputs, list | tuple | set | Iterator) else [inputs]:
        if not isinstance(item, str | os.PathLike):
            yield item
            continue
        try:
            with explained():
                names = paths.expand(os.fspath(item))
        except InputError as reason:
            unreadable[os.fspath(item)] = str(reason)
            continue
        for name in names:
            if (real := paths.canonical(name)) not in seen:
                seen.add(real)
                yield name


def _object(item: Any, request: Request, error: Any) -> tuple[Source, Request]:
    source, name = in_memory(item, request.dialect)
    if name is not None and request.var not in (None, name):
        if item.name is not None:
            raise InputError(f"The data is called {name!r}, so var cannot be {request.var!r}.")
        columns = "columns" if is_instance(item, "pandas", "Series") else "name_dict"
        renamed = source.data.rename(**{columns: {name: request.var}})
        source, name = replace(source, data=renamed), request.var
    request = replace(request, var=name or request.var)
    if error is None:
        return source, request
    label = "given_error"
    if is_instance(source.data, "pandas", "DataFrame"):
        from pipeline.inputs.formats.data_frames import with_column

        data = with_column(source.data, label, error)
    else:
        from pipeline.inputs.formats.xarray_objects import with_array

        data = with_array(source.data, label, error, request.var)
    return replace(source, data=data), replace(request, error=label)


def _nothing_read(unreadable: Mapping[str, str]) -> str:
    if not unreadable:
        return "There is no input."
    by_reason: dict[str, list[str]] = {}
    for name, reason in unreadable.items():
        by_reason.setdefault(reason, []).append(name)
    lines = [
        f"{first}{f' and {len(others):,} more' if others else ''}: {reason}"
        for reason, (first, *others) in by_reason.items()
    ]
    return "\n".join(lines[:_MOST_NAMED])
