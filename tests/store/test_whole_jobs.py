"""`krige run` as real processes, under the mishaps of a cron or batch job."""

import contextlib
import json
import os
import re
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import fsspec
import numpy as np
import psutil
import pytest
import xarray as xr
from store_kit import load, snapshot

from kriging import InputError
from pipeline.store import Status, read_store

pytestmark = pytest.mark.slow

WEEKS = 16
PATIENCE = 600  # Seconds. Only a job that hangs comes near it.


class Job:
    """The command in a session of its own, by which all its processes are known."""

    def __init__(self, inputs, store, *flags, log, **settings):
        self.store, self.log = store, log
        command = ["run", *map(str, inputs), "-o", str(store), "--var", "sst", *flags]
        with open(log, "w") as file:
            self.process = subprocess.Popen(
                [sys.executable, "-m", "pipeline", *command],
                stdout=file,
                stderr=file,
                start_new_session=True,
                **settings,
            )

    @property
    def output(self):
        return self.log.read_text()

    def processes(self):
        found = []
        for process in psutil.process_iter():
            with contextlib.suppress(OSError, psutil.Error):
                if os.getsid(process.pid) == self.process.pid and process.status() != "zombie":
                    found.append(process)
        return found

    def wait_until(self, reached):
        deadline = time.monotonic() + PATIENCE
        while not reached():
            assert self.process.poll() is None, self.output
            assert time.monotonic() < deadline, self.output
            time.sleep(0.01)

    def wait_for_slices(self, count):
        self.wait_until(lambda: len(done_in(self.store)) >= count)

    def end(self):
        """The exit status, once every process of the job has gone by itself."""
        status, deadline = self.process.wait(PATIENCE), time.monotonic() + PATIENCE
        while self.processes():
            assert time.monotonic() < deadline, self.processes()
            time.sleep(0.05)
        assert "Traceback" not in self.output
        assert self.output.replace("\n", "").isprintable()
        return status


@pytest.fixture(scope="module")
def start(tmp_path_factory):
    logs, jobs = tmp_path_factory.mktemp("logs"), []

    def start(*arguments, **settings):
        jobs.append(Job(*arguments, log=logs / f"{len(jobs)}.txt", **settings))
        return jobs[-1]

    yield start
    for process in (process for job in jobs for process in job.processes()):
        process.kill()


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """Cloudy weeks of temperature, one to a file."""
    folder, random = tmp_path_factory.mktemp("weeks"), np.random.default_rng(0)
    lat, lon = np.linspace(40, 43, 30), np.linspace(-20, -16, 40)
    for k in range(WEEKS):
        field = 285 + np.sin(2 * lon + k) * np.cos(3 * lat)[:, None]
        field += random.normal(0, 0.05, field.shape)
        field[k : k + 8, 5:25] = np.nan
        date = np.datetime64("2024-01-01", "ns") + np.timedelta64(7 * k, "D")
        xr.Dataset(
            {"sst": (("time", "lat", "lon"), field[None], {"units": "K"})},
            {"time": [date], "lat": lat, "lon": lon},
        ).to_netcdf(folder / f"week_{k:02}.nc")
    return sorted(folder.iterdir())


@pytest.fixture(scope="module")
def reference(start, files, tmp_path_factory):
    """The store of a run that nothing disturbed."""
    job = start(files, tmp_path_factory.mktemp("reference") / "out.zarr", "--workers", "2")
    assert job.end() == 0, job.output
    return load(job.store)


def done_in(store):
    try:
        return [str(at.time) for at, r in read_store(store).entries if r.status == Status.DONE]
    except InputError:
        return []


def assert_done_slices_right(store, reference):
    result = xr.open_zarr(store)
    done = result.isel(time=result.status.values == Status.DONE).load(scheduler="synchronous")
    xr.testing.assert_equal(done, reference.sel(time=done.time))
    return done.time.size


def chunk_files(store):
    """The files of the done estimates. A slice that is computed again gets new ones."""
    rows = np.flatnonzero(load(store).status == Status.DONE)
    found = (Path(store, f"sst/c/{row}/0/0").stat() for row in rows)
    return {(file.st_ino, file.st_mtime_ns) for file in found}


def assert_resumes(start, files, store, reference):
    finished = chunk_files(store)
    job = start(files, store)
    assert job.end() == 0, job.output
    xr.testing.assert_equal(load(store), reference)
    assert finished <= chunk_files(store)
    assert not (store / ".krige").exists()


def test_killed_again_and_again(start, files, reference, tmp_path):
    store, later = tmp_path / "out.zarr", files[2:]
    for inputs, reached, whole_group in [
        (later, store.exists, True),
        (later, lambda: len(done_in(store)) >= 2, False),
        (later, lambda: len(done_in(store)) >= 6, True),
        (files, lambda: is_moving(store), True),
    ]:
        job = start(inputs, store, "--workers", "2")
        job.wait_until(reached)
        (os.killpg if whole_group else os.kill)(job.process.pid, signal.SIGKILL)
        assert job.end() == -signal.SIGKILL
        if done_in(store):
            assert_done_slices_right(store, reference)
        if inputs is later and done_in(store):
            finished = chunk_files(store)
    assert_resumes(start, files, store, reference)
    assert finished <= chunk_files(store)


def is_moving(store):
    """Whether late weeks are being put in order. Should we miss that, the moment after will do."""
    length = json.loads((store / "time/zarr.json").read_text())["shape"]
    return (store / ".krige/move.json").exists() or length == [WEEKS]


@pytest.mark.parametrize(
    ("sent", "flags"),
    [(signal.SIGINT, ["--workers", "2"]), (signal.SIGTERM, ["--workers", "2", "--chunks", "2"])],
)
def test_stopped_by_a_signal(start, files, reference, tmp_path, sent, flags):
    # A shell starts background jobs with Ctrl-C ignored, and this test run may be one.
    job = start(
        files,
        store := tmp_path / "out.zarr",
        *flags,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    job.wait_for_slices(2)
    os.killpg(job.process.pid, sent)  # As a terminal and Slurm do.
    assert job.end() == 128 + sent
    assert "Finished slices are kept" in job.output
    assert not (store / ".krige").exists()
    assert_resumes(start, files, store, reference)


@pytest.mark.skipif(sys.platform != "linux", reason="limits a running process")
def test_no_space(start, files, reference, tmp_path):
    job = start(files, store := tmp_path / "out.zarr", "--workers", "2")
    job.wait_for_slices(2)
    # From now on the system refuses a file half as large as a map, as a filling disk would.
    limit = min(file.stat().st_size for file in store.glob("sst/c/*/0/0")) // 2
    for process in job.processes():
        process.rlimit(psutil.RLIMIT_FSIZE, (limit, limit))
    assert job.end() == 1
    assert re.search(r"Could not write to .*out.zarr.*Free some space", job.output)
    assert 2 <= assert_done_slices_right(store, reference) < WEEKS
    assert read_store(store).counts[Status.FAILED] == 0
    assert_resumes(start, files, store, reference)


def test_a_truncated_file_among_good_ones(start, files, reference, tmp_path):
    copies = [Path(shutil.copy(file, tmp_path)) for file in files[:3]]
    os.truncate(copies[1], copies[1].stat().st_size // 2)
    job = start(copies, store := tmp_path / "out.zarr")
    assert job.end() == 1
    assert copies[1].name in job.output
    assert list(read_store(store).unreadable) == [str(copies[1])]
    assert assert_done_slices_right(store, reference) == 2
    shutil.copy(files[1], tmp_path)
    assert start(copies, store).end() == 0
    assert read_store(store).unreadable == {}
    assert assert_done_slices_right(store, reference) == 3


def test_a_second_writer_and_a_reader_during_a_run(start, files, reference, tmp_path):
    first = start(files, store := tmp_path / "out.zarr", "--workers", "2")
    first.wait_for_slices(1)
    os.killpg(first.process.pid, signal.SIGSTOP)  # So that it cannot end too soon.
    before = snapshot(store)
    second = start(files, store, "--overwrite")
    assert second.end() == 2
    assert f"process {first.process.pid}" in second.output
    assert snapshot(store) == before
    os.killpg(first.process.pid, signal.SIGCONT)
    counts = []
    while not counts or first.process.poll() is None:
        counts.append(assert_done_slices_right(store, reference))
        time.sleep(0.05)
    assert counts == sorted(counts)
    assert first.end() == 0
    xr.testing.assert_equal(load(store), reference)


def test_input_and_store_on_s3(start, files, reference, bucket):
    s3, store = fsspec.filesystem("s3"), f"{bucket}/out.zarr"
    for file in files[1:8]:
        s3.put_file(file, f"{bucket}/in/{file.name}")
    job = start([f"{bucket}/in/*.nc"], store, "--workers", "2")
    job.wait_for_slices(1)
    os.killpg(job.process.pid, signal.SIGKILL)
    job.end()
    s3.put_file(files[0], f"{bucket}/in/{files[0].name}")
    job = start([f"{bucket}/in/*.nc"], store, "--workers", "2")
    assert job.end() == 0, job.output
    assert assert_done_slices_right(store, reference) == 8
