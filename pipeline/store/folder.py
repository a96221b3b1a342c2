"""Whole small files under one root, on a disk or behind an fsspec URL."""

from __future__ import annotations

import contextlib
import os
import shutil
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

from kriging.errors import InputError

if TYPE_CHECKING:
    import fsspec

_REQUESTS_AT_ONCE = 16


class Folder(Protocol):
    """Keys are paths below the root, with "/" between their parts. A folder pickles."""

    name: str
    is_object_store: bool

    def exists(self) -> bool: ...

    def is_file(self, key: str = "") -> bool: ...

    def names(self, key: str = "") -> list[str]:
        """The names directly inside a subfolder, or none if there is no such folder."""

    def walk(self, key: str) -> list[str]:
        """The keys of all files below a subfolder."""

    def read(self, keys: Iterable[str]) -> dict[str, bytes]:
        """The contents of those files that exist."""

    def make(self, key: str) -> None:
        """Create a subfolder with its parents, where the file system has folders."""

    def write(self, files: Mapping[str, bytes]) -> None:
        """Write files into folders that exist. Only in an object store is that atomic."""

    def copy(self, targets: Mapping[str, str]) -> list[str]:
        """Copy files to new keys in folders that exist. Returns the sources that were there."""

    def move(self, targets: Mapping[str, str]) -> None:
        """Move files, each replacing its target at a stroke."""

    def delete(self, keys: Iterable[str]) -> None:
        """Delete those files that exist."""

    def prune(self, key: str = "") -> None:
        """Remove a subfolder's empty folders, and itself if that leaves it empty."""


def open_folder(location: str | os.PathLike[str]) -> Folder:
    """The folder at a path or URL. Nothing is created."""
    name = os.fspath(location)
    if "://" not in name:
        return LocalFolder(name, Path(name).expanduser().absolute())
    import fsspec
    from fsspec.implementations.local import LocalFileSystem

    try:
        # A cached listing would hide another writer's claim.
        system, root = fsspec.url_to_fs(name, use_listings_cache=False)
    except (ImportError, ValueError) as error:
        raise InputError(
            f"{name} cannot be reached: {error}. For s3:// URLs, install kriging-pipeline[s3]."
        ) from error
    if isinstance(system, LocalFileSystem):
        return LocalFolder(name, Path(root))
    return RemoteFolder(name, system, root.rstrip("/"))


@contextlib.contextmanager
def reaching(folder: Folder) -> Iterator[None]:
    """Report a folder that cannot be looked into as a mistake in the job."""
    try:
        yield
    except OSError as error:
        raise InputError(f"Cannot open {folder.name}: {error.strerror or error}.") from error


class LocalFolder:
    """A folder on a local or shared file system. Its root is absolute, as workers need."""

    is_object_store = False

    def __init__(self, name: str, root: Path) -> None:
        self.name, self.root = name, root

    def exists(self) -> bool:
        return self.root.exists()

    def is_file(self, key: str = "") -> bool:
        return (self.root / key).is_file()

    def names(self, key: str = "") -> list[str]:
        try:
            return sorted(os.listdir(self.root / key))
        except (FileNotFoundError, NotADirectoryError):
            return []

    def walk(self, key: str) -> list[str]:
        return [
            Path(folder, name).relative_to(self.root).as_posix()
            for folder, _, names in os.walk(self.root / key)
            for name in names
        ]

    def read(self, keys: Iterable[str]) -> dict[str, bytes]:
        found = {}
        for key in keys:
            with contextlib.suppress(FileNotFoundError, NotADirectoryError):
                found[key] = (self.root / key).read_bytes()
        return found

    def make(self, key: str) -> None:
        (self.root / key).mkdir(parents=True, exist_ok=True)

    def write(self, files: Mapping[str, bytes]) -> None:
        for key, content in files.items():
            with open(self.root / key, "wb") as file:
                file.write(content)
                file.flush()
                # Otherwise a power cut could keep a slice's status and lose its maps.
                os.fsync(file.fileno())

    def copy(self, targets: Mapping[str, str]) -> list[str]:
        present = [source for source in targets if self.is_file(source)]
        for source in present:
            paths = self.root / source, self.root / targets[source]
            try:
                # Files are replaced and never edited, so a link is as good as a copy, and free.
                os.link(*paths)
            except OSError:
                shutil.copyfile(*paths)
        return present

    def move(self, targets: Mapping[str, str]) -> None:
        for source, target in targets.items():
            (self.root / target).parent.mkdir(parents=True, exist_ok=True)
            os.replace(self.root / source, self.root / target)
        # Renaming a link onto another link to the same file leaves both.
        self.delete(targets)

    def delete(self, keys: Iterable[str]) -> None:
        for key in keys:
            with contextlib.suppress(FileNotFoundError, NotADirectoryError):
                (self.root / key).unlink()

    def prune(self, key: str = "") -> None:
        for folder, _, _ in os.walk(self.root / key, topdown=False):
            with contextlib.suppress(OSError):
                os.rmdir(folder)


class RemoteFolder:
    """A prefix in an object store, or a folder of any other fsspec file system."""

    def __init__(self, name: str, system: fsspec.AbstractFileSystem, root: str) -> None:
        self.name, self.system, self.root = name, system, root
        self.is_object_store = bool(system.async_impl)

    def _path(self, key: str) -> str:
        return f"{self.root}/{key}" if key else self.root

    def exists(self) -> bool:
        return self._info("") is not None

    def is_file(self, key: str = "") -> bool:
        return (self._info(key) or {}).get("type") == "file"

    def names(self, key: str = "") -> list[str]:
        prefix = self._path(key) + "/"
        paths = self.call("ls", self._path(key), False, missing_ok=True) or []
        names = {path.removeprefix(prefix).rstrip("/") for path in paths if path.startswith(prefix)}
        return sorted(names - {""})

    def walk(self, key: str) -> list[str]:
        return [path.removeprefix(self.root + "/") for path in self.call("find", self._path(key))]

    def read(self, keys: Iterable[str]) -> dict[str, bytes]:
        keys = list(keys)
        results = self._each("cat_file", [(self._path(key),) for key in keys], missing_ok=True)
        return {key: data for key, data in zip(keys, results, strict=True) if data is not None}

    def make(self, key: str) -> None:
        if not self.is_object_store:  # There, this would create a mistyped bucket.
            self.call("makedirs", self._path(key), True)

    def write(self, files: Mapping[str, bytes]) -> None:
        self._each("pipe_file", [(self._path(key), content) for key, content in files.items()])

    def copy(self, targets: Mapping[str, str]) -> list[str]:
        found = self._each("info", [(self._path(source),) for source in targets], missing_ok=True)
        present = [source for source, info in zip(targets, found, strict=True) if info]
        self._each("cp_file", [(self._path(key), self._path(targets[key])) for key in present])
        return present

    def move(self, targets: Mapping[str, str]) -> None:
        for parent in {target.rpartition("/")[0] for target in targets.values()}:
            self.make(parent)
        self._each("cp_file", [(self._path(old), self._path(new)) for old, new in targets.items()])
        self.delete(targets)

    def delete(self, keys: Iterable[str]) -> None:
        self._each("rm_file", [(self._path(key),) for key in keys], missing_ok=True)

    def prune(self, key: str = "") -> None:
        if not self.is_object_store and not self.walk(key):
            with contextlib.suppress(OSError):
                self.call("rm", self._path(key), True)

    def call(self, method: str, *arguments: Any, missing_ok: bool = False) -> Any:
        """Call a method of the file system, which raises nothing but OSError."""
        try:
            return getattr(self.system, method)(*arguments)
        except FileNotFoundError:
            if not missing_ok:
                raise
        except OSError:
            raise
        except Exception as error:  # Each client has its own, as for missing credentials.
            raise OSError(str(error) or f"it does not support {method}") from error

    def _info(self, key: str) -> dict[str, Any] | None:
        # `exists` and `isfile` would also answer no to a network that is down.
        return self.call("info", self._path(key), missing_ok=True)

    def _each(self, method: str, calls: Sequence[tuple], *, missing_ok: bool = False) -> list[Any]:
        """Call a single-file method many times, side by side where the system allows.

        fsspec's own batch methods would read `[`, `*` and `?` in a path as a pattern.
        """

        def call(arguments: tuple) -> Any:
            return self.call(method, *arguments, missing_ok=missing_ok)

        if len(calls) < 2 or not self.is_object_store:
            return [call(arguments) for arguments in calls]
        with ThreadPoolExecutor(_REQUESTS_AT_ONCE) as pool:
            return list(pool.map(call, calls))
