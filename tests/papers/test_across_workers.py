"""The papers' solvers and fits on real Dask workers, and from the command line."""

import json

import numpy as np
import pytest
import xarray as xr
from bordered import ordinary

from kriging import Exponential, Fitting, Kriging, MultiscaleRegressor, VaryingNoise
from pipeline import cli
from pipeline.cluster import executor_for
from pipeline.options import Options

# Well conditioned, since every inner iteration is a round trip.
COVARIANCE, NOISE = Exponential(1.0, 0.04), 0.3
POINTS, TARGETS = np.random.default_rng(0).random((2, 400, 2))
VALUES = np.sin(6 * POINTS).sum(axis=1) + np.random.default_rng(1).normal(0, 0.1, 400)

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def executor():
    with executor_for(Options(workers=2)) as executor:
        yield executor


@pytest.mark.parametrize(
    ("operator", "solver", "preconditioner"),
    [
        ("tree", "fgmres", "regularized"),
        ("direct", "fcg", "regularized-vecchia"),
        ("tree", "cg", "ilu"),
        ("direct", "bounded-cg", "none"),
    ],
)
def test_a_solve_and_an_addition_on_workers(executor, operator, solver, preconditioner):
    method = {"operator": operator, "solver": solver, "preconditioner": preconditioner}
    model = Kriging(COVARIANCE, noise=NOISE, chunks=3, **method)
    for rows in (slice(390), slice(390, None)):
        model.partial_fit(POINTS[rows], VALUES[rows], executor=executor)
    expected = ordinary(COVARIANCE, NOISE, POINTS, VALUES, TARGETS)[0]
    np.testing.assert_allclose(model.predict(TARGETS), expected, atol=1e-4)


@pytest.mark.parametrize(
    "model",
    [
        Kriging(Exponential(), noise=VaryingNoise(), fitting=Fitting(starts=2, probes=4)),
        MultiscaleRegressor(scales=1),
    ],
)
def test_a_fit_on_workers_is_the_fit_on_threads(executor, model):
    there = model.fit(POINTS, VALUES, executor=executor).predict(TARGETS)
    np.testing.assert_allclose(there, model.fit(POINTS, VALUES).predict(TARGETS), atol=1e-5)


@pytest.fixture
def run(tmp_path, monkeypatch, executor):
    """Runs the command on a table of the observations, and returns its exit status."""
    monkeypatch.chdir(tmp_path)
    table = np.column_stack([POINTS, VALUES])
    np.savetxt("in.csv", table, delimiter=",", header="x,y,level", comments="")
    term = {"kind": "exponential", "sill": 1.0, "length": 0.04}
    (tmp_path / "model.json").write_text(json.dumps({"covariance": [term], "noise": NOISE}))
    line = "run in.csv -o out.zarr --var level --model model.json --resolution 0.1 --chunks 2"
    scheduler = ["--scheduler", executor.client.scheduler.address]
    return lambda flags: cli.main([*line.split(), *scheduler, *flags.split()])


@pytest.mark.parametrize(
    "flags",
    [
        "--operator tree --preconditioner regularized",
        "--solver fcg --preconditioner regularized-vecchia",
        "--solver cg --preconditioner ilu",
        "--solver bounded-cg --preconditioner none",
    ],
)
def test_from_the_command_line(run, flags):
    assert run(flags) == 0
    result = xr.open_zarr("out.zarr")
    cells = result.level.stack(cell=("x", "y"))
    targets = np.column_stack([cells.x, cells.y])
    expected = ordinary(COVARIANCE, NOISE, POINTS, VALUES, targets)[0]
    np.testing.assert_allclose(cells, expected, atol=1e-4)
    assert result.iterations > 0


def test_the_command_refuses_a_pair_that_cannot_work(run, tmp_path, capfd):
    assert run("--solver cg --preconditioner regularized") == 2
    assert "fixed preconditioner" in capfd.readouterr().err
    assert not (tmp_path / "out.zarr").exists()
