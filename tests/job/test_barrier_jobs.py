"""--barrier in whole jobs: where its map comes from, and all that it combines with."""

import json
import logging

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from core import twin

import pipeline
from kriging import Barrier, Exponential, InputError, Kriging, load_model
from pipeline import cli

pytestmark = pytest.mark.filterwarnings("ignore::kriging.KrigingWarning")

MODEL = Exponential(sill=1.0, length=30.0)
AXIS = np.arange(36.0)
X, Y = np.meshgrid(AXIS, AXIS)
CELLS = np.stack([X, Y], axis=-1)
LAKE = (X >= 30) & (Y >= 32)
WATER = ~(((X == 17) | (X == 18)) & (Y >= 6)) & ~((X >= 26) & (Y >= 28)) | LAKE
# Warm on one side of the peninsula and cold on the other, and the two mix round its tip.
TRUTH = 5 + np.arctan2(X - 17.5, 6 - Y) / 2 + 0.05 * np.sin(X + 2 * Y) + 3 * LAKE
GAP = (X > 18) & (X < 25) & (Y > 14) & (Y < 27)
SEEN = WATER & ~GAP


def mapped(values, name="v"):
    return xr.DataArray(values, {"y": AXIS, "x": AXIS}, name=name)


MASK, DATA = mapped(WATER, "water"), mapped(np.where(SEEN, TRUTH, np.nan))


def dense(seen, values=TRUTH, water=WATER):
    """The mean and the variance at the water's cells."""
    barrier, points = Barrier(AXIS, AXIS, water), (CELLS[seen], CELLS[water])
    amplitudes = tuple(map(barrier.amplitudes, points))
    mean, std = twin.krige(MODEL, 0, points[0], values[seen], points[1], amplitudes=amplitudes)
    return mean, std**2


def gap_error(result):
    return float(np.sqrt(np.mean((result.v.values - TRUTH)[..., GAP] ** 2)))


def days(field, count=3):
    return field.expand_dims(time=pd.date_range("2024-01-01", periods=count)).copy()


def test_a_masked_grid_against_dense_kriging():
    result, (mean, variance) = DATA.krige(model=MODEL, mask=MASK, barrier=True), dense(SEEN)
    np.testing.assert_allclose(result.v.values[WATER], mean, atol=1e-4)
    np.testing.assert_allclose(result.v_variance.values[WATER], variance, rtol=0.04, atol=1e-6)
    assert result.v.isnull().values[~WATER].all()
    assert gap_error(result) < gap_error(DATA.krige(model=MODEL, mask=MASK)) / 4


def test_a_table_a_part_of_the_grid_and_a_turned_mask_give_the_same():
    exact, options = DATA.krige(model=MODEL, mask=MASK, barrier=True).v, {"barrier": True}
    table = pd.DataFrame({"x": X[SEEN], "y": Y[SEEN], "v": TRUTH[SEEN]})
    listed = pipeline.krige(table, model=MODEL, points=CELLS[GAP], mask=MASK, **options)
    np.testing.assert_allclose(listed.v, exact.values[GAP], atol=1e-4)
    part = DATA.krige(model=MODEL, mask=MASK.T[::-1, ::-1], bbox=(19, 15, 24, 26), **options)
    np.testing.assert_allclose(part.v.values.ravel(), exact.values[GAP], atol=1e-4)


def test_a_curvilinear_mask_keeps_its_walls():
    mask = xr.DataArray(WATER, {"x": (("j", "i"), X), "y": (("j", "i"), Y)}, ("j", "i"), "water")
    assert gap_error(DATA.krige(model=MODEL, mask=mask, barrier=True)) < 0.1


def test_every_remedy_at_once_against_dense_kriging():
    values, inland = np.exp(TRUTH - 5), (X == 28) & (Y == 30)
    bad = SEEN & (X % 9 == 4) & (Y % 9 == 3) & ~LAKE
    data = mapped(np.where(SEEN | inland, np.where(bad, values / 200, values), np.nan))
    options = {"log": True, "bounds": (0, 50), "estimate": "median", "interval": 0.9}
    result = data.krige(model=MODEL, mask=MASK, barrier=True, screen=True, **options)
    np.testing.assert_array_equal(result.v_rejected, bad)
    np.testing.assert_array_equal(result.v_observed, SEEN & ~bad)
    assert "1 inland of --barrier" in result.message.item()
    mean, variance = dense(SEEN & ~bad, np.log(values.clip(max=50)))
    for name, z in (("v", 0), ("v_upper", 1.644854)):
        exact = np.exp(mean + z * np.sqrt(variance)).clip(max=50)
        np.testing.assert_allclose(result[name].values[WATER], exact, rtol=0.01)


def test_each_slice_has_the_barrier_of_its_own_mask():
    opened = WATER | (X < 20)
    data = days(DATA, 2).to_dataset().assign(water=(("time", "y", "x"), [WATER, opened]))
    result = data.krige(var="v", model=MODEL, mask="water", barrier=True)
    for found, water in zip(result.v.values, (WATER, opened), strict=True):
        np.testing.assert_allclose(found[water], dense(SEEN, water=water)[0], atol=1e-4)


def test_a_slice_seen_only_inland_has_no_data():
    data = days(DATA, 2)
    data[1] = np.where((X == 28) & (Y == 30), 1.0, np.nan)
    result = data.krige(model=MODEL, mask=MASK, barrier=True)
    assert "no usable observation. Left out 1 inland" in result.message.values[1]


def test_a_store_keeps_its_barrier(tmp_path):
    xr.merge([DATA, MASK]).to_netcdf(path := tmp_path / "in.nc")
    line = ["run", str(path), "-o", str(store := tmp_path / "out.zarr"), "-q", "--mask", "water"]
    assert cli.main([*line, "--barrier"]) == 0
    stored = xr.open_zarr(store)
    assert gap_error(stored) < 0.1
    assert (json.loads(stored.kriging_options)["barrier"], stored.kriging_format_version) == (1, 2)
    assert cli.main([*line, "--barrier"]) == 0
    assert cli.main(line) == cli.main([*line, "--barrier", "--detour", "9"]) == 2


@pytest.mark.slow
def test_a_series_outlives_the_files_that_held_its_mask(tmp_path):
    store, options = tmp_path / "out.zarr", {"mask": "water", "series": True, "screen": True}
    for k, day in enumerate(days(DATA, 4)):
        drifted = (day + 0.1 * np.sin(X / 7 + k)).expand_dims("time")
        xr.merge([drifted, MASK]).to_netcdf(tmp_path / f"{k}.nc")
    pipeline.run([tmp_path / f"{k}.nc" for k in range(3)], store, barrier=True, **options)
    for k in range(3):
        (tmp_path / f"{k}.nc").unlink()
    pipeline.run(tmp_path / "3.nc", store, barrier=True, **options)
    stored = xr.open_zarr(store)
    assert stored.v.notnull().sum(["y", "x"]).values.tolist() == [WATER.sum()] * 4
    assert gap_error(stored) < 0.15


@pytest.mark.slow
def test_workers_and_lazy_results_agree_with_threads():
    from distributed import Client

    data, options = days(DATA, 2), {"model": MODEL, "mask": MASK, "barrier": True}
    exact = data.krige(**options)
    with Client(n_workers=2, threads_per_worker=1, dashboard_address=None, host="127.0.0.1"):
        others = [data.krige(chunks=chunks, operator="tree", **options) for chunks in (None, 3)]
        others.append(data.chunk(time=1).krige(**options | {"mask": MASK.chunk()}).compute())
    for other in others:
        np.testing.assert_allclose(other.v, exact.v, atol=1e-3)
        np.testing.assert_allclose(other.v_variance, exact.v_variance, rtol=0.04, atol=1e-5)


def test_fit_and_validate_go_round_the_land(tmp_path):
    xr.merge([DATA, MASK]).to_netcdf(path := tmp_path / "in.nc")
    slopes = []
    for k, flags in enumerate([[], ["--barrier"]]):
        line = ["fit", str(path), "-o", str(tmp_path / f"{k}.json"), "--mask", "water"]
        assert cli.main([*line, "--covariance", "exponential", *flags]) == 0
        fitted = load_model(tmp_path / f"{k}.json").covariance
        slopes.append(fitted.sill / fitted.length)
    assert slopes[1] < slopes[0] / 3
    plain, barred = (
        pipeline.validate(path, model=MODEL, mask="water", barrier=barrier, folds=5, size=8)
        for barrier in (False, True)
    )
    assert barred.scores["model 1"].rmse < plain.scores["model 1"].rmse / 2


@pytest.mark.slow
@pytest.mark.parametrize("step", [0.25, 3.0], ids=["a region", "the globe"])
def test_the_pacific_does_not_cross_panama(step):
    pacific = [[-79.3, 8.5], [-79.0, 8.0], [-80.0, 6.5]]
    table = pd.DataFrame(pacific, columns=["lon", "lat"]).assign(v=1.0)
    box = (-180, -90, 180, 90) if step > 1 else (-84, 4, -75, 13)
    options = {"model": Exponential(1.0, 2000.0), "trend": 0.0, "ocean": True}
    result = pipeline.krige(table, bbox=box, resolution=step, barrier=True, **options).v
    assert abs(result.sel(lon=-79.5, lat=10.5, method="nearest")) < 0.1
    assert result.sel(lon=-79.5, lat=4.5, method="nearest") > 0.75


def test_a_field_in_zones_of_latitude_is_advised_a_trend(caplog):
    degrees = {"lat": 4 * AXIS - 70, "lon": AXIS / 2}
    mask, zoned = (xr.DataArray(v, degrees, name="v") for v in (WATER, np.sin(Y / 11)))
    options = {"model": Exponential(1.0, 900.0), "mask": mask, "barrier": True}
    runs = (zoned, {}), (zoned, {"trend": "quadratic"}), (zoned.copy(data=np.sin(X)), {})
    said = []
    for data, more in runs:
        caplog.clear()
        with caplog.at_level(logging.INFO, "pipeline"):
            data.where(mask).krige(**options, **more)
        said.append("between latitudes" in caplog.text)
    assert said == [True, False, False]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"barrier": True}, "where the land is"),
        ({"mask": MASK, "detour": 5}, "a setting of barrier"),
        ({"mask": MASK, "barrier": True, "detour": 0.5}, "detour must be at least 2"),
        ({"ocean": True, "barrier": True}, "needs longitude and latitude"),
        ({"mask": MASK & False, "barrier": True}, "zero or missing at every target"),
        ({"model": Kriging(MODEL, barrier=Barrier(AXIS, AXIS, WATER))}, "draws its own"),
    ],
)
def test_what_cannot_be_done_is_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        DATA.krige(**options)


def depths(*waters, count=3):
    """A record whose files hold their own mask, which differs from level to level."""
    depth = xr.DataArray(10.0 * np.arange(len(waters)), dims="depth", attrs={"positive": "down"})
    water = xr.concat([mapped(each) for each in waters], "depth").assign_coords(depth=depth)
    field = days(mapped(np.where(GAP, np.nan, TRUTH)).where(water), count)
    thinned = field.where((field.x + field.y) % 3 == 0).transpose("time", "depth", "y", "x")
    return xr.Dataset({"v": thinned, "water": water})


@pytest.mark.parametrize("series", [False, True])
@pytest.mark.parametrize("dry", [0, 1])
def test_a_level_that_is_all_land_is_empty_and_no_failure(dry, series, tmp_path):
    data = depths(*np.roll([WATER & False, WATER], dry, axis=0), count=2)
    model = Exponential(1.0, 30.0, memory=5.0) if series else MODEL
    options = {"var": "v", "mask": "water", "barrier": True, "model": model, "series": series}
    assert pipeline.run(data, tmp_path / "out.zarr", **options).ok
    result = xr.open_zarr(tmp_path / "out.zarr")
    assert (result.status[:, dry] == 2).all()
    alone = data.isel(depth=1 - dry).krige(**options)
    np.testing.assert_allclose(result.v[:, 1 - dry], alone.v, atol=1e-6)


def test_a_series_revises_a_map_by_its_own_barrier_when_its_file_is_gone(tmp_path):
    data = depths(WATER | True, WATER, count=2)
    data["v"] = data.v + xr.DataArray([0.0, 0.5], dims="time") * np.cos(data.y / 5)
    model = Kriging(Exponential(1.0, 30.0, memory=5.0), noise=0.01)
    options = {"var": "v", "mask": "water", "barrier": True, "model": model, "series": True}
    for k in range(2):
        pipeline.run(data.isel(time=[k]), tmp_path / "out.zarr", **options)
    grown = xr.open_zarr(tmp_path / "out.zarr")
    np.testing.assert_allclose(grown.v, data.krige(**options).v, atol=1e-6)
