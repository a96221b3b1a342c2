"""Shen, Ng and Seeger's cut-off: against their recursion, its bound, and dense kriging."""

import json
import pickle

import numpy as np
import pytest
import xarray as xr
from bordered import distances, ordinary
from hypothesis import given, settings
from hypothesis import strategies as st

from kriging import (
    Cutoff,
    Exponential,
    Gaussian,
    InputError,
    Kriging,
    KrigingWarning,
    Nugget,
    Periodic,
    PiecewisePolynomial,
)
from kriging.chunks.pieces import Team
from kriging.executor import Threads
from kriging.model.geometry import Frame
from kriging.model.kernel import Kernel
from kriging.operators import cutoff
from kriging.operators.system import System
from kriging.space.point_set import PointSet
from pipeline import cli


def cloud_of(covariance, points, geometry="plane"):
    frame = Frame.around(points, geometry)
    return PointSet(Kernel(covariance, frame), frame.positions(points))


def matrix_of(point_set, epsilon, chunks=1):
    system = System.of(Team(Threads(1)), point_set.kernel, point_set.positions(), 0.0, chunks)
    return system.on_arrays(Cutoff(epsilon).product(system, 0.0))(np.eye(len(point_set))).T


def scene(n, seed=0):
    random = np.random.default_rng(seed)
    points = random.random((n, 2))
    return points, np.sin(5 * points).sum(axis=1) + random.normal(0, 0.3, n), random.random((60, 2))


def test_rows_are_those_of_the_papers_recursion():
    point_set, epsilon = cloud_of(Gaussian(1.0, 0.4), scene(400)[0]), 0.02
    x = point_set.features.T

    def bounds(query, node):
        own = x[slice(*point_set.tree.nodes[node, :2])]
        offsets = np.array([own.min(axis=0) - query, query - own.max(axis=0)])
        far, near = np.abs(offsets).max(axis=0), offsets.max(axis=0).clip(0)
        return np.exp(-far @ far), np.exp(-near @ near)

    def visit(query, node, so_far, row):
        (start, stop, child), (least, most) = point_set.tree.nodes[node], bounds(query, node)
        if (stop - start) * (most - least) <= 2 * epsilon * (so_far + (stop - start) * least):
            row[start:stop] = (least + most) / 2
            return so_far + (stop - start) * least
        if not child:
            row[start:stop] = np.exp(-((x[start:stop] - query) ** 2).sum(axis=1))
            return so_far + row[start:stop].sum()
        for each in sorted((child, child + 1), key=lambda each: -bounds(query, each)[1]):
            so_far = visit(query, each, so_far, row)
        return so_far

    expected = np.zeros((len(x[::9]), len(x)))
    for query, row in zip(x[::9], expected, strict=True):
        visit(query, 0, 0.0, row)
    assert len(np.unique(expected[0])) < len(x) / 2
    np.testing.assert_allclose(matrix_of(point_set, epsilon)[::9], expected, atol=1e-12)


@pytest.mark.parametrize(
    "covariance",
    [
        Gaussian(2.0, 0.3),
        Exponential(1.0, 0.5, azimuth=30.0, ratio=0.3) + Nugget(0.2),
        PiecewisePolynomial(1.0, 0.4) + Gaussian(0.5, 2.0),
        Periodic(1.0, 1.0, period=0.4),
    ],
)
@settings(max_examples=8)
@given(
    dimensions=st.integers(2, 5),
    epsilon=st.sampled_from([0.0, 1e-4, 1e-3, 1e-2, 0.3]),
    seed=st.integers(0, 99),
)
def test_a_node_errs_by_at_most_epsilon_times_the_rows_sum(covariance, dimensions, epsilon, seed):
    point_set = cloud_of(covariance, np.random.default_rng(seed).random((250, dimensions)) ** 3)
    exact, found = (
        point_set.kernel.matrix(point_set.features, point_set.features),
        matrix_of(point_set, epsilon),
    )
    allowed = epsilon * exact.sum(axis=1) + 1e-11
    for start, stop, _ in point_set.tree.nodes:
        whole = np.ptp(found[:, start:stop], axis=1) == 0
        assert (np.abs(found - exact)[whole, start:stop].sum(axis=1) <= allowed[whole]).all()
    assert (np.abs(found - exact).max(axis=1) <= allowed).all()


def test_the_sphere_has_no_seam_and_no_pole():
    random = np.random.default_rng(0)
    points = np.column_stack([random.uniform(-180, 180, 300), random.uniform(70, 90, 300)])
    point_set = cloud_of(Gaussian(1.0, 500.0), points, "sphere")
    exact = np.exp(
        -((distances(points[point_set.order], points[point_set.order], "sphere") / 500) ** 2)
    )
    error = np.abs(matrix_of(point_set, 1e-4) - exact).max(axis=1)
    assert 0 < (error / exact.sum(axis=1)).max() <= 1e-4


def test_chunks_batches_and_kept_rows_change_nothing(monkeypatch):
    point_set = cloud_of(Exponential(1.0, 0.3), scene(200)[0])
    whole = matrix_of(point_set, 0.01)
    monkeypatch.setattr(cutoff, "_BATCH_TERMS", 2000)
    monkeypatch.setattr(cutoff, "_KEPT_TERMS", 9000)
    np.testing.assert_array_equal(matrix_of(point_set, 0.01, chunks=3), whole)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("solver", ["auto", "cg", "fcg"])
def test_a_tiny_epsilon_gives_dense_kriging_without_a_warning(solver):
    (points, values, targets), covariance = scene(600), Gaussian(1.0, 0.15)
    model = Kriging(covariance, noise=0.1, operator=Cutoff(1e-10), solver=solver)
    mean, std = model.fit(points, values).predict(targets, return_std=True)
    expected = ordinary(covariance, 0.1, points, values, targets)
    np.testing.assert_allclose([mean, std**2], expected, atol=1e-5)
    assert model.residual_ <= 1e-6


def test_a_miss_is_a_warning_with_the_exact_residual():
    (points, values, targets), covariance = scene(2200), Gaussian(0.1, 0.15)
    with pytest.warns(KrigingWarning, match="exact residual.*approximates.*variance"):
        model = Kriging(covariance, noise=0.3, trend=0.0, operator="cutoff").fit(points, values)
    sigma = covariance.at(distances(points, points)) + 0.3 * np.eye(len(points))
    residual = values - sigma @ model._posterior.sites.point_set.unsorted(model._x)[0]
    assert model.residual_ == pytest.approx(np.linalg.norm(residual) / np.linalg.norm(values))
    assert 1e-6 < model.residual_ < 0.1

    cross = covariance.at(distances(points, targets))
    weights = np.linalg.solve(sigma, cross)
    mean, std = pickle.loads(pickle.dumps(model)).predict(targets, return_std=True)
    assert 1e-6 < np.abs(mean - values @ weights).max() < 0.05
    np.testing.assert_allclose(std**2, 0.1 - (weights * cross).sum(axis=0), rtol=0.04)
    assert model.predict(targets[:1]) == pytest.approx(mean[0], abs=1e-12)


@pytest.mark.parametrize(
    ("solver", "preconditioner"), [("auto", "auto"), ("cg", "none"), ("fgmres", "none")]
)
def test_a_ruined_solve_stops_early_and_says_not_to_trust_it(solver, preconditioner):
    points, values, targets = scene(700)
    how = {"operator": Cutoff(0.01), "solver": solver, "preconditioner": preconditioner}
    with pytest.warns(KrigingWarning, match="stalled.*Do not trust the mean"):
        model = Kriging(Gaussian(1.0, 0.5), noise=1e-4, **how).fit(points, values)
    assert model.iterations_ <= 280
    assert np.isfinite(model.predict(targets, return_std=True)).all()


def test_solving_the_wrong_matrix_well_is_not_trusted_either():
    model = Kriging(Exponential(1.0, 0.1), noise=0.01, operator=Cutoff(0.05))
    with pytest.warns(KrigingWarning, match="ruined the solve. Do not trust"):
        model.fit(*scene(700)[:2])
    assert model.residual_ > 0.5


@pytest.mark.parametrize("epsilon", [-1e-3, 1.0, np.nan, "0.001", True, None])
def test_a_bad_epsilon_is_refused(epsilon):
    with pytest.raises(InputError, match="epsilon must be"):
        Cutoff(epsilon)


def test_bounds_that_need_symmetry_are_refused():
    with pytest.raises(InputError, match="symmetric"):
        Kriging(Gaussian(1.0, 1.0), operator="cutoff", solver="bounded-cg").fit([0, 1], [0, 1])


@pytest.mark.slow
def test_the_command_on_workers_gives_what_threads_give(tmp_path):
    lat, lon = np.linspace(40, 44, 50), np.linspace(-12, -6, 60)
    values = np.sin(lon) * np.cos(lat[:, None]) + np.random.default_rng(0).normal(0, 0.3, (50, 60))
    values[20:28, 10:20] = np.nan
    xr.Dataset({"sst": (("lat", "lon"), values)}, {"lat": lat, "lon": lon}).to_netcdf(
        source := tmp_path / "in.nc"
    )
    term = {"kind": "gaussian", "sill": 0.1, "length": 60.0}
    (file := tmp_path / "model.json").write_text(json.dumps({"covariance": [term], "noise": 0.1}))
    flags = ["--model", file, "--operator", "cutoff", "--workers", 2, "--chunks", 3]
    assert cli.main(["run", *map(str, [source, "-o", tmp_path / "out.zarr", *flags])]) == 0

    points = np.stack(np.meshgrid(lon, lat), axis=-1)
    model = Kriging(Gaussian(0.1, 60.0), noise=0.1, geometry="sphere", operator="cutoff")
    with pytest.warns(KrigingWarning):
        model.fit(points.reshape(-1, 2), values.ravel())
    result = xr.open_zarr(tmp_path / "out.zarr")
    np.testing.assert_allclose(result.sst, model.predict(points), atol=1e-5)
    assert float(result.residual) == pytest.approx(model.residual_, rel=1e-3)
    assert "exact residual" in str(result.message.values)
