"""The unit of a job's work: a position in the result, and the sources that it may read."""

from __future__ import annotations

import itertools
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from pipeline.result.records import Position

if TYPE_CHECKING:
    from pipeline.inputs import Measurements, Slice


@dataclass(frozen=True, eq=False, kw_only=True)
class Task(Position):
    """The making of one slice's maps. It is small, and pickles, unless its input is in memory.

    Attributes:
        sources: The input at its own position, and then any others that share its system.
        series: With --series, the number of its level, since each level is a series of its own.
        revises: Whether its own input has a map already, which stays unless this one succeeds.
    """

    sources: tuple[Slice, ...]
    series: int | None = None
    revises: bool = False

    __eq__, __hash__ = object.__eq__, object.__hash__

    @classmethod
    def at(cls, own: Slice, series: int | None = None) -> Task:
        return cls(own.time, own.bounds, own.level, sources=(own,), series=series)

    @property
    def own(self) -> Slice:
        return self.sources[0]

    @property
    def label(self) -> str:
        return self.own.label

    @property
    def size(self) -> int:
        """At least as many as the observations in its system."""
        return sum(source.size for source in self.sources)

    @property
    def stamp(self) -> str:
        """A digest of its own files' sizes and dates. Empty if any has none."""
        return self.own.stamp

    def read(self) -> list[Measurements]:
        """The observations of each source."""
        return [source.read() for source in self.sources]

    def fingerprint(self) -> str:
        """The digests of its own input's content, which is read for them."""
        return self.own.read().fingerprint

    @property
    def lazy(self) -> list[Any]:
        """The xarray Datasets that hold just its sources, still backed by Dask if they were."""
        return [data for source in self.sources for data in source.lazy]

    def with_data(self, datasets: Iterable[Any]) -> Task:
        """This task with others in place of `lazy`."""
        given = iter(datasets)
        filled = (s.with_data(list(itertools.islice(given, len(s.lazy)))) for s in self.sources)
        return replace(self, sources=tuple(filled))
