"""Kriging an xarray object or a table into a Dataset: `pipeline.krige` and `data.krige`."""

from __future__ import annotations

import logging
import math
import warnings
from collections.abc import Sequence
from typing import Any

import xarray as xr

from kriging import memory
from kriging.errors import InputError, KrigingWarning
from pipeline.cluster import Cluster
from pipeline.inputs.data_model import plain
from pipeline.job.in_memory import Arrays, lazy_stacks
from pipeline.job.log import Log
from pipeline.job.preparation import Job, prepare
from pipeline.job.schedule import compile_once, learned, run_tasks
from pipeline.options import Options
from pipeline.options.keywords import (
    python_spelling,
    spelled_for_python,
    typed_like,
    with_options,
)
from pipeline.result.dataset import assemble, labelled_like
from pipeline.result.records import Record
from pipeline.terminal import counted, printable

_MOST_WARNINGS = 5
_OF_A_STORE = ("overwrite", "zarr_format", "relearn")


@typed_like(Options)
@with_options(but=_OF_A_STORE)
def krige(data: Any, /, **options: Any) -> xr.Dataset:
    """Krige each time and level of `data`, and return the variables that a store would hold.

    For input `NAME` those are `NAME`, `NAME_variance` and `NAME_observed` on the target grid, and
    `status`, `message`, `model` and the other records of each slice. With `log=True` there are
    `NAME_log` and `NAME_log_variance` too. An empty or failed slice is NaN, and is warned of.
    The input's other coordinates are kept where they apply, and so is its order of dimensions.

    Dask-backed input gives a lazy result, with one task for each slice. Other input is kriged at
    once, on the active Dask client if there is one, and otherwise on threads. `workers`,
    `scheduler` and `chunks` say how to run now, so they make any input eager.

    Args:
        data: A DataArray, a Dataset or a pandas DataFrame.
        options: Those of `krige run`, with underscores for hyphens. `mask`, `drift` and `grid` take
            xarray objects too, `points` a DataFrame or an (n, d) array, and `model` a covariance,
            a `Kriging`, or the `model` of a result.

    Raises:
        kriging.InputError: The data or an option cannot be used, or every slice failed.

    >>> import numpy as np, xarray as xr, pipeline
    >>> from kriging import Exponential
    >>> values = [[14.0, np.nan, 16.0], [14.0, np.nan, 16.0]]
    >>> sst = xr.DataArray(values, {"lat": [40.0, 41.0], "lon": [-12.0, -11.0, -10.0]}, name="sst")
    >>> result = sst.krige(model=Exponential(sill=1.0, length=200.0))
    >>> result.sst.values.round(6).tolist()
    [[14.0, 15.0, 16.0], [14.0, 15.0, 16.0]]
    """
    with python_spelling():
        return _kriged(data, Options.from_mapping(options))


def _kriged(data: Any, given: Options) -> xr.Dataset:
    for name in _OF_A_STORE:
        if getattr(given, name):
            raise InputError(f"`{name}` concerns a store, and krige writes none. Use pipeline.run.")
    job, log = prepare(data, given), Log(progress=False, on_warning=lambda _: None)
    _require_memory(job)
    _warn([*job.doubts, *job.catalog.unreadable.values(), *job.notes])
    if job.lazy:
        compile_once(log)
        log.advise(job.advice)
        stacks = lazy_stacks(job)
    else:
        with Cluster(job.options) as cluster, warnings.catch_warnings():
            # The records hold these notes, wherever the slices ran.
            warnings.simplefilter("ignore", KrigingWarning)
            job = learned(job, cluster, log)
            records = run_tasks(job, job.tasks, arrays := Arrays(job), cluster, log)
        _warn([*_remarks(job, records, log), *log.doubts.values()])
        stacks = arrays.stacks()
    for advice in log.advice.values():
        logging.getLogger("pipeline").info(printable(spelled_for_python(advice)))
    result = assemble(job.layout, job.tasks, stacks)
    if isinstance(data, xr.Dataset):
        data = next(
            (data[n] for n in data.variables if plain(str(n)) == plain(job.catalog.name)), None
        )
    if not isinstance(data, xr.DataArray):
        return result
    own_grid = given.grid is None and given.points is None
    return labelled_like(data, result, job.layout, binned=bool(given.period), own_grid=own_grid)


def _remarks(job: Job, records: Sequence[Record], log: Log) -> list[str]:
    """The first few messages, with those of failed and empty slices ahead."""
    entries = sorted(zip(job.tasks, records, strict=True), key=lambda entry: -entry[1].status)
    remarks = [
        log.remarks[task] if len(records) == 1 else f"{task.label}: {log.remarks[task]}"
        for task, _ in entries
        if log.remarks[task]
    ]
    if (more := len(remarks) - _MOST_WARNINGS) > 0:
        remarks[_MOST_WARNINGS:] = [f"See `message` for notes on {counted(more, 'more slice')}."]
    return remarks


def _require_memory(job: Job) -> None:
    slices, forms = 1 if job.lazy else len(job.tasks), job.layout.map_maker.forms.values()
    memory.require(
        # The slice in hand is there twice more.
        (slices + 2) * sum(math.prod(shape) * dtype.itemsize for shape, dtype in forms),
        f"A result of {counted(slices, 'slice')} of {job.layout.grid.describe()}",
        "choose a smaller target, or write a store with pipeline.run, which works block by block.",
    )


def _warn(notes: Sequence[str]) -> None:
    for note in notes:
        warnings.warn(printable(spelled_for_python(note)), KrigingWarning, stacklevel=4)
