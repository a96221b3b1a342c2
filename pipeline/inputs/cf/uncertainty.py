"""From --error in its own units to standard deviations of the kriged quantity."""

from __future__ import annotations

import math
import re

import numpy as np

from pipeline.inputs.cf.names import words
from pipeline.inputs.variables import Floats, Variable

_LOG10 = re.compile(r"log[ _-]?10|base[ -]?10\b|decimal log|\bdex\b|\blg\(", re.I)
_NATURAL = re.compile(r"\bln\b|natural log", re.I)
_VARIANCE = re.compile(r"\bvariance\b")
_ROOT = re.compile(r"\b(root|sqrt|deviation|standard error|std)\b")
_PERCENT = ("%", "percent", "per cent")


def convert(error: Floats, values: Floats, of: Variable, data: Variable, *, log: bool) -> Floats:
    """Errors in the values' units, or with `log` in natural logs. Both are to first order."""
    if is_variance(of):
        error = np.sign(error) * np.sqrt(np.abs(error))
    share = _share(of, data)
    if share is not None:
        return error * share if log else error * share * np.abs(values)
    if not log:
        return error
    # The estimator leaves out, and counts, the values that have no logarithm.
    return np.divide(error, values, out=np.zeros_like(error), where=values > 0)


def is_variance(error: Variable) -> bool:
    """Whether its names say that it is the square of what --error asks for."""
    text = words(f"{error.name} {error.attr('long_name')}")
    relative = error.attr("units").lower() in _PERCENT
    return bool(_VARIANCE.search(text)) and not _ROOT.search(text) and not relative


def _share(error: Variable, data: Variable) -> float | None:
    """What turns a relative error into a share of the value. None for an absolute one."""

    def says(pattern: re.Pattern[str], variable: Variable) -> bool:
        texts = [variable.name, *map(variable.attr, ("units", "long_name", "standard_name"))]
        # A comment on the data often advises a log scale for display, so only the error's counts.
        texts += map(variable.attr, ("comment", "description") if variable is error else ())
        return bool(pattern.search(" ".join(texts)))

    if says(_LOG10, data) or says(_NATURAL, data):
        return None
    if says(_LOG10, error):
        return math.log(10)
    if says(_NATURAL, error):
        return 1.0
    if error.attr("units").lower() in _PERCENT and data.attr("units").lower() not in _PERCENT:
        return 0.01
    return None
