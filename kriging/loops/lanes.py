"""A cache line of numbers as one value in compiled code: eight doubles, or sixteen singles.

They serve loops too short for LLVM to vectorise well. They add, subtract and multiply, and LLVM
splits them over whatever registers the processor has. Places are offsets into an array's memory,
and are not checked.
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


class _Lanes(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype, self.count = dtype, 512 // dtype.bitwidth
        self.vector = ir.VectorType(
            ir.DoubleType() if self.count == 8 else ir.FloatType(), self.count
        )
        super().__init__(f"lanes({dtype})")


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, kind.vector)


def _define(function: Any, instruction: str) -> None:
    @type_callable(function)
    def infer(_context: Any) -> Any:
        return lambda left, right: left if left == right and isinstance(left, _Lanes) else None

    @lower_builtin(function, _Lanes, _Lanes)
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
    data = context.data_model_manager[signature.args[0]].get(builder, values[0], "data")
    return builder.gep(data, [values[1]])


def _repeated(builder: Any, lanes: _Lanes, value: Any) -> Any:
    first = builder.insert_element(lanes.vector(ir.Undefined), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), lanes.count)(None))


@intrinsic
def load(_context: Any, array: Any, place: Any) -> Any:
    """The entries from `place` on."""
    lanes = _Lanes(array.dtype)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, signature, values)
        return builder.load(builder.bitcast(address, lanes.vector.as_pointer()), align=4)

    return lanes(array, types.int64), generate


@intrinsic
def store(_context: Any, array: Any, place: Any, value: Any) -> Any:
    """Overwrite the entries from `place` on."""
    lanes = _Lanes(array.dtype)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, signature, values)
        builder.store(values[2], builder.bitcast(address, lanes.vector.as_pointer()), align=4)
        return context.get_dummy_value()

    return types.none(array, types.int64, lanes), generate


@intrinsic
def spread(_context: Any, array: Any, place: Any) -> Any:
    """The one entry at `place`, in every lane."""
    lanes = _Lanes(array.dtype)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        entry = builder.load(_address(context, builder, signature, values))
        return _repeated(builder, lanes, entry)

    return lanes(array, types.int64), generate


@intrinsic
def repeat(_context: Any, number: Any) -> Any:
    """A number in every lane, in its own precision."""
    lanes = _Lanes(number)
    return lanes(number), lambda _, builder, __, values: _repeated(builder, lanes, values[0])


def _larger(builder: Any, left: Any, right: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", left, right), left, right)


@intrinsic
def larger(_context: Any, left: Any, _right: Any) -> Any:
    """The larger of the two in each lane."""
    return left(left, left), lambda _, builder, __, values: _larger(builder, *values)


def _folded(lanes: _Lanes, join: Any) -> Any:
    """The signature and code of a reduction over the lanes, by halves."""

    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        (value,) = values
        while half := value.type.count // 2:
            picks = ir.VectorType(ir.IntType(32), half)
            front, back = (picks(list(range(at, at + half))) for at in (0, half))
            value = join(builder, *(builder.shuffle_vector(value, value, p) for p in (front, back)))
        return builder.extract_element(value, ir.IntType(32)(0))

    return lanes.dtype(lanes), generate


@intrinsic
def summed(_context: Any, lanes: Any) -> Any:
    """The sum over the lanes."""
    return _folded(lanes, ir.IRBuilder.fadd)


@intrinsic
def largest(_context: Any, lanes: Any) -> Any:
    """The largest of the lanes."""
    return _folded(lanes, _larger)
