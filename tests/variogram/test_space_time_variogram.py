"""The variogram in space and time, against a count over every pair."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.spatial.distance import pdist

from kriging import Exponential, InputError, fit_variogram, plot_variogram, space_time_variogram

RANDOM = np.random.default_rng(0)
POINTS, VALUES = np.tile(RANDOM.random((50, 2)), (4, 1)), RANDOM.standard_normal(200)
DAYS = np.repeat([0, 31, 59, 151], 50)


@pytest.mark.parametrize("own_times", [False, True])
def test_each_bin_holds_the_pairs_of_its_distance_and_lag(own_times):
    days = DAYS + own_times * np.random.default_rng(1).uniform(0, 20, 200)
    found = space_time_variogram(POINTS, VALUES, days, lags=[0, 30, 60], bins=[0, 0.2, 0.5])
    spans, lags, changes = (pdist(each.reshape(200, -1)) for each in (POINTS, days, VALUES))
    assert len(found) == 3
    for step, variogram in enumerate(found):
        chosen = (np.rint(lags / 30) == step) & (spans <= 0.5)
        bins = np.searchsorted([0, 0.2], spans[chosen])
        counts, squares = np.bincount(bins), np.bincount(bins, changes[chosen] ** 2)
        assert variogram.pairs.tolist() == counts[counts > 0].tolist()
        assert variogram.semivariance == pytest.approx(squares[counts > 0] / variogram.pairs / 2)
        assert variogram.lag == pytest.approx(lags[chosen].mean())


def test_the_plot_has_a_model_curve_for_each_lag():
    found = space_time_variogram(POINTS, VALUES, np.datetime64("2024-01-01") + DAYS)
    model = Exponential(1.0, 0.3, duration=50.0, memory=200.0)
    ax = plot_variogram(found, model, noise=0.1, ax=Figure().subplots())
    labels = [text.get_text() for text in ax.get_legend().get_texts()]
    assert labels == ["same time", "29.5 days apart", "59 days apart", "92 days apart"]
    for line, variogram in zip(ax.lines, found, strict=True):
        distances, drawn = line.get_data()
        assert drawn == pytest.approx(model.variogram(distances, variogram.lag) + 0.1)


def test_mistakes_are_named():
    with pytest.raises(InputError, match="two or more times"):
        space_time_variogram(POINTS, VALUES, 3)
    with pytest.raises(InputError, match="that increase"):
        space_time_variogram(POINTS, VALUES, DAYS, lags=[5, 1])
    with pytest.raises(InputError, match="at such a lag"):
        space_time_variogram(POINTS, VALUES, DAYS, lags=[500, 501])
    with pytest.raises(InputError, match="by likelihood"):
        fit_variogram(space_time_variogram(POINTS, VALUES, DAYS))
