"""The way into a job. It loads nothing heavy until the workers that were asked for are started."""

from __future__ import annotations

import dataclasses
import os
import time
import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from kriging.errors import InputError, KrigingWarning
from kriging.executor import usable_cores
from kriging.memory import without_collections
from pipeline.cluster import Cluster
from pipeline.job.log import Log
from pipeline.options import DECLARED, Options
from pipeline.options.declared import known_name
from pipeline.options.job_file import over_job_file
from pipeline.options.keywords import python_spelling, spelled_for_python, with_options

if TYPE_CHECKING:
    from pipeline.job.summary import Summary
    from pipeline.job.task import Task


@with_options()
def run(
    inputs: Any = None,
    output: str | os.PathLike[str] | None = None,
    *,
    config: str | os.PathLike[str] | None = None,
    progress: bool = False,
    **options: Any,
) -> Summary:
    """Krige every slice of the inputs into one store, doing only what the store lacks.

    A slice that fails or is empty is recorded and warned of, and the others finish.

    Args:
        inputs: A path, glob, folder or URL, an xarray object or a data frame, or a list of them.
        output: A Zarr store's path or URL, or a name that ends in `.nc` or `.tif`.
        config: A TOML job file. The other arguments override it.
        progress: Whether to report on standard error, as the command does.
        options: Those of `krige run`, with underscores for hyphens. With neither `workers` nor
            `scheduler`, the active Dask client is used if there is one.

    Raises:
        kriging.InputError: Nothing could be done, and nothing was written.
        OSError: The store could not be written, or the cluster was lost. What was done is kept.

    >>> import tempfile, pipeline
    >>> from pipeline.samples import cloudy_weeks
    >>> weeks = cloudy_weeks(2).coarsen(lat=8, lon=8, boundary="trim").mean()
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     summary = pipeline.run(weeks, f"{folder}/maps.zarr", var="chlorophyll", log=True)
    >>> summary.ok, len(summary.slices)
    (True, 2)
    """
    given = {known_name(name, DECLARED): value for name, value in options.items()}
    settings = over_job_file({**given, "inputs": inputs, "output": output}, config)
    amiss: list[str] = []
    with python_spelling():
        summary = run_job(settings, Log(progress, None if progress else amiss.append))
    for text in amiss:  # Only now, so that warnings made into errors do not stop the other slices.
        warnings.warn(spelled_for_python(text), KrigingWarning, stacklevel=2)
    return summary


def run_job(settings: Mapping[str, Any], log: Log, started: float | None = None) -> Summary:
    """Run the job that the options, `inputs` and `output` in `settings` describe."""
    started = time.monotonic() if started is None else started
    options = Options(**{name: value for name, value in settings.items() if name in DECLARED})
    if (inputs := settings.get("inputs")) is None:
        raise InputError("No input is given. Name one or more files, or `inputs` in a job file.")
    if not isinstance(output := settings.get("output"), str | os.PathLike):
        raise InputError("No output is given. Name a store, as in -o maps.zarr, or `output`.")
    with Cluster(options) as cluster, log, warnings.catch_warnings():
        # The slices' records hold these notes, wherever the slices ran.
        warnings.simplefilter("ignore", KrigingWarning)
        return _into_store(inputs, os.fspath(output), options, cluster, log, started)


def _into_store(
    inputs: Any, output: str, options: Options, cluster: Cluster, log: Log, started: float
) -> Summary:
    """Prepare the job, open its store, and run the tasks whose results that lacks."""
    with without_collections():
        from pipeline.job import capacity
        from pipeline.job.growing import GrowingSeries
        from pipeline.job.preparation import prepare
        from pipeline.job.schedule import run_tasks
        from pipeline.job.summary import Summary
        from pipeline.store import open_store

    job = prepare(inputs, options, output)
    for doubt in job.doubts:
        log.warn(doubt)
    cluster.connect()

    def start_workers(tasks: Sequence[Task]) -> None:
        if tasks and not cluster.has_workers:
            cluster.start_workers(capacity.workers_for(tasks, options, usable_cores()))

    # A new store lacks every task, and workers start quickest before its lock has a thread.
    if options.overwrite or not ("://" in output or os.path.exists(os.path.expanduser(output))):
        start_workers(job.tasks)
    with open_store(
        output,
        job.layout,
        overwrite=options.overwrite,
        zarr_format=options.zarr_format,
        notify=log.note,
    ) as store:
        plan = store.plan(job.tasks, unreadable=job.catalog.unreadable)
        unreadable, records = {**job.catalog.unreadable, **plan.unreadable}, []
        for name, reason in unreadable.items():
            log.warn(reason if name in reason else f"{name}: {reason}")
        todo = job.tasks if options.relearn else plan.todo
        start_workers(todo)
        if series := options.series and GrowingSeries(job, store, cluster, log):
            todo, lessons = series.update(plan)
            job = dataclasses.replace(job, lessons=lessons)
        if todo:
            records = run_tasks(job, todo, store, cluster, log)
        if series:
            series.tidy()
        redone = set(map(store.table.index, todo))
        kept = sum(store.table.index(task) not in redone for task in plan.kept)
    slices = [(task.label, record) for task, record in zip(todo, records, strict=True)]
    notes = [*job.notes, *log.advice.values()]
    return Summary(output, slices, kept, unreadable, time.monotonic() - started, notes)
