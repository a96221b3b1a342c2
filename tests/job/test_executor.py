import os
import signal
import traceback

import numpy as np
import pytest
from distributed import Client
from threadpoolctl import threadpool_info

from pipeline.cluster import executor_for
from pipeline.cluster.executor import DaskExecutor
from pipeline.options import Options


def test_calls_run_beside_their_state_spread_over_the_workers(executor):
    held = executor.hold(lambda k: (k, os.getpid()), [(k,) for k in range(4)])
    for _ in range(3):  # First as tasks, and then straight on the workers.
        found = executor.map(lambda state, k: (*state, os.getpid(), k), [(h, 7) for h in held])
        assert [(k, seven) for k, _, _, seven in found] == [(k, 7) for k in range(4)]
        assert all(built == used for _, built, used, _ in found)
        assert len({pid for _, pid, _, _ in found} - {os.getpid()}) == 2


@pytest.mark.parametrize("direct", [True, False])
def test_repeated_calls_need_no_task_even_after_replicas_are_dropped(scheduler, direct):
    def drop_replicas(dask_scheduler):
        dask_scheduler.extensions["amm"].run_once()

    def is_task(shared, state):
        return any(frame.name == "_run_task" for frame in traceback.extract_stack())

    with Client(scheduler, set_as_default=False, direct_to_workers=direct) as client:
        executor = DaskExecutor(client)
        shared = executor.share(np.ones(100_000))
        calls = [(shared, state) for state in executor.hold(int, [("1",), ("2",)])]
        assert executor.map(is_task, calls) == [True, True]
        for _ in range(3):
            client.run_on_scheduler(drop_replicas)
            assert executor.map(is_task, calls) == [False, False]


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
