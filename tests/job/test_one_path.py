"""What the command, `pipeline.run` and the accessor share: tasks, result variables and advice."""

import dataclasses

import numpy as np
import pytest
import xarray as xr
from scenes import MODEL, weeks

import pipeline
from pipeline.grids.grid import Coordinate
from pipeline.job import preparation
from pipeline.job.one_task import Kriger
from pipeline.result import layout, variables

pytestmark = pytest.mark.filterwarnings("ignore::kriging.KrigingWarning")


@pytest.fixture(params=["zarr", "nc", "eager", "lazy"])
def kriged(request, tmp_path):
    """Kriges an array in one of the ways that there are, and gives the result in memory."""

    def krige(data, **options):
        if request.param in ("eager", "lazy"):
            return (data.chunk(time=1) if request.param == "lazy" else data).krige(**options).load()
        path = tmp_path / f"out.{request.param}"
        for part in (data[:1], data):  # The second run adds to what the first wrote.
            pipeline.run(part, path, **options)
        return xr.load_dataset(path)

    return krige


def test_one_rule_chooses_the_lender(kriged):
    data = weeks(5)
    data[1:3, 1:] = data[1:3, 0, 3:] = np.nan
    data[3] = 4.0  # It is nearest to the third week, but has no model to lend.
    messages = kriged(data).message.values.tolist()
    lent = ["borrowed the model of 2024-06-03." in message for message in messages]
    assert lent == [False, True, True, False, False]


def test_variables_along_further_axes_reach_every_output(kriged, monkeypatch):
    kinds, values, of, fit = layout.map_kinds, variables.map_values, layout.Layout.of, Kriger._fit
    signs = Coordinate("sign", ("sign",), np.array([-1, 1]))
    more = {
        "_signed": variables.MapKind({}, axes=("sign",)),
        "_count": variables.MapKind({}, axes=("sign",), gridded=False),
    }

    def with_signs(prediction, options):
        return values(prediction, options) | {
            "_signed": np.multiply.outer([-1, 1], prediction.mean)
        }

    def with_count(kriger, task, reader, window, loan, outcome):
        outcome.maps["sst_count"] = signs.values * len(window[0])
        return fit(kriger, task, reader, window, loan, outcome)

    monkeypatch.setattr(layout, "map_kinds", lambda *given: kinds(*given) | more)
    monkeypatch.setattr(variables, "map_values", with_signs)
    monkeypatch.setattr(Kriger, "_fit", with_count)
    monkeypatch.setattr(
        preparation.Layout, "of", lambda *a, **k: dataclasses.replace(of(*a, **k), axes=(signs,))
    )
    result = kriged(weeks(2), model=MODEL)
    assert result.sst_signed.dims == ("time", "sign", "lat", "lon")
    assert (result.sst_signed == result.sign * result.sst).all()
    assert (result.sst_count == result.sign * result.n_observations).all()
    assert result.kriging_format_version == 2


def test_advice_is_said_once_and_is_no_warning(krige, monkeypatch, model):
    read = Kriger._read

    def advising(kriger, task, reader, outcome):
        outcome.advice["skew"] = f"{task.label} is skewed."
        return read(kriger, task, reader, outcome)

    monkeypatch.setattr(Kriger, "_read", advising)
    weeks(3).to_netcdf("in.nc")
    log = krige("in.nc", "-o", "a.zarr", "--model", model)[2]
    assert (log.count("skewed"), "warning" in log) == (1, False)
    assert krige("in.nc", "-o", "b.zarr", "--model", model, "--quiet") == (0, "", "")
    assert "2024-06-03 is skewed." in pipeline.run("in.nc", "c.zarr", model=model).notes
