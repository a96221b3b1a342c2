"""Model files: what one holds, and how it is read and written."""

import dataclasses
import json
import os
import warnings
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

from kriging.errors import InputError, KrigingWarning
from kriging.model.covariances import Covariance
from kriging.model_syntax import MAX_BYTES, VERSION, checked, parse, term_to_dict

if TYPE_CHECKING:
    from kriging.estimator import Kriging


@dataclasses.dataclass(frozen=True, kw_only=True)
class ModelFile:
    """What a model file says. Each field is the argument of `Kriging` that has its name.

    A field is None where the file is silent. `noise` is "fit" where the file has null.

    >>> model = ModelFile.from_json('{"covariance": [{"kind": "nugget", "sill": 2}], "log": true}')
    >>> model.covariance.variance, model.log, model.geometry
    (2.0, True, None)
    """

    covariance: Covariance
    noise: float | str | None = None
    geometry: str | None = None
    log: bool | None = None
    trend: float | str | None = None
    anomalies: bool = False
    """No argument: it says that the model is one of a series less its background."""

    @classmethod
    def of(cls, model: "Kriging") -> "ModelFile":
        """The record of an estimator: its fitted covariance and noise, else those it was given."""
        covariance = getattr(model, "covariance_", model.covariance)
        if covariance is None:
            raise InputError("this model has no covariance yet; fit it first, or give it one")
        if not isinstance(model.noise, Real | str | None):
            raise InputError(
                "a model file holds one noise variance, and this model's varies from place to "
                "place; pickle the model, or save Kriging(model.covariance_, noise=0) and give "
                "the square root of model.noise_at(points) as the observations' error"
            )
        if model.fitting is not None and not hasattr(model, "covariance_"):
            raise InputError(
                "a model file cannot hold `fitting`; fit the model first, or drop that"
            )
        noise = getattr(model, "noise_", model.noise)
        return cls(
            covariance=covariance,
            noise=noise,
            geometry=model.geometry,
            log=bool(model.log),
            trend=model.trend,
        )

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> "ModelFile":
        """Read a file in UTF-8, UTF-16 or UTF-32. Every error names the file."""
        name = repr(os.fspath(path))
        try:
            with open(path, "rb") as file:
                content = file.read(MAX_BYTES + 1)
        except OSError as error:
            raise InputError(f"cannot read the model file {name}: {error.strerror}") from None
        try:
            return cls.from_json(content)
        except InputError as error:
            raise InputError(f"model file {name}: {error}") from None

    @classmethod
    def from_json(cls, content: str | bytes) -> "ModelFile":
        """Parse the text of a model file."""
        return cls.from_dict(parse(content))

    @classmethod
    def from_dict(cls, document: Any) -> "ModelFile":
        """Check a parsed model file."""
        return cls(**checked(document))

    def arguments(self) -> dict[str, Any]:
        """The keyword arguments of `Kriging` that the file sets."""
        stated = vars(self) | {"anomalies": None}
        return {name: value for name, value in stated.items() if value is not None}

    def to_dict(self) -> dict[str, Any]:
        """The file's content as plain lists, numbers and strings, which `from_dict` reads back."""
        version = VERSION if self.covariance.timed or self.anomalies else 1
        document = {"version": version, **self.arguments()}
        if self.anomalies:
            document["anomalies"] = True
        document["covariance"] = [term_to_dict(term) for term in self.covariance.terms]
        if self.noise is not None:
            document["noise"] = None if self.noise == "fit" else float(self.noise)
        if not isinstance(self.trend, str | None):
            document["trend"] = float(self.trend)
        return document

    def to_json(self, *, indent: int | None = None) -> str:
        """The file's text, on one line unless `indent` is given. Numbers keep every digit."""
        return json.dumps(self.to_dict(), indent=indent, allow_nan=False)

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write the file whole or not at all, so that a running job never reads half of it."""
        text = self.to_json(indent=2) + "\n"
        real = os.path.realpath(path)
        draft = Path(f"{real}.{os.getpid()}.part")
        try:
            if os.path.exists(path) and not os.path.isfile(path):
                Path(path).write_text(text, encoding="utf-8")  # A pipe or a device is not replaced.
                return
            try:
                draft.write_text(text, encoding="utf-8")
                draft.replace(real)
            finally:
                draft.unlink(missing_ok=True)
        except OSError as error:
            raise InputError(
                f"cannot write the model file {os.fspath(path)!r}: {error.strerror}"
            ) from None


def load_model(path: str | os.PathLike[str], **settings: Any) -> "Kriging":
    """The unfitted `Kriging` that a model file describes, with any further `settings` of it.

    >>> import tempfile
    >>> from kriging import Exponential, Kriging
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save_model(Kriging(Exponential(sill=2, length=80), noise=0.01), f"{folder}/m.json")
    ...     load_model(f"{folder}/m.json", threads=1).covariance
    Exponential(sill=2, length=80)
    """
    from kriging.estimator import Kriging

    stated = (file := ModelFile.read(path)).arguments()
    if file.anomalies:
        text = (
            f"{os.fspath(path)!r} describes a series less its background, so krige such anomalies "
            "with it, or give it to a job with series=True"
        )
        warnings.warn(text, KrigingWarning, stacklevel=2)
    for name in stated.keys() & settings.keys():
        if stated[name] != settings[name]:
            raise InputError(
                f"{name}={settings[name]!r} conflicts with {os.fspath(path)!r}, which has "
                f"{stated[name]!r}; leave it out, or use set_params on the loaded model"
            )
    return Kriging(**stated | settings)


def save_model(model: "Kriging", path: str | os.PathLike[str]) -> None:
    """Write a model file: the covariance and noise, fitted or given, geometry, log and trend.

    It holds no observations. To keep a model ready to predict, pickle it.
    """
    if not hasattr(model, "covariance"):
        raise InputError(f"save_model first takes a Kriging, not {model!r:.60}")
    ModelFile.of(model).write(path)
