"""How positions are written: units of angle, hemispheres, codes for nowhere, and tiles."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pipeline
from kriging import Exponential, InputError
from pipeline.grids.units import degrees_in


@pytest.mark.parametrize(
    ("axis", "size", "spellings"),
    [
        ("lat", 1, "|degrees|DEGREES|degs|Decimal Degrees|decimaldegrees|dd|DD.dddd|°|N|degN"),
        (
            "lat",
            1,
            "degrees_north|degreesN|deg. N|°N/S|+N|WGS84|deg, WGS 84|-90 to 90|degrees_east",
        ),
        ("lat", 1, "degrees north (south negative)|+N/-S|north positive|S is negative|unknown"),
        ("lat", -1, "degrees_south|degS|degreesS|°S|S|deg S|south positive|+S|Degrees South"),
        ("lon", 1, "degrees_east|degE|0-360|-180..180|degrees (-W)|E/W|degrees-east|arc_degree"),
        ("lon", -1, "degrees_west|degW|°W|W|degrees-west|deg, positive west|east negative"),
        ("lon", 180 / np.pi, "rad|radians|Radians|radians east|radian_east"),
        ("lon", -180 / np.pi, "radians_west"),
        ("lat", 1e-6, "microdegrees|1e-6 degrees_north|microdegree_north"),
        ("lat", 1 / 60, "arc_minute|arcminutes|arc minutes"),
        ("lat", None, "ddmm.mm|degrees minutes|deg min sec|DMS|degrees_west|m|s-1|grads|positive"),
        ("lon", None, "degrees west of Paris|+E +W|hours|degrees_south"),
    ],
)
def test_a_unit_of_angle_is_read_whole_or_not_at_all(axis, size, spellings):
    found = {unit: degrees_in(unit, axis) for unit in spellings.split("|")}
    assert found == dict.fromkeys(found, size and pytest.approx(size))


def stations(lon, lat, names=("lon", "lat")):
    return pd.DataFrame({names[0]: lon, names[1]: lat, "v": np.arange(len(lon), dtype=float)})


def test_a_unit_that_is_not_understood_is_named_and_can_be_overruled(catalog, read):
    rows = stations([1.0, 2], [3.0, 4], ("lon (fix)", "lat (fix)"))
    with pytest.raises(InputError, match=r"'fix', is not understood.*--crs EPSG:4326"):
        catalog(rows)
    assert read(rows, crs="EPSG:4326").points.tolist() == [[1, 3], [2, 4]]


@pytest.mark.parametrize("header", ["lon (°W)", "Lon_W", "Longitude West", "W Longitude"])
def test_a_column_of_western_longitudes(header, catalog, read):
    for written in ([120.0, 121], [-120.0, -121]):
        rows = stations(written, [3.0, 4], (header, "lat"))
        assert read(rows).points[:, 0].tolist() == [-120, -121]
        assert any("reversed" in note for note in catalog(rows).notes) == (written[0] > 0)
    with pytest.raises(InputError, match="both signs"):
        catalog(stations([2.0, -1], [3.0, 4], (header, "lat")))


@pytest.mark.parametrize(
    ("names", "x", "y", "options"),
    [
        (("lon", "lat"), 10.5, -99.9, {}),
        (("lon", "lat"), -32767, 1.1, {}),
        (("lon (rad)", "lat (rad)"), 0.5, -999, {}),
        (("lon", "lat"), 181, 91, {"missing": [91]}),
        (("lon", "lat"), 0, 0, {"missing": [0]}),
        (("x", "y"), -9999, -9999, {}),
        (("x", "y"), 1.1, -777, {"missing": [-777]}),
    ],
)
def test_a_code_among_positions_is_no_place(names, x, y, options, read):
    rows = stations([1.0, 1.2, 1.4, x], [1.0, 1.3, 1.1, y], names).assign(v=[1.0, 2, 3, 4])
    found = read(rows, **options)
    assert (found.values.tolist(), found.dropped) == ([1, 2, 3], {"without a position": 1})


def test_a_code_that_could_be_a_place_is_kept(catalog, read):
    assert len(read(stations([-9999, -9000, -12000], [1.0, 2, 3], "xy"))) == 3
    rows = stations([10.0, 11, 12, 0], [50.0, 51, 52, 0])
    assert len(read(rows)) == 4
    assert "--missing 0" in catalog(rows).notes[0]


def faces(dim, shift):
    lon, lat = np.meshgrid(np.arange(5.0), np.arange(4.0))
    lon, lat, dims = np.stack([lon, lon + shift]), np.stack([lat, lat]), (dim, "j", "i")
    return xr.DataArray(np.sin(lon) + lat, {"lon": (dims, lon), "lat": (dims, lat)}, dims, "v")


def test_tiles_make_one_map_on_their_own_cells_or_serve_as_a_covariate():
    whole = faces("face", 5)
    gappy = whole.where(whole.lon != 5)
    model = Exponential(sill=1.0, length=500.0)
    result = pipeline.krige(gappy, model=model)
    flat = xr.DataArray(np.hstack(gappy), {"lat": np.arange(4.0), "lon": np.arange(10.0)}, name="v")
    np.testing.assert_allclose(np.hstack(result.v), pipeline.krige(flat, model=model).v, atol=1e-6)
    np.testing.assert_array_equal(result.v_observed, gappy.notnull())
    exact = pipeline.krige(flat, model=model, drift=[whole.rename("truth")])
    np.testing.assert_allclose(exact.v, np.hstack(whole), atol=1e-5)


@pytest.mark.parametrize(("dim", "shift"), [("member", 0), ("layer", 0.01), ("depth", 5)])
def test_positions_that_repeat_or_lean_are_no_tiles(dim, shift, catalog):
    assert len(catalog(faces(dim, shift)).slices) == 2


@pytest.mark.parametrize(
    ("x", "y", "notes"), [(5e5, 55e5, 0), (500, 5500, 1), (55e5, 5e5, 1), (9, 50, 1)]
)
def test_positions_that_do_not_suit_their_crs_get_a_note(x, y, notes, catalog):
    found = catalog(stations([x, x + 1], [y, y + 1], "xy"), crs="EPSG:32632")
    assert sum("outside the area" in note for note in found.notes) == notes


def test_several_utm_zones_in_one_table_get_a_note(catalog):
    rows = stations([5e5, 6e5], [55e5, 56e5], ("easting", "northing")).assign(zone=[32, 33])
    assert "differ in their zone" in catalog(rows, var="v").notes[0]
    assert not catalog(rows, var="v", where=["zone==32"]).notes
    with pytest.raises(InputError, match="Swap them"):
        catalog(rows, var="v", x="northing", y="easting", crs=32632)


@pytest.mark.parametrize(
    ("attrs", "mapping", "east"),
    [
        ({"positive": "west"}, {}, -1),
        ({"Units": "radians"}, {}, np.degrees(1)),
        ({}, {"epsg_code": "EPSG:4807"}, 0.9 + 2.3372),  # In grads from Paris.
    ],
)
def test_other_ways_to_say_what_a_longitude_counts(attrs, mapping, east, read):
    coords = {"lat": [50.0, 51], "lon": ("lon", [1.0, 1.1], attrs), "crs": ((), 0, mapping)}
    found = read(xr.DataArray(np.eye(2), coords, ("lat", "lon")), geometry="sphere")
    assert found.points[0, 0] == pytest.approx(east, abs=2e-3)
