"""Whole jobs at full size: time, memory over all processes, and how both grow.

    KRIGING_DATA=FOLDER python -m benchmarks.scale [--small] [NAME ...]
    python -m benchmarks.scale globe

`driver`, `workers`, `growth` and `globe` make their own input. `globe` needs 20 GB free, and
runs only if it is named. `--small` shrinks the largest jobs, to check that they run.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

from benchmarks.measure import Measurement, measure
from benchmarks.processes import Cost
from kriging import memory, score, warmup
from pipeline.cluster.local_workers import IDLE_BYTES

KRIGE = [sys.executable, "-m", "pipeline"]
Rows = Iterator[tuple[str, object]]


class Bench(NamedTuple):
    scratch: Path
    small: bool

    @property
    def data(self) -> Path:
        return Path(
            os.environ.get("KRIGING_DATA") or sys.exit("Set KRIGING_DATA to the real data.")
        )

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

    def simulated(self, observations: float) -> tuple[Path, int]:
        """A cloudy week and its count, made by a process that takes its memory with it."""
        path, size = (
            self.scratch / f"{observations:.0f}.nc",
            observations / (25 if self.small else 1),
        )
        subprocess.run([sys.executable, "-m", "benchmarks.week", str(size), path], check=True)
        with xr.open_dataset(path) as week:
            return path, int(week.z.count())


def _costs(source: Path, workers: int) -> list[Cost]:
    """The driver's, and then each worker's."""
    command = [sys.executable, "-m", "benchmarks.processes", str(source), str(workers)]
    found = subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout
    return [Cost(*each) for each in json.loads(found)]


def oisst(bench: Bench) -> Rows:
    source = bench.thinned("grids/oisst-avhrr-v02r01.20220913.nc", "sst", 4)
    cost, result = bench.run(source, "--var sst --workers 2")
    yield f"OISST, {int(result.n_observations.sum()):,} points as one system", cost
    # Over land as well, where no observation would hide a seam.
    maps = {"estimate": result.sst, "deviation": np.sqrt(result.sst_variance)}
    for name, values in maps.items():
        values = values.values.squeeze()
        bends = np.abs(2 * values - np.roll(values, 1, 1) - np.roll(values, -1, 1)).mean(axis=0)
        for longitude, column in ((0, 0), (180, len(bends) // 2)):
            beside = np.roll(bends, 5 - column)[:10]
            ratio = beside[4:6].mean() / np.delete(beside, [4, 5]).mean()
            yield f"  {name}: curvature at {longitude}° over that beside", f"{ratio:.2f}"


def seawifs(bench: Bench) -> Rows:
    source = bench.thinned("grids/S20092742009304.L3m_MO_CHL_chlor_a_9km.nc", "chlor_a", 6)
    cost, result = bench.run(source, "--var chlor_a --log --workers 2")
    filled = int(result.chlor_a_variance.count())
    yield f"SeaWiFS L3m onto {filled:,} cells", cost
    yield "  in the driver", f"{cost.peak_of_first / 1e9:.2f} GB"


def _week(bench: Bench, observations: float) -> Rows:
    source, n = bench.simulated(observations)
    cost, result = bench.run(source, "--var z --workers 2")
    yield f"{n:,} observations onto {result.z.size:,} cells, 2 workers", cost
    yield "  in the driver", f"{cost.peak_of_first / 1e9:.2f} GB"
    yield "  by the formula", f"{_foreseen(n, 2) / 1e9:.2f} GB"
    solve = f"{float(result.residual.max()):.1e} after {int(result.iterations.max())} iterations"
    yield "  residual, by exact sums", solve
    filled = int((result.z.notnull() & (result.z_variance > 0)).sum())
    yield "  cells with a mean and a variance", f"{filled:,}"
    with xr.open_dataset(source) as week:
        # Nearer the poles, the simulation's cells are no longer alike on the sphere.
        some = {"lat": np.flatnonzero(abs(week.lat) < 30)[::5], "lon": slice(None, None, 5)}
        week, result = week.isel(some), result.isel(some).squeeze()
        gaps = week.z.isnull().values
        maps = week.truth, result.z, np.sqrt(result.z_variance)
        scores = score(*(each.values[gaps] for each in maps))
    yield "  in the gaps, within 30° of the equator", f"RMSE {scores.rmse:.3f}"
    yield "  coverage of 95% intervals there", f"{scores.coverage:.1%}"


def _foreseen(n: int, workers: int) -> int:
    need = memory.footprint(n, workers=workers)
    return need.driver + workers * need.worker + (1 + workers) * IDLE_BYTES


def growth(bench: Bench) -> Rows:
    yield from _week(bench, 2.5e6)
    yield from _week(bench, 5e6)


def globe(bench: Bench) -> Rows:
    yield from _week(bench, 20e6)


def driver(bench: Bench) -> Rows:
    (few, m), (many, n) = bench.simulated(0.5e6), bench.simulated(2.5e6)
    before, after = _costs(few, 8), _costs(many, 8)
    for count, costs in ((m, before), (n, after)):
        for who, own in (("the driver", costs[:1]), ("8 workers", costs[1:])):
            seconds, peak = sum(c.seconds for c in own), max(c.peak for c in own)
            yield f"{count:,} observations: {who}", f"{seconds:.1f} s, peak {peak / 1e9:.2f} GB"
    added = [now.seconds - then.seconds for now, then in zip(after, before, strict=True)]
    yield "the driver's share of the added processor time", f"{added[0] / sum(added):.1%}"
    for who, own in (("the driver", slice(1)), ("the fullest worker", slice(1, None))):
        now, then = (max(cost.peak for cost in costs[own]) for costs in (after, before))
        yield f"bytes for each added observation in {who}", f"{(now - then) / (n - m):.0f}"


def workers(bench: Bench) -> Rows:
    source, n = bench.simulated(0.5e6)
    for count in (2, 4) if bench.small else (2, 4, 8, 16, 32):
        own, *theirs = _costs(source, count)
        seconds, nbytes = [c.seconds for c in theirs], max(c.nbytes for c in theirs)
        peak = max(c.peak for c in theirs)
        times = f"{max(seconds):.1f} s of {sum(seconds):.0f} s, {peak / 1e9:.2f} GB"
        yield f"{n:,} observations, {count} workers: the busiest", times
        yield "  with its peers", f"{nbytes / 1e6:.0f} MB, {max(c.calls for c in theirs)} calls"
        yield "  the driver", f"{own.seconds:.1f} s, {own.peak / 1e9:.2f} GB"
        yield ("  with its workers", f"{own.nbytes / 1e6:.0f} MB, {own.calls // count} round trips")


FIGURES = {figure.__name__: figure for figure in (oisst, seawifs, driver, workers, growth, globe)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"Of: {', '.join(FIGURES)}.")
    parser.add_argument("--small", action="store_true", help="Shrink the largest jobs.")
    given = parser.parse_args()
    if unknown := set(given.names) - set(FIGURES):
        parser.error(f"there is no figure {unknown.pop()!r}; there are: {', '.join(FIGURES)}")
    if warmup.is_cold():
        warmup.compile_all()
    for name in given.names or [name for name in FIGURES if name != "globe"]:
        with tempfile.TemporaryDirectory() as scratch:
            bench = Bench(Path(scratch), given.small)
            for what, figure in FIGURES[name](bench):
                print(f"{what:<60}{figure}", flush=True)


if __name__ == "__main__":
    main()
