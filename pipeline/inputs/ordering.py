"""Putting the parts of all inputs in order, and settling those that share a time."""

from __future__ import annotations

from collections.abc import Sequence, Set
from dataclasses import replace
from typing import Any

import numpy as np

from kriging.errors import InputError
from pipeline.grids.grid import Coordinate, Grid
from pipeline.grids.time_encoding import ORDINARY, decode_time
from pipeline.inputs.cf.native_grid import native_grid
from pipeline.inputs.fields import opened
from pipeline.inputs.inventory import Inventory
from pipeline.inputs.periods import Period
from pipeline.inputs.slices import Part, Slice


def arrange(
    inventories: Sequence[Inventory], period: Period | None
) -> tuple[list[Slice], Coordinate | None]:
    """The slices by time and then by level, and the levels if there are several."""
    calendar = inventories[0].calendar or ORDINARY
    level = _levels(inventories)
    rank = {_key(value): k for k, value in enumerate(level.values.tolist())} if level else {}
    groups: dict[tuple[int, int], list[Part]] = {}
    for part in (part for each in inventories for part in each.parts):
        start = _bin(part, period, calendar)[0] if period else part.tick or 0
        groups.setdefault((start, rank[_key(part.level)] if level else 0), []).append(part)

    slices = []
    for (start, k), parts in sorted(groups.items()):
        parts.sort(key=lambda part: (part.tick or 0, part.source.name))
        spans = [part.bounds for part in parts if part.bounds]
        bounds = (min(s[0] for s in spans), max(s[1] for s in spans)) if spans else None
        bounds = _bin(parts[0], period, calendar) if period else bounds
        piece = Slice(
            tuple(parts),
            None if parts[0].tick is None else decode_time(start, calendar),
            bounds and (decode_time(bounds[0], calendar), decode_time(bounds[1], calendar)),
            level.values.tolist()[k] if level else None,
        )
        slices.append(piece)
    return slices, level


def grid_of(part: Part) -> Grid:
    """Its cells, in the job's unit of length if that is all that the two systems differ in."""
    structure = part.structure
    with opened(part.source) as contents:
        contents = contents.renamed(structure.positions.aliases)
        values = contents.variables[structure.values]
        grid = native_grid(contents, structure.positions, structure.dims, part.cut.index, values)
    return grid.rescaled(part.systems[1]) if part.systems else grid


def _bin(part: Part, period: Period, calendar: str) -> tuple[int, int]:
    if part.cut.between:
        return part.cut.between
    tick = part.tick or 0
    # Models stamp a mean with the end of its period, which is the start of the next one.
    return period.around(tick - 1 if part.bounds and tick == part.bounds[1] else tick, calendar)


def _key(level: Any) -> Any:
    """A level, equal to itself in single precision."""
    return np.float32(level).item() if isinstance(level, float) and level % 1 else level


def _levels(inventories: Sequence[Inventory]) -> Coordinate | None:
    """All the inputs' levels, unless each time has only one."""
    at_time: dict[int | None, set[Any]] = {}
    for part in (part for each in inventories for part in each.parts):
        if part.level is not None:
            at_time.setdefault(part.tick, set()).add(_key(part.level))
    if all(len(levels) < 2 for levels in at_time.values()):
        return None
    if flat := next((each for each in inventories if each.level is None), None):
        raise InputError(f"{flat.source.name} has no levels, and other inputs have. Run it apart.")
    own = [{_key(part.level): part.level for part in each.parts} for each in inventories]
    every = {key: level for levels in reversed(own) for key, level in levels.items()}
    # One input's order is kept. That of several is not known, except for numbers.
    values = [every[key] for key in (own[0] if len(own[0]) == len(every) else sorted(every))]
    first = inventories[0].level
    assert first is not None
    return replace(first, values=np.array(values))


def settled(
    slices: Sequence[Slice], stored: Set[str], aside: dict[str, str], notes: list[str]
) -> list[Slice]:
    """The slices, with parts that share a time: tiles and tables pooled, and copies counted once.

    Of different maps for one time, the one whose fingerprint is `stored` stays. The others go into
    `aside` with the cause, since nothing says which of them is right.
    """
    kept, cause = [], ""
    for piece in slices:
        parts = list(piece.parts)
        groups = _by_grid(piece.parts) if len(parts) > 1 else []
        for group in (group for group in groups if len(group) > 1):
            prints = {part: part.read().fingerprint for part in group}
            for part in (part for part in group if prints[part] not in stored):
                if rival := next((other for other in group if prints[other] != prints[part]), None):
                    cause = _clash(piece, *sorted((part, rival), key=group.index))
                    aside.setdefault(part.source.name, cause)
                    parts.remove(part)
        if len(groups) > 1:
            notes.append("Inputs with the same time, or with none, are kriged together as one map.")
        kept += [replace(piece, parts=tuple(parts))] if parts else []
    if not kept:
        raise InputError(cause)
    return kept


def _by_grid(parts: Sequence[Part]) -> list[list[Part]]:
    """The parts on each grid. A table is on none, so it stands alone."""
    groups: list[tuple[Grid | None, list[Part]]] = []
    for part in parts:
        grid = None if part.structure.scattered and not part.cut.index else grid_of(part)
        same = next((on for other, on in groups if grid is not None and other == grid), None)
        if same is None:
            groups.append((grid, [part]))
        else:
            same.append(part)
    return [on for _, on in groups]


def _clash(piece: Slice, one: Part, other: Part) -> str:
    names = list(dict.fromkeys([one.source.name, other.source.name]))
    who = f"{names[0]} and {names[1]} hold" if len(names) > 1 else f"{names[0]} holds"
    if piece.time is None:
        return f"{who} different values on one grid, and no time to order them by. Run each apart."
    return (
        f"{who} two different maps for {piece.label}. Leave one out (with --where, if one "
        "file has both), or give --period to krige both together."
    )
