"""The factor UᵀU of a small set of observations' covariance, as variances need it.

LAPACK reaches a tenth of a core's speed at these sizes, so this is done in panels. A panel is eight
columns of a matrix, stored row after row, and U is its panels end to end, each down to the
diagonal. Sizes are rounded up to whole panels: what lies past the true size never reaches the rest.
"""

from typing import Any, NamedTuple

import numpy as np

from kriging.arrays import Floats, Indices
from kriging.loops.compiled import integer, jit
from kriging.loops.lanes import aligned_zeros, load, repeat, spread, store
from kriging.loops.pairs import (
    AMPLITUDE,
    AMPLITUDES,
    FADING,
    FIRST,
    LAST,
    PACE,
    SILL,
    TIME,
    correlate_term,
)
from kriging.loops.profiles import fade


class Subset(NamedTuple):
    """Room for the factor of some observations."""

    chosen: Indices
    features: Floats
    factor: Floats
    reciprocals: Floats
    """Of the factor's diagonal."""
    scratch: Floats
    lags: Floats


def new_subset(features: int, most: int) -> Subset:
    """Room for `most` observations. Pages that are never reached cost no memory."""
    size = (most + 7) // 8 * 8
    factor, scratch = aligned_zeros(size * (size + 8) // 2), aligned_zeros(8 * size)
    chosen = np.zeros(size, np.int64)
    lags = aligned_zeros(8 * size)
    return Subset(chosen, np.zeros((features, size)), factor, np.zeros(size), scratch, lags)


@jit
def square_panel(
    term: Floats, columns: Floats, at: int, rows: Floats, top: int, out: Floats
) -> None:
    """Fill a panel with a term's squared distances: columns from `at`, against rows from `top`."""
    first, last, zero = int(term[FIRST]), int(term[LAST]), repeat(0.0)
    if last - first in (2, 3):
        third = repeat(1.0 if last - first == 3 else 0.0)
        xs, ys, zs = rows[first], rows[first + 1], rows[last - 1]
        x, y = load(columns[first], at), load(columns[first + 1], at)
        z = load(columns[last - 1], at)
        for k in range(out.size // 8):
            dx, dy = x - spread(xs, top + k), y - spread(ys, top + k)
            dz = third * (z - spread(zs, top + k))
            store(out, 8 * k, dx * dx + dy * dy + dz * dz)
    else:
        for k in range(out.size // 8):
            square = zero
            for f in range(first, last):
                lag = load(columns[f], at) - spread(rows[f], top + k)
                square += lag * lag
            store(out, 8 * k, square)
    if term[PACE]:
        time, pace = int(term[TIME]), repeat(term[PACE])
        ours, theirs = load(columns[time], at), rows[time]
        for k in range(out.size // 8):
            lag = (ours - spread(theirs, top + k)) * pace
            store(out, 8 * k, load(out, 8 * k) + lag * lag)


@jit
def damp_panel(
    term: Floats, columns: Floats, at: int, subset: Subset, top: int, out: Floats
) -> None:
    """Multiply such a panel by the term's memory, and by the amplitudes' inner products.

    With a memory, the lags in time are left in the subset.
    """
    rows, lags = subset.features, subset.lags
    if term[AMPLITUDES]:
        for k in range(0, out.size, 8):
            store(lags, k, repeat(0.0))
        for f in range(int(term[AMPLITUDE]), int(term[AMPLITUDE] + term[AMPLITUDES])):
            ours, theirs = load(columns[f], at), rows[f]
            for k in range(out.size // 8):
                store(lags, 8 * k, load(lags, 8 * k) + ours * spread(theirs, top + k))
        for k in range(0, out.size, 8):
            store(out, k, load(out, k) * load(lags, k))
    if term[FADING]:
        ours, theirs = load(columns[int(term[TIME])], at), rows[int(term[TIME])]
        for k in range(out.size // 8):
            store(lags, 8 * k, ours - spread(theirs, top + k))
        fade(term[FADING], 0.0, lags, out)


@jit
def add_covariances(
    table: Floats, columns: Floats, at: int, subset: Subset, top: int, share: Any, out: Floats
) -> None:
    """Add `share` times the covariances of columns from `at` with the subset's rows from `top`."""
    values = subset.scratch[: out.size]
    for t in range(len(table)):
        term = table[t]
        square_panel(term, columns, at, subset.features, top, values)
        correlate_term(term, values, 0.0)
        if term[FADING] or term[AMPLITUDES]:
            damp_panel(term, columns, at, subset, top, values)
        scale = share * repeat(term[SILL])
        for k in range(0, out.size, 8):
            store(out, k, load(out, k) + scale * load(values, k))


@jit
def substitute(subset: Subset, panel: Floats, top: int, bottom: int, known: int) -> None:
    """Turn rows top..bottom of a panel B into those of U⁻ᵀB, given the rows above.

    Only `known` rows of U are ready. Later rows just have those ones taken out.
    """
    factor, reciprocals = subset.factor, subset.reciprocals
    for r in range(top, bottom, 4):
        u, at = 32 * (r // 8) * (r // 8 + 1) + r % 8, 8 * r
        a, b = load(panel, at), load(panel, at + 8)
        c, d = load(panel, at + 16), load(panel, at + 24)
        for k in range(0, 8 * min(r, known), 8):
            row = load(panel, k)
            a -= spread(factor, u + k) * row
            b -= spread(factor, u + k + 1) * row
            c -= spread(factor, u + k + 2) * row
            d -= spread(factor, u + k + 3) * row
        if r < known:
            u += at
            a *= spread(reciprocals, r)
            b = (b - spread(factor, u + 1) * a) * spread(reciprocals, r + 1)
            c -= spread(factor, u + 2) * a
            c = (c - spread(factor, u + 10) * b) * spread(reciprocals, r + 2)
            d = d - spread(factor, u + 3) * a - spread(factor, u + 11) * b
            d = (d - spread(factor, u + 19) * c) * spread(reciprocals, r + 3)
        store(panel, at, a)
        store(panel, at + 8, b)
        store(panel, at + 16, c)
        store(panel, at + 24, d)


@jit
def factorise(
    table: Floats, features: Floats, noise: Floats, subset: Subset, old: int, size: int
) -> None:
    """Extend the factor of K + noise from the first `old` chosen observations to `size`.

    The diagonal is raised by a few roundings, and further where that leaves no factor. It only
    overstates a variance.
    """
    chosen, zero = subset.chosen, integer(0)
    for f in range(len(features)):
        for j in range(old, size):
            subset.features[f, j] = features[f, chosen[j]]
    for p in range(old // 8, (size + 7) // 8):
        top, count = 8 * p, min(size - 8 * p, 8)
        panel = subset.factor[32 * p * (p + 1) :][: 64 * (p + 1)]
        for k in range(0, panel.size, 8):
            store(panel, k, repeat(0.0))
        add_covariances(table, subset.features, top, subset, zero, repeat(1.0), panel)
        rounding = 2e-16 * (top + 8) * panel[8 * top]
        for j in range(count):
            panel[8 * top + 9 * j] += rounding + noise[chosen[top + j]]
        substitute(subset, panel, zero, top + 8, top)
        for j in range(count):
            at = 8 * (top + j)
            pivot = panel[at + j]
            reciprocal = 1 / np.sqrt(pivot if pivot > 0.1 * rounding else 1e8 * rounding)
            subset.reciprocals[top + j] = reciprocal
            row = load(panel, at) * repeat(reciprocal)
            store(panel, at, row)
            for i in range(j + 1, count):
                below = 8 * (top + i)
                store(panel, below, load(panel, below) - spread(panel, at + i) * row)
