"""Screening, against a dense twin, and for what it must and must not reject."""

import numpy as np
import pytest
from core import twin
from scipy.spatial.distance import cdist

from kriging import Exponential, Kriging, KrigingWarning, validate
from kriging.space import screening

pytestmark = pytest.mark.filterwarnings("ignore:left out")
MODEL = Exponential(sill=1.0, length=0.5)


def dense_outliers(points, values, floor, threshold):
    distances = cdist(points, points)
    near, wide = (np.argsort(distances)[:, :count] for count in (21, 121))
    middle = np.median(values[near], axis=1)
    departures, reach = np.abs(values - middle), np.sort(distances)[:, 20]
    spread = np.median(np.abs(values[near] - middle[:, None]), axis=1) / 2
    scale = np.maximum(1.4826 * np.maximum(spread, np.median(departures[wide], axis=1)), floor)
    apart = np.maximum(reach / np.median(reach[wide], axis=1) / 2**0.5, 1)
    alike = (values[wide] - middle[:, None]) * (values - middle)[:, None]
    alone = (alike > 0.75 * departures[:, None] ** 2).mean(axis=1) < 0.25
    return alone & (departures > threshold * scale * np.sqrt(apart))


def sensors(n=900, seed=0):
    random = np.random.default_rng(seed)
    points = random.random((n, 2))
    return points, np.sin(3 * points).sum(axis=1) + random.normal(0, 0.05, n)


def rejected(points, values, model=MODEL, screen=True, **given):
    fitted = Kriging(model, noise=0.01, screen=screen).fit_covariance(points, values, **given)
    return np.flatnonzero(fitted.rejected_).tolist()


@pytest.mark.parametrize("dimensions", [1, 2, 3])
def test_against_the_dense_twin(dimensions, monkeypatch):
    monkeypatch.setattr(screening, "_BATCH", 128)
    random = np.random.default_rng(dimensions)
    points = random.normal(size=(500, dimensions))
    values = np.sin(points[:, 0]) + 0.1 * random.standard_cauchy(500)
    exact = dense_outliers(points, values, 0.1, 4.0)
    assert 20 < exact.sum() < 100
    np.testing.assert_array_equal(screening.outliers(points.T, values, 0.1, 4.0), exact)


def test_a_verdict_needs_only_the_neighbourhood():
    points, values = sensors(6000)
    values += 0.05 * np.random.default_rng(1).standard_cauchy(6000)
    whole, part = screening.outliers(points.T, values, 0.0, 5.0), points[:, 0] < 0.7
    alone, inner = screening.outliers(points[part].T, values[part], 0.0, 5.0), points[:, 0] < 0.5
    assert whole[inner].sum() > 50
    np.testing.assert_array_equal(alone[inner[part]], whole[inner])


def test_the_map_is_that_of_the_others_and_rows_keep_their_numbers():
    points, values = sensors()
    values[[0, 7, 300, 800]] += np.nan, 4, -4, 9
    with pytest.warns(KrigingWarning) as told:
        model = Kriging(MODEL, noise=0.01, screen=True).fit(points, values)
    assert "3 observations with a value that the neighbours" in str(told[1].message)
    assert np.flatnonzero(model.rejected_).tolist() == [7, 300, 800]
    kept, targets = ~model.rejected_ & np.isfinite(values), points[:50]
    exact = twin.krige(MODEL, 0.01, points[kept], values[kept], targets)
    twin.assert_close_to_dense(model.predict(targets, True), exact, values[kept])

    grown = Kriging(MODEL, noise=0.01, screen=True).fit(points[:400], values[:400])
    grown.partial_fit(points[400:], values[400:])
    np.testing.assert_array_equal(grown.rejected_, model.rejected_)
    np.testing.assert_allclose(grown.predict(targets), exact[0], atol=1e-5)
    assert rejected(points, values, screen=70) == [800]


def test_a_clump_at_a_cloud_goes_and_a_front_and_a_bloom_stay():
    cells, seen = twin.cloudy_grid(60)
    noise = np.random.default_rng(0).normal(0, 0.02, len(cells))
    bloom = 3 * np.exp(-((cells - 0.5) ** 2).sum(axis=1) / 0.06**2)
    values = 2 * (cells[:, 0] + 0.3 * cells[:, 1] > 0.9) + bloom + noise
    assert rejected(cells, values) == []
    edge = cells[seen][cdist(cells[seen], cells[~seen]).min(axis=1).argmin()]
    cells, values = cells[seen], values[seen]
    clump = np.argsort(cdist([edge], cells)[0])[:4]
    values[clump] -= 2
    assert set(clump) <= set(rejected(cells, values))


def test_rounding_and_constants_are_no_outliers():
    points, values = sensors()
    assert rejected(points, np.round(values / 2)) == []
    assert rejected(points[:5], [0, 0, 0, 0, 99]) == []


def test_errors_and_covariates_explain_a_departure():
    points, values = sensors()
    height = np.random.default_rng(1).random(900) / 10
    height[5] = 4
    assert rejected(points, values - height) == [5]
    assert rejected(points, values - height, drift=height) == []
    assert rejected(points, values - height, error=height) == []


def test_each_time_is_judged_alone():
    points, values = sensors()
    times = np.arange(900) % 10 == 0
    values[times] += 5
    values[[20, 21]] += 8
    timed = Exponential(sill=1.0, length=0.5, duration=2.0)
    assert rejected(points, values, timed, times=1.0 * times) == [20, 21]


def test_a_validation_does_not_score_against_rejected_values():
    points, values = sensors()
    values[::40] += 9
    plain, screened = (
        validate(Kriging(MODEL, noise=0.01, screen=screen), points, values).scores["kriging"]
        for screen in (False, True)
    )
    assert screened.rmse < 0.1 < 1 < plain.rmse
