"""--series beside each slice alone and beside DINEOF, and what time adds to a satellite's passes.

    python -m benchmarks.series [alboran] [oahu] [atlantic] [jason3] [memory] [--figure FILE.png]

KRIGING_DATA names the data's folder. On the grids each entrant is a fresh process, and its time is
processor seconds from start to exit. Errors are taken where `train` is missing and `truth` is not.
"""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

import pipeline
from benchmarks import peers_environment
from benchmarks.measure import measure
from kriging import Kriging, KrigingWarning, score
from kriging.warmup import compile_all
from pipeline.samples import cloudy_weeks

# Each file, and whether it is kriged and scored in logs.
SERIES = {
    "alboran": ("alboran_daily_sst.nc", False),
    "oahu": ("oahu_monthly_chl.nc", True),
    "atlantic": ("atlantic_monthly_chl.nc", True),
}
_ROWS = [*SERIES, "jason3", "memory"]
_WEEKLY = "--var chlorophyll --mask sea --log --series --quiet"
_ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"], "1")


def processor_seconds(command: list) -> float:
    def used() -> float:
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    before, environment = used(), os.environ | _ONE_THREAD
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, env=environment)
    if done.returncode:
        raise RuntimeError(peers_environment.last_line(done.stdout + done.stderr))
    return used() - before


def gridded(path: Path, log: bool, folder: Path) -> None:
    data = xr.load_dataset(path)
    truth = np.log(data.truth) if log else data.truth
    truth, kriged = truth.where(data.train.isnull()).values, "train_log" if log else "train"
    for name, flags in {"each slice alone": [], "--series": ["--series"]}.items():
        store = folder / f"{path.stem}{len(flags)}.zarr"
        command = [sys.executable, "-m", "pipeline", "run", path, "-o", store, *flags]
        seconds = processor_seconds([*command, "--var", "train", "--mask", "sea", *["--log"] * log])
        maps = xr.open_zarr(store)
        std = np.sqrt(maps[f"{kriged}_variance"] + maps.noise_variance).values
        found = score(truth, maps[kriged].values, std)
        print(f"  {name:18} {found.rmse:.4f}  {found.coverage:.3f}  {seconds:6.1f} s", flush=True)
    try:
        if reason := peers_environment.install("DINEOF"):
            raise RuntimeError(f"could not be installed: {reason}")
        script, filled = Path(__file__).with_name("dineof.py"), folder / "filled.npy"
        values = np.log(data.train) if log else data.train
        np.savez(job := folder / "job.npz", values=values, sea=data.sea, time=data.time)
        seconds = processor_seconds([peers_environment.PYTHON, "-P", script, job, filled])
    except RuntimeError as reason:
        print(f"  {'DINEOF':18} {reason}")
        return
    errors = (np.load(filled) - truth)[np.isfinite(truth)]
    rmse, left = np.sqrt(np.nanmean(errors**2)), np.isnan(errors).mean()
    print(f"  {'DINEOF':18} {rmse:.4f}  {'-':>5}  {seconds:6.1f} s  {left:.1%} left empty")


def passes(path: Path, picture: str | None) -> None:
    """Hide every fifth pass of Jason-3, from pole to pole, and krige its winds from the others."""
    table = pd.read_csv(path).sort_values("time", ignore_index=True)
    turns = np.diff(np.sign(np.diff(table.lat)), prepend=0, append=0) != 0
    number = np.cumsum(turns | (table.time.diff() > 1500))
    table["time"] = pd.Timestamp("2016-08-04") + pd.to_timedelta(table.time.round(), "s")
    known, hidden = table[number % 5 != 2], table[number % 5 == 2]
    day = ((hidden.time - table.time[0].floor("D")).dt.days).to_numpy()
    options = {"var": "windspeed", "points": hidden[["lon", "lat"]]}
    entrants = {
        "all days as one": options,
        "each day alone": options | {"period": "1D"},
        "--series": options | {"period": "1D", "series": True},
    }
    errors = {}
    for name, given in entrants.items():
        maps = pipeline.krige(known if "period" in given else known.drop(columns="time"), **given)
        mean, variance = maps.windspeed.values, (maps.windspeed_variance + maps.noise_variance)
        pick = (day, np.arange(len(day))) if "period" in given else ...
        found = score(hidden.windspeed, mean[pick], np.sqrt(variance.values[pick]))
        errors[name] = mean[pick] - hidden.windspeed.to_numpy()
        print(f"  {name:18} {found.rmse:.4f}  {found.coverage:.3f}", flush=True)
    model = Kriging(geometry="sphere").fit(known[["lon", "lat"]], known.windspeed, times=known.time)
    mean, std = model.predict(hidden[["lon", "lat"]], True, times=hidden.time)
    found = score(hidden.windspeed, mean, np.sqrt(std**2 + model.noise_))
    errors["at the passes' times"] = mean - hidden.windspeed.to_numpy()
    print(f"  {'at their own times':18} {found.rmse:.4f}  {found.coverage:.3f}")
    if picture:
        draw(hidden, errors, picture)


def memory(folder: Path) -> None:
    """The peak of a job on a short record and on a long one, with a file for each week."""
    for count in (8, 48):
        (weeks := folder / f"{count} weeks").mkdir()
        data = cloudy_weeks(count)[["chlorophyll", "sea"]].thin(lat=2, lon=2)
        for k in range(count):
            data.isel(time=[k]).to_netcdf(weeks / f"{k}.nc")
        command = [sys.executable, "-m", "pipeline", "run", weeks, "-o", folder / f"{count}.zarr"]
        peak = measure([*command, *_WEEKLY.split()]).peak
        print(f"  {weeks.name:18} {peak / 1e9:.2f} GB", flush=True)


def draw(hidden: pd.DataFrame, errors: dict[str, np.ndarray], path: str) -> None:
    figure = Figure((10, 5.4), layout="constrained")
    axes = figure.subplots(2, 2, sharex=True, sharey=True).ravel()
    for ax, (name, error) in zip(axes, errors.items(), strict=True):
        dots = ax.scatter(hidden.lon, hidden.lat, 4, np.abs(error), cmap="magma_r", vmin=0, vmax=8)
        ax.set(title=f"{name}: RMSE {np.sqrt(np.mean(error**2)):.2f}")
    figure.supxlabel("longitude", fontsize=10)
    figure.supylabel("latitude", fontsize=10)
    figure.colorbar(dots, ax=axes, label="error (m/s)", extend="max", pad=0.01)
    figure.savefig(path, dpi=90)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("rows", nargs="*", metavar="ROW", default=_ROWS)
    parser.add_argument("--figure", metavar="FILE.png", help="Draw the errors along the passes.")
    arguments = parser.parse_args()
    if unknown := set(arguments.rows) - set(_ROWS):
        parser.error(f"there is no row {unknown.pop()}")
    if not (data := os.environ.get("KRIGING_DATA")):
        parser.error("set KRIGING_DATA to the data's folder")
    warnings.simplefilter("ignore", KrigingWarning)
    compile_all()
    with tempfile.TemporaryDirectory() as folder:
        for row in arguments.rows:
            print(f"{row:20}" + " RMSE    95% held" * (row != "memory"), flush=True)
            if row == "memory":
                memory(Path(folder))
            elif row == "jason3":
                passes(Path(data, "points/jason3.csv"), arguments.figure)
            else:
                gridded(Path(data, "series", SERIES[row][0]), SERIES[row][1], Path(folder))


if __name__ == "__main__":
    main()
