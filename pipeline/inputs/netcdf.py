"""netCDF 3 and 4, straight through the library: xarray would add a second to every worker."""

from __future__ import annotations

import contextlib
import math
import sys
import threading
from collections.abc import Iterator, Sequence
from typing import Any

import netCDF4
import numpy as np
from numpy.typing import NDArray

from pipeline.inputs.variables import Contents, Index, Variable, with_strings

_OUR_LOCK = threading.Lock()
_LARGEST_CACHE = 1 << 28


@contextlib.contextmanager
def open_netcdf(path: str, memory: Any = None) -> Iterator[Contents]:
    """The contents of a local file, or of a buffer that holds one."""
    with _library():
        dataset = netCDF4.Dataset(path, memory=memory)
    try:
        with _library():
            dataset.set_auto_maskandscale(False)
            dataset.set_auto_chartostring(False)
            contents = Contents.of(with_strings(_variables(dataset)), _attributes(dataset))
        yield contents
    finally:
        with _library():
            dataset.close()


@contextlib.contextmanager
def _library() -> Iterator[None]:
    """The library crashes if two threads enter it, so keep out xarray's as well as our own."""
    theirs = getattr(sys.modules.get("xarray.backends.netCDF4_"), "NETCDF4_PYTHON_LOCK", None)
    with _OUR_LOCK, theirs or contextlib.nullcontext():
        yield


def _variables(group: Any) -> Iterator[Variable]:
    for stored in group.variables.values():
        if stored.dtype is str or isinstance(stored.datatype, np.dtype | netCDF4.EnumType):
            yield _variable(stored, group.path.strip("/"))
    for child in group.groups.values():
        yield from _variables(child)


def _variable(stored: Any, group: str) -> Variable:
    attrs, dtype = _attributes(stored), np.dtype(stored.dtype)
    if dtype == "S1":
        attrs["characters"] = True
    elif dtype.kind in "iu" and dtype.itemsize > 1:
        # Cells that were never written hold this. Every value of a byte may be meant.
        attrs.setdefault("_FillValue", netCDF4.default_fillvals[dtype.str[1:]])
    chunking = stored.chunking()
    chunks = tuple(chunking) if isinstance(chunking, list) else None
    itemsize, shape = dtype.itemsize, stored.shape

    def load(index: Index) -> NDArray[Any]:
        with _library():
            wanted = _cache_size(index, shape, chunks, itemsize) if chunks else 0
            if wanted and wanted > stored.get_var_chunk_cache()[0]:
                stored.set_var_chunk_cache(size=wanted)
            return np.asarray(stored[index or ...])

    path = f"{group}/{stored.name}" if group else stored.name
    if dtype.kind in "iuf":
        return Variable(path, stored.dimensions, stored.shape, "number", load, attrs, group, chunks)
    return Variable(path, stored.dimensions, stored.shape, "text", load, attrs, group)


def _cache_size(index: Index, shape: Sequence[int], chunks: Sequence[int], itemsize: int) -> int:
    """Bytes for the chunks that a read touches, or the next band would uncompress them again."""
    touched = 1
    for cut, size, side in zip(index, shape, chunks, strict=True):
        start, stop, _ = cut.indices(size)
        touched *= (stop - 1) // side - start // side + 1
    one = math.prod(chunks) * itemsize
    return min(touched * one, max(one, _LARGEST_CACHE))


def _attributes(holder: Any) -> dict[str, Any]:
    attrs = {}
    for name in holder.ncattrs():
        with contextlib.suppress(KeyError):  # HDF5 has types that netCDF cannot show.
            attrs[name] = holder.getncattr(name)
    return attrs
