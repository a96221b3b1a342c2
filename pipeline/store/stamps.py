"""Which input files were found to match their slices, so that a rerun need not read them again.

A stamp digests sizes and dates, which differ between copies of one input. As a variable it would
make the stores of equal jobs unequal, so it lies where Zarr does not look. Its loss costs a read.
"""

from __future__ import annotations

import contextlib
import hashlib
import json

from pipeline.result.records import Position, Record
from pipeline.store.arrays import as_file
from pipeline.store.atomic_writes import Fence

FILE_NAME = "stamps.json"
_KEY = f"fingerprint/{FILE_NAME}"


class Stamps:
    """For each slice, a digest of the stamp and the recorded fingerprint that went together."""

    def __init__(self, saved: dict[str, str]) -> None:
        self._saved, self._known = saved, dict(saved)

    @classmethod
    def read(cls, fence: Fence) -> Stamps:
        with contextlib.suppress(KeyError, TypeError, ValueError):
            return cls(dict(json.loads(fence.folder.read([_KEY])[_KEY])))
        return cls({})

    def vouch_for(self, position: Position, stamp: str, record: Record) -> bool:
        return bool(stamp) and self._known.get(position.label) == _pair(stamp, record)

    def note(self, position: Position, stamp: str, record: Record) -> None:
        if stamp and record.status.finished:
            self._known[position.label] = _pair(stamp, record)

    def save(self, fence: Fence) -> None:
        if self._known != self._saved:
            with contextlib.suppress(OSError):
                fence.write({_KEY: as_file(self._known)})


def _pair(stamp: str, record: Record) -> str:
    return hashlib.sha256(f"{stamp} {record.fingerprint}".encode()).hexdigest()[:16]
