"""netCDF 3 and 4, straight through the library: xarray would add a second to every worker.

A file that was cut short is looked for first, since in format 3 the library reads on as zeros.
"""

from __future__ import annotations

import contextlib
import math
import os
import sys
import threading
from collections.abc import Iterator, Sequence
from typing import IO, Any

import netCDF4
import numpy as np
from numpy.typing import NDArray

from kriging.errors import InputError
from pipeline.inputs.data_model import Contents, Index, Variable, with_strings
from pipeline.inputs.formats import binned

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
            attrs, bins = _attributes(dataset), dataset.groups.get(binned.GROUP)
            found = binned.binned_variables(bins, attrs, _read) if bins else _variables(dataset)
            contents = Contents.of(with_strings(found), attrs)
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


def _read(stored: Any, index: Index) -> NDArray[Any]:
    with _library():
        return np.asarray(stored[index])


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


# Bytes per value, by the format's code for the type.
_WIDTHS = dict(enumerate([1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8], start=1))


def require_whole(stream: IO[bytes]) -> None:
    """Refuse a netCDF file that is shorter than its header says."""
    size = stream.seek(0, os.SEEK_END)
    stream.seek(0)
    start = stream.read(4)
    try:
        needed = _Classic(stream, start[3], size).length() if b"CDF" in start else _hdf5(stream)
    except (EOFError, LookupError):
        raise InputError(
            "The file is truncated or damaged in its header. Fetch it again."
        ) from None
    if size < needed:
        raise InputError(
            f"The file is truncated: it has {size:,} of its {needed:,} bytes. Fetch it again."
        )


def _hdf5(stream: IO[bytes]) -> int:
    """The end-of-file address in the superblock."""
    stream.seek(0)
    block = stream.read(128)
    version = block[8]
    width, addresses = (block[13], 24 + 4 * version) if version < 2 else (block[9], 12)
    return int.from_bytes(block[addresses + 2 * width : addresses + 3 * width], "little")


class _Classic:
    """A walk through the header of a CDF-1, CDF-2 or CDF-5 file."""

    def __init__(self, stream: IO[bytes], version: int, size: int) -> None:
        self._stream, self._size = stream, size
        self._count_width = 8 if version == 5 else 4
        self._offset_width = 4 if version == 1 else 8

    def length(self) -> int:
        """Where the last value ends."""
        records = self._number()
        if records == 256**self._count_width - 1:  # A stream, whose length is not declared.
            records = 0
        dims = []
        for _ in self._list():
            self._skip(self._number())
            dims.append(self._number())
        self._skip_attributes()

        ends, per_record = [0], []
        for _ in self._list():
            self._skip(self._number())
            shape = [dims[self._number()] for _ in range(self._number())]
            self._skip_attributes()
            size = _WIDTHS[self._number(4)] * math.prod(filter(None, shape))
            self._number()  # The declared size, which overflows for a large variable.
            begin = self._number(self._offset_width)
            if shape[:1] == [0]:
                per_record.append((begin, size))
            else:
                ends.append(begin + size)
        # Variables in a record are padded to four bytes, unless there is only one.
        stride = sum(size + (-size % 4 if len(per_record) > 1 else 0) for _, size in per_record)
        if records:
            ends += [begin + (records - 1) * stride + size for begin, size in per_record]
        return max(ends)

    def _number(self, width: int | None = None) -> int:
        width = width or self._count_width
        if len(raw := self._stream.read(width)) < width:
            raise EOFError
        return int.from_bytes(raw, "big")

    def _list(self) -> range:
        self._number(4)
        return range(self._number())

    def _skip(self, count: int) -> None:
        if count > self._size:
            raise EOFError
        self._stream.seek(count + -count % 4, os.SEEK_CUR)

    def _skip_attributes(self) -> None:
        for _ in self._list():
            self._skip(self._number())
            width = _WIDTHS[self._number(4)]
            self._skip(width * self._number())
