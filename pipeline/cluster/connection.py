"""Where a job runs: on this process's threads, on local workers, or on the user's cluster."""

import contextlib
import json
import os
import re
import sys
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

from kriging.errors import InputError
from kriging.executor import usable_cores
from pipeline.cluster.local_workers import LocalWorkers
from pipeline.cluster.worker import DASK_SETTINGS, LOOPBACK, silence_dask
from pipeline.options import Options
from pipeline.terminal import counted

if TYPE_CHECKING:
    from distributed import Client

    from pipeline.cluster.tasks import DaskExecutor

CONNECT_SECONDS = 15
_ADDRESS = re.compile(r"\w+://.+|[^/\\]+:\d+")


class Cluster(contextlib.ExitStack):
    """The workers that the options ask for. Those that it starts, it ends.

    Local workers are started on entry and met only in `executor`, so that they do their imports
    while the caller reads its input.
    """

    def __init__(self, options: Options) -> None:
        super().__init__()
        self._options = options
        self._local: LocalWorkers | None = None
        self._client: Client | None = None

    def __enter__(self) -> "Cluster":
        if self._options.workers:
            self.start_workers(self._options.workers)
        return self

    @property
    def has_workers(self) -> bool:
        return self._local is not None or self._scheduler() is not None

    def start_workers(self, count: int) -> None:
        if count:
            self._local = LocalWorkers(count)
            self.callback(self._local.close)

    def connect(self) -> None:
        """Reach the user's cluster, if there is one, so that a bad address is refused early."""
        if self._client is None and self._local is None and self.has_workers:
            self._client = self._connect(self._scheduler())

    def executor(self, notify: Callable[[str], None] = lambda _: None) -> "DaskExecutor | None":
        """Connect and wait for workers. None means that this process's threads are to work."""
        if not self.has_workers:
            return None
        from pipeline.cluster.tasks import DaskExecutor

        self.connect()
        if self._client is None:
            assert self._local is not None
            self._client = self._meet(self._local)
        executor = DaskExecutor(self._client, local=len(self._local or ()))
        if not self._client.nthreads():
            notify("Waiting for the cluster's first worker.")
            executor.await_worker()
        return executor

    def describe(self) -> str:
        """Where the work runs, in words for a log."""
        if self._client is None:
            return counted(usable_cores(), "thread")
        workers = counted(len(self._client.nthreads()), "Dask worker")
        return f"{workers} of {self._client.scheduler.address}"

    def _scheduler(self) -> Any:
        """What the user named, else their active client, else None."""
        if self._options.scheduler is None and "distributed" in sys.modules:
            from distributed import default_client

            with contextlib.suppress(ValueError):
                return default_client()
        return self._options.scheduler

    def _meet(self, workers: LocalWorkers) -> "Client":
        import dask.config
        from distributed import Client, LocalCluster

        self.enter_context(silence_dask())
        with dask.config.set(DASK_SETTINGS):
            # Even with no dashboard there is a web server, by default on a fixed port.
            web = {"dashboard": False, "dashboard_address": f"{LOOPBACK}:0"}
            cluster = self.enter_context(
                LocalCluster(
                    n_workers=0, host=LOOPBACK, scheduler_kwargs=web, scheduler_sync_interval=60
                )
            )
        client = Client(cluster, set_as_default=False, direct_to_workers=True)
        self.callback(client.close)
        self.callback(workers.close)  # First of all, or the scheduler would wait for their tasks.
        workers.join(cluster.scheduler_address, on_broken=client.close)
        while client.status == "running":
            with contextlib.suppress(TimeoutError, OSError, AttributeError, RuntimeError):
                client.wait_for_workers(len(workers), timeout=1)
                return client
        raise ConnectionError("A local worker could not start; its own error is above.")

    def _connect(self, scheduler: Any) -> "Client":
        from distributed import Client

        if isinstance(scheduler, Client):
            if scheduler.status != "running" or scheduler.asynchronous:
                raise InputError("The Dask client must be running, and not asynchronous.")
            return scheduler
        try:
            client = Client(**_location(scheduler), set_as_default=False, timeout=CONNECT_SECONDS)
        except InputError:
            raise
        except (OSError, ValueError, TypeError) as error:
            raise InputError(f"Cannot reach the Dask scheduler {scheduler}: {error}.") from None
        return self.enter_context(contextlib.closing(client))


def _location(scheduler: Any) -> dict[str, Any]:
    """How Client is told of a scheduler's file, its address, or a cluster object."""
    if not isinstance(scheduler, str):
        return {"address": scheduler}
    if os.path.isfile(scheduler):
        # Not Client's scheduler_file: it waits for ever on a file that it cannot parse.
        return {"address": _address_in(scheduler)}
    if _ADDRESS.fullmatch(scheduler):
        return {"address": scheduler}
    raise InputError(
        f"--scheduler {scheduler} is neither a file nor an address such as tcp://node1:8786."
    )


def _address_in(path: str) -> str:
    with open(path, "rb") as file:
        content = file.read(2**24)
    try:
        return str(json.loads(content)["address"])
    except (ValueError, KeyError, TypeError):
        raise InputError(
            f"{path} is not a scheduler file, as `dask scheduler --scheduler-file` writes."
        ) from None


@contextlib.contextmanager
def executor_for(options: Options) -> Iterator["DaskExecutor | None"]:
    """The executor that the options ask for, or None for this process's threads."""
    with Cluster(options) as cluster:
        yield cluster.executor()
