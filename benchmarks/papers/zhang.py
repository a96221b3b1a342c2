"""Zhang, Duraisamy and Gumerov: multiscale Gaussian process regression.

The paper's standard process is `Kriging` with a Gaussian covariance and the dense factor. Its data
are functions, so nothing here reads a file.

Less noise calls for more bases, so our speed-up falls with the noise, where the paper's rises.
"""

import numpy as np

from benchmarks.papers.reporting import claim, cpu_seconds
from kriging import Gaussian, Kriging, MultiscaleRegressor

GRID = np.linspace(0, 1, 10_000)
SEEDS = range(5)


def step(q):
    return (q > 0.5).astype(float)


def chirp(q):
    return np.sin(2 * np.pi * q * (4 * q + 1) ** 1.5)


def sample(function, n, deviation, seed=0):
    random = np.random.default_rng(seed)
    x = random.choice(GRID, n, replace=False)
    return x, function(x) + random.normal(0, deviation, n)


def fit_both(x, values, scales=1):
    multiscale = MultiscaleRegressor(scales=scales, threads=1).fit(x, values)
    return multiscale, Kriging(Gaussian(), calibrate=False, threads=1).fit(x, values)


def rmse(model, function):
    return np.sqrt(np.mean((model.predict(GRID) - function(GRID)) ** 2))


def compare(name, function, n, deviation, bases, error):
    seeds = SEEDS if n < 1000 else SEEDS[:1]
    pairs = [fit_both(*sample(function, n, deviation, seed)) for seed in seeds]
    counts = [len(multiscale.centres_) for multiscale, _ in pairs]
    spread = f" ({min(counts)} to {max(counts)})" * (len(seeds) > 1)
    claim(f"{name}, N = {n}: bases", bases, f"{np.median(counts):.0f}{spread}")
    ours, theirs = np.median([[rmse(model, function) for model in pair] for pair in pairs], axis=0)
    claim("  RMSE, multiscale and standard", error, f"{ours:.3g} and {theirs:.3g}")


def speed(deviation, paper):
    """With the parameters known, a fit is what one step of the paper's optimiser costs."""
    x, values = sample(step, 4096, deviation)
    found, searching = cpu_seconds(lambda: MultiscaleRegressor(scales=1, threads=1).fit(x, values))
    standard, vecchia = cpu_seconds(lambda: Kriging(Gaussian(), threads=1).fit(x, values))
    names = "length", "spacing", "sill", "noise"
    ours = found.set_params(**{name: getattr(found, f"{name}_") for name in names})
    dense = Kriging(standard.covariance_, noise=standard.noise_, operator="dense", threads=1)
    fits = [cpu_seconds(lambda m=model: m.fit(x, values))[1] for model in (ours, dense)]
    tests = [cpu_seconds(lambda m=model: m.predict(GRID[::5], True))[1] for model in (ours, dense)]
    claim(
        f"Step, N = 4096, σ = {deviation}: faster than the dense process",
        paper,
        f"{fits[1] / fits[0]:.0f}× a step, {tests[1] / tests[0]:.0f}× to predict, "
        f"with {len(ours.centres_)} bases",
    )
    claim("  whole fit's time, over that of Kriging's defaults", "", f"{searching / vecchia:.1f}×")


def jump():
    side = 0.1 * np.log(np.linspace(np.exp(-5), 1, 51))
    x = np.unique([0.5 - side, 0.5 + side])
    widths, errors = [], []
    for seed in SEEDS:
        pair = fit_both(x, step(x) + np.random.default_rng(seed).normal(0, 0.03, len(x)), scales=6)
        # From the last sample below 0.1 to the first above 0.9.
        rises = [model.predict(x) for model in pair]
        ends = [(np.flatnonzero(at < 0.1)[-1], np.flatnonzero(at > 0.9)[0]) for at in rises]
        widths.append([last - first for first, last in ends])
        errors.append([rmse(model, step) for model in pair])
    what = "Uneven step, 6 scales: intervals in the jump, against standard"
    claim(what, "3 and 10", "{:.0f} and {:.0f}".format(*np.median(widths, axis=0)))
    median = np.median(errors, axis=0)
    claim("  RMSE, multiscale and standard", "much better", "{:.3g} and {:.3g}".format(*median))


def main():
    fit_both(*sample(step, 2100, 0.1))[1].predict(GRID[:9], True)  # Compiles.
    compare("Step, σ = 0.1", step, 128, 0.1, "38", "alike")
    for deviation, paper in (0.1, "5×"), (0.01, "10×"), (0.001, "20×"):
        speed(deviation, paper)
    jump()
    for n in (128, 512, 4096):
        compare("Chirp", chirp, n, 0.01, "nearly constant", "alike")
