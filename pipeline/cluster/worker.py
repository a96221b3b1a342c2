"""One local Dask worker, which `local_workers` runs as `python -m pipeline.cluster.worker`.

It does its imports while the driver reads, then takes the scheduler's address from standard
input. That pipe closes however the driver ends, SIGKILL included, and the worker ends with it.
"""

import asyncio
import gc
import importlib
import os
import queue
import signal
import sys
import threading
import warnings

from kriging.errors import KrigingWarning
from kriging.memory import without_collections


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the driver's to handle.
    warnings.simplefilter("ignore", KrigingWarning)  # They reach the driver as notes.
    addresses: queue.SimpleQueue[str] = queue.SimpleQueue()
    threading.Thread(target=_follow_driver, args=(addresses,), daemon=True).start()
    with without_collections():
        for module in ("distributed", "pipeline.job.schedule"):
            importlib.import_module(module)
        gc.freeze()  # Searching the libraries would slow every later collection.
    asyncio.run(_serve(addresses.get()))


def _follow_driver(addresses: queue.SimpleQueue[str]) -> None:
    # Not sys.stdin: a thread that waits on its buffer aborts the interpreter's shutdown.
    while line := os.read(sys.stdin.fileno(), 1024):
        addresses.put(line.decode().strip())
    os._exit(0)


async def _serve(scheduler: str) -> None:
    import dask.config
    from distributed import Worker

    from pipeline.cluster.local_workers import DASK_SETTINGS, LOOPBACK, silence_dask

    dask.config.set(DASK_SETTINGS)
    # No memory limit: the job checks its needs beforehand, and spilling a solve would stall it.
    with silence_dask():
        async with Worker(
            scheduler, nthreads=1, host=LOOPBACK, dashboard_address=f"{LOOPBACK}:0", memory_limit=0
        ) as worker:
            await worker.finished()


if __name__ == "__main__":
    main()
