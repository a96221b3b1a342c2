"""A series' background: the usual value at each place, its season, and the usual spread about it.

A slice is the background plus an anomaly, most of which is smooth. Averaging each cell over the
slices that saw it would print the outlines of their clouds on the result. So the smooth part of
each slice's anomaly is carried across its gaps first, and only what is left is averaged by cell.

No map may use a background that has seen the slices of its own system, for they would look less
unusual than they are. So the record is cut into runs of slices, and each run gets a background
learned without it and its neighbours. All are learned together, in a few passes over the record.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from kriging.arrays import Floats, Indices
from kriging.model.geometry import GEOMETRIES
from kriging.series.pyramid import Pyramid, cell_keys
from kriging.series.record import Record, spacing

Singles = NDArray[np.float32]

_RUNS, _PASSES, _HARMONICS = 8, 3, 2
_FEWEST_SLICES, _FEWEST_YEARS, _MOST_SITES = 2, 1.9, 2_000_000
# Made-up slices without an anomaly, which steady a cell's usual value, the season and the spread.
_USUAL_PRIOR, _SEASON_PRIOR, _SPREAD_PRIOR = 1.0, 2.0, 6.0
# A cell that has never varied, as on a plateau of ice, may yet do so.
_LEAST_SPREAD = 0.2


@dataclass(frozen=True, eq=False)
class Background:
    """The usual value and spread, as a function of place and time.

    Attributes:
        sites: The Euclidean positions at which it is known, (n, D), about `step` apart.
        usual: At each site the mean, then the cosine and sine of each harmonic, (n, terms).
        spread: The anomalies' standard deviation at each site over that of all, (n,).
        year: The season's period in days.
    """

    geometry: str
    sites: Floats
    step: float
    usual: Singles
    spread: Singles
    year: float

    def __call__(self, points: Floats, days: Floats | float) -> tuple[Floats, Floats]:
        """The usual value and spread at points (m, d), each (m,)."""
        positions = GEOMETRIES[self.geometry].embed(points)
        distances, nearest = self._tree.query(positions)
        columns = self._columns[nearest].astype(float)
        if (between := distances > 1e-3 * self.step).any():
            columns[between] = self._between(positions[between])
        season = _season(days, self.year, self.usual.shape[1])
        return (columns[:, :-1] * season).sum(axis=-1), np.exp(columns[:, -1])

    @property
    def nbytes(self) -> int:
        return self.sites.nbytes + self.usual.nbytes + self.spread.nbytes

    def _between(self, positions: Floats) -> Floats:
        """The smooth field, and by Shepard's weights what that misses at the nearest sites."""
        pyramid, means, missed = self._smooth
        distances, nearest = self._tree.query(positions, range(1, min(len(self.sites), 4) + 1))
        weights = np.maximum(self.step / distances - 0.5, 0.0) ** 2
        weights /= weights.sum(axis=1, keepdims=True) + 0.1
        return pyramid.at(means, positions) + np.einsum("mk,mkc->mc", weights, missed[nearest])

    @cached_property
    def _columns(self) -> Singles:
        return np.column_stack([self.usual, np.log(self.spread)])

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.sites)

    @cached_property
    def _smooth(self) -> tuple[Pyramid, list[Floats], Floats]:
        pyramid, columns = Pyramid(self.sites, self.step), self._columns.astype(float)
        means = pyramid.means(columns, np.ones((len(columns), 1)))
        return pyramid, means, columns - pyramid.at(means, self.sites)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if not name.startswith("_")}


@dataclass(frozen=True, eq=False)
class Backgrounds:
    """A background for each run of a record's slices, and last one for any later time.

    Attributes:
        ends: The last day of each run.
        usual, spread: As in `Background`, with a leading axis that is one longer than `ends`.
    """

    geometry: str
    sites: Floats
    step: float
    usual: Singles
    spread: Singles
    year: float
    ends: Floats

    def run_of(self, day: float) -> int:
        return int(np.searchsorted(self.ends, day))

    def for_day(self, day: float) -> Background:
        """The background of a map, which has seen none of the slices then in its window."""
        run = self.run_of(day)
        parts = self.sites, self.step, self.usual[run], self.spread[run], self.year
        return Background(self.geometry, *parts)


def learn_backgrounds(record: Record) -> Backgrounds | None:
    """None if the record is too short to leave a window out, or has a single site."""
    count, (before, after) = len(record), record.window
    runs = np.array_split(np.arange(count), min(count, _RUNS))
    member = np.ones((count, len(runs) + 1))
    for column, run in enumerate(runs):
        member[max(run[0] - before, 0) : run[-1] + after + 1, column] = 0
    if member.sum(axis=0).min() < _FEWEST_SLICES or (sites := _Sites.of(record)) is None:
        return None
    seasonal = np.ptp(record.days) >= _FEWEST_YEARS * record.year
    season = _season(record.days, record.year, 1 + 2 * _HARMONICS * seasonal)
    learner = _Learner(record, sites, member, season)
    for _ in range(_PASSES):
        learner.improve()
    return Backgrounds(
        record.geometry,
        sites.positions,
        sites.step,
        np.ascontiguousarray(learner.usual().transpose(2, 1, 0), np.float32),
        np.ascontiguousarray(learner.spread().T, np.float32),
        record.year,
        record.days[[run[-1] for run in runs]],
    )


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
    def of(cls, record: Record) -> "_Sites | None":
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

    def __init__(self, record: Record, sites: _Sites, member: Floats, season: Floats) -> None:
        self._record, self._sites, self._member, self._season = record, sites, member, season
        self._pyramid = Pyramid(sites.positions, 2 * sites.step)
        self._smooth = np.zeros((season.shape[1], len(sites.keys), member.shape[1]))
        self._detail = np.zeros(self._smooth.shape[1:])

    def usual(self) -> Floats:
        return np.concatenate([self._smooth[:1] + self._detail, self._smooth[1:]])

    def improve(self) -> None:
        """One pass over the record."""
        terms, counts = len(self._smooth), self._record.counts
        # A slice that is mostly cloud says little about the whole region.
        weights = self._member * np.minimum(counts / np.median(counts), 1.0)[:, None]
        ridge = _SEASON_PRIOR * (np.arange(terms) > 0)
        pull = -ridge[:, None, None] * self._smooth
        rough, seen = np.zeros((2, *self._detail.shape))
        for k, rows, anomalies, smooth in self._anomalies():
            for term, factor in enumerate(self._season[k]):
                pull[term] += smooth * (factor * weights[k])
            rough[rows] += (anomalies - smooth[rows]) * self._member[k]
            seen[rows] += self._member[k]
        gram = np.einsum("kc,ki,kj->cij", weights, self._season, self._season) + np.diag(ridge)
        self._smooth += np.einsum("cij,jnc->inc", np.linalg.inv(gram), pull)
        self._detail = (rough + seen * self._detail) / (seen + _USUAL_PRIOR)

    def spread(self) -> Floats:
        squares, seen = np.zeros((2, *self._detail.shape))
        for k, rows, anomalies, _ in self._anomalies():
            squares[rows] += (anomalies - anomalies.mean(axis=0)) ** 2 * self._member[k]
            seen[rows] += self._member[k]
        overall = squares.sum(axis=0) / seen.sum(axis=0)
        squares = np.divide(squares, overall, out=seen.copy(), where=overall > 0)
        around = self._pyramid.smooth(squares / np.maximum(seen, 1), seen / _SPREAD_PRIOR)
        variances = (squares + _SPREAD_PRIOR * around) / (seen + _SPREAD_PRIOR)
        # Neighbouring cells share their anomalies, so only many slices can tell their spread.
        slices = self._member.sum(axis=0)
        trust = slices / (slices + 10)
        return np.sqrt(np.maximum(variances, _LEAST_SPREAD**2) ** trust)

    def _anomalies(self) -> Iterator[tuple[int, Indices, Floats, Floats]]:
        """Each slice's sites, its anomalies at those, and their smooth part at every site."""
        for k in range(len(self._record)):
            observations = self._record.read(k)
            sites = self._sites.holding(self._record.embed(observations.points))
            rows, among, counts = np.unique(sites, return_inverse=True, return_counts=True)
            usual = np.tensordot(self._season[k], self._smooth[:, rows], 1) + self._detail[rows]
            anomalies = (np.bincount(among, observations.values[0]) / counts)[:, None] - usual
            values, seen = np.zeros(self._detail.shape), np.zeros((len(self._detail), 1))
            values[rows], seen[rows] = anomalies, 1.0
            yield k, rows, anomalies, self._pyramid.smooth(values, seen)
