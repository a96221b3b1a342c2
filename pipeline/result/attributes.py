"""The CF attributes of a result, and the attributes that mark a store as one of ours."""

from __future__ import annotations

import datetime
import importlib.metadata
import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from pipeline.grids.time_encoding import ORDINARY, TIME_UNITS

# A result has the first format unless it holds something that the first release would misread.
FIRST_FORMAT, NEWEST_FORMAT = 1, 2
# The first release's stores have none, and are checked for maps of files that it misread.
READER_VERSION = 2

VERSION = "kriging_format_version"
READER = "kriging_reader_version"
VARIABLE = "kriging_variable"
OPTIONS = "kriging_options"
STRUCTURE = "kriging_structure"
UNREADABLE = "kriging_unreadable_inputs"
SERIES = "kriging_series"

_HISTORY_LINES = 200
_TEMPERATURE = re.compile(
    r"(k|kelvins?|celsius|fahrenheit|(°|deg(rees?)?)[ _]?(c|k|f|celsius|kelvin|fahrenheit))", re.I
)

Attributes = dict[str, Any]


def of_time(calendar: str) -> Attributes:
    attrs = {"standard_name": "time", "long_name": "time", "axis": "T"}
    if calendar in (ORDINARY, "standard", "julian"):
        attrs["units_metadata"] = "leap_seconds: none"
    return {**attrs, "units": TIME_UNITS, "calendar": calendar}


def of_dataset(name: str, version: int) -> Attributes:
    return {
        "Conventions": "CF-1.11",
        "title": f"Kriged {name}",
        "source": _software(),
        "history": with_history("", "created"),
        VERSION: version,
        READER: READER_VERSION,
    }


def with_history(history: str, event: str) -> str:
    """A history with one more line. It keeps its first line and the latest, to stay small."""
    now = datetime.datetime.now(datetime.UTC)
    first, *rest = [*history.splitlines(), f"{now:%Y-%m-%dT%H:%M:%SZ} {_software()}: {event}"]
    return "\n".join([first, *rest[-_HISTORY_LINES:]])


def portable(attrs: Mapping[str, Any]) -> Attributes:
    """Those attributes that both JSON and netCDF can hold, as plain Python values."""
    plain = {str(name): np.asarray(value).tolist() for name, value in attrs.items()}
    return {name: value for name, value in plain.items() if _is_portable(value)}


def _is_portable(value: Any) -> bool:
    if isinstance(value, list):
        return bool(value) and all(
            type(item) in (int, float) and _is_portable(item) for item in value
        )
    return type(value) in (str, int) or (isinstance(value, float) and math.isfinite(value))


def of_units(units: str | None, *, power: int) -> Attributes:
    if not units:
        return {}
    attrs = {"units": units if power == 1 or units == "1" else f"({units})^{power}"}
    if _TEMPERATURE.fullmatch(units):
        # An estimate may be of a temperature or of its anomaly, but a variance has no offset.
        attrs["units_metadata"] = "temperature: " + ("unknown" if power == 1 else "difference")
    return attrs


def _software() -> str:
    try:
        return f"kriging-pipeline {importlib.metadata.version('kriging-pipeline')}"
    except importlib.metadata.PackageNotFoundError:
        return "kriging-pipeline"
