"""Small copies of a record's windows: some to fit models to, and some to try them in gaps.

A copy keeps every observation near a few places, and ever fewer further from them. That is about
what kriging gives weight to, so a copy of thousands stands for a window of millions. All slices
keep the same cells, since the same cell at another time is what a series has to offer.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kriging.arrays import Floats
from kriging.model.observations import Observations
from kriging.series.forms import Share
from kriging.series.record import TimeSeries, spacing, tree_of
from kriging.validation.holdout import choose_folds

_NEAREST, _THINNING = 4, 8
_ROWS_TO_FIT, _MOST_TO_FIT = 6_000, 24
_FEWEST_TRIALS, _MOST_TRIALS, _ROWS_TO_TRY = 10, 64, 100_000
_DONORS, _LEAST_HIDDEN = 4, 0.02
# Measured on made-up clouds: their width, over the mean distance from under them to their edge.
_WIDTH_BY_DEPTH = 6.0


class Trial(NamedTuple):
    """A window in which part of the map's own slice is hidden.

    Attributes:
        own: What is left of that slice, the `number`th of the record.
        hidden: A sample of what is hidden.
    """

    number: int
    own: Share
    neighbours: list[Share]
    hidden: Observations


def stretches(record: TimeSeries, seed: int) -> Iterator[list[Share]]:
    """Copies of separate runs of slices, each about a window long, spread over the record."""
    length = max(sum(record.window) + 1, 2)
    runs = np.array_split(np.arange(len(record)), max(len(record) // length, 1))
    runs = [runs[k] for k in _spread(len(runs), _MOST_TO_FIT)]
    rows, random = _ROWS_TO_FIT // sum(map(len, runs)), np.random.default_rng(seed)
    for run in runs:
        shares = [Share(record.days[k], record.read(k)) for k in run]
        if (fullest := int(record.counts[run].max())) > rows:
            places = max(rows // (2 * _NEAREST * len(_densities(fullest, rows // 2))), 1)
            picks = [
                s.points[random.integers(len(s), size=-(-places // len(run)))] for _, s in shares
            ]
            shares = [
                _thinned(record, each, np.vstack(picks), rows // 2 / fullest) for each in shares
            ]
        yield shares


def trials(record: TimeSeries, seed: int) -> Iterator[Trial]:
    """Trials spread over the record: many of small slices, and of large ones a few large ones."""
    random, typical = np.random.default_rng(seed), float(np.median(record.counts))
    rows = min(typical, 3000) * (sum(record.window) + 1)
    count = int(np.clip(min(_ROWS_TO_TRY / rows, 2 * len(record)), _FEWEST_TRIALS, _MOST_TRIALS))
    places = int(np.clip(record.counts.sum() / (40 * count), 300, 1200))
    usable = np.flatnonzero(record.counts >= max(typical / 3, 3))
    for k in np.sort(np.resize(usable[_spread(len(usable), count)], count)) if len(usable) else ():
        seen, around = record.read(k), record.window.around(record.days, record.days[k])
        clouded = under_clouds(record, k, random)
        rows_hidden = random.permutation(np.flatnonzero(clouded))[:places]
        hidden = seen.subset(np.sort(rows_hidden))
        shares = [Share(record.days[k], seen.subset(~clouded))]
        shares += [Share(record.days[j], record.read(j)) for j in around]
        least = 3 * places / max(len(share.observations) for share in shares)
        own, *neighbours = (_thinned(record, share, hidden.points, least) for share in shares)
        yield Trial(int(k), own, neighbours, hidden)


def under_clouds(record: TimeSeries, k: int, random: np.random.Generator) -> NDArray[np.bool_]:
    """Which observations of slice k lie in the gaps of another slice, picked by its cloudiness.

    Real gaps matter because they favour some places, such as shores. That slice is no neighbour,
    which would have nothing to offer in its own gaps. Failing one, the clouds are made up, as
    wide as the slice's own.
    """
    positions, window = record.embed(record.read(k).points), record.window
    chance = record.counts.max() - record.counts + 1.0
    chance[[k, *window.around(record.days, record.days[k])]] = 0
    count = min(_DONORS, int(np.count_nonzero(chance)))
    for donor in random.choice(len(record), count, False, chance / chance.sum()) if count else ():
        theirs = record.embed(record.read(donor).points)
        gaps, step = tree_of(theirs).query(positions)[0], spacing(theirs)
        on_one_grid = _on_one_grid(gaps, step)
        hidden = gaps > (0.25 if on_one_grid else 2.0) * step
        # Tracks and swaths seldom meet, so one would hide nearly all of another.
        most = 0.75 if on_one_grid else 0.3
        if hidden.mean() > most and hidden.sum() >= 3:
            hidden[hidden] = _made_up_clouds(positions[hidden], most / hidden.mean(), random)
        if _LEAST_HIDDEN <= hidden.mean() < 1:
            return hidden
    return _made_up_clouds(positions, 0.3, random, _width_of_gaps(record, k, positions))


def _on_one_grid(gaps: Floats, step: float) -> bool:
    """From the distance of each of one slice's observations to the nearest of another's."""
    return bool(np.mean(gaps <= 1e-3 * step) > 0.05)


def _width_of_gaps(record: TimeSeries, k: int, positions: Floats) -> float | None:
    """Of those gaps of slice k that the next slice sees into. None if there are hardly any."""
    theirs = record.embed(record.read(k + 1 if k + 1 < len(record) else k - 1).points)
    gaps, step = tree_of(positions).query(theirs[:: len(theirs) // 5000 + 1])[0], spacing(positions)
    if not _on_one_grid(gaps, step) or (inside := gaps > step / 4).mean() < _LEAST_HIDDEN:
        return None
    widest = float(np.ptp(positions, axis=0).max()) / 3
    return min(_WIDTH_BY_DEPTH * float(gaps[inside].mean()), widest) or None


def _made_up_clouds(
    positions: Floats, fraction: float, random: np.random.Generator, size: float | None = None
) -> NDArray[np.bool_]:
    seed, hidden = int(random.integers(2**32)), np.zeros(len(positions), bool)
    design = {"fraction": fraction, "folds": 1, "size": size, "seed": seed}
    hidden[choose_folds(positions, "clouds", **design)[0]] = True  # type: ignore[arg-type]
    return hidden


def _spread(count: int, most: int) -> NDArray[np.int64]:
    """Up to `most` of the numbers below `count`, evenly spaced."""
    taken = min(count, most)
    return ((np.arange(taken) + 0.5) * count / taken).astype(np.int64)


def _densities(count: float, least: float) -> list[float]:
    """The shares of `count` observations, from all of them down, that keep more than `least`."""
    return [_THINNING**-k for k in range(20) if count * _THINNING**-k > least]


def _thinned(record: TimeSeries, share: Share, places: Floats, least: float) -> Share:
    """The share `least` of a slice, and at each greater density its nearest to the `places`."""
    seen = share.observations
    if least >= 1:
        return share
    lots, positions, wanted = _lots(seen.points), record.embed(seen.points), record.embed(places)
    kept = lots < least
    for density in _densities(1.0, least):
        if len(rows := np.flatnonzero(lots < density)):
            nearest = tree_of(positions[rows]).query(wanted, min(_NEAREST, len(rows)))[1]
            kept[rows[nearest]] = True
    return Share(share.day, seen.subset(kept))


def _lots(points: Floats) -> Floats:
    """A number between 0 and 1 for each point, which looks random and is the same in any slice."""
    mixed = np.zeros(len(points), np.uint64)
    for axis in np.ascontiguousarray(points.T).view(np.uint64):
        mixed ^= axis
        for _ in range(2):
            mixed = (mixed ^ (mixed >> np.uint64(32))) * np.uint64(0x9E3779B97F4A7C15)
    return (mixed >> np.uint64(11)) / 2.0**53
