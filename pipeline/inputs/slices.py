"""A slice: the observations that make one map, described without reading them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from kriging.chunks.pieces import hold
from kriging.errors import InputError
from pipeline.grids.reference_systems import ReferenceSystem
from pipeline.grids.time_encoding import describe_time
from pipeline.inputs.cf.roles import Roles
from pipeline.inputs.cf.uncertainty import common_errors
from pipeline.inputs.data_model import Contents
from pipeline.inputs.directions import unwrapped
from pipeline.inputs.fields import Field, beside, opened
from pipeline.inputs.gathering import Cut, Gathered, gather, judged
from pipeline.inputs.measurements import Measurements, pooled
from pipeline.inputs.paths import digest
from pipeline.inputs.request import Request
from pipeline.inputs.sources import InMemory, Source

if TYPE_CHECKING:
    from kriging.model.observations import Observations


@dataclass(frozen=True, eq=False)
class Part:
    """One input's share of a slice.

    Attributes:
        size: At least as many as its observations.
        tick: Its own time, and `bounds` the times that it covers.
        direction: Its unit of angle, if its values are directions.
        ready: Its observations, if sending those is cheaper than sending their source.
        units: Its own unit and the job's, if they differ.
        systems: Likewise its reference system and the job's.
    """

    source: Source
    structure: Roles
    request: Request
    cut: Cut
    size: int
    tick: int | None = None
    bounds: tuple[int, int] | None = None
    level: Any = None
    direction: str | None = None
    ready: Measurements | None = None
    units: tuple[str, str] | None = None
    systems: tuple[ReferenceSystem, ReferenceSystem] | None = None

    def read(self) -> Measurements:
        return self.converted(judged(self.gathered()) if self.ready is None else self.ready)

    def gathered(self, run: tuple[float, float] = (0.0, 1.0)) -> Gathered | None:
        """As `gather`."""
        with opened(self.source) as contents:
            return self._gather(contents.renamed(self.structure.positions.aliases), run)

    def bare(self) -> Part:
        """Without any data that it has in memory."""
        if isinstance(self.source, InMemory):
            return replace(self, source=replace(self.source, data=None), ready=None)
        return self

    def converted(self, found: Measurements) -> Measurements:
        """Its observations as the job takes them: in its units and system, with any error."""
        found = found.moved(*self.systems) if self.systems else found
        found = found.converted(*self.units, log=self.request.log) if self.units else found
        if (error := self.request.common_error) is None:
            return found
        return replace(found, error=common_errors(error, found.values, log=self.request.log))

    def read_from(self, contents: Contents) -> Measurements:
        return judged(self._gather(contents, (0.0, 1.0)))

    def _gather(self, contents: Contents, run: tuple[float, float]) -> Gathered | None:
        structure, time = self.structure, self.structure.time
        values = contents.variables.get(structure.values)
        moved = values is None or any(
            values.sizes.get(d, 0) <= k for d, k in self.cut.index.items()
        )
        if not moved and time and not structure.timed_rows:
            moved = time.read(contents, self.cut.index, ()) != self.tick
        if moved:
            raise InputError("It was replaced while the job ran. Run the job again.")
        return gather(contents, structure, self.request, self.cut, self.tick, run)

    @property
    def lazy(self) -> Any:
        """The xarray Dataset that it is read from, if any."""
        return (
            self.source.data if isinstance(self.source, InMemory) and self.ready is None else None
        )


@dataclass(frozen=True, eq=False)
class Slice:
    """The input of one map. It is small, and pickles, unless its input is in memory.

    Attributes:
        time: A NumPy date, or cftime's in another calendar, or None.
        bounds: The start and the end of the period that it covers, if they are known.
        level: Its depth, or other further coordinate, if the input has several.
    """

    parts: tuple[Part, ...]
    time: Any = None
    bounds: tuple[Any, Any] | None = None
    level: Any = None

    @property
    def label(self) -> str:
        words = [] if self.time is None else [describe_time(self.time, exact=False)]
        if self.level is not None:
            words.append(f"level {self.level:{'g' if isinstance(self.level, float) else ''}}")
        return ", ".join(words) or "the only slice"

    @property
    def inputs(self) -> list[str]:
        return list(dict.fromkeys(part.source.name for part in self.parts))

    @property
    def size(self) -> int:
        """At least as many as its observations."""
        return sum(part.size for part in self.parts)

    @property
    def stamp(self) -> str:
        """Stands for its files as the present readers read them. Empty if they have no dates."""
        files = self.stamp_of_files
        return files and digest(f"{files} reader 2".encode())

    @property
    def stamp_of_files(self) -> str:
        """A digest of its files' sizes and dates. Empty if any has none."""
        stamps = sorted(part.source.stamp for part in self.parts)
        known = all(stamp and not stamp.startswith("?") for stamp in stamps)
        return digest(" ".join(stamps).encode()) if known else ""

    def read(self) -> Measurements:
        return self.admitted(pooled([part.read() for part in self.parts]))

    def admitted(self, found: Any) -> Any:
        """Its parts' `Measurements`, whole or in pieces, after the steps that judge them all."""
        first = self.parts[0]
        if first.direction is not None:
            found = unwrapped(found, first.units[1] if first.units else first.direction)
        if not (first.request.bounds or first.request.screen):
            return found
        return _admitted(found, first.request, first.structure.positions.geographic)

    def bare(self) -> Slice:
        """Its time and level alone, which are cheap to send."""
        return Slice((), self.time, self.bounds, self.level)

    def field(self, name: str) -> Field | None:
        """Another variable of its first input, at its time and level. None if that has no grid."""
        part = self.parts[0]
        if part.structure.scattered:
            return None
        return beside(part.source, part.structure, part.cut.index, name)

    @property
    def lazy(self) -> list[Any]:
        """The xarray Datasets that hold just this slice, still backed by Dask if they were."""
        return [part.lazy for part in self.parts if part.lazy is not None]

    def with_data(self, datasets: Sequence[Any] | None) -> Slice:
        """This slice with others in place of `lazy`, or with None stripped of them, to send."""
        given = iter(datasets or ())

        def filled(part: Part) -> Part:
            if not isinstance(part.source, InMemory) or part.ready is not None:
                return part
            return replace(part, source=replace(part.source, data=next(given, None)))

        return replace(self, parts=tuple(map(filled, self.parts)))


def _admitted(found: Any, request: Request, geographic: bool) -> Any:
    """`Measurements`, whole or in pieces, within any bounds and without those that are rejected.

    Whatever reads a slice then sees the same ones: a map, a fit, a validation or a series.
    With --barrier, screening waits until the coast is known: see `Coast.admitted`.
    """
    # Here, since they load the numerical core.
    from kriging.model.observations import with_fields
    from kriging.model.transforms import within_bounds

    if request.bounds:
        values, notes = within_bounds(hold(getattr, found, "values"), request.bounds)
        remarks = (f"{note[0].upper()}{note[1:]}." for note in notes)
        found = hold(with_fields, found, ("values",), values)
        found = hold(Measurements.remarking, found, *remarks)
    if not request.screen:
        return found
    geometry = request.geometry or ("sphere" if geographic else "plane")
    return screened(found, request.screen, geometry, request.log)


def screened(
    found: Any, screen: bool | float, geometry: str, log: bool, amplitudes: Any = None
) -> Any:
    """Without those that their neighbours contradict. `amplitudes` are a barrier's at them."""
    from kriging.space.screening import contradicted

    given = hold(_to_be_judged, found, log, amplitudes)
    return hold(_without, found, given, contradicted(given, geometry, screen))


def _to_be_judged(found: Measurements, log: bool, amplitudes: np.ndarray | None) -> Observations:
    from kriging.model.observations import Observations

    covariates = np.column_stack([np.empty((len(found), 0)), *found.columns.values()])
    # The others are left out of the fit anyway, and counted there.
    judged = np.isfinite(covariates).all(axis=1) & ((found.values > 0) | (not log))
    values = np.log(found.values[judged]) if log else found.values[judged]
    return Observations(
        found.points[judged],
        values[None],
        None if found.error is None else found.error[judged],
        covariates[judged] if found.columns else None,
        amplitudes=None if amplitudes is None else amplitudes[judged],
        rows=np.flatnonzero(judged),
    )


def _without(found: Measurements, given: Observations, failed: np.ndarray) -> Measurements:
    if not failed.any():
        return found
    rejected = np.zeros(len(found), bool)
    rejected[given.subset(failed).rows] = True
    return replace(found.without(rejected, "rejected by --screen"), rejected=found.points[rejected])
