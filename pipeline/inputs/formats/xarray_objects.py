"""xarray's objects, whether in memory or backed by Dask, and Zarr stores through xarray."""

from __future__ import annotations

import functools
import sys
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, Literal

import cftime
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from kriging.errors import InputError
from pipeline.inputs.cf import names, packing, time_values
from pipeline.inputs.data_model import Contents, Index, Variable, with_strings

# xarray moves these out of the attributes as it decodes.
_LINKS = ("coordinates", "grid_mapping", "bounds")


def as_dataset(data: xr.DataArray | xr.Dataset) -> tuple[xr.Dataset, str | None]:
    """A dataset with plain coordinates, and the name of the array if that is what was given."""
    name = None
    if isinstance(data, xr.DataArray):
        name = "value" if data.name is None or data.name in data.coords else str(data.name)
        data = data.to_dataset(name=name).assign_attrs(data.attrs)
    stacked = [dim for dim in data.dims if dim in data.indexes and data.indexes[dim].nlevels > 1]
    return data.reset_index(stacked), name


def with_array(dataset: xr.Dataset, name: str, array: Any, like: str | None) -> xr.Dataset:
    """The dataset with one more variable, matched by coordinates if it has them."""
    try:
        if isinstance(array, xr.DataArray):
            if not set(array.dims) <= set(dataset.dims):
                raise ValueError(f"it lies on {array.dims}")
            return dataset.assign({name: array.reindex_like(dataset).variable})
        model = dataset[like or next(iter(dataset.data_vars))]
        return dataset.assign({name: (model.dims, np.broadcast_to(array, model.shape))})
    except ValueError as error:
        raise InputError(f"The array given as {name} does not fit the data: {error}.") from None


def dataset_contents(dataset: xr.Dataset) -> Contents:
    return Contents.of(with_strings(_variables(dataset, "", decoded=True)), dataset.attrs)


def zarr_contents(location: str) -> Contents:
    from zarr.errors import ContainsArrayError

    try:
        return _zarr_contents(location)
    except ContainsArrayError:
        raise InputError("It is one array. Give the store that holds it, and --var.") from None


def _zarr_contents(location: str) -> Contents:
    # Consolidated metadata may be stale, so it serves only where a store cannot be listed.
    groups = xr.open_groups(
        location,
        engine="zarr",
        consolidated=location.startswith("http"),
        mask_and_scale=False,
        decode_times=False,
        decode_timedelta=False,
        decode_coords=False,
        concat_characters=False,
    )
    variables = [
        variable
        for path, group in groups.items()
        for variable in _variables(group, path.strip("/"), decoded=False)
    ]
    return _with_real_zeros(Contents.of(with_strings(variables), groups["/"].attrs))


def _with_real_zeros(contents: Contents) -> Contents:
    """Zarr 2 has one field for "not written" and for "missing", and its default is 0.

    Nobody declares a coordinate of 0 missing. If those have that fill too, nobody chose it.
    """
    variables = dict(contents.variables)
    zeroed = [v for v in variables.values() if packing.numbers_in(v.attrs, "_FillValue") == [0]]
    placing = [v for v in zeroed if v.dims == (v.name,) or names.is_position(v)]
    for variable in zeroed:
        attrs = dict(variable.attrs)
        if placing:
            del attrs["_FillValue"]
        attrs["caution"] = (
            f"{variable.name} has Zarr's default fill value, 0, and its zeros are kriged. If they "
            "stand for no data, give --missing 0."
            if placing
            else f"The zeros of {variable.name} are left out, since its fill value is 0. If they "
            "are real, write the store with another fill value."
        )
        variables[variable.path] = replace(variable, attrs=attrs)
    return replace(contents, variables=variables)


def _variables(dataset: xr.Dataset, group: str, *, decoded: bool) -> Iterator[Variable]:
    for name, stored in dataset.variables.items():
        if (kind := _kind(stored)) is None:
            continue
        attrs = {key: stored.encoding[key] for key in _LINKS if stored.encoding.get(key)}
        attrs |= _with_decoded_range(stored) if decoded else stored.attrs
        if stored.dtype == "S1":
            attrs["characters"] = True
        if decoded and _lost_its_zeros(stored):
            attrs["caution"] = (
                f"xarray took the zeros of {name} for missing, since its fill value is 0, which is "
                "Zarr 2's default. If they are real, give the store's path."
            )
        if stored.dtype.kind == "m":
            attrs["units"] = "seconds"
        if name in dataset.coords:
            attrs["is_coordinate"] = True
        chunks = tuple(map(max, stored.chunks)) if stored.chunks else stored.encoding.get("chunks")
        yield Variable(
            f"{group}/{name}" if group else str(name),
            tuple(map(str, stored.dims)),
            stored.shape,
            kind,
            functools.partial(_load, stored),
            attrs,
            group,
            chunks if chunks and len(chunks) == stored.ndim else None,
        )


def _lost_its_zeros(stored: xr.Variable) -> bool:
    from_zarr = "compressors" in stored.encoding
    return from_zarr and packing.numbers_in(stored.encoding, "_FillValue") == [0]


def _kind(stored: xr.Variable) -> Literal["number", "text", "date"] | None:
    kind = stored.dtype.kind
    if kind == "O" and stored.size and stored.chunks is None:
        first = stored[(0,) * stored.ndim].values.item()
        return "date" if isinstance(first, cftime.datetime) else "text"
    if kind in "biufm":
        return "number"
    return "date" if kind == "M" else "text" if kind in "OSUT" else None


def _load(stored: xr.Variable, index: Index) -> NDArray[Any]:
    part = stored[index]
    if part.chunks is not None and _needs_no_cluster(part.data):
        part = part.compute(scheduler="synchronous")
    values = np.asarray(part.values)
    if values.dtype.kind == "M" and stored.encoding.get("dtype") == np.float32:
        ticks = values.astype("M8[us]").astype(np.int64)
        return time_values.as_if_single(ticks, stored.encoding.get("units", "")).astype("M8[us]")
    return values / np.timedelta64(1, "s") if values.dtype.kind == "m" else values


def _needs_no_cluster(array: Any) -> bool:
    """Whether a task can compute this array by itself: tasks that wait on tasks can deadlock."""
    if (distributed := sys.modules.get("distributed")) is None:
        return False
    try:
        distributed.get_worker()
    except ValueError:
        return False
    return not distributed.futures_of(array)


def _with_decoded_range(stored: xr.Variable) -> dict[str, Any]:
    """The attributes, with a valid range in the units of values that xarray has unpacked.

    Arithmetic keeps attributes and drops the encoding. A range without an encoding may so be in
    any units, and is passed on as `doubtful_range`.
    """
    attrs = dict(stored.attrs)
    low, high = packing.valid_range(attrs)
    still_packed = "scale_factor" in attrs or "add_offset" in attrs or stored.dtype.kind != "f"
    if still_packed or (low, high) == (None, None):
        return attrs
    declared = {key: attrs.pop(key) for key in packing.RANGE if key in attrs}
    if "dtype" not in stored.encoding:
        return attrs | {"doubtful_range": declared}
    return attrs | packing.unpacked_range(stored.encoding | declared, stored.encoding["dtype"])
