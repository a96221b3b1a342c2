"""Axes, dimensions, packing and the choice of variable, in each format."""

import bz2
import pickle
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from kriging import InputError, memory
from pipeline.inputs import gathering

VALUES = np.array([[1.0, 2.0, 3.0], [4.0, np.nan, 6.0]])
ROWS = [[10, 50, 1], [10, 51, 4], [11, 50, 2], [12, 50, 3], [12, 51, 6]]


@pytest.fixture
def plain():
    coords = {"lat": [50.0, 51.0], "lon": [10.0, 11.0, 12.0]}
    return xr.DataArray(VALUES, coords, name="v").to_dataset()


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("form", ["NETCDF3_CLASSIC", "NETCDF3_64BIT", "NETCDF4", 2, 3])
@pytest.mark.parametrize("packed", [False, True])
def test_every_format_gives_the_same_rows(form, packed, plain, rows, tmp_path):
    packing = {"dtype": "i2", "scale_factor": 0.5, "add_offset": 3.0, "_FillValue": -99}
    encoding = {"v": packing if packed else {"_FillValue": -5.0}}
    if isinstance(form, int):
        plain.to_zarr(tmp_path / "in", zarr_format=form, encoding=encoding)
    else:
        plain.to_netcdf(tmp_path / "in", format=form, engine="netcdf4", encoding=encoding)
    assert rows(tmp_path / "in") == ROWS


@pytest.mark.parametrize("engine", ["netcdf", "zarr"])
def test_a_variable_in_a_group_uses_its_parents_axes(engine, plain, rows, tmp_path):
    tree = xr.DataTree.from_dict({"/": plain.drop_vars("v"), "/a": plain, "/b": plain + 1})
    path = tmp_path / "in"
    tree.to_netcdf(path) if engine == "netcdf" else tree.to_zarr(path, consolidated=False)
    assert rows(path, var="a/v") == rows(path, var="/a/v") == ROWS
    with pytest.raises(InputError, match="a/v, b/v|b/v, a/v"):  # noqa: RUF043
        rows(path, var="v")


@pytest.mark.parametrize("form", ["NETCDF3_CLASSIC", "NETCDF4"])
@pytest.mark.parametrize("history", [0, 500, 5000])
def test_a_compressed_file(form, history, plain, rows, tmp_path):
    plain.assign_attrs(history="x" * history).to_netcdf(tmp_path / "in.nc", format=form)
    (tmp_path / "in.nc.bz2").write_bytes(bz2.compress((tmp_path / "in.nc").read_bytes()))
    assert rows(tmp_path / "in.nc.bz2") == ROWS


@pytest.mark.parametrize(
    ("x", "y"),
    [
        (("Longitude", {}), ("LATITUDE", {})),
        (("i", {"units": "degrees_east"}), ("j", {"units": "degree_N"})),
        (("a", {"standard_name": "longitude"}), ("b", {"standard_name": "latitude"})),
        (("y", {"units": "degrees_east"}), ("x", {"units": "degrees_north"})),
    ],
)
def test_axes_are_found_in_any_order_and_direction(x, y, plain, catalog, rows):
    turned = plain.transpose("lon", "lat").isel(lat=[1, 0], lon=[2, 1, 0])
    turned.lon.attrs, turned.lat.attrs = x[1], y[1]
    turned = turned.rename(lon=x[0], lat=y[0]).expand_dims(band=1).expand_dims(zlev=[0.0], axis=2)
    found = catalog(turned)
    assert rows(turned) == ROWS
    assert (found.geographic, found.grid.dims, found.level) == (True, (x[0], y[0]), None)


def test_axes_of_unknown_names_can_be_named(plain, rows):
    odd = plain.rename(lon="across", lat="along")
    with pytest.raises(InputError, match=r"--x and --y, from: .*across"):
        rows(odd)
    assert rows(odd, x="across", y="along") == ROWS
    with pytest.raises(InputError, match="Swap"):
        rows(plain, x="lat", y="lon")


def test_a_stale_valid_range_does_not_hide_longitudes(netcdf, axes, read):
    axes["lon"] = ("lon", [190.0, 200.0, 350.0], {"valid_min": -180.0, "valid_max": 180.0})
    assert len(read(netcdf({**axes, "v": ("lat lon", VALUES)}))) == 5


def test_a_line_and_a_volume(catalog, rows):
    assert rows(xr.DataArray([3.0, 4.0], {"x": [1.0, 5.0]})) == [[1, 3], [5, 4]]
    cube = xr.DataArray(np.ones((2, 3, 4)), {"z": [0, 5], "y": [0, 1, 2], "x": [0, 1, 2, 3]})
    assert len(catalog(cube).slices) == 2
    assert rows(cube, z="z")[-1] == [3, 2, 5, 1]
    assert catalog(cube, z="z").grid.shape == (2, 3, 4)


SHORT = np.array([[-301, -300, 100], [4500, 4501, -999]], "i2")
OISST = {"scale_factor": np.float32(0.01), "add_offset": np.float32(1), "_FillValue": -999}


@pytest.mark.parametrize(
    "limits",
    [
        {"valid_min": np.int16(-300), "valid_max": np.int16(4500)},
        {"valid_range": np.array([-300, 4500], "i2")},
        {"valid_range": np.array([-300, 4500], "f4")},
        {"valid_range": np.array([-2, 46], "f4")},  # In final units, as NCEP has them.
    ],
)
@pytest.mark.parametrize("opened", [None, {}, {"mask_and_scale": False}, {"chunks": {"lat": 1}}])
def test_the_valid_range_is_in_packed_units(limits, opened, netcdf, axes, read):
    path = netcdf({**axes, "v": ("lat lon", SHORT, OISST | limits)})
    if opened is None:
        found = read(path)
    else:
        with xr.open_dataset(path, **opened) as dataset:
            found = read(dataset.v)
    assert found.values == pytest.approx([-2, 2, 46], abs=1e-5)
    assert found.dropped == {"outside the valid range": 2}


def test_a_range_that_arithmetic_left_behind_is_not_applied(read):
    values = np.linspace(0.01, 50, 100).reshape(10, 10)
    values[0, 0] = 400
    limits = {"valid_min": 0.001, "valid_max": 100.0}
    array = xr.DataArray(values, {"lat": range(10), "lon": range(10)}, attrs=limits)
    assert read(array).dropped == {"outside the valid range": 1}
    shifted = read(array.copy(data=values - 25))
    assert len(shifted) == 100
    assert "not applied" in shifted.notes[0]


@pytest.mark.parametrize(
    ("stored", "attrs", "expected"),
    [
        (np.array([1, -56, -1], "i1"), {"_Unsigned": "true", "_FillValue": -1}, [1, 200]),
        (np.array([1, -9.9, 7], "f4"), {"missing_value": -9.9}, [1, 7]),
        (np.array([1, 8, 9], "i4"), {"missing_value": [8, 9]}, [1]),
        (np.array([1, 9.96921e36, np.inf], "f4"), {}, [1]),
        (np.array([1, -32767, 2], "i2"), {}, [1, 2]),
        (np.array([1, 2, 3], ">i2"), {"scale_factor": -2.0, "valid_max": np.int16(2)}, [-2, -4]),
        (np.array([0.001, 0.0009, 5], "f4"), {"valid_min": 0.001}, [0.001, 5]),
        (np.array([2, 254, 4], "u1"), {"scale_factor": 0.5, "flag_values": [253, 254]}, [1, 2]),
        (np.array([1, -999, 2], "f4"), {}, [1, 2]),
        (np.array([-900, -999, 2], "f4"), {}, [-900, -999, 2]),
    ],
)
@pytest.mark.filterwarnings("ignore:endian-ness", "ignore:.*cannot be safely cast")
def test_fill_values(stored, attrs, expected, netcdf, axes, read):
    path = netcdf({"lat": ("lat", [1.0]), "lon": axes["lon"], "v": ("lat lon", [stored], attrs)})
    assert read(path).values == pytest.approx(expected)


def test_a_missing_value_can_be_given(plain, read):
    found = read(plain, missing=[2, 3])
    assert found.values.tolist() == [1, 4, 6]
    assert found.notes == ["Left out 1 with the missing value 2, 1 with the missing value 3."]


def test_the_only_likely_variable_is_chosen(plain, catalog):
    plain["v"].attrs["ancillary_variables"] = "count"
    plain["count"] = plain["land_mask"] = plain["sigma"] = plain.v.fillna(0).drop_attrs()
    plain["palette"] = (("rgb", "colour"), np.zeros((3, 4)))
    assert catalog(plain, error="sigma").name == "v"
    with pytest.raises(InputError, match=r"several .* from: v, .*sigma") as refusal:
        catalog(plain)
    assert "palette" not in str(refusal.value)
    with pytest.raises(InputError, match=r"no variable 'w'\. Choose with --var from: v,"):
        catalog(plain, var="w")
    assert catalog(plain, var="V").name == "V"


def test_each_level_is_a_slice(maps, catalog, tmp_path):
    deep = maps("2020-01-02", "2020-01-01").expand_dims(depth=np.array([0.494, 10], "f4"), axis=3)
    (deep + deep.depth.round()).rename("sst").to_netcdf(tmp_path / "in.nc")
    found = catalog(tmp_path / "in.nc")
    assert [piece.label for piece in found.slices] == [
        f"2020-01-0{day}, level {depth}" for day in (1, 2) for depth in (0.494, 10)
    ]
    assert [piece.read().values[0] for piece in found.slices] == [5011, 5021, 5010, 5020]
    top = catalog(tmp_path / "in.nc", where="depth==0.494")
    assert (top.level, [piece.read().values[0] for piece in top.slices]) == (None, [5011, 5010])
    with pytest.raises(InputError, match=r"No depth passes .* 0\.494, 10"):
        catalog(tmp_path / "in.nc", where="depth==5")


def test_one_file_for_each_depth(maps, catalog):
    found = catalog([maps("2020-01-01", plus=z).assign_coords(depth=z) for z in (20.0, 5.0)])
    assert found.level.values.tolist() == [5, 20]
    assert [piece.read().values[0] for piece in found.slices] == [5015, 5030]


def test_two_further_dimensions_need_a_choice(plain, catalog):
    wide = plain.expand_dims(member=3, depth=[1, 2])
    with pytest.raises(InputError, match=r"member, depth.*--where"):
        catalog(wide)
    assert [piece.level for piece in catalog(wide, where="member==2").slices] == [1, 2]


def test_bands_do_not_change_the_result(plain, read, monkeypatch):
    whole = read(plain)
    monkeypatch.setattr(gathering, "CELLS_AT_ONCE", 2)
    assert read(plain).fingerprint == whole.fingerprint


@pytest.mark.slow
def test_more_observations_than_memory_holds_are_refused(read, monkeypatch):
    monkeypatch.setattr(memory, "available", lambda: 2**28)
    coords = {"lat": np.linspace(-90, 90, 20_000), "lon": np.linspace(0, 360, 40_000)}
    with pytest.raises(InputError, match=r"Reading over [\d,]+ observations needs .* GB"):
        read(xr.DataArray(np.broadcast_to(1.0, (20_000, 40_000)), coords))


def test_a_large_grid_is_never_whole_in_memory(catalog, tmp_path, monkeypatch):
    monkeypatch.setattr(gathering, "CELLS_AT_ONCE", 20_000)
    values = np.full((1000, 2000), np.nan, "f4")
    values[::50, ::50] = 1
    coords = {"lat": np.linspace(-80, 80, 1000), "lon": np.linspace(0, 359, 2000)}
    encoding = {"v": {"zlib": True, "chunksizes": (20, 500)}}
    xr.DataArray(values, coords, name="v").to_netcdf(tmp_path / "in.nc", encoding=encoding)
    [piece] = catalog(tmp_path / "in.nc").slices
    assert len(pickle.dumps(piece)) < 3000
    tracemalloc.start()
    try:
        assert len(piece.read()) == 800
        assert tracemalloc.get_traced_memory()[1] < values.nbytes / 4
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    "form", ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA", "NETCDF4"]
)
@pytest.mark.parametrize("records", [None, "time", "bare"])
def test_truncation_is_noticed_anywhere(form, records, netcdf, axes, catalog):
    variables = {**axes, "time": ("time", [0.0, 1.0, 2.0], {"units": "days since 2020-01-01"})}
    if records == "bare":  # A lone record variable is stored without padding.
        del variables["time"]
    variables["v"] = ("time lat lon", np.arange(18, dtype="i1").reshape(3, 2, 3), {"units": "m"})
    path = Path(netcdf(variables, format=form, unlimited=records and "time"))
    assert catalog(path).slices[2].read().values.tolist() == list(range(12, 18))
    whole = path.read_bytes()
    # The library may leave spare bytes after the last value.
    end = len(whole) if form == "NETCDF4" else whole.index(bytes(range(12, 18))) + 6
    path.write_bytes(whole[:end])
    assert len(catalog(path).slices) == 3
    for size in (end - 1, end // 2, 40):
        path.write_bytes(whole[:size])
        with pytest.raises(InputError, match="truncated"):
            catalog(path)


@pytest.mark.parametrize(
    ("units", "sign"),
    [("degrees", 1), ("Degrees", 1), ("degs", 1), ("decimal degrees", 1), ("degrees_S", -1)],
)
def test_only_a_stated_hemisphere_turns_a_latitude(units, sign, plain, read):
    plain["lat"].attrs["units"] = units
    assert set(read(plain).points[:, 1]) == {50 * sign, 51 * sign}
