"""Worker processes on this machine.

Dask's own nannies start through multiprocessing, which runs the user's script again in each
worker, and cannot start before the scheduler. These are plain child processes. The `krige`
command forks them where it safely can, since importing takes each a second and 0.2 GB.
"""

import contextlib
import gc
import os
import signal
import subprocess
import sys
import threading
import traceback
from collections.abc import Callable, Sequence
from typing import IO

import psutil

from kriging import memory
from pipeline.cluster import worker

IDLE_BYTES = 250_000_000
"""What a worker takes for its libraries and compiled code."""
_ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "NUMBA")}
_RESTART_PAUSE = 0.2
_may_fork = False


def claim_process() -> None:
    """Say, before NumPy is imported, that this process runs our job and nothing else.

    BLAS then starts no threads of its own, which we do not use, and which would rule out a fork.
    """
    global _may_fork
    if "numpy" not in sys.modules:
        _may_fork = sys.platform == "linux"
        os.environ.update(_ONE_THREAD)
        gc.set_threshold(50_000)  # By default, the libraries are searched for garbage many times.


class LocalWorkers:
    """Single-threaded workers, each replaced if it is killed, and none outliving this process."""

    def __init__(self, count: int) -> None:
        memory.require(count * IDLE_BYTES, f"Starting {count:,} workers", "give fewer --workers.")
        self._lock = threading.Lock()
        self._closed = threading.Event()
        self._processes: list[subprocess.Popen[bytes] | _Forked] = []
        if _can_fork():
            worker.import_libraries()
        for _ in range(count):
            self._processes.append(_Forked(self._processes) if _can_fork() else _spawn())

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
            process.wait()
            assert process.stdin is not None
            process.stdin.close()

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
    # With -P, a worker finds the modules that the driver found, and no others.
    path = {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    command = [sys.executable, "-P", "-c", f"from {worker.__name__} import main; main()"]
    environment = os.environ | _ONE_THREAD | path
    return subprocess.Popen(command, stdin=subprocess.PIPE, bufsize=0, env=environment)


def _can_fork() -> bool:
    """A lock that another thread held would stay locked in the copy for ever."""
    return _may_fork and psutil.Process().num_threads() == 1


class _Forked:
    """A worker that is a copy of this process, with what is used here of `Popen`."""

    def __init__(self, siblings: Sequence["subprocess.Popen[bytes] | _Forked"]) -> None:
        theirs, ours = os.pipe()
        self.stdin: IO[bytes] = os.fdopen(ours, "wb", buffering=0)
        self._status: int | None = None
        self._waiting = threading.Lock()
        self._pid = os.fork()
        if not self._pid:
            try:
                # A pipe closes only when its last writer does.
                for each in filter(None, (self.stdin, *(other.stdin for other in siblings))):
                    each.close()
                os.dup2(theirs, 0)
                worker.main()
                os._exit(0)
            except BaseException:
                traceback.print_exc()
            finally:
                os._exit(1)  # Never back into the driver's own work.
        os.close(theirs)

    def kill(self) -> None:
        if self._status is None:
            with contextlib.suppress(ProcessLookupError):
                os.kill(self._pid, signal.SIGKILL)

    def wait(self) -> int:
        with self._waiting:
            if self._status is None:
                try:
                    self._status = os.waitstatus_to_exitcode(os.waitpid(self._pid, 0)[1])
                except ChildProcessError:  # Whatever started us had SIGCHLD ignored.
                    self._status = 0
            return self._status
