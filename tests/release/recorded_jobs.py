"""The small jobs in first_release.zip, and the script that recorded them with the first release.

The archive is frozen. If a test of it fails, change the code and never the archive.
"""

import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import pipeline
from kriging import Cutoff, Matern, Spherical

MATERN = Matern(nu=1.5, sill=0.5, length=60.0)
JOBS = {
    "fitted": ("weeks.nc", {"var": "sst"}),
    "logs": ("weeks.nc", {"var": "sst", "log": True, "model": MATERN, "mask": "fields.nc:sea"}),
    "drift": (
        "weeks.nc",
        {"var": "sst", "model": MATERN, "drift": "fields.nc:depth", "max_distance": 60.0},
    ),
    "levels": ("levels.nc", {"zarr_format": 2}),
    "tree": ("large.nc", {"model": "model.json", "operator": "tree", "tol": 1e-8}),
    "cutoff": (
        "large.nc",
        {"model": Spherical(sill=0.5, length=40.0), "operator": Cutoff(epsilon=1e-3)},
    ),
    "table": (
        "floats.csv",
        {"var": "sst", "period": "7D", "resolution": 0.5, "error": "sd", "where": "flag < 2"}
        | {"missing": -5, "trend": "linear", "block": True, "model": "model.json"},
    ),
}


def run(name, output=None):
    """Run a job in the current folder, which holds the inputs."""
    source, options = JOBS[name]
    return pipeline.run(source, output or f"{name}.zarr", **options)


def _waves(count, rows, columns):
    random = np.random.default_rng(rows)
    lat, lon = np.linspace(40, 44, rows), np.linspace(-12, -6, columns)
    phase = np.arange(count)[:, None, None]
    values = 15 + np.sin(1.3 * lon + phase) * np.cos(lat[:, None] + phase)
    values += random.normal(0, 0.1, values.shape)
    values[:, rows // 3 : rows // 2 + 1, columns // 4 : columns // 2] = np.nan
    time = pd.date_range("2024-01-01T12:00", periods=count, freq="7D")
    coords = {"time": time, "lat": lat, "lon": lon}
    return xr.DataArray(values.round(2), coords, name="sst", attrs={"units": "deg C"})


def _write_inputs():
    weeks = _waves(4, 14, 18)
    weeks[1, 1:] = weeks[1, 0, 2:] = weeks[2] = np.nan  # One too sparse to fit, and one empty.
    weeks.to_netcdf("weeks.nc")
    depth = (weeks.lon + 13) ** 2 + weeks.lat
    xr.Dataset({"depth": depth, "sea": (depth < 80).astype("i1")}).to_netcdf("fields.nc")

    days = xr.date_range("2001-02-29", periods=2, calendar="360_day", use_cftime=True)
    levels = xr.concat([_waves(2, 12, 12), _waves(2, 12, 12) - 3], "depth")
    levels[1, 1, 1:] = levels[1, 1, 0, 2:] = np.nan
    depths = ("depth", np.float32([5, 10.1]), {"positive": "down", "units": "m"})
    levels.assign_coords(time=days, depth=depths).to_netcdf("levels.nc")

    _waves(1, 46, 54).isel(time=0, drop=True).to_netcdf("large.nc")
    rows = _waves(2, 10, 12).to_dataframe().dropna().reset_index()
    rows.assign(sd=0.05 + rows.index % 3 / 10, flag=rows.index % 5).to_csv(
        "floats.csv", index=False
    )
    term = '{"kind": "exponential", "sill": 0.5, "length": 150.0}'
    Path("model.json").write_text(f'{{"covariance": [{term}], "noise": 0.01}}')


if __name__ == "__main__":
    import contextlib

    archive = Path(sys.argv[1]).resolve()
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        _write_inputs()
        for job in JOBS:
            run(job)
        for stamps in Path().rglob("stamps.json"):  # Without them, a rerun compares fingerprints.
            stamps.unlink()
        shutil.make_archive(str(archive.with_suffix("")), "zip")
