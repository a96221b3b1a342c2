"""The covariances of Moore and Russell's Table 1, against Rasmussen and Williams' formulas."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from kriging import GammaExponential, PiecewisePolynomial, RationalQuadratic
from kriging.model.geometry import Frame
from kriging.model.kernel import Kernel


def wendland(r, q, dimensions):
    j = dimensions // 2 + q + 1
    cubic = (j**3 + 9 * j**2 + 23 * j + 15) * r**3 + (6 * j**2 + 36 * j + 45) * r**2
    factors = [
        1,
        (j + 1) * r + 1,
        ((j**2 + 4 * j + 3) * r**2 + (3 * j + 6) * r + 3) / 3,
        (cubic + (15 * j + 45) * r + 15) / 15,
    ]
    return np.maximum(1 - r, 0) ** (j + q) * factors[q]


def matrix_and_r(term, dimensions):
    points = np.random.default_rng(0).random((80, dimensions))
    frame = Frame.around(points, "plane")
    kernel = Kernel(term, frame)
    features = kernel.features(frame.positions(points))
    return kernel.matrix(features, features), cdist(points, points) / term.length


@pytest.mark.parametrize("q", range(4))
@pytest.mark.parametrize("dimensions", [1, 2, 3, 4, 7])
def test_piecewise_polynomial(q, dimensions):
    found, r = matrix_and_r(PiecewisePolynomial(2.0, 0.9, q=q), dimensions)
    np.testing.assert_allclose(found, 2 * wendland(r, q, max(dimensions, 3)), atol=1e-13)
    assert (found[r > 1] == 0).all()
    assert np.linalg.eigvalsh(found).min() > -1e-12


@pytest.mark.parametrize("gamma", [0.3, 1.0, 1.7, 2.0])
def test_gamma_exponential(gamma):
    found, r = matrix_and_r(GammaExponential(2.0, 0.3, gamma=gamma), 2)
    np.testing.assert_allclose(found, 2 * np.exp(-(r**gamma)), atol=1e-13)


@pytest.mark.parametrize("alpha", [0.2, 1.0, 2.0, 30.0])
def test_rational_quadratic(alpha):
    found, r = matrix_and_r(RationalQuadratic(2.0, 0.3, alpha=alpha), 2)
    np.testing.assert_allclose(found, 2 * (1 + r**2 / (2 * alpha)) ** -alpha, atol=1e-13)
