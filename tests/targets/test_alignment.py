"""Masks and covariates are lined up by coordinates. The grids are square: shape is no help."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scenes import LAT, LON, cloudy, on_grid, seen_by, slope, table, targets_of, weeks

from kriging import InputError
from pipeline.targets import layers

DEPTH = on_grid(slope)
SEA = (DEPTH.median() < DEPTH).rename("sea")


def as_curvilinear(field):
    lat, lon = xr.broadcast(field.lat, field.lon)
    coords = {"lat": (("j", "i"), lat.values.T), "lon": (("j", "i"), lon.values.T)}
    return xr.DataArray(field.values.T, coords, ("j", "i"), name=field.name)


SAVED = {
    "as it is": lambda field: field,
    "transposed": lambda field: field.T,
    "flipped": lambda field: field[::-1, ::-1],
    "shuffled": lambda field: field.isel(lon=np.random.default_rng(0).permutation(12)),
    "0 to 360": lambda field: field.assign_coords(lon=field.lon % 360),
    "other names": lambda field: field.rename(lon="longitude", lat="latitude"),
    "float32, a little off": lambda field: field.assign_coords(lat=(LAT + 3e-6).astype("f4")),
    "with one other time": lambda field: field.expand_dims(time=pd.to_datetime(["1999-01-01"])),
    "curvilinear": as_curvilinear,
}


@pytest.mark.parametrize("saved", SAVED)
def test_however_it_was_saved(saved, tmp_path):
    path = tmp_path / "other.nc"
    xr.merge([SAVED[saved](DEPTH), SAVED[saved](SEA)], compat="override").to_netcdf(path)
    wanted, [depth], _ = seen_by(weeks(2), 1, mask=f"{path}:sea", drift=f"{path}:depth")
    np.testing.assert_array_equal(wanted, SEA)
    np.testing.assert_allclose(depth, DEPTH, rtol=1e-12)


def test_a_table_serves_too(tmp_path):
    table(DEPTH).sample(frac=1, random_state=0).to_csv(tmp_path / "depths.csv", index=False)
    np.testing.assert_allclose(seen_by(cloudy(), drift=f"{tmp_path}/depths.csv:depth")[1][0], DEPTH)


@pytest.mark.parametrize("tile", [1 << 20, 9])
def test_another_grid_is_interpolated_at_targets_and_observations(tile, monkeypatch):
    monkeypatch.setattr(layers, "_TILE_CELLS", tile)
    depth = on_grid(slope, np.arange(338.0, 348, 0.37), np.arange(48.0, 38, -0.9)).T
    np.testing.assert_allclose(seen_by(cloudy(), drift=depth)[1][0], DEPTH)
    targets, catalog = targets_of(table(cloudy()), drift=depth, resolution=1)
    found = catalog.slices[0].read()
    drift = pickle.loads(pickle.dumps(targets)).drift.at_observations(catalog.slices[0], found)
    np.testing.assert_allclose(drift[:, 0], slope(*found.points.T))


def test_a_global_covariate_closes_across_its_seam():
    depth = on_grid(lambda lon, lat: np.abs(lon - 100) + 0 * lat, np.arange(5.0, 360, 10))
    [found] = seen_by(cloudy(), drift=depth, points=[[0, 42], [-2.5, 42], [362.5, 42]])[1]
    np.testing.assert_allclose(found, [175, 215, 135])


def test_a_covariate_reaches_its_own_gaps_but_does_not_fill_them():
    depth = on_grid(lambda lon, lat: np.where(lon > -17, np.nan, 5.0 + 0 * lat))
    [found] = seen_by(cloudy(), drift=depth, points=[[-16.8, 42], [-16.5, 42], [-15.2, 42]])[1]
    np.testing.assert_array_equal(found, [5, np.nan, np.nan])


def test_a_mask_on_a_coarser_grid_gives_its_nearest_cell():
    coarse = on_grid(
        lambda lon, lat: lon + lat > 26, np.arange(-20.1, -13, 2), np.arange(40.1, 47, 2)
    )
    expected = coarse.sel(lon=LON, lat=LAT, method="nearest")
    np.testing.assert_array_equal(seen_by(cloudy(), mask=coarse)[0], expected)


def test_missing_is_false():
    np.testing.assert_array_equal(seen_by(cloudy(), mask=DEPTH.where(SEA))[0], SEA)


def test_a_bare_name_follows_the_inputs_time_onto_another_grid():
    data = weeks().to_dataset()
    factor = xr.DataArray([1.0, 2.0, 3.0], {"time": data.time})
    data = data.assign(depth=DEPTH * factor, sea=SEA ^ (factor == 2))
    flipped = cloudy()[::-1].T
    wanted, [depth], _ = seen_by(data, 1, var="sst", mask="sea", drift="depth", grid=flipped)
    np.testing.assert_array_equal(wanted, ~SEA[::-1].T)
    np.testing.assert_allclose(depth, 2 * DEPTH[::-1].T)


@pytest.mark.parametrize("option", ["points", "grid"])
def test_a_column_takes_its_values_at_the_targets_from_their_file(option, tmp_path):
    frame = table(cloudy()).assign(depth=lambda rows: slope(rows.lon, rows.lat))
    table(DEPTH).to_csv(tmp_path / "points", index=False)
    DEPTH.to_netcdf(tmp_path / "grid")
    [depth] = seen_by(frame, var="sst", drift="depth", **{option: tmp_path / option})[1]
    np.testing.assert_allclose(depth.ravel(), DEPTH.values.ravel())


def varying(times):
    """DEPTH plus the index of the time."""
    return (DEPTH + xr.DataArray(np.arange(len(times)), {"time": times})).rename("depth")


@pytest.mark.parametrize("calendar", ["standard", "noleap", "360_day"])
def test_times_are_matched_by_date_not_by_position(calendar):
    times = xr.date_range("2024-05-20", periods=40, calendar=calendar, use_cftime=True)[::-1]
    [index] = [k for k, time in enumerate(times) if (time.month, time.day) == (6, 10)]
    np.testing.assert_allclose(seen_by(weeks(), 1, drift=varying(times))[1][0], DEPTH + index)


def test_a_period_takes_the_mean_of_the_times_inside_it():
    daily = varying(pd.date_range("2024-06-03", periods=21))
    np.testing.assert_allclose(seen_by(weeks(), 1, drift=daily, period="7D")[1][0], DEPTH + 10)


def test_so_does_a_bare_name():
    daily = varying(pd.date_range("2024-06-03", periods=7))
    data = xr.Dataset({"sst": cloudy() + 0 * daily, "depth": daily})
    np.testing.assert_allclose(
        seen_by(data, var="sst", drift="depth", period="7D")[1][0], DEPTH + 3
    )


def test_a_slice_beyond_the_covariates_times_fails_alone():
    short = varying(pd.date_range("2024-06-03", periods=2, freq="7D"))
    np.testing.assert_allclose(seen_by(weeks(), 1, drift=short)[1][0], DEPTH + 1)
    with pytest.raises(InputError, match="no time near 2024-06-17"):
        seen_by(weeks(), 2, drift=short)


def test_levels_are_matched_by_value():
    def levels(values):
        return xr.DataArray(values, {"lev": ("lev", values, {"positive": "down", "units": "m"})})

    data = (cloudy() + levels([0.0, 50.0])).rename("sst")
    depth = (DEPTH + levels([100.0, 50.0, 0.0])).rename("depth")
    np.testing.assert_allclose(seen_by(data, 0, drift=depth)[1][0], DEPTH)
    with pytest.raises(InputError, match="no level 0"):
        seen_by(data, 0, drift=depth.isel(lev=[0, 1]))


def test_what_a_mask_does_not_reach_is_left_out_and_said():
    half = xr.ones_like(SEA).isel(lon=slice(6))
    assert "does not reach 50%" in targets_of(cloudy(), mask=half)[0].notes[0]
    np.testing.assert_array_equal(seen_by(cloudy(), mask=half)[0][0], LON < -17)


def test_a_mask_of_codes_that_leaves_nothing_out_is_remarked_on():
    assert "leaves nothing out" in targets_of(cloudy(), mask=SEA + 1)[0].notes[0]


@pytest.mark.parametrize(
    ("data", "options", "cause"),
    [
        (cloudy(), {"mask": SEA.values}, "lined up by its coordinates"),
        (cloudy(), {"mask": xr.DataArray(SEA.values, dims=("y", "x"))}, "not longitude"),
        (cloudy(), {"mask": SEA & False}, "zero or missing at every target"),
        (cloudy(), {"mask": "see"}, "sst"),
        (cloudy(), {"drift": DEPTH.assign_coords(lon=LON + 90)}, "covers none"),
        (cloudy(), {"drift": varying(pd.date_range("2024", periods=2))}, "input has none"),
        (weeks(), {"drift": varying(pd.date_range("2001", periods=2))}, "no time near"),
        (table(cloudy()).assign(depth=1.0), {"var": "sst", "drift": "depth"}, "at the targets"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_lined_up_is_refused_beforehand(data, options, cause):
    with pytest.raises(InputError, match=cause):
        targets_of(data, **options)


@pytest.mark.parametrize(("mask", "notes"), [(SEA, 0), (~SEA, 1)])
def test_a_mask_that_shuns_the_observations_gets_a_note(mask, notes):
    targets, catalog = targets_of(DEPTH.where(SEA), mask=mask)
    [piece] = catalog.slices
    found = targets.for_slice(piece, piece.read()).notes
    assert sum("Only 0 of the 72 observed cells" in note for note in found) == notes
