"""Observations added later, and several outputs at once: each against fitting afresh."""

import pickle

import numpy as np
import pytest
from bordered import ordinary
from hypothesis import given
from hypothesis import strategies as st

from kriging import Exponential, Gaussian, InputError, Kriging, KrigingWarning, Matern, Nugget
from kriging.solvers.cholesky import Cholesky
from kriging.solvers.vecchia import Vecchia

COVARIANCE = Matern(1.5, 0.2)
TARGETS = np.random.default_rng(9).random((30, 2))


def sample(n, seed=0):
    random = np.random.default_rng(seed)
    points = random.random((n, 2))
    return points, 5 + np.sin(6 * points).sum(axis=1) + random.normal(0, 0.1, n)


def count_calls(monkeypatch, owner, name):
    calls, original = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *given: calls.append(1) or original(*given))
    return calls


@given(st.lists(st.integers(1, 40), min_size=2, max_size=5), st.sampled_from([0.0, 0.01]))
def test_any_batches_give_the_dense_answer(sizes, noise):
    points, values = sample(sum(sizes))
    covariance = Exponential(1.5, 0.2) + Nugget(0.01)
    model = Kriging(covariance, noise=noise)
    for rows in np.split(np.arange(len(values)), np.cumsum(sizes)[:-1]):
        model.partial_fit(points[rows], values[rows])
    mean, std = model.predict(TARGETS, return_std=True)
    expected = ordinary(covariance, noise, points, values, TARGETS)
    np.testing.assert_allclose([mean, std**2], expected, atol=1e-9)
    assert model.n_observations_ == len(values)


def test_the_factor_is_extended_and_never_made_again(monkeypatch):
    points, values = sample(200)
    made = count_calls(monkeypatch, Cholesky, "__init__")
    model = Kriging(COVARIANCE, noise=0.01).fit(points[:100], values[:100])
    for at in range(100, 200):
        model = pickle.loads(pickle.dumps(model)).partial_fit(points[[at]], values[[at]])
    assert len(made) == 1
    mean, std = model.predict(TARGETS, return_std=True)
    expected = ordinary(COVARIANCE, 0.01, points, values, TARGETS)
    np.testing.assert_allclose([mean, std**2], expected, atol=1e-9)


@pytest.mark.parametrize("solver", ["auto", "bounded-cg"])
def test_a_large_system_starts_from_its_last_solution(solver):
    points, values = sample(2200)
    settings = {"noise": 0.01, "trend": "linear", "solver": solver, "threads": 1}
    whole = Kriging(COVARIANCE, **settings).fit(points, values)
    model = Kriging(COVARIANCE, **settings).fit(points[:-2], values[:-2])
    model.partial_fit(points[-2:], values[-2:])
    assert model.iterations_ < whole.iterations_
    np.testing.assert_allclose(model.predict(TARGETS), whole.predict(TARGETS), atol=1e-4)


def test_growing_past_the_dense_size():
    points, values = sample(2100)
    model = Kriging(COVARIANCE, noise=0.01).fit(points[:500], values[:500])
    assert model.partial_fit(points[500:], values[500:]).iterations_ > 0
    expected = ordinary(COVARIANCE, 0.01, points, values, TARGETS)[0]
    np.testing.assert_allclose(model.predict(TARGETS), expected, atol=1e-4)


@pytest.mark.parametrize("ratio", [1.0, 0.4])
def test_with_logs_errors_drift_and_outputs_on_the_sphere(ratio):
    """With anisotropy and no origin, the axes move with the data's centre."""
    points, values = sample(120)
    order = np.argsort(points[:, 0])
    points, values = 30 * points[order], np.column_stack([values, values**2])[order]
    error, drift = np.linspace(0, 0.2, 120) * (np.arange(120) >= 60), np.cos(points[:, 1])
    covariance = Exponential(0.1, 900, azimuth=40, ratio=ratio)
    settings = {"noise": 1e-3, "geometry": "sphere", "log": True, "trend": "linear"}
    whole = Kriging(covariance, **settings).fit(points, values, error=error, drift=drift)
    model = Kriging(covariance, **settings).fit(points[:60], values[:60], drift=drift[:60])
    model.partial_fit(points[60:], values[60:], error=error[60:], drift=drift[60:])
    ours, theirs = (m.predict(30 * TARGETS, True, drift=TARGETS[:, 0]) for m in (model, whole))
    np.testing.assert_allclose(ours, theirs, rtol=1e-8)


def test_a_fitted_model_is_kept():
    points, values = sample(150)
    model = Kriging(Gaussian()).fit(points[:100], values[:100])
    covariance, noise = model.covariance_, model.noise_
    model.partial_fit(points[100:], values[100:])
    assert (model.covariance_, model.noise_) == (covariance, noise)
    whole = Kriging(covariance, noise=noise, calibrate=True).fit(points, values)
    np.testing.assert_allclose(model.predict(TARGETS, True), whole.predict(TARGETS, True))


def test_noise_free_repeats_are_averaged_over_all_batches():
    model = Kriging(Exponential(1, 1)).fit([0, 1, 2], [1, 5, 3])
    for value in (6, 10):
        with pytest.warns(KrigingWarning, match="merged"):
            model.partial_fit([1], [value])
    assert model.predict([1]) == pytest.approx(7)


@pytest.mark.parametrize(
    ("batch", "reason"),
    [
        ({"points": [[0, 0, 0]], "values": [1]}, "coordinates is 3, and it was 2"),
        ({"points": [[0, 0]], "values": [[1, 2]]}, "outputs is 2"),
        ({"points": [[0, 0]], "values": [1], "drift": [1]}, "drift is 1"),
        ({"points": [[0, 0]], "values": [np.nan]}, "no usable"),
    ],
)
def test_a_bad_batch_is_refused_and_loses_nothing(batch, reason):
    model = Kriging(COVARIANCE, noise=0.01).fit(*sample(20))
    before = model.predict(TARGETS)
    with pytest.raises(InputError, match=reason):
        model.partial_fit(**batch)
    np.testing.assert_array_equal(model.predict(TARGETS), before)
    assert model.partial_fit([[0, 0]], [1]).n_observations_ == 21


@pytest.mark.parametrize("operator", ["auto", "tree"])
def test_outputs_share_one_set_up_and_each_gets_its_own_answer(operator, monkeypatch):
    points, values = sample(300)
    outputs = np.column_stack([values, 1e6 * points[:, 0] ** 2, np.full(300, 7.0)])
    factors = count_calls(monkeypatch, Cholesky, "__init__")
    preconditioners = count_calls(monkeypatch, Vecchia, "build")
    model = Kriging(COVARIANCE, noise=0.01, operator=operator, tol=1e-8).fit(points, outputs)
    assert len(factors) <= 1
    assert len(preconditioners) == (operator == "tree")
    mean, std = model.predict(TARGETS, return_std=True)
    expected, variance = ordinary(COVARIANCE, 0.01, points, outputs, TARGETS)
    np.testing.assert_allclose(mean, expected, rtol=1e-4)
    np.testing.assert_allclose(std, np.sqrt(variance)[:, None] * np.ones(3), rtol=0.02)
