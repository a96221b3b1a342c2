"""The coordinates in which points are split into boxes and kernels are interpolated.

They are turned and scaled so that the leading covariance term is about isotropic, with length 1.
On the sphere they are a longitude and a latitude whose equator runs along that term's major axis
through the data, which keeps a region clear of the poles and of the date line.
"""

import numpy as np

from kriging.arrays import Floats
from kriging.model.covariances import Exponential, Radial
from kriging.model.geometry import EARTH_RADIUS, Frame

# The sphere's curvature spoils interpolation on boxes wider than this, in radians.
_WIDEST = np.pi / 4


class FlatChart:
    """A linear map of the plane."""

    bend = 0.0
    """Radians of latitude per unit of the second coordinate."""

    def __init__(self, term: Radial, frame: Frame) -> None:
        self._map = term._linear_map(frame)
        self._inverse = np.linalg.inv(self._map)
        self.widest = np.full(len(self._map), np.inf)
        """The largest box that can be interpolated on."""

    def coordinates(self, positions: Floats) -> Floats:
        return self._map @ positions

    def positions(self, coordinates: Floats) -> Floats:
        return self._inverse @ coordinates


class RoundChart:
    """A turned longitude and latitude. See `FlatChart` for the attributes."""

    def __init__(self, term: Radial, frame: Frame) -> None:
        self._axes = term._axes(frame)
        self._offset = frame.geometry.embed(frame.centre[None]).T
        self._scale = EARTH_RADIUS * np.linalg.norm(term._linear_map(frame)[:2], axis=1)
        x, _, z = self._axes @ self._offset[:, 0]
        self._meridian = np.arctan2(x, z)
        self.bend = float(1 / self._scale[1])
        self.widest = _WIDEST * self._scale

    def coordinates(self, positions: Floats) -> Floats:
        x, y, z = self._axes @ (positions + self._offset)
        longitude = (np.arctan2(x, z) - self._meridian + np.pi) % (2 * np.pi) - np.pi
        return np.array([longitude, np.arctan2(y, np.hypot(x, z))]) * self._scale[:, None]

    def positions(self, coordinates: Floats) -> Floats:
        longitude, latitude = coordinates / self._scale[:, None]
        longitude, ring = longitude + self._meridian, np.cos(latitude)
        unit = np.array([ring * np.sin(longitude), np.sin(latitude), ring * np.cos(longitude)])
        return EARTH_RADIUS * self._axes.T @ unit - self._offset


class TimedChart:
    """Another chart, and then time, stretched by about this much for each day."""

    def __init__(self, space: FlatChart | RoundChart, stretch: float) -> None:
        # A power of two brings a time back exactly, as a memory of 0 needs.
        self._space, self._stretch = space, 2.0 ** np.round(np.log2(stretch))
        self.bend, self.widest = space.bend, np.append(space.widest, np.inf)

    def coordinates(self, positions: Floats) -> Floats:
        return np.vstack([self._space.coordinates(positions[:-1]), self._stretch * positions[-1]])

    def positions(self, coordinates: Floats) -> Floats:
        return np.vstack([self._space.positions(coordinates[:-1]), coordinates[-1] / self._stretch])


Chart = FlatChart | RoundChart | TimedChart


def chart_for(term: Radial | None, frame: Frame) -> FlatChart | RoundChart:
    """The chart of a term; with none, any isotropic one will do."""
    return (RoundChart if frame.spherical else FlatChart)(term or Exponential(1.0, 1.0), frame)
