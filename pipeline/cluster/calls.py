"""How a call and its result travel to and from a Dask worker."""

import pickle
from collections.abc import Callable
from typing import Any

import cloudpickle
import numpy as np
from dask.sizeof import sizeof

from kriging.executor import serial_blas

_WORTH_A_FRAME = 2**16
_ALIGNMENT = 16


class Packed:
    """A pickle that the scheduler need not search or load. Its large arrays are not copied."""

    def __init__(self, value: Any) -> None:
        self._frames: list[np.ndarray] = []
        self._rest = cloudpickle.dumps(value, 5, buffer_callback=self._stays_inside)
        self.nbytes = len(self._rest) + sum(frame.nbytes for frame in self._frames)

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
        return _unpack, (Packed(self.value),)


def _unpack(packed: Packed) -> Parcel:
    return Parcel(packed.open())


class Call:
    """A function and its arguments, whose arrays must not change until it has run.

    The arguments at the positions in `gaps` are on the cluster already, and are given on calling.
    """

    def __init__(self, function: Callable[..., Any], arguments: tuple, gaps: list[int]) -> None:
        self._gaps = gaps
        plain = [None if at in gaps else value for at, value in enumerate(arguments)]
        self._packed = Packed((function, plain))

    def __dask_tokenize__(self) -> int:
        # Keys are unique already. Hashing the content would be most of a round trip's time.
        return id(self)

    def __call__(self, *parcels: Parcel) -> Parcel:
        function, arguments = self._packed.open()
        for at, parcel in zip(self._gaps, parcels, strict=True):
            arguments[at] = parcel.value
        with serial_blas():  # Only Dask's nannies limit its threads.
            return Parcel(function(*arguments))
