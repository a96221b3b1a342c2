"""How functions are compiled.

Every compiled function is serial and releases the GIL. Threads come from outside, because Numba's
own thread pools abort when two threads enter them, or after a fork.
"""

from collections.abc import Callable
from typing import Any

import numba
import numba.extending
import numpy as np

from kriging.loops.cache import CodeCache

# Everything but "no NaN" and "no infinity": unbounded radii and NaN tests must keep working.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz", "afn"}

intrinsic: Any = numba.extending.intrinsic

integer: Any = np.int64
"""Wraps a constant argument, since Numba would compile the callee again for each literal."""


def _compile(function: Callable[..., Any], **options: Any) -> Any:
    njit: Any = numba.njit
    dispatcher = njit(
        nogil=True, fastmath=_FAST_MATH, error_model="numpy", no_cfunc_wrapper=True, **options
    )(function)
    dispatcher._cache = CodeCache(function)
    return dispatcher


def jit(function: Callable[..., Any]) -> Any:
    """Compile a function that may allocate arrays."""
    return _compile(function, _nrt=True)


def jit_inner(function: Callable[..., Any]) -> Any:
    """Compile a function that allocates nothing, so that its slices need no reference counts."""
    return _compile(function, _nrt=False)


def jit_private(function: Callable[..., Any]) -> Any:
    """As `jit_inner`, and quicker to compile. A call from Python would crash the process."""
    return _compile(function, _nrt=False, no_cpython_wrapper=True)
