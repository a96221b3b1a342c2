"""`Kriging`, on both of its paths, against the textbook's dense solution."""

import numpy as np
import pytest
from core import twin

from kriging import ConvergenceError, Exponential, Gaussian, Kriging, Matern, Nugget, Spherical
from kriging.solvers.fgmres import FGMRES

CELLS, CLEAR = twin.cloudy_grid(60)
POINTS, VALUES = CELLS[CLEAR], twin.wavy(CELLS[CLEAR])
SAMPLED = slice(None, None, 3)


@pytest.mark.parametrize(
    ("covariance", "noise"),
    [
        (Exponential(1.0, 0.4, azimuth=60.0, ratio=0.5), 0.0),
        (Matern(1.0, 0.1), 1e-3),
        (Matern(1.0, 0.05, nu=2.5) + Nugget(0.01), 1e-3),
        (Gaussian(1.0, 0.05), 1e-2),
        (Spherical(1.0, 0.3), 0.05),
        (Exponential(1.0, 20.0), 0.1),
    ],
    ids=repr,
)
def test_the_tree_path_keeps_its_promise(covariance, noise):
    model = Kriging(covariance, noise=noise, chunks=3).fit(POINTS, VALUES)
    assert model.iterations_ > 0
    exact = twin.krige(covariance, noise, POINTS, VALUES, CELLS[SAMPLED])
    twin.assert_close_to_dense([a[SAMPLED] for a in model.predict(CELLS, True)], exact, VALUES)


@pytest.mark.parametrize("seed", range(4))
def test_no_cell_among_ragged_clouds_is_far_overstated(seed):
    cells = twin.cloudy_grid(72)[0]
    clear, covariance = twin.wavy(3 * cells, seed) < 0.1, Exponential(1.0, 1.0)
    points, values = cells[clear], twin.wavy(cells[clear])
    std = Kriging(covariance, noise=1e-5).fit(points, values).predict(cells[~clear], True)[1]
    assert (std / twin.krige(covariance, 1e-5, points, values, cells[~clear])[1]).max() < 1.02


def test_a_tighter_tolerance_tightens_the_mean():
    covariance = Matern(1.0, 0.1)
    model = Kriging(covariance, noise=1e-3, tol=1e-9).fit(POINTS, VALUES)
    exact = twin.krige(covariance, 1e-3, POINTS, VALUES, CELLS[SAMPLED])[0]
    assert model.residual_ <= 1e-9
    assert np.abs(model.predict(CELLS[SAMPLED]) - exact).max() < 1e-7 * VALUES.std()


def test_the_reported_residual_is_the_true_one():
    covariance = Matern(1.0, 0.3)
    model = Kriging(covariance, noise=1e-4, trend=0.0).fit(POINTS, VALUES)
    weights = model._posterior.sites.point_set.unsorted(model._x)[0]
    residual = VALUES - twin.covariances(covariance, POINTS, POINTS) @ weights - 1e-4 * weights
    true = np.linalg.norm(residual) / np.linalg.norm(VALUES)
    assert true <= 1e-6
    assert model.residual_ == pytest.approx(true, rel=0.3)


@pytest.mark.parametrize("solver", ["cg", FGMRES(restart=3)], ids=str)
def test_other_solvers_and_restarts_reach_the_same_mean(solver):
    default = Kriging(Exponential(1.0, 0.4), noise=0.01).fit(POINTS, VALUES)
    other = Kriging(Exponential(1.0, 0.4), noise=0.01, solver=solver).fit(POINTS, VALUES)
    assert other.predict(CELLS) == pytest.approx(default.predict(CELLS), abs=1e-4)


def test_an_unreachable_tolerance_is_an_error():
    model = Kriging(Matern(1.0, 0.5), noise=1e-6, operator="tree", tol=1e-15)
    with pytest.raises(ConvergenceError, match="did not converge"):
        model.fit(POINTS[::6], VALUES[::6])
    assert not hasattr(model, "covariance_")


def covariate(points):
    return np.cos(5 * points[:, :1]) + points[:, -1:] ** 3


def polynomial(points, degree):
    columns = [np.ones(len(points)), *points.T]
    return np.column_stack(
        columns if degree == 1 else [a * b for i, a in enumerate(columns) for b in columns[i:]]
    )


@pytest.mark.parametrize("operator", ["dense", "tree"])
@pytest.mark.parametrize("d", [1, 2, 3])
@pytest.mark.parametrize(("trend", "degree"), [("linear", 1), ("quadratic", 2)])
def test_trends_drift_and_errors(operator, d, trend, degree):
    random = np.random.default_rng(d)
    points, targets = random.random((400, d)), 1.3 * random.random((50, d))
    values, error = 280 + twin.wavy(points), random.uniform(0.02, 0.3, 400)
    covariance = Exponential(0.5, 0.2)
    model = Kriging(covariance, noise=0.01, trend=trend, operator=operator, tol=1e-9)
    model.fit(points, values, error=error, drift=covariate(points))
    mean, std = model.predict(targets, True, drift=covariate(targets))

    def basis(at):
        return np.c_[polynomial(at, degree), covariate(at)]

    exact = twin.krige(covariance, 0.01 + error**2, points, values, targets, basis=basis)
    assert mean == pytest.approx(exact[0], abs=1e-6)
    assert std == pytest.approx(exact[1], rel=1e-6)


def test_a_known_mean():
    points, values, covariance = POINTS[::9], VALUES[::9], Exponential(1.0, 0.2)
    mean, std = Kriging(covariance, trend=3.0).fit(points, values).predict(2 * CELLS[::50], True)

    def basis(at):
        return np.empty((len(at), 0))

    exact = twin.krige(covariance, 0.0, points, values - 3, 2 * CELLS[::50], basis=basis)
    assert mean == pytest.approx(exact[0] + 3, abs=1e-9)
    assert std == pytest.approx(exact[1], abs=1e-6)


@pytest.mark.parametrize("trend", ["linear", "quadratic"])
def test_trends_on_the_sphere_are_polynomials_of_the_position(trend):
    random = np.random.default_rng(0)
    points, targets = ([150, -60] + 100 * random.random((n, 2)) for n in (300, 40))
    values, covariance = twin.wavy(points / 100), Matern(1.0, 600.0)

    def basis(at):
        # On a sphere, z² repeats the other terms.
        terms = polynomial(twin.on_earth(at) / 6371, 1 if trend == "linear" else 2)
        return terms[:, :9]

    model = Kriging(covariance, noise=0.01, trend=trend, geometry="sphere").fit(points, values)
    exact = twin.krige(covariance, 0.01, points, values, targets, sphere=True, basis=basis)
    assert np.array(model.predict(targets, True)) == pytest.approx(np.array(exact), abs=1e-7)


@pytest.mark.parametrize("every", [1, 12], ids=["tiles", "dense"])
@pytest.mark.parametrize("sides", [(0.02, 0.02), (0.12, 0.06)])
def test_cell_averages_match_a_fine_division(every, sides):
    points, values, centres = POINTS[::every], VALUES[::every], 0.1 + 0.8 * CELLS[::911]
    ticks = (np.arange(26) + 0.5) / 26 - 0.5
    offsets = np.stack(np.meshgrid(ticks, ticks), axis=-1).reshape(-1, 2) * sides
    inner = (centres[:, None] + offsets).reshape(-1, 2)
    averaging = np.kron(np.eye(len(centres)), np.full(len(offsets), 1 / len(offsets)))
    # A nugget averages out over a cell, so at the observations it acts as noise.
    exact = twin.krige(Exponential(1.0, 0.4), 0.03, points, values, inner, averaging=averaging)
    model = Kriging(Exponential(1.0, 0.4) + Nugget(0.02), noise=0.01).fit(points, values)
    mean, std = model.predict(centres, True, block=sides)
    assert mean == pytest.approx(exact[0], abs=0.003)
    assert std == pytest.approx(exact[1], rel=0.025)
    assert (std < model.predict(centres, True)[1]).all()


def test_logs_give_the_log_normals_moments():
    model = Kriging(Exponential(1.0, 0.4), log=True).fit(POINTS[::9], np.exp(VALUES[::9]))
    mu, sigma = twin.krige(Exponential(1.0, 0.4), 0.0, POINTS[::9], VALUES[::9], CELLS[~CLEAR])
    assert np.array(model.predict(CELLS[~CLEAR], True, in_logs=True)) == pytest.approx(
        np.array([mu, sigma])
    )
    mean, std = model.predict(CELLS[~CLEAR], True)
    assert mean == pytest.approx(np.exp(mu + sigma**2 / 2))
    assert model.predict(CELLS[~CLEAR]) == pytest.approx(mean)
    assert std**2 == pytest.approx((np.exp(sigma**2) - 1) * np.exp(2 * mu + sigma**2))


def test_targets_sparser_than_the_data_have_right_variances():
    covariance, targets = Matern(1.0, 0.1), np.random.default_rng(0).uniform(-0.3, 1.3, (40, 2))
    model = Kriging(covariance, noise=0.01).fit(POINTS, VALUES)
    exact = twin.krige(covariance, 0.01, POINTS, VALUES, targets)
    twin.assert_close_to_dense(model.predict(targets, True), exact, VALUES)


def test_distances_ignore_anisotropy():
    points = [179, 10] + 2 * POINTS[::5]
    covariance = Exponential(1.0, 50.0, azimuth=30.0, ratio=0.1)
    model = Kriging(covariance, geometry="sphere").fit(points, VALUES[::5])
    targets = [-182, 9] + 4 * CELLS[::37]
    exact = twin.cdist(twin.on_earth(targets), twin.on_earth(points)).min(axis=1)
    assert model.distance_to_data(targets) == pytest.approx(exact, abs=1e-6)
