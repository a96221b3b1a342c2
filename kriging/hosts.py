"""The far end of a team: a process's pieces, the steps that it runs on them, and its peers."""

from collections.abc import Callable, Collection, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any, NamedTuple, Protocol

from kriging.errors import WorkerLostError


class Own(NamedTuple):
    """Among a step's arguments, the chunk's own piece."""

    key: int


class Neighbours(NamedTuple):
    """Among a step's arguments, `Peers` for every chunk's piece."""

    key: int
    chunks: int


class Step(NamedTuple):
    """A call whose result is kept under `key`, or else returned. Without a function, a drop."""

    key: int | None
    function: Callable[..., Any] | None
    arguments: tuple[Any, ...]


class Question(NamedTuple):
    """`function(piece, *arguments)`, for one chunk's piece."""

    chunk: int
    key: int
    function: Callable[..., Any]
    arguments: tuple[Any, ...]


class Post(Protocol):
    """Carries questions straight to the processes that hold the pieces."""

    def ask(self, questions: Sequence[Question]) -> list[Any]:
        """The answers, in order."""


class Peers(NamedTuple):
    """The pieces of one value, as any chunk or task sees them."""

    post: Post
    key: int
    chunks: int

    def ask(self, function: Callable[..., Any], calls: Mapping[int, tuple]) -> dict[int, Any]:
        """`function(piece, *call)` for some chunks, all at once. Answers must not be changed."""
        questions = [Question(chunk, self.key, function, call) for chunk, call in calls.items()]
        return dict(zip(calls, self.post.ask(questions) if questions else (), strict=True))


class Hosts(Protocol):
    """The processes of a team. Chunk k has seat k modulo `seats`.

    The first `processes` seats are each in a process of their own.
    """

    seats: int
    processes: int

    @property
    def post(self) -> Post: ...

    def run(self, programs: Sequence[Sequence[Step]]) -> list[Any]:
        """Each chunk's steps in order, and what they return.

        Raises:
            WorkerLostError: A process is gone, and its pieces with it.
        """

    def has(self, chunk: int) -> bool:
        """Whether a chunk's process is still there."""

    def close(self, keeping: Collection[int]) -> None:
        """Stop all work, and drop every piece but those with these keys."""


class Host:
    """One process's pieces and threads. Alone, it is all the `Hosts` of a team, and its `Post`."""

    processes = 1

    def __init__(self, threads: int, post: Post | None = None) -> None:
        self.seats, self._post, self.closed = threads, post, False
        self._pieces: dict[tuple[int, int], Any] = {}
        self._pool = ThreadPoolExecutor(threads)

    @property
    def post(self) -> Post:
        return self._post or self

    def run(
        self, programs: Sequence[Sequence[Step]], chunks: Sequence[int] | None = None
    ) -> list[Any]:
        calls = list(zip(chunks or range(len(programs)), programs, strict=True))
        if self.seats == 1 or len(calls) < 2:
            return [self._run(*call) for call in calls]
        running = [self._pool.submit(self._run, *call) for call in calls]
        wait(running)
        return [each.result() for each in running]

    def ask(self, questions: Sequence[Question]) -> list[Any]:
        return [q.function(self._piece(q.key, q.chunk), *q.arguments) for q in questions]

    def has(self, chunk: int) -> bool:
        return True

    def close(self, keeping: Collection[int] = ()) -> None:
        self.closed = True
        self._pieces = {at: piece for at, piece in list(self._pieces.items()) if at[0] in keeping}
        self._pool.shutdown(wait=False, cancel_futures=True)

    def _piece(self, key: int, chunk: int) -> Any:
        try:
            return self._pieces[key, chunk]
        except KeyError:
            if self.closed:
                raise WorkerLostError("the chunks of this solve have been given up") from None
            raise

    def _run(self, chunk: int, steps: Sequence[Step]) -> Any:
        pieces, result = self._pieces, None
        for key, function, arguments in steps:
            if function is None:
                pieces.pop((key, chunk), None)  # type: ignore[arg-type]
            elif key is None:
                result = function(*[self._value(each, chunk) for each in arguments])
            else:
                pieces[key, chunk] = function(*[self._value(each, chunk) for each in arguments])
        return result

    def _value(self, argument: Any, chunk: int) -> Any:
        if isinstance(argument, Neighbours):
            return Peers(self.post, *argument)
        return self._piece(argument.key, chunk) if isinstance(argument, Own) else argument
