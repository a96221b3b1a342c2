import numpy as np
import pytest
from scipy import integrate, stats

from kriging.errors import InputError
from kriging.validation.scores import score


def test_errors_by_hand():
    scores = score([0, 0, 0, 0], [1, -1, 3, 1])
    assert (scores.count, scores.bias, scores.mae) == (4, 1, 1.5)
    assert scores.rmse == pytest.approx(np.sqrt(3))
    assert scores.crps is scores.interval_score is scores.coverage is None


@pytest.mark.parametrize(("truth", "std"), [(0.3, 1.0), (-4.0, 0.5), (2.0, 7.0)])
def test_crps_is_the_integral_that_defines_it(truth, std):
    law = stats.norm(1.0, std)
    below = integrate.quad(lambda x: law.cdf(x) ** 2, -np.inf, truth)[0]
    above = integrate.quad(lambda x: law.sf(x) ** 2, truth, np.inf)[0]
    assert score([truth], [1.0], [std]).crps == pytest.approx(below + above, rel=1e-7)


@pytest.mark.parametrize("level", [0.5, 0.95])
def test_interval_score_is_width_plus_penalties(level):
    truth = np.array([-9.0, 0.1, 5.0])
    low, high = stats.norm(0, 2).interval(level)
    penalties = (low - truth[0] + truth[2] - high) * 2 / (1 - level)
    scores = score(truth, 0.0, 2.0, level=level)
    assert scores.interval_score == pytest.approx(high - low + penalties / 3)
    assert scores.coverage == pytest.approx(1 / 3)


def test_the_true_spread_scores_best():
    truth = np.random.default_rng(0).normal(0, 2, 20_000)
    narrow, right, wide = (score(truth, 0.0, std) for std in (1.5, 2.0, 2.7))
    assert right.crps < min(narrow.crps, wide.crps)
    assert right.interval_score < min(narrow.interval_score, wide.interval_score)
    assert right.coverage == pytest.approx(0.95, abs=0.005)


def test_a_certain_prediction_is_scored_by_its_absolute_error():
    scores = score([1.0, 2.0], [1.0, 5.0], 0.0)
    assert (scores.crps, scores.coverage) == (1.5, 0.5)


def test_places_without_a_truth_are_left_out():
    truth = np.ma.array([[1.0, np.nan], [3.0, 99.0]], mask=[[0, 0], [0, 1]])
    assert score(truth, [[2.0, np.nan], [3.0, 0.0]], 1.0) == score([1, 3], [2, 3], 1.0)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1, 2], [1, np.nan]), "mean is missing at 1 "),
        (([1, 2], [[1], [2]]), "mean has shape"),
        (([1, 2], [1, 2], [1, -1]), "negative"),
        (([np.nan], [1]), "no true value"),
    ],
)
def test_what_cannot_be_scored_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        score(*arguments)


def test_a_level_in_percent_is_refused():
    with pytest.raises(InputError, match="probability"):
        score([1], [1], [1], level=95)


def test_rounding_is_not_a_miss():
    assert score([3.0, 3.0], [np.nextafter(3.0, 4), 3.000001], std=0.0).coverage == 0.5
