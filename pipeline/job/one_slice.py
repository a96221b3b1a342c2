"""Kriging one slice: read, fit and solve, then predict block by block.

The same functions run whole on one worker, on the caller's threads, or in the driver with an
executor that spreads the heavy steps over a cluster.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from kriging.errors import ConvergenceError, FitError, InputError
from kriging.model_file import ModelFile
from pipeline.job import capacity
from pipeline.job.borrowing import Loan, fitted_loan
from pipeline.job.model_choice import new_model
from pipeline.result.records import Record, Status
from pipeline.store.atomic_writes import WriteError
from pipeline.terminal import sentences

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from kriging.estimator import Kriging
    from pipeline.cluster.executor import DaskExecutor
    from pipeline.grids.grid import Block
    from pipeline.inputs import Observations, Slice
    from pipeline.options import Options
    from pipeline.store.map_writer import MapWriter
    from pipeline.targets.targets import SliceTargets, Targets

# These are no fault of the slice's, and the next one would meet them too.
FATAL = (WriteError, ConnectionError, CancelledError)


class Maps(NamedTuple):
    """A block's or a grid's results: NaN where none is wanted, and in logs under `log`."""

    mean: NDArray[np.float64]
    variance: NDArray[np.float64]
    observed: NDArray[np.bool_]


class Outcome(NamedTuple):
    """How a slice went. If it is `sparse`, it failed only for want of a model."""

    record: Record
    sparse: bool = False


@dataclass(frozen=True)
class Kriger:
    """What all slices of a job have in common, and where their heavy steps run.

    Attributes:
        options: Settled by `model_choice.settle`.
        executor: Spreads one slice over a cluster. Without one, `threads` threads do the work.
        progress: Is told each stage (read, fit, solve, predict) and a detail, as text.
    """

    targets: Targets
    options: Options
    executor: DaskExecutor | None = None
    threads: int | None = None
    progress: Callable[[str, str], None] = lambda stage, detail: None

    @property
    def nbytes(self) -> int:
        return self.targets.nbytes

    def write(self, piece: Slice, writer: MapWriter, loan: Loan | None = None) -> Outcome:
        """Krige a slice into a store."""

        def deliver(model: Kriging, here: SliceTargets) -> float:
            return max(peak for _, peak in self._each_block(_write_block, model, here, writer))

        return self._attempt(piece, deliver, loan)

    def fill(self, piece: Slice, maps: Maps, loan: Loan | None = None) -> Outcome:
        """Krige a slice into arrays of the grid's shape."""

        def deliver(model: Kriging, here: SliceTargets) -> float:
            peaks = []
            for block, parts in self._each_block(_predict_block, model, here):
                for whole, part in zip(maps, parts, strict=True):
                    whole[block] = part
                peaks.append(_peak(parts))
            return max(peaks)

        return self._attempt(piece, deliver, loan)

    def lend(self, piece: Slice) -> Loan | None:
        """The model that a slice would be given, if one worth lending can be fitted."""
        model = new_model(self.options, self.targets.grid.geographic, self.threads)
        try:
            model.fit_covariance(**self._arguments(piece, piece.read()), executor=self.executor)
        except InputError:
            return None
        return fitted_loan(piece.label, ModelFile.of(model))

    def _attempt(
        self, piece: Slice, deliver: Callable[[Kriging, SliceTargets], float], loan: Loan | None
    ) -> Outcome:
        """`deliver` predicts every block, and returns the highest `_peak`."""
        record = Record()
        try:
            self.progress("read", "")
            observations = piece.read()
            notes = [*filter(None, [loan and loan.note]), *observations.notes]
            record = Record(n_observations=len(observations), fingerprint=observations.fingerprint)
            if not len(observations):
                message = sentences(["It holds no usable observation", *notes])
                return Outcome(dataclasses.replace(record, status=Status.NO_DATA, message=message))
            capacity.require_memory(len(observations), self.options, self.executor)
            here = self.targets.for_slice(piece, observations)
            model = self._solve(piece, observations, loan)
            largest = float(observations.values.max())
            del observations
            peak = deliver(model, here)
            notes += _overshoot(peak, largest) if self.options.log else []
        except FATAL:
            raise
        except Exception as error:
            return Outcome(failure(error, record), sparse=isinstance(error, FitError) and not loan)
        return Outcome(_success(model, record, [*notes, *here.notes]))

    def _arguments(self, piece: Slice, observations: Observations) -> dict[str, Any]:
        return {
            "points": observations.points,
            "values": observations.values,
            "error": observations.error,
            "drift": self.targets.drift_at(piece, observations),
        }

    def _solve(self, piece: Slice, observations: Observations, loan: Loan | None) -> Kriging:
        # Threads are left out of a split slice's model, because workers predict with it.
        model = new_model(
            self.options, self.targets.grid.geographic, 1 if self.executor else self.threads
        )
        if loan:
            model.set_params(covariance=loan.model.covariance, noise=loan.model.noise)
        arguments = self._arguments(piece, observations)
        return model.fit(**arguments, executor=self.executor, progress=self.progress)

    def _each_block(
        self, function: Callable[..., Any], model: Kriging, here: SliceTargets, *others: Any
    ) -> Iterator[tuple[Block, Any]]:
        """Each block with `function(block, model, here, *others)`, as it ends."""
        # The fullest first, so that the workers end together.
        blocks = sorted(self.targets.grid.blocks(), key=here.count, reverse=True)
        results: Iterable[tuple[Block, Any]]
        if self.executor is None:
            results = ((block, function(block, model, here, *others)) for block in blocks)
        else:
            shared = [self.executor.share(value) for value in (model, here, *others)]
            ended = self.executor.stream(function, ((block, *shared) for block in blocks))
            results = ((call[0], result()) for call, result in ended)
        self.progress("predict", self.targets.grid.describe())
        for count, result in enumerate(results, 1):
            self.progress("predict", f"block {count} of {len(blocks)}")
            yield result


def krige_slice(
    piece: Slice,
    targets: Targets,
    options: Options,
    *,
    executor: DaskExecutor | None = None,
    threads: int | None = None,
    neighbours: Iterable[Slice] = (),
) -> tuple[Maps, Record]:
    """One slice's maps on the whole grid, in memory. A failure is recorded, not raised.

    A slice too sparse to fit takes the model of the first of `neighbours` that has one to lend.
    """
    kriger = Kriger(targets, options, executor, threads)
    blank = functools.partial(np.full, targets.grid.shape)
    maps = Maps(blank(np.nan), blank(np.nan), blank(False))
    outcome = kriger.fill(piece, maps)
    if outcome.sparse and (loan := next(filter(None, map(kriger.lend, neighbours)), None)):
        outcome = kriger.fill(piece, maps, loan)
    if outcome.record.status != Status.DONE:  # Some blocks may have been filled.
        maps = Maps(blank(np.nan), blank(np.nan), blank(False))
    return maps, outcome.record


def failure(error: Exception, record: Record = Record()) -> Record:  # noqa: B008  (it is frozen)
    """The record of a slice that raised this error."""
    expected = isinstance(error, InputError | ConvergenceError)
    reason = str(error) if expected else f"{type(error).__name__}: {error}"
    return dataclasses.replace(record, status=Status.FAILED, message=sentences([reason]))


def _success(model: Kriging, record: Record, notes: list[str]) -> Record:
    return dataclasses.replace(
        record,
        status=Status.DONE,
        message=sentences([*notes, *model.notes_]),
        noise_variance=float(model.noise_),
        n_observations=int(model.n_observations_),
        iterations=int(model.iterations_),
        residual=float(model.residual_),
        model=ModelFile.of(model).to_json(),
    )


def _predict_block(block: Block, model: Kriging, here: SliceTargets) -> Maps:
    return Maps(*here.predict(model, block))


def _write_block(block: Block, model: Kriging, here: SliceTargets, writer: MapWriter) -> float:
    maps = _predict_block(block, model, here)
    writer.write(block, *maps)
    return _peak(maps)


def _peak(maps: Maps) -> float:
    """The logarithm of the highest log-normal mean, if the maps are of logs."""
    return float(np.fmax.reduce(maps.mean + maps.variance / 2, axis=None, initial=-np.inf))


def _overshoot(peak: float, largest: float) -> list[str]:
    """The log-normal mean grows with the variance, so it is highest where least is known."""
    if peak <= np.log(2 * largest):
        return []
    return [
        f"Away from the data the log-normal mean reaches {np.exp(min(peak, 700)):.4g}, and the "
        f"largest observation is {largest:.4g}. Leave such cells out with --ocean, --mask or "
        "--max-distance, or use the median, which is exp of the _log map"
    ]
