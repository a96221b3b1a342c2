"""Results as one netCDF file.

Many processes cannot write one such file, and a kill would ruin it. So the job runs in a Zarr store
beside it, which takes in the file's earlier slices, and at the end is copied out block by block.
"""

from __future__ import annotations

import contextlib
import errno
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from kriging.errors import InputError
from pipeline.grids.time_encoding import TIME_UNITS
from pipeline.result.attributes import SERIES, STRUCTURE
from pipeline.result.layout import TIME, TIME_BOUNDS, Layout
from pipeline.result.records import Status
from pipeline.result.structure import Structure, damaged, re_encoded, structure_of
from pipeline.store.atomic_writes import explained
from pipeline.store.contents import check_same_job, read_table
from pipeline.store.folder import Folder, LocalFolder, RemoteFolder, open_folder, reaching
from pipeline.store.store import Store, open_zarr_store
from pipeline.store.zarr_array import Array

if TYPE_CHECKING:  # Only a netCDF output pays for importing it.
    import netCDF4

WORK_SUFFIX = ".work"
_SERIES_GROUP = "kriging_series_files"

_SECONDS, _TICKS_PER_SECOND = TIME_UNITS.removeprefix("micro"), 10**6
# xarray leaves out the midnight when it saves a copy.
_KNOWN_UNITS = {units[:end] for units in (_SECONDS, TIME_UNITS) for end in (None, -9)}


def is_netcdf(location: str) -> bool:
    return location.lower().endswith((".nc", ".nc4", ".netcdf"))


class NetcdfResult:
    """An open file, read as if it were the store that it was copied from."""

    def __init__(self, name: str, file: netCDF4.Dataset, foreign: InputError) -> None:
        self.name, self.file = name, file
        file.set_auto_maskandscale(False)
        self.attrs = {key: np.asarray(value).tolist() for key, value in vars(file).items()}
        if (structure := structure_of(name, self.attrs)) is None:
            raise foreign
        if lost := set(structure.arrays) - set(file.variables):
            raise damaged(name, f"its variable {min(lost)} is missing")
        if structure.time and self.attributes(TIME).get("units") not in _KNOWN_UNITS:
            raise re_encoded(name, TIME)
        self.structure: Structure = structure

    def attributes(self, name: str) -> dict[str, Any]:
        return vars(self.file.variables[name])

    def dimensions(self, name: str) -> tuple[str, ...]:
        return self.file.variables[name].dimensions

    @property
    def _in_seconds(self) -> bool:
        return _SECONDS.startswith(self.attributes(TIME)["units"])

    def values(self, name: str, region: tuple[Any, ...] = ()) -> NDArray[Any]:
        variable = self.file.variables[name]
        values = np.array(variable[region or ...], object if variable.dtype is str else None)
        if name in (TIME, TIME_BOUNDS) and self.structure.time and self._in_seconds:
            return values.astype(np.int64) * _TICKS_PER_SECOND
        return values


@contextlib.contextmanager
def read_netcdf(place: Folder, foreign: InputError) -> Iterator[NetcdfResult]:
    """Open one of our netCDF files, and raise `foreign` for any other."""
    import netCDF4

    if not place.is_file():
        raise foreign
    with on_disk(place) as path:
        try:
            file = netCDF4.Dataset(path)
        except OSError as error:
            raise foreign from error
        with file:
            yield NetcdfResult(place.name, file, foreign)


@contextlib.contextmanager
def on_disk(place: Folder) -> Iterator[Path]:
    """The path of a file, or of a passing copy if it is remote."""
    if isinstance(place, LocalFolder):
        yield place.root
        return
    assert isinstance(place, RemoteFolder)
    with tempfile.TemporaryDirectory() as scratch:
        place.call("get_file", place.root, path := f"{scratch}/result.nc")
        yield Path(path)


@contextlib.contextmanager
def open_netcdf_store(
    location: str, layout: Layout, *, overwrite: bool, notify: Callable[[str], None]
) -> Iterator[Store]:
    """Yield the working store of a netCDF output, and write the file if the block ends well."""
    place, work = open_folder(location), open_folder(location + WORK_SUFFIX)
    foreign = InputError(
        f"{place.name} exists and is not a netCDF file of kriging results, so it is left as it "
        "is, even with --overwrite. Choose another name."
    )
    with reaching(place):
        resumed = work.exists()
        if place.exists():
            with read_netcdf(place, foreign) as result:
                if not overwrite:
                    _check_extensible(result, layout)
    with open_zarr_store(
        work, layout, overwrite=overwrite, zarr_format=None, notify=notify
    ) as store:
        if place.exists() and not overwrite:
            with read_netcdf(place, foreign) as result:
                _take_in(store, result)
            store.changed = resumed
        try:
            yield store
        except InputError:
            if not (resumed or store.changed):
                store.remove()
            raise
        store.create()
        if (store.changed or not place.exists()) and not store.closed:
            publish(store, place, _export)
        store.remove()
    if not work.names():
        work.prune()


def _check_extensible(result: NetcdfResult, layout: Layout) -> None:
    if added := set(result.file.variables) - set(result.structure.arrays):
        raise InputError(
            f"{result.name} has gained the variable {min(added)} since it was written, and adding "
            "to the file would lose it. Write to another file, or give --overwrite."
        )
    check_same_job(result, layout)


def _take_in(store: Store, result: NetcdfResult) -> None:
    """Copy in each slice that the working store has no outcome for. This may be repeated."""
    table = read_table(result)
    store.add(position for position, _ in table.entries())
    for index in table.indices():
        position, record = table.position(index), table.record(index)
        if store.record(position).status != Status.PENDING:
            continue
        writer = store.begin(position)
        for name, array in writer.arrays.items() if record.status == Status.DONE else []:
            for chunk in array.chunks_at(writer.index):
                block = array.region(chunk)[len(index) :]
                writer.write(block, {name: result.values(name, index + block)})
        store.finish(position, record)
    attrs = {key: value for key, value in result.attrs.items() if key != STRUCTURE}
    if SERIES in store.group.attrs:  # That of a run that was stopped, and so the newer.
        attrs.pop(SERIES, None)
    elif _SERIES_GROUP in result.file.groups:
        for name, variable in result.file.groups[_SERIES_GROUP].variables.items():
            store.attachments.put(name, variable[...].tobytes())
    store.describe(attrs)


def publish(store: Store, place: Folder, export: Callable[[Store, Path], None]) -> None:
    """Put the file that `export` makes of a store in its place, whole or not at all."""
    lease = store.lease
    with explained(place):
        if isinstance(place, LocalFolder):
            with lease.staging([f"../{place.root.name}"]) as staged:
                assert isinstance(lease.folder, LocalFolder)
                export(store, lease.folder.root / next(iter(staged.values())))
            return
        assert isinstance(place, RemoteFolder)
        with tempfile.TemporaryDirectory() as scratch:
            export(store, Path(scratch, "result"))
            place.call("put_file", f"{scratch}/result", place.root)


def _export(store: Store, path: Path) -> None:
    import netCDF4

    arrays = store.group.arrays
    times = [store.table.columns[n] for n in (TIME, TIME_BOUNDS) if n in store.table.columns]
    # Few netCDF tools know microseconds, and unlike a store this file is always written anew.
    in_seconds = bool(times) and not any((t % _TICKS_PER_SECOND).any() for t in times)
    try:
        with netCDF4.Dataset(path, "w") as file:
            file.setncatts(store.group.attrs)
            sizes = {d: n for a in arrays.values() for d, n in zip(a.dims, a.shape, strict=True)}
            for dim, size in sizes.items():
                file.createDimension(dim, size)
            for name, array in arrays.items():
                scaled = in_seconds and name in (TIME, TIME_BOUNDS)
                variable = _define(file, array, scaled=scaled)
                for chunk in array.chunks_at():
                    key, region = array.key(chunk), array.region(chunk)
                    values = array.decode(chunk, store.group.folder.read([key]).get(key))
                    variable[region or ...] = values / _TICKS_PER_SECOND if scaled else values
            for name in store.attachments.names() if SERIES in store.group.attrs else ():
                content, group = store.attachments.read(name), file.createGroup(_SERIES_GROUP)
                group.createDimension(length := f"{name}.length", len(content))
                variable = group.createVariable(name, "i1", (length,), fill_value=False)
                variable.long_name = "the bytes of a file that the series keeps"
                variable[:] = np.frombuffer(content, "i1")
    except RuntimeError as error:
        # HDF5 hides the system's error, and this is the one that befalls a file being written.
        raise OSError(errno.ENOSPC, f"{error} (is there no space left?)") from error


def _define(file: netCDF4.Dataset, array: Array, *, scaled: bool) -> Any:
    attrs, kind = array.attrs, array.dtype.kind
    dtype: Any = {"O": str, "b": "i1"}.get(kind, np.float64 if scaled else array.dtype)
    if kind == "b":
        attrs["dtype"] = "bool"  # How xarray knows to read it back as such.
    if scaled and "units" in attrs:
        attrs["units"] = _SECONDS
    if array.name in ("status", "n_observations", "iterations"):
        dtype = np.int32  # Older tools, and CF before 1.9, know no 64-bit integers.
    if "flag_values" in attrs:
        attrs["flag_values"] = np.array(attrs["flag_values"], dtype)
    settings: dict[str, Any] = {}
    if kind != "O" and array.shape and min(array.shape) > 0:
        sides = list(map(min, array.chunks, array.shape))
        settings = {"compression": "zlib", "complevel": 1, "chunksizes": sides}
        settings["chunk_cache"] = 2**20  # Each chunk is written once, so a cache is only a cost.
    if kind == "f" and array.dims != (array.name,):
        settings["fill_value"] = np.nan
    variable = file.createVariable(array.name, dtype, array.dims, **settings)
    variable.setncatts(attrs)
    return variable
