"""Where machine code is kept between runs.

Numba's own cache knows a function by its file's path and date, misses an edit to a callee in
another file, races on its index, and raises when the disk is full. Here each piece of code is one
file, named after all that it was made from. So installations share a cache, and any number of
processes may fill it at once.
"""

import hashlib
import os
import pickle
import re
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from llvmlite.binding import get_host_cpu_name
from numba.core import caching, compiler, serialize

_PACKAGE = Path(__file__).parents[1]


def _writable_folder() -> Path | None:
    """The first folder that can be written; without one, each process compiles for itself."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for base in filter(None, (os.environ.get("NUMBA_CACHE_DIR"), home)):
        folder = Path(base, "kriging-pipeline")
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return None


FOLDER = _writable_folder()


@cache
def _sources() -> dict[str, bytes]:
    """The text of each module that compiled code can be made from."""
    texts = {path.relative_to(_PACKAGE): path.read_bytes() for path in _PACKAGE.rglob("*.py")}
    return {
        ".".join(["kriging", *path.with_suffix("").parts]): text
        for path, text in sorted(texts.items())
        if path.parts[0] == "loops" or b"@jit" in text
    }


@cache
def _source_digest(module: str) -> str:
    """Names a module's text, and that of the compiled modules which it imports."""
    text = _sources()[module]
    imported = set()
    for package, names in re.findall(r"^from (\S+) import (\([^)]*|.*)", text.decode(), re.M):
        imported |= {package, *(f"{package}.{name}" for name in re.findall(r"\w+", names))}
    return _digest(text, *map(_source_digest, sorted(imported & _sources().keys())))


def _digest(*parts: object) -> str:
    made_by = numba.__version__, sys.version_info[:2]
    return hashlib.sha256(repr((made_by, parts)).encode()).hexdigest()[:20]


def completion_mark() -> Path | None:
    """The file whose presence says that the default path is compiled for this processor."""
    return FOLDER and FOLDER / f"complete-{_digest(_sources(), get_host_cpu_name())}"


class CodeCache(caching.NullCache):
    """What a Numba dispatcher loads from and saves to. No failure here ends a job."""

    def __init__(self, function: Callable[..., Any], allocates: bool) -> None:
        self._module, self._name = function.__module__, function.__qualname__
        self._allocates = allocates

    def _path(self, signature: Any, codegen: Any) -> Path | None:
        if FOLDER is None or self._module not in _sources():
            return None
        key = _digest(_source_digest(self._module), str(signature), codegen.magic_tuple())
        return FOLDER / f"{self._module}.{self._name}-{key}"

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        if self._allocates:  # Numba's runtime comes with its whole compiler, in 0.2 s.
            target_context.refresh()
        if path := self._path(sig, target_context.codegen()):
            with suppress(OSError, EOFError, pickle.UnpicklingError):
                payload = pickle.loads(path.read_bytes())
                return compiler.CompileResult._rebuild(target_context, *payload)
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        path = self._path(sig, cres.codegen)
        if path is None or cres.library.has_dynamic_globals:
            return
        with suppress(OSError), tempfile.TemporaryDirectory(dir=path.parent) as scratch:
            draft = Path(scratch, path.name)
            draft.write_bytes(serialize.dumps(cres._reduce()))
            draft.replace(path)
            caching._cache_log("[cache] data saved to %r", str(path))  # For NUMBA_DEBUG_CACHE.
