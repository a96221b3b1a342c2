"""Observations that their neighbours contradict, such as the bright pixels at a cloud's edge.

Each value is compared with the median of its neighbours, as in Hampel's filter, and that departure
with those around it. The scale is local, so that a front or a bloom, where every value departs, is
kept. A verdict rests on two hops, the `NEAR` neighbours of a point's `WIDE` nearest, and on one
number, `least_scale`, for which a sample will do.
"""

import numpy as np

from kriging.arrays import Floats, Indices
from kriging.model.geometry import Frame
from kriging.model.observations import Observations, keep
from kriging.space.neighbours import Search, nearest_each, search_index
from kriging.space.tree import CHILD, START, STOP, build_tree

THRESHOLD = 8.0
"""In robust standard deviations."""
NEAR, WIDE = 20, 120
"""Neighbours. On a square grid, the first are those within two cells, and the others within six."""
FEWEST = 10

_MAD = 1.4826
# At the edge of the data the neighbours lie to one side, so a slope alone moves their median. This
# share of their own spread allows for that.
_SLOPE = 0.5
# A value stands if this share of the wide neighbours come within that share of its departure.
_SUPPORT, _ALIKE = 0.25, 0.25
_BATCH = 16_384
_PATCH, _SAMPLED = 512, 16_000


def screened(observations: Observations, geometry: str, screen: bool | float) -> Observations:
    """Those that are not `contradicted`, with a note of the others. All, if `screen` is False."""
    if not screen:
        return observations
    passed = ~contradicted(observations, geometry, screen)
    return keep(observations, passed, "a value that the neighbours contradict")


def contradicted(observations: Observations, geometry: str, screen: bool | float) -> np.ndarray:
    """Whether each observation is to be left out. `screen` is True, or the threshold.

    One contradicted output is enough. What the covariates explain is no departure, and nor is what
    a stated error allows.
    """
    threshold = THRESHOLD if isinstance(screen, bool | np.bool_) else screen
    rejected = np.zeros(len(observations), bool)
    for rows in _instants(observations):
        part = observations.subset(rows)
        frame = Frame.around(part.points, geometry)
        # Across a barrier, a site is further away than any of the wide neighbours.
        apart = frame.extent * np.sqrt(WIDE / len(part))
        positions = frame.positions(
            part.points, None if part.amplitudes is None else apart * part.amplitudes.T
        )
        for values in _less_covariates(part):
            floor = np.maximum(least_scale(values), 0.0 if part.error is None else part.error)
            rejected[rows] |= outliers(positions, values, floor, threshold)
        if part.amplitudes is not None and (found := np.flatnonzero(rejected[rows])).size:
            rejected[rows[found]] = _in_company(positions, part.amplitudes, found)
    return rejected


def _in_company(positions: Floats, amplitudes: Floats, rows: Indices) -> np.ndarray:
    """Whether most of each row's neighbours share its water. The sea cannot judge a small lake."""
    tree, order, sorted_positions, _ = build_tree(positions, ranked=False)
    search = search_index(tree.nodes, sorted_positions, np.zeros(len(order), np.int64))
    near = order[nearest_each(search, positions[:, rows], min(NEAR + 1, len(order)))[0]]
    return _median(np.vecdot(amplitudes[near], amplitudes[rows, None])) > 0.5


def least_scale(values: Floats) -> float:
    """A floor for the scale, since on a plateau a ripple is no outlier."""
    ordered = np.sort(values)
    tail = len(ordered) // 100
    steps = np.diff(ordered[tail : len(ordered) - tail])
    if not steps.any():
        return np.inf
    # Rounded values flicker by a step, however smooth the field is.
    return max(0.0025 * float(steps.sum()), 0.5 * float(np.median(steps[steps > 0])))


def outliers(
    positions: Floats, values: Floats, floor: Floats | float, threshold: float
) -> np.ndarray:
    """Whether each value departs from its neighbours' by over `threshold` times the local scale.

    `positions` are Euclidean, (axes, n), and `floor` is the least scale, for all or for each.
    """
    n, found = len(values), np.zeros(len(values), bool)
    if n < FEWEST:
        return found
    tree, order, positions, _ = build_tree(positions, ranked=False)
    search = search_index(tree.nodes, positions, np.zeros(n, np.int64))
    values, floor = values[order], np.broadcast_to(floor, n)[order]
    signed, scales, reach = np.empty((3, n))
    for rows in _batches(np.arange(n), _BATCH):
        near, reach[rows] = _neighbours(search, rows, NEAR)
        around = values[near]
        middle = _median(around)
        signed[rows] = values[rows] - middle
        scales[rows] = _SLOPE * _MAD * _median(np.abs(around - middle[:, None]))
    departures, scales = np.abs(signed), np.maximum(scales, floor)
    # The wide neighbours can only raise a scale, so few points need them.
    for rows in _batches(np.flatnonzero(departures > threshold * scales), _BATCH // 8):
        wide = _neighbours(search, rows, WIDE)[0]
        scale = np.maximum(scales[rows], _MAD * _median(departures[wide]))
        # A lone observation is further from its neighbours, and so differs from them more.
        usual = _median(reach[wide])
        apart = np.divide(reach[rows], usual, out=np.ones(len(rows)), where=usual > 0)
        far = departures[rows] > threshold * scale * np.sqrt(np.maximum(apart, 1))
        # Beside a sharp front, the nearest may be mostly of the other side.
        short = (values[rows, None] - values[wide]) / signed[rows, None]
        found[order[rows]] = far & ((short < _ALIKE).mean(axis=1) < _SUPPORT)
    return found


def patches(points: Floats) -> Indices:
    """A bounded sample of the rows, in patches all over, so that most keep their neighbours."""
    if len(points) <= _SAMPLED:
        return np.arange(len(points))
    tree, order, _, _ = build_tree(points.T, leaf=_PATCH, ranked=False)
    leaves = tree.nodes[tree.nodes[:, CHILD] == 0]
    leaves = leaves[np.argsort(leaves[:, START])][:: -(-len(points) // _SAMPLED)]
    return np.concatenate([order[leaf[START] : leaf[STOP]] for leaf in leaves])


def _instants(observations: Observations) -> list[Indices]:
    """The rows of each time. Where few share a time, as along a ship's track, all count as one."""
    everything = [np.arange(len(observations))] if len(observations) else []
    if observations.times is None:
        return everything
    order = np.argsort(observations.times, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(observations.times[order])) + 1)
    judged = [rows for rows in groups if len(rows) >= FEWEST]
    return judged if 2 * sum(map(len, judged)) > len(order) else everything


def _less_covariates(observations: Observations) -> Floats:
    if observations.drift is None:
        return observations.values
    centred = observations.drift - observations.drift.mean(axis=0)
    return observations.values - (centred @ np.linalg.lstsq(centred, observations.values.T)[0]).T


def _neighbours(search: Search, rows: Indices, count: int) -> tuple[Indices, Floats]:
    """Each row with its nearest, and the distance to the furthest of them."""
    return nearest_each(search, search.metric[:, rows], min(count + 1, len(search.rank)))


def _median(rows: Floats) -> Floats:
    # For short rows, sorting is several times as quick as NumPy's median.
    ordered, count = np.sort(rows, axis=1), rows.shape[1]
    return (ordered[:, count // 2] + ordered[:, (count - 1) // 2]) / 2


def _batches(rows: Indices, size: int) -> list[Indices]:
    return [rows[at : at + size] for at in range(0, len(rows), size)]
