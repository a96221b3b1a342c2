"""Kriging jobs: files or xarray objects in, gap-free maps and their variance out.

`run` kriges files into a Zarr store. `krige` kriges an xarray object or a table in memory, and
importing this package makes it a method of xarray's objects too: `chlorophyll.krige(log=True)`.
`plot` draws the result of either, and `validate` scores models on observations that it hides.
"""

import importlib
from typing import TYPE_CHECKING, Any

from pipeline.registration import register_accessor

if TYPE_CHECKING:
    from pipeline.accessor import krige
    from pipeline.job.start import run
    from pipeline.modelling.validation import validate
    from pipeline.plotting.figure import plot

__all__ = ["krige", "plot", "run", "validate"]

# Loaded on first use, so that `krige --help` and Dask workers import only what they need.
_HOMES = {
    "krige": "pipeline.accessor",
    "plot": "pipeline.plotting.figure",
    "run": "pipeline.job.start",
    "validate": "pipeline.modelling.validation",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return list(__all__)


register_accessor()
