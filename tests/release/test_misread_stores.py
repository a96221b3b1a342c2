"""A store that the first release made from misread files is refused, and the others go on."""

import zipfile
from pathlib import Path

import numpy as np
import pytest
from release import misread_jobs
from release.misread_jobs import JOBS, MISREAD, MIXED, RIGHT, run

from kriging import InputError
from pipeline.inputs import Slice, gathering
from pipeline.inputs.cf import time_values
from pipeline.store import read_store


@pytest.fixture
def recorded(tmp_path, monkeypatch):
    def unpack(job):
        with zipfile.ZipFile(Path(__file__).with_name("misread.zip")) as archive:
            archive.extractall(tmp_path, [n for n in archive.namelist() if n.startswith(f"{job}.")])
        return read_store(f"{job}.zarr").entries

    monkeypatch.chdir(tmp_path)
    return unpack


@pytest.mark.parametrize(
    ("job", "weeks"),
    [(job, [0, 1, 2]) for job in MISREAD | MIXED] + [(job, [2]) for job in MISREAD],
)
def test_it_is_refused_with_the_cause(job, weeks, recorded):
    before = recorded(job)
    with pytest.raises(InputError, match=f"earlier release.*{JOBS[job][2]}.*overwrite"):
        run(job, weeks)
    assert len(read_store(f"{job}.zarr").entries) == len(before)


@pytest.mark.parametrize("weeks", [[0, 1, 2], [2]])
@pytest.mark.parametrize("job", RIGHT)
def test_a_store_of_rightly_read_files_is_extended(job, weeks, recorded):
    before = recorded(job)
    summary = run(job, weeks)
    assert (summary.ok, len(summary.slices)) == (True, 1)
    after = read_store(f"{job}.zarr").entries
    assert [r.fingerprint for _, r in after[:2]] == [r.fingerprint for _, r in before]


def test_the_upgrade_step(recorded):
    recorded("degrees")
    assert len(run("degrees", [0, 1], overwrite=True).slices) == 2
    assert len(run("degrees", [2]).slices) == 1


@pytest.mark.parametrize("fault", ["values", "time"])
def test_a_misreading_of_any_kind_shows_in_files_that_have_not_changed(
    fault, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    unpack = gathering.unpack
    with monkeypatch.context() as earlier:
        earlier.setattr(Slice, "stamp", Slice.stamp_of_files)
        if fault == "time":
            earlier.setattr(time_values, "instant", lambda *_: 0)
        else:
            earlier.setattr(gathering, "unpack", lambda v, attrs: unpack(np.sqrt(v), attrs))
        misread_jobs.run("north", [0])
    with pytest.raises(InputError, match="earlier release, which misread north_0"):
        run("north", [0, 1])
