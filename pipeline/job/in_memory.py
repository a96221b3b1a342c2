"""Kriging slices into arrays rather than a store: now, or as one Dask task each."""

from __future__ import annotations

import dataclasses
import operator
import sys
import uuid
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from kriging.errors import KrigingWarning
from pipeline.job.borrowing import remoteness
from pipeline.job.one_slice import krige_slice
from pipeline.result.layout import Layout, named_maps
from pipeline.result.records import Record, Status
from pipeline.terminal import printable

if TYPE_CHECKING:
    from pipeline.cluster.executor import DaskExecutor
    from pipeline.inputs import Slice
    from pipeline.options import Options
    from pipeline.targets.targets import Targets

Result = tuple[dict[str, NDArray[Any]], Record]


@dataclass(frozen=True, eq=False)
class Job:
    """What every slice needs. It pickles, and is sent to each worker once."""

    name: str
    targets: Targets
    options: Options

    @classmethod
    def of(cls, layout: Layout, targets: Targets, options: Options) -> Job:
        # The targets have taken what they need from these, which may be large or hold a client.
        spent: dict[str, Any] = dict.fromkeys(["grid", "points", "mask", "scheduler"])
        return cls(layout.name, targets, dataclasses.replace(options, **spent))

    def outputs(self, layout: Layout) -> dict[str, tuple[tuple[int, ...], np.dtype[Any]]]:
        """The shape and type of each variable, for one slice."""
        maps, records = layout.map_variables, layout.record_variables
        return {
            name: (self.targets.grid.shape if name in maps else (), variable.dtype)
            for name, variable in (maps | records).items()
        }

    def among(
        self,
        piece: Slice,
        slices: Sequence[Slice],
        *,
        executor: DaskExecutor | None = None,
        threads: int | None = None,
    ) -> Result:
        """A slice's maps by name, and its record. If too sparse, it borrows from `slices`."""
        maps, record = krige_slice(
            piece,
            self.targets,
            self.options,
            executor=executor,
            threads=threads,
            neighbours=_nearest_first(piece, slices),
        )
        return named_maps(self.name, bool(self.options.log), *maps), record

    def alone(self, piece: Slice) -> Result:
        return self.among(piece, (), threads=1)


def _nearest_first(piece: Slice, slices: Sequence[Slice]) -> Iterator[Slice]:
    """A generator, so that only a slice which borrows pays for the sorting."""
    yield from sorted(slices, key=lambda other: remoteness(piece, other))[1:]


def lazy_arrays(job: Job, layout: Layout, slices: Sequence[Slice]) -> dict[str, Any]:
    """Each variable as a Dask array with one chunk for each slice. Nothing is computed."""
    import dask
    import dask.array
    from dask.highlevelgraph import HighLevelGraph

    token = uuid.uuid4().hex
    # Dask is not shown the lazy data in here, so a task depends on its own slice only. It reads
    # another only if it is too sparse to fit.
    shared = dask.delayed(_Series(job, slices), name=f"series-{token}", traverse=False)
    tasks = [
        dask.delayed(_Series.krige)(shared, k, piece.lazy, dask_key_name=(f"krige-{token}", k))
        for k, piece in enumerate(slices)
    ]
    graph, arrays = HighLevelGraph.merge(*(task.dask for task in tasks)), {}
    needs = {layer for task in tasks for layer in task.__dask_layers__()}
    for number, (variable, (shape, dtype)) in enumerate(job.outputs(layout).items()):
        name = f"kriged-{token}-{number}"
        picks: dict[Any, Any] = {
            (name, k, *[0] * len(shape)): (operator.getitem, task.key, number)
            for k, task in enumerate(tasks)
        }
        arrays[variable] = dask.array.Array(
            HighLevelGraph({**graph.layers, name: picks}, {**graph.dependencies, name: needs}),
            name,
            chunks=((1,) * len(slices), *((size,) for size in shape)),
            meta=np.empty((0,) * (1 + len(shape)), dtype),
        )
    return arrays


class _Series:
    def __init__(self, job: Job, slices: Sequence[Slice]) -> None:
        self._job, self._slices = job, slices

    def krige(self, k: int, data: list[Any]) -> list[NDArray[Any]]:
        """The task: slice k's chunk of each of the job's outputs, from its computed data."""
        piece = self._slices[k].with_data(data)
        threads = 1 if len(self._slices) > 1 or _on_a_worker() else None
        maps, record = self._job.among(piece, self._slices, threads=threads)
        if record.status != Status.DONE:
            warnings.warn(printable(f"{piece.label}: {record.message}"), KrigingWarning, 1)
        return [
            *(values[None] for values in maps.values()),
            *(_one(value) for value in dataclasses.astuple(record)),
        ]


def _one(value: Any) -> NDArray[Any]:
    return np.array([value], object if isinstance(value, str) else np.asarray(value).dtype)


def _on_a_worker() -> bool:
    try:
        return bool(sys.modules["distributed"].get_worker())
    except (KeyError, ValueError):
        return False
