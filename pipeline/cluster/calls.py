"""How a call and its result travel to and from a Dask worker."""

import asyncio
import functools
import importlib
import pickle
from collections.abc import Callable, Sequence
from typing import Any

import cloudpickle
from dask.sizeof import sizeof
from threadpoolctl import threadpool_limits

# Arrays come out of protocol 4 aligned and writable. Dask's own framing promises neither, and
# Numba compiles again for each such difference.
_PROTOCOL = 4


class Parcel:
    """A result that tells Dask its size."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __sizeof__(self) -> int:
        return int(getattr(self.value, "nbytes", 0)) or sizeof(self.value)

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpack, (cloudpickle.dumps(self.value, _PROTOCOL),)


def _unpack(content: bytes) -> Parcel:
    return Parcel(pickle.loads(content))


class Call:
    """A function and its arguments as bytes, which the scheduler need not search or load.

    The arguments at the positions in `gaps` are on the cluster already, and are given on calling.
    """

    def __init__(self, function: Callable[..., Any], arguments: tuple, gaps: list[int]) -> None:
        self.gaps = gaps
        plain = [None if at in gaps else value for at, value in enumerate(arguments)]
        self.content = cloudpickle.dumps((function, plain), _PROTOCOL)

    def __dask_tokenize__(self) -> int:
        # Keys are unique already. Hashing the content would be most of a round trip's time.
        return id(self)

    def __call__(self, *parcels: Parcel) -> Parcel:
        _limit_blas()
        function, arguments = pickle.loads(self.content)
        for at, parcel in zip(self.gaps, parcels, strict=True):
            arguments[at] = parcel.value
        return Parcel(function(*arguments))


async def call_in_place(calls: Sequence[tuple[Call, list[Any]]], dask_worker: Any) -> list[Parcel]:
    """Run calls on a worker's own threads, with the results of tasks that it holds, by key."""
    start = functools.partial(asyncio.get_running_loop().run_in_executor, dask_worker.executor)
    ready = [(call, *(dask_worker.data[key] for key in keys)) for call, keys in calls]
    return await asyncio.gather(*(start(*each) for each in ready))


@functools.cache
def _limit_blas() -> None:
    """Only Dask's nannies do this themselves. SciPy has a BLAS of its own, so load it first."""
    importlib.import_module("scipy.linalg")
    threadpool_limits(1)
