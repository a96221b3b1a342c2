"""Lengthening the time axis, and moving later slices along to put a late one in its place.

That takes many writes, so the table to arrive at is journalled first, and whoever next holds the
store finishes the job. Slices that move are pending from before the first copy until after the new
times are published, so that no map ever stands as done under the wrong date.
"""

from __future__ import annotations

import json
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kriging.errors import InputError
from pipeline.result.layout import TIME
from pipeline.result.records import Status
from pipeline.result.slice_table import SliceTable
from pipeline.store.atomic_writes import CONTROL, Lease
from pipeline.store.group import Group
from pipeline.store.zarr_array import Array, as_file

JOURNAL = f"{CONTROL}/move.json"
PROGRESS = f"{CONTROL}/moved.json"


def rearrange(lease: Lease, group: Group, old: SliceTable, new: SliceTable) -> None:
    """Give the store the times of `new`, which has all those of `old`."""
    if guests := group.guests_along(TIME):
        raise InputError(
            f"{group.name} holds your own variable {guests[0]} along time, which new slices would "
            "put out of step. Keep it in a store of its own, and run the job again."
        )
    origin = {time: row for row, time in enumerate(old.times)}
    sources = [origin.get(time) for time in new.times]
    first = next(row for row, source in enumerate(sources) if source != row)
    journal = {
        "first": first,
        "old_length": len(origin),
        "sources": sources,
        "columns": {name: column.tolist() for name, column in new.columns.items()},
    }
    lease.delete([PROGRESS])
    lease.write({JOURNAL: as_file(journal)})
    _carry_out(lease, group, journal, len(sources))


def recover(lease: Lease, group: Group) -> bool:
    """Finish a move that a killed run began. Returns whether there was one."""
    files = group.folder.read([JOURNAL, PROGRESS])
    if JOURNAL not in files:
        lease.delete(files)
        return False
    journal = json.loads(files[JOURNAL])
    _carry_out(lease, group, journal, int(files.get(PROGRESS, len(journal["sources"]))))
    return True


def _carry_out(lease: Lease, group: Group, journal: dict[str, Any], settled: int) -> None:
    """Every step may be repeated. The maps of rows from `settled` on are in place already."""
    first, sources = journal["first"], journal["sources"]
    arrays = group.with_times(len(sources))
    timed = list(arrays.values())
    columns = {
        name: np.array(values, arrays[name].dtype) for name, values in journal["columns"].items()
    }
    maps = [array for array in timed if array.name not in columns]
    status = columns.pop("status")
    withheld = status.copy()
    withheld[first:] = Status.PENDING
    _write_from(lease, arrays, {"status": withheld}, first)

    # From the last row backwards, so that a row is overwritten only after it has been copied.
    for row in reversed(range(first, settled)):
        if (source := sources[row]) is not None:
            lease.mirror(dict(zip(_keys(maps, source), _keys(maps, row), strict=True)))
            lease.write({PROGRESS: str(row).encode()})
        elif row < journal["old_length"]:
            lease.delete(_keys(maps, row))

    # The times go before the metadata that lengthens them, or readers would see fill values.
    _write_from(lease, arrays, columns, first)
    lease.write({key: file for array in timed for key, file in array.metadata_files().items()})
    group.arrays |= arrays
    group.publish(lease)
    if (status != withheld).any():
        _write_from(lease, arrays, {"status": status}, first)
    lease.delete([JOURNAL])
    lease.delete([PROGRESS])


def _keys(maps: list[Array], row: int) -> list[str]:
    return [array.key(chunk) for array in maps for chunk in array.chunks_at((row,))]


def _write_from(
    lease: Lease, arrays: dict[str, Array], columns: dict[str, NDArray[Any]], first: int
) -> None:
    files: dict[str, bytes] = {}
    for name, column in columns.items():
        array = arrays[name]
        later = [chunk for chunk in array.chunks_at() if array.region(chunk)[0].stop > first]
        files |= array.encode_from(column, later)
    lease.write(files)
