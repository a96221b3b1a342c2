"""What a result holds, as plain xarray and zarr see it."""

import warnings

import cftime
import numpy as np
import pytest
import xarray as xr
import zarr
from hypothesis import given
from hypothesis import strategies as st
from store_kit import GRID, Piece, layout, load, run, snapshot, week, weeks

from pipeline.grids.grid import Coordinate, Grid
from pipeline.result.variables import Prediction
from pipeline.result.vocabulary import harmless, is_one_folder
from pipeline.store import Record, Status, assemble, open_store, read_store

DEPTH = Coordinate("depth", ("depth",), np.float32([0.5, 10.1]), {"units": "m", "positive": "down"})


def test_maps_and_records_come_back_exactly(output):
    pieces = [week(1, 288.15), week(2, outcome=Status.NO_DATA), week(3, outcome=Status.FAILED)]
    run(output.path, pieces, **output.options)
    result = load(output.path)
    assert result.sst.dims == ("time", "lat", "lon")
    assert result.lat.values.tolist() == [52.0, 51.5, 51.0]
    for name, expected in zip(
        ("sst", "sst_variance", "sst_observed"), pieces[0].maps(GRID.shape)[:3], strict=True
    ):
        np.testing.assert_array_equal(result[name][0].values, expected, strict=True)
    assert result.sst[1:].isnull().all()
    assert not result.sst_observed[1:].any()
    assert result.status.values.tolist() == [1, 2, 3]
    assert result.message.values.tolist() == ["", "reason 2.0", "reason 3.0"]
    assert result.n_observations.values.tolist() == [288, 0, 0]
    np.testing.assert_array_equal(result.time, [piece.time for piece in pieces])


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_zarr_reads_the_same_without_consolidated_metadata(tmp_path, zarr_format):
    path = tmp_path / "out.zarr"
    run(path, weeks(1, 3), zarr_format=zarr_format)
    run(path, weeks(2))
    assert zarr.open_group(path, mode="r").metadata.zarr_format == zarr_format
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        xr.testing.assert_identical(xr.open_zarr(path, consolidated=False), xr.open_zarr(path))


def test_logs_are_stored_beside_the_log_normal_moments(tmp_path):
    with open_store(tmp_path / "out.zarr", layout(log=True, calendar=None)) as store:
        writer = store.begin(Piece())
        prediction = Prediction(*(np.full(GRID.shape, v) for v in (0.5, 0.2, True)))
        writer.write(next(iter(GRID.blocks())), store.layout.map_maker.of(prediction))
        store.finish(Piece(), Record(Status.DONE))
    cell = load(tmp_path / "out.zarr").isel(lat=0, lon=0)
    assert (cell.sst_log, cell.sst_log_variance) == (0.5, 0.2)
    assert cell.sst.item() == pytest.approx(np.exp(0.6))
    assert cell.sst_variance.item() == pytest.approx(np.expm1(0.2) * np.exp(1.2))


def test_without_a_time_there_is_no_time_axis(output):
    job = layout(calendar=None)
    run(output.path, [Piece(outcome=Status.FAILED)], job, **output.options)
    assert load(output.path).message.item() == "reason 1.0"
    assert run(output.path, [Piece()], job) == [Piece()]
    assert run(output.path, [Piece()], job) == []
    result = load(output.path)
    assert result.sst.dims == ("lat", "lon")
    assert result.status.item() == 1


def test_a_grid_of_several_uneven_blocks(output):
    grid = Grid.rectilinear(np.arange(331) / 10, np.arange(323) / 10)
    assert len(grid.blocks()) == 4
    run(output.path, [week(2)], layout(grid=grid), **output.options)
    run(output.path, [week(1)], layout(grid=grid))
    np.testing.assert_array_equal(load(output.path).sst[1], week(2).maps(grid.shape)[0])


def test_each_level_is_a_slice(output):
    job = layout(level=DEPTH)
    later = [week(2, 20, level=0.5), week(2, 21, level=10.1)]
    run(output.path, later, job, **output.options)
    assert run(output.path, [week(1, 11, level=10.1), *later], job) == [week(1, 11, level=10.1)]
    result = load(output.path)
    assert result.sst.dims == ("time", "depth", "lat", "lon")
    assert result.depth.attrs["positive"] == "down"
    assert result.status.values.tolist() == [[0, 1], [1, 1]]
    np.testing.assert_array_equal(result.sst[..., 0, 0], [[np.nan, 11], [20, 21]])


def test_a_later_time_may_be_finer_than_the_first(output):
    times = np.array(["2024-01-01", "2024-01-02T12", "2024-01-02T12:00:00.25"], "datetime64[ns]")
    for count, time in enumerate(times, 1):
        run(output.path, [Piece(time)], **output.options)
        np.testing.assert_array_equal(load(output.path).time, times[:count])


@pytest.mark.parametrize(
    ("calendar", "day"),
    [("360_day", (2001, 2, 30)), ("noleap", (1, 3, 1)), ("julian", (1900, 2, 29))],
)
@pytest.mark.parametrize("name", ["out.zarr", "out.nc"])
def test_other_calendars(tmp_path, name, calendar, day):
    times = [cftime.datetime(*day, hour, calendar=calendar) for hour in (0, 12)]
    for time in reversed(times):
        run(tmp_path / name, [Piece(time)], layout(calendar=calendar))
    assert load(tmp_path / name).time.values.tolist() == times
    assert [position.time for position, _ in read_store(tmp_path / name).entries] == times


def test_a_climatology_dated_in_year_one_keeps_its_days(tmp_path):
    time = cftime.datetime(1, 1, 15, calendar="standard")
    run(tmp_path / "out.zarr", [Piece(time)], layout(calendar="gregorian"))
    decoder = xr.coders.CFDatetimeCoder(use_cftime=True)
    assert xr.open_zarr(tmp_path / "out.zarr", decode_times=decoder).time.item() == time


def test_time_bounds_move_with_their_slices(output):
    pieces = [week(k, bounds=(week(k).time, week(k + 1).time)) for k in (1, 2)]
    for piece in reversed(pieces):
        run(output.path, [piece], layout(bounded=True), **output.options)
    np.testing.assert_array_equal(load(output.path).time_bounds, [p.bounds for p in pieces])


def test_points_keep_their_labels_and_the_estimate_its_name(output):
    labels = (
        Coordinate("station", ("point",), np.array(["Møre", "b\nc"])),
        Coordinate("sst", ("point",), np.array([7.0, 8.0])),
        Coordinate("status", ("point",), np.array([True, False])),
    )
    grid = Grid(("point",), Grid.from_points([[1, 2], [np.nan, 4]]).axes, True, labels)
    for _ in range(2):
        run(output.path, [week(3)], layout(grid=grid), **output.options)
    result = load(output.path)
    assert result.sst.coords["station"].values.tolist() == ["Møre", "b\nc"]
    assert (result.sst[0, 0], result.sst_target[0], result.status[0]) == (3, 7, 1)


@pytest.mark.parametrize(
    ("source", "stored"),
    [
        ("../../x", "x"),
        ("a/b\x1b[0m", "a_b__0m"),
        ("zarr.json", "zarr.json_kriged"),
        ("status", "status_kriged"),
        ("noise", "noise_kriged"),
        ("température de l'eau", "température de l_eau"),
        ("x" * 400, "x" * 160),
    ],
)
def test_a_name_from_a_file_is_one_plain_folder(tmp_path, source, stored):
    for path in (tmp_path / "a" / "b" / "out.zarr", tmp_path / "a" / "b" / "out.nc"):
        run(path, [week(4)], layout(source=source))
        assert load(path)[stored][0, 0, 0] == 4
    assert all(key.startswith("a/b/out.") or key in ("a", "a/b") for key in snapshot(tmp_path))


@given(st.text())
def test_any_name_becomes_harmless(name):
    assert is_one_folder(harmless(name))
    assert harmless(name).isprintable()


def test_an_output_path_is_not_a_pattern(tmp_path):
    path = tmp_path / "week [1] *?.zarr"
    run(path, weeks(2))
    run(path, weeks(1))
    assert read_store(path).counts[Status.DONE] == 2


@pytest.mark.parametrize("job", [layout(), layout(level=DEPTH, bounded=True)])
def test_assembling_in_memory_gives_what_the_store_opens_as(tmp_path, job):
    pieces = [week(2, level=0.5), week(1, level=10.1)]
    run(tmp_path / "out.zarr", pieces, job)
    stored = load(tmp_path / "out.zarr").assign_attrs(history="")
    maps = [job.map_maker.of(piece.maps(GRID.shape)) for piece in pieces]
    arrays = {name: np.stack([each[name] for each in maps]) for name in job.map_variables}
    for name in job.record_variables:
        arrays[name] = np.array([getattr(piece.record(), name) for piece in pieces])
    xr.testing.assert_identical(assemble(job, pieces, arrays).assign_attrs(history=""), stored)
