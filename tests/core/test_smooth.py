"""Smooth covariances with little noise or none, at sizes that are solved by iteration."""

import numpy as np
import pytest
from core import twin

from kriging import ConvergenceError, Gaussian, Kriging, KrigingWarning, Matern, memory
from kriging.chunks.pieces import Team
from kriging.chunks.recovery import persistently
from kriging.executor import Threads
from kriging.model.geometry import Frame
from kriging.model.kernel import Kernel
from kriging.operators.system import System
from kriging.posterior.excerpts import Excerpts
from kriging.solvers.inducing import LowRank

CELLS, CLEAR = twin.cloudy_grid(60)
POINTS, TARGETS = CELLS[CLEAR], 1.2 * CELLS[::7] - 0.1
FIELD = np.sin(4 * POINTS).sum(axis=1)


def measured(noise):
    return FIELD + noise**0.5 * np.random.default_rng(0).standard_normal(len(FIELD))


def low_rank(team, covariance, noise):
    frame = Frame.around(POINTS, "plane")
    system = System.of(team, Kernel(covariance, frame), frame.positions(POINTS), noise, 3)
    return system, LowRank.of(system)


def test_inducing_sites_give_the_inverse():
    covariance, noise = Gaussian(1.0, 0.5), np.linspace(1e-4, 1e-3, len(POINTS))
    matrix = twin.covariances(covariance, POINTS, POINTS) + np.diag(noise)
    with Team(Threads(2)) as team:
        system, inverse = low_rank(team, covariance, noise)
        found = system.on_arrays(inverse)(measured(1.0)[None] @ matrix)[0]
    assert found == pytest.approx(measured(1.0), abs=1e-3)


@pytest.mark.parametrize("covariance", [Gaussian(1.0, 0.03), Matern(1.0, 0.1), Matern(0.0, 1.0)])
def test_a_field_that_few_sites_do_not_determine_has_none(covariance):
    with Team(Threads(2)) as team:
        assert low_rank(team, covariance, 1e-4)[1] is None


def test_they_are_not_used_without_room(monkeypatch):
    monkeypatch.setattr(memory, "available", lambda: 10**6)
    with Team(Threads(2)) as team:
        assert low_rank(team, Gaussian(1.0, 0.5), 1e-4)[1] is None


@pytest.mark.parametrize(
    ("covariance", "noise"),
    [(Gaussian(1.0, 0.4), 1e-6), (Gaussian(1.0, 1.5), 0.03), (Matern(1.0, 2.0, nu=2.5), 0.01)],
    ids=repr,
)
def test_they_give_the_dense_map_in_a_few_steps(covariance, noise):
    model = Kriging(covariance, noise=noise, chunks=2, tol=1e-7).fit(POINTS, measured(noise))
    mean, std = twin.krige(covariance, noise, POINTS, measured(noise), TARGETS)
    assert 0 < model.iterations_ < 15
    found = model.predict(TARGETS, True)
    assert found[0] == pytest.approx(mean, abs=1e-4 * FIELD.std())
    assert found[1] == pytest.approx(std, rel=1e-3)


def test_a_model_that_stays_in_its_chunks_has_their_variance_too(monkeypatch):
    model, values = Kriging(Gaussian(1.0, 0.5), noise=1e-3), measured(1e-3)
    whole = model.fit(POINTS, values).predict(TARGETS, True, block=0.05)
    monkeypatch.setattr(memory, "WHOLE", 2000)

    def on(team):
        assert isinstance(model.fit(POINTS, values, executor=team)._posterior, Excerpts)
        return model.predict(TARGETS, True, block=0.05)

    assert persistently(on, Threads(2), 2)[1] == pytest.approx(whole[1], rel=1e-3)


def test_a_large_system_without_noise_gets_a_reported_jitter():
    with pytest.warns(KrigingWarning, match="jitter of 1e-10"):
        model = Kriging(Gaussian(1.0, 0.3)).fit(POINTS, FIELD)
    assert model.iterations_ > 0
    assert model.predict(CELLS) == pytest.approx(np.sin(4 * CELLS).sum(axis=1), abs=0.01)


def test_a_jitter_does_not_hide_a_tolerance_out_of_reach():
    with pytest.raises(ConvergenceError, match="did not converge"):
        Kriging(Gaussian(1.0, 0.8), tol=1e-17).fit(POINTS, measured(0.01))
