import gc
import importlib
import os
import signal
import time
import weakref

import numpy as np
import pytest
from distributed import Client, LocalCluster
from threadpoolctl import threadpool_info, threadpool_limits

from kriging import Exponential
from kriging.chunks.pieces import Each, Team, deliver, fetch, hold
from kriging.chunks.vectors import Vectors
from kriging.errors import WorkerLostError
from pipeline.cluster import executor_for
from pipeline.cluster.actors import WITH_WORKERS
from pipeline.cluster.tasks import DaskExecutor
from pipeline.options import Options


def test_calls_run_beside_their_state_spread_over_the_workers(executor):
    held = executor.hold(lambda k: (k, os.getpid()), [(k,) for k in range(4)])
    for _ in range(2):
        found = executor.map(lambda state, k: (*state, os.getpid(), k), [(h, 7) for h in held])
        assert [(k, seven) for k, _, _, seven in found] == [(k, 7) for k in range(4)]
        assert all(built == used for _, built, used, _ in found)
        assert len({pid for _, pid, _, _ in found} - {os.getpid()}) == 2


@pytest.mark.parametrize("direct", [True, False])
def test_a_team_needs_no_tasks_and_its_large_letters_pass_the_driver_by(scheduler, direct):
    def tasks_run(dask_scheduler):
        return sum(p.state_counts["memory"] for p in dask_scheduler.task_prefixes.values())

    def write(chunk, rows):
        return {(chunk + 1) % 3: rows[0], (chunk + 2) % 3: rows[0, :2], None: rows[0, :1]}

    def read(inbox):
        return {sender: letter.sum() for sender, letter in inbox.items()}

    with (
        Client(scheduler, set_as_default=False, direct_to_workers=direct) as client,
        Team(DaskExecutor(client)) as team,
    ):
        rows = Vectors(hold(np.full, team.spread([(1, 50_000)] * 3), Each([1.0, 2.0, 3.0])), 1)
        assert len(set(fetch(lambda _: os.getpid(), rows)) - {os.getpid()}) == 2
        before = client.run_on_scheduler(tasks_run), WITH_WORKERS.nbytes, team.round_trips
        rows += 2 * rows
        inbox, summaries = deliver(hold(write, Each(range(3)), rows))
        assert fetch(read, inbox) == [{1: 12, 2: 450_000}, {0: 150_000, 2: 18}, {0: 6, 1: 300_000}]
        assert np.ravel(summaries).tolist() == [3, 6, 9]
        assert np.vecdot(rows, rows) == [50_000 * (9 + 36 + 81)]
        assert client.run_on_scheduler(tasks_run) == before[0]
        assert WITH_WORKERS.nbytes - before[1] < 30_000
        assert team.round_trips - before[2] == 3


def test_pieces_are_dropped_at_once_after_a_step_that_took_long(executor, monkeypatch):
    def step(team):
        fetch(time.sleep, pieces := team.spread([0.2, 0.2]))
        return weakref.ref(pieces)

    monkeypatch.setattr("pipeline.cluster.actors._CHECK_SECONDS", 0.02)
    gc.disable()
    try:
        with Team(executor) as team:
            assert step(team)() is None
    finally:
        gc.enable()


def test_a_task_asks_a_teams_pieces_and_errors_come_back_as_themselves(executor):
    def ask_all(peers):
        return peers.ask(int.__add__, {0: (10,), 1: (20,)})

    with Team(executor) as team:
        pieces = team.spread([1, 2])
        peers = pieces.peers()
        assert executor.map(ask_all, [(peers,)] * 2) == [{0: 11, 1: 22}] * 2
        with pytest.raises(ZeroDivisionError):
            fetch(divmod, pieces, 0)
    with pytest.raises(WorkerLostError):
        executor.map(ask_all, [(peers,)])


def test_an_adaptive_cluster_starts_from_no_workers_which_get_their_threads_back(weeks):
    def limits():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    importlib.import_module("scipy.linalg")
    local = {"processes": False, "protocol": "tcp", "host": "127.0.0.1", "threads_per_worker": 1}
    with (
        threadpool_limits(2, "blas"),
        LocalCluster(n_workers=0, dashboard_address="127.0.0.1:0", **local) as cluster,
        Client(cluster),
    ):
        before = limits()
        cluster.adapt(minimum=0, maximum=1, interval="100ms")
        result = weeks(1, 60, 60).sst.krige(model=Exponential(1.0, 100.0), chunks=2)
        assert result.sst.notnull().all()
        assert limits() == before


def test_arrays_arrive_writable_and_aligned_and_blas_is_serial(executor):
    def inspect(shared, given):
        flags = [a.flags.writeable and a.flags.aligned for a in (shared, given)]
        return flags, {pool["num_threads"] for pool in threadpool_info()}, shared + given

    shared = executor.share(np.arange(200_000.0))
    for _ in range(2):
        [(flags, threads, total)] = executor.map(inspect, [(shared, np.ones(200_000))])
        assert (flags, threads, total.flags.writeable) == ([True, True], {1}, True)
        np.testing.assert_array_equal(total, np.arange(1.0, 200_001))


def test_an_error_reaches_the_caller_as_itself(executor):
    def divide(a, b):
        return a / b

    [held] = executor.hold(int, [("6",)])
    assert executor.map(divide, [(held, 3)]) == [2]
    with pytest.raises(ZeroDivisionError):
        executor.map(divide, [(held, 0)])


def test_a_stream_draws_calls_only_as_workers_come_free(executor):
    drawn, results = [], []
    calls = (drawn.append(k) or (k,) for k in range(9))
    for call, result in executor.stream(lambda k: k * k, calls):
        results.append((*call, result()))
        assert len(drawn) <= len(results) + 2 * executor.workers
    assert sorted(results) == [(k, k * k) for k in range(9)]


@pytest.mark.slow
def test_state_is_rebuilt_when_a_worker_dies_in_a_call(tmp_path):
    def add(shared, state, mark):
        if mark and not mark.exists():
            mark.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return shared + state

    with executor_for(Options(workers=2)) as executor:
        shared, held = executor.share(100), executor.hold(int, [("1",), ("2",)])
        for mark in (None, None, tmp_path / "died", None):
            assert executor.map(add, [(shared, held[0], mark), (shared, held[1], None)]) == [
                101,
                102,
            ]
        assert (tmp_path / "died").exists()
        executor.client.wait_for_workers(2, timeout=120)  # The dead one is replaced.
