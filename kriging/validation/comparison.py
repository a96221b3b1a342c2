"""Validation: hide some observations, predict them from the rest, and score the result."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from kriging.arrays import Floats, Indices
from kriging.errors import ConvergenceError, InputError, KrigingWarning
from kriging.estimator import Kriging
from kriging.estimator_checks import checked
from kriging.executor import Executor
from kriging.model.covariances import Covariance
from kriging.model.geometry import GEOMETRIES, Frame
from kriging.model.observations import Observations, clean
from kriging.model.transforms import BackTransform
from kriging.space.screening import screened
from kriging.validation.baseline import interpolate
from kriging.validation.holdout import choose_folds
from kriging.validation.scores import Scores, plot_calibration, score, table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

BASELINE = "linear interpolation"

GapFiller = Callable[[int, Indices], tuple[Floats, Floats, list[str]]]
"""From a fold's number and the rows it hides to their mean and standard deviation, and notes."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Validation:
    """The hidden observations, and what each method made of them. It prints as a table."""

    points: Floats
    """Where they lie, (m, d)."""
    truth: Floats
    """Their values, (m,). Like everything here, in natural logs if `log`."""
    mean: Mapping[str, Floats]
    """Each method's predictions, by name."""
    std: Mapping[str, Floats]
    """Each model's standard deviations, with the noise, because the truth was measured."""
    log: bool
    notes: Sequence[str] = field(default=())
    """What the fits reported."""

    @property
    def scores(self) -> dict[str, Scores]:
        """Each method's scores, by name. The last is "linear interpolation"."""
        return {name: score(self.truth, at, self.std.get(name)) for name, at in self.mean.items()}

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw how often each model's intervals held the truth, against how often they should."""
        errors = {name: (self.mean[name] - self.truth, std) for name, std in self.std.items()}
        return plot_calibration(errors, ax)

    def __repr__(self) -> str:
        units = ", in natural logs" if self.log else ""
        return f"{len(self.truth):,} observations held out{units}\n{table(self.scores)}"


def validate(
    models: Kriging | Sequence[Kriging] | Mapping[str, Kriging],
    points: ArrayLike,
    values: ArrayLike,
    *,
    error: ArrayLike | None = None,
    drift: ArrayLike | None = None,
    holdout: str = "clouds",
    fraction: float | None = None,
    folds: int = 1,
    size: float | None = None,
    seed: int = 0,
    executor: Executor | None = None,
) -> Validation:
    """Score one model or several on the same hidden observations, beside linear interpolation.

    `points` (n, d), `values` (n,), `error` and `drift` are as for `Kriging.fit`. `holdout` is
    "clouds", "blocks" or "random". Each of the `folds` hides another `fraction` of the
    observations: by default a fifth, or 1 / `folds` if that is less. `size` is the typical width
    of a gap, in km on the sphere; by default a twelfth of the data's. Whatever a model leaves to be
    fitted is fitted again in each fold, without the hidden values. The models are left unchanged.

    >>> from kriging import Exponential, Kriging
    >>> points = np.random.default_rng(0).random((300, 2))
    >>> model = Kriging(Exponential(sill=1, length=2))
    >>> result = validate({"mine": model}, points, np.sin(5 * points).sum(axis=1))
    >>> result.scores["mine"].rmse < result.scores["linear interpolation"].rmse
    True
    """
    named = _named(models)
    first = next(iter(named.values()))
    reading: dict[str, Any] = {"geometry": first.geometry, "log": first.log}
    data = clean(points, values, error=error, drift=drift, bounds=_shared_bounds(named), **reading)
    for model in named.values():
        if model.barrier:  # What lies inland is no truth for it, so all do without.
            checked(model)
            data = model.barrier.attach(data)
    if len({model.screen for model in named.values()}) == 1:
        # What every model would reject is no truth to score them against.
        checked(first)
        data = screened(data, first.geometry, first.screen)
        named = {name: _copy(model, screen=False) for name, model in named.items()}
    if len(data.values) > 1:
        raise InputError("validate takes one column of values; call it for each")
    hidden = held_out(
        data.points, first.geometry, holdout, fraction=fraction, folds=folds, size=size, seed=seed
    )
    methods = {name: method_of(model, data, executor) for name, model in named.items()}
    return compare(methods, data, hidden, first.geometry, log=bool(first.log))


def held_out(points: Floats, geometry: str, holdout: str, **design: Any) -> list[Indices]:
    """The rows that each fold hides. `design` is the rest of `choose_folds`'s arguments."""
    frame = Frame.around(points, geometry)
    east_north_up = frame.geometry.axes(frame.centre, 90.0).round(15)
    return choose_folds(frame.geometry.embed(points) @ east_north_up.T, holdout, **design)


def compare(
    methods: Mapping[str, GapFiller],
    data: Observations,
    hidden: Sequence[Indices],
    geometry: str,
    *,
    log: bool,
) -> Validation:
    """What each method, and linear interpolation, makes of the rows that each fold hides."""
    positions, notes = GEOMETRIES[geometry].embed(data.points), list(data.notes)
    mean: dict[str, list[Floats]] = {name: [] for name in (*methods, BASELINE)}
    std: dict[str, list[Floats]] = {name: [] for name in methods}
    for fold, rows in enumerate(hidden):
        kept = np.delete(np.arange(len(positions)), rows)
        known = positions[kept], data.values[0, kept]
        mean[BASELINE].append(interpolate(*known, positions[rows], on_sphere=geometry == "sphere"))
        for name, method in methods.items():
            try:
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore", KrigingWarning)  # Repeated below, by name.
                    estimate, spread, reported = method(fold, rows)
            except (InputError, ConvergenceError) as cause:
                where = f"{name}, on the {len(kept):,} observations left"
                raise type(cause)(f"{where}: {cause}") from None
            mean[name].append(estimate)
            std[name].append(spread)
            notes += [f"{name}: {note}" for note in reported]
    notes = list(dict.fromkeys(notes))
    for note in notes:
        warnings.warn(note, KrigingWarning, stacklevel=3)
    rows = np.concatenate(hidden)
    return Validation(
        points=data.points[rows],
        truth=data.values[0, rows],
        mean={name: np.concatenate(parts) for name, parts in mean.items()},
        std={name: np.concatenate(parts) for name, parts in std.items()},
        log=log,
        notes=notes,
    )


def pooled(parts: Sequence[Validation]) -> Validation:
    """One validation from those of the same models on several sets of observations."""
    first = parts[0]
    return Validation(
        points=np.concatenate([part.points for part in parts]),
        truth=np.concatenate([part.truth for part in parts]),
        mean={name: np.concatenate([part.mean[name] for part in parts]) for name in first.mean},
        std={name: np.concatenate([part.std[name] for part in parts]) for name in first.std},
        log=first.log,
        notes=[note for part in parts for note in part.notes],
    )


def _named(models: Any) -> dict[str, Kriging]:
    if isinstance(models, Kriging):
        models = {"kriging": models}
    elif isinstance(models, list | tuple):
        models = {f"model {number}": model for number, model in enumerate(models, start=1)}
    if not (
        isinstance(models, Mapping)
        and models
        and all(isinstance(model, Kriging) for model in models.values())
    ):
        hint = "; wrap a covariance in Kriging(...)" if isinstance(models, Covariance) else ""
        raise InputError(f"validate first takes a Kriging, or a list or dict of them{hint}")
    if BASELINE in models:
        raise InputError(f"{BASELINE!r} is the baseline's name; give the model another")
    if len({bool(model.log) for model in models.values()}) > 1:
        raise InputError(
            "some models take logs and some do not, so their scores would have different units; "
            "validate the two sorts apart"
        )
    return {str(name): model for name, model in models.items()}


def _shared_bounds(models: Mapping[str, Kriging]) -> tuple[float, float] | None:
    """The bounds that all the models have, if they do. The truth then lies within them too."""
    first, *others = (BackTransform(bool(m.log), m.bounds).bounds for m in models.values())
    return first if all(first == other for other in others) else None


def _copy(model: Kriging, **changes: Any) -> Kriging:
    return type(model)(**model.get_params()).set_params(**changes)


def method_of(model: Kriging, data: Observations, executor: Executor | None) -> GapFiller:
    """Fits a fresh copy of the model to what each fold leaves of the data."""
    # The logs have been taken, and every parameter of a log model is in logs already.
    bounds = None if model.bounds is None else BackTransform(bool(model.log), model.bounds)

    def predict(_: int, rows: Indices) -> tuple[Floats, Floats, list[str]]:
        kept, hidden = data.subset(np.delete(np.arange(len(data)), rows)), data.subset(rows)
        fresh = _copy(model, log=False, bounds=bounds and bounds.kriged_bounds)
        fresh.fit(
            kept.points, kept.values[0], error=kept.error, drift=kept.drift, executor=executor
        )
        mean, std = fresh.predict(hidden.points, return_std=True, drift=hidden.drift)
        measurement = fresh.noise_at(hidden.points) + hidden.noise(0.0)
        return mean, np.sqrt(std**2 + measurement), fresh.notes_

    return predict
