"""Carrying out one task: read, fit and solve, then predict block by block.

The same steps run whole on one worker, on the caller's threads, or in the driver with an executor
that spreads the heavy ones over a cluster. A large task's observations and model are never in one
place: a team holds them in pieces from reading to writing, and a new team takes over if it is lost.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from kriging.chunks.recovery import Attempt, persistently
from kriging.errors import ConvergenceError, FitError, InputError, WorkerLostError
from kriging.executor import Threads, serial_blas
from kriging.model_file import ModelFile
from pipeline.grids.grid import Grid
from pipeline.inputs import read_in_pieces
from pipeline.job import capacity, series
from pipeline.job.diagnostics import OF_THE_FIT, Diagnosis, Finding, MapCounts, Range
from pipeline.job.ensembles import Ensemble, Members, regional_means
from pipeline.job.model_choice import new_model
from pipeline.result.records import BORROWED, Record, Status
from pipeline.result.variables import MapMaker, Maps, Prediction, back_transform
from pipeline.series.kept import covariates
from pipeline.series.reading import Reader
from pipeline.store import WriteError
from pipeline.terminal import counted, sentences

if TYPE_CHECKING:
    from kriging.series.learning import Lesson
    from pipeline.cluster.tasks import DaskExecutor
    from pipeline.grids.grid import Block
    from pipeline.inputs import Found, Slice
    from pipeline.job.borrowing import Loan
    from pipeline.job.task import Task
    from pipeline.options import Options
    from pipeline.store import MapWriter
    from pipeline.targets.targets import Predictor, SliceTargets, Targets

# These are no fault of the task's, and the next one would meet them too.
FATAL = (WriteError, ConnectionError, CancelledError)
# One call of a whole model's `predict` keeps so many threads busy with a part of a block.
_THREADS_IN_A_PART = 8


@dataclass
class Outcome:
    """How a task went. Each step adds to it.

    Attributes:
        notes: What was done to the input. They open its message.
        doubts: By topic, why the map may be wrong. They end its message, and a run warns once.
        advice: By topic, options that the job would gain from. A run says each topic once.
        maps: Those that no writer has taken, whole.
        sparse: Whether it failed only for want of a model.
        blocks: The counts of each block that is finished, by its number.
        members: Those blocks' cells that are in regions, until their means are known.
    """

    record: Record = field(default_factory=Record)
    notes: list[str] = field(default_factory=list)
    doubts: dict[str, str] = field(default_factory=dict)
    advice: dict[str, str] = field(default_factory=dict)
    maps: Maps = field(default_factory=dict)
    sparse: bool = False
    blocks: dict[int, MapCounts] = field(default_factory=dict)
    members: dict[int, list[Members]] = field(default_factory=dict)

    def enter(self, **fields: Any) -> None:
        """Set fields of the record."""
        self.record = replace(self.record, **fields)

    def heed(self, findings: Iterable[Finding]) -> None:
        for finding in findings:
            if finding.doubt:
                self.doubts[finding.topic] = finding.text
            else:
                self.advice[finding.topic] = f"{finding.text}."

    def fail(self, error: Exception) -> Outcome:
        expected = isinstance(error, InputError | ConvergenceError | WorkerLostError)
        reason = str(error) if expected else f"{type(error).__name__}: {error}"
        read = self.record
        record = Record(
            Status.FAILED,
            sentences([reason]),
            n_observations=read.n_observations,
            fingerprint=read.fingerprint,
        )
        return Outcome(record, sparse=isinstance(error, FitError) and not read.lender)


@dataclass(frozen=True)
class Kriger:
    """What all tasks of a job have in common, and where their heavy steps run.

    Attributes:
        lessons: With --series, what was learned from each level.
        limits: The variable's physical range, where its names give one.
        executor: Spreads one task over a cluster. Without one, `threads` threads do the work.
        team: Holds the present task in pieces, if it is large.
        progress: Is told each stage (read, fit, solve, predict, again) and a detail, as text.
    """

    targets: Targets
    options: Options
    maker: MapMaker
    lessons: Mapping[int, series.Learned] = field(default_factory=dict)
    limits: Range | None = None
    executor: DaskExecutor | None = None
    threads: int | None = None
    team: Attempt | None = None
    progress: Callable[[str, str], None] = lambda stage, detail: None

    @property
    def nbytes(self) -> int:
        return self.targets.nbytes + sum(each.lesson.nbytes for each in self.lessons.values())

    def reader(self, piece: Slice | None = None) -> Reader:
        # Threads are left out of a split task's model, because workers predict with it.
        threads = 1 if self.executor or self.team else self.threads
        template = new_model(self.options, self.targets.geographic, threads)
        return Reader(self.options, self.targets.drift, self.targets.coast, template).at(piece)

    def krige(
        self,
        task: Task,
        writer: MapWriter | None = None,
        loan: Loan | None = None,
        *,
        predict: bool = True,
    ) -> Outcome:
        """Carry out a task. A failure is recorded, and not raised unless it is `FATAL`.

        Args:
            writer: Takes the maps block by block. Without one, they are in the outcome.
            predict: False to learn only the record.
        """
        outcome = Outcome()

        def carry_out(team: Attempt | None) -> Outcome:
            kriger = replace(self, team=team) if team else self
            return kriger._carry_out(task, writer, loan, predict, outcome)

        try:
            if not capacity.stays_in_chunks(task):
                return carry_out(None)
            executor, told = self.executor or Threads(self.threads), self.progress
            return persistently(carry_out, executor, self.options.chunks, partial(told, "again"))
        except FATAL:
            raise
        except InputError as error:
            return outcome.fail(self.targets.drift.named_in(error))
        except Exception as error:
            return outcome.fail(error)

    def _carry_out(
        self,
        task: Task,
        writer: MapWriter | None,
        loan: Loan | None,
        predict: bool,
        outcome: Outcome,
    ) -> Outcome:
        """One try. The outcome may hold the blocks that an earlier one finished."""
        reader = self.reader(task.own)
        window = self._read(task, reader, outcome)
        if not (len(window[0]) or series.can_bridge(self._lesson(task), window)):
            notes = ["It holds no usable observation", *outcome.notes]
            outcome.enter(status=Status.NO_DATA, message=sentences(notes))
            return outcome
        here = series.targets_of(task, window, self.targets)
        model = self._fit(task, reader, window, loan, outcome)
        seen = window[0] or max(window, key=len)
        diagnosis = Diagnosis.of(seen, self.options, self.targets.geographic, self.limits)
        outcome.heed(diagnosis.findings if seen is window[0] else ())
        del window, seen
        if predict:
            counts = self._predict(task, model, here, diagnosis, writer, outcome)
            outcome.heed(diagnosis.of_map(counts))
        notes = [*outcome.notes, *here.notes, *(n for n in model.notes_ if n not in OF_THE_FIT)]
        outcome.heed(OF_THE_FIT[note] for note in model.notes_ if note in OF_THE_FIT)
        notes += outcome.doubts.values()
        outcome.enter(status=Status.DONE, message=sentences(notes))
        return outcome

    def _read(self, task: Task, reader: Reader, outcome: Outcome) -> Sequence[Found]:
        """The observations of each source, the task's own first."""
        self.progress("read", "")
        window: Sequence[Found]
        if self.team and self.executor:
            window = read_in_pieces(self.team, task.sources, self.executor.holds)
        else:
            window = task.read()
        window = [reader.admitted(each) for each in window]
        outcome.notes = window[0].notes
        fingerprint = window[0].fingerprint
        if task.series is not None:
            fingerprint = series.fingerprint(task, window, self.lessons[task.series])
        if outcome.record.fingerprint not in ("", fingerprint):
            raise InputError("It was replaced while the job ran. Run the job again.")
        outcome.enter(n_observations=len(window[0]), fingerprint=fingerprint)
        if rejected := window[0].n_rejected:
            outcome.enter(n_rejected=rejected)
        if count := sum(map(len, window)):
            capacity.require_memory(count, task, self)
        return window

    def _lesson(self, task: Task) -> Lesson | None:
        return None if task.series is None else self.lessons[task.series].lesson

    def _fit(
        self,
        task: Task,
        reader: Reader,
        window: Sequence[Found],
        loan: Loan | None,
        outcome: Outcome,
    ) -> Predictor:
        """The model, fitted unless it is given, learned or lent, and solved."""
        own = window[0]
        how: dict[str, Any] = {"executor": self.team or self.executor, "progress": self.progress}
        model = reader.template
        if loan:
            model.set_params(covariance=loan.model.covariance, noise=loan.model.noise)
            outcome.enter(lender=loan.lender)
            outcome.notes.insert(0, f"{BORROWED} {loan.lender}")
        predictor: Predictor
        less = False
        if (lesson := self._lesson(task)) and not loan:
            predictor, notes, count = series.krige_window(reader, lesson, task, window, **how)
            outcome.notes[:0], model, less = notes, predictor.model, predictor.form.background
        else:
            drift = covariates(task.own, own, self.targets.drift)
            predictor = model.fit(own.points, own.values, error=own.error, drift=drift, **how)
            count = model.n_observations_
        outcome.enter(
            noise_variance=float(model.noise_),
            n_observations=int(count),
            iterations=int(model.iterations_),
            residual=float(model.residual_),
            model=replace(ModelFile.of(model), log=bool(predictor.log), anomalies=less).to_json(),
        )
        return predictor

    def _predict(
        self,
        task: Task,
        model: Predictor,
        here: SliceTargets,
        diagnosis: Diagnosis,
        writer: MapWriter | None,
        outcome: Outcome,
    ) -> MapCounts:
        """Make the maps, and count what is doubtful in them."""
        if writer is None and not outcome.blocks:
            outcome.maps = self.maker.blank() | outcome.maps
        solver, regions = self.team or self.executor, self.targets.regions
        if self.options.realizations:
            self.progress("draw", counted(self.options.realizations, "realization"))
        ensemble = Ensemble.of(task, model, here, regions, self.options, solver)
        if self.team:
            self.team.flush()  # The workers let go of what only the solve needed.
        every = self.targets.grid.blocks()
        # The fullest first, so that the workers end together.
        counts = {k: here.count(block) for k, block in enumerate(every) if k not in outcome.blocks}
        due = sorted(counts, key=counts.__getitem__, reverse=True)
        common = model, here, ensemble, diagnosis, self.maker, writer
        self.progress("predict", self.targets.grid.describe())
        for at, (maps, tally, members) in self._each_block([every[k] for k in due], common):
            cells: Any = (..., *every[due[at]])
            for name, part in maps.items():
                outcome.maps[name][cells] = part
            outcome.blocks[due[at]], outcome.members[due[at]] = tally, members
            if self.team:
                self.team.advanced = True
            self.progress("predict", f"block {len(outcome.blocks)} of {len(every)}")
        if regions:
            self.progress("average", counted(len(regions.names), "region"))
            parts = [part for k in sorted(outcome.members) for part in outcome.members[k]]
            back = back_transform(self.maker.options)
            means = regional_means(model._joint(solver), parts, len(regions.names), back)
            outcome.maps |= self.maker.of_means(means._replace(mean=here.wrapped(means.mean)))
        outcome.members.clear()
        return MapCounts.total(outcome.blocks.values())

    def _each_block(
        self, blocks: Sequence[Block], common: tuple[Any, ...]
    ) -> Iterator[tuple[int, tuple[Maps, MapCounts, list[Members]]]]:
        """Each block's place in the list and what `_predict_block` returns, as it ends."""
        if self.executor is None:
            threads = Threads(self.threads).workers
            lanes = threads if self.team else -(-threads // _THREADS_IN_A_PART)
            results = _in_lanes(lambda block: _predict_block(block, *common), blocks, lanes)
            return enumerate(results)
        shared = [self.executor.share(value) for value in common]
        # A block has one writer, but where blocks are few, its parts go to several workers.
        scarce = len(blocks) < 4 * self.executor.workers
        wholes = []
        for block in blocks:
            parts = [(part, *shared[:3]) for part in Grid.parts(block)]
            wholes.append((parts if scarce and len(parts) > 1 else [], (block, *shared)))
        return self.executor.stream_in_parts(_predict_part, _predict_block, wholes)


def _in_lanes(function: Callable[[Any], Any], items: Sequence[Any], lanes: int) -> Iterator[Any]:
    if lanes == 1 or len(items) == 1:
        yield from map(function, items)
        return
    pool = ThreadPoolExecutor(lanes)
    try:
        with serial_blas():
            yield from pool.map(function, items)
    finally:
        pool.shutdown(cancel_futures=True)


def _predict_part(
    part: Block, model: Predictor, here: SliceTargets, ensemble: Ensemble
) -> tuple[Prediction, Members | None]:
    return ensemble.predict(model, here, part)


def _joined(block: Block, parts: Sequence[Block], arrays: Sequence[Any]) -> Any:
    """An array of a block, from those of its parts."""
    if len(arrays) == 1 or arrays[0] is None:
        return arrays[0]
    shape = (*arrays[0].shape[: -len(block)], *(cut.stop - cut.start for cut in block))
    whole = np.empty(shape, arrays[0].dtype)
    for part, array in zip(parts, arrays, strict=True):
        pairs = zip(part, block, strict=True)
        cells: Any = (..., *(slice(p.start - b.start, p.stop - b.start) for p, b in pairs))
        whole[cells] = array
    return whole


def _predict_block(
    block: Block,
    model: Predictor,
    here: SliceTargets,
    ensemble: Ensemble,
    diagnosis: Diagnosis,
    maker: MapMaker,
    writer: MapWriter | None,
    *predicted: tuple[Prediction, Members | None],
) -> tuple[Maps, MapCounts, list[Members]]:
    """A block's maps, unless there is a writer to take them; their counts; its regions' cells.

    Its parts are predicted here, unless they have been already.
    """
    parts = Grid.parts(block)
    predicted = predicted or tuple(_predict_part(part, model, here, ensemble) for part in parts)
    predictions, members = zip(*predicted, strict=True)
    prediction = Prediction(*(_joined(block, parts, a) for a in zip(*predictions, strict=True)))
    rejected = None if here.rejected is None else here.rejected.block(block)
    maps = maker.of(prediction._replace(rejected=rejected))
    counts = diagnosis.count(maps[maker.name], prediction.variance)
    if writer is not None:
        writer.write(block, maps)
    return {} if writer else maps, counts, list(filter(None, members))
