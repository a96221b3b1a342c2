"""Realizations and regional means: their cost, their accuracy beside GSTools, and their coverage.

    KRIGING_DATA=FOLDER python -m benchmarks.ensembles cost | gstools | coverage [CASE ...]

Times are processor seconds. `gstools` needs no data, but needs GSTools, which the tests install.
"""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import xarray as xr
from scipy.spatial.distance import cdist

import pipeline
from kriging import Exponential, Kriging
from kriging.warmup import compile_all
from pipeline.result.variables import interval_of_means

CASES = {
    "atlantic": ("cases/atlantic_416x600.nc", {"log": True}),
    "socal": ("cases/socal_viirs.nc", {"log": True}),
    "heaton": ("cases/heaton_satellite.nc", {"geometry": "plane"}),
    "simulated": ("cases/heaton_simulated.nc", {"geometry": "plane"}),
    "alboran": ("series/alboran_daily_sst.nc", {"series": True}),
    "oahu": ("series/oahu_monthly_chl.nc", {"series": True, "log": True}),
}
# Regions are the hidden cells of square tiles, of those that have enough.
_LEAST_HIDDEN = 0.15


def _data(case: str) -> Path:
    if "KRIGING_DATA" not in os.environ:
        sys.exit("Set KRIGING_DATA to the folder of the real data.")
    return Path(os.environ["KRIGING_DATA"], CASES[case][0])


def cost() -> None:
    """The Atlantic job by the command: plain, with twenty realizations, and with twelve regions."""
    with tempfile.TemporaryDirectory() as folder, xr.open_dataset(_data("atlantic")) as data:
        rows, columns = np.indices(data.sea.shape)
        labels = 1 + 4 * (3 * rows // len(rows)) + 4 * columns // rows.shape[1]
        data.sea.copy(data=labels).drop_encoding().to_netcdf(f"{folder}/labels.nc")
        job = [sys.executable, "-m", "pipeline", "run", str(_data("atlantic")), "--quiet"]
        job += ["--var", "train", "--mask", "sea", "--log", "--overwrite", "-o", f"{folder}/a.zarr"]
        plain = 0.0
        for name, more in {
            "plain": [],
            "20 realizations": ["--realizations", "20"],
            "12 regions": ["--regions", f"{folder}/labels.nc"],
        }.items():
            before = sum(os.times()[2:4])
            subprocess.run(job + more, check=True, stdout=subprocess.DEVNULL)
            seconds = sum(os.times()[2:4]) - before
            plain = plain or seconds
            peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1e6
            print(f"{name:16} {seconds:5.1f} s  {seconds / plain:.1f} times  peak {peak:.2f} GB")


def beside_gstools(count: int = 20) -> None:
    """Conditional fields on a grid with a round gap, from one given exponential model.

    Each field's squared steps between neighbours in the gap are compared with a dense posterior's.
    A field that is right has a ratio near 1.
    """
    import gstools

    print("cells   observed  program   seconds  cell variance  steps: mean, least, most")
    for side in (40, 80):
        cells = np.indices((side, side)).reshape(2, -1).T.astype(float)
        random, length = np.random.default_rng(0), 2.0 * side
        gap = np.hypot(*(cells - side / 2).T) < side / 4
        seen = ~gap & (random.random(len(cells)) < 0.3)
        factor = np.linalg.cholesky(np.exp(-cdist(cells[seen], cells[seen]) / length))
        values = factor @ random.standard_normal(seen.sum())
        whitened = np.linalg.solve(factor, np.exp(-cdist(cells[seen], cells[gap]) / length))
        mean = np.linalg.solve(factor, values) @ whitened
        dense = np.exp(-cdist(cells[gap], cells[gap]) / length) - whitened.T @ whitened
        i, j = np.nonzero(np.triu(cdist(cells[gap], cells[gap]) == 1))
        steps = dense[i, i] + dense[j, j] - 2 * dense[i, j]

        start = time.process_time()
        model = Kriging(Exponential(1.0, length), trend=0.0, threads=1).fit(cells[seen], values)
        results = {"ours": (model.sample_y(cells, count).T, time.process_time() - start)}
        start, theirs = time.process_time(), gstools.Exponential(dim=2, len_scale=length)
        simple = gstools.krige.Simple(theirs, cells[seen].T, values, pseudo_inv=False)
        source = gstools.CondSRF(simple)
        source.set_pos(cells.T)
        fields = [source(seed=k, store=[f"field{k}", False, True]) for k in range(count)]
        results["GSTools"] = np.array(fields), time.process_time() - start
        for name, (fields, seconds) in results.items():
            errors = fields[:, gap] - mean
            at_cells = np.mean(errors**2 / dense.diagonal())
            ratios = ((errors[:, i] - errors[:, j]) ** 2 / steps).mean(axis=1)
            print(
                f"{len(cells):6,}  {seen.sum():8,}  {name:8} {seconds:7.1f}  {at_cells:13.2f}  "
                f"{ratios.mean():.2f}, {ratios.min():.2f}, {ratios.max():.2f}",
                flush=True,
            )


def _tiles(hidden: np.ndarray, side: int, most: int) -> np.ndarray:
    rows, columns = np.indices(hidden.shape)
    labels = (1 + rows // side * hidden.shape[1] + columns // side) * hidden
    found, counts = np.unique(labels[hidden], return_counts=True)
    found = found[counts >= _LEAST_HIDDEN * side**2]
    return labels * np.isin(labels, np.random.default_rng(0).permutation(found)[:most])


def coverage(case: str, side: int, most: int) -> None:
    """How often a 95% interval holds the true mean of the hidden cells in a tile.

    The truth has noise in it, which is added to the variance. In a series, the tiles are those of
    the cells that are hidden in any slice, and count in each slice that hides some of them.
    """
    data, options = xr.load_dataset(_data(case)), CASES[case][1]
    hidden = data.train.isnull() & data.truth.notnull()
    timed, mask = "time" in data.dims, data.get("sea")
    anywhere = hidden.any("time") if timed else hidden
    labels = anywhere.copy(data=_tiles(anywhere.values, side, most))
    # Cells that have no truth are left out of the means by the mask.
    wanted = data.truth.notnull() & hidden if timed else mask
    result = pipeline.krige(data.train, mask=wanted, regions=labels, **options)
    areas = np.cos(np.radians(data.lat)) if "geometry" not in options else 1.0
    weights = (labels == result.region) * hidden * areas
    weights /= weights.sum(labels.dims)
    level = data.truth if options.get("log") else 1.0
    noise = result.noise_variance * ((weights * level) ** 2).sum(labels.dims)
    truth = (weights * data.truth).sum(labels.dims, min_count=1)
    apart = (weights**2 * result.train_variance).sum(labels.dims)
    line = f"{case:10} tiles of {side:2}"
    for name, variance in {"ours": result.train_mean_variance, "independent": apart}.items():
        parts = xr.broadcast(result.train_mean, variance + noise, truth)
        mean, total, true = (each.values[np.isfinite(sum(parts)).values] for each in parts)
        lower, upper = interval_of_means(mean, total, 0.95, options)
        held, spread = (
            (lower <= true) & (true <= upper),
            np.mean((true - mean) ** 2 / total) ** 0.5,
        )
        line += f"  {name}: {held.mean():.2f} of {len(held)}, RMS z {spread:.2f}"
    print(line, flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("what", choices=["cost", "gstools", "coverage"])
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"Of {', '.join(CASES)}.")
    parser.add_argument("--side", type=int, default=24, help="Of a tile, in cells.")
    parser.add_argument("--most", type=int, default=40, help="How many tiles are picked.")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    compile_all()
    if arguments.what == "coverage":
        for each in arguments.cases or CASES:
            coverage(each, arguments.side, arguments.most)
    else:
        {"cost": cost, "gstools": beside_gstools}[arguments.what]()
