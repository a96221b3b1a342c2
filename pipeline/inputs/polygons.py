"""Named polygons, from GeoJSON, a shapefile, a GeoPackage, or an object with a geo interface."""

from __future__ import annotations

import json
import os
import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from kriging.errors import InputError
from pipeline.inputs import paths
from pipeline.inputs.formats.extras import OnDisk, library
from pipeline.inputs.sources import explained

_JSON, _GDAL = r"\.(geo)?json(\.gz|\.bz2|\.xz)?", r"\.(shp|gpkg|zip)"
_REFERENCE = re.compile(rf"(.+?(?:{_JSON}|{_GDAL}))(?::(?P<name>[^/\\]*))?", re.I)
_ROWS = "a FeatureCollection, a Feature or a Polygon"


@dataclass(frozen=True)
class Polygons:
    """Each name's polygons, as shapely has them.

    Attributes:
        crs: The reference system that the source states, for pyproj.
        presumes_degrees: Whether its format implies longitude and latitude if it states none.
    """

    shapes: dict[str, list[Any]]
    crs: str | None
    presumes_degrees: bool
    notes: list[str] = field(default_factory=list)


def are_polygons(given: Any) -> bool:
    """Whether an option names polygons, rather than a variable."""
    if isinstance(given, str):
        return _REFERENCE.fullmatch(given) is not None
    return (isinstance(given, Mapping) and "type" in given) or hasattr(given, "__geo_interface__")


def read_polygons(given: Any) -> Polygons:
    """From FILE, FILE:NAME or an object. NAME is the property with their names, or a layer."""
    if not isinstance(given, str):
        crs = getattr(given, "crs", None)
        return _from_json(getattr(given, "__geo_interface__", given), None, crs and str(crs))
    found = _REFERENCE.fullmatch(given)
    assert found is not None
    file, name = found[1], found["name"] or None
    location = file if paths.is_url(file) else os.path.expanduser(file)
    with explained(), paths.open_bytes(location) as stream:
        if re.search(f"{_JSON}$", file, re.I):
            return _from_json(json.loads(stream.read()), name, None)
        if not paths.is_url(file):
            return _from_gdal(location, name)
        if not file.lower().endswith(".gpkg"):
            raise InputError("A shapefile is read only from this machine. Download it first.")
        copy = OnDisk(stream)
        return _from_gdal(copy.path, name)


def _from_json(content: Any, name: str | None, crs: str | None) -> Polygons:
    from shapely.errors import ShapelyError
    from shapely.geometry import shape

    try:
        features = content["features"] if content["type"] == "FeatureCollection" else [content]
        features = [each if each["type"] == "Feature" else {"geometry": each} for each in features]
        geometries = [each["geometry"] and shape(each["geometry"]) for each in features]
        rows = [
            {**({"id": each["id"]} if "id" in each else {}), **(each.get("properties") or {})}
            for each in features
        ]
        # A member of the first specification, which GDAL still writes for projected data.
        crs = crs or (content.get("crs") and content["crs"]["properties"]["name"])
    except (KeyError, TypeError, ValueError, AttributeError, IndexError, ShapelyError) as error:
        raise InputError(
            f"It is not GeoJSON of {_ROWS} ({type(error).__name__}: {error!s:.100})."
        ) from None
    keys = dict.fromkeys(key for row in rows for key in row)
    columns = {key: [row.get(key) for row in rows] for key in keys}
    return _named(geometries, columns, name, crs or None, presumes_degrees=True)


def _from_gdal(path: str, name: str | None) -> Polygons:
    import shapely

    pyogrio = library("pyogrio", "Reading shapefiles and GeoPackages")
    listed = pyogrio.list_layers(path)
    layers = [layer for layer, kind in listed if kind and re.search("Polygon|Unknown|Coll", kind)]
    layer, _, rest = (name or "").partition(":")
    if layer in layers and (len(layers) > 1 or rest):
        layers, name = [layer], rest or None
    if len(layers) > 1:
        raise InputError(
            f"It has several layers of polygons: {', '.join(layers)}. Choose one with FILE:LAYER, "
            "or with FILE:LAYER:PROPERTY."
        )
    if not layers:
        raise InputError("It holds no polygons.")
    meta, _, geometries, values = pyogrio.raw.read(path, layer=layers[0], force_2d=True)
    columns = {key: column.tolist() for key, column in zip(meta["fields"], values, strict=True)}
    name = None if name == layers[0] and name not in columns else name
    return _named(list(shapely.from_wkb(geometries)), columns, name, meta["crs"], False)


def _named(
    geometries: list[Any],
    columns: Mapping[str, list[Any]],
    name: str | None,
    crs: str | None,
    presumes_degrees: bool,
) -> Polygons:
    parts, notes = [_polygons_in(each) for each in geometries], []
    if not (kept := [k for k, found in enumerate(parts) if found]):
        raise InputError("It holds no polygons. Points and lines have no area to average over.")
    if others := len(parts) - len(kept):
        notes.append(f"Left out {others:,} of its {len(parts):,} features, which are no polygons.")
    columns = {key: [column[k] for k in kept] for key, column in columns.items()}
    if name is not None and name not in columns:
        raise InputError(f"It has no property {name!r}. It has: {', '.join(columns) or 'none'}.")
    if name is None and (name := _naming(columns)) is not None and name.lower() != "name":
        notes.append(f"The regions are named by {name!r}. Choose another with FILE:PROPERTY.")
    texts = [_text(value) for value in columns[name]] if name else [str(k + 1) for k in kept]
    names = [text or f"feature {k + 1}" for text, k in zip(texts, kept, strict=True)]
    if repeated := [text for text, count in Counter(names).items() if count > 1]:
        notes.append(f"Features with one name make one region, as for {repeated[0]!r:.60}.")
    shapes: dict[str, list[Any]] = {}
    for text, k in zip(names, kept, strict=True):
        shapes.setdefault(text, []).extend(parts[k])
    return Polygons(shapes, crs, presumes_degrees, notes)


def _polygons_in(geometry: Any) -> list[Any]:
    if hasattr(geometry, "geoms"):
        return [polygon for part in geometry.geoms for polygon in _polygons_in(part)]
    return [geometry] if geometry and geometry.geom_type == "Polygon" else []


def _naming(columns: Mapping[str, list[Any]]) -> str | None:
    """The property called name. Failing that, one that tells every feature from the others."""
    if called := [
        key for key in columns if key.lower() == "name" and any(map(_text, columns[key]))
    ]:
        return called[0]

    def rank(key: str) -> int:
        is_text = all(isinstance(value, str) for value in columns[key])
        return 0 if "name" in key.lower() else 2 if key.lower() == "id" else 1 if is_text else 3

    texts = {key: list(map(_text, column)) for key, column in columns.items()}
    telling = [key for key, each in texts.items() if all(each) and len(set(each)) == len(each)]
    return min((key for key in telling if rank(key) < 3), key=rank, default=None)


def _text(value: Any) -> str:
    if isinstance(value, float):
        return "" if np.isnan(value) else f"{value:.15g}"
    # JSON can spell half of a surrogate pair, which no file could hold.
    return "" if value is None else str(value).strip().encode(errors="replace").decode()
