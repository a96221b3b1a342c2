import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import griddata

from kriging.validation.baseline import interpolate


@pytest.mark.parametrize("dimensions", [2, 3])
def test_it_is_scipy_inside_the_hull_and_the_nearest_value_outside(dimensions):
    rng = np.random.default_rng(0)
    points, values = rng.random((200, dimensions)), rng.normal(size=200)
    targets = rng.uniform(-0.2, 1.2, (300, dimensions))
    linear, nearest = (griddata(points, values, targets, how) for how in ("linear", "nearest"))
    assert 0 < np.isnan(linear).sum() < 300
    estimate = interpolate(points, values, targets, on_sphere=False)
    assert_allclose(estimate, np.where(np.isnan(linear), nearest, linear), atol=1e-10)


@pytest.mark.parametrize("heading", [[1.0], [3.0, 4.0], [1.0, 0.0, 2.0]])
def test_a_transect_is_interpolated_along_its_line(heading):
    points, targets = np.outer([0, 4, 1], heading), np.outer([0.5, 2, 9], heading)
    estimate = interpolate(points, np.array([0.0, 8, 2]), targets, on_sphere=False)
    assert_allclose(estimate, [1, 4, 8])


def test_values_at_one_site_are_averaged():
    estimate = interpolate(np.ones((2, 2)), np.array([1.0, 3.0]), np.zeros((1, 2)), on_sphere=False)
    assert estimate == [2.0]


def test_the_whole_sphere_has_no_seam():
    positions = np.random.default_rng(0).normal(size=(6000, 3))
    positions /= np.linalg.norm(positions, axis=1, keepdims=True)
    values = positions @ [1.0, 2.0, 3.0]
    estimate = interpolate(positions[:5000], values[:5000], positions[5000:], on_sphere=True)
    assert np.quantile(np.abs(estimate - values[5000:]), 0.99) < 0.05
