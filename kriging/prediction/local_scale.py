"""A smooth local factor for the variance, from how surprising the observations are nearby."""

from dataclasses import dataclass

import numpy as np

from kriging.arrays import Floats
from kriging.cloud import Cloud
from kriging.covariances import RationalQuadratic
from kriging.kernel import Kernel
from kriging.neighbours import nearest_each
from kriging.operators.base import Field
from kriging.operators.direct import ExactField
from kriging.operators.tree import TreeField
from kriging.solvers.vecchia import Factor, Vecchia
from kriging.system import Product, System


@dataclass(frozen=True)
class LocalScale:
    sums: Field

    def __call__(self, positions: Floats) -> Floats:
        sums = self.sums(positions)
        return (sums[1:] + 5.0) / (sums[0] + 5.0)


def local_scale(system: System, residuals: Floats, precondition: Product | None) -> Field | None:
    cloud = system.cloud
    if len(cloud) < 100 or len(cloud.coordinates) > 3:
        return None
    factor = (
        precondition if isinstance(precondition, Factor) else Factor(system, Vecchia.neighbours)
    )
    squares = factor.whiten(residuals) ** 2
    positions = cloud.chart.positions(cloud.coordinates)
    spacing = np.linalg.norm(
        positions[:, ::7]
        - positions[:, nearest_each(cloud.search, cloud.search.metric[:, ::7], 90)[0][:, 0]],
        axis=0,
    )
    smoother = Cloud(
        Kernel(
            RationalQuadratic(1.0, float(np.median(spacing)) or 1.0, alpha=2), cloud.kernel.frame
        ),
        positions,
        ranked=False,
    )
    weights = np.vstack([np.ones(len(cloud)), squares]).take(smoother.order, axis=1)
    return LocalScale(
        ExactField(smoother, weights) if len(cloud) < 500 else TreeField(smoother, weights, 5)
    )
