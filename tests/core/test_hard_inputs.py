"""Inputs that break other kriging tools, and bad arguments."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from core import twin

from kriging import (
    Exponential,
    FitError,
    Gaussian,
    InputError,
    Kriging,
    KrigingWarning,
    Matern,
    Nugget,
    memory,
)

POINTS = np.random.default_rng(0).random((120, 2))
VALUES = twin.simulate(Exponential(1.0, 0.3), 0.02, POINTS)
TARGETS = twin.cloudy_grid(9)[0]
MODEL = Exponential(1.0, 0.3)

pytestmark = pytest.mark.filterwarnings("error")


def maps(points=POINTS, values=VALUES, targets=TARGETS, covariance=MODEL, **options):
    return np.array(Kriging(covariance, **options).fit(points, values).predict(targets, True))


def test_many_targets_need_no_matrix_of_all_pairs():
    model, targets = Kriging(MODEL, threads=1).fit(POINTS, VALUES), twin.cloudy_grid(500)[0]
    tracemalloc.start()
    model.predict(targets, True)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * len(POINTS) * len(targets) / 3


def test_a_job_too_big_is_refused_with_its_need(monkeypatch):
    monkeypatch.setattr(memory, "available", lambda: 10**8)
    points = np.random.default_rng(0).random((400_000, 2))
    with pytest.raises(InputError, match=r"400,000 observations needs about \d.* GB"):
        Kriging().fit(points, points[:, 0])
    with pytest.raises(InputError, match=r"dense matrix of 9,000 points needs about 0\.6 GB"):
        Kriging(MODEL, operator="dense").fit(points[:9000], points[:9000, 0])


@pytest.mark.parametrize("apart", [0.0, 1e-9])
@pytest.mark.parametrize("covariance", [MODEL, MODEL + Nugget(0.1)], ids=repr)
def test_two_values_at_a_site_are_averaged_without_noise(apart, covariance):
    points, values = np.vstack([POINTS, POINTS[:3] + apart]), np.r_[VALUES, VALUES[:3] + 1]
    with pytest.warns(KrigingWarning, match="merged 6 observations at duplicate sites into 3"):
        found = maps(points, values, covariance=covariance)
    averaged = VALUES + 0.5 * (np.arange(120) < 3)
    assert found == pytest.approx(maps(values=averaged, covariance=covariance), abs=1e-6)


def test_with_noise_both_values_at_a_site_count():
    points, values = np.vstack([POINTS, POINTS[:3]]), np.r_[VALUES, VALUES[:3] + 1]
    exact = twin.krige(MODEL, 0.1, points, values, TARGETS)
    assert maps(points, values, noise=0.1) == pytest.approx(np.array(exact))


@pytest.mark.parametrize("covariance", [None, MODEL], ids=repr)
@pytest.mark.parametrize("operator", ["dense", "tree"])
def test_equal_values_give_that_constant(covariance, operator):
    with pytest.warns(KrigingWarning, match="every value is equal"):
        mean, std = maps(values=np.full(120, 273.15), covariance=covariance, operator=operator)
    assert mean == pytest.approx(273.15, abs=1e-10)
    assert std == pytest.approx(maps()[1] if covariance else 0, abs=1e-5)


@pytest.mark.parametrize("n", [1, 2])
@pytest.mark.parametrize("options", [{}, {"operator": "tree"}, {"geometry": "sphere"}], ids=str)
def test_one_or_two_observations(n, options):
    sphere = "geometry" in options
    exact = twin.krige(MODEL, 0.0, POINTS[:n], VALUES[:n], TARGETS, sphere=sphere)
    assert maps(POINTS[:n], VALUES[:n], **options) == pytest.approx(np.array(exact), abs=1e-5)
    with pytest.raises(FitError, match=f"only {n} site"):
        Kriging(**options).fit(POINTS[:n], VALUES[:n])


def test_many_observations_at_one_site_cannot_be_fitted():
    with pytest.raises(FitError, match="only 1 site"):
        Kriging().fit(np.ones((120, 2)), VALUES)


@pytest.mark.parametrize("values", [[], [np.nan] * 3], ids=str)
def test_no_observations(values):
    with pytest.raises(InputError, match="no usable observations"):
        Kriging(MODEL).fit(POINTS[: len(values)], values)


@pytest.mark.parametrize("slope", [0.0, 0.7])
def test_points_on_a_line_take_ordinary_kriging_but_no_plane(slope):
    line = np.c_[POINTS[:, 0], 0.3 + slope * POINTS[:, 0]]
    values = twin.simulate(MODEL, 0.01, line)
    assert maps(line, values) == pytest.approx(
        np.array(twin.krige(MODEL, 0, line, values, TARGETS))
    )
    assert np.abs(maps(line, values, line, None)[0] - values).max() < 0.5
    with pytest.raises(InputError, match=r"linear trend .* on a line"):
        maps(line, values, trend="linear")


def test_trends_that_cannot_be_estimated_are_named():
    with pytest.raises(InputError, match="quadratic trend has 6 terms"):
        maps(POINTS[:5], VALUES[:5], trend="quadratic")
    with pytest.raises(InputError, match="covariate 2 is constant"):
        Kriging(MODEL).fit(POINTS, VALUES, drift=np.c_[POINTS[:, 0], np.full(120, 0.1)])


def test_missing_rows_are_as_if_absent():
    points, values = POINTS.copy(), np.ma.masked_array(VALUES.copy(), np.arange(120) == 0)
    values[1], values[2], points[3, 0], points[4, 1] = np.nan, np.inf, np.nan, -np.inf
    with pytest.warns(KrigingWarning) as caught:
        found = maps(points, values)
    assert [str(warning.message) for warning in caught] == [
        "left out 3 observations with a missing or infinite value",
        "left out 2 observations with a missing or infinite coordinate",
    ]
    assert found == pytest.approx(maps(POINTS[5:], VALUES[5:]))


def test_integers_and_single_precision_are_taken_at_their_values():
    points, values = (1000 * POINTS).astype(np.int16), VALUES.astype(np.float32)
    narrow = maps(points, values, 1000 * TARGETS, None)
    assert np.array_equal(narrow, maps(points * 1.0, values.astype(float), 1000 * TARGETS, None))


def test_a_frames_columns_go_by_their_names():
    points, targets = (pd.DataFrame(each, columns=["x", "y"]) for each in (POINTS, TARGETS))
    assert np.array_equal(maps(points, targets=targets[["y", "x"]]), maps())


def test_transposed_points_get_a_message():
    with pytest.raises(InputError, match=r"\(2, 120\); transpose"):
        maps(POINTS.T)
    with pytest.raises(InputError, match=r"\(2, 81\); transpose"):
        maps(targets=TARGETS.T)


@pytest.mark.parametrize("scale", [1e-6, 1e6])
@pytest.mark.parametrize("operator", ["dense", "tree"])
def test_large_offsets_and_scales_give_the_same_fit(scale, operator):
    points, targets = 5e6 + 1000 * POINTS, 5e6 + 1000 * TARGETS
    moved = maps(points, scale * VALUES, targets, None, operator=operator, trend="linear")
    assert moved / scale == pytest.approx(maps(covariance=None, trend="linear"), abs=1e-5)


def test_the_date_line_is_no_edge():
    model = Kriging(Exponential(1.0, 500.0), geometry="sphere")
    model.fit([[179.5, 0], [-179.5, 0], [0, 0]], [1.0, 1.0, -5.0])
    assert model.predict([[180, 0], [-180, 0], [540, 0]]) == pytest.approx(1.0, abs=0.03)


@pytest.mark.parametrize(
    ("point", "cause"),
    [([1500, 20], "projected"), ([35, -120], "swapped"), ([1, 2, 3], "2 columns")],
)
def test_what_is_no_longitude_and_latitude_is_refused(point, cause):
    with pytest.raises(InputError, match=cause):
        Kriging(MODEL, geometry="sphere").fit([point], [1.0])


def test_targets_keep_their_shape_and_their_gaps():
    model, targets = Kriging(MODEL).fit(POINTS, VALUES), TARGETS.copy()
    targets[4] = np.nan
    expected = np.where(np.arange(81) == 4, np.nan, model.predict(TARGETS)).reshape(9, 9)
    assert model.predict(targets.reshape(9, 9, 2)) == pytest.approx(expected, nan_ok=True)
    assert [a.shape for a in model.predict(np.empty((0, 2)), True)] == [(0,), (0,)]


@pytest.mark.parametrize("covariance", [Gaussian(1.0, 0.05), Gaussian(1.0, 2.0)], ids=repr)
def test_a_gaussian_without_noise_gets_a_reported_jitter(covariance):
    points, values = np.vstack([POINTS, POINTS[:9] + 1e-4]), np.r_[VALUES, VALUES[:9] + 0.5]
    with pytest.warns(KrigingWarning, match="jitter"):
        mean, _ = maps(points, values, twin.cloudy_grid(60)[0], covariance)
    assert np.abs(mean - values.mean()).max() < 1.2 * np.ptp(values)


def test_a_smooth_model_that_behaves_is_used_as_given():
    values, covariance = np.sin(3 * POINTS).sum(axis=1), Matern(1.0, 0.2, nu=2.5)
    exact = twin.krige(covariance, 0.0, POINTS, values, TARGETS)
    assert maps(values=values, covariance=covariance) == pytest.approx(np.array(exact), abs=1e-6)


def test_values_without_a_logarithm():
    values = np.exp(VALUES) * (np.arange(120) > 1) - (np.arange(120) == 0)
    with pytest.warns(KrigingWarning, match="left out 2 observations with a zero or negative"):
        assert maps(values=values, log=True) == pytest.approx(
            maps(POINTS[2:], values[2:], log=True)
        )
    with pytest.raises(InputError, match="119 of 120 values are zero or negative"):
        maps(values=-values, log=True)


def test_doubtful_fits_say_what_to_try():
    points = np.random.default_rng(0).random((800, 2))
    with pytest.warns(KrigingWarning, match=r"pure noise.*Check"):
        Kriging().fit(points, np.random.default_rng(1).standard_normal(800))
    with pytest.warns(KrigingWarning, match=r"length ended on its upper bound.*try"):
        Kriging(Exponential(sill=1.0), noise=0.0).fit(points, 0.01 * points[:, 0])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"covariance": "exponential"}, "covariance must be"),
        ({"noise": -1}, "noise must be"),
        ({"trend": "cubic"}, "constant, linear, quadratic"),
        ({"geometry": "globe"}, "plane, sphere"),
        ({"operator": "fmm"}, "operator must be one of auto, dense"),
        ({"solver": "lu"}, "fgmres"),
        ({"tol": 0}, "tol must be"),
        ({"chunks": 1.5}, "chunks must be"),
    ],
    ids=str,
)
def test_bad_options_name_their_choices(options, message):
    with pytest.raises(InputError, match=message):
        Kriging(**options).fit(POINTS, VALUES)


def test_predict_needs_a_fit_and_the_same_covariates():
    with pytest.raises(InputError, match="call fit first"):
        Kriging().predict(TARGETS)
    with pytest.raises(InputError, match="give predict the drift"):
        Kriging(MODEL).fit(POINTS, VALUES, drift=POINTS[:, 0]).predict(TARGETS)
