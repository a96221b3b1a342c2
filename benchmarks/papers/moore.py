"""Moore and Russell, "Fast Gaussian process posteriors with product trees": Tables 3-5, Figure 4.

The splits are random, and not the paper's. A query is a mean and a variance, with the variance
within a thousandth of the noise. Queries are timed in a batch, which leaves out Python's own cost.

The sparse hybrid does better than in the paper, because only the entries of the inverse that a
query can meet are stored.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from benchmarks.papers.housing import Split, housing, split
from benchmarks.papers.reporting import claim, cpu_seconds, data_folder
from kriging import BoundedPredictor, CompactPlusLowRank, Gaussian, Kriging, PiecewisePolynomial
from kriging.approximate.mixed import Mixed, solve
from kriging.arrays import Floats

METHODS = ("sparse", "dense", "tree")
# SMSE and MSLL of CS+FIC, then of the Gaussian; milliseconds for a query, direct and by METHODS;
# terms in a sum, by the dense hybrid and by the tree.
PAPER = {
    "precipitation": ("0.129, -1.17", "0.125, -1.06", (45.0, 5.7, 3.0, 7.3), (21210, 22849)),
    "ozone": ("0.041, -1.63", "0.054, -1.45", (19.4, 2.7, 1.7, 1.7), (169, 177)),
    "housing": ("0.83, -0.18", "0.80, -0.086", (12.2, 1.5, 0.8, 0.8), (1561, 670)),
}


def _scores(model: Kriging | CompactPlusLowRank, data: Split) -> str:
    """SMSE and MSLL. The training values have mean 0 and variance 1."""
    mean, std = model.predict(data.targets, return_std=True)
    squares, variance = (mean - data.truth) ** 2, std**2 + model.noise_
    loss = (np.log(variance) + squares / variance - data.truth**2) / 2
    return f"{squares.mean() / np.mean(data.truth**2):.3f}, {loss.mean():.2f}"


def _direct(model: Mixed) -> Callable[[Floats], list[float]]:
    """The paper's baseline for the variance: the stored inverse times all n covariances."""
    slabs, _, _, whitening, spread = solve(model, span=2)
    kernel, inverse = model.kernel, slabs.folded_inverse(1e-8)
    sources = kernel.features(kernel.frame.positions(model.observations.points))

    def variances(targets: Floats) -> list[float]:
        positions = kernel.frame.positions(targets)
        basis, missed = model.basis(targets, positions, None)
        rows = kernel.matrix(kernel.features(positions), sources)
        return [
            kernel.variance + own - k @ (inverse @ k) + np.sum((whitening @ phi - spread @ k) ** 2)
            for k, phi, own in zip(rows, basis.T, missed, strict=True)
        ]

    return variances


def _each(query: Callable[[Floats], object], targets: Floats) -> float:
    """Seconds for one query: the best of five batches, so that the first may compile."""
    return min(cpu_seconds(partial(query, targets))[1] for _ in range(5)) / len(targets)


def _terms(predictor: BoundedPredictor, targets: Floats) -> float:
    kernel = predictor._answers.model.kernel
    queries = np.ascontiguousarray(kernel.features(kernel.frame.positions(targets)).T)
    errors = np.full(len(targets), predictor.variance_error)
    return float(predictor._answers._local(queries, errors)[1].mean())


def _real(name: str, data: Split, model: CompactPlusLowRank, smooth: Kriging) -> None:
    ours, theirs, times, terms = PAPER[name]
    claim(f"{name}: SMSE and MSLL, CS+FIC", ours, _scores(model.fit(*data[:2]), data))
    claim(f"{name}: SMSE and MSLL, Gaussian", theirs, _scores(smooth.fit(*data[:2]), data))
    targets, direct = data.targets[:500], _direct(model._ready().model)
    predictors = [BoundedPredictor(model, method=method) for method in METHODS]
    seconds = [_each(partial(each.predict, return_std=True), targets) for each in predictors]
    baseline = _each(direct, targets[:50])
    claim(
        f"{name}: speed over direct: {', '.join(METHODS)}",
        ", ".join(f"{times[0] / each:.0f}×" for each in times[1:]),
        ", ".join(f"{baseline / each:.0f}×" for each in seconds),
    )
    counts = ", ".join(f"{_terms(each, targets):.0f}" for each in predictors[1:])
    claim(f"{name}: terms in a sum: dense, tree", ", ".join(map(str, terms)), counts)
    exact = direct(targets[:50])
    errors = [np.abs(p.predict(targets[:50], True)[1] ** 2 - exact).max() for p in predictors]
    share = max(errors) / predictors[0].variance_error
    claim(f"{name}: worst error of a variance, over its bound", "at most 1", f"{share:.2f}")
    call = _each(lambda batch: [predictors[1].predict(x, True) for x in batch], targets[:200])
    found = f"{1e6 * call:.0f} µs; in a batch, {1e6 * seconds[1]:.0f} µs"
    claim(f"{name}: one call from Python, dense", f"{1e3 * times[2]:.0f} µs", found)


def _clumped(width: float, paper: str) -> None:
    random = np.random.default_rng(0)
    points = random.random((50, 2))[random.integers(50, size=5500)]
    points += random.normal(0, width, points.shape)
    covariance = PiecewisePolynomial(1.0, 1 / (np.sqrt(10) * np.pi))
    model = Kriging(covariance, noise=1.0, trend=0.0, threads=1)
    model.fit(points[:5000], random.normal(size=5000))
    targets, both = points[5000:], [BoundedPredictor(model, method=m) for m in ("dense", "tree")]
    dense, tree = (_each(partial(each.predict, return_std=True), targets) for each in both)
    share = _terms(both[1], targets) / _terms(both[0], targets)
    found = f"{dense / tree:.1f}×, with {share:.2g} of the terms"
    claim(f"clumps of width {width:g}: the tree's speed over dense", paper, found)
    if width == 0.01:
        quick, slow = (
            _each(lambda batch, m=m: [m.predict(x, True) for x in batch], targets[:10])
            for m in (both[0], model)
        )
        claim("one call there: dense, over Kriging.predict", "-", f"{slow / quick:.0f}×")


def main() -> None:
    folder, kriging = data_folder() / "points", partial(Kriging, calibrate=False, threads=1)
    rain = pd.read_csv(folder / "precip_1995.csv")
    data = split(rain[["lon", "lat", "elev"]].to_numpy(), rain["annual"].to_numpy(), 5000, 775)
    free = (None, None, None)
    model = CompactPlusLowRank(
        PiecewisePolynomial(length=free), Gaussian(length=free), neighbours=100
    )
    _real("precipitation", data, model, kriging(Gaussian(length=free)))

    ozone = pd.read_csv(folder / "tco.csv").query("tco > 0")
    data = split(ozone[["lon", "lat"]].to_numpy(), ozone["tco"].to_numpy(), 15_000, 2000)
    model = CompactPlusLowRank(inducing=90, neighbours=15, geometry="sphere")
    _real("ozone", data, model, kriging(Gaussian(), geometry="sphere"))

    data = housing("income", "age", "value")
    _real("housing", data, CompactPlusLowRank(neighbours=15), kriging(Gaussian()))
    for width, paper in ((1e-6, "faster"), (0.001, "faster"), (0.01, "even"), (0.1, "slower")):
        _clumped(width, paper)
