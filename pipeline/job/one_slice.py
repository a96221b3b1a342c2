"""Kriging one slice: read, fit and solve, then predict block by block.

The same functions run whole on one worker, on the caller's threads, or in the driver with an
executor that spreads the heavy steps over a cluster.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from kriging.errors import ConvergenceError, InputError
from kriging.model_file import ModelFile
from pipeline.capacity import require_memory
from pipeline.job.model_choice import new_model
from pipeline.store.records import Record, Status

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from kriging.estimator import Kriging
    from pipeline.cluster.executor import DaskExecutor
    from pipeline.inputs import Observations, Slice
    from pipeline.options import Options
    from pipeline.targets.grid import Block
    from pipeline.targets.targets import Targets

Progress = Callable[[str, str], None]


class Maps(NamedTuple):
    """A block's or a grid's results: NaN where none is wanted, and in logs under `log`."""

    mean: NDArray[np.float64]
    variance: NDArray[np.float64]
    observed: NDArray[np.bool_]


class Solved(NamedTuple):
    """A fitted estimator, or None for a slice with no data, and the record of how it went."""

    model: Kriging | None
    outcome: Record


def krige_slice(
    piece: Slice,
    targets: Targets,
    options: Options,
    executor: DaskExecutor | None = None,
    threads: int | None = None,
) -> tuple[Maps, Record]:
    """One slice's maps on the whole grid, in memory."""
    shape = targets.grid.shape
    maps = Maps(np.full(shape, np.nan), np.full(shape, np.nan), np.zeros(shape, bool))

    def keep(block: Block, parts: Maps) -> None:
        for whole, part in zip(maps, parts, strict=True):
            whole[block] = part

    blocks = targets.grid.blocks()
    return maps, krige_blocks(piece, targets, options, blocks, Maps_of, keep, executor, threads)
