"""Filling the cache of compiled code once, so that many workers need not race to do it."""

import os
import subprocess
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

from kriging.arrays import Floats
from kriging.estimator import Kriging
from kriging.executor import usable_cores
from kriging.loops.cache import completion_mark
from kriging.loops.pairs import sum_blocks
from kriging.memory import without_collections
from kriging.model.covariances import Exponential
from kriging.model.geometry import Frame
from kriging.model.kernel import Kernel
from kriging.posterior.variance import tile_variances
from kriging.space.point_set import PointSet


def is_cold() -> bool:
    """Whether there is a cache, and it has yet to be filled."""
    mark = completion_mark()
    return mark is not None and not mark.exists()


@without_collections()
def compile_all() -> None:
    """Compile what the default path needs, by running it on a small problem.

    Numba compiles on one core, so a second process takes the fit and the solve. The steps here are
    in such an order that what both need is in the cache by the time that it is wanted.
    """
    points = _problem()[0]
    with _beside("_fitted"):
        kernel = Kernel(Exponential(1.0, 0.3), Frame.around(points, "plane"))
        arrays = kernel.table, np.zeros((2, 2)), np.zeros((1, 2)), np.array([[0, 1, 1, 2]])
        for single in (False, True):
            sum_blocks(*arrays, mutual=True, single=single)
        positions, ones = kernel.frame.positions(points[:9]), np.ones(9)
        targets = positions, kernel.features(positions), ones[:, None], ones
        tile_variances(PointSet(kernel, positions), ones, *targets)
    _fitted().predict(points[:9], return_std=True)
    if mark := completion_mark():
        with suppress(OSError):
            mark.touch()


def _problem() -> tuple[Floats, Floats]:
    points = np.random.default_rng(0).random((2100, 2))
    return points, np.sin(9 * points).sum(axis=1)


@without_collections()
def _fitted() -> Kriging:
    points, values = _problem()
    with warnings.catch_warnings(action="ignore"):
        Kriging(threads=1).fit_covariance(points[:100], values[:100])
        model = Kriging(Exponential(1.0, 0.3), noise=0.01, calibrate=True, chunks=2, threads=1)
        return model.fit(points, values)


@contextmanager
def _beside(step: str) -> Iterator[None]:
    """Run one of this module's steps in another process meanwhile. Its failure only costs time."""
    helper = None
    if is_cold() and usable_cores() > 1:
        path = os.pathsep.join([str(Path(__file__).parents[1]), *filter(None, sys.path)])
        command = [sys.executable, "-P", "-c", f"from kriging import warmup; warmup.{step}()"]
        silent = subprocess.DEVNULL
        with suppress(OSError):
            environment = os.environ | {"PYTHONPATH": path}
            helper = subprocess.Popen(command, stdout=silent, stderr=silent, env=environment)
    try:
        yield
        if helper:
            helper.wait()
    finally:
        if helper:
            helper.kill()
            helper.wait()


if __name__ == "__main__" and is_cold():
    print("Compiling the numerical loops, once.", flush=True)
    compile_all()
