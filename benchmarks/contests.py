"""The jobs of `benchmarks.peers`: their data, their entrants, and how an answer is judged."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from scipy.linalg import cho_factor, cho_solve
from scipy.spatial.distance import cdist

from kriging import Exponential, Kriging, score

CHECKED = 400
"""Rows or targets at which answers are compared with exact ones."""
ATLANTIC_MODEL = {"kind": "exponential", "sill": 1.0, "length": 200.0, "noise": 1e-3, "tol": 1e-6}


@dataclass(frozen=True)
class Contest:
    """`job` goes to each entrant, ours first. `judge` puts an answer's error into words."""

    title: str
    entrants: list[str]
    job: dict
    judge: Callable[[dict], str]
    grid: xr.Dataset | None = None
    """The input, when ours is a whole command."""


def command(data: Path, scale: float) -> Contest:
    grid = _window(xr.load_dataset(data / "cases/heaton_satellite.nc"), scale)
    points, train, truth = _cells(grid), grid.train.values.ravel(), grid.truth.values.ravel()
    seen = np.isfinite(train)
    gaps = ~seen & np.isfinite(truth)

    def judge(answer: dict) -> str:
        scores = score(truth[gaps], answer["mean"], np.sqrt(answer["variance"]))
        return f"RMSE {scores.rmse:.3f}, CRPS {scores.crps:.3f}, coverage {scores.coverage:.1%}"

    return Contest(
        f"Heaton satellite, {seen.sum():,} points: fit, mean and variance, start-up included",
        ["krige run", "GPBoost"],
        {"points": points[seen], "values": train[seen], "targets": points[gaps], "gaps": gaps},
        judge,
        grid,
    )


def solve(data: Path, scale: float) -> Contest:
    points, values, gaps = _atlantic(data, scale)
    job = ATLANTIC_MODEL | {"points": points, "values": values, "targets": gaps}
    # No dense solve fits, so the reference is ours at a tolerance that exact sums confirm.
    tight = Kriging(Exponential(job["sill"], job["length"]), noise=job["noise"], tol=1e-8)
    exact = tight.fit(points, values).predict(gaps)
    return Contest(
        f"Atlantic, {len(points):,} points: solve to 1e-6, and the mean at {len(gaps):,} cells",
        ["ours", "ferreus-rbf"],
        job | {"with_variance": False, "repeats": 3},
        lambda answer: f"mean {np.abs(answer['mean'] - exact).max() / values.std():.0e}",
    )


def product(data: Path, scale: float) -> Contest:
    points, length = _atlantic(data, scale)[0], ATLANTIC_MODEL["length"]
    weights, rows = np.random.default_rng(0).normal(size=len(points)), _sample(len(points))
    exact = np.array([np.exp(-cdist(points[[row]], points)[0] / length) @ weights for row in rows])
    job = {"points": points, "weights": weights, "rows": rows, "exact": exact, "length": length}
    return Contest(
        f"Atlantic, {len(points):,} points: one product to 3e-7, set-up apart",
        ["our tree", "ferreus-bbfmm"],
        job | {"accuracy": 3e-7, "repeats": 5},
        lambda answer: (
            f"{np.linalg.norm(answer['product'][rows] - exact) / np.linalg.norm(exact):.0e}"
        ),
    )


def ordinary(data: Path, scale: float) -> Contest:
    grid = xr.load_dataset(data / "cases/atlantic_416x600.nc")
    grid = _window(grid.isel(lat=slice(108, 308), lon=slice(200, 400)), scale)
    targets, logs = _cells(grid) * [75.5, 111], np.log(grid.train.values.ravel().astype(float))
    seen = np.flatnonzero(np.isfinite(logs))
    chosen = np.random.default_rng(0).choice(seen, len(targets) // 4, replace=False)
    job = ATLANTIC_MODEL | {"points": targets[chosen], "values": logs[chosen], "targets": targets}
    return _against_dense(job, ["PyKrige", "GSTools"], repeats=1)


def meuse(data: Path, scale: float) -> Contest:
    table, grid = (pd.read_csv(data / f"textbook/{name}.csv") for name in ("meuse", "meuse_grid"))
    job = {"kind": "spherical", "sill": 0.59, "length": 897.0, "noise": 0.05, "tol": 1e-6}
    job |= {"points": table[["x", "y"]].to_numpy(), "targets": grid[["x", "y"]].to_numpy()}
    job["values"] = np.log(table["zinc"].to_numpy())
    return _against_dense(job, ["PyKrige"], repeats=20)


CONTESTS = {each.__name__: each for each in (command, solve, product, ordinary, meuse)}


def _against_dense(job: dict, peers: list[str], *, repeats: int) -> Contest:
    rows = _sample(len(job["targets"]))
    mean, std = _dense(job, job["targets"][rows])

    def judge(answer: dict) -> str:
        off = np.nanmax(np.abs(answer["mean"][rows] - mean)) / job["values"].std()
        wide = np.nanmax(np.abs(np.sqrt(answer["variance"][rows]) / std - 1))
        return f"mean {off:.0e}, standard deviation {wide:.0e}"

    sizes = f"{len(job['points']):,} points onto {len(job['targets']):,}"
    job |= {"rows": rows, "with_variance": True, "repeats": repeats}
    title = f"Ordinary kriging of {sizes}, mean and variance"
    return Contest(title, ["ours", *peers], job, judge)


def _dense(job: dict, targets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Ordinary kriging by a Cholesky factor, with no code of any entrant's."""

    def covariance(others: np.ndarray) -> np.ndarray:
        r = cdist(job["points"], others) / job["length"]
        if job["kind"] == "exponential":
            return job["sill"] * np.exp(-r)
        return job["sill"] * np.where(r < 1, 1 - 1.5 * r + 0.5 * r**3, 0)

    matrix, cross = covariance(job["points"]), covariance(targets)
    matrix[np.diag_indices_from(matrix)] += job["noise"]
    factor = cho_factor(matrix.T, overwrite_a=True, check_finite=False)
    solved = cho_solve(factor, np.column_stack([np.ones(len(cross)), cross]), check_finite=False)
    ones, weights = solved[:, 0], solved[:, 1:]
    short = 1 - weights.sum(axis=0)
    mean = job["values"] @ (weights + np.outer(ones, short) / ones.sum())
    return mean, np.sqrt(job["sill"] - (weights * cross).sum(axis=0) + short**2 / ones.sum())


def _atlantic(data: Path, scale: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Observed points in km, their logs, and the sea's cells under cloud."""
    grid = _window(xr.load_dataset(data / "cases/atlantic_416x600.nc"), scale)
    points, logs = _cells(grid) * [75.5, 111], np.log(grid.train.values.ravel().astype(float))
    seen = np.isfinite(logs)
    return points[seen], logs[seen], points[~seen & (grid.sea.values.ravel() > 0)]


def _cells(grid: xr.Dataset) -> np.ndarray:
    return np.stack(np.meshgrid(grid.lon, grid.lat), axis=-1).reshape(-1, 2)


def _window(grid: xr.Dataset, scale: float) -> xr.Dataset:
    """The middle of a grid, with that share of its cells."""
    margins = {name: round(size * (1 - scale**0.5) / 2) for name, size in grid.sizes.items()}
    return grid.isel({name: slice(margin, -margin or None) for name, margin in margins.items()})


def _sample(count: int) -> np.ndarray:
    return np.random.default_rng(1).permutation(count)[:CHECKED]
