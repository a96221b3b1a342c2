"""Which of an input's slices to model, and their observations as `Kriging.fit` takes them."""

import warnings
from collections.abc import Sequence
from typing import Any, cast

from kriging.errors import InputError, KrigingWarning
from kriging.estimator import Kriging
from pipeline.grids.ocean import Shoreline
from pipeline.inputs import Catalog, Measurements, Slice, scan
from pipeline.options import Options
from pipeline.targets.coast import Coast
from pipeline.targets.overlay import Drift, Overlay

# Enough to get past a cloudy spell, and few enough to read while the user waits.
_LOOKED_AT = 8


class Selection:
    """The slices of an input whose label is, or else contains, `wanted`. All, if that is None."""

    def __init__(self, inputs: Any, options: Options, wanted: str | None) -> None:
        self.catalog: Catalog = scan(inputs, options)
        self.slices = _matching(self.catalog.slices, wanted)
        self.drift = Drift.of(self.catalog, options)
        self.coast = _coast(self.catalog, options) if options.barrier else None
        unreadable = [f"{path} is left out: {why}" for path, why in self.catalog.unreadable.items()]
        warn([*self.catalog.notes, *unreadable])

    def read(self, piece: Slice, *models: Kriging) -> Measurements:
        """A slice's observations for some models, which are given its barrier if there is one."""
        if self.coast is None:
            return piece.read()
        barrier = self.coast.barrier(piece)
        for model in models:
            model.set_params(barrier=barrier)
        return cast(Measurements, self.coast.admitted(piece.read(), models[0]))

    def fullest(self, model: Kriging) -> tuple[Slice, Measurements]:
        """The slice with most observations among a few that are spread evenly over the rest."""
        step = -(-len(self.slices) // _LOOKED_AT)
        for first in range(step):
            read = ((piece, piece.read()) for piece in self.slices[first::step])
            piece, observations = max(read, key=lambda pair: len(pair[1]))
            if len(observations):
                return piece, self.read(piece, model) if self.coast else observations
        raise InputError(" ".join(["There are no observations.", *observations.notes]))

    def arguments(self, piece: Slice, observations: Measurements) -> dict[str, Any]:
        """`points`, `values`, `error` and `drift`."""
        return {
            "points": observations.points,
            "values": observations.values,
            "error": observations.error,
            "drift": self.drift.at_observations(piece, observations),
        }


def _coast(catalog: Catalog, options: Options) -> Coast:
    mask = None if options.mask is None else Overlay.named("--mask", options.mask, catalog, options)
    return Coast.of(catalog, options, None, mask, Shoreline() if options.ocean else None)


def warn(notes: Sequence[str]) -> None:
    """Tell the user what was done to the input."""
    for note in notes:
        warnings.warn(note, KrigingWarning, stacklevel=3)


def _matching(slices: Sequence[Slice], wanted: str | None) -> list[Slice]:
    if wanted is None:
        return list(slices)
    wanted = str(wanted).strip()
    exact = [piece for piece in slices if piece.label == wanted]
    found = exact or [piece for piece in slices if wanted in piece.label]
    if not found:
        labels = [repr(piece.label) for piece in slices]
        shown = labels if len(labels) <= 6 else [*labels[:3], "...", *labels[-2:]]
        raise InputError(f"No slice is labelled {wanted!r}. There are: {', '.join(shown)}.")
    return found
