"""The variogram in space and time, as one variogram in space for each lag in time."""

import warnings
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kriging.arrays import as_floats
from kriging.errors import InputError, KrigingWarning
from kriging.model.observations import clean
from kriging.model.times import Timeline
from kriging.variograms.empirical import NoPairsError, Variogram, empirical_variogram

_LAGS = 4


def space_time_variogram(
    points: ArrayLike,
    values: ArrayLike,
    times: ArrayLike,
    *,
    lags: ArrayLike | None = None,
    geometry: str = "plane",
    log: bool = False,
    drift: ArrayLike | None = None,
    **options: Any,
) -> list[Variogram]:
    """A variogram for each of the `lags`, in days, that has any pairs. `plot_variogram` draws them.

    A pair counts towards the nearest lag, if it is no further past the last one than half the gap
    before that. By default the lags are 0 to 3 steps between slices, or for observations with their
    own times, 0 to 3 ninths of their span. The other arguments are `empirical_variogram`'s.

    >>> found = space_time_variogram([0, 1, 0, 1], [0, 2, 1, 3], [0, 0, 7, 7], cutoff=1)
    >>> [(each.lag, each.distance.tolist(), each.semivariance.tolist()) for each in found]
    [(0.0, [1.0], [2.0]), (7.0, [0.0, 1.0], [0.5, 2.5])]
    """
    seen = clean(points, values, geometry=geometry, log=log, drift=drift, times=times)
    for note in seen.notes:
        warnings.warn(note, KrigingWarning, stacklevel=2)
    if seen.times is None or not np.ptp(seen.times):
        raise InputError("a variogram in time needs observations at two or more times")
    if lags is None:
        timeline = Timeline.of(seen.points, seen.times)
        sliced = len(timeline.slices) and timeline.per_time >= 2
        lags = np.arange(_LAGS) * (timeline.step if sliced else timeline.span / 9)
    middles = as_floats(lags, "lags")
    if middles.ndim != 1 or len(middles) < 2 or not (np.diff(middles, prepend=-1e-300) > 0).all():
        raise InputError("lags must be two or more numbers of days that increase, from 0 or more")
    gaps = np.diff(middles)
    edges = np.array(
        [middles[0] - gaps[0] / 2, *(middles[1:] - gaps / 2), middles[-1] + gaps[-1] / 2]
    )
    options |= {"geometry": geometry, "drift": seen.drift, "times": seen.times}
    found = []
    for lag in pairwise(edges):
        try:
            found.append(empirical_variogram(seen.points, seen.values.T, lag=lag, **options))
        except NoPairsError:
            if lag[1] == edges[-1] and not found:
                raise
    return found
