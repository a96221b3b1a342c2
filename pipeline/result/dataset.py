"""A result as an xarray Dataset: put together from its arrays, and labelled as its input is."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from pipeline.result.layout import TIME, TIME_BOUNDS, Layout
from pipeline.result.records import Placed
from pipeline.result.slice_table import SliceTable

if TYPE_CHECKING:
    import xarray as xr


def assemble(layout: Layout, slices: Sequence[Placed], arrays: Mapping[str, Any]) -> xr.Dataset:
    """The Dataset that a store of these slices would open as.

    Args:
        arrays: Each map stacked as (len(slices), *grid.shape), and each record as (len(slices),).
            Dask arrays stay lazy. A time and level that no slice has is left pending.
    """
    import xarray as xr  # Workers import this package, and need no xarray.

    table = SliceTable.blank(layout).with_slices(slices)
    order = np.full(table.columns["status"].shape, len(slices))
    for k, placed in enumerate(slices):
        order[table.index(placed)] = k

    known = {
        name: xr.Variable(
            variable.dims,
            table.columns[name] if variable.values is None else variable.values,
            dict(variable.attrs),
        )
        for name, variable in (layout.time_variables | layout.fixed_variables).items()
    }
    frame = xr.decode_cf(xr.Dataset(known), decode_timedelta=False)
    frame = frame.set_coords([part.name for part in layout.stored_grid.coordinates])
    described = layout.dataset_attributes()
    frame = frame.set_coords(described.pop("coordinates", []))
    for name in frame.variables:
        if name in frame.dims or name in (TIME, TIME_BOUNDS):
            frame[name].encoding["_FillValue"] = None  # CF allows an axis no missing values.

    results = {}
    for name, variable in (layout.map_variables | layout.record_variables).items():
        attrs = {key: value for key, value in variable.attrs.items() if key != "coordinates"}
        results[name] = xr.Variable(
            variable.dims, _arranged(arrays[name], order, variable.fill), attrs
        )
    return frame.assign(results).assign_attrs(described)


def _arranged(stack: Any, order: Any, fill: Any) -> Any:
    """The layers of a stack in the shape of `order`, in which len(stack) stands for a gap."""
    if order.max(initial=0) == len(stack):
        stack = np.concatenate([stack, np.full_like(stack[:1], fill)])
    if not np.array_equal(order.ravel(), np.arange(len(stack))):
        stack = stack[order.ravel()]
    return stack.reshape(order.shape + stack.shape[1:])


def labelled_like(
    source: xr.DataArray, result: xr.Dataset, layout: Layout, *, binned: bool, own_grid: bool
) -> xr.Dataset:
    """A result with its source's order of dimensions, and those of its coordinates that apply.

    Args:
        binned: Whether the result's times stand for periods, and so are not the source's.
        own_grid: Whether the result's cells are laid out from the source, not from another object.
    """
    dates = [part for part in source.coords.values() if _holds_dates(part) and part.ndim]
    if result.sizes.get(TIME) == 1 and TIME not in source.dims and not dates:
        result = result.isel({TIME: 0})  # A store always has room for more times; a slice has not.

    # Each dimension that the two share: its name in the result, and the source's labels along it.
    foreign = {*(() if own_grid else layout.stored_grid.dims), *(a.name for a in layout.axes)}
    shared = {d: (d, source[d]) for d in source.dims if d in result.dims and d not in foreign}
    if layout.level and layout.level.name in set(source.dims) - shared.keys():  # It was renamed.
        shared[layout.level.name] = layout.level_name, source[layout.level.name]
    for part in dates:
        if part.ndim == 1 and TIME in result.dims and TIME not in dict(shared.values()):
            shared.setdefault(part.dims[0], (TIME, part))

    picks: dict[Hashable, Any] = {d: 0 for d in source.dims if source.sizes[d] == 1}
    for dim, (name, labels) in shared.items():
        picks.pop(dim, None)
        pooled = name == TIME and (binned or result.sizes[TIME] == 1 < labels.size)
        unlabelled = name in result.indexes and labels.name not in source.coords
        if not (pooled or unlabelled) and (rows := _rows(labels, result, name)) is not None:
            picks[dim] = (name, rows)
    kept = {
        name: _carried(part.variable, picks)
        for name, part in source.coords.items()
        if name not in {*result.variables, *result.dims}
        and set(part.dims) <= picks.keys()
        and not {"grid_mapping_name", "crs_wkt", "spatial_ref"} & set(part.attrs)
    }
    result = result.assign_coords(kept)

    order = [shared[dim][0] for dim in source.dims if dim in shared]
    for name in layout.map_variables | layout.record_variables:
        dims = result[name].dims
        turns = (dim for dim in order if dim in dims)
        result[name] = result[name].variable.transpose(
            *(next(turns) if d in order else d for d in dims)
        )
    return result


def _holds_dates(part: xr.DataArray) -> bool:
    return part.dtype.kind != "m" and hasattr(part, "dt")


def _rows(labels: xr.DataArray, result: xr.Dataset, dim: Hashable) -> Any:
    """Where each of the result's labels is among the source's. None unless all are there, once."""
    own = labels.variable.to_index_variable().to_index()
    if dim not in result.indexes:  # Then only its length can show that it is the source's.
        return np.arange(len(own)) if len(own) == result.sizes[dim] else None
    if not own.is_unique:
        return None
    rows = own.get_indexer(result.indexes[dim])
    return rows if (rows >= 0).all() else None


def _carried(part: xr.Variable, picks: Mapping[Hashable, Any]) -> xr.Variable:
    """A coordinate of the source at the result's positions. A pick is 0, or a name and rows."""
    import xarray as xr

    at = {dim: picks[dim] and picks[dim][1] for dim in part.dims}
    values = part.to_base_variable().isel(at)
    attrs = {key: value for key, value in part.attrs.items() if key != "bounds"}
    return xr.Variable([picks[dim][0] for dim in values.dims], values.data, attrs)
