"""The ways in: to write a store, to read its records, or to open it in xarray."""

from __future__ import annotations

import contextlib
import json
import os
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from kriging.errors import InputError
from pipeline.result import attributes
from pipeline.result.layout import TIME, Layout
from pipeline.result.records import Position, Record, Status
from pipeline.store.atomic_writes import CONTROL
from pipeline.store.contents import Source, read_table
from pipeline.store.creation import UNFINISHED
from pipeline.store.folder import Folder, LocalFolder, open_folder, reaching
from pipeline.store.geotiff_export import STORE_SUFFIX, is_geotiff, open_geotiff_store
from pipeline.store.group import Group
from pipeline.store.lock import writer_of
from pipeline.store.moves import JOURNAL
from pipeline.store.netcdf_export import (
    WORK_SUFFIX,
    is_netcdf,
    on_disk,
    open_netcdf_store,
    read_netcdf,
)
from pipeline.store.store import Store, open_zarr_store
from pipeline.terminal import counted

if TYPE_CHECKING:
    import xarray as xr

Location = str | os.PathLike[str]

_OTHER_FORMATS = (".csv", ".parquet", ".xlsx", ".png", ".pdf", ".h5", ".zip")


@dataclass(frozen=True)
class Report:
    """What a store holds, less its maps.

    Attributes:
        unreadable: The inputs that the latest run could not read or set aside, with reasons.
        writer: The run that claims the store, if any.
        moving: Whether slices are being put in order, or were when a run was killed.
        work: The working store of a netCDF output, if a run is unfinished and this is its state.
        learned: For a series, what was learned from each level, and from how many slices.
    """

    variable: str
    options: dict[str, Any]
    entries: list[tuple[Position, Record]]
    unreadable: dict[str, str]
    writer: str | None = None
    moving: bool = False
    work: str | None = None
    learned: list[dict[str, Any]] | None = None

    @property
    def counts(self) -> dict[Status, int]:
        found = [record.status for _, record in self.entries]
        return {status: found.count(status) for status in Status}

    @property
    def awaiting(self) -> list[int]:
        """For each entry, how many more later slices with observations would revise its map."""
        after = int(self.options.get("window", "0,0").partition(",")[2])
        later: Counter[str] = Counter()
        counts = []
        for position, record in reversed(self.entries):
            counts.append(max(after - later[str(position.level)], 0) * record.status.finished)
            later[str(position.level)] += record.status.finished and record.n_observations > 0
        return counts[::-1]

    @property
    def attention(self) -> list[str]:
        """What a person should look into: not empty slices, nor what a live run has yet to do."""
        counts, stopped = self.counts, self.writer is None
        found = {
            f"{counted(counts[Status.FAILED], 'slice')} failed": counts[Status.FAILED],
            f"{counted(len(self.unreadable), 'input')} could not be used": self.unreadable,
            f"{counted(counts[Status.PENDING], 'slice')} pending, and no run is writing": stopped
            and counts[Status.PENDING],
            "a run was stopped before its end": stopped and (self.moving or self.work),
        }
        return [reason for reason, holds in found.items() if holds]


def open_store(
    location: Location,
    layout: Layout,
    *,
    overwrite: bool = False,
    zarr_format: int | None = None,
    notify: Callable[[str], None] = lambda _: None,
) -> AbstractContextManager[Store]:
    """Lock the store at a path or URL for writing, and create it if there is none.

    Args:
        location: A name that ends in `.nc` gives a netCDF file, and one in `.tif` a GeoTIFF.
        zarr_format: That of a new store; 3 by default.
        notify: Is told of waits and repairs, in sentences.

    Raises:
        InputError: The place holds something else or another job's results, or is being written.
    """
    name = os.fspath(location)
    if not name.strip():
        raise InputError("The output has no name. Give one, as in -o maps.zarr.")
    if name.lower().endswith(_OTHER_FORMATS):
        raise InputError(
            f"{name} is named as a format that is not written. End it in .zarr, in .nc for netCDF "
            "or in .tif for GeoTIFF. For a picture, run `krige plot` on the result."
        )
    if is_geotiff(name):
        return open_geotiff_store(
            name, layout, overwrite=overwrite, zarr_format=zarr_format, notify=notify
        )
    if not is_netcdf(name):
        return open_zarr_store(
            open_folder(name), layout, overwrite=overwrite, zarr_format=zarr_format, notify=notify
        )
    if zarr_format is not None:
        raise InputError(f"{name} would be a netCDF file, so --zarr-format does not apply.")
    return open_netcdf_store(name, layout, overwrite=overwrite, notify=notify)


def read_store(location: Location) -> Report:
    """Read a store's records, also while it is being written."""
    folder = _folder(location)
    with reaching(folder):
        if is_netcdf(folder.name):
            work = open_folder(folder.name + WORK_SUFFIX)
            if not work.is_file(UNFINISHED) and Group.find(work):
                return replace(read_store(work.name), work=work.name)
        if folder.is_file():
            with read_netcdf(folder, _not_ours(folder)) as result:
                return _report(result)
        while True:
            (group := _group(folder)).load()
            times = group.values(TIME).tolist() if group.structure.time else None
            report = _report(group, writer_of(folder), folder.is_file(JOURNAL))
            # If slices moved meanwhile, we may have paired old records with new times.
            if times is None or times == group.values(TIME).tolist():
                return report


@contextlib.contextmanager
def described(location: Location) -> Iterator[tuple[Source, Folder]]:
    """A result's attributes and small arrays, without its lock, and where it lies."""
    folder = _folder(location)
    with reaching(folder):
        if folder.is_file():
            with read_netcdf(folder, _not_ours(folder)) as result:
                yield result, open_folder(folder.name + WORK_SUFFIX)
        else:
            (group := _group(folder)).load()
            yield group, folder


def open_result(location: Location) -> xr.Dataset:
    """Open a store or a netCDF result lazily, and refuse anything else."""
    import xarray as xr  # Workers import this package, and need no xarray.

    folder = _folder(location)
    with reaching(folder):
        if not folder.is_file():
            _group(folder)
            return xr.open_zarr(folder.root if isinstance(folder, LocalFolder) else folder.name)
        with on_disk(folder) as path:
            with read_netcdf(LocalFolder(folder.name, path), _not_ours(folder)):
                pass
            dataset = xr.open_dataset(path, engine="netcdf4")
            return dataset if isinstance(folder, LocalFolder) else dataset.load()


def _folder(location: Location) -> Folder:
    """Where an output's records are. A GeoTIFF's are in the store beside it."""
    name = os.fspath(location)
    return open_folder(name + STORE_SUFFIX if is_geotiff(name) else name)


def _group(folder: Folder) -> Group:
    if not folder.exists():
        raise InputError(f"There is no store at {folder.name}.")
    if folder.is_file(UNFINISHED) or folder.names() == [CONTROL]:
        raise InputError(
            f"{folder.name} holds no slices yet: a run is creating it, or was stopped doing so."
        )
    if (group := Group.find(folder)) is None:
        raise _not_ours(folder)
    return group


def _not_ours(folder: Folder) -> InputError:
    return InputError(f"{folder.name} is not a kriging store. Name an output of `krige run`.")


def _report(source: Source, writer: str | None = None, moving: bool = False) -> Report:
    return Report(
        source.attrs[attributes.VARIABLE],
        json.loads(source.attrs[attributes.OPTIONS]),
        read_table(source).entries(),
        json.loads(source.attrs[attributes.UNREADABLE]),
        writer,
        moving,
        learned=json.loads(source.attrs.get(attributes.SERIES, "{}")).get("learned"),
    )
