"""How a call and its result travel to and from a Dask worker."""

import asyncio
import functools
import importlib
import pickle
import types
from collections.abc import Callable
from typing import Any

import cloudpickle
import numpy as np
from dask.sizeof import sizeof
from distributed import get_worker
from distributed.protocol import to_serialize
from threadpoolctl import threadpool_limits

IN_PLACE = "krige_in_place"
"""The name under which a worker that has run one of our tasks takes calls without a task."""

_WORTH_A_FRAME = 2**16
_ALIGNMENT = 16


class _Packed:
    """A pickle that the scheduler need not search or load. Its large arrays are not copied."""

    def __init__(self, value: Any) -> None:
        self._frames: list[np.ndarray] = []
        self._rest = cloudpickle.dumps(value, 5, buffer_callback=self._stays_inside)

    def _stays_inside(self, buffer: pickle.PickleBuffer) -> bool:
        if (raw := buffer.raw()).nbytes >= _WORTH_A_FRAME:
            self._frames.append(np.frombuffer(raw, np.uint8))
        return raw.nbytes < _WORTH_A_FRAME

    def open(self) -> Any:
        # Dask promises neither of these, and Numba compiles again for each such difference.
        frames = (
            frame if frame.flags.writeable and not frame.ctypes.data % _ALIGNMENT else frame.copy()
            for frame in self._frames
        )
        return pickle.loads(self._rest, buffers=frames)


class Parcel:
    """A result that tells Dask its size."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __sizeof__(self) -> int:
        return int(getattr(self.value, "nbytes", 0)) or sizeof(self.value)

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpack, (_Packed(self.value),)


def _unpack(packed: _Packed) -> Parcel:
    return Parcel(packed.open())


class Call:
    """A function and its arguments, whose arrays must not change until it has run.

    The arguments at the positions in `gaps` are on the cluster already, and are given on calling.
    """

    def __init__(self, function: Callable[..., Any], arguments: tuple, gaps: list[int]) -> None:
        self._gaps = gaps
        plain = [None if at in gaps else value for at, value in enumerate(arguments)]
        self._packed = _Packed((function, plain))

    def __dask_tokenize__(self) -> int:
        # Keys are unique already. Hashing the content would be most of a round trip's time.
        return id(self)

    def __call__(self, *parcels: Parcel) -> Parcel:
        """Run as a task."""
        worker = get_worker()
        worker.handlers[IN_PLACE] = types.MethodType(_call_in_place, worker)
        _limit_blas()
        return Parcel(self.result(*parcels))

    def result(self, *parcels: Parcel) -> Any:
        function, arguments = self._packed.open()
        for at, parcel in zip(self._gaps, parcels, strict=True):
            arguments[at] = parcel.value
        return function(*arguments)


async def _call_in_place(worker: Any, calls: Parcel) -> Any:
    """Run calls on a worker's own threads, each with the keys of results that the worker holds.

    None if it lacks one or a call raises. The same call as a task will mend that, or report it.
    """
    start = functools.partial(asyncio.get_running_loop().run_in_executor, worker.executor)
    try:
        ready = [(call.result, *(worker.data[key] for key in keys)) for call, keys in calls.value]
        return to_serialize(Parcel(await asyncio.gather(*(start(*each) for each in ready))))
    except Exception:
        return None


@functools.cache
def _limit_blas() -> None:
    """Only Dask's nannies do this themselves. SciPy has a BLAS of its own, so load it first."""
    importlib.import_module("scipy.linalg")
    threadpool_limits(1)
