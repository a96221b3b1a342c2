"""Large slices, which stay in pieces from reading to writing, against the same held whole.

"Large" is made small here, so that a few thousand observations take the path of millions.
"""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pipeline
from kriging import Exponential, Kriging, memory
from kriging.chunks.pieces import Team, fetch, itself
from kriging.errors import InputError
from kriging.executor import Threads
from kriging.model.geometry import Frame
from kriging.model.trend import Trend
from pipeline.cluster.actors import WITH_WORKERS
from pipeline.grids import grid as grids
from pipeline.inputs import read_in_pieces, scan
from pipeline.options import Options

MODEL = {"covariance": [{"kind": "exponential", "sill": 0.5, "length": 150.0}], "noise": 0.01}


@pytest.fixture
def large(monkeypatch):
    monkeypatch.setattr(memory, "WHOLE", 3000)


def _grid(random, weeks, folder):
    data = weeks(1, 40, 50)
    data["depth"] = data.sst * 0 + random.random((40, 50))
    data["sd"] = data.sst * 0 + 0.1
    data.sst[0, 5, :7], data.sst[0, 33, 3], data.depth[0, 20, 4] = -999, -9999, -9999
    data.sst[0, 2:38:7, 40] += 9
    data.sst[0, 30:, :9] = 0
    data.to_netcdf(folder / "in.nc")
    return [folder / "in.nc"], {"var": "sst", "drift": ["depth"], "error": "sd", "screen": True}


def _bounded_zarr(random, weeks, folder):
    weeks(1, 3, 400).to_zarr(folder / "in.zarr", consolidated=False)
    return [folder / "in.zarr"], {"bounds": (14.3, 15.8), "error": 0.2}


def _lazy(random, weeks, folder):
    return weeks(1, 40, 50).chunk(lat=16), {"screen": 2.5}


def _swaths(random, weeks, folder):
    for k, rows in enumerate([4, 60, 3, 5, 5]):
        lat, lon = np.meshgrid(np.arange(rows) / 20 + k, np.arange(30) / 20, indexing="ij")
        degrees = (random.normal(0, 25, lat.shape) % 360) * (1 if k != 4 else 0) + 1
        arrays = {"wind_direction": degrees, "lat": lat + lon / 9, "lon": lon - lat / 9}
        swath = xr.Dataset({name: (("line", "pixel"), a) for name, a in arrays.items()})
        swath.assign_coords(time=np.datetime64(f"2024-01-0{k + 1}")).to_netcdf(folder / f"{k}.nc")
    return sorted(folder.glob("*.nc")), {"var": "wind_direction", "period": "30D"}


def _table(random, weeks, folder):
    table = pd.DataFrame(random.random((900, 3)) + [500, 700, 3], columns=["x", "y", "zinc"])  # noqa: RUF005
    table.iloc[[5, 800], :2], table.iloc[[400, 850], :2], table.iloc[600, 2] = 0, -999, np.nan
    table.to_csv(folder / "in.csv", index=False)
    return [folder / "in.csv"], {}


def _scattered_netcdf(random, weeks, folder):
    _table(random, weeks, folder)
    pd.read_csv(folder / "in.csv").to_xarray().drop_vars("index").to_netcdf(folder / "in.nc")
    return [folder / "in.nc"], {"var": "zinc"}


@pytest.mark.parametrize("holders", [1, 2, 7])
@pytest.mark.parametrize("make", [_grid, _bounded_zarr, _lazy, _swaths, _table, _scattered_netcdf])
def test_pieces_hold_what_one_process_reads(tmp_path, weeks, monkeypatch, make, holders):
    monkeypatch.setattr(memory, "WHOLE", 1500)
    inputs, options = make(np.random.default_rng(0), weeks, tmp_path)
    [piece] = scan(inputs, Options(**options)).slices
    whole = piece.read()
    with Team(Threads(holders)) as team:
        [found] = read_in_pieces(team, [piece], lambda _: False)
        parts = fetch(itself, found.pieces)
    assert whole.notes
    assert sum(map(bool, parts)) >= min(holders, 3)
    for name in ("fingerprint", "circle", "n_rejected"):
        assert getattr(found, name) == getattr(whole, name)
    assert [sorted(note.strip(".").replace(",", "").split()) for note in found.notes] == [
        sorted(note.strip(".").replace(",", "").split()) for note in whole.notes
    ]
    for name in ("points", "values", "error", "times"):
        if (expected := getattr(whole, name)) is not None:
            arrays = [getattr(part, name) for part in parts]
            np.testing.assert_array_equal(np.concatenate(arrays), expected)
    for name, expected in whole.columns.items():
        np.testing.assert_array_equal(np.concatenate([p.columns[name] for p in parts]), expected)


def test_an_input_is_refused_as_a_whole_and_not_by_its_pieces(tmp_path, weeks, large, executor):
    data = weeks(1, 60, 70)
    data.sst[0, :25] *= -1
    data.to_netcdf(tmp_path / "in.nc")
    how = {"model": MODEL, "scheduler": executor.client, "chunks": 2, "overwrite": True}
    pipeline.run(tmp_path / "in.nc", tmp_path / "out", log=True, **how)
    count = int((data.sst <= 0).sum())
    assert f"{count:,} observations with a zero" in xr.open_zarr(tmp_path / "out").message.values[0]
    with pytest.raises(InputError, match=f"{int(data.sst.count()):,} values lie outside"):
        pipeline.run(tmp_path / "in.nc", tmp_path / "out", bounds=(0, 1), **how)


def assert_same(first, second, within=1e-5):
    first, second = xr.open_zarr(first), xr.open_zarr(second)
    assert first.status.values.tolist() == [1] * first.status.size
    for name in set(first.data_vars) - {"iterations", "residual", "model"}:
        if first[name].dtype.kind == "f":
            np.testing.assert_allclose(first[name], second[name], 0, within, err_msg=name)
        else:
            np.testing.assert_array_equal(first[name], second[name], err_msg=name)


def _coast(data):
    lon, lat = np.meshgrid(data.lon, data.lat)
    data["sea"] = ("lat", "lon"), ~((abs(lon + 8) < 0.15) & (lat < 43))
    data["sst"] = (data.sst + 1.0 * (lon > -8) * np.clip(43 - lat, 0, 1)).where(data.sea)
    return data


@pytest.mark.parametrize(
    "options",
    [
        {"log": True, "screen": 4, "trend": "linear", "drift": ["depth"], "max_distance": 30},
        {"model": MODEL | {"noise": 0}, "block": True},
        {"model": MODEL, "mask": "sea", "barrier": True, "calibrate": True},
    ],
    ids=["fitted", "noiseless", "barrier"],
)
def test_workers_and_threads_give_one_answer(tmp_path, weeks, large, executor, options):
    data = _coast(weeks(1, 70, 80))
    data["depth"] = data.sea * 0 + np.sin(data.lon * 3) * data.lat
    data.to_netcdf(tmp_path / "in.nc")
    job = {"var": "sst", "tol": 1e-8, **options}
    pipeline.run(tmp_path / "in.nc", tmp_path / "threads", **job)
    pipeline.run(tmp_path / "in.nc", tmp_path / "split", scheduler=executor.client, chunks=3, **job)
    assert_same(tmp_path / "split", tmp_path / "threads")


@pytest.mark.slow
def test_a_series_runs_in_pieces(tmp_path, weeks, large, executor):
    weeks(3, 36, 50).to_netcdf(tmp_path / "in.nc")
    term = MODEL["covariance"][0] | {"duration": 20.0}
    job = {"model": MODEL | {"covariance": [term]}, "series": True, "tol": 1e-8}
    pipeline.run(tmp_path / "in.nc", tmp_path / "threads", **job)
    pipeline.run(tmp_path / "in.nc", tmp_path / "split", scheduler=executor.client, chunks=2, **job)
    assert_same(tmp_path / "split", tmp_path / "threads")


def test_excerpts_predict_as_the_whole_model_and_a_dense_solve_do(tmp_path, weeks, monkeypatch):
    data = weeks(1, 56, 64)
    job = {"model": MODEL, "calibrate": True}
    exact = data.sst.krige(model=MODEL, operator="dense")
    monkeypatch.setattr(memory, "WHOLE", 3000)
    with monkeypatch.context() as patch:
        patch.setattr("pipeline.job.capacity.stays_in_chunks", lambda *_: False)
        whole = data.sst.krige(**job)
    monkeypatch.setattr("kriging.posterior.excerpts._MOST_TARGETS", 400)
    plain, calibrated = data.sst.krige(model=MODEL), data.sst.krige(**job)
    np.testing.assert_allclose(plain.sst, exact.sst, atol=1e-4)
    ratio = np.sqrt(plain.sst_variance / exact.sst_variance)
    assert ratio.min() > 0.999
    assert ratio.quantile(0.99) < 1.005
    assert abs(np.sqrt(calibrated.sst_variance / whole.sst_variance) - 1).quantile(0.99) < 0.005


def test_repeated_sites_are_merged_across_pieces(tmp_path, large, executor):
    random = np.random.default_rng(0)
    table = pd.DataFrame(random.random((4000, 3)), columns=["x", "y", "zinc"])
    again = table[:500].assign(zinc=random.random(500))
    model = Kriging(Exponential(1.0, 0.3))
    how = {"model": model, "points": again[["x", "y"]], "scheduler": executor.client, "chunks": 2}
    pipeline.run(pd.concat([table, again]), tmp_path / "out", **how)
    result = xr.open_zarr(tmp_path / "out")
    assert "1,000 observations at duplicate sites into 500" in str(result.message.values)
    np.testing.assert_allclose(
        result.zinc.squeeze(), (again.zinc + table.zinc[:500]) / 2, atol=1e-4
    )


@pytest.mark.parametrize("count", [2, 3, 50])
def test_the_trends_terms_do_not_depend_on_the_pieces(count):
    points, drift = np.random.default_rng(0).random((2, 90, 2))
    frame = Frame.around(points, "sphere")
    with Team(Threads(1)) as team:
        pieces = (team.spread(np.array_split(array, count)) for array in (points, drift))
        found, expected = Trend("linear", frame, *pieces), Trend("linear", frame, points, drift)
    np.testing.assert_allclose(found.basis(points, drift), expected.basis(points, drift), atol=1e-9)


def test_a_fit_to_a_sample_is_close_to_the_fit_to_all(monkeypatch):
    random = np.random.default_rng(0)
    waves = np.hypot(*np.meshgrid(np.fft.fftfreq(300), np.fft.fftfreq(300)))
    field = np.fft.ifft2(np.fft.fft2(random.normal(size=waves.shape)) * (waves**2 + 1e-4) ** -0.75)
    points = np.argwhere(random.random(waves.shape) < 0.8)
    values = field.real[*points.T] / field.real.std() + random.normal(0, 0.2, len(points))
    whole = Kriging(Exponential()).fit_covariance(points, values)
    monkeypatch.setattr(memory, "WHOLE", 40_000)
    sample = Kriging(Exponential()).fit_covariance(points, values)
    for lag in (1, 3, 10):
        expected, found = (
            model.noise_ - model.covariance_.sill * np.expm1(-lag / model.covariance_.length)
            for model in (whole, sample)
        )
        assert found == pytest.approx(expected, rel=0.05)
    assert sample.n_observations_ == len(points)


@pytest.mark.slow
def test_the_driver_is_sent_no_more_for_more_observations(tmp_path, weeks, large, executor):
    sizes, sent = [], []
    for side in (100, 220):
        (data := weeks(1, side, side)).to_netcdf(tmp_path / f"{side}.nc")
        before, points = WITH_WORKERS.nbytes, pd.DataFrame({"lon": [-9.0], "lat": [42.0]})
        how = {"model": MODEL, "points": points, "scheduler": executor.client, "chunks": 2}
        assert pipeline.run(tmp_path / f"{side}.nc", tmp_path / str(side), **how).ok
        sizes.append(int(data.sst.count()))
        sent.append(WITH_WORKERS.nbytes - before)
    # Reading looks for codes in a sample, at 8 bytes each. A vector would add 16 in every step.
    assert sent[1] - sent[0] < 24 * (sizes[1] - sizes[0])


def test_few_blocks_are_shared_among_the_workers(executor):
    block = (slice(10, 700), slice(5, 400))
    covered = np.zeros((700, 400), int)
    for part in grids.Grid.parts(block):
        covered[part] += 1
        assert covered[part].size <= 65_536
    assert covered[block].min() == covered.max() == 1 == covered.sum() / covered[block].size

    wholes = [([(k, 2), (k, 3)], (10 * k,)) for k in range(3)] + [([], (7,))]
    found = executor.stream_in_parts(pow, lambda *parts: list(parts), wholes)
    assert dict(found) == {0: [0, 0, 0], 1: [10, 1, 1], 2: [20, 4, 8], 3: [7]}
    with pytest.raises(ZeroDivisionError):
        list(executor.stream_in_parts(divmod, max, [([(1, 1), (1, 0)], ())]))
