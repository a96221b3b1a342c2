"""A series' background: the usual value at each place, its season, and the usual spread about it.

A slice is the background plus an anomaly, most of which is smooth. Averaging each cell over the
slices that saw it would print the outlines of their clouds on the result. So the smooth part of
each slice's anomaly is carried across its gaps first, and only what is left is averaged by cell.

No map may use a background that has seen the slices of its own system, for they would look less
unusual than they are. So the record is cut into a few folds, and each gets a background learned
without it and its neighbours. All are learned together, in a few passes over the record.

Over a long record the usual value wanders, as when one sensor follows another. So the folds are cut
into runs, and each run adds the mean anomaly of the slices near it, outside its windows.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kriging.arrays import Floats, Indices
from kriging.model.geometry import GEOMETRIES
from kriging.series.pyramid import Lookup, Pyramid, Singles, cell_keys
from kriging.series.record import TimeSeries, spacing

_FOLDS, _PASSES, _HARMONICS = 8, 3, 2
_FEWEST_SLICES, _FEWEST_YEARS, _MOST_SITES = 2, 1.9, 2_000_000
# Made-up slices without an anomaly, which steady each estimate.
_USUAL_PRIOR, _SEASON_PRIOR, _CELL_SEASON_PRIOR, _SPREAD_PRIOR = 1.0, 2.0, 20.0, 6.0
# Runs are as short as two slices, while all their maps hold no more numbers than this.
_RUNS_IN_A_FOLD, _MOST_NUMBERS = 8, 20_000_000
# The slices near a run weigh less by e for each such share of the record, or so many slices.
_NEAR_SHARE, _NEAR_SLICES = 0.05, 6
# A cell that has never varied, as on a plateau of ice, may yet do so.
_LEAST_SPREAD = 0.2


@dataclass(frozen=True, eq=False)
class Background:
    """The usual value and spread, as a function of place and time.

    Attributes:
        columns: At each site the mean, the cosine and sine of each harmonic, and the log spread.
        year: The season's period in days.
    """

    geometry: str
    lookup: Lookup
    columns: Singles
    year: float

    def __call__(self, points: Floats, days: Floats | float) -> tuple[Floats, Floats]:
        """The usual value and spread at points (m, d), each (m,)."""
        columns = self.lookup(self.columns, GEOMETRIES[self.geometry].embed(points))
        season = _season(days, self.year, columns.shape[1] - 1)
        return (columns[:, :-1] * season).sum(axis=-1), np.exp(columns[:, -1])

    @property
    def nbytes(self) -> int:
        return self.lookup.sites.nbytes + self.columns.nbytes


@dataclass(frozen=True, eq=False)
class Backgrounds:
    """The background of each time of a record, and of any later time.

    Attributes:
        sites: The Euclidean positions at which it is known, (n, D), about `step` apart.
        usual: For each fold and last for later times, the season's terms, (folds + 1, n, terms).
        spread: The anomalies' standard deviation over that of all sites, (folds + 1, n).
        ends: The last day of each run. Every fold has as many runs.
        wander: What each run adds to the mean at each site, and last what the next day would. It
            has no rows for a short record.
        fading: The days over which that last falls by e.
    """

    geometry: str
    sites: Floats
    step: float
    usual: Singles
    spread: Singles
    year: float
    ends: Floats
    wander: Singles
    fading: float

    def for_day(self, day: float) -> Background:
        """The background of a map, which has seen none of the slices then in its window."""
        run = int(np.searchsorted(self.ends, day))
        fold = run * (len(self.usual) - 1) // len(self.ends)
        columns = np.column_stack([self.usual[fold], np.log(self.spread[fold])])
        if len(self.wander):
            columns[:, 0] += self.wander[run] * np.exp(min(self.ends[-1] - day, 0) / self.fading)
        return Background(self.geometry, self._lookup, columns, self.year)

    @cached_property
    def _lookup(self) -> Lookup:
        return Lookup(self.sites, self.step)


def learn_backgrounds(record: TimeSeries) -> Backgrounds | None:
    """None if the record is too short to leave a window out, or has a single site."""
    count = len(record)
    folds = np.array_split(np.arange(count), min(count, _FOLDS))
    member = _outside(folds, record)
    if member.sum(axis=0).min() < _FEWEST_SLICES or (sites := _Sites.of(record)) is None:
        return None
    seasonal = bool(np.ptp(record.days) >= _FEWEST_YEARS * record.year)
    season = _season(record.days, record.year, 1 + 2 * _HARMONICS * seasonal)
    learner = _Learner(record, sites, member, season)
    for done in range(1, _PASSES + 1):
        learner.improve(last=done == _PASSES)
    learner.fill_unseen()
    cuts = min(_RUNS_IN_A_FOLD, count // (2 * _FOLDS), _MOST_NUMBERS // (_FOLDS * len(sites.keys)))
    runs = [run for fold in folds for run in np.array_split(fold, max(cuts, 1))]
    near = max(_NEAR_SHARE * count, _NEAR_SLICES)
    return Backgrounds(
        record.geometry,
        sites.positions,
        sites.step,
        np.ascontiguousarray(learner.usual().transpose(2, 1, 0), np.float32),
        np.ascontiguousarray(learner.spread().T, np.float32),
        record.year,
        record.days[[run[-1] for run in runs]],
        learner.wander(runs, near) if cuts > 1 else np.empty((0, len(sites.keys)), np.float32),
        near * float(np.median(np.diff(record.days))),
    )


def _outside(runs: Sequence[Indices], record: TimeSeries) -> Floats:
    """Whether each slice is outside every window of each run, and last of any later map."""
    outside, (before, after) = np.ones((len(record), len(runs) + 1)), record.window
    for column, run in enumerate(runs):
        outside[max(run[0] - before, 0) : run[-1] + after + 1, column] = 0
    outside[max(len(record) - before, 0) :, -1] = 0
    return outside


def _season(days: Floats | float, year: float, terms: int) -> Floats:
    """1, then the cosine and sine of each harmonic, (..., terms)."""
    term = np.arange(terms)
    turns = np.multiply.outer(np.asarray(days) / year % 1, (term + 1) // 2)
    return np.where(
        (term % 2 == 1) | (term == 0), np.cos(2 * np.pi * turns), np.sin(2 * np.pi * turns)
    )


@dataclass(frozen=True, eq=False)
class _Sites:
    """The places that a record sees again and again: a grid's cells, stations, or else bins."""

    keys: Indices
    positions: Floats
    side: float
    step: float

    @classmethod
    def of(cls, record: TimeSeries) -> "_Sites | None":
        step = spacing(record.embed(record.read(int(record.counts.argmax())).points))
        if not step:
            return None
        # No two cells of a grid share so small a bin.
        sites, visits = cls(np.empty(0, np.int64), np.empty((0, 0)), step / 4, step), 0
        for k in range(len(record)):
            positions = record.embed(record.read(k).points)
            sites, visits = sites._with(positions), visits + len(positions)
            while len(sites.keys) > _MOST_SITES:
                sites = sites._coarser()
        while len(sites.keys) > max(visits / 1.5, 8):
            sites = sites._coarser()
        return sites

    def holding(self, positions: Floats) -> Indices:
        return np.searchsorted(self.keys, self._keys_of(positions)).clip(max=len(self.keys) - 1)

    def _keys_of(self, positions: Floats) -> Indices:
        return cell_keys(np.floor(positions / self.side + 0.382).astype(np.int64))

    def _with(self, positions: Floats) -> "_Sites":
        """A bin is represented by the first position that fell into it."""
        keys, first = np.unique(np.append(self.keys, self._keys_of(positions)), return_index=True)
        known = self.positions.reshape(-1, positions.shape[1])
        return _Sites(keys, np.vstack([known, positions])[first], self.side, self.step)

    def _coarser(self) -> "_Sites":
        side = 2 * self.side
        empty = _Sites(self.keys[:0], self.positions[:0], side, max(self.step, side))
        return empty._with(self.positions)


class _Learner:
    """Backfitting. Arrays have an axis of sites, and then a column for each background.

    Args:
        member: Whether each background may see each slice, (slices, columns).
        season: Each slice's terms, (slices, terms).
    """

    def __init__(self, record: TimeSeries, sites: _Sites, member: Floats, season: Floats) -> None:
        self._record, self._sites, self._member, self._season = record, sites, member, season
        self._pyramid = Pyramid(sites.positions, 2 * sites.step)
        self._smooth = np.zeros((season.shape[1], len(sites.keys), member.shape[1]), np.float32)
        self._detail = np.zeros_like(self._smooth)
        self._known = np.zeros(self._smooth.shape[1:], bool)

    def usual(self) -> Singles:
        return self._smooth + self._detail

    def improve(self, *, last: bool) -> None:
        """One pass over the record. Only the last gives each cell a season of its own."""
        terms, counts = len(self._smooth), self._record.counts
        # A slice that is mostly cloud says little about the whole region.
        weights = self._member * np.minimum(counts / np.median(counts), 1.0)[:, None]
        ridge = _SEASON_PRIOR * (np.arange(terms) > 0)
        pull = -ridge.astype(np.float32)[:, None, None] * self._smooth
        rough, seen = np.zeros_like(self._detail), np.zeros(self._detail.shape[1:])
        for k, rows, anomalies in self._anomalies():
            values, clear = np.zeros(seen.shape), np.zeros((len(seen), 1))
            values[rows], clear[rows] = anomalies, 1.0
            smooth = self._pyramid.smooth(values, clear)
            left = (anomalies - smooth[rows]) * self._member[k]
            for term, factor in enumerate(self._season[k]):
                pull[term] += smooth * (factor * weights[k])
                if last or not term:
                    rough[term, rows] += factor * left
            seen[rows] += self._member[k]
        gram = np.einsum("kc,ki,kj->cij", weights, self._season, self._season) + np.diag(ridge)
        self._smooth += np.einsum("cij,jnc->inc", np.linalg.inv(gram).astype(np.float32), pull)
        self._detail[0] = (rough[0] + seen * self._detail[0]) / (seen + _USUAL_PRIOR)
        self._detail[1:] = 2 * rough[1:] / (seen + _CELL_SEASON_PRIOR)
        self._known = seen > 0

    def fill_unseen(self) -> None:
        """Give the sites that a background has never seen their values from those that it has."""
        usual, positions = self.usual(), self._sites.positions
        for column, known in enumerate(self._known.T):
            if not known.all():
                lookup = Lookup(positions[known], self._sites.step)
                filled = lookup(usual[:, known, column].T, positions[~known]).T
                self._detail[:, ~known, column] = filled - self._smooth[:, ~known, column]

    def spread(self) -> Floats:
        """Of the anomalies less each slice's level, over that of all sites."""
        squares, seen = np.zeros((2, *self._detail.shape[1:]))
        for k, rows, anomalies in self._anomalies():
            squares[rows] += (anomalies - anomalies.mean(axis=0)) ** 2 * self._member[k]
            seen[rows] += self._member[k]
        overall = squares.sum(axis=0) / seen.sum(axis=0)
        squares = np.divide(squares, overall, out=seen.copy(), where=overall > 0)
        around = self._pyramid.smooth(squares / np.maximum(seen, 1), seen / _SPREAD_PRIOR)
        variances = (squares + _SPREAD_PRIOR * around) / (seen + _SPREAD_PRIOR)
        return np.sqrt(np.maximum(variances, _LEAST_SPREAD**2))

    def wander(self, runs: Sequence[Indices], near: float) -> Singles:
        """For each run and for the time after, the mean anomaly around it, (runs + 1, sites)."""
        count = len(self._record)
        middles = [*(run.mean() for run in runs), count]
        lags = np.abs(np.subtract.outer(np.arange(count), middles))
        weights = _outside(runs, self._record) * np.exp(-lags / near)
        folds = np.arange(len(middles)) * _FOLDS // len(runs)
        run_of = np.repeat(np.arange(len(runs)), list(map(len, runs)))
        sums, seen, own, own_seen = np.zeros((4, len(self._sites.keys), len(middles)), np.float32)
        for k, rows, anomalies in self._anomalies():
            centred, run = (anomalies - anomalies.mean(axis=0))[:, folds], run_of[k]
            sums[rows] += centred * weights[k]
            seen[rows] += weights[k]
            own[rows, run] += centred[:, run]
            own_seen[rows, run] += 1
        means = sums / (seen + _USUAL_PRIOR)
        # They count as far as they foretell the runs' own detail, which kriging could not supply.
        detail = means - self._pyramid.smooth(means, np.ones((len(means), 1)))
        told, expected = np.vdot(own, detail), np.vdot(own_seen * means, detail)
        trust = np.clip(told / expected, 0, 1) if expected > 0 else 0.0
        return np.ascontiguousarray(trust * means.T, np.float32)

    def _anomalies(self) -> Iterator[tuple[int, Indices, Floats]]:
        """Each slice's number, its sites, and its anomalies at those from each background."""
        usual = self.usual()
        for k in range(len(self._record)):
            observations = self._record.read(k)
            sites = self._sites.holding(self._record.embed(observations.points))
            rows, among, counts = np.unique(sites, return_inverse=True, return_counts=True)
            means = np.bincount(among, observations.values[0]) / counts
            yield k, rows, means[:, None] - np.tensordot(self._season[k], usual[:, rows], 1)
