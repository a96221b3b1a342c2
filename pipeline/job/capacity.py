"""Whether a slice fits in memory, and so whether it goes whole to one worker or is split."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from kriging import memory
from kriging.errors import InputError
from pipeline.cluster.local_workers import IDLE_BYTES
from pipeline.terminal import counted

if TYPE_CHECKING:
    from pipeline.cluster.tasks import DaskExecutor
    from pipeline.job.one_task import Kriger
    from pipeline.job.task import Task
    from pipeline.options import Options

# In observations or target cells. Below the first, round trips cost more than a split gains.
# Above the second, one worker would hold a slice for minutes while others may stand idle.
_WORTH_SPLITTING, _ALWAYS_SPLIT = 20_000, 1_000_000
# On the sphere and in three dimensions, which have the most.
_TREND_TERMS = {"constant": 1, None: 1, "linear": 4, "quadratic": 10}
# Of a slice that is large enough to matter, one group of realizations is solved at a time.
_DRAWN_TOGETHER = 10
_SLICES_TO_REPAY_A_WORKER = 4
_PAUSE = 0.8
_SMALLER = "krige a smaller region, a shorter period or a coarser input"


def stays_in_chunks(task: Task) -> bool:
    """Whether a task may be so large that no process should hold its observations or its model."""
    return task.size > memory.WHOLE


def require_memory(n: int, task: Task, kriger: Kriger) -> None:
    """Refuse a task of `n` observations that cannot fit, here or on the executor's workers."""
    options, executor = kriger.options, kriger.executor
    limits = executor.memory_limits() if executor else [(math.inf, 1)]
    workers = min(len(limits), options.chunks or len(limits))
    need = _footprint(n, task, kriger, workers)
    what = f"Kriging {n:,} observations"
    if executor is None or executor.is_local:
        advice = f"use a cluster (--scheduler), or {_SMALLER}."
        memory.require(need.driver + workers * need.worker, what, advice)
        return
    memory.require(need.driver, f"The driver of {what.lower()}", f"give it more, or {_SMALLER}.")
    # Dask pauses a worker that nears its limit.
    if need.worker > max(_PAUSE * (limit := min(limits)[0]) - IDLE_BYTES, limit / 4):
        raise InputError(
            f"{what} needs about {(need.worker + IDLE_BYTES) / _PAUSE / 1e9:,.2f} GB of memory on "
            f"each of {counted(workers, 'worker')}, and one has {limit / 1e9:,.2f} GB; use "
            f"more or larger ones, or {_SMALLER}."
        )


def divide(
    tasks: Sequence[Task], kriger: Kriger, executor: DaskExecutor
) -> tuple[list[Task], list[Task]]:
    """The slices to run side by side, and those to split."""
    if (kriger.options.chunks or 1) > 1:
        return [], list(tasks)
    workers, cells = executor.workers, kriger.targets.grid.size
    room = min(limit / threads for limit, threads in executor.memory_limits())
    if executor.is_local:
        room = memory.available() / workers
    whole: list[Task] = []
    split: list[Task] = []
    for task in tasks:
        need = _footprint(task.size, task, kriger, 1)
        large = max(task.size, cells) > _ALWAYS_SPLIT or need.driver + need.worker > room
        # Only the driver may wait for data on the cluster: a task that did could deadlock.
        (split if large or executor.holds(task.lazy) else whole).append(task)
    # A last round that would leave half of the workers idle is split too.
    last_round = len(whole) % workers
    for _ in range(last_round if 2 * last_round <= workers else 0):
        if max(whole[-1].size, cells) >= _WORTH_SPLITTING:
            split.insert(0, whole.pop())
    return whole, split


def workers_for(tasks: Sequence[Task], options: Options, cores: int) -> int:
    """How many local workers to start when the user names none. 0 means this process's threads.

    Threads keep every core busy with one large slice, and share one copy of it. Many slices are
    mostly Python's own work, which only processes spread.
    """
    affordable = max(1, min(cores, memory.available() // IDLE_BYTES // 2))
    if (options.chunks or 1) > 1:
        return min(affordable, options.chunks or 1)
    small = sum(task.size <= _ALWAYS_SPLIT for task in tasks)
    count = min(affordable, small // _SLICES_TO_REPAY_A_WORKER)
    return count if count > 1 else 0


def _footprint(n: int, task: Task, kriger: Kriger, workers: int) -> memory.Footprint:
    options, coast = kriger.options, kriger.targets.coast
    terms = 0 if isinstance(options.trend, float) else _TREND_TERMS[options.trend]
    columns = max(1 + terms + len(options.drift), min(options.realizations or 0, _DRAWN_TOGETHER))
    channels = len(task.sources) * (coast.amplitudes if coast else 1)
    return memory.footprint(n, columns=columns, channels=channels, workers=workers)
