"""Covariances that change with time, on small problems: the model, its fit, and times as given."""

import datetime
import json
import pickle

import cftime
import numpy as np
import pandas as pd
import pytest
from core import twin

from kriging import (
    BoundedPredictor,
    CompactPlusLowRank,
    Constant,
    Exponential,
    FitError,
    InputError,
    Kriging,
    KrigingWarning,
    Matern,
    Nugget,
    PiecewisePolynomial,
    Spherical,
    load_model,
    save_model,
)
from kriging.executor import Threads
from kriging.fitting.likelihood import Likelihood, Sample, draw_rows
from kriging.fitting.parameters import Parameters
from kriging.model.geometry import Frame
from kriging.model.kernel import Kernel
from kriging.space.point_set import PointSet

RANDOM = np.random.default_rng(0)
POINTS, TARGETS = np.tile(RANDOM.random((60, 2)), (3, 1)), RANDOM.random((40, 2))
DAYS = np.repeat([0.0, 1.0, 3.5], 60)
VALUES = twin.wavy(np.c_[POINTS, DAYS / 20])
DRIFTING = Exponential(1.0, 0.4, duration=6.0)
NESTED = Matern(1.0, 0.2, memory=8.0) + Exponential(0.3, 0.1, memory=0) + Constant(0.5, memory=0)


def fitted(covariance=DRIFTING, times=DAYS, noise=0.01):
    return Kriging(covariance, noise=noise).fit(POINTS, VALUES, times=times)


@pytest.mark.parametrize("geometry", ["plane", "sphere"])
@pytest.mark.parametrize("own_times", [False, True])
def test_the_dense_path_is_the_textbook_solution(geometry, own_times):
    unit = 111.0 if geometry == "sphere" else 1.0
    covariance = (
        Exponential(1.0, 0.4 * unit, duration=6.0, memory=20.0)
        + Matern(0.5, 0.2 * unit)
        + Nugget(0.1, memory=0)
        + Constant(0.2, duration=2.0)
    )
    days = DAYS + own_times * np.random.default_rng(1).random(180)
    when = np.resize([1.0, 2.2, -4.0], 40)
    model = Kriging(covariance, noise=0.01, geometry=geometry).fit(POINTS, VALUES, times=days)
    exact = twin.krige(
        covariance, 0.01, POINTS, VALUES, TARGETS, sphere=unit > 1, times=(days, when)
    )
    np.testing.assert_allclose(model.predict(TARGETS, True, times=when), exact, atol=1e-7)


def test_a_memory_of_zero_is_each_slice_alone():
    alone = Kriging(Exponential(1.0, 0.4), noise=0.01, trend=0.0).fit(POINTS[:60], VALUES[60:120])
    model = Kriging(Exponential(1.0, 0.4, memory=0), noise=0.01, trend=0.0)
    found = model.fit(POINTS, VALUES, times=DAYS).predict(TARGETS, True, times=0.1 * 3 / 0.3)
    np.testing.assert_allclose(found, alone.predict(TARGETS, True), atol=1e-9)


def test_a_term_with_neither_parameter_ignores_times():
    plain = Kriging(Exponential(1.0, 0.4), noise=0.01).fit(POINTS, VALUES).predict(TARGETS)
    assert fitted(Exponential(1.0, 0.4)).predict(TARGETS, times=99) == pytest.approx(plain)


def test_the_formula_of_a_term():
    term = Exponential(2.0, 50.0, duration=4.0, memory=30.0)
    assert term.at(150.0, lags=-16.0) == pytest.approx(2 * np.exp(-5 - 16 / 30))
    assert repr(term) == "Exponential(sill=2, length=50, duration=4, memory=30)"
    assert term.at_one_time() == Exponential(2.0, 50.0)


def dates(kind):
    steps = [datetime.timedelta(days=day) for day in [*DAYS, 2.0]]
    if kind in ("360_day", "noleap", "julian"):
        return np.array([cftime.datetime(2000, 2, 27, calendar=kind) + step for step in steps])
    stamps = [datetime.datetime(2000, 2, 27) + step for step in steps]
    return {
        "datetime": stamps,
        "text": [stamp.isoformat() for stamp in stamps],
        "numpy": np.array(stamps, "M8[ns]"),
        "zoned": pd.DatetimeIndex(stamps, tz="UTC").tz_convert("Asia/Kolkata"),
        "elapsed": np.array(steps, "m8[s]"),
    }[kind]


@pytest.mark.parametrize(
    "kind", ["360_day", "noleap", "julian", "datetime", "text", "numpy", "zoned", "elapsed"]
)
def test_dates_of_any_calendar_are_days(kind):
    found = fitted(times=dates(kind)[:-1]).predict(TARGETS, times=dates(kind)[-1])
    assert found == pytest.approx(fitted().predict(TARGETS, times=2.0), abs=1e-9)


def test_real_calendars_mix_and_others_do_not():
    model = fitted(times=dates("numpy")[:-1])
    same = model.predict(TARGETS, times=cftime.datetime(2000, 2, 16, calendar="julian"))
    assert same == pytest.approx(model.predict(TARGETS, times=datetime.date(2000, 2, 29)))
    for other in (2.0, dates("noleap")[-1]):
        with pytest.raises(InputError, match="dates in the standard calendar; give both"):
            model.predict(TARGETS, times=other)


def test_missing_times_are_left_out_and_counted():
    times = dates("numpy")[:-1]
    times[:2] = np.datetime64("NaT", "ns")
    with pytest.warns(KrigingWarning, match="2 observations with a missing or infinite time"):
        model = fitted(times=times)
    assert np.isnan(model.predict(TARGETS[:3], times=times[:3])).tolist() == [True, True, False]


def test_only_duplicates_of_one_time_are_merged():
    assert fitted(noise=0).n_observations_ == 180
    with pytest.warns(KrigingWarning, match="merged 120 observations at duplicate sites into 60"):
        model = fitted(times=np.minimum(DAYS, 1), noise=0)
    assert model.predict(POINTS[:60], times=1) == pytest.approx((VALUES[60:120] + VALUES[120:]) / 2)


def test_a_slice_can_be_added_and_the_model_pickled():
    model = Kriging(NESTED, noise=0.01).fit(POINTS[:120], VALUES[:120], times=DAYS[:120])
    model = pickle.loads(pickle.dumps(model.partial_fit(POINTS[120:], VALUES[120:], times=3.5)))
    whole = fitted(NESTED).predict(TARGETS, True, times=3.5)
    np.testing.assert_allclose(model.predict(TARGETS, True, times=3.5), whole, atol=1e-8)


def test_a_level_for_each_slice_through_drift():
    def levels(days):
        return np.c_[days == 1, days == 3.5].astype(float)

    model = Kriging(DRIFTING, noise=0.01)
    found = [
        model.fit(POINTS, VALUES + lift * (DAYS == 1), times=DAYS, drift=levels(DAYS)).predict(
            TARGETS, times=1, drift=levels(np.ones(40))
        )
        for lift in (0, 100)
    ]
    assert found[1] - found[0] == pytest.approx(100)


def test_a_block_is_the_average_over_a_cell_at_one_time():
    model, ticks = fitted(NESTED), (np.arange(20) + 0.5) / 200 - 0.05
    inside = 0.5 + np.stack(np.meshgrid(ticks, ticks), axis=-1).reshape(-1, 2)
    options = {"averaging": np.full((1, 400), 1 / 400), "times": (DAYS, np.full(400, 1.0))}
    exact = twin.krige(NESTED, 0.01, POINTS, VALUES, inside, **options)
    found = model.predict([[0.5, 0.5]], True, times=1, block=0.1)
    np.testing.assert_allclose(found, exact, atol=2e-3)


@pytest.mark.parametrize(
    "covariance",
    [
        Exponential(azimuth=None, ratio=None, duration=None),
        Matern(duration=None, memory=None) + Nugget(memory=None) + Constant(duration=None),
        Exponential(memory=None) + Exponential(memory=0),
    ],
    ids=str,
)
def test_the_gradient_is_that_of_the_value(covariance):
    frame = Frame.around(POINTS, "plane", DAYS + 19_000, amplitudes=2)
    angles = 2 * POINTS[:, 0]
    positions = frame.positions(POINTS, np.array([DAYS + 19_000, np.cos(angles), np.sin(angles)]))
    parameters = Parameters(covariance, None, frame, 1.0)
    theta = parameters.centre + np.random.default_rng(1).uniform(0.1, 0.5, len(parameters.slots))
    point_set = PointSet(Kernel(parameters.covariance(theta), frame), positions)
    arrays = positions, np.array([VALUES, 1 + 0 * VALUES]), 0 * VALUES[None]
    sample = Sample(*(array.take(point_set.order, axis=1) for array in arrays))
    drawn = draw_rows(point_set.rank, 100, 0)
    score = Likelihood(parameters, sample, 1, point_set.search, drawn, Threads(1), point_set.across)
    steps = 1e-5 * np.eye(len(theta))
    slopes = [(score(theta + h).value - score(theta - h).value) / 2e-5 for h in steps]
    assert score(theta).gradient == pytest.approx(slopes, rel=1e-4, abs=1e-4)


@pytest.mark.parametrize("name", ["duration", "memory"])
@pytest.mark.parametrize("own_times", [False, True])
def test_the_fit_finds_the_time_scale(name, own_times):
    random = np.random.default_rng(2)
    points, days = np.tile(random.random((300, 2)), (5, 1)), np.arange(5.0).repeat(300)
    if own_times:
        points, days = random.random((1500, 2)), random.uniform(0, 5, 1500)
    values = twin.simulate(Exponential(1.0, 0.15, **{name: 3.0}), 0.02, points, times=days)
    model = Kriging(Exponential(**{name: None})).fit_covariance(points, values, times=days)
    found = model.covariance_
    assert getattr(found, name) / found.length == pytest.approx(3.0 / 0.15, rel=0.25)
    assert getattr(found, name) == pytest.approx(3.0, rel=0.4)


def test_the_default_model_has_a_duration_if_there_are_several_times():
    assert Kriging(noise=0.01).fit(POINTS, VALUES, times=DAYS).covariance_.timed
    assert not Kriging(noise=0.01).fit(POINTS[:60], VALUES[:60], times=5).covariance_.timed


def test_only_a_model_file_with_time_scales_is_version_2(tmp_path):
    path = tmp_path / "model.json"
    for covariance, version in ((NESTED, 2), (Matern(duration=None), 2), (NESTED.at_one_time(), 1)):
        save_model(Kriging(covariance), path)
        assert json.loads(path.read_text())["version"] == version
        assert load_model(path).covariance == covariance


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: fitted(times=None), "needs times="),
        (lambda: fitted().predict(TARGETS), "needs times="),
        (lambda: fitted(times=DAYS[:5]), r"one value, or have shape \(180,\)"),
        (lambda: fitted(times="20240131"), "as text, like"),
        (lambda: fitted(times=[*dates("noleap")[:90], *dates("360_day")[:90]]), "one calendar"),
        (lambda: Exponential(duration=0), "days above 0"),
        (lambda: Exponential(memory=-1), "0 or more"),
        (lambda: Nugget(duration=1), "give it a memory"),
        (lambda: BoundedPredictor(fitted()), "know nothing of time"),
        (lambda: Kriging(DRIFTING, operator="cutoff").fit(POINTS, VALUES, times=DAYS), "of time"),
        (
            lambda: CompactPlusLowRank(PiecewisePolynomial(memory=3)).fit(POINTS, VALUES),
            "no memory",
        ),
        (
            lambda: Kriging(Spherical(1, 50, duration=3), geometry="sphere").fit(
                POINTS, VALUES, times=DAYS
            ),
            "counting that of its duration",
        ),
    ],
)
def test_mistakes_are_named(attempt, message):
    with pytest.raises(InputError, match=message):
        attempt()


def test_one_time_cannot_inform_a_time_scale():
    with pytest.raises(FitError, match="all of one time"):
        fitted(Exponential(memory=None), times=3)
