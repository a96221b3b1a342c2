"""Results follow the CF conventions, by the IOOS compliance checker."""

import cftime
import numpy as np
import pytest
from store_kit import GRID, Piece, cf_errors, layout, load, run, week

from pipeline.grids.grid import LATITUDE, LONGITUDE, Coordinate, Grid
from pipeline.result.vocabulary import STANDARD_NAMES, in_cf_words

CHLOROPHYLL = {
    "units": "mg m^-3",
    "standard_name": "mass_concentration_of_chlorophyll_a_in_sea_water",
}
NASA = "mass_concentration_chlorophyll_concentration_in_sea_water"
DEPTH = {"standard_name": "depth", "units": "m", "positive": "down", "axis": "Z"}
POLAR = {
    "grid_mapping_name": "polar_stereographic",
    "straight_vertical_longitude_from_pole": np.float32(-45),
    "latitude_of_projection_origin": 90.0,
    "standard_parallel": 70.0,
    "false_easting": 0.0,
    "false_northing": 0.0,
}
LON, LAT = (
    Coordinate(name, ("y", "x"), np.arange(6.0).reshape(2, 3), attrs)
    for name, attrs in (("lon", LONGITUDE), ("lat", LATITUDE))
)
X, Y = (
    Coordinate(
        name,
        (name,),
        np.arange(size) * 25e3,
        {"standard_name": f"projection_{name}_coordinate", "units": "m", "axis": name.upper()},
    )
    for name, size in (("x", 3), ("y", 2))
)
PROJECTED = Grid(
    ("y", "x"), (X, Y), False, (LON, LAT), Coordinate("polar", (), np.zeros(()), POLAR)
)

CASES = {
    "weeks of logs": (
        layout(attrs=CHLOROPHYLL, log=True, bounded=True),
        week(1, bounds=(week(1).time, week(2).time)),
    ),
    "levels in a model's calendar": (
        layout(calendar="360_day", level=Coordinate("z", ("z",), np.array([0.0, 5.0]), DEPTH)),
        Piece(cftime.datetime(2001, 2, 30, calendar="360_day"), level=5.0),
    ),
    "projected": (layout(grid=PROJECTED), week(1)),
    "curvilinear": (layout(grid=Grid(("y", "x"), (LON, LAT), True)), week(1)),
    "a plane with no units": (
        layout(grid=Grid.rectilinear([0, 1], [2, 3], geographic=False)),
        week(1),
    ),
    "NASA's misspelt name": (
        layout(attrs=CHLOROPHYLL | {"standard_name": NASA}),
        week(1),
    ),
    "salinity": (layout(attrs={"units": "PSU", "standard_name": "sea_water_salinity"}), week(1)),
    "a made-up name": (layout(attrs={"units": "deg C", "standard_name": "temp"}), week(1)),
    "bare points": (
        layout(grid=Grid.from_points([[0, 1], [2, 3]], geographic=False), attrs={}, calendar=None),
        Piece(),
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_the_checker_finds_no_errors(tmp_path, case):
    job, piece = CASES[case]
    run(tmp_path / "out.nc", [piece], job)
    assert cf_errors(tmp_path / "out.nc") == []


def test_our_standard_names_are_in_the_table():
    from compliance_checker.cf.util import StandardNameTable

    table = StandardNameTable()
    assert [name for name in STANDARD_NAMES if name not in table] == []


@pytest.mark.parametrize(
    ("spellings", "meaning"),
    [
        (["C", "deg C", "Degrees Celsius", "degree C", "ºC", "° C", "degC", "°C"], "K @ 273.15"),
        (["deg. F", "degrees Fahrenheit", "degF"], "degF"),
        (["degrees K", "K", "kelvin"], "K"),
        (["unitless", "N/A", "1"], "1"),
    ],
)
def test_udunits_reads_the_units_as_they_were_meant(spellings, meaning):
    from cf_units import Unit

    for units in spellings:
        assert Unit(in_cf_words({"units": units})["units"]) == Unit(meaning)


def test_the_attributes_tie_the_maps_together(output):
    run(output.path, [week(1)], layout(grid=PROJECTED), **output.options)
    result = load(output.path)
    assert result.sst.attrs["ancillary_variables"] == "sst_variance sst_observed status"
    assert result.sst.attrs["standard_name"] == "sea_surface_temperature"
    assert "standard_name" not in result.sst_variance.attrs
    assert (result.sst.units, result.sst_variance.units) == ("K", "(K)^2")
    assert result[result.sst.grid_mapping].attrs == POLAR
    assert {"lon", "lat"} <= set(result.sst.coords)
    assert "kriging-pipeline" in result.history


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_xarray_can_save_a_store_as_netcdf(tmp_path, zarr_format):
    job, piece = CASES["weeks of logs"]
    run(tmp_path / "out.zarr", [piece], job, zarr_format=zarr_format)
    stored = load(tmp_path / "out.zarr")
    # Left to itself xarray gives the axes a fill value, which CF forbids.
    stored.to_netcdf(
        tmp_path / "copy.nc", encoding={dim: {"_FillValue": None} for dim in GRID.dims}
    )
    assert load(tmp_path / "copy.nc").equals(stored)
    assert cf_errors(tmp_path / "copy.nc") == []
