"""One writer at a time, and no lock that outlives it."""

import pickle
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from store_kit import GRID, layout, load, run, snapshot, week, weeks, write_maps

from kriging import InputError
from pipeline.store import Status, WriteError, lock, open_store, read_store
from pipeline.store.map_writer import in_background

HOLDER = """
import sys
from pipeline.store import lock
from pipeline.store.folder import open_folder
with lock.hold(open_folder(sys.argv[1]), print):
    print("held", flush=True)
    sys.stdin.read()
"""


def test_a_second_writer_is_refused_until_the_first_is_killed(tmp_path):
    run(path := tmp_path / "out.zarr", weeks(1))
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", HOLDER, path], **pipes) as holder:
        assert holder.stdout.readline() == "held\n"
        assert f"process {holder.pid}" in read_store(path).writer
        for overwrite in (False, True):
            with pytest.raises(InputError, match=f"Another run is writing.*process {holder.pid}"):
                run(path, weeks(2), overwrite=overwrite)
        holder.kill()
    assert read_store(path).writer is None
    waits = []
    assert run(path, weeks(1, 2), notify=waits.append) == weeks(2)
    assert waits == []
    assert not (path / ".krige").exists()


def test_a_netcdf_output_is_locked_too(tmp_path):
    with open_store(tmp_path / "out.nc", layout()), pytest.raises(InputError, match="Another run"):
        run(tmp_path / "out.nc", weeks(1))


def test_of_writers_that_start_together_no_two_get_in(tmp_path):
    start, inside, most = threading.Barrier(4), [], []

    def attempt(number):
        start.wait()
        try:
            with open_store(tmp_path / "out.zarr", layout()) as store:
                inside.append(number)
                store.plan([empty := week(number, outcome=Status.NO_DATA)])
                store.finish(empty, empty.record())
                most.append(len(inside))
                inside.remove(number)
        except InputError as error:
            return str(error)

    with ThreadPoolExecutor(4) as pool:
        refusals = list(filter(None, pool.map(attempt, range(1, 5))))
    assert set(most) == {1}
    assert all("Another run" in refusal for refusal in refusals)
    assert load(tmp_path / "out.zarr").time.size == 4 - len(refusals)


def test_a_writer_on_another_machine_is_known_by_its_heartbeat(tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "BEAT_SECONDS", 0.02)
    with open_store(tmp_path / "out.zarr", layout()):
        monkeypatch.setattr(lock, "_machine", lambda: "elsewhere")
        with pytest.raises(InputError, match="Another run"):
            run(tmp_path / "out.zarr", weeks(1))


def test_a_silent_writer_is_replaced_and_can_write_no_more(tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "BEAT_SECONDS", 0.02)
    monkeypatch.setattr(lock, "SILENCE_SECONDS", 0.05)
    monkeypatch.setattr(lock, "_beat", lambda *_: None)
    run(path := tmp_path / "out.zarr", weeks(1))
    with open_store(path, layout()) as stalled:
        stalled.plan(weeks(3))
        writer = pickle.loads(pickle.dumps(stalled.begin(week(3))))
        monkeypatch.setattr(lock, "_machine", lambda: "elsewhere")
        waits = []
        run(path, weeks(2, 3), notify=waits.append)
        assert "Waiting" in waits[0]
        before = snapshot(path)
        with pytest.raises(WriteError, match="no longer holds"):
            write_maps(stalled, week(3, 99), writer)
        with pytest.raises(WriteError, match="no longer holds"):
            stalled.finish(week(3), week(3, outcome=Status.FAILED).record())
    assert snapshot(path) == before


def test_a_relative_path_reaches_workers_in_another_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with open_store("out.zarr", layout()) as store:
        store.plan(weeks(1))
        writer = store.begin(week(1))
        monkeypatch.chdir(tmp_path.parent)
        write_maps(store, week(1), writer)
        store.finish(week(1), week(1).record())
    assert load(tmp_path / "out.zarr").status.item() == 1


def loaded_by(script, given=b""):
    """The heavy libraries that a fresh process has loaded once it has run a script."""
    heavy = {"xarray", "pandas", "zarr", "netCDF4", "fsspec", "matplotlib", "numba"}
    script += f"\nimport sys; print(*{heavy} & set(sys.modules), file=sys.stderr)"
    ran = subprocess.run([sys.executable, "-c", script], input=given, capture_output=True)
    assert ran.returncode == 0, ran.stderr
    return set(ran.stderr.decode().split())


def test_a_worker_writes_its_block_without_any_library_for_files(tmp_path):
    script = (
        "import pickle, sys, pipeline.job.one_task\n"
        "writer, block, maps = pickle.load(sys.stdin.buffer); writer.write(block, maps)"
    )
    with open_store(tmp_path / "out.zarr", layout()) as store:
        store.plan(weeks(1))
        [block], maps = GRID.blocks(), store.layout.map_maker.of(week(1).maps(GRID.shape))
        assert loaded_by(script, pickle.dumps((store.begin(week(1)), block, maps))) <= {"numba"}
        store.finish(week(1), week(1).record())
    assert (load(tmp_path / "out.zarr").sst == maps["sst"]).all()
    status = f"from pipeline.cli import main; assert main(['status', r'{tmp_path}/out.zarr']) == 0"
    assert loaded_by(status) == set()


def test_writes_in_the_background_are_done_or_raised_by_the_blocks_end(tmp_path):
    piece = week(1)
    with open_store(tmp_path / "out.zarr", layout()) as store:
        store.plan([piece])
        with in_background() as hurried:
            write_maps(store, piece, hurried(store.begin(piece)))
        store.finish(piece, piece.record())
        writer = store.begin(piece)
    assert load(tmp_path / "out.zarr").sst.notnull().all()
    with pytest.raises(WriteError, match="no longer holds"), in_background() as hurried:
        write_maps(store, piece, hurried(writer))
