"""A result as an xarray Dataset, put together from arrays in memory or in Dask."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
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
    for name in frame.variables:
        if name in frame.dims or name in (TIME, TIME_BOUNDS):
            frame[name].encoding["_FillValue"] = None  # CF allows an axis no missing values.

    results = {}
    for name, variable in (layout.map_variables | layout.record_variables).items():
        attrs = {key: value for key, value in variable.attrs.items() if key != "coordinates"}
        values = _arranged(arrays[name].astype(variable.dtype, copy=False), order, variable.fill)
        results[name] = xr.Variable(variable.dims, values, attrs)
    return frame.assign(results).assign_attrs(layout.dataset_attributes())


def _arranged(stack: Any, order: Any, fill: Any) -> Any:
    """The layers of a stack in the shape of `order`, in which len(stack) stands for a gap."""
    if order.max(initial=0) == len(stack):
        stack = np.concatenate([stack, np.full_like(stack[:1], fill)])
    if not np.array_equal(order.ravel(), np.arange(len(stack))):
        stack = stack[order.ravel()]
    return stack.reshape(order.shape + stack.shape[1:])
