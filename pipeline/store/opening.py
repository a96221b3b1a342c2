"""The ways in: to write a store, to read its records, or to open it in xarray."""

from __future__ import annotations

import json
import os
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, cast

import xarray as xr

from kriging.errors import InputError
from pipeline.store import attributes
from pipeline.store.arrays import ZarrFormat
from pipeline.store.contents import Source, Structure, read_table, structure_of
from pipeline.store.creation import UNFINISHED
from pipeline.store.folder import Folder, LocalFolder, open_folder
from pipeline.store.group import Group
from pipeline.store.layout import TIME, Layout
from pipeline.store.lock import writer_of
from pipeline.store.moves import JOURNAL
from pipeline.store.netcdf import WORK_SUFFIX, is_netcdf, on_disk, open_netcdf_store, read_netcdf
from pipeline.store.records import Position, Record
from pipeline.store.store import Store, open_zarr_store

Location = str | os.PathLike[str]


@dataclass(frozen=True)
class Report:
    """What a store holds, less its maps.

    Attributes:
        unreadable: The inputs that the latest run could not read, with reasons.
        writer: The run that claims the store, if any.
        moving: Whether slices are being put in order, or were when a run was killed.
    """

    variable: str
    options: dict[str, Any]
    entries: list[tuple[Position, Record]]
    unreadable: dict[str, str]
    writer: str | None = None
    moving: bool = False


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
        location: A name that ends in `.nc` gives a netCDF file.
        zarr_format: That of a new store; 3 by default.
        notify: Is told of waits and repairs, in sentences.

    Raises:
        InputError: The place holds something else or another job's results, or is being written.
    """
    name = os.fspath(location)
    if not name.strip():
        raise InputError("The output has no name. Give one, as in -o maps.zarr.")
    if not is_netcdf(name):
        chosen = cast("ZarrFormat | None", zarr_format)
        return open_zarr_store(
            open_folder(name), layout, overwrite=overwrite, zarr_format=chosen, notify=notify
        )
    if zarr_format is not None:
        raise InputError(f"{name} would be a netCDF file, so --zarr-format does not apply.")
    return open_netcdf_store(name, layout, overwrite=overwrite, notify=notify)


def read_store(location: Location) -> Report:
    """Read a store's records, also while it is being written."""
    folder = open_folder(location)
    if is_netcdf(folder.name):
        work = open_folder(folder.name + WORK_SUFFIX)
        if work.exists() and not work.is_file(UNFINISHED):
            folder = work
    if folder.is_file():
        with _netcdf(folder) as (result, structure):
            return _report(result, structure)
    while True:
        group, structure = _group(folder)
        group.load(structure.arrays)
        times = group.values(TIME).tolist() if structure.time else None
        report = _report(group, structure, writer_of(folder), folder.is_file(JOURNAL))
        # If slices moved meanwhile, we may have paired old records with new times.
        if times is None or times == group.values(TIME).tolist():
            return report


def open_result(location: Location) -> xr.Dataset:
    """Open a store or a netCDF result lazily, and refuse anything else."""
    folder = open_folder(location)
    if not folder.is_file():
        _group(folder)
        return xr.open_zarr(folder.root if isinstance(folder, LocalFolder) else folder.name)
    with on_disk(folder) as path:
        with _netcdf(LocalFolder(folder.name, path)):
            pass
        dataset = xr.open_dataset(path, engine="netcdf4")
        return dataset if isinstance(folder, LocalFolder) else dataset.load()


def _netcdf(place: Folder) -> AbstractContextManager[tuple[Source, Structure]]:
    return read_netcdf(place, _not_ours(place))


def _group(folder: Folder) -> tuple[Group, Structure]:
    if not folder.exists():
        raise InputError(f"There is no store at {folder.name}.")
    if folder.is_file(UNFINISHED):
        raise InputError(
            f"{folder.name} holds no slices yet: a run is creating it, or was stopped doing so."
        )
    group = Group.find(folder)
    if group is None or (structure := structure_of(folder.name, group.attrs)) is None:
        raise _not_ours(folder)
    return group, structure


def _not_ours(folder: Folder) -> InputError:
    return InputError(f"{folder.name} is not a kriging store. Name an output of `krige run`.")


def _report(
    source: Source, structure: Structure, writer: str | None = None, moving: bool = False
) -> Report:
    return Report(
        source.attrs[attributes.VARIABLE],
        json.loads(source.attrs[attributes.OPTIONS]),
        read_table(source, structure).entries(),
        json.loads(source.attrs[attributes.UNREADABLE]),
        writer,
        moving,
    )
