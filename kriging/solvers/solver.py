"""What a solver and a preconditioner must do, and the exact sums that check their answer."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from kriging.arrays import Floats, Indices
from kriging.chunks.pieces import Each, fetch
from kriging.chunks.vectors import Rows, Vectors, row_norms
from kriging.operators.system import Operator, Product, Sites, System


class Run(NamedTuple):
    """A solver's answer, and the norm of each row's residual as the solver believes it."""

    solution: Rows
    iterations: int
    left: Floats


class Solution(NamedTuple):
    """The solved rows, with the record of how it went."""

    x: Rows
    iterations: int
    residual: float
    accuracy: float
    """That of a product good enough for these weights."""
    bounds: Floats | None = None
    """Lower and upper ones on bᵀx / 2 at each step, (steps, 2, rows), if the solver has any."""
    notes: tuple[str, ...] = ()


class Solver(ABC):
    """Solves for every row of `b` at once, so that the rows share each product."""

    flexible: ClassVar[bool] = True
    """Whether the preconditioner may differ from one call to the next."""

    @abstractmethod
    def run(
        self, multiply: Product, precondition: Product, b: Rows, goals: Floats, limit: int
    ) -> Run:
        """Iterate from zero until each row's residual is within its goal, or `limit` times."""


class Preconditioner(ABC):
    """Settings that build an approximate inverse of K + noise."""

    fixed: ClassVar[bool] = True
    """Whether it is one linear map, and not an inner iteration."""
    strong: ClassVar[bool] = False
    """Whether a few iterations gain digits, so that restarting on cheap products costs little."""
    patience: ClassVar[int | None] = None
    """The iterations after which a run has stalled, where each is too dear for the usual number."""

    @abstractmethod
    def build(self, system: System, operator: Operator, tol: float) -> Product:
        """The map, for a solve that uses this operator and must reach this tolerance."""

    def stronger(self) -> "Preconditioner | None":
        """What to try when a solve stalls, if anything."""
        return None


@dataclass(frozen=True)
class Identity(Preconditioner):
    """No preconditioner: the baseline."""

    def build(self, system: System, operator: Operator, tol: float) -> Product:
        return lambda rows: rows


@dataclass(frozen=True)
class Method:
    """The three choices that make a solve."""

    operator: Operator
    solver: Solver
    preconditioner: Preconditioner


def with_noise(product: Product, noise: Rows) -> Product:
    """K + diag(noise), from K."""
    return lambda rows: product(rows) + noise * rows


def ratio(above: Floats, below: Floats) -> Floats:
    """A quotient that is 0 where a row has nothing left to solve."""
    return np.divide(above, below, out=np.zeros(np.shape(above)), where=below != 0)


_FEWEST_ROWS = 400
# Small systems get as many rows as this many pairs will pay for.
_CHEAP_PAIRS = 10_000_000


def _features(sites: Sites, rows: Indices) -> Floats:
    return sites.point_set.features.take(rows, axis=1)


def _sums(sites: Sites, features: Floats, x: Floats, rows: Indices) -> tuple[Floats, Floats]:
    """A chunk's share of K x at all the sampled rows, and noise × x at its own."""
    sums = sites.point_set.kernel.sums(features, sites.point_set.features, x)
    return sums, sites.noise[rows] * x[:, rows]


class ExactRows:
    """One row from each of many equal stretches of the tree order, so all regions are sampled."""

    def __init__(self, system: System) -> None:
        self._system, n, bounds = system, len(system), system.bounds
        self._count = count = min(max(_FEWEST_ROWS, _CHEAP_PAIRS // n), n)
        edges = np.arange(count + 1) * n // count
        rows = np.random.default_rng(0).integers(edges[:-1], edges[1:])
        parts = np.split(rows, np.searchsorted(rows, bounds[1:-1]))
        self._rows = Each(part - first for part, first in zip(parts, bounds, strict=False))
        self._features = np.hstack(fetch(_features, system.sites, self._rows))

    def of(self, x: Vectors) -> Floats:
        """The sampled entries of each row of x."""
        return np.hstack(fetch(np.take, x, self._rows, 1))

    def product(self, x: Vectors) -> Floats:
        """The sampled entries of (K + noise) x, for each row of x."""
        found = fetch(_sums, self._system.sites, self._features, x, self._rows)
        sums, noisy = zip(*found, strict=True)
        return sum(sums) + np.hstack(noisy)

    def norms(self, sampled: Floats) -> Floats:
        """The norms of whole vectors, estimated from their sampled entries."""
        return row_norms(sampled) * np.sqrt(len(self._system) / self._count)
