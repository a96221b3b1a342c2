"""Srinivasan et al.'s solvers and preconditioners, against dense solves."""

import tracemalloc

import numpy as np
import pytest
from bordered import distances, ordinary

from kriging import (
    ConvergenceError,
    Exponential,
    Gaussian,
    InputError,
    Kriging,
    Matern,
    Regularized,
)
from kriging.chunks.pieces import Team
from kriging.executor import Threads
from kriging.model.geometry import Frame
from kriging.model.kernel import Kernel
from kriging.operators.direct import Dense, Direct
from kriging.operators.system import System
from kriging.operators.tree_product import Tree
from kriging.solvers.cg import FCG

COVARIANCE, NOISE = Matern(2.0, 0.1), 0.02
FIXED, CHANGING = ["none", "ilu", "vecchia"], ["regularized", "regularized-vecchia"]


def sample(n, d=2, seed=0):
    random = np.random.default_rng(seed)
    points = random.random((n + 40, d))
    values = np.sin(6 * points[:n]).sum(axis=1) + random.normal(0, 0.1, n)
    return points[:n], values, points[n:]


@pytest.mark.parametrize(
    ("solver", "preconditioner"),
    [(solver, each) for solver in ("fgmres", "fcg") for each in FIXED + CHANGING]
    + [(solver, each) for solver in ("cg", "bounded-cg") for each in FIXED],
)
@pytest.mark.parametrize("operator", ["dense", "tree"])
def test_every_pair_gives_the_dense_answer(operator, solver, preconditioner):
    points, values, targets = sample(350)
    method = {"operator": operator, "solver": solver, "preconditioner": preconditioner}
    model = Kriging(COVARIANCE, noise=NOISE, tol=1e-8, threads=1, **method).fit(points, values)
    assert model.iterations_ > 0
    assert model.residual_ <= 1e-8
    expected = ordinary(COVARIANCE, NOISE, points, values, targets)[0]
    np.testing.assert_allclose(model.predict(targets), expected, atol=1e-6)


@pytest.mark.parametrize("operator", [Dense(), Direct(), Tree()])
@pytest.mark.parametrize(
    ("noise", "settings", "delta"),
    [(0.02, {}, 0.2), (0.0, {}, 2e-3), (0.02, {"delta": 0.5, "inner": "vecchia"}, 0.5)],
)
def test_the_inner_solve_is_of_the_shifted_matrix_in_single_precision(
    operator, noise, settings, delta
):
    points, covariance = sample(300)[0], Exponential(2.0, 0.1)
    frame = Frame.around(points, "plane")
    system = System.of(Team(Threads(1)), Kernel(covariance, frame), frame.positions(points), noise)
    shifted = covariance.at(distances(points, points)) + (noise + delta) * np.eye(300)
    b = np.random.default_rng(1).normal(size=(2, 300))

    def residual(tol):
        x = system.on_arrays(Regularized(**settings).build(system, operator, tol))(b)
        return np.linalg.norm(x @ shifted - b) / np.linalg.norm(b)

    assert residual(1e-4) < 1.1e-3
    # Plain steps are short enough to stop just under ten times the outer tolerance.
    assert "inner" in settings or residual(1e-4) > 1e-4
    assert 1e-9 < residual(1e-14) < 1e-5


def test_flexible_cg_ends_in_n_steps_whatever_the_preconditioner_does():
    random = np.random.default_rng(0)
    root, b = random.normal(size=(2, 25, 25))
    matrix = root @ root.T + 0.1 * np.eye(25)

    def erratic(rows):
        return rows * random.uniform(0.1, 10, 25)

    run = FCG().run(lambda rows: rows @ matrix, erratic, b, np.full(25, 1e-8), 100)
    assert run.iterations <= 25
    np.testing.assert_allclose(run.solution @ matrix, b, atol=1e-8)


def test_preconditioners_cut_the_outer_iterations():
    points, values, _ = sample(400)
    steps = {
        name: Kriging(COVARIANCE, noise=NOISE, solver="fcg", preconditioner=name)
        .fit(points, values)
        .iterations_
        for name in ("none", "regularized", "ilu")
    }
    assert steps["ilu"] < steps["regularized"] < steps["none"] / 5


@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_single_precision_does_not_mind_the_units(unit):
    points, values, targets = sample(200)
    model = Kriging(Matern(2 * unit**2, 0.1), noise=NOISE * unit**2, preconditioner="regularized")
    expected = ordinary(COVARIANCE, NOISE, points, values, targets)[0]
    found = model.fit(points, unit * values).predict(targets) / unit
    np.testing.assert_allclose(found, expected, atol=1e-4)


@pytest.mark.parametrize("d", [9, 61])
@pytest.mark.parametrize("kind", [Gaussian, Matern])
def test_many_dimensions_by_blocked_sums(kind, d):
    points, values, targets = sample(600, d)
    covariance, labels = kind(1.0, np.sqrt(d) / 3), np.sign(values)
    model = Kriging(
        covariance, noise=0.1, operator="direct", preconditioner="regularized", tol=1e-8
    )
    both = np.column_stack([values, labels])
    mean, std = model.fit(points, both).predict(targets, return_std=True)
    expected, variance = ordinary(covariance, 0.1, points, both, targets)
    np.testing.assert_allclose(mean, expected, atol=1e-6)
    np.testing.assert_allclose(std[:, 1] ** 2, variance, atol=1e-6)


@pytest.mark.parametrize(("n", "d"), [(200, 8), pytest.param(600, 61, marks=pytest.mark.slow)])
def test_a_fitted_classifier_finds_the_axes_that_matter(n, d):
    points = np.random.default_rng(0).normal(size=(n + 500, d))
    labels = np.sign(points[:, 0] + np.sin(2 * points[:, 1]))
    model = Kriging().fit(points[:n], labels[:n])
    assert np.mean(np.sign(model.predict(points[n:])) == labels[n:]) > 0.93
    assert set(np.argsort(model.covariance_.length)[:2]) == {0, 1}


@pytest.mark.slow
def test_many_points_in_many_dimensions_never_make_a_matrix():
    points, values, targets = sample(8000, 61)
    model = Kriging(Gaussian(1.0, 1.5), noise=0.1, preconditioner="regularized", threads=1)
    tracemalloc.start()
    try:
        mean, std = model.fit(points, values).predict(targets, return_std=True)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 8 * 8000**2 / 3
    expected, variance = ordinary(Gaussian(1.0, 1.5), 0.1, points, values, targets)
    np.testing.assert_allclose(mean, expected, atol=1e-4)
    assert (std**2 > variance - 1e-6).all()


@pytest.mark.parametrize("solver", ["cg", "bounded-cg"])
@pytest.mark.parametrize("preconditioner", CHANGING)
def test_plain_cg_refuses_a_changing_preconditioner(solver, preconditioner):
    with pytest.raises(InputError, match=r"fixed preconditioner.*fcg"):
        Kriging(solver=solver, preconditioner=preconditioner).fit(*sample(20)[:2])


def test_ilu_refuses_a_large_system():
    with pytest.raises(InputError, match=r"one process.*10,001.*vecchia"):
        Kriging(COVARIANCE, noise=NOISE, preconditioner="ilu").fit(*sample(10_001)[:2])


def test_the_tree_refuses_many_dimensions():
    with pytest.raises(InputError, match="at most 3 dimensions"):
        Kriging(COVARIANCE, noise=NOISE, operator="tree").fit(*sample(20, 5)[:2])


def test_a_hopeless_regularizer_ends_in_an_error():
    hopeless = Regularized(delta=1e3, iterations=1)
    with pytest.raises(ConvergenceError, match="did not converge"):
        Kriging(Gaussian(1, 0.3), noise=1e-9, preconditioner=hopeless).fit(*sample(200)[:2])


@pytest.mark.parametrize(
    "settings", [{"delta": 0}, {"delta": np.nan}, {"tol": 1}, {"iterations": 2.5}, {"inner": "ilu"}]
)
def test_bad_settings_are_named(settings):
    with pytest.raises(InputError, match=next(iter(settings))):
        Regularized(**settings)
