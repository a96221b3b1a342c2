"""Empirical variograms: half the mean squared difference between values, by distance."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kriging.arguments import require
from kriging.arrays import Floats, Indices, as_floats
from kriging.errors import InputError, KrigingWarning
from kriging.model.covariances import Covariance
from kriging.model.geometry import Frame
from kriging.model.kernel import Kernel
from kriging.model.observations import clean
from kriging.model.trend import Trend
from kriging.variograms.lag_sums import lag_sums

MAX_BINS = 10_000
_DIRECTIONS, _SITES = 24, 24


class NoPairsError(InputError):
    """No bin holds a pair."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Variogram:
    """One entry for each bin that holds a pair, as gstat's `np`, `dist` and `gamma`."""

    pairs: Indices
    distance: Floats
    """The pairs' mean distance: in the coordinates' units, or km on the sphere."""
    semivariance: Floats
    azimuth: float | None
    """Degrees clockwise from north, or None for every direction."""
    elevation: float
    """Degrees above the horizontal, for 3-D points."""
    tolerance: float
    sampled: float
    """The share of all pairs that was used."""
    lag: float | None = None
    """The pairs' mean lag in time, in days, if they were chosen by it."""
    _frame: Frame = field(repr=False)
    _sites: Floats = field(repr=False)
    """Where to take directions. On the sphere, a model's anisotropy changes from place to place."""

    def expected(self, covariance: Covariance, distances: ArrayLike | None = None) -> Floats:
        """A model's semivariance over this variogram's directions, at its lag, without noise.

        It is taken at the bins' distances, unless others are given.
        """
        if not covariance.complete:
            raise InputError(f"{covariance!r} has parameters that are yet to be fitted")
        lags = self.distance if distances is None else as_floats(distances, "distances").ravel()
        directions = self._directions
        steps = (directions.T[:, :, None] * lags).reshape(directions.shape[1], -1)
        kernel = Kernel(covariance, self._frame)
        if kernel.timed:
            steps = np.vstack([steps, np.full(steps.shape[1], self.lag or 0.0)])
        origin = kernel.features(np.zeros((len(steps), 1)))
        shared = kernel.matrix(origin, kernel.features(steps)).reshape(len(directions), -1)
        return kernel.variance - shared.mean(axis=0)

    @cached_property
    def _directions(self) -> Floats:
        """Unit rows, spread evenly over the directions in which pairs were taken."""
        frame, dimensions = self._frame, len(self._frame.centre)
        if dimensions == 3:
            return _cone(_unit(self.azimuth or 0.0, self.elevation), self.tolerance)
        if dimensions > 3:
            scattered = np.random.default_rng(0).normal(size=(_DIRECTIONS**2, dimensions))
            return scattered / np.linalg.norm(scattered, axis=1, keepdims=True)
        turns = ((np.arange(_DIRECTIONS) + 0.5) * 2 / _DIRECTIONS - 1) * self.tolerance
        azimuths = (self.azimuth or 0.0) + turns
        return np.array([frame.geometry.axes(at, a)[0] for at in self._sites for a in azimuths])


def empirical_variogram(
    points: ArrayLike,
    values: ArrayLike,
    *,
    geometry: str = "plane",
    log: bool = False,
    trend: str | float = "constant",
    drift: ArrayLike | None = None,
    cutoff: float | None = None,
    bins: int | ArrayLike = 15,
    azimuth: float | None = None,
    elevation: float = 0.0,
    tolerance: float = 22.5,
    times: ArrayLike | None = None,
    lag: tuple[float, float] | None = None,
    robust: bool = False,
    max_pairs: float = 1e8,
    seed: int = 0,
) -> Variogram:
    """The variogram of `values` (n,) at `points` (n, d), less their least-squares trend.

    `geometry`, `log`, `trend` and `drift` are as for `Kriging`. `bins` is a number of equal bins up
    to `cutoff`, or their edges. As in gstat, `cutoff` is by default a third of the diagonal of the
    box around the data. With an `azimuth`, in degrees clockwise from north, only pairs within
    `tolerance` degrees of that line count; for 3-D points, `elevation` tilts the line upwards.
    With `times` and a `lag` of (least, most) days, only pairs at least the first and less than the
    second apart in time count, and those at one site get a bin of their own.
    `robust` takes Cressie and Hawkins's estimator, which a few wild values sway less. Beyond
    `max_pairs` pairs, a seeded sample of them is used.

    >>> variogram = empirical_variogram([[0], [1], [2], [3]], [0, 2, 0, 2], cutoff=2, bins=2)
    >>> variogram.pairs, variogram.semivariance
    (array([3, 2]), array([2., 0.]))
    """
    if (times is None) != (lag is None) or (lag is not None and np.shape(lag) != (2,)):
        raise InputError("give times and lag=(least, most) together, or use space_time_variogram")
    observations = clean(points, values, geometry=geometry, log=log, drift=drift, times=times)
    points = observations.points
    if len(observations.values) > 1:
        raise InputError("a variogram takes one column of values; make one for each")
    for note in observations.notes:
        warnings.warn(note, KrigingWarning, stacklevel=2)
    frame = Frame.around(points, geometry)
    edges = _edges(bins, cutoff, frame)
    if lag is not None and edges[0] == 0 and edges[1] > frame.resolution:
        edges = np.insert(edges, 1, frame.resolution)
    _check_direction(azimuth, elevation, tolerance, points.shape[1])
    basis = Trend(trend, frame, points, observations.drift).basis(points, observations.drift)
    residuals = observations.values[0]
    if np.ptp(residuals):  # Or rounding would turn equal values into a variogram of 1e-32.
        residuals = residuals - np.linalg.lstsq(basis.T, residuals)[0] @ basis
    require(max_pairs >= 1, "max_pairs", "1 or more", max_pairs)
    tolerance = 90.0 if azimuth is None else float(tolerance)
    sums, stride = lag_sums(
        np.ascontiguousarray(frame.geometry.embed(points)),
        residuals,
        edges,
        direction=_unit(azimuth or 0.0, elevation),
        tolerance=tolerance,
        on_sphere=frame.spherical,
        max_pairs=max_pairs,
        seed=seed,
        times=np.zeros(len(points)) if observations.times is None else observations.times,
        lag=(0.0, math.inf) if lag is None else (float(lag[0]), float(lag[1])),
    )
    pairs, distances, squares, roots, days = sums[:, sums[0] > 0]
    if not len(pairs):
        wider = "cutoff" if azimuth is None else "cutoff or the tolerance"
        why = _spacing(points, frame) if lag is None else " at such a lag"
        raise NoPairsError(f"no pair of points lies within {edges[-1]:g}{why}; raise the {wider}")
    if robust:
        squares = pairs * (roots / pairs) ** 4 / (0.457 + 0.494 / pairs)
    return Variogram(
        pairs=pairs.astype(np.int64),
        distance=distances / pairs,
        semivariance=squares / pairs / 2,
        azimuth=azimuth,
        elevation=elevation,
        tolerance=tolerance,
        sampled=1 / stride,
        lag=None if lag is None else float(days.sum() / pairs.sum()),
        _frame=frame,
        _sites=_spread(points) if frame.spherical else frame.centre[None],
    )


def listed(variograms: Variogram | Sequence[Variogram]) -> list[Variogram]:
    """One variogram or several, as a list."""
    each: list[Any] = list(variograms) if isinstance(variograms, Sequence) else [variograms]
    if not each or not all(isinstance(variogram, Variogram) for variogram in each):
        raise InputError("give what empirical_variogram returns, or a list of those")
    return each


def _spacing(points: Floats, frame: Frame) -> str:
    """How far apart neighbours are, for a message."""
    from scipy.spatial import KDTree

    sites = np.unique(frame.geometry.embed(points), axis=0)
    if len(sites) < 2:
        return ""
    nearest = np.median(KDTree(sites).query(sites[:: 1 + len(sites) // 1000], k=2)[0][:, 1])
    return f", and neighbours are about {nearest:.3g} apart"


def _edges(bins: int | ArrayLike, cutoff: float | None, frame: Frame) -> Floats:
    if isinstance(bins, Integral):
        if cutoff is None and not frame.extent:
            raise InputError("a variogram needs observations at two or more sites")
        cutoff = frame.extent / 3 if cutoff is None else cutoff
        require(0 < cutoff < math.inf, "cutoff", "a positive distance", cutoff)
        require(1 <= int(bins) <= MAX_BINS, "bins", f"from 1 to {MAX_BINS:,}", bins)
        return np.linspace(0, cutoff, int(bins) + 1)
    if cutoff is not None:
        raise InputError("give a cutoff or the bins' edges, not both")
    edges = as_floats(bins, "bins")
    if edges.ndim != 1 or edges.size < 2 or not np.isfinite(edges).all():
        raise InputError("bins must be a whole number, or a list of two or more finite edges")
    if edges[0] < 0 or (np.diff(edges) <= 0).any():
        raise InputError("the bins' edges must increase, from 0 or more")
    return edges


def _spread(points: Floats) -> Floats:
    """A few of the points, from south to north, whatever order they came in."""
    places = (np.arange(_SITES) + 0.5) / _SITES * len(points)
    return points[np.lexsort(points.T)[places.astype(int)]]


def _unit(azimuth: float, elevation: float) -> Floats:
    """East, north and up."""
    turn, tilt = np.radians([azimuth, elevation])
    return np.array([np.sin(turn) * np.cos(tilt), np.cos(turn) * np.cos(tilt), np.sin(tilt)])


def _cone(axis: Floats, degrees: float) -> Floats:
    """Unit rows on a spiral that evenly fills the cone about `axis`."""
    steps = np.arange(_DIRECTIONS**2) + 0.5
    height = 1 - steps / len(steps) * (1 - np.cos(np.radians(degrees)))
    turn, radius = steps * np.pi * (3 - np.sqrt(5)), np.sqrt(1 - height**2)
    spiral = np.column_stack([height, radius * np.cos(turn), radius * np.sin(turn)])
    return spiral @ np.linalg.svd(axis[None])[2]


def _check_direction(
    azimuth: float | None, elevation: float, tolerance: float, dimensions: int
) -> None:
    if elevation and (azimuth is None or dimensions != 3 or not -90 <= elevation <= 90):
        raise InputError("an elevation is from -90 to 90, and needs an azimuth and 3-D points")
    if azimuth is None:
        return
    if np.ndim(azimuth) or not math.isfinite(azimuth):
        raise InputError("azimuth must be one number of degrees; make a variogram for each")
    if dimensions not in (2, 3):
        raise InputError(f"an azimuth needs points with 2 or 3 coordinates, not {dimensions}")
    require(0 < tolerance <= 90, "tolerance", "above 0 and at most 90 degrees", tolerance)
