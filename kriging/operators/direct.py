"""Exact products: from the stored matrix, or by blocked sums that store nothing."""

from dataclasses import dataclass

import numpy as np

from kriging import memory
from kriging.arrays import Floats
from kriging.loops.pairs import sum_blocks
from kriging.operators.base import SINGLE, Field, Operator
from kriging.space.cloud import Cloud
from kriging.system import Product, Sites, System

_BLOCK = 512


@dataclass(frozen=True)
class ExactField:
    """Sums over every source, pair by pair."""

    cloud: Cloud
    weights: Floats

    def __call__(self, positions: Floats) -> Floats:
        kernel = self.cloud.kernel
        return kernel.sums(kernel.features(positions), self.cloud.features, self.weights)


def _sum_share(sites: Sites, share: int, shares: int, weights: Floats, single: bool) -> Floats:
    """Every `shares`-th block row of the upper triangle, added at both ends."""
    cloud, n = sites.cloud, len(sites.cloud)
    starts = np.arange(0, n, _BLOCK)[share::shares]
    blocks = np.column_stack([starts, np.minimum(starts + _BLOCK, n), starts, 0 * starts + n])
    table = cloud.kernel.table
    return sum_blocks(table, cloud.features, weights, blocks, mutual=True, single=single)


@dataclass(frozen=True)
class Direct(Operator):
    """All n² / 2 pairs at every product, in O(n) memory. For any kernel and any dimension."""

    def product(self, system: System, accuracy: float) -> Product:
        shares, single = len(system.ranges), accuracy >= SINGLE

        def multiply(weights: Floats) -> Floats:
            calls = [(system.shared, share, shares, weights, single) for share in range(shares)]
            return np.sum(system.executor.map(_sum_share, calls), axis=0)

        return multiply

    def field(self, cloud: Cloud, weights: Floats, accuracy: float) -> Field:
        return ExactField(cloud, weights)


def dense_matrix(cloud: Cloud) -> Floats:
    """K itself, if there is room for it."""
    need = 8 * len(cloud) ** 2
    memory.require(need, f"A dense matrix of {len(cloud):,} points", 'use operator="auto"')
    return cloud.kernel.matrix(cloud.features, cloud.features)


@dataclass(frozen=True)
class Dense(Direct):
    """The n × n matrix, stored in the calling process. For small problems."""

    def product(self, system: System, accuracy: float) -> Product:
        matrix = dense_matrix(system.cloud)
        if accuracy >= SINGLE:
            single = matrix.astype(np.float32)
            return lambda weights: (weights.astype(np.float32) @ single).astype(float)
        return lambda weights: weights @ matrix
