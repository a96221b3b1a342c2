"""scikit-learn's Gaussian process, run here, is simple kriging with a mean of 0."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.gaussian_process import GaussianProcessRegressor, kernels

import kriging
from kriging import Kriging

RNG = np.random.default_rng(3)
POINTS, TARGETS = RNG.uniform(0, 80, (90, 3)), RNG.uniform(-9, 89, (50, 3))
VALUES = np.sin(POINTS / 15).sum(axis=1) + RNG.normal(0, 0.1, 90)
TWINS = [
    (kriging.Exponential(2, 12), 2 * kernels.Matern(12, nu=0.5)),
    (kriging.Matern(2, 12, nu=1.5), 2 * kernels.Matern(12 * 3**0.5, nu=1.5)),
    (kriging.Matern(2, 12, nu=2.5), 2 * kernels.Matern(12 * 5**0.5, nu=2.5)),
    (kriging.Gaussian(2, 12), 2 * kernels.RBF(12 / 2**0.5)),
    (kriging.RationalQuadratic(2, 12, alpha=3), 2 * kernels.RationalQuadratic(12, alpha=3)),
    (
        kriging.Exponential(1, 5) + kriging.Gaussian(2, 40) + kriging.Constant(3),
        kernels.Matern(5, nu=0.5) + 2 * kernels.RBF(40 / 2**0.5) + 3,
    ),
]


def theirs(kernel, noise, points, targets, values=VALUES):
    process = GaussianProcessRegressor(kernel, alpha=noise, optimizer=None).fit(points, values)
    mean, std = process.predict(targets, return_std=True)
    return mean, std**2


def assert_same(model, targets, expected, **options):
    mean, std = model.predict(targets, return_std=True, **options)
    assert_allclose([mean, std**2], expected, rtol=0, atol=1e-6)


@pytest.mark.parametrize(("covariance", "kernel"), TWINS)
@pytest.mark.parametrize("dimensions", [1, 2, 3])
def test_simple_kriging(covariance, kernel, dimensions):
    points, targets = POINTS[:, :dimensions], TARGETS[:, :dimensions]
    model = Kriging(covariance, noise=0.01, trend=0).fit(points, VALUES)
    assert_same(model, targets, theirs(kernel, 0.01, points, targets))


def test_one_length_per_axis_and_errors_of_each_observation():
    error, lengths = np.random.default_rng(4).uniform(0.05, 1, 90), np.array([30.0, 10, 60])
    model = Kriging(kriging.Matern(2, lengths, nu=1.5), noise=0.01, trend=0)
    kernel = 2 * kernels.Matern(lengths * 3**0.5, nu=1.5)
    expected = theirs(kernel, 0.01 + error**2, POINTS, TARGETS)
    assert_same(model.fit(POINTS, VALUES, error=error), TARGETS, expected)


def test_a_periodic_term():
    model = Kriging(kriging.Periodic(2, 0.8, period=30), noise=0.1, trend=0)
    kernel = 2 * kernels.ExpSineSquared(0.8 * 2**0.5, 30)
    expected = theirs(kernel, 0.1, POINTS[:, :1], TARGETS[:, :1])
    assert_same(model.fit(POINTS[:, 0], VALUES), TARGETS[:, :1], expected)


def in_space(points):
    longitude, latitude = np.radians(points).T
    ring = np.cos(latitude)
    return 6371 * np.c_[ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)]


@pytest.mark.parametrize("ratio", [1.0, 0.4])
def test_the_whole_sphere_is_a_process_in_space(ratio):
    points, targets = (each[:, :2] * [4.5, 1.8] - [0, 72] for each in (POINTS, TARGETS))
    zonal = kriging.Exponential(2, 4000, azimuth=90, ratio=ratio, origin=(0, 0))
    model = Kriging(zonal, noise=0.01, trend=0, geometry="sphere").fit(points, VALUES)
    kernel = 2 * kernels.Matern([4000, 4000, 4000 * ratio], nu=0.5)
    assert_same(model, targets, theirs(kernel, 0.01, in_space(points), in_space(targets)))


def test_log_normal_moments():
    covariance, kernel = TWINS[0]
    mean, variance = theirs(kernel, 0.01, POINTS, TARGETS, VALUES - 0.5)
    model = Kriging(covariance, noise=0.01, trend=0.5, log=True).fit(POINTS, np.exp(VALUES))
    assert_same(model, TARGETS, (mean + 0.5, variance), in_logs=True)
    estimate, std = model.predict(TARGETS, return_std=True)
    assert_allclose(estimate, np.exp(mean + 0.5 + variance / 2), rtol=1e-6)
    assert_allclose(std**2, estimate**2 * np.expm1(variance), rtol=1e-6)


def test_the_mean_by_the_tree():
    rng = np.random.default_rng(5)
    points = rng.uniform(0, 80, (1500, 2))
    values = np.sin(points / 9).sum(axis=1) + rng.normal(0, 0.1, 1500)
    covariance, kernel = TWINS[1]
    model = Kriging(covariance, noise=0.01, trend=0, operator="tree", tol=1e-9).fit(points, values)
    mean, _ = theirs(kernel, 0.01, points, TARGETS[:, :2], values)
    assert_allclose(model.predict(TARGETS[:, :2]), mean, rtol=0, atol=1e-6)
