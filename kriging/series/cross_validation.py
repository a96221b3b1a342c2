"""Validation of a series: hide some of each slice, learn from what is left, and fill the gaps.

Nothing that is learned has seen a hidden value, and neither has any neighbour in a window.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from kriging.arrays import Floats, Indices
from kriging.estimator import Kriging
from kriging.executor import Executor
from kriging.model.observations import Observations
from kriging.model.transforms import BackTransform
from kriging.series.forms import Share, WindowKriging
from kriging.series.learning import Lesson
from kriging.series.record import TimeSeries


class SeriesMethod:
    """One way to krige a record, as a method of `comparison.compare` for each of its slices.

    Args:
        hidden: By the number of each slice that is scored, the rows that each fold hides.
        learn: Gives the lesson of a record. It is called once for each fold.
    """

    def __init__(
        self,
        record: TimeSeries,
        hidden: Mapping[int, list[Indices]],
        template: Kriging,
        learn: Callable[[TimeSeries], Lesson],
        executor: Executor | None = None,
    ) -> None:
        self._whole, self._template, self._executor = record, template, executor
        folds = max(map(len, hidden.values()), default=0)
        self._records = [
            _without(record, {k: rows[fold] for k, rows in hidden.items()}) for fold in range(folds)
        ]
        self.lessons = [learn(each) for each in self._records]

    def __call__(self, k: int, fold: int, rows: Indices) -> tuple[Floats, Floats, list[str]]:
        """The mean and standard deviation for those measurements of slice k, and any notes."""
        record, lesson, template = self._records[fold], self.lessons[fold], self._template
        day, form, hidden = record.days[k], lesson.form, self._whole.read(k).subset(rows)
        window = [k, *record.window.around(record.days, day) * form.timed]
        kriging = WindowKriging(template, form, lesson.background_on(day), day)
        how: dict[str, Any] = {"executor": self._executor}
        kriging.fit([Share(record.days[j], record.read(j)) for j in window], **how)
        times = hidden.times if form.own_times else None
        mean, std = kriging.predict(hidden.points, True, drift=hidden.drift, times=times)
        bounds = (
            template.bounds and BackTransform(bool(template.log), template.bounds).kriged_bounds
        )
        mean, variance = BackTransform(False, bounds, template.estimate).estimates(mean, std**2)
        return mean, np.sqrt(variance + hidden.noise(kriging.model.noise_)), kriging.notes_


def _without(record: TimeSeries, hidden: Mapping[int, Indices]) -> TimeSeries:
    def read(k: int) -> Observations:
        seen = record.read(k)
        return seen.subset(np.delete(np.arange(len(seen)), hidden[k])) if k in hidden else seen

    lost = [len(hidden.get(k, ())) for k in range(len(record))]
    return replace(record, counts=record.counts - lost, read=read)
