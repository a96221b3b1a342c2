"""The kriging package's executor, on a Dask cluster.

What is shared or held here is the result of a task, so the scheduler rebuilds it when a worker
dies. A solve's chunks change at every step, and are kept by `actors` instead.
"""

import collections
import contextlib
import functools
import itertools
import math
import queue
import sys
import time
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import dask
from distributed import Client, Future, futures_of

from pipeline.cluster.actors import DaskHosts
from pipeline.cluster.calls import Call

_POLL_SECONDS = 3.0
_REPLACEMENT_SECONDS = 60


@dataclass(frozen=True)
class Handle:
    """A value on the cluster, and the worker that it belongs on if any.

    Attributes:
        copies: For each worker that has used it, the task there whose result is the value. A mere
            replica would not do: Dask's memory manager drops those between one call and the next.
            None for a value that is used once.
    """

    future: Future
    home: str | None = None
    copies: dict[str | None, Future] | None = field(default_factory=dict)

    def at(self, place: str | None) -> Future:
        return self.future if self.copies is None else self.copies[place]


class DaskExecutor:
    """Runs plain functions on a client's workers, each beside the state that it uses.

    `local` is the number of workers, if they are ours: they share this machine's memory, have no
    limits of their own, and are replaced when they die.
    """

    def __init__(self, client: Client, *, local: int = 0) -> None:
        self.client, self.is_local, self._local = client, local > 0, local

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
        held = zip(self._submit(function, calls, places), places, strict=True)
        return [Handle(future, place, {place: future}) for future, place in held]

    def map(self, function: Callable[..., Any], calls: Sequence[tuple]) -> list[Any]:
        """Each `function(*call)`, with handles among the arguments replaced by their values."""
        parcels = self.client.gather(self._submit(function, calls, self._place(calls)))
        return [parcel.value for parcel in parcels]

    def hosts(self, most: int | None = None) -> DaskHosts:
        """Seats for a solve's chunks, on the workers that there are now."""
        if self.is_local:
            with contextlib.suppress(TimeoutError):
                self.client.wait_for_workers(self._local, timeout=_REPLACEMENT_SECONDS)
        return DaskHosts(self.client, self.await_worker()[:most], may_shrink=not self.is_local)

    def await_worker(self) -> list[str]:
        """The seats, once there is one. An adaptive cluster starts a worker only for a task."""
        while not (seats := self._seats()):
            self.map(int, [()])
        return seats

    def stream(
        self, function: Callable[..., Any], calls: Iterable[tuple]
    ) -> Iterator[tuple[tuple, Callable[[], Any]]]:
        """Give each call to the next free worker, drawing on `calls` only then.

        Yields each call as it ends, with a function that returns its result or raises its error.
        """
        waiting = iter(calls)
        for call, future in self._flow(lambda: (function, *[next(waiting, None)] * 2)):
            yield call, functools.partial(_fetch, future)

    def stream_in_parts(
        self,
        function: Callable[..., Any],
        join: Callable[..., Any],
        wholes: Sequence[tuple[Sequence[tuple], tuple]],
    ) -> Iterator[tuple[int, Any]]:
        """For each of the `(parts, call)`, `join(*call, *results)` of `function(*part)`.

        Each part goes to the next free worker, and its result stays on the cluster. Yields the
        number of each whole and its result, as it ends.
        """
        due = collections.deque[tuple]()
        for k, (parts, call) in enumerate(wholes):
            due += [(function, part, (k, j)) for j, part in enumerate(parts)]
            due += [(join, call, (k, None))] * (not parts)
        made: dict[int, dict[int, Future]] = collections.defaultdict(dict)
        for (k, j), future in self._flow(lambda: due.popleft() if due else (None, None, None)):
            if j is None or future.status in ("error", "cancelled"):
                yield k, _fetch(future)
                continue
            made[k][j], (parts, call) = future, wholes[k]
            if len(made[k]) == len(parts):
                results = [future for _, future in sorted(made.pop(k).items())]
                due.appendleft(
                    (join, (*call, *(Handle(each, copies=None) for each in results)), (k, None))
                )

    def _flow(self, draw: Callable[[], tuple]) -> Iterator[tuple[Any, Future]]:
        """Keep the workers busy with what `draw` gives: a function, a call or None, and a label."""
        running: dict[Future, tuple[Any, str | None]] = {}
        ended: queue.SimpleQueue[Future] = queue.SimpleQueue()

        known, asked = list[str](), -math.inf

        def fill_free_seats() -> int:
            nonlocal known, asked
            if time.monotonic() > asked + _POLL_SECONDS or self.client.status != "running":
                known, asked = self._seats(), time.monotonic()
            seats = collections.Counter[str | None](known) or collections.Counter([None])
            seats.subtract(place for _, place in running.values())
            for place in seats.elements():
                function, call, label = draw()
                if call is None:
                    break
                [future] = self._submit(function, [call], [place])
                running[future] = label, place
                future.add_done_callback(ended.put)
            return len(running)

        while fill_free_seats():
            try:
                future = ended.get(timeout=_POLL_SECONDS)
            except queue.Empty:
                continue  # A worker may have joined.
            label, _ = running.pop(future)
            fill_free_seats()
            yield label, future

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
        places: list[str | None] = []
        alive = set(seats)
        for call, seat in zip(calls, itertools.cycle(seats)):
            homes = [handle.home for handle in _handles(call) if handle.home]
            places.append(homes[0] if homes and homes[0] in alive else seat)
        return places

    def _submit(
        self, function: Callable[..., Any], calls: Sequence[tuple], places: Sequence[str | None]
    ) -> list[Future]:
        """A task for each call, after one for each value that is new to a call's worker."""
        new = {
            (id(handle), place): (handle, place)
            for call, place in zip(calls, places, strict=True)
            for handle in _handles(call)
            if handle.copies is not None and place not in handle.copies
        }.values()
        tasks: list[tuple] = [(Call(_identity, (None,), [0]), handle.future) for handle, _ in new]
        copies = self._schedule("copy", tasks, [place for _, place in new])
        for (handle, place), copy in zip(new, copies, strict=True):
            handle.copies[place] = copy  # type: ignore[index]
        tasks = [
            (_packed(function, call), *(handle.at(place) for handle in _handles(call)))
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


def _fetch(future: Future) -> Any:
    return future.result().value


def _identity(value: Any) -> Any:
    return value
