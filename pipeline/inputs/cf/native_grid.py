"""The grid on which an input's values lie, with its labels and its grid mapping."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from kriging.errors import InputError
from pipeline.grids.grid import LATITUDE, LONGITUDE, Coordinate, Grid
from pipeline.grids.grid_mappings import axis_attributes, unit_of
from pipeline.inputs.cf import names, time_values
from pipeline.inputs.cf.packing import read_values
from pipeline.inputs.cf.positions import Positions
from pipeline.inputs.data_model import Contents, Selection, Variable, as_text

_STILL_TRUE = ("units", "standard_name", "long_name", "positive", "axis")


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
        shape = [variable.sizes[dim] for dim in own]
        axes.append(
            Coordinate(
                variable.name, own, read.reshape(shape), _attrs(positions, k, variables, own)
            )
        )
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
    return replace(grid, labels=tuple(unique.values()), mapping=positions.mapping)


def frame_of(contents: Contents, positions: Positions) -> Grid:
    """A grid without cells, which says what the positions are measured in."""
    usual = Grid.from_points(np.empty((0, len(positions.paths))), geographic=positions.geographic)
    variables = positions.variables(contents)
    axes = tuple(
        replace(axis, attrs={**axis.attrs, **_attrs(positions, k, variables, axis.dims)})
        for k, axis in enumerate(usual.axes)
    )
    return replace(usual, axes=usual.axes if usual.geographic else axes, mapping=positions.mapping)


def _attrs(
    positions: Positions, k: int, axes: list[Variable], dims: tuple[str, ...]
) -> dict[str, Any]:
    """Those of axis k, once it is read."""
    attrs = describing(axes[k])
    if positions.geographic:
        attrs |= (LONGITUDE, LATITUDE)[k]
    elif positions.mapping and k < 2:
        attrs = axis_attributes(positions.mapping.attrs, k) | attrs
        unit = attrs.get("units") or axes[1 - k].attr("units") or unit_of(positions.mapping.attrs)
        attrs |= {"units": unit} if unit else {}
    if dims != (axes[k].name,):
        attrs.pop("axis", None)
    return attrs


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
            # A code such as 010008 or 12A is a name, and so is one too long for a float to hold.
            unread = (np.isnan(values) & (written != "")).any()
            if unread or any(re.fullmatch(r"0\d+|\d{16,}", text) for text in written):
                values = written
    elif (values := variable.take({}, own)).dtype.kind != "M":
        values = as_text(values)
    return Coordinate(variable.name, own, values, attrs)


def _labels_cells(variable: Variable, grid: Grid, values: Variable | None) -> bool:
    """Whether it is another coordinate of the same cells, such as x beside a 2-D longitude."""
    if not variable.varies or not variable.varies <= set(grid.dims) or variable is values:
        return False
    if time_values.has_dates(variable) or variable.kind != "number":
        return False
    if variable.dims == (variable.name,):
        return True
    if grid.geographic:
        return bool(names.as_axis(variable, "x") or names.as_axis(variable, "y"))
    degrees = names.as_axis(variable, "lon") or names.as_axis(variable, "lat")
    return bool(degrees) and variable.varies == set(grid.dims)
