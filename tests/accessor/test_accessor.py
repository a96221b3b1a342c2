import inspect
import json
import pydoc
import subprocess
import sys

import dask
import dask.array
import numpy as np
import pytest
import xarray as xr
from distributed import Client, get_task_stream
from scenes import MODEL, cloudy, on_grid, slope, table, weeks

import pipeline
from kriging import Exponential, InputError, Kriging, KrigingWarning, Matern, Nugget
from pipeline.job.one_task import Kriger

pytestmark = pytest.mark.filterwarnings("ignore::kriging.KrigingWarning")


def assert_same(first, second, leaving_out=()):
    """Every variable, type and attribute, but for the time at which they were made."""
    first, second = (
        result.drop_vars(leaving_out).assign_attrs(history="").compute()
        for result in (first, second)
    )
    xr.testing.assert_identical(first, second)
    texts = dict.fromkeys(["message", "model", "fingerprint"], "text")  # Lazy ones have a width.
    assert {**first.dtypes, **texts} == {**second.dtypes, **texts}


def forbidden(*_, **__):
    raise AssertionError("something was computed")


def patchy():
    """Four weeks, of which the second is too sparse to fit and the last is empty."""
    data = weeks(4)
    data[[1, 3]] = np.nan
    data[1, 3, 4], data[1, 8, 2] = 15.0, 16.0
    return data


@pytest.fixture(scope="module")
def client():
    settings = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "set_as_default": False}
    settings |= {"processes": False, "protocol": "tcp"}
    with Client(n_workers=2, threads_per_worker=1, **settings) as running:
        yield running


def test_the_result_is_what_the_store_holds(tmp_path):
    data = weeks(2)
    pipeline.run(data, tmp_path / "maps.zarr", model=MODEL, log=True)
    stored, result = xr.open_zarr(tmp_path / "maps.zarr"), data.krige(model=MODEL, log=True)
    xr.testing.assert_equal(result, stored)
    for name in stored.variables:
        assert result[name].attrs == stored[name].attrs


def test_arrays_datasets_and_frames_give_the_same_maps():
    field = cloudy()
    expected = pipeline.krige(field, model=MODEL)
    assert_same(field.krige(model=MODEL), expected)
    assert_same(field.to_dataset().assign(other=field + 1).krige(var="sst", model=MODEL), expected)
    from_rows = table(field).krige(model=MODEL, grid=field)
    np.testing.assert_allclose(from_rows.sst, expected.sst)


def test_time_is_a_dimension_only_if_it_was_one():
    week = weeks().isel(time=1)
    for data in (week, week.chunk(), weeks(1), cloudy()):
        result = data.krige(model=MODEL)
        assert result.sst.dims == data.dims
        xr.testing.assert_equal(result.sst.coords.to_dataset(), data.coords.to_dataset())


def test_the_input_is_left_as_it_was():
    data = weeks(2)
    before = data.copy(deep=True)
    data.krige(model=MODEL, log=True).sst[:] = 0
    xr.testing.assert_identical(data, before)


@pytest.mark.parametrize("chunks", [{"time": 1}, {"time": 3, "lat": 5, "lon": 7}])
def test_chunked_equals_eager_with_sparse_and_empty_slices(chunks):
    eager = patchy().krige(log=True)
    assert eager.status.values.tolist() == [1, 1, 1, 2]
    assert "borrowed the model of 2024-06-03" in eager.message.values[1]
    assert_same(patchy().chunk(chunks).krige(log=True), eager)


def test_chunked_equals_eager_with_levels_and_any_order():
    depth = xr.DataArray([0.0, 1.0], {"depth": ("depth", [5.0, 50.0], {"positive": "down"})})
    data = (weeks(2) + depth).rename("sst").transpose("lon", "depth", "time", "lat")[:, :, ::-1]
    eager = data.krige(model=MODEL)
    np.testing.assert_allclose(eager.sst.diff("depth"), 1)
    assert_same(data.chunk(time=1).krige(model=MODEL), eager)


@pytest.mark.parametrize("by_name", [True, False])
def test_lazy_stays_lazy(by_name):
    depth = on_grid(slope)
    data = xr.Dataset({"sst": weeks(), "depth": depth, "sea": depth > -22})

    def kriged(data):
        mask, drift = ("sea", "depth") if by_name else (data.sea, data.depth)
        return data.krige(var="sst", model=MODEL, mask=mask, drift=drift, resolution=1)

    with dask.config.set(scheduler=forbidden):
        result = kriged(data.chunk(time=1))
        repr(result), result._repr_html_()
    assert result.sst.chunks[0] == result.status.chunks[0] == (1, 1, 1)
    assert_same(result, kriged(data))


def test_one_lazy_slice_reads_only_its_own_input_and_only_once():
    data, read = weeks(), []

    def load(k):
        read.append(k)
        return data.values[k]

    layers = [dask.array.from_delayed(dask.delayed(load)(k), (12, 12), float) for k in range(3)]
    result = data.copy(data=dask.array.stack(layers)).krige(model=MODEL)
    assert result.isel(time=1).compute().status == 1
    assert read == [1]


@pytest.mark.filterwarnings("error::xarray.SerializationWarning")
@pytest.mark.parametrize("save", ["to_netcdf", "to_zarr"])
def test_saving_a_lazy_result_kriges_each_slice_once(tmp_path, monkeypatch, save):
    eager, kriged, krige = weeks(2).krige(log=True), [], Kriger.krige
    monkeypatch.setattr(Kriger, "krige", lambda *call: kriged.append(call[1].label) or krige(*call))
    getattr(weeks(2).chunk(time=1).krige(log=True), save)(tmp_path / "maps")
    assert sorted(kriged) == ["2024-06-03", "2024-06-10"]
    engine = "zarr" if save == "to_zarr" else "netcdf4"
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "maps", engine=engine), eager)


def labelled():
    """Three weeks, last first, with a coordinate of every kind and the dimensions out of order."""
    data = weeks()[::-1].expand_dims(altitude=[0.0]).transpose("lon", "altitude", "time", "lat")
    area = (("lat", "lon"), np.outer(data.lat, data.lon), {"units": "km2"})
    return data.assign_coords(sensor="VIIRS", week=("time", [25, 24, 23]), area=area)


@pytest.mark.parametrize("chunks", [None, {"time": 1}])
@pytest.mark.parametrize("bbox", [None, (-19, 41, -16, 44)])
def test_coordinates_and_the_order_of_dimensions_are_kept(chunks, bbox):
    data = labelled().chunk(chunks) if chunks else labelled()
    result = data.krige(model=MODEL, bbox=bbox).sst
    expected = data.squeeze("altitude").sel(time=result.time, lat=result.lat, lon=result.lon)
    assert result.dims == ("lon", "time", "lat")
    xr.testing.assert_equal(result.coords.to_dataset(), expected.coords.to_dataset())
    assert result.area.units == "km2"
    np.testing.assert_allclose(result.where(expected.notnull()), expected, atol=1e-6)


def test_coordinates_that_no_longer_apply_are_dropped():
    result = labelled().krige(model=MODEL, resolution=0.7, period="7D")
    assert set(result.coords) == {"time", "lat", "lon", "sensor", "altitude"}


def test_a_map_of_many_moments_takes_no_label_from_the_first():
    rows = table(cloudy()).to_xarray().set_coords(["lon", "lat"]).sst
    moments = np.datetime64("2024-06-03", "ns") + rows.index.astype("m8[h]")
    result = rows.assign_coords(time=moments, site=rows.index * 2).krige(model=MODEL, resolution=1)
    assert set(result.coords) == {"time", "lat", "lon"}


def test_a_time_dimension_of_another_name_keeps_its_place_and_labels():
    result = labelled().rename(time="date").krige(model=MODEL)
    assert result.sst.dims == ("lon", "time", "lat")
    assert result.week.values.tolist() == [23, 24, 25]


def test_a_reference_system_stays_where_rioxarray_finds_it():
    pytest.importorskip("rioxarray")
    data = cloudy().rename(lon="x", lat="y")
    data = data.assign_coords(x=5e5 + 1e3 * data.x, y=1e5 * data.y).rio.write_crs(32632)
    assert data.krige(model=Exponential(sill=1, length=1e4)).sst.rio.crs == data.rio.crs


def test_a_results_own_model_is_taken_in_any_form():
    first = weeks(2).krige(log=True)
    own = first.isel(time=1)
    for model in (own, own.model, own.model.values, own.model.item()):
        again = cloudy(seed=1).krige(model=model, calibrate=True)
        np.testing.assert_allclose(again.sst, own.sst)
    with pytest.raises(InputError, match=r"holds 2 models.*isel"):
        cloudy().krige(model=first.model)


def test_a_covariance_is_taken_by_its_name():
    expected = cloudy().krige(model=Matern(nu=2.5) + Nugget())
    assert_same(cloudy().krige(model="matern:2.5 + nugget"), expected)
    assert json.loads(expected.model.item())["covariance"][0]["nu"] == 2.5
    with pytest.raises(InputError, match=r"no model file 'matren'.*spherical"):
        cloudy().krige(model="matren")


@pytest.mark.parametrize("log", [False, True])
def test_one_number_serves_as_every_error(tmp_path, log):
    data = cloudy()
    expected = data.krige(model=MODEL, log=log, error=xr.full_like(data, 0.3))
    data.to_netcdf(tmp_path / "in.nc")
    pipeline.run(tmp_path / "in.nc", tmp_path / "out.nc", model=MODEL, log=log, error="0.3")
    assert abs(expected.sst - data).max() > 1e-3
    for result in (
        data.krige(model=MODEL, log=log, error=0.3),
        xr.load_dataset(tmp_path / "out.nc"),
    ):
        np.testing.assert_allclose(result.sst, expected.sst)
        assert json.loads(result.kriging_options)["error"] == 0.3


def test_noise_is_given_or_fitted_with_any_model():
    given = cloudy().krige(model=Kriging(MODEL, noise=5.0, geometry="sphere"), noise=0.09)
    np.testing.assert_allclose(given.sst, cloudy().krige(model=MODEL, error=0.3).sst)
    assert cloudy().krige(noise=0.02).noise_variance == 0.02
    assert 0.005 < cloudy().krige(model=Matern(1, 100, nu=2.5), noise="fit").noise_variance < 0.02


def test_help_shows_the_options():
    method = cloudy().krige
    assert {"log", "max_distance"} < inspect.signature(method).parameters.keys()
    assert "max_distance: Leave cells further" in pydoc.render_doc(method)
    assert "overwrite" in inspect.signature(pipeline.run).parameters
    assert "overwrite" not in inspect.signature(method).parameters


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"max_distance": -1}, "`max_distance` must be"),
        ({"grid": cloudy(), "resolution": 1}, "Give `grid` or `resolution`, not both"),
        ({"model": Kriging(MODEL, log=True), "log": False}, "log=False conflicts.*with log=True"),
        ({"mask": "a --mask.nc:sea"}, "a --mask.nc"),
    ],
)
def test_refusals_are_spelled_for_python(tmp_path, options, words):
    with pytest.raises(InputError, match=words):
        cloudy().krige(**options)
    with pytest.raises(InputError, match=words):
        pipeline.run(cloudy(), tmp_path / "out.zarr", **options)


@pytest.mark.parametrize("how", ["eager", "lazy", "persisted", "split"])
def test_the_active_client_does_the_work(client, how):
    expected = patchy().krige()
    with client.as_current(), dask.config.set(scheduler=client), get_task_stream(client) as stream:
        data = patchy() if how == "eager" else patchy().chunk(time=1)
        data = data.persist() if how == "persisted" else data
        result = data.krige(chunks=2 if how == "split" else None)
        assert bool(result.chunks) == (how in ("lazy", "persisted"))
        result = result.compute()
    assert stream.data
    xr.testing.assert_allclose(result[["sst", "sst_variance"]], expected[["sst", "sst_variance"]])


def test_an_empty_slice_is_warned_of_by_its_date():
    data = weeks(2).where(lambda data: data.time == data.time[0])
    with pytest.warns(KrigingWarning, match="2024-06-10: It holds no usable observation"):
        result = data.krige(model=MODEL)
    assert result.sst[1].isnull().all()


@pytest.mark.parametrize(
    ("data", "options", "cause"),
    [
        (cloudy(), {"max_distanse": 5}, "Did you mean 'max_distance'"),
        (cloudy(), {"overwrite": True}, "pipeline.run"),
        (cloudy().values, {}, "DataArray"),
        (patchy()[1], {}, "observations"),
        (weeks(400), {"resolution": 0.0002}, "GB of memory"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals(data, options, cause):
    with pytest.raises(InputError, match=cause):
        pipeline.krige(data, **options)


def test_names_and_attributes_reach_the_result_as_the_text_that_they_were():
    markup = "<img src=x onerror=alert(1)>"
    data = cloudy().rename(markup).assign_attrs(long_name=markup, units=markup)
    sites = table(cloudy())[["lon", "lat"]].assign(site=markup)
    result = data.krige(model=MODEL, points=sites)
    estimate = result[result.kriging_variable]
    assert estimate.name == "_img src=x onerror=alert(1)_"
    assert (estimate.units, estimate.long_name) == (markup, f"{markup}, kriged")
    assert set(result.site.values) == {markup}
    assert json.loads(result.kriging_structure)["source"] == markup
    assert "<img" not in result._repr_html_()


@pytest.mark.slow
def test_a_script_needs_no_main_guard_to_use_workers(tmp_path):
    weeks(2).to_netcdf(tmp_path / "weeks.nc")
    (tmp_path / "script.py").write_text(
        "import pipeline, pandas, xarray\n"
        "print('started', hasattr(pandas.DataFrame, 'krige'))\n"
        "print(xarray.open_dataarray('weeks.nc').krige(workers=2).status.values)\n"
    )
    ran = subprocess.run(
        [sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True
    )
    assert ran.stdout == "started True\n[1 1]\n", ran.stderr


def test_an_estimators_default_plane_is_not_used_for_degrees_in_silence(tmp_path, recwarn):
    cloudy().krige(model=Kriging(MODEL), geometry="plane")
    cloudy().krige(model=Kriging(MODEL, geometry="sphere"))
    assert not [warning for warning in recwarn if warning.category is KrigingWarning]
    with pytest.warns(KrigingWarning, match="lengths are taken in degrees"):
        cloudy().krige(model=Kriging(MODEL))
    with pytest.warns(KrigingWarning, match="lengths are taken in degrees"):
        pipeline.run(cloudy(), tmp_path / "out.zarr", model=Kriging(MODEL))


def test_a_log_normal_mean_far_above_the_data_gets_a_note(tmp_path):
    settings = {"model": Exponential(sill=9.0, length=150.0), "log": True}
    wide = {"bbox": (-20, 40, 0, 46), "resolution": 1, **settings}
    result = cloudy().krige(**wide)
    assert f"It reaches {result.sst.max():.4g}," in result.message.item()
    [(_, record)] = pipeline.run(cloudy(), tmp_path / "out.zarr", **wide).slices
    assert record.message == result.message.item()
    assert not cloudy().krige(max_distance=10, **settings).message.item()
