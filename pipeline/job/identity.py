"""What makes two runs the same job: the options that change the answer, in one spelling."""

import hashlib
import os
from typing import Any

import numpy as np

from kriging.space.screening import THRESHOLD
from pipeline.inputs import open_field, split_reference
from pipeline.inputs.periods import Period
from pipeline.job.model_choice import new_model
from pipeline.options import DECLARED, Options

# Stores list these even when they are not set. Any other option is left out at its default.
_ALWAYS_LISTED = """
    error period where bias missing x y z time separator decimal encoding date_order log model trend
    drift geometry calibrate mask ocean max_distance block tol operator seed
    """.split()  # noqa: SIM905
# Reading more than this on every run would cost more than the run that has nothing to do.
_MOST_CELLS = 10**8


def defining(options: Options, geographic: bool, *, read_arrays: bool = True) -> dict[str, Any]:
    """The settled options that define a store, as JSON's types. A default equals its absence.

    Args:
        read_arrays: Whether an array that is given as an option is known by its content.
    """
    defaults = Options()
    values = {
        name: getattr(options, name)
        for name, declared in DECLARED.items()
        if declared.defines_store
        and (name in _ALWAYS_LISTED or _differs(getattr(options, name), getattr(defaults, name)))
    }
    model = new_model(options, geographic)
    values |= {"geometry": model.geometry, "trend": model.trend, "log": model.log}
    if options.model is not None:
        stated = options.model.to_dict()
        values["model"] = {"covariance": stated["covariance"], "noise": stated.get("noise", 0.0)}
    if options.calibrate is None:
        values["calibrate"] = options.model is None or not options.model.covariance.complete
    if options.period is not None:
        values["period"] = str(Period.parse(options.period))
    if options.series:
        values["window"] = "{},{}".format(*options.window)
    if options.background is not None:
        values["background"] = getattr(options.background, "name", options.background)
    if options.bounds is not None:
        values["bounds"] = [end if np.isfinite(end) else str(end) for end in options.bounds]
    if options.screen is True:
        values["screen"] = THRESHOLD
    values["where"] = sorted({"".join(test.split()) for test in options.where})
    values["missing"] = sorted(set(options.missing))
    for name in ("mask", "drift", "error"):
        values[name] = _field(values[name], options, read_arrays)
    if not isinstance(options.operator, str):
        values["operator"] = repr(options.operator)
    return values


def _differs(value: Any, default: Any) -> bool:
    return value is not None if default is None else bool(value != default)


def _field(given: Any, options: Options, read_arrays: bool) -> Any:
    """A variable by its name, and a file or an array by its content."""
    if given is None or isinstance(given, float):
        return given
    if isinstance(given, tuple):
        return [_field(each, options, read_arrays) for each in given]
    if isinstance(given, str):
        return _reference(given, options)
    if not read_arrays:
        return "an array"
    content = np.ascontiguousarray(given, dtype=float)
    return f"array {hashlib.sha256(content.data).hexdigest()[:16]}"


def _reference(reference: str, options: Options) -> str:
    """What a store remembers of NAME or FILE:NAME, so as to know it again wherever it is moved.

    A file with times is known by its path, since it is meant to grow or be replaced each week.
    """
    file, name = split_reference(reference)
    if file is not None:
        field = open_field(file, name, options)
        levels = 1 if field.levels is None else len(field.levels)
        if field.times is None and field.grid.size * levels <= _MOST_CELLS:
            digest = hashlib.sha256()
            for axis in field.grid.axes:
                digest.update(np.ascontiguousarray(axis.values, np.float32).data)
            for level in range(levels):
                for block in field.grid.blocks():
                    # NaN has many bit patterns.
                    values = np.nan_to_num(field.read(0, level, block), nan=np.inf)
                    digest.update(np.ascontiguousarray(values).data)
            return f"{field.name} (content {digest.hexdigest()[:12]})"
    return reference if "://" in reference else os.path.normpath(reference)
