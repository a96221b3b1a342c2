"""How functions are compiled, and where their machine code is kept.

Every compiled function is serial and releases the GIL. Threads come from outside, because Numba's
own thread pools abort when two threads enter them, or after a fork.
"""

import hashlib
import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numba.extending
import numpy as np

# Everything but "no NaN" and "no infinity": unbounded radii and NaN tests must keep working.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz", "afn"}

intrinsic: Any = numba.extending.intrinsic

integer: Any = np.int64
"""Wraps a constant argument, since Numba would compile the callee again for each literal."""

_PACKAGE = Path(__file__).parents[1]
SOURCES = [path for path in sorted(_PACKAGE.rglob("*.py")) if b"@jit" in path.read_bytes()]
"""The files that hold compiled functions."""


def _source_digest() -> str:
    """Name the compiled sources. Numba alone would miss an edit to a callee in another file."""
    digest = hashlib.sha256(numba.__version__.encode())
    for path in SOURCES:
        digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


def _cache_folder() -> Path | None:
    """The first folder that can be written; without one, each process compiles for itself."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    name = Path("kriging-pipeline", _source_digest())
    for base in filter(None, (os.environ.get("NUMBA_CACHE_DIR"), home)):
        try:
            (base / name).mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=base / name).close()
        except OSError:
            continue
        return base / name
    return None


CACHE = _cache_folder()


def _compile(function: Callable[..., Any], **options: Any) -> Any:
    # Numba reads its cache folder when a function is decorated, so the setting is put back at once.
    config: Any = numba.config
    njit: Any = numba.njit
    users_folder, config.CACHE_DIR = config.CACHE_DIR, str(CACHE)
    try:
        return njit(
            cache=CACHE is not None,
            nogil=True,
            fastmath=_FAST_MATH,
            error_model="numpy",
            no_cfunc_wrapper=True,
            **options,
        )(function)
    finally:
        config.CACHE_DIR = users_folder


def jit(function: Callable[..., Any]) -> Any:
    """Compile a function that may allocate arrays."""
    return _compile(function, _nrt=True)


def jit_inner(function: Callable[..., Any]) -> Any:
    """Compile a function that allocates nothing, so that its slices need no reference counts."""
    return _compile(function, _nrt=False)


def jit_private(function: Callable[..., Any]) -> Any:
    """As `jit_inner`, and quicker to compile. A call from Python would crash the process."""
    return _compile(function, _nrt=False, no_cpython_wrapper=True)
