"""Eight doubles as one value in compiled code, for loops too short for LLVM to vectorise well.

They add, subtract and multiply. LLVM splits them over whatever registers the processor has. Places
are offsets into an array's memory, and are not checked.
"""

import math
import operator
from itertools import accumulate
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable

from kriging.arrays import Floats
from kriging.loops.compiled import intrinsic

_VECTOR = ir.VectorType(ir.DoubleType(), 8)


class _Lanes(types.Type):
    pass


_lanes = _Lanes("lanes")


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _define(function: Any, instruction: str) -> None:
    @type_callable(function)
    def infer(_context: Any) -> Any:
        return lambda left, right: _lanes if left == right == _lanes else None

    @lower_builtin(function, _lanes, _lanes)
    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return getattr(builder, instruction)(*values, flags=["contract"])


for _name in ("add", "sub", "mul"):
    _define(getattr(operator, _name), f"f{_name}")
    _define(getattr(operator, f"i{_name}"), f"f{_name}")


def aligned_zeros(size: int) -> Floats:
    """Zeros that start on a cache line, so that no eight of them straddle two."""
    spare = np.zeros(size + 8)
    return spare[-spare.ctypes.data % 64 // 8 :][:size]


def in_lanes(*shapes: tuple[int, ...]) -> list[Floats]:
    """Aligned zeros of each shape, with eight lanes to every entry of its last axis."""
    sizes = [8 * math.prod(shape) for shape in shapes]
    room = aligned_zeros(sum(sizes))
    return [
        room[end - size : end].reshape(*shape[:-1], 8 * shape[-1])
        for shape, size, end in zip(shapes, sizes, accumulate(sizes), strict=True)
    ]


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, values[0])
    return builder.gep(array.data, [values[1]])


def _repeated(builder: Any, value: Any) -> Any:
    first = builder.insert_element(_VECTOR(ir.Undefined), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), 8)(None))


@intrinsic
def load(_context: Any, array: Any, place: Any) -> Any:
    """The eight entries from `place` on."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, signature, values)
        return builder.load(builder.bitcast(address, _VECTOR.as_pointer()), align=8)

    return _lanes(array, types.int64), generate


@intrinsic
def store(_context: Any, array: Any, place: Any, value: Any) -> Any:
    """Overwrite the eight entries from `place` on."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, signature, values)
        builder.store(values[2], builder.bitcast(address, _VECTOR.as_pointer()), align=8)
        return context.get_dummy_value()

    return types.none(array, types.int64, _lanes), generate


@intrinsic
def spread(_context: Any, array: Any, place: Any) -> Any:
    """The one entry at `place`, eight times."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _repeated(builder, builder.load(_address(context, builder, signature, values)))

    return _lanes(array, types.int64), generate


@intrinsic
def repeat(_context: Any, number: Any) -> Any:
    """A number, eight times."""
    return _lanes(types.float64), lambda _, builder, __, values: _repeated(builder, values[0])


@intrinsic
def larger(_context: Any, _left: Any, _right: Any) -> Any:
    """The larger of the two in each lane."""

    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *values), *values)

    return _lanes(_lanes, _lanes), generate


@intrinsic
def summed(_context: Any, _value: Any) -> Any:
    """The sum of the eight."""

    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        (value,) = values
        for half in (4, 2, 1):
            picks = ir.VectorType(ir.IntType(32), half)
            front, back = (picks(list(range(at, at + half))) for at in (0, half))
            value = builder.fadd(*(builder.shuffle_vector(value, value, p) for p in (front, back)))
        return builder.extract_element(value, ir.IntType(32)(0))

    return types.float64(_lanes), generate
