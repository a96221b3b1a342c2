"""Values in pieces, one for each chunk, which stay where they were made.

The driver describes work with `hold`, which only queues it, and `fetch`, which runs all that is
queued in one round trip. Given plain values, both just call the function, so code written with
them serves whole arrays too. Chunks reach each other through `Peers` and `deliver`.

>>> from kriging.executor import Threads
>>> with Team(Threads(2)) as team:
...     pieces = team.spread([np.arange(3), np.arange(3, 5)])
...     fetch(np.ndarray.tolist, hold(np.multiply, pieces, 10))
[[0, 10, 20], [30, 40]]
"""

import itertools
from collections import deque
from collections.abc import Callable, Iterable, Mapping, Sequence
from operator import getitem
from typing import Any, Self

import numpy as np

from kriging.executor import Executor, Threads
from kriging.hosts import Neighbours, Own, Peers, Step

# Small letters ride with the round trip, up to so many bytes each and in all. They are the coarse
# values that far chunks need, and would otherwise cost a message between every pair of workers.
_POSTCARD, _POSTCARDS = 2048, 16_384


class Each(list[Any]):
    """An argument that has a value for each chunk."""


class Team:
    """The threads or workers that hold one solve's pieces, until it is closed.

    Attributes:
        size: How many chunks they can work on at once.
        round_trips: How many there have been.
    """

    def __init__(self, executor: Executor, most: int | None = None) -> None:
        # One that can only run calls has nowhere to hold pieces, so they stay on our threads.
        seating = executor if hasattr(executor, "hosts") else Threads()
        self.executor, self.hosts = executor, seating.hosts(most)
        self.size, self.round_trips = self.hosts.seats, 0
        self._keys = itertools.count()
        # A deque, since the collector may queue a drop at any moment, from any thread.
        self._queue: deque[tuple[int, Step]] = deque()
        self._changing: set[int] = set()
        self._consulted: list[Pieces] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self, keeping: Iterable["Pieces"] = ()) -> None:
        """Stop all work, and drop every piece but these, which peers can still ask about."""
        self._queue.clear()
        self._consulted.clear()
        self.hosts.close({pieces.key for pieces in keeping})

    def spread(self, values: Sequence[Any]) -> "Pieces":
        """Send one value to each chunk."""
        return self.hold(itself, Each(values))

    def hold(self, function: Callable[..., Any], *arguments: Any) -> "Pieces":
        key = next(self._keys)
        return Pieces(self, key, self._add(key, function, arguments))

    def fetch(self, function: Callable[..., Any], *arguments: Any) -> list[Any]:
        count = self._add(None, function, arguments)
        return self.flush()[:count]

    def flush(self) -> list[Any]:
        """Run what is queued. The result is that of each chunk's last step, if it is not held."""
        queued = [self._queue.popleft() for _ in range(len(self._queue))]
        programs: list[list[Step]] = [[] for _ in range(max((n for n, _ in queued), default=0))]
        for count, step in queued:
            varies = any(isinstance(each, Each) for each in step.arguments)
            for chunk in range(count):
                programs[chunk].append(_for_chunk(step, chunk) if varies else step)
        del queued
        self.round_trips += 1
        self._changing.clear()
        try:
            return self.hosts.run(programs)
        finally:
            self._consulted.clear()

    def _add(self, key: int | None, function: Callable[..., Any], arguments: Sequence[Any]) -> int:
        asked = [each.pieces for each in arguments if isinstance(each, Among)]
        if any(pieces.key in self._changing for pieces in asked):
            self.flush()
        # No chunk may drop these while a slower one has yet to ask.
        self._consulted += asked
        own = [each for each in arguments if isinstance(each, Pieces)]
        [count] = {each.count for each in own} | {len(a) for a in arguments if isinstance(a, Each)}
        self._changing.update([pieces.key for pieces in own] + [key] * (key is not None))  # type: ignore[list-item]
        self._queue.append((count, Step(key, function, tuple(map(_named, arguments)))))
        return count

    def _drop(self, key: int, count: int) -> None:
        self._queue.append((count, Step(key, None, ())))


class Pieces:
    """A value for each of `count` chunks. They are dropped when this is."""

    def __init__(self, team: Team, key: int, count: int) -> None:
        self.team, self.key, self.count = team, key, count

    def __del__(self) -> None:
        self.team._drop(self.key, self.count)

    def __reduce__(self) -> tuple[Any, ...]:
        raise TypeError("pieces stay with their team: pass them as an argument of their own")

    def peers(self) -> Peers:
        """A way to ask about the pieces from any task. It pickles, and serves while this lives."""
        if self.key in self.team._changing:
            self.team.flush()
        return Peers(self.team.hosts.post, self.key, self.count)


class Among:
    """As an argument, all the chunks' pieces: the function is given their `Peers`."""

    def __init__(self, pieces: Pieces) -> None:
        self.pieces = pieces


def hold(function: Callable[..., Any], *arguments: Any) -> Any:
    """`function(*arguments)` on each chunk, as `Pieces`. Plain arguments must not change after."""
    team = _team_of(arguments)
    return team.hold(function, *arguments) if team else function(*_whole(arguments))


def fetch(function: Callable[..., Any], *arguments: Any) -> list[Any]:
    """As `hold`, but the results come here, so they should be small."""
    team = _team_of(arguments)
    return team.fetch(function, *arguments) if team else [function(*_whole(arguments))]


def offsets(rows: Any) -> tuple[list[int], int]:
    """Of arrays or the like, one after another: the rows before each, and the rows in all."""
    *firsts, total = itertools.accumulate(fetch(len, rows), initial=0)
    return firsts, total


def deliver(letters: Pieces, count: int | None = None) -> tuple[Pieces, list[Any]]:
    """Exchange arrays, in one round trip. Each chunk's letters are a mapping from addressees.

    There are `count` of those, or by default as many as there are senders.
    Returns each chunk's mapping from senders, in their order, and the letters addressed to None.
    """
    sent = fetch(_postcards, letters)
    due: list[dict[int, Any]] = [{} for _ in range(count or len(sent))]
    for sender, cards in enumerate(sent):
        for addressee, card in cards.items():
            if addressee is not None:
                due[addressee][sender] = card
    inbox = letters.team.hold(_collect, Each(range(len(due))), Each(due), Among(letters))
    return inbox, [cards.get(None) for cards in sent]


def _postcards(letters: Mapping[int | None, np.ndarray]) -> dict[int | None, Any]:
    """The small letters, and None in place of each that must be called for."""
    cards, room = {}, _POSTCARDS
    for to, letter in sorted(letters.items(), key=lambda item: item[1].nbytes):
        room -= letter.nbytes * (to is not None)
        cards[to] = letter if to is None or (letter.nbytes <= _POSTCARD and room >= 0) else None
    return cards


def _collect(chunk: int, due: dict[int, Any], peers: Peers) -> dict[int, Any]:
    senders = [sender for sender, card in due.items() if card is None]
    return due | peers.ask(getitem, dict.fromkeys(senders, (chunk,)))


def _team_of(arguments: Sequence[Any]) -> Team | None:
    return next((each.team for each in arguments if isinstance(each, Pieces)), None)


def _whole(arguments: Sequence[Any]) -> list[Any]:
    return [each[0] if isinstance(each, Each) else each for each in arguments]


def _named(argument: Any) -> Any:
    if isinstance(argument, Among):
        return Neighbours(argument.pieces.key, argument.pieces.count)
    return Own(argument.key) if isinstance(argument, Pieces) else argument


def _for_chunk(step: Step, chunk: int) -> Step:
    arguments = tuple(each[chunk] if isinstance(each, Each) else each for each in step.arguments)
    return Step(step.key, step.function, arguments)


def itself(value: Any) -> Any:
    return value
