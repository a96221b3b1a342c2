"""An odd input among many: converted if it can be, and otherwise set aside with its cause."""

import os

import numpy as np
import pytest
import xarray as xr

from kriging import InputError
from pipeline.inputs import Precedent, scan
from pipeline.options import Options

ODDITIES = {
    "its variable": lambda array: array.rename("chl"),
    "its unit": lambda array: array.assign_attrs(units="mg m-3"),
    "its calendar": lambda array: array.convert_calendar("noleap"),
    "its positions": lambda array: array.rename(lon="x", lat="y"),
    "another grid": lambda array: array.isel(lon=[0, 1]),
}


@pytest.fixture
def saved(tmp_path):
    def save(**arrays):
        for name, array in arrays.items():
            array.to_netcdf(tmp_path / f"{name}.nc")
        return [str(tmp_path / f"{name}.nc") for name in arrays]

    return save


def precedent_of(inputs):
    found = scan(inputs)
    prints = frozenset(piece.read().fingerprint for piece in found.slices)
    return Precedent(found.name, found.attrs["units"], found.calendar, found.grid, prints)


def aside(found):
    return {os.path.basename(name)[:-3]: cause for name, cause in found.unreadable.items()}


@pytest.mark.parametrize("cause", ODDITIES)
def test_the_majority_decides_without_a_store(cause, maps, saved):
    odd = ODDITIES[cause](maps("2024-01-01"))
    found = scan(saved(a=odd, b=maps("2024-01-02"), c=maps("2024-01-03")))
    assert [piece.label for piece in found.slices] == ["2024-01-02", "2024-01-03"]
    assert cause in aside(found)["a"]
    assert (found.name, found.attrs["units"], found.grid.shape) == ("sst", "K", (2, 3))


@pytest.mark.parametrize("cause", ODDITIES)
def test_the_store_outweighs_the_majority(cause, maps, saved):
    odd = ODDITIES[cause]
    files = saved(a=maps("2024-01-01"), b=odd(maps("2024-01-02")), c=odd(maps("2024-01-03")))
    found = scan(files, precedent=precedent_of(maps("2023-01-01")))
    assert ([piece.label for piece in found.slices], set(aside(found))) == (["2024-01-01"], {*"bc"})


def test_another_grid_is_welcome_when_the_target_is_named_or_it_is_a_tile(maps, saved):
    east = maps("2024-01-02").assign_coords(lon=[13.0, 14.0, 15.0])
    files = saved(a=maps("2024-01-01"), b=maps("2024-01-02"), c=east)
    assert not scan(files).unreadable
    saved(c=east.assign_coords(time=[np.datetime64("2024-01-03", "ns")]))
    assert not scan(files, Options(resolution=1)).unreadable
    assert scan(files).unreadable


@pytest.mark.parametrize("log", [False, True])
def test_values_and_errors_are_converted(log, maps):
    kelvin = maps("2024-01-01").to_dataset().assign(err=lambda d: d.sst * 0 + 2)
    other = xr.Dataset({"sst": kelvin.sst * 1.8 - 459.67, "err": kelvin.err * 1.8})
    other.sst.attrs["units"] = other.err.attrs["units"] = "degrees F"
    options = Options(error="err", log=log)
    found = scan(other, options, precedent=precedent_of(kelvin.sst))
    got, right = found.slices[0].read(), scan(kelvin, options).slices[0].read()
    assert (found.attrs["units"], got.notes) == ("K", ["Converted from degrees F to K."])
    assert np.allclose([got.values, got.error], [right.values, right.error], rtol=1e-12)


def test_another_spelling_changes_nothing(maps):
    array = maps("2024-01-01")
    found = scan(array.assign_attrs(units="kelvin"), precedent=precedent_of(array))
    assert found.slices[0].read().fingerprint == scan(array).slices[0].read().fingerprint
    assert (found.attrs["units"], found.notes) == ("K", [])


def test_a_second_file_for_one_time(maps, saved):
    files = saved(a=maps("2024-01-01", plus=1), b=maps("2024-01-01"), c=maps("2024-01-02"))
    found = scan(files)
    assert ([piece.label for piece in found.slices], set(aside(found))) == (["2024-01-02"], {*"ab"})
    found = scan(files, precedent=precedent_of(files[1]))
    assert found.slices[0].inputs == [files[1]]
    assert "two different maps for 2024-01-01" in aside(found)["a"]
    with pytest.raises(InputError, match="two different maps"):
        scan(files[:2])


def test_observations_keep_their_own_times(maps, read, tmp_path):
    monday = np.datetime64("2024-01-01", "D").astype(int)
    assert read(maps("2024-01-01", "2024-01-03"), period="7D").days.tolist() == (
        [monday] * 6 + [monday + 2] * 6
    )
    (tmp_path / "t.csv").write_text("time,lon,lat,v\n2024-01-02T12:00,1,2,3\n2024-01-01,2,3,4\n")
    assert read(tmp_path / "t.csv", period="7D").days.tolist() == [monday + 1.5, monday]
    swath = maps("2024-01-01").to_dataset()
    swath["sst_dtime"] = (swath.sst.dims, [[[0, 6, 12], [18, 24, np.nan]]], {"units": "hours"})
    found = read(swath, var="sst")
    assert (found.days - monday).tolist() == [0, 0.25, 0.5, 0.75, 1, 0]
    assert found.fingerprint == read(swath.sst).fingerprint
    assert read(swath.sst.isel(time=0, drop=True)).times is None
