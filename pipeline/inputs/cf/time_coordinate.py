"""Finding the variables that say when each value holds, and reading them."""

from __future__ import annotations

import bisect
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from kriging.errors import InputError
from pipeline.grids.time_encoding import ORDINARY
from pipeline.grids.units import size_in
from pipeline.inputs.cf import names, time_values
from pipeline.inputs.cf.dates import NO_TIME, Ticks, is_date
from pipeline.inputs.cf.time_columns import TimeColumns, in_utc
from pipeline.inputs.data_model import ROW, Contents, Selection, Variable, as_text
from pipeline.inputs.request import Request

_SAMPLE = 200
_LAG = re.compile(r"(\w+ )?dtime|delta time|time offset")
_LEAD = re.compile(r"step|lead( ?time)?|forecast (hour|time|period)")
_START = re.compile(r"init(ial|iali[sz]ation) time|forecast (reference|start) time", re.I)


@dataclass(frozen=True)
class TimeCoordinate:
    """Where an input keeps its times.

    Attributes:
        paths: One variable; or a forecast's start and its lead time; or a table's `columns`.
        dims: The dimensions along which the time changes.
    """

    paths: tuple[str, ...]
    dims: tuple[str, ...]
    calendar: str
    order: str | None = None
    bounds: str | None = None
    columns: TimeColumns | None = None

    def read(self, contents: Contents, selection: Selection, dims: Sequence[str]) -> Ticks:
        """The times, arranged as by `Variable.take`."""
        if self.columns:
            return self.columns.read(contents)[0][selection.get(ROW, slice(None))]
        variable = contents.variables[self.paths[0]]
        ticks = time_values.decode(variable.take(selection, dims), variable, self.order)
        for path in self.paths[1:]:
            lead = time_values.durations(contents.variables[path], selection, dims)
            ticks = np.where((ticks == NO_TIME) | (lead == NO_TIME), NO_TIME, ticks + lead)
        return ticks

    def rows_between(self, table: Contents, start: int, end: int) -> NDArray[np.intp]:
        """The rows of a table from one time to before another. One sort serves every period."""
        ticks = self.read(table, {}, [ROW])
        if (self, "order") not in table.memo:
            table.memo[self, "order"] = np.argsort(ticks)
        order = table.memo[self, "order"]
        first, last = (bisect.bisect_left(order, t, key=ticks.__getitem__) for t in (start, end))
        return np.sort(order[first:last])

    def read_bounds(self, contents: Contents) -> Ticks | None:
        """The start and end of each time along its dimension, as (times, 2)."""
        if self.bounds is None:
            return None
        bounds = contents.variables[self.bounds]
        # Bounds take their units from the time, unless they were decoded or have their own.
        described = bounds if time_values.has_dates(bounds) else contents.variables[self.paths[0]]
        if described.kind != bounds.kind:
            return None
        ticks = time_values.decode(bounds.whole(), described).reshape(-1, 2)
        return None if (ticks == NO_TIME).any() else np.sort(ticks)


def find_time(contents: Contents, values: Variable, request: Request) -> TimeCoordinate | None:
    """The times of a variable, or None if it has none that are dates."""
    fitting = [
        variable
        for variable in contents.variables.values()
        if variable.varies <= set(values.dims) and variable is not values and variable.size
    ]
    leads = list(filter(_is_lead, fitting))
    if request.time is not None:
        chosen = contents.named(request.time, "--time")
        if chosen not in fitting or not _holds_dates(chosen):
            raise InputError(
                f"{chosen.path!r} holds no dates for {values.path!r}. Write them as in "
                "2024-01-31T12:00, or give numbers units such as 'days since 1970-01-01'."
            )
    else:
        listed = values.attr("coordinates").split()

        def is_likely(variable: Variable) -> bool:
            return bool(names.as_time(variable) or (leads and is_reference(variable)))

        def rank(variable: Variable) -> tuple[int, ...]:
            own = variable.dims == (variable.name,) and variable.name in values.dims
            scores = variable.group == values.group, names.as_time(variable), len(variable.varies)
            valid = names.words(variable.name) == "valid time" and not contents.tabular
            return not is_reference(variable), valid, own, variable.name in listed, *scores

        likely = sorted(filter(is_likely, fitting), key=in_utc, reverse=True)
        likely.sort(key=rank, reverse=True)
        if (best := next(filter(_holds_dates, likely), None)) is None:
            return _of_table(contents, values, None, request) if contents.tabular else None
        chosen = best
    if contents.tabular:
        return _of_table(contents, values, chosen, request)
    if leads and is_reference(chosen) and request.time is None:
        dims = tuple(dim for dim in values.dims if dim in chosen.varies | leads[0].varies)
        calendar = time_values.calendar_of(chosen)
        return TimeCoordinate((chosen.path, leads[0].path), dims, calendar, request.date_order)
    bounds = contents.find(chosen.attr("bounds"), chosen.group) if chosen.attr("bounds") else None
    return TimeCoordinate(
        (chosen.path,),
        tuple(dim for dim in chosen.dims if dim in chosen.varies),
        time_values.calendar_of(chosen),
        request.date_order,
        bounds.path if bounds and bounds.shape == (*chosen.shape, 2) else None,
    )


def find_lag(contents: Contents, values: Variable, request: Request) -> str | None:
    """The variable that says how long after the grid's own time each cell was observed."""
    for lag in contents.variables.values():
        if lag is values or lag.kind != "number" or not _LAG.fullmatch(names.words(lag.name)):
            continue
        fits = not contents.tabular and lag.varies <= set(values.dims)
        # GHRSST's is in seconds if it does not say. A unit that is no time's matters to bins only.
        ghrsst = lag.name.lower() == "sst_dtime"
        known = time_values.seconds_in(lag) and (ghrsst or _is_duration(lag))
        if fits and (known or (ghrsst and request.period)):
            return lag.path
    return None


def _is_duration(variable: Variable) -> bool:
    return bool(size_in(variable.attr("units"), "s"))


def _is_lead(variable: Variable) -> bool:
    """Whether it says how far ahead a forecast looks."""
    named = _LEAD.fullmatch(names.words(variable.name)) and _is_duration(variable)
    return bool(named) or variable.attr("standard_name") == "forecast_period"


def _of_table(
    contents: Contents, values: Variable, date: Variable | None, request: Request
) -> TimeCoordinate | None:
    others = [variable for variable in contents.variables.values() if variable is not values]
    if (columns := TimeColumns.find(others, date, request)) is None:
        return None
    dims = tuple(date.varies) if date else values.dims
    return TimeCoordinate(columns.paths, dims, ORDINARY, columns=columns)


def is_reference(variable: Variable) -> bool:
    """Whether it says when a forecast began, and not when that holds."""
    standard = variable.attr("standard_name")
    described = not standard and _START.search(variable.attr("long_name"))
    return standard == "forecast_reference_time" or bool(described)


def _sample(variable: Variable) -> np.ndarray:
    """Some values from all along a variable."""
    steps = (slice(None, None, max(1, size // _SAMPLE)) for size in variable.shape)
    return variable.load(tuple(steps))


def _holds_dates(variable: Variable) -> bool:
    if time_values.has_dates(variable):
        return True
    if len(variable.varies) > 1 and variable.kind == "number":
        return False
    sample = _sample(variable)
    if variable.kind == "number":
        return bool((time_values.decode(sample, variable) != NO_TIME).any())
    texts = [text for text in as_text(sample).flat if text]
    return any(map(is_date, texts))
