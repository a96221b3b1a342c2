"""Running a job's tasks now: side by side or split, and then those that must borrow a model."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Protocol

from kriging import warmup
from kriging.errors import InputError
from pipeline.inputs.description import opening_lines
from pipeline.inputs.sources import files_kept_open
from pipeline.job import capacity, series
from pipeline.job.borrowing import Loan, nearest_loan
from pipeline.job.one_task import FATAL, Kriger, Outcome
from pipeline.result.records import Placed, Position, Record, Status
from pipeline.store import WriteError
from pipeline.store.map_writer import in_background
from pipeline.terminal import counted

if TYPE_CHECKING:
    from pipeline.cluster import Cluster
    from pipeline.job.log import Log
    from pipeline.job.preparation import Job
    from pipeline.job.task import Task
    from pipeline.result.variables import Maps
    from pipeline.store import MapWriter

_HOLD_SECONDS = 20.0
# Sending a small slice to a worker and recording it cost half as much as kriging it. So those of a
# long job go together: a second's work or so, and never more than a small share of those so far.
_TOGETHER_POINTS, _TOGETHER_SHARE = 10_000, 1 / 8


class Output(Protocol):
    """Where results go: a store, or arrays in memory."""

    def entries(self) -> list[tuple[Position, Record]]:
        """Every slice of the result, in order."""

    def begin(self, placed: Placed) -> MapWriter | None:
        """What writes a slice's blocks where they are made. None to have them brought back."""

    def finish_all(self, ended: Sequence[tuple[Placed, Record, Maps]]) -> None:
        """Take some slices' records, and those of their maps that no writer took."""


def run_tasks(
    job: Job, tasks: Sequence[Task], output: Output, cluster: Cluster, log: Log
) -> list[Record]:
    """Carry out some of a job's tasks, and return their records in the same order.

    Raises:
        InputError: Every task failed, and the output holds no finished slice.
    """
    compile_once(log)
    kriger = dataclasses.replace(job.kriger(), executor=cluster.executor(log.note))
    work = f"{counted(len(tasks), 'slice')} of {job.catalog.name}"
    opening = f"Kriging {work} onto {job.targets.grid.describe()}, on {cluster.describe()}."
    log.begin(len(tasks), [*opening_lines(job.catalog), opening, *job.notes])
    records = _Schedule(kriger, output, log).run(tasks)
    log.advise(job.advice)
    return records


def learned(job: Job, cluster: Cluster, log: Log) -> Job:
    """A job without a store, once it has learned from its series, if it has one."""
    if not job.options.series:
        return job
    compile_once(log)
    reader, calendar = job.kriger().reader(), job.catalog.calendar or ""
    tasks, lessons = series.learned_tasks(job.tasks, reader, calendar, cluster.executor(), log.note)
    return dataclasses.replace(job, tasks=tasks, lessons=lessons)


def compile_once(log: Log) -> None:
    """Workers that found the cache cold would all compile the same code at once."""
    if warmup.is_cold():
        log.note("Compiling the numerical code for this machine. That is done only once.")
        warmup.compile_all()


def _krige(
    kriger: Kriger, calls: Sequence[tuple[Task, MapWriter | None, Loan | None]]
) -> list[Outcome]:
    if len(calls) == 1:
        return [kriger.krige(*calls[0])]
    with files_kept_open(), in_background() as hurried:
        return [
            kriger.krige(task, writer and hurried(writer), loan) for task, writer, loan in calls
        ]


class _Schedule:
    """One run of tasks into an output.

    A bad model or option can show only as every task failing alike. So until one has finished,
    failures are held back for a while, and such a job ends with one message and an untouched store.
    """

    def __init__(self, kriger: Kriger, output: Output, log: Log) -> None:
        self._kriger, self._output, self._log = kriger, output, log
        self._ended: dict[Task, Record] = {}
        self._held: list[tuple[Task, Outcome]] = []
        self._useful = any(record.status.finished for _, record in output.entries())
        self._started = time.monotonic()

    def run(self, tasks: Sequence[Task]) -> list[Record]:
        sparse = {}
        try:
            for task, outcome in self._outcomes(tasks, {}):
                if outcome.sparse:
                    sparse[task] = outcome
                else:
                    self._end(task, outcome)
            if sparse:
                self._record()
                self._borrow(sparse)
        except BaseException:
            with contextlib.suppress(WriteError):
                self._record()
            raise
        self._record()
        records = [self._ended[task] for task in tasks]
        if not self._useful:
            several = f"All {counted(len(tasks), 'slice')} failed. {tasks[0].label}: "
            raise InputError(several * (len(tasks) > 1) + records[0].message)
        return records

    def _borrow(self, sparse: Mapping[Task, Outcome]) -> None:
        """Last of all, so that the lender does not depend on the order in which tasks ended."""
        positions, records = zip(*self._output.entries(), strict=True)
        loans = {}
        for task, outcome in sparse.items():
            if loan := nearest_loan(task, positions, records.__getitem__):
                loans[task] = loan
            else:
                self._end(task, outcome)
        for task, outcome in self._outcomes(list(loans), loans):
            self._end(task, outcome)

    def _outcomes(
        self, tasks: Sequence[Task], loans: Mapping[Task, Loan]
    ) -> Iterator[tuple[Task, Outcome]]:
        kriger, in_turn = self._kriger, tasks
        if kriger.executor is not None:
            whole, in_turn = capacity.divide(tasks, kriger, kriger.executor)
            yield from self._side_by_side(whole, loans) if whole else ()
        for task in in_turn:
            told = dataclasses.replace(kriger, progress=functools.partial(self._log.stage, task))
            yield task, told.krige(task, self._output.begin(task), loans.get(task))

    def _side_by_side(
        self, tasks: Sequence[Task], loans: Mapping[Task, Loan]
    ) -> Iterator[tuple[Task, Outcome]]:
        executor = self._kriger.executor
        assert executor is not None
        self._log.side_by_side(tasks)
        shared = executor.share(dataclasses.replace(self._kriger, executor=None, threads=1))
        batches: Iterable[list[Task]] = self._batches(tasks, executor.workers)
        while batches:
            calls = (
                (shared, [(task, self._output.begin(task), loans.get(task)) for task in batch])
                for batch in batches
            )
            again: list[list[Task]] = []
            for (_, given), result in executor.stream(_krige, calls):
                batch = [task for task, _, _ in given]
                try:
                    yield from zip(batch, result(), strict=True)
                except FATAL:
                    raise
                except Exception as error:  # Such as having killed one worker after another.
                    if len(batch) == 1:
                        yield batch[0], Outcome().fail(error)
                    else:
                        again += [[task] for task in batch]
            batches = again

    def _batches(self, tasks: Sequence[Task], workers: int) -> Iterator[list[Task]]:
        """Runs of tasks. They shorten again towards the end, so that the workers end together."""
        batch: list[Task] = []
        for count, task in enumerate(tasks, 1):
            batch.append(task)
            if self._are_enough(batch, count) or 2 * workers * len(batch) > len(tasks) - count:
                yield batch
                batch = []

    def _are_enough(self, tasks: Sequence[Task], among: int) -> bool:
        work = sum(task.size + self._kriger.targets.grid.size for task in tasks)
        return work >= _TOGETHER_POINTS or len(tasks) >= _TOGETHER_SHARE * among

    def _end(self, task: Task, outcome: Outcome) -> None:
        self._ended[task] = outcome.record
        self._held.append((task, outcome))
        self._useful |= outcome.record.status != Status.FAILED
        if self._are_enough([held for held, _ in self._held], len(self._ended)):
            self._record()

    def _record(self) -> None:
        """Give the output what has ended, unless that is only failures in a young job."""
        if not (self._useful or time.monotonic() - self._started >= _HOLD_SECONDS):
            return
        held, self._held = self._held, []
        if ended := [
            (task, outcome.record, outcome.maps)
            for task, outcome in held
            if outcome.record.status == Status.DONE or not task.revises
        ]:
            self._output.finish_all(ended)
        for task, outcome in held:
            self._log.ended(task, outcome.record, outcome.doubts)
            self._log.advise(outcome.advice)
