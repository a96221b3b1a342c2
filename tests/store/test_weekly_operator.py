"""The same command, week after week, as the folder of inputs changes under it."""

import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from store_kit import MODEL, cf_errors, load, snapshot

from pipeline.cli import main

AXES = {"lat": np.arange(40.0, 45.0), "lon": np.arange(6.0)}


def save_day(day, value, name=None):
    field = value + np.add.outer(AXES["lat"] - 40, AXES["lon"]) / 100
    field[2, 2] = np.nan
    time = [np.datetime64("2024-01-01", "ns") + np.timedelta64(day - 1, "D")]
    sst = xr.DataArray(field[None], {"time": time, **AXES}, name="sst", attrs={"units": "K"})
    sst.to_netcdf(path := Path(name or f"in/day_{day}.nc"))
    return path


@pytest.fixture
def krige(tmp_path, monkeypatch, capsys):
    """Runs the job on the folder `in`, checks its exit status, and gives what it printed."""
    monkeypatch.chdir(tmp_path)
    Path("in").mkdir()
    Path("model.json").write_text(json.dumps(json.loads(MODEL) | {"noise": 0.01}))

    def run(*flags, output="out.zarr", status=0):
        command = ["run", "in", "-o", output, "--var", "sst", "--model", "model.json", *flags]
        found, text = main(command), "".join(capsys.readouterr())
        assert found == status, text
        return text

    return run


def test_a_reprocessed_file_is_redone_even_under_its_old_size_and_date(krige):
    before = save_day(1, 280).stat()
    save_day(8, 281)
    krige()
    os.utime(path := save_day(1, 290), ns=(before.st_atime_ns, before.st_mtime_ns))
    assert path.stat().st_size == before.st_size
    assert "1 done, 1 kept" in krige()
    assert load("out.zarr").sst.mean(["lat", "lon"]).round().values.tolist() == [290, 281]


def test_a_week_is_redone_as_it_grows_and_kept_as_it_is_purged(krige):
    monday = save_day(1, 280)
    krige("--period", "7D")
    save_day(2, 281)
    assert "1 done" in krige("--period", "7D")
    monday.unlink()
    assert "1 kept" in krige("--period", "7D")
    assert load("out.zarr").n_observations.item() == 2 * 29


@pytest.mark.parametrize("output", ["in/maps.zarr", "in/maps.nc"])
def test_the_output_is_not_taken_for_an_input(krige, output):
    first = save_day(1, 280)
    krige(output=output)
    first.unlink()
    assert "no input other than the output" in krige(output=output, status=2)
    save_day(8, 281)
    krige(output=output)
    assert load(output).n_observations.values.tolist() == [29, 29]


def test_a_mask_may_move_but_not_change(krige):
    save_day(1, 280)
    sea = xr.DataArray(np.ones((5, 6), bool), AXES, name="sea")
    sea.to_netcdf("mask.nc")
    krige("--mask", "mask.nc:sea")
    shutil.move("mask.nc", "moved.nc")
    assert "1 kept" in krige("--mask", "moved.nc:sea")
    sea[0, 0] = False
    sea.to_netcdf("moved.nc")
    assert "instead of --mask sea" in krige("--mask", "moved.nc:sea", status=2)


def test_overwriting_with_a_job_that_cannot_be_done_loses_nothing(krige):
    save_day(1, 280)
    krige()
    before = snapshot("out.zarr")
    save_day(1, -5)
    krige("--overwrite", "--log", status=2)
    assert snapshot("out.zarr") == before


@pytest.mark.slow
def test_two_real_weeks_in_either_order(data, tmp_path):
    files = sorted(map(str, data.glob("grids/modis_socal_8day_*.nc")))
    for output, order in (("late.zarr", files[::-1]), ("timely.nc", files)):
        for file in order:
            flags = ["-o", str(tmp_path / output), "--log", "--resolution", "0.25", "-q"]
            assert main(["run", file, *flags]) == 0
    result = load(tmp_path / "late.zarr")
    assert result.status.values.tolist() == [1, 1]
    xr.testing.assert_equal(result, load(tmp_path / "timely.nc"))
    assert cf_errors(tmp_path / "timely.nc") == []
