"""Carrying out one task: read, fit and solve, then predict block by block.

The same steps run whole on one worker, on the caller's threads, or in the driver with an executor
that spreads the heavy ones over a cluster.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import CancelledError
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from kriging.errors import ConvergenceError, FitError, InputError
from kriging.model_file import ModelFile
from pipeline.job import capacity, series
from pipeline.job.diagnostics import OF_THE_FIT, Diagnosis, Finding, MapCounts, Range
from pipeline.job.model_choice import new_model
from pipeline.result.records import BORROWED, Record, Status
from pipeline.result.variables import MapMaker, Maps, Prediction
from pipeline.series.kept import covariates
from pipeline.series.reading import Reader
from pipeline.store import WriteError
from pipeline.terminal import sentences

if TYPE_CHECKING:
    from kriging.series.learning import Lesson
    from pipeline.cluster.tasks import DaskExecutor
    from pipeline.grids.grid import Block
    from pipeline.inputs import Measurements, Slice
    from pipeline.job.borrowing import Loan
    from pipeline.job.task import Task
    from pipeline.options import Options
    from pipeline.store import MapWriter
    from pipeline.targets.targets import Predictor, SliceTargets, Targets

# These are no fault of the task's, and the next one would meet them too.
FATAL = (WriteError, ConnectionError, CancelledError)


@dataclass
class Outcome:
    """How a task went. Each step adds to it.

    Attributes:
        notes: What was done to the input. They open its message.
        doubts: By topic, why the map may be wrong. They end its message, and a run warns once.
        advice: By topic, options that the job would gain from. A run says each topic once.
        maps: Those that no writer has taken, whole.
        sparse: Whether it failed only for want of a model.
    """

    record: Record = field(default_factory=Record)
    notes: list[str] = field(default_factory=list)
    doubts: dict[str, str] = field(default_factory=dict)
    advice: dict[str, str] = field(default_factory=dict)
    maps: Maps = field(default_factory=dict)
    sparse: bool = False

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
        expected = isinstance(error, InputError | ConvergenceError)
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
        progress: Is told each stage (read, fit, solve, predict) and a detail, as text.
    """

    targets: Targets
    options: Options
    maker: MapMaker
    lessons: Mapping[int, series.Learned] = field(default_factory=dict)
    limits: Range | None = None
    executor: DaskExecutor | None = None
    threads: int | None = None
    progress: Callable[[str, str], None] = lambda stage, detail: None

    @property
    def nbytes(self) -> int:
        return self.targets.nbytes + sum(each.lesson.nbytes for each in self.lessons.values())

    def reader(self, piece: Slice | None = None) -> Reader:
        # Threads are left out of a split task's model, because workers predict with it.
        threads = 1 if self.executor else self.threads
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
        try:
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
                counts = self._predict(model, here, diagnosis, writer, outcome)
                outcome.heed(diagnosis.of_map(counts))
        except FATAL:
            raise
        except InputError as error:
            return outcome.fail(self.targets.drift.named_in(error))
        except Exception as error:
            return outcome.fail(error)
        notes = [*outcome.notes, *here.notes, *(n for n in model.notes_ if n not in OF_THE_FIT)]
        outcome.heed(OF_THE_FIT[note] for note in model.notes_ if note in OF_THE_FIT)
        notes += outcome.doubts.values()
        outcome.enter(status=Status.DONE, message=sentences(notes))
        return outcome

    def _read(self, task: Task, reader: Reader, outcome: Outcome) -> list[Measurements]:
        """The observations of each source, the task's own first."""
        self.progress("read", "")
        window = [reader.admitted(each) for each in task.read()]
        outcome.notes += window[0].notes
        fingerprint = window[0].fingerprint
        if task.series is not None:
            fingerprint = series.fingerprint(task, window, self.lessons[task.series])
        outcome.enter(n_observations=len(window[0]), fingerprint=fingerprint)
        if (rejected := window[0].rejected) is not None:
            outcome.enter(n_rejected=len(rejected))
        if count := sum(map(len, window)):
            capacity.require_memory(count, self.options, self.executor)
        return window

    def _lesson(self, task: Task) -> Lesson | None:
        return None if task.series is None else self.lessons[task.series].lesson

    def _fit(
        self,
        task: Task,
        reader: Reader,
        window: Sequence[Measurements],
        loan: Loan | None,
        outcome: Outcome,
    ) -> Predictor:
        """The model, fitted unless it is given, learned or lent, and solved."""
        own = window[0]
        how: dict[str, Any] = {"executor": self.executor, "progress": self.progress}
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
        model: Predictor,
        here: SliceTargets,
        diagnosis: Diagnosis,
        writer: MapWriter | None,
        outcome: Outcome,
    ) -> MapCounts:
        """Make the maps, and count what is doubtful in them."""
        if writer is None:
            outcome.maps = self.maker.blank() | outcome.maps
        parts = []
        for block, (maps, counts) in self._each_block(model, here, diagnosis, writer):
            for name, part in maps.items():
                outcome.maps[name][..., *block] = part
            parts.append(counts)
        return MapCounts.total(parts)

    def _each_block(
        self, model: Predictor, here: SliceTargets, diagnosis: Diagnosis, writer: MapWriter | None
    ) -> Iterator[tuple[Block, tuple[Maps, MapCounts]]]:
        """Each block with what `_predict_block` returns, as it ends."""
        # The fullest first, so that the workers end together.
        blocks = sorted(self.targets.grid.blocks(), key=here.count, reverse=True)
        common = model, here, diagnosis, self.maker, writer
        results: Iterable[tuple[Block, Any]]
        if self.executor is None:
            results = ((block, _predict_block(block, *common)) for block in blocks)
        else:
            shared = [self.executor.share(value) for value in common]
            ended = self.executor.stream(_predict_block, ((block, *shared) for block in blocks))
            results = ((call[0], result()) for call, result in ended)
        self.progress("predict", self.targets.grid.describe())
        for count, result in enumerate(results, 1):
            self.progress("predict", f"block {count} of {len(blocks)}")
            yield result


def _predict_block(
    block: Block,
    model: Predictor,
    here: SliceTargets,
    diagnosis: Diagnosis,
    maker: MapMaker,
    writer: MapWriter | None,
) -> tuple[Maps, MapCounts]:
    """A block's maps, unless there is a writer to take them, and their counts."""
    rejected = None if here.rejected is None else here.rejected.block(block)
    prediction = Prediction(*here.predict(model, block), rejected)
    maps = maker.of(prediction)
    counts = diagnosis.count(maps[maker.name], prediction.variance)
    if writer is None:
        return maps, counts
    writer.write(block, maps)
    return {}, counts
