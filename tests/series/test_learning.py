"""What is learned from a record: its background, the form of its model, and its error bars."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from simulated_series import in_gaps, simulate

import pipeline
from kriging import score
from kriging.model.observations import Observations
from kriging.series.background import learn_backgrounds
from kriging.series.forms import ALONE, Form
from kriging.series.learning import _choose
from kriging.series.record import TimeSeries, Window
from kriging.series.trials import under_clouds

pytestmark = pytest.mark.filterwarnings("ignore::kriging.KrigingWarning")

CELLS = np.indices((12, 12)).reshape(2, -1).T.astype(float)


def record_of(values, step=30.0):
    """From (slices, cells), with NaN for cloud."""
    seen = [Observations(CELLS[np.isfinite(row)], row[None, np.isfinite(row)]) for row in values]
    counts = np.array(list(map(len, seen)))
    return TimeSeries(step * np.arange(len(seen)), counts, seen.__getitem__, "plane", Window())


def test_a_background_has_each_cells_value_season_and_spread_and_no_outline_of_clouds():
    random, days = np.random.default_rng(0), 30.0 * np.arange(96)
    usual, spread = random.normal(size=144), np.where(CELLS[:, 0] < 6, 0.1, 0.3)
    truth = usual + np.outer(np.cos(2 * np.pi * days / 365.2425), 1 + CELLS[:, 1] / 6)
    values = truth + spread * random.normal(size=truth.shape)
    # The north is seen only when it is warm, which a plain mean would take for its usual state.
    levels = random.normal(size=96)
    values = np.where((levels < 0)[:, None] & (CELLS[:, 1] > 8), np.nan, values + levels[:, None])
    found, spreads = learn_backgrounds(record_of(values)).for_day(days[40])(CELLS, days[40])
    assert np.std(found - truth[40]) < 0.15
    assert 1.7 < np.median(spreads[spread > 0.2]) / np.median(spreads[spread < 0.2]) < 3.5


@pytest.mark.parametrize("count", [6, 40])
def test_a_maps_background_has_next_to_no_trace_of_its_window(count):
    values = np.random.default_rng(0).normal(size=(count, 144))
    changed = values.copy()
    changed[2:5, 77] += 30
    before, after = (learn_backgrounds(record_of(v, 1.0)) for v in (values, changed))
    # Some is left in the weight of the slow changes, which is one number for the whole record.
    shifts = [
        (after.for_day(day)(CELLS, day)[0] - before.for_day(day)(CELLS, day)[0]) for day in (3, 99)
    ]
    assert abs(shifts[0][77]) < 0.1 * shifts[1][77]


def test_nor_has_that_of_the_week_after_the_record():
    values = np.ones((6, 144))
    values[-1, 77] = 30
    np.testing.assert_allclose(
        learn_backgrounds(record_of(values)).for_day(180.0)(CELLS, 180)[0], 1
    )


def test_a_shore_that_was_never_seen_carries_on_from_the_cells_beside_it():
    values = np.tile(3 * np.exp(-CELLS[:, 0] / 2), (20, 1))
    values[:, CELLS[:, 0] == 0] = np.nan
    values[1:, CELLS[:, 0] == 1] = np.nan
    found = learn_backgrounds(record_of(values)).for_day(0.0)(CELLS, 0.0)[0].reshape(12, 12)
    assert (found[:2] > 0.9 * found[2]).all()


def test_trials_hide_real_gaps_but_not_those_of_a_neighbour():
    values = np.ones((5, 144))
    values[1, CELLS[:, 0] < 5] = values[4, CELLS[:, 1] < 3] = np.nan
    hidden = under_clouds(record_of(values), 0, np.random.default_rng(0))
    np.testing.assert_array_equal(hidden, CELLS[:, 1] < 3)


@pytest.mark.parametrize(
    ("excess", "chosen"),
    [([-0.2, -0.1], "other"), ([0.0, 0.01], "other"), ([0.04, 0.05], ALONE), ([-0.9, 0.8], ALONE)],
)
def test_a_form_that_might_be_worse_than_each_slice_alone_is_not_chosen(excess, chosen):
    squares = {ALONE: np.ones(40), "other": 1 + np.tile(excess, 20)}
    assert _choose([Form(name, None) for name in squares], squares)[0].name == chosen


@pytest.mark.parametrize(
    ("traits", "most"),
    [({"carry": 0.0}, 1.02), ({"carry": 0.95}, 0.8), ({"carry": 0.0, "fixed": 2.0}, 0.6)],
)
def test_a_series_gains_what_there_is_to_gain_and_its_intervals_hold(traits, most):
    data = simulate(8, **traits)
    error, coverage = in_gaps(data, data.sst.krige(series=True))
    assert error < most * in_gaps(data, data.sst.krige())[0]
    assert 0.88 < coverage < 0.99


def test_a_wholly_clouded_slice_gets_a_map_with_honest_error_bars():
    data = simulate(8, carry=0.8, fixed=1.0)
    data.sst[[0, 4]] = np.nan
    with pytest.warns(UserWarning, match="only from 2024-01-22 and 2024-02-05"):
        result = data.sst.krige(series=True)
    error, coverage = in_gaps(data.isel(time=[0, 4]), result.isel(time=[0, 4]))
    assert error < 0.6 * data.truth[4].std()
    assert coverage > 0.88
    assert result.sst_variance[4].mean() > 2 * result.sst_variance[2].mean()


def test_floats_that_never_meet_gain_from_the_periods_around_them():
    def field(x, y, days):
        return np.sin(x - days / 9) * np.cos(y)

    random = np.random.default_rng(0)
    x, y, days = random.uniform(0, [9, 9, 42], (240, 3)).T
    times = pd.Timestamp("2024-01-01") + pd.to_timedelta(days, "D")
    table = pd.DataFrame({"x": x, "y": y, "time": times, "heat": field(x, y, days)})
    targets = random.uniform(0, 9, (80, 2))
    truth = field(*targets.T, 3.5 + 7 * np.arange(6)[:, None])
    alone, series = (
        score(truth, pipeline.krige(table, period="7D", points=targets, series=series).heat).rmse
        for series in (False, True)
    )
    assert series < 0.75 * alone


@pytest.mark.slow
@pytest.mark.skipif("KRIGING_DATA" not in os.environ, reason="KRIGING_DATA is not set")
@pytest.mark.parametrize(
    ("name", "log", "most"), [("alboran_daily_sst", False, 0.265), ("oahu_monthly_chl", True, 0.34)]
)
def test_real_series(name, log, most):
    data = xr.load_dataset(Path(os.environ["KRIGING_DATA"], "series", f"{name}.nc"))
    result = data[["train", "sea"]].krige(var="train", mask="sea", log=log, series=True)
    truth, kriged = (np.log(data.truth), "train_log") if log else (data.truth, "train")
    std = np.sqrt(result[f"{kriged}_variance"] + result.noise_variance)
    scores = score(truth.where(data.train.isnull()), result[kriged], std)
    assert scores.rmse < most
    assert 0.9 < scores.coverage < 0.975
