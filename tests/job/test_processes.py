"""The job as processes of its own: scripts, terminals, sockets, and what is left afterwards."""

import contextlib
import os
import signal
import subprocess
import sys

import psutil
import pytest
import xarray as xr

pytestmark = pytest.mark.slow

KRIGE = [sys.executable, "-m", "pipeline", "run", "in.nc", "-o", "out.zarr"]


@pytest.fixture(autouse=True)
def _in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_script_needs_no_main_guard_and_ends_its_workers(tmp_path, weeks):
    weeks(3).to_netcdf("in.nc")
    (tmp_path / "job.py").write_text(
        "import pipeline, psutil\n"
        "print('started')\n"
        "for store in ('a.zarr', 'b.zarr'):\n"
        "    print(pipeline.run('in.nc', store, workers=2).ok, psutil.Process().children())\n"
    )
    ran = subprocess.run([sys.executable, "job.py"], capture_output=True, text=True, check=True)
    assert (ran.stdout, ran.stderr) == ("started\nTrue []\nTrue []\n", "")


@pytest.mark.parametrize("ending", [signal.SIGTERM, signal.SIGKILL])
def test_the_local_cluster_listens_on_loopback_and_ends_with_its_driver(weeks, ending):
    weeks(300).to_netcdf("in.nc")
    with subprocess.Popen([*KRIGE, "--workers", "2"], stderr=subprocess.PIPE, text=True) as job:
        assert any("[1/300]" in line for line in job.stderr)
        workers = psutil.Process(job.pid).children(recursive=True)
        sockets = [s for p in [psutil.Process(job.pid), *workers] for s in p.net_connections()]
        job.send_signal(ending)
        rest = job.stderr.read()  # It ends when the last process that could write to it does.
    assert len(workers) == 2
    assert {s.laddr.ip for s in sockets if s.status == psutil.CONN_LISTEN} == {"127.0.0.1"}
    assert job.returncode == (143 if ending == signal.SIGTERM else -signal.SIGKILL)
    assert "Traceback" not in rest
    for worker in psutil.wait_procs(workers, timeout=5)[1]:
        assert worker.status() == psutil.STATUS_ZOMBIE  # Where no init process reaps orphans.


def test_the_command_forks_its_workers_and_replaces_one_that_is_killed(weeks):
    weeks(200).to_netcdf("in.nc")
    with subprocess.Popen([*KRIGE, "--workers", "2"], stderr=subprocess.PIPE, text=True) as job:
        assert any("[9/200]" in line for line in job.stderr)
        workers = psutil.Process(job.pid).children()
        if sys.platform == "linux":
            assert [worker.cmdline() for worker in workers] == [job.args] * 2
        workers[0].kill()
        rest = job.stderr.read()
    assert (job.returncode, "Traceback" in rest) == (0, False)
    assert xr.open_zarr("out.zarr").sst.notnull().all()


def test_a_terminal_gets_a_progress_bar(weeks):
    weeks(3).to_netcdf("in.nc")
    ours, theirs = os.openpty()
    terminal = {**os.environ, "TERM": "xterm"}
    with subprocess.Popen(KRIGE, stdout=theirs, stderr=theirs, env=terminal) as job:
        os.close(theirs)
        shown = b""
        with contextlib.suppress(OSError):  # Linux's way of saying that the other end closed.
            while more := os.read(ours, 4096):
                shown += more
    os.close(ours)
    assert job.returncode == 0
    assert b"3/3" in shown
    assert b"\x1b[?25h" in shown  # The cursor is given back.
    assert b"3 done" in shown


def test_a_cold_cache_is_filled_once_before_the_workers_need_it(tmp_path, weeks):
    weeks(1, 60, 70).to_netcdf("in.nc")
    cold = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path / "cache"), "NUMBA_DEBUG_CACHE": "1"}
    command = [*KRIGE, "--workers", "2", "--chunks", "2", "--overwrite"]
    first, second = (
        subprocess.run(command, capture_output=True, text=True, env=cold, check=True)
        for _ in range(2)
    )
    saved = [line for line in first.stdout.splitlines() if "data saved to" in line]
    assert len(saved) == len(set(saved)) > 0
    assert (first.stderr.count("Compiling"), second.stderr.count("Compiling")) == (1, 0)
    assert "data saved to" not in second.stdout
    assert xr.open_zarr("out.zarr").sst.notnull().all()
