"""What is predicted: the value at a point, or the average over a cell, as a mean of sub-points."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from kriging.arrays import Floats, Indices
from kriging.errors import InputError
from kriging.loops.compiled import jit, jit_allocating
from kriging.loops.pairs import covariance_row
from kriging.model.kernel import Kernel
from kriging.space.neighbours import nearest_each
from kriging.space.point_set import PointSet

# Sub-points per side, by dimension, from a cell in a gap to one that is crowded or long.
_DIVISIONS = {1: (16, 64, 128, 512), 2: (4, 8, 12, 24), 3: (4, 6, 8, 10)}
_MOST_SUB_POINTS = 2**17
# Keeps sub-points off any grid of observations, where a nugget would count in the average.
_STRETCH = 1.000123


class Support(NamedTuple):
    """m targets of q sub-points each. A point is its own sub-point."""

    points: Floats
    """(m × q, d), each target's together."""
    weights: Floats
    """(m, q), summing to 1 for each target."""
    attributes: Floats
    """(rows, m × q). Sub-points have their target's time and amplitudes."""

    def average(self, rows: Floats) -> Floats:
        """From (k, m × q) values at the sub-points to (k, m) at the targets."""
        return np.vecdot(rows.reshape(len(rows), *self.weights.shape), self.weights)


def supports(
    point_set: PointSet, targets: Floats, sides: Floats | None, attributes: Floats
) -> Iterator[tuple[Indices, Support]]:
    """The targets in batches, each with its rows. `sides`, (m, d), makes them cells."""
    m, d = targets.shape
    if sides is None:
        yield np.arange(m), Support(targets, np.ones((m, 1)), attributes)
        return
    if d not in _DIVISIONS:
        raise InputError(f"block kriging takes 1 to 3 coordinates, not {d}")
    grades = _grades(point_set, targets, sides, attributes)
    for grade, divisions in enumerate(_DIVISIONS[d]):
        chosen, step = np.flatnonzero(grades == grade), _MOST_SUB_POINTS // divisions**d
        for rows in (chosen[at : at + step] for at in range(0, len(chosen), step)):
            cells = targets[rows], sides[rows], attributes[:, rows]
            yield rows, divided(*cells, divisions, point_set.kernel.frame.spherical)


def divided(
    centres: Floats, sides: Floats, attributes: Floats, divisions: int, spherical: bool
) -> Support:
    """Cells with so many sub-points along each side."""
    ticks, d = ((np.arange(divisions) + 0.5) / divisions - 0.5) * _STRETCH, centres.shape[1]
    offsets = np.array(np.meshgrid(*[ticks] * d)).reshape(d, -1).T
    points = centres[:, None] + sides[:, None] * offsets
    weights = np.ones(points.shape[:2])
    if spherical:
        weights = np.maximum(np.cos(np.radians(points[..., 1])), 0.0)
    weights /= weights.sum(axis=1)[:, None]
    return Support(points.reshape(-1, d), weights, attributes.repeat(len(offsets), axis=1))


def _grades(point_set: PointSet, targets: Floats, sides: Floats, attributes: Floats) -> Indices:
    """How finely to divide each cell: sub-points must be closer than the data and the length."""
    kernel = point_set.kernel
    centres, corners = (
        point_set.metric.places(kernel.features(kernel.frame.positions(points, attributes)))
        for points in (targets, targets + sides / 2)
    )
    radius = np.linalg.norm(corners - centres, axis=0)
    crowding = np.zeros(len(targets), np.int64)
    for count, reach in ((1, 2.0), (6, 1.0), (24, 1.0)):
        if count <= len(point_set):
            crowding += nearest_each(point_set.search, centres, count)[1] < reach * radius
    return np.maximum(crowding, np.searchsorted([0.1, 0.5, 1.5], radius))


@jit
def mean_covariances(
    table: Floats,
    features: Floats,
    weights: Floats,
    i: int,
    others: Floats,
    out: Floats,
    work: Floats,
) -> None:
    """Target `i`'s covariances with the first `out.size` others. `work` has two rows of scratch."""
    q = weights.shape[1]
    if q == 1:
        covariance_row(table, features, i, others, out, work[0])
        return
    row = work[1][: out.size]
    for j in range(out.size):
        out[j] = 0.0
    for s in range(q):
        covariance_row(table, features, i * q + s, others, row, work[0])
        weight = weights[i, s]
        for j in range(out.size):
            out[j] += weight * row[j]


@jit_allocating
def _cell_variances(table: Floats, features: Floats, weights: Floats) -> Floats:
    m, q = weights.shape
    own, row, work = np.empty((len(features), q)), np.empty(q), np.empty((2, q))
    variances = np.zeros(m)
    for i in range(m):
        for f in range(len(features)):
            for s in range(q):
                own[f, s] = features[f, i * q + s]
        mean_covariances(table, features, weights, i, own, row, work)
        for s in range(q):
            variances[i] += weights[i, s] * row[s]
    return variances


def prior_variances(kernel: Kernel, features: Floats, weights: Floats) -> Floats:
    """Each target's variance before any observation. Over a cell, a nugget averages out."""
    if weights.shape[1] == 1:
        return np.full(len(weights), kernel.variance)
    return _cell_variances(kernel.table_without_nugget(), features, weights)
