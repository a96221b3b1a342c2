"""The product gives the answers that the first release gave, and goes on with its stores."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from release.recorded_jobs import JOBS, run

import pipeline
from kriging import Exponential, Kriging
from pipeline.store import read_store

pytestmark = pytest.mark.filterwarnings("ignore::kriging.KrigingWarning")


@pytest.fixture(autouse=True)
def _recorded(tmp_path, monkeypatch):
    shutil.unpack_archive(Path(__file__).with_name("first_release.zip"), tmp_path)
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("job", JOBS)
def test_a_job_gives_the_recorded_result(job):
    run(job, "new.zarr")
    old, new = (xr.open_zarr(f"{name}.zarr", decode_times=False).load() for name in (job, "new"))
    for name in ("format_version", "variable", "options", "structure"):
        assert new.attrs[f"kriging_{name}"] == old.attrs[f"kriging_{name}"]
    assert set(new.variables) == set(old.variables)
    for name in {*old.coords, "time_bounds"} & set(old.variables):
        xr.testing.assert_identical(new[name], old[name])
    for name in ("status", "fingerprint", "n_observations", "sst_observed"):
        xr.testing.assert_equal(new[name], old[name])

    # A fit stops near its optimum, and not at the same digits on every machine.
    within = 1e-4 if "model" in JOBS[job][1] else 1e-3
    for name in {"sst", "sst_log"} & set(old):
        assert new[name].attrs == old[name].attrs
        if name == "sst" and "sst_log" in old:  # The log-normal mean has the variance in it.
            np.testing.assert_allclose(new.sst, old.sst, rtol=0.01)
            continue
        np.testing.assert_allclose(new[name], old[name], 0, within * float(old[name].std()))
        np.testing.assert_allclose(new[f"{name}_variance"], old[f"{name}_variance"], 0.02, 1e-8)


@pytest.mark.parametrize("job", JOBS)
def test_a_recorded_store_has_nothing_to_redo(job):
    summary = run(job)
    assert (summary.ok, summary.slices) == (True, [])


@pytest.mark.parametrize(
    ("job", "lender"),
    [("fitted", "2024-01-01T12:00:00"), ("levels", "2001-02-29, level 10.100000381469727")],
)
def test_a_borrowed_model_is_told_of_in_the_same_words(job, lender):
    run(job, "new.zarr")
    for store in (f"{job}.zarr", "new.zarr"):
        [borrower] = [record for _, record in read_store(store).entries if record.lender]
        assert borrower.lender == lender
        assert borrower.message.startswith(
            f"Too sparse to fit, so it borrowed the model of {lender}."
        )


def test_a_model_that_was_borrowed_then_is_not_lent_on():
    sparse = xr.load_dataset("weeks.nc").isel(time=[1])
    next_day = sparse.assign_coords(time=sparse.time + np.timedelta64(1, "D"))
    [(_, record)] = pipeline.run(next_day, "fitted.zarr").slices
    assert record.lender == "2024-01-01T12:00:00"
    assert json.loads(record.model) == json.loads(read_store("fitted.zarr").entries[0][1].model)


def test_an_executor_that_only_runs_calls_still_serves_a_fit_in_chunks():
    class InTurn:
        workers = 2

        def share(self, value):
            return value

        def map(self, function, calls):
            return [function(*call) for call in calls]

        hold = map

    points = np.random.default_rng(0).random((300, 2))
    values = np.sin(4 * points[:, 0])
    model = Kriging(Exponential(1.0, 0.5), noise=0.01, operator="tree", chunks=2)
    expected = model.fit(points, values).predict(points)
    np.testing.assert_allclose(
        model.fit(points, values, executor=InTurn()).predict(points), expected
    )
