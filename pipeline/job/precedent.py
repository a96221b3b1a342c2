"""What an output already holds, by which a job's inputs and older maps are judged."""

from __future__ import annotations

import contextlib
import itertools
import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

from kriging.errors import InputError
from pipeline.grids.reference_systems import Transform
from pipeline.grids.time_encoding import encode_time
from pipeline.grids.units import are_incompatible
from pipeline.inputs import Catalog, Precedent, Slice, is_covered
from pipeline.inputs.cf.dates import DAY
from pipeline.inputs.misreadings import misreading
from pipeline.options import Options
from pipeline.result import attributes
from pipeline.result.layout import TIME
from pipeline.result.records import Position, Record
from pipeline.store.contents import Source, other_options, read_grid, read_table
from pipeline.store.opening import described
from pipeline.store.plan import Stamps
from pipeline.targets.overlay import Overlay
from pipeline.targets.targets import Targets

_OTHERWISE = "it read other values, positions or times than the file holds"


@dataclass(frozen=True)
class EarlierOutput:
    """The finished slices of an output, and what they were made from.

    Attributes:
        finished: By the label of each one's position.
        checked: Whether the present readers wrote it, or have been held against it before.
    """

    name: str
    precedent: Precedent
    options: dict[str, Any]
    finished: dict[str, tuple[Position, Record]]
    stamps: Stamps
    checked: bool

    @classmethod
    def at(cls, output: str) -> EarlierOutput | None:
        """None if there is no result to be read. Opening it for writing will say why."""
        with contextlib.suppress(InputError, OSError), described(output) as (source, folder):
            return cls._of(source, Stamps.read(folder))
        return None

    @classmethod
    def _of(cls, source: Source, stamps: Stamps) -> EarlierOutput:
        structure, entries = source.structure, read_table(source).entries()
        finished = {p.label: (p, record) for p, record in entries if record.status.finished}
        attrs = source.attributes(source.attrs[attributes.VARIABLE])
        precedent = Precedent(
            structure.source,
            attrs.get("source_units") or attrs.get("units", ""),
            source.attributes(TIME)["calendar"] if structure.time else None,
            read_grid(source),
            frozenset(share for _, r in finished.values() for share in r.fingerprint.split()),
        )
        options = json.loads(source.attrs[attributes.OPTIONS])
        return cls(
            source.name, precedent, options, finished, stamps, attributes.READER in source.attrs
        )

    def refuse_if_misread(
        self, catalog: Catalog, targets: Targets, given: Options, options: Mapping[str, Any]
    ) -> None:
        """Refuse to add to maps that the first release made from files that it misread."""
        same_job = catalog.name == self.precedent.name and not any(
            other_options(self.options, options)
        )
        causes = itertools.chain(self._misread(catalog), self._misplaced(catalog, targets, given))
        for name, cause in causes if same_job and self.finished else ():
            raise InputError(
                f"{self.name} was written by an earlier release, which misread "
                f"{name}: {cause}. Its maps cannot be added to. Make them again from all their "
                "inputs, with --overwrite or in another store."
            )

    def _misread(self, catalog: Catalog) -> Iterator[tuple[str, str]]:
        """Inputs and what was misread in them: first what the store shows, then what is likely."""
        labels = {piece: Position(piece.time, None, piece.level).label for piece in catalog.slices}
        taken = set(labels.values())
        orphans = [entry for label, entry in self.finished.items() if label not in taken]
        confirmed, new = False, []
        for piece, label in labels.items():
            entry = self.finished.get(label)
            if entry is None:
                new.append(piece)
                if any(self._was_from(piece, *orphan) for orphan in orphans):
                    yield (
                        piece.inputs[0],
                        _cause(piece, catalog) or "it gave it another time or level",
                    )
            elif (unchanged := self._was_from(piece, *entry)) or not self.checked:
                if (fingerprint := _fingerprint(piece)) is None:
                    continue
                if is_covered(fingerprint, entry[1].fingerprint):
                    confirmed = True
                elif cause := self._unconverted(piece) or _cause(piece, catalog):
                    yield piece.inputs[0], cause
                elif unchanged:
                    yield piece.inputs[0], _OTHERWISE
        if self.checked:
            return
        unit = catalog.attrs.get("units", "")
        for inventory in catalog.odd:
            own, piece = inventory.attrs.get("units", ""), Slice((inventory.parts[0],))
            if are_incompatible(own, unit) and _fingerprint(piece) in self.precedent.fingerprints:
                yield inventory.source.name, f"it stored values in {own} as if they were in {unit}"
        # The store's own inputs may be gone, or be dated otherwise now. Others stand for them.
        if confirmed:
            ends = [encode_time(p.time) for p, _ in orphans if p.time is not None]
            new = [p for p in new if any(abs(encode_time(p.time) - end) < DAY for end in ends)]
        for piece in new[:1] + new[1:][-1:]:
            if cause := _cause(piece, catalog):
                yield f"files like {piece.inputs[0]}", cause

    def _misplaced(
        self, catalog: Catalog, targets: Targets, options: Options
    ) -> Iterator[tuple[str, str]]:
        """The first release laid planes over each other by their numbers alone."""
        if self.checked:
            return
        cause = "it did not convert between that reference system and the input's"
        if targets.transform and not targets.grid.geographic:
            yield "the target grid", cause
        masks = [] if options.mask is None else [options.mask]
        laid = [Overlay.named("--mask", mask, catalog, options) for mask in masks]
        for overlay in [*laid, *targets.drift.covariates]:
            system = overlay.reader.field.grid.system if overlay.reader else catalog.system
            if not (system.geographic or catalog.geographic) and Transform.between(
                system, catalog.system
            ):
                yield overlay.what, cause

    def _was_from(self, piece: Slice, position: Position, record: Record) -> bool:
        """Whether the first release made a slice from these very files."""
        return self.stamps.vouch_for(position, piece.stamp_of_files, record)

    def _unconverted(self, piece: Slice) -> str | None:
        for part in (part for part in piece.parts if part.units or part.systems):
            plain = Slice((replace(part, units=None, systems=None),))
            if _fingerprint(plain) in self.precedent.fingerprints:
                if part.units:
                    return "it stored values in {} as if they were in {}".format(*part.units)
                return "it did not convert its positions to the other inputs' reference system"
        return None


def _fingerprint(piece: Slice) -> str | None:
    try:
        return piece.read().fingerprint
    except InputError:
        return None


def _cause(piece: Slice, catalog: Catalog) -> str | None:
    inventories = (each for each in catalog.inventories if each.source.name in piece.inputs)
    return next(filter(None, map(misreading, inventories)), None)
