"""Small files laid out as satellite missions, models and observing programmes lay theirs out."""

import numpy as np
import pytest
import xarray as xr

from kriging import InputError

LON = np.array([[10.0, 11.0, 12.0], [10.5, 11.5, 12.5]])
LAT = np.array([[50.0, 50.1, 50.2], [51.0, 51.1, 51.2]])
VALUES = np.arange(1.0, 7.0).reshape(2, 3)
ROWS = sorted(np.c_[LON.ravel(), LAT.ravel(), VALUES.ravel()].tolist())
EAST, NORTH = {"units": "degrees_east"}, {"units": "degrees_north"}


def letters(*texts):
    return np.array([list(text) for text in texts], "S1")


def test_nasa_l3m(netcdf, axes, catalog):
    path = netcdf(
        {
            **axes,
            "sst": ("lat lon", VALUES),
            "qual_sst": ("lat lon", np.array([[0, 1, 2], [3, 0, 255]], "u1"), {"_FillValue": 255}),
            "palette": ("rgb eightbitcolor", np.zeros((3, 256), "u1")),
        },
        {
            "time_coverage_start": "2021-01-08T22:00:00.000Z",
            "time_coverage_end": "2021-01-17T02:00Z",
        },
    )
    [piece] = catalog(path, where="qual_sst<=1").slices
    assert piece.time == np.datetime64("2021-01-13")
    assert piece.bounds == (np.datetime64("2021-01-08T22"), np.datetime64("2021-01-17T02"))
    assert piece.read().values.tolist() == [1, 2, 5]
    assert catalog(path, period="8D").slices[0].label == "2021-01-09"
    assert "qual_sst" in catalog(path).notes[0]


def test_single_precision_axes_make_one_grid(maps, catalog):
    lon = np.array([170.0208, 170.0625, 170.1042])
    exact, single = maps("2020-01-01"), maps("2020-01-02")
    found = catalog([exact.assign_coords(lon=lon), single.assign_coords(lon=lon.astype("f4"))])
    assert found.grid.shape == (2, 3)


def test_nasa_l2(netcdf, catalog, rows, read):
    flags = {"flag_masks": np.array([1, 2, -(2**31)], "i4"), "flag_meanings": "LAND CLDICE LAST"}
    bits = np.array([[0, 1, 2], [3, -(2**31), 0]], "i4")
    path = netcdf(
        {
            "scan_line_attributes/slon": ("lines", LON[:, 0], EAST),
            "scan_line_attributes/slat": ("lines", LAT[:, 0], NORTH),
            "geophysical_data/chlor_a": ("lines pixels", VALUES),
            "geophysical_data/l2_flags": ("lines pixels", bits, flags),
            "navigation_data/longitude": ("lines control", LON, EAST),
            "navigation_data/latitude": ("lines control", LAT, NORTH),
        }
    )
    assert (catalog(path).name, catalog(path).grid.dims) == ("chlor_a", ("lines", "pixels"))
    assert rows(path) == ROWS
    assert read(path, where="l2_flags!=LAND,cldice").values.tolist() == [1, 5, 6]
    assert read(path, where="l2_flags==LAST").values.tolist() == [5]
    with pytest.raises(InputError, match="one of its flags: LAND, CLDICE, LAST"):
        read(path, where="l2_flags!=CLOUD")


def test_a_swath_with_thinned_positions_is_refused(netcdf, catalog):
    path = netcdf(
        {
            "scan/slon": ("lines", LON[:, 0], EAST),
            "scan/slat": ("lines", LAT[:, 0], NORTH),
            "data/chlor_a": ("lines pixels", VALUES),
            "navigation/longitude": ("lines control", LON[:, ::2], EAST),
            "navigation/latitude": ("lines control", LAT[:, ::2], NORTH),
        }
    )
    with pytest.raises(InputError, match="cannot place"):
        catalog(path)


def test_ghrsst(netcdf, read):
    def packed(values, dtype, scale, offset):
        attrs = {"scale_factor": scale, "add_offset": offset, "_FillValue": -128, "units": "K"}
        return "time nj ni", np.array(values, dtype).reshape(1, 2, 3), attrs

    path = netcdf(
        {
            "time": ("time", [86400], {"units": "seconds since 1981-01-01 00:00:00"}),
            "lon": ("nj ni", np.where(VALUES == 2, -32768, LON), {"_FillValue": -32768.0}),
            "lat": ("nj ni", LAT),
            "sea_surface_temperature": packed([100, 200, 300, 400, 500, -128], "i2", 0.01, 273.15),
            "sses_bias": packed([10, 0, -20, 0, -128, 0], "i1", 0.01, 0.0),
            "sses_standard_deviation": packed([-25, 0, 25, 0, 0, 0], "i1", 0.01, 0.75),
            "quality_level": packed([5, 5, 5, 3, 5, 0], "i1", 1.0, 0.0),
        }
    )
    options = {"var": "sea_surface_temperature", "where": "quality_level >= 5"}
    found = read(path, error="sses_standard_deviation", **options)
    assert found.values == pytest.approx([274.05, 276.35])
    assert found.error == pytest.approx([0.5, 1.0])
    assert found.dropped == {
        "without a position": 1,
        "that fail quality_level>=5": 1,
        "without sses_bias": 1,
    }
    assert read(path, bias=False, **options).values == pytest.approx([274.15, 276.15, 278.15])


@pytest.mark.parametrize(
    ("name", "attrs", "share"),
    [
        ("chlor_a_log10_rmsd", {}, np.log(10)),
        ("rms", {"long_name": "Root-mean-square-difference of log10-transformed chl"}, np.log(10)),
        ("CHL_uncertainty", {"units": "%"}, 0.01),
        ("sigma", {"units": "mg m-3"}, 1 / VALUES.ravel()),
    ],
)
def test_errors_come_in_the_units_of_the_kriged_quantity(name, attrs, share, netcdf, axes, read):
    errors = ("lat lon", np.full((2, 3), 0.2), attrs)
    path = netcdf({**axes, "chlor_a": ("lat lon", VALUES, {"units": "mg m-3"}), name: errors})
    assert read(path, error=name, log=True).error == pytest.approx(0.2 * share * np.ones(6))
    assert read(path, error=name).error == pytest.approx(0.2 * share * VALUES.ravel())


def test_errors_of_values_that_are_logs_already(netcdf, axes, read):
    logs = {"units": "log10(mg m-3)"}
    path = netcdf({**axes, "v": ("lat lon", VALUES, logs), "e": ("lat lon", VALUES - 2, logs)})
    found = read(path, error="e")
    assert found.error.tolist() == [0, 1, 2, 3, 4]
    assert found.dropped == {"whose e is missing or negative": 1}


def test_roms(netcdf, catalog):
    temp = np.stack([[VALUES, VALUES + 10], [VALUES + 20, VALUES + 30]])
    path = netcdf(
        {
            "ocean_time": ("ocean_time", [0.0, 43200], {"units": "seconds since 2010-01-01"}),
            "s_rho": ("s_rho", [-0.75, -0.25], {"positive": "up"}),
            "lon_rho": ("eta_rho xi_rho", LON, {"units": "degree_east"}),
            "lat_rho": ("eta_rho xi_rho", LAT, {"units": "degree_north"}),
            "lon_u": ("eta_u xi_u", LON[:, 1:] - 0.5, {"units": "degree_east"}),
            "lat_u": ("eta_u xi_u", LAT[:, 1:], {"units": "degree_north"}),
            "mask_rho": ("eta_rho xi_rho", (VALUES > 1) * 1.0),
            "temp": ("ocean_time s_rho eta_rho xi_rho", temp),
            "u": ("ocean_time s_rho eta_u xi_u", temp[..., 1:]),
        }
    )
    last = catalog(path, var="temp", where="mask_rho==1").slices[-1]
    assert (last.label, last.read().values[0]) == ("2010-01-01T12:00:00, level -0.25", 32)
    assert catalog(path, var="u").slices[0].read().points[0].tolist() == [10.5, 50.1]


def test_nemo(netcdf, catalog, rows):
    counter = {"units": "seconds since 1900-01-01", "calendar": "noleap", "bounds": "ends"}
    path = netcdf(
        {
            "nav_lon": ("y x", LON),
            "nav_lat": ("y x", LAT),
            "x": ("x", [1, 2, 3]),
            "y": ("y", [1, 2]),
            "bounds_lon": ("y x corner", np.zeros((2, 3, 4)), EAST),
            "bounds_lat": ("y x corner", np.zeros((2, 3, 4)), NORTH),
            "time_counter": ("time_counter", [86400.0 * 59], counter),
            "ends": ("time_counter two", [[86400.0 * 31, 86400.0 * 59]]),
            "tos": ("time_counter y x", [VALUES], {"coordinates": "nav_lat nav_lon"}),
        }
    )
    found = catalog(path)
    assert rows(path) == ROWS
    assert (found.calendar, found.slices[0].label) == ("noleap", "1900-03-01")
    assert catalog(path, period="1M").slices[0].label == "1900-02-01"


def test_two_sets_of_positions_are_told_apart_by_the_coordinates_attribute(netcdf, rows):
    grids = {"TLONG": LON, "TLAT": LAT, "ULONG": LON + 1, "ULAT": LAT + 1}
    variables = {name: ("nlat nlon", values) for name, values in grids.items()}
    variables["TEMP"] = ("nlat nlon", VALUES, {"coordinates": "TLONG TLAT"})
    variables["SALT"] = ("nlat nlon", VALUES)
    assert rows(netcdf(variables), var="TEMP") == ROWS
    with pytest.raises(InputError, match="Choose with --x and --y"):
        rows(netcdf(variables), var="SALT")


@pytest.mark.parametrize(("steps", "drift"), [(1, 0), (2, 0), (2, 1)])
def test_wrf(steps, drift, netcdf, catalog):
    dims = "Time south_north west_east"
    path = netcdf(
        {
            "Times": ("Time length", letters("2020-05-01_00:00:00", "2020-05-01_06:00:00")[:steps]),
            "XLONG": (dims, [LON, LON + drift][:steps]),
            "XLAT": (dims, [LAT, LAT][:steps]),
            "T2": (dims, [VALUES, VALUES + 1][:steps]),
        },
        format="NETCDF3_64BIT_OFFSET",
    )
    found = catalog(path)
    assert [s.label for s in found.slices] == ["2020-05-01", "2020-05-01T06:00:00"][:steps]
    assert found.slices[-1].read().points[0].tolist() == [10 + drift, 50]
    assert found.grid is None if drift else found.grid.shape == (2, 3)


def test_polar_stereographic_ice(netcdf, catalog, read):
    ice = {"scale_factor": 0.01, "valid_range": np.array([0, 100], "u1"), "grid_mapping": "crs"}
    variables = {
        "xgrid": ("x", [0.0, 25e3, 50e3], {"standard_name": "projection_x_coordinate"}),
        "ygrid": ("y", [25e3, 0.0], {"standard_name": "projection_y_coordinate"}),
        "crs": ("", np.array(b"", "S1"), {"grid_mapping_name": "polar_stereographic"}),
        "ice": ("y x", np.array([[0, 50, 100], [251, 254, 20]], "u1"), ice),
        "longitude": ("", -45.0),
        "latitude": ("", 90.0),
    }
    path = netcdf(variables)
    grid = catalog(path).grid
    assert (grid.geographic, grid.kind) == (False, "rectilinear")
    assert grid.mapping.attrs == {"grid_mapping_name": "polar_stereographic"}
    assert read(path).values.tolist() == [0, 0.5, 1, 0.2]

    path = netcdf(variables | {"longitude": ("y x", LON), "latitude": ("y x", LAT)})
    round_, flat = catalog(path).grid, catalog(path, geometry="plane").grid
    assert (round_.geographic, round_.kind, round_.mapping.name) == (True, "curvilinear", "crs")
    assert [label.name for label in round_.labels] == ["xgrid", "ygrid"]
    assert [label.name for label in flat.labels] == ["longitude", "latitude"]


def test_a_mesh_in_radians(netcdf, rows):
    variables = {
        "lonCell": ("cell", np.radians(LON.ravel()), {"units": "rad"}),
        "latCell": ("cell", np.radians(LAT.ravel()), {"units": "rad"}),
        "ssh": ("cell", VALUES.ravel()),
    }
    assert rows(netcdf(variables)) == ROWS


@pytest.mark.parametrize("count", [1, 2])
def test_argo_profiles(count, netcdf, catalog, rows):
    days, fill = {"units": "days since 1950-01-01 00:00:00 UTC"}, {"_FillValue": 99999.0}
    pressures = [[4.1, 50.3, 900.0], [5.2, 8.8, 99999.0]]
    path = netcdf(
        {
            "REFERENCE_DATE_TIME": ("DATE_TIME", letters("19500101000000")[0]),
            "JULD": ("N_PROF", [25567.5, 25575.5][:count], days),
            "JULD_LOCATION": ("N_PROF", [0.0, 0.0][:count], days),
            "LONGITUDE": ("N_PROF", [10.0, 11.0][:count]),
            "LATITUDE": ("N_PROF", [50.0, 51.0][:count]),
            "PRES": ("N_PROF N_LEVELS", pressures[:count], fill),
            "PRES_QC": ("N_PROF N_LEVELS", letters("111", "11 ")[:count]),
            "TEMP": ("N_PROF N_LEVELS", VALUES[:count]),
            "TEMP_QC": ("N_PROF N_LEVELS", letters("111", "42 ")[:count]),
        },
        format="NETCDF3_CLASSIC",
    )
    with pytest.raises(InputError, match=r"profiles, with PRES from 4\.1 to 900.*--where"):
        catalog(path, var="TEMP", where="PRES_QC==1")
    options = {"var": "TEMP", "where": ["PRES<10", "TEMP_QC==1,2"]}
    assert rows(path, **options) == [[10, 50, 1], [11, 51, 5]][:count]
    weeks = catalog(path, period="7D", **options).slices
    assert [(s.label, len(s.read())) for s in weeks] == [("2019-12-30", 1), ("2020-01-06", 1)][
        :count
    ]


@pytest.mark.parametrize(
    "link",
    [
        {"rowSize": ("station", [1, 2], {"sample_dimension": "obs"})},
        {"owner": ("obs", [0, 1, 1], {"instance_dimension": "station"})},
    ],
)
def test_ragged_arrays(link, netcdf, rows):
    variables = {"lon": ("station", [10.0, 11.0]), "lat": ("station", [50.0, 51.0])}
    path = netcdf({**variables, "temp": ("obs", [1.0, 2.0, 3.0]), **link})
    expected = [[10, 50, 1], [11, 51, 2], [11, 51, 3]]
    assert rows(path) == rows(xr.load_dataset(path), var="temp") == expected


def test_station_series(netcdf, catalog):
    path = netcdf(
        {
            "time": ("time", [0, 1, 2], {"units": "days since 2020-01-01"}),
            "lon": ("station", [10.0, 11.0]),
            "lat": ("station", [50.0, 51.0]),
            "temp": ("station time", VALUES),
        }
    )
    found = catalog(path)
    assert found.grid is None
    assert [piece.read().values.tolist() for piece in found.slices] == [[1, 4], [2, 5], [3, 6]]


def test_drifters_with_a_time_for_each_fix(netcdf, catalog):
    days = ("drifter fix", [[0, 1, 7], [2, 8, -1]], {"units": "days since 2024-01-01"})
    variables = {"lon": ("drifter fix", LON), "lat": ("drifter fix", LAT)}
    variables |= {"time": (*days[:2], days[2] | {"_FillValue": -1}), "sst": ("drifter fix", VALUES)}
    found = catalog(netcdf(variables, {"featureType": "trajectory"}), period="7D")
    assert found.grid is None
    assert [piece.read().values.tolist() for piece in found.slices] == [[1, 2, 4], [3, 5]]
    assert "1 without a readable time" in found.notes[0]


@pytest.mark.parametrize("kind", ["latitude_longitude", "mercator"])
@pytest.mark.parametrize("link", [{"grid_mapping": "spatial_ref"}, {}])
def test_a_rasters_x_and_y_are_degrees_if_its_grid_mapping_says_so(catalog, kind, link):
    mapping = ((), 0, {"grid_mapping_name": kind})
    coords = {"y": [51.0, 50.0], "x": [10.0, 11.0, 12.0], "spatial_ref": mapping}
    raster = xr.DataArray(VALUES, coords, ("y", "x"), attrs=link)
    assert catalog(raster).geographic == (kind == "latitude_longitude")


@pytest.mark.parametrize("name", ["Fill", "badvalue", "fill_value", "nodata", "NoDataValue"])
def test_other_names_for_the_fill_value(netcdf, axes, read, name):
    path = netcdf({**axes, "sst": ("lat lon", VALUES, {name: 3.0})})
    assert read(path).values.tolist() == [1, 2, 4, 5, 6]


@pytest.mark.parametrize(("slope", "notes"), [(0.01, 1), (1.0, 0)])
def test_a_scale_outside_the_convention_gets_a_note(netcdf, axes, catalog, slope, notes):
    path = netcdf({**axes, "sst": ("lat lon", VALUES, {"Slope": np.float32(slope)})})
    assert sum("Slope" in note for note in catalog(path).notes) == notes


@pytest.mark.parametrize(
    ("described", "expected", "notes"),
    [
        ("Analysis error variance", 0.5, 1),
        ("Square root of the error variance", 0.25, 0),
        ("RMSD of the logarithm (base 10)", 0.25 * np.log(10) * VALUES.ravel(), 0),
    ],
)
def test_an_error_is_what_its_long_name_says(netcdf, axes, catalog, described, expected, notes):
    error = ("lat lon", np.full((2, 3), 0.25), {"long_name": described})
    found = catalog(netcdf({**axes, "chl": ("lat lon", VALUES), "e": error}), error="e")
    np.testing.assert_allclose(found.slices[0].read().error, expected)
    assert sum("square root" in note for note in found.notes) == notes


def test_an_oceansites_track_has_its_positions_on_dimensions_of_their_own(netcdf, rows):
    track = {
        "TIME": ("TIME", np.arange(6.0), {"units": "days since 1950-01-01T00:00:00Z"}),
        "LATITUDE": ("LATITUDE", LAT.ravel(), NORTH),
        "LONGITUDE": ("LONGITUDE", LON.ravel(), EAST),
        "POSITION_QC": ("POSITION", np.ones(6, "i1")),
        "TEMP": ("TIME DEPTH", VALUES.reshape(6, 1)),
    }
    assert rows(netcdf(track)) == ROWS
    gridded = netcdf(track | {"sst": ("LATITUDE LONGITUDE", np.ones((6, 6)))}, name="grid.nc")
    with pytest.raises(InputError, match="No longitude and latitude"):
        rows(gridded, var="TEMP")
