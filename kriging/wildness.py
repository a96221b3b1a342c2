"""Spotting the swings that a smooth model makes when it must pass through close, unequal values."""

import numpy as np

from kriging.arrays import Floats
from kriging.kernel import Kernel
from kriging.loops.pairs import SILL
from kriging.loops.profiles import correlate
from kriging.operators.base import Field
from kriging.space.cloud import Cloud

_PROBES = 2000


def is_smooth(kernel: Kernel) -> bool:
    """Whether the covariance leaves zero distance more like a parabola than like a line."""
    falls = np.zeros(2)
    for term in kernel.table:
        correlations = np.array([1e-6, 1e-4])
        correlate(int(term[0]), term[1], term[2], correlations)
        falls += term[SILL] * (1 - correlations)
    return bool(falls[1] >= 30 * falls[0])


def overshoot(field: Field, cloud: Cloud, values: Floats) -> float:
    """How far the field strays beyond the range of `values`, (outputs, n), as a multiple of it.

    It is probed around the observations, up to a length away, or a sixth of the data's width if
    that is less: a smooth field may rightly run on beyond the data.
    """
    random = np.random.default_rng(0)
    around = cloud.coordinates[:, random.integers(len(cloud), size=_PROBES)]
    steps = random.standard_normal(around.shape) * 10 ** random.uniform(-2, 0, _PROBES)
    steps *= min(np.ptp(cloud.coordinates, axis=1).max() / 6, 1.0)
    probed = field(cloud.chart.positions(around + steps))[: len(values)]
    low, high = values.min(axis=1, initial=0.0), values.max(axis=1, initial=0.0)
    beyond = np.maximum(probed.max(axis=1) - high, low - probed.min(axis=1))
    return float((beyond / np.where(high > low, high - low, np.inf)).max())
