"""Files that a store holds beside its arrays, where Zarr does not look: those of a series.

Each is named for its content and is never changed, so it may be written at any moment. What gives
one a meaning is an attribute of the store that names it, and that is set afterwards.
"""

from __future__ import annotations

import hashlib
import re
from collections.abc import Collection
from dataclasses import dataclass

from kriging.errors import InputError
from pipeline.store.atomic_writes import Lease

_FOLDER = "fingerprint/series"
_NAME = re.compile(r"[a-z]+-[0-9a-f]{16}\.(json|npz)")


def name_for(kind: str, content: bytes, ending: str = "npz") -> str:
    return f"{kind}-{hashlib.sha256(content).hexdigest()[:16]}.{ending}"


@dataclass(frozen=True)
class Attachments:
    """The attachments of one store. It pickles, so workers can read and add them."""

    lease: Lease

    def names(self) -> list[str]:
        return list(filter(_NAME.fullmatch, self.lease.folder.names(_FOLDER)))

    def add(self, kind: str, content: bytes, ending: str = "npz") -> str:
        """Write a file, and return its name."""
        self.put(name := name_for(kind, content, ending), content)
        return name

    def put(self, name: str, content: bytes) -> None:
        if _NAME.fullmatch(name):
            self.lease.write({f"{_FOLDER}/{name}": content})

    def read(self, name: str) -> bytes:
        found = self.lease.folder.read([f"{_FOLDER}/{name}"]) if _NAME.fullmatch(name) else {}
        if not found:
            raise InputError(self.lost(name))
        return found.popitem()[1]

    def lost(self, name: str) -> str:
        return (
            f"The file {_FOLDER}/{name} of {self.lease.folder.name} is missing or damaged, as it "
            "is in a copy that xarray made. Copy a series' store file by file, or give --overwrite."
        )

    def keep_only(self, names: Collection[str]) -> None:
        if others := [name for name in self.names() if name not in names]:
            self.lease.delete(f"{_FOLDER}/{name}" for name in others)
            if not names:
                self.lease.folder.prune(_FOLDER.partition("/")[0])
