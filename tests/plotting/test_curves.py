"""The picture of a place's series."""

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure
from simulated_series import simulate

import pipeline
from kriging import Exponential, InputError
from pipeline import cli

pytestmark = pytest.mark.filterwarnings("ignore::kriging.KrigingWarning")

MODEL = Exponential(0.01, 40.0)
DATA = simulate(5, shape=(6, 7)).sst.assign_attrs(long_name="$sst_$")


@pytest.mark.parametrize(("calendar", "log"), [("standard", False), ("360_day", True)])
def test_a_cell_is_drawn_with_its_interval_and_its_gaps(calendar, log):
    times = xr.date_range("2024-02-16", periods=5, freq="7D", calendar=calendar)
    data = DATA.assign_coords(time=times)
    result = data.krige(model=MODEL, log=log)
    figure = pipeline.plot(result, at=(340.31, 40.22), figure=Figure())
    figure.draw_without_rendering()
    [ax], name = figure.axes, result.kriging_variable
    cell = data.krige(model=MODEL, log=log, interval=0.95).isel(lon=3, lat=2)
    line, seen, filled = ax.lines[:3]
    np.testing.assert_allclose(line.get_ydata(), cell[name])
    np.testing.assert_allclose(np.diff(line.get_xdata()), 7)
    band = ax.collections[0].get_paths()[0].vertices[:, 1]
    ends = np.unique([cell[f"{name}_lower"], cell[f"{name}_upper"]])
    np.testing.assert_allclose(np.unique(band), ends)
    held = int(data[:, 2, 3].count())
    assert (len(seen.get_xdata()), len(filled.get_xdata())) == (held, 5 - held)
    assert ax.get_yscale() == ("log" if log else "linear")
    assert figure.get_suptitle() == "$sst_$ at 40.2°N 19.7°W"


def test_the_command_draws_several_places(tmp_path):
    pipeline.run(DATA, store := tmp_path / "maps.zarr", model=MODEL, interval=0.5)
    places = ["--at", "-20", "40", "--at", "-19.5", "40.5"]
    assert cli.main(["plot", str(store), "-o", str(tmp_path / "a.svg"), *places]) == 0
    drawn = (tmp_path / "a.svg").read_text()
    assert all(words in drawn for words in ("50% interval", "40°N 20°W", "40.5°N 19.5°W"))


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"at": (40, -20)}, "outside the result"),
        ({"at": "here"}, "2 numbers"),
        ({"at": (-20, 40), "time": "2024"}, "concerns a map"),
        ({"at": (-20, 40)}, "no estimate at any time"),
    ],
)
def test_a_place_that_cannot_be_drawn_is_refused(settings, words):
    result = DATA.krige(model=MODEL, mask=DATA.lon + 0 * DATA.lat > -19.95)
    with pytest.raises(InputError, match=words):
        pipeline.plot(result, figure=Figure(), **settings)
