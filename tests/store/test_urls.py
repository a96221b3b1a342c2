"""Stores behind fsspec URLs, on a real S3 server among them."""

import pickle

import fsspec
import pytest
import xarray as xr
from store_kit import layout, load, run, week, weeks, write_maps

from kriging import InputError
from pipeline.store import Status, open_result, open_store, read_store


def values(location):
    with open_result(location) as result:
        return result.sst[:, 0, 0].values.tolist()


@pytest.mark.slow
def test_a_store_on_s3(bucket):
    run(url := f"{bucket}/maps/out.zarr", weeks(2))
    with open_store(url, layout()) as store:
        assert store.plan(weeks(1, 2)).todo == weeks(1)
        writer = pickle.loads(pickle.dumps(store.begin(week(1))))
        write_maps(store, week(1), writer)
        assert load(url).status.values.tolist() == [0, 1]
        with pytest.raises(InputError, match="Another run"):
            run(url, weeks(3))
        store.finish(week(1), week(1).record())
    assert values(url) == [1, 2]
    assert not [key for key in fsspec.filesystem("s3").find(url) if ".krige" in key]


@pytest.mark.slow
@pytest.mark.parametrize(("name", "zarr_format"), [("out.zarr", 2), ("out.nc", None)])
def test_every_kind_of_run_on_s3(bucket, tmp_path, name, zarr_format):
    for location in (f"{bucket}/{name}", tmp_path / name):
        run(location, weeks(9), layout(source="old"), zarr_format=zarr_format)
        run(location, weeks(1, 3), overwrite=True, zarr_format=zarr_format)
        assert run(location, [week(1, 10), *weeks(2, 3)]) == [week(1, 10), week(2)]
    xr.testing.assert_equal(open_result(f"{bucket}/{name}"), load(tmp_path / name))
    assert read_store(f"{bucket}/{name}").counts[Status.DONE] == 3
    assert fsspec.filesystem("s3").ls(bucket, refresh=True) == [f"{bucket[5:]}/{name}"]


@pytest.mark.slow
def test_other_peoples_objects_and_a_mistyped_bucket(bucket):
    s3 = fsspec.filesystem("s3")
    s3.pipe_file(f"{bucket}/photos/cat.jpg", b"cat")
    with pytest.raises(InputError, match="not a kriging store"):
        run(f"{bucket}/photos", weeks(1), overwrite=True)
    assert s3.find(bucket) == [f"{bucket[5:]}/photos/cat.jpg"]
    with pytest.raises(InputError, match="bucket does not exist"):
        run(f"{bucket}-typo/out.zarr", weeks(1))


def test_file_systems_that_have_folders(tmp_path):
    for url in (f"memory://{tmp_path.name}/out.zarr", f"file://{tmp_path}/out.zarr"):
        run(url, weeks(2))
        run(url, weeks(1))
        assert values(url) == [1, 2]


def test_an_unknown_protocol():
    with pytest.raises(InputError, match="cannot be reached"):
        run("nonesuch://bucket/out.zarr", weeks(1))
