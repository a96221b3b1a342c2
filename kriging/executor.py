"""Where chunk functions run. Threads are here; a cluster brings its own executor."""

import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any, Protocol

from threadpoolctl import ThreadpoolController

from kriging.hosts import Host, Hosts

Calls = Sequence[tuple[Any, ...]]


class Executor(Protocol):
    """Runs plain functions of one chunk. A handle stands for its value among a call's arguments."""

    @property
    def workers(self) -> int:
        """How many calls can run at once."""

    def share(self, value: Any) -> Any:
        """A handle to a large value that calls will read and not change."""

    def hold(self, function: Callable[..., Any], calls: Calls) -> list[Any]:
        """Handles to the results of `function(*call)`, which stay where they were computed."""

    def map(self, function: Callable[..., Any], calls: Calls) -> list[Any]:
        """The results of `function(*call)`, in order."""

    def hosts(self, most: int | None = None) -> Hosts:
        """Seats for a `Team`, which holds values that change: all there are, or at most so many."""


def usable_cores() -> int:
    """The cores that this process may run on, which in a batch job is fewer than the machine's."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class _SerialBlas:
    """Keeps BLAS to one thread for as long as any of our threads is at work."""

    def __init__(self) -> None:
        self._lock, self._users, self._limits = threading.Lock(), 0, ExitStack()
        self._limited: ThreadpoolController | None = None

    def __enter__(self) -> None:
        with self._lock:
            libraries = _libraries("scipy.linalg._fblas" in sys.modules)
            if not self._users or libraries is not self._limited:
                self._limits.enter_context(libraries.limit(limits=1, user_api="blas"))
            self._limited, self._users = libraries, self._users + 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limits.close()


@cache
def _libraries(with_scipy: bool) -> ThreadpoolController:
    """Looking for them is slow, so it is done again only when SciPy has brought its own BLAS."""
    return ThreadpoolController()


_SERIAL_BLAS = _SerialBlas()


@contextmanager
def serial_blas() -> Iterator[None]:
    """Run a block with BLAS on one thread, so that its threads do not compete with ours."""
    with _SERIAL_BLAS:
        yield


def scipy_linalg() -> Any:
    """That module, which large jobs need not wait for. Any `serial_blas` extends to it."""
    import scipy.linalg

    with serial_blas():
        return scipy.linalg


class Threads:
    """An executor on this process's threads. A handle is the value itself."""

    def __init__(self, workers: int | None = None) -> None:
        self.workers = workers or usable_cores()

    def share(self, value: Any) -> Any:
        return value

    def hosts(self, most: int | None = None) -> Hosts:
        return Host(min(self.workers, most or self.workers))

    def hold(self, function: Callable[..., Any], calls: Calls) -> list[Any]:
        return self.map(function, calls)

    def map(self, function: Callable[..., Any], calls: Calls) -> list[Any]:
        if self.workers == 1 or len(calls) < 2:
            return [function(*call) for call in calls]
        pool = ThreadPoolExecutor(self.workers)
        try:
            with serial_blas():
                return list(pool.map(lambda call: function(*call), calls))
        finally:
            pool.shutdown(cancel_futures=True)
