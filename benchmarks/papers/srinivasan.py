"""Srinivasan, Hu, Gumerov, Murtugudde and Duraiswami: preconditioned Krylov solvers.

As in the paper, the mean is known, the model is fitted to a small subset, and the tolerance of 1e-6
is on the residual's norm over N. Times include each method's set-up.
"""

import numpy as np
import pandas as pd
import xarray as xr

from benchmarks.papers.reporting import claim, cpu_seconds, data_folder
from kriging import Exponential, Gaussian, Kriging, Matern, Regularized

PLAIN = {"solver": "cg", "preconditioner": "none"}
PAPERS = {"solver": "fgmres", "preconditioner": "regularized"}


def papers_tolerance(values):
    """As `tol`, which is relative to the values' own norm."""
    return 1e-6 * len(values) / np.linalg.norm(values - values.mean())


def solver_for(covariance, points, values, subset, **settings):
    """A function from a method to its solved model and its time."""
    settings = {"trend": values.mean(), "threads": 1, **settings}
    fitted = Kriging(covariance, **settings).fit_covariance(points[subset], values[subset])

    def solve(method):
        model = Kriging(fitted.covariance_, noise=fitted.noise_, **settings | method)
        return cpu_seconds(lambda: model.fit(points, values))

    return solve


def race(title, solve, paper, entrants):
    """Each entrant is a name, the paper's figure and a method. Returns the first one's model."""
    plain, baseline = solve(PLAIN)
    claim(f"{title}: CG", paper, f"{plain.iterations_} iterations")
    models = []
    for name, figure, method in entrants:
        model, seconds = solve(method)
        ours = f"{model.iterations_} iterations, {baseline / seconds:.2g}× CG's speed"
        claim(f"  {name}", figure, ours)
        models.append(model)
    return models[0]


def chlorophyll():
    week = xr.load_dataset(data_folder() / "cases/atlantic_416x600.nc").train
    cells = np.stack(np.meshgrid(*(week[name].astype(float) for name in week.dims[::-1])), axis=-1)
    seen = np.isfinite(week.values)
    points, values = cells[seen], np.log(week.values[seen].astype(float))
    central = np.argsort(np.linalg.norm(points - np.median(points, axis=0), axis=1))

    cut = points[central[:4000]], values[central[:4000]]
    solve = solver_for(Exponential(), *cut, slice(1000), geometry="sphere", operator="tree")
    for compiling in PLAIN | {"tol": 0.1}, {"tol": 1e-9}:
        solve(compiling)
    entrants = [
        ("regularized", "", PAPERS),
        ("in flexible CG", "slower than FGMRES", PAPERS | {"solver": "fcg"}),
        ("with a δ of 1e-5", "fewer, dearer steps", {"preconditioner": Regularized(delta=1e-5)}),
        ("the default, Vecchia", "", {}),
    ]
    model = race("4,000 cells, exponential, our stricter tol", solve, "", entrants)
    targets = cut[0] + 0.01
    exact = solve({"operator": "dense"})[0].predict(targets)
    loose = solve(PAPERS | {"tol": papers_tolerance(cut[1])})[0]
    for name, each in ("our tol", model), ("the paper's tolerance", loose):
        error = np.abs(each.predict(targets) - exact).mean()
        claim(f"  regularized: mean prediction error at {name}", "under 1e-6", f"{error:.0e}")

    settings = {"geometry": "sphere", "tol": papers_tolerance(values)}
    solve = solver_for(Gaussian(), points, values, central[:1000], **settings)
    entrants = [
        ("regularized", "3 ± 1 iterations, 3.2×", PAPERS),
        ("with Vecchia inside", "", {"preconditioner": "regularized-vecchia"}),
        ("the default, Vecchia", "", {}),
    ]
    race(f"A week of {len(values):,} cells, Gaussian", solve, "46 ± 12 iterations", entrants)


def many_dimensions(title, covariance, points, values, n, figures):
    """Trains on the first `n` rows. `figures` are the paper's, for CG, its method and ILU."""
    settings = {"operator": "direct", "tol": papers_tolerance(values[:n])}
    solve = solver_for(covariance, points[:n], values[:n], slice(500), **settings)
    entrants = [("regularized", figures[1], PAPERS), ("Vecchia", "", {})]
    entrants += [("ILU", figure, {"preconditioner": "ilu"}) for figure in figures[2:]]
    model = race(f"{title}, {points.shape[1]} × {n:,}", solve, figures[0], entrants)
    mean, truth = model.predict(points[n : n + 2000]), values[n : n + 2000]
    if set(truth) == {-1, 1}:
        claim("  held-out labels right", "", f"{np.mean(np.sign(mean) == truth):.1%}")
    else:
        claim("  held-out R²", "", f"{1 - np.mean((mean - truth) ** 2) / truth.var():.2f}")


def main():
    chlorophyll()
    table = pd.read_csv(data_folder() / "points/cal_housing_data.csv").sample(
        frac=1, random_state=0
    )
    prices = np.log(table.pop("value").to_numpy())
    # Ranks tame the long tails of the counts.
    points, dear = table.rank(pct=True).to_numpy(), np.where(prices > np.median(prices), 1.0, -1.0)
    figures = "75 (9 × 8,192)", "4 iterations, 2.0×"
    many_dimensions("Housing prices", Gaussian(), points, prices, 8192, figures)
    figures = "23 (9 × 768)", "3 iterations, 1.4×", "2 iterations, 0.24×"
    many_dimensions("Housing, dear or cheap", Matern(), points, dear, 768, figures)
    points = np.random.default_rng(0).normal(size=(3000, 61))
    labels = np.sign(points[:, :6].sum(axis=1) + np.sin(2 * points[:, 6]))
    figures = "25 (61 × 1,000)", "2 iterations, 0.42×", "3 iterations, 0.08×"
    many_dimensions("Simulated labels", Matern(), points, labels, 1000, figures)
