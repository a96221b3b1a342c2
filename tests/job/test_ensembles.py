"""Jobs with --regions, --realizations, and one box with --block."""

import json

import numpy as np
import pytest
import shapely
import xarray as xr
from core.test_joint import posterior
from matplotlib.figure import Figure

import pipeline
from kriging import Exponential, InputError, Kriging, Nugget, memory
from pipeline import cli

pytestmark = pytest.mark.filterwarnings("ignore::kriging.KrigingWarning")

COVARIANCE = Exponential(0.5, 300.0)
GIVEN = {"model": COVARIANCE, "noise": 0.01}
BOXES = {"Cloud $x$": (178, 51, -178, 55), "West": (170, 40, 177, 70), "Ashore": (0, 0, 1, 1)}
BAYS = {
    "type": "FeatureCollection",
    "features": [
        {
            "type": "Feature",
            "geometry": shapely.box(*box).__geo_interface__,
            "properties": {"name": name},
        }
        for name, box in BOXES.items()
    ],
}


def cloudy(count=1, side=14):
    """Weeks across the date line, each with a cloud, and a corner that is not sea."""
    lon, lat = np.linspace(174.1, 185.9, side), np.linspace(48.1, 57.9, side)[:, None]
    week, random = np.arange(count)[:, None, None], np.random.default_rng(0)
    truth = np.exp(np.sin(0.6 * lon + 0.2 * week) * np.cos(0.5 * lat))
    seen = truth * np.exp(0.05 * random.normal(size=truth.shape))
    seen[np.hypot(lon - 180 - week % 3, lat - 53) < 2.6] = np.nan
    sea = (lon > 175.5) | (lat > 50)
    days = np.datetime64("2024-06-03", "ns") + np.arange(count) * np.timedelta64(7, "D")
    variables = {"chl": (("time", "lat", "lon"), np.where(sea, seen, np.nan), {"units": "mg m-3"})}
    axes = {"time": days, "lat": lat[:, 0], "lon": lon}
    return xr.Dataset(variables | {"sea": (("lat", "lon"), sea)}, axes)


def cells_of(data):
    return np.stack(np.meshgrid(data.lon, data.lat), axis=-1).reshape(-1, 2)


def weights_of(data):
    (lon, lat), sea = cells_of(data).T, data.sea.values.ravel()
    inside = [(abs(lon - 180) < 2) & (abs(lat - 53) < 2), lon < 177]
    weights = np.array(inside) * sea * np.cos(np.radians(lat))
    return weights / weights.sum(axis=1, keepdims=True)


@pytest.mark.parametrize("log", [False, True])
def test_regional_means_are_the_dense_ones(log):
    data = cloudy(2)
    result = data.krige(regions=BAYS, mask="sea", log=log, interval=0.9, **GIVEN)
    assert result.region.values.tolist() == list(BOXES)
    assert result.chl_mean.dims == ("time", "region")
    assert result.chl_mean_variance.units == result.chl_variance.units
    assert result.chl_mean.sel(region="Ashore").isnull().all()
    cells, weights, values = cells_of(data), weights_of(data), data.chl[1].values.ravel()
    seen, found = np.isfinite(values), result.isel(time=1, region=[0, 1])
    values = np.log(values) if log else values
    mean, covariance = posterior(COVARIANCE, 0.01, cells[seen], values[seen], cells, sphere=True)
    if log:
        mean = np.exp(mean + covariance.diagonal() / 2)
        covariance = np.outer(mean, mean) * np.expm1(covariance)
    np.testing.assert_allclose(found.chl_mean, weights @ mean, rtol=1e-6)
    variances = np.vecdot(weights @ covariance, weights)
    np.testing.assert_allclose(found.chl_mean_variance, variances, rtol=1e-5)
    np.testing.assert_allclose(found.chl_mean_observed, weights @ seen, atol=1e-9)
    width = found.chl_mean_upper - found.chl_mean_lower
    np.testing.assert_allclose(width, 2 * 1.645 * np.sqrt(variances), rtol=0.02)


def test_realizations_are_those_of_sample_y():
    data = cloudy().isel(time=0, drop=True)
    options = {"log": True, "bounds": (0.5, 2.2), "calibrate": True}
    result = data.krige(realizations=12, seed=5, mask="sea", **options, **GIVEN)
    model = Kriging(COVARIANCE, noise=0.01, geometry="sphere", **options)
    fields = model.fit(cells_of(data), data.chl.values.ravel()).sample_y(cells_of(data), 12, 5)
    expected = np.where(data.sea, fields.T.reshape(12, 14, 14), np.nan)
    assert result.chl_realization.dims == ("realization", "lat", "lon")
    np.testing.assert_allclose(result.chl_realization, expected, rtol=1e-5)
    assert np.nanmax(expected) == 2.2


@pytest.mark.parametrize(
    "options",
    [
        {"series": True, "log": True},
        {"barrier": True, "bounds": (0.6, 2.0)},
        pytest.param({"block": True}, marks=pytest.mark.slow),
    ],
    ids=lambda options: next(iter(options)),
)
def test_realizations_agree_with_the_maps_and_the_means(options):
    data, count = cloudy(6 if "series" in options else 1, side=12), 200
    if "barrier" in options:
        data["sea"] = data.sea & ((abs(data.lon - 180.5) > 0.5) | (data.lat > 55))
    result = data.krige(regions=BAYS, realizations=count, mask="sea", **options).isel(time=-1)
    fields = result.chl_realization.values.reshape(count, -1)[:, data.sea.values.ravel()]
    mean, variance = (result[n].values[data.sea.values] for n in ("chl", "chl_variance"))
    ratio = ((fields - mean) ** 2).mean(axis=0).sum() / variance.sum()
    assert ratio == pytest.approx(1, abs=0.15)
    means = fields @ weights_of(data)[:, data.sea.values.ravel()].T
    errors = (means - result.chl_mean.values[:2]) / np.sqrt(result.chl_mean_variance.values[:2])
    assert np.abs(errors.mean(axis=0)).max() < 4 / np.sqrt(count)
    assert np.abs((errors**2).mean(axis=0) - 1).max() < 4 * np.sqrt(2 / count)


@pytest.mark.parametrize("output", ["maps.zarr", "maps.nc"])
def test_a_store_grows_by_the_week_and_keeps_to_its_regions(krige, tmp_path, output):
    data = cloudy(3)
    data.chl[1] = np.nan
    for k in range(3):
        data.isel(time=[k]).to_netcdf(tmp_path / f"week{k}.nc")
    for name in ("bays", "copy"):
        (tmp_path / f"{name}.geojson").write_text(json.dumps(BAYS))
    (tmp_path / "other.geojson").write_text(json.dumps(BAYS["features"][0]))
    job = "-o", output, "--mask", "sea", "--log", "--realizations", 3
    status, _, log = krige("week2.nc", *job, "--regions", "bays.geojson")
    assert status == 0
    assert "1 of the 3 regions" in log
    assert krige("week*.nc", *job, "--regions", "copy.geojson")[0] == 0
    status, _, log = krige("week*.nc", *job, "--regions", "other.geojson")
    assert status == 2
    assert "--regions of 1 with" in log

    expected = data.chunk(time=1).krige(regions=BAYS, realizations=3, mask="sea", log=True)
    assert expected.chl_mean.chunks
    expected = expected.compute()
    settings = {"engine": "zarr", "consolidated": False} if output.endswith("zarr") else {}
    with xr.open_dataset(output, **settings) as stored:
        assert stored.kriging_format_version == 2
        assert stored.region.values.tolist() == list(BOXES)
        for name in ("chl_realization", "chl_mean", "chl_mean_variance"):
            np.testing.assert_allclose(stored[name], expected[name], rtol=1e-6)
        assert stored.chl_mean[1].isnull().all()
        errors = (np.log(stored.chl_realization) - stored.chl_log)[::2].fillna(0).values
        assert abs(np.corrcoef(np.sign(errors.reshape(2, -1)))[0, 1]) < 0.2
    assert cli.main(["plot", output, "--regions", "-o", "series.png"]) == 0
    assert cli.main(["plot", output, "--no-land", "-o", "map.png"]) == 0
    assert cli.main(["status", output]) == 0


def test_workers_give_the_same_fields_and_means(scheduler):
    data, job = cloudy(side=52), {"regions": BAYS, "realizations": 2, "calibrate": True, **GIVEN}
    alone = data.krige(mask="sea", **job)
    assert alone.iterations > 0
    spread = data.krige(mask="sea", scheduler=scheduler, chunks=3, **job)
    np.testing.assert_allclose(spread.chl_realization, alone.chl_realization, atol=1e-5)
    np.testing.assert_allclose(spread.chl_mean_variance, alone.chl_mean_variance, rtol=1e-4)


@pytest.mark.slow
def test_a_slice_that_stays_in_chunks_gives_them_too(monkeypatch, scheduler):
    data, job = cloudy(side=52), {"regions": BAYS, "realizations": 2, "mask": "sea", **GIVEN}
    whole = data.krige(**job)
    monkeypatch.setattr(memory, "WHOLE", 1000)
    pieces = data.krige(**job)
    errors = (pieces.chl_realization - whole.chl) / np.sqrt(whole.chl_variance)
    assert float(errors.std()) == pytest.approx(1, abs=0.1)
    spread = data.krige(scheduler=scheduler, chunks=3, **job)
    np.testing.assert_allclose(spread.chl_realization, pieces.chl_realization, atol=1e-5)
    np.testing.assert_allclose(spread.chl_mean_variance, whole.chl_mean_variance, rtol=1e-4)
    np.testing.assert_allclose(pieces.chl_mean_variance, whole.chl_mean_variance, rtol=1e-4)


def test_one_box_is_averaged_over():
    data, nugget = cloudy().isel(time=0, drop=True), 0.2
    job = {"model": COVARIANCE + Nugget(nugget), "noise": 0.01, "block": True, "var": "chl"}
    result = data.krige(bbox=(176, 50, -178, 56), resolution=6, **job)
    assert result.chl.shape == (1, 1)
    ticks = (np.arange(46) + 0.5) * 6 / 46
    within = np.stack(np.meshgrid(176 + ticks, 50 + ticks), axis=-1).reshape(-1, 2)
    cells, values = cells_of(data), data.chl.values.ravel()
    seen, weights = np.isfinite(values), np.cos(np.radians(within[:, 1]))
    mean, covariance = posterior(COVARIANCE, 0.01 + nugget, cells[seen], values[seen], within, True)
    weights /= weights.sum()
    assert result.chl.item() == pytest.approx(weights @ mean, rel=1e-3)
    assert result.chl_variance.item() == pytest.approx(weights @ covariance @ weights, rel=0.01)

    whole, lat = data.krige(**job), float(data.lat[6])
    row = data.krige(bbox=(170, lat - 0.1, 190, lat + 0.1), **job)
    np.testing.assert_allclose(row.chl_variance, whole.chl_variance[[6]], rtol=1e-6)
    with pytest.raises(InputError, match="how large a cell is"):
        data.krige(points=[[180, 53]], **job)


def test_regions_are_drawn_with_their_intervals():
    result = cloudy(3).krige(regions=BAYS, mask="sea", log=True, interval=0.8, **GIVEN)
    figure = pipeline.plot(result, regions="West", figure=Figure())
    west, [ax] = result.sel(region="West"), figure.axes
    np.testing.assert_allclose(ax.lines[0].get_ydata(), west.chl_mean)
    band = ax.collections[0].get_paths()[0].vertices[:, 1]
    np.testing.assert_allclose(
        [band.min(), band.max()], [west.chl_mean_lower.min(), west.chl_mean_upper.max()]
    )
    legend = pipeline.plot(result, regions=True, figure=Figure()).legends[0]
    assert [text.get_text() for text in legend.get_texts()] == ["Cloud $x$", "West", "80% interval"]
    [ax] = pipeline.plot(result.isel(time=0), regions=True, figure=Figure()).axes
    assert [text.get_text() for text in ax.get_xticklabels()] == ["Cloud $x$", "West"]
    with pytest.raises(InputError, match=r"no region 'East'. There are: Cloud"):
        pipeline.plot(result, regions=["East"])
    with pytest.raises(InputError, match="no regional means"):
        pipeline.plot(cloudy().chl.krige(**GIVEN), regions=True)


def test_an_input_ensembles_labels_stay_with_its_members_and_not_with_the_draws():
    members = cloudy(2, side=6).chl.drop_vars("time").rename(time="realization")
    members = members.assign_coords(realization=[1, 0], centre=("realization", ["b", "a"]))
    result = members.krige(realizations=2, **GIVEN)
    assert result.centre.dims == ("realization_level",)
    assert result.centre.sel(realization_level=[0, 1]).values.tolist() == ["a", "b"]
