"""Filling the cache of compiled code once, so that many workers need not race to do it."""

import os
import subprocess
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

from kriging.arrays import Floats
from kriging.estimator import Kriging
from kriging.executor import usable_cores
from kriging.loops.block_sums import sum_blocks
from kriging.loops.cache import completion_mark
from kriging.memory import without_collections
from kriging.model.covariances import Exponential
from kriging.model.geometry import Frame
from kriging.model.kernel import Kernel
from kriging.operators.tree_product import TreeField
from kriging.posterior.variance import tile_variances
from kriging.space.point_set import PointSet


def is_cold() -> bool:
    """Whether there is a cache, and it has yet to be filled."""
    mark = completion_mark()
    return mark is not None and not mark.exists()


@without_collections()
def compile_all() -> None:
    """Compile what the default path needs, by running it on a small problem.

    Numba compiles on one core, so other processes take the loops that are needed last.
    """
    points, values = _problem()
    with warnings.catch_warnings(action="ignore"), _helped(["_products", "_variances"]):
        Kriging(threads=1).fit_covariance(points[:100], values[:100])
        model = Kriging(Exponential(1.0, 0.3), noise=0.01, calibrate=True, chunks=2, threads=1)
        model.fit(points, values)
    model.predict(points[:9], return_std=True)
    if mark := completion_mark():
        with suppress(OSError):
            mark.touch()


def _problem() -> tuple[Floats, Floats]:
    points = np.random.default_rng(0).random((2100, 2))
    return points, np.sin(9 * points).sum(axis=1)


def _products(kernel: Kernel, positions: Floats) -> None:
    arrays = kernel.features(positions), positions, np.array([[0, 1, 1, 2]])
    sum_blocks(kernel.table, *arrays, mutual=True, single=True)
    TreeField.of(PointSet(kernel, positions), positions, order=3)(positions)


def _variances(kernel: Kernel, positions: Floats) -> None:
    ones = np.ones(positions.shape[1])
    targets = positions, kernel.features(positions), ones[:, None], ones
    tile_variances(PointSet(kernel, positions), ones, *targets)


@without_collections()
def _help(steps: Sequence[str]) -> None:
    points = _problem()[0][:200]
    kernel = Kernel(Exponential(1.0, 0.3), Frame.around(points, "plane"))
    for step in steps:
        globals()[step](kernel, kernel.frame.positions(points))
    os._exit(0)  # Taking all that apart would keep the first process waiting.


@contextmanager
def _helped(steps: Sequence[str]) -> Iterator[None]:
    """Run some of this module's steps on any spare cores meanwhile. A failure only costs time."""
    count, helpers = min(usable_cores() - 1, len(steps)) * is_cold(), []
    path = os.pathsep.join([str(Path(__file__).parents[1]), *filter(None, sys.path)])
    environment, silent = os.environ | {"PYTHONPATH": path}, subprocess.DEVNULL
    try:
        for k in range(count):
            script = f"from kriging import warmup; warmup._help({steps[k::count]})"
            command = [sys.executable, "-P", "-c", script]
            with suppress(OSError):
                helpers += [
                    subprocess.Popen(command, stdout=silent, stderr=silent, env=environment)
                ]
        yield
        for helper in helpers:
            helper.wait()
    finally:
        for helper in helpers:
            helper.kill()
            helper.wait()


if __name__ == "__main__" and is_cold():
    print("Compiling the numerical loops, once.", flush=True)
    compile_all()
