"""What positions are measured in, and how to turn those of one system into another's.

pyproj is loaded only to compare two systems that are stated differently, or to go between them.
"""

from __future__ import annotations

import functools
import json
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from kriging.errors import InputError
from pipeline.grids.grid_mappings import (
    as_json,
    crs_of,
    definition_of,
    has_false_origin,
    is_longitude_latitude,
    is_rotated,
    kind_of,
    measured_in,
    metres_in,
    parameters_of,
    satellite_height_of,
    states_system,
    unit_of,
)
from pipeline.grids.units import is_stated, size_in

if TYPE_CHECKING:
    from pyproj import CRS, Transformer

Floats = NDArray[np.float64]

_PROSE = ("long_name", "comment", "description", "units", "grid_mapping", "GeoTransform")


@dataclass(frozen=True)
class ReferenceSystem:
    """What a file says of its coordinates. It is small, and pickles.

    Attributes:
        geographic: Whether they are true longitude and latitude, in degrees.
        units: Of each axis, x first, and empty where none is stated.
        mapping: The attributes of the CF grid mapping as JSON, and empty if there is none.
    """

    geographic: bool
    units: tuple[str, ...]
    mapping: str = ""

    @classmethod
    def of(
        cls, geographic: bool, units: Sequence[str], mapping: Mapping[str, Any] | None
    ) -> ReferenceSystem:
        attrs = {key: value for key, value in (mapping or {}).items() if key not in _PROSE}
        # Longitude and latitude beside a projection are not in it, and the reverse.
        if not states_system(attrs) or geographic != is_longitude_latitude(attrs):
            attrs = {}
        if geographic and set(attrs) == {"grid_mapping_name"}:
            attrs = {}
        units = DEGREES.units if geographic else [u if is_stated(u) else "" for u in units]
        text = as_json(attrs) if attrs else ""
        return cls(geographic, tuple(units), text)

    @property
    def attributes(self) -> dict[str, Any]:
        """Those of the grid mapping."""
        return dict(json.loads(self.mapping or "{}"))

    @property
    def on_earth(self) -> bool:
        """Whether it says where on the Earth its positions are."""
        return self.geographic or bool(self.mapping)

    @property
    def circular(self) -> bool:
        """Whether x is a longitude in degrees, be it around a rotated pole."""
        rotated = is_rotated(self.attributes)
        return self.geographic or (rotated and not self.units[0].lower().startswith("rad"))

    def describe(self) -> str:
        """In words for a message.

        >>> ReferenceSystem.of(False, ["km", "km"], {"epsg_code": "EPSG:32632"}).describe()
        'WGS 84 / UTM zone 32N, in km'
        """
        if self.geographic and not self.mapping:
            return "longitude and latitude"
        name = f"plane coordinates ({', '.join('xyz'[: len(self.units)])})"
        if self.mapping:
            name = _name(self)
        units = " and ".join(dict.fromkeys(filter(None, self.units)))
        return f"{name}, in {units}" if units and not self.geographic else name

    def in_one_unit(self) -> ReferenceSystem:
        """With every length in the unit of x, as distances need."""
        first = self.units[0]
        alike = (
            u and first and u != first and size_in(u, first) not in (None, 1) for u in self.units
        )
        units = (first if differs else u for u, differs in zip(self.units, alike, strict=True))
        return replace(self, units=tuple(units))

    def crs(self) -> CRS:
        """As pyproj has it, where it is `on_earth`. Bare longitude and latitude are WGS 84's."""
        return crs_of(self.mapping, self.units[0])

    def misplacement(self, point: Floats) -> str | None:
        """Where a position is, in words, if that is outside the area that the system is for."""
        lon, lat = Transform.between(self, DEGREES).points(point)
        area = self.crs().area_of_use
        if not np.isfinite(lon):
            return "nowhere on the Earth"
        span = area and ((area.east - area.west) % 360 or 360)
        if not area or ((lon - area.west) % 360 <= span and area.south <= lat <= area.north):
            return None
        return f"at longitude {lon:.2f} and latitude {lat:.2f}, outside the area of {_name(self)}"

    def wkt(self) -> str | None:
        """With the axes' own unit, as GIS programs need it. None if it has no known place."""
        try:
            if not self.on_earth:
                return None
            crs, (scale, _) = self.crs(), self.scales()
        except InputError:
            return None
        if scale != 1 and crs.is_projected:
            crs = measured_in(crs, scale * crs.axis_info[0].unit_conversion_factor)
        return str(crs.to_wkt()) if scale == 1 or crs.is_projected else None

    def scales(self) -> tuple[float, ...]:
        """How many of the units of `crs` make one of x, and one of y."""
        crs = self.crs()
        own = crs.axis_info[0].unit_conversion_factor
        scales = []
        for unit in self.units[:2]:
            if crs.is_geographic:
                size = size_in(unit, "radian") if unit else own
            elif unit:
                size = metres_in(unit, satellite_height_of(crs))
            elif definition_of(self.attributes):
                size = own
            else:
                raise InputError(f"the axes of {_name(self)} have no units")
            if size is None:
                raise InputError(f"{unit!r} is no unit for the axes of {_name(self)}")
            # A file says "feet" of whichever foot its system has.
            scales.append(1.0 if math.isclose(size, own, rel_tol=1e-5) else size / own)
        return tuple(scales)


DEGREES = ReferenceSystem(True, ("degree", "degree"))


@dataclass(frozen=True)
class Transform:
    """From one system's positions to another's. It is false if it changes nothing.

    Attributes:
        before: A factor for each axis; then comes `route`, and then division by `after`.
        route: The systems between which pyproj goes, if they differ in more than their units.

    >>> utm = ReferenceSystem.of(False, ["km", "km"], {"epsg_code": "EPSG:32632"})
    >>> Transform.between(DEGREES, utm).points(np.array([[9.0, 0.0]])).round(6).tolist()
    [[500.0, 0.0]]
    """

    before: tuple[float, ...] = ()
    route: tuple[ReferenceSystem, ReferenceSystem] | None = None
    after: tuple[float, ...] = ()

    @classmethod
    def between(cls, source: ReferenceSystem, target: ReferenceSystem) -> Transform:
        """Where both are planes, what only one of them states is taken to hold for the other.

        Raises:
            InputError: With a clause that says why there is no way between them.
        """
        if source == target:
            return cls()
        unplaced = source.geographic != target.geographic and not (
            source.on_earth and target.on_earth
        )
        if unplaced or len(source.units) != len(target.units):
            raise InputError(f"its positions are {source.describe()}, not {target.describe()}")
        one_stated = not (source.mapping and target.mapping)
        if source.geographic == target.geographic and (
            one_stated or _is_one_system(source, target)
        ):
            if source.geographic:
                return cls()
            scales = tuple(map(_ratio, _units_of(source), _units_of(target)))
            return cls(scales, None, (1.0,) * len(scales)) if set(scales) != {1.0} else cls()
        heights = tuple(map(_ratio, source.units[2:], target.units[2:]))
        _transformer(source, target)
        before, after = source.scales() + heights, target.scales() + (1.0,) * len(heights)
        return cls(before, (source, target), after)

    def __bool__(self) -> bool:
        return bool(self.before)

    def __call__(self, positions: Sequence[Floats]) -> list[Floats]:
        """An array for each axis, which broadcast. NaN where the target has no such place."""
        if not self:
            return list(positions)
        moved = [axis * scale for axis, scale in zip(positions, self.before, strict=True)]
        if self.route:
            moved[:2] = _reprojected(*self.route, *np.broadcast_arrays(*moved[:2]))
        return [axis / scale for axis, scale in zip(moved, self.after, strict=True)]

    def points(self, points: Floats) -> Floats:
        """The same for an array whose last dimension is the axes."""
        return np.stack(self(list(np.moveaxis(points, -1, 0))), axis=-1) if self else points

    @property
    def inverse(self) -> Transform:
        return Transform(self.after, self.route and self.route[::-1], self.before)


def lined_up(source: ReferenceSystem, target: ReferenceSystem, what: str) -> Transform:
    """`Transform.between` the system of something that a user gave and the input's or targets'."""
    try:
        return Transform.between(source, target)
    except InputError as problem:
        raise InputError(
            f"{what} cannot be lined up with the input: {problem}. Give x and y their units and a "
            "grid mapping, or state their reference system with --crs, as in --crs EPSG:32632."
        ) from None


def _name(system: ReferenceSystem) -> str:
    try:
        name = system.crs().name
    except InputError:
        name = "unknown"
    if name not in ("undefined", "unknown", "unnamed"):
        return str(name)
    if system.geographic:
        return "longitude and latitude"
    attrs = parameters_of(system.attributes)
    placing = ", ".join(
        f"{key} {value}"
        for key, value in attrs.items()
        if re.search("(longitude|latitude)_of_(?!prime)|_pole|parallel", key)
    )
    return str(attrs.get("grid_mapping_name", "a projection")) + f" ({placing})" * bool(placing)


def _is_one_system(source: ReferenceSystem, target: ReferenceSystem) -> bool:
    """Whether two that are both stated differ in nothing but units of one kind."""
    attrs = source.attributes
    scanned = kind_of(attrs) == "geostationary" and all(source.units + target.units)
    if scanned and size_in(source.units[0], target.units[0]) is None:
        return False
    has_origin = has_false_origin(attrs)  # Which CF's parameters give in the axes' unit.
    if source.mapping == target.mapping and not (has_origin and all(source.units + target.units)):
        return True
    one, other = (measured_in(system.crs(), 1.0) for system in (source, target))
    return bool(one.equals(other, ignore_axis_order=True))


def _units_of(system: ReferenceSystem) -> list[str]:
    """Those of the axes, or failing those the one in the system's definition."""
    own = "" if all(system.units[:2]) else unit_of(system.attributes)
    return [unit or (own if k < 2 else "") for k, unit in enumerate(system.units)]


def _ratio(unit: str, into: str) -> float:
    if not (unit and into) or unit == into:
        return 1.0
    if (size := size_in(unit, into)) is None:
        raise InputError(f"its positions are in {unit!r}, which cannot be turned into {into!r}")
    return 1.0 if math.isclose(size, 1, rel_tol=1e-5) else size


@functools.lru_cache(maxsize=32)
def _transformer(source: ReferenceSystem, target: ReferenceSystem) -> Transformer:
    import pyproj

    try:
        return pyproj.Transformer.from_crs(source.crs(), target.crs(), always_xy=True)
    except pyproj.exceptions.ProjError:
        raise InputError(
            f"PROJ knows no way from {source.describe()} to {target.describe()}"
        ) from None


def _reprojected(
    source: ReferenceSystem, target: ReferenceSystem, x: Floats, y: Floats
) -> list[Floats]:
    transformer = _transformer(source, target)
    if source.geographic:  # PROJ refuses longitudes that are several turns out.
        x = (x + 180) % 360 - 180
    there = [np.reshape(axis, x.shape) for axis in transformer.transform(x.ravel(), y.ravel())]
    lost = ~(np.isfinite(there[0]) & np.isfinite(there[1]))
    if source.geographic and not target.circular:
        # Some projections fold the far side of the Earth onto the near one.
        lon, lat = transformer.transform(there[0].ravel(), there[1].ravel(), direction="INVERSE")
        with np.errstate(invalid="ignore"):
            east = ((lon - x.ravel() + 180) % 360 - 180) * np.cos(np.radians(lat))
            lost |= ~(np.hypot(east, lat - y.ravel()) < 0.01).reshape(x.shape)
    return [np.where(lost, np.nan, axis) for axis in there]
