"""From a job's slices to a record that can be learned from."""

from __future__ import annotations

import copy
import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from kriging.chunks.pieces import fetch
from kriging.model.observations import Observations, clean
from kriging.series.background import Backgrounds
from kriging.series.forms import Share
from kriging.series.learning import Lesson, learn
from kriging.series.record import TimeSeries, Window
from pipeline.grids.time_encoding import canonical_calendar, encode_time
from pipeline.inputs.cf.dates import DAY, Ticks
from pipeline.series.kept import KeptSlice, covariates
from pipeline.series.lessons import BackgroundFile

if TYPE_CHECKING:
    from kriging.estimator import Kriging
    from kriging.executor import Executor
    from pipeline.inputs import Found, Measurements, Slice
    from pipeline.options import Options
    from pipeline.targets.coast import Coast
    from pipeline.targets.overlay import Drift

_YEARS = {"noleap": 365.0, "all_leap": 366.0, "360_day": 360.0, "julian": 365.25}
# Learning reads each slice several times, so a record is held if it has no more than this.
_OBSERVATIONS_HELD = 200_000


def _first_and_last(ticks: Ticks | None) -> list[int]:
    return [] if ticks is None or not len(ticks) else [int(ticks.min()), int(ticks.max())]


class Member(NamedTuple):
    """A slice of a series, with the day of its map and the count of its usable observations."""

    source: Slice
    day: float
    size: int


@dataclass(frozen=True)
class Reader:
    """Reads a job's slices as the kriging of a series takes them.

    Attributes:
        template: The job's estimator, unfitted.
    """

    options: Options
    drift: Drift
    coast: Coast | None
    template: Kriging

    def at(self, piece: Slice | None) -> Reader:
        """With any barrier in its template: that of this slice, or else of the job's first."""
        if self.coast is None:
            return self
        kept = piece.chart(self.coast) if isinstance(piece, KeptSlice) else None
        template = copy.copy(self.template).set_params(barrier=self.coast.barrier(piece, kept))
        return replace(self, template=template)

    def admitted(self, observations: Found) -> Any:
        """What any barrier leaves of a slice that has been read."""
        return self.coast.admitted(observations, self.template) if self.coast else observations

    def share(self, piece: Slice, observations: Found) -> Share:
        """The slice's usable observations, in logs under --log. It must have some."""
        cleaned = clean(
            observations.points,
            observations.values,
            geometry=self.template.geometry,
            log=self.template.log,
            error=observations.error,
            drift=covariates(piece, observations, self.drift),
            times=observations.days,
        )
        return Share(self.day(piece, observations), cleaned)

    def day(self, piece: Slice, observations: Found) -> float:
        """The instant that a slice's map shows: its observations' one time, or else its middle."""
        ends = {tick for each in fetch(_first_and_last, observations.times) for tick in each}
        if len(ends) == 1:
            return ends.pop() / DAY
        if piece.bounds is not None and (ends or self.options.period):
            return sum(map(encode_time, piece.bounds)) / 2 / DAY
        return encode_time(piece.time) / DAY

    def member(self, piece: Slice, observations: Measurements) -> Member:
        observations = self.admitted(observations)
        size = len(observations) and len(self.share(piece, observations).observations)
        return Member(piece, self.day(piece, observations), size)

    def record(self, members: Sequence[Member], calendar: str) -> TimeSeries:
        """Of those members that hold observations."""
        held = sorted((member for member in members if member.size), key=lambda each: each.day)
        counts = np.array([member.size for member in held], np.int64)

        @functools.lru_cache(len(held) if counts.sum() <= _OBSERVATIONS_HELD else 1)
        def read(k: int) -> Observations:
            return self.share(held[k].source, self.admitted(held[k].source.read())).observations

        days = np.array([member.day for member in held])
        year = _YEARS.get(canonical_calendar(calendar), TimeSeries.year)
        return TimeSeries(
            days, counts, read, self.template.geometry, Window(*self.options.window), year
        )

    def learn(
        self,
        record: TimeSeries,
        executor: Executor | None = None,
        report: Callable[[str], None] = lambda _: None,
    ) -> Lesson:
        given = self.options.background
        background: Backgrounds | bool = given is None
        if isinstance(given, BackgroundFile):
            if given.holds_all_of(self.options):
                return given.lesson
            assert given.lesson.backgrounds is not None
            background = given.lesson.backgrounds
        return learn(record, self.template, background, executor=executor, report=report)
