import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.spatial.distance import cdist

from pipeline import cli


@pytest.fixture
def krige(capfd, tmp_path, monkeypatch):
    """Runs a `krige` command line in the test's folder. Returns its status, output and log."""
    monkeypatch.chdir(tmp_path)

    def run(line):
        capfd.readouterr()
        return cli.main(line.split()), *capfd.readouterr()

    return run


@pytest.fixture
def wells(tmp_path):
    """wells.csv: logs of `zinc` have an exponential covariance, sill 1 and length 10, and noise."""
    rng = np.random.default_rng(0)
    points = rng.uniform(0, 80, (300, 2)).round(3)
    matrix = np.exp(-cdist(points, points) / 10) + 0.2 * np.eye(300)
    zinc = np.exp(np.linalg.cholesky(matrix) @ rng.normal(size=300))
    table = pd.DataFrame({"x": points[:, 0], "y": points[:, 1], "zinc": zinc})
    table = table.assign(slope=rng.normal(size=300), spread=0.3 * zinc)
    table.to_csv(tmp_path / "wells.csv", index=False)
    return table


@pytest.fixture
def weeks(tmp_path):
    """weeks.nc: an empty week, one that is half cloud, and a clear one."""
    lat, lon = np.linspace(40, 44, 14), np.linspace(-12, -6, 18)
    sst = np.sin(lon) * np.cos(lat[:, None]) + np.random.default_rng(0).normal(0, 0.2, (3, 14, 18))
    sst[0] = sst[1, :7] = np.nan
    time = pd.date_range("2024-01-22", periods=3, freq="7D")
    grid = xr.Dataset(
        {"sst": (("time", "lat", "lon"), sst)}, {"time": time, "lat": lat, "lon": lon}
    )
    grid.to_netcdf(tmp_path / "weeks.nc")
    return grid
