"""Real data at real size: accuracy against a dense solve, scores to beat, and hard solves."""

import numpy as np
import pytest
import xarray as xr
from core import twin

from kriging import Exponential, Kriging, Matern, score

pytestmark = pytest.mark.slow


def case(data, name):
    """Cells (rows, columns, 2), the values with gaps, and the truth; chlorophyll in logs."""
    with xr.open_dataset(data / "cases" / f"{name}.nc") as fields:
        y, x = (fields[dim].values.astype(float) for dim in fields.train.dims)
        maps = np.array([fields.train.values, fields.truth.values], float)
    return np.stack(np.meshgrid(x, y), axis=-1), *(maps if "heaton" in name else np.log(maps))


@pytest.mark.parametrize(
    ("name", "window", "covariance", "noise"),
    [
        ("atlantic_416x600", np.s_[150:260, 300:420], Exponential(1.0, 800.0), 1e-3),
        ("socal_viirs", np.s_[60:190, 300:455], Matern(0.5, 10.0), 1e-3),
    ],
    ids=["open ocean", "coast, with land targets"],
)
def test_real_cuts_match_a_dense_solve(data, name, window, covariance, noise):
    cells, train = (array[window] for array in case(data, name)[:2])
    points, values = cells[np.isfinite(train)], train[np.isfinite(train)]
    assert 8000 < len(values) < 13_000
    cells = cells.reshape(-1, 2)
    exact = twin.krige(covariance, noise, points, values, cells[::7], sphere=True)
    model = Kriging(covariance, noise=noise, geometry="sphere", operator="tree")
    for chunks in (1, 5):
        found = model.set_params(chunks=chunks).fit(points, values).predict(cells, True)
        twin.assert_close_to_dense([each[::7] for each in found], exact, values)
    tight = model.set_params(tol=1e-8).fit(points, values).predict(cells[::7])
    assert np.abs(tight - exact[0]).max() < 1e-6 * values.std()


@pytest.mark.parametrize(
    ("name", "geometry", "rmse", "crps", "interval", "most_covered"),
    [
        ("heaton_satellite", "plane", 1.28, 0.68, 6.35, 0.97),
        ("atlantic_416x600", "sphere", 0.175, 0.0835, 0.838, 0.98),
        ("socal_viirs", "sphere", 0.1247, 0.0544, 0.632, 0.98),
    ],
)
def test_defaults_beat_the_scores(data, name, geometry, rmse, crps, interval, most_covered):
    cells, train, truth = case(data, name)
    seen, gaps = np.isfinite(train), np.isnan(train) & np.isfinite(truth)
    model = Kriging(geometry=geometry).fit(cells[seen], train[seen])
    mean, std = model.predict(cells[gaps], True)
    scores = score(truth[gaps], mean, np.sqrt(std**2 + model.noise_))
    assert scores.rmse < rmse
    assert scores.crps < crps
    assert scores.interval_score < interval
    assert 0.93 < scores.coverage < most_covered


def test_the_simulated_fields_parameters_are_recovered(data):
    cells, train, _ = case(data, "heaton_simulated")
    model = Kriging().fit_covariance(cells[np.isfinite(train)], train[np.isfinite(train)])
    slope = model.covariance_.sill / model.covariance_.length
    assert slope == pytest.approx(16.408 / 1.333, rel=0.15)
    assert model.noise_ == pytest.approx(0.05, rel=0.15)


def hard_points(name):
    random = np.random.default_rng(0)
    if name == "globe":
        return np.stack(np.meshgrid(np.arange(360.0), np.arange(-89, 90, 2.0)), -1).reshape(-1, 2)
    if name == "tracks":
        steps = 0.002 * random.normal(size=(20, 1, 2)) + 1e-4 * random.normal(size=(20, 1500, 2))
        return (random.uniform(0, 10, (20, 1, 2)) + steps.cumsum(axis=1)).reshape(-1, 2)
    return 10 * twin.cloudy_grid(200)[0]


@pytest.mark.parametrize(
    ("name", "covariance", "noise"),
    [
        ("globe", Matern(100.0, 1500.0), 1e-4),
        ("grid", Exponential(1.0, 5000.0), 1.0),
        ("tracks", Matern(1.0, 100.0), 2.5e-3),
    ],
    ids=["smooth globe, little noise", "much noise, long length", "ship tracks"],
)
def test_hard_systems_converge(name, covariance, noise):
    points = hard_points(name)
    values = twin.wavy(twin.on_earth(points) / 2000)
    values += np.sqrt(noise) * np.random.default_rng(1).standard_normal(len(points))
    model = Kriging(covariance, noise=noise, geometry="sphere", trend=0.0).fit(points, values)
    weights, rows = model._posterior.sites.point_set.unsorted(model._x)[0], slice(5, None, 61)
    exact = twin.covariances(covariance, points[rows], points, sphere=True) @ weights
    residual = values[rows] - exact - noise * weights[rows]
    assert np.sqrt(np.mean(residual**2) / np.mean(values**2)) < 1e-6
