"""Worker processes on this machine.

Dask's own nannies start through multiprocessing, which runs the user's script again in each
worker, and cannot start before the scheduler. These are plain child processes.
"""

import contextlib
import logging
import os
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator

from kriging import memory

LOOPBACK = "127.0.0.1"
IDLE_BYTES = 250_000_000
"""What a worker takes for its libraries and compiled code."""
DASK_SETTINGS: dict[str, object] = {
    # The executor places every task itself, beside the state that it needs.
    "distributed.scheduler.work-stealing": False,
    "distributed.scheduler.active-memory-manager.start": False,
    # A dead child closes its socket. A silent one is only busy, or suspended with its driver.
    "distributed.scheduler.worker-ttl": None,
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.admin.system-monitor.interval": "30s",
    "distributed.admin.tick.cycle": "30s",
    "distributed.client.scheduler-info-interval": "30s",
    "distributed.admin.tick.interval": "2s",
}
_THREAD_LIMITS = ("OMP", "OPENBLAS", "MKL", "NUMBA")
_RESTART_PAUSE = 0.2


class LocalWorkers:
    """Single-threaded workers, each replaced if it is killed, and none outliving this process."""

    def __init__(self, count: int) -> None:
        memory.require(count * IDLE_BYTES, f"Starting {count:,} workers", "give fewer --workers.")
        self._lock = threading.Lock()
        self._closed = threading.Event()
        self._processes = [_spawn() for _ in range(count)]

    def __len__(self) -> int:
        return len(self._processes)

    def join(self, scheduler: str, on_broken: Callable[[], object]) -> None:
        """Send the workers to a scheduler. `on_broken` is called if one cannot run at all."""
        for seat in range(len(self)):
            arguments = (seat, scheduler, on_broken)
            threading.Thread(target=self._keep_alive, args=arguments, daemon=True).start()

    def close(self) -> None:
        """End the workers at once. They hold nothing that is not written or repeatable."""
        with self._lock:
            self._closed.set()
        for process in self._processes:
            process.kill()
        for process in self._processes:
            process.communicate()

    def _keep_alive(self, seat: int, scheduler: str, on_broken: Callable[[], object]) -> None:
        while True:
            process = self._processes[seat]
            assert process.stdin is not None
            with contextlib.suppress(OSError, ValueError):  # It is dead, or closed, already.
                process.stdin.write(f"{scheduler}\n".encode())
            status = process.wait()
            if self._closed.wait(_RESTART_PAUSE):
                return
            process.stdin.close()
            if status > 0:  # An error of its own rather than a signal: the next would fail too.
                on_broken()
                return
            with self._lock:
                if self._closed.is_set():
                    return
                self._processes[seat] = _spawn()


def _spawn() -> subprocess.Popen[bytes]:
    environment = {
        **os.environ,
        **{f"{library}_NUM_THREADS": "1" for library in _THREAD_LIMITS},
        # With -P below, a worker finds the modules that the driver found, and no others.
        "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path)),
    }
    command = [sys.executable, "-P", "-m", "pipeline.cluster.worker"]
    return subprocess.Popen(command, stdin=subprocess.PIPE, bufsize=0, env=environment)


@contextlib.contextmanager
def silence_dask() -> Iterator[None]:
    """Keep Dask's own log out of ours: every failure reaches the driver as an exception."""
    logger = logging.getLogger("distributed")
    gag = logging.NullHandler()
    before = logger.handlers, logger.propagate
    logger.handlers, logger.propagate = [gag], False
    try:
        yield
    finally:
        logger.handlers, logger.propagate = before
