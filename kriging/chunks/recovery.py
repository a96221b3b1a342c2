"""Going on when workers come and go: a new team starts from what the last one saved.

Reading and set-up are repeated, since they are quick and give the same tree on any chunks. The
fitted model is kept by the driver, and each piece of the iterate by two workers.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np

from kriging.arrays import Floats, Indices
from kriging.chunks.pieces import Among, Each, Team, itself
from kriging.chunks.vectors import Vectors
from kriging.errors import WorkerLostError
from kriging.executor import Executor
from kriging.hosts import Peers

# Work that loses this many teams in a row, and saves nothing, is what kills them.
_MOST_LOSSES = 8
# A larger team repays its set-up only if each chunk has this many sites.
_WORTH_REGROUPING = 100_000

T = TypeVar("T")


class Saved:
    """Vectors that outlast any one worker of their team. They must not be changed."""

    def __init__(self, vectors: Vectors, bounds: Indices) -> None:
        self._bounds, self._rows, self._hosts = bounds, len(vectors), vectors.team.hosts
        # Half way round, since workers that are neighbours often share a machine.
        count, apart = vectors.count, min(self._hosts.processes, vectors.count)
        self._keepers = [(chunk + apart // 2) % apart for chunk in range(count)]
        wards = [[k for k in range(count) if self._keepers[k] == keeper] for keeper in range(count)]
        spare = vectors.team.hold(_copies, Each(wards if apart > 1 else [[]]), Among(vectors))
        self.pieces, self._peers = (vectors, spare), (vectors.peers(), spare.peers())

    def on(self, team: Team, bounds: Indices) -> Vectors | None:
        """The same on another team, in other chunks. None if both copies of a piece are gone."""
        alive = [self._hosts.has(chunk) for chunk in range(len(self._keepers))]
        if not all(own or alive[keeper] for own, keeper in zip(alive, self._keepers, strict=True)):
            return None
        sources = Each()
        for start, stop in pairwise(bounds):
            first, last = np.searchsorted(self._bounds, [start, stop - 1], "right") - 1
            sources.append([
                (k, None if alive[k] else self._keepers[k], slice(max(start - at, 0), stop - at))
                for k, at in enumerate(self._bounds[first : last + 1], first)
            ])  # fmt: skip
        return Vectors(team.hold(_restored, sources, *self._peers), self._rows)


def _copies(wards: list[int], peers: Peers) -> dict[int, Floats]:
    return peers.ask(itself, dict.fromkeys(wards, ()))


def _restored(sources: list[tuple[int, int | None, slice]], own: Peers, spare: Peers) -> Floats:
    parts: list[Floats] = []
    for chunk, keeper, cut in sources:
        peers, call = (own, {chunk: (cut,)}) if keeper is None else (spare, {keeper: (cut, chunk)})
        parts += peers.ask(_columns, call).values()
    return np.hstack(parts)


def _columns(piece: Any, cut: slice, ward: int | None = None) -> Floats:
    return (piece if ward is None else piece[ward])[:, cut].copy()


class TeamOutgrownError(WorkerLostError):
    """So many workers have joined that a new team will end sooner."""


@dataclass
class Checkpoint:
    """How far one model has come: what was fitted, and the solver's last iterate and state."""

    fitted: Any = None
    iterate: Saved | None = None
    state: Any = None


class Attempt(Team):
    """A team whose work may be done again. Each try must ask for its checkpoints in one order."""

    def __init__(self, executor: Executor, most: int | None, checkpoints: list[Checkpoint]) -> None:
        super().__init__(executor, most)
        self._most, self._checkpoints, self._asked = most, checkpoints, 0
        self.advanced = False
        """Whether it has done anything that the next need not."""

    def checkpoint(self) -> Checkpoint:
        if self._asked == len(self._checkpoints):
            self._checkpoints.append(Checkpoint())
        self._asked += 1
        return self._checkpoints[self._asked - 1]

    def welcome_newcomers(self, sites: int) -> None:
        """End this try if the workers have doubled. To be called when all is saved."""
        may_grow = sites >= _WORTH_REGROUPING * self.size and self._most != self.size
        if may_grow and (workers := self.executor.workers) >= 2 * self.size:
            raise TeamOutgrownError(f"there are {workers:,} workers now")


def persistently(
    work: Callable[[Attempt], T],
    executor: Executor,
    most: int | None = None,
    report: Callable[[str], None] = lambda _: None,
) -> T:
    """`work` on a team of at most so many seats, and again on a new one whenever that is lost."""
    checkpoints: list[Checkpoint] = []
    losses = 0
    try:
        while True:
            team = None
            try:
                return work(team := Attempt(executor, most, checkpoints))
            except WorkerLostError as error:
                losses = 1 if team and team.advanced else losses + 1
                if losses == _MOST_LOSSES:
                    raise WorkerLostError(
                        f"workers died in {losses} tries in a row. They are probably short of "
                        "memory: use more or larger ones"
                    ) from error
                report(f"{error}; going on from what was saved")
            finally:
                if team:
                    saved = [each.iterate for each in checkpoints if each.iterate]
                    team.close(p for each in saved for p in each.pieces if p.team is team)
    finally:
        checkpoints.clear()
