"""Compiled functions against the same ones run by Python."""

from typing import NamedTuple

import numpy as np
import pytest

from kriging.loops.compiled import jit, jit_allocating
from kriging.loops.lanes import larger, largest, load, repeat, spread, store, summed


class Pair(NamedTuple):
    flags: np.ndarray
    small: np.ndarray


@jit
def indexed(cube, i, j, pair, out):
    plane, row = cube[i], cube[i, j]
    out[0], out[1], out[-1] = cube[i, j, -1], plane[j, 0], row[i] + row[1:][0]
    out[2] = plane.size + 100 * len(row) + cube[np.uint32(1), 0, np.uint64(2)]
    cube[j, i, 1] -= 2.5
    pair.flags[j] = not pair.flags[i]
    pair.small[i] = pair.small[j] + 1


@jit
def counted(start, stop, step):
    total = 0
    for i in range(start, stop, step):
        for j in range(i):
            total += i * j + 1
    return total


@jit
def reckoned(whole, real, single):
    return (
        (min(whole, real, 2), max(real, single), max(0.5, real, -1.0), min(real, 1.0)),
        (min(whole, -2), max(np.uint64(3), np.uint64(2**63)), whole**2, whole // 2, whole % 3),
        (real**2, single**2, single**3, whole / 2, whole + (real > 0)),
    )


@jit_allocating
def gathered(count):
    out = np.zeros(count)
    for i in range(count):
        out[i] = counted(0, i, 1)
    return out


@jit
def in_lanes(x, out):
    ours = load(x, 1)
    store(out, 0, larger(ours * ours - spread(x, 0), repeat(x[2])) + ours)
    return summed(ours), largest(ours)


@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize(("i", "j"), [(0, 2), (-1, 1), (2, -3)])
def test_entries_and_views(i, j, order):
    def after(function):
        cube, out = np.arange(60.0).reshape(3, 4, 5).copy(order), np.zeros(4)
        pair = Pair(np.array([True, False, True]), np.arange(3, dtype=np.int32))
        function(cube, i, j, pair, out)
        return [each.tolist() for each in (cube, *pair, out)]

    assert after(indexed) == after(indexed.__wrapped__)


@pytest.mark.parametrize("ends", [(0, 9, 1), (2, 11, 4), (9, -2, -3), (5, 5, 1), (3, 8, -1)])
def test_ranges(ends):
    assert counted(*ends) == counted.__wrapped__(*ends)


@pytest.mark.parametrize("real", [-1.5, 7.25, np.inf, np.nan])
@pytest.mark.parametrize("whole", [-7, 4])
def test_arithmetic(whole, real):
    arguments = whole, real, np.float32(1.5)
    np.testing.assert_equal(reckoned(*arguments), reckoned.__wrapped__(*arguments))


def test_a_function_serves_python_and_other_functions_alike():
    assert gathered(5).tolist() == gathered.__wrapped__(5).tolist() == [0, 0, 1, 5, 17]


@pytest.mark.parametrize("kind", [np.float32, np.float64])
def test_lanes_fill_a_cache_line_in_either_precision(kind):
    x, out = np.random.default_rng(0).integers(-9, 9, 20).astype(kind), np.zeros(17, kind)
    ours = x[1 : 1 + 64 // x.itemsize]
    assert in_lanes(x, out) == (ours.sum(), ours.max())
    assert out[: len(ours) + 1].tolist() == [*(np.maximum(ours**2 - x[0], x[2]) + ours), 0]
