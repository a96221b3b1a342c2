"""GRIB 1 and 2, through cfgrib. A field's time is the one for which it is valid."""

from __future__ import annotations

import warnings
from collections import Counter
from dataclasses import replace
from typing import IO, Any

import numpy as np

from kriging.errors import InputError
from pipeline.inputs.data_model import Contents, Variable
from pipeline.inputs.formats.extras import OnDisk, library
from pipeline.inputs.request import Dialect


def grib_contents(stream: IO[bytes], dialect: Dialect) -> Contents:
    """Fields that differ in their kind of level, or in their times, go in groups of their own."""
    file = OnDisk(stream)
    cubes = _cubes(file.path, ("time", "step"))
    if not cubes:
        raise InputError("It holds no field that can be read, and may be truncated or damaged.")
    if not (cubes := list(filter(_is_placed, cubes))):
        raise InputError(
            "Its fields are spectral, or on a grid whose points ecCodes cannot place. Put them on "
            "a grid first, with cdo sp2gp for one."
        )
    # Where several runs forecast one time, the lead time tells them apart.
    repeated = any(np.unique(cube.valid_time).size < cube.valid_time.size for cube in cubes)
    cubes = _cubes(file.path, ("valid_time", "step") if repeated else ("valid_time",))
    cubes = list(filter(_is_placed, cubes))

    variables: list[Variable] = []
    seen: Counter[str] = Counter()
    axes: dict[str, Any] = {}
    for number, cube in enumerate(cubes, start=1):
        # A dimension's name must mean one thing throughout the file.
        clashing = [
            d for d, axis in cube.indexes.items() if not axes.setdefault(d, axis).equals(axis)
        ]
        cube = cube.rename({dim: f"{dim}_{number}" for dim in clashing})
        kind = next(iter(cube.data_vars.values())).attrs.get("GRIB_typeOfLevel", "fields")
        seen[kind] += 1
        group = "" if len(cubes) == 1 else kind + (f"_{seen[kind]}" if seen[kind] > 1 else "")
        variables += _variables(cube, group)
    return replace(Contents.of(variables, {}), memo={"file": file})


def _is_placed(cube: Any) -> bool:
    return "latitude" in cube.coords


def _cubes(path: str, time_dims: tuple[str, ...]) -> list[Any]:
    cfgrib = library("cfgrib", "Reading GRIB")
    # No index is left beside the file, and a broken message is an error, not a gap.
    options = {"indexpath": "", "errors": "raise", "time_dims": time_dims}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # Of cfgrib's own calls to xarray.
        cubes = cfgrib.open_datasets(
            path, backend_kwargs=options, decode_times=False, decode_timedelta=False, cache=False
        )
    return list(cubes)


def _variables(cube: Any, group: str) -> list[Variable]:
    from pipeline.inputs.formats.xarray_objects import dataset_contents

    variables = []
    for variable in dataset_contents(cube).variables.values():
        attrs = {
            key: value
            for key, value in variable.attrs.items()
            if not key.startswith("GRIB_") and str(value) != "unknown"
        }
        path = f"{group}/{variable.path}" if group else variable.path
        variables.append(replace(variable, path=path, attrs=attrs, group=group))
    return variables
