"""GeoTIFF, through rasterio: each band is a variable, read a window at a time."""

from __future__ import annotations

import functools
import threading
import warnings
from collections.abc import Iterator
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from kriging.errors import InputError
from pipeline.grids.grid_mappings import is_longitude_latitude, mapping_of
from pipeline.inputs.data_model import Contents, Index, Variable
from pipeline.inputs.formats.extras import OnDisk, library
from pipeline.inputs.request import Dialect

_DIMS = ("y", "x")
_DESCRIBING = ("units", "long_name", "standard_name")


def geotiff_contents(stream: IO[bytes], dialect: Dialect) -> Contents:
    raster = _Raster(stream)
    dataset = raster.dataset
    if dataset.transform.is_identity:
        raise InputError(
            "It is a TIFF that does not say where its pixels are. Give it a geotransform, with "
            "gdal_translate -a_ullr, or with gdalwarp if it has control points."
        )
    shown = [kind.name for kind in dataset.colorinterp]
    if shown[:3] == ["red", "green", "blue"] and dataset.dtypes[0] == "uint8":
        raise InputError("It is a picture, which holds colours and not values.")
    mapping = mapping_of(dataset.crs.to_wkt(version="WKT2_2019")) if dataset.crs else {}
    variables = [*_axes(dataset, mapping), *_bands(raster, shown)]
    if mapping:
        variables.append(Variable("crs", (), (), "number", lambda _: np.zeros(()), mapping))
    return Contents.of(variables, dataset.tags())


class _Raster:
    """An open file. GDAL lets one thread read it at a time."""

    def __init__(self, stream: IO[bytes]) -> None:
        rasterio = library("rasterio", "Reading a GeoTIFF")
        self._file, self._lock = OnDisk(stream), threading.Lock()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            self.dataset = rasterio.open(self._file.path, driver="GTiff")

    def read(self, band: int, index: Index) -> NDArray[Any]:
        """Stored values. Where a mask or an alpha band marks gaps, floats with NaN in those."""
        spans = [range(size)[cut] for size, cut in zip(self.dataset.shape, index, strict=True)]
        if not all(spans):
            return np.empty(list(map(len, spans)))
        window = tuple((span[0], span[-1] + 1) for span in spans)
        with self._lock:
            values = self.dataset.read(band, window=window)
            if "per_dataset" in (flag.name for flag in self.dataset.mask_flag_enums[band - 1]):
                values = np.where(self.dataset.read_masks(band, window=window), values, np.nan)
        return np.asarray(values[:: spans[0].step, :: spans[1].step])


def _axes(dataset: Any, mapping: dict[str, Any]) -> Iterator[Variable]:
    """The pixels' centres. GDAL's transform is of their corners, whatever AREA_OR_POINT says."""
    a, b, c, d, e, f = dataset.transform[:6]
    rows, columns = (np.arange(size) + 0.5 for size in dataset.shape)
    described: list[dict[str, str]] = [{"axis": "X"}, {"axis": "Y"}]
    if is_longitude_latitude(mapping):
        described = [{"units": "degrees_east"}, {"units": "degrees_north"}]
    if not (b or d):
        along = (c + a * columns, f + e * rows)
        for name, values, attrs in zip("xy", along, described, strict=True):
            yield Variable(name, (name,), values.shape, "number", values.__getitem__, attrs)
        return

    def slanted(across: float, down: float, start: float, index: Index) -> NDArray[Any]:
        return np.asarray(start + across * columns[index[1]] + down * rows[index[0], None])

    for name, terms, attrs in zip(("xc", "yc"), ((a, b, c), (d, e, f)), described, strict=True):
        load = functools.partial(slanted, *terms)
        yield Variable(name, _DIMS, dataset.shape, "number", load, attrs)


def _bands(raster: _Raster, shown: list[str]) -> Iterator[Variable]:
    """Named by their descriptions if those tell them apart, and otherwise band_1, band_2..."""
    dataset = raster.dataset
    names = list(dataset.descriptions)
    if not all(names) or len({*names, "x", "y", "crs"}) < len(names) + 3:
        names = [f"band_{band}" for band in dataset.indexes]
    for k, band in enumerate(dataset.indexes):
        if shown[k] == "alpha":
            continue
        if "complex" in dataset.dtypes[k]:
            raise InputError("It holds complex numbers. Save their size or their phase instead.")
        tags = dataset.tags(band)
        attrs: dict[str, Any] = {key: tags[key] for key in _DESCRIBING if key in tags}
        attrs |= {"units": dataset.units[k]} if dataset.units[k] else {}
        attrs |= {"scale_factor": dataset.scales[k], "add_offset": dataset.offsets[k]}
        if dataset.nodatavals[k] is not None:
            attrs["_FillValue"] = dataset.nodatavals[k]
        load, chunks = functools.partial(raster.read, band), dataset.block_shapes[k]
        yield Variable(names[k], _DIMS, dataset.shape, "number", load, attrs, chunks=chunks)
