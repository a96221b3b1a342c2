"""Zhang, Duraisamy and Gumerov's regressor, against the n × n form of the same model."""

import pickle

import numpy as np
import pytest
from bordered import bordered, distances
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import multivariate_normal
from sklearn.base import clone

from kriging import FitError, Gaussian, InputError, Kriging, KrigingWarning, MultiscaleRegressor

GIVEN = {"length": 0.5, "shrink": 0.4, "spacing": 0.6, "sill": 0.7, "noise": 0.02}


def sample(n, d=2, seed=0):
    random = np.random.default_rng(seed)
    points = random.random((n, d))
    return points, 3 + np.sin(6 * points).sum(axis=1) + random.normal(0, 0.1, n)


def features(model, points):
    return np.exp(-((distances(points, model.centres_, model.geometry) / model.lengths_) ** 2))


def dense_sigma(model, points, error=0.0):
    phi = features(model, points)
    return model.sill_ * phi @ phi.T + (model.noise_ + error**2) * np.eye(len(points))


@given(seed=st.integers(0, 99), d=st.integers(1, 7), spacing=st.floats(0.1, 1.5))
def test_centres_cover_the_rest_and_keep_apart_at_each_scale(seed, d, spacing):
    points, values = sample(150, d, seed)
    model = MultiscaleRegressor(**GIVEN | {"spacing": spacing}, seed=seed).fit(points, values)
    assert len(np.unique(model.centres_, axis=0)) == len(model.centres_)
    for length in 0.5 * 0.4 ** np.arange(3):
        centres = model.centres_[np.isclose(model.lengths_, length)]
        apart = distances(centres, centres)[np.triu_indices(len(centres), 1)]
        gaps = distances(points, centres).min(axis=1, initial=np.inf)
        assert (apart > spacing * length).all()
        assert (gaps <= spacing * length).all()
        assert np.count_nonzero(gaps == 0) == len(centres)
        points = points[gaps > 0]


@pytest.mark.parametrize(("geometry", "unit"), [("plane", 1), ("sphere", 111)])
@pytest.mark.parametrize("length", [0.5, 0.05])
def test_mean_and_variance_are_the_dense_ones(geometry, unit, length):
    (points, values), targets = sample(1100), 1.2 * sample(600, seed=1)[0]
    values, error = np.column_stack([values, values**2]), 0.2 * points[:, 0]
    settings = GIVEN | {"length": length * unit, "scales": 2, "geometry": geometry}
    model = MultiscaleRegressor(**settings, max_bases=1100)
    model.fit(points, values, error=error, drift=np.cos(3 * points[:, 1]))
    model = pickle.loads(pickle.dumps(model))
    mean, std = model.predict(targets, return_std=True, drift=np.cos(3 * targets[:, 1]))
    here, there = features(model, points), features(model, targets)
    terms = [np.column_stack([1 + 0 * p[:, 0], np.cos(3 * p[:, 1])]) for p in (points, targets)]
    cross, prior = 0.7 * here @ there.T, 0.7 * (there**2).sum(axis=1)
    expected, variance = bordered(dense_sigma(model, points, error), cross, prior, values, *terms)
    np.testing.assert_allclose(mean, expected, atol=1e-6)
    np.testing.assert_allclose(std[:, 1] ** 2, variance, rtol=1e-6)


@pytest.mark.parametrize("open_", [(), ("sill",), ("noise",), ("sill", "noise")])
@pytest.mark.parametrize("error", [None, 0.05])
def test_the_likelihood_is_the_dense_one_and_open_variances_maximise_it(open_, error):
    points, values = sample(120)
    settings = GIVEN | dict.fromkeys(open_) | {"trend": 3.0}
    model = MultiscaleRegressor(**settings).fit(points, values, error=error)
    dense = multivariate_normal(cov=dense_sigma(model, points, error or 0)).logpdf(values - 3)
    assert model.log_likelihood_ == pytest.approx(dense, abs=1e-6)
    found = {"sill": model.sill_, "noise": model.noise_}
    for name, value in found.items():
        assert name in open_ or value == pytest.approx(GIVEN[name])
        for factor in (0.8, 1.25) * (name in open_):
            other = MultiscaleRegressor(**settings | found | {name: factor * value})
            assert other.fit(points, values, error=error).log_likelihood_ < dense


def test_a_smooth_function_needs_few_bases_in_any_units_and_order():
    points, values = sample(800)
    targets = sample(200, seed=1)[0]
    model = MultiscaleRegressor(scales=1).fit(points, values)
    errors = model.predict(targets) - 3 - np.sin(6 * targets).sum(axis=1)
    assert np.sqrt(np.mean(errors**2)) < 0.03
    assert model.noise_ == pytest.approx(0.01, rel=0.15)
    assert len(model.centres_) < 100
    moved = clone(model).fit(5e6 + 1e3 * points[::-1], 1e-6 * values[::-1])
    found = 1e6 * moved.predict(5e6 + 1e3 * targets)
    np.testing.assert_allclose(found, model.predict(targets), atol=1e-4)


def test_several_scales_fit_a_jump_that_one_length_cannot():
    side = 0.1 * np.log(np.linspace(np.exp(-5), 1, 51))
    x, targets = np.unique([0.5 - side, 0.5 + side]), np.linspace(0, 1, 1000)
    values = (x > 0.5) + np.random.default_rng(0).normal(0, 0.03, len(x))
    ours, plain = (
        np.abs(model.fit(x, values).predict(targets) - (targets > 0.5)).mean()
        for model in (MultiscaleRegressor(scales=6), Kriging(Gaussian()))
    )
    assert ours < plain / 2


def test_missing_rows_and_targets_are_as_in_kriging():
    points, values = sample(50)
    values[0] = np.nan
    with pytest.warns(KrigingWarning, match="left out 1 observation"):
        model = MultiscaleRegressor(**GIVEN).fit(points, values)
    mean, std = model.predict([[[0.5, 0.5], [np.nan, 0]]], return_std=True)
    assert np.isnan([mean, std]).tolist() == [[[False, True]]] * 2
    assert model.predict(np.empty((0, 2))).shape == (0,)


def test_a_fit_held_back_by_max_bases_says_so():
    with pytest.warns(KrigingWarning, match="more than 12 bases"):
        model = MultiscaleRegressor(scales=1, max_bases=12).fit(*sample(300))
    assert len(model.centres_) <= 12


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ({"scales": 0}, "scales"),
        ({"shrink": 1}, "between 0 and 1"),
        ({"noise": 0}, "noise must be a number above 0"),
        ({"trend": "cubic"}, "trend"),
        (GIVEN | {"max_bases": 5}, "raise max_bases"),
    ],
)
def test_bad_settings_are_named(settings, reason):
    with pytest.raises(InputError, match=reason):
        MultiscaleRegressor(**settings).fit(*sample(50))


def test_too_little_data_needs_a_complete_model():
    with pytest.raises(InputError, match="call fit first"):
        MultiscaleRegressor().predict([0])
    for x, values in ([0, 1], [1, 2]), (np.zeros(20), np.arange(20)), (np.arange(20), np.ones(20)):
        with pytest.raises(FitError, match="ive length"):
            MultiscaleRegressor().fit(x, values)
    assert MultiscaleRegressor(**GIVEN).fit([0], [2]).predict([0.1]) == pytest.approx(2)
