"""Filling the cache of compiled code once, so that many workers need not race to do it."""

import warnings
from contextlib import suppress

import numpy as np

from kriging.estimator import Kriging
from kriging.loops.cache import completion_mark
from kriging.model.covariances import Exponential


def is_cold() -> bool:
    """Whether there is a cache, and it has yet to be filled."""
    mark = completion_mark()
    return mark is not None and not mark.exists()


def compile_all() -> None:
    """Compile what the default path needs, by running it on a small problem."""
    points = np.random.default_rng(0).random((2100, 2))
    values = np.sin(9 * points).sum(axis=1)
    with warnings.catch_warnings(action="ignore"):
        model = Kriging(Exponential(length=0.3), noise=0.01, threads=1).fit(points, values)
    model.predict(points[:9], return_std=True)
    if mark := completion_mark():
        with suppress(OSError):
            mark.touch()


if __name__ == "__main__" and is_cold():
    print("Compiling the numerical loops, once.", flush=True)
    compile_all()
