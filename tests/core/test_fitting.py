"""The likelihood, its gradient, the fit, and the error bars that come with it."""

import numpy as np
import pytest
from core import twin

from kriging import Exponential, Gaussian, Kriging, Matern, Nugget, Periodic, Spherical
from kriging.executor import Threads
from kriging.fitting.likelihood import Likelihood, Sample, draw_rows
from kriging.fitting.parameters import Parameters
from kriging.model.geometry import Frame
from kriging.model.kernel import Kernel
from kriging.space.point_set import PointSet


def objective(covariance, points, values, geometry="plane"):
    frame = Frame.around(points, geometry)
    parameters = Parameters(covariance, None, frame, 1.0)
    theta = parameters.centre + np.random.default_rng(1).uniform(0.1, 0.5, len(parameters.slots))
    point_set = PointSet(Kernel(parameters.covariance(theta), frame), frame.positions(points))
    arrays = frame.positions(points), np.array([values, 1 + 0 * values]), 0.01 + 0 * values[None]
    sample = Sample(*(array.take(point_set.order, axis=1) for array in arrays))
    drawn = draw_rows(point_set.rank, 150, 0)
    return Likelihood(parameters, sample, 1, point_set.search, drawn, Threads(1)), parameters, theta


def test_with_few_points_it_is_the_exact_restricted_likelihood():
    points = np.random.default_rng(0).random((25, 2))
    values = twin.wavy(points)
    likelihood, parameters, theta = objective(Matern(azimuth=None, ratio=None), points, values)
    matrix = twin.covariances(parameters.covariance(theta), points, points)
    inverse = np.linalg.inv(matrix + (parameters.noise(theta) + 0.01) * np.eye(25))
    centred = values - (inverse @ values).sum() / inverse.sum()
    exact = centred @ inverse @ centred - np.linalg.slogdet(inverse)[1] + np.log(inverse.sum())
    assert likelihood(theta).value - parameters.prior(theta)[0] == pytest.approx(exact / 2)


@pytest.mark.parametrize(
    ("covariance", "geometry"),
    [
        (Exponential(azimuth=None, ratio=None), "plane"),
        (Exponential(azimuth=None, ratio=None), "sphere"),
        (Matern(length=0.3, azimuth=None, ratio=None) + Nugget(), "plane"),
        (Matern(nu=2.5, azimuth=20.0, ratio=None) + Spherical(azimuth=None, ratio=0.5), "plane"),
        (Gaussian(length=(None, None)) + Periodic(period=(None, 0.4)), "plane"),
        (Exponential(length=(None, None), azimuth=30.0, ratio=0.5), "plane"),
    ],
    ids=str,
)
def test_the_gradient_is_that_of_the_value(covariance, geometry):
    points = np.random.default_rng(0).random((300, 2))
    likelihood, _, theta = objective(covariance, points, twin.wavy(points), geometry)
    steps = 1e-5 * np.eye(len(theta))
    slopes = [(likelihood(theta + h).value - likelihood(theta - h).value) / 2e-5 for h in steps]
    assert likelihood(theta).gradient == pytest.approx(slopes, rel=1e-4, abs=1e-4)
    assert likelihood(theta, sloped=False).value == pytest.approx(likelihood(theta).value)


def test_sampled_rows_stand_for_all_and_keep_the_coarse_ones():
    rank = np.random.default_rng(0).permutation(200_000)
    rows, weights = draw_rows(rank, 10_000, 0)
    assert len(rows) == pytest.approx(10_000, rel=0.01)
    assert weights.sum() == pytest.approx(200_000, rel=0.02)
    assert set(range(300)) <= set(rank[rows])


@pytest.fixture(scope="module")
def simulated():
    points = np.random.default_rng(0).random((2500, 2))
    truth = Exponential(2.0, 0.2, azimuth=120.0, ratio=0.4)
    return points, 10 + twin.simulate(truth, 0.1, points)


def test_the_default_fit_recovers_the_model(simulated):
    model = Kriging().fit_covariance(*simulated)
    assert model.covariance_.sill / model.covariance_.length == pytest.approx(10, rel=0.2)
    assert model.covariance_.azimuth == pytest.approx(120, abs=6)
    assert model.covariance_.ratio == pytest.approx(0.4, rel=0.2)
    assert model.noise_ == pytest.approx(0.1, rel=0.3)
    assert model.notes_ == []


def test_given_parameters_are_held(simulated):
    given = Exponential(length=0.2, azimuth=120.0, ratio=0.4)
    model = Kriging(given, noise=0.1).fit_covariance(*simulated)
    assert model.covariance_.sill == pytest.approx(2.0, rel=0.1)
    assert (model.covariance_.length, model.covariance_.ratio, model.noise_) == (0.2, 0.4, 0.1)


def test_a_sampled_fit_is_repeatable_and_follows_its_seed():
    points = np.random.default_rng(0).random((5000, 2))
    values = twin.wavy(points) + 0.1 * np.random.default_rng(1).standard_normal(5000)
    first, again, other = (
        Kriging(Matern(), seed=seed, threads=threads).fit_covariance(points, values).covariance_
        for seed, threads in ((0, 1), (0, 2), (1, 2))
    )
    assert first == again
    assert first != other
    assert other.length == pytest.approx(first.length, rel=0.05)


def test_wide_data_gets_the_zonal_form():
    points = np.random.default_rng(0).uniform([0, -60], [360, 60], (600, 2))
    truth = Exponential(1.0, 3000.0, azimuth=90.0, ratio=0.3, origin=(0.0, 0.0))
    values = twin.simulate(truth, 0.01, points, sphere=True)
    fitted = Kriging(geometry="sphere").fit_covariance(points, values).covariance_
    assert (fitted.azimuth, fitted.origin[1]) == (90.0, 0.0)
    assert fitted.ratio == pytest.approx(0.3, rel=0.35)


def test_calibration_follows_local_roughness_and_leaves_the_mean_alone():
    points = np.random.default_rng(0).random((3000, 2))
    values = twin.simulate(Exponential(1.0, 0.1), 0.0, points) * (0.3 + 2 * points[:, 0] ** 2)
    targets, truth = points[2200:], values[2200:]
    model = Kriging().fit(points[:2200], values[:2200])
    plain = Kriging(model.covariance_, noise=model.noise_).fit(points[:2200], values[:2200])
    (mean, std), (same, unscaled) = model.predict(targets, True), plain.predict(targets, True)
    assert mean == pytest.approx(same, abs=1e-4)
    for side in (targets[:, 0] < 0.3, targets[:, 0] > 0.7):
        spread, before = (np.std(((truth - mean) / each)[side]) for each in (std, unscaled))
        assert spread == pytest.approx(1, abs=0.2)
        assert abs(before - 1) > 0.4


def test_calibration_leaves_a_true_model_nearly_alone(simulated):
    truth, targets = Exponential(2.0, 0.2, azimuth=120.0, ratio=0.4), twin.cloudy_grid(30)[0]
    scaled, plain = (
        Kriging(truth, noise=0.1, calibrate=calibrate).fit(*simulated).predict(targets, True)[1]
        for calibrate in (True, None)
    )
    assert np.median(scaled / plain) == pytest.approx(1, abs=0.05)
    assert 0 < np.abs(scaled / plain - 1).max() < 0.3
