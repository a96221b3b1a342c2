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
    from pipeline.inputs import Catalog

NONE = "none"


def settle_series(options: Options) -> dict[str, Any]:
    """The `window` and `background` of options whose model is loaded.

    The last is None, `NONE` or a `BackgroundFile`.
    """
    background, model = options.background, options.model
    anomalies = model is not None and model.anomalies
    if not options.series:
        for name in ("window", "background", "relearn"):
            if getattr(options, name):
                raise InputError(f"{flag(name)} belongs to a series. Give --series too.")
        if anomalies or (model is not None and model.covariance.timed):
            why = "is one of a series' anomalies" if anomalies else "changes with time"
            raise InputError(f"The model {why}, so it needs --series.")
        return {}
    if background is False or (isinstance(background, str) and background.lower() == NONE):
        background = NONE
    elif isinstance(background, str):
        background = BackgroundFile.read(background)
    elif not isinstance(background, BackgroundFile | None):
        raise InputError(f"--background must be a file's path or none, not {background!r:.60}.")
    if anomalies and background is None:
        raise InputError(
            "The model is one of anomalies from a background, which is not beside it. Give "
            "--background the file that `krige fit --series` wrote, or drop --model to learn anew."
        )
    if isinstance(background, BackgroundFile) and not (
        background.lesson.backgrounds or background.holds_all_of(options)
    ):
        raise InputError(
            "That file holds no background, since its series was too short for one. Drop "
            "--background, or give the --model that was written with it."
        )
    return {"window": options.window or tuple(Window()), "background": background}


def background_beside(path: Any, loaded: Options) -> BackgroundFile | None:
    """The file that was written with the model at `path`, if it is there and the job needs it."""
    found = _beside(path) if loaded.series and loaded.background is None else None
    if found and found.model == loaded.model:
        return found if found.model.anomalies or found.holds_all_of(loaded) else None
    return None


def series_doubts(given: Options, settled: Options) -> list[str]:
    found = _beside(given.model) if given.series and settled.background is None else None
    if found is None or found.model == settled.model:
        return []
    return [
        f"{BackgroundFile.beside(given.model)} was fitted with another model than {given.model}, "
        "so it is not used. Name it with --background if it should be, or give --background none."
    ]


def check_series(options: Options, catalog: Catalog) -> None:
    """Refuse an input that settled options cannot make a series of."""
    if catalog.calendar is None:
        raise InputError("--series needs times, and the input has none. Name them with --time.")
    if any(part.direction for piece in catalog.slices for part in piece.parts):
        raise InputError(
            f"{catalog.name} holds directions, and --series would put south between one slice's "
            "359° and the next one's 1°. Krige the east and north components, or drop --series."
        )
    if not isinstance(file := options.background, BackgroundFile):
        return
    geometry = options.geometry or ("sphere" if catalog.geographic else "plane")
    axes = 3 if geometry == "sphere" else len(catalog.system.units)
    levels = {piece.level for piece in catalog.slices}
    units = str(catalog.attrs.get("units", ""))
    change = conversion(units, file.units) if units and file.units else None
    known = file.lesson.backgrounds
    differences = {
        "positions of another kind": known is not None
        and (known.geometry, known.sites.shape[1]) != (geometry, axes),
        "logs" if file.model.log else "values without --log": file.model.log != bool(options.log),
        f"values in {file.units}": change is not None and (change.scale, change.offset) != (1, 0),
        f"the variable {file.variable}": file.variable.lower() != catalog.name.lower(),
        "a single level, and the input has several": len(levels) > 1,
    }
    if found := [what for what, differs in differences.items() if differs]:
        raise InputError(
            f"The background does not suit this input: it was made of {'; '.join(found)}. Fit "
            "another, or give --background none."
        )


def _beside(model: Any) -> BackgroundFile | None:
    if isinstance(model, str) and os.path.isfile(path := BackgroundFile.beside(model)):
        return BackgroundFile.read(path)
    return None
