"""The grid on which an input's values lie, with its labels and its grid mapping."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from kriging.errors import InputError
from pipeline.grids.grid import LATITUDE, LONGITUDE, Coordinate, Grid
from pipeline.inputs.cf import names, times
from pipeline.inputs.cf.packing import read_values
from pipeline.inputs.cf.positions import Positions
from pipeline.inputs.variables import Contents, Selection, Variable, as_text

_STILL_TRUE = ("units", "standard_name", "long_name", "positive", "axis")
_NOT_PARAMETERS = ("is_coordinate", "characters", "coordinates", "GeoTransform", "doubtful_range")


def native_grid(
    contents: Contents,
    positions: Positions,
    dims: Sequence[str],
    selection: Selection,
    values: Variable | None = None,
) -> Grid:
    """The cells along `dims`, at one index of any other dimension that the positions have."""
    variables = positions.variables(contents)
    axes = []
    for k, (variable, read) in enumerate(
        zip(variables, positions.read(contents, selection, dims), strict=True)
    ):
        own = tuple(dim for dim in dims if dim in variable.dims)
        attrs = describing(variable)
        if positions.geographic:
            attrs |= (LONGITUDE, LATITUDE)[k]
        if own != (variable.name,):
            attrs.pop("axis", None)
        shape = [variable.sizes[dim] for dim in own]
        axes.append(Coordinate(variable.name, own, read.reshape(shape), attrs))
    grid = Grid(tuple(dims), tuple(axes), positions.geographic)
    for axis in axes if grid.kind == "rectilinear" else ():
        if not np.isfinite(axis.values).all():
            raise InputError(f"The axis {axis.name!r} has missing values, so it makes no grid.")
    labels = [
        label(variable, dims)
        for variable in contents.variables.values()
        if variable not in variables and _labels_cells(variable, grid, values)
    ]
    taken = {axis.name for axis in axes}
    unique = {each.name: each for each in labels if each.name not in taken}
    mapping = _mapping(contents, values)
    return Grid(grid.dims, grid.axes, grid.geographic, tuple(unique.values()), mapping)


def describing(variable: Variable) -> dict[str, Any]:
    """The attributes that stay true of a variable once it is unpacked."""
    return {name: variable.attr(name) for name in _STILL_TRUE if variable.attr(name)}


def label(variable: Variable, dims: Sequence[str]) -> Coordinate:
    """A variable as a bare coordinate, along those of `dims` that it has."""
    own, attrs = tuple(dim for dim in dims if dim in variable.dims), describing(variable)
    if variable.kind == "number":
        values = read_values(variable, {}, own)
        if variable.spelled is not None:
            written = as_text(variable.spelled((slice(None),)))
            # A code such as 010008 is a name, and so is one too long for a float to hold.
            if any(re.fullmatch(r"0\d+|\d{16,}", text) for text in written):
                values = written
    elif (values := variable.take({}, own)).dtype.kind != "M":
        values = as_text(values)
    return Coordinate(variable.name, own, values, attrs)


def _labels_cells(variable: Variable, grid: Grid, values: Variable | None) -> bool:
    """Whether it is another coordinate of the same cells, such as x beside a 2-D longitude."""
    if not variable.varies or not variable.varies <= set(grid.dims) or variable is values:
        return False
    if times.has_dates(variable) or variable.kind != "number":
        return False
    if variable.dims == (variable.name,):
        return True
    if grid.geographic:
        return bool(names.as_axis(variable, "x") or names.as_axis(variable, "y"))
    degrees = names.as_axis(variable, "lon") or names.as_axis(variable, "lat")
    return bool(degrees) and variable.varies == set(grid.dims)


def _mapping(contents: Contents, values: Variable | None) -> Coordinate | None:
    if values is not None and values.attr("grid_mapping"):
        # The long form is "crs: x y other: lon lat".
        found = contents.find(re.split(r"[:\s]", values.attr("grid_mapping"))[0], values.group)
    else:
        mappings = [v for v in contents.variables.values() if v.attr("grid_mapping_name")]
        found = mappings[0] if len(mappings) == 1 else None
    if found is None:
        return None
    attrs = {
        name: value
        for name, value in found.attrs.items()
        if not name.startswith("_") and name not in _NOT_PARAMETERS
    }
    return Coordinate(found.name, (), np.zeros((), np.int32), attrs)
