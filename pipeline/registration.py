"""Giving xarray's objects `.krige`, without paying a second to import xarray before it is used."""

import functools
import importlib.util
import sys
from collections.abc import Callable
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any


def register_accessor() -> None:
    """Register now if xarray is loaded, and otherwise as soon as it is."""
    if "xarray" in sys.modules:
        _register(importlib.import_module("xarray"))
    else:
        sys.meta_path.insert(0, _AfterXarray())


def _register(xarray: ModuleType) -> None:
    if not hasattr(xarray.DataArray, "krige"):
        xarray.register_dataarray_accessor("krige")(_accessor)
        xarray.register_dataset_accessor("krige")(_accessor)


def _accessor(data: Any) -> Callable[..., Any]:
    """Krige this object: `data.krige(...)` is `pipeline.krige(data, ...)`."""
    from pipeline.accessor import krige

    method = functools.partial(krige, data)
    method.__doc__ = krige.__doc__
    return method


class _AfterXarray:
    """An import hook that leaves the finding to the other finders, and acts after the load."""

    _searching = False

    def find_spec(self, name: str, *_: object, **__: object) -> ModuleSpec | None:
        if name != "xarray" or self._searching:
            return None
        self._searching = True
        try:
            spec = importlib.util.find_spec(name)
        finally:
            self._searching = False
        if spec is None or spec.loader is None:
            return None
        load = spec.loader.exec_module

        def load_then_register(module: ModuleType) -> None:
            load(module)
            if module.__name__ == name:  # Some loaders serve many modules.
                _register(module)

        spec.loader.exec_module = load_then_register  # type: ignore[method-assign]
        return spec
