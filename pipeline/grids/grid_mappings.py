"""CF grid mappings, WKT and codes, as pyproj reads them. It is loaded only when it is asked."""

from __future__ import annotations

import contextlib
import functools
import json
import math
import re
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from kriging.errors import InputError
from pipeline.grids.units import size_in

if TYPE_CHECKING:
    from pyproj import CRS

WKT = ("crs_wkt", "spatial_ref")
# Producers' own attributes, which serve where CF's are missing or cannot be read.
_CODES = ("esri_pe_string", "proj4", "proj4text", "proj4string", "proj4_params", "epsg_code")
_UNITS = {1: "m", 1000: "km", 0.3048: "ft", 0.30480061: "US_survey_foot"}
_WGS84 = "EPSG:4326"
_BEYOND_ANY_ORIGIN = 1e8
"""Metres. The largest false easting in use is about 6e7."""


def mapping_of(definition: str) -> dict[str, Any]:
    """The CF grid mapping for an authority's code, a PROJ string or WKT."""
    return dict(_mapping_of(definition))


def axis_attributes(mapping: Mapping[str, Any], k: int) -> dict[str, str]:
    """What a grid mapping implies of x (0) or y (1), where those are not true degrees."""
    if is_rotated(mapping):
        return {"standard_name": ("grid_longitude", "grid_latitude")[k], "units": "degrees"}
    if not states_system(mapping) or kind_of(mapping) == "latitude_longitude":
        return {}
    return {"standard_name": f"projection_{'xy'[k]}_coordinate"}


def unit_of(mapping: Mapping[str, Any]) -> str:
    """The unit of length in a mapping's WKT or code, in UDUNITS' words. Empty if it has none."""
    try:
        crs = crs_of(as_json(mapping), "") if definition_of(mapping) else None
    except InputError:
        return ""
    if crs is None or not crs.is_projected:
        return ""
    metres = crs.axis_info[0].unit_conversion_factor
    return _UNITS.get(round(metres, 9), f"{metres:.15g} m")


def as_json(attrs: Mapping[str, Any]) -> str:
    """A grid mapping as text, which can be compared and be a cache's key."""
    plain = {key: np.asarray(value).tolist() for key, value in attrs.items()}
    return json.dumps(plain, sort_keys=True, default=str)


def has_false_origin(attrs: Mapping[str, Any]) -> bool:
    return any(_number(attrs.get(key, 0)) for key in ("false_easting", "false_northing"))


def states_system(attrs: Mapping[str, Any]) -> bool:
    """Whether these are the attributes of a grid mapping."""
    return any(key in attrs for key in ("grid_mapping_name", *WKT, *_CODES))


def is_longitude_latitude(attrs: Mapping[str, Any]) -> bool:
    """Whether a grid mapping says that its coordinates are degrees from Greenwich."""
    return kind_of(attrs) == "latitude_longitude" and not has_other_meridian(attrs)


def has_other_meridian(attrs: Mapping[str, Any]) -> bool:
    """Whether its coordinates are longitude and latitude, but counted from Paris or the like."""
    meridian = _number(parameters_of(attrs).get("longitude_of_prime_meridian", 0))
    return kind_of(attrs) == "latitude_longitude" and bool(meridian)


def is_rotated(attrs: Mapping[str, Any]) -> bool:
    return kind_of(attrs) == "rotated_latitude_longitude"


def kind_of(attrs: Mapping[str, Any]) -> str:
    return str(parameters_of(attrs).get("grid_mapping_name", "")).strip()


def parameters_of(attrs: Mapping[str, Any]) -> Mapping[str, Any]:
    """A mapping's own parameters, or those of its WKT or code if it has none."""
    if "grid_mapping_name" not in attrs and (definition := definition_of(attrs)):
        with contextlib.suppress(InputError):
            return _mapping_of(definition)
    return attrs


def definition_of(attrs: Mapping[str, Any], keys: Sequence[str] = (*WKT, *_CODES)) -> str:
    """The text that defines a system whole, with its unit, if a grid mapping has one."""
    return next((text for key in keys if (text := str(attrs.get(key, "")).strip())), "")


@functools.lru_cache(maxsize=32)
def crs_of(mapping: str, unit: str) -> CRS:
    """From a grid mapping's attributes as JSON, and the unit of its axes. Empty is WGS 84."""
    import pyproj

    attrs = json.loads(mapping) if mapping else {"crs_wkt": _WGS84}
    try:
        if text := definition_of(attrs, WKT):
            return pyproj.CRS.from_user_input(text)
        try:
            return _from_parameters(attrs, unit)
        except (pyproj.exceptions.CRSError, KeyError):
            if text := definition_of(attrs):
                return pyproj.CRS.from_user_input(text)
            raise
    except (pyproj.exceptions.CRSError, KeyError, TypeError, ValueError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else f"{error!s:.200}"
        kind = attrs.get("grid_mapping_name", "in WKT")
        raise InputError(f"the grid mapping {kind} cannot be read ({cause})") from None


def measured_in(crs: CRS, metres: float) -> CRS:
    """A projection with axes in another unit of length."""
    import pyproj

    if not crs.is_projected or crs.axis_info[0].unit_conversion_factor == metres:
        return crs
    whole = crs.to_json_dict()
    name = {1: "metre", 1000: "kilometre", 0.3048: "foot"}.get(metres, f"{metres:.15g} metres")
    for part in (whole, *whole.get("components", ())[:1]):
        part = part.get("source_crs", part)
        part.pop("id", None)
        for axis in part.get("coordinate_system", {}).get("axis", ()):
            axis["unit"] = {"type": "LinearUnit", "name": name, "conversion_factor": metres}
    return pyproj.CRS.from_json_dict(whole)


def metres_in(unit: str, satellite_height: float | None) -> float | None:
    """PROJ's geostationary x and y are the scanning angles times the satellite's height."""
    if satellite_height and (angle := size_in(unit, "radian")):
        return angle * satellite_height
    return size_in(unit, "m")


def satellite_height_of(crs: CRS) -> float | None:
    projection = (crs.source_crs if crs.is_bound and crs.source_crs else crs).coordinate_operation
    found = (p for p in getattr(projection, "params", ()) if p.name.lower() == "satellite height")
    return next((height.value * height.unit_conversion_factor for height in found), None)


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
    size = (metres_in(unit, given.get("perspective_point_height")) or 1.0) if origin else 1.0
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
