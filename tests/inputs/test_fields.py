"""Grids, masks, covariates and points from other files."""

import pickle

import numpy as np
import pytest
import xarray as xr

from kriging import InputError
from pipeline.inputs import open_field, read_grid, read_points, split_reference


def test_a_field_is_read_by_time_level_and_window(maps, tmp_path):
    array = maps("2024-01-01", "2024-01-02").expand_dims(depth=[0, 10]).transpose(..., "lat")
    (array + array.depth).rename("sst").to_netcdf(tmp_path / "in.nc")
    field = pickle.loads(pickle.dumps(open_field(tmp_path / "in.nc", "sst")))
    assert (field.grid.dims, field.levels.tolist()) == (("lon", "lat"), [0, 10])
    assert field.times[1] == np.datetime64("2024-01-02")
    assert field.read(1, 1, (slice(1, 3), slice(0, 1))).tolist() == [[5022], [5023]]
    with pytest.raises(InputError, match=r"in\.nc: There is no variable 'sea'.* sst"):
        open_field(tmp_path / "in.nc", "sea")


def test_a_field_of_the_input_is_at_the_slices_time(maps, catalog, tmp_path):
    array = maps("2024-01-01", "2024-01-02")
    dataset = xr.Dataset({"sst": array, "wind": -array, "sea": array.lon > 10})
    dataset.to_netcdf(tmp_path / "in.nc")
    for source in (dataset, tmp_path / "in.nc"):
        piece = catalog(source, var="sst", drift="wind", mask="sea").slices[1]
        assert piece.field("wind").read()[0, 0] == piece.read().columns["wind"][0] == -5011
        assert piece.field("sea").read().tolist() == [[0, 1, 1]] * 2


def test_a_grid_needs_only_coordinates(netcdf, axes):
    assert read_grid(netcdf(axes)).dims == ("lat", "lon")
    assert read_grid(xr.Dataset(coords={"x": [1, 2], "y": [3]})).shape == (1, 2)


def test_a_file_with_several_grids(netcdf):
    variables = {}
    for point, dims, shape in (("rho", "a b", (2, 3)), ("u", "c d", (2, 2))):
        variables |= {f"{name}_{point}": (dims, np.ones(shape)) for name in ("lon", "lat", "h")}
    path = netcdf(variables)
    assert read_grid(f"{path}:h_u").shape == (2, 2)
    with pytest.raises(InputError, match="several grids"):
        read_grid(path)


def test_points_keep_every_row_and_their_text(tmp_path, netcdf, axes):
    path = tmp_path / "sites.csv"
    path.write_text("code;Lat;Lon;name;dist\n007;50,5;10;=A1;0,5\n010;;11;NA;2\n")
    grid = read_points(path)
    np.testing.assert_array_equal(grid.points(), [[10, 50.5], [11, np.nan]])
    assert {label.name: label.values.tolist() for label in grid.labels} == {
        "code": ["007", "010"],
        "name": ["=A1", "NA"],
        "dist": [0.5, 2],
    }
    assert open_field(path, "dist").read().tolist() == [0.5, 2]
    with pytest.raises(InputError, match="--grid"):
        read_points(netcdf(axes))


@pytest.mark.parametrize(
    ("reference", "expected"),
    [
        ("group/sea", (None, "group/sea")),
        ("dist.m", (None, "dist.m")),
        ("mask.nc", ("mask.nc", None)),
        ("a/mask.zarr:group/sea", ("a/mask.zarr", "group/sea")),
        ("s3://bucket/mask.nc", ("s3://bucket/mask.nc", None)),
        ("C:/mask.nc:sea", ("C:/mask.nc", "sea")),
    ],
)
def test_references(reference, expected):
    assert split_reference(reference) == expected
