"""The numerical core at full size: its parts against plain methods, its scores, and its growth.

KRIGING_DATA=FOLDER python -m benchmarks.core [NAME ...]
"""

import argparse
import os
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from benchmarks.measure import measure
from kriging import Exponential, Kriging, Matern, score, warmup
from kriging.chunks.pieces import Team
from kriging.executor import Threads
from kriging.loops.block_sums import sum_blocks
from kriging.model.geometry import Frame
from kriging.model.kernel import Kernel
from kriging.operators.direct import Direct
from kriging.operators.system import System
from kriging.operators.tree_product import Tree
from kriging.space.point_set import PointSet

Rows = Iterator[tuple[str, str]]
CORES = 2

GROWTH = """
import sys, time
import numpy as np
from kriging import Exponential, Kriging
random = np.random.default_rng(0)
n = int(sys.argv[1])
points, targets = random.random((2, n, 2)) * n**0.5
waves = random.standard_normal((30, 2)) * np.geomspace(0.01, 1, 30)[:, None]
values = sum(np.sin(points @ wave) / np.linalg.norm(wave) ** 0.5 for wave in waves) / 20
start = time.perf_counter()
Kriging(Exponential(1.0, 50.0), noise=1e-3, threads=2).fit(points, values).predict(targets, True)
print(time.perf_counter() - start)
"""


def timed(work: Callable[[], Any], repeats: int = 1) -> tuple[Any, float]:
    """The result, and the best of several times."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return result, min(times)


def case(name: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Cells (rows, columns, 2), the values with gaps, and the truth; chlorophyll in logs."""
    fields = xr.load_dataset(Path(os.environ["KRIGING_DATA"], "cases", f"{name}.nc"))
    y, x = (fields[dim].values.astype(float) for dim in fields.train.dims)
    maps = np.array([fields.train.values, fields.truth.values], float)
    train, truth = maps if "heaton" in name else np.log(maps)
    return np.stack(np.meshgrid(x, y), axis=-1), train, truth


def atlantic(window: Any = ...) -> tuple[np.ndarray, np.ndarray]:
    cells, train = (array[window] for array in case("atlantic_416x600")[:2])
    return cells[np.isfinite(train)], train[np.isfinite(train)]


def point_set_of(points: np.ndarray, geometry: str) -> PointSet:
    frame = Frame.around(points, geometry)
    return PointSet(Kernel(Exponential(1.0, 200.0), frame), frame.positions(points))


def pairs() -> Rows:
    point_set = point_set_of(atlantic()[0] * [75.5, 111], "plane")
    weights, block = np.ones((1, len(point_set))), np.array([[0, 2000, 2000, 102_000]])
    arguments = point_set.kernel.table, point_set.features, weights, block
    for name in ("double", "single"):
        work = partial(sum_blocks, *arguments, mutual=True, single=name == "single")
        rate = 2e8 / timed(work, 5)[1]
        yield f"pair loop, {name} precision, one core", f"{rate / 1e6:,.0f} million a second"


def product() -> Rows:
    point_set = point_set_of(atlantic()[0], "sphere")
    system = System.of(Team(Threads(CORES)), point_set.kernel, point_set.positions(), 0.0)
    weights = np.random.default_rng(0).standard_normal((1, len(point_set)))
    exact, slow = timed(partial(system.on_arrays(Direct().product(system, 1e-15)), weights))
    found, fast = timed(partial(system.on_arrays(Tree().product(system, 5e-7)), weights), 5)
    error = np.linalg.norm(found - exact) / np.linalg.norm(exact)
    yield f"one product, {len(point_set):,} points", f"{fast:.3f} s, error {error:.1e}"
    halves = [
        (half, point_set.features, weights) for half in np.array_split(point_set.features, CORES, 1)
    ]
    plain = timed(partial(Threads(CORES).map, point_set.kernel.sums, halves))[1]
    yield "  the vectorised direct sum", f"{plain:.1f} s: {plain / fast:.0f} times"
    yield "  the same, using symmetry", f"{slow:.1f} s: {slow / fast:.0f} times"


def solve() -> Rows:
    points, values = atlantic(np.s_[100:240, 200:345])
    model = Kriging(Exponential(1.0, 200.0), noise=1e-3, geometry="sphere", threads=CORES)
    fast = timed(partial(model.fit, points, values), 3)[1]
    yield f"solve, {len(values):,} points", f"{fast:.2f} s, {model.iterations_} iterations"
    model.set_params(operator="tree", solver="cg", preconditioner="none")
    slow = timed(partial(model.fit, points, values))[1]
    figure = f"{slow:.1f} s, {model.iterations_:,} iterations: {slow / fast:.0f} times"
    yield "  plain CG, with tree products", figure


def fit() -> Rows:
    model = Kriging(geometry="sphere", threads=CORES)
    seconds = timed(partial(model.fit_covariance, *atlantic()), 2)[1]
    yield f"fit, {model.n_observations_:,} points", f"{seconds:.1f} s"
    cells, train, _ = case("heaton_simulated")
    model = Kriging().fit_covariance(cells[np.isfinite(train)], train[np.isfinite(train)])
    slope = model.covariance_.sill / model.covariance_.length
    yield "heaton_simulated: sill / length", f"{slope:.2f}, where the truth is 12.31"
    yield "  noise", f"{model.noise_:.4f}, where the truth is 0.05"


def scores() -> Rows:
    for name, geometry in (
        ("heaton_satellite", "plane"),
        ("atlantic_416x600", "sphere"),
        ("socal_viirs", "sphere"),
    ):
        cells, train, truth = case(name)
        seen, gaps = np.isfinite(train), np.isnan(train) & np.isfinite(truth)
        model = Kriging(geometry=geometry).fit(cells[seen], train[seen])
        mean, std = model.predict(cells[gaps], True)
        got = score(truth[gaps], mean, np.sqrt(std**2 + model.noise_))
        figure = f"{got.rmse:.4f}, {got.crps:.4f}, {got.interval_score:.3f}, {got.coverage:.2%}"
        yield f"{name}: RMSE, CRPS, INT, coverage", figure


def hard() -> Rows:
    path = Path(os.environ["KRIGING_DATA"], "grids/oisst-avhrr-v02r01.20220913.nc")
    sst = xr.load_dataset(path).sst.squeeze().stack(cell=["lat", "lon"]).dropna("cell")
    random = np.random.default_rng(0)
    steps = 0.002 * random.normal(size=(40, 1, 2)) + 1e-4 * random.normal(size=(40, 5000, 2))
    tracks = (random.uniform(0, 20, (40, 1, 2)) + steps.cumsum(axis=1)).reshape(-1, 2)
    along = np.sin(tracks).sum(axis=1) + random.normal(0, 0.05, len(tracks))
    globe = np.c_[sst.lon, sst.lat], sst.values
    for name, data, covariance, noise in (
        ("Matérn 3/2, little noise, the globe", globe, Matern(100.0, 1000.0), 1e-4),
        ("much noise, long length", atlantic(), Exponential(1.0, 5000.0), 1.0),
        ("simulated ship tracks", (tracks, along), Matern(1.0, 100.0), 2.5e-3),
    ):
        model = Kriging(covariance, noise=noise, geometry="sphere", threads=CORES)
        seconds = timed(partial(model.fit, *data))[1]
        figure = f"{seconds:.1f} s, {model.iterations_} iterations, {model.residual_:.1e}"
        yield f"{name}: {model.n_observations_:,}", figure


def growth() -> Rows:
    costs = []
    for n in (100_000, 1_000_000):
        with tempfile.TemporaryFile("w+") as printed:
            peak = measure([sys.executable, "-c", GROWTH, str(n)], stdout=printed).peak
            printed.seek(0)
            costs.append((float(printed.read()), peak))
        yield f"{n:,} points onto as many", f"{costs[-1][0]:.1f} s, {peak / 1e9:.2f} GB"
    seconds, memory = np.divide(costs[1], costs[0])
    yield "  ratios of time and memory", f"{seconds:.1f}, {memory:.1f}"


FIGURES = {f.__name__: f for f in (pairs, product, solve, fit, scores, hard, growth)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"Of: {', '.join(FIGURES)}.")
    names = parser.parse_args().names or list(FIGURES)
    if set(names) - set(FIGURES) or "KRIGING_DATA" not in os.environ:
        parser.error(f"set KRIGING_DATA to the folder of real data, and name any of {[*FIGURES]}")
    warmup.compile_all()
    for name in names:
        for what, figure in FIGURES[name]():
            print(f"{what:<50}{figure}", flush=True)


if __name__ == "__main__":
    main()
