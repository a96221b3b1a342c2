"""Writes that are atomic, and that take effect only while their run holds the store.

A file is first staged in the control folder under its run's token, then the run's claim is looked
up, and only then is the file moved into place. A run that takes the store over deletes the old
claim first and the old staged files second. So the old run, however long it was held up, either
finds its claim gone or finds nothing to move. Object stores replace a file at a stroke anyway, and
charge for each request, so there a small file is written straight after the look at the claim.
"""

from __future__ import annotations

import contextlib
import errno
import uuid
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

from pipeline.store.folder import Folder

CONTROL = ".krige"
CLAIM = ".claim"


class WriteError(OSError):
    """The store could not be written to. What was finished before is intact."""


@dataclass(frozen=True)
class Lease:
    """One run's right to write to a folder. It pickles, so workers can carry it."""

    folder: Folder
    token: str

    @property
    def claim(self) -> str:
        return f"{CONTROL}/{self.token}{CLAIM}"

    def scratch(self, name: str) -> str:
        """A key of this run's own, whose file is deleted when the run ends or is found dead."""
        return f"{CONTROL}/{self.token}.{name}"

    def existing(self, scratch: Iterable[str]) -> set[str]:
        """Those of some scratch keys that have a file."""
        with explained(self.folder):
            self._check()
            return {f"{CONTROL}/{name}" for name in self.folder.names(CONTROL)} & set(scratch)

    def write(self, files: Mapping[str, bytes]) -> None:
        if self.folder.is_object_store:
            with explained(self.folder):
                self._check()
                self.folder.write(files)
            return
        with self.staging(files) as staged:
            self.folder.write({staged[key]: content for key, content in files.items()})

    def move(self, targets: Mapping[str, str]) -> None:
        with explained(self.folder):
            self._check()
            self.folder.move(targets)

    def mirror(self, targets: Mapping[str, str]) -> None:
        """Make each target a copy of its source, or absent if the source is."""
        with self.staging(targets.values()) as staged:
            present = self.folder.copy({old: staged[new] for old, new in targets.items()})
            absent = [targets[old] for old in targets.keys() - present]
            for key in absent:
                del staged[key]
        self.delete(absent)

    def delete(self, keys: Iterable[str]) -> None:
        if keys := list(keys):
            with explained(self.folder):
                self._check()
                self.folder.delete(keys)

    @contextlib.contextmanager
    def staging(self, keys: Iterable[str]) -> Iterator[dict[str, str]]:
        """Yield a scratch key for each key, and move them into place when the block ends well."""
        staged = {key: self.scratch(uuid.uuid4().hex) for key in keys}
        with explained(self.folder):
            try:
                yield staged
                self.move({scratch: key for key, scratch in staged.items()})
            except OSError:
                with contextlib.suppress(OSError):
                    self.folder.delete(staged.values())
                self._check()  # A lost claim shows first as a missing file.
                raise

    def _check(self) -> None:
        if not self.folder.is_file(self.claim):
            raise WriteError(
                f"This run no longer holds {self.folder.name}: another run took the store over, "
                "the store was moved, or a worker does not see the same folder as the driver. "
                "Nothing more was written."
            )


@contextlib.contextmanager
def explained(folder: Folder) -> Iterator[None]:
    """Turn the system's errors into one that names the store and the way out."""
    try:
        yield
    except WriteError:
        raise
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        raise WriteError(
            f"Could not write to {folder.name}: {error.strerror or error}. Finished slices are "
            f"kept. {'Free some space' if full else 'Put that right'}, then run the job again."
        ) from error
