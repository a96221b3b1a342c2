"""The pair loops: covariances between features, one row at a time.

A kernel reaches them as a table with a row per term. Features are (features, n) arrays, so that
each coordinate is contiguous.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from kriging.arrays import Floats, Indices
from kriging.loops.compiled import jit
from kriging.loops.profiles import correlate, fade

CODE, SHAPE_A, SHAPE_B, SILL, FIRST, LAST, REACH, COMPACT = range(8)
"""Columns of a kernel's table. A term owns the features from FIRST up to, not including, LAST."""
PACE, FADING, OFFSET, TIME, AMPLITUDE, AMPLITUDES = range(8, 14)
"""1 / duration; 1 / memory; a constant part of r²; the feature that holds the time; and the first
of those that hold amplitudes, with their number."""

# Sources are copied to a buffer this long, which with its weights and sums stays in the L1 cache.
BUFFER = 384
# Rows are padded to a multiple of this, so that no vector loop ends in a scalar tail.
_LANES = 32
# In lengths. Up to here, a correlation is nearer 1 than 0.
_NEAR = 0.5
_SOURCE, _PLACE, _COUNT = range(3)
"""Columns of a run of sources: where it starts among them all and in the buffer, and its length."""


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
def _correlations(
    term: Floats,
    points: NDArray[Any],
    i: int,
    others: NDArray[Any],
    out: NDArray[Any],
    level: float,
) -> None:
    """One term's, less `level`, of point `i` with the first `out.size` others, barriers aside."""
    real, time = out.dtype.type, int(term[TIME])
    square_distances(int(term[FIRST]), int(term[LAST]), points, i, others, out)
    if term[OFFSET]:
        offset = real(term[OFFSET])
        for j in range(out.size):
            out[j] += offset
    if term[PACE]:
        now, times, pace = points[time, i], others[time], real(term[PACE])
        for j in range(out.size):
            lag = (times[j] - now) * pace
            out[j] += lag * lag
    correlate(int(term[CODE]), term[SHAPE_A], term[SHAPE_B], out, level)
    if term[FADING]:
        fade(term[FADING], points[time, i], others[time], out)


@jit
def _overlaps(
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
        term = table[t]
        _correlations(term, points, i, others, values, 0.0)
        sill = term[SILL]
        for j in range(out.size):
            out[j] += sill * values[j]
    if len(table) and table[0, AMPLITUDES]:
        _overlaps(table[0], points, i, others, values)
        for j in range(out.size):
            out[j] *= values[j]


@jit
def fill_matrix(
    table: Floats, points: Floats, others: Floats, out: Floats, scratch: Floats
) -> None:
    """Covariances of every point with every other, into `out`, (points, others)."""
    for i in range(len(out)):
        covariance_row(table, points, i, others, out[i], scratch)


@jit
def _exchange(
    buffer: NDArray[Any], values: int, column: int, back: int, padded: int, mine: NDArray[Any]
) -> None:
    """Apply four targets' correlations, from row `values` on, to one column in both directions.

    `mine` holds their weights, and is left with their sums. Taking four at once spares most of the
    loads and stores, which with many columns are nearly all the work.
    """
    p, q, r, s = buffer[values], buffer[values + 1], buffer[values + 2], buffer[values + 3]
    theirs, sums = buffer[column], buffer[back]
    a = b = c = d = buffer.dtype.type(0)
    e, f, g, h = mine[0], mine[1], mine[2], mine[3]
    for j in range(padded):
        a += p[j] * theirs[j]
        b += q[j] * theirs[j]
        c += r[j] * theirs[j]
        d += s[j] * theirs[j]
        sums[j] += p[j] * e + q[j] * f + r[j] * g + s[j] * h
    mine[0], mine[1], mine[2], mine[3] = a, b, c, d


@jit
def _fetch(row: Floats, origin: float, runs: Indices, out: NDArray[Any]) -> None:
    """Copy runs of a row, less `origin`, end to end."""
    for r in range(len(runs)):
        source, target = row[runs[r, _SOURCE] :], out[runs[r, _PLACE] :]
        for j in range(runs[r, _COUNT]):
            target[j] = source[j] - origin


@jit
def _send_back(back: NDArray[Any], runs: Indices, start: int, stop: int, row: Floats) -> None:
    """Add to the runs of a row, but not from start to stop, which is summed from its own side."""
    for r in range(len(runs)):
        first, count = runs[r, _SOURCE], runs[r, _COUNT]
        source, target = back[runs[r, _PLACE] :], row[first:]
        for j in range(max(start - first, 0), min(stop - first, count)):
            source[j] = 0
        for j in range(count):
            target[j] += source[j]


@jit
def _level(term: Floats, features: Floats, start: int, runs: Indices) -> float:
    """1 if the sources are all so near the targets that their correlations are close to it.

    The rounding of such correlations would swamp their differences, which are all that a solution's
    weights see. So what is summed in single precision is then their shortfall from 1.
    """
    if term[FADING] or term[AMPLITUDES]:
        return 0.0
    for r in range(len(runs)):
        square = term[OFFSET]
        for f in range(int(term[FIRST]), int(term[LAST])):
            square += (features[f, runs[r, _SOURCE]] - features[f, start]) ** 2
        if square > _NEAR**2:
            return 0.0
    return 1.0


@jit
def _add_constant(
    constant: float,
    weights: Floats,
    sums: Floats,
    start: int,
    stop: int,
    mutual: bool,
    runs: Indices,
) -> None:
    """As `_sweep` for one column, with the same covariance for every pair."""
    ours = theirs = 0.0
    for i in range(start, stop):
        ours += weights[i]
    for r in range(len(runs)):
        first, count = runs[r, _SOURCE], runs[r, _COUNT]
        sources, back = weights[first:], sums[first:]
        for j in range(count):
            theirs += sources[j]
            back[j] += constant * ours if mutual and not start <= first + j < stop else 0.0
    for i in range(start, stop):
        sums[i] += constant * theirs


@jit
def _sweep(
    table: Floats,
    features: Floats,
    weights: Floats,
    sums: Floats,
    start: int,
    stop: int,
    mutual: bool,
    runs: Indices,
    buffer: NDArray[Any],
) -> None:
    """Sum between the targets start..stop and some runs of sources."""
    depth, columns, count = len(features), len(weights), runs[-1, _PLACE] + runs[-1, _COUNT]
    padded, values = (count + _LANES - 1) // _LANES * _LANES, depth + 2 * columns
    overlaps, shifted = buffer[values + 4][:padded], depth - int(table[0, AMPLITUDES])
    mine = buffer[values + 4][BUFFER:]
    # Positions are taken from the first target, which keeps single precision accurate close by.
    for f in range(depth):
        _fetch(features[f], features[f, start] if f < shifted else 0.0, runs, buffer[f])
    for c in range(columns):
        theirs, back = buffer[depth + c], buffer[depth + columns + c]
        for j in range(padded):
            theirs[j] = back[j] = 0
        _fetch(weights[c], 0.0, runs, theirs)
    constant = 0.0
    for t in range(len(table)):
        term, level = table[t], _level(table[t], features, start, runs)
        constant += term[SILL] * level
        for i in range(start, stop, 4):
            rows = min(4, stop - i)
            for f in range(depth):
                origin = features[f, start] if f < shifted else 0.0
                for k in range(rows):
                    buffer[f, BUFFER + k] = features[f, i + k] - origin
            for k in range(rows):
                row = buffer[values + k][:padded]
                _correlations(term, buffer, BUFFER + k, buffer, row, level)
                if shifted < depth:
                    _overlaps(term, buffer, BUFFER + k, buffer, overlaps)
                    for j in range(padded):
                        row[j] *= overlaps[j]
            for c in range(columns):
                for k in range(4):
                    mine[k] = term[SILL] * weights[c, i + k] if k < rows else 0.0
                _exchange(buffer, values, depth + c, depth + columns + c, padded, mine)
                for k in range(rows):
                    sums[c, i + k] += term[SILL] * mine[k]
    for c in range(columns if constant else 0):
        _add_constant(constant, weights[c], sums[c], start, stop, mutual, runs)
    if mutual:
        for c in range(columns):
            _send_back(buffer[depth + columns + c], runs, start, stop, sums[c])


@jit
def _sum_blocks(
    table: Floats,
    features: Floats,
    weights: Floats,
    sums: Floats,
    blocks: Indices,
    mutual: bool,
    runs: Indices,
    buffer: NDArray[Any],
) -> None:
    count = filled = 0
    for b in range(len(blocks)):
        start, stop, at, end = blocks[b, 0], blocks[b, 1], blocks[b, 2], blocks[b, 3]
        final = b + 1 == len(blocks) or blocks[b + 1, 0] != start
        while at < end:
            size = min(end - at, BUFFER - filled)
            runs[count, _SOURCE], runs[count, _PLACE], runs[count, _COUNT] = at, filled, size
            count, filled, at = count + 1, filled + size, at + size
            if filled == BUFFER or (final and at == end):
                _sweep(table, features, weights, sums, start, stop, mutual, runs[:count], buffer)
                count = filled = 0


def sum_blocks(
    table: Floats,
    features: Floats,
    weights: Floats,
    blocks: Indices,
    *,
    mutual: bool,
    single: bool = False,
) -> Floats:
    """Kernel sums over blocks of pairs, for several columns of weights, (columns, n), at once.

    A block is (target start, target stop, source start, source stop), none of them empty, and
    those that share targets follow one another. With `mutual`, each pair is evaluated once and
    added at both of its ends. `single` evaluates in single precision.
    """
    shape = len(features) + 2 * len(weights) + 5, BUFFER + 16
    kind = np.dtype(np.float32 if single else np.float64)
    spare = np.zeros(shape[0] * shape[1] + 16, kind)
    aligned = spare[-spare.ctypes.data % 64 // kind.itemsize :][: shape[0] * shape[1]]
    sums, runs = np.zeros(weights.shape), np.empty((BUFFER, 3), np.int64)
    _sum_blocks(table, features, weights, sums, blocks, mutual, runs, aligned.reshape(shape))
    return sums
