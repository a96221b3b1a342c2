"""Which slices a run must compute, given what the store has recorded."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from kriging.errors import InputError
from pipeline.result.records import Record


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
