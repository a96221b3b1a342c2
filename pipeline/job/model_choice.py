"""From a job's options to its estimator: model files, conflicts and defaults."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from kriging.errors import InputError
from kriging.estimator import Kriging
from kriging.model.covariances import Covariance
from kriging.model_file import ModelFile
from kriging.solvers.choices import Choices
from pipeline.options import Options, flag

_SET_BY_MODEL = ("geometry", "log", "trend")
_PASSED_ON = ("calibrate", "operator", "solver", "preconditioner", "tol", "chunks", "seed")


def settle(options: Options) -> Options:
    """Load the model, and take on its geometry, log and trend. Refuse options that conflict."""
    Choices(options.operator, options.solver, options.preconditioner)  # Refuses unknown names.
    model = None if options.model is None else _as_model_file(options.model)
    taken = {}
    for name in _SET_BY_MODEL:
        given, stated = getattr(options, name), getattr(model, name, None)
        if None not in (given, stated) and given != stated:
            raise InputError(
                f"{_as_flag(name, given)} conflicts with the model, which was made with "
                f"{_as_flag(name, stated)}. Drop the option, or fit the model again with it."
            )
        taken[name] = given if stated is None else stated
    return dataclasses.replace(options, model=model, **taken)


def doubts(options: Options, geographic: bool) -> list[str]:
    """Of options not yet settled. A Kriging's plane may be only its default, and not a choice."""
    flat = isinstance(options.model, Kriging) and options.model.geometry == "plane"
    if not (flat and geographic and options.geometry is None):
        return []
    return [
        "The model is a Kriging on the plane, so its lengths are taken in degrees. For km, make "
        "it with geometry='sphere'; to keep the plane, give geometry='plane' here too."
    ]


def new_model(options: Options, geographic: bool, threads: int | None = None) -> Kriging:
    """The unfitted estimator that settled options describe."""
    return Kriging(
        getattr(options.model, "covariance", None),
        noise=getattr(options.model, "noise", None),
        trend="constant" if options.trend is None else options.trend,
        geometry=options.geometry or ("sphere" if geographic else "plane"),
        log=bool(options.log),
        threads=threads,
        **{name: getattr(options, name) for name in _PASSED_ON},
    )


def _as_model_file(model: Any) -> ModelFile:
    match model:
        case ModelFile():
            return model
        case str():
            return ModelFile.read(model)
        case Mapping():
            return ModelFile.from_dict(model)
        case Kriging():
            return ModelFile.of(model)
        case Covariance():
            return ModelFile(covariance=model)
    raise InputError(
        f"model must be a model file's path, a covariance or a Kriging, not {model!r:.80}."
    )


def _as_flag(name: str, value: object) -> str:
    if isinstance(value, bool):
        return flag(name if value else f"no_{name}")
    return f"{flag(name)} {value}"
