"""What was learned from a series, as a file: in a store, or as the background beside a model."""

from __future__ import annotations

import os
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

from kriging.errors import InputError
from kriging.model_file import ModelFile
from kriging.series.background import Backgrounds
from kriging.series.forms import Form
from kriging.series.learning import Lesson
from pipeline.inputs.paths import digest
from pipeline.options import Options
from pipeline.series.npz import UNREADABLE, Arrays, pack, unpack

_VERSION = 1
_ENDING = ".background.npz"


def pack_lesson(lesson: Lesson) -> bytes:
    return pack(*_of_lesson(lesson))


def unpack_lesson(content: bytes) -> Lesson:
    return _lesson(*unpack(content))


@dataclass(frozen=True, eq=False)
class BackgroundFile:
    """What `krige fit --series` writes beside a model: all that it learned.

    Attributes:
        model: The model file that was written with it.
        variable, units: The name and the units of what it was learned from.
        name: A digest of its content.
    """

    lesson: Lesson
    model: ModelFile
    variable: str
    units: str
    name: str = ""

    @staticmethod
    def beside(model_path: str) -> str:
        return os.path.splitext(model_path)[0] + _ENDING

    @classmethod
    def read(cls, path: str) -> BackgroundFile:
        try:
            header, arrays = unpack(content := Path(path).read_bytes())
            lesson, model = _lesson(header, arrays), ModelFile.from_dict(header["model"])
            variable, units = str(header["variable"]), str(header["units"])
            return cls(lesson, model, variable, units, digest(content))
        except OSError as error:
            raise InputError(f"Cannot read the background {path}: {error.strerror}.") from None
        except UNREADABLE:
            raise InputError(
                f"{path} is not a background that this release's `krige fit --series` wrote, or it "
                "is damaged. For a climatology of your own, give --drift FILE:NAME."
            ) from None

    def holds_all_of(self, options: Options) -> bool:
        """Whether settled options ask for the very model that it was written with."""
        return bool(options.model == self.model and options.noise in (None, self.model.noise))

    def write(self, path: str) -> None:
        """Write the file whole or not at all."""
        header, arrays = _of_lesson(self.lesson)
        header |= {"model": self.model.to_dict(), "variable": self.variable, "units": self.units}
        draft = Path(f"{path}.{os.getpid()}.part")
        try:
            draft.write_bytes(pack(header, arrays))
            draft.replace(path)
        except OSError as error:
            draft.unlink(missing_ok=True)
            raise InputError(f"Cannot write the background {path}: {error.strerror}.") from None


def _of_form(form: Form) -> dict[str, Any]:
    model = form.covariance and ModelFile(covariance=form.covariance).to_dict()
    return vars(form) | {"covariance": model}


def _form(stated: dict[str, Any]) -> Form:
    model = stated["covariance"]
    covariance: Any = model and ModelFile.from_dict(model).covariance
    return Form(**stated | {"covariance": covariance})


def _of_lesson(lesson: Lesson) -> tuple[dict[str, Any], Arrays]:
    backgrounds = lesson.backgrounds
    parts = {f.name: getattr(backgrounds, f.name) for f in fields(Backgrounds) if backgrounds}
    arrays = {name: part for name, part in parts.items() if isinstance(part, np.ndarray)}
    return {
        "version": _VERSION,
        "form": _of_form(lesson.form),
        "bridge": lesson.bridge and _of_form(lesson.bridge),
        "scores": lesson.scores,
        "background": {name: part for name, part in parts.items() if name not in arrays},
    }, arrays


def _lesson(header: dict[str, Any], arrays: Arrays) -> Lesson:
    if header["version"] != _VERSION:
        raise ValueError("it is of a later release")
    backgrounds = Backgrounds(**header["background"] | arrays) if arrays else None
    bridge = header["bridge"] and _form(header["bridge"])
    return Lesson(_form(header["form"]), bridge, backgrounds, header["scores"])
