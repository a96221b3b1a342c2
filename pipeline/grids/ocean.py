"""Land and sea, from the GSHHG shoreline at 15 seconds of arc. Lakes count as land."""

import numpy as np
from numpy.typing import ArrayLike, NDArray
from roaring_landmask import LandmaskProvider, RoaringMask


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
