"""Filling the cache of compiled code once, so that many workers need not race to do it."""

import hashlib
import sys
import warnings

import numpy as np
from llvmlite.binding import get_host_cpu_name

from kriging.estimator import Kriging
from kriging.loops.compiled import CACHE, SOURCES
from kriging.model.covariances import Exponential


def _mark() -> str:
    """Names this installation. Numba tells code by folder, file date, Python and processor."""
    dates = [(path, path.stat().st_mtime) for path in SOURCES]
    identity = repr((dates, sys.version_info[:2], get_host_cpu_name()))
    return f"complete-{hashlib.sha256(identity.encode()).hexdigest()[:16]}"


def is_cold() -> bool:
    """Whether there is a cache, and it has yet to be filled."""
    return CACHE is not None and not (CACHE / _mark()).exists()


def compile_all() -> None:
    """Compile what the default path needs, by running it on a small problem."""
    points = np.random.default_rng(0).random((2100, 2))
    values = np.sin(9 * points).sum(axis=1)
    with warnings.catch_warnings(action="ignore"):
        model = Kriging(Exponential(length=0.3), noise=0.01, threads=1).fit(points, values)
    model.predict(points[:9], return_std=True)
    if CACHE is not None:
        (CACHE / _mark()).touch()


if __name__ == "__main__" and is_cold():
    print("Compiling the numerical loops, once.", flush=True)
    compile_all()
