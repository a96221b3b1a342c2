"""A Zarr store, held open by its one writer."""

from __future__ import annotations

import contextlib
import json
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

from kriging.errors import InputError
from pipeline.grids.time_encoding import TIME_UNITS
from pipeline.result import attributes
from pipeline.result.layout import TIME, Layout
from pipeline.result.records import Placed, Position, Record, Status
from pipeline.result.slice_table import SliceTable
from pipeline.result.structure import re_encoded
from pipeline.result.variables import Maps
from pipeline.store import creation, lock, moves
from pipeline.store.atomic_writes import Lease, WriteError
from pipeline.store.attachments import Attachments
from pipeline.store.contents import check_same_job, read_table
from pipeline.store.folder import Folder, reaching
from pipeline.store.group import Group
from pipeline.store.map_writer import MapWriter
from pipeline.store.plan import Plan, Stamps, make_plan
from pipeline.store.zarr_array import Chunk


class Store:
    """The driver's handle on a store, for one thread. Workers get a `MapWriter` from `begin`.

    A store that overwrites another is held in memory until its first slice is finished, so a job
    that comes to nothing leaves the old results as they were.

    Attributes:
        changed: Whether anything has been written since it was opened.
        closed: Whether it was removed or abandoned.
    """

    def __init__(
        self, lease: Lease, layout: Layout, group: Group, table: SliceTable, *, is_new: bool
    ) -> None:
        self.lease, self.layout, self.group, self.table = lease, layout, group, table
        self._is_new, self._on_disk = is_new, not is_new
        self._stamps = Stamps({}) if is_new else Stamps.read(lease.folder)
        self.attachments = Attachments(lease)
        self.changed = self.closed = False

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
        untouched = [self._stamps.vouch_for(*self._stamped(piece)) for piece in slices]
        plan = make_plan(slices, [self.record(piece) for piece in slices], untouched, each)
        for piece in plan.touched:
            self._stamps.note(*self._stamped(piece))
        attrs: dict[str, Any] = {
            attributes.UNREADABLE: json.dumps({**(unreadable or {}), **plan.unreadable})
        }
        if plan.todo:
            attrs[attributes.READER] = attributes.READER_VERSION
            event = f"started on {len(plan.todo)} of {len(slices)} slices given"
            attrs["history"] = attributes.with_history(self.group.attrs.get("history", ""), event)
        self.describe(attrs)
        return plan

    def add(self, slices: Iterable[Placed]) -> None:
        """Insert those slices that the store lacks, as pending."""
        if (grown := self.table.with_slices(slices)) is self.table:
            return
        if self._on_disk:
            moves.rearrange(self.lease, self.group, self.table, grown)
            self.changed = True
        else:
            self.group.arrays |= self.group.with_times(len(grown.times))
        self.table = grown

    def describe(self, attrs: Mapping[str, Any]) -> None:
        """Set attributes of the whole store."""
        if (merged := {**self.group.attrs, **attrs}) != self.group.attrs:
            self.group.attrs = merged
            if self._on_disk:
                self.group.publish(self.lease)
                self.changed = True

    def begin(self, placed: Placed) -> MapWriter:
        """The writer of a slice's maps. The store shows nothing of them before `finish`."""
        maps = {name: self.group.arrays[name] for name in self.layout.map_variables}
        return MapWriter(self.lease, maps, self.table.index(placed))

    def finish(self, placed: Placed, record: Record, maps: Maps | None = None) -> None:
        """Record a slice's outcome, once all its blocks are written. Only a done one keeps maps.

        Args:
            maps: Those that do not lie on the grid, and so were not written in blocks.
        """
        self.finish_all([(placed, record, maps or {})])

    def finish_all(self, ended: Sequence[tuple[Placed, Record, Maps]]) -> None:
        """`finish` several slices at little more than the cost of one."""
        kept: dict[str, str] = {}
        dropped: dict[str, str] = {}
        for placed, record, maps in ended:
            writer = self.begin(placed)
            if maps:
                writer.write((), maps)
            (kept if record.status == Status.DONE else dropped).update(writer.destinations)
        waiting = self.lease.existing(kept | dropped)
        if not waiting >= kept.keys():
            raise WriteError(
                f"Some blocks of a slice never reached {self.group.name}. Every worker must see "
                "the same store as the driver: a shared file system, or an object store."
            )
        if any(record.status.finished for _, record, _ in ended):
            self.create()
        # The status vouches for the rest, so it is the first to go and the last to be given.
        self._put([(placed, Record()) for placed, _, _ in ended], status_first=True)
        if kept:
            self.lease.move(kept)
        self.lease.delete([*waiting - kept.keys(), *(dropped.values() if self._on_disk else ())])
        self._put([(placed, record) for placed, record, _ in ended], status_first=False)
        for placed, _, _ in ended:
            self._stamps.note(*self._stamped(placed))

    def create(self) -> None:
        """Write the store out, in place of any other, unless that has been done."""
        if not (self._on_disk or self.closed):
            creation.create(self.lease, self.layout, self.group, self.table)
            self._on_disk = self.changed = True

    def abandon(self) -> None:
        """Leave the folder as it was found, if this run began the store and finished no slice."""
        if self._is_new and not any(record.status.finished for _, record in self.entries()):
            self.remove()

    def remove(self) -> None:
        if not self.closed:
            self.closed = True
            creation.remove(self.lease, list(self.group.arrays) if self._on_disk else [])

    def save_stamps(self) -> None:
        if self._on_disk and not self.closed:
            self._stamps.save(self.lease)

    def _stamped(self, placed: Placed) -> tuple[Position, str, Record]:
        index = self.table.index(placed)
        return self.table.position(index), getattr(placed, "stamp", ""), self.table.record(index)

    def _put(self, records: Sequence[tuple[Placed, Record]], *, status_first: bool) -> None:
        changed: dict[str, set[Chunk]] = {}
        for placed, record in records:
            row = self.table.index(placed)[:1]
            for name in self.table.put(placed, record):
                changed.setdefault(name, set()).update(self.group.arrays[name].chunks_at(row))
        if not self._on_disk:
            return
        steps = [[n for n in changed if n != "status"], [n for n in changed if n == "status"]]
        for names in filter(None, steps[::-1] if status_first else steps):
            files: dict[str, bytes] = {}
            for name in names:
                files |= self.group.arrays[name].encode_from(
                    self.table.columns[name], changed[name]
                )
            self.lease.write(files)
            self.changed = True


@contextlib.contextmanager
def open_zarr_store(
    folder: Folder,
    layout: Layout,
    *,
    overwrite: bool,
    zarr_format: int | None,
    notify: Callable[[str], None],
) -> Iterator[Store]:
    """Lock a folder, and open the store in it or create one."""
    with reaching(folder):
        creation.find_store(folder)  # So that not even a claim is left in somebody else's folder.
    with lock.hold(folder, notify) as lease:
        found = creation.find_store(folder)
        if found and not overwrite:
            store = _reopen(lease, found, layout, zarr_format, notify)
        else:
            group = creation.define(folder, layout, zarr_format or 3)
            store = Store(lease, layout, group, SliceTable.blank(layout), is_new=True)
        try:
            if not found:
                store.create()
            yield store
            store.create()
            if overwrite and attributes.SERIES not in store.group.attrs and not store.closed:
                store.attachments.keep_only(())
        except (InputError, WriteError):
            with contextlib.suppress(OSError):
                store.abandon()
            raise
        finally:
            store.save_stamps()


def _reopen(
    lease: Lease,
    group: Group,
    layout: Layout,
    zarr_format: int | None,
    notify: Callable[[str], None],
) -> Store:
    group.load()
    check_same_job(group, layout)
    if zarr_format not in (None, group.zarr_format):
        raise InputError(
            f"{group.name} is in Zarr format {group.zarr_format}, not {zarr_format}. Leave out "
            "--zarr-format, write to another store, or give --overwrite to start it afresh."
        )
    for name, chunks in creation.map_chunks(layout).items():
        if group.arrays[name].chunks != chunks:
            raise re_encoded(group.name, name)
    if layout.calendar and not TIME_UNITS.startswith(group.attributes(TIME)["units"]):
        raise re_encoded(group.name, TIME)
    if moves.recover(lease, group):
        notify(f"Finished putting the slices of {group.name} in order, which an earlier run began.")
    return Store(lease, layout, group, read_table(group), is_new=False)
