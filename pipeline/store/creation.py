"""Finding, creating and removing a store, without ever deleting what is not ours.

The arrays about to be created or removed are noted first. A folder that holds such a note has no
store, whatever else is in it, and the next run clears those arrays away before it starts.
"""

from __future__ import annotations

import json
import math
import re

from kriging.errors import InputError
from pipeline.result.layout import ENDS, TIME, Layout
from pipeline.result.slice_table import SliceTable
from pipeline.result.vocabulary import is_one_folder
from pipeline.store.atomic_writes import CONTROL, Lease
from pipeline.store.attachments import Attachments
from pipeline.store.folder import Folder
from pipeline.store.group import ROOT_FILES, Group
from pipeline.store.moves import JOURNAL, PROGRESS
from pipeline.store.plan import STAMPS_FILE
from pipeline.store.zarr_array import Array, Chunk, as_file

UNFINISHED = f"{CONTROL}/unfinished.json"

# Recording a slice rewrites one chunk of each record, so the cost per slice stays flat.
_RECORDS_PER_CHUNK = 256
_ARRAY_FILE = re.compile(
    rf"{re.escape(STAMPS_FILE)}|zarr\.json|\.zarray|\.zattrs|c(/\d+)*|\d+(\.\d+)*"
)
# What file managers and file systems put into a folder that its owner thinks empty.
_LITTER = {CONTROL, ".DS_Store", "Thumbs.db", "desktop.ini", "lost+found"}


def find_store(folder: Folder) -> Group | None:
    """Our store in a folder, or None if one may be created there.

    Raises:
        InputError: Something else is there.
    """
    if folder.is_file():
        raise InputError(f"{folder.name} is a file, not a store. Choose another output.")
    # Looked at on both sides of the listing, since a run may be creating the store just now.
    if (
        folder.is_file(UNFINISHED)
        or not set(folder.names()) - _LITTER
        or folder.is_file(UNFINISHED)
    ):
        return None
    if group := Group.find(folder):
        return group
    raise InputError(
        f"{folder.name} exists and is not a kriging store, so it is left as it is, even with "
        "--overwrite. Choose a new or empty folder."
    )


def define(folder: Folder, layout: Layout, zarr_format: int) -> Group:
    """The metadata of a store that has no times yet. Nothing is written."""
    grid, slices = layout.stored_grid, SliceTable.blank(layout).columns["status"].shape
    sizes = {ENDS: 2} | layout.sizes | dict(zip(layout.slice_dims, slices, strict=True))
    whole = sizes | {TIME: max(1, _RECORDS_PER_CHUNK // math.prod(slices[1:]))}
    blocks = sizes | dict(zip(grid.dims, grid.block_shape, strict=True))
    group = Group(folder, zarr_format, layout.dataset_attributes())
    of_maps = map_chunks(layout)
    for name, variable in layout.variables.items():
        shape = tuple(sizes[dim] for dim in variable.dims)
        if name in layout.fixed_variables:
            chunks = tuple(blocks[dim] for dim in variable.dims) if len(shape) > 1 else shape
        else:
            chunks = of_maps.get(name) or tuple(whole[dim] for dim in variable.dims)
        group.arrays[name] = Array.define(name, variable, shape, chunks, zarr_format)
    return group


def map_chunks(layout: Layout) -> dict[str, Chunk]:
    """Each chunk of a map is one block of one slice, so it has one writer."""
    sides = layout.sizes | dict(zip(layout.stored_grid.dims, layout.grid.block_shape, strict=True))
    sides |= dict.fromkeys(layout.slice_dims, 1)
    return {name: tuple(map(sides.__getitem__, v.dims)) for name, v in layout.map_variables.items()}


def create(lease: Lease, layout: Layout, group: Group, table: SliceTable) -> None:
    """Write a store without its maps, in place of any store of ours that is there."""
    folder = lease.folder
    old = found.structure.arrays if (found := find_store(folder)) else _noted(folder)
    if taken := set(folder.names()) & set(group.arrays) - set(old):
        raise InputError(
            f"{folder.name} holds your own {min(taken)}, and the results need that name. "
            "Move it, or write to another store."
        )
    _clear(lease, [*old, *group.arrays])
    files: dict[str, bytes] = {}
    for name, array in group.arrays.items():
        files |= array.metadata_files()
        if name not in layout.map_variables:
            values = table.columns.get(name, layout.variables[name].values)
            assert values is not None
            files |= array.encode_from(values, array.chunks_at())
    lease.write(files)
    group.publish(lease)
    lease.delete([UNFINISHED])


def remove(lease: Lease, names: list[str]) -> None:
    """Delete the store of these arrays, or the beginnings of one, and leave any other files."""
    if names := [*names, *_noted(lease.folder)]:
        _clear(lease, names)
        Attachments(lease).keep_only(())
        lease.delete([UNFINISHED])


def _noted(folder: Folder) -> list[str]:
    return list(filter(is_one_folder, json.loads(folder.read([UNFINISHED]).get(UNFINISHED, b"[]"))))


def _clear(lease: Lease, names: list[str]) -> None:
    folder = lease.folder
    if set(names) != set(_noted(folder)):  # A full disk may have no room to note them again.
        lease.write({UNFINISHED: as_file(sorted(set(names)))})
    present = set(folder.names())
    for key in (JOURNAL, PROGRESS, *ROOT_FILES):
        lease.delete([key])
    for name in present.intersection(names):
        lease.delete(
            key for key in folder.walk(name) if _ARRAY_FILE.fullmatch(key[len(name) + 1 :])
        )
        folder.prune(name)
