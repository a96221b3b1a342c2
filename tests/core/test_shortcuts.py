"""Pooled observations, targets that are sites, and many columns at once, against plain twins."""

import numpy as np
import pytest
from core import twin
from scipy.spatial.distance import cdist

from kriging import Exponential, Kriging, Matern, Nugget
from kriging.chunks.pieces import Team
from kriging.executor import Threads
from kriging.loops.conditionals import standardising_weights
from kriging.model.geometry import Frame
from kriging.model.kernel import Kernel
from kriging.operators.system import System
from kriging.operators.tree_product import Tree
from kriging.solvers.pooling import Pooled
from kriging.solvers.vecchia import Factor, Vecchia
from kriging.space.neighbours import earlier_neighbours
from kriging.space.point_set import PointSet

CELLS, CLEAR = twin.cloudy_grid(60)
POINTS, VALUES = CELLS[CLEAR], twin.wavy(CELLS[CLEAR])
FRAME = Frame.around(POINTS, "plane")


@pytest.fixture
def team():
    with Team(Threads(2)) as team:
        yield team


def system_of(team, covariance, noise, chunks=3):
    return System.of(team, Kernel(covariance, FRAME), FRAME.positions(POINTS), noise, chunks)


def test_standardising_weights_are_the_last_row_of_an_inverse_factor():
    covariance, random = Exponential(1.0, 0.3) + Matern(0.5, 0.1), np.random.default_rng(0)
    kernel, noise = Kernel(covariance, FRAME), random.uniform(0.01, 0.1, len(POINTS))
    members = np.array([random.choice(len(POINTS), 14, replace=False) for _ in range(11)])
    members[3, 5:13] = -1
    features = kernel.features(FRAME.positions(POINTS))
    found = standardising_weights(kernel.table, features, noise, members)
    for row, weights in zip(members, found, strict=True):
        at = row[row >= 0]
        matrix = twin.covariances(covariance, POINTS[at], POINTS[at]) + np.diag(noise[at])
        exact = np.linalg.inv(np.linalg.cholesky(matrix))[-1]
        assert weights[row >= 0] == pytest.approx(exact, rel=1e-5, abs=1e-7)
        assert not weights[row < 0].any()


@pytest.mark.parametrize("columns", [2, 5, 11, 13])
def test_the_factor_acts_as_its_matrix_does(team, columns):
    system = system_of(team, Exponential(1.0, 0.3), 0.01)
    factor, rows = Factor(system, 31), system.uniform(columns, seed=1)
    members, weights = factor.entries()
    matrix = np.zeros((len(members),) * 2)
    np.add.at(matrix, (np.arange(len(members))[:, None], members), weights)
    exact = system.collect(rows) @ matrix.T @ matrix
    assert system.collect(factor(rows)) == pytest.approx(exact, abs=1e-9)
    assert system.collect(factor.precisions())[0] == pytest.approx((matrix**2).sum(axis=0))


@pytest.mark.parametrize(
    ("covariance", "noise", "pooled"),
    [
        (Exponential(1.0, 20.0), 1.0, True),
        (Exponential(1.0, 0.3), 1.0, False),
        (Exponential(1.0, 20.0), 0.0, False),
        (Matern(1.0, 20.0), 1.0, False),
    ],
)
def test_only_rough_fields_in_much_noise_are_pooled(team, covariance, noise, pooled):
    built = Vecchia().build(system_of(team, covariance, noise), Tree(), 1e-6)
    assert isinstance(built, Pooled) == pooled


@pytest.mark.parametrize("chunks", [1, 3])
def test_pooling_reaches_the_dense_answer_in_fewer_steps(chunks):
    covariance, error = Exponential(1.0, 20.0), np.random.default_rng(0).uniform(1, 2, len(POINTS))
    pooled, plain = (
        Kriging(covariance, noise=0.0, chunks=chunks, preconditioner=Vecchia(neighbours)).fit(
            POINTS, VALUES, error=error
        )
        for neighbours in (31, 32)
    )
    assert pooled.iterations_ < 0.7 * plain.iterations_
    exact = twin.krige(covariance, error**2, POINTS, VALUES, CELLS[::3])
    twin.assert_close_to_dense(pooled.predict(CELLS[::3], True), exact, VALUES)


@pytest.mark.parametrize("noise", [1e-8, 5e-5, 1e-4, 1e-2])
@pytest.mark.parametrize("covariance", [Exponential(1.0, 0.4), Matern(1.0, 0.1) + Nugget(0.02)])
def test_at_the_sites_the_variance_is_still_a_close_upper_bound(covariance, noise):
    model = Kriging(covariance, noise=noise, trend="linear").fit(POINTS, VALUES)
    targets = np.vstack([POINTS[::5], POINTS[::50] + 1e-7])
    mean, std = model.predict(targets, True)
    exact = twin.krige(
        covariance, noise, POINTS, VALUES, targets, basis=lambda p: np.c_[np.ones(len(p)), p]
    )
    assert mean == pytest.approx(exact[0], abs=1e-4 * VALUES.std())
    assert 1 - 1e-5 < (std / exact[1]).min() <= (std / exact[1]).max() < 1.02
    known = model._posterior.observed.known(
        model._posterior.kernel.features(model._posterior.kernel.frame.positions(targets))
    )[0]
    assert np.isfinite(known).sum() == len(POINTS[::5])


@pytest.mark.parametrize("dimensions", [1, 2, 3])
@pytest.mark.parametrize("count", [1, 9, 31])
def test_neighbours_found_in_groups_are_the_nearest_earlier_ones(dimensions, count):
    random = np.random.default_rng(dimensions)
    clustered = random.random((1500, dimensions)) ** 4
    points = POINTS[:1500] if (dimensions, count) == (2, 31) else clustered
    frame = Frame.around(points, "plane")
    search = PointSet(Kernel(Exponential(1.0, 1.0), frame), frame.positions(points)).search
    rows = np.flatnonzero(random.random(len(points)) < 0.9)
    squares = cdist(search.metric.T[rows] + search.nudge, search.metric.T)
    squares[search.rank >= search.rank[rows, None]] = np.inf
    exact = np.argsort(squares, axis=1)[:, :count]
    exact[np.isinf(np.take_along_axis(squares, exact, axis=1))] = -1
    assert np.array_equal(np.sort(earlier_neighbours(search, rows, count)), np.sort(exact))


@pytest.mark.parametrize("covariance", [Exponential(1.0, 0.2), Exponential(100.0, 50.0)], ids=repr)
def test_the_mean_meets_the_tolerance_though_the_trends_rows_stop_early(covariance):
    model = Kriging(covariance, noise=1e-5, trend="linear").fit(POINTS, VALUES)
    targets = CELLS[::3] + 1e-3
    exact = twin.krige(
        covariance, 1e-5, POINTS, VALUES, targets, basis=lambda p: np.c_[np.ones(len(p)), p]
    )
    mean, std = model.predict(targets, True)
    assert np.abs(mean - exact[0]).max() < 1e-5 * VALUES.std()
    assert np.quantile(np.abs(std / exact[1] - 1), 0.99) < 0.005
