"""`krige fit --series` and `krige validate --series`."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from simulated_series import simulate

import pipeline
from kriging import Exponential, InputError, Kriging, KrigingWarning, load_model

pytestmark = pytest.mark.filterwarnings("ignore::kriging.KrigingWarning")

DATA = simulate(10, carry=0.0, fixed=3.0, shape=(8, 9)).sst
GIVEN = Kriging(Exponential(4.0, 30.0, memory=200.0), noise=0.01, geometry="sphere")
MAPS = ["sst", "sst_variance"]


def test_a_fitted_model_and_its_background_give_the_maps_of_a_run_that_learns(krige):
    data = DATA.where(DATA.time != DATA.time[4])
    data.to_netcdf("weeks.nc")
    status, printed, _ = krige("fit weeks.nc --series -o m.json --plot v.svg --variogram v.csv")
    assert status == 0
    assert "9 slices" in printed
    assert json.loads(Path("m.json").read_text())["anomalies"]
    with pytest.warns(KrigingWarning, match="less its background"):
        load_model("m.json")
    assert sorted(set(pd.read_csv("v.csv").days)) == [0, 7, 14, 21]
    assert "7 days apart" in Path("v.svg").read_text()
    learned, reused = data.krige(series=True), data.krige(series=True, model="m.json")
    xr.testing.assert_allclose(reused[MAPS], learned[MAPS])

    later = data[-1:].assign_coords(time=data.time[-1:] + np.timedelta64(70, "D"))
    helped = later.krige(series=True, background="m.background.npz").sst[0]
    usual = data.mean("time").where(later[0].isnull())
    assert abs(helped - usual).mean() < 0.6 * abs(later.krige().sst[0] - usual).mean()

    for options, words in [
        ({"model": "m.json"}, "needs --series|needs series"),
        ({"series": True, "background": "m.background.npz", "log": True}, "does not suit"),
        ({"series": True, "model": learned.model[0]}, "not beside it"),
    ]:
        with pytest.raises(InputError, match=words):
            data.krige(**options)


def test_a_background_serves_on_the_plane_and_a_store_refuses_another(krige):
    flat = DATA.drop_vars(["lat", "lon"]).rename(lat="y", lon="x")
    flat = flat.assign_coords(y=10.0 * np.arange(8), x=10.0 * np.arange(9))
    flat.to_netcdf("weeks.nc")
    assert krige("fit weeks.nc --series -o m.json")[0] == 0
    options = {"series": True, "background": "m.background.npz"}
    later = flat[-1:].assign_coords(time=flat.time[-1:] + np.timedelta64(70, "D"))
    pipeline.run(later, "out.zarr", **options)
    helped, usual = xr.open_zarr("out.zarr").sst[0], flat.mean("time").where(later[0].isnull())
    assert abs(helped - usual).mean() < 0.6 * abs(later.krige().sst[0] - usual).mean()

    with pytest.raises(InputError, match="positions of another kind"):
        DATA.krige(**options)
    (flat + 1).to_netcdf("warmer.nc")
    assert krige("fit warmer.nc --series -o m.json")[0] == 0
    with pytest.raises(InputError, match="different job"):
        pipeline.run(later, "out.zarr", **options)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("--slice 2024-01-08", "two or more slices"),
        ("--method variogram", "by likelihood"),
        ("-o mine.json", "mine.background.npz' exists"),
    ],
)
def test_a_fit_that_cannot_be_made_is_refused(krige, line, words):
    DATA.to_netcdf("weeks.nc")
    Path("mine.background.npz").write_text("mine")
    status, _, log = krige(f"fit weeks.nc --series {line}")
    assert (status, words in log) == (2, True)
    assert Path("mine.background.npz").read_text() == "mine"


def test_validation_has_each_slice_alone_as_a_baseline_in_the_same_gaps(krige):
    DATA.to_netcdf("weeks.nc")
    scores = json.loads(krige("validate weeks.nc --series --json")[1])["scores"]
    assert list(scores) == ["series", "each slice alone", "linear interpolation"]
    assert scores["each slice alone"] == pytest.approx(
        vars(pipeline.validate(DATA).scores["default"])
    )
    assert scores["series"]["rmse"] < 0.6 * scores["each slice alone"]["rmse"]


def test_validation_predicts_as_a_run_does_that_never_saw_the_hidden_values():
    result = pipeline.validate(DATA, series=True, model=GIVEN, slice="2024-01-15")
    left = DATA.copy()
    cells = {name: xr.DataArray(result.points[:, k]) for k, name in enumerate(["lon", "lat"])}
    left[2].loc[cells] = np.nan
    maps = left.krige(series=True, model=GIVEN).isel(time=2).sel(cells)
    np.testing.assert_allclose(result.mean["model 1"], maps.sst)
    np.testing.assert_allclose(result.std["model 1"] ** 2, maps.sst_variance + 0.01)
