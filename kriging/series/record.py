"""A record: slices in the order of time, read one at a time, and the windows around them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy  # Its parts are slow to import, and load on first use.

from kriging.arrays import Floats, Indices
from kriging.model.geometry import GEOMETRIES
from kriging.model.observations import Observations

_PROBES = 2000


class Window(NamedTuple):
    """How many slices with observations, on either side of a map's own, are in its system."""

    before: int = 1
    after: int = 1

    def around(self, days: Floats, day: float) -> list[int]:
        """The places among the sorted `days` of the neighbours of `day`, which may be absent.

        >>> Window(2, 1).around(np.array([0.0, 1.0, 2.0, 3.0, 9.0]), 3.0)
        [1, 2, 4]
        """
        first, last = int(np.searchsorted(days, day)), int(np.searchsorted(days, day, "right"))
        later = range(last, min(last + self.after, len(days)))
        return [*range(max(first - self.before, 0), first), *later]


@dataclass(frozen=True, eq=False)
class TimeSeries:
    """The slices of a series that hold observations.

    Attributes:
        days: The time of each slice's map, ascending.
        counts: How many observations each has.
        read: Gives slice k's observations, with their times, and in logs if those are kriged.
        year: The days in a year of the record's calendar.
    """

    days: Floats
    counts: Indices
    read: Callable[[int], Observations]
    geometry: str
    window: Window
    year: float = 365.2425

    def __len__(self) -> int:
        return len(self.days)

    def embed(self, points: Floats) -> Floats:
        """Euclidean positions, (n, D)."""
        return GEOMETRIES[self.geometry].embed(points)


def tree_of(positions: Floats) -> "scipy.spatial.KDTree":
    """One that is quick to build, since few queries are put to it."""
    return scipy.spatial.KDTree(positions, leafsize=32, balanced_tree=False, compact_nodes=False)


def spacing(positions: Floats) -> float:
    """The typical distance from a site to the next, for (n, D) positions. 0 for a single site."""
    probes = positions[:: len(positions) // _PROBES + 1]
    gaps = tree_of(positions).query(probes, 8)[0]
    gaps = np.where(gaps > 0, gaps, np.inf).min(axis=1)
    if not np.isfinite(gaps).any():  # Every site is repeated many times.
        sites = np.unique(positions, axis=0)
        return spacing(sites) if len(sites) > 1 else 0.0
    return float(np.median(gaps[np.isfinite(gaps)]))
