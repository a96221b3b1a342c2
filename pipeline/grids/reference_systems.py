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
from pipeline.grids.units import is_stated, size_in

if TYPE_CHECKING:
    from pyproj import CRS, Transformer

Floats = NDArray[np.float64]

WKT = ("crs_wkt", "spatial_ref")
# Producers' own attributes, which serve where CF's are missing or cannot be read.
_CODES = ("esri_pe_string", "proj4", "proj4text", "proj4string", "proj4_params", "epsg_code")
_PROSE = ("long_name", "comment", "description", "units", "grid_mapping", "GeoTransform")
_UNITS = {1: "m", 1000: "km", 0.3048: "ft", 0.30480061: "US_survey_foot"}
_WGS84 = "EPSG:4326"
_BEYOND_ANY_ORIGIN = 1e8
"""Metres. The largest false easting in use is about 6e7."""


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
        attrs = {k: np.asarray(v).tolist() for k, v in (mapping or {}).items() if k not in _PROSE}
        # Longitude and latitude beside a projection are not in it, and the reverse.
        if not states_system(attrs) or geographic != is_longitude_latitude(attrs):
            attrs = {}
        if geographic and set(attrs) == {"grid_mapping_name"}:
            attrs = {}
        units = DEGREES.units if geographic else [u if is_stated(u) else "" for u in units]
        text = json.dumps(attrs, sort_keys=True, default=str) if attrs else ""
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

        >>> ReferenceSystem.of(False, ["km", "km"], mapping_of("EPSG:32632")).describe()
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
        return _crs(self)

    def scales(self) -> tuple[float, ...]:
        """How many of the units of `crs` make one of x, and one of y."""
        crs = self.crs()
        own = crs.axis_info[0].unit_conversion_factor
        scales = []
        for unit in self.units[:2]:
            if crs.is_geographic:
                size = size_in(unit or "degree", "radian")
            elif unit:
                size = _metres(unit, _satellite_height(crs))
            elif _definition(self.attributes):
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

    >>> utm = ReferenceSystem.of(False, ["km", "km"], mapping_of("EPSG:32632"))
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


def mapping_of(definition: str) -> dict[str, Any]:
    """The CF grid mapping for an authority's code, a PROJ string or WKT."""
    return dict(_mapping_of(definition))


def axis_attributes(mapping: Mapping[str, Any], k: int) -> dict[str, str]:
    """What a grid mapping implies of x (0) or y (1), where those are not true degrees."""
    if is_rotated(mapping):
        return {"standard_name": ("grid_longitude", "grid_latitude")[k], "units": "degrees"}
    if not states_system(mapping) or is_longitude_latitude(mapping):
        return {}
    return {"standard_name": f"projection_{'xy'[k]}_coordinate"}


def unit_of(mapping: Mapping[str, Any]) -> str:
    """The unit of length in a mapping's WKT or code, in UDUNITS' words. Empty if it has none."""
    try:
        crs = ReferenceSystem.of(False, [""], mapping).crs() if _definition(mapping) else None
    except InputError:
        return ""
    if crs is None or not crs.is_projected:
        return ""
    metres = crs.axis_info[0].unit_conversion_factor
    return _UNITS.get(round(metres, 9), f"{metres:.15g} m")


def states_system(attrs: Mapping[str, Any]) -> bool:
    """Whether these are the attributes of a grid mapping."""
    return any(key in attrs for key in ("grid_mapping_name", *WKT, *_CODES))


def is_longitude_latitude(attrs: Mapping[str, Any]) -> bool:
    """Whether a grid mapping says that its coordinates are degrees from Greenwich."""
    if "grid_mapping_name" not in attrs and (definition := _definition(attrs)):
        try:
            attrs = _mapping_of(definition)
        except InputError:
            return False
    named = str(attrs.get("grid_mapping_name")).strip() == "latitude_longitude"
    return named and not _number(attrs.get("longitude_of_prime_meridian", 0))


def is_rotated(attrs: Mapping[str, Any]) -> bool:
    return str(attrs.get("grid_mapping_name")).strip() == "rotated_latitude_longitude"


@functools.lru_cache(maxsize=32)
def _mapping_of(definition: str) -> dict[str, Any]:
    import pyproj

    try:
        crs = pyproj.CRS.from_user_input(definition)
    except pyproj.exceptions.CRSError:
        raise InputError(
            f"{definition!r:.80} is no reference system that PROJ knows. Give a code such as "
            "EPSG:32632, a PROJ string or WKT."
        ) from None
    crs = crs.sub_crs_list[0] if crs.is_compound else crs
    if not (crs.is_projected or crs.is_geographic):
        raise InputError(f"{crs.name} is neither a projection nor longitude and latitude.")
    return {key: value for key, value in crs.to_cf().items() if value is not None}


def _definition(attrs: Mapping[str, Any], keys: Sequence[str] = (*WKT, *_CODES)) -> str:
    """The text that defines a system whole, with its unit, if a grid mapping has one."""
    return next((text for key in keys if (text := str(attrs.get(key, "")).strip())), "")


@functools.lru_cache(maxsize=32)
def _crs(system: ReferenceSystem) -> CRS:
    import pyproj

    attrs = system.attributes or {"crs_wkt": _WGS84}
    try:
        if text := _definition(attrs, WKT):
            return pyproj.CRS.from_user_input(text)
        try:
            return _from_parameters(attrs, system.units[0])
        except (pyproj.exceptions.CRSError, KeyError):
            if text := _definition(attrs):
                return pyproj.CRS.from_user_input(text)
            raise
    except (pyproj.exceptions.CRSError, KeyError, TypeError, ValueError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else f"{error!s:.200}"
        kind = attrs.get("grid_mapping_name", "in WKT")
        raise InputError(f"the grid mapping {kind} cannot be read ({cause})") from None


def _from_parameters(attrs: Mapping[str, Any], unit: str) -> CRS:
    """pyproj's reading of CF's parameters, mended where it departs from CF without a word."""
    import pyproj

    given = {key: _number(value) for key, value in attrs.items()}
    if given.get("grid_mapping_name") == "polar_stereographic":
        if "longitude_of_projection_origin" in given:
            meridian = given["longitude_of_projection_origin"]
            given.setdefault("straight_vertical_longitude_from_pole", meridian)
        if {"standard_parallel", "latitude_of_projection_origin"} <= set(given):
            pole = given["latitude_of_projection_origin"]
            given["standard_parallel"] = math.copysign(given["standard_parallel"], pole)
    # CF has the false origin in the axes' unit. Many files in km have it in metres all the same.
    origin = {key: given[key] for key in ("false_easting", "false_northing") if given.get(key)}
    size = (_metres(unit, given.get("perspective_point_height")) or 1.0) if origin else 1.0
    if all(abs(offset) * size < _BEYOND_ANY_ORIGIN for offset in origin.values()):
        given |= {key: offset * size for key, offset in origin.items()}
    if "semi_major_axis" in given and not {"semi_minor_axis", "inverse_flattening"} & set(given):
        given.setdefault("earth_radius", given.pop("semi_major_axis"))
    for key in ("earth_radius", "semi_major_axis"):
        if not 6e6 < given.get(key, 6.4e6) < 7e6:
            raise ValueError(f"{key} = {given[key]:g} is not the Earth's, in metres")
    crs = pyproj.CRS.from_cf(given)
    for key in crs.to_cf():  # It puts 0 for a central meridian that is missing or misnamed.
        if re.match("longitude_of_(central|projection)", key) and key not in given:
            raise KeyError(key)
    return crs


def _number(value: Any) -> Any:
    """An attribute as a number, if it is one in a list or written as text."""
    value = value[0] if isinstance(value, list) and len(value) == 1 else value
    try:
        return float(value)
    except (TypeError, ValueError):
        return value


def _name(system: ReferenceSystem) -> str:
    try:
        name = system.crs().name
    except InputError:
        name = "unknown"
    if name not in ("undefined", "unknown", "unnamed"):
        return str(name)
    attrs = system.attributes
    placing = (
        f"{key} {value}"
        for key, value in attrs.items()
        if re.search("(longitude|latitude)_of_(?!prime)|_pole|parallel", key)
    )
    return " ".join([attrs.get("grid_mapping_name", "a projection"), f"({', '.join(placing)})"])


def _is_one_system(source: ReferenceSystem, target: ReferenceSystem) -> bool:
    """Whether two that are both stated differ in nothing but units of one kind."""
    if source.mapping != target.mapping:
        return bool(source.crs().equals(target.crs(), ignore_axis_order=True))
    attrs = source.attributes
    has_origin = any(_number(attrs.get(key, 0)) for key in ("false_easting", "false_northing"))
    if not all(source.units + target.units):
        return True
    if attrs.get("grid_mapping_name") == "geostationary":
        return source.scales() == target.scales()
    return not has_origin or bool(source.crs().equals(target.crs()))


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


def _metres(unit: str, satellite_height: float | None) -> float | None:
    """PROJ's geostationary x and y are the scanning angles times the satellite's height."""
    if satellite_height and (angle := size_in(unit, "radian")):
        return angle * satellite_height
    return size_in(unit, "m")


def _satellite_height(crs: CRS) -> float | None:
    projection = (crs.source_crs if crs.is_bound else crs).coordinate_operation
    found = (p for p in getattr(projection, "params", ()) if p.name.lower() == "satellite height")
    return next((height.value * height.unit_conversion_factor for height in found), None)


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
        lon, lat = transformer.transform(*(a.ravel() for a in there), direction="INVERSE")
        with np.errstate(invalid="ignore"):
            east = ((lon - x.ravel() + 180) % 360 - 180) * np.cos(np.radians(lat))
            lost |= ~(np.hypot(east, lat - y.ravel()) < 0.01).reshape(x.shape)
    return [np.where(lost, np.nan, axis) for axis in there]
