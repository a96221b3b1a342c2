"""Whole jobs at full size: time, memory over all processes, and how both grow.

    KRIGING_DATA=FOLDER python -m benchmarks.scale [--small] [NAME ...]

Each figure is printed beside its aim. `--small` shrinks the largest jobs, to check that they run.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.fft
import xarray as xr

from benchmarks.measure import Measurement, measure
from kriging import score, warmup

KRIGE = [sys.executable, "-m", "pipeline"]
Rows = Iterator[tuple[str, object, str]]


class Bench(NamedTuple):
    data: Path
    scratch: Path
    small: bool

    def run(self, source: Path, flags: str) -> tuple[Measurement, xr.Dataset]:
        """Measure `krige run` into a new store, and open that."""
        store = Path(tempfile.mkdtemp(dir=self.scratch), "maps.zarr")
        command = [*KRIGE, "run", source, "-o", store, *flags.split()]
        with open(store.with_suffix(".log"), "w+") as log:
            try:
                cost = measure(command, stdout=log, stderr=log)
            except subprocess.CalledProcessError:
                sys.exit(store.with_suffix(".log").read_text())
        return cost, xr.open_zarr(store)

    def thinned(self, name: str, var: str, step: int) -> Path:
        """A file of the real data; under --small, every `step`-th row and column of it."""
        if not self.small:
            return self.data / name
        cut = slice(None, None, step)
        with xr.open_dataset(self.data / name) as whole:
            whole[[var]].isel(lat=cut, lon=cut).drop_encoding().to_netcdf(self.scratch / "thin.nc")
        return self.scratch / "thin.nc"

    def simulated(self, observations: int) -> Path:
        """A field of about 4 km cells with an exponential covariance, 30% of it under cloud."""
        side = round((observations / 0.7) ** 0.5)
        random = np.random.default_rng(0)
        waves = np.hypot(scipy.fft.fftfreq(side)[:, None], scipy.fft.rfftfreq(side))

        def field(cells: float) -> np.ndarray:
            spectrum = scipy.fft.rfft2(random.standard_normal((side, side)))
            spectrum *= (1 + (2 * np.pi * cells * waves) ** 2) ** -0.75
            values = scipy.fft.irfft2(spectrum, (side, side))
            return values / values.std()

        values, point_set = field(40) + random.normal(0, 0.03, (side, side)), field(12)
        values[point_set > np.quantile(point_set, 0.7)] = np.nan
        axis = (np.arange(side) - side / 2) / 24
        path = self.scratch / f"simulated_{observations}.nc"
        xr.DataArray(values.astype("f4"), {"lat": axis, "lon": axis}, name="z").to_netcdf(path)
        return path


def start(bench: Bench) -> Rows:
    best = min(measure([*KRIGE, "--help"], stdout=subprocess.DEVNULL).seconds for _ in range(3))
    yield "krige --help", f"{best:.2f} s", "under 0.5 s"


def heaton(bench: Bench) -> Rows:
    source = bench.data / "cases/heaton_satellite.nc"
    cost, _ = bench.run(source, "--var train --geometry plane")
    yield "heaton_satellite, the whole command", cost, "under 14 s and 0.8 GB"


def atlantic(bench: Bench) -> Rows:
    source = bench.data / "cases/atlantic_416x600.nc"
    cost, result = bench.run(source, "--var train --log --mask sea --workers 2 --chunks 4")
    yield "atlantic_416x600, 2 workers, 4 chunks", cost, "under 40 s and 2 GB"
    case = xr.load_dataset(source)
    gaps = (case.train.isnull() & case.truth.notnull()).values
    std = np.sqrt(result.train_log_variance + result.noise_variance).values.squeeze()
    scores = score(
        np.log(case.truth.values[gaps]), result.train_log.values.squeeze()[gaps], std[gaps]
    )
    yield "  RMSE of the logs in the gaps", f"{scores.rmse:.4f}", "at most 0.175"
    yield "  coverage of 95% intervals", f"{scores.coverage:.1%}", "93% to 98%"


def oisst(bench: Bench) -> Rows:
    source = bench.thinned("grids/oisst-avhrr-v02r01.20220913.nc", "sst", 4)
    cost, result = bench.run(source, "--var sst --workers 2")
    yield f"OISST, {int(result.n_observations.sum()):,} points as one system", cost, "under 4 GB"
    # Over land as well, where no observation would hide a seam.
    maps = {"estimate": result.sst, "deviation": np.sqrt(result.sst_variance)}
    for name, values in maps.items():
        values = values.values.squeeze()
        bends = np.abs(2 * values - np.roll(values, 1, 1) - np.roll(values, -1, 1)).mean(axis=0)
        for longitude, column in ((0, 0), (180, len(bends) // 2)):
            beside = np.roll(bends, 5 - column)[:10]
            ratio = beside[4:6].mean() / np.delete(beside, [4, 5]).mean()
            yield f"  {name}: curvature at {longitude}° over that beside", f"{ratio:.2f}", "near 1"


def seawifs(bench: Bench) -> Rows:
    source = bench.thinned("grids/S20092742009304.L3m_MO_CHL_chlor_a_9km.nc", "chlor_a", 6)
    cost, result = bench.run(source, "--var chlor_a --log --workers 2")
    filled = int(result.chlor_a_variance.count())
    yield f"SeaWiFS L3m onto {filled:,} cells", cost, f"all {result.chlor_a.size:,}"
    yield "  in the driver", f"{cost.peak_of_first / 1e9:.2f} GB", ""


def growth(bench: Bench) -> Rows:
    costs = []
    for size in (20_000, 200_000) if bench.small else (500_000, 5_000_000):
        cost, result = bench.run(bench.simulated(size), "--workers 2")
        n = int(result.n_observations.sum())
        costs.append(np.array([cost.seconds, cost.peak]) / n)
        yield f"{n:,} simulated observations, 2 workers", cost, ""
        yield "  in the driver", f"{cost.peak_of_first / 1e9:.2f} GB", ""
    for name, ratio in zip(("time", "memory"), costs[1] / costs[0], strict=True):
        yield f"  {name} per point, larger over smaller", f"{ratio:.2f}", "at most 1.5"


def workers(bench: Bench) -> Rows:
    source = bench.simulated(50_000 if bench.small else 1_000_000)
    one, two = (bench.run(source, f"--workers {count} --chunks 2")[0] for count in (1, 2))
    yield "a split slice, 1 worker", one, ""
    yield "a split slice, 2 workers", two, ""
    yield "  speed-up of the whole command", f"{one.seconds / two.seconds:.2f}", "at least 1.6"


def oahu(bench: Bench) -> Rows:
    cost, result = bench.run(bench.data / "grids/occci_oahu_monthly_x300.nc", "--log --workers 2")
    done = int((result.status == 1).sum())
    yield f"Oahu series, {done} of {result.status.size} slices with data", cost, "about a minute"


FIGURES = {
    figure.__name__: figure
    for figure in (start, heaton, atlantic, oahu, oisst, workers, seawifs, growth)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"Of: {', '.join(FIGURES)}.")
    parser.add_argument("--small", action="store_true", help="Shrink the largest jobs.")
    given = parser.parse_args()
    if unknown := set(given.names) - set(FIGURES):
        parser.error(f"there is no figure {unknown.pop()!r}; there are: {', '.join(FIGURES)}")
    if "KRIGING_DATA" not in os.environ:
        parser.error("set KRIGING_DATA to the folder of real data")
    if warmup.is_cold():
        warmup.compile_all()
    for name in given.names or FIGURES:
        with tempfile.TemporaryDirectory() as scratch:
            bench = Bench(Path(os.environ["KRIGING_DATA"]), Path(scratch), given.small)
            for what, figure, aim in FIGURES[name](bench):
                print(f"{what:<54}{figure!s:<36}{aim}".rstrip(), flush=True)


if __name__ == "__main__":
    main()
