"""Finding, creating and removing a store, without ever deleting what is not ours.

The arrays about to be created or removed are noted first. A folder that holds such a note has no
store, whatever else is in it, and the next run clears those arrays away before it starts.
"""

from __future__ import annotations

import json
import re

from kriging.errors import InputError
from pipeline.store.arrays import Array, ZarrFormat, as_file
from pipeline.store.contents import Structure, structure_of
from pipeline.store.fence import CONTROL, Fence
from pipeline.store.folder import Folder
from pipeline.store.group import ROOT_FILES, Group
from pipeline.store.layout import ENDS, TIME, Layout
from pipeline.store.moves import JOURNAL
from pipeline.store.names import is_one_folder
from pipeline.store.table import Table

UNFINISHED = f"{CONTROL}/unfinished.json"

# Recording a slice rewrites one chunk of each record, so the cost per slice stays flat.
_TIMES_PER_CHUNK = 256
_ARRAY_FILE = re.compile(r"zarr\.json|\.zarray|\.zattrs|c(/\d+)*|\d+(\.\d+)*")
# What file managers and file systems put into a folder that its owner thinks empty.
_LITTER = {CONTROL, ".DS_Store", "Thumbs.db", "desktop.ini", "lost+found"}


def find_store(folder: Folder) -> tuple[Group, Structure] | None:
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
    group = Group.find(folder)
    if group and (structure := structure_of(folder.name, group.attrs)):
        return group, structure
    raise InputError(
        f"{folder.name} exists and is not a kriging store, so it is left as it is, even with "
        "--overwrite. Choose a new or empty folder."
    )


def create(fence: Fence, layout: Layout, zarr_format: ZarrFormat, replaced: list[str]) -> Group:
    """Create an empty store, in place of the arrays that `replaced` names."""
    old = [*replaced, *_noted(fence.folder)]
    if taken := set(fence.folder.names()) & set(layout.variables) - set(old):
        raise InputError(
            f"{fence.folder.name} holds your own {min(taken)}, and the results need that name. "
            "Move it, or write to another store."
        )
    _clear(fence, [*old, *layout.variables])
    group = Group(fence.folder, zarr_format, layout.dataset_attributes())
    table = Table.blank(layout)
    grid = layout.stored_grid
    sizes = {ENDS: 2} | dict(zip(grid.dims, grid.shape, strict=True))
    sizes |= zip(layout.slice_dims, table.columns["status"].shape, strict=True)
    for name, variable in layout.variables.items():
        shape = tuple(sizes[dim] for dim in variable.dims)
        array = Array.define(name, variable, shape, _chunks(layout, name, shape), zarr_format)
        group.arrays[name] = array
        fence.write(array.metadata_files())
        values = table.columns.get(name, variable.values)
        for chunk in [] if values is None else array.chunks_at():
            fence.write(array.encode_from(values, [chunk]))
    group.publish(fence)
    fence.delete([UNFINISHED])
    return group


def remove(fence: Fence, names: list[str]) -> None:
    """Delete a store, or the beginnings of one, and leave any other files."""
    _clear(fence, [*names, *_noted(fence.folder)])
    fence.delete([UNFINISHED])


def _chunks(layout: Layout, name: str, shape: tuple[int, ...]) -> tuple[int, ...]:
    grid, dims = layout.stored_grid, layout.variables[name].dims
    sides = dict(zip(grid.dims, grid.block_shape, strict=True))
    if name in layout.map_variables:
        return tuple(sides.get(dim, 1) for dim in dims)
    if name in layout.fixed_variables:
        return tuple(sides[dim] for dim in dims) if len(dims) > 1 else shape
    return tuple(_TIMES_PER_CHUNK if d == TIME else n for d, n in zip(dims, shape, strict=True))


def _noted(folder: Folder) -> list[str]:
    return list(filter(is_one_folder, json.loads(folder.read([UNFINISHED]).get(UNFINISHED, b"[]"))))


def _clear(fence: Fence, names: list[str]) -> None:
    folder = fence.folder
    fence.write({UNFINISHED: as_file(sorted(set(names)))})
    present = set(folder.names())
    for key in (JOURNAL, *ROOT_FILES):
        fence.delete([key])
    for name in present.intersection(names):
        fence.delete(
            key for key in folder.walk(name) if _ARRAY_FILE.fullmatch(key[len(name) + 1 :])
        )
        folder.prune(name)
