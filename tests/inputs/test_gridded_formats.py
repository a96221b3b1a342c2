"""GeoTIFF, GRIB and NASA's binned files, written by their own libraries."""

import gc
import gzip
import os
import sys

import netCDF4
import numpy as np
import pytest
import rasterio

from kriging import InputError

PIXELS = np.arange(1, 7, dtype="i2").reshape(2, 3)
NORTH_UP = rasterio.Affine(0.5, 0, 10, 0, -0.5, 51)


def geotiff(path, transform=NORTH_UP, crs="EPSG:4326", **profile):
    shape = {"width": 3, "height": 2, "count": 1, "dtype": "int16"}
    with rasterio.open(path, "w", crs=crs, transform=transform, **shape, **profile) as file:
        file.write(PIXELS, 1)
    return path


def test_a_geotiff_is_unpacked_at_the_centres_of_its_pixels(tmp_path, catalog, read):
    path = geotiff(tmp_path / "sst.tif", nodata=2)
    with rasterio.open(path, "r+") as file:
        file.scales, file.offsets, file.units, file.descriptions = [0.5], [10], ["K"], ["sst"]
    found, values = catalog(path), read(path)
    assert (found.name, found.attrs, found.geographic) == ("sst", {"units": "K"}, True)
    assert values.values.tolist() == [10.5, 11.5, 12, 12.5, 13]
    assert values.points[[0, -1]].tolist() == [[10.25, 50.75], [11.25, 50.25]]
    (tmp_path / "packed").write_bytes(gzip.compress(path.read_bytes()))
    assert read(tmp_path / "packed").fingerprint == values.fingerprint


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_process_leaves_its_parents_unpacked_copy(tmp_path, read):
    (tmp_path / "packed").write_bytes(gzip.compress(geotiff(tmp_path / "sst.tif").read_bytes()))
    before = read(tmp_path / "packed").fingerprint
    if not (child := os.fork()):
        gc.collect()
        os._exit(0)
    os.waitpid(child, 0)
    assert read(tmp_path / "packed").fingerprint == before


def test_a_slanted_geotiff_with_a_mask(tmp_path, catalog, read):
    slant = rasterio.Affine(30, 10, 1e6, 10, -30, 2e5)
    path = geotiff(tmp_path / "a.tif", slant, "EPSG:2263")
    with rasterio.open(path, "r+") as file:
        file.write_mask(PIXELS > 1)
        expected = [file.xy(*cell) for cell in np.argwhere(PIXELS > 1)]
    np.testing.assert_allclose(read(path).points, expected)
    assert catalog(path).system.units == ("US_survey_foot",) * 2


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
def test_a_tiff_without_a_place_is_refused(tmp_path, catalog):
    with pytest.raises(InputError, match="where its pixels are"):
        catalog(geotiff(tmp_path / "a.tif", None, None))


def grib(path, messages):
    import eccodes

    with open(path, "wb") as file:
        for value, keys in enumerate(messages, start=1):
            message = eccodes.codes_grib_new_from_samples("regular_ll_sfc_grib2")
            for key, setting in {"dataDate": 20240101, "dataTime": 0, **keys}.items():
                eccodes.codes_set(message, key, setting)
            size = eccodes.codes_get_size(message, "values")
            eccodes.codes_set_values(message, np.full(size, float(value)))
            eccodes.codes_write(message, file)
            eccodes.codes_release(message)
    return path


def firsts(found):
    return {piece.label: piece.read().values[0] for piece in found.slices}


def test_forecasts_are_dated_by_the_time_that_they_are_valid_for(tmp_path, catalog):
    runs = [{"dataDate": day, "step": step} for day in (20240101, 20240102) for step in (48, 54)]
    assert firsts(catalog(grib(tmp_path / "a.grib", runs))) == {
        "2024-01-03": 1,
        "2024-01-03T06:00:00": 2,
        "2024-01-04": 3,
        "2024-01-04T06:00:00": 4,
    }
    assert firsts(catalog(grib(tmp_path / "one.grib", runs[:1]))) == {"2024-01-03": 1}
    assert {file.suffix for file in tmp_path.iterdir()} == {".grib"}


def test_two_forecasts_for_one_time_are_told_apart_by_their_step(tmp_path, catalog):
    path = grib(tmp_path / "a.grib", [{"step": 48}, {"dataDate": 20240102, "step": 24}])
    assert list(firsts(catalog(path)).values()) == [2, 1]
    assert firsts(catalog(path, where=["step==48"])) == {"2024-01-03": 1}


def test_fields_on_different_kinds_of_level_are_chosen_by_name(tmp_path, catalog):
    path = grib(tmp_path / "a.grib", [{"shortName": "2t"}, {"shortName": "msl", "step": 24}])
    assert firsts(catalog(path, var="t2m")) == {"2024-01-01": 1}
    assert firsts(catalog(path, var="msl")) == {"2024-01-02": 2}
    steps = [{"shortName": n, "step": s} for n, s in [("2t", 0), ("2t", 6), ("msl", 3), ("msl", 9)]]
    path = grib(tmp_path / "b.grib", steps)
    assert firsts(catalog(path, var="t2m")) == {"2024-01-01": 1, "2024-01-01T06:00:00": 2}
    assert firsts(catalog(path, var="msl")) == {"2024-01-01T03:00:00": 3, "2024-01-01T09:00:00": 4}


@pytest.mark.parametrize(
    "sample", ["reduced_gg_pl_32_grib2", "rotated_ll_sfc_grib1", "sh_sfc_grib2"]
)
def test_grib_on_other_grids_is_placed_or_refused(sample, tmp_path, read):
    import eccodes

    message, spectral = eccodes.codes_grib_new_from_samples(sample), sample.startswith("sh")
    if not spectral:
        eccodes.codes_set(message, "bitsPerValue", 24)
        eccodes.codes_set_values(message, eccodes.codes_get_array(message, "latitudes"))
    (path := tmp_path / "a.grib").write_bytes(eccodes.codes_get_message(message))
    eccodes.codes_release(message)
    if spectral:
        with pytest.raises(InputError, match="spectral"):
            read(path)
    else:
        np.testing.assert_allclose((found := read(path)).points[:, 1], found.values, atol=1e-4)


def test_a_grib_file_that_was_cut_short_is_refused(tmp_path, catalog):
    path = grib(tmp_path / "a.grib", [{"step": 0}, {"step": 6}])
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(InputError, match="truncated"):
        catalog(path)


@pytest.mark.parametrize("module", ["rasterio", "cfgrib"])
def test_without_its_library_a_format_gives_the_install_line(
    module, tmp_path, catalog, monkeypatch
):
    path = geotiff(tmp_path / "a.tif") if module == "rasterio" else grib(tmp_path / "a.grib", [{}])
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=r"pip install 'kriging-pipeline\[formats\]'"):
        catalog(path)


def test_a_bins_mean_is_its_sum_over_its_weight(tmp_path, catalog, read):
    tables = {
        "BinList": np.array([(1, 2.0), (9, 4.0)], [("bin_num", "u4"), ("weights", "f4")]),
        "chlor_a": np.array([(3, 0), (2, 0)], [("sum", "f4"), ("sum_squared", "f4")]),
        "BinIndex": np.array([(3,), (6,), (3,)], [("max", "u4")]),
    }
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        file.units = "chlor_a:mg m^-3"
        group = file.createGroup("level-3_binned_data")
        for name, rows in tables.items():
            kind = group.createCompoundType(rows.dtype, f"{name}_type")
            dim = group.createDimension(f"{name}_dim", len(rows))
            group.createVariable(name, kind, (dim.name,))[:] = rows
    found = read(tmp_path / "a.nc")
    assert (found.points.tolist(), found.values.tolist()) == ([[-120, -60], [150, 0]], [1.5, 0.5])
    assert catalog(tmp_path / "a.nc").attrs == {"units": "mg m^-3"}


def test_real_bins_lie_at_the_longitudes_that_their_file_declares(data, read):
    found = read(data / "producers/S2008001.L3b_DAY_RRS.nc", var="Rrs_443")
    np.testing.assert_allclose(found.points[:, 0], [165.31781, 170.55344], atol=1e-4)


@pytest.mark.parametrize(
    ("name", "shape", "slices", "count"),
    [
        ("OBP_native_grid.nc", (13, 90, 90), 1, 105_300),
        ("olinda_dem_utm25s.tif", (111, 111), 1, 12_321),
        ("fields_with_missing_values.grib", (91, 180), 2, 5_572),
    ],
)
def test_real_grids(data, catalog, name, shape, slices, count):
    found = catalog(data / "producers" / name)
    assert (found.grid.shape, len(found.slices)) == (shape, slices)
    assert len(found.slices[0].read()) == count
