"""One kriging system, K + diag(noise): its chunks, and what it asks of a way to multiply by K."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from kriging.arrays import Floats, Indices
from kriging.chunks.pieces import Each, Pieces, Team, fetch, hold, itself
from kriging.chunks.vectors import Rows, Vectors
from kriging.hosts import Peers
from kriging.model.kernel import Kernel
from kriging.space.halo import Atlas, within
from kriging.space.partition import divide, joined
from kriging.space.point_set import PointSet

Product = Callable[[Rows], Rows]
"""A linear map applied to each row of a system's `Vectors`: all that a solver ever sees."""

# Fewer points than this are not worth a chunk of their own.
_SMALLEST_CHUNK = 2000


def chunks_for(n: int, workers: int, asked: int | None = None) -> int:
    """How many chunks `n` sites are divided into, at most."""
    return min(asked, n) if asked else min(workers, max(n // _SMALLEST_CHUNK, 1))


@dataclass(frozen=True)
class Sites:
    """Some observations' places and noise variances, in tree order."""

    point_set: PointSet
    noise: Floats
    first: int = 0
    """For a chunk's sites, the place of the first among all."""

    @property
    def nbytes(self) -> int:
        return self.point_set.nbytes + self.noise.nbytes

    def part(self, rows: Indices) -> "Part":
        """Some of a chunk's, for an `excerpt`."""
        own = self.point_set
        arrays = own.coordinates, own.features, own.rank, self.noise
        return self.first + rows, *(array.take(rows, axis=-1) for array in arrays)

    def near(self, reaches: Sequence[Any]) -> "Part":
        return self.part(within(self.point_set, reaches))


Part = tuple[np.ndarray, ...]


def excerpt(kernel: Kernel, atlas: Atlas, parts: Sequence[Part]) -> tuple[Sites, Indices]:
    """Sites from several chunks as one set that can be searched, and their places among all."""
    places, coordinates, features, rank, noise = map(np.hstack, zip(*parts, strict=True))
    point_set = PointSet.among(kernel, coordinates, features, rank)
    point_set.belong(*atlas.whole)
    return Sites(point_set, noise[point_set.order]), places[point_set.order]


def halo_of(
    sites: Sites, chunk: int, atlas: Atlas, peers: Peers, count: int, *, earlier: bool
) -> tuple[Indices, Sites | None, Indices]:
    """A chunk's rows whose `count` nearest may be another's, and the `excerpt` that they need."""
    rows, reaches = atlas.border(peers, chunk, sites.point_set, count, earlier=earlier)
    if not len(rows):
        return rows, None, rows
    parts = atlas.take(peers, reaches, Sites.near).values()
    return rows, *excerpt(sites.point_set.kernel, atlas, list(parts))


class System:
    """The sites, in chunks on a team. Its vectors are in the order of their tree.

    Attributes:
        sites: Each chunk's `Sites`. A point set's `order` gives each one's place as it was given.
        given: The rows that came with the noise.
    """

    def __init__(
        self, kernel: Kernel, positions: Pieces, noise_and_rows: Vectors, chunks: int
    ) -> None:
        """From `positions`, (axes, m), held by any pieces in any order."""
        self.kernel, self.team = kernel, positions.team
        self.outline, point_sets, cargo = divide(kernel, positions, noise_and_rows, chunks)
        del positions
        rows, self.bounds = Vectors(cargo, len(noise_and_rows)), self.outline.bounds
        self.noise, self.given = rows[:1].copy(), rows[1:].copy()
        self.atlas, self.numbers = Atlas.of(self.outline, point_sets), Each(range(cargo.count))
        self.sites = hold(_sites, point_sets, self.noise, Each(self.bounds[:-1].tolist()))

    @classmethod
    def of(
        cls, team: Team, kernel: Kernel, positions: Floats, noise: Any, chunks: int | None = None
    ) -> "System":
        """From whole arrays: positions, (axes, n), and a noise variance for all or for each."""
        n = positions.shape[1]
        chunks = chunks_for(n, team.size, chunks)
        arrays = positions, np.zeros((1, n)) + noise
        spread = [team.spread(np.array_split(array, chunks, axis=1)) for array in arrays]
        return cls(kernel, spread[0], Vectors(spread[1], 1), chunks)

    def __len__(self) -> int:
        return int(self.bounds[-1])

    def rows(self, count: int, function: Callable[..., Floats], *arguments: Any) -> Vectors:
        """Vectors made chunk by chunk: `function(sites, *arguments)` gives (count, its sites)."""
        return Vectors(hold(function, self.sites, *arguments), count)

    def uniform(self, count: int, seed: int) -> Vectors:
        """Random rows from 0 to 1, which do not depend on the chunks."""
        return self.rows(count, _uniform, count, seed)

    def with_noise(self, noise: Vectors) -> "System":
        other = copy.copy(self)
        other.noise, other.sites = noise, hold(_with_noise, self.sites, noise)
        vars(other).pop("whole", None)
        return other

    @cached_property
    def whole(self) -> Sites:
        """All the sites in this process, for small problems and for a model that is kept."""
        parts = fetch(itself, self.sites)
        point_set = joined(self.outline, [part.point_set for part in parts])
        return Sites(point_set, np.concatenate([part.noise for part in parts]))

    def collect(self, vectors: Vectors) -> Floats:
        """As one array in this process, in the order of `whole`."""
        return np.hstack(fetch(itself, vectors))

    def spread(self, rows: Floats) -> Vectors:
        """The reverse of `collect`."""
        parts = (part.copy() for part in np.split(rows, self.bounds[1:-1], axis=1))
        return Vectors(self.team.spread(list(parts)), len(rows))

    def through_driver(self, function: Callable[[Floats], Floats]) -> Product:
        """A map of whole arrays as a `Product`, for methods that do not divide into chunks."""
        return lambda rows: self.spread(function(self.collect(rows)))

    def on_arrays(self, product: Product) -> Callable[[Floats], Floats]:
        """A `Product` as a map of whole arrays, in the order in which the sites were given."""
        point_set = self.whole.point_set

        def apply(rows: Floats) -> Floats:
            found = product(self.spread(rows.take(point_set.order, axis=1)))
            return point_set.unsorted(self.collect(found))

        return apply

    def with_whole(self, function: Callable[..., Any], *arguments: Any) -> Pieces:
        """`function(whole, start, stop, *arguments)` on each chunk, for its range of the sites."""
        starts, stops = Each(self.bounds[:-1].tolist()), Each(self.bounds[1:].tolist())
        return self.team.hold(function, self.whole, starts, stops, *arguments)


def _sites(point_set: PointSet, noise: Floats, first: int) -> Sites:
    return Sites(point_set, noise[0], first)


def _with_noise(sites: Sites, noise: Floats) -> Sites:
    return replace(sites, noise=noise[0])


def _uniform(sites: Sites, count: int, seed: int) -> Floats:
    streams = (np.random.PCG64([seed, row]).advance(sites.first) for row in range(count))
    return np.array([np.random.Generator(each).random(len(sites.noise)) for each in streams])


Field = Callable[[Floats], Floats]
"""Σ k(x, xᵢ) wᵢ for each row of weights, at positions (axes, m): (columns, m). It pickles."""

SINGLE = 1e-7
"""The best relative accuracy that products in single precision are trusted with."""


class Operator(ABC):
    """Settings that build products with K, noise left out.

    `accuracy` is the relative error that a product may have on random weights.
    """

    adjustable: ClassVar[bool] = False
    """Whether a lower accuracy buys speed, so that inner iterations should ask for one."""
    enforces_tolerance: ClassVar[bool] = True
    """If not, the exact residual is reported, and a miss is a warning instead of an error."""

    def refusal(self, kernel: Kernel) -> str | None:
        """Why this operator cannot serve the kernel, if it cannot."""
        return None

    @abstractmethod
    def product(self, system: System, accuracy: float) -> Product:
        """K times each row of weights."""

    @abstractmethod
    def field(self, point_set: PointSet, weights: Floats, accuracy: float) -> Field:
        """The sums of fixed weights, for use at any targets."""
