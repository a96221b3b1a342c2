"""SciPy's BLAS and LAPACK, callable from compiled loops without the GIL.

They are bound by name, since a function that held their addresses could not be cached. Arrays are
C-ordered, or blocks of such, so Fortran's upper triangle is our lower one.
"""

from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic

from kriging.arrays import Floats
from kriging.compiled import jit_inner


def _routine(module: str, name: str) -> Any:
    """An intrinsic that takes a tuple of arguments and passes each by address, as Fortran does."""
    symbol = f"kriging_{name}"
    binding.add_symbol(symbol, get_cython_function_address(f"scipy.linalg.cython_{module}", name))

    @intrinsic
    def call(_context: Any, arguments: Any) -> Any:
        def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
            addresses = []
            for kind, value in zip(
                arguments, cgutils.unpack_tuple(builder, values[0]), strict=True
            ):
                if isinstance(kind, types.Array):
                    addresses.append(context.make_array(kind)(context, builder, value).data)
                    continue
                if isinstance(kind, types.Integer):
                    value = context.cast(builder, value, kind, types.int32)
                addresses.append(cgutils.alloca_once_value(builder, value))
            signature = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * len(addresses))
            function = cgutils.get_or_insert_function(builder.module, signature, symbol)
            builder.call(function, [builder.bitcast(a, cgutils.voidptr_t) for a in addresses])
            last = addresses[-1]
            whole = last.type.pointee == ir.IntType(32)
            return builder.load(last) if whole else ir.IntType(32)(0)

        return types.int32(arguments), generate

    return call


_potrf = _routine("lapack", "dpotrf")
_trsm, _gemm = _routine("blas", "dtrsm"), _routine("blas", "dgemm")
_LEFT, _NO, _TRANSPOSED, _UPPER = map(ord, "LNTU")


@jit_inner
def factorise(matrix: Floats, size: int) -> bool:
    """Replace the leading lower triangle by its Cholesky factor L. False if there is none."""
    return bool(_potrf((_UPPER, size, matrix, matrix.strides[0] // 8, 0)) == 0)


@jit_inner
def solve_rows(factor: Floats, size: int, rows: Floats, count: int) -> None:
    """Replace the first `size` entries of each of `count` rows, b, by L⁻¹ b."""
    if size and count:
        shape = _LEFT, _UPPER, _TRANSPOSED, _NO, size, count
        _trsm((*shape, 1.0, factor, factor.strides[0] // 8, rows, rows.strides[0] // 8))


@jit_inner
def subtract_product(out: Floats, left: Floats, right: Floats) -> None:
    """out −= left rightᵀ."""
    if left.size and right.size:
        shape = _TRANSPOSED, _NO, len(right), len(left), left.shape[1]
        factors = right, right.strides[0] // 8, left, left.strides[0] // 8
        _gemm((*shape, -1.0, *factors, 1.0, out, out.strides[0] // 8))


@jit_inner
def last_inverse_row(factor: Floats, size: int, out: Floats) -> None:
    """The last row of L⁻¹: the weights that standardise the last point given all the others."""
    for j in range(size):
        out[j] = 0.0
    out[size - 1] = 1.0
    for i in range(size - 1, -1, -1):
        row = factor[i]
        weight = out[i] = out[i] / row[i]
        for j in range(np.uint64(i)):
            out[j] -= weight * row[j]
