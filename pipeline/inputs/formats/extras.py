"""The libraries of the `formats` extra: loading one when a file needs it, and giving it a path."""

import importlib
import os
import shutil
import tempfile
import weakref
from types import ModuleType
from typing import IO

from kriging.errors import InputError


def library(module: str, purpose: str) -> ModuleType:
    """An optional module, or an error that gives the install line.

    Args:
        purpose: What it is needed for, to open the message: "Reading GRIB".
    """
    try:
        return importlib.import_module(module)
    except (ImportError, RuntimeError) as error:  # The second, if its C library is missing.
        raise InputError(
            f"{purpose} needs {module.partition('.')[0]}, which cannot be loaded ({error}). "
            "Install it with: pip install 'kriging-pipeline[formats]'"
        ) from None


class OnDisk:
    """A stream's own file if it is a local one, and otherwise a copy that lasts as long as this."""

    def __init__(self, stream: IO[bytes]) -> None:
        name = getattr(stream, "name", None)
        if isinstance(name, str) and name.isprintable() and os.path.isfile(name):
            self.path = name
            return
        handle, self.path = tempfile.mkstemp(prefix="krige-")
        weakref.finalize(self, _remove, self.path, os.getpid())
        with open(handle, "wb") as copy:
            shutil.copyfileobj(stream, copy)


def _remove(path: str, owner: int) -> None:
    if os.getpid() == owner:  # A forked worker must leave its driver's copy.
        os.remove(path)
