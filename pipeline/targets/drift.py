"""The covariates of --drift, at the observations and at the targets."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from kriging.errors import InputError
from pipeline.grids.axis import Floats
from pipeline.grids.grid import Grid
from pipeline.targets.overlay import Overlay
from pipeline.targets.target_grid import input_frame

if TYPE_CHECKING:
    from pipeline.inputs import Catalog, Observations, Slice
    from pipeline.options import Options


@dataclass(frozen=True, eq=False)
class Drift:
    """A job's covariates, in the order given, and the frame of its observations."""

    covariates: tuple[Overlay, ...]
    frame: Grid

    @classmethod
    def of(cls, catalog: Catalog, options: Options) -> Drift:
        found = tuple(Overlay.named("--drift", given, catalog, options) for given in options.drift)
        return cls(found, input_frame(catalog))

    def at_observations(self, piece: Slice, observations: Observations) -> Floats | None:
        """(n, covariates), NaN where one has no value. None if there are no covariates."""
        if not self.covariates:
            return None
        return np.column_stack([self._column(c, piece, observations) for c in self.covariates])

    def _column(self, covariate: Overlay, piece: Slice, observations: Observations) -> Floats:
        if covariate.name is not None and covariate.name in observations.columns:
            values = observations.columns[covariate.name]
        elif not len(observations):
            return np.empty(0)
        elif covariate.reader is None:
            raise InputError(f"{covariate.what}: the input has no such variable or column.")
        else:
            values = covariate.layers(piece)[0].at(observations.points, self.frame)
        if len(values) and np.isnan(values).all():
            raise InputError(f"{covariate.what} has no value at any observation.")
        return values
