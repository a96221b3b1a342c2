"""Collecting one input's observations for a slice, a band of rows at a time."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kriging import memory
from kriging.chunks.pieces import Among, Each, Pieces, fetch, hold, offsets
from kriging.hosts import Peers
from pipeline.inputs import missing_codes
from pipeline.inputs.cf import time_values, uncertainty
from pipeline.inputs.cf.dates import NO_TIME, Ticks
from pipeline.inputs.cf.packing import read_values, unpack
from pipeline.inputs.cf.roles import Roles
from pipeline.inputs.data_model import Contents, Selection, Variable, as_text
from pipeline.inputs.measurements import Measurements
from pipeline.inputs.paths import digest_in_turn
from pipeline.inputs.request import Request

CELLS_AT_ONCE = 1 << 20
_MOST_OUT_OF_RANGE = 0.05


@dataclass(frozen=True)
class Cut:
    """Which of an input's values make a slice.

    Attributes:
        index: An index along each of the structure's outer dimensions.
        between: Where each observation has its own time, the bin that it must lie in.
        span: Outside this range of the first dimension, nothing lies in that bin.
        depth: Where each has its own depth, the one that it must have.
    """

    index: dict[str, int] = field(default_factory=dict)
    between: tuple[int, int] | None = None
    depth: float | None = None
    span: tuple[int, int] | None = None


@dataclass
class Gathered:
    """Rows of one input, before the checks that need to see all of them.

    Attributes:
        tick: The time of those that have none of their own.
        declared: A valid range that may be in other units than the values.
    """

    columns: dict[str, NDArray[Any]]
    dropped: Counter[str]
    remarks: list[str]
    structure: Roles
    drift: list[str]
    tick: int | None
    declared: Any

    def blank(self) -> Gathered:
        columns = {name: column[:0].copy() for name, column in self.columns.items()}
        return replace(self, columns=columns, dropped=Counter(), remarks=[])

    def column(self, name: str) -> NDArray[Any]:
        return np.ascontiguousarray(self.columns[name])

    def described(self) -> Gathered:
        return replace(self.blank(), remarks=self.remarks)

    def outside(self) -> NDArray[np.bool_]:
        return unpack(self.columns["values"], self.declared)[1]

    def leave_out(self, reasons: list[str], *unusable: NDArray[np.bool_]) -> None:
        keep = np.ones(len(self.columns["values"]), bool)
        for reason, rows in zip(reasons, unusable, strict=True):
            if count := int(np.count_nonzero(keep & rows)):
                self.dropped[reason] += count
                keep &= ~rows
        if not keep.all():
            self.columns = {name: column[keep] for name, column in self.columns.items()}

    def replace_column(self, name: str, column: NDArray[Any]) -> None:
        self.columns[name] = column

    def observations(self, remarks: list[str], fingerprint: str) -> Measurements:
        columns, ticks = self.columns, self.columns.get("times")
        if ticks is None and self.tick is not None:
            ticks = np.broadcast_to(np.int64(self.tick), len(columns["values"]))
        return Measurements(
            columns["points"],
            columns["values"],
            columns.get("error"),
            {name: columns[f"drift {name}"] for name in self.drift},
            dict(self.dropped),
            tuple(remarks),
            fingerprint,
            ticks,
        )


def gather(
    contents: Contents,
    structure: Roles,
    request: Request,
    cut: Cut,
    tick: int | None,
    run: tuple[float, float] = (0.0, 1.0),
) -> Gathered | None:
    """The rows of a cut, or of a `run` of it from 0 to 1. None if that is too short to have any."""
    if contents.tabular and cut.between and structure.time:
        contents = contents.rows(structure.time.rows_between(contents, *cut.between))
    gatherer = _Gatherer(contents, structure, request, cut, tick)
    pieces, held, count, span = [], 0, 0, cut.span
    if structure.dims:
        begin, end = span or (0, max(1, gatherer.values.sizes[structure.dims[0]]))
        span = begin + round(run[0] * (end - begin)), begin + round(run[1] * (end - begin))
    if span[0] == span[1] if span else run[0]:
        return None
    for band in bands(gatherer.values, structure.dims, span):
        pieces.append(piece := gatherer.band(band))
        held += sum(column.nbytes for column in piece.values())
        count += len(piece["values"])
        # Joining the pieces takes as much again.
        advice = "keep a region with --where, as in 'lat>30', or use a larger machine."
        memory.require(held, f"Reading over {count:,} observations", advice)
    # Each column is joined and its pieces let go in turn, so only one is ever held twice.
    columns = {
        name: np.concatenate([piece.pop(name) for piece in pieces]) for name in list(pieces[0])
    }
    account, declared = (gatherer.dropped, gatherer.remarks), gatherer.values.attrs
    drift = list(gatherer.drift)
    return Gathered(columns, *account, structure, drift, tick, declared.get("doubtful_range"))


def judged(gathered: Any) -> Any:
    """The `Measurements` that pass the checks of all that is `Gathered`, whole or in pieces."""

    def column(name: str) -> Any:
        return hold(Gathered.column, gathered, name)

    each = fetch(Gathered.described, gathered)
    # The only remark so far is on the first value that is not a number.
    known, remarks = each[0], [remark for piece in each for remark in piece.remarks][:1]
    values, positions, unusable = column("values"), known.structure.positions, {}
    if known.declared:
        outside = hold(Gathered.outside, gathered)
        if sum(fetch(np.count_nonzero, outside)) > _MOST_OUT_OF_RANGE * offsets(values)[1]:
            remarks.append("The valid range does not suit the values, and was not applied.")
        else:
            unusable["outside the valid range"] = outside
    for code in missing_codes.codes(values):
        coded = hold(np.equal, values, code)
        # One code may have come through single precision too.
        reason = f"of {code:g}, taken as a code for no data"
        unusable[reason] = hold(np.logical_or, coded, unusable.get(reason, False))
    if known.structure.scattered:
        coded = missing_codes.coded_positions(column("points"), geographic=positions.geographic)
        unusable["whose position is a code for no data"] = coded
    hold(Gathered.leave_out, gathered, list(unusable), *unusable.values())
    for name in (f"drift {name}" for name in known.drift):
        hold(Gathered.replace_column, gathered, name, missing_codes.without_codes(column(name)))
    remarks += missing_codes.doubts_of_values(column("values"))
    if known.structure.scattered:
        remarks += missing_codes.doubts_of_positions(column("points"), positions.paths)
    return hold(Gathered.observations, gathered, remarks, _fingerprint(gathered, known))


def _fingerprint(gathered: Any, known: Gathered) -> str:
    names = [name for name in known.columns if name != "times"]
    if not isinstance(gathered, Pieces):
        return _digest(known.tick, map(gathered.column, names))
    # A digest is made in one pass, so one worker sends for each piece in turn.
    return gathered.team.fetch(_digest_of_pieces, Each([known.tick]), names, Among(gathered))[0]


def _digest_of_pieces(tick: int | None, names: list[str], peers: Peers) -> str:
    wanted = itertools.product(names, range(peers.chunks))
    return _digest(tick, (peers.ask(Gathered.column, {k: (name,)})[k] for name, k in wanted))


def _digest(tick: int | None, columns: Iterator[NDArray[Any]]) -> str:
    # The time tells them from equal observations of another slice.
    return digest_in_turn(itertools.chain([repr(tick).encode()], columns))


def bands(
    variable: Variable, dims: Sequence[str], span: tuple[int, int] | None = None
) -> Iterator[dict[str, slice]]:
    """Cuts along the first of `dims`, which keep to the stored chunks unless those are large."""
    if not dims:
        yield {}
        return
    first, *others = dims
    rows = max(1, CELLS_AT_ONCE // max(1, math.prod(variable.sizes[dim] for dim in others)))
    stored = variable.chunks[variable.dims.index(first)] if variable.chunks else 1
    if stored <= 4 * rows:
        rows = max(1, rows // stored) * stored
    begin, end = span or (0, max(1, variable.sizes[first]))
    for start in range(begin - begin % rows, end, rows):
        yield {first: slice(max(start, begin), min(start + rows, end))}


class _Gatherer:
    def __init__(
        self, contents: Contents, structure: Roles, request: Request, cut: Cut, tick: int | None
    ):
        self.tick = tick
        self.contents, self.structure, self.request, self.cut = contents, structure, request, cut
        self.values = contents.variables[structure.values]
        self.bias = structure.bias(contents) if request.bias else None
        self.error = structure.aid(contents, request.error, "--error") if request.error else None
        self.tests = [
            (test, structure.aid(contents, test.name, "--where", numbers=False))
            for test in request.where
        ]
        self.drift = {name: structure.aid(contents, name, "--drift") for name in request.drift}
        self.dropped: Counter[str] = Counter()
        self.remarks: list[str] = []

    def band(self, band: Selection) -> dict[str, NDArray[Any]]:
        """The usable observations in one band, as columns."""
        at, dims = {**self.cut.index, **band}, self.structure.dims
        values, invalid = unpack(self.values.take(at, dims), self.values.attrs)
        keep = np.broadcast_to(self._inside(at), values.shape).copy()

        def drop(unusable: Any, reason: str) -> None:
            if count := int(np.count_nonzero(unusable & keep)):
                self.dropped[reason] += count
                keep[np.broadcast_to(unusable, keep.shape)] = False

        def kept(column: NDArray[Any]) -> NDArray[Any]:
            return np.broadcast_to(column, keep.shape)[keep]

        if self.contents.tabular:
            for code, meaning in self.values.attrs.get("codes", {}).items():
                drop(self.values.take(at, dims) == code, meaning)
            drop(self._words(at, np.isnan(values) & keep), "whose value is not a number")
            drop(np.isnan(values), "without a value")
        keep &= ~np.isnan(values)
        for code in self.request.missing:
            drop(missing_codes.equal(values, code), f"with the missing value {code:g}")
        drop(invalid, "outside the valid range")
        axes = self.structure.positions.read(self.contents, at, dims)
        for axis in axes:
            drop(np.isnan(axis), "without a position")
        for test, variable in self.tests:
            drop(~test.passes(variable, at, dims), f"that fail {test}")
        if self.bias:
            bias = read_values(self.bias, at, dims)
            drop(np.isnan(bias), f"without {self.bias.name}")
            values = values - bias
        if self.error:
            error = read_values(self.error, at, dims)
            drop(~(error >= 0), f"whose {self.error.name} is missing or negative")

        columns = {"points": np.stack(list(map(kept, axes)), axis=-1), "values": kept(values)}
        if self.error:
            columns["error"] = uncertainty.reading(self.error, self.values).convert(
                kept(error), columns["values"], log=self.request.log
            )
        for name, variable in self.drift.items():
            columns[f"drift {name}"] = kept(read_values(variable, at, dims))
        if (ticks := self._own_times(at)) is not None:
            columns["times"] = kept(ticks)
        return columns

    def _own_times(self, at: Selection) -> Ticks | None:
        structure = self.structure
        if self.tick is None:
            return None
        if structure.time and structure.timed_rows:
            ticks = structure.time.read(self.contents, at, structure.dims)
            return np.where(ticks == NO_TIME, self.tick, ticks)
        if structure.lag:
            lag = self.contents.variables[structure.lag]
            return time_values.lagged(self.tick, lag, at, structure.dims)
        return None

    def _inside(self, at: Selection) -> Any:
        """Which values belong to this slice, where they have times or depths of their own."""
        inside, structure = np.True_, self.structure
        if self.cut.between:
            time = structure.time if structure.timed_rows else None
            ticks: Any = (
                time.read(self.contents, at, structure.dims) if time else self._own_times(at)
            )
            start, end = self.cut.between
            inside = inside & (ticks != NO_TIME) & (ticks >= start) & (ticks < end)
        if self.cut.depth is not None and structure.vertical:
            depths = read_values(self.contents.variables[structure.vertical], at, structure.dims)
            inside = inside & (depths == self.cut.depth)
        return inside

    def _words(self, at: Selection, unread: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Which unread cells of a table hold something, such as <0.1, and are not just blank."""
        found = np.zeros(unread.shape, bool)
        if self.values.spelled is not None and unread.any():
            band = at[self.structure.dims[0]]
            assert isinstance(band, slice)
            texts = as_text(self.values.spelled((band,))[unread])
            found[unread] = texts != ""
            if found.any() and not self.remarks:
                example = texts[texts != ""][0]
                self.remarks.append(f"The first value that is not a number is {example!r:.40}.")
        return found
