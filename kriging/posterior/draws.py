"""Unconditional draws of the field, as functions that any chunk or block can evaluate alone.

A draw is a sum of plane waves with normal amplitudes (Shinozuka and Jan, "Digital simulation of
random processes and its applications"). Waves picked in proportion to the spectrum would nearly all
be long, and yet the short ones are what kriging leaves unknown. So each octave gets about as many,
and their amplitudes make up for it. Over the choice of waves, the covariance is the model's.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from kriging.arrays import Floats
from kriging.loops.pairs import CODE, FADING, FIRST, LAST, PACE, SHAPE_A, SHAPE_B, SILL
from kriging.loops.waves import sum_waves
from kriging.model.covariances import Nugget, Radial, Term
from kriging.model.geometry import EARTH_RADIUS, Frame
from kriging.model.kernel import Kernel
from kriging.model.spectra import spectrum

GROUP = 10
"""So many draws share their waves, though not their amplitudes."""

_WAVES, _WAVES_IN_TIME_ALONE = 4096, 256
# The share of waves that follow the spectrum. The rest are spread over the octaves.
_BY_VARIANCE = 0.2
# In radians across the data: where the octaves begin, where they thin out, and where they end.
_LONGEST, _FINE, _FINEST = 0.5, 2.0**15, 2.0**22
# No shorter wave could tell two sites apart, and no shorter memory two instants.
_SHORTEST, _MOST_FADING = 1e9, 1e8
# Octaves that hold less of the variance than this, with all those above, are lost in rounding.
_NEGLIGIBLE = 1e-13


@dataclass(frozen=True)
class Draws:
    """The draws with these `numbers`. Each is the same whichever others are asked for.

    Attributes:
        seed: Whole numbers, 0 or more.
    """

    kernel: Kernel
    seed: tuple[int, ...]
    numbers: range

    def __call__(self, features: Floats, *, nugget: bool = True) -> Floats:
        """Their values at sites with these features, (draws, m)."""
        first, stop = self.numbers.start, self.numbers.stop
        groups = range(first // GROUP, -(-stop // GROUP))
        parts = [self._group(g, min(stop - g * GROUP, GROUP), features, nugget) for g in groups]
        return np.vstack(parts)[first % GROUP :]

    def _group(self, group: int, count: int, features: Floats, nugget: bool) -> Floats:
        """A barrier's covariance is that of a sum of independent fields, one for each amplitude."""
        kernel, m = self.kernel, features.shape[1]
        attributes = features[len(features) - kernel.attributes :]
        times = attributes[0] if kernel.timed else np.zeros(m)
        amplitudes = attributes[kernel.timed :] if kernel.frame.amplitudes else np.ones((1, m))
        total = np.zeros((count, m))
        for t, (term, row) in enumerate(zip(kernel.covariance.terms, kernel.table, strict=True)):
            if not row[SILL] or (isinstance(term, Nugget) and not nugget):
                continue
            points = np.vstack([features[int(row[FIRST]) : int(row[LAST])], times])
            for channel, amplitude in enumerate(amplitudes):
                random = np.random.default_rng([*self.seed, group, t, channel])
                used = slice(None) if amplitude.all() else np.flatnonzero(amplitude)
                if isinstance(term, Nugget):
                    values = _site_by_site(points[:, used], row[FADING], count, random)
                else:
                    frequencies, shares = waves(term, row, kernel.frame, random)
                    sizes = random.standard_normal((count, len(shares), 2), np.float32)
                    sizes *= np.sqrt(shares)[:, None]
                    values = sum_waves(frequencies / (2 * np.pi), sizes, points[:, used])
                total[:, used] += math.sqrt(row[SILL]) * amplitude[used] * values
        return total


def waves(
    term: Term, row: Floats, frame: Frame, random: np.random.Generator
) -> tuple[Floats, Floats]:
    """A term's frequencies in radians, (waves, features + 1), and their shares of its sill."""
    features, drifts = int(row[LAST] - row[FIRST]), bool(row[PACE])
    count = _WAVES if features + drifts else _WAVES_IN_TIME_ALONE
    even = _evenly_spread(count, features + drifts + 3, random)
    frequencies, shares = np.zeros((count, features + 1)), np.full(count, 1 / count)
    if dimensions := features + drifts:
        width, broad = 1.0, dimensions
        if isinstance(term, Radial):
            width = frame.extent / float(np.mean(term.length or 1.0)) or 1.0
            broad = len(frame.centre)
        lengths, shares = _wavenumbers(row, dimensions, width, count, random)
        flattest = max(1 / width, frame.spherical * frame.extent / (2 * EARTH_RADIUS))
        directions, weights = _directions(even[:, 2:], broad, flattest)
        frequencies[:, :dimensions], shares = lengths[:, None] * directions, shares * weights
        frequencies[:, -1] *= row[PACE]
    if row[FADING]:
        rates, weights = _rates(
            even[:, :2], row[FADING], frame.timeline.step if frame.timeline else 1.0
        )
        frequencies[:, -1] += rates
        shares = shares * weights
    return frequencies, shares


def _evenly_spread(count: int, dimensions: int, random: np.random.Generator) -> Floats:
    """Rows that are each uniform in the unit cube, and of which any run covers it evenly."""
    golden = 2.0
    for _ in range(60):
        golden = (1 + golden) ** (1 / (dimensions + 1))
    steps = golden ** -np.arange(1.0, dimensions + 1)
    return ((np.outer(np.arange(count), steps) + random.random(dimensions)) % 1).clip(1e-16)


def _wavenumbers(
    row: Floats, dimensions: int, width: float, count: int, random: np.random.Generator
) -> tuple[Floats, Floats]:
    """One from each of `count` strata, in order, and their shares of the variance."""
    logs, widths, shares = spectrum(int(row[CODE]), row[SHAPE_A], row[SHAPE_B], dimensions)
    ends = np.log([_LONGEST, _FINE, _FINEST]) - math.log(width)
    octaves = widths * np.array([0.0, 1.0, 0.25, 0.0])[np.searchsorted(ends, logs)]
    octaves *= np.cumsum(shares[::-1])[::-1] > _NEGLIGIBLE
    chances = _BY_VARIANCE * shares + (1 - _BY_VARIANCE) * octaves / (octaves.sum() or 1.0)
    chances /= chances.sum()
    strata = (np.arange(count) + random.random(count)) / count
    bins = np.searchsorted(np.cumsum(chances)[:-1], strata)
    picked = logs[bins] + widths[bins] * (random.random(count) - 0.5)
    lengths = np.exp(np.minimum(picked, math.log(_SHORTEST / width)))
    return lengths, shares[bins] / (count * chances[bins])


def _ladder(even: Floats, first: float, last: float) -> tuple[Floats, Floats, Floats]:
    """Scales from first to last, the chance of each, and one for each row. Half get the first."""
    rungs = round(abs(math.log(last / first, 4)))
    scales = np.geomspace(first, last, rungs + 1)
    chances = np.append(0.5, np.full(rungs, 0.5 / rungs)) if rungs else np.ones(1)
    return scales, chances, scales[np.searchsorted(np.cumsum(chances)[:-1], even)]


def _directions(even: Floats, broad: int, flattest: float) -> tuple[Floats, Floats]:
    """Unit rows, and weights that make them count as uniform.

    The data are thin beyond their `broad` axes: upwards on the sphere, and in time. A short wave
    that runs that way is a long one on the map. Few do, yet they decide a wide region's mean, so
    more are taken, from normals that are squeezed along the broad axes.
    """
    normals, dimensions = ndtri(even[:, 1:]), even.shape[1] - 1
    scales, chances, squeezes = _ladder(
        even[:, 0], 1.0, min(flattest, 1.0) if broad < dimensions else 1.0
    )
    normals[:, :broad] *= squeezes[:, None]
    directions = normals / np.linalg.norm(normals, axis=1, keepdims=True)
    along = (directions[:, :broad] ** 2).sum(axis=1, keepdims=True)
    densities = scales**-broad * (along / scales**2 + 1 - along) ** (-dimensions / 2)
    return directions, 1 / (densities @ chances)


def _rates(even: Floats, fading: float, step: float) -> tuple[Floats, Floats]:
    """Frequencies in time for a memory, whose spectrum is Cauchy's, and their weights.

    A long memory has few that change from one time to the next, so more of those are taken.
    """
    fading = min(fading, _MOST_FADING)
    scales, chances, picked = _ladder(even[:, 0], fading, max(fading, 1 / step))
    rates = picked * np.tan(np.pi * (even[:, 1] - 0.5))
    densities = scales / (scales**2 + rates[:, None] ** 2)
    return rates, densities[:, 0] / (densities @ chances)


def _scrambled(keys: np.ndarray) -> np.ndarray:
    """The mixing step of SplitMix64."""
    keys = (keys ^ (keys >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    keys = (keys ^ (keys >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return keys ^ (keys >> np.uint64(31))


def _site_by_site(points: Floats, fading: float, count: int, random: np.random.Generator) -> Floats:
    """A nugget's draws. Each site has one wave in time, picked by a hash of its place."""
    keys = np.zeros(points.shape[1], np.uint64)
    for row in points[:-1]:
        # Grids have round coordinates, which must not lie on the edges of these cells.
        keys = _scrambled(keys + np.floor(row / 2 + 0.3183).astype(np.int64).view(np.uint64))
    salts = random.integers(2**63, size=(count, 3), dtype=np.uint64).T[:, :, None]
    size, phase, rate = ((_scrambled(keys + salts) >> np.uint64(12)) + 0.5) / 2.0**52
    turns = min(fading, _MOST_FADING) * np.tan(np.pi * (rate - 0.5)) / (2 * np.pi) * points[-1]
    return np.sqrt(-2 * np.log(size)) * np.cos(2 * np.pi * (phase + turns % 1))
