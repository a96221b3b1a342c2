"""Reading large slices on a team of workers, each of which reads a run of the rows and keeps it.

The runs follow one another in the order in which one process would read them. So the observations,
their fingerprint and the account of what was left out are the same either way.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from kriging.chunks.pieces import Each, Pieces, Team, fetch, hold
from pipeline.inputs.data_model import ROW
from pipeline.inputs.gathering import Gathered, judged
from pipeline.inputs.measurements import Measurements, pooled
from pipeline.inputs.slices import Part, Slice
from pipeline.inputs.sources import File


@dataclass(frozen=True)
class InPieces:
    """A slice's `Measurements` on a team, and what is known here of them all.

    Each piece has its own rows and counts, and the remarks and the fingerprint of the whole.
    """

    pieces: Pieces
    count: int
    notes: list[str]
    fingerprint: str
    circle: tuple[float, float] | None
    n_rejected: int | None

    @classmethod
    def of(cls, pieces: Pieces) -> InPieces:
        counts, rejected, accounts = zip(*fetch(_account, pieces), strict=True)
        dropped = sum((Counter(each.dropped) for each in accounts), Counter[str]())
        whole = replace(accounts[0], dropped=dropped)
        said = whole.notes, whole.fingerprint, whole.circle
        return cls(pieces, sum(counts), *said, sum(rejected) or None)

    def __len__(self) -> int:
        return self.count

    def __getattr__(self, name: str) -> Any:
        """The arrays of `Measurements`, in pieces."""
        if name not in ("points", "values", "error", "times", "days"):
            raise AttributeError(name)
        return hold(getattr, self.pieces, name)


Found = Measurements | InPieces


def read_in_pieces(
    team: Team, slices: Sequence[Slice], on_cluster: Callable[[list[Any]], bool]
) -> list[InPieces]:
    """Each slice in a piece for each seat, of which it fills a stretch in proportion to its size.

    `on_cluster` says whether Datasets are held on the cluster, where no worker may wait for them.
    """
    found, count = [], team.size
    for piece, (start, stop) in zip(slices, _stretches(slices, 0, count), strict=True):
        if type(piece).read is not Slice.read:
            found.append(_sent(team, piece.read(), _shares(start, stop, count)))
            continue
        shares = [_shares(a, b, count) for a, b in _stretches(piece.parts, start, stop)]
        found.append(piece.admitted(_pooled(team, piece.parts, shares, on_cluster)))
    return [InPieces.of(each) for each in found]


Shares = list[tuple[float, float] | None]
"""For each piece, where its run of an input's rows begins and ends, from 0 to 1."""


def _stretches(inputs: Sequence[Slice | Part], start: float, stop: float) -> list[Any]:
    ends = np.cumsum([0, *(max(each.size, 1) for each in inputs)])
    return list(pairwise(start + (stop - start) * ends / ends[-1]))


def _shares(start: float, stop: float, count: int) -> Shares:
    """Those of the input that lies from `start` to `stop` among the pieces. A short one has one."""
    first, last = int(start), min(int(np.ceil(stop)), count)
    if stop - start <= 0.5:
        first, last = int((start + stop) / 2), int((start + stop) / 2) + 1
    ends = [0.0, *((k - start) / (stop - start) for k in range(first + 1, last)), 1.0]
    return [None] * first + list(pairwise(ends)) + [None] * (count - last)


def _pooled(
    team: Team, parts: Sequence[Part], shares: list[Shares], on_cluster: Callable[..., bool]
) -> Pieces:
    """Inputs that one worker reads whole are read all at once, since they may be thousands."""
    whole: list[dict[int, Part]] = [{} for _ in shares[0]]
    divided = {}
    for number, (part, runs) in enumerate(zip(parts, shares, strict=True)):
        lazy, alone = part.lazy, (0.0, 1.0) in runs
        if not isinstance(part.source, File):
            here = lazy is None or not lazy.chunks or on_cluster([lazy])
        else:  # A table is parsed whole, as this process has done already.
            here = part.structure.dims == (ROW,) and not alone
        if here:
            divided[number] = _sent(team, part.read(), runs)
        elif alone:
            whole[runs.index((0.0, 1.0))][number] = part
        else:
            divided[number] = _read_together(team, part, runs)
    own = team.hold(_read_each, Each(whole))
    blanks = {number: blank for each in fetch(_blanks, own) for number, blank in each.items()}
    return hold(_pool, blanks, own, list(divided), *divided.values())


def _read_together(team: Team, part: Part, runs: Shares) -> Pieces:
    gathered = team.hold(_gathered, Each(run and part for run in runs), Each(runs))
    blank = next(filter(None, fetch(_blank, gathered)))
    return hold(Part.converted, part.bare(), judged(hold(_or, gathered, blank)))


def _sent(team: Team, found: Measurements, runs: Shares) -> Pieces:
    """Measurements that were read here."""
    cuts = [slice(*(round(end * len(found)) for end in run or (0, 0))) for run in runs]
    pieces = [found.subset(cut) for cut in cuts]
    return team.spread([pieces[0], *(replace(p, dropped={}, rejected=None) for p in pieces[1:])])


def _gathered(part: Part | None, run: tuple[float, float]) -> Gathered | None:
    return part.gathered(run) if part else None


def _blank(gathered: Gathered | None) -> Gathered | None:
    return gathered and gathered.blank()


def _or(gathered: Gathered | None, blank: Gathered) -> Gathered:
    return gathered or blank.blank()


def _read_each(parts: dict[int, Part]) -> dict[int, Measurements]:
    return {number: part.read() for number, part in parts.items()}


def _blanks(found: dict[int, Measurements]) -> dict[int, Measurements]:
    return {number: replace(each.subset(slice(0)), dropped={}) for number, each in found.items()}


def _pool(
    blanks: dict[int, Measurements], own: dict[int, Measurements], numbers: list[int], *divided: Any
) -> Measurements:
    shares = blanks | own | dict(zip(numbers, divided, strict=True))
    return pooled([shares[number] for number in sorted(shares)])


def _account(found: Measurements) -> tuple[int, int, Measurements]:
    return len(found), found.n_rejected or 0, replace(found.subset(slice(0)), rejected=None)
