"""A team's pieces on Dask workers: one actor on each, which the driver and the others call.

A task costs the scheduler more than many a step takes, and a chain of them would be run again from
its start when a worker dies. An actor's calls pass the scheduler by, and a loss is simply reported.
"""

import asyncio
import collections
import contextlib
import threading
import time
import traceback
import uuid
import weakref
from collections.abc import Callable, Collection, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

from distributed import Actor, Client, Future, Worker, get_worker, secede

from kriging.errors import WorkerLostError
from kriging.executor import serial_blas
from kriging.hosts import Host, Question, Step
from pipeline.cluster.calls import Packed

_LOST = "a worker was lost, with its part of the solve"
_POLL_SECONDS, _CHECK_SECONDS = 0.25, 2.0
# An answer that takes this long may never come, so the scheduler is asked if its worker lives.
_DOUBT_SECONDS = 10.0
_HERE: "weakref.WeakValueDictionary[str, Agent]" = weakref.WeakValueDictionary()


@dataclass
class Traffic:
    """What one process has sent and received for a team, in bytes, and in how many calls."""

    nbytes: int = 0
    calls: int = 0

    def count(self, sent: Packed, received: Packed) -> None:
        self.nbytes, self.calls = self.nbytes + sent.nbytes + received.nbytes, self.calls + 1


WITH_WORKERS, WITH_PEERS = Traffic(), Traffic()
"""Since this process began: as a driver, and as a worker that asks or answers others."""


@dataclass(frozen=True)
class Directory:
    """The `Post` of a team: the address of each seat's worker, and the key of its actor."""

    seats: tuple[tuple[str, str], ...]

    def ask(self, questions: Sequence[Question]) -> list[Any]:
        batches = collections.defaultdict(list)
        seats = [self.seats[question.chunk % len(self.seats)] for question in questions]
        for seat, question in zip(seats, questions, strict=True):
            batches[seat].append(question)
        near = {seat: agent for seat in batches if (agent := _HERE.get(seat[1]))}
        far = {seat: Packed(batch) for seat, batch in batches.items() if seat not in near}
        # From a task's own thread, an actor would start a client on the user's worker.
        with ThreadPoolExecutor(1) as plain:
            pending = plain.submit(_put_questions, _this_worker(), far) if far else None
            answers = {seat: agent.host.ask(batches[seat]) for seat, agent in near.items()}
            answers |= pending.result() if pending else {}
        each = {seat: iter(found) for seat, found in answers.items()}
        return [next(each[seat]) for seat in seats]


def _this_worker() -> Worker:
    try:
        return get_worker()
    except ValueError:  # Dask does not know an agent's threads. Any worker of this process will do.
        if agents := [agent for agent in list(_HERE.values()) if not agent.host.closed]:
            return agents[-1].worker
        raise WorkerLostError("the chunks of this solve have been given up") from None


def _put_questions(worker: Worker, batches: dict[tuple[str, str], Packed]) -> dict[Any, list[Any]]:
    def check(key: str) -> None:
        scheduler = worker.scheduler.address
        with Client(scheduler, set_as_default=False, security=worker.security) as client:
            if not client.who_has([Future(key, client)]).get(key):
                raise WorkerLostError(_LOST)

    try:
        calls = {
            seat: Actor(Agent, *seat, worker=worker).answer(batch)
            for seat, batch in batches.items()
        }
    except RuntimeError as error:
        raise WorkerLostError(_LOST) from error
    answers = {}
    for seat, call in calls.items():
        reply = _await(call, lambda key=seat[1]: check(key), _DOUBT_SECONDS)  # type: ignore[misc]
        WITH_PEERS.count(batches[seat], reply)
        answers[seat] = _opened(reply)
    return answers


def _await(call: Any, check: Callable[[], None], seconds: float) -> Packed:
    """An actor's reply. A call to one that is gone may never end, so `check` is there to raise."""
    while True:
        try:
            return call.result(timeout=seconds)
        except TimeoutError:
            check()
        except OSError as error:
            raise WorkerLostError(_LOST) from error


def _attempted(function: Callable[[Any], Any], packed: Packed) -> Packed:
    """The result or the error, packed, so that only a lost worker makes an actor's call fail."""
    try:
        with serial_blas():
            return Packed((function(packed.open()), None))
    except Exception as error:
        error.add_note(f"On a worker:\n{traceback.format_exc()}")
        try:
            (reply := Packed((None, error))).open()
        except Exception:  # Some errors do not pickle.
            return Packed((None, RuntimeError(f"{type(error).__name__}: {error}")))
        return reply


def _opened(reply: Packed) -> Any:
    result, error = reply.open()
    if error is not None:
        raise error
    return result


class Agent:
    """The actor. Answers have threads of their own, since a step may wait for others'."""

    def __init__(self, directory: Directory, key: str, threads: int) -> None:
        self.worker, self.host = get_worker(), Host(threads, directory)
        self.dismissed = threading.Event()
        self._steps, self._answers = ThreadPoolExecutor(1), ThreadPoolExecutor(threads)
        weakref.finalize(self, self.dismissed.set)
        _HERE[key] = self

    async def run(self, programs: Packed) -> Packed:
        def run(given: tuple[Any, ...]) -> list[Any]:
            return self.host.run(*given)

        return await asyncio.wrap_future(self._steps.submit(_attempted, run, programs))

    async def answer(self, questions: Packed) -> Packed:
        answering = self._answers.submit(_attempted, self.host.ask, questions)
        WITH_PEERS.count(questions, reply := await asyncio.wrap_future(answering))
        return reply

    async def close(self, keeping: Packed) -> None:
        self.host.close(keeping.open())
        self.dismissed.set()


def _keep_seat(key: str) -> None:
    """A task while the agent serves. An adaptive cluster retires workers that have none."""
    if agent := _HERE.get(key):
        dismissed = agent.dismissed
        del agent
        secede()
        dismissed.wait()


class DaskHosts:
    """The `Hosts` at these seats, each of which is a worker's address."""

    def __init__(self, client: Client, seats: Sequence[str], *, may_shrink: bool) -> None:
        self._client, self._addresses, self._waiter = client, list(seats), ThreadPoolExecutor(1)
        threads = collections.Counter(seats)
        keys = {address: f"chunks-{uuid.uuid4().hex}" for address in threads}
        self.seats, self.processes = len(seats), len(threads)
        self.post = Directory(tuple((address, keys[address]) for address in seats))
        self._futures = {
            at: client.submit(Agent, self.post, key, threads[at], key=key, workers=[at], actor=True)
            for at, key in keys.items()
        }
        pause = 0.002
        while any(future.status == "pending" for future in self._futures.values()):
            time.sleep(pause := min(1.5 * pause, _POLL_SECONDS))
            if pause == _POLL_SECONDS and threads.keys() - self._connected().nthreads():
                raise WorkerLostError(_LOST)
        self._check()
        with client.as_current():
            self._actors = {at: Actor(Agent, at, key) for at, key in keys.items()}
        self._kept = [
            client.submit(_keep_seat, key, workers=[at]) for at, key in keys.items() if may_shrink
        ]

    def run(self, programs: Sequence[Sequence[Step]]) -> list[Any]:
        chunks = collections.defaultdict(list)
        for chunk in range(len(programs)):
            chunks[self._addresses[chunk % self.seats]].append(chunk)
        sent = {at: Packed(([programs[k] for k in own], own)) for at, own in chunks.items()}
        self._check()
        try:
            calls = {at: self._actors[at].run(packed) for at, packed in sent.items()}
        except RuntimeError as error:
            raise WorkerLostError(_LOST) from error
        # Each timeout leaves a reference cycle through the waiting thread's frames. Were those the
        # solver's, its spent pieces would stay on the workers until the collector next ran.
        replies = self._waiter.submit(self._replies, calls).result()
        results: dict[int, Any] = {}
        for at, reply in replies.items():
            WITH_WORKERS.count(sent[at], reply)
            results.update(zip(chunks[at], _opened(reply), strict=True))
        return [results[chunk] for chunk in range(len(programs))]

    def _replies(self, calls: dict[str, Any]) -> dict[str, Packed]:
        return {at: _await(call, self._check, _CHECK_SECONDS) for at, call in calls.items()}

    def has(self, chunk: int) -> bool:
        return self._futures[self._addresses[chunk % self.seats]].status == "finished"

    def close(self, keeping: Collection[int]) -> None:
        calls = []
        for at, actor in self._actors.items():
            with contextlib.suppress(RuntimeError):
                calls += [actor.close(Packed(keeping))] * (self._futures[at].status == "finished")
        for call in calls:
            with contextlib.suppress(Exception):
                call.result(timeout=4 * _POLL_SECONDS)
        self._kept = []
        self._waiter.shutdown(wait=False)

    def _connected(self) -> Client:
        if self._client.status != "running":
            raise ConnectionError("The connection to the Dask cluster is lost.")
        return self._client

    def _check(self) -> None:
        self._connected()
        if any(future.status != "finished" for future in self._futures.values()):
            raise WorkerLostError(_LOST)
