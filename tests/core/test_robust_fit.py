"""The trial of a fit on gaps, and the robust fit that takes over when it fails."""

import numpy as np
import pytest
from core import twin
from scipy.ndimage import gaussian_filter

from kriging import Exponential, Kriging, KrigingWarning
from kriging.fitting import gaps, robust
from kriging.model.geometry import Frame
from kriging.model.observations import Observations


def field(side=48, seed=0):
    cells, seen = twin.cloudy_grid(side, seed)
    return cells, seen, twin.wavy(cells, seed)


def with_wild_corner(cells, values):
    random = np.random.default_rng(0)
    wild = (cells.sum(axis=1) < 0.5) & (random.random(len(cells)) < 0.15)
    return values + wild * random.uniform(20, 200, len(cells))


def test_the_trial_against_dense_kriging_from_the_nearest():
    random = np.random.default_rng(0)
    points, errors = random.random((400, 2)), random.random(400) / 10
    model, frame = Exponential(1.0, 0.3, azimuth=30, ratio=0.4), Frame.around(points, "plane")
    trial = gaps.Gaps(Observations(points, twin.wavy(points)[None], errors), frame, 0)
    known, targets = np.split(trial._positions.T, [280])
    exact = []
    for toward in twin.covariances(model, targets, known):
        near = np.argsort(-toward)[:16]
        among = twin.covariances(model, known[near], known[near])
        among += np.diag(0.02 + trial._errors[near])
        exact.append(trial._residuals[0, near] @ np.linalg.solve(among, toward[near]))
    np.testing.assert_allclose(trial.misses(model, 0.02), exact - trial._truth, atol=1e-7)


def test_wild_values_do_not_set_the_length():
    cells, seen, values = field()
    with pytest.warns(KrigingWarning, match="robust one"):
        model = Kriging().fit(cells[seen], with_wild_corner(cells, values)[seen])
    calm = ~seen & (cells.sum(axis=1) > 0.8)
    assert np.median(np.abs(model.predict(cells[calm]) - values[calm])) < 0.4 * values.std()


def test_stripes_do_not_set_the_anisotropy():
    cells, seen, values = field(40)
    values += 4.0 * (np.arange(len(cells)) // 40 % 13 == 6)
    with pytest.warns(KrigingWarning, match="stripes or other"):
        assert Kriging().fit_covariance(cells[seen], values[seen]).covariance_.ratio > 0.4


def test_a_series_is_tried_at_one_time_and_keeps_its_duration():
    cells, seen, values = field(32)
    both = np.r_[with_wild_corner(cells, values)[seen], 0.9 * values[seen]]
    times = np.repeat([0.0, 1.0], seen.sum())
    with pytest.warns(KrigingWarning, match="robust one"):
        model = Kriging().fit_covariance(np.tile(cells[seen], (2, 1)), both, times=times)
    assert model.covariance_.timed
    assert model.covariance_.length > 0.1


@pytest.mark.parametrize("blur", [(0.8, 0.8), (4, 4), (1, 12)])
@pytest.mark.filterwarnings("ignore:the fitted")
def test_healthy_fits_keep_their_answers(blur, monkeypatch):
    """Short, long and narrow correlations that are real."""
    cells, seen, _ = field(40)
    random = np.random.default_rng(0)
    values = gaussian_filter(random.normal(size=(40, 40)), blur).ravel()
    values += random.normal(0, 0.1 * values.std(), 1600)
    tried = Kriging().fit_covariance(cells[seen], values[seen])
    monkeypatch.setattr(robust, "_FEWEST_TRIED", np.inf)
    untried = Kriging().fit_covariance(cells[seen], values[seen])
    assert (tried.covariance_, tried.noise_) == (untried.covariance_, untried.noise_)
