"""Land and sea, from the GSHHG shoreline at 15 seconds of arc. Lakes count as land."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike, NDArray
from roaring_landmask import LandmaskProvider, RoaringMask

from pipeline.grids.grid import Block, Grid
from pipeline.grids.reference_systems import DEGREES, Floats, Transform


class Shoreline:
    """Takes about 400 MB, so make one where it is needed, and let it go afterwards."""

    def __init__(self) -> None:
        self._land = RoaringMask.new(LandmaskProvider.Gshhg)

    def is_land(self, longitude: ArrayLike, latitude: ArrayLike) -> NDArray[np.bool_]:
        """Whether each position, in degrees, is on land. One that is NaN is not."""
        x, y = np.broadcast_arrays(np.asarray(longitude, float), np.asarray(latitude, float))
        known = np.isfinite(x) & (np.abs(y) <= 90)
        land = np.zeros(x.shape, bool)
        land[known] = self._land.contains_many((x[known] + 180) % 360 - 180, y[known])
        return land


def longitudes_and_latitudes(grid: Grid) -> Callable[[Block], list[Floats]]:
    """Those of any block: the grid's own if it has them, and otherwise by its reference system.

    Raises:
        InputError: With a clause that says why the grid has no place on the Earth.
    """
    if degrees := grid.in_degrees():
        return degrees.positions
    transform = Transform.between(replace(grid.system, units=grid.system.units[:2]), DEGREES)
    return lambda block: transform(grid.positions(block)[:2])
