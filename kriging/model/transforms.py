"""From a Gaussian in natural logs back to the data's own units."""

import numpy as np

from kriging.arrays import Floats


def moments(mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
    """The mean and variance of exp(X), for a Gaussian X."""
    expected = np.exp(mean + variance / 2)
    return expected, expected**2 * np.expm1(variance)
