"""Dividing observations that each have a time or a depth of their own, as a table's rows do."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from kriging.errors import InputError
from pipeline.grids.grid import Coordinate
from pipeline.inputs.cf import names, times
from pipeline.inputs.cf.dates import DAY, NO_TIME, Ticks
from pipeline.inputs.cf.native_grid import describing
from pipeline.inputs.cf.packing import read_values
from pipeline.inputs.slices import Part
from pipeline.inputs.variables import Contents

_MOST_LEVELS = 200
_SAMPLE = 200_000


def divide(
    contents: Contents, parts: list[Part], notes: list[str]
) -> tuple[list[Part], Coordinate | None]:
    """The parts cut further, by period and by depth, and the depths if they were."""
    if not parts:
        return parts, None
    level = _standard_depths(contents, parts[0], notes)
    if level and len({part.level for part in parts}) > 1:
        raise InputError(
            f"It varies along {level.name} and another dimension. Choose with --where."
        )
    if parts[0].structure.timed_rows:
        spans = list(_spans(contents, parts[0], notes))
        parts = [
            replace(span, cut=replace(span.cut, index=part.cut.index), level=part.level)
            for span in spans
            for part in parts
        ]
    if level:
        parts = [
            replace(part, cut=replace(part.cut, depth=depth), level=depth)
            for part in parts
            for depth in level.values.tolist()
        ]
    return parts, level


def _spans(contents: Contents, part: Part, notes: list[str]) -> Iterator[Part]:
    """A part for each bin that has rows, or without a period, one for them all."""
    structure, clock, period = part.structure, part.structure.clock, part.request.period
    assert clock is not None
    every = clock.read(contents, {}, structure.dims)
    unknown = int(np.count_nonzero(every == NO_TIME))
    wanted = every != NO_TIME
    for test in part.request.where:
        variable = structure.aid(contents, test.name, "--where", numbers=False)
        if variable.path in clock.paths:
            wanted &= test.passes(variable, {}, structure.dims)
    ticks: Ticks = every[wanted]
    if period is None:
        if not len(ticks):
            yield part
            return
        # The first time is the label, since it stays the same while a table grows.
        first, last = int(ticks.min()), int(ticks.max())
        if last - first >= DAY:
            span = " to ".join(
                times.describe(times.as_date(t, clock.calendar)) for t in (first, last)
            )
            notes.append(f"Observations from {span} make one map. For a series, give --period.")
        yield replace(part, tick=first, bounds=(first, last) if first < last else None)
        return
    if unknown:
        notes.append(f"{part.source.name}: left out {unknown:,} without a readable time.")
    # Where each time lies along the first dimension, so that a slice reads only its own stretch.
    located = not contents.tabular and every.shape[0] > 1
    places = np.nonzero(wanted)[0][np.argsort(ticks)] if located else None
    ticks.sort()
    done = 0
    while done < len(ticks):
        between = period.around(int(ticks[done]), clock.calendar)
        count = int(np.searchsorted(ticks, between[1])) - done
        cut = replace(part.cut, between=between)
        if places is not None:
            own = places[done : done + count]
            cut = replace(cut, span=(int(own.min()), int(own.max()) + 1))
        yield replace(part, cut=cut, tick=between[0], size=count * (part.size // every.size))
        done += count


def _standard_depths(contents: Contents, part: Part, notes: list[str]) -> Coordinate | None:
    """The depths of profiles that share them. Other profiles need a layer to be chosen."""
    structure, at, dims = part.structure, part.cut.index, part.structure.dims
    # A depth that an option names is taken care of: as a layer, or as a covariate.
    named = filter(None, map(contents.find, part.request.helpers))
    if structure.vertical is None or any(map(names.as_vertical, named)):
        return None
    vertical = contents.variables[structure.vertical]
    depths, name = read_values(vertical, at, dims), vertical.name
    levels = np.unique(depths[np.isfinite(depths)])
    if len(levels) < 2:
        return None
    columns = [*structure.positions.read(contents, at, dims), depths]
    if structure.clock and structure.timed_rows and not name.lower().startswith("dep"):
        # An air pressure or a tide that changes with time at one station is no profile.
        columns.insert(0, structure.clock.read(contents, at, dims).astype(float))
    table = np.stack([column.flat[:_SAMPLE] for column in np.broadcast_arrays(*columns)], axis=-1)
    table = np.unique(table[np.isfinite(table).all(axis=1)], axis=0)
    places = len(np.unique(table[:, :-1], axis=0))

    extent = f"{name} from {levels[0]:g} to {levels[-1]:g}"
    advice = f"a layer, as in --where '{name}<={np.quantile(levels, 0.1):.3g}'"
    advice += "." if structure.positions.geographic else f", or give --z {name}."
    if len(table) <= 1.5 * places:
        notes.append(f"Values with {extent} are kriged together. If that is wrong, choose {advice}")
        return None
    if len(levels) <= _MOST_LEVELS and len(table) >= max(1.5, places / 4) * len(levels):
        return Coordinate(name, (name,), levels, describing(vertical))
    raise InputError(
        f"It holds profiles, with {extent}, and one map of all depths would mean nothing. "
        f"Choose {advice}"
    )
