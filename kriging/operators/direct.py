"""Exact products: from the stored matrix, or by blocked sums that store nothing."""

from dataclasses import dataclass

import numpy as np

from kriging import memory
from kriging.arrays import Floats
from kriging.chunks.pieces import fetch
from kriging.loops.block_sums import sum_blocks
from kriging.operators.system import SINGLE, Field, Operator, Product, Sites, System
from kriging.space.point_set import PointSet

_BLOCK = 512


@dataclass(frozen=True)
class ExactField:
    """Sums over every source, pair by pair."""

    point_set: PointSet
    weights: Floats

    def __call__(self, positions: Floats) -> Floats:
        kernel = self.point_set.kernel
        return kernel.sums(kernel.features(positions), self.point_set.features, self.weights)


def _sum_share(sites: Sites, share: int, shares: int, weights: Floats, single: bool) -> Floats:
    """Every `shares`-th block row of the upper triangle, added at both ends."""
    point_set, n = sites.point_set, len(sites.point_set)
    starts = np.arange(0, n, _BLOCK)[share::shares]
    blocks = np.column_stack([starts, np.minimum(starts + _BLOCK, n), starts, 0 * starts + n])
    table = point_set.kernel.table
    return sum_blocks(table, point_set.features, weights, blocks, mutual=True, single=single)


@dataclass(frozen=True)
class Direct(Operator):
    """All n² / 2 pairs at every product, in O(n) memory. For any kernel and any dimension."""

    def product(self, system: System, accuracy: float) -> Product:
        shares, single = system.numbers, accuracy >= SINGLE
        whole = system.team.spread([system.whole] * len(shares))

        def multiply(weights: Floats) -> Floats:
            return np.sum(fetch(_sum_share, whole, shares, len(shares), weights, single), axis=0)

        return system.through_driver(multiply)

    def field(self, point_set: PointSet, weights: Floats, accuracy: float) -> Field:
        return ExactField(point_set, weights)


def dense_matrix(point_set: PointSet) -> Floats:
    """K itself, if there is room for it."""
    need = 8 * len(point_set) ** 2
    memory.require(need, f"A dense matrix of {len(point_set):,} points", 'use operator="auto"')
    return point_set.kernel.matrix(point_set.features, point_set.features)


@dataclass(frozen=True)
class Dense(Direct):
    """The n × n matrix, stored in the calling process. For small problems."""

    def product(self, system: System, accuracy: float) -> Product:
        matrix = dense_matrix(system.whole.point_set)
        if accuracy >= SINGLE:
            matrix = matrix.astype(np.float32)
        return system.through_driver(
            lambda rows: (rows.astype(matrix.dtype) @ matrix).astype(float)
        )
