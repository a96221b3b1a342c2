"""Whole commands beside those of an earlier commit, turn about on the same cores and libraries.

    KRIGING_DATA=FOLDER python -m benchmarks.release [NAME ...] [--commit eac4471] [--repeats 2]

Both are copied out and byte-compiled, as an installation is, and each has its own compile cache.
"""

import argparse
import compileall
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import xarray as xr

from benchmarks.measure import Measurement, measure
from benchmarks.week import week

ROOT, PACKAGES = Path(__file__).parents[1], ("kriging", "pipeline")
HEATON = "cases/heaton_satellite.nc", "--var train --geometry plane"
JOBS = {
    "cold": HEATON,
    "heaton": HEATON,
    "atlantic": ("cases/atlantic_416x600.nc", "--var train --log --mask sea"),
    "oahu": ("grids/occci_oahu_monthly_x300.nc", "--log"),
    "week": ("week.nc", "--var z"),
}


def install(folder: Path, commit: str | None) -> Path:
    """A commit's packages, or without one the working tree's."""
    folder.mkdir()
    if commit:
        archive = subprocess.check_output(["git", "archive", commit, *PACKAGES], cwd=ROOT)
        subprocess.run(["tar", "x"], input=archive, cwd=folder, check=True)
    for package in () if commit else PACKAGES:
        shutil.copytree(ROOT / package, folder / package)
    compileall.compile_dir(folder, quiet=1)
    return folder


def run(folder: Path, source: Path, flags: str, *, cold: bool) -> Measurement:
    """`python -m` takes the packages from its working folder."""
    for name in ("maps.zarr", "cache") if cold else ("maps.zarr",):
        shutil.rmtree(folder / name, ignore_errors=True)
    where = {"cwd": folder, "env": os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache")}}
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    if not cold:
        subprocess.run([sys.executable, "-m", "kriging.warmup"], check=True, **where, **quiet)
    command = [sys.executable, "-m", "pipeline", "run", source, "-o", "maps.zarr", *flags.split()]
    return measure(command, **where, **quiet)


def gap_error(folder: Path, source: Path) -> str:
    """The RMSE in the gaps, of the logs if those were kriged, where the input has a truth."""
    case, maps = xr.load_dataset(source), xr.open_zarr(folder / "maps.zarr")
    if "truth" not in case:
        return ""
    name, truth = maps.attrs["kriging_variable"], case.truth.values
    logs = f"{name}_log" in maps
    found = maps[f"{name}_log" if logs else name].values.squeeze()
    misses = (found - (np.log(truth) if logs else truth))[case[name].isnull().values]
    return f", RMSE {np.sqrt(np.nanmean(misses**2)):.4f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"Of: {', '.join(JOBS)}.")
    parser.add_argument("--commit", default="eac4471", help="By default, the first release.")
    parser.add_argument("--repeats", type=int, default=2, help="The best of so many is taken.")
    given = parser.parse_args()
    if set(given.names) - set(JOBS) or "KRIGING_DATA" not in os.environ:
        parser.error(f"set KRIGING_DATA to the folder of real data, and name any of {[*JOBS]}")
    with tempfile.TemporaryDirectory() as scratch:
        both = install(Path(scratch, "then"), given.commit), install(Path(scratch, "now"), None)
        for name in given.names or JOBS:
            source, flags = Path(os.environ["KRIGING_DATA"], JOBS[name][0]).resolve(), JOBS[name][1]
            if name == "week":
                week(1e6).to_netcdf(source := Path(scratch, source.name))
            rounds = [
                [run(folder, source, flags, cold=name == "cold") for folder in both]
                for _ in range(given.repeats)
            ]
            then, now = (min(each, key=lambda m: m.seconds) for each in zip(*rounds, strict=True))
            print(f"{name}: {then.seconds / now.seconds:.2f} times as fast")
            for label, cost, folder in zip((given.commit, "now"), (then, now), both, strict=True):
                print(f"  {label}: {cost}{gap_error(folder, source)}", flush=True)


if __name__ == "__main__":
    main()
