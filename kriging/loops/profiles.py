"""Correlation as a function of squared scaled distance, in loops that LLVM vectorises.

A profile is picked by a code and two shape numbers, outside its loop: a compiled function that
received another as an argument would miss the disk cache.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numpy.polynomial import Chebyshev, Polynomial
from numpy.typing import NDArray

from kriging.loops.compiled import intrinsic, jit

EXPONENTIAL, MATERN32, MATERN52, GAUSSIAN, SPHERICAL, NUGGET, POWERED, RATIONAL, PIECEWISE = range(
    9
)

# exp(-r) is held here beyond this r. It is zero to rounding, yet far from the slow subnormals.
_FAR = 60.0
FORGOTTEN = 36.0
"""After this many memories, a term is taken as zero."""
INSTANT = 1e30
"""1 / memory, for a memory of 0. It stays finite in single precision."""


NEAR = 0.69
"""In lengths. Up to here, an exponential's correlation is nearer 1 than 0."""


def _rise(builder: Any, x: Any, rate: float, low: float, high: float) -> Any:
    """Code for (exp(rate × x) − 1) / x, to rounding between `low` and `high`."""
    real = x.type
    degree = 9 if getattr(real, "element", real) == ir.DoubleType() else 5
    series = Chebyshev.interpolate(lambda t: np.expm1(rate * t) / t, degree, domain=[low, high])
    # Estrin's scheme: a shallow tree of products keeps the pipeline fuller than Horner's chain.
    terms, power = [real(c) for c in series.convert(kind=Polynomial).coef], x
    while len(terms) > 1:
        pairs = [terms[i : i + 2] for i in range(0, len(terms), 2)]
        terms = [_fused(builder, p[1], power, p[0]) if p[1:] else p[0] for p in pairs]
        power = builder.fmul(power, power)
    return terms[0]


def _fused(builder: Any, a: Any, b: Any, c: Any) -> Any:
    """Code for a × b + c."""
    return builder.fadd(builder.fmul(a, b, flags=["contract"]), c, flags=["contract"])


@intrinsic
def shortfall(_context: Any, squares: Any) -> Any:
    """exp(-r) − 1 for lanes of r² up to NEAR², in half the steps of `_decay`."""

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        name = f"llvm.sqrt.v{squares.count}f{squares.dtype.bitwidth}"
        kind = ir.FunctionType(squares.vector, [squares.vector])
        r = builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)
        return builder.fmul(r, _rise(builder, r, -1.0, 0.0, NEAR))

    return squares(squares), generate


@intrinsic
def _decay(_context: Any, r: Any, level: Any) -> Any:
    """exp(-r) − level for 0 <= r <= _FAR, in the precision of r, with no branch or library call.

    With a level of 1 it keeps its digits however small r is.
    """
    mantissa = 52 if r.bitwidth == 64 else 23

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        x, less = arguments
        real, whole = x.type, ir.IntType(r.bitwidth)
        rint = builder.module.declare_intrinsic("llvm.rint", [real])
        # exp(-r) = 2**n * 2**f with n whole and |f| <= 1/2.
        exponent = builder.fmul(x, real(-np.log2(np.e)))
        n = builder.call(rint, [exponent])
        f = builder.fsub(exponent, n)
        # Adding 1.5 * 2**mantissa leaves n in the low bits, and a shift moves it to the exponent.
        bits = builder.bitcast(builder.fadd(n, real(1.5 * 2.0**mantissa)), whole)
        one = builder.bitcast(real(1.0), whole)
        scale = builder.bitcast(builder.add(one, builder.shl(bits, whole(mantissa))), real)
        # No flag allows LLVM to reorder this, and so to lose the digits again.
        rest = builder.fsub(scale, less, flags=["nsz"])
        return _fused(
            builder, builder.fmul(scale, f), _rise(builder, f, np.log(2), -0.5, 0.5), rest
        )

    return r(r, r), generate


@jit
def _piecewise_polynomial(q: float, j: float) -> tuple[float, float, float]:
    """Coefficients of r, r² and r³ in the factor that multiplies (1 - r)**(j + q).

    Rasmussen and Williams, "Gaussian Processes for Machine Learning", equation 4.21.
    """
    if q == 0:
        return 0.0, 0.0, 0.0
    if q == 1:
        return j + 1, 0.0, 0.0
    if q == 2:
        return j + 2, (j + 1) * (j + 3) / 3, 0.0
    return j + 3, (2 * j * j + 12 * j + 15) / 5, (j + 1) * (j + 3) * (j + 5) / 15


@jit
def correlate(code: int, a: float, b: float, values: NDArray[Any], level: float) -> None:
    """Replace squared scaled distances by correlations, less a `level` of 0 or 1.

    `a` and `b` are the shape numbers.
    """
    real = values.dtype.type
    one, far, less = real(1), real(_FAR), real(level)
    if code == EXPONENTIAL:
        for i in range(values.size):
            values[i] = _decay(min(np.sqrt(values[i]), far), less)
    elif code in (MATERN32, MATERN52):
        third = real(1 / 3 if code == MATERN52 else 0.0)
        for i in range(values.size):
            r = min(np.sqrt(values[i]), far)
            rise, decay = r * (one + third * r), _decay(r, less)
            values[i] = decay + rise * (decay + less)
    elif code == GAUSSIAN:
        for i in range(values.size):
            values[i] = _decay(min(values[i], far), less)
    elif code == SPHERICAL:
        for i in range(values.size):
            r = min(np.sqrt(values[i]), one)
            values[i] = (one - r) * (one - r) * (one + real(0.5) * r) - less
    elif code == NUGGET:
        for i in range(values.size):
            values[i] = one - less if values[i] < one else -less
    elif code == POWERED:
        for i in range(values.size):
            values[i] = np.exp(-min(values[i] ** (0.5 * a), _FAR)) - level
    elif code == RATIONAL and a in (1, 2):
        first, second = real(0.5 / a), real(0.25 * (a - 1))
        for i in range(values.size):
            values[i] = one / ((one + first * values[i]) * (one + second * values[i])) - less
    elif code == RATIONAL:
        for i in range(values.size):
            values[i] = (1 + values[i] / (2 * a)) ** -a - level
    else:
        c1, c2, c3 = _piecewise_polynomial(a, b)
        for i in range(values.size):
            s = min(np.sqrt(values[i]), 1.0)
            values[i] = (1 - s) ** int(a + b) * (1 + s * (c1 + s * (c2 + s * c3))) - level


@jit
def fade(rate: float, origin: float, times: NDArray[Any], values: NDArray[Any]) -> None:
    """Multiply the values by exp(−rate × |time − origin|)."""
    real = values.dtype.type
    speed, now, far = real(rate), real(origin), real(_FAR)
    if rate >= INSTANT:
        for i in range(values.size):
            values[i] = values[i] if times[i] == now else real(0)
        return
    for i in range(values.size):
        exponent = speed * abs(times[i] - now)
        # An exact zero, since the product of two such tails would be a slow subnormal.
        values[i] *= _decay(min(exponent, far), real(0)) if exponent < real(FORGOTTEN) else real(0)


@jit
def differentiate(
    code: int, a: float, b: float, squares: NDArray[np.float64], values: NDArray[np.float64]
) -> None:
    """Replace squared distances by d correlation / d square, given the correlations there.

    Rough profiles have an infinite slope at zero. It only ever multiplies a zero lag, so the
    distance is kept just above zero and the product comes out as the zero it should be.
    """
    if code == EXPONENTIAL:
        for i in range(squares.size):
            squares[i] = -0.5 * values[i] / np.sqrt(squares[i] + 1e-200)
        return
    c1, c2, c3 = _piecewise_polynomial(a, b)
    for i in range(squares.size):
        r, value = np.sqrt(squares[i] + 1e-200), values[i]
        if code == MATERN32:
            slope = -0.5 * value / (1 + r)
        elif code == MATERN52:
            slope = -value * (1 + r) / (6 + r * (6 + 2 * r))
        elif code == GAUSSIAN:
            slope = -value
        elif code == POWERED:
            slope = -0.5 * a * value * r ** (a - 2)
        elif code == RATIONAL:
            slope = -value * a / (2 * a + r * r)
        elif code == NUGGET or r >= 1:
            slope = 0.0
        elif code == SPHERICAL:
            slope = 0.75 * (r - 1 / r)
        else:
            factor = 1 + r * (c1 + r * (c2 + r * c3))
            rise = (c1 + r * (2 * c2 + 3 * r * c3)) / factor - (a + b) / (1 - r)
            slope = 0.5 * value * rise / r
        squares[i] = slope
