"""Each program's way of doing each job of `benchmarks.peers`, run in a process of its own.

This file runs in two environments, ours and the peers', so each function imports what it needs.
A function takes the job's arrays and returns its answer's, with `seconds` if it times itself.
"""

import sys
import time
from collections.abc import Callable
from functools import partial

import numpy as np

# GSTools needs hours for the variance of 40,000 targets, and the same time for each.
GSTOOLS_TARGETS = 64


def timed(work: Callable[[], dict], repeats: int = 1) -> dict:
    """The answer, with the best of several times."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        answer = work()
        times.append(time.perf_counter() - start)
    return {**answer, "seconds": min(times)}


def gpboost_everything(job: dict) -> dict:
    import gpboost

    points, targets = job["points"], job["targets"]
    model = gpboost.GPModel(gp_coords=points, cov_function="exponential", gp_approx="vecchia")
    model.fit(y=job["values"], X=np.ones((len(points), 1)))
    answer = model.predict(
        gp_coords_pred=targets,
        X_pred=np.ones((len(targets), 1)),
        predict_var=True,
        predict_response=True,
    )
    return {"mean": answer["mu"], "variance": answer["var"]}


def our_kriging(job: dict) -> dict:
    import kriging

    kind = {"exponential": kriging.Exponential, "spherical": kriging.Spherical}[job["kind"]]
    covariance = kind(sill=job["sill"], length=job["length"])

    def work() -> dict:
        model = kriging.Kriging(covariance, noise=job["noise"], tol=job["tol"], threads=job["cores"])
        model.fit(job["points"], job["values"])
        if not job["with_variance"]:
            return {"mean": model.predict(job["targets"])}
        mean, std = model.predict(job["targets"], return_std=True)
        return {"mean": mean, "variance": std**2}

    return timed(work, job["repeats"])


def ferreus_mean(job: dict) -> dict:
    from ferreus_rbf import RBFInterpolator
    from ferreus_rbf import interpolant_config as config

    unit = 3 * job["length"]  # Its kernel is exp(-3 r), with a sill of 1.
    settings = config.InterpolantSettings(
        config.RBFKernelType.Exponential,
        drift=config.Drift.Constant,
        nugget=job["noise"] / job["sill"],
        fitting_accuracy=config.FittingAccuracy(job["tol"], config.FittingAccuracyType.Relative),
    )

    def work() -> dict:
        model = RBFInterpolator(job["points"] / unit, job["values"][:, None], settings)
        return {"mean": model.evaluate(job["targets"] / unit).ravel()}

    return timed(work)


def pykrige_kriging(job: dict) -> dict:
    from pykrige import OrdinaryKriging

    reach = job["length"] * {"exponential": 3, "spherical": 1}[job["kind"]]
    parameters = {"psill": job["sill"], "range": reach, "nugget": job["noise"]}

    def work() -> dict:
        model = OrdinaryKriging(
            *job["points"].T, job["values"], job["kind"], parameters, exact_values=False
        )
        # Its other two backends solve target by target, and are slower without a window.
        mean, variance = model.execute("points", *job["targets"].T, backend="vectorized")
        return {"mean": np.asarray(mean), "variance": np.asarray(variance) - job["noise"]}

    return timed(work, job["repeats"])


def gstools_kriging(job: dict) -> dict:
    import gstools

    kind = {"exponential": gstools.Exponential, "spherical": gstools.Spherical}[job["kind"]]
    covariance = kind(dim=2, var=job["sill"], len_scale=job["length"], nugget=job["noise"])
    gstools.config.NUM_THREADS = job["cores"]
    targets = job["targets"][:GSTOOLS_TARGETS]
    start = time.perf_counter()
    model = gstools.krige.Ordinary(covariance, job["points"].T, job["values"], pseudo_inv=False)
    inverted = time.perf_counter()
    mean, variance = model(targets.T)
    each = (time.perf_counter() - inverted) / len(targets)
    return {
        "mean": mean,
        "variance": variance - job["noise"],
        "seconds": inverted - start + each * len(job["targets"]),
        "note": f"time extrapolated from {len(targets)} targets, and memory is for those",
    }


def product(prepare: Callable[[dict, int], Callable[[], np.ndarray]], job: dict) -> dict:
    """Time one product, set-up apart, at the lowest order that reaches the job's accuracy."""
    for order in range(5, 15):
        multiply = prepare(job, order)
        error = np.linalg.norm(multiply()[job["rows"]] - job["exact"]) / np.linalg.norm(job["exact"])
        if error <= job["accuracy"]:
            break
    return timed(lambda: {"product": multiply(), "note": f"order {order}"}, job["repeats"])


def our_tree(job: dict, order: int) -> Callable[[], np.ndarray]:
    raise NotImplementedError


def ferreus_tree(job: dict, order: int) -> Callable[[], np.ndarray]:
    import ferreus_bbfmm as fmm

    points, weights = job["points"] / (3 * job["length"]), job["weights"][:, None]
    tree = fmm.FmmTree(points, order, fmm.KernelParams(fmm.FmmKernelType.ExponentialRbf), True)

    def multiply() -> np.ndarray:
        tree.set_weights(weights)
        return tree.evaluate(weights, points).ravel()

    return multiply


CONTESTANTS: dict[str, Callable[[dict], dict]] = {
    "ours": our_kriging,
    "our tree": partial(product, our_tree),
    "GPBoost": gpboost_everything,
    "ferreus-rbf": ferreus_mean,
    "ferreus-bbfmm": partial(product, ferreus_tree),
    "PyKrige": pykrige_kriging,
    "GSTools": gstools_kriging,
}


def load(path: str) -> dict:
    with np.load(path) as arrays:
        return {name: array if array.ndim else array.item() for name, array in arrays.items()}


if __name__ == "__main__":
    name, job_path, answer_path = sys.argv[1:]
    np.savez(answer_path, **CONTESTANTS[name](load(job_path)))
