"""A job's result as arrays rather than a store: filled now, or by one Dask task for each slice."""

from __future__ import annotations

import copy
import operator
import sys
import uuid
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from kriging.errors import KrigingWarning
from pipeline.job import series
from pipeline.job.borrowing import nearest_loan
from pipeline.options.keywords import spelled_for_python
from pipeline.result.records import Placed, Position, Record, Status
from pipeline.result.slice_table import SliceTable
from pipeline.terminal import printable

if TYPE_CHECKING:
    from pipeline.job.preparation import Job
    from pipeline.result.variables import Maps

# xarray computes a lazy array of objects in order to see what it holds, so saving a result would
# krige it once more for each text. Texts of a fixed width are left alone.
_TEXT_WIDTH = 4000
_CUT_SHORT = " [...]"


class Arrays:
    """The output of a job that is run now, into memory. It holds each variable in task order."""

    def __init__(self, job: Job) -> None:
        self._table = SliceTable.blank(job.layout).with_slices(job.tasks)
        self._rows = {self._table.index(task): k for k, task in enumerate(job.tasks)}
        self._maps = job.layout.map_maker.blank(len(job.tasks))
        self._records = list(job.layout.record_variables)

    def entries(self) -> list[tuple[Position, Record]]:
        return self._table.entries()

    def begin(self, placed: Placed) -> None:
        return None

    def finish_all(self, ended: Sequence[tuple[Placed, Record, Maps]]) -> None:
        for placed, record, maps in ended:
            self._table.put(placed, record)
            for name, values in maps.items():
                self._maps[name][self._rows[self._table.index(placed)]] = values

    def stacks(self) -> dict[str, NDArray[Any]]:
        columns = {name: self._table.columns[name] for name in self._records}
        return self._maps | {
            name: np.array([column[index] for index in self._rows], column.dtype)
            for name, column in columns.items()
        }


def lazy_stacks(job: Job) -> dict[str, Any]:
    """Each variable as a Dask array with one chunk for each task. Nothing is computed."""
    import dask
    import dask.array
    from dask.highlevelgraph import HighLevelGraph

    token, deferred = uuid.uuid4().hex, _Deferred(job)
    # Dask is not shown the lazy data in here, so a task depends on its own sources only. It reads
    # others only if it is too sparse to fit.
    shared = dask.delayed(deferred, name=f"job-{token}", traverse=False)
    if job.options.series:
        # It reads a slice at a time, but for data that is on a cluster, which no task may wait for.
        held = [task.own.lazy for task in job.tasks] if _is_on_a_cluster(job) else None
        shared = dask.delayed(_Deferred.learned)(shared, held, dask_key_name=f"learn-{token}")
    calls = [
        dask.delayed(_Deferred.krige)(shared, k, task.lazy, dask_key_name=(f"krige-{token}", k))
        for k, task in enumerate(job.tasks)
    ]
    graph, stacks = HighLevelGraph.merge(*(call.dask for call in calls)), {}
    needs = {layer for call in calls for layer in call.__dask_layers__()}
    for number, (variable, (shape, dtype)) in enumerate(deferred.forms.items()):
        name = f"kriged-{token}-{number}"
        picks: dict[Any, Any] = {
            (name, k, *[0] * len(shape)): (operator.getitem, call.key, number)
            for k, call in enumerate(calls)
        }
        stacks[variable] = dask.array.Array(
            HighLevelGraph({**graph.layers, name: picks}, {**graph.dependencies, name: needs}),
            name,
            chunks=((1,) * len(calls), *((size,) for size in shape)),
            meta=np.empty((0,) * (1 + len(shape)), dtype),
        )
    return stacks


class _Deferred:
    """A job whose tasks Dask schedules.

    Attributes:
        forms: The shape and type of each variable, for one slice.
    """

    def __init__(self, job: Job) -> None:
        self._kriger, self._tasks = job.kriger(), job.tasks
        self._planned, self._calendar = job.tasks, job.catalog.calendar or ""
        table = SliceTable.blank(job.layout).with_slices(job.tasks)
        self._positions = [table.position(table.index(task)) for task in job.tasks]
        self.forms = dict(self._kriger.maker.forms)
        for name, variable in job.layout.record_variables.items():
            is_text = variable.dtype == object
            self.forms[name] = (), np.dtype(f"U{_TEXT_WIDTH}") if is_text else variable.dtype

    def learned(self, data: list[list[Any]] | None) -> _Deferred:
        """This job once it has learned from its series. `data` is each slice's, if computed."""
        tasks, later = self._tasks, copy.copy(self)
        if data is not None:
            pairs = zip(tasks, data, strict=True)
            tasks = [replace(task, sources=(task.own.with_data(own),)) for task, own in pairs]
        reader = replace(self._kriger, threads=1 if _on_a_worker() else None).reader()
        later._planned, lessons = series.learned_tasks(tasks, reader, self._calendar)
        later._kriger = replace(self._kriger, lessons=lessons)
        return later

    def krige(self, k: int, data: list[Any]) -> list[NDArray[Any]]:
        """Task k's chunk of each variable, from its computed data."""
        alone = len(self._tasks) == 1 and not _on_a_worker()
        kriger = replace(self._kriger, threads=None if alone else 1)
        # Beyond an empty neighbour, a window reaches slices that Dask was not asked for.
        computed = {piece.label: piece for piece in self._tasks[k].with_data(data).sources}
        sources = (computed.get(piece.label, piece) for piece in self._planned[k].sources)
        task = replace(self._planned[k], sources=tuple(sources))
        outcome = kriger.krige(task)

        def record_at(other: int) -> Record:
            if other == k:
                return outcome.record
            return kriger.krige(self._planned[other], predict=False).record

        if outcome.sparse and (loan := nearest_loan(task, self._positions, record_at)):
            outcome = kriger.krige(task, loan=loan)
        if outcome.record.status != Status.DONE:
            text = spelled_for_python(f"{task.label}: {outcome.record.message}")
            warnings.warn(printable(text), KrigingWarning, 1)
        values = vars(outcome.record) | (outcome.maps or kriger.maker.blank())
        return [
            np.asarray(_fitting(values[name]), dtype)[None]
            for name, (_, dtype) in self.forms.items()
        ]


def _fitting(value: Any) -> Any:
    if isinstance(value, str) and len(value) > _TEXT_WIDTH:
        return value[: _TEXT_WIDTH - len(_CUT_SHORT)] + _CUT_SHORT
    return value


def _is_on_a_cluster(job: Job) -> bool:
    distributed = sys.modules.get("distributed")
    data = (each for task in job.tasks for each in task.own.lazy)
    return distributed is not None and any(map(distributed.futures_of, data))


def _on_a_worker() -> bool:
    try:
        return bool(sys.modules["distributed"].get_worker())
    except (KeyError, ValueError):
        return False
