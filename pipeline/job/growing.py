"""A series in a store, which grows from run to run: what is kept, learned again, and redone.

The store keeps every slice's observations, so neither a neighbour nor the learning needs old
files. An index names those files and each level's lesson, and one attribute names the index. A run
writes them in that order, and only then makes maps. Each map's fingerprint says which neighbours
it had, so after a kill at any point the next run sees which maps are out of date.
"""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import TYPE_CHECKING, Any

from kriging.errors import InputError
from pipeline.grids.time_encoding import encode_time
from pipeline.inputs import is_covered
from pipeline.inputs.paths import digest
from pipeline.job import series
from pipeline.job.schedule import compile_once
from pipeline.job.series import Learned
from pipeline.job.task import Task
from pipeline.result import attributes
from pipeline.result.records import Placed, Status
from pipeline.series.kept import KeptSlice, needs_its_files, packed
from pipeline.series.lessons import pack_lesson, unpack_lesson
from pipeline.series.npz import UNREADABLE
from pipeline.series.reading import Member

if TYPE_CHECKING:
    from pipeline.cluster import Cluster
    from pipeline.inputs import Slice
    from pipeline.job.log import Log
    from pipeline.job.one_task import Kriger
    from pipeline.job.preparation import Job
    from pipeline.store.attachments import Attachments
    from pipeline.store.plan import Plan
    from pipeline.store.store import Store

_DAYS_BETWEEN_LESSONS = 366


@dataclass(frozen=True)
class Entry:
    """What the index says of one kept slice."""

    file: str
    fingerprint: str
    day: float
    size: int

    @property
    def mark(self) -> str:
        return digest(f"{self.day} {self.fingerprint}".encode())[:8]


class GrowingSeries:
    """The series of an open store, in one run."""

    def __init__(self, job: Job, store: Store, cluster: Cluster, log: Log) -> None:
        self._job, self._store, self._cluster, self._log = job, store, cluster, log
        self._reader, self._attachments = job.kriger().reader(), store.attachments
        self._index = ""
        self._entries: dict[str, Entry] = {}
        self._lessons: dict[str, dict[str, Any]] = {}
        if stated := store.group.attrs.get(attributes.SERIES):
            self._index = json.loads(stated)["index"]
            index = self._load(json.loads, self._index)
            self._entries = {key: Entry(**entry) for key, entry in index["slices"].items()}
            self._lessons = index["lessons"]

    def update(self, plan: Plan) -> tuple[list[Task], dict[int, Learned]]:
        """Keep the new slices, learn if that is due, and give the tasks whose maps are outdated."""
        given = {self._key(task): task for task in (*plan.kept, *plan.todo)}
        given = {key: task for key, task in given.items() if task.label not in plan.unreadable}
        changed = set(plan.todo)
        unkept = self._take_in([t for t in given.values() if t in changed or self._differs(t)])
        tasks, lessons = [], {}
        for level, group in series.by_level(self._every_task(given, unkept)).items():
            kept = [(task, e) for task in group if (e := self._entries.get(self._key(task)))]
            held: dict[Any, Entry] = {self._kept(task, e): e for task, e in kept if e.size}
            lesson = self._learn_if_due(level, held)
            outdated = [
                task
                for task in series.windows(group, list(held), self._job.options.window)
                if self._is_outdated(task, [held[piece] for piece in task.sources[1:]], lesson)
            ]
            if outdated:
                lessons[level] = Learned(self._load(unpack_lesson, lesson), lesson)
            tasks += outdated
        return sorted(tasks, key=self._store.table.index), lessons

    def tidy(self) -> None:
        """Delete the files of earlier versions of slices, and of earlier lessons."""
        files = [entry.file for entry in self._entries.values()]
        files += [lesson["file"] for lesson in self._lessons.values()]
        self._store.create()
        self._attachments.keep_only({self._index, *files})

    def _take_in(self, tasks: Sequence[Task]) -> set[str]:
        """Keep the observations of these tasks' slices. Returns the keys of those that failed."""
        executor = self._cluster.executor(self._log.note) if tasks else None
        calls = {
            self._key(task): (task.own, self._attachments, self._entries.get(self._key(task)))
            for task in tasks
        }
        kriger = self._job.kriger()
        # Only the driver may wait for data on the cluster.
        if executor is None or any(executor.holds(task.lazy) for task in tasks):
            found = [_keep(kriger, *call) for call in calls.values()]
        else:
            shared = executor.share(kriger)
            found = executor.map(_keep, [(shared, *call) for call in calls.values()])
        entries = dict(zip(calls, found, strict=True))
        self._entries |= {key: entry for key, entry in entries.items() if entry}
        self._save()
        return {key for key, entry in entries.items() if entry is None}

    def _differs(self, task: Task) -> bool:
        """Whether what is kept is not what its finished map was made of, as a kill may leave it."""
        entry = self._entries.get(self._key(task))
        return not (entry and is_covered(entry.fingerprint, self._store.record(task).fingerprint))

    def _every_task(self, given: dict[str, Task], unkept: set[str]) -> list[Task]:
        """One for each slice that is given or kept, in order, as yet without neighbours."""
        tasks = []
        for position, record in self._store.entries():
            task, entry = given.get(key := self._key(position)), self._entries.get(key)
            if task is not None and (key in unkept or entry is None):
                tasks.append(replace(task, series=self._level(task)))
            elif entry is not None:
                own = self._kept(task or position, entry, task.own.parts if task else ())
                done = record.status == Status.DONE and is_covered(
                    entry.fingerprint, record.fingerprint
                )
                tasks.append(replace(Task.at(own, self._level(own)), revises=done))
        return tasks

    def _kept(self, placed: Placed, entry: Entry, parts: tuple[Any, ...] = ()) -> KeptSlice:
        level = placed.level.item() if hasattr(placed.level, "item") else placed.level
        where = parts, placed.time, placed.bounds, level
        return KeptSlice(*where, attachments=self._attachments, file=entry.file, count=entry.size)

    def _learn_if_due(self, level: int, held: dict[KeptSlice, Entry]) -> str:
        """The file of a level's lesson, which is learned again once the record has outgrown it."""
        known, marks = self._lessons.get(str(level)), [entry.mark for entry in held.values()]
        latest = max((entry.day for entry in held.values()), default=0.0)
        if known and not self._job.options.relearn:
            unseen = len(set(marks) - set(known["slices"]))
            doubled = unseen >= max(len(known["slices"]), 1)
            if not doubled and latest < known["latest"] + _DAYS_BETWEEN_LESSONS:
                return known["file"]
        compile_once(self._log)
        members = [Member(piece, entry.day, entry.size) for piece, entry in held.items()]
        reader, note = self._reader.at(next(iter(held), None)), self._log.note
        record = reader.record(members, self._job.layout.calendar or "")
        lesson = series.learn_aloud(reader, record, self._cluster.executor(note), note).pruned()
        file = self._attachments.add("lesson", pack_lesson(lesson))
        self._lessons[str(level)] = {
            "file": file,
            "slices": marks,
            "latest": latest,
            "form": lesson.form.name,
            "scores": lesson.scores,
        }
        self._save()
        return file

    def _is_outdated(self, task: Task, neighbours: Sequence[Entry], lesson: str) -> bool:
        record, own = self._store.record(task), task.own
        if not isinstance(own, KeptSlice):
            return True
        if not own.parts and (record.status == Status.FAILED or needs_its_files(self._job.targets)):
            return False
        words = [
            self._entries[self._key(task)].fingerprint,
            series.window_mark(task.sources[1:], [entry.fingerprint for entry in neighbours]),
        ]
        if self._job.options.relearn or record.status == Status.NO_DATA:
            words.append(series.lesson_mark(lesson))
        return not (record.status.finished and is_covered(" ".join(words), record.fingerprint))

    def _save(self) -> None:
        slices = {key: asdict(entry) for key, entry in self._entries.items()}
        text = json.dumps({"slices": slices, "lessons": self._lessons}, sort_keys=True).encode()
        if not self._index or text != self._attachments.read(self._index):
            self._index = self._attachments.add("index", text, "json")
            levels = self._store.table.levels
            learned = [
                {
                    "level": None if levels is None else str(levels[int(level)]),
                    "slices": len(lesson["slices"]),
                    "form": lesson["form"],
                    "scores": lesson["scores"],
                }
                for level, lesson in sorted(self._lessons.items(), key=lambda item: int(item[0]))
            ]
            stated = json.dumps({"index": self._index, "learned": learned}, sort_keys=True)
            self._store.describe({attributes.SERIES: stated})

    def _load(self, parse: Any, file: str) -> Any:
        content = self._attachments.read(file)
        try:
            return parse(content)
        except UNREADABLE:
            raise InputError(self._attachments.lost(file)) from None

    def _key(self, placed: Placed) -> str:
        return f"{encode_time(placed.time)} {self._level(placed)}"

    def _level(self, placed: Placed) -> int:
        return sum(self._store.table.index(placed)[1:])


def _keep(
    kriger: Kriger, piece: Slice, attachments: Attachments, old: Entry | None
) -> Entry | None:
    """The entry of a slice, once it is kept. None if it is unusable, which its task will report."""
    try:
        observations = piece.read()
        if old is not None and is_covered(observations.fingerprint, old.fingerprint):
            return old
        _, day, size = kriger.reader(piece).member(piece, observations)
        content = packed(piece, observations, kriger.targets)
    except InputError:
        return None
    return Entry(attachments.add("slice", content), observations.fingerprint, day, size)
