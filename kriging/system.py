"""One kriging system, K + diag(noise), and the chunks that its work is split into."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from kriging.arrays import Floats
from kriging.executor import Executor
from kriging.space.cloud import Cloud

Product = Callable[[Floats], Floats]
"""A linear map applied to each row of a (columns, n) array: all that a solver ever sees."""

# Fewer points than this are not worth a task of their own.
_SMALLEST_CHUNK = 2000


@dataclass(frozen=True)
class Sites:
    """The observations' places and noise variances, in tree order. Every worker has a copy."""

    cloud: Cloud
    noise: Floats

    @property
    def nbytes(self) -> int:
        return self.cloud.nbytes + self.noise.nbytes


class System:
    """Sites, an executor that holds them, and the ranges of points that make the chunks."""

    def __init__(self, sites: Sites, executor: Executor, chunks: int | None = None) -> None:
        self.sites, self.executor = sites, executor
        self.cloud, self.noise = sites.cloud, sites.noise
        n = len(self.cloud)
        chunks = min(chunks, n) if chunks else min(executor.workers, max(n // _SMALLEST_CHUNK, 1))
        self.ranges = list(pairwise(np.linspace(0, n, chunks + 1).astype(int).tolist()))
        self.shared = executor.share(sites)

    def hold(self, function: Callable[..., Any], *arguments: Any) -> list[Any]:
        """Handles to `function(sites, start, stop, *arguments)` for each chunk."""
        calls = [(self.shared, start, stop, *arguments) for start, stop in self.ranges]
        return self.executor.hold(function, calls)
