"""Exact sums on a sample of rows: the check that trusts neither the solver nor the operator."""

import numpy as np

from kriging.arrays import Floats, Indices
from kriging.solvers.base import row_norms
from kriging.system import Sites, System

_FEWEST_ROWS = 400
# Small systems get as many rows as this many pairs will pay for.
_CHEAP_PAIRS = 10_000_000


def _sums(sites: Sites, start: int, stop: int, rows: Indices, weights: Floats) -> Floats:
    features = sites.cloud.features
    return sites.cloud.kernel.sums(features[:, rows], features[:, start:stop], weights)


class ExactRows:
    """One row from each of many equal stretches of the tree order, so all regions are sampled."""

    def __init__(self, system: System) -> None:
        self._system, n = system, len(system.cloud)
        count = min(max(_FEWEST_ROWS, _CHEAP_PAIRS // n), n)
        edges = np.arange(count + 1) * n // count
        self.rows = np.random.default_rng(0).integers(edges[:-1], edges[1:])

    def product(self, x: Floats) -> Floats:
        """The sampled entries of (K + noise) x, for each row of x."""
        system = self._system
        calls = [(system.shared, a, b, self.rows, x[:, a:b]) for a, b in system.ranges]
        return sum(system.executor.map(_sums, calls)) + system.noise[self.rows] * x[:, self.rows]

    def norms(self, sampled: Floats) -> Floats:
        """The norms of whole vectors, estimated from their sampled entries."""
        return row_norms(sampled) * np.sqrt(len(self._system.cloud) / len(self.rows))
