"""Models as JSON: read, checked and written. A model file is data, and is never executed."""

import dataclasses
import difflib
import json
import math
import os
from collections.abc import Iterable, Mapping
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

from kriging.covariances import KINDS, Covariance, Term, combined
from kriging.errors import InputError
from kriging.geometry import GEOMETRIES

if TYPE_CHECKING:
    from kriging.estimator import Kriging

VERSION = 1
MAX_BYTES = 1_000_000

_TRENDS = ("constant", "linear", "quadratic")
_ANISOTROPY = ("azimuth", "ratio", "origin")
_EXAMPLE = '{"covariance": [{"kind": "exponential", "sill": 2.0, "length": 80.0}], "noise": 0.01}'


@dataclasses.dataclass(frozen=True, kw_only=True)
class ModelFile:
    """What a model file says. Each field is the argument of `Kriging` that has its name.

    A field is None where the file is silent. `noise` is "fit" where the file has null.

    >>> model = ModelFile.from_json('{"covariance": [{"kind": "nugget", "sill": 2}], "log": true}')
    >>> model.covariance.variance, model.log, model.geometry
    (2.0, True, None)
    """

    covariance: Covariance
    noise: float | str | None = None
    geometry: str | None = None
    log: bool | None = None
    trend: float | str | None = None

    @classmethod
    def of(cls, model: "Kriging") -> "ModelFile":
        """The record of an estimator: its fitted covariance and noise, else those it was given."""
        covariance = getattr(model, "covariance_", model.covariance)
        if covariance is None:
            raise InputError("this model has no covariance yet; fit it first, or give it one")
        if not isinstance(model.noise, Real | str | None):
            raise InputError(
                "a model file holds one noise variance, and this model's varies from place to "
                "place; pickle the model, or save Kriging(model.covariance_, noise=0) and give "
                "the square root of model.noise_at(points) as the observations' error"
            )
        if model.fitting is not None and not hasattr(model, "covariance_"):
            raise InputError(
                "a model file cannot hold `fitting`; fit the model first, or drop that"
            )
        noise = getattr(model, "noise_", model.noise)
        return cls(
            covariance=covariance,
            noise=noise,
            geometry=model.geometry,
            log=bool(model.log),
            trend=model.trend,
        )

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> "ModelFile":
        """Read a file in UTF-8, UTF-16 or UTF-32. Every error names the file."""
        name = repr(os.fspath(path))
        try:
            with open(path, "rb") as file:
                content = file.read(MAX_BYTES + 1)
        except OSError as error:
            raise InputError(f"cannot read the model file {name}: {error.strerror}") from None
        try:
            return cls.from_json(content)
        except InputError as error:
            raise InputError(f"model file {name}: {error}") from None

    @classmethod
    def from_json(cls, content: str | bytes) -> "ModelFile":
        """Parse the text of a model file."""
        if len(content) > MAX_BYTES:
            raise InputError(f"it is over {MAX_BYTES:,} bytes; a model looks like {_EXAMPLE}")
        try:
            document = json.loads(content, object_pairs_hook=_without_repeats, parse_int=float)
        except json.JSONDecodeError as error:
            raise InputError(
                f"it is not JSON (line {error.lineno}, column {error.colno}: {error.msg}); "
                f"a model looks like {_EXAMPLE}"
            ) from None
        except (UnicodeDecodeError, RecursionError):
            raise InputError(f"it is not JSON in UTF-8; a model looks like {_EXAMPLE}") from None
        return cls.from_dict(document)

    @classmethod
    def from_dict(cls, document: Any) -> "ModelFile":
        """Check a parsed model file."""
        if not isinstance(document, Mapping):
            raise InputError(f"a model is a JSON object such as {_EXAMPLE}")
        _check_version(document.get("version", VERSION))
        for key in document:
            _choose(key, ["version", *(field.name for field in dataclasses.fields(cls))], "key")
        if "covariance" not in document:
            raise InputError(f'"covariance" is missing; a model looks like {_EXAMPLE}')
        log, geometry = document.get("log"), _word(document.get("geometry"))
        if not isinstance(log, bool | None):
            raise InputError(f'"log" must be true or false, not {_show(log)}')
        return cls(
            covariance=_covariance(document["covariance"]),
            noise=_noise(document["noise"]) if "noise" in document else None,
            geometry=None if geometry is None else _choose(geometry, GEOMETRIES, "geometry"),
            log=log,
            trend=_trend(_word(document.get("trend"))),
        )

    def arguments(self) -> dict[str, Any]:
        """The keyword arguments of `Kriging` that the file sets."""
        return {name: value for name, value in vars(self).items() if value is not None}

    def to_dict(self) -> dict[str, Any]:
        """The file's content as plain lists, numbers and strings, which `from_dict` reads back."""
        document = {"version": VERSION, **self.arguments()}
        document["covariance"] = [_term_to_dict(term) for term in self.covariance.terms]
        if self.noise is not None:
            document["noise"] = None if self.noise == "fit" else float(self.noise)
        if not isinstance(self.trend, str | None):
            document["trend"] = float(self.trend)
        return document

    def to_json(self, *, indent: int | None = None) -> str:
        """The file's text, on one line unless `indent` is given. Numbers keep every digit."""
        return json.dumps(self.to_dict(), indent=indent, allow_nan=False)

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write the file whole or not at all, so that a running job never reads half of it."""
        text = self.to_json(indent=2) + "\n"
        draft = Path(f"{os.fspath(path)}.{os.getpid()}.part")
        try:
            try:
                draft.write_text(text, encoding="utf-8")
                draft.replace(path)
            finally:
                draft.unlink(missing_ok=True)
        except OSError as error:
            raise InputError(
                f"cannot write the model file {os.fspath(path)!r}: {error.strerror}"
            ) from None


def load_model(path: str | os.PathLike[str], **settings: Any) -> "Kriging":
    """The unfitted `Kriging` that a model file describes, with any further `settings` of it.

    >>> import tempfile
    >>> from kriging import Exponential, Kriging
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save_model(Kriging(Exponential(sill=2, length=80), noise=0.01), f"{folder}/m.json")
    ...     load_model(f"{folder}/m.json", threads=1).covariance
    Exponential(sill=2, length=80)
    """
    from kriging.estimator import Kriging

    stated = ModelFile.read(path).arguments()
    for name in stated.keys() & settings.keys():
        if stated[name] != settings[name]:
            raise InputError(
                f"{name}={settings[name]!r} conflicts with {os.fspath(path)!r}, which has "
                f"{stated[name]!r}; leave it out, or use set_params on the loaded model"
            )
    return Kriging(**stated | settings)


def save_model(model: "Kriging", path: str | os.PathLike[str]) -> None:
    """Write a model file: the covariance and noise, fitted or given, geometry, log and trend.

    It holds no observations. To keep a model ready to predict, pickle it.
    """
    if not hasattr(model, "covariance"):
        raise InputError(f"save_model first takes a Kriging, not {model!r:.60}")
    ModelFile.of(model).write(path)


def _show(value: Any) -> str:
    """A value as the file spells it: short, and with control characters escaped."""
    text = json.dumps(value, default=repr)
    return text if len(text) <= 60 else text[:57] + "..."


def _word(value: Any) -> Any:
    """A name in its one spelling, so that "Matérn" is "matern". Other values pass unchanged."""
    if not isinstance(value, str):
        return value
    return value.strip().lower().replace("é", "e").replace("-", "_")


def _choose(word: Any, choices: Iterable[str], what: str) -> str:
    choices = list(choices)
    if isinstance(word, str) and word in choices:
        return word
    close = difflib.get_close_matches(str(word).strip().lower()[:60], choices, n=1)
    hint = f' (did you mean "{close[0]}"?)' if close else ""
    raise InputError(f"unknown {what} {_show(word)}{hint}; the choices are {', '.join(choices)}")


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    # JSON parsers keep the last of two equal keys, which would hide an editing mistake.
    document: dict[str, Any] = {}
    for key, value in pairs:
        if key in document:
            raise InputError(f"{_show(key)} is given twice; keep one")
        document[key] = value
    return document


def _number(value: Any, name: str) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not math.isfinite(value):
        quotes = ", without quotes" if isinstance(value, str) else ""
        raise InputError(f'"{name}" must be a finite number{quotes}, not {_show(value)}')
    return float(value)


def _check_version(value: Any) -> None:
    version = _number(value, "version")
    if version > VERSION:
        raise InputError(
            f"it has format version {version:g}, and this release reads version {VERSION}; "
            "upgrade kriging-pipeline"
        )
    if version != VERSION:
        raise InputError(f'"version" must be {VERSION}, not {version:g}')


def _noise(value: Any) -> float | str:
    if value is None or value == "fit":
        return "fit"
    noise = _number(value, "noise")
    if noise < 0:
        raise InputError(f'"noise" is a variance and cannot be {noise:g}; write null to fit it')
    return noise


def _trend(value: Any) -> float | str | None:
    if value is None or value in _TRENDS:
        return value
    if isinstance(value, str):
        return _choose(value, [*_TRENDS, "or a number (the known mean)"], "trend")
    return _number(value, "trend")


def _covariance(entries: Any) -> Covariance:
    if isinstance(entries, Mapping):
        entries = [entries]
    if not isinstance(entries, list | tuple) or not entries:
        raise InputError(f'"covariance" must list at least one term, as in {_EXAMPLE}')
    terms = []
    for number, entry in enumerate(entries, start=1):
        try:
            terms.append(_term(entry))
        except InputError as error:
            raise InputError(f"covariance term {number}: {error}") from None
    return combined(terms)


def _term(entry: Any) -> Term:
    if not isinstance(entry, Mapping) or "kind" not in entry:
        raise InputError(f'it must be an object with a "kind", one of {", ".join(KINDS)}')
    kind = _choose(_word(entry["kind"]), KINDS, "kind")
    fields = dataclasses.fields(KINDS[kind])
    names = [field.name for field in fields]
    parameters: dict[str, Any] = {
        _choose(name, names, f"{kind} parameter"): _parameter(value, name)
        for name, value in entry.items()
        if name != "kind"
    }
    for field in fields:
        # A forgotten line must not turn a model that was meant as given into a fitted one.
        if field.default is None and field.name not in (*_ANISOTROPY, *parameters):
            raise InputError(f'"{field.name}" is missing; give a number, or null to have it fitted')
    return KINDS[kind](**parameters)


def _parameter(value: Any, name: str) -> float | tuple[float | None, ...] | None:
    if isinstance(value, list | tuple):
        return tuple(None if item is None else _number(item, name) for item in value)
    return None if value is None else _number(value, name)


def _term_to_dict(term: Term) -> dict[str, Any]:
    entry: dict[str, Any] = {"kind": term.kind}
    for field in dataclasses.fields(term):
        value = getattr(term, field.name)
        if field.name not in _ANISOTROPY or value != field.default:
            entry[field.name] = list(value) if isinstance(value, tuple) else value
    return entry
