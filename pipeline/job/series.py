"""A job with --series: the window of each task, and the kriging of one."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kriging.chunks.pieces import fetch
from kriging.errors import FitError, InputError
from kriging.model.observations import count_of
from kriging.series.forms import ALONE, Form, WindowKriging
from kriging.series.learning import Lesson
from kriging.series.record import TimeSeries, Window
from pipeline.grids.time_encoding import encode_time
from pipeline.inputs.paths import digest
from pipeline.job.task import Task
from pipeline.series.kept import KeptSlice
from pipeline.series.lessons import pack_lesson
from pipeline.series.reading import Member, Reader
from pipeline.store.attachments import name_for
from pipeline.terminal import counted

if TYPE_CHECKING:
    from kriging.executor import Executor
    from pipeline.inputs import Found, Slice
    from pipeline.targets.targets import SliceTargets, Targets

FROM_NEIGHBOURS = "It holds no usable observation, so its map and variance come only from"


class Learned(NamedTuple):
    """A lesson, and the name of its file in a store."""

    lesson: Lesson
    file: str


def by_level(tasks: Sequence[Task]) -> dict[int, list[Task]]:
    """Each level is a series of its own."""
    groups: dict[int, list[Task]] = {}
    for task in tasks:
        groups.setdefault(task.series or 0, []).append(task)
    return groups


def first_tasks(slices: Sequence[Slice], window: tuple[int, int]) -> list[Task]:
    """A task for each slice, with the neighbours that it has if none of them turns out empty."""
    levels: dict[Any, int] = {}
    tasks = [Task.at(piece, levels.setdefault(piece.level, len(levels))) for piece in slices]
    groups = by_level(tasks).values()
    found = (windows(group, [task.own for task in group], window) for group in groups)
    by_source = {task.own: task for each in found for task in each}
    return [by_source[piece] for piece in slices]


def windows(
    tasks: Sequence[Task], neighbours: Sequence[Slice], window: tuple[int, int]
) -> Iterator[Task]:
    """The tasks of one level, each with those of the `neighbours`, in order, that are around it."""
    ticks: NDArray[Any] = np.array([encode_time(piece.time) for piece in neighbours], np.int64)
    for task in tasks:
        around = Window(*window).around(ticks, encode_time(task.time))
        yield replace(task, sources=(task.own, *(neighbours[k] for k in around)))


def learned_tasks(
    tasks: Sequence[Task],
    reader: Reader,
    calendar: str,
    executor: Executor | None = None,
    note: Callable[[str], None] = lambda _: None,
) -> tuple[list[Task], dict[int, Learned]]:
    """For a job without a store: its tasks with their neighbours, and each level's lesson."""
    planned: dict[Any, Task] = {}
    lessons = {}
    for level, group in by_level(tasks).items():
        members = read_members([task.own for task in group], reader)
        neighbours = [member.source for member in members if member.size]
        first = reader.at(next(iter(neighbours), None))
        lesson = learn_aloud(first, first.record(members, calendar), executor, note).pruned()
        lessons[level] = Learned(lesson, name_for("lesson", pack_lesson(lesson)))
        planned |= dict(zip(group, windows(group, neighbours, reader.options.window), strict=True))
    return [planned[task] for task in tasks], lessons


def read_members(slices: Sequence[Slice], reader: Reader) -> list[Member]:
    """Those that can be read. The task of any other will say why it cannot."""
    members = []
    for piece in slices:
        with contextlib.suppress(InputError):
            members.append(reader.at(piece).member(piece, piece.read()))
    return members


def learn_aloud(
    reader: Reader, record: TimeSeries, executor: Executor | None, note: Callable[[str], None]
) -> Lesson:
    slices = counted(len(record), "slice")
    lesson = reader.learn(record, executor, lambda what: note(f"Learning from {slices}: {what}."))
    if lesson.scores:
        note(f"Chose {describe(lesson.form.name, lesson.scores)}.")
    return lesson


def describe(form: str, scores: Mapping[str, float]) -> str:
    """A form's name, with how it did in the trials."""
    if form not in scores:
        return f'the form "{form}"'
    beside = f", against {scores[ALONE]:.3g} for {ALONE}" if ALONE in scores.keys() - {form} else ""
    return f'the form "{form}": its RMSE in hidden cells was {scores[form]:.3g}{beside}'


def window_mark(neighbours: Sequence[Slice], fingerprints: Sequence[str]) -> str:
    """The word of a map's fingerprint that changes when its neighbours do."""
    times = (encode_time(piece.time) for piece in neighbours)
    return "window-" + digest(repr(list(zip(times, fingerprints, strict=True))).encode())


def fingerprint(task: Task, window: Sequence[Found], learned: Learned) -> str:
    """Of a map's own input, then of its neighbours, then of what it was kriged by."""
    mark = window_mark(task.sources[1:], [share.fingerprint for share in window[1:]])
    return " ".join([window[0].fingerprint, mark, lesson_mark(learned.file)])


def lesson_mark(file: str) -> str:
    return file.removesuffix(".npz")


def can_bridge(lesson: Lesson | None, window: Sequence[Found]) -> bool:
    """Whether a map can be made of a window's other slices alone."""
    return lesson is not None and lesson.bridge is not None and any(map(len, window[1:]))


def targets_of(task: Task, window: Sequence[Found], targets: Targets) -> SliceTargets:
    """The targets of any task, whether or not its slice has observations, or files any more."""
    if isinstance(task.own, KeptSlice):
        targets = task.own.under_its_mask(targets)
    return targets.for_slice(task.own, window[0], next(filter(len, window)))


def krige_window(
    reader: Reader, lesson: Lesson, task: Task, window: Sequence[Found], **how: Any
) -> tuple[WindowKriging, list[str], int]:
    """The solved system of a task, with notes on its own slice and a count of its observations."""
    day, notes = reader.day(task.own, window[0]), []
    own = [reader.share(task.own, window[0])] if len(window[0]) else []
    others = [pair for pair in zip(task.sources[1:], window[1:], strict=True) if len(pair[1])]

    def solved(form: Form) -> WindowKriging:
        shares = own + [reader.share(*pair) for pair in others if form.timed]
        return WindowKriging(reader.template, form, lesson.background_on(day), day).fit(
            shares, **how
        )

    *labels, last = [piece.label for piece, _ in others] or [""]
    named = f"{', '.join(labels)} and {last}" if labels else last
    if not own:
        assert lesson.bridge is not None
        return solved(lesson.bridge), [f"{FROM_NEIGHBOURS} {named}"], 0
    try:
        kriging = solved(lesson.form)
    except FitError:
        if lesson.bridge is None:
            raise
        kriging = solved(lesson.bridge)
        notes.append(f'Too sparse to fit alone, so it takes the form "{lesson.bridge.name}"')
    seen = own[0].observations
    return kriging, [*notes, *fetch(getattr, seen, "notes")[0]], count_of(seen)
