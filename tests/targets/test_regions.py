"""From polygons and labels to cells, names and areas."""

import json

import numpy as np
import pyogrio
import pyproj
import pytest
import shapely
import xarray as xr

from kriging import InputError
from pipeline.grids.areas import cell_areas
from pipeline.grids.grid import Coordinate, Grid
from pipeline.grids.outlines import Outline
from pipeline.inputs import scan
from pipeline.inputs.cf.positions import given_mapping
from pipeline.options import Options
from pipeline.targets.targets import Targets

LON, LAT = np.arange(0.5, 360), np.arange(-89.5, 90)
X, Y = np.meshgrid(LON, LAT)
EAST = (X + 180) % 360 - 180


def globe():
    return xr.DataArray(X + Y, {"lat": LAT, "lon": LON}, name="sst")


def feature(shape, **properties):
    return {
        "type": "Feature",
        "geometry": shape and shape.__geo_interface__,
        "properties": properties,
    }


def collection(*features):
    return {"type": "FeatureCollection", "features": list(features)}


def masks_of(regions, data=None, **options):
    """Each region's cells by its name, and the job's notes."""
    options = Options(regions=regions, **options)
    targets = Targets.of(scan(globe() if data is None else data, options), options)
    masks = np.zeros((len(targets.regions.names), *targets.grid.shape), bool)
    for block in targets.grid.blocks():
        numbers, cells = targets.regions.members(block)
        part = masks[:, *block]
        part[numbers, *np.unravel_index(cells, part.shape[1:])] = True
    return dict(zip(targets.regions.names.tolist(), masks, strict=True)), " ".join(targets.notes)


PACIFIC = (np.abs(X - 180) < 10) & (np.abs(Y) < 5)
SPELLINGS = {
    "jump": (shapely.box(170, -5, -170, 5), PACIFIC),
    "beyond": (shapely.box(170, -5, 190, 5), PACIFIC),
    "before": (shapely.box(-190, -5, -170, 5), PACIFIC),
    "cut": (shapely.box(170, -5, 180, 5) | shapely.box(-180, -5, -170, 5), PACIFIC),
    "corners on the line": (
        shapely.Polygon([(170, -5), (180, -5), (-170, -5), (-170, 5), (180, 5), (170, 5)]),
        PACIFIC,
    ),
    "both ends of the line": (
        shapely.Polygon(
            [(x, -5) for x in (170, 180, -180, -170)] + [(x, 5) for x in (-170, -180, 180, 170)]
        ),
        PACIFIC,
    ),
    "island": (
        shapely.Polygon(
            shapely.box(170, -5, -170, 5).exterior, [shapely.box(-178, 0, -175, 2).exterior]
        ),
        PACIFIC & ~((X > 182) & (X < 185) & (Y > 0) & (Y < 2)),
    ),
    "Greenwich": (shapely.box(-10, 0, 10, 5), (np.abs(EAST) < 10) & (Y > 0) & (Y < 5)),
    "Greenwich from 0 to 360": (
        shapely.box(350, 0, 10, 5),
        (np.abs(EAST) < 10) & (Y > 0) & (Y < 5),
    ),
    "belt": (shapely.box(-180, -23, 180, 23), np.abs(Y) < 23),
    "wide from the line": (shapely.box(-180, 0, 20, 90), (EAST < 20) & (Y > 0)),
    "cap": (shapely.Polygon([(x, -60) for x in range(-170, 180, 20)]), Y < -60),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_an_area_is_the_same_however_its_longitudes_are_written(name):
    shape, expected = SPELLINGS[name]
    masks, notes = masks_of(feature(shape, name=name))
    np.testing.assert_array_equal(masks[name], expected)
    if name in ("jump", "belt", "cut"):
        assert ("short way" in notes) == (name == "jump")


def test_a_centre_on_a_shared_edge_is_in_one_region():
    x, y = np.array([1.0, 1.0, 0.5]), np.array([0.5, 1.0, 1.0])
    boxes = [shapely.box(a, b, a + 1, b + 1) for a in (0, 1) for b in (0, 1)]
    assert sum(Outline([box], circular=False).holds(x, y) for box in boxes).tolist() == [1, 1, 1]


def test_regions_keep_their_names_and_may_overlap(tmp_path):
    a, b, tiny = shapely.box(0, 0, 4, 4), shapely.box(2, 2, 6, 6), shapely.box(9, 9, 9.1, 9.1)
    features = [
        feature(a, NAME="Baía $x$", code=7),
        feature(b, NAME="=Sound", code=8),
        feature(shapely.Point(0, 0), NAME="buoy", code=9),
        feature(None),
        feature(shapely.box(20, 0, 21, 1), NAME="=Sound", code=10),
        feature(tiny, NAME=None, code=11),
    ]
    (path := tmp_path / "bays.geojson").write_text(json.dumps(collection(*features)), "utf-8-sig")
    masks, notes = masks_of(path)
    assert {k: m.sum() for k, m in masks.items()} == {"Baía $x$": 16, "=Sound": 17, "feature 6": 0}
    for words in ("Left out 2 of its 6", "one name make one region", "1 of the 3 regions"):
        assert words in notes
    assert list(masks_of(f"{path}:code")[0]) == ["7", "8", "10", "11"]
    assert list(masks_of(collection(feature(a), feature(b)))[0]) == ["1", "2"]
    masks, notes = masks_of(
        collection(feature(a, kind="x", sea="A"), feature(b, kind="x", sea="B"))
    )
    assert list(masks) == ["A", "B"]
    assert "named by 'sea'" in notes


def write(path, shapes, crs, layer=None):
    names = [np.array([f"bay {k}" for k in range(len(shapes))], object)]
    about = {"geometry_type": "Polygon", "crs": crs, "layer": layer}
    pyogrio.raw.write(str(path), shapely.to_wkb(shapes), names, ["name"], **about)


@pytest.mark.parametrize("ending", ["shp", "gpkg", "geojson"])
def test_a_file_in_a_projection(tmp_path, ending):
    write(path := tmp_path / f"bays.{ending}", [shapely.box(-2e6, -1e6, 1e6, 1.5e6)], "EPSG:3413")
    x, y = pyproj.Transformer.from_crs(4326, 3413, always_xy=True).transform(X, Y)
    expected = (x > -2e6) & (x < 1e6) & (y > -1e6) & (y < 1.5e6)
    np.testing.assert_array_equal(masks_of(path)[0]["bay 0"], expected)
    write(path := tmp_path / f"degrees.{ending}", [SPELLINGS["jump"][0]], "EPSG:4326")
    np.testing.assert_array_equal(masks_of(path)[0]["bay 0"], PACIFIC)


def test_a_geopackages_layer_is_chosen(tmp_path):
    for layer, side in (("small", 2), ("large", 3)):
        write(path := tmp_path / "seas.gpkg", [shapely.box(0, 0, side, side)], "EPSG:4326", layer)
    with pytest.raises(InputError, match=r"several layers.*small.*FILE:LAYER"):
        masks_of(path)
    assert masks_of(f"{path}:large")[0]["bay 0"].sum() == 9
    assert masks_of(f"{path}:small:name")[0]["bay 0"].sum() == 4


def test_degrees_and_own_coordinates_over_a_projected_grid():
    x, y = np.arange(400.5, 600, 4), np.arange(5000.5, 5200, 4)
    axes = {"y": ("y", y, {"units": "km"}), "x": ("x", x, {"units": "km"})}
    data = xr.DataArray(np.add.outer(y, x), axes, name="zinc")
    lon, lat = pyproj.Transformer.from_crs(32632, 4326, always_xy=True).transform(
        *np.meshgrid(1000 * x, 1000 * y)
    )
    found = masks_of(shapely.box(9, 45.5, 10, 46), data, crs="EPSG:32632")[0]["1"]
    np.testing.assert_array_equal(found, (lon > 9) & (lon < 10) & (lat > 45.5) & (lat < 46))
    masks, notes = masks_of(shapely.box(400, 5000, 440, 5020), data, crs="EPSG:32632")
    assert masks["1"].sum() == 50
    assert "own coordinates" in notes


def test_labels_are_lined_up_by_their_coordinates(tmp_path):
    values = np.where(PACIFIC, 12.0, np.where(Y > 60, -3, np.where(Y < 0, np.nan, 0)))
    labels = globe().copy(data=values).rename("basin")
    moved = labels.assign_coords(lon=EAST[0]).sortby("lon").isel(lat=slice(None, None, -1)).T
    moved.attrs = {"flag_values": [-3, 12], "flag_meanings": "arctic pacific"}
    moved.to_netcdf(tmp_path / "basins.nc")
    masks = masks_of(labels)[0]
    assert list(masks) == [-3, 12]
    np.testing.assert_array_equal(masks[12], PACIFIC)
    np.testing.assert_array_equal(masks_of(f"{tmp_path}/basins.nc:basin")[0]["pacific"], PACIFIC)
    np.testing.assert_array_equal(masks_of("basin", xr.merge([globe(), labels]))[0][-3], Y > 60)


@pytest.mark.parametrize(
    ("regions", "words"),
    [
        (feature(shapely.LineString([(0, 0), (1, 1)])), "no polygons"),
        (feature(shapely.box(4e5, 5e6, 5e5, 6e6)), "not longitude and then latitude"),
        (feature(shapely.box(1.1, 1.1, 1.2, 1.2)), "no region holds the centre"),
        ({"type": "Topology"}, "not GeoJSON"),
        ({"type": "Polygon", "coordinates": [[[0, 0], ["a", 1]]]}, "not GeoJSON"),
        ("absent.geojson", "absent.geojson: There is no such file"),
        ("absent.shp", "absent.shp: There is no such file"),
        (globe() / 7, "whole numbers"),
        (
            globe().round().expand_dims(time=np.array(["2024", "2025"], "M8[ns]")),
            "changes with time",
        ),
        (np.ones((180, 360)), "neither"),
    ],
)
def test_refusals(regions, words):
    with pytest.raises(InputError, match=words):
        masks_of(regions)


def test_areas_are_those_on_the_earth():
    def areas(grid):
        whole = np.empty(grid.shape)
        for block in grid.blocks():
            whole[block] = cell_areas(grid, block)
        return whole / whole.sum()

    expected = np.cos(np.radians(Y)) / np.cos(np.radians(Y)).sum()
    np.testing.assert_allclose(areas(Grid.rectilinear(EAST[0], LAT)), expected)
    sheared = (Coordinate(n, ("j", "i"), v) for n, v in (("lon", EAST + 0.3 * Y), ("lat", Y)))
    np.testing.assert_allclose(areas(Grid(("j", "i"), tuple(sheared), True)), expected, rtol=0.01)

    x = np.arange(-3e6, 3e6, 3e4)
    axes = tuple(Coordinate(name, (name,), x, {"units": "m"}) for name in "xy")
    polar = pyproj.Proj("EPSG:3413")
    true = 1 / polar.get_factors(*polar(*np.meshgrid(x, x), inverse=True)).areal_scale
    found = areas(Grid(("y", "x"), axes, False, mapping=given_mapping("EPSG:3413")))
    np.testing.assert_allclose(found, true / true.sum(), rtol=0.005)
