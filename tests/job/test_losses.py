"""Real workers that are killed, or that join, while a large slice is in pieces on them."""

import os
import random
import signal
import threading

import numpy as np
import psutil
import pytest
import xarray as xr

import pipeline
from kriging import memory
from kriging.chunks import recovery
from kriging.fitting.likelihood import Likelihood
from kriging.posterior.calibration import Calibration
from kriging.solvers import fgmres
from kriging.solvers.refinement import Refinement
from kriging.solvers.vecchia import Factor
from kriging.space import partition, screening
from pipeline.inputs import in_pieces
from pipeline.job.log import Log

pytestmark = pytest.mark.slow

JOB = {"screen": True, "tol": 1e-9, "chunks": 3}


@pytest.fixture
def calm(tmp_path, weeks, monkeypatch):
    """The input, of 9 blocks, and a check that a store holds the maps of an untroubled run."""
    monkeypatch.setattr(memory, "WHOLE", 3000)
    data = weeks(1, 420, 420)
    data["sst"] = data.sst.where(np.random.default_rng(0).random(data.sst.shape) < 0.06)
    data.to_netcdf(tmp_path / "in.nc")
    pipeline.run(tmp_path / "in.nc", tmp_path / "calm", **JOB | {"chunks": None})

    def check(store):
        expected, found = xr.open_zarr(tmp_path / "calm"), xr.open_zarr(store)
        for name in ("sst", "sst_variance"):
            np.testing.assert_allclose(found[name], expected[name], rtol=0, atol=1e-5)
        for name in ("status", "message", "sst_observed", "sst_rejected", "fingerprint"):
            np.testing.assert_array_equal(found[name], expected[name])
        return int(found.iterations[0]) - int(expected.iterations[0])

    return tmp_path / "in.nc", check


def once(monkeypatch, owner, name, act, when=lambda *_: True):
    """Have `act` called before the first call of a function in the driver. Returns its calls."""
    function, calls, done = getattr(owner, name), [], []

    def hooked(*arguments, **keywords):
        calls.append(name)
        if not done and when(*arguments):
            done.append(act(name))
        return function(*arguments, **keywords)

    monkeypatch.setattr(owner, name, hooked)
    return calls


def test_a_worker_is_killed_at_random_in_every_phase(tmp_path, calm, monkeypatch):
    (source, check), chance, killed = calm, random.Random(0), []
    others = set(psutil.Process().children())

    def kill(phase):
        def now():
            living = [
                p for p in set(psutil.Process().children()) - others if p.status() != "zombie"
            ]
            os.kill(chance.choice(living).pid, signal.SIGKILL)
            killed.append(phase)

        threading.Timer(chance.uniform(0, 0.01), now).start()

    saves = once(monkeypatch, Refinement, "_save", lambda _: None)
    once(monkeypatch, in_pieces, "judged", kill)
    once(monkeypatch, screening, "divide", kill)
    once(monkeypatch, Likelihood, "__call__", kill)
    once(monkeypatch, partition, "_ranks", kill, lambda _: "__call__" in killed)
    once(monkeypatch, Factor, "__init__", kill)
    once(monkeypatch, fgmres, "_cycle", kill)
    once(monkeypatch, fgmres, "_cycle", kill, lambda *_: saves)
    once(monkeypatch, Calibration, "__init__", kill)
    once(monkeypatch, Log, "stage", kill, lambda *told: told[-1].startswith("block 2"))
    assert pipeline.run(source, tmp_path / "rough", workers=3, **JOB).ok
    assert len(killed) == 9
    # Each start is from the last saved iterate, so no iteration is counted twice.
    assert abs(check(tmp_path / "rough")) <= 1
    assert set(psutil.Process().children()) == others


def test_workers_join_a_solve_and_one_leaves_for_good(tmp_path, calm, bare_cluster, monkeypatch):
    (source, check), (client, add_worker), teams = calm, bare_cluster, []
    first, begin = add_worker(), recovery.Attempt.__init__

    def noted(team, *arguments):
        begin(team, *arguments)
        teams.append(team.size)

    def join(_):
        add_worker(), add_worker()
        client.wait_for_workers(3, timeout=300)

    monkeypatch.setattr(recovery.Attempt, "__init__", noted)
    monkeypatch.setattr(recovery, "_WORTH_REGROUPING", 1000)
    once(monkeypatch, fgmres, "_cycle", join)
    once(monkeypatch, fgmres, "_cycle", lambda _: first.kill(), lambda *_: teams[-1] == 3)
    assert pipeline.run(source, tmp_path / "rough", scheduler=client, **JOB).ok
    assert (teams[:2], teams[-1]) == ([1, 3], 2)
    assert abs(check(tmp_path / "rough")) <= 1
