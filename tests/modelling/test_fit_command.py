import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.image import imread
from numpy.testing import assert_allclose

from kriging import (
    Exponential,
    Kriging,
    Matern,
    Nugget,
    Spherical,
    empirical_variogram,
    fit_variogram,
    load_model,
)
from kriging.model_file import ModelFile

ZINC = "fit wells.csv --var zinc --log"


def assert_same(model, covariance, noise):
    lags = np.array([0, 1, 10, 30])
    assert_allclose(model.covariance.at(lags), covariance.at(lags), rtol=1e-5, atol=1e-9)
    assert model.noise == pytest.approx(noise, rel=1e-5)


def test_run_makes_the_same_map_from_the_file_as_from_its_own_fit(krige, weeks):
    weeks.isel(time=[1]).map(np.exp).to_netcdf("week.nc")
    assert krige("fit week.nc --log --trend linear -o model.json")[0] == 0
    assert krige("run week.nc --log --trend linear -o fitted.zarr")[0] == 0
    assert krige("run week.nc --model model.json --calibrate -o given.zarr")[0] == 0
    fitted, given = xr.open_zarr("fitted.zarr"), xr.open_zarr("given.zarr")
    for name in ("sst_log", "sst_log_variance"):
        assert_allclose(given[name], fitted[name], rtol=1e-5, atol=1e-6)
    status, _, log = krige("run week.nc --model model.json --geometry plane -o other.zarr")
    assert (status, "conflicts" in log) == (2, True)


def test_without_an_output_only_the_model_is_printed(krige, wells):
    status, printed, log = krige(f"{ZINC} --covariance matern:2.5 --drift slope --error spread")
    model = Kriging(Matern(nu=2.5), log=True)
    model.fit_covariance(wells[["x", "y"]], wells.zinc, drift=wells.slope, error=0.3)
    assert (status, "300 observations of zinc" in log) == (0, True)
    assert_same(ModelFile.from_json(printed), model.covariance_, model.noise_)


def test_numbers_in_a_template_are_held_and_nulls_are_fitted(krige, wells):
    term = {"kind": "exponential", "sill": None, "length": 10}
    Path("template.json").write_text(json.dumps({"covariance": [term], "noise": 0.2, "log": True}))
    assert krige("fit wells.csv --var zinc --model template.json -o model.json")[0] == 0
    model = load_model("model.json")
    assert (model.covariance.length, model.noise, model.log) == (10, 0.2, True)
    assert model.covariance.sill == pytest.approx(1, rel=0.25)
    assert "nothing to fit" in krige("fit wells.csv --var zinc --model model.json")[2]


def test_the_variogram_method_is_the_python_one(krige, wells):
    options = "--method variogram --cutoff 30 --bins 10 -o model.json"
    variogram = empirical_variogram(wells[["x", "y"]], wells.zinc, log=True, cutoff=30, bins=10)
    krige(f"{ZINC} {options} --covariance spherical+nugget --variogram bins.csv --plot bins.png")
    assert_same(load_model("model.json"), fit_variogram(variogram, Spherical() + Nugget()), 0)
    assert_allclose(pd.read_csv("bins.csv").semivariance, variogram.semivariance)
    assert imread("bins.png").std() > 0

    # With no nugget to take it, the intercept is noise, less what the stated errors explain.
    term, intercept = fit_variogram(variogram, Exponential() + Nugget()).terms
    krige(f"{ZINC} {options} --error spread")
    assert_same(load_model("model.json"), term, intercept.sill - 0.3**2)


def test_an_anisotropic_model_gets_variograms_in_four_directions(krige, wells):
    options = "--method variogram --covariance exponential:anisotropic --variogram bins.csv"
    assert krige(f"{ZINC} {options}")[0] == 0
    assert pd.read_csv("bins.csv").azimuth.unique().tolist() == [0, 45, 90, 135]


def test_a_transect_is_plotted_along_its_one_direction(krige, wells):
    wells.assign(x=np.arange(300), y=5.0).to_csv("line.csv", index=False)
    ModelFile(covariance=Exponential(length=9, azimuth=90, ratio=0.5)).write("template.json")
    assert krige("fit line.csv --var zinc --model template.json --variogram bins.csv")[0] == 0
    assert set(pd.read_csv("bins.csv").azimuth) == {90}


def test_the_fullest_slice_is_fitted_unless_another_is_named(krige, weeks):
    assert "252 observations of sst in 2024-02-05" in krige("fit weeks.nc")[2]
    assert "126 observations of sst in 2024-01-29" in krige("fit weeks.nc --slice 2024-01")[2]
    status, _, log = krige("fit weeks.nc --slice 2024-01-22")
    assert (status, "no observations" in log) == (2, True)
    status, _, log = krige("fit weeks.nc --slice 2023")
    assert (status, "There are: '2024-01-22'" in log) == (2, True)


def test_a_job_file_gives_the_input_but_its_store_is_left_alone(krige, wells):
    Path("job.toml").write_text(
        'inputs = "wells.csv"\noutput = "map.zarr"\nvar = "zinc"\nlog = true'
    )
    assert krige("fit --config job.toml")[1] == krige(ZINC)[1] != ""
    assert not Path("map.zarr").exists()


def test_an_unreadable_input_is_named_and_the_rest_is_fitted(krige, weeks):
    Path("broken.nc").write_bytes(Path("weeks.nc").read_bytes()[:500])
    status, _, log = krige("fit weeks.nc broken.nc -o model.json")
    assert (status, "broken.nc is left out" in log) == (1, True)
    assert load_model("model.json").geometry == "sphere"


def test_only_a_file_of_its_own_making_is_replaced_unasked(krige, wells):
    Path("mine.json").write_text('{"covariance": [{"kind": "nugget", "sill": 1}]}')
    assert krige(f"{ZINC} -o model.json")[0] == krige(f"{ZINC} -o model.json")[0] == 0
    before = {path: path.read_bytes() for path in Path().iterdir()}
    for target in ("-o wells.csv", "-o mine.json", "--variogram wells.csv", "--plot wells.csv"):
        assert krige(f"{ZINC} {target}")[0] == 2
    assert krige(f"{ZINC} --model model.json -o ./model.json")[0] == 2
    assert {path: path.read_bytes() for path in Path().iterdir()} == before
    assert krige(f"{ZINC} -o mine.json --overwrite")[0] == 0
    assert Path("mine.json").read_text() == Path("model.json").read_text()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit", "Name an input"),
        ("fit absent.csv", "absent.csv"),
        ("fit wells.csv", "zinc"),
        (f"{ZINC} --covariance cubic", "exponential, matern"),
        (f"{ZINC} --covariance matern:2", "0.5, 1.5 or 2.5"),
        (f"{ZINC} --covariance nugget:anisotropic", "nugget cannot take"),
        (f"{ZINC} --covariance matern --model m.json", "not both"),
        (f"{ZINC} --bins 9", "need --method variogram"),
        (f"{ZINC} --plot v.png --bins 0", "bins must be"),
        (f"{ZINC} --plot absent/v.png", "missing or read-only"),
        (f"{ZINC} --variogram .", "is a folder"),
        (f"{ZINC} --variogram model.json", "different names"),
        (f"{ZINC} --where slope>2.5", "cannot fit"),
    ],
)
def test_a_mistake_gets_one_message_and_nothing_is_written(krige, wells, line, message):
    status, printed, log = krige(f"{line} -o model.json")
    assert (status, printed, log.count("krige: error")) == (2, "", 1)
    assert message in log
    assert [path.name for path in Path().iterdir()] == ["wells.csv"]
