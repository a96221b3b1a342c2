"""Dividing observations that each have a time or a depth of their own, as a table's rows do."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from kriging.errors import InputError
from pipeline.grids.grid import Coordinate
from pipeline.grids.time_encoding import ORDINARY, decode_time, describe_time
from pipeline.inputs.cf import time_values
from pipeline.inputs.cf.dates import DAY, NO_TIME, Ticks
from pipeline.inputs.cf.native_grid import describing
from pipeline.inputs.cf.packing import read_values
from pipeline.inputs.cf.roles import Roles
from pipeline.inputs.cf.vertical import count_places, is_in_water, is_vertical, makes_profiles
from pipeline.inputs.data_model import Contents, Selection
from pipeline.inputs.gathering import bands
from pipeline.inputs.missing_codes import without_codes
from pipeline.inputs.slices import Part

_MOST_LEVELS = 200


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
    structure, time, period = part.structure, part.structure.time, part.request.period
    assert time is not None
    every = time.read(contents, {}, structure.dims)
    unknown = int(np.count_nonzero(every == NO_TIME))
    wanted = every != NO_TIME
    for test in part.request.where:
        variable = structure.aid(contents, test.name, "--where", numbers=False)
        if variable.path in time.paths:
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
                describe_time(decode_time(t, time.calendar), exact=False) for t in (first, last)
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
        between = period.around(int(ticks[done]), time.calendar)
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
    if structure.vertical is None:
        return None
    vertical = contents.variables[structure.vertical]
    depths, name = without_codes(read_values(vertical, at, dims)), vertical.name
    levels = np.unique(depths[np.isfinite(depths)])
    if len(levels) < 2:
        return None
    extent = f"{name} from {levels[0]:g} to {levels[-1]:g}"
    if _is_taken_care_of(contents, part):
        # Heights that count upwards from the surface all pass 'z<=10'.
        tests = [
            t
            for t in part.request.where
            if structure.aid(contents, t.name, "--where", numbers=False) is vertical
        ]
        if tests and all(t.passes(vertical, at, dims)[np.isfinite(depths)].all() for t in tests):
            notes.append(
                f"Every value passes {tests[0]}, so those with {extent} are kriged together."
            )
        return None
    columns = structure.positions.read(contents, at, dims)
    if structure.time and structure.timed_rows and not is_in_water(vertical):
        # A tide or a height that changes with time at one station is no profile.
        columns.insert(0, structure.time.read(contents, at, dims).astype(float))
    places, samples = count_places(columns, depths)

    top = ">=" if levels[-1] <= 0 else "<="
    limit = np.quantile(levels, 0.9 if top == ">=" else 0.1)
    advice = f"a layer, as in --where '{name}{top}{limit:.3g}'"
    advice += "." if structure.positions.geographic else f", or give --z {name}."
    if samples <= 1.5 * places:
        notes.append(f"Values with {extent} are kriged together. If that is wrong, choose {advice}")
        return None
    if len(levels) <= _MOST_LEVELS and samples >= max(1.5, places / 4) * len(levels):
        return Coordinate(name, (name,), levels, describing(vertical))
    raise InputError(
        f"It holds profiles, with {extent}, and one map of all depths would mean nothing. "
        f"Choose {advice}"
    )


def _is_taken_care_of(contents: Contents, part: Part) -> bool:
    """Whether an option names the depth, as a layer or a covariate. The sea floor's will not do."""
    structure, request = part.structure, part.request
    names = [*request.drift, *filter(None, [request.z]), *(test.name for test in request.where)]
    named = [structure.aid(contents, name, "--where", numbers=False) for name in names]
    named = [
        variable
        for variable in named
        if is_vertical(variable) or variable.path == structure.vertical
    ]
    if not named or request.z or any(v.path == structure.vertical for v in named):
        return bool(named)
    dims = contents.variables[structure.values].dims
    own, *others = (
        makes_profiles(contents, structure.positions, variable, dims)
        for variable in (contents.variables[str(structure.vertical)], *named)
    )
    return any(others) or not own


def depth_range(contents: Contents, structure: Roles) -> Coordinate | None:
    """The least and the greatest depth of observations that each have their own."""
    if structure.vertical is None:
        return None
    vertical = contents.variables[structure.vertical]
    depths = without_codes(read_values(vertical, {}, vertical.dims))
    if np.isnan(depths).all():
        return None
    ends = np.array([np.nanmin(depths), np.nanmax(depths)])
    return Coordinate(vertical.name, (vertical.name,), ends, describing(vertical))


def by_lag(contents: Contents, part: Part) -> list[Part]:
    """A grid whose cells have times of their own, as a part for each bin that they fall in."""
    structure, period, tick = part.structure, part.request.period, part.tick
    if tick is None or period is None or structure.lag is None:
        return [part]
    calendar = structure.time.calendar if structure.time else ORDINARY
    own, covered = period.around(tick, calendar), time_values.coverage(contents.attrs)
    if covered and own[0] <= covered[0] <= tick <= covered[1] and covered[0] < covered[1] < own[1]:
        return [part]  # Which spares reading every file of an archive on every run.
    values, bins = contents.variables[structure.values], set()
    for band in bands(values, structure.dims):
        at: Selection = {**part.cut.index, **band}
        held = np.isfinite(read_values(values, at, structure.dims))
        ticks = time_values.lagged(tick, contents.variables[structure.lag], at, structure.dims)
        ticks = np.broadcast_to(ticks, held.shape)[held]
        while len(ticks):
            bins.add(between := period.around(int(ticks.min()), calendar))
            ticks = ticks[ticks >= between[1]]
    if bins <= {own}:
        return [part]
    return [replace(part, cut=replace(part.cut, between=between)) for between in sorted(bins)]
