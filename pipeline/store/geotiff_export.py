"""Results as a GeoTIFF, with a band for each map of each slice.

A GeoTIFF has no place for records and cannot grow. So the job keeps a Zarr store beside it, which
later runs add to, and the file is written anew from that store whenever it has changed.
"""

from __future__ import annotations

import contextlib
import functools
import hashlib
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from kriging.errors import InputError
from pipeline.grids.axis import Floats
from pipeline.grids.grid import Grid
from pipeline.result.layout import Layout
from pipeline.store.folder import Folder, open_folder, reaching
from pipeline.store.netcdf_export import on_disk, publish
from pipeline.store.store import Store, open_zarr_store
from pipeline.store.zarr_array import Array

STORE_SUFFIX = ".zarr"

_STATE = "kriging_state"
_MOST_BANDS = 65_535


def is_geotiff(location: str) -> bool:
    return location.lower().endswith((".tif", ".tiff"))


@dataclass(frozen=True)
class Raster:
    """A grid as pixels: north first and west first, as GIS programs expect them.

    Attributes:
        dims: The grid's dimensions along x and along y, and `flipped` whether each runs backwards.
        transform: GDAL's affine coefficients, from a pixel's corner to x and y.
    """

    dims: tuple[str, ...]
    size: tuple[int, ...]
    flipped: tuple[bool, ...]
    transform: tuple[float, ...]
    wkt: str | None

    @classmethod
    def of(cls, grid: Grid) -> Raster:
        grid = _on_own_axes(grid)
        steps = []
        for axis in grid.axes:
            values = axis.values.astype(float)
            if grid.system.circular:
                values = np.unwrap(values, period=360)
            step = (values[-1] - values[0]) / max(len(values) - 1, 1)
            off = np.abs(values - values[0] - step * np.arange(len(values))).max()
            if not off < 0.05 * abs(step):
                raise _irregular(f"the steps of {axis.name} are not even")
            steps.append((step, values.min(), values.max()))
        (dx, west, _), (dy, _, north) = steps
        transform = (abs(dx), 0, west - abs(dx) / 2, 0, -abs(dy), north + abs(dy) / 2)
        return cls(
            tuple(axis.dims[0] for axis in grid.axes),
            tuple(len(axis.values) for axis in grid.axes),
            (dx < 0, dy > 0),
            transform,
            grid.system.wkt(),
        )


@contextlib.contextmanager
def open_geotiff_store(
    location: str,
    layout: Layout,
    *,
    overwrite: bool,
    zarr_format: int | None,
    notify: Callable[[str], None],
) -> Iterator[Store]:
    """Yield the store beside a GeoTIFF, and write the file if the block ends well."""
    _rasterio()
    raster = Raster.of(layout.stored_grid)
    if layout.options.get("regions"):
        notify(f"A GeoTIFF holds only maps. The regions' means are in {location}{STORE_SUFFIX}.")
    place, beside = open_folder(location), open_folder(location + STORE_SUFFIX)
    with reaching(place):
        written = _state_of_file(place) if place.exists() else None
        if written is not None and not (overwrite or beside.exists()):
            raise InputError(
                f"{place.name} cannot be added to without its store, {beside.name}. Restore that, "
                "write to another file, or give --overwrite."
            )
    with open_zarr_store(
        beside, layout, overwrite=overwrite, zarr_format=zarr_format, notify=notify
    ) as store:
        yield store
        store.create()
        # The digest also shows a run that was killed between the store and the file.
        if not store.closed and (store.changed or written != _state(store)):
            publish(store, place, functools.partial(_export, layout, raster))


def _rasterio() -> Any:
    from pipeline.inputs.formats.extras import library  # `krige status` needs no readers.

    return library("rasterio", "Writing a GeoTIFF")


def _on_own_axes(grid: Grid) -> Grid:
    """A projected grid that is kriged by its 2-D longitude and latitude has x and y as labels."""
    if grid.kind == "curvilinear" and grid.geographic and len(grid.dims) == 2:
        own = {label.name: label for label in grid.labels if label.dims == (label.name,)}
        if set(own) == set(grid.dims):
            axes = [own[dim] for dim in reversed(grid.dims)]
            if axes[0].attrs.get("axis") == "Y" or axes[0].name.lower().startswith(("y", "rlat")):
                axes.reverse()
            projected = replace(grid, axes=tuple(axes), geographic=False, labels=())
            grid = projected if projected.system.on_earth else grid
    if grid.kind != "rectilinear" or len(grid.axes) != 2:
        raise _irregular(f"the target is {grid.describe()}, without an axis for each of x and y")
    return grid


def _irregular(cause: str) -> InputError:
    return InputError(
        f"A GeoTIFF needs a regular grid, and {cause}. Give --resolution, or write .zarr or .nc."
    )


def _state(store: Store) -> str:
    """A digest of what a store holds."""
    return hashlib.sha256(repr(store.table.entries()).encode()).hexdigest()[:16]


def _state_of_file(place: Folder) -> str:
    """The `_state` from which a file was written. Any file that is not a result is refused."""
    rasterio = _rasterio()
    if place.is_file():
        with on_disk(place) as path, warnings.catch_warnings():
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            with contextlib.suppress(OSError, KeyError), rasterio.open(path) as file:
                return str(file.tags()[_STATE])
    raise InputError(
        f"{place.name} exists and is not a GeoTIFF of kriging results, so it is left as it is, "
        "even with --overwrite. Choose another name."
    )


def _export(layout: Layout, raster: Raster, store: Store, path: Path) -> None:
    rasterio = _rasterio()
    bands = list(_bands(layout, store))
    if not 0 < len(bands) <= _MOST_BANDS:
        raise InputError(
            f"There are {len(bands):,} maps, and a GeoTIFF holds 1 to {_MOST_BANDS:,}. They are "
            f"all in {store.group.folder.name}."
        )
    profile = {
        "driver": "GTiff", "dtype": "float64", "nodata": np.nan, "interleave": "band",
        "tiled": True, "compress": "deflate", "predictor": 3, "bigtiff": "if_safer",
        "width": raster.size[0], "height": raster.size[1], "count": len(bands),
        "crs": raster.wkt, "transform": rasterio.Affine(*raster.transform),
    }  # fmt: skip
    # Whatever the format cannot hold would go to a second file, which would not be moved with it.
    with rasterio.Env(GDAL_PAM_ENABLED=False), rasterio.open(path, "w", **profile) as file:
        file.update_tags(**{_STATE: _state(store)}, source=store.group.attrs["source"])
        for band, (array, index, title, tags) in enumerate(bands, start=1):
            file.set_band_description(band, title)
            file.set_band_unit(band, array.attrs.get("units", ""))
            file.update_tags(band, **tags)
            for top, strip in _strips(store, array, index, raster):
                file.write(strip, band, window=((top, top + len(strip)), (0, raster.size[0])))


def _bands(
    layout: Layout, store: Store
) -> Iterator[tuple[Array, tuple[int, ...], str, dict[str, Any]]]:
    """Each band's array and its index in that, its description and its tags."""
    dims, table = layout.stored_grid.dims, store.table
    several = len(list(table.indices())) > 1
    for index in table.indices():
        position, record = table.position(index), table.record(index)
        placed = {"time": position.time, "level": position.level, "message": record.message or None}
        tags = {key: str(value) for key, value in placed.items() if value is not None}
        tags["status"] = record.status.name.lower()
        for name, variable in layout.map_variables.items():
            if variable.dims[-len(dims) :] != dims:
                continue
            array = store.group.arrays[name]
            for further in np.ndindex(array.shape[len(index) : -len(dims)]):
                title = [name, *map(str, further), *([position.label] if several else [])]
                described = {"long_name": array.attrs["long_name"], **tags}
                yield array, (*index, *further), " ".join(title), described


def _strips(
    store: Store, array: Array, index: tuple[int, ...], raster: Raster
) -> Iterator[tuple[int, Floats]]:
    """One map, a row of chunks at a time from the north, and the first row of each."""
    x, y = map(array.dims.index, raster.dims)
    lead = tuple(k // side for k, side in zip(index, array.chunks, strict=False))
    within = tuple(k % side for k, side in zip(index, array.chunks, strict=False))
    rows, columns = (range(-(-array.shape[k] // array.chunks[k])) for k in (y, x))
    for row in reversed(rows) if raster.flipped[1] else rows:
        pieces = []
        for column in columns:
            chunk = (*lead, *((row, column) if y < x else (column, row)))
            key = array.key(chunk)
            values = array.decode(chunk, store.group.folder.read([key]).get(key))[within]
            pieces.append(values if y < x else values.T)
        strip, top = np.hstack(pieces, dtype=float), row * array.chunks[y]
        if raster.flipped[1]:
            strip, top = strip[::-1], raster.size[1] - top - len(strip)
        yield top, strip[:, ::-1] if raster.flipped[0] else strip
