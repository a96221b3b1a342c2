"""Collecting one input's observations for a slice, a band of rows at a time."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kriging import memory
from pipeline.inputs import missing_codes
from pipeline.inputs.cf import time_values, uncertainty
from pipeline.inputs.cf.dates import NO_TIME, Ticks
from pipeline.inputs.cf.packing import read_values, unpack
from pipeline.inputs.cf.roles import Roles
from pipeline.inputs.data_model import Contents, Floats, Selection, Variable, as_text
from pipeline.inputs.measurements import Measurements
from pipeline.inputs.paths import digest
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


def gather(
    contents: Contents, structure: Roles, request: Request, cut: Cut, tick: int | None
) -> Measurements:
    """The observations of a cut. `tick` is the time of those that have none of their own."""
    if contents.tabular and cut.between and structure.time:
        contents = contents.rows(structure.time.rows_between(contents, *cut.between))
    gatherer = _Gatherer(contents, structure, request, cut, tick)
    pieces, held, count = [], 0, 0
    for band in bands(gatherer.values, structure.dims, cut.span):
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
    if not (keep := gatherer.believable(columns["points"], columns["values"])).all():
        columns = {name: column[keep] for name, column in columns.items()}
    for name in gatherer.drift:
        columns[f"drift {name}"] = missing_codes.without_codes(columns[f"drift {name}"])
    gatherer.remarks += missing_codes.doubts_of_values(columns["values"])
    if structure.scattered:
        gatherer.remarks += missing_codes.doubts_of_positions(
            columns["points"], structure.positions.paths
        )
    ticks = columns.pop("times", None)
    if ticks is None and tick is not None:
        ticks = np.broadcast_to(np.int64(tick), len(columns["values"]))
    return Measurements(
        columns["points"],
        columns["values"],
        columns.get("error"),
        {name: columns[f"drift {name}"] for name in gatherer.drift},
        dict(gatherer.dropped),
        tuple(gatherer.remarks),
        # The time tells them from equal observations of another slice.
        digest(repr(tick).encode(), *map(np.ascontiguousarray, columns.values())),
        ticks,
    )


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

    def believable(self, points: Floats, values: Floats) -> NDArray[np.bool_]:
        """Which values to keep, by the checks that need to see all of them."""
        keep = np.ones(len(values), bool)
        if declared := self.values.attrs.get("doubtful_range"):
            outside = unpack(values, declared)[1]
            if outside.sum() > _MOST_OUT_OF_RANGE * len(values):
                self.remarks.append(
                    "The valid range does not suit the values, and was not applied."
                )
            elif outside.any():
                self.dropped["outside the valid range"] += int(outside.sum())
                keep &= ~outside
        for code in missing_codes.codes(values):
            if count := int(np.count_nonzero(keep & (values == code))):
                self.dropped[f"of {code:g}, taken as a code for no data"] += count
                keep &= values != code
        if self.structure.scattered:
            coded = missing_codes.coded_positions(
                points, geographic=self.structure.positions.geographic
            )
            if count := int(np.count_nonzero(keep & coded)):
                self.dropped["whose position is a code for no data"] += count
                keep &= ~coded
        return keep
