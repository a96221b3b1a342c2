"""From a job's options to its estimator: model files, conflicts and defaults."""

import dataclasses
import os
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from kriging.errors import InputError
from kriging.estimator import Kriging
from kriging.model.covariances import KINDS, Covariance, Radial, Term, combined
from kriging.model.transforms import BackTransform
from kriging.model_file import ModelFile
from kriging.solvers.choices import Choices
from pipeline.options import Options, flag
from pipeline.series.settings import background_beside, settle_series

DEFAULT = "default"

# Such as matern:2.5+nugget. It has no folder, and no ending as a file has.
_KINDS_ADDED = re.compile(r"(?:[\w\s+:-]|(?<=\d)\.(?=\d))+")
_SET_BY_MODEL = ("geometry", "log", "trend")
_SET_BY_KRIGING = ("bounds", "estimate", "screen")
_PASSED_ON = ("calibrate", "operator", "solver", "preconditioner", "tol", "chunks", "seed")


def settle(options: Options) -> Options:
    """Load the model, and take on its geometry, log and trend. Refuse options that conflict."""
    Choices(options.operator, options.solver, options.preconditioner)  # Refuses unknown names.
    model = _as_model_file(options.model)
    _check_barrier(options)
    taken = {}
    for name in _SET_BY_MODEL:
        given, stated = getattr(options, name), getattr(model, name, None)
        if None not in (given, stated) and given != stated:
            raise InputError(
                f"{_as_flag(name, given)} conflicts with the model, which was made with "
                f"{_as_flag(name, stated)}. Drop the option, or fit the model again with it."
            )
        taken[name] = given if stated is None else stated
    if isinstance(options.model, Kriging):  # No model file holds these.
        unset = (n for n in _SET_BY_KRIGING if getattr(options, n) == getattr(Options, n))
        taken |= {name: getattr(options.model, name) for name in unset}
    BackTransform(bool(taken["log"]), options.bounds)  # Refuses bounds that leave no logarithm.
    loaded = dataclasses.replace(options, model=model, **taken)
    if found := background_beside(options.model, loaded):
        loaded = dataclasses.replace(loaded, background=found)
    return dataclasses.replace(loaded, **settle_series(loaded))


def _check_barrier(options: Options) -> None:
    if options.barrier and not options.ocean and options.mask is None:
        raise InputError("--barrier needs to know where the land is. Give --ocean or --mask too.")
    if options.barrier:
        return
    if options.detour is not None:
        raise InputError("--detour is a setting of --barrier. Give that too, or leave it out.")
    if isinstance(options.model, Kriging) and options.model.barrier is not None:
        raise InputError(
            "The model has a barrier, and a job draws its own. Give --barrier, with --ocean or "
            "--mask."
        )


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
    noise: Any = getattr(options.model, "noise", None) if options.noise is None else options.noise
    return Kriging(
        getattr(options.model, "covariance", None),
        noise=noise,
        trend="constant" if options.trend is None else options.trend,
        geometry=options.geometry or ("sphere" if geographic else "plane"),
        log=bool(options.log),
        threads=threads,
        **{name: getattr(options, name) for name in _PASSED_ON},
    )


def covariance_named(text: str) -> Covariance | None:
    """The covariance that a text names, with its parameters left to fit. None is the default.

    >>> covariance_named("Spherical + nugget")
    Spherical(sill=None, length=None) + Nugget(sill=None)
    >>> covariance_named("matern:2.5:anisotropic")
    Matern(sill=None, length=None, azimuth=None, ratio=None, nu=2.5)
    """
    words = text.lower().replace("é", "e").replace("-", "_")
    if words.strip() == DEFAULT:
        return None
    return combined([_term(*map(str.strip, part.split(":"))) for part in words.split("+")])


def _term(name: str, *traits: str) -> Term:
    if name not in KINDS:
        raise InputError(
            f"There is no covariance {name!r:.60}. Give {DEFAULT}, or add up any of "
            f"{', '.join(KINDS)}, as in spherical+nugget."
        )
    kind = KINDS[name]
    common = {field.name for field in dataclasses.fields(Radial)} | {"period"}
    shapes = [field.name for field in dataclasses.fields(kind) if field.name not in common]
    parameters: dict[str, Any] = {}
    for trait in traits:
        if trait == "anisotropic" and issubclass(kind, Radial):
            parameters |= {"azimuth": None, "ratio": None}
        elif shapes and trait.replace(".", "", 1).isdecimal():
            parameters[shapes[0]] = float(trait)
        else:
            raise InputError(
                f"{name} cannot take {trait!r:.60}. Write, for instance, matern:2.5 or "
                "exponential:anisotropic; a model file can say more."
            )
    return kind(**parameters)


def _as_model_file(model: Any) -> ModelFile | None:
    match model:
        case ModelFile() | None:
            return model
        case str() if model.lstrip().startswith("{") and not os.path.exists(model):
            return ModelFile.from_json(model)
        case str() if _KINDS_ADDED.fullmatch(model) and not os.path.isfile(model):
            try:
                return _as_model_file(covariance_named(model))
            except InputError as error:
                raise InputError(f"There is no model file {model!r:.60}. {error}") from None
        case str():
            return ModelFile.read(model)
        case Kriging():
            return ModelFile.of(model)
        case Covariance():
            return ModelFile(covariance=model)
        case _ if hasattr(model, "coords") or isinstance(model, np.ndarray):
            return ModelFile.from_json(_only_model(model))
        case Mapping():
            return ModelFile.from_dict(model)
    raise InputError(
        "model must be a model file's path, a covariance or its name, a Kriging, or the `model` "
        f"of a result, not {model!r:.80}."
    )


def _only_model(result: Any) -> str:
    """The one model in a result, or in its variable `model`."""
    texts = np.ravel(result.get("model", "") if isinstance(result, Mapping) else result)
    found = {text for text in texts.tolist() if text and isinstance(text, str)}
    if len(found) != 1:
        raise InputError(
            f"What is given as model holds {len(found)} models. Choose that of one slice which is "
            "done, as in model=result.model.isel(time=0)."
        )
    return found.pop()


def _as_flag(name: str, value: object) -> str:
    if isinstance(value, bool):
        return flag(name if value else f"no_{name}")
    return f"{flag(name)} {value}"
