import numpy as np
import pytest
import xarray as xr
from PIL import Image

import kriging
from pipeline import cli


@pytest.mark.parametrize("name", ["krige-demo", "krige-demo/ABOUT.txt", "krige-demo/maps.zarr/x"])
def test_what_is_not_the_demos_own_is_left_alone(name, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    path = tmp_path / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("my thesis")
    before = sorted(tmp_path.rglob("*"))
    assert cli.main(["demo"]) == 2
    assert "left alone" in capsys.readouterr().err
    assert (sorted(tmp_path.rglob("*")), path.read_text()) == (before, "my thesis")


@pytest.mark.slow
def test_the_demo_runs_twice_and_its_error_bars_hold(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    folder = tmp_path / "krige-demo"
    assert cli.main(["demo"]) == 0
    (folder / "notes.txt").write_text("mine")
    assert cli.main(["demo"]) == 0
    assert (folder / "notes.txt").read_text() == "mine"
    assert "not measurements" in capsys.readouterr().out
    assert Image.open(folder / "demo.png").width > 1000

    weeks, maps = xr.load_dataset(folder / "simulated-weeks.nc"), xr.open_zarr(folder / "maps.zarr")
    assert (maps.chlorophyll.notnull() == weeks.sea).all()
    gaps = (weeks.chlorophyll.isnull() & weeks.sea).values
    truth, std = (
        np.log(weeks.truth.values[gaps]),
        np.sqrt(maps.chlorophyll_log_variance.values[gaps]),
    )
    scores = kriging.score(truth, maps.chlorophyll_log.values[gaps], std)
    assert scores.rmse < 0.4 * truth.std()
    assert 0.9 < scores.coverage < 0.99
