"""Sums over pairs of points by the distance between them, in memory proportional to the points.

Points are sorted into cells as wide as the largest distance wanted, so that each point's possible
partners are a few runs of rows. When those pairs are too many, every k-th is taken. The rows are
shuffled first, so each pair has the same chance, and no lag or region is favoured.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from kriging.loops.compiled import jit

# Three axes of this many cells still number within 64 bits.
_MAX_CELLS = 1_000_000


def lag_sums(
    positions: np.ndarray,
    values: np.ndarray,
    edges: np.ndarray,
    *,
    direction: np.ndarray,
    tolerance: float,
    on_sphere: bool,
    max_pairs: float,
    seed: int,
    times: np.ndarray,
    lag: tuple[float, float],
) -> tuple[np.ndarray, int]:
    """Per bin, (5, bins): the pairs, and sums of distance, difference², √|difference| and lag.

    Also returns k, which is 1 when every pair was used. Pairs count that lie within `tolerance`
    degrees of the unit vector `direction` (east, north, up), so 90° takes them all; and whose
    `times` differ by at least the first `lag`, and by less than the second.
    """
    rng = np.random.default_rng(seed)
    cell, steps = _cells(positions, edges[-1])
    order = rng.permutation(len(values))
    order = order[np.argsort(cell[order], kind="stable")]
    positions, values, times, cell = positions[order], values[order], times[order], cell[order]
    candidates = sum(int(np.sum(stop - start)) for start, stop in _partners(cell, steps))
    stride = max(1, math.ceil(candidates / max_pairs))
    cone = np.array([*direction, math.cos(math.radians(tolerance)) if tolerance < 90 else 0.0])
    sums = np.zeros((5, len(edges) - 1))
    for start, stop in _partners(cell, steps):
        start += (np.arange(len(cell)) + rng.integers(stride) - start) % stride
        _add_pairs(
            positions, values, times, *lag, start, stop, stride, edges, cone, on_sphere, sums
        )
    return sums, stride


def _cells(positions: np.ndarray, reach: float) -> tuple[np.ndarray, list[int]]:
    """Each point's cell number, and the steps in it to the later neighbouring rows of cells."""
    offsets = positions[:, :3] - positions[:, :3].min(axis=0)
    side = max(reach * (1 + 1e-9), offsets.max() / _MAX_CELLS)
    place = (_MAX_CELLS + 3) ** np.arange(offsets.shape[1], dtype=np.int64)
    around = itertools.product((-1, 0, 1), repeat=len(place) - 1)
    steps = [int(np.dot(step, place[1:])) for step in around]
    return (offsets / side).astype(np.int64) @ place, [step for step in steps if step > 0]


def _partners(cell: np.ndarray, steps: list[int]) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Runs of later rows, one per point, which together hold each near pair once."""
    yield np.arange(1, len(cell) + 1), np.searchsorted(cell, cell + 2)
    for step in steps:
        yield np.searchsorted(cell, cell + step - 1), np.searchsorted(cell, cell + step + 2)


@jit
def _add_pairs(
    positions: np.ndarray,
    values: np.ndarray,
    times: np.ndarray,
    shortest: float,
    longest: float,
    start: np.ndarray,
    stop: np.ndarray,
    stride: int,
    edges: np.ndarray,
    cone: np.ndarray,
    on_sphere: bool,
    sums: np.ndarray,
) -> None:
    bins = len(edges) - 1
    per_length = bins / (edges[bins] - edges[0])
    for i in range(len(values)):
        for j in range(start[i], stop[i], stride):
            days = abs(times[j] - times[i])
            if not shortest <= days < longest:
                continue
            square = 0.0
            for axis in range(positions.shape[1]):
                square += (positions[j, axis] - positions[i, axis]) ** 2
            distance = math.sqrt(square)
            if distance > edges[bins] or (edges[0] > 0 and distance <= edges[0]):
                continue
            if cone[3] > 0:
                east, north = _heading(positions, i, j, on_sphere)
                along = east * cone[0] + north * cone[1]
                if cone[2]:
                    along += (positions[j, 2] - positions[i, 2]) * cone[2]
                # On a grid whole diagonals lie on the cone's edge; rounding must not split them.
                if along * along < cone[3] ** 2 * square * (1 - 1e-9):
                    continue
            # The guess is right for equal bins, which are closed on the right as gstat's are.
            lag = min(int((distance - edges[0]) * per_length), bins - 1)
            while distance > edges[lag + 1]:
                lag += 1
            while lag > 0 and distance <= edges[lag]:
                lag -= 1
            sums[0, lag] += 1
            sums[1, lag] += distance
            sums[2, lag] += (values[j] - values[i]) ** 2
            sums[3, lag] += math.sqrt(abs(values[j] - values[i]))
            sums[4, lag] += days


@jit
def _heading(positions: np.ndarray, i: int, j: int, on_sphere: bool) -> tuple[float, float]:
    """The step from i to j, east and north. On the sphere, as seen from half way between them."""
    dx, dy = positions[j, 0] - positions[i, 0], positions[j, 1] - positions[i, 1]
    if not on_sphere:
        return dx, dy
    x, y = positions[j, 0] + positions[i, 0], positions[j, 1] + positions[i, 1]
    z, dz = positions[j, 2] + positions[i, 2], positions[j, 2] - positions[i, 2]
    from_axis = math.sqrt(x * x + y * y)
    if from_axis == 0:  # Straight across a pole, which is along a meridian.
        return 0.0, math.sqrt(dx * dx + dy * dy + dz * dz)
    # The chord is level at its midpoint, so its rise along the polar axis is all northward.
    return (x * dy - y * dx) / from_axis, dz * math.sqrt(x * x + y * y + z * z) / from_axis
