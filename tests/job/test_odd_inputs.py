"""An unattended batch meets one file that does not belong."""

import pytest
import xarray as xr

from pipeline.store import read_store

ODD = {
    "another grid": lambda data: data.isel(time=[2], lat=slice(1, None)),
    "unit": lambda data: data.isel(time=[2]).assign(sst=data.sst[[2]].assign_attrs(units="m/s")),
    "2024-01-01": lambda data: data.isel(time=[0]).assign(sst=data.sst[[0]] + 1),
}


@pytest.fixture
def data(weeks):
    four = weeks(4)
    four.sst.attrs["units"] = "K"
    return four


@pytest.mark.parametrize("cause", ODD)
def test_an_odd_file_is_set_aside_and_the_good_weeks_are_kriged(
    krige, data, model, tmp_path, cause
):
    line = ["week*.nc", "-o", "out.zarr", "--model", model, "--quiet"]
    data.isel(time=[0]).to_netcdf("week0.nc")
    assert krige(*line)[0] == 0
    first = xr.open_zarr("out.zarr").sst[0].load()
    data.isel(time=[1]).to_netcdf("week1.nc")
    with xr.set_options(keep_attrs=True):
        ODD[cause](data).to_netcdf("week-odd.nc")

    status, _, log = krige(*line)
    report, result = read_store("out.zarr"), xr.open_zarr("out.zarr")
    assert (status, "week-odd.nc" in log, cause in log) == (1, True, True), log
    assert result.status.values.tolist() == [1, 1]
    xr.testing.assert_equal(result.sst[0], first)
    assert (list(report.unreadable), report.attention) == (
        ["week-odd.nc"],
        ["1 input could not be used"],
    )

    (tmp_path / "week-odd.nc").unlink()
    assert (krige(*line), read_store("out.zarr").attention) == ((0, "", ""), [])


@pytest.mark.parametrize("cause", ["another grid", "unit"])
def test_a_run_in_which_no_input_fits_is_refused(krige, data, model, cause):
    data.isel(time=[0]).to_netcdf("good.nc")
    ODD[cause](data).to_netcdf("odd.nc")
    krige("good.nc", "-o", "out.zarr", "--model", model)
    status, _, log = krige("odd.nc", "-o", "out.zarr", "--model", model)
    assert (status, cause in log, len(read_store("out.zarr").entries)) == (2, True, 1)
