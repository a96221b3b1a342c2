"""The CF attributes of a result, and the attributes that mark a store as one of ours."""

from __future__ import annotations

import datetime
import importlib.metadata
import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from pipeline.result.records import Status
from pipeline.result.time_encoding import ORDINARY, TIME_UNITS

FORMAT_VERSION = 1

VERSION = "kriging_format_version"
VARIABLE = "kriging_variable"
OPTIONS = "kriging_options"
STRUCTURE = "kriging_structure"
UNREADABLE = "kriging_unreadable_inputs"

_HISTORY_LINES = 200
_OF_THE_ESTIMATE = ("standard_name", "source_standard_name", "source_units")
_TEMPERATURE = re.compile(
    r"(k|kelvins?|celsius|fahrenheit|(°|deg(rees?)?)[ _]?(c|k|f|celsius|kelvin|fahrenheit))", re.I
)

Attributes = dict[str, Any]


def of_maps(name: str, attrs: Mapping[str, Any], log: bool) -> dict[str, Attributes]:
    """The attributes of each map, by the ending of its name."""
    title, units = attrs.get("long_name") or name, attrs.get("units")
    estimate = {"long_name": f"{title}, kriged", **_units(units, power=1)}
    # The variance gets no standard name: CF has no modifier for it.
    estimate |= {key: attrs[key] for key in _OF_THE_ESTIMATE if key in attrs}
    variance = {
        "long_name": f"kriging variance of {title}",
        **_units(units, power=2),
        "comment": "Of the field itself. Add noise_variance to compare with a new measurement.",
    }
    maps = {
        "": estimate,
        "_variance": variance,
        "_observed": {"long_name": f"whether the cell held an observation of {title}"},
    }
    if log:
        logarithm = f"natural logarithm of {title}" + (f" in {units}" if units else "")
        maps["_log"] = {"long_name": f"{logarithm}, kriged", "units": "1"}
        maps["_log_variance"] = {
            "long_name": f"kriging variance of the {logarithm}",
            "units": "1",
            "comment": variance["comment"],
        }
        estimate["comment"] = "The mean of the log-normal distribution, not its median."
        variance["comment"] = "The variance of the log-normal distribution, without noise."
    return maps


def of_records(units: str | None, log: bool) -> dict[str, Attributes]:
    """The attributes of each per-slice variable."""
    return {
        "status": {
            "long_name": "state of the slice",
            "standard_name": "status_flag",
            "flag_values": [int(status) for status in Status],
            "flag_meanings": " ".join(status.name.lower() for status in Status),
        },
        "message": {"long_name": "why the slice is empty or failed, and notes on its input"},
        "noise_variance": {
            "long_name": "variance of the measurement noise" + (", in natural logs" if log else ""),
            **_units("1" if log else units, power=2),
        },
        "n_observations": {"long_name": "number of observations used", "units": "1"},
        "iterations": {"long_name": "iterations of the solver", "units": "1"},
        "residual": {"long_name": "relative residual of the solve, by exact sums", "units": "1"},
        "model": {"long_name": "covariance model, as the text of a model file"},
        "fingerprint": {"long_name": "digest of the input's content"},
    }


def of_time(calendar: str) -> Attributes:
    attrs = {"standard_name": "time", "long_name": "time", "axis": "T"}
    if calendar in (ORDINARY, "standard", "julian"):
        attrs["units_metadata"] = "leap_seconds: none"
    return {**attrs, "units": TIME_UNITS, "calendar": calendar}


def of_dataset(name: str) -> Attributes:
    return {
        "Conventions": "CF-1.11",
        "title": f"Kriged {name}",
        "source": _software(),
        "history": with_history("", "created"),
        VERSION: FORMAT_VERSION,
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


def _units(units: str | None, *, power: int) -> Attributes:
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
