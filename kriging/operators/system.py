"""One kriging system, K + diag(noise): its chunks, and what it asks of a way to multiply by K."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, ClassVar

import numpy as np

from kriging.arrays import Floats
from kriging.executor import Executor
from kriging.model.kernel import Kernel
from kriging.space.point_set import PointSet

Product = Callable[[Floats], Floats]
"""A linear map applied to each row of a (columns, n) array: all that a solver ever sees."""

# Fewer points than this are not worth a task of their own.
_SMALLEST_CHUNK = 2000


@dataclass(frozen=True)
class Sites:
    """The observations' places and noise variances, in tree order. Every worker has a copy."""

    point_set: PointSet
    noise: Floats

    @property
    def nbytes(self) -> int:
        return self.point_set.nbytes + self.noise.nbytes


class System:
    """Sites, an executor that holds them, and the ranges of points that make the chunks."""

    def __init__(self, sites: Sites, executor: Executor, chunks: int | None = None) -> None:
        self.sites, self.executor = sites, executor
        self.point_set, self.noise = sites.point_set, sites.noise
        n = len(self.point_set)
        chunks = min(chunks, n) if chunks else min(executor.workers, max(n // _SMALLEST_CHUNK, 1))
        self.ranges = list(pairwise(np.linspace(0, n, chunks + 1).astype(int).tolist()))
        self.shared = executor.share(sites)

    def hold(self, function: Callable[..., Any], *arguments: Any) -> list[Any]:
        """Handles to `function(sites, start, stop, *arguments)` for each chunk."""
        calls = [(self.shared, start, stop, *arguments) for start, stop in self.ranges]
        return self.executor.hold(function, calls)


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
        """K times each row of weights, in tree order."""

    @abstractmethod
    def field(self, point_set: PointSet, weights: Floats, accuracy: float) -> Field:
        """The sums of fixed weights, for use at any targets."""
