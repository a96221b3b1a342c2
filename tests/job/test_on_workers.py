"""The job on real Dask workers, against plain dense kriging and against itself."""

import json
import os
import signal

import numpy as np
import psutil
import pytest
import scipy.linalg
import xarray as xr
from distributed import Client
from scipy.spatial.distance import cdist

import pipeline
from pipeline.job.log import Log


def dense(values, model):
    """Ordinary kriging of a (lat, lon) grid onto itself with Matérn 3/2: mean and deviation."""
    stated = json.loads(model.read_text())
    sill, length = (stated["covariance"][0][name] for name in ("sill", "length"))
    lon, lat = np.radians(np.meshgrid(values.lon.astype(float), values.lat.astype(float)))
    cells = 6371 * np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], -1)
    seen = values.notnull().values
    r = cdist(cells[seen], cells.reshape(-1, 3)) / length
    cross = sill * (1 + r) * np.exp(-r)
    factor = np.linalg.cholesky(cross[:, seen.ravel()] + stated["noise"] * np.eye(seen.sum()))
    y, one, k = (
        scipy.linalg.solve_triangular(factor, part, lower=True)
        for part in (values.values[seen], np.ones(seen.sum()), cross)
    )
    level = one @ y / (one @ one)
    mean = level + (y - level * one) @ k
    variance = sill - np.einsum("ij,ij->j", k, k) + (1 - one @ k) ** 2 / (one @ one)
    return mean.reshape(seen.shape), np.sqrt(variance).reshape(seen.shape)


def assert_near(result, name, exact, spread, within=1e-4):
    assert np.abs(result[name].values.squeeze() - exact[0]).max() < within * spread
    ratio = np.sqrt(result[f"{name}_variance"].values.squeeze()) / exact[1]
    assert ratio.min() > 0.999
    assert np.quantile(ratio, 0.99) < 1.02


def assert_same_maps(first, second, within):
    first, second = xr.open_zarr(first), xr.open_zarr(second)
    for name in ("sst", "sst_variance", "sst_observed", "status", "n_observations"):
        np.testing.assert_allclose(first[name], second[name], rtol=0, atol=within, err_msg=name)


@pytest.mark.parametrize(("chunks", "tol", "within"), [(2, 1e-6, 1e-4), (5, 1e-9, 1e-6)])
def test_the_command_matches_a_dense_solve(krige, weeks, model, scheduler, chunks, tol, within):
    data = weeks(1, 44, 56)
    data.to_netcdf("in.nc")
    job = ["in.nc", "-o", "out.zarr", "--model", model, "--operator", "tree", "--tol", tol]
    status, _, log = krige(*job, "--chunks", chunks, "--scheduler", scheduler)
    result = xr.open_zarr("out.zarr")
    assert status == 0
    assert "on 2 Dask workers of tcp://127.0.0.1:" in log
    assert result.iterations.values[0] > 0
    assert result.residual.values[0] <= tol
    assert_near(result, "sst", dense(data.sst[0], model), float(data.sst.std()), within)


@pytest.mark.slow
def test_a_real_coast_matches_a_dense_solve_for_any_workers_and_chunks(krige, data, model):
    whole = xr.load_dataset(data / "cases/socal_viirs.nc")
    land = whole.truth.isnull().values
    cuts = [np.s_[i : i + 110, j : j + 130] for i in range(0, 210, 15) for j in range(0, 450, 15)]
    coasts = [whole.train[cut].astype(float) for cut in cuts if land[cut].mean() > 0.2]
    cut = min(coasts, key=lambda cut: abs(cut.count() - 9_000))
    assert 8_000 < cut.count() < 10_000
    cut = cut.rename(dict(zip(cut.dims, ("lat", "lon"), strict=True)))
    cut.drop_encoding().to_netcdf("in.nc")
    model.write_text(model.read_text().replace("60.0", "15.0"))
    exact, spread = dense(np.log(cut), model), float(np.log(cut).std())
    for workers, chunks in [(1, 1), (2, 4), (3, 7)]:
        job = ["in.nc", "-o", "out.zarr", "--log", "--model", model, "--operator", "tree"]
        assert krige(*job, "--workers", workers, "--chunks", chunks, "--overwrite")[0] == 0
        assert_near(xr.open_zarr("out.zarr"), "train_log", exact, spread)


def test_side_by_side_split_and_on_threads_give_one_answer(tmp_path, weeks, executor):
    data = weeks(5)
    data.sst[1] = data.sst[2, 1:] = data.sst[2, 0, 2:] = np.nan
    data.sst[3] *= -1
    data.to_netcdf(tmp_path / "in.nc")
    # Busy workers have metrics that JSON cannot hold. Dask writes its file before any has joined.
    identity = executor.client.scheduler_info() | {"workers": {}}
    (tmp_path / "scheduler.json").write_text(json.dumps(identity))
    ways = {
        "threads": {},
        "beside": {"scheduler": executor.client},
        "split": {"scheduler": tmp_path / "scheduler.json", "chunks": 3},
    }
    for name, way in ways.items():
        pipeline.run(tmp_path / "in.nc", tmp_path / name, log=True, progress=True, **way)
        assert_same_maps(tmp_path / name, tmp_path / "threads", 1e-6)
    result = xr.open_zarr(tmp_path / "beside")
    assert result.status.values.tolist() == [1, 2, 1, 3, 1]
    assert "borrowed" in result.message.values[2]


@pytest.mark.parametrize(
    ("count", "size", "options", "tasks"),
    [(4, 20, {}, {"krige": 4}), (1, 280, {"chunks": 2}, {"predict_block": 4})],
)
def test_workers_do_the_work_on_the_active_client(
    tmp_path, weeks, model, scheduler, count, size, options, tasks
):
    def computed(dask_scheduler):
        return {name: p.state_counts["memory"] for name, p in dask_scheduler.task_prefixes.items()}

    data = weeks(count, size, size)
    data["sst"] = data.sst.where(np.arange(size) % 20 == 0)
    with Client(scheduler) as client:
        before = client.run_on_scheduler(computed)
        assert pipeline.run(data, tmp_path / "out.zarr", model=model, **options).ok
        after = client.run_on_scheduler(computed)
        assert client.status == "running"
    assert {name: after[name] - before.get(name, 0) for name in tasks} == tasks
    assert xr.open_zarr(tmp_path / "out.zarr").sst.notnull().all()


@pytest.mark.slow
def test_local_workers_killed_among_many_slices_are_replaced(krige, weeks, monkeypatch):
    weeks(8).to_netcdf("in.nc")
    others, killed, ended = set(psutil.Process().children()), [], Log.ended

    def kill_once(*told):
        if not killed:
            killed.extend(set(psutil.Process().children()) - others)
            for worker in killed:
                os.kill(worker.pid, signal.SIGKILL)
        ended(*told)

    pipeline.run("in.nc", "calm.zarr", workers=1)
    monkeypatch.setattr(Log, "ended", kill_once)
    assert krige("in.nc", "-o", "rough.zarr", "--workers", 2)[0] == 0
    assert len(killed) == 2
    assert set(psutil.Process().children()) == others
    assert_same_maps("calm.zarr", "rough.zarr", 1e-9)


@pytest.mark.slow
def test_workers_too_small_for_a_slice_are_refused_with_the_figure(krige, weeks, bare_cluster):
    client, add_worker = bare_cluster
    weeks(1, 1200, 1200).to_netcdf("in.nc")
    add_worker("--memory-limit=500MB")
    status, _, log = krige("in.nc", "-o", "out.zarr", "--scheduler", client.scheduler.address)
    assert status == 2
    assert "GB of memory on each of 1 worker, and one has 0.50 GB" in log
    assert not os.path.exists("out.zarr")


def test_input_held_on_the_cluster_does_not_deadlock_its_workers(tmp_path, weeks, model, scheduler):
    pipeline.run(weeks(4), tmp_path / "plain", model=model)
    with Client(scheduler):
        pipeline.run(weeks(4).chunk(time=1).persist(), tmp_path / "held", model=model)
    assert_same_maps(tmp_path / "held", tmp_path / "plain", 1e-9)


@pytest.mark.slow
def test_a_lost_scheduler_stops_the_run_and_keeps_what_is_done(
    krige, weeks, bare_cluster, monkeypatch
):
    client, add_worker = bare_cluster
    weeks(30).to_netcdf("in.nc")
    add_worker()
    ended = Log.ended

    def lose_scheduler(*told):
        ended(*told)
        client.cluster.close()

    monkeypatch.setattr(Log, "ended", lose_scheduler)
    status, _, log = krige("in.nc", "-o", "out.zarr", "--scheduler", client.scheduler.address)
    assert status == 1
    assert "krige: error: The connection to the Dask cluster is lost" in log
    assert set(xr.open_zarr("out.zarr").status.values) == {0, 1}
