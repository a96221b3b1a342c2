"""Vecchia's conditionals: one observation given its neighbours, worked out eight at a time.

Their matrices are too small to fill a processor's vectors along a row. So each of eight lanes holds
another observation's matrix, and the textbook loops run on all at once. Every array here has the
lanes as its last, fastest axis, and a triangle is its rows end to end.
"""

from typing import NamedTuple

import numpy as np

from kriging.arrays import Floats, Indices
from kriging.loops.compiled import jit
from kriging.loops.lanes import in_lanes, load, repeat, store
from kriging.loops.pairs import (
    AMPLITUDE,
    AMPLITUDES,
    CODE,
    FADING,
    FIRST,
    LAST,
    PACE,
    SHAPE_A,
    SHAPE_B,
    SILL,
    TIME,
    correlate_term,
)
from kriging.loops.profiles import differentiate, fade


class Conditionals(NamedTuple):
    """Room for eight of them. In each, the observation comes after its neighbours."""

    features: Floats
    noise: Floats
    present: Floats
    """1, or 0 where a neighbour is lacking. Its place is then independent of all the others."""
    values: Floats
    """Each term's triangle of correlations."""
    slopes: Floats
    """Their derivatives by the squared distance. It has no rows if they are not wanted."""
    factor: Floats
    """L, the Cholesky factor of their covariance, and three spare rows that are never used."""
    reciprocals: Floats
    """Of its diagonal."""
    u: Floats
    """The last row of L⁻¹: the weights that standardise the observation given its neighbours."""
    zeros: Floats
    scratch: Floats


def new_conditionals(terms: int, features: int, size: int, slopes: bool = False) -> Conditionals:
    """Room for `size` members each. Only with `slopes` are the terms' triangles kept apart."""
    triangle = size * (size + 1) // 2
    shapes = {
        "features": (features, size),
        "noise": (1, size),
        "present": (size,),
        "values": (terms if slopes else 1, triangle),
        "slopes": (terms * slopes, triangle),
        "factor": ((size + 3) * (size + 4) // 2,),
        "reciprocals": (size,),
        "u": (size,),
        "zeros": (size,),
        "scratch": (2, triangle),
    }
    return Conditionals(**dict(zip(shapes, in_lanes(*shapes.values()), strict=True)))


@jit
def gather_lanes(source: Floats, members: Indices, first: int, out: Floats) -> None:
    """Copy columns of `source` for rows `first` on of `members`. The last row fills spare lanes."""
    for lane in range(8):
        row = members[min(first + lane, len(members) - 1)]
        for k in range(len(source)):
            for j in range(row.size):
                out[k, np.uint64(8 * j + lane)] = source[k, row[j]]


@jit
def _add_products(x: Floats, of_lags: bool, scale: float, out: Floats) -> None:
    """Add to a triangle `scale` times each pair's squared difference, or else its product."""
    at, times = 0, repeat(scale)
    for i in range(0, x.size, 8):
        ours = load(x, i)
        for j in range(0, i + 8, 8):
            lag = ours - load(x, j)
            store(
                out,
                at + j,
                load(out, at + j) + times * (lag * lag if of_lags else ours * load(x, j)),
            )
        at += i + 8


@jit
def _square_lags(x: Floats, y: Floats, z: Floats, out: Floats, copy: Floats) -> None:
    """Fill two triangles with the squared distances in three coordinates."""
    at = 0
    for i in range(0, x.size, 8):
        a, b, c = load(x, i), load(y, i), load(z, i)
        for j in range(0, i + 8, 8):
            dx, dy, dz = a - load(x, j), b - load(y, j), c - load(z, j)
            square = dx * dx + dy * dy + dz * dz
            store(out, at + j, square)
            store(copy, at + j, square)
        at += i + 8


@jit
def _fill(out: Floats, value: float) -> None:
    for k in range(0, out.size, 8):
        store(out, k, repeat(value))


@jit
def _multiply(out: Floats, by: Floats) -> None:
    for k in range(0, out.size, 8):
        store(out, k, load(out, k) * load(by, k))


@jit
def _damp(term: Floats, rows: Conditionals, values: Floats, slopes: Floats) -> None:
    """Multiply two triangles by a term's memory, and by the amplitudes' inner products."""
    out, lags, first = rows.scratch[0], rows.scratch[1], int(term[AMPLITUDE])
    _fill(out, 0.0 if term[AMPLITUDES] else 1.0)
    for f in range(first, first + int(term[AMPLITUDES])):
        _add_products(rows.features[f], np.bool_(0), 1.0, out)
    if term[FADING]:
        times, at = rows.features[int(term[TIME])], 0
        for i in range(0, times.size, 8):
            for j in range(0, i + 8, 8):
                store(lags, at + j, load(times, i) - load(times, j))
            at += i + 8
        fade(term[FADING], 0.0, lags, out)
    _multiply(values, out)
    _multiply(slopes, out)


@jit
def _add_term(term: Floats, t: int, rows: Conditionals) -> None:
    code, a, b, sloped = int(term[CODE]), term[SHAPE_A], term[SHAPE_B], len(rows.slopes) > 0
    values, of_lags = rows.values[t if sloped else 0], np.bool_(1)
    slopes = rows.slopes[t] if sloped else values[:0]
    first, last, zeros = int(term[FIRST]), int(term[LAST]), rows.zeros
    x = rows.features[first] if first < last else zeros
    y = rows.features[first + 1] if first + 1 < last else zeros
    z = rows.features[first + 2] if first + 2 < last else zeros
    _square_lags(x, y, z, values, slopes if sloped else values)
    if last - first > 3 or term[PACE]:
        for f in range(first + 3, last):
            _add_products(rows.features[f], of_lags, 1.0, values)
        if term[PACE]:
            _add_products(rows.features[int(term[TIME])], of_lags, term[PACE] ** 2, values)
        for k in range(0, slopes.size, 8):
            store(slopes, k, load(values, k))
    correlate_term(term, values, 0.0)
    differentiate(code, a, b, slopes, values)
    if term[FADING] or term[AMPLITUDES]:
        _damp(term, rows, values, slopes)
    at = 0
    for i in range(0, rows.present.size, 8):
        sill = repeat(term[SILL]) * load(rows.present, i)
        for j in range(0, i + 8, 8):
            share = sill * load(rows.present, j) * load(values, at + j)
            store(rows.factor, at + j, load(rows.factor, at + j) + share if t else share)
        at += i + 8


@jit
def _factorise(rows: Conditionals) -> None:
    """Add the noise and factorise, a column at a time.

    The diagonal is raised by a few roundings, and further where that leaves no factor.
    """
    factor, reciprocals, size = rows.factor, rows.reciprocals, rows.u.size // 8
    for j in range(size):
        top, column, explained = 4 * j * (j + 1), 8 * j, repeat(0.0)
        for k in range(top, top + column, 8):
            explained += load(factor, k) * load(factor, k)
        store(reciprocals, column, explained)
        for k in range(np.uint64(column), np.uint64(column + 8)):
            variance = factor[np.uint64(top) + k] + (1 - rows.present[k])
            rounding = 2e-16 * (j + 8) * variance
            pivot = variance + rounding + rows.noise[0, k] - reciprocals[k]
            reciprocals[k] = 1 / np.sqrt(pivot if pivot > 0.1 * rounding else 1e8 * rounding)
        for i in range(j + 1, size, 4):
            p = 4 * i * (i + 1)
            q, r, s = p + 8 * i + 8, p + 16 * i + 24, p + 24 * i + 48
            a, b = load(factor, p + column), load(factor, q + column)
            c, d = load(factor, r + column), load(factor, s + column)
            for k in range(0, column, 8):
                above = load(factor, top + k)
                a -= load(factor, p + k) * above
                b -= load(factor, q + k) * above
                c -= load(factor, r + k) * above
                d -= load(factor, s + k) * above
            scale = load(reciprocals, column)
            store(factor, p + column, a * scale)
            store(factor, q + column, b * scale)
            store(factor, r + column, c * scale)
            store(factor, s + column, d * scale)


@jit
def condition_lanes(
    table: Floats, features: Floats, noise: Floats, members: Indices, first: int, rows: Conditionals
) -> None:
    """Fill `rows` for eight rows of `members`, in which -1 is a neighbour that is lacking."""
    size, u = members.shape[1], rows.u
    gather_lanes(features, members, first, rows.features)
    gather_lanes(noise, members, first, rows.noise)
    for lane in range(8):
        row = members[min(first + lane, len(members) - 1)]
        for j in range(size):
            rows.present[8 * j + lane] = row[j] >= 0
    for t in range(len(table)):
        _add_term(table[t], t, rows)
    _factorise(rows)
    _fill(u, 0.0)
    store(u, 8 * (size - 1), repeat(1.0))
    for i in range(size - 1, -1, -1):
        weight = load(u, 8 * i) * load(rows.reciprocals, 8 * i)
        store(u, 8 * i, weight)
        for k in range(0, 8 * i, 8):
            store(u, k, load(u, k) - weight * load(rows.factor, 4 * i * (i + 1) + k))


@jit
def solve_lanes(rows: Conditionals, b: Floats) -> None:
    """Replace b by L⁻¹b."""
    for j in range(b.size // 8):
        known = load(b, 8 * j) * load(rows.reciprocals, 8 * j)
        store(b, 8 * j, known)
        for i in range(j + 1, b.size // 8):
            store(b, 8 * i, load(b, 8 * i) - known * load(rows.factor, 4 * i * (i + 1) + 8 * j))


@jit
def _fill_weights(
    table: Floats,
    features: Floats,
    noise: Floats,
    members: Indices,
    rows: Conditionals,
    out: Floats,
) -> None:
    for first in range(0, len(members), 8):
        condition_lanes(table, features, noise, members, first, rows)
        for lane in range(min(8, len(members) - first)):
            for j in range(members.shape[1]):
                out[first + lane, j] = rows.u[8 * j + lane]


def standardising_weights(
    table: Floats, features: Floats, noise: Floats, members: Indices
) -> Floats:
    """For each row of `members`, the weights that standardise its last given the others.

    They are in single precision, and 0 where a member is -1.
    """
    rows = new_conditionals(len(table), len(features), members.shape[1])
    out: Floats = np.empty(members.shape, np.float32)
    _fill_weights(table, features, noise[None], members, rows, out)
    return out
