"""`krige inspect`, and the same facts at the head of a run's log."""

import json
import shlex

import numpy as np
import pytest

from pipeline.cli import main


@pytest.fixture
def inspect(capsys):
    def facts(*words, status=0):
        assert main(["inspect", *map(str, words), "--json"]) == status
        return json.loads(capsys.readouterr().out)

    return facts


@pytest.fixture
def floats(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = [
        f"2024-01-0{1 + k % 2},{178 + k % 5},{k // 5},{10 + k % 7},35,{1 + k // 28}"
        for k in range(30)
    ]
    lines = ["time,lon,lat,temp (degC),salt,temp_qc", *rows, "2024-01-01,179,1,,35,1"]
    (tmp_path / "my floats.csv").write_text("\n".join(lines))
    return "my floats.csv"


def test_a_table(floats, inspect, tmp_path):
    facts = inspect(floats, "--where", "temp_qc==1", "--period", "1D")
    assert (facts["variable"], facts["unit"], facts["other_variables"]) == (
        "temp",
        "degC",
        ["salt"],
    )
    assert (facts["extent"], facts["range"], facts["used"]) == ([[178, 182], [0, 5]], [10, 16], 28)
    assert facts["left_out"] == {"without a value": 1, "that fail temp_qc==1": 2}
    assert [facts["times"][key] for key in ("count", "first", "last")] == [
        2,
        "2024-01-01",
        "2024-01-02",
    ]
    assert [path.name for path in tmp_path.iterdir()] == [floats]


def test_the_line_that_it_offers_runs_and_the_log_opens_with_the_facts(floats, capsys):
    assert main(["inspect", floats]) == 0
    text = capsys.readouterr().out
    assert "temp_qc" in text
    assert main(shlex.split(text.splitlines()[-1])[1:]) == 0
    log = capsys.readouterr().err
    for fact in ("temp, in degC", "longitude and latitude", "2024-01-01 to 2024-01-02"):
        assert fact in text
        assert fact in log[: log.index("Kriging")]


def test_grids_with_levels_and_an_odd_file(maps, inspect, tmp_path):
    array = maps("2024-01-01").expand_dims(depth=[0.0, 10.0])
    array.where(array.lon < 12, np.nan).to_netcdf(tmp_path / "a.nc")
    (tmp_path / "b.nc").write_text("Not found")
    facts = inspect(tmp_path / "*.nc", status=1)
    assert (facts["levels"]["values"], facts["used"]) == ([0, 10], 8)
    assert (facts["left_out"], len(facts["set_aside"])) == ({"without a value": 4}, 1)


@pytest.mark.parametrize(
    ("name", "options", "used", "first", "low", "high"),
    [
        ("netCDF_trajectory_tsg_with_instrument.nc", "", 264, "2000-08-11T15:22:57", 20, 30),
        ("OBP_native_grid.nc", "--missing 0", 60_646, "1992-01-16T12:00:00", 0, 82),
        ("ndbc_latest_obs.txt", "--var PRES", 566, "2021-05-18", 950, 1050),
        ("S2008001.L3b_DAY_RRS.nc", "", 2, "2008-01-01", -1, 1),
        ("olinda_dem_utm25s.tif", "", 12_321, None, -1, 88),
        ("fields_with_missing_values.grib", "", 11_061, "2017-10-18", 212, 317),
    ],
)
def test_files_as_their_producers_wrote_them(name, options, used, first, low, high, data, inspect):
    facts = inspect(data / "producers" / name, *options.split())
    assert facts["used"] == used
    assert facts["times"]["first"].startswith(first) if first else facts["times"] is None
    assert low <= facts["range"][0] <= facts["range"][1] <= high
    assert not (facts["levels"] and facts["levels"]["values"])
