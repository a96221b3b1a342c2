"""The forms that a series' model may take, and the kriging of one window by one of them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from operator import getitem
from typing import Any, NamedTuple

import numpy as np

from kriging.arrays import Floats
from kriging.chunks.pieces import fetch, hold
from kriging.estimator import Kriging
from kriging.fitting.fit import default_covariance
from kriging.model.covariances import Constant, Covariance, Exponential, Radial, combined
from kriging.model.observations import Observations
from kriging.posterior.marginals import Marginals
from kriging.series.background import Background

ALONE = "each slice alone"
# The background's average over a cell is taken from so many points along each side.
_ACROSS_A_CELL = 4


class Share(NamedTuple):
    """One slice of a window: the time of its map, and its observations."""

    day: float
    observations: Observations


@dataclass(frozen=True)
class Form:
    """One way to krige a series.

    Attributes:
        covariance, noise: As for `Kriging`. Whatever they leave open is fitted to each system.
        background: Whether the model is one of anomalies from the background.
        own_times: Whether observations keep their own times, or take that of their slice.
        fitted: False for the user's own complete covariance, whose variance is left as it is.
        inflation, spread_power: The variance is multiplied by the first, and by the background's
            spread to the power of the second.
    """

    name: str
    covariance: Covariance | None
    noise: Any = None
    background: bool = False
    own_times: bool = False
    fitted: bool = True
    inflation: float = 1.0
    spread_power: float = 0.0

    @property
    def timed(self) -> bool:
        """Whether it has any use for the neighbouring slices."""
        return self.covariance is not None and self.covariance.timed

    def estimator(self, template: Kriging) -> Kriging:
        """A copy of `template` for this form. It takes values as they are to be kriged."""
        model = Kriging(**template.get_params())
        model.set_params(covariance=self.covariance, noise=self.noise)
        model.set_params(log=False, bounds=None, estimate="mean", screen=False)
        if template.calibrate is None:
            model.set_params(calibrate=self.fitted)
        if self.background and not isinstance(model.trend, str):
            model.set_params(trend=0.0)  # The background holds the mean.
        return model

    def arguments(self, shares: Sequence[Share], background: Background | None) -> dict[str, Any]:
        """The anomalies of some slices together, as `Kriging.fit` takes them."""
        parts = []
        for day, seen in shares:
            times = seen.times if self.own_times else None
            times = np.full(len(seen), day) if times is None else times
            usual = background(seen.points, times)[0] if background else 0.0
            parts.append(
                {
                    "points": seen.points,
                    "values": seen.values[0] - usual,
                    "error": seen.error,
                    "drift": seen.drift,
                    "times": times,
                }
            )
        return joined(parts)


def joined(parts: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """Several sets of arguments as one. Where only some have errors, the others' are 0."""
    return {
        name: None
        if all(part[name] is None for part in parts)
        else np.concatenate([_or_zeros(part, name) for part in parts])
        for name in parts[0]
    }


def _or_zeros(part: dict[str, Any], name: str) -> Floats:
    return np.zeros(len(part["values"])) if part[name] is None else part[name]


def candidates(template: Kriging, dimensions: int, own_times: bool) -> list[Form]:
    """The forms to try, the simplest first. Each is tried with a background too, if there is one.

    A field that drifts suits a duration. One whose features stay in place and fade suits a memory.
    Either has a level that is each slice's own. A covariance of the user's is kept, and only what
    it leaves open, or does not say about time, is fitted.
    """
    given, noise = template.covariance, template.noise
    fitted = given is None or not given.complete
    if given is not None and given.timed:
        return [Form("the given model", given, noise, own_times=True, fitted=fitted)]
    base = given or default_covariance(dimensions)
    if given is not None and given.complete and noise is None:
        noise = 0.0
    # Where every observation has a time of its own, one instant holds only one of them.
    passing = None if own_times else 0.0
    drifting = combined(
        [
            replace(term, duration=None) if isinstance(term, Radial) else replace(term, memory=None)
            for term in base.terms
        ]
    )
    fading = _with_memory(base, None)
    if given is None:
        fading = Exponential(memory=None) + _with_memory(base, passing)
    level = Constant(memory=passing)
    return [
        Form("one model, no neighbours", base, noise, fitted=fitted),
        Form("duration", drifting + level, noise, own_times=own_times, fitted=fitted),
        Form("memory", fading + level, noise, own_times=own_times, fitted=fitted),
    ]


def apart(covariance: Covariance) -> Covariance:
    """A covariance of one instant, as that of slices which have nothing to do with each other."""
    return _with_memory(covariance, 0.0)


def _with_memory(covariance: Covariance, memory: float | None) -> Covariance:
    return combined([replace(term, memory=memory) for term in covariance.terms])


def _arguments(
    form: Form, background: Background | None, days: Sequence[float], *seen: Observations
) -> dict[str, Any]:
    return form.arguments(list(map(Share, days, seen)), background)


class WindowKriging:
    """The kriging of a window's anomalies, for the map of one day. It answers as a `Kriging` does.

    Attributes:
        model: The estimator of the anomalies.
        log: Whether the values are logs. Predictions are then in logs too.
    """

    def __init__(
        self, template: Kriging, form: Form, background: Background | None, day: float
    ) -> None:
        self.model, self.log = form.estimator(template), template.log
        self.form, self.day = form, day
        self.background = background if form.background else None

    def fit(self, shares: Sequence[Share], **how: Any) -> "WindowKriging":
        """Solve the system of these slices. `how` may have an `executor` and `progress`."""
        days, seen = zip(*shares, strict=True)
        given = hold(_arguments, self.form, self.background, days, *seen)
        self.model.fit(
            **{name: hold(getitem, given, name) for name in fetch(list, given)[0]}, **how
        )
        return self

    def predict(
        self,
        targets: Floats,
        return_std: bool = False,
        *,
        block: Floats | None = None,
        times: Floats | None = None,
        in_logs: bool = True,
        **options: Any,
    ) -> Any:
        """As `Kriging.predict`, at targets (m, d), and by default on the map's day."""
        days = self.day if times is None else times
        usual, scale = self.shift_and_scale(targets, days, block)
        if not return_std:
            return usual + self.model.predict(targets, block=block, times=days, **options)
        mean, std = self.model.predict(targets, True, block=block, times=days, **options)
        return usual + mean, scale * std

    def _marginals_at(
        self, points: Floats, drift: Floats | None, sides: Floats | None
    ) -> tuple[np.ndarray, Marginals]:
        usable, found = self.model._marginals_at(points, drift, sides, self.day)
        return usable, found.scaled(*self.shift_and_scale(found.points, self.day, found.sides))

    def _joint(self, executor: Any) -> Any:
        return self.model._joint(executor)

    def shift_and_scale(
        self, targets: Floats, days: Floats | float, sides: Floats | None = None
    ) -> tuple[Any, Any]:
        """What is added to the anomalies' estimate, and what multiplies their error.

        With `sides`, they are averages over cells.
        """
        usual: Floats | float = 0.0
        spread: Floats | float = 1.0
        if self.background and sides is None:
            usual, spread = self.background(targets, days)
        elif self.background:
            steps = np.array(list(np.ndindex(*[_ACROSS_A_CELL] * targets.shape[1])))
            places = (targets + at * sides for at in (steps + 0.5) / _ACROSS_A_CELL - 0.5)
            total: Any = sum(np.array(self.background(at, days)) for at in places)
            usual, spread = total / len(steps)
        return usual, np.sqrt(self.form.inflation * spread**self.form.spread_power)

    def distance_to_data(self, targets: Floats) -> Floats:
        return self.model.distance_to_data(targets)

    @property
    def threads(self) -> int | None:
        return self.model.threads

    @property
    def notes_(self) -> list[str]:
        return self.model.notes_

    @property
    def nbytes(self) -> int:
        return self.model.nbytes + (self.background.nbytes if self.background else 0)
