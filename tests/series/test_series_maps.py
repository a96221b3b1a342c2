"""What --series makes of a record, in a store and in memory."""

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import Client
from simulated_series import simulate

import pipeline
from kriging import Exponential, InputError, Kriging

pytestmark = pytest.mark.filterwarnings("ignore::kriging.KrigingWarning")

COVARIANCE = Exponential(0.7, 40.0, duration=30.0) + Exponential(0.3, 15.0, memory=20.0)
GIVEN = Kriging(COVARIANCE, noise=0.01, geometry="sphere")


def dense(points, days, values, targets, day):
    """Ordinary kriging with `GIVEN`, written out."""

    def between(a, b, lags):
        lon, lat = np.radians(np.vstack([a, b])).T
        xyz = 6371 * np.column_stack(
            [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
        )
        km = np.linalg.norm(xyz[: len(a), None] - xyz[len(a) :], axis=-1)
        return 0.7 * np.exp(-np.hypot(km / 40, lags / 30)) + 0.3 * np.exp(-km / 15 - abs(lags) / 20)

    system = np.pad(between(points, points, days[:, None] - days), (0, 1), constant_values=1.0)
    system += np.diag([*[0.01] * len(days), -1.0])
    sides = np.vstack([between(points, targets, days[:, None] - day), np.ones(len(targets))])
    weights = np.linalg.solve(system, sides)
    return values @ weights[:-1], 1 - (weights * sides).sum(axis=0)


def dense_map(data, days, window, day):
    seen = data.assign_coords(time=days).isel(time=window).to_dataframe().dropna().reset_index()
    cells = np.stack(np.meshgrid(data.lon, data.lat), -1).reshape(-1, 2)
    return dense(seen[["lon", "lat"]].values, seen.time.values, seen.sst.values, cells, day)


@pytest.mark.parametrize("calendar", ["standard", "360_day", "noleap"])
def test_each_map_is_exact_on_its_window_at_uneven_steps(calendar):
    days = np.array([0.0, 3.0, 10.0, 11.0, 40.0])
    every = xr.date_range("2024-02-20", periods=41, calendar=calendar, use_cftime=True)
    data = simulate(5, shape=(6, 7)).sst.assign_coords(time=every[days.astype(int)])
    data[2] = np.nan
    result = data.krige(series=True, model=GIVEN)
    for k, window in enumerate([[0, 1], [0, 1, 3], [1, 3], [1, 3, 4], [3, 4]]):
        mean, variance = dense_map(data, days, window, days[k])
        np.testing.assert_allclose(result.sst[k].values.ravel(), mean, atol=1e-7)
        np.testing.assert_allclose(result.sst_variance[k].values.ravel(), variance, atol=1e-7)
    assert (result.status == 1).all()
    assert "only from 2024-02-23 and 2024-03-0" in result.message.values[2]
    np.testing.assert_array_equal(result.n_observations, data.count(["lat", "lon"]))
    np.testing.assert_array_equal(result.sst_observed, data.notnull())


def test_floats_keep_their_own_times_within_a_period():
    random = np.random.default_rng(1)
    points, days = (
        random.uniform((-20, 40), (-19, 41), (90, 2)),
        random.integers(21 * 24, size=90) / 24,
    )
    values, targets = np.sin(5 * points[:, 0] + days / 4), points[:9] + 0.01
    times = pd.Timestamp("2024-01-01") + pd.to_timedelta(np.rint(24 * days), "h")
    table = pd.DataFrame({"lon": points[:, 0], "lat": points[:, 1], "time": times, "sst": values})
    result = pipeline.krige(table, period="7D", series=True, model=GIVEN, points=targets)
    np.testing.assert_allclose(
        result.sst[1], dense(points, days, values, targets, 10.5)[0], atol=1e-7
    )


def test_a_store_and_eager_and_lazy_arrays_learn_and_give_the_same(tmp_path):
    data = simulate(7, fixed=2.0, shape=(8, 9)).sst
    data[3] = np.nan
    eager = data.krige(series=True, log=True)
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("it computed")):
        lazy = data.chunk(time=1).krige(series=True, log=True)
    pipeline.run(data, tmp_path / "maps.zarr", series=True, log=True)
    for other in (lazy.compute(), xr.load_dataset(tmp_path / "maps.zarr")):
        xr.testing.assert_allclose(other[["sst", "sst_variance"]], eager[["sst", "sst_variance"]])
        for name in ("model", "message", "fingerprint"):
            assert other[name].values.tolist() == eager[name].values.tolist()
    assert len(set(np.delete(eager.model.values, 3))) == 1


def test_each_level_is_a_series_of_its_own(tmp_path):
    top, deep = (simulate(3, shape=(6, 7), seed=seed).sst for seed in (0, 1))
    data = xr.concat([top, deep - 9], pd.Index([0.1, 50.0], name="depth", dtype="float32"))
    data.depth.attrs = {"units": "m", "positive": "down"}
    for times in ([0, 1], [2]):
        pipeline.run(data.isel(time=times), tmp_path / "maps.zarr", series=True, model=GIVEN)
    alone = deep.krige(series=True, model=GIVEN).sst - 9
    np.testing.assert_allclose(xr.open_zarr(tmp_path / "maps.zarr").sst[:, 1], alone)
    np.testing.assert_allclose(data.krige(series=True, model=GIVEN).sst.sel(depth=50), alone)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"window": 2}, "belongs to a series"),
        ({"series": True, "window": "1,2,3"}, "before and after"),
        ({"series": True, "window": -1}, "before and after"),
        ({"model": GIVEN}, "changes with time"),
        ({"series": True, "relearn": True}, "concerns a store"),
        ({"series": True, "background": "absent.npz"}, "Cannot read the background"),
        ({"series": True, "background": __file__}, "is not a background"),
    ],
)
def test_options_that_cannot_be_meant_are_refused(options, words):
    with pytest.raises(InputError, match=words):
        simulate(2).sst.krige(**options)


def test_a_series_of_directions_is_refused():
    with pytest.raises(InputError, match="east and north components"):
        simulate(2).sst.rename("wind_direction").krige(series=True)


def test_a_series_needs_times():
    with pytest.raises(InputError, match="needs times"):
        simulate(1).sst[0].drop_vars("time").krige(series=True)


def test_screening_bounds_logs_and_intervals_go_with_a_series(tmp_path):
    clean = simulate(3, shape=(14, 14)).sst
    clean[1, 7, 7], top = np.nan, float(clean.quantile(0.9))
    wild = clean.copy()
    wild[1, 7, 7] = 0.01
    model = Kriging(
        Exponential(0.005, 40.0, duration=30.0), noise=1e-4, geometry="sphere", log=True
    )
    options = {"series": True, "model": model, "log": True, "bounds": (0, top), "interval": 0.9}
    for week in range(3):  # So that the neighbours come from the store.
        pipeline.run(wild[[week]], tmp_path / "maps.zarr", screen=True, **options)
    maps = xr.load_dataset(tmp_path / "maps.zarr")
    assert np.argwhere(maps.sst_rejected.values).tolist() == [[1, 7, 7]]
    np.testing.assert_allclose(maps.sst, clean.krige(**options).sst)
    assert ((maps.sst_lower <= np.exp(maps.sst_log).clip(max=top)) & (maps.sst_upper <= top)).all()
    assert (maps.sst_upper == top).any()


@pytest.mark.slow
def test_workers_learn_and_krige_as_threads_do(tmp_path):
    data = simulate(6, fixed=2.0).sst
    data[3] = np.nan
    data.to_netcdf(tmp_path / "weeks.nc")
    expected = data.krige(series=True)[["sst", "sst_variance"]]
    with Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None):
        pipeline.run(tmp_path / "weeks.nc", tmp_path / "whole.zarr", series=True)
        split = data.krige(series=True, chunks=2)
        lazy = data.chunk(time=1).persist().krige(series=True).compute()
    for found in (xr.load_dataset(tmp_path / "whole.zarr"), split, lazy):
        xr.testing.assert_allclose(found[list(expected)], expected, rtol=1e-4)
