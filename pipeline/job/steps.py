"""A job's steps in order: check everything, open the store, and run what it lacks."""

import time
from typing import Any

from kriging import warmup
from kriging.executor import usable_cores
from pipeline.cluster import Cluster
from pipeline.inputs import scan
from pipeline.job import capacity
from pipeline.job.batch import Batch
from pipeline.job.identity import defining
from pipeline.job.log import Log
from pipeline.job.model_choice import doubts, settle
from pipeline.job.one_slice import Kriger
from pipeline.job.summary import Summary
from pipeline.options import Options
from pipeline.store import Layout, open_store
from pipeline.targets.targets import Targets
from pipeline.terminal import counted


def carry_out(
    inputs: Any, output: str, options: Options, cluster: Cluster, log: Log, started: float
) -> Summary:
    """Whatever can refuse the whole job comes before the store is opened."""
    given, options = options, settle(options)
    catalog = scan(inputs, options, output=output)
    for doubt in doubts(given, catalog.geographic):
        log.warn(doubt)
    targets = Targets.of(catalog, options)
    identity = defining(options, catalog.geographic)
    layout = Layout.of(catalog, targets.grid, log=bool(options.log), options=identity)
    notes = [*catalog.notes, *targets.notes]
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
            log.begin(len(plan.todo), [opening, *notes])
            records = Batch(Kriger(targets, options, executor), store, log).run(plan.todo)
    slices = [(piece.label, record) for piece, record in zip(plan.todo, records, strict=True)]
    return Summary(output, slices, len(plan.kept), unreadable, time.monotonic() - started, notes)
