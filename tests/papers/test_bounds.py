"""Gibbs and MacKay's bounds on the quadratic form, and the stopping rule made of them."""

from itertools import islice

import numpy as np
import pytest
from bordered import distances
from hypothesis import given
from hypothesis import strategies as st

from kriging import Exponential, Gaussian, InputError, Kriging, Matern
from kriging.solvers.bounds import brackets


@given(
    seed=st.integers(0, 1000),
    kind=st.sampled_from([Exponential, Matern, Gaussian]),
    length=st.floats(0.02, 2),
    digits=st.floats(-5, 1),
    preconditioned=st.booleans(),
    started=st.booleans(),
)
def test_the_bounds_hold_and_tighten_at_every_step(
    seed, kind, length, digits, preconditioned, started
):
    random = np.random.default_rng(seed)
    points, noise = random.random((60, 2)), 10**digits * random.uniform(0.2, 5, 60)
    matrix = kind(1.0, length).at(distances(points, points)) + np.diag(noise)
    b, start = random.normal(size=(2, 3, 60))
    scale = random.uniform(0.5, 2, 60) if preconditioned else 1.0
    steps = brackets(
        lambda v: v @ matrix, lambda v: scale * v, b, noise, start if started else None
    )
    lower, gap = np.array([(at.lower, at.gap) for at in islice(steps, 150)]).swapaxes(0, 1)
    truth = np.vecdot(b, np.linalg.solve(matrix, b.T).T) / 2
    rounding = 1e-9 * (truth + gap)
    assert (lower <= truth + rounding).all()
    assert (lower + gap >= truth - rounding).all()
    assert (np.diff(lower, axis=0) >= -rounding[:-1]).all()
    assert (np.diff(lower + gap, axis=0) <= rounding[:-1]).all()


def test_the_upper_bound_is_that_of_the_papers_second_recurrence():
    random = np.random.default_rng(0)
    points, u, noise = random.random((80, 2)), random.normal(size=80), 0.3
    a = Exponential(1.0, 0.1).at(distances(points, points))
    c = a + noise * np.eye(80)
    y, g, h = 0 * u, u, u
    for at in islice(brackets(lambda v: v @ c, lambda v: v, u[None], np.full(80, noise)), 9):
        assert at.lower + at.gap == pytest.approx((u @ u / 2 - y @ a @ (u - c @ y / 2)) / noise)
        step = g @ a @ g / (g @ a @ c @ h)
        y, g, before = y + step * h, g - step * c @ h, g
        h = g + (g @ a @ g) / (before @ a @ before) * h


@given(
    seed=st.integers(0, 1000),
    tol=st.sampled_from([0.1, 1e-3, 1e-6]),
    operator=st.sampled_from(["dense", "tree"]),
    preconditioner=st.sampled_from(["none", "vecchia"]),
)
def test_the_gap_at_the_stop_bounds_the_error_of_every_prediction(
    seed, tol, operator, preconditioner
):
    random, covariance = np.random.default_rng(seed), Exponential(2.0, 0.2)
    (points, targets), values = random.random((2, 250, 2)), random.normal(size=250)
    method = {"solver": "bounded-cg", "operator": operator, "preconditioner": preconditioner}
    model = Kriging(covariance, noise=0.05, trend=0, tol=tol, threads=1, **method)
    lower, upper = model.fit(points, values).bounds_.T
    weights = np.linalg.solve(covariance.at(distances(points, points)) + 0.05 * np.eye(250), values)
    assert len(lower) == model.iterations_ + 1
    assert upper[-1] - lower[-1] <= 1.001 * tol**2 * lower[-1] < 1.002 * (upper[-2] - lower[-2])
    # The tree's own error may move the form by about tol of itself.
    slack = (1e-2 * tol if operator == "tree" else 1e-12) * lower[-1]
    assert (lower - slack <= values @ weights / 2).all()
    assert (upper + slack >= values @ weights / 2).all()
    errors = model.predict(targets) - covariance.at(distances(targets, points)) @ weights
    assert np.abs(errors).max() <= np.sqrt(2 * covariance.sill * (upper[-1] - lower[-1]))


def test_constant_values_need_no_bounds_to_close():
    model = Kriging(Exponential(1, 1), noise=0.1, solver="bounded-cg", trend=3)
    with pytest.warns(match="every value is equal"):
        assert model.fit([0, 1, 2], [3, 3, 3]).predict([5]) == 3


@pytest.mark.parametrize(
    ("settings", "reason"),
    [({"noise": 0}, "divides by the noise"), ({"noise": 1, "operator": "cutoff"}, "symmetric")],
)
def test_what_has_no_bounds_is_refused(settings, reason):
    with pytest.raises(InputError, match=reason):
        Kriging(Exponential(1, 1), solver="bounded-cg", **settings).fit([0, 1, 2], [1, 3, 2])
