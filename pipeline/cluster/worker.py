"""One local Dask worker: `main`, in a copy of its driver or in a new process.

It takes the scheduler's address from standard input. That pipe closes however the driver ends,
SIGKILL included, and the worker ends with it.
"""

import contextlib
import gc
import importlib
import logging
import os
import queue
import signal
import threading
import warnings
from collections.abc import Iterator

from kriging.errors import KrigingWarning
from kriging.memory import without_collections

LOOPBACK = "127.0.0.1"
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


def import_libraries() -> None:
    with without_collections():
        for module in ("distributed", "scipy.linalg", "pipeline.job.schedule"):
            importlib.import_module(module)
        gc.freeze()  # Searching the libraries would slow every later collection.


def main() -> None:
    import asyncio

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the driver's to handle.
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    warnings.simplefilter("ignore", KrigingWarning)  # They reach the driver as notes.
    addresses: queue.SimpleQueue[str] = queue.SimpleQueue()
    threading.Thread(target=_follow_driver, args=(addresses,), daemon=True).start()
    import_libraries()
    asyncio.run(_serve(addresses.get()))


def _follow_driver(addresses: queue.SimpleQueue[str]) -> None:
    # Not sys.stdin: a thread that waits on its buffer aborts the interpreter's shutdown.
    while line := os.read(0, 1024):
        addresses.put(line.decode().strip())
    os._exit(0)


async def _serve(scheduler: str) -> None:
    import dask.config
    from distributed import Worker

    dask.config.set(DASK_SETTINGS)
    # No memory limit: the job checks its needs beforehand, and spilling a solve would stall it.
    with silence_dask():
        async with Worker(
            scheduler, nthreads=1, host=LOOPBACK, dashboard_address=f"{LOOPBACK}:0", memory_limit=0
        ) as worker:
            await worker.finished()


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
