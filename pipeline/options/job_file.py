"""Job files: a job's inputs, output and options in TOML."""

import codecs
import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from kriging.arguments import refusal
from kriging.errors import InputError
from pipeline.options import values
from pipeline.options.declared import DECLARED, EXCLUSIVE, Options, known_name

LARGEST_FILE = 16 * 2**20
_PLACES = {"inputs": values.several(values.text), "output": values.text}
# UTF-32 first, because its little-endian mark starts with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_job_file(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The checked settings in a job file, by their Python names."""
    try:
        settings: dict[str, Any] = {}
        for written, value in tomllib.loads(_text(Path(path))).items():
            if isinstance(value, dict):
                raise InputError(f"Options go at the top level, not in a table {written!r}.")
            name = known_name(written, [*_PLACES, *DECLARED])
            if name in settings:
                raise InputError(f"The option {name!r} is given twice.")
            settings[name] = _place(name, value) if name in _PLACES else value
        Options(**{name: value for name, value in settings.items() if name in DECLARED})
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"The job file {path} is not TOML: {error}. Write lines such as var = 'chlor_a' and "
            "log = true, with plain single quotes around paths."
        ) from None
    except RecursionError:
        raise InputError(f"The job file {path} is nested too deeply to be a job.") from None
    except OSError as error:
        raise InputError(f"Cannot read the job file {path}: {error.strerror}.") from None
    except ValueError as error:
        raise InputError(f"In the job file {path}: {error}") from None
    return settings


def over_job_file(given: Mapping[str, Any], path: str | os.PathLike[str] | None) -> dict[str, Any]:
    """A job file's settings, overridden by those `given`, where None is not given."""
    settings = {} if path is None else read_job_file(path)
    given = {name: value for name, value in given.items() if value is not None}
    for rivals in EXCLUSIVE:
        if given.keys() & set(rivals):
            settings = {name: value for name, value in settings.items() if name not in rivals}
    return settings | given


def _place(name: str, value: Any) -> Any:
    try:
        return _PLACES[name](value)
    except ValueError as wanted:
        raise refusal(name, str(wanted), value) from None


def _text(path: Path) -> str:
    with path.open("rb") as file:
        content = file.read(LARGEST_FILE + 1)
    if len(content) > LARGEST_FILE:
        raise InputError(f"It is over {LARGEST_FILE // 2**20} MiB, so it is not a job file.")
    marked = (encoding for mark, encoding in _MARKS.items() if content.startswith(mark))
    try:
        text = content.decode(next(marked, "utf-8-sig"))
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(f"Line {line} is not UTF-8. Save the file as UTF-8.") from None
    return text.replace("\r\n", "\n").replace("\r", "\n")
