"""`krige fit` and `krige validate` with --series."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from kriging.errors import InputError
from kriging.estimator import Kriging
from kriging.fitting.fit import default_covariance
from kriging.model_file import ModelFile
from kriging.series.cross_validation import SeriesMethod
from kriging.series.forms import ALONE, Share
from kriging.series.learning import Lesson
from kriging.series.record import TimeSeries
from kriging.validation.comparison import Validation, compare, held_out, method_of
from kriging.variograms.empirical import Variogram
from kriging.variograms.space_time import space_time_variogram
from pipeline.job.series import learn_aloud
from pipeline.modelling.slice_choice import Selection, warn
from pipeline.series.lessons import BackgroundFile
from pipeline.series.reading import Member, Reader
from pipeline.series.settings import check_series

if TYPE_CHECKING:
    from kriging.executor import Executor
    from pipeline.inputs import Slice
    from pipeline.options import Options

Progress = Callable[[str], None]
# A variogram is taken over the fullest run of slices that holds no more observations than this.
_IN_A_VARIOGRAM, _FEWEST_SLICES = 300_000, 4


class FittedSeries:
    """What `krige fit --series` learns from the selected slices.

    Attributes:
        file: The lesson with its model, for the file beside the model's.
        whole: Whether every slice could be read.
    """

    def __init__(
        self,
        selection: Selection,
        options: Options,
        template: Kriging,
        executor: Executor | None,
        progress: Progress,
    ) -> None:
        catalog, self._template = selection.catalog, template
        if len({piece.level for piece in selection.slices}) > 1:
            raise InputError(
                "Each level is a series of its own, and a model file holds one. Choose a level "
                f"with --slice, by a part of a label such as {selection.slices[0].label!r}."
            )
        check_series(options, catalog)
        reader = Reader(options, selection.drift, selection.coast, template).at(selection.slices[0])
        members, failures = _members(selection.slices, reader)
        warn([f"{piece.label} is left out: {error}" for piece, error in failures.items()])
        self.record, self.whole = reader.record(members, catalog.calendar or ""), not failures
        if len(self.record) < 2:
            raise InputError(
                f"A series needs two or more slices with observations, not {len(self.record)}. "
                "Give more files, bin a table with --period, or drop --series."
            )
        lesson = learn_aloud(reader, self.record, executor, progress)
        form, dimensions = lesson.form, self.record.read(0).points.shape[1]
        fitted = form.estimator(template).set_params(log=template.log)
        fitted.set_params(covariance=form.covariance or default_covariance(dimensions))
        model = dataclasses.replace(ModelFile.of(fitted), anomalies=form.background)
        # As it will be read, so that it is known again.
        model = ModelFile.from_json(model.to_json())
        self.file = BackgroundFile(lesson, model, catalog.name, str(catalog.attrs.get("units", "")))

    def variograms(self, azimuths: list[float] | None, **binning: Any) -> list[Variogram]:
        """In space and time, of what the model describes: the anomalies, under a background."""
        data, model = self.anomalies, self._template
        names = "points", "values", "times", "drift"
        shared: dict[str, Any] = {name: data[name] for name in names}
        shared |= {"geometry": model.geometry, **binning}
        shared |= {"trend": self.file.model.trend, "seed": model.seed}
        shared["lags"] = np.median(np.diff(self.record.days)) * np.arange(_FEWEST_SLICES)
        directions: list[Any] = [*(azimuths or [])] or [None]
        found = (space_time_variogram(**shared, azimuth=each) for each in directions)
        return [variogram for each in found for variogram in each]

    @functools.cached_property
    def anomalies(self) -> dict[str, Any]:
        """A run of slices, as `Kriging.fit` takes them."""
        record, lesson = self.record, self.file.lesson
        length = min(max(int(_IN_A_VARIOGRAM / record.counts.mean()), _FEWEST_SLICES), len(record))
        first = int(np.convolve(record.counts, np.ones(length), "valid").argmax())
        shares = [Share(record.days[k], record.read(k)) for k in range(first, first + length)]
        return lesson.anomalies(shares, record.window)


def series_validations(
    selection: Selection,
    each: Mapping[str, Options],
    templates: Mapping[str, Kriging],
    design: dict[str, Any],
    executor: Executor | None,
    progress: Progress,
) -> Iterator[tuple[Slice, Callable[[], Validation] | InputError]]:
    """Each selected slice, with what validates it, or why it cannot be read.

    The other slices of its level are its neighbours, and hide nothing.
    """
    catalog, numbers = selection.catalog, {piece: k for k, piece in enumerate(selection.slices)}
    if ALONE in each:
        raise InputError(f"{ALONE!r} is a baseline's name. Give the model another.")
    for options in each.values():
        check_series(options, catalog)
    for level in dict.fromkeys(piece.level for piece in selection.slices):
        slices = [piece for piece in catalog.slices if piece.level == level]
        readers = {
            name: Reader(options, selection.drift, selection.coast, templates[name]).at(slices[0])
            for name, options in each.items()
        }
        members, failures = _members(slices, first := next(iter(readers.values())))
        yield from ((piece, error) for piece, error in failures.items() if piece in numbers)
        record, hidden = first.record(members, catalog.calendar or ""), {}
        places = {m.source: int(np.searchsorted(record.days, m.day)) for m in members if m.size}
        refusals = {m.source: InputError("There are no observations.") for m in members}
        for piece in filter(numbers.__contains__, places):
            # Another seed, or every slice of a grid would lose the same cells.
            k, seed = places[piece], first.options.seed + numbers[piece]
            try:
                hidden[k] = held_out(record.read(k).points, record.geometry, **design, seed=seed)
            except InputError as refusal:
                refusals[piece] = refusal
        methods = {
            name: SeriesMethod(
                record, hidden, reader.template, _learner(reader, executor, progress), executor
            )
            for name, reader in readers.items()
        }
        for piece in filter(numbers.__contains__, refusals):
            found = places.get(piece), refusals[piece], record, hidden, methods, first, executor
            yield piece, functools.partial(_validated, *found)


def _validated(
    k: int | None,
    refusal: InputError,
    record: TimeSeries,
    hidden: Mapping[int, Any],
    series: Mapping[str, SeriesMethod],
    reader: Reader,
    executor: Executor | None,
) -> Validation:
    if k is None or k not in hidden:
        raise refusal
    data, alone = record.read(k), Kriging(**reader.template.get_params())
    stated = reader.options.model
    if stated is not None and (len(series) > 1 or stated.covariance.timed or stated.anomalies):
        alone.set_params(covariance=None, noise=reader.options.noise)
        alone.set_params(trend="constant" if stated.anomalies else alone.trend)
    methods: dict[str, Any] = {name: functools.partial(each, k) for name, each in series.items()}
    methods[ALONE] = method_of(alone, data, executor)
    return compare(methods, data, hidden[k], record.geometry, log=bool(alone.log))


def _learner(
    reader: Reader, executor: Executor | None, progress: Progress
) -> Callable[[TimeSeries], Lesson]:
    return lambda record: learn_aloud(reader, record, executor, progress)


def _members(slices: list[Slice], reader: Reader) -> tuple[list[Member], dict[Slice, InputError]]:
    members, failures = [], {}
    for piece in slices:
        try:
            members.append(reader.member(piece, piece.read()))
        except InputError as error:
            failures[piece] = error
    return members, failures
