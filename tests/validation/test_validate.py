import io

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist

from kriging import Exponential, FitError, InputError, Kriging, KrigingWarning, validate

RNG = np.random.default_rng(0)
POINTS = RNG.uniform(0, 60, (700, 2))
MATRIX = 2 * np.exp(-cdist(POINTS, POINTS) / 10)
FIELD = np.linalg.cholesky(MATRIX) @ RNG.normal(size=700)
VALUES = FIELD + RNG.normal(0, 0.5, 700)
TRUE = Kriging(Exponential(2, 10), noise=0.25)


def rows_of(result):
    return cdist(result.points, POINTS).argmin(axis=1)


def test_leaving_one_out_is_the_closed_form():
    n, error = 30, np.linspace(0.1, 1, 30)
    model = Kriging(Exponential(2, 10), noise=0.25, trend=0)
    result = validate(model, POINTS[:n], VALUES[:n], error=error, holdout="random", folds=n)
    rows, precision = rows_of(result), np.linalg.inv(MATRIX[:n, :n] + np.diag(0.25 + error**2))
    misses = precision @ VALUES[:n] / precision.diagonal()
    assert sorted(rows) == list(range(n))
    assert_allclose(result.truth - result.mean["kriging"], misses[rows])
    assert_allclose(result.std["kriging"] ** -2, precision.diagonal()[rows])


@pytest.mark.parametrize("holdout", ["clouds", "blocks", "random"])
def test_the_true_model_wins_and_its_error_bars_hold(holdout):
    models = {"true": TRUE, "bold": Kriging(Exponential(0.5, 10), noise=0.0625)}
    scores = validate(models, POINTS, VALUES, holdout=holdout, folds=5).scores
    assert list(scores) == ["true", "bold", "linear interpolation"]
    assert {each.count for each in scores.values()} == {700}
    assert scores["true"].coverage == pytest.approx(0.95, abs=0.025)
    assert scores["bold"].coverage == pytest.approx(0.673, abs=0.06)
    assert scores["true"].crps < scores["bold"].crps
    assert scores["true"].interval_score < scores["bold"].interval_score
    assert scores["true"].rmse < scores["linear interpolation"].rmse


def test_hidden_values_reach_neither_the_fit_nor_the_map():
    model = Kriging().fit_covariance(POINTS, VALUES)
    fitted = model.covariance_
    result = validate(model, POINTS, VALUES)
    spoiled = VALUES.copy()
    spoiled[rows_of(result)] = 1000
    again = validate(model, POINTS, spoiled)
    for name in result.mean:
        assert_array_equal(again.mean[name], result.mean[name])
    assert_array_equal(again.std["kriging"], result.std["kriging"])
    assert model.covariance_ is fitted


def test_a_log_model_is_scored_in_logs():
    model = Kriging(Exponential(2, 10), noise=0.25, log=True)
    values = np.r_[np.exp(VALUES), 0.0]
    with pytest.warns(KrigingWarning, match="1 observation with a zero"):
        result = validate(model, np.vstack([POINTS, [1, 1]]), values)
    plain = validate(TRUE, POINTS, VALUES)
    assert vars(result.scores["kriging"]) == pytest.approx(vars(plain.scores["kriging"]))
    assert "in natural logs" in str(result)


def test_drift_follows_its_rows():
    drift = RNG.normal(size=700)
    with_drift = validate(TRUE, POINTS, VALUES + 30 * drift, drift=drift).scores["kriging"]
    assert with_drift.rmse == pytest.approx(
        validate(TRUE, POINTS, VALUES).scores["kriging"].rmse, 0.02
    )


@pytest.mark.parametrize("holdout", ["clouds", "blocks"])
def test_on_the_sphere_a_shift_of_longitude_changes_nothing(holdout):
    model = Kriging(Exponential(2, 1000), noise=0.25, geometry="sphere")
    across = np.column_stack([(POINTS[:, 0] + 330) % 360 - 180, POINTS[:, 1]])
    one, other = (validate(model, each, VALUES, holdout=holdout).mean for each in (POINTS, across))
    for name in one:
        assert_allclose(one[name], other[name], atol=1e-8)


def test_the_table_and_the_plot_keep_names_as_text():
    result = validate({"_$\\oops$\x1b[2J": TRUE}, POINTS, VALUES)
    title, header, model, baseline = str(result).splitlines()
    scores = next(iter(result.scores.values()))
    assert title == "140 observations held out"
    assert header.split()[:4] == ["bias", "MAE", "RMSE", "CRPS"]
    assert model.split()[0] == "_$\\oops$[2J"
    assert float(model.split()[3]) == pytest.approx(scores.rmse, rel=1e-3)
    assert baseline.split()[-3:] == ["-", "-", "-"]
    ax = result.plot(Figure().subplots())
    ax.figure.savefig(io.BytesIO())
    assert ax.get_legend().get_texts()[0].get_text() == "_$\\oops$[2J"
    assert np.interp(0.95, *ax.lines[1].get_data()) == pytest.approx(scores.coverage)


@pytest.mark.parametrize(
    ("models", "message"),
    [
        ([], "first takes a Kriging"),
        (POINTS, "first takes a Kriging"),
        (Exponential(), r"wrap a covariance in Kriging\("),
        ([TRUE, Kriging(log=True)], "different units"),
        ({"linear interpolation": TRUE}, "the baseline's name"),
        ([TRUE, Kriging(trend="cubic")], "model 2.*quadratic"),
    ],
)
def test_what_cannot_be_compared_is_refused(models, message):
    with pytest.raises(InputError, match=message):
        validate(models, POINTS, VALUES)


def test_a_fit_that_the_holdout_starves_says_so():
    with pytest.raises(FitError, match="on the 2 observations left"):
        validate(Kriging(), POINTS[:4], VALUES[:4], fraction=0.5)
