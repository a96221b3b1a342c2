"""Bounded samples of many observations, for whatever judges them as a whole in one process.

A row is chosen by its number and its place, so a sample does not depend on who holds the rows.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from kriging import memory
from kriging.arrays import Floats
from kriging.chunks.pieces import Each, fetch, hold, offsets
from kriging.model.geometry import GEOMETRIES, Frame
from kriging.model.observations import Observations, Spread, collected, count_of

# Shares of `memory.WHOLE`: the rows that are spread evenly, and those in patches.
_EVEN, _IN_PATCHES = 0.1, 0.4
_PATCH, _FEWEST_AROUND = 256, 4
_GOLDEN = (5**0.5 - 1) / 2


class Sampled(NamedTuple):
    """Some rows from all over, which show the long lengths, and whole patches, for the short."""

    observations: Observations
    even: int
    """How many of them are spread evenly."""
    total: int
    """How many they stand for."""


def thinned(observations: Spread) -> Observations:
    """All the observations if one process may hold them, and otherwise some, spread evenly."""
    if count_of(observations) <= memory.WHOLE:
        return collected(observations)
    return _subset(observations, _even(hold(getattr, observations, "points")))


def sampled(observations: Spread, geometry: str) -> Sampled:
    """All the observations if one process may hold them, and otherwise a sample to fit to."""
    if (total := count_of(observations)) <= memory.WHOLE:
        return Sampled(collected(observations), total, total)
    points = hold(getattr, observations, "points")
    even = _even(points)
    chosen = hold(np.logical_or, even, in_patches(points, geometry))
    return Sampled(_subset(observations, chosen), sum(fetch(np.count_nonzero, even)), total)


def frame_of(observations: Spread, sample: Sampled, geometry: str) -> Frame:
    """That of their sample, since sums over pieces would round differently. It has every time."""
    frame = sample.observations.frame(geometry)
    if frame.timeline is None or len(sample.observations) == sample.total:
        return frame
    times = hold(getattr, observations, "times")
    return replace(frame, timeline=frame.timeline.widened(times, sample.total))


def in_patches(points: Any, geometry: str) -> Any:
    """Whether each of many points, (n, d), lies in a bounded sample of round patches all over."""
    from scipy.spatial import KDTree  # It is slow to import, and small jobs do without.

    firsts, total = offsets(points)
    even = GEOMETRIES[geometry].embed(np.vstack(fetch(_rows, points, _even(points))))
    wanted = _IN_PATCHES * memory.WHOLE
    among = _PATCH * len(even) / total
    around, count = max(round(among), _FEWEST_AROUND), max(round(wanted / _PATCH), 1)
    middles = even[((np.arange(count) + 0.5) * len(even) / count).astype(int)]
    radii = KDTree(even).query(middles, [min(around + 1, len(even))])[0][:, 0]
    # And off any distance that a grid has, so that rounding decides nothing.
    radii *= (among / around) ** (1 / fetch(np.shape, points)[0][1]) * (1 + 1e-6)
    inside = hold(_inside, points, geometry, middles, radii)
    # Where many share a site, as at stations, even the smallest patches hold too many.
    if (found := sum(fetch(np.count_nonzero, inside))) > 2 * wanted:
        return hold(np.logical_and, inside, hold(_drawn, points, Each(firsts), wanted / found))
    return inside


def _inside(points: Floats, geometry: str, middles: Floats, radii: Floats) -> np.ndarray:
    from scipy.spatial import KDTree

    tree, inside, radii = KDTree(middles), np.empty(len(points), bool), np.append(radii, 0.0)
    for at in range(0, len(points), 2**18):
        places = GEOMETRIES[geometry].embed(points[at : at + 2**18])
        distances, nearest = tree.query(places, distance_upper_bound=radii.max() + 1e-150)
        inside[at : at + 2**18] = distances <= radii[nearest]
    return inside


def _even(points: Any) -> Any:
    firsts, total = offsets(points)
    return hold(_drawn, points, Each(firsts), _EVEN * memory.WHOLE / total)


def _drawn(points: Floats, first: int, share: float) -> np.ndarray:
    # Every so many rows would fall in step with a grid's width.
    return (first + np.arange(len(points))) * _GOLDEN % 1 < share


def _rows(points: Floats, chosen: np.ndarray) -> Floats:
    return points[chosen]


def _subset(observations: Spread, chosen: Any) -> Observations:
    return collected(hold(Observations.subset, observations, chosen))
