"""Carrying out one task: read, fit and solve, then predict block by block.

The same steps run whole on one worker, on the caller's threads, or in the driver with an executor
that spreads the heavy ones over a cluster.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import CancelledError
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from kriging.errors import ConvergenceError, FitError, InputError
from kriging.model_file import ModelFile
from pipeline.job import capacity, series
from pipeline.job.model_choice import new_model
from pipeline.result.records import BORROWED, Record, Status
from pipeline.result.variables import MapMaker, Maps, Prediction
from pipeline.series.kept import covariates
from pipeline.series.reading import Reader
from pipeline.store import WriteError
from pipeline.terminal import sentences

if TYPE_CHECKING:
    from kriging.series.learning import Lesson
    from pipeline.cluster.executor import DaskExecutor
    from pipeline.grids.grid import Block
    from pipeline.inputs import Observations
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
        notes: What was done to the input, and doubts about the map. They become its message.
        advice: By topic, options that the job would gain from. A run says each topic once.
        maps: Those that no writer has taken, whole.
        sparse: Whether it failed only for want of a model.
    """

    record: Record = field(default_factory=Record)
    notes: list[str] = field(default_factory=list)
    advice: dict[str, str] = field(default_factory=dict)
    maps: Maps = field(default_factory=dict)
    sparse: bool = False

    def enter(self, **fields: Any) -> None:
        """Set fields of the record."""
        self.record = replace(self.record, **fields)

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
        executor: Spreads one task over a cluster. Without one, `threads` threads do the work.
        progress: Is told each stage (read, fit, solve, predict) and a detail, as text.
    """

    targets: Targets
    options: Options
    maker: MapMaker
    lessons: Mapping[int, series.Learned] = field(default_factory=dict)
    executor: DaskExecutor | None = None
    threads: int | None = None
    progress: Callable[[str, str], None] = lambda stage, detail: None

    @property
    def nbytes(self) -> int:
        return self.targets.nbytes + sum(each.lesson.nbytes for each in self.lessons.values())

    def reader(self) -> Reader:
        # Threads are left out of a split task's model, because workers predict with it.
        threads = 1 if self.executor else self.threads
        return Reader(
            self.options, self.targets, new_model(self.options, self.targets.geographic, threads)
        )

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
            window = self._read(task, outcome)
            if not (len(window[0]) or series.can_bridge(self._lesson(task), window)):
                notes = ["It holds no usable observation", *outcome.notes]
                outcome.enter(status=Status.NO_DATA, message=sentences(notes))
                return outcome
            here = series.targets_of(task, window, self.targets)
            model = self._fit(task, window, loan, outcome)
            largest = max(float(share.values.max(initial=-np.inf)) for share in window)
            del window
            if predict:
                peak = self._predict(model, here, writer, outcome)
                outcome.notes += _overshoot(peak, largest) if self.options.log else []
        except FATAL:
            raise
        except InputError as error:
            return outcome.fail(self.targets.drift.named_in(error))
        except Exception as error:
            return outcome.fail(error)
        notes = [*outcome.notes, *here.notes, *model.notes_]
        outcome.enter(status=Status.DONE, message=sentences(notes))
        return outcome

    def _read(self, task: Task, outcome: Outcome) -> list[Observations]:
        """The observations of each source, the task's own first."""
        self.progress("read", "")
        window = task.read()
        outcome.notes += window[0].notes
        fingerprint = window[0].fingerprint
        if task.series is not None:
            fingerprint = series.fingerprint(task, window, self.lessons[task.series])
        outcome.enter(n_observations=len(window[0]), fingerprint=fingerprint)
        if count := sum(map(len, window)):
            capacity.require_memory(count, self.options, self.executor)
        return window

    def _lesson(self, task: Task) -> Lesson | None:
        return None if task.series is None else self.lessons[task.series].lesson

    def _fit(
        self, task: Task, window: Sequence[Observations], loan: Loan | None, outcome: Outcome
    ) -> Predictor:
        """The model, fitted unless it is given, learned or lent, and solved."""
        reader, own = self.reader(), window[0]
        how: dict[str, Any] = {"executor": self.executor, "progress": self.progress}
        model = reader.template
        if loan:
            model.set_params(covariance=loan.model.covariance, noise=loan.model.noise)
            outcome.enter(lender=loan.lender)
            outcome.notes.insert(0, f"{BORROWED} {loan.lender}")
        predictor: Predictor
        if (lesson := self._lesson(task)) and not loan:
            predictor, notes, count = series.krige_window(reader, lesson, task, window, **how)
            outcome.notes[:0], model = notes, predictor.model
        else:
            drift = covariates(task.own, own, self.targets)
            predictor = model.fit(own.points, own.values, error=own.error, drift=drift, **how)
            count = model.n_observations_
        outcome.enter(
            noise_variance=float(model.noise_),
            n_observations=int(count),
            iterations=int(model.iterations_),
            residual=float(model.residual_),
            model=replace(ModelFile.of(model), log=bool(predictor.log)).to_json(),
        )
        return predictor

    def _predict(
        self, model: Predictor, here: SliceTargets, writer: MapWriter | None, outcome: Outcome
    ) -> float:
        """Make the maps. Returns the logarithm of the highest log-normal mean, if of logs."""
        if writer is None:
            outcome.maps = self.maker.blank() | outcome.maps
        peaks = []
        for block, (maps, peak) in self._each_block(model, here, writer):
            for name, part in maps.items():
                outcome.maps[name][..., *block] = part
            peaks.append(peak)
        return max(peaks)

    def _each_block(
        self, model: Predictor, here: SliceTargets, writer: MapWriter | None
    ) -> Iterator[tuple[Block, tuple[Maps, float]]]:
        """Each block with what `_predict_block` returns, as it ends."""
        # The fullest first, so that the workers end together.
        blocks = sorted(self.targets.grid.blocks(), key=here.count, reverse=True)
        common = model, here, self.maker, writer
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
    block: Block, model: Predictor, here: SliceTargets, maker: MapMaker, writer: MapWriter | None
) -> tuple[Maps, float]:
    """A block's maps, unless there is a writer to take them, and their peak."""
    prediction = Prediction(*here.predict(model, block))
    peak = np.fmax.reduce(prediction.mean + prediction.variance / 2, axis=None, initial=-np.inf)
    maps = maker.of(prediction)
    if writer is None:
        return maps, float(peak)
    writer.write(block, maps)
    return {}, float(peak)


def _overshoot(peak: float, largest: float) -> list[str]:
    """The log-normal mean grows with the variance, so it is highest where least is known."""
    if peak <= np.log(2 * largest):
        return []
    return [
        f"Away from the data the log-normal mean reaches {np.exp(min(peak, 700)):.4g}, and the "
        f"largest observation is {largest:.4g}. Leave such cells out with --ocean, --mask or "
        "--max-distance, or use the median, which is exp of the _log map"
    ]
