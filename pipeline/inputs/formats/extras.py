"""The libraries of the `formats` extra, which are loaded only when a file needs one."""

import importlib
from types import ModuleType

from kriging.errors import InputError


def library(module: str, purpose: str) -> ModuleType:
    """An optional module, or an error that gives the install line.

    Args:
        purpose: What it is needed for, to open the message: "Reading GRIB".
    """
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs {module.partition('.')[0]}, which cannot be loaded ({error}). "
            "Install it with: pip install 'kriging-pipeline[formats]'"
        ) from None
