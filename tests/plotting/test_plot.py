import io

import numpy as np
import pytest
import xarray as xr
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.text import Text
from PIL import Image
from scenes import LAT, LON, MODEL, cloudy, table, weeks

import pipeline
from kriging import Exponential, InputError
from pipeline import cli
from pipeline.plotting import view

pytestmark = pytest.mark.filterwarnings("ignore::kriging.KrigingWarning")


@pytest.fixture(autouse=True)
def few_pixels(monkeypatch):
    monkeypatch.setattr(view, "_PIXELS", 120)


@pytest.fixture(scope="module")
def series():
    """Three weeks, of which the last is empty."""
    data = weeks()
    data[2] = np.nan
    return data.krige(model=MODEL, period="7D")


def drawn(result, **settings):
    return pipeline.plot(result, figure=Figure(), **{"land": False} | settings)


def shown_at(ax, x, y):
    """The value of the panel's pixel at a position."""
    image = ax.images[0]
    west, east, south, north = image.get_extent()
    pixels = image.get_array().filled(np.nan)
    rows, columns = (y - south) / (north - south), (x - west) / (east - west)
    return pixels[(rows * pixels.shape[0]).astype(int), (columns * pixels.shape[1]).astype(int)]


@pytest.mark.parametrize("turn", [0, 197])
def test_each_value_is_drawn_at_its_place_however_the_grid_runs(turn):
    field = cloudy().assign_coords(lon=(LON + turn + 180) % 360 - 180)
    result = field[::-1].T.krige(model=MODEL)
    seen, estimate, spread = drawn(result, observations=field).axes[:3]
    cells = np.meshgrid(LON + turn, LAT)
    np.testing.assert_allclose(shown_at(seen, *cells), field)
    np.testing.assert_allclose(shown_at(estimate, *cells), result.sst.T[::-1])
    np.testing.assert_allclose(shown_at(spread, *cells) ** 2, result.sst_variance.T[::-1])
    assert np.ptp(estimate.get_xlim()) < 6.1


def test_without_the_input_the_first_panel_claims_only_the_cells():
    seen = drawn(cloudy().krige(model=MODEL)).axes[0]
    assert seen.get_title() == "Observed cells"
    np.testing.assert_array_equal(
        np.isnan(shown_at(seen, *np.meshgrid(LON, LAT))), np.isnan(cloudy())
    )


def test_a_curvilinear_grid_with_an_unplaced_cell():
    j, i = np.indices((6, 7))
    lon, lat = -19 + 0.5 * i + 0.1 * j, 41 + 0.6 * j - 0.1 * i
    lon[0, 0] = np.nan
    target = xr.Dataset(coords={"lon": (("j", "i"), lon), "lat": (("j", "i"), lat)})
    result = cloudy().krige(model=MODEL, grid=target)
    np.testing.assert_allclose(shown_at(drawn(result).axes[1], lon[1:], lat[1:]), result.sst[1:])


def test_a_globe_with_one_patch_of_estimates_is_drawn_around_it():
    field = cloudy().assign_coords(lon=LON + 197)
    result = field.krige(model=MODEL, bbox=(-180, -90, 180, 90), resolution=2, max_distance=400)
    west, east = drawn(result).axes[1].get_xlim()
    assert 165 < west < 177 < 183 < east < 195


@pytest.mark.parametrize("pole", [1, -1])
def test_a_map_round_a_pole_is_seen_from_above_it(pole):
    field = cloudy(np.arange(0.0, 360, 30), pole * np.arange(60.0, 90, 5))
    result = field.krige(model=MODEL)
    shown = shown_at(drawn(result).axes[1], np.array([0, 20]), np.array([-25 * pole, 0]))
    expected = [result.sst.sel(lon=0, lat=65 * pole), result.sst.sel(lon=90, lat=70 * pole)]
    np.testing.assert_allclose(shown, expected)
    dots = drawn(field.krige(model=MODEL, points=table(field)[["lon", "lat"]])).axes[1]
    lon, lat = np.radians(table(field).lon), 90 - pole * table(field).lat
    np.testing.assert_allclose(dots.collections[0].get_offsets()[:, 0], lat * np.sin(lon))


def test_listed_points_and_sparse_observations_are_dots():
    points = [[-18.0, 42.0], [343.0, 43.0]]
    result = cloudy().krige(model=MODEL, points=points)
    dots = drawn(result).axes[1].collections[0]
    assert dots.get_offsets().tolist() == [[-18, 42], [-17, 43]]
    np.testing.assert_array_equal(dots.get_array(), result.sst)

    rows = table(cloudy())[::9]
    dots = drawn(rows.krige(model=MODEL, resolution=0.1)).axes[0].collections[0]
    assert len(dots.get_offsets()) == len(rows)


def test_the_scale_and_the_colours_suit_the_quantity():
    chlorophyll = np.exp(cloudy() - 15).rename("chlor_a").assign_attrs(units="mg m-3")
    result = chlorophyll.krige(model=MODEL, log=True)
    _, estimate, spread = drawn(result).axes[:3]
    assert isinstance(estimate.images[0].norm, LogNorm)
    red, green, _, _ = estimate.images[0].cmap(0.5)
    assert green > red
    relative = 100 * np.sqrt(result.chlor_a_variance) / result.chlor_a
    np.testing.assert_allclose(shown_at(spread, *np.meshgrid(LON, LAT)), relative, atol=1e-9)
    assert not isinstance(drawn(result, log=False).axes[1].images[0].norm, LogNorm)

    wild = chlorophyll.krige(model=Exponential(sill=40.0, length=150.0), log=True)
    assert isinstance(drawn(wild).axes[2].images[0].norm, LogNorm)

    anomaly = (cloudy() - 14.5).rename("sst_anomaly").krige(model=MODEL)
    assert sum(drawn(anomaly).axes[1].images[0].get_clim()) == 0


@pytest.mark.parametrize(
    ("time", "date"),
    [(None, "06-10"), ("2024-06-03", "06-03"), ("2024-06-09", "06-03"), ("2024-06", "06-10")],
)
def test_the_slice_is_the_latest_done_or_the_one_asked_for(series, time, date):
    figure = drawn(series, time=time)
    assert f"2024-{date}" in figure.get_suptitle()
    shown = shown_at(figure.axes[1], *np.meshgrid(LON, LAT))
    np.testing.assert_allclose(shown, series.sst.sel(time=f"2024-{date}"))


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"time": "2024-06-17"}, "'no data'"),
        ({"time": "2023"}, "There are: 2024-06-03"),
        ({"time": "3 June"}, "such as 2024-06-03"),
        ({"level": 5}, "no levels"),
        ({"cmap": "plaid"}, "no colour map"),
        ({"bbox": (0, 0, 5, 5)}, "no cell in view"),
        ({"observations": weeks(1)}, "no slice for 2024-06-10"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals(series, settings, cause):
    with pytest.raises(InputError, match=cause):
        drawn(series, **settings)


def test_a_files_text_is_never_read_as_a_formula():
    text = "$\\nosuch{$ \x1b[31m"
    field = cloudy().rename(lon="x", lat="y").assign_attrs(long_name=text, units=text)
    field.x.attrs["units"] = text
    figure = drawn(field.krige(model=MODEL))
    figure.savefig(io.BytesIO(), dpi=30)
    quoted = [label.get_text() for label in figure.findobj(Text) if "nosuch" in label.get_text()]
    assert len(quoted) >= 4
    assert all(label.isprintable() for label in quoted)


@pytest.mark.parametrize("store", ["maps.zarr", "maps.nc"])
def test_the_command_writes_a_picture_named_after_the_store(store, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    pipeline.run(xr.full_like(cloudy(), 4.0), store)
    assert cli.main(["plot", store, "--no-land"]) == 0
    assert Image.open("maps.png").width > 1000
    assert cli.main(["plot", store, "-o", "maps.tex"]) == cli.main(["plot", "."]) == 2
    assert "not a kriging store" in capsys.readouterr().err


@pytest.mark.slow
def test_land_lies_under_the_estimate():
    result = cloudy(LON + 9, LAT).krige(model=MODEL)
    estimate = drawn(result, land=True).axes[1]
    data, land = estimate.images
    assert land.get_zorder() < data.get_zorder()
    assert land.get_array().mask[[0, 0, -1], [0, -1, -1]].tolist() == [True, False, True]


@pytest.mark.slow
def test_estimates_on_land_are_hidden_only_if_the_data_are_at_sea():
    everywhere = cloudy(LON + 9, LAT)
    at_sea = everywhere.where(everywhere.lon < -9.4)
    for data, hidden in ((everywhere, False), (at_sea, True)):
        for ax in drawn(data.krige(model=MODEL), land=True).axes[1:3]:
            south = np.ma.getmaskarray(ax.images[0].get_array())[0]
            assert (south[0], south[-1]) == (False, hidden)
