"""Giving xarray's objects and pandas frames `.krige`, without importing either library early."""

import importlib.util
import sys
from collections.abc import Callable
from importlib.machinery import ModuleSpec
from types import MethodType, ModuleType
from typing import Any


def register_accessor() -> None:
    """Register with each library now if it is loaded, and otherwise as soon as it is."""
    for name, register in (("xarray", _with_xarray), ("pandas", _with_pandas)):
        if name in sys.modules:
            register(importlib.import_module(name))
        else:
            sys.meta_path.insert(0, _AfterImport(name, register))


def _with_xarray(xarray: ModuleType) -> None:
    if not hasattr(xarray.DataArray, "krige"):
        xarray.register_dataarray_accessor("krige")(_accessor)
        xarray.register_dataset_accessor("krige")(_accessor)


def _with_pandas(pandas: ModuleType) -> None:
    if not hasattr(pandas.DataFrame, "krige"):
        pandas.api.extensions.register_dataframe_accessor("krige")(_accessor)


def _accessor(data: Any) -> Callable[..., Any]:
    """Krige this object: `data.krige(...)` is `pipeline.krige(data, ...)`."""
    from pipeline.accessor import krige

    return MethodType(krige, data)


class _AfterImport:
    """An import hook that leaves the finding to the other finders, and acts after the load."""

    def __init__(self, name: str, act: Callable[[ModuleType], None]) -> None:
        self._name, self._act, self._searching = name, act, False

    def find_spec(self, name: str, *_: object, **__: object) -> ModuleSpec | None:
        if name != self._name or self._searching:
            return None
        self._searching = True
        try:
            spec = importlib.util.find_spec(name)
        finally:
            self._searching = False
        if spec is None or spec.loader is None:
            return None
        load = spec.loader.exec_module

        def load_then_act(module: ModuleType) -> None:
            load(module)
            if module.__name__ == name:  # Some loaders serve many modules.
                self._act(module)

        spec.loader.exec_module = load_then_act  # type: ignore[method-assign]
        return spec
