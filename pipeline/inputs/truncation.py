"""Noticing a netCDF file that was cut short. For format 3, the library would read on as zeros."""

from __future__ import annotations

import math
import os
from typing import IO

from kriging.errors import InputError

HDF5 = b"\x89HDF\r\n\x1a\n"
CLASSIC = (b"CDF\x01", b"CDF\x02", b"CDF\x05")

# Bytes per value, by the format's code for the type.
_WIDTHS = dict(enumerate([1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8], start=1))


def require_whole(stream: IO[bytes]) -> None:
    """Refuse a netCDF file that is shorter than its header says."""
    size = stream.seek(0, os.SEEK_END)
    stream.seek(0)
    start = stream.read(4)
    try:
        needed = _Classic(stream, start[3], size).length() if start in CLASSIC else _hdf5(stream)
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
