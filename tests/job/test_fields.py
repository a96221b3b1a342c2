"""--screen, --bounds, --estimate and --interval in whole jobs, and the notes that name them."""

import json
import logging
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from core import twin
from matplotlib.figure import Figure

import pipeline
from kriging import Exponential, InputError, Kriging, KrigingWarning, load_model, save_model
from pipeline import cli

MODEL = Exponential(sill=0.3, length=0.5)
SIDE = 32
CELLS, SEEN = twin.cloudy_grid(SIDE)
BAD = np.flatnonzero(SEEN)[20::80]
ALL = {"log": True, "bounds": (0, 3), "estimate": "median", "interval": 0.9, "screen": True}


def gridded(values, name="v", seen=SEEN, **attrs):
    axis = np.linspace(0, 1, SIDE)
    values = np.where(seen, values, np.nan).reshape(SIDE, SIDE)
    return xr.DataArray(values, {"y": axis, "x": axis}, name=name, attrs=attrs)


def smooth():
    noise = np.random.default_rng(0).normal(0, 0.02, len(CELLS))
    return 0.55 * np.sin(3 * CELLS).sum(axis=1) + noise


def spoiled():
    values = np.exp(smooth()).clip(max=3)
    values[BAD] /= 40
    return gridded(values)


def ice():
    return np.clip(3 * CELLS[:, 0] - 1 + 0.3 * twin.wavy(CELLS), 0, 1)


def days(field, count=3):
    return field.expand_dims(time=pd.date_range("2024-01-01", periods=count)).copy()


def told(data, **options):
    """The result, and what was warned of."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", KrigingWarning)
        result = data.krige(**options)
    return result, [str(each.message) for each in caught]


def test_all_of_them_together_against_dense_kriging():
    result, said = told(spoiled(), model=MODEL, **ALL)
    kept = np.setdiff1d(np.flatnonzero(SEEN), BAD)
    mean, std = twin.krige(MODEL, 0, CELLS[kept], np.log(spoiled().values.ravel()[kept]), CELLS)
    for name, z in (("v", 0), ("v_lower", -1.644854), ("v_upper", 1.644854)):
        exact = np.exp(mean + z * std).clip(0, 3)
        np.testing.assert_allclose(result[name].values.ravel(), exact, rtol=1e-4)
    np.testing.assert_array_equal(np.flatnonzero(result.v_rejected), BAD)
    np.testing.assert_array_equal(np.flatnonzero(result.v_observed), kept)
    assert (result.n_rejected, result.n_observations) == (len(BAD), len(kept))
    assert len(said) == 1
    assert f"Left out {len(BAD)} rejected by" in said[0]
    assert "median of the log-normal distribution held between 0 and 3" in result.v.comment


@pytest.mark.filterwarnings("ignore::kriging.KrigingWarning")
def test_a_kriging_brings_its_own_settings():
    model = Kriging(MODEL, bounds=(0, 1), estimate="median")
    result = gridded(ice()).krige(model=model)
    exact = model.fit(CELLS[SEEN], ice()[SEEN]).predict(CELLS, True)
    np.testing.assert_allclose(result.v.values.ravel(), exact[0], atol=1e-9)
    np.testing.assert_allclose(result.v_variance.values.ravel(), exact[1] ** 2, atol=1e-9)


@pytest.mark.filterwarnings("ignore::kriging.KrigingWarning")
@pytest.mark.parametrize("more", [{}, pytest.param({"series": True}, marks=pytest.mark.slow)])
def test_a_store_by_flags_equals_the_accessor_and_keeps_its_options(tmp_path, more):
    data, store = days(spoiled()), tmp_path / "out.zarr"
    data *= np.array([1, 0.9, 0.8])[:, None, None]
    data.to_netcdf(tmp_path / "in.nc")
    line = ["run", str(tmp_path / "in.nc"), "-o", str(store), "-q", *(f"--{name}" for name in more)]
    flags = "--log --bounds -inf 3 --estimate median --interval 0.9 --screen"
    assert cli.main([*line, *flags.split()]) == 0
    stored, eager = xr.open_zarr(store), data.krige(**ALL, **more)
    for name in ("v", "v_variance", "v_lower", "v_upper", "v_rejected", "n_rejected"):
        np.testing.assert_allclose(stored[name], eager[name], rtol=1e-6, atol=1e-12)
    assert stored.n_rejected.values.tolist() == [len(BAD)] * 3
    assert (stored.v_lower <= stored.v).all()
    assert stored.v_upper.max() == 3
    assert stored.kriging_format_version == 2
    assert json.loads(stored.kriging_options, parse_constant=pytest.fail)["screen"] == 8
    assert cli.main([*line, *flags.split(), "8"]) == 0
    assert cli.main([*line, *flags.split(), "--no-screen"]) == 2


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::kriging.KrigingWarning")
def test_workers_and_lazy_results_agree_with_threads():
    from distributed import Client

    data = days(spoiled(), 2)
    exact = data.krige(model=MODEL, **ALL)
    with Client(n_workers=2, threads_per_worker=1, dashboard_address=None, host="127.0.0.1"):
        others = [data.krige(model=MODEL, chunks=chunks, **ALL) for chunks in (None, 2)]
        others.append(data.chunk(time=1).krige(model=MODEL, **ALL).compute())
    for other in others:
        for name in ("v", "v_lower", "v_rejected", "n_rejected"):
            np.testing.assert_allclose(other[name], exact[name], rtol=1e-4)


@pytest.mark.filterwarnings("ignore::kriging.KrigingWarning")
def test_fit_and_validate_see_screened_data(tmp_path):
    spoiled().to_netcdf(path := tmp_path / "in.nc")
    assert cli.main(["fit", str(path), "-o", str(tmp_path / "m.json"), "--log", "--screen"]) == 0
    assert load_model(tmp_path / "m.json").noise < 0.002
    plain, screened = (
        pipeline.validate(path, model=MODEL, log=True, screen=screen, fraction=0.4)
        for screen in (False, True)
    )
    assert screened.scores["model 1"].rmse < plain.scores["model 1"].rmse / 3
    bounded = pipeline.validate(gridded(ice()), model=MODEL, bounds=(0, 1), estimate="median")
    assert np.ptp(bounded.mean["model 1"]) == 1


@pytest.mark.parametrize(
    ("data", "options", "flag", "remedy"),
    [
        (spoiled(), {"log": True}, "--screen", {"screen": True}),
        (gridded(ice(), "ice"), {}, "--bounds 0 1", {"bounds": (0, 1)}),
        (
            gridded(10 + 90 * ice(), standard_name="cloud_area_fraction", units="%"),
            {},
            "--bounds 0 100",
            {"bounds": (0, 100)},
        ),
        (
            gridded(np.exp(smooth()), seen=CELLS[:, 0] < 0.3),
            {"log": True, "model": Exponential(sill=3, length=1)},
            "--estimate median",
            {"estimate": "median"},
        ),
        (gridded(np.exp(9 * CELLS.prod(axis=1) ** 2)), {}, "--log", {"log": True}),
    ],
)
def test_a_doubt_names_its_flag_and_the_flag_ends_it(data, options, flag, remedy):
    options = {"model": MODEL} | options
    result, said = told(days(data), **options)
    assert all(flag in message for message in result.message.values)
    assert sum(f"{next(iter(remedy))}=" in warning for warning in said) == 1
    assert f"Give {flag}" not in told(data, **options | remedy)[0].message.item()


@pytest.mark.parametrize("log", [False, True])
def test_a_clean_field_gets_no_note(log, caplog):
    with caplog.at_level(logging.INFO, "pipeline"):
        result, said = told(gridded(np.exp(smooth()), "chlor_a"), log=log)
    assert (result.message.item(), said, caplog.messages) == ("", [], [])


def test_the_command_says_each_thing_once_and_quiet_hides_only_advice(tmp_path, capsys):
    skewed = np.exp(2.5 * CELLS.prod(axis=1))
    save_model(Kriging(MODEL), model := tmp_path / "model.json")
    for values, text, quietly in ((skewed, "strongly skewed", 0), (ice(), "--bounds 0 1", 1)):
        days(gridded(values)).to_netcdf(path := tmp_path / f"{quietly}.nc")
        line = [
            "run",
            str(path),
            "-o",
            str(tmp_path / "out.zarr"),
            "--overwrite",
            f"--model={model}",
        ]
        for flags, count in (([], 1), (["-q"], quietly)):
            assert cli.main([*line, *flags]) == 0
            assert capsys.readouterr().err.count(text) == count


@pytest.mark.parametrize(
    ("data", "given", "ending"),
    [
        (spoiled(), "--log", "--log --screen --estimate median"),
        (gridded(ice()), "", "--bounds 0 1"),
        (gridded(ice()), "--bounds 0 inf", "maps.zarr --bounds 0 inf"),
        (gridded(np.exp(4 * CELLS.prod(axis=1)), "chl"), "", "zarr --log --estimate median"),
        (gridded(smooth()), "", "maps.zarr"),
    ],
)
def test_inspect_suggests_the_same_flags(tmp_path, capsys, data, given, ending):
    data.to_netcdf(tmp_path / "in.nc")
    assert cli.main(["inspect", str(tmp_path / "in.nc"), "--json", *given.split()]) == 0
    assert json.loads(capsys.readouterr().out)["run"].endswith(ending)


@pytest.mark.parametrize(
    "options",
    [{"bounds": (1, 0)}, {"bounds": (-2, 0), "log": True}, {"interval": 95}, {"screen": "in.nc"}],
)
def test_bad_values_are_refused_by_name(options):
    with pytest.raises(InputError, match=next(iter(options))):
        gridded(ice()).krige(model=MODEL, **options)


@pytest.mark.filterwarnings("ignore::kriging.KrigingWarning")
def test_a_veil_keeps_the_shape_of_the_map():
    data = gridded(smooth(), seen=CELLS[:, 0] < 0.3).rename(x="lon", y="lat")
    result = data.assign_coords(lat=data.lat + 60).krige(model=Exponential(0.3, 5))
    seen, estimate = pipeline.plot(result, figure=Figure()).axes[:2]
    assert len(estimate.images) == 2
    assert estimate.get_aspect() == seen.get_aspect() == pytest.approx(2, rel=0.05)


@pytest.mark.filterwarnings("ignore::kriging.KrigingWarning")
def test_a_plot_crosses_out_the_rejected_and_veils_the_unknown():
    result = spoiled().where(lambda v: v.x < 0.6).krige(model=Exponential(0.3, 2), **ALL)
    seen, estimate = pipeline.plot(result, figure=Figure()).axes[:2]
    np.testing.assert_allclose(
        seen.collections[-1].get_offsets(), CELLS[np.flatnonzero(result.v_rejected)]
    )
    veiled = ~estimate.images[-1].get_array().mask
    assert veiled[:, -1].all()
    assert veiled[:, : veiled.shape[1] // 2].mean() < 0.05
    assert len(pipeline.plot(result, hatch=False, figure=Figure()).axes[1].images) == 1
