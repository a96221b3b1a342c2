"""Sums of plane waves at points, for several sets of amplitudes at once.

Phases are taken in double precision and the rest in single. Every point goes through the same
vector instructions, so its sum does not depend on which others come with it.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kriging.arrays import Floats
from kriging.loops.compiled import jit

TOGETHER = 4
"""Waves come in sets of this many."""

_TILE = 128
# Single-precision sums are handed on after this many waves, before their rounding grows.
_RUN = 128
_SINE = tuple(
    np.float32((-1) ** k * math.pi ** (2 * k + 1) / math.factorial(2 * k + 1)) for k in range(7)
)
_COSINE = tuple(
    np.float32((-1) ** k * math.pi ** (2 * k) / math.factorial(2 * k)) for k in range(7)
)


@jit
def _start_phases(frequency: Floats, tile: Floats, out: Floats) -> None:
    """The turns that come of time, and of any features beyond the third."""
    rate, times = frequency[-1], tile[-1]
    for j in range(out.size):
        # A short memory has vast frequencies, whose whole turns would swamp those of space.
        out[j] = rate * times[j] - np.rint(rate * times[j])
    for f in range(3, len(tile) - 1):
        rate, row = frequency[f], tile[f]
        for j in range(out.size):
            out[j] += rate * row[j]


@jit
def _series(coefficients: tuple[Any, ...], x: np.float32) -> np.float32:
    """Written out, since a loop within the points' loop would keep that from being vectorised."""
    a, b, c, d, e, f, g = coefficients
    return a + x * (b + x * (c + x * (d + x * (e + x * (f + x * g)))))


@jit
def _one_wave(
    frequency: Floats,
    tile: Floats,
    start: Floats,
    cosines: NDArray[np.float32],
    sines: NDArray[np.float32],
) -> None:
    """By the series of half the angle, which lies within a quarter turn of zero."""
    a, b, c, xs, ys, zs = frequency[0], frequency[1], frequency[2], tile[0], tile[1], tile[2]
    for j in range(start.size):
        turns = start[j] + a * xs[j] + b * ys[j] + c * zs[j]
        sines[j] = turns - np.rint(turns)
    for j in range(start.size):
        t = sines[j]
        sine, cosine = t * _series(_SINE, t * t), _series(_COSINE, t * t)
        twice = sine + sine
        cosines[j], sines[j] = np.float32(1) - twice * sine, twice * cosine


@jit
def _add_rows(a: NDArray[np.float32], rows: NDArray[np.float32], out: NDArray[np.float32]) -> None:
    a0, a1, a2, a3, a4, a5, a6, a7 = a[0], a[1], a[2], a[3], a[4], a[5], a[6], a[7]
    for j in range(out.size):
        first = a0 * rows[0, j] + a1 * rows[1, j] + a2 * rows[2, j] + a3 * rows[3, j]
        out[j] += first + a4 * rows[4, j] + a5 * rows[5, j] + a6 * rows[6, j] + a7 * rows[7, j]


@jit
def _sum_waves(
    frequencies: Floats,
    amplitudes: NDArray[np.float32],
    tiles: Floats,
    general: bool,
    start: Floats,
    rows: NDArray[np.float32],
    run: NDArray[np.float32],
    out: Floats,
) -> None:
    for t in range(len(tiles)):
        for wave in range(len(frequencies)):
            place = wave % TOGETHER
            if general:
                _start_phases(frequencies[wave], tiles[t], start)
            _one_wave(frequencies[wave], tiles[t], start, rows[2 * place], rows[2 * place + 1])
            if place == TOGETHER - 1:
                for column in range(len(run)):
                    _add_rows(amplitudes[column, wave // TOGETHER], rows, run[column])
            if (wave + 1) % _RUN == 0 or wave + 1 == len(frequencies):
                for column in range(len(run)):
                    for j in range(start.size):
                        out[column, t, j] += run[column, j]
                        run[column, j] = 0


def sum_waves(frequencies: Floats, amplitudes: NDArray[np.floating], points: Floats) -> Floats:
    """Σ a cos(2π f·x) + b sin(2π f·x) over the waves, (columns, m).

    Args:
        frequencies: (waves, features + 1), in turns. The last is that of time.
        amplitudes: a and b, (columns, waves, 2).
        points: (features + 1, m), with time last.
    """
    (depth, m), columns = points.shape, len(amplitudes)
    lacking, tiles = max(4 - depth, 0), -(-m // _TILE)
    frequencies = np.insert(frequencies, [depth - 1] * lacking, 0.0, axis=1)
    padded = np.zeros((depth + lacking, tiles * _TILE))
    padded[: depth - 1, :m], padded[-1, :m] = points[:-1], points[-1]
    out = np.zeros((columns, tiles, _TILE))
    _sum_waves(
        np.ascontiguousarray(frequencies),
        np.ascontiguousarray(amplitudes, np.float32).reshape(columns, -1, 2 * TOGETHER),
        padded.reshape(len(padded), tiles, _TILE).transpose(1, 0, 2).copy(),
        bool(frequencies[:, 3:].any()),
        np.zeros(_TILE),
        np.zeros((2 * TOGETHER, _TILE), np.float32),
        np.zeros((columns, _TILE), np.float32),
        out,
    )
    return out.reshape(columns, -1)[:, :m]
