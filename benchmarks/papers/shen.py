"""Shen, Ng and Seeger, "Fast Gaussian process regression using kd-trees": Tables 2 and 3.

The paper does not give its models. Each task is run with two Gaussians: the likelihood's, and a
better conditioned one with half a standard deviation as its length and a tenth of the noise as its
sill. The exact sums here are vectorised, and the paper's were not. Nor is a walk of the tree,
so sums that are twenty times shorter can still be slower.
"""

from functools import partial

import numpy as np

from benchmarks.papers.housing import Split, housing
from benchmarks.papers.reporting import claim, cpu_seconds
from kriging import Cutoff, Gaussian, Kriging
from kriging.operators.cutoff import cut_rows
from kriging.space.metric_tree import metric_tree

# The inputs; the paper's speed-ups in training and in prediction; its exact and its tree's MAE.
TASKS = {
    "income": (("value", "rooms / population"), 3.3, 3.6, "0.478, 0.478"),
    "value": (("age", "income"), 7.2, 8.8, "0.496, 0.496"),
    "age": (("value", "rooms / households"), 4.4, 2.8, "0.787, 0.785"),
}


def _errors(data: Split, *models: Kriging) -> str:
    return ", ".join(f"{np.abs(m.predict(data.targets) - data.truth).mean():.3f}" for m in models)


def _terms(model: Kriging, data: Split) -> float:
    """The mean number of terms in a target's sum."""
    point_set = model._posterior.sites.point_set
    features = point_set.kernel.features(point_set.kernel.frame.positions(data.targets))
    rows = cut_rows(metric_tree(point_set), features, Cutoff().epsilon)
    return sum(batch.nnz for batch in rows) / len(data.targets)


def _task(name: str) -> None:
    inputs, training, prediction, errors = TASKS[name]
    data, kriging = housing(name, *inputs), partial(Kriging, trend=0.0, tol=1e-3, threads=1)
    fitted = kriging(Gaussian(), calibrate=False).fit(*data[:2])
    model = partial(kriging, Gaussian(fitted.noise_ / 10, 0.5), noise=fitted.noise_)
    plain = {"solver": "cg", "preconditioner": "none"}
    exact, cut, default = (
        model(operator="direct", **plain),
        model(operator="cutoff", **plain),
        model(),
    )
    fits, sums = [], []
    for each in (exact, cut, default):
        each.fit(data.points[:2500], data.values[:2500]).predict(data.targets[:9])  # Compiles.
        fits.append(cpu_seconds(partial(each.fit, *data[:2]))[1])
        sums.append(cpu_seconds(partial(each.predict, data.targets))[1])
    steps = f"{exact.iterations_} and {cut.iterations_} steps"
    claim(f"{name}: training by CG, over exact sums", f"{training}×", f"{fits[0] / fits[1]:.1f}×")
    claim(f"{name}: prediction, over exact sums", f"{prediction}×", f"{sums[0] / sums[1]:.1f}×")
    claim(f"{name}: fewer terms in a sum", "-", f"{len(data.points) / _terms(cut, data):.0f}×")
    claim(f"{name}: training, over our default solve", "-", f"{fits[2] / fits[1]:.1f}×")
    claim(f"{name}: MAE, exact and cut off", errors, _errors(data, exact, cut))
    claim(f"{name}: exact residual", "-", f"{cut.residual_:.2f}, after {steps}")
    ruined = kriging(fitted.covariance_, noise=fitted.noise_, operator="cutoff").fit(*data[:2])
    found = f"{_errors(data, fitted, ruined)}; residual {ruined.residual_:.2f}"
    claim(f"{name}: MAE with the likelihood's model", errors, found)


def main() -> None:
    for name in TASKS:
        _task(name)
