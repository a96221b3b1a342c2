"""Bringing two grids' positions into one frame: both in degrees, or both in the same projection."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from kriging.errors import InputError
from pipeline.grids.grid import Coordinate, Grid

_NAMES = {
    "longitude": {"lon", "long", "longitude", "nav_lon"},
    "latitude": {"lat", "latitude", "nav_lat"},
}
_METRES = {
    **dict.fromkeys(["m", "metre", "metres", "meter", "meters"], 1.0),
    **dict.fromkeys(["km", "kilometre", "kilometres", "kilometer", "kilometers"], 1000.0),
}


def in_degrees(grid: Grid) -> Grid | None:
    """The grid with longitude and latitude as its axes, if it has them at all."""
    if grid.geographic:
        return grid
    lon, lat = (_label(grid, role) for role in _NAMES)
    if lon is None or lat is None:
        return None
    others = tuple(part for part in grid.coordinates if part is not lon and part is not lat)
    return replace(grid, axes=(lon, lat), geographic=True, labels=others)


def conflict(grid: Grid, reference: Grid) -> str | None:
    """Why the positions of `grid` cannot be compared with those of `reference`, if so."""
    if grid.geographic != reference.geographic or len(grid.axes) != len(reference.axes):
        return f"its positions are {described(grid)}, not {described(reference)}"
    if grid.geographic:
        return None
    for mine, theirs in zip(grid.axes, reference.axes, strict=True):
        units = [str(axis.attrs.get("units", "")).strip() for axis in (mine, theirs)]
        scales = [_METRES.get(unit.lower()) for unit in units]
        if None not in scales and scales[0] != scales[1]:
            return f"its {mine.name} is in {units[0]}, not in {units[1]}"
    if grid.mapping and reference.mapping:
        for name, value in grid.mapping.attrs.items():
            if _is_parameter(name) and not _same(value, reference.mapping.attrs.get(name, value)):
                return f"its projection has {name} = {value}, not {reference.mapping.attrs[name]}"
    return None


def matched(grid: Grid, reference: Grid, what: str) -> tuple[Grid, Grid]:
    """Both grids in one frame: their own if they share it, and otherwise in degrees."""
    problem = conflict(grid, reference)
    if problem is None:
        return grid, reference
    mine, theirs = in_degrees(grid), in_degrees(reference)
    if mine is None or theirs is None:
        raise mismatch(what, problem)
    return mine, theirs


def mismatch(what: str, problem: str) -> InputError:
    return InputError(
        f"{what} cannot be lined up with the input: {problem}. Nothing is reprojected here, so "
        "give both in the same coordinates."
    )


def described(grid: Grid) -> str:
    if grid.geographic:
        return "longitude and latitude"
    return f"plane coordinates ({', '.join(axis.name for axis in grid.axes)})"


def _label(grid: Grid, role: str) -> Coordinate | None:
    for label in grid.labels:
        named = label.attrs.get("standard_name") == role or label.name.lower() in _NAMES[role]
        if named and set(label.dims) == set(grid.dims) and label.values.dtype.kind in "fiu":
            return label
    return None


def _is_parameter(name: str) -> bool:
    """Whether CF uses the attribute to place a projection. Others may differ and do no harm."""
    starts = ("grid_mapping_name", "standard_parallel", "false_", "straight_vertical_")
    return name.startswith((*starts, "latitude_of_", "longitude_of_", "grid_north_pole_"))


def _same(first: object, second: object) -> bool:
    try:
        return bool(np.allclose(np.asarray(first, float), np.asarray(second, float), rtol=1e-6))
    except ValueError:
        return str(first) == str(second)
