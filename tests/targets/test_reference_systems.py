"""Places stay where they are, whichever system they are stated in. pyproj is the witness."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr
from scenes import cloudy, on_grid, seen_by, slope, targets_of

import pipeline
from kriging import Exponential, InputError, Kriging
from pipeline.grids.reference_systems import DEGREES, ReferenceSystem, Transform

pytestmark = pytest.mark.filterwarnings("ignore:The targets are in")

UTM = "EPSG:32632"
UTM_BY_PARAMETERS = {
    "grid_mapping_name": "transverse_mercator",
    "longitude_of_central_meridian": 9.0,
    "scale_factor_at_central_meridian": 0.9996,
    "false_easting": 5e5,
}
ROTATED = {
    "grid_mapping_name": "rotated_latitude_longitude",
    "grid_north_pole_latitude": 39.25,
    "grid_north_pole_longitude": -162.0,
}
GOES_EAST = {
    "grid_mapping_name": "geostationary",
    "perspective_point_height": 35786023.0,
    "semi_major_axis": 6378137.0,
    "semi_minor_axis": 6356752.31414,
    "longitude_of_projection_origin": -75.0,
    "sweep_angle_axis": "x",
}
X, Y = 480e3 + 10e3 * np.arange(6), 5500e3 + 10e3 * np.arange(5)
MODEL = Exponential(sill=1.0, length=30e3)


def wkt(code):
    return {"crs_wkt": pyproj.CRS(code).to_wkt()}


def raster(x=X, y=Y, unit="m", mapping=UTM_BY_PARAMETERS, day=None):
    values = np.random.default_rng(0).normal(size=(len(y), len(x)))
    described = {"units": unit} if unit else {}
    coords = {"y": ("y", y, described), "x": ("x", x, described), "crs": ((), 0, mapping)}
    data = xr.DataArray(values, coords, ("y", "x"), "v", {"grid_mapping": "crs"})
    return data.expand_dims(time=[np.datetime64(f"2024-01-0{day}", "ns")]) if day else data


def moved(source, target, x, y):
    transformer = pyproj.Transformer.from_crs(source, target, always_xy=True)
    return np.stack(transformer.transform(*np.meshgrid(x, y)), axis=-1)


def to_degrees(mapping, unit, point):
    system = ReferenceSystem.of(False, [unit, unit], mapping)
    return Transform.between(system, DEGREES).points(np.array([point], float))[0]


POLAR = {"grid_mapping_name": "polar_stereographic", "latitude_of_projection_origin": -90.0}


@pytest.mark.parametrize(
    ("mapping", "unit", "point", "expected"),
    [
        (UTM_BY_PARAMETERS, "m", (5e5, 0), (9, 0)),
        (UTM_BY_PARAMETERS, "km", (500, 0), (9, 0)),
        (UTM_BY_PARAMETERS | {"false_easting": 500.0}, "km", (500, 0), (9, 0)),
        (UTM_BY_PARAMETERS | {"false_easting": "500000"}, "Meters", (5e5, 0), (9, 0)),
        (wkt(UTM), "", (5e5, 0), (9, 0)),
        (wkt(UTM), "100 km", (5, 0), (9, 0)),
        ({"proj4": "+proj=utm +zone=32 +units=km"}, "", (500, 0), (9, 0)),
        (wkt("EPSG:2263"), "feet", (984250, 0), (-74, 40 + 1 / 6)),
        (wkt("EPSG:2263"), "m", (3e5, 0), (-74, 40 + 1 / 6)),
        (ROTATED, "degrees", (0, 0), (18, 50.75)),
        # The worked example in the GOES-R Product Definition and Users' Guide.
        (GOES_EAST, "rad", (-0.024052, 0.095340), (-84.690932, 33.846162)),
        (GOES_EAST, "microradian", (-24052, 95340), (-84.690932, 33.846162)),
        (GOES_EAST, "rad", (0.15, 0.15), (np.nan, np.nan)),
    ],
)
def test_a_known_place(mapping, unit, point, expected):
    np.testing.assert_allclose(to_degrees(mapping, unit, point), expected, atol=2e-5)


def test_the_pole_of_a_polar_projection_is_its_origin_whatever_the_parallels_sign():
    mapping = POLAR | {"standard_parallel": 71.0, "longitude_of_projection_origin": 0.0}
    expected = moved("EPSG:3031", "EPSG:4326", [1e5], [2e5])[0, 0]
    np.testing.assert_allclose(to_degrees(mapping, "m", (1e5, 2e5)), expected)


@pytest.mark.parametrize(
    ("mapping", "unit", "cause"),
    [
        ({"grid_mapping_name": "transverse_mercator"}, "m", "longitude_of_central_meridian"),
        (POLAR, "m", "straight_vertical_longitude_from_pole"),
        (UTM_BY_PARAMETERS | {"earth_radius": 6371.0}, "km", "not the Earth's"),
        (UTM_BY_PARAMETERS, "", "no units"),
        (UTM_BY_PARAMETERS, "degrees", "no unit for the axes"),
        ({"crs_wkt": "PROJCS[oops"}, "m", "cannot be read"),
    ],
)
def test_a_system_that_is_stated_in_part_is_not_completed_by_guessing(mapping, unit, cause):
    with pytest.raises(InputError, match=cause):
        to_degrees(mapping, unit, (0, 0))


@pytest.mark.parametrize(
    "other",
    [
        raster(X / 1000, Y / 1000, "km"),
        raster(X / 1000, Y / 1000, "km", UTM_BY_PARAMETERS | {"false_easting": 500.0}),
        raster(X / 0.3048, Y / 0.3048, "ft", wkt(UTM)),
        raster(unit="", mapping=wkt(UTM)),
    ],
)
def test_one_grid_in_other_units_or_words_is_the_same_grid(other):
    later = other.expand_dims(time=[np.datetime64("2024-01-02", "ns")])
    targets, catalog = targets_of([raster(day=1), later])
    first, second = (piece.read().points for piece in catalog.slices)
    np.testing.assert_allclose(second, first, rtol=1e-12)
    assert targets.grid.shape == (5, 6)


def test_inputs_in_other_systems_are_brought_into_one():
    there = moved(UTM, "EPSG:4326", X, Y).reshape(-1, 2)
    rows = pd.DataFrame({"lon": there[:, 0], "lat": there[:, 1], "v": 1.0, "time": "2024-01-02"})
    _, catalog = targets_of([raster(day=1), rows], resolution=0.1)
    first, second = (piece.read() for piece in catalog.slices)
    np.testing.assert_allclose(first.points, second.points, atol=1e-9)
    assert "converted from transverse_mercator" in first.notes[0]


def test_degrees_are_kriged_onto_a_projected_grid_that_keeps_its_axes():
    data, model = cloudy(), Exponential(sill=1.0, length=150.0)
    x, y = np.arange(200.0, 500, 60), np.arange(4500.0, 4900, 100)
    result = pipeline.krige(data, model=model, grid=raster(x, y, "km", wkt("EPSG:32628")))
    seen = data.to_dataframe().dropna().reset_index()
    plain = Kriging(model, geometry="sphere").fit(seen[["lon", "lat"]].values, seen.sst.values)
    expected = plain.predict(moved("EPSG:32628", "EPSG:4326", 1000 * x, 1000 * y))
    np.testing.assert_allclose(result.sst, expected, atol=1e-5)
    assert result.x.values.tolist() == x.tolist()
    assert result.sst_observed.any()


@pytest.mark.parametrize("block", [False, True])
def test_a_table_with_crs_is_kriged_onto_degrees_or_other_units(block):
    rows = raster().to_dataframe().reset_index()[["x", "y", "v"]]
    options = {"model": MODEL, "crs": 32632, "block": block}
    in_km = pipeline.krige(rows, grid=raster(X / 1000, Y / 1000, "km"), **options)
    np.testing.assert_allclose(in_km.v, pipeline.krige(rows, grid=raster(), **options).v, atol=1e-6)
    lon, lat = moved(UTM, "EPSG:4326", X[2:3], Y[1:2])[0, 0]
    around = on_grid(slope, lon + np.array([0, 1e-6]), lat + np.array([0, 1e-6]))
    at_one = pipeline.krige(rows, grid=around, **options).v[0, 0]
    assert float(at_one) == pytest.approx(float(raster()[1, 2]), abs=1e-3)


def test_a_covariate_and_a_mask_in_degrees_lie_rightly_on_a_projected_grid():
    cover = on_grid(slope, np.arange(8, 10.5, 0.01), np.arange(49, 51, 0.01))
    wanted, [drift], _ = seen_by(raster(), drift=[cover], mask=cover.lon + 0 * cover > 9.07)
    there = moved(UTM, "EPSG:4326", X, Y)
    np.testing.assert_allclose(drift, slope(there[..., 0], there[..., 1]), atol=1e-9)
    np.testing.assert_array_equal(wanted, there[..., 0] > 9.07)
    targets, catalog = targets_of(raster(), drift=[cover])
    at_data = targets.drift.at_observations(catalog.slices[0], catalog.slices[0].read())
    np.testing.assert_allclose(at_data.ravel(), drift.ravel(), atol=1e-9)


def test_ocean_on_a_projected_grid():
    # Along 9°E: the Alps, and then the Ligurian Sea.
    data = raster(np.array([499.0, 501]), np.array([5150.0, 4820]), "km")
    assert seen_by(data, ocean=True)[0].tolist() == [[False, False], [True, True]]


def test_a_rotated_grid_on_the_sphere_is_kriged_at_its_true_places():
    data = raster(np.array([359.0, 360, 361]), np.array([0.0, 1]), "degrees", ROTATED)
    targets, catalog = targets_of(data, geometry="sphere")
    observations = catalog.slices[0].read()
    np.testing.assert_allclose(observations.points[1], [18, 50.75])
    assert targets.grid.axes[0].attrs["standard_name"] == "grid_longitude"
    assert targets.for_slice(catalog.slices[0], observations).observed.block().all()


def test_the_far_side_of_the_earth_is_not_folded_onto_a_satellites_view():
    round_earth = {**GOES_EAST, "semi_minor_axis": GOES_EAST["semi_major_axis"]}
    view = Transform.between(DEGREES, ReferenceSystem.of(False, ["rad", "rad"], round_earth))
    assert np.isnan(view.points(np.array([[105.0, 1]]))).all()


def test_x_and_y_in_different_units_are_kriged_in_one():
    rows = pd.DataFrame({"x [km]": [1.0, 2, 3], "y [m]": [500.0, 900, 100], "v": [1.0, 2, 3]})
    assert targets_of(rows)[1].slices[0].read().points[:, 1].tolist() == [0.5, 0.9, 0.1]


@pytest.mark.parametrize(
    ("data", "options", "cause"),
    [
        (cloudy(), {"crs": UTM}, "give a --grid"),
        (raster(), {"crs": "EPSG:32633"}, "coordinates that have none"),
        (raster(mapping={}), {"crs": "UTM 32ish?"}, "no reference system that PROJ knows"),
        (raster(X / 1e4, Y / 1e5, "km", {}), {"geometry": "sphere"}, "--crs"),
        (raster(), {"mask": raster(mapping=wkt("EPSG:32633"))}, "covers none"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_placed_is_refused(data, options, cause):
    with pytest.raises(InputError, match=cause):
        targets_of(data, **options)


def test_a_store_takes_its_own_system_in_any_words_and_no_other(tmp_path):
    store = tmp_path / "maps.zarr"
    pipeline.run(raster(day=1), store, model=MODEL)
    pipeline.run(raster(X / 1000, Y / 1000, "km", wkt(UTM), day=2), store, model=MODEL)
    maps = xr.open_zarr(store).v
    np.testing.assert_allclose(maps[0], maps[1], atol=1e-6)
    with pytest.raises(InputError, match="UTM zone 33N"):
        pipeline.run(raster(mapping=wkt("EPSG:32633"), day=3), store, model=MODEL)


def test_a_models_lengths_cannot_change_their_unit_within_a_store(tmp_path):
    options = {"model": MODEL, "grid": on_grid(slope, [9.0, 9.1], [49.8, 49.9])}
    pipeline.run(raster(day=1), tmp_path / "maps.zarr", **options)
    with pytest.raises(InputError, match="positions are in km"):
        pipeline.run(raster(X / 1000, Y / 1000, "km", day=2), tmp_path / "maps.zarr", **options)


def test_plain_longitudes_and_latitudes_load_no_projection_library(tmp_path):
    cloudy().to_netcdf(tmp_path / "in.nc")
    script = (
        "import sys; from pipeline.job.preparation import Options, prepare\n"
        f"prepare({str(tmp_path / 'in.nc')!r}, Options()).layout.variables; print(*sys.modules)"
    )
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True)
    assert not {b"pyproj", b"cf_units", b"rasterio"} & set(loaded.stdout.split())
