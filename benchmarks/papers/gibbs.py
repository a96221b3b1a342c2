"""Gibbs and MacKay: efficient implementation of Gaussian processes.

The data are Argo floats' temperatures, in the North Atlantic and over the globe.

The fit with probes owes much of its speed to its start from Vecchia's estimate, which leaves only a
few exact steps. Adding an observation gains less than the paper's N² for N³, since the dense factor
is still copied, and the answer still checked by exact sums.
"""

import copy

import numpy as np
import pandas as pd
from scipy.linalg import cho_factor, cho_solve
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

from benchmarks.papers.reporting import claim, cpu_seconds, data_folder
from kriging import Exponential, Fitting, Gamma, InverseGamma, Kriging
from kriging.executor import Threads
from kriging.fitting.likelihood import Sample
from kriging.fitting.parameters import Parameters
from kriging.fitting.traces import Gradient, random_signs
from kriging.model.geometry import GEOMETRIES, Frame
from kriging.solvers.choices import Choices

SPHERE = {"geometry": "sphere", "threads": 1}


def chords(points):
    positions = GEOMETRIES["sphere"].embed(points)
    return cdist(positions, positions)


def dense_loss(theta, lags, values):
    """Minus the log likelihood of an exponential with a mean of 0, and its gradient.

    θ is the logs of the sill, the length and the noise.
    """
    sill, length, noise = np.exp(theta)
    field, identity = sill * np.exp(-lags / length), np.eye(len(values))
    factor = cho_factor(field + noise * identity)
    inverse = cho_solve(factor, identity)
    weights = inverse @ values
    pairing = inverse - np.outer(weights, weights)
    slopes = [
        np.vdot(pairing, each) / 2 for each in (field, field * lags / length, noise * identity)
    ]
    return np.log(factor[0].diagonal()).sum() + values @ weights / 2, np.array(slopes)


def bounds(points, values, model):
    matrix = model.covariance_.at(chords(points)) + model.noise_ * np.eye(len(values))
    truth = values @ np.linalg.solve(matrix, values) / 2
    for preconditioner in ("none", "vecchia"):
        method = {"solver": "bounded-cg", "preconditioner": preconditioner, "tol": 1e-4}
        solved = Kriging(model.covariance_, noise=model.noise_, trend=0, **method, **SPHERE)
        lower, upper = solved.fit(points, values).bounds_.T
        held = np.count_nonzero((lower <= truth) & (truth <= upper))
        what = f"Steps at which the bounds hold, preconditioner {preconditioner}"
        claim(what, "all", f"{held} of {len(lower)}")
        steps = np.argmax(upper - lower <= 0.01 * lower)
        claim("  steps to a gap of 1%", "10, on other data", str(steps))


def gradients(points, values, model):
    frame, lags, n = Frame.around(points, "sphere"), chords(points), len(values)
    parameters = Parameters(Exponential(), None, frame, values.var())
    sample = Sample(frame.positions(points), values[None], np.zeros((1, n)))
    # Far enough from the peak to have a slope.
    theta = np.log([3 * model.covariance_.sill, model.covariance_.length, 3 * model.noise_])
    dense, choices = dense_loss(theta, lags, values)[1], Choices("auto", "auto", "auto")

    def error(signs):
        ours = Gradient(parameters, sample, 1, theta, signs, choices, Threads(1))(theta)
        return np.linalg.norm(ours - dense) / np.linalg.norm(dense)

    what = "Matrix-free gradient's error, every unit vector as a probe"
    claim(what, "none", f"{error(np.sqrt(n) * np.eye(n)):.0e}")
    for count, paper in (2, "small enough"), (16, ""):
        typical = np.sqrt(np.mean([error(random_signs(count, n, seed)) ** 2 for seed in range(30)]))
        claim(f"  with {count} random probes, root mean square", paper, f"{typical:.1%}")


def training(points, values, paper):
    lags, start = chords(points), np.log([values.var(), 1000, 0.03 * values.var()])
    search = {"args": (lags, values), "jac": True, "method": "L-BFGS-B", "options": {"ftol": 1e-5}}
    peak, direct = cpu_seconds(lambda: minimize(dense_loss, start, **search))
    model = Kriging(Exponential(), trend=0, fitting=Fitting(probes=2), **SPHERE)
    ours = cpu_seconds(lambda: model.fit_covariance(points, values))[1]
    found = np.log([model.covariance_.sill, model.covariance_.length, model.noise_])
    short = dense_loss(found, lags, values)[0] - peak.fun
    what = f"Fit with 2 probes, N = {len(values)}: faster than dense gradients"
    claim(what, paper, f"{direct / ours:.1f}×, {short:.2f} below its log likelihood")


def starts(points, values):
    priors = {"length": Gamma(1, 2000), "sill": InverseGamma(1, 1), "noise": InverseGamma(1, 0.01)}
    fitting = Fitting(priors=priors, starts=10)
    models = [Kriging(Exponential(), fitting=fitting, seed=seed, **SPHERE) for seed in range(3)]
    lengths = [model.fit_covariance(points, values).covariance_.length for model in models]
    what = "Ten starts from broad priors: spread of the length over seeds"
    claim(what, "very similar", f"{np.ptp(lengths) / np.mean(lengths):.1%}")


def additions(points, values, model, **method):
    fresh = Kriging(model.covariance_, noise=model.noise_, **method, **SPHERE)
    grown = copy.copy(fresh).fit(points[:-1], values[:-1])
    adding = cpu_seconds(lambda: grown.partial_fit(points[-1:], values[-1:]))[1]
    again = cpu_seconds(lambda: fresh.fit(points, values))[1]
    apart = np.abs(grown.predict(points[:99] + 0.3) - fresh.predict(points[:99] + 0.3)).max()
    steps = f", {grown.iterations_} steps for {fresh.iterations_}" * bool(fresh.iterations_)
    what = f"One more of {len(values):,} observations: faster than a new solve"
    claim(what, "N² for N³" * (not steps), f"{again / adding:.1f}×{steps}; maps {apart:.0e} apart")


def outputs(points, values, model):
    solved = Kriging(model.covariance_, noise=model.noise_, **SPHERE)
    together = cpu_seconds(lambda: solved.fit(points, values))[1]
    apart = sum(cpu_seconds(lambda v=column: solved.fit(points, v))[1] for column in values.T)
    claim("Three depths at once: faster than one by one", "", f"{apart / together:.1f}×")


def main():
    table = pd.read_csv(data_folder() / "points/argo2016.csv").sample(frac=1, random_state=0)
    points, depths = table[["lon", "lat"]].to_numpy(), table.filter(like="temp").to_numpy()
    east, north = (points[:, 0] + 180) % 360 - 180, points[:, 1]
    nearest = np.argsort(np.hypot(east + 25, north - 40))

    def around(n):
        return points[nearest[:n]], depths[nearest[:n], 0] - depths[nearest[:n], 0].mean()

    globe = Kriging(Exponential(), **SPHERE).fit(points, depths[:, 0])  # This also compiles.
    local = Kriging(Exponential(), trend=0, **SPHERE).fit(*around(400))
    bounds(*around(400), local)
    gradients(*around(400), local)
    training(*around(400), "2.4×")
    training(*around(2500), "more")
    starts(*around(400))
    additions(points[:5000], depths[:5000, 0], globe, operator="dense")
    additions(points, depths[:, 0], globe)
    outputs(points, depths, globe)
