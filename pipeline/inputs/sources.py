"""One input, wherever it is, and how to open it. A file's format is told by its first bytes."""

from __future__ import annotations

import contextlib
import functools
import importlib
import mmap
import os
import re
import sys
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import IO, Any

from kriging.errors import InputError
from pipeline.inputs import paths
from pipeline.inputs.cf.ragged import with_ragged_arrays
from pipeline.inputs.data_model import Contents
from pipeline.inputs.request import Dialect

_NETCDF = re.compile(rb"\x89HDF\r\n\x1a\n|CDF[\x01\x02\x05]")
# A pattern for a format's first bytes, and the function in `formats` that makes `Contents` of a
# stream and a dialect. Only the module that is needed is imported. What is left is taken for text.
_READERS = {
    rb"PAR1": "data_frames.parquet_contents",
    rb"PK\x03\x04": "excel.xlsx_contents",
    rb"\xd0\xcf\x11\xe0": "excel.xls_contents",
    rb"II[*+]\0|MM\0[*+]": "geotiff.geotiff_contents",
    rb".{0,200}?GRIB.{3}[\x01\x02]": "grib.grib_contents",  # A bulletin's heading may come first.
}
_OTHER_FORMATS = {
    b"\x0e\x03\x13\x01": "HDF4. Convert it to netCDF, with h4tonccf for one",
    b"\x89PNG": "a picture, which holds colours and not values",
    b"\xff\xd8\xff": "a picture, which holds colours and not values",
    b"<!doctype": "a web page, as a failed download or a login leaves. Fetch it again",
    b"<html": "a web page, as a failed download or a login leaves. Fetch it again",
    b"<?xml": "XML, as a failed download may leave. Fetch it again",
    b"ncols ": "an ESRI ASCII grid. Convert it to netCDF, with gdal_translate for one",
    b"Error {": "an error report from ERDDAP. Read it, and fetch the data again",
    b"version https://git-lfs": "a Git LFS pointer. Fetch the file itself with git lfs pull",
}


@dataclass(frozen=True)
class File:
    """A file or a Zarr store.

    Attributes:
        name: As the user gave it.
        location: The same, valid in any working directory.
        stamp: Its sizes and dates when it was found.
    """

    name: str = field(compare=False)
    location: str
    stamp: str
    dialect: Dialect

    @classmethod
    def at(cls, name: str, dialect: Dialect) -> File:
        location = name if paths.is_url(name) else os.path.abspath(os.path.expanduser(name))
        with explained():
            stamp = paths.stamp_of(location)
        # With no date to go by, this scan's copy must not be mistaken for an earlier one's.
        return cls(name, location, stamp or f"?{os.urandom(8).hex()}", dialect)

    @contextlib.contextmanager
    def open(self) -> Iterator[Contents]:
        with explained(), (_KEPT.get() or File._open)(self) as contents:
            yield with_ragged_arrays(contents)

    def _open(self) -> contextlib.AbstractContextManager[Contents]:
        loaded = None if _is_local_netcdf(self.location) else _load(self)
        if isinstance(loaded, Contents):
            return contextlib.nullcontext(loaded)
        from pipeline.inputs.formats.netcdf import open_netcdf

        return open_netcdf(self.location if loaded is None else "copy", loaded)


_Opener = Callable[[File], contextlib.AbstractContextManager[Contents]]
_KEPT: ContextVar[_Opener | None] = ContextVar("kept", default=None)


@contextlib.contextmanager
def files_kept_open() -> Iterator[None]:
    """Meanwhile this thread opens a file only once, which for a small slice is half of reading."""
    with contextlib.ExitStack() as stack:

        @functools.cache
        def opener(file: File) -> contextlib.AbstractContextManager[Contents]:
            return contextlib.nullcontext(stack.enter_context(file._open()))

        stack.callback(_KEPT.reset, _KEPT.set(opener))
        yield


@dataclass(frozen=True, eq=False)
class InMemory:
    """An xarray Dataset or a pandas DataFrame."""

    name: str
    data: Any
    dialect: Dialect
    stamp = ""

    @contextlib.contextmanager
    def open(self) -> Iterator[Contents]:
        with explained():
            if is_instance(self.data, "pandas", "DataFrame"):
                from pipeline.inputs.formats.data_frames import frame_contents

                yield frame_contents(self.data, self.dialect)
            else:
                from pipeline.inputs.formats.xarray_objects import dataset_contents

                yield with_ragged_arrays(dataset_contents(self.data))


Source = File | InMemory


def in_memory(data: Any, dialect: Dialect) -> tuple[InMemory, str | None]:
    """A source for a Python object, and the name of its variable if it is just one."""
    if is_instance(data, "pandas", "Series"):
        name = "value" if data.name is None else str(data.name)
        return InMemory("the series", data.to_frame(name), dialect), name
    if is_instance(data, "pandas", "DataFrame"):
        return InMemory("the data frame", data, dialect), None
    if is_instance(data, "xarray", "DataArray") or is_instance(data, "xarray", "Dataset"):
        from pipeline.inputs.formats.xarray_objects import as_dataset

        dataset, variable = as_dataset(data)
        return InMemory("the array" if variable else "the dataset", dataset, dialect), variable
    raise InputError(
        "An input must be a path, a URL, a DataArray, a Dataset or a DataFrame, not "
        f"{type(data).__name__}. For bare arrays, use kriging.Kriging."
    )


def is_instance(data: Any, library: str, kind: str) -> bool:
    """`isinstance`, without importing a library that nobody has used."""
    return isinstance(data, getattr(sys.modules.get(library), kind, ()))


@contextlib.contextmanager
def explained() -> Iterator[None]:
    """Turn whatever a library raises on a bad file into a reason that a user can act on."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except FileNotFoundError:
        raise InputError("There is no such file.") from None
    except PermissionError:
        raise InputError("There is no permission to read it.") from None
    except Exception as error:  # Each codec and each file system has errors of its own.
        cause = getattr(error, "strerror", None) or f"{type(error).__name__}: {error}"
        raise InputError(
            f"It cannot be read, and may be truncated or damaged ({cause:.300})."
        ) from error


def _is_local_netcdf(location: str) -> bool:
    """Whether the library can open it by name. It takes no backslash, and only valid Unicode."""
    misread = re.search("[\ud800-\udfff]", location) or (os.sep == "/" and "\\" in location)
    if misread or paths.is_url(location) or not os.path.isfile(location):
        return False
    with open(location, "rb") as stream:
        return _is_netcdf(stream)


def _is_netcdf(stream: IO[bytes]) -> bool:
    if found := bool(_NETCDF.match(stream.read(8))):
        from pipeline.inputs.formats.netcdf import require_whole

        require_whole(stream)
    stream.seek(0)
    return found


@functools.lru_cache(maxsize=2)
def _load(file: File) -> Contents | mmap.mmap:
    """What is slow to open, kept for the slices that follow: a store, a table or a copy."""
    if paths.is_folder_store(file.location):
        from pipeline.inputs.formats.xarray_objects import zarr_contents

        return zarr_contents(file.location)
    with paths.open_bytes(file.location) as stream:
        if _is_netcdf(stream):
            with stream if stream.writable() else paths.copy_of(stream) as copy:
                # The library reads a format 3 header in gulps, and fails if one passes the end.
                copy.truncate(os.fstat(copy.fileno()).st_size + (1 << 20))
                return mmap.mmap(copy.fileno(), 0, access=mmap.ACCESS_READ)
        start = stream.read(256)
        stream.seek(0)
        module, function = _reader(start, file.location).split(".")
        read = getattr(importlib.import_module(f"pipeline.inputs.formats.{module}"), function)
        contents: Contents = read(stream, file.dialect)
        return contents


# A forked worker would share these files' offsets with its driver and its fellows.
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_load.cache_clear)


def _reader(start: bytes, location: str) -> str:
    for mark, reader in _READERS.items():
        if re.match(mark, start, re.DOTALL):
            return reader
    if not start:
        raise InputError("The file is empty.")
    for mark, what in _OTHER_FORMATS.items():
        if start.lstrip().lower().startswith(mark.lower()):
            raise InputError(f"It is {what}.")
    if location.lower().endswith((".nc", ".nc3", ".nc4", ".parquet")):
        raise InputError("It is not what its name says: it is damaged, or another format.")
    return "text_table.text_contents"
