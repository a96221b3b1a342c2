"""Preparing a job: whatever can refuse it as a whole, before anything is computed or written."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import Any

from pipeline.inputs import Catalog, scan
from pipeline.job import series
from pipeline.job.diagnostics import physical_range
from pipeline.job.identity import defining
from pipeline.job.model_choice import doubts, settle
from pipeline.job.one_task import Kriger
from pipeline.job.precedent import EarlierOutput
from pipeline.job.task import Task
from pipeline.options import Options
from pipeline.result.layout import Layout
from pipeline.result.variables import further_axes
from pipeline.series.settings import check_series, series_doubts
from pipeline.targets.targets import Targets


@dataclass(frozen=True, eq=False)
class Job:
    """A job that is ready to be scheduled.

    Attributes:
        options: Settled by `model_choice.settle`.
        tasks: One for each slice of the result, in its order.
        lazy: Whether the result is to be Dask arrays, so that no values may be read yet.
        doubts: Why the maps may not be what the user meant. They are warnings.
        notes: What was done to the inputs and the targets as a whole.
        advice: By topic, options that the job would gain from. It is no warning.
        lessons: With --series, what was learned from each level, once that is done.
    """

    options: Options
    catalog: Catalog
    targets: Targets
    layout: Layout
    tasks: list[Task]
    lazy: bool
    doubts: list[str]
    notes: list[str]
    advice: dict[str, str] = dataclasses.field(default_factory=dict)
    lessons: dict[int, series.Learned] = dataclasses.field(default_factory=dict)

    def kriger(self) -> Kriger:
        """What carries out its tasks. It pickles, and is sent to each worker once."""
        # The targets have taken what they need from these, which may be large or hold a client.
        spent: dict[str, Any] = dict.fromkeys(["grid", "points", "mask", "regions", "scheduler"])
        options = dataclasses.replace(self.options, **spent)
        named = physical_range(self.catalog.name, self.catalog.attrs)
        return Kriger(self.targets, options, self.layout.map_maker, self.lessons, named)


def prepare(inputs: Any, given: Options, output: str | None = None) -> Job:
    """The job of kriging `inputs` into the store at `output`, or without one into a Dataset."""
    options = settle(given)
    earlier = EarlierOutput.at(output) if output and not options.overwrite else None
    catalog = scan(inputs, options, output=output, precedent=earlier.precedent if earlier else None)
    identity = defining(options, catalog.geographic, read_arrays=output is not None)
    tasks = [Task.at(piece) for piece in catalog.slices]
    if options.series:
        check_series(options, catalog)
        tasks = series.first_tasks(catalog.slices, options.window)
    run_now = options.workers or options.scheduler is not None or (options.chunks or 1) > 1
    lazy = not (output or run_now) and any(data.chunks for task in tasks for data in task.lazy)
    targets = Targets.of(catalog, options, read_now=not lazy)
    if targets.regions:
        identity["regions"] = targets.regions.identity
    if earlier:
        earlier.refuse_if_misread(catalog, targets, options, identity)
    if targets.transform and not catalog.geographic:
        # A model's lengths are in this unit, and the store's grid does not show it.
        identity["position_unit"] = catalog.system.units[0]
    axes = further_axes(options.realizations, targets.regions.names if targets.regions else None)
    layout = Layout.of(catalog, targets.grid, log=bool(options.log), options=identity, axes=axes)
    notes = [*catalog.notes, *targets.notes]
    doubtful = [*doubts(given, catalog.geographic), *series_doubts(given, options)]
    return Job(
        options, catalog, targets, layout, tasks, lazy, doubtful, notes, _advice(options, tasks)
    )


def _advice(options: Options, tasks: list[Task]) -> dict[str, str]:
    times = {str(task.time) for task in tasks}
    if options.series or len(times) < 2:
        return {}
    return {
        "series": f"Each of the {len(times):,} times was kriged alone. With --series, gaps are "
        "filled from the times around them too, which is often much better."
    }
