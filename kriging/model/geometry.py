"""The plane and the sphere: where points lie, and how distance is measured between them."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kriging.arrays import Floats
from kriging.errors import InputError
from kriging.model.times import Timeline

EARTH_RADIUS = 6371.0
"""Kilometres."""

SAME_SITE = 1e-8
"""Points closer than this share of the data's extent count as one site."""

_USE_PLANE = 'use geometry="plane" (--geometry plane)'


class Plane:
    """Euclidean space of any dimension. Coordinates are used as they are."""

    name = "plane"

    def check(self, points: Floats) -> None:
        """Any finite coordinates will do."""

    def embed(self, points: Floats) -> Floats:
        """Euclidean positions, (n, d)."""
        return points

    def centre(self, points: Floats) -> Floats:
        """The mean of the points."""
        return points.mean(axis=0)

    def axes(self, origin: Floats, azimuth: float) -> Floats:
        """Unit rows along `azimuth`, across it, and then along any further coordinates."""
        axes = np.eye(len(origin))
        if len(origin) > 1:
            sine, cosine = np.sin(np.radians(azimuth)), np.cos(np.radians(azimuth))
            axes[:2, :2] = [[sine, cosine], [-cosine, sine]]
        return axes


class Sphere(Plane):
    """The Earth. Points are (longitude, latitude) in degrees; distance is the chord in km."""

    name = "sphere"

    def check(self, points: Floats) -> None:
        """Refuse what cannot be longitude and latitude, naming the likely cause."""
        if points.shape[1] != 2:
            raise InputError(
                f"points on the sphere need 2 columns, longitude and latitude, not "
                f"{points.shape[1]}; for other coordinates, {_USE_PLANE}"
            )
        longitude, latitude = np.fmax.reduce(np.abs(points), axis=0, initial=0.0)
        if longitude > 1080 or latitude > 360:
            raise InputError(
                f"a coordinate of {max(longitude, latitude):g} is no longitude or latitude in "
                f"degrees. These look like projected units such as metres: {_USE_PLANE}"
            )
        # Float32 axes overshoot a pole by rounding.
        if latitude > 90.001:
            cause = (
                "longitude and latitude look swapped: longitude comes first"
                if longitude <= 90.001
                else f"if these are projected coordinates, {_USE_PLANE}"
            )
            raise InputError(f"a latitude of {latitude:g} is outside -90 to 90; {cause}")

    def embed(self, points: Floats) -> Floats:
        """Positions in km from the Earth's centre, (n, 3)."""
        longitude, latitude = np.radians(points).T
        ring = EARTH_RADIUS * np.cos(latitude)
        x, y = ring * np.cos(longitude), ring * np.sin(longitude)
        return np.stack([x, y, EARTH_RADIUS * np.sin(latitude)]).T

    def centre(self, points: Floats) -> Floats:
        """The longitude and latitude above the mean position."""
        x, y, z = self.embed(points).mean(axis=0)
        return np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])

    def axes(self, origin: Floats, azimuth: float) -> Floats:
        """Unit rows at `origin`: along `azimuth`, across it, and up."""
        (sin, cos), (height, ring) = ((math.sin(a), math.cos(a)) for a in map(math.radians, origin))
        east, north = (-sin, cos, 0.0), (-height * cos, -height * sin, ring)
        sine, cosine = math.sin(math.radians(azimuth)), math.cos(math.radians(azimuth))
        along = [sine * e + cosine * n for e, n in zip(east, north, strict=True)]
        across = [sine * n - cosine * e for e, n in zip(east, north, strict=True)]
        return np.array([along, across, [ring * cos, ring * sin, height]])


GEOMETRIES: dict[str, Plane] = {"plane": Plane(), "sphere": Sphere()}


@dataclass(frozen=True, eq=False)
class Frame:
    """A geometry centred on one set of observations, so that large offsets cost no precision."""

    geometry: Plane
    centre: Floats
    """In the points' own coordinates."""
    sides: Floats
    """Of the box around the data, along `geometry.axes` at the centre."""
    timeline: Timeline | None = None
    amplitudes: int = 0
    """How many each site has, where there is a barrier."""

    @classmethod
    def around(
        cls, points: Floats, geometry: str, times: Floats | None = None, amplitudes: int = 0
    ) -> "Frame":
        """The frame of finite points, (n, d), at times in days, (n,)."""
        space = GEOMETRIES[geometry]
        centre = space.centre(points)
        turned = space.axes(centre, 90.0).round(15) @ space.embed(points).T
        timeline = None if times is None else Timeline.of(points, times)
        return cls(space, centre, np.ptp(turned, axis=1), timeline, amplitudes)

    @property
    def spherical(self) -> bool:
        return isinstance(self.geometry, Sphere)

    @cached_property
    def extent(self) -> float:
        """The diagonal of the box around the data."""
        return float(np.linalg.norm(self.sides))

    @cached_property
    def resolution(self) -> float:
        """The distance below which two points are one site. Never finer than rounding."""
        size = EARTH_RADIUS if self.spherical else np.abs(self.centre).max()
        return max(SAME_SITE * self.extent, 1e-14 * size) or SAME_SITE

    def positions(self, points: Floats, attributes: Floats | None = None) -> Floats:
        """Euclidean positions from the centre, one contiguous row per axis: (axes, n).

        The rows of any `attributes` follow. They are all else that a covariance needs to know of a
        site: its time, and then its amplitudes.
        """
        rows = (self.geometry.embed(points) - self._origin).T
        return np.ascontiguousarray(rows if attributes is None else np.vstack([rows, attributes]))

    @cached_property
    def _origin(self) -> Floats:
        return self.geometry.embed(self.centre[None])
