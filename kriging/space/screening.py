"""Observations that their neighbours contradict, such as the bright pixels at a cloud's edge.

Each value is compared with the median of its neighbours, as in Hampel's filter, and that departure
with those around it. The scale is local, so that a front or a bloom, where every value departs, is
kept. A verdict rests on two hops, the `NEAR` neighbours of a point's `WIDE` nearest, and on one
number, `least_scale`, for which a sample will do. So each chunk can judge its own, given a halo.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from kriging.arrays import Floats, Indices
from kriging.chunks.pieces import Among, Each, Pieces, deliver, hold, offsets
from kriging.chunks.vectors import extremes
from kriging.hosts import Peers
from kriging.model.covariances import Exponential
from kriging.model.geometry import Frame
from kriging.model.kernel import Kernel
from kriging.model.observations import Observations, S, Spread, count_of, keep
from kriging.model.sampling import thinned
from kriging.space.halo import Atlas, within
from kriging.space.neighbours import Search, nearest_each, nudge_for, search_index
from kriging.space.partition import divide
from kriging.space.point_set import PointSet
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
# There they also reach this much further, though the observation is no lone one.
_AT_AN_EDGE = np.sqrt(2)
# A value stands if this share of the wide neighbours come within that share of its departure.
_SUPPORT, _ALIKE = 0.25, 0.25
_BATCH = 16_384
_PATCH, _SAMPLED = 512, 16_000


def screened(observations: S, geometry: str, screen: bool | float) -> S:
    """Those that are not `contradicted`, with a note of the others. All, if `screen` is False."""
    if not screen:
        return observations
    passed = hold(np.logical_not, contradicted(observations, geometry, screen))
    return keep(observations, passed, "a value that the neighbours contradict")


def contradicted(observations: Spread, geometry: str, screen: bool | float) -> Any:
    """Whether each observation is to be left out. `screen` is True, or the threshold.

    One contradicted output is enough. What the covariates explain is no departure, and nor is what
    a stated error allows. Observations in pieces count as of one time.
    """
    threshold = THRESHOLD if isinstance(screen, bool | np.bool_) else screen
    if isinstance(observations, Pieces):
        return _at_one_time(observations, geometry, threshold)
    rejected = np.zeros(len(observations), bool)
    for rows in _instants(observations):
        rejected[rows] = _at_one_time(observations.subset(rows), geometry, threshold)
    return rejected


def _at_one_time(observations: Spread, geometry: str, threshold: float) -> Any:
    if count_of(observations) < FEWEST:
        return hold(_marked, observations, {})
    sample = thinned(observations)
    frame, slopes = Frame.around(sample.points, geometry), _slopes(sample)
    floors = [least_scale(values) for values in _less_covariates(sample, slopes)]
    positions = hold(frame.positions, hold(getattr, observations, "points"))
    rows = hold(_to_be_judged, observations, positions, slopes, floors)
    axes, nudge = len(frame.sides), nudge_for(*extremes(positions))
    how = axes, len(floors), threshold, nudge
    if not isinstance(rows, Pieces):
        return _verdicts(rows, *how)
    kernel = Kernel(Exponential(1.0, 1.0), frame)
    outline, point_sets, rows = divide(kernel, positions, rows, rows.count)
    atlas, chunks = Atlas.of(outline, point_sets), hold(_Chunk, point_sets, rows)
    where = Each(range(chunks.count)), atlas, Among(chunks), offsets(observations)[0]
    letters = hold(_Chunk.rejections, chunks, *where, how)
    return hold(_marked, observations, deliver(letters, positions.count)[0])


class _Chunk:
    """Observations that lie together, and their columns of `_to_be_judged`."""

    def __init__(self, point_set: PointSet, rows: Floats) -> None:
        self.point_set, self._rows = point_set, rows

    def near(self, reaches: Sequence[Any]) -> Floats:
        return self._rows.take(within(self.point_set, reaches), axis=1)

    def rejections(
        self, chunk: int, atlas: Atlas, peers: Peers, firsts: list[int], how: tuple
    ) -> dict[int, Indices]:
        """For each piece of the observations as given, its rows that fail here."""
        # The near neighbours of a wide one are within twice the wide reach of it.
        border, reaches = atlas.border(
            peers, chunk, self.point_set, WIDE + 1, earlier=False, times=3
        )
        halo = atlas.take(peers, reaches, _Chunk.near) if len(border) else {}
        rows = np.hstack([self._rows, *(part for k, part in halo.items() if k != chunk)])
        failed = self.point_set.order[_verdicts(rows, *how)[: len(self.point_set)]]
        holders = np.searchsorted(firsts, failed, "right") - 1
        return {k: failed[holders == k] - firsts[k] for k in np.unique(holders).tolist()}


def _to_be_judged(
    observations: Observations, positions: Floats, slopes: Floats | None, floors: list[float]
) -> Floats:
    """Rows of the positions, each output's values, each one's least scale, and any amplitudes."""
    errors = np.zeros(len(observations)) if observations.error is None else observations.error
    values = _less_covariates(observations, slopes)
    amplitudes = [] if observations.amplitudes is None else [observations.amplitudes.T]
    return np.vstack([positions, values, np.maximum.outer(floors, errors), *amplitudes])


def _verdicts(rows: Floats, axes: int, outputs: int, threshold: float, nudge: Floats) -> np.ndarray:
    positions, values, floors, amplitudes = np.split(rows, axes + outputs * np.arange(3))
    each = zip(values, floors, strict=True)
    return np.any([outliers(positions, *v, threshold, nudge, amplitudes) for v in each], axis=0)


def _marked(observations: Observations, inbox: dict[int, Indices]) -> np.ndarray:
    rejected = np.zeros(len(observations), bool)
    for rows in inbox.values():
        rejected[rows] = True
    return rejected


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
    positions: Floats,
    values: Floats,
    floor: Floats | float,
    threshold: float,
    nudge: Floats | None = None,
    amplitudes: Floats | None = None,
) -> np.ndarray:
    """Whether each value departs from its neighbours' by over `threshold` times the local scale.

    `positions` are Euclidean, (axes, n), and `floor` is the least scale, for all or for each.
    A part of a larger set breaks ties with that set's `nudge`. With a barrier's `amplitudes`,
    (k, n), a value stands unless most neighbours share its water: the sea cannot judge a lake.
    """
    n, found = len(values), np.zeros(len(values), bool)
    if n < FEWEST:
        return found
    tree, order, positions, _ = build_tree(positions, ranked=False)
    search = search_index(tree.nodes, positions, np.zeros(n, np.int64))
    search = search if nudge is None else search._replace(nudge=nudge)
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
        usual = _AT_AN_EDGE * _median(reach[wide])
        apart = np.divide(reach[rows], usual, out=np.ones(len(rows)), where=usual > 0)
        far = departures[rows] > threshold * scale * np.sqrt(np.maximum(apart, 1))
        # Beside a sharp front, the nearest may be mostly of the other side.
        short = (values[rows, None] - values[wide]) / signed[rows, None]
        if amplitudes is not None and len(amplitudes):
            theirs = amplitudes[:, order[_neighbours(search, rows, NEAR)[0]]]
            far &= _median((theirs * amplitudes[:, order[rows], None]).sum(axis=0)) > 0.5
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


def _slopes(observations: Observations) -> Floats | None:
    if observations.drift is None:
        return None
    centred = observations.drift - observations.drift.mean(axis=0)
    return np.linalg.lstsq(centred, observations.values.T)[0]


def _less_covariates(observations: Observations, slopes: Floats | None) -> Floats:
    if slopes is None or observations.drift is None:
        return observations.values
    return observations.values - (observations.drift @ slopes).T


def _neighbours(search: Search, rows: Indices, count: int) -> tuple[Indices, Floats]:
    """Each row with its nearest, and the distance to the furthest of them."""
    return nearest_each(search, search.metric[:, rows], min(count + 1, len(search.rank)))


def _median(rows: Floats) -> Floats:
    # For short rows, sorting is several times as quick as NumPy's median.
    ordered, count = np.sort(rows, axis=1), rows.shape[1]
    return (ordered[:, count // 2] + ordered[:, (count - 1) // 2]) / 2


def _batches(rows: Indices, size: int) -> list[Indices]:
    return [rows[at : at + size] for at in range(0, len(rows), size)]
