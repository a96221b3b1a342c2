"""Bounds, medians and intervals, against quadrature and dense kriging."""

import numpy as np
import pytest
from core import twin
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import trapezoid
from scipy.stats import norm

from kriging import Exponential, InputError, Kriging, KrigingWarning, validate
from kriging.model.transforms import BackTransform

INF = np.inf
MODEL = Exponential(sill=0.3, length=0.5)


def by_quadrature(mean, variance, log, bounds):
    z = np.linspace(-14, 14, 20_001)
    values = np.asarray(mean)[..., None] + np.sqrt(variance)[..., None] * z
    values = np.clip(np.exp(values) if log else values, *bounds)
    expected = trapezoid(values * norm.pdf(z), z)
    return expected, trapezoid((values - expected[..., None]) ** 2 * norm.pdf(z), z)


def ice(side=30):
    cells, seen = twin.cloudy_grid(side)
    return cells, seen, np.clip(2.5 * cells[:, 0] - 0.8 + 0.3 * twin.wavy(cells), 0, 1)


@pytest.mark.parametrize("log", [False, True])
@pytest.mark.parametrize("bounds", [(0, 1), (0.5, INF), (-INF, 2), (-INF, INF)])
def test_moments_are_those_of_the_cut_distribution(log, bounds):
    mean, variance = np.meshgrid([-3, -0.1, 0, 0.4, 1, 6], [1e-4, 0.2, 3])
    found = BackTransform(log, bounds).moments(mean, variance)
    np.testing.assert_allclose(found, by_quadrature(mean, variance, log, bounds), 2e-5, 1e-9)


@given(st.floats(-50, 50), st.floats(0, 1e4), st.booleans())
def test_nothing_leaves_the_bounds(mean, variance, log):
    back, gaussian = BackTransform(log, (0.2, 3)), (np.array([mean]), np.array([variance]))
    (expected, spread), (low, high) = back.moments(*gaussian), back.interval(*gaussian, 0.9)
    assert 0.2 <= low <= back.values(gaussian[0]) <= high <= 3
    assert 0.2 <= expected <= 3
    assert 0 <= spread <= (expected - 0.2) * (3 - expected) + 1e-12


def test_an_offset_costs_no_precision_and_nan_stays():
    mean, variance = np.array([0.0, 1e-3, np.nan]), np.array([1e-6, 0.0, np.nan])
    near = BackTransform(bounds=(0, INF)).moments(mean, variance)
    far = BackTransform(bounds=(2.0**20, INF)).moments(mean + 2.0**20, variance)
    np.testing.assert_allclose(far[1], near[1], rtol=1e-9)
    np.testing.assert_allclose(near[0], [1e-3 / np.sqrt(2 * np.pi), 1e-3, np.nan])


@pytest.mark.parametrize(("log", "bounds"), [(False, (0, 1)), (True, (0.1, 1)), (True, None)])
@pytest.mark.filterwarnings("ignore:moved")
def test_the_estimator_against_dense_kriging(log, bounds):
    cells, seen, values = ice(10)
    values = values + 0.05 * log
    kriged = np.clip(values[seen], *bounds or (0, INF))
    mean, std = twin.krige(MODEL, 0.001, cells[seen], np.log(kriged) if log else kriged, cells)
    expected, spread = by_quadrature(mean, std**2, log, bounds or (0, INF))
    lower, median, upper = (
        np.clip(np.exp(x) if log else x, *bounds or (0, INF))
        for x in norm.ppf([[0.1], [0.5], [0.9]], mean, std)
    )
    for estimate, exact in (("mean", expected), ("median", median)):
        model = Kriging(MODEL, noise=0.001, log=log, bounds=bounds, estimate=estimate)
        model.fit(cells[seen], values[seen])
        np.testing.assert_allclose(model.predict(cells), exact, atol=1e-6)
        np.testing.assert_allclose(model.predict(cells, True), (exact, spread**0.5), atol=1e-6)
        np.testing.assert_allclose(model.predict_interval(cells, 0.8), (lower, upper), atol=1e-6)
        np.testing.assert_allclose(model.predict(cells, in_logs=True), mean, atol=1e-6)


def test_intervals_hold_on_the_plateaus():
    cells, seen, values = ice(50)
    model = Kriging(bounds=(0, 1)).fit(cells[seen], values[seen])
    low, high = model.predict_interval(cells[~seen])
    held = (low <= values[~seen]) & (values[~seen] <= high)
    for part in (values[~seen] == 0, values[~seen] == 1):
        assert part.sum() > 30
        assert held[part].mean() > 0.9


def test_values_past_a_bound_are_moved_and_other_units_are_refused():
    cells, _, values = ice(12)
    values[0] = -0.02
    with pytest.warns(KrigingWarning, match="moved 1 value from beyond"):
        model = Kriging(MODEL, bounds=(0, 1)).fit(cells, values)
    assert model.predict(cells[0], in_logs=True) == pytest.approx(0, abs=1e-9)
    with pytest.raises(InputError, match="own units"):
        Kriging(MODEL, bounds=(0, 1)).fit(cells, 100 * values)


@pytest.mark.parametrize(
    "settings",
    [
        {"bounds": (1, 0)},
        {"bounds": 1},
        {"bounds": (0, np.nan)},
        {"bounds": (-5, 0), "log": True},
        {"estimate": "mode"},
        {"screen": 0.5},
        {"screen": "yes"},
    ],
)
def test_bad_settings_are_refused_by_name(settings):
    with pytest.raises(InputError, match=next(iter(settings))):
        Kriging(MODEL, **settings).fit([0, 1], [0.2, 0.4])


@pytest.mark.parametrize("log", [False, True])
def test_a_validation_scores_the_bounded_estimate(log):
    cells, _, values = ice()
    model = Kriging(MODEL, bounds=(1, 2), log=log, estimate="median")
    found = validate(model, cells, values + 1).mean["kriging"]
    assert (found.min(), found.max()) == ((0, np.log(2)) if log else (1, 2))
