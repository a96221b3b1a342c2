"""Running again does only what is missing, and a job that does not belong is refused."""

import dataclasses
import json

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from store_kit import (
    GRID,
    assert_same_result,
    layout,
    load,
    run,
    snapshot,
    week,
    weeks,
    write_maps,
)

from kriging import InputError
from pipeline.grids.grid import Coordinate, Grid
from pipeline.store import Status, creation, open_result, open_store, read_store


def values(path):
    return load(path).sst[:, 0, 0].values.tolist()


def test_new_late_changed_failed_and_purged(output):
    first = [*weeks(1, 3, 4), week(5, outcome=Status.FAILED), week(6, outcome=Status.NO_DATA)]
    run(output.path, first, **output.options)
    second = [week(2), week(3, 30), week(4), week(5), first[-1], week(7)]
    assert run(output.path, second) == [week(2), week(3, 30), week(5), week(7)]
    np.testing.assert_array_equal(values(output.path), [1, 2, 30, 4, 5, np.nan, 7])


def test_a_run_with_nothing_to_do_writes_nothing(output, tmp_path):
    run(output.path, weeks(1, 2), **output.options)
    before = snapshot(tmp_path)
    assert run(output.path, weeks(1, 2)) == []
    assert snapshot(tmp_path) == before


def test_a_touched_file_is_read_once_and_not_recomputed(tmp_path):
    run(path := tmp_path / "out.zarr", [week(1)])
    for piece, is_read in [(week(1), 0), (week(1, touched=1), 1), (week(1, touched=1), 0)]:
        with open_store(path, layout()) as store:
            plan = store.plan([piece])
        assert (plan.todo, plan.touched) == ([], [piece] * is_read)


def test_a_file_that_is_put_back_after_a_killed_run_is_redone(tmp_path):
    run(path := tmp_path / "out.zarr", [week(1)])
    stale = (stamps := path / "fingerprint" / "stamps.json").read_bytes()
    run(path, [week(1, 10)])
    stamps.write_bytes(stale)
    assert run(path, [week(1)]) == [week(1)]


def test_a_finished_slice_outlives_damage_to_its_input(output):
    run(output.path, [week(1)], **output.options)
    assert run(output.path, [dataclasses.replace(week(1), value=None)]) == []
    assert values(output.path) == [1]
    assert read_store(output.path).unreadable == {"2024-01-01": "the file is cut short"}
    run(output.path, [week(1)])
    assert read_store(output.path).unreadable == {}


def test_a_slice_that_fails_when_redone_keeps_no_stale_map(output):
    run(output.path, [week(1)], **output.options)
    run(output.path, [week(1, 10, outcome=Status.FAILED)])
    assert load(output.path).sst.isnull().all()


def test_a_slice_being_redone_shows_its_old_map_until_finished(tmp_path):
    run(path := tmp_path / "out.zarr", [week(1)])
    with open_store(path, layout()) as store:
        write_maps(store, week(1, 10))
        assert values(path) == [1]
        store.finish(week(1, 10), week(1, 10).record())
        assert values(path) == [10]


@settings(max_examples=3)
@given(order=st.permutations(range(1, 8)), cuts=st.sets(st.integers(1, 6), max_size=3))
def test_the_order_of_arrival_does_not_matter(tmp_path_factory, order, cuts):
    folder = tmp_path_factory.mktemp("order")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(creation, "_RECORDS_PER_CHUNK", 3)  # So that moves cross chunks.
        run(folder / "at_once.zarr", weeks(*range(1, 8)))
        for batch in np.split(order, sorted(cuts)):
            run(folder / "in_batches.zarr", weeks(*sorted(batch.tolist())))
    assert_same_result(folder / "at_once.zarr", folder / "in_batches.zarr")


SHIFTED = Grid.rectilinear(GRID.axes[0].values + 0.25, GRID.axes[1].values)
FLIPPED = Grid.rectilinear(GRID.axes[0].values, GRID.axes[1].values[::-1])


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"source": "chlor_a"}, "variable 'chlor_a' instead of 'sst'"),
        ({"attrs": {"units": "degC"}}, "units 'degC' instead of 'K'"),
        ({"grid": SHIFTED}, "another grid: lon = 10.25 instead of 10"),
        ({"grid": FLIPPED}, "another grid: lat = 51 instead of 52"),
        ({"grid": Grid.rectilinear([1, 2], [3, 4])}, "another grid: 2 x 2 cells"),
        ({"log": True}, "--log instead of no --log"),
        ({"options": {"trend": "linear"}}, "--trend linear instead of --trend constant"),
        ({"options": {"trend": "constant", "max_distance": 5}}, "5 instead of no --max-distance"),
        ({"calendar": "noleap"}, "noleap calendar instead of"),
        ({"calendar": None}, "no time axis"),
        ({"level": Coordinate("z", ("z",), np.array([1.0, 2.0]))}, "instead of no levels"),
    ],
)
@pytest.mark.parametrize("name", ["out.zarr", "out.nc"])
def test_another_job_is_refused_by_name(tmp_path, name, change, words):
    run(tmp_path / name, [week(1)])
    before = snapshot(tmp_path)
    with pytest.raises(InputError, match=f"{words}.*--overwrite"):
        run(tmp_path / name, [week(2)], layout(**change))
    assert snapshot(tmp_path) == before


def test_harmless_differences_are_accepted(tmp_path):
    x, y = np.array([10.1, 10.2, 10.3]), np.array([50.1, 50.2])
    before = layout(grid=Grid.rectilinear(x, y), attrs={"units": "mg m^-3"})
    run(path := tmp_path / "out.zarr", [week(1)], before)
    after = layout(
        grid=Grid.rectilinear(np.float32(x), np.float32(y)),
        attrs={"units": "mg m-3"},
        calendar="proleptic_gregorian",
        options={"trend": "constant", "added_by_a_later_release": False},
    )
    run(path, [week(2)], after)
    assert values(path) == [1, 2]
    assert load(path).lon.values.tolist() == x.tolist()


@pytest.mark.parametrize("overwrite", [False, True])
def test_what_is_not_ours_is_never_touched(tmp_path, overwrite):
    (tmp_path / "thesis").mkdir()
    (tmp_path / "thesis" / "draft.tex").write_text("years of work")
    (tmp_path / "notes.nc").write_text("not even netCDF")
    (tmp_path / "file.zarr").write_text("a file")
    other = xr.Dataset({"sst": ("x", [1.0])})
    other.to_zarr(tmp_path / "other.zarr", consolidated=False)
    other.to_netcdf(tmp_path / "input.nc")
    before = snapshot(tmp_path)
    for name in ("thesis", "notes.nc", "file.zarr", "other.zarr", "input.nc", "file.zarr/x", ""):
        with pytest.raises(InputError, match=r"is not a|not a store|Cannot write"):
            run(tmp_path / name, [week(1)], overwrite=overwrite)
        for read in (read_store, open_result):
            with pytest.raises(InputError, match=r"not a kriging store|no store"):
                read(tmp_path / name)
    assert snapshot(tmp_path) == before


def test_overwrite_starts_afresh_and_spares_the_users_files(output):
    run(output.path, weeks(1, 2), layout(source="old", grid=SHIFTED), **output.options)
    inside = [output.path / "notes.txt", output.path / "old" / "notes.txt"] * output.path.is_dir()
    for note in inside:
        note.write_text("mine")
    run(output.path, weeks(3), overwrite=True)
    assert values(output.path) == [3]
    assert "old" not in load(output.path)
    assert all(note.read_text() == "mine" for note in inside)


@pytest.mark.parametrize("existing", [False, True])
def test_a_job_that_comes_to_nothing_leaves_all_as_it_was(output, tmp_path, existing):
    if existing:
        run(output.path, weeks(1, 2), **output.options)
    before = snapshot(tmp_path)
    with open_store(output.path, layout(), overwrite=True, **output.options) as store:
        store.plan([failing := week(3, outcome=Status.FAILED)])
        write_maps(store, failing)
        store.finish(failing, failing.record())
        store.abandon()
    assert snapshot(tmp_path) == before


def test_overwrite_keeps_a_failure_that_came_before_the_first_success(output):
    run(output.path, weeks(1), **output.options)
    run(output.path, [week(2, outcome=Status.FAILED), week(3)], overwrite=True)
    assert load(output.path).status.values.tolist() == [3, 1]


def test_another_zarr_format_is_refused(tmp_path):
    run(tmp_path / "out.zarr", weeks(1), zarr_format=2)
    with pytest.raises(InputError, match="format 2, not 3"):
        run(tmp_path / "out.zarr", weeks(2), zarr_format=3)


@pytest.mark.filterwarnings("ignore")  # Zarr warns of consolidating, when xarray writes format 3.
def test_the_users_own_variables_survive_or_stop_the_run(tmp_path):
    run(path := tmp_path / "out.zarr", weeks(1))
    attrs = load(path).attrs | {"institution": "ours"}
    xr.Dataset({"depth": (GRID.dims, np.ones(GRID.shape))}, attrs=attrs).to_zarr(path, mode="a")
    run(path, weeks(2))
    assert load(path).depth.sum() == GRID.size
    assert load(path).institution == "ours"
    xr.Dataset({"mean": ("time", [1.0, 2.0])}, attrs=attrs).to_zarr(path, mode="a")
    with pytest.raises(InputError, match="your own variable mean along time"):
        run(path, weeks(3))


@pytest.mark.filterwarnings("ignore")
def test_a_copy_by_xarray_can_be_added_to_unless_it_is_rechunked(tmp_path):
    run(tmp_path / "out.zarr", weeks(1, 3))
    original = xr.open_zarr(tmp_path / "out.zarr")
    original.to_zarr(tmp_path / "copy.zarr")
    run(tmp_path / "copy.zarr", weeks(1, 2, 3))
    assert values(tmp_path / "copy.zarr") == [1, 2, 3]
    original.sst.encoding["chunks"] = (2, 1, 1)
    original.load().to_zarr(tmp_path / "series.zarr")
    with pytest.raises(InputError, match="chunked the variable sst"):
        run(tmp_path / "series.zarr", weeks(2))


@pytest.mark.parametrize(
    ("key", "content"),
    [("zarr.json", b"{"), ("status/c/0", b"junk"), ("status/zarr.json", None), ("time/c/0", None)],
)
def test_damage_is_reported_as_such(tmp_path, key, content):
    run(path := tmp_path / "out.zarr", weeks(1, 2))
    (path / key).unlink()
    if content:
        (path / key).write_bytes(content)
    with pytest.raises(InputError, match="damaged"):
        read_store(path)


def test_overwrite_follows_no_path_out_of_the_store(tmp_path):
    run(path := tmp_path / "out.zarr", weeks(1))
    root = json.loads((path / "zarr.json").read_text())
    structure = json.loads(root["attributes"]["kriging_structure"])
    structure["arrays"].append("../other")
    root["attributes"]["kriging_structure"] = json.dumps(structure)
    (path / "zarr.json").write_text(json.dumps(root))
    with pytest.raises(InputError, match="name is a path"):
        run(path, weeks(1), overwrite=True)
