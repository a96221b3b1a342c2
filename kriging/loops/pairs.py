"""Covariances between features, one row at a time.

A kernel reaches them as a table with a row per term. Features are (features, n) arrays, so that
each coordinate is contiguous.
"""

from typing import Any

from numpy.typing import NDArray

from kriging.arrays import Floats
from kriging.loops.compiled import jit
from kriging.loops.profiles import correlate, fade

CODE, SHAPE_A, SHAPE_B, SILL, FIRST, LAST, REACH, COMPACT = range(8)
"""Columns of a kernel's table. A term owns the features from FIRST up to, not including, LAST."""
PACE, FADING, OFFSET, TIME, AMPLITUDE, AMPLITUDES = range(8, 14)
"""1 / duration; 1 / memory; a constant part of r²; the feature that holds the time; and the first
of those that hold amplitudes, with their number."""


@jit
def square_distances(
    first: int, last: int, points: NDArray[Any], i: int, others: NDArray[Any], out: NDArray[Any]
) -> None:
    """Squared distances from point `i` to the first `out.size` others, over a range of features."""
    if last - first == 2:
        x, y, xs, ys = points[first, i], points[first + 1, i], others[first], others[first + 1]
        for j in range(out.size):
            out[j] = (xs[j] - x) * (xs[j] - x) + (ys[j] - y) * (ys[j] - y)
    elif last - first == 3:
        x, y, z = points[first, i], points[first + 1, i], points[first + 2, i]
        xs, ys, zs = others[first], others[first + 1], others[first + 2]
        for j in range(out.size):
            dx, dy, dz = xs[j] - x, ys[j] - y, zs[j] - z
            out[j] = dx * dx + dy * dy + dz * dz
    else:
        for j in range(out.size):
            out[j] = 0
        for feature in range(first, last):
            x, xs = points[feature, i], others[feature]
            for j in range(out.size):
                out[j] += (xs[j] - x) * (xs[j] - x)


@jit
def correlate_term(term: Floats, values: NDArray[Any], level: float) -> None:
    """`correlate` for a row of a kernel's table."""
    if term[FIRST] == term[LAST] and not (term[PACE] or term[OFFSET]):
        for j in range(values.size):
            values[j] = 1 - level
    else:
        correlate(int(term[CODE]), term[SHAPE_A], term[SHAPE_B], values, level)


@jit
def add_lags(
    term: Floats, points: NDArray[Any], i: int, others: NDArray[Any], out: NDArray[Any]
) -> None:
    """Add what time gives to r², from point `i` to the first `out.size` others."""
    real, time = out.dtype.type, int(term[TIME])
    if term[OFFSET]:
        offset = real(term[OFFSET])
        for j in range(out.size):
            out[j] += offset
    if term[PACE]:
        now, times, pace = points[time, i], others[time], real(term[PACE])
        for j in range(out.size):
            lag = (times[j] - now) * pace
            out[j] += lag * lag


@jit
def overlaps(
    term: Floats, points: NDArray[Any], i: int, others: NDArray[Any], out: NDArray[Any]
) -> None:
    """The inner products of the amplitudes of point `i` with the first `out.size` others'."""
    for j in range(out.size):
        out[j] = 0
    for f in range(int(term[AMPLITUDE]), int(term[AMPLITUDE] + term[AMPLITUDES])):
        ours, theirs = points[f, i], others[f]
        for j in range(out.size):
            out[j] += ours * theirs[j]


@jit
def covariance_row(
    table: Floats, points: Floats, i: int, others: Floats, out: Floats, scratch: Floats
) -> None:
    """Covariances of point `i` with the first `out.size` others."""
    values = scratch[: out.size]
    for j in range(out.size):
        out[j] = 0.0
    for t in range(len(table)):
        term, sill, time = table[t], table[t, SILL], int(table[t, TIME])
        square_distances(int(term[FIRST]), int(term[LAST]), points, i, others, values)
        add_lags(term, points, i, others, values)
        correlate_term(term, values, 0.0)
        if term[FADING]:
            fade(term[FADING], points[time, i], others[time], values)
        for j in range(out.size):
            out[j] += sill * values[j]
    if len(table) and table[0, AMPLITUDES]:
        overlaps(table[0], points, i, others, values)
        for j in range(out.size):
            out[j] *= values[j]


@jit
def fill_matrix(
    table: Floats, points: Floats, others: Floats, out: Floats, scratch: Floats
) -> None:
    """Covariances of every point with every other, into `out`, (points, others)."""
    for i in range(len(out)):
        covariance_row(table, points, i, others, out[i], scratch)
