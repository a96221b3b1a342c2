"""Validating the models that a user names on files, xarray objects and tables."""

import dataclasses
import functools
import os
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from kriging.errors import ConvergenceError, InputError, KrigingWarning
from kriging.estimator import Kriging
from kriging.validation import comparison as validation
from kriging.validation.comparison import Validation
from kriging.validation.holdout import check_design
from pipeline.cluster import executor_for
from pipeline.inputs import Measurements, Slice
from pipeline.job.model_choice import DEFAULT, new_model, settle
from pipeline.modelling.over_time import series_validations
from pipeline.modelling.slice_choice import Selection, warn
from pipeline.options import Options
from pipeline.options.keywords import python_spelling, with_options

_NOTES_SHOWN = 10


@with_options(but=("overwrite", "zarr_format", "relearn"))
def validate(
    inputs: Any,
    *,
    models: Sequence[Any] | Mapping[str, Any] | None = None,
    holdout: str = "clouds",
    fraction: float | None = None,
    folds: int = 1,
    size: float | None = None,
    slice: str | None = None,
    **options: Any,
) -> Validation:
    """Hide some observations, predict them from the rest, and score that, as `krige validate` does.

    `inputs` and `options` are as for `run` and `krige`. `models` lists model files or covariances
    to compare, or maps names to them; None among them is the default model. `holdout`, `fraction`,
    `folds` and `size` are as for `kriging.validate`. The scores pool every slice, or those whose
    label contains `slice`. With `series=True`, "each slice alone" is scored as a second baseline.

    >>> import numpy as np, pandas as pd
    >>> from kriging import Exponential
    >>> x, y = np.random.default_rng(0).random((2, 300))
    >>> table = pd.DataFrame({"x": x, "y": y, "depth": np.sin(5 * x) + y})
    >>> result = validate(table, models={"long": Exponential(1, 2), "short": Exponential(1, 0.01)})
    >>> result.scores["long"].rmse < result.scores["short"].rmse
    True
    """
    design = {"holdout": holdout, "fraction": fraction, "folds": folds, "size": size}
    with python_spelling():
        return validate_slices(inputs, Options.from_mapping(options), models, slice, design)[0]


def validate_slices(
    inputs: Any,
    options: Options,
    models: Sequence[Any] | Mapping[str, Any] | None,
    wanted: str | None,
    design: dict[str, Any],
    progress: Callable[[str], None] = lambda _: None,
) -> tuple[Validation, bool]:
    """The pooled validation, and whether every input could be read and every solve converged."""
    check_design(**design)
    each = settle_each(options, labelled(models or [options.model]))
    if options.series and list(each) == [DEFAULT]:
        each = {"series": each[DEFAULT]}
    selection = Selection(inputs, next(iter(each.values())), wanted)
    named = {name: new_model(own, selection.catalog.geographic) for name, own in each.items()}
    for name, model in named.items():  # Screening is done as each slice is read.
        model.set_params(bounds=each[name].bounds, estimate=each[name].estimate)
    count, whole = len(selection.slices), not selection.catalog.unreadable
    parts: list[Validation] = []
    notes: list[str] = []
    skipped: list[str] = []
    with executor_for(options) as executor, warnings.catch_warnings():
        warnings.simplefilter("ignore", KrigingWarning)  # Repeated below, with the slice's label.
        work: Iterator[tuple[Slice, Callable[[], Validation] | InputError]]
        if options.series:
            work = series_validations(selection, each, named, design, executor, progress)
        else:
            work = _each_alone(selection, named, {**design, "executor": executor}, options.seed)
        for number, (piece, validated) in enumerate(work):
            label = f"{piece.label}: " if count > 1 else ""
            if count > 1:
                progress(f"Validating {piece.label} ({number + 1} of {count})")
            try:
                if isinstance(validated, InputError):
                    raise validated
                parts.append(validated())
            except (InputError, ConvergenceError) as error:
                if count == 1:
                    raise
                # A slice that is only too cloudy is routine, as it is for `krige run`.
                whole &= error is not validated and isinstance(error, InputError)
                skipped.append(f"{label}{error}")
            else:
                notes += [label + note for note in parts[-1].notes]
    if not parts:
        raise InputError(f"None of the {count} slices could be validated. {skipped[0]}")
    if skipped:
        notes = [f"Left out {len(skipped)} of the {count} slices.", *skipped, *notes]
    warn(notes[:_NOTES_SHOWN])
    if len(notes) > _NOTES_SHOWN:
        warn([f"{len(notes) - _NOTES_SHOWN} more notes are in the result (see --json)."])
    return dataclasses.replace(validation.pooled(parts), notes=notes), whole


def _each_alone(
    selection: Selection, models: Mapping[str, Kriging], settings: dict[str, Any], seed: int
) -> Iterator[tuple[Slice, Callable[[], Validation] | InputError]]:
    """Each slice, with what validates it, or why it cannot be read."""

    def validated(piece: Slice, observations: Measurements, seed: int) -> Validation:
        if not len(observations):
            raise InputError(" ".join(["There are no observations.", *observations.notes]))
        data = selection.arguments(piece, observations)
        found = validation.validate(models, **data, **settings, seed=seed)
        return dataclasses.replace(found, notes=[*observations.notes, *found.notes])

    # Another seed for each, or every slice of a grid would lose the same cells.
    for own_seed, piece in enumerate(selection.slices, seed):
        try:
            yield (
                piece,
                functools.partial(
                    validated, piece, selection.read(piece, *models.values()), own_seed
                ),
            )
        except InputError as error:
            yield piece, error


def labelled(models: Mapping[str, Any] | Sequence[Any]) -> dict[str, Any]:
    """Each model under a name: a file's own, with its folder where two would be alike."""
    if isinstance(models, Mapping):
        return dict(models)
    if not isinstance(models, list | tuple):
        raise InputError("models must be a list or a dict; give a single one as model=.")
    paths = [Path(model) for model in models if isinstance(model, str | os.PathLike)]
    short = len({path.name for path in paths}) == len(set(paths))
    named = {}
    for number, model in enumerate(models, start=1):
        name = DEFAULT if model is None else f"model {number}"
        if isinstance(model, str | os.PathLike):
            name = Path(model).name if short else os.fspath(model)
        named[name] = model
    return named


def settle_each(options: Options, models: Mapping[str, Any]) -> dict[str, Options]:
    """Settled options for each model. All take logs if one does, so that their scores compare."""

    def settled(log: bool | None) -> dict[str, Options]:
        return {
            name: settle(dataclasses.replace(options, model=model, log=log))
            for name, model in models.items()
        }

    each = settled(options.log)
    logs = {name: own.log for name, own in each.items() if own.log is not None}
    if len(set(logs.values())) > 1:
        with_logs, without = max(logs, key=logs.__getitem__), min(logs, key=logs.__getitem__)
        raise InputError(
            f"{with_logs} takes logs and {without} does not, so their scores would have "
            "different units. Validate them apart."
        )
    return settled(any(logs.values()))
