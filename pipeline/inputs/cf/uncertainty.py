"""From --error in its own units to standard deviations of the kriged quantity."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass

import numpy as np

from kriging.errors import InputError
from pipeline.grids import units
from pipeline.inputs.cf.names import words
from pipeline.inputs.data_model import Floats, Variable

_LOG10 = re.compile(r"log[ _-]?10|base[ -]?10\b|decimal log|\bdex\b|\blg\(", re.I)
_NATURAL = re.compile(r"\bln\b|natural log", re.I)
_VARIANCE = re.compile(r"\b(variance|err(or)? var|var err(or)?|mean squared? error)\b")
_ROOT = re.compile(r"\b(root|rms|sqrt|deviation|standard error|std)\b")
_WIDTH = re.compile(
    r"confidence|\bci ?9\d|9[059] ?(%|percent|ci)|\b(2|3|two)[ -]?(sigma|sd|std)", re.I
)
_PERCENT = ("%", "percent", "per cent")


@dataclass(frozen=True)
class ErrorScale:
    """What a variable of errors holds.

    Attributes:
        squared: Whether it holds variances.
        scale: Turns its standard deviations into the data's unit, or if `relative` into shares.
    """

    squared: bool
    scale: float
    relative: bool
    notes: list[str]

    def convert(self, error: Floats, values: Floats, *, log: bool) -> Floats:
        """Errors in the values' unit, or with `log` in natural logs. Both are to first order."""
        error = (np.sqrt(error) if self.squared else error) * self.scale
        if self.relative:
            return error if log else error * np.abs(values)
        if not log:
            return error
        # The estimator leaves out, and counts, the values that have no logarithm.
        return np.divide(error, values, out=np.zeros_like(error), where=values > 0)


def reading(error: Variable, data: Variable) -> ErrorScale:
    """How to read errors, by their names and by their unit beside the data's."""
    own, wanted, about = error.attr("units"), data.attr("units"), f"--error {error.name}"
    squared, scale, notes = _is_named_variance(error), _share(error, data), []
    relative = scale is not None
    if relative:
        notes.append(f"{about} is read as relative: 1 in it is {scale:.3g} times the value.")
    elif units.is_stated(own) and units.is_stated(wanted):
        if plain := units.conversion(own, wanted):
            scale = plain.scale
        elif square := units.conversion(own, f"({units.spelled(wanted)})^2"):
            squared, scale = True, math.sqrt(square.scale)
        elif units.are_incompatible(own, wanted):
            raise InputError(
                f"{about} is in {own}, which does not convert to the {wanted} of {data.name}. "
                "Name another variable with --error, or correct the unit."
            )
        else:
            notes.append(f"{about} is in {own}, and is taken to be in {wanted} as the data are.")
        if scale not in (None, 1):
            notes.append(f"{about} is converted from {own} to {wanted}.")
    if width := _WIDTH.search(f"{error.name} {error.attr('long_name')}".replace("_", " ")):
        notes.append(f"{about} is taken for one standard deviation, though it says {width[0]!r}.")
    if squared:
        notes.append(f"{about} is described as a variance, so its square root is used.")
    return ErrorScale(squared, scale or 1.0, relative, notes)


def common_errors(error: float, values: Floats, *, log: bool) -> Floats:
    """The errors of values that all have this standard deviation, in their own unit."""
    return ErrorScale(False, 1.0, False, []).convert(np.full(len(values), error), values, log=log)


def _is_named_variance(error: Variable) -> bool:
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
