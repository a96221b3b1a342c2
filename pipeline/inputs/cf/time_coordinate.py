"""Finding the variables that say when each value holds, and reading them."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kriging.errors import InputError
from pipeline.inputs.cf import names, times
from pipeline.inputs.cf.dates import DAY, NO_TIME, Ticks, full_year, is_date, parse_dates
from pipeline.inputs.cf.packing import read_values
from pipeline.inputs.request import Request
from pipeline.inputs.variables import ROW, Contents, Selection, Variable, as_text

_PIECES = (
    "year|yyyy|yy|yr",
    "month|mon|mo|mm",
    "day|dd",
    "hour|hh|hr",
    "minute|min|mn|mm",
    "second|sec|ss",
)
_TIME_OF_DAY = re.compile(
    r"\d\d?:\d\d(:\d\d([.,]\d+)?)? ?([ap]\.?m\.?)? ?(z|utc|gmt|[+-][\d:]+)?", re.I
)
_SAMPLE = 200


@dataclass(frozen=True)
class Clock:
    """Where an input keeps its times.

    Attributes:
        paths: One variable; or a date and a time of day; or a year, a month, a day and so on.
        dims: The dimensions along which the time changes.
    """

    paths: tuple[str, ...]
    dims: tuple[str, ...]
    calendar: str
    order: str | None = None
    bounds: str | None = None

    def read(self, contents: Contents, selection: Selection, dims: Sequence[str]) -> Ticks:
        """The times, arranged as by `Variable.take`."""
        if not contents.tabular:
            return self._read(contents, selection, dims)
        # Only the whole column can show whether the day or the month comes first.
        if self not in contents.memo:
            contents.memo[self] = self._read(contents, {}, [ROW])
        ticks: Ticks = contents.memo[self]
        return ticks[selection.get(ROW, slice(None))]

    def _read(self, contents: Contents, selection: Selection, dims: Sequence[str]) -> Ticks:
        first, *others = variables = [contents.variables[path] for path in self.paths]
        if not others:
            return times.decode(first.take(selection, dims), first, self.order)
        if len(others) == 1:
            days = times.decode(first.take(selection, dims), first, self.order)
            if (days[days != NO_TIME] % DAY).any():  # The dates have their times already.
                return days
            hours = as_text(others[0].take(selection, dims))
            within = parse_dates(f"1970-01-01 {hour}".strip() for hour in hours)
            return np.where((days == NO_TIME) | (within == NO_TIME), NO_TIME, days + within)
        columns = np.broadcast_arrays(*(read_values(v, selection, dims) for v in variables))
        rows = np.zeros((columns[0].size, 6))
        rows[:, : len(columns)] = np.stack(columns, axis=-1).reshape(-1, len(columns))
        rows[:, 0] = full_year(rows[:, 0])
        days = parse_dates(
            "{:04.0f}-{:02.0f}-{:02.0f}".format(*row) for row in rows[:, :3].tolist()
        )
        within = np.rint(np.nan_to_num(rows[:, 3:]) @ [3600e6, 60e6, 1e6]).astype(np.int64)
        return np.where(days == NO_TIME, NO_TIME, days + within).reshape(columns[0].shape)

    def read_bounds(self, contents: Contents) -> Ticks | None:
        """The start and end of each time along the clock's dimension, as (times, 2)."""
        if self.bounds is None:
            return None
        bounds = contents.variables[self.bounds]
        # Bounds take their units from the time, unless they were decoded or have their own.
        described = bounds if times.has_dates(bounds) else contents.variables[self.paths[0]]
        if described.kind != bounds.kind:
            return None
        ticks = times.decode(bounds.whole(), described).reshape(-1, 2)
        return None if (ticks == NO_TIME).any() else np.sort(ticks)


def find_clock(contents: Contents, values: Variable, request: Request) -> Clock | None:
    """The times of a variable, or None if it has none that are dates."""
    fitting = [
        variable
        for variable in contents.variables.values()
        if variable.varies <= set(values.dims) and variable is not values and variable.size
    ]
    if request.time is not None:
        chosen = contents.named(request.time, "--time")
        if chosen not in fitting or not _holds_dates(chosen):
            raise InputError(
                f"{chosen.path!r} holds no dates for {values.path!r}. Write them as in "
                "2024-01-31T12:00, or give numbers units such as 'days since 1970-01-01'."
            )
    else:
        listed = values.attr("coordinates").split()

        def rank(variable: Variable) -> tuple[int, ...]:
            own = variable.dims == (variable.name,) and variable.name in values.dims
            return own, variable.name in listed, names.as_time(variable), len(variable.varies)

        likely = sorted(filter(names.as_time, fitting), key=rank, reverse=True)
        if (best := next(filter(_holds_dates, likely), None)) is None:
            return _from_pieces(fitting) if contents.tabular else None
        chosen = best
    paths = [chosen.path]
    if contents.tabular:
        paths += [v.path for v in fitting if _is_time_of_day(v)][:1]
    bounds = contents.find(chosen.attr("bounds"), chosen.group) if chosen.attr("bounds") else None
    return Clock(
        tuple(paths),
        tuple(dim for dim in chosen.dims if dim in chosen.varies),
        times.calendar_of(chosen),
        request.date_order,
        bounds.path if bounds and bounds.shape == (*chosen.shape, 2) else None,
    )


def find_lag(contents: Contents, values: Variable) -> str | None:
    """The variable that says how long after the grid's own time each cell was observed."""
    lag = contents.find("sst_dtime", values.group)
    fits = lag and lag is not values and lag.kind == "number" and lag.varies <= set(values.dims)
    return lag.path if lag and fits else None


def _sample(variable: Variable) -> np.ndarray:
    """Some values from all along a variable."""
    steps = (slice(None, None, max(1, size // _SAMPLE)) for size in variable.shape)
    return variable.load(tuple(steps))


def _holds_dates(variable: Variable) -> bool:
    if times.has_dates(variable):
        return True
    if len(variable.varies) > 1 and variable.kind == "number":
        return False
    sample = _sample(variable)
    if variable.kind == "number":
        return bool((times.decode(sample, variable) != NO_TIME).any())
    texts = [text for text in as_text(sample).flat if text]
    return any(map(is_date, texts))


def _is_time_of_day(variable: Variable) -> bool:
    name = names.words(variable.name)
    if variable.kind != "text" or not re.fullmatch(r"(time|hour|\w*zeit|heure|hora)( \w+)*", name):
        return False
    texts = [text for text in as_text(_sample(variable)).flat if text]
    return 2 * sum(bool(_TIME_OF_DAY.fullmatch(text)) for text in texts) > len(texts)


def _from_pieces(columns: Sequence[Variable]) -> Clock | None:
    paths: list[str] = []
    for piece in _PIECES:
        left = (c for c in columns if c.kind == "number" and c.path not in paths)
        if not (found := next((c for c in left if re.fullmatch(piece, names.words(c.name))), None)):
            break
        paths.append(found.path)
    return Clock(tuple(paths), columns[0].dims, times.ORDINARY) if len(paths) >= 3 else None
