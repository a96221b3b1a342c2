"""Sums of covariances times weights over blocks of pairs, which are most of a product's work."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kriging.arrays import Floats, Indices
from kriging.loops.compiled import jit
from kriging.loops.lanes import aligned_zeros, larger, largest, load, repeat, spread, store, summed
from kriging.loops.pairs import (
    AMPLITUDES,
    CODE,
    FADING,
    FIRST,
    LAST,
    OFFSET,
    PACE,
    SILL,
    TIME,
    add_lags,
    correlate_term,
    overlaps,
)
from kriging.loops.profiles import EXPONENTIAL, NEAR, fade, shortfall

# Sources are copied to a buffer with rows of so many bytes, which stays in the L1 cache.
_ROW_BYTES = 2560
_SOURCE, _PLACE, _COUNT = range(3)
"""Columns of a run of sources: where it starts among them all and in the buffer, and its length."""


class _Buffer(NamedTuple):
    """Some sources and four targets. Rows are padded to whole lanes, with weights of 0."""

    features: NDArray[Any]
    """The sources', and in the last four places the targets'."""
    weights: NDArray[Any]
    back: NDArray[Any]
    """The sums at the sources."""
    values: NDArray[Any]
    """The four targets' rows of correlations, end to end, and room for a fifth."""
    mine: NDArray[Any]
    runs: Indices


def _new_buffer(features: int, columns: int, kind: type) -> _Buffer:
    count = features + 2 * columns + 5
    rows: NDArray[Any] = aligned_zeros(count * (_ROW_BYTES + 64) // 8).view(kind).reshape(count, -1)
    parts = rows[:features], rows[features : features + columns], rows[features + columns : -5]
    runs = np.empty((_ROW_BYTES // rows.itemsize, 3), np.int64)
    return _Buffer(*parts, rows[-5:].ravel(), np.zeros(4, kind), runs)


@jit
def _four_squares(
    first: int, last: int, features: NDArray[Any], out: NDArray[Any], near: bool
) -> float:
    """`square_distances` for the four targets, which share each load. Returns the largest.

    With `near`, their `shortfall` is stored instead, so that its slow roots overlap the rest.
    """
    padded, at, zero = out.size // 4, features.shape[1] - 4, repeat(out.dtype.type(0))
    most = zero
    for j in range(0, padded, 64 // out.itemsize):
        a = b = c = d = zero
        for f in range(first, last):
            row = features[f]
            x = load(row, j)
            p, q = x - spread(row, at), x - spread(row, at + 1)
            r, s = x - spread(row, at + 2), x - spread(row, at + 3)
            a, b, c, d = a + p * p, b + q * q, c + r * r, d + s * s
        most = larger(most, larger(larger(a, b), larger(c, d)))
        if near:
            a, b, c, d = shortfall(a), shortfall(b), shortfall(c), shortfall(d)
        store(out, j, a)
        store(out, j + padded, b)
        store(out, j + 2 * padded, c)
        store(out, j + 3 * padded, d)
    return largest(most)


@jit
def _four_rows(term: Floats, level: float, buffer: _Buffer, padded: int) -> None:
    """One term's correlations of the four targets with the sources, less `level`."""
    features, values = buffer.features, buffer.values[: 4 * padded]
    at = features.shape[1] - 4
    first, last, lagged = int(term[FIRST]), int(term[LAST]), term[OFFSET] != 0 or term[PACE] != 0
    near = level != 0 and term[CODE] == EXPONENTIAL and not lagged
    if near and _four_squares(first, last, features, values, near) <= NEAR**2:
        return
    _four_squares(first, last, features, values, np.bool_(0))
    for k in range(4 * lagged):
        add_lags(term, features, at + k, features, values[k * padded :][:padded])
    correlate_term(term, values, level)
    for k in range(4 if term[FADING] or term[AMPLITUDES] else 0):
        row, scratch = values[k * padded :][:padded], buffer.values[4 * padded :][:padded]
        if term[FADING]:
            times = features[int(term[TIME])]
            fade(term[FADING], times[at + k], times, row)
        if term[AMPLITUDES]:
            overlaps(term, features, at + k, features, scratch)
            for j in range(padded):
                row[j] *= scratch[j]


@jit
def _exchange(buffer: _Buffer, column: int, padded: int) -> None:
    """Apply the four rows to one column in both directions.

    `mine` holds the targets' weights, and is left with their sums. Taking four at once spares most
    of the loads and stores, which with many columns are nearly all the work.
    """
    values, mine = buffer.values, buffer.mine
    weights, back = buffer.weights[column], buffer.back[column]
    a = b = c = d = repeat(values.dtype.type(0))
    e, f, g, h = spread(mine, 0), spread(mine, 1), spread(mine, 2), spread(mine, 3)
    for j in range(0, padded, 64 // values.itemsize):
        p, q = load(values, j), load(values, j + padded)
        r, s = load(values, j + 2 * padded), load(values, j + 3 * padded)
        theirs = load(weights, j)
        a, b, c, d = a + p * theirs, b + q * theirs, c + r * theirs, d + s * theirs
        store(back, j, load(back, j) + p * e + q * f + r * g + s * h)
    mine[0], mine[1], mine[2], mine[3] = summed(a), summed(b), summed(c), summed(d)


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
def _level(term: Floats, features: Floats, start: int, stop: int, runs: Indices) -> float:
    """1 if the targets, and the first of each run, lie so close that correlations are near it.

    The rounding of such correlations would swamp their differences, which are all that a solution's
    weights see. So what is summed in single precision is then their shortfall from 1.
    """
    if term[FADING] or term[AMPLITUDES]:
        return 0.0
    for k in range(len(runs) + stop - start):
        square, point = term[OFFSET], runs[k, _SOURCE] if k < len(runs) else start + k - len(runs)
        for f in range(int(term[FIRST]), int(term[LAST])):
            square += (features[f, point] - features[f, start]) ** 2
        if square > (0.7 * NEAR) ** 2:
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
    buffer: _Buffer,
) -> None:
    """Sum between the targets start..stop and some runs of sources."""
    depth, columns, count = len(features), len(weights), runs[-1, _PLACE] + runs[-1, _COUNT]
    lanes, mine, at = 64 // buffer.values.itemsize, buffer.mine, buffer.features.shape[1] - 4
    padded, shifted = (count + lanes - 1) // lanes * lanes, depth - int(table[0, AMPLITUDES])
    # Positions are taken from the first target, which keeps single precision accurate close by.
    for f in range(depth):
        _fetch(features[f], features[f, start] if f < shifted else 0.0, runs, buffer.features[f])
    for c in range(columns):
        theirs, back = buffer.weights[c], buffer.back[c]
        for j in range(padded):
            theirs[j] = back[j] = 0
        _fetch(weights[c], 0.0, runs, theirs)
    constant = 0.0
    for t in range(len(table)):
        term, level = table[t], _level(table[t], features, start, stop, runs)
        constant += term[SILL] * level
        for i in range(start, stop, 4):
            rows = min(4, stop - i)
            for f in range(depth):
                origin = features[f, start] if f < shifted else 0.0
                for k in range(rows):
                    buffer.features[f, at + k] = features[f, i + k] - origin
            _four_rows(term, level, buffer, padded)
            for c in range(columns):
                for k in range(4):
                    mine[k] = term[SILL] * weights[c, i + k] if k < rows else 0.0
                _exchange(buffer, c, padded)
                for k in range(rows):
                    sums[c, i + k] += term[SILL] * mine[k]
    for c in range(columns):
        if constant:
            _add_constant(constant, weights[c], sums[c], start, stop, mutual, runs)
        if mutual:
            _send_back(buffer.back[c], runs, start, stop, sums[c])


@jit
def _sum_blocks(
    table: Floats,
    features: Floats,
    weights: Floats,
    sums: Floats,
    blocks: Indices,
    mutual: bool,
    buffer: _Buffer,
) -> None:
    runs, room = buffer.runs, len(buffer.runs)
    count = filled = 0
    for b in range(len(blocks)):
        start, stop, at, end = blocks[b, 0], blocks[b, 1], blocks[b, 2], blocks[b, 3]
        final = b + 1 == len(blocks) or blocks[b + 1, 0] != start
        while at < end:
            size = min(end - at, room - filled)
            runs[count, _SOURCE], runs[count, _PLACE], runs[count, _COUNT] = at, filled, size
            count, filled, at = count + 1, filled + size, at + size
            if filled == room or (final and at == end):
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
    buffer = _new_buffer(len(features), len(weights), np.float32 if single else np.float64)
    sums = np.zeros(weights.shape)
    _sum_blocks(table, features, weights, sums, blocks, mutual, buffer)
    return sums
