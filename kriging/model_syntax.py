"""The JSON of a model file, and a message for each mistake in it. It is data, never executed."""

import difflib
import json
import math
import re
from collections.abc import Iterable, Mapping
from typing import Any

from kriging.errors import InputError
from kriging.model.covariances import KINDS, TIME_SCALES, Covariance, Term, combined
from kriging.model.geometry import GEOMETRIES
from kriging.model.trend import DEGREES

VERSION = 2
"""The newest format. A file that uses nothing new is written as version 1."""
MAX_BYTES = 1_000_000

_KEYS = ("version", "covariance", "noise", "geometry", "log", "trend", "anomalies")
_TRENDS = tuple(DEGREES)
_ANISOTROPY = ("azimuth", "ratio", "origin")
_EXAMPLE = '{"covariance": [{"kind": "exponential", "sill": 2.0, "length": 80.0}], "noise": 0.01}'
# What stands around the place, marked \0, where the parser stopped.
_SLIPS = (
    (r"^\0$", "the file is empty"),
    (r"(,\0|\0,)\s*[]}]", "a comma follows the last item"),
    (r"\0(//|/\*|#)", "JSON has no comments"),
    (r"\0```", "remove the code fence"),
    (r"\0['‘’“”„]", 'quotes must be plain and double, like "'),
    (r"\d,\0\d", "the decimal mark must be a point"),
    (r"\0(None|True|False)", "write null, true and false"),
)


def parse(content: str | bytes) -> Any:
    """JSON text as lists, dicts and floats."""
    if len(content) > MAX_BYTES:
        raise InputError(f"it is over {MAX_BYTES:,} bytes; a model looks like {_EXAMPLE}")
    try:
        return json.loads(content, object_pairs_hook=_without_repeats, parse_int=float)
    except json.JSONDecodeError as error:
        cause = f"line {error.lineno}, column {error.colno}: {_slip(error)}"
        raise InputError(f"it is not JSON ({cause}); a model looks like {_EXAMPLE}") from None
    except (UnicodeDecodeError, RecursionError):
        raise InputError(f"it is not JSON in UTF-8; a model looks like {_EXAMPLE}") from None


def checked(document: Any) -> dict[str, Any]:
    """The fields of a parsed file, with None where it is silent."""
    if not isinstance(document, Mapping):
        raise InputError(f"a model is a JSON object such as {_EXAMPLE}")
    _check_version(document.get("version", VERSION))
    for key in document:
        _choose(key, _KEYS, "key")
    if "covariance" not in document:
        raise InputError(f'"covariance" is missing; a model looks like {_EXAMPLE}')
    geometry = _word(document.get("geometry"))
    for key in ("log", "anomalies"):
        if not isinstance(document.get(key), bool | None):
            raise InputError(f'"{key}" must be true or false, not {_show(document[key])}')
    return {
        "covariance": _covariance(document["covariance"]),
        "noise": _noise(document["noise"]) if "noise" in document else None,
        "geometry": None if geometry is None else _choose(geometry, GEOMETRIES, "geometry"),
        "log": document.get("log"),
        "anomalies": bool(document.get("anomalies")),
        "trend": _trend(_word(document.get("trend"))),
    }


def _slip(error: json.JSONDecodeError) -> str:
    """The mistake in plain words, if it is one that people often make by hand."""
    marked = f"{error.doc[: error.pos].rstrip()[-20:]}\0{error.doc[error.pos :][:20]}"
    return next((words for sign, words in _SLIPS if re.search(sign, marked)), error.msg)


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
            f"it has format version {version:g}, and this release reads up to {VERSION}; "
            "upgrade kriging-pipeline"
        )
    if version not in (1, VERSION):
        raise InputError(f'"version" must be 1 or {VERSION}, not {version:g}')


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
    fields = KINDS[kind]._fields()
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


def term_to_dict(term: Term) -> dict[str, Any]:
    """A term as the file spells it. Anisotropy and time scales are left out where it has none."""
    entry: dict[str, Any] = {"kind": term.kind}
    for field in term._fields():
        value = getattr(term, field.name)
        if field.name not in (*_ANISOTROPY, *TIME_SCALES) or value != field.default:
            entry[field.name] = list(value) if isinstance(value, tuple) else value
    return entry
