"""The job on this process's threads: results, statuses, logs and refusals."""

import json
import re

import numpy as np
import pytest
import xarray as xr

import pipeline
from kriging import InputError, KrigingWarning, memory


def test_a_run_fills_the_gaps_and_closes_with_a_summary(krige, weeks):
    data = weeks()
    data.to_netcdf("in.nc")
    status, out, _ = krige("in.nc", "-o", "out.zarr")
    result = xr.open_zarr("out.zarr")
    rows = dict(re.split(r"\s{2,}", line, maxsplit=1) for line in out.splitlines())
    assert status == 0
    assert {"model", "iterations", "residual", "time"} < rows.keys()
    assert (rows["observations"], rows["output"]) == (str(int(data.sst.count())), "out.zarr")
    truth = 15 + np.sin(1.3 * data.lon) * np.cos(data.lat)
    assert abs(result.sst - truth).max() < 0.5
    np.testing.assert_array_equal(result.sst_observed, data.sst.notnull())


def test_a_rerun_does_only_what_is_missing(tmp_path, weeks, model):
    for k in range(3):
        weeks(3).isel(time=[k]).to_netcdf(tmp_path / f"week{k}.nc")
    first = pipeline.run(tmp_path / "week[02].nc", tmp_path / "out.zarr", model=model)
    second = pipeline.run(tmp_path / "week*.nc", tmp_path / "out.zarr", model=model)
    third = pipeline.run(tmp_path / "week*.nc", tmp_path / "out.zarr", model=model, chunks=2)
    assert [(len(run.slices), run.kept) for run in (first, second, third)] == [
        (2, 0),
        (1, 2),
        (0, 3),
    ]
    assert second.slices[0][0].startswith("2024-01-08")


def test_a_job_file_can_hold_the_whole_job(krige, weeks, model, tmp_path):
    weeks().to_netcdf("in.nc")
    (tmp_path / "job.toml").write_text("inputs = 'in.nc'\noutput = 'a.zarr'\nmodel = 'model.json'")
    assert krige("--config", "job.toml", "--quiet") == (0, "", "")
    pipeline.run(output="b.zarr", config="job.toml")
    for store in map(xr.open_zarr, ("a.zarr", "b.zarr")):
        [term] = json.loads(store.model.values[0])["covariance"]
        assert (term["length"], store.noise_variance.values[0]) == (60, 0.01)


def test_a_model_file_sets_the_job_and_a_conflicting_flag_is_refused(krige, weeks, model):
    weeks().to_netcdf("in.nc")
    model.write_text(json.dumps(json.loads(model.read_text()) | {"log": True}))
    assert krige("in.nc", "-o", "out.zarr", "--model", model)[0] == 0
    assert "sst_log" in xr.open_zarr("out.zarr")
    status, _, log = krige("in.nc", "-o", "other.zarr", "--model", model, "--no-log")
    assert status == 2
    assert "--no-log conflicts with the model" in log


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("absent.nc -o out.zarr", "absent.nc"),
        ("in.nc -o out.zarr", "negative"),
        ("in.nc -o out.zarr --var chl", "sst"),
        ("in.nc --var sst", "No output"),
        ("-o out.zarr", "No input"),
        ("in.nc -o out.zarr --var sst --model absent.json", "absent.json"),
        ("in.nc -o out.zarr --var sst --model in.nc", "not JSON"),
        ("in.nc -o out.zarr --var sst --config absent.toml", "absent.toml"),
        ("in.nc -o out.zarr --var sst --trend cubic", "quadratic"),
        ("in.nc -o out.zarr --var sst --solver lsqr", "fgmres"),
        ("in.nc -o out.zarr --var sst --solver cg --preconditioner regularized", "--solver fgmres"),
        ("in.nc -o out.zarr --var sst --chunks 0", "--chunks"),
        ("in.nc -o out.zarr --var sst --wrokers 2", "--wrokers"),
        ("in.nc -o out.zarr --var sst --mask land", "land"),
        ("in.nc -o out.zarr --var sst --scheduler absent.json", "neither a file nor an address"),
        ("in.nc -o out.zarr --var sst --scheduler in.nc", "not a scheduler file"),
        ("in.nc -o out.zarr --var negative --log", "All 2 slices failed"),
    ],
)
def test_bad_input_gets_one_message_and_writes_nothing(krige, weeks, tmp_path, arguments, cause):
    weeks(2).assign(negative=lambda data: -data.sst).to_netcdf("in.nc")
    status, out, log = krige(*arguments.split())
    assert (status, out, len(log.splitlines())) == (2, "", 1)
    assert log.startswith("krige: error: ")
    assert cause in log
    assert [path.name for path in tmp_path.iterdir()] == ["in.nc"]


def test_a_solve_that_does_not_converge_is_an_error_and_no_map(krige, weeks, model, tmp_path):
    weeks().to_netcdf("in.nc")
    status, out, log = krige(
        "in.nc", "-o", "out.zarr", "--model", model, "--operator", "tree", "--tol", "1e-30"
    )
    assert (status, out) == (2, "")
    assert "residual" in log
    assert not (tmp_path / "out.zarr").exists()


def test_an_overwrite_that_can_do_nothing_keeps_the_old_store(krige, weeks, model):
    weeks().assign(negative=lambda data: -data.sst).to_netcdf("in.nc")
    krige("in.nc", "-o", "out.zarr", "--var", "sst", "--model", model)
    before = xr.open_zarr("out.zarr").load()
    assert krige("in.nc", "-o", "out.zarr", "--var", "negative", "--log", "--overwrite")[0] == 2
    xr.testing.assert_identical(xr.open_zarr("out.zarr"), before)


def test_failed_and_empty_slices_are_recorded_and_the_rest_finish(krige, weeks):
    data = weeks(5)
    data.sst[0] *= -1
    data.sst[2] = np.nan
    data.sst[3] = 4.0
    data.to_netcdf("in.nc")
    status, out, log = krige("in.nc", "-o", "out.zarr", "--log")
    result = xr.open_zarr("out.zarr")
    assert (status, result.status.values.tolist()) == (1, [3, 1, 2, 1, 1])
    assert result.sst.notnull().all(("lat", "lon")).values.tolist() == [0, 1, 0, 1, 1]
    assert result.sst[[0, 2]].isnull().all()
    np.testing.assert_allclose(result.sst[3], 4)
    assert "3 done, 1 no data, 1 failed" in out
    assert f"2024-01-01: failed. {result.message.values[0]}" in log
    assert all(re.fullmatch(r"\d{4}-\d\d-\d\dT\S+ [^\x00-\x1f]+", x) for x in log.split("\n")[:-1])


def test_an_empty_slice_is_a_warning_and_no_failure(tmp_path, weeks):
    with pytest.warns(KrigingWarning, match="no data"):
        summary = pipeline.run(weeks() * np.nan, tmp_path / "out.zarr")
    assert summary.ok


def test_an_unreadable_input_fails_the_run_and_not_the_others(krige, weeks, model, tmp_path):
    weeks().to_netcdf("good.nc")
    (tmp_path / "bad.nc").write_bytes((tmp_path / "good.nc").read_bytes()[:300])
    status, out, log = krige("bad.nc", "good.nc", "-o", "out.zarr", "--model", model, "--quiet")
    assert (status, out, log.count("\n"), "bad.nc" in log) == (1, "", 1, True)
    assert xr.open_zarr("out.zarr").status.values.tolist() == [1]


def test_a_sparse_slice_borrows_the_nearest_fitted_model_and_says_so(krige, weeks):
    data = weeks(5)
    data.sst[1:3, 1:] = data.sst[1:3, 0, 2:] = np.nan
    data.sst[3] = 4.0  # A constant slice has no model to lend.
    data.to_netcdf("in.nc")
    status, _, log = krige("in.nc", "-o", "out.zarr")
    result = xr.open_zarr("out.zarr")
    assert (status, result.status.values.tolist()) == (0, [1] * 5)
    for k in (1, 2):
        assert result.model.values[k] == result.model.values[0]
        assert "borrowed the model of 2024-01-01" in result.message.values[k]
        assert (result.sst_variance[k] > 0).all()
    assert log.count("borrowed") == 2


def test_a_sparse_week_borrows_from_the_store_and_without_one_is_refused(tmp_path, weeks):
    data, store = weeks(2), tmp_path / "out.zarr"
    data.sst[1, 1:] = data.sst[1, 0, 1:] = np.nan
    with pytest.raises(InputError, match="fit"):
        pipeline.run(data.isel(time=[1]), store)
    pipeline.run(data.isel(time=[0]), store)
    [(_, record)] = pipeline.run(data.isel(time=[1]), store).slices
    assert (record.n_observations, "borrowed" in record.message) == (1, True)


def test_work_too_large_for_memory_is_refused_with_the_figure(krige, weeks, tmp_path, monkeypatch):
    weeks(1, 600, 600).to_netcdf("in.nc")
    monkeypatch.setattr(memory, "available", lambda: 10**8)
    status, _, log = krige("in.nc", "-o", "out.zarr")
    assert (status, len(log.splitlines())) == (2, 1)
    assert re.search(r"observations needs about \d\.\d GB of memory, and 0.1 GB is free", log)
    assert not (tmp_path / "out.zarr").exists()


def test_more_workers_than_memory_holds_are_refused(krige, weeks, monkeypatch):
    weeks().to_netcdf("in.nc")
    monkeypatch.setattr(memory, "available", lambda: 10**8)
    status, _, log = krige("in.nc", "-o", "out.zarr", "--workers", 2)
    assert (status, "Starting 2 workers needs about 0.5 GB" in log) == (2, True)


def test_names_from_a_file_stay_text_in_the_log(tmp_path, weeks, model, capfd):
    data = weeks().rename(sst="\x1b[31m[bold]sst")
    print(pipeline.run(data, tmp_path / "out.zarr", model=model, progress=True))
    out, log = capfd.readouterr()
    assert "\x1b" not in out + log
    assert r"\x1b[31m[bold]sst" in log


def test_python_offers_the_nearest_option(tmp_path, weeks):
    with pytest.raises(InputError, match="Did you mean 'max_distance'"):
        pipeline.run(weeks(), tmp_path / "out.zarr", max_distnce=3)


@pytest.mark.parametrize("name", ["map.csv", "map.PNG", "map.zarr.zip"])
def test_an_output_named_as_another_format_is_refused(tmp_path, weeks, name):
    with pytest.raises(InputError, match="not written"):
        pipeline.run(weeks(), tmp_path / name)
    assert not (tmp_path / name).exists()


def test_the_summary_counts_rows_that_belong_to_no_slice(tmp_path, model):
    rows = "time,lon,lat,sst\n2024-01-03,1,2,3\n2024-01-03,2,3,4\nsoon,3,4,5\n"
    (tmp_path / "in.csv").write_text(rows)
    settings = {"model": model, "period": "7D", "resolution": 1}
    summary = pipeline.run(tmp_path / "in.csv", tmp_path / "out.zarr", **settings)
    assert "left out 1 without a readable time" in summary.notes[0]
