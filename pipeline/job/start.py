"""A whole job: check everything, find the workers, open the store, and run what it lacks."""

from __future__ import annotations

import os
import time
import warnings
from collections.abc import Mapping
from typing import Any

from kriging.errors import InputError, KrigingWarning
from pipeline.cluster import Cluster
from pipeline.job.log import Log
from pipeline.job.summary import Summary
from pipeline.options import DECLARED, Options
from pipeline.options.declared import known_name
from pipeline.options.job_file import over_job_file
from pipeline.terminal import counted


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
        output: A Zarr store's path or URL, or a name that ends in `.nc`.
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
    summary = run_job(settings, Log(progress, None if progress else amiss.append))
    for text in amiss:  # Only now, so that warnings made into errors do not stop the other slices.
        warnings.warn(text, KrigingWarning, stacklevel=2)
    return summary


def run_job(settings: Mapping[str, Any], log: Log, started: float | None = None) -> Summary:
    """Run the job that the options, `inputs` and `output` in `settings` describe."""
    started = time.monotonic() if started is None else started
    options = Options(**{name: value for name, value in settings.items() if name in DECLARED})
    if (inputs := settings.get("inputs")) is None:
        raise InputError("No input is given. Name one or more files, or `inputs` in a job file.")
    if not isinstance(output := settings.get("output"), str | os.PathLike):
        raise InputError("No output is given. Name a store, as in -o maps.zarr.")
    with Cluster(options) as cluster, log, warnings.catch_warnings():
        # The slices' records hold these notes, wherever the slices ran.
        warnings.simplefilter("ignore", KrigingWarning)
        return _run(inputs, os.fspath(output), options, cluster, log, started)


def _run(
    inputs: Any, output: str, options: Options, cluster: Cluster, log: Log, started: float
) -> Summary:
    # Imported only now, while the workers that were asked for do their own imports.
    from kriging import warmup
    from kriging.executor import usable_cores
    from pipeline.inputs import scan
    from pipeline.job import capacity
    from pipeline.job.batch import Batch
    from pipeline.job.identity import defining
    from pipeline.job.model_choice import settle
    from pipeline.job.one_slice import Kriger
    from pipeline.store import Layout, open_store
    from pipeline.targets.targets import Targets

    options = settle(options)
    catalog = scan(inputs, options, output=output)
    targets = Targets.of(catalog, options)
    identity = defining(options, catalog.geographic)
    layout = Layout.of(catalog, targets.grid, log=bool(options.log), options=identity)
    cluster.connect()
    with open_store(
        output,
        layout,
        overwrite=options.overwrite,
        zarr_format=options.zarr_format,
        notify=log.note,
    ) as store:
        plan = store.plan(catalog.slices, unreadable=catalog.unreadable)
        unreadable, records = {**catalog.unreadable, **plan.unreadable}, []
        for name, reason in unreadable.items():
            log.warn(reason if name in reason else f"{name}: {reason}")
        if plan.todo:
            if not cluster.has_workers:
                cluster.start_workers(capacity.workers_for(plan.todo, options, usable_cores()))
            if warmup.is_cold():
                log.note("Compiling the numerical code for this machine. That is done only once.")
                warmup.compile_all()
            executor = cluster.executor(log.note)
            work = f"{counted(len(plan.todo), 'slice')} of {catalog.name}"
            opening = f"Kriging {work} onto {targets.grid.describe()}, on {cluster.describe()}."
            log.begin(len(plan.todo), [opening, *catalog.notes, *targets.notes])
            records = Batch(Kriger(targets, options, executor), store, log).run(plan.todo)
    slices = [(piece.label, record) for piece, record in zip(plan.todo, records, strict=True)]
    return Summary(output, slices, len(plan.kept), unreadable, time.monotonic() - started)
