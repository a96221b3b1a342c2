"""CS+FIC models, against the dense matrices that define them."""

import numpy as np
import pytest
from bordered import bordered, distances, ordinary
from sklearn.base import clone

from kriging import (
    BoundedPredictor,
    CompactPlusLowRank,
    Constant,
    Exponential,
    FitError,
    Gaussian,
    InputError,
    KrigingWarning,
    Matern,
    Nugget,
    Periodic,
    PiecewisePolynomial,
    Spherical,
)
from kriging.approximate.compact_fit import Objective
from kriging.fitting.parameters import Parameters
from kriging.model.geometry import Frame
from kriging.model.observations import clean
from kriging.model.trend import Trend


def simulated(n, seed=0):
    random = np.random.default_rng(seed)
    points, truth = random.random((n, 2)), PiecewisePolynomial(0.3, 0.12) + Gaussian(2.0, 0.5)
    sigma = truth.at(distances(points, points)) + 0.02 * np.eye(n)
    return points, 5 + np.linalg.cholesky(sigma) @ random.normal(size=n), random.random((40, 2))


def fic(compact, broad, inducing, a, b, geometry="plane"):
    """The covariances between two sets of points, and the variance that the first set's miss."""
    to_a, to_b, among = (broad.at(distances(inducing, x, geometry)) for x in (a, b, inducing))
    weights = np.linalg.solve(among, to_a)
    missed = broad.variance - (weights * to_a).sum(axis=0)
    return compact.at(distances(a, b, geometry)) + weights.T @ to_b, missed


@pytest.mark.parametrize("trend", [5.0, "constant"])
@pytest.mark.parametrize("geometry", ["plane", "sphere"])
def test_it_and_its_bounded_predictors_match_the_dense_model(trend, geometry):
    (points, values, targets), unit = simulated(500), 1.0
    if geometry == "sphere":
        points, targets, unit = points * 40 + [160, 30], targets * 40 + [160, 30], 4000.0
    parts = PiecewisePolynomial(0.3, 0.08 * unit), Matern(2.0, 0.2 * unit)
    model = CompactPlusLowRank(*parts, inducing=15, noise=0.02, trend=trend, geometry=geometry)
    model.fit(points, values, error=(error := np.linspace(0, 0.3, 500)))
    assert model.inducing_.shape == (15, 2)

    sigma, missed = fic(*parts, model.inducing_, points, points, geometry)
    sigma += np.diag(missed + 0.02 + error**2)
    cross = fic(*parts, model.inducing_, points, targets, geometry)[0]
    ones = np.ones((500, int(trend == "constant")))
    mean, variance = bordered(sigma, cross, 2.3, values - 5, ones, ones[:40])
    found, std = model.predict(targets, return_std=True)
    np.testing.assert_allclose([found - 5, std**2], [mean, variance], atol=1e-7)
    for method in ("dense", "sparse", "tree"):
        for allowed in (1e-5, 0.03):
            errors = {"mean_error": allowed, "variance_error": allowed}
            found, std = BoundedPredictor(model, method=method, **errors).predict(targets, True)
            assert np.abs([found - 5 - mean, std**2 - variance]).max() <= allowed


def test_inducing_at_every_observation_is_kriging_with_the_sum():
    points, values, targets = simulated(120)
    parts = Spherical(0.3, 0.1), Exponential(2.0, 0.5)
    model = CompactPlusLowRank(*parts, inducing=points, noise=0.02).fit(points, values)
    mean, std = model.predict(targets, return_std=True)
    expected = ordinary(parts[0] + parts[1], 0.02, points, values, targets)
    np.testing.assert_allclose([mean, std**2], expected, atol=1e-7)


def test_a_constant_has_low_rank_already():
    (points, values, targets), parts = simulated(120), (Spherical(0.3, 0.1), Constant(2.0))
    model = CompactPlusLowRank(*parts, noise=0.02).fit(points, values)
    mean, std = model.predict(targets, return_std=True)
    expected = ordinary(parts[0] + parts[1], 0.02, points, values, targets)
    np.testing.assert_allclose([mean, std**2], expected, atol=1e-7)


def test_the_likelihood_and_its_gradient_are_the_dense_ones():
    points, values, _ = simulated(400)
    values, frame = np.column_stack([values, values[::-1]]), Frame.around(points, "plane")
    parameters = Parameters(Matern() + PiecewisePolynomial() + Nugget(), None, frame, 1.0)
    trend, data = Trend("linear", frame, points, None), clean(points, values, geometry="plane")
    objective = Objective(parameters, 1, frame.positions(points[:9]), data, trend)

    def dense(theta):
        broad, compact, nugget = parameters.covariance(theta).terms
        sigma, missed = fic(compact + nugget, broad, points[:9], points, points)
        sigma += np.diag(missed + parameters.noise(theta))
        contrasts = np.linalg.svd(trend.basis(points, None))[2][3:]
        sigma, y = contrasts @ sigma @ contrasts.T, contrasts @ values
        misfit = np.vdot(y, np.linalg.solve(sigma, y))
        return np.linalg.slogdet(sigma)[1] + misfit / 2 + parameters.prior(theta)[0]

    theta = parameters.centre + 0.3
    value, gradient = objective(theta)
    slopes = [(dense(theta + h) - dense(theta - h)) / 2e-5 for h in 1e-5 * np.eye(len(theta))]
    assert value == pytest.approx(dense(theta), rel=1e-7)
    np.testing.assert_allclose(gradient, slopes, rtol=1e-5)


def test_a_fit_finds_both_scales():
    model = CompactPlusLowRank().fit(*simulated(900)[:2])
    assert model.compact_.length == pytest.approx(0.12, rel=0.15)
    assert model.compact_.sill == pytest.approx(0.3, rel=0.25)
    assert model.broad_.length == pytest.approx(0.5, rel=0.4)
    assert model.noise_ == pytest.approx(0.02, rel=0.25)


def test_a_fitted_length_keeps_to_its_neighbours_and_a_given_one_is_held():
    points, values, _ = simulated(400)
    model = CompactPlusLowRank(broad=Gaussian(length=0.4), neighbours=5).fit(points, values)
    others = (distances(points, points) < model.compact_.length).sum(axis=1) - 1
    assert 4 <= np.median(others) <= 5
    assert model.broad_.length == 0.4


def test_logs_missing_rows_and_cloning():
    points, values, targets = simulated(100)
    model = CompactPlusLowRank(Spherical(0.3, 0.1), Gaussian(2.0, 0.5), noise=0.02)
    mean, std = model.fit(points[1:], values[1:]).predict(targets, return_std=True)
    values[0] = np.nan
    with pytest.warns(KrigingWarning, match="left out 1 observation"):
        logged = clone(model).set_params(log=True).fit(points, np.exp(values))
    np.testing.assert_allclose(logged.predict(targets), np.exp(mean + std**2 / 2))
    np.testing.assert_allclose(logged.predict(targets, in_logs=True), mean)


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"compact": Exponential()}, "never falls to 0"),
        ({"compact": "spherical"}, "must be a covariance"),
        ({"broad": Periodic(1.0, 1.0, period=1.0)}, "falls with distance"),
        ({"inducing": 0}, "inducing must be"),
        ({"inducing": np.zeros((4, 3))}, r"shape \(m, 2\)"),
        ({"neighbours": 0.5}, "neighbours must be"),
        ({"noise": -1.0}, "noise"),
    ],
)
def test_what_cannot_work_is_refused(options, reason):
    with pytest.raises(InputError, match=reason):
        CompactPlusLowRank(**options).fit(*simulated(50)[:2])


def test_too_little_to_fit_or_predict_from():
    points, values, _ = simulated(50)
    for few in ((points[:5], values[:5]), (points, np.ones(50))):
        with pytest.raises(FitError, match="values that vary"):
            CompactPlusLowRank().fit(*few)
    with pytest.raises(InputError, match="call fit first"):
        CompactPlusLowRank().predict(points)
