"""A run may stop between any two changes to the disk. Such states are copied, read and resumed."""

import errno
import os
import shutil

import numpy as np
import pytest
from store_kit import assert_same_result, layout, load, run, week, weeks, write_maps

from kriging import InputError
from pipeline.store import Status, WriteError, creation, open_store, read_store

# What the store held, the interrupted run's input, and its options.
RUNS = {
    "first": ([], weeks(1, 2), {}),
    "late": (weeks(2, 4, 5), weeks(1, 2, 3, 4, 5, 6), {}),
    "changed": (weeks(1, 2), [week(1, 10), week(2, 20, outcome=Status.NO_DATA)], {}),
    "overwrite": (weeks(1, 2), [week(2, 20), week(3)], {"overwrite": True}),
}


@pytest.fixture(autouse=True)
def quick_small_chunks(monkeypatch):
    monkeypatch.setattr(creation, "_RECORDS_PER_CHUNK", 4)
    monkeypatch.setattr(os, "fsync", lambda _: None)


def states_during(action, folder, copies, every):
    """Copies of a folder as a kill would leave it, after every so many renames and deletions."""
    states, count = [], 0

    def followed_by_copy(change):
        def changed(*arguments, **settings):
            nonlocal count
            change(*arguments, **settings)
            if (count := count + 1) % every == 0:
                # This process lives on, so its claim would still hold the copy.
                claims = shutil.ignore_patterns("*.claim", "*.beat")
                states.append(shutil.copytree(folder, copies / str(count), ignore=claims))

        return changed

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "replace", followed_by_copy(os.replace))
        patch.setattr(os, "unlink", followed_by_copy(os.unlink))
        action()
    return states


def assert_done_means_whole(path, pieces):
    """Whatever stands as done is the whole map of one of `pieces`, under its own date."""
    result = load(path)
    for row in np.flatnonzero(result.status == Status.DONE):
        found = result.isel(time=row)
        (piece,) = {p for p in pieces if p.fingerprint() == found.fingerprint.item()}
        assert found.time == piece.time
        assert found.n_observations == piece.value
        maps = found.sst, found.sst_variance, found.sst_observed
        np.testing.assert_array_equal(maps, piece.maps(found.sst.shape)[: len(maps)])


def is_readable(path):
    return path.is_file() or (path / "zarr.json").exists() or (path / ".zmetadata").exists()


def check_every_state(tmp_path, scenario, name, options, every):
    held, given, flags = RUNS[scenario]
    (folder := tmp_path / "live").mkdir()
    if held:
        run(folder / name, held, **options)
    states = states_during(
        lambda: run(folder / name, given, **options, **flags), folder, tmp_path, every
    )
    assert states
    for state in states:
        path = state / name
        # Only while a store is being created or replaced is there nothing to open.
        if scenario in ("late", "changed") or is_readable(path):
            assert_done_means_whole(path, held + given)
        if scenario in ("late", "changed"):
            assert read_store(path).variable == "sst"
        computed = run(path, given, **options, **flags)
        assert flags or not set(computed) & set(held)
        assert_same_result(path, folder / name)
        assert os.listdir(state) == [name]
        assert not (path / ".krige").exists()


@pytest.mark.parametrize("scenario", RUNS)
def test_some_stopping_points(tmp_path, scenario):
    check_every_state(tmp_path, scenario, "out.zarr", {}, every=29)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scenario", "name", "options", "every"),
    [
        ("late", "out.zarr", {}, 1),
        ("changed", "out.zarr", {}, 1),
        ("first", "out.zarr", {}, 2),
        ("overwrite", "out.zarr", {}, 3),
        ("late", "out.zarr", {"zarr_format": 2}, 3),
        ("overwrite", "out.zarr", {"zarr_format": 2}, 7),
        ("late", "out.nc", {}, 5),
        ("overwrite", "out.nc", {}, 7),
    ],
)
def test_many_stopping_points(tmp_path, scenario, name, options, every):
    check_every_state(tmp_path, scenario, name, options, every)


@pytest.mark.parametrize("room", [1, 4, 12, 30, 44])
def test_a_full_disk_loses_nothing_finished(tmp_path, room):
    run(path := tmp_path / "out.zarr", weeks(2, 3))
    left = room

    def fsync(_):
        nonlocal left
        if (left := left - 1) < 0:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        with pytest.raises(WriteError, match=r"No space left.*Free some space"):
            run(path, weeks(1, 2, 3, 4))
    assert_done_means_whole(path, weeks(1, 2, 3, 4))
    assert not set(run(path, weeks(1, 2, 3, 4))) & set(weeks(2, 3))
    assert load(path).sst[:, 0, 0].values.tolist() == [1, 2, 3, 4]


@pytest.mark.parametrize("room", [0, 1, 9])
def test_a_store_that_there_is_no_room_to_create_leaves_nothing(tmp_path, monkeypatch, room):
    calls = iter(range(1000))

    def fsync(_):
        if next(calls) >= room:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", fsync)
    with pytest.raises((InputError, WriteError), match="No space left"):
        run(tmp_path / "out.zarr", weeks(1))
    assert os.listdir(tmp_path) == []


def test_a_slice_with_a_block_missing_cannot_be_finished(tmp_path):
    with open_store(tmp_path / "out.zarr", layout()) as store:
        store.plan(weeks(1, 2))
        write_maps(store, week(1))
        with pytest.raises(WriteError, match="never reached"):
            store.finish(week(2), week(2).record())
    assert read_store(tmp_path / "out.zarr").counts[Status.PENDING] == 2


def test_a_task_that_runs_again_after_its_slice_is_finished_changes_nothing(tmp_path):
    with open_store(path := tmp_path / "out.zarr", layout()) as store:
        store.plan(weeks(1))
        write_maps(store, week(1))
        store.finish(week(1), week(1).record())
        write_maps(store, week(1, 99))
    assert_done_means_whole(path, weeks(1))
    assert not (path / ".krige").exists()
