"""The options of a series: their defaults, and what they cannot go with."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Any

from kriging.errors import InputError
from kriging.series.record import Window
from pipeline.grids.units import conversion
from pipeline.options import Options, flag
from pipeline.series.lessons import BackgroundFile

if TYPE_CHECKING:
    from kriging.model_file import ModelFile
    from pipeline.inputs import Catalog

NONE = "none"


def settle_series(options: Options, model: ModelFile | None) -> dict[str, Any]:
    """The settled `window` and `background`. The last is None, `NONE` or a `BackgroundFile`."""
    background = options.background
    if not options.series:
        for name in ("window", "background", "relearn"):
            if getattr(options, name):
                raise InputError(f"{flag(name)} belongs to a series. Give --series too.")
        if model is not None and model.covariance.timed:
            raise InputError("The model changes with time, so it needs --series.")
        return {}
    if isinstance(background, str):
        background = NONE if background.lower() == NONE else BackgroundFile.read(background)
    elif background is False:
        background = NONE
    elif background is None:
        found = _beside(options)
        background = found if found and found.model == model else None
    elif not isinstance(background, BackgroundFile):
        raise InputError(f"--background must be a file's path or none, not {background!r:.60}.")
    return {"window": options.window or tuple(Window()), "background": background}


def series_doubts(given: Options, settled: Options) -> list[str]:
    if not given.series or settled.background is not None or _beside(given) is None:
        return []
    return [
        f"{BackgroundFile.beside(given.model)} was fitted with another model than {given.model}, "
        "so it is not used. Name it with --background if it should be, or give --background none."
    ]


def check_series(options: Options, catalog: Catalog) -> None:
    """Refuse an input that settled options cannot make a series of."""
    if catalog.calendar is None:
        raise InputError("--series needs times, and the input has none. Name them with --time.")
    if not isinstance(file := options.background, BackgroundFile):
        return
    geometry = options.geometry or ("sphere" if catalog.geographic else "plane")
    axes = 3 if geometry == "sphere" else catalog.dimensions
    units = str(catalog.attrs.get("units", ""))
    change = conversion(units, file.units) if units and file.units else None
    differences = {
        "positions of another kind": (file.backgrounds.geometry, file.backgrounds.sites.shape[1])
        != (geometry, axes),
        "logs" if file.model.log else "values without --log": file.model.log != bool(options.log),
        f"values in {file.units}": change is not None and (change.scale, change.offset) != (1, 0),
        f"the variable {file.variable}": file.variable.lower() != catalog.name.lower(),
        "a single level, and the input has several": catalog.level is not None,
    }
    if found := [what for what, differs in differences.items() if differs]:
        raise InputError(
            f"The background does not suit this input: it was made of {'; '.join(found)}. Fit "
            "another, or give --background none."
        )


def _beside(options: Options) -> BackgroundFile | None:
    """The background that lies beside a model file, if there is one."""
    if isinstance(options.model, str) and os.path.isfile(
        path := BackgroundFile.beside(options.model)
    ):
        return BackgroundFile.read(path)
    return None
