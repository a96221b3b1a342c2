"""Which slices a run must compute, given what the store has recorded of their input."""

from __future__ import annotations

import contextlib
import hashlib
import json
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from kriging.errors import InputError
from pipeline.result.records import Position, Record
from pipeline.store.atomic_writes import Lease
from pipeline.store.folder import Folder
from pipeline.store.zarr_array import as_file

STAMPS_FILE = "stamps.json"
_KEY = f"fingerprint/{STAMPS_FILE}"


@dataclass(frozen=True)
class Plan:
    """The input's slices, sorted by what they need.

    Attributes:
        todo: The new, pending, failed and changed ones, in their order.
        kept: The finished ones.
        touched: Those of `kept` whose files have other dates or names, and nothing new in them.
        unreadable: By label, why the changed input of one of `kept` cannot be read.
    """

    todo: list[Any] = field(default_factory=list)
    kept: list[Any] = field(default_factory=list)
    touched: list[Any] = field(default_factory=list)
    unreadable: dict[str, str] = field(default_factory=dict)


def make_plan(
    slices: Sequence[Any],
    records: Sequence[Record],
    untouched: Sequence[bool],
    each: Callable[..., Iterable[Any]],
) -> Plan:
    """Compare slices with their records, without reading those whose files are `untouched`."""
    # Imported here so that `krige status` does not wait for every reader.
    from pipeline.inputs import is_covered

    doubtful = [k for k, r in enumerate(records) if r.status.finished and not untouched[k]]
    found = each(_fingerprint, [slices[k] for k in doubtful]) if doubtful else []
    fingerprints = dict(zip(doubtful, found, strict=True))
    plan = Plan()
    for k, (piece, record) in enumerate(zip(slices, records, strict=True)):
        current, fingerprint = record.status.finished, fingerprints.get(k)
        if isinstance(fingerprint, InputError):
            plan.unreadable[piece.label] = str(fingerprint)
        elif fingerprint is not None and (current := is_covered(fingerprint, record.fingerprint)):
            plan.touched.append(piece)
        (plan.kept if current else plan.todo).append(piece)
    return plan


def _fingerprint(piece: Any) -> str | InputError:
    try:
        return str(piece.fingerprint())
    except InputError as error:
        return error


class Stamps:
    """Which input files were found to match their slices, so that a rerun need not read them.

    For each slice it holds a digest of the stamp and the recorded fingerprint that went together.
    A stamp digests sizes and dates, which differ between copies of one input. As a variable it
    would make the stores of equal jobs unequal, so it lies where Zarr does not look. Its loss costs
    a read.
    """

    def __init__(self, saved: dict[str, str]) -> None:
        self._saved, self._known = saved, dict(saved)

    @classmethod
    def read(cls, folder: Folder) -> Stamps:
        with contextlib.suppress(KeyError, TypeError, ValueError):
            return cls(dict(json.loads(folder.read([_KEY])[_KEY])))
        return cls({})

    def vouch_for(self, position: Position, stamp: str, record: Record) -> bool:
        return bool(stamp) and self._known.get(position.label) == _pair(stamp, record)

    def note(self, position: Position, stamp: str, record: Record) -> None:
        if stamp and record.status.finished:
            self._known[position.label] = _pair(stamp, record)

    def save(self, lease: Lease) -> None:
        if self._known != self._saved:
            with contextlib.suppress(OSError):
                lease.write({_KEY: as_file(self._known)})


def _pair(stamp: str, record: Record) -> str:
    return hashlib.sha256(f"{stamp} {record.fingerprint}".encode()).hexdigest()[:16]
