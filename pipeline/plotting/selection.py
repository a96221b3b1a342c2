"""Picking the one slice of a result that is to be drawn."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import xarray as xr

from kriging.errors import InputError
from pipeline.grids.time_encoding import describe_time
from pipeline.result.layout import TIME, TIME_BOUNDS
from pipeline.result.records import Position, Status


def one_slice(
    result: xr.Dataset, level_name: str | None, time: Any, level: float | None, *, stored: bool
) -> tuple[xr.Dataset, Position]:
    """By default the latest slice that is done, at the first level that has one."""
    if level is not None:
        result = _at_level(result, level_name, level)
    if time is not None:
        result = _at_time(result, time)
    if result["status"].ndim:
        result = result.isel(_preferred(result["status"]))

    position = Position(
        time=result[TIME].values[()] if TIME in result.coords else None,
        level=result[level_name].values[()] if level_name in result.coords else None,
    )
    if not stored:  # A lazy result would krige the slice afresh for each read.
        result = result.compute()
    if (status := Status(int(result["status"]))) != Status.DONE:
        reason = str(result["message"].values[()])
        raise InputError(
            f"There is no map to draw: the status of {position.label} is '{status.label}'. "
            f"{reason}".rstrip()
        )
    return result, position


def one_level(result: xr.Dataset, name: str | None, level: float | None) -> xr.Dataset:
    """Every time, by default at the first level."""
    if level is not None:
        return _at_level(result, name, level)
    return result.isel({name: 0}, missing_dims="ignore") if name else result


def _preferred(status: xr.DataArray) -> dict[Any, int]:
    if not status.size:
        raise InputError("There is no map to draw: the result holds no slices.")
    latest_first = status.isel({TIME: slice(None, None, -1)}, missing_dims="ignore")
    places = list(np.ndindex(status.shape))
    # One at a time, so that a lazy result computes no slice beyond the one that it shows.
    done = (place for place in places if latest_first[place] == Status.DONE)
    place = next(done, places[0])
    return {dim: -1 - k if dim == TIME else k for dim, k in zip(status.dims, place, strict=True)}


def _at_level(result: xr.Dataset, name: str | None, level: float) -> xr.Dataset:
    if name is None or name not in result.dims:
        raise InputError("--level does not apply: the result has no levels.")
    levels = result[name].values
    same = np.isclose(levels, level, rtol=1e-5) if levels.dtype.kind in "fiu" else levels == level
    if not same.any():
        raise InputError(f"There is no {name} {level}. There are: {_some(list(map(str, levels)))}.")
    return result.isel({name: int(same.argmax())})


def _at_time(result: xr.Dataset, time: Any) -> xr.Dataset:
    """The slices whose dates begin with the text, or else the one whose period holds it.

    Dates are compared as ISO 8601 text, which sorts rightly in every calendar.
    """
    if TIME not in result.dims:
        raise InputError("--time does not apply: the result has no series of times.")
    text = time.strip().replace(" ", "T") if isinstance(time, str) else describe_time(time)
    if not re.fullmatch(r"\d{4}(-\d\d){0,2}(T[\d:.]+)?", text):
        raise InputError(f"--time must be a date such as 2024-06-03 or 2024-06, not {time!r}.")
    labels = [describe_time(value) for value in result[TIME].values]
    found = [k for k, label in enumerate(labels) if _in_full(label).startswith(text)]
    if not found and TIME_BOUNDS in result:
        periods = ([*map(describe_time, ends)] for ends in result[TIME_BOUNDS].values)
        found = [k for k, (start, end) in enumerate(periods) if start <= text < end]
    if not found:
        raise InputError(f"No slice has the time {text}. There are: {_some(labels)}.")
    return result.isel({TIME: found})


def _in_full(label: str) -> str:
    return label if "T" in label else f"{label}T00:00:00"


def _some(labels: list[str]) -> str:
    return ", ".join(labels if len(labels) <= 8 else [*labels[:4], "...", *labels[-3:]])
