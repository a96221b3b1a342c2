"""A file is found by its name, whatever that holds, and opened with the libraries that it needs."""

import os
import subprocess
import sys

import netCDF4
import pytest

from kriging import InputError


@pytest.mark.parametrize("name", ["caf\udce9.nc", "back\\slash.nc", "run::1.nc"])
def test_unusual_names(name, netcdf, axes, read, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    os.rename(netcdf({**axes, "v": ("lat lon", [[1.0, 2, 3], [4, 5, 6]])}), name)
    size = os.path.getsize(name)
    assert read(name).values.tolist() == [1, 2, 3, 4, 5, 6]
    assert os.path.getsize(name) == size


def test_an_address_that_exists_is_no_pattern(tmp_path, read):
    (tmp_path / "a[1].csv").write_text("x,y,v\n1,2,3\n")
    (tmp_path / "a1.csv").write_text("x,y,v\n1,2,4\n")
    assert read(f"file://{tmp_path}/a[1].csv").values.tolist() == [3]
    assert read(f"file://{tmp_path}/a[12].csv").values.tolist() == [4]


def test_a_table_needs_no_netcdf_library(tmp_path):
    (tmp_path / "a.csv").write_text("x,y,v\n1,2,3\n")
    script = (
        "import sys; from pipeline.inputs import scan; "
        "scan(sys.argv[1]).slices[0].read(); print(*sys.modules)"
    )
    command = [sys.executable, "-c", script, tmp_path / "a.csv"]
    loaded = subprocess.run(command, capture_output=True, check=True).stdout.split()
    assert not {b"netCDF4", b"xarray", b"openpyxl"} & set(loaded)


def test_slices_are_counted_before_any_is_listed(tmp_path, catalog):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        for name, size in (("time", 10**11), ("y", 2), ("x", 2)):
            file.createDimension(name, size)
        file.createVariable("v", "f4", ("time", "y", "x"), chunksizes=(1000, 2, 2))
    with pytest.raises(InputError, match="100,000,000,000 slices"):
        catalog(tmp_path / "a.nc")
