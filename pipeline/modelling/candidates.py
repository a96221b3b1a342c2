"""The models that a user names: by file, by object or by kind."""

import dataclasses
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from kriging.errors import InputError
from pipeline.job.model_choice import DEFAULT, settle
from pipeline.options import Options


def labelled(models: Mapping[str, Any] | Sequence[Any]) -> dict[str, Any]:
    """Each model under a name: a file's own, with its folder where two would be alike."""
    if isinstance(models, Mapping):
        return dict(models)
    if not isinstance(models, list | tuple):
        raise InputError("models must be a list or a dict; give a single one as model=.")
    paths = [Path(model) for model in models if isinstance(model, str | os.PathLike)]
    short = len({path.name for path in paths}) == len(set(paths))
    named = {}
    for number, model in enumerate(models, start=1):
        name = DEFAULT if model is None else f"model {number}"
        if isinstance(model, str | os.PathLike):
            name = Path(model).name if short else os.fspath(model)
        named[name] = model
    return named


def settle_each(options: Options, models: Mapping[str, Any]) -> dict[str, Options]:
    """Settled options for each model. All take logs if one does, so that their scores compare."""

    def settled(log: bool | None) -> dict[str, Options]:
        return {
            name: settle(dataclasses.replace(options, model=model, log=log))
            for name, model in models.items()
        }

    each = settled(options.log)
    logs = {name: own.log for name, own in each.items() if own.log is not None}
    if len(set(logs.values())) > 1:
        with_logs, without = max(logs, key=logs.__getitem__), min(logs, key=logs.__getitem__)
        raise InputError(
            f"{with_logs} takes logs and {without} does not, so their scores would have "
            "different units. Validate them apart."
        )
    return settled(any(logs.values()))
