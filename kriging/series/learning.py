"""Learning from a record how to krige it: fit each form of model, and try them all in gaps."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from kriging.arrays import Floats
from kriging.errors import ConvergenceError, InputError, KrigingWarning
from kriging.estimator import Kriging
from kriging.executor import Executor, Threads
from kriging.model.covariances import Constant, combined
from kriging.series.background import Background, Backgrounds, learn_backgrounds
from kriging.series.forms import ALONE, Form, Share, WindowKriging, apart, candidates, joined
from kriging.series.record import TimeSeries, Window
from kriging.series.trials import Trial, stretches, trials
from kriging.validation.scores import half_width

# A trial needs its errors to a few digits only.
_TOLERANCE = 1e-3
# In mean squared error: the most that a form may plausibly lose to each slice alone, and the least
# that it must gain on a simpler form.
_MOST_LOST, _LEAST_GAINED = 0.03, 0.01
_STANDARD_ERRORS, _PARTS_OF_A_TRIAL = 1.3, 4
# Large errors come in a few patches, so the 95% interval alone would give an unsteady factor.
_COVERAGES = 0.8, 0.95
_SPREAD_POWERS = 0.0, 0.5, 1.0, 1.5, 2.0


@dataclass(frozen=True, eq=False)
class Lesson:
    """What was learned from a record.

    Attributes:
        form: How its slices are kriged.
        bridge: How those are that have too few observations for that, if there is a way.
        scores: By the name of each form that was tried, its RMSE in the hidden cells.
    """

    form: Form
    bridge: Form | None = None
    backgrounds: Backgrounds | None = None
    scores: dict[str, float] = field(default_factory=dict)

    @property
    def nbytes(self) -> int:
        arrays = vars(self.backgrounds).values() if self.backgrounds else ()
        return sum(getattr(array, "nbytes", 0) for array in arrays)

    def pruned(self) -> "Lesson":
        """Without a background that no map would use."""
        used = self.form.background or (self.bridge is not None and self.bridge.background)
        return self if used else replace(self, backgrounds=None)

    def background_on(self, day: float) -> Background | None:
        return self.backgrounds.for_day(day) if self.backgrounds else None

    def anomalies(self, shares: Sequence[Share], window: Window) -> dict[str, Any]:
        """What the form's model describes of a run of slices, as `Kriging.fit` takes it.

        Each window has a background of its own, so no two are then left near each other in time.
        """
        if not self.form.background:
            return self.form.arguments(shares, None)
        length = max(sum(window) + 1, 2)
        runs = [shares[first : first + length] for first in range(0, len(shares), length)]
        parts = [
            self.form.arguments(run, self.background_on(run[len(run) // 2].day)) for run in runs
        ]
        return _set_apart(parts, 10 * (shares[-1].day - shares[0].day))


def learn(
    record: TimeSeries,
    template: Kriging,
    background: Backgrounds | bool = True,
    *,
    executor: Executor | None = None,
    report: Callable[[str], None] = lambda _: None,
) -> Lesson:
    """The form that fills hidden cells best, unless each slice alone might do better.

    Args:
        template: Has the job's settings, and any covariance of the user's.
        background: One that must be used, or whether to learn one and try it.
    """
    given = template.covariance
    alone = Form(ALONE, given, template.noise, fitted=given is None or not given.complete)
    backgrounds = background if isinstance(background, Backgrounds) else None
    required = backgrounds is not None
    if given is not None and given.timed and given.complete and template.noise != "fit":
        form = replace(candidates(template, 0, True)[0], background=required)
        return Lesson(form, form, backgrounds)
    if len(record) < 2:
        return Lesson(replace(alone, background=required), None, backgrounds)
    if background is True:
        report("the background")
        backgrounds = learn_backgrounds(record)
    bench = _Bench(record, template, backgrounds, executor or Threads(template.threads))
    forms = [
        replace(form, name=form.name + ", with the background" * less, background=less)
        for less in (False, True)[required : 1 + (backgrounds is not None)]
        for form in candidates(template, bench.dimensions, bench.own_times)
    ]
    report(f"{len(forms)} forms of model")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", KrigingWarning)
        forms = bench.fitted(forms)
        if given is None or not given.timed:
            forms.insert(0, replace(alone, background=required))
        report("their errors in hidden cells")
        squares = bench.squared_errors(forms)
        form, bridge = _choose(forms, squares)
        form = form if form.name == ALONE else bench.calibrated(form, whole=False)
        bridge = bridge and bench.calibrated(bridge, whole=True)
    scores = {name: _rounded(np.sqrt(each.mean())) for name, each in squares.items()}
    return Lesson(form, bridge, backgrounds, scores)


def _choose(forms: Sequence[Form], squares: dict[str, Floats]) -> tuple[Form, Form | None]:
    """The form for all slices, and the best of those that can do without the slice's own data."""

    def best(among: Sequence[Form]) -> Form | None:
        means = [squares[form.name].mean() for form in among]
        good = (1 + _LEAST_GAINED) * min(means, default=0.0)
        return next((form for form, mean in zip(among, means, strict=True) if mean <= good), None)

    def is_safe(form: Form) -> bool:
        if ALONE not in squares:
            return True
        loss, scale = squares[form.name] - squares[ALONE], squares[ALONE].mean()
        doubt = _STANDARD_ERRORS * loss.std() / np.sqrt(max(len(loss) - 1, 1))
        return bool(loss.mean() + doubt <= _MOST_LOST * scale)

    if not forms:
        raise InputError("the model could not be fitted to this series; give a complete one")
    tried = [form for form in forms if form.name in squares and form.name != ALONE]
    form = best([form for form in tried if is_safe(form)]) or forms[0]
    return form, form if form.timed else best([form for form in tried if form.timed])


class _Bench:
    """Small copies of a record's windows, and what each form makes of them."""

    def __init__(
        self,
        record: TimeSeries,
        template: Kriging,
        backgrounds: Backgrounds | None,
        executor: Executor,
    ) -> None:
        self._template = Kriging(**template.get_params()).set_params(
            threads=1, chunks=None, tol=_TOLERANCE, solver="auto", preconditioner="auto"
        )
        self._executor, self._step = executor, float(np.median(np.diff(record.days)))
        self._stretches = list(stretches(record, template.seed))
        self._trials = list(trials(record, template.seed))
        seen = [share.observations for stretch in self._stretches for share in stretch]
        self.dimensions = seen[0].points.shape[1]
        self.own_times = any(each.times is not None and np.ptp(each.times) > 0 for each in seen)
        self._backgrounds = backgrounds

    def fitted(self, forms: Sequence[Form]) -> list[Form]:
        """Those of the forms that can be fitted, complete."""
        calls = [(self._template, form, self._pooled(form)) for form in forms]
        return [form for form in self._executor.map(_fit, calls) if form]

    def squared_errors(self, forms: Sequence[Form]) -> dict[str, Floats]:
        """By form, the mean squares in each part of each trial that all the forms got through.

        A form that fails most trials, as one slice alone does with a few stations, is left out.
        """
        errors = {form.name: self._errors(form) for form in forms}
        errors = {
            name: each
            for name, each in errors.items()
            if 2 * sum(found is not None for found in each) > len(each)
        }
        parts = [
            (k, rows)
            for k, trial in enumerate(self._trials)
            if all(each[k] is not None for each in errors.values())
            for rows in _parts(trial.hidden.points)
        ]
        return {
            name: np.array([np.mean(each[k][0][rows] ** 2) for k, rows in parts])
            for name, each in errors.items()
            if parts
        }

    def calibrated(self, form: Form, *, whole: bool) -> Form:
        """The form with its variance scaled, so that its intervals hold what they should.

        Args:
            whole: Whether to hide whole slices. Those are few, so the variance is then only raised.
        """
        if not form.estimator(self._template).calibrate:
            return form
        found = [each for each in self._errors(form, std=True, whole=whole) if each is not None]
        if not found:
            return form
        errors, variances, noise, spread = np.concatenate(found, axis=1)
        weights = np.concatenate([np.full(len(each[0]), 1 / len(each[0])) for each in found])
        variances = np.maximum(variances, 1e-9 * variances.max() + 1e-300)

        def misfit(power: float) -> float:
            """Minus the log likelihood of the errors at the best scale, if they are Laplace's."""
            std = np.sqrt(variances * spread**power + noise)
            scale = np.average(np.abs(errors) / std, weights=weights)
            return np.average(np.log(std), weights=weights) + np.log(scale + 1e-300)

        power = min(_SPREAD_POWERS, key=misfit)
        needed = (errors / half_width(_COVERAGES)[:, None]) ** 2 - noise
        needed /= variances * spread**power
        factors = [
            np.quantile(row, share, weights=weights, method="inverted_cdf")
            for row, share in zip(needed, _COVERAGES, strict=True)
        ]
        # The fewer the trials, the less their factor is trusted.
        trust = len(found) / (len(found) + 3)
        factor = np.exp(trust * np.log(np.clip(factors, 1.0 if whole else 0.25, 25.0)).mean())
        return replace(form, inflation=_rounded(factor), spread_power=power)

    def _errors(self, form: Form, *, std: bool = False, whole: bool = False) -> list[Any]:
        model = self._template
        if not std:
            model = Kriging(**model.get_params()).set_params(calibrate=False)
        calls = [
            (
                WindowKriging(model, form, self._background(trial.own.day), trial.own.day),
                trial,
                std,
                whole,
            )
            for trial in self._trials[:: 2 if whole else 1]
        ]
        return self._executor.map(_try, calls)

    def _pooled(self, form: Form) -> dict[str, Any]:
        """The stretches as independent samples: each less its mean, and set far apart in time."""
        parts = []
        for stretch in self._stretches:
            background = self._background(stretch[len(stretch) // 2].day)
            part = form.arguments(stretch, background if form.background else None)
            if isinstance(self._template.trend, str):
                part["values"] = part["values"] - part["values"].mean()
            parts.append(part)
        return _set_apart(parts, 300 * self._step)

    def _background(self, day: float) -> Background | None:
        return self._backgrounds.for_day(day) if self._backgrounds else None


def _set_apart(parts: Sequence[dict[str, Any]], days: float) -> dict[str, Any]:
    """Several sets of arguments as one, with so many days between each and the next."""
    moved, start = [], 0.0
    for part in parts:
        moved.append(part | {"times": part["times"] - part["times"].min() + start})
        start = moved[-1]["times"].max() + days
    return joined(moved)


def _fit(template: Kriging, form: Form, arguments: dict[str, Any]) -> Form | None:
    model, terms = form.estimator(template), len(form.covariance.terms if form.covariance else ())
    if form.covariance is not None and not form.timed:
        if form.covariance.complete and form.noise != "fit":
            return form
        model.set_params(covariance=apart(form.covariance + Constant()))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", KrigingWarning)
            model.fit_covariance(**arguments)
    except (InputError, ConvergenceError):
        return None
    covariance = combined(model.covariance_.terms[:terms])
    if not covariance.variance:  # A record that never varied would promise maps without error.
        return None
    return replace(
        form, covariance=covariance if form.timed else covariance.at_one_time(), noise=model.noise_
    )


def _try(kriging: WindowKriging, trial: Trial, std: bool, whole: bool) -> Floats | None:
    """The errors at a trial's hidden cells; with `std`, then their variances, noise and spread."""
    shares: list[Share] = [trial.own] * (not whole) + trial.neighbours * kriging.form.timed
    if not shares:
        return None
    hidden = trial.hidden
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", KrigingWarning)
            found = kriging.fit(shares).predict(hidden.points, std, drift=hidden.drift)
    except (InputError, ConvergenceError):
        return None
    if not std:
        return found - hidden.values
    noise, spread = hidden.noise(kriging.model.noise_), np.ones(len(hidden))
    if kriging.background:
        spread = kriging.background(hidden.points, kriging.day)[1]
    return np.array([found[0] - hidden.values[0], found[1] ** 2, noise, spread])


def _rounded(number: float) -> float:
    """So that rounding errors do not make one record's lessons differ."""
    return float(f"{number:.4g}")


def _parts(points: Floats) -> list[Any]:
    """A trial's cells in a few strips, whose errors have little to do with each other."""
    order = np.argsort(points[:, np.ptp(points, axis=0).argmax()], kind="stable")
    strips = np.array_split(order, _PARTS_OF_A_TRIAL)
    return [rows for rows in strips if len(rows)]
