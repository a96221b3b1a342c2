import json
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster

from pipeline import cli
from pipeline.cluster import executor_for
from pipeline.options import Options


@pytest.fixture(scope="package")
def executor():
    """Two real worker processes, shared by the tests that leave them alive."""
    with executor_for(Options(workers=2)) as executor:
        yield executor


@pytest.fixture
def scheduler(executor):
    return executor.client.scheduler.address


@pytest.fixture
def bare_cluster(tmp_path):
    """A client whose scheduler has no workers, and a function that starts one as a user would."""
    started = []

    def add_worker(*settings):
        command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address]
        command += ["--no-nanny", "--no-dashboard", "--nthreads=1", "--host=127.0.0.1", *settings]
        started.append(subprocess.Popen(command, cwd=tmp_path.parent, stderr=subprocess.DEVNULL))
        return started[-1]

    web = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=0, host="127.0.0.1", scheduler_kwargs=web) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client, add_worker
        for process in started:
            process.kill()
            process.wait()


@pytest.fixture
def krige(capfd, tmp_path, monkeypatch):
    """Runs `krige run` in the test's folder. Returns the exit status, the output and the log."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        capfd.readouterr()
        return cli.main(["run", *map(str, arguments)]), *capfd.readouterr()

    return run


@pytest.fixture
def weeks():
    """Makes weekly grids of a wavy field, with a hole in each."""

    def make(count=1, rows=14, columns=18):
        random = np.random.default_rng(rows)
        lat, lon = np.linspace(40, 44, rows), np.linspace(-12, -6, columns)
        phase = np.arange(count)[:, None, None]
        values = 15 + np.sin(1.3 * lon + phase) * np.cos(lat[:, None] + phase)
        values += random.normal(0, 0.1, values.shape)
        values[:, rows // 3 : rows // 2 + 1, columns // 4 : columns // 2] = np.nan
        time = np.datetime64("2024-01-01", "ns") + np.timedelta64(7, "D") * np.arange(count)
        return xr.Dataset(
            {"sst": (("time", "lat", "lon"), values)}, {"time": time, "lat": lat, "lon": lon}
        )

    return make


@pytest.fixture
def model(tmp_path):
    """A model file: Matérn 3/2 with a sill of 0.5, a length of 60 km and a noise of 0.01."""
    term = {"kind": "matern", "nu": 1.5, "sill": 0.5, "length": 60.0}
    (tmp_path / "model.json").write_text(json.dumps({"covariance": [term], "noise": 0.01}))
    return tmp_path / "model.json"
