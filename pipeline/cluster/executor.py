"""The kriging package's executor, on a Dask cluster.

Whatever stays on the workers is the result of a task, never scattered data or an actor, so the
scheduler rebuilds it when a worker dies. Scheduling a task takes longer than many a product does,
so once a worker has the state that a call needs, the call goes straight to it. If that fails in
any way, the same call is made as a task.
"""

import asyncio
import collections
import functools
import itertools
import math
import queue
import sys
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import dask
from distributed import Client, Future, futures_of
from distributed.protocol import to_serialize

from pipeline.cluster.calls import IN_PLACE, Call, Parcel

_POLL_SECONDS = 1.0


@dataclass(frozen=True)
class Handle:
    """A value on the cluster, and the worker that it belongs on if any.

    Attributes:
        copies: For each worker that has used it, the task there whose result is the value. A mere
            replica would not do: Dask's memory manager drops those between one call and the next.
    """

    future: Future
    home: str | None = None
    copies: dict[str | None, Future] = field(default_factory=dict)


class DaskExecutor:
    """Runs plain functions on a client's workers, each beside the state that it uses.

    `is_local` says that the workers share this machine's memory, with no limits of their own.
    """

    def __init__(self, client: Client, *, is_local: bool = False) -> None:
        self.client, self.is_local = client, is_local
        self._homes: set[str] = set()
        self._heirs: dict[str, str] = {}

    @property
    def workers(self) -> int:
        """How many calls can run at once, which changes as workers come and go."""
        return max(1, len(self._seats()))

    def share(self, value: Any) -> Handle:
        """A handle to a large read-only value, which each worker fetches once."""
        return Handle(self._submit(_identity, [(value,)], [None])[0])

    def hold(self, function: Callable[..., Any], calls: Sequence[tuple]) -> list[Handle]:
        """Handles to each `function(*call)`, spread evenly over the workers.

        As with `share`, arrays among the arguments are not copied, and must not change.
        """
        places = self._place(calls)
        self._homes.update(filter(None, places))
        held = zip(self._submit(function, calls, places), places, strict=True)
        return [Handle(future, place, {place: future}) for future, place in held]

    def map(self, function: Callable[..., Any], calls: Sequence[tuple]) -> list[Any]:
        """Each `function(*call)`, with handles among the arguments replaced by their values."""
        places = self._place(calls)
        if calls and all(map(_is_ready, calls, places)):
            results = self.client.sync(self._in_place, function, calls, places)
            if results is not None:
                return results
        parcels = self.client.gather(self._submit(function, calls, places))
        return [parcel.value for parcel in parcels]

    def stream(
        self, function: Callable[..., Any], calls: Iterable[tuple]
    ) -> Iterator[tuple[tuple, Callable[[], Any]]]:
        """Give each call to the next free worker, drawing on `calls` only then.

        Yields each call as it ends, with a function that returns its result or raises its error.
        """
        waiting = iter(calls)
        running: dict[Future, tuple[tuple, str | None]] = {}
        ended: queue.SimpleQueue[Future] = queue.SimpleQueue()

        def fill_free_seats() -> None:
            seats = collections.Counter[str | None](self._seats()) or collections.Counter([None])
            seats.subtract(place for _, place in running.values())
            for place, call in zip(seats.elements(), waiting, strict=False):
                [future] = self._submit(function, [call], [place])
                running[future] = call, place
                future.add_done_callback(ended.put)

        fill_free_seats()
        while running:
            try:
                future = ended.get(timeout=_POLL_SECONDS)
            except queue.Empty:
                fill_free_seats()  # A worker may have joined.
                continue
            call, _ = running.pop(future)
            fill_free_seats()
            yield call, functools.partial(_fetch, future)

    @staticmethod
    def holds(objects: Sequence[Any]) -> bool:
        """Whether any of these objects has been persisted on a cluster."""
        return bool(futures_of([each for each in objects if dask.is_dask_collection(each)]))

    def memory_limits(self) -> list[tuple[float, int]]:
        """Each worker process's limit in bytes, which may be infinite, and its threads."""
        workers = self.client.scheduler_info(n_workers=-1)["workers"].values()
        limits = [(each["memory_limit"] or math.inf, each["nthreads"]) for each in workers]
        return limits or [(math.inf, 1)]

    def _seats(self) -> list[str]:
        """A worker's address for each thread: every worker's first thread, then their second."""
        if self.client.status != "running":
            raise ConnectionError("The connection to the Dask cluster is lost.")
        threads = [[worker] * count for worker, count in sorted(self.client.nthreads().items())]
        return [worker for rank in itertools.zip_longest(*threads) for worker in rank if worker]

    def _place(self, calls: Sequence[tuple]) -> list[str | None]:
        """A worker for each call: the home of its held state, else the next in turn."""
        seats = self._seats()
        if not seats:
            return [None] * len(calls)
        places, alive = [], set(seats)
        for call, seat in zip(calls, itertools.cycle(seats)):
            homes = [handle.home for handle in _handles(call) if handle.home]
            places.append(self._successor(homes[0], alive) if homes else seat)
        return places

    def _successor(self, home: str, alive: set[str]) -> str | None:
        """A dead worker's chunks go to a newcomer, and until there is one, to any worker."""
        while home not in alive and home in self._heirs:
            home = self._heirs[home]
        if home in alive:
            return home
        if not (newcomers := alive - self._homes):
            return None
        heir = self._heirs[home] = min(newcomers)
        self._homes.add(heir)
        return heir

    async def _in_place(
        self, function: Callable[..., Any], calls: Sequence[tuple], places: Sequence[str]
    ) -> list[Any] | None:
        """One message to each worker. None if a worker is lost, lacks its state, or raises."""
        batches = collections.defaultdict(list)
        for call, place in zip(calls, places, strict=True):
            keys = [handle.copies[place].key for handle in _handles(call)]
            batches[place].append((_packed(function, call), keys))
        replies = asyncio.gather(
            *map(self._send, batches, batches.values()), return_exceptions=True
        )
        while not (await asyncio.wait([replies], timeout=_POLL_SECONDS))[0]:
            if batches.keys() - await self.client.nthreads():
                replies.cancel()
                return None
        results = {}
        for place, reply in zip(batches, replies.result(), strict=True):
            if not isinstance(reply, Parcel):
                return None
            results[place] = iter(reply.value)
        return [next(results[place]) for place in places]

    async def _send(self, worker: str, batch: list[tuple[Call, list[Any]]]) -> Any:
        calls = to_serialize(Parcel(batch))
        if self.client.direct_to_workers:
            return await getattr(self.client.rpc(worker), IN_PLACE)(calls=calls)
        # Many clusters let only their scheduler be reached from outside.
        return await self.client.scheduler.proxy(
            msg={"op": IN_PLACE, "calls": calls}, worker=worker
        )

    def _submit(
        self, function: Callable[..., Any], calls: Sequence[tuple], places: Sequence[str | None]
    ) -> list[Future]:
        """A task for each call, after one for each value that is new to a call's worker."""
        new = {
            (id(handle), place): (handle, place)
            for call, place in zip(calls, places, strict=True)
            for handle in _handles(call)
            if place not in handle.copies
        }.values()
        tasks: list[tuple] = [(Call(_identity, (None,), [0]), handle.future) for handle, _ in new]
        copies = self._schedule("copy", tasks, [place for _, place in new])
        for (handle, place), copy in zip(new, copies, strict=True):
            handle.copies[place] = copy
        tasks = [
            (_packed(function, call), *(handle.copies[place] for handle in _handles(call)))
            for call, place in zip(calls, places, strict=True)
        ]
        return self._schedule(getattr(function, "__name__", "call").strip("_"), tasks, places)

    def _schedule(
        self, name: str, tasks: Sequence[tuple], places: Sequence[str | None]
    ) -> list[Future]:
        """Submit all the tasks as one graph, since each graph costs milliseconds."""
        if not tasks:
            return []
        name = f"{name}-{uuid.uuid4().hex}"
        keys = [(name, number) for number in range(len(tasks))]
        wishes = {key: [place] if place else [] for key, place in zip(keys, places, strict=True)}
        # Large arguments are meant: the scheduler's copy is what rebuilds a lost chunk.
        quiet = {"distributed.admin.large-graph-warning-threshold": sys.maxsize}
        with dask.annotate(workers=wishes.get, allow_other_workers=True), dask.config.set(quiet):
            return self.client.get(dict(zip(keys, tasks, strict=True)), keys, sync=False)


def _handles(call: tuple) -> list[Handle]:
    return [value for value in call if isinstance(value, Handle)]


def _packed(function: Callable[..., Any], call: tuple) -> Call:
    return Call(function, call, [at for at, value in enumerate(call) if isinstance(value, Handle)])


def _is_ready(call: tuple, place: str | None) -> bool:
    copies = [handle.copies.get(place) for handle in _handles(call)]
    return bool(place and copies) and all(copy and copy.status == "finished" for copy in copies)


def _fetch(future: Future) -> Any:
    return future.result().value


def _identity(value: Any) -> Any:
    return value
