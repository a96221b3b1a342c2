"""Which grid mapping states the reference system of a variable's coordinates."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from kriging.errors import InputError
from pipeline.grids.grid import Coordinate
from pipeline.grids.grid_mappings import mapping_of, states_system
from pipeline.grids.reference_systems import ReferenceSystem
from pipeline.inputs.variables import Contents, Variable

_NOT_PARAMETERS = (
    "is_coordinate",
    "characters",
    "coordinates",
    "GeoTransform",
    "doubtful_range",
    "caution",
)


def own_mapping(
    contents: Contents, values: Variable | None, axes: Sequence[Variable]
) -> Coordinate | None:
    """The one that a variable names, or else the only one in its file."""
    if values is not None and (link := values.attr("grid_mapping")):
        found = contents.find(_linked(link, values, axes), values.group)
    else:
        if "mappings" not in contents.memo:
            every = contents.variables.values()
            contents.memo["mappings"] = [v for v in every if v.size <= 1 and states_system(v.attrs)]
        found = contents.memo["mappings"][0] if len(contents.memo["mappings"]) == 1 else None
    if found is None:
        return None
    attrs = {
        name: found.attr(name) if isinstance(value, bytes | str) else value
        for name, value in found.attrs.items()
        if not name.startswith("_") and name not in _NOT_PARAMETERS
    }
    return Coordinate(found.name, (), np.zeros((), np.int32), attrs)


def given_mapping(crs: str) -> Coordinate:
    """The one that --crs stands for."""
    try:
        return Coordinate("crs", (), np.zeros((), np.int32), mapping_of(crs))
    except InputError as error:
        raise InputError(f"--crs: {error}") from None


def is_readable(mapping: Coordinate, axes: Sequence[Variable], geographic: bool) -> bool:
    """Whether a file's mapping places its axes on the Earth. If not, --crs takes its place."""
    system = ReferenceSystem.of(geographic, [axis.attr("units") for axis in axes], mapping.attrs)
    try:
        return geographic or (system.on_earth and bool(system.scales()))
    except InputError:
        return False


def _linked(link: str, values: Variable, axes: Sequence[Variable]) -> str:
    """CF's long form, "crs: x y other: lon lat", gives each mapping coordinates of its own.

    That of the grid's dimensions is the one to keep, as it is what GIS programs place a map by.
    """
    _, *pieces = re.split(r"(\S+)\s*:", link)
    listed = {name: set(own.split()) for name, own in zip(pieces[::2], pieces[1::2], strict=True)}
    used = {axis.name for axis in axes}
    if all(axis.dims == (axis.name,) for axis in axes):
        return next((name for name in listed if listed[name] & used), next(iter(listed), link))
    for wanted in (set(values.dims), used):
        if found := next((name for name in listed if listed[name] & wanted), None):
            return found
    return next(iter(listed), link)
