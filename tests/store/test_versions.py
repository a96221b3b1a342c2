"""Stores of format version 1 must open, and take new slices, in every later release.

version_1.zip is frozen. If a test here fails, change the code and never the archive.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from store_kit import GRID, layout, load, run, snapshot, week, weeks

import pipeline
from kriging import InputError
from pipeline.grids.grid import Grid
from pipeline.store import Status, open_result, read_store


@pytest.mark.parametrize("name", ["format_3.zarr", "format_2.zarr", "result.nc"])
def test_version_1(tmp_path, name):
    shutil.unpack_archive(Path(__file__).with_name("version_1.zip"), tmp_path)
    path = tmp_path / name
    states = [record.status for _, record in read_store(path).entries]
    assert states == [Status.DONE, Status.DONE, Status.NO_DATA, Status.FAILED]
    with open_result(path) as result:
        np.testing.assert_array_equal(result.sst[1], week(3).maps(GRID.shape)[0])
    assert run(path, weeks(1, 2, 3, 5)) == weeks(2, 5)
    np.testing.assert_array_equal(load(path).sst[:, 0, 0], [1, 2, 3, np.nan, 5])


def test_a_job_of_the_first_release_goes_on_without_redoing_anything(tmp_path):
    """This also holds the spelling of the options, and the fingerprints of grids and tables."""
    shutil.unpack_archive(Path(__file__).with_name("version_1.zip"), tmp_path)
    for source, options in [("grid.nc", {}), ("table.csv", {"period": "7D", "resolution": 1})]:
        store = tmp_path / f"{source}.zarr"
        summary = pipeline.run(tmp_path / source, store, var="sst", **options)
        assert (summary.kept, summary.slices) == (1, [])


@pytest.mark.parametrize(
    ("shape", "chunks"),
    [
        ((3, 4), (3, 4)),
        ((416, 600), (139, 200)),
        ((4320, 8640), (720, 786)),
        ((2, 9**5), (2, 11810)),
    ],
)
def test_the_chunks_are_part_of_the_format(shape, chunks):
    assert Grid.rectilinear(np.arange(shape[1]), np.arange(shape[0])).block_shape == chunks


def test_a_newer_store_is_refused_untouched(tmp_path):
    run(path := tmp_path / "out.zarr", weeks(1))
    root = json.loads((path / "zarr.json").read_text())
    root["attributes"]["kriging_format_version"] = 3
    (path / "zarr.json").write_text(json.dumps(root))
    before = snapshot(path)
    for use in (read_store, open_result, lambda path: run(path, weeks(2), layout())):
        with pytest.raises(InputError, match=r"version 3.*Upgrade"):
            use(path)
    assert snapshot(path) == before
