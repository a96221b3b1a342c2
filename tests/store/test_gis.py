"""GDAL and rioxarray find a result's place, and a GeoTIFF holds the same maps as a store."""

import shutil

import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio
import rioxarray  # noqa: F401
import xarray as xr
from scenes import MODEL, cloudy, weeks

import pipeline
from kriging import InputError
from pipeline.grids import grid
from pipeline.store import read_store

STATIONS = pd.DataFrame({"x [km]": [500.0, 530, 512], "y [km]": [0.0, 5, 20], "v": [1.0, 2, 4]})
IN_UTM = {"model": MODEL, "crs": "EPSG:32632", "resolution": 10}


def corner(crs, transform):
    """The longitude and latitude of a raster's western edge, at the equator."""
    to_degrees = pyproj.Transformer.from_crs(crs, "EPSG:4326", always_xy=True)
    return pytest.approx(to_degrees.transform(transform.c, 0), abs=1e-9)


@pytest.mark.parametrize("name", ["maps.zarr", "maps.nc", None])
def test_rioxarray_places_a_result_in_km(name, tmp_path):
    if name:
        pipeline.run(STATIONS, tmp_path / name, **IN_UTM)
    found = (xr.open_dataset(tmp_path / name) if name else pipeline.krige(STATIONS, **IN_UTM)).v
    assert corner(found.rio.crs, found.rio.transform()) == (9, 0)


@pytest.mark.parametrize(("name", "opened"), [("maps.tif", "{}"), ("maps.nc", "NETCDF:{}:v")])
def test_gdal_places_a_result_in_km(name, opened, tmp_path):
    pipeline.run(STATIONS, tmp_path / name, **IN_UTM)
    with rasterio.open(opened.format(tmp_path / name)) as file:
        assert corner(file.crs, file.transform) == (9, 0)


@pytest.mark.parametrize(
    "turn", [lambda a: a, lambda a: a.T, lambda a: a[::-1, ::-1]], ids=["plain", "T", "reversed"]
)
def test_a_geotiff_is_north_up_whatever_the_order_of_the_axes(turn, tmp_path, monkeypatch):
    monkeypatch.setattr(grid, "_SMALLEST_SIDE", 5)  # Several chunks each way.
    pipeline.run(turn(cloudy()[:11]), tmp_path / "a.tif", model=MODEL)
    expected = pipeline.krige(cloudy()[:11], model=MODEL)
    with rasterio.open(tmp_path / "a.tif") as file:
        assert file.descriptions == ("sst", "sst_variance", "sst_observed")
        assert (file.crs.to_epsg(), file.xy(0, 0), file.units[0]) == (4326, (-20, 45), "degree_C")
        for band, name in zip(file.read(), file.descriptions, strict=True):
            np.testing.assert_allclose(band[::-1], expected[name], atol=1e-5)


def test_a_geotiff_grows_through_the_store_beside_it(tmp_path):
    path = tmp_path / "a.tif"
    pipeline.run(weeks(2)[1:], path, model=MODEL)
    stale = path.read_bytes()
    pipeline.run(weeks(2)[:1], path, model=MODEL)
    path.write_bytes(stale)  # As a kill before the file is replaced leaves it.
    pipeline.run(weeks(2)[:1], path, model=MODEL)
    with rasterio.open(path) as file:
        assert file.descriptions[::3] == ("sst 2024-06-03", "sst 2024-06-10")
    assert len(read_store(path).entries) == 2
    shutil.rmtree(tmp_path / "a.tif.zarr")
    with pytest.raises(InputError, match="without its store"):
        pipeline.run(weeks(2)[:1], path, model=MODEL)


def test_what_a_geotiff_cannot_hold_or_must_not_replace_is_refused(tmp_path):
    with pytest.raises(InputError, match="not even"):
        pipeline.run(cloudy().isel(lat=[0, 1, 5]), tmp_path / "a.tif", model=MODEL)
    (tmp_path / "a.tif").write_text("a photograph")
    with pytest.raises(InputError, match="left as it is"):
        pipeline.run(cloudy(), tmp_path / "a.tif", model=MODEL, overwrite=True)
    assert [file.name for file in tmp_path.iterdir()] == ["a.tif"]
