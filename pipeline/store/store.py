"""A Zarr store, held open by its one writer."""

from __future__ import annotations

import contextlib
import json
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from kriging.errors import InputError
from pipeline.store import attributes, creation, lock, moves
from pipeline.store.arrays import Array, ZarrFormat
from pipeline.store.contents import Structure, check_same_job, read_table, structure_of
from pipeline.store.fence import Fence
from pipeline.store.folder import Folder
from pipeline.store.group import Group, damaged
from pipeline.store.layout import MAP_ENDINGS, TIME, Layout
from pipeline.store.map_writer import MapWriter
from pipeline.store.plan import Plan, make_plan
from pipeline.store.records import Placed, Position, Record, Status
from pipeline.store.times import TIME_UNITS


class Store:
    """The driver's handle on a store. Workers get a `MapWriter` from `begin`.

    Attributes:
        changed: Whether anything has been written since it was opened.
    """

    def __init__(self, fence: Fence, group: Group, structure: Structure, *, is_new: bool) -> None:
        self.fence, self.group, self.structure = fence, group, structure
        self.table = read_table(group, structure)
        self.changed = self._is_new = is_new
        self.removed = False

    @property
    def maps(self) -> dict[str, Array]:
        name = self.group.attrs[attributes.VARIABLE]
        endings = MAP_ENDINGS if self.structure.log else MAP_ENDINGS[:3]
        return {name + ending: self.group.arrays[name + ending] for ending in endings}

    def entries(self) -> list[tuple[Position, Record]]:
        """Every slice of the store, in order."""
        return self.table.entries()

    def record(self, placed: Placed) -> Record:
        return self.table.record(self.table.index(placed))

    def plan(
        self,
        slices: Sequence[Any],
        *,
        unreadable: Mapping[str, str] | None = None,
        each: Callable[..., Iterable[Any]] = map,
    ) -> Plan:
        """Give the input's slices their places, and find which of them need computing.

        Call it before `begin`, since it may move slices.

        Args:
            unreadable: The inputs that could not be read, with reasons, to be kept in the store.
            each: Stands in for `map` to read the finished slices whose files look different.
        """
        self.add(slices)
        plan = make_plan(slices, [self.record(piece) for piece in slices], each)
        for piece in plan.touched:
            self._put(piece, replace(self.record(piece), stamp=piece.stamp))
        attrs = {attributes.UNREADABLE: json.dumps({**(unreadable or {}), **plan.unreadable})}
        if plan.todo:
            event = f"started on {len(plan.todo)} of {len(slices)} slices given"
            attrs["history"] = attributes.with_history(self.group.attrs.get("history", ""), event)
        self.describe(attrs)
        return plan

    def add(self, slices: Iterable[Placed]) -> None:
        """Insert those slices that the store lacks, as pending."""
        if (grown := self.table.with_slices(slices)) is not self.table:
            moves.rearrange(self.fence, self.group, self.table, grown)
            self.table, self.changed = grown, True

    def describe(self, attrs: Mapping[str, Any]) -> None:
        """Set attributes of the whole store."""
        if (merged := {**self.group.attrs, **attrs}) != self.group.attrs:
            self.group.attrs, self.changed = merged, True
            self.group.publish(self.fence)

    def begin(self, placed: Placed) -> MapWriter:
        """Mark a slice as pending, and return the writer of its maps."""
        if self.record(placed).status != Status.PENDING:
            self._put(placed, Record())
            self._clear(placed)
        name, index = self.group.attrs[attributes.VARIABLE], self.table.index(placed)
        return MapWriter(self.fence, self.maps, name, self.structure.log, index)

    def finish(self, placed: Placed, record: Record) -> None:
        """Record a slice's outcome, once all its blocks are written. Only a done one keeps maps."""
        if record.status != Status.DONE:
            self.begin(placed)
            self._clear(placed)
        self._put(placed, replace(record, stamp=getattr(placed, "stamp", record.stamp)))

    def abandon(self) -> None:
        """Remove the store again, if this run created it and finished no slice."""
        if self._is_new and not any(record.status.finished for _, record in self.entries()):
            self.remove()

    def remove(self) -> None:
        if not self.removed:
            creation.remove(self.fence, self.structure.arrays)
            self.removed = True

    def _put(self, placed: Placed, record: Record) -> None:
        changed, index = self.table.put(placed, record), self.table.index(placed)
        steps = [[n for n in changed if n != "status"], [n for n in changed if n == "status"]]
        # The status vouches for the rest, so it is the last to be given and the first to go.
        for names in filter(None, steps[::-1] if record.status == Status.PENDING else steps):
            files: dict[str, bytes] = {}
            for name in names:
                array = self.group.arrays[name]
                files |= array.encode_from(self.table.columns[name], array.chunks_at(index[:1]))
            self.fence.write(files)
            self.changed = True

    def _clear(self, placed: Placed) -> None:
        index = self.table.index(placed)
        self.fence.delete(a.key(chunk) for a in self.maps.values() for chunk in a.chunks_at(index))


@contextlib.contextmanager
def open_zarr_store(
    folder: Folder,
    layout: Layout,
    *,
    overwrite: bool,
    zarr_format: ZarrFormat | None,
    notify: Callable[[str], None],
) -> Iterator[Store]:
    """Lock a folder, and open the store in it or create one."""
    try:
        existed = folder.exists()
        creation.find_store(folder)  # So that not even a claim is left in somebody else's folder.
    except OSError as error:
        raise InputError(f"Cannot open {folder.name}: {error.strerror or error}.") from error
    try:
        with lock.hold(folder, notify) as fence:
            store = _open(fence, layout, overwrite, zarr_format, notify)
            try:
                yield store
            except InputError:
                store.abandon()
                raise
    finally:
        if not existed:
            with contextlib.suppress(OSError):
                folder.prune()


def _open(
    fence: Fence,
    layout: Layout,
    overwrite: bool,
    zarr_format: ZarrFormat | None,
    notify: Callable[[str], None],
) -> Store:
    found = creation.find_store(fence.folder)
    if found is None or overwrite:
        group = creation.create(fence, layout, zarr_format or 3, found[1].arrays if found else [])
        structure = structure_of(group.name, group.attrs)
        assert structure is not None
        return Store(fence, group, structure, is_new=True)

    group, structure = found
    group.load(structure.arrays)
    check_same_job(group, structure, layout)
    if zarr_format not in (None, group.zarr_format):
        raise InputError(
            f"{group.name} is in Zarr format {group.zarr_format}, not {zarr_format}. Leave out "
            "--zarr-format, write to another store, or give --overwrite to start it afresh."
        )
    _check_writable(group, structure)
    if moves.recover(fence, group):
        notify(f"Finished putting the slices of {group.name} in order, which an earlier run began.")
    return Store(fence, group, structure, is_new=False)


def _check_writable(group: Group, structure: Structure) -> None:
    """Refuse a copy that another program made: its attributes are ours, but not its encoding."""
    lead = structure.time + bool(structure.level)
    name = group.attrs[attributes.VARIABLE]
    maps = [group.arrays[name + end] for end in MAP_ENDINGS if name + end in group.arrays]
    if {array.chunks for array in maps} != {(1,) * lead + maps[0].chunks[lead:]}:
        raise damaged(group.name, "another program has rechunked its maps")
    if structure.time and not TIME_UNITS.startswith(group.attributes(TIME)["units"]):
        raise damaged(group.name, "another program has encoded its times anew")
