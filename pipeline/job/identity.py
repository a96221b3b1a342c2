"""What makes two runs the same job: the options that change the answer, in one spelling."""

import hashlib
from typing import Any

import numpy as np

from pipeline.inputs.periods import Period
from pipeline.job.model_choice import new_model
from pipeline.job.overlay_identity import identify
from pipeline.options import DECLARED, Options


def defining(options: Options, geographic: bool) -> dict[str, Any]:
    """The settled options that define a store, as JSON's types. A default equals its absence."""
    names = [name for name, declared in DECLARED.items() if declared.defines_store]
    values = {name: getattr(options, name) for name in names}
    model = new_model(options, geographic)
    values |= {"geometry": model.geometry, "trend": model.trend, "log": model.log}
    if options.model is not None:
        stated = options.model.to_dict()
        values["model"] = {"covariance": stated["covariance"], "noise": stated.get("noise", 0.0)}
    if options.calibrate is None:
        values["calibrate"] = options.model is None or not options.model.covariance.complete
    if options.period is not None:
        values["period"] = str(Period.parse(options.period))
    values["where"] = sorted({"".join(test.split()) for test in options.where})
    values["missing"] = sorted(set(options.missing))
    for name in ("mask", "drift", "error"):
        values[name] = _field(values[name], options)
    if not isinstance(options.operator, str):
        values["operator"] = repr(options.operator)
    return values


def _field(given: Any, options: Options) -> Any:
    """A variable by its name, and a file or an array by its content."""
    if given is None:
        return None
    if isinstance(given, tuple):
        return [_field(each, options) for each in given]
    if isinstance(given, str):
        return identify(given, options)
    content = np.ascontiguousarray(given, dtype=float)
    return f"array {hashlib.sha256(content.data).hexdigest()[:16]}"
