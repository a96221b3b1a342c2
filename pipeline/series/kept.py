"""A slice's observations as a store keeps them, so that they outlive their files."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from operator import getitem
from typing import TYPE_CHECKING, Any

import numpy as np

from kriging.chunks.pieces import fetch, hold
from kriging.errors import InputError
from pipeline.grids.cells import CellSet
from pipeline.inputs import Found, Measurements, Slice
from pipeline.series.npz import UNREADABLE, pack, unpack
from pipeline.store.attachments import Attachments
from pipeline.targets.overlay import Drift
from pipeline.targets.targets import Targets

if TYPE_CHECKING:
    from pipeline.targets.coast import Chart, Coast

_COVARIATES = "the covariates of --drift"
_CHART = ("chart x", "chart y", "chart water")


@dataclass(frozen=True, eq=False, kw_only=True)
class KeptSlice(Slice):
    """A slice that is read from a store. It has `parts` only if its files are at hand too."""

    attachments: Attachments
    file: str
    count: int

    @property
    def size(self) -> int:
        return self.count

    @property
    def stamp(self) -> str:
        return super().stamp if self.parts else ""

    def read(self) -> Measurements:
        header, arrays = self._unpacked()
        columns = {name: arrays.pop(f"column {k}") for k, name in enumerate(header.pop("columns"))}
        for name in ("wanted", *_CHART):
            arrays.pop(name, None)
        plain = {name: tuple(v) if isinstance(v, list) else v for name, v in header.items()}
        return Measurements(**plain, **arrays, columns=columns)  # type: ignore[arg-type]

    def under_its_mask(self, targets: Targets) -> Targets:
        """The job's targets, with the mask that was in its files, if those are gone."""
        if self.parts or not _has_own_mask(targets):
            return targets
        bits, cells = self._unpacked()[1]["wanted"], targets.grid.size
        wanted = np.unpackbits(bits, count=cells).astype(bool).reshape(targets.grid.shape)
        return replace(targets, mask=None, wanted=CellSet.where(targets.grid, wanted.__getitem__))

    def chart(self, coast: Coast) -> Chart | None:
        """The map of its barrier, if that was drawn by a mask in files that are gone."""
        from pipeline.targets.coast import Chart  # Only --barrier waits for that to load.

        if self.parts or coast.mask is None or _CHART[0] not in (arrays := self._unpacked()[1]):
            return None
        x, y, bits = (arrays[name] for name in _CHART)
        return Chart(x, y, np.unpackbits(bits, axis=1, count=len(x)).astype(bool))

    def _unpacked(self) -> tuple[dict, dict]:
        try:
            return unpack(self.attachments.read(self.file))
        except InputError:
            raise
        except UNREADABLE:
            raise InputError(self.attachments.lost(self.file)) from None


def packed(piece: Slice, observations: Measurements, targets: Targets) -> bytes:
    """A slice's observations, with whatever else of its files a map of it needs."""
    columns = dict(observations.columns)
    if (drift := covariates(piece, observations, targets.drift)) is not None:
        columns = {_COVARIATES: drift}
    values = {field.name: getattr(observations, field.name) for field in fields(observations)}
    arrays = {name: v for name, v in values.items() if isinstance(v, np.ndarray)}
    header = {name: v for name, v in values.items() if name not in arrays} | {"columns": [*columns]}
    arrays |= {f"column {k}": column for k, column in enumerate(columns.values())}
    if _has_own_mask(targets) and (wanted := targets.wanted_at(piece)[0]) is not None:
        arrays["wanted"] = np.packbits(wanted.block())
    if _has_own_mask(targets) and targets.coast:
        x, y, water = targets.coast.chart(piece)
        arrays |= dict(zip(_CHART, (x, y, np.packbits(water, axis=1)), strict=True))
    return pack(header, arrays)


def covariates(piece: Slice, observations: Found, drift: Drift) -> Any:
    """Those of --drift at a slice's observations, whether it is kept or not."""
    if _COVARIATES in fetch(list, columns := hold(getattr, observations.pieces, "columns"))[0]:
        return hold(getitem, columns, _COVARIATES)
    return drift.at_observations(piece, observations)


def needs_its_files(targets: Targets) -> bool:
    """Whether a slice cannot be mapped again without them, since they hold a covariate's map."""
    return any(covariate.reader is None for covariate in targets.drift.covariates)


def _has_own_mask(targets: Targets) -> bool:
    return targets.mask is not None and targets.mask.reader is None
