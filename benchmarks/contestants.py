"""Each program's way of doing each job of `benchmarks.peers`, run in a process of its own.

This file runs in two environments, ours and the peers', so each function imports what it needs.
A function takes the job's arrays and returns its answer's, with `seconds` if it times itself.
"""

import sys
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

# GSTools needs the same time for the variance of each target, and too long for 40,000.
GSTOOLS_TARGETS = 32

Multiply = Callable[[], np.ndarray]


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
    from kriging.warmup import compile_all

    compile_all()  # Loading machine code is our import, and no program's import is timed.
    kind = {"exponential": kriging.Exponential, "spherical": kriging.Spherical}[job["kind"]]
    covariance = kind(sill=job["sill"], length=job["length"])

    def work() -> dict:
        model = kriging.Kriging(
            covariance, noise=job["noise"], tol=job["tol"], threads=job["cores"]
        )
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

    return timed(work, job["repeats"])


def pykrige_kriging(job: dict) -> dict:
    from pykrige import OrdinaryKriging

    reach = job["length"] * {"exponential": 3, "spherical": 1}[job["kind"]]
    parameters = {"psill": job["sill"], "range": reach, "nugget": job["noise"]}
    # It holds five targets × points arrays at once. One call is fastest, since each inverts anew.
    need = 8 * len(job["points"]) * (5 * len(job["targets"]) + 3 * len(job["points"]))
    batches = np.array_split(job["targets"], int(need / (0.9 * job["memory"])) + 1)

    def work(backend: str) -> dict:
        model = OrdinaryKriging(
            *job["points"].T, job["values"], job["kind"], parameters, exact_values=False
        )
        parts = [model.execute("points", *part.T, backend=backend) for part in batches]
        mean, variance = np.hstack(parts)
        split = f", in {len(batches)} calls for want of memory" if len(batches) > 1 else ""
        note = f"{backend} backend{split}"
        return {"mean": mean, "variance": variance - job["noise"], "note": note}

    # The C backend reads the whole inverse for each target, which only pays while that is small.
    backends = ["vectorized", "C"] if len(job["points"]) < 500 else ["vectorized"]
    answers = [timed(partial(work, backend), job["repeats"]) for backend in backends]
    return min(answers, key=lambda answer: answer["seconds"])


def gstools_kriging(job: dict) -> dict:
    import gstools

    kind = {"exponential": gstools.Exponential, "spherical": gstools.Spherical}[job["kind"]]
    covariance = kind(dim=2, var=job["sill"], len_scale=job["length"], nugget=job["noise"])
    gstools.config.NUM_THREADS = job["cores"]
    rows = job["rows"][:GSTOOLS_TARGETS]
    targets = job["targets"][rows]
    start = time.perf_counter()
    model = gstools.krige.Ordinary(covariance, job["points"].T, job["values"], pseudo_inv=False)
    inverted = time.perf_counter()
    mean, variance = model(targets.T)
    each = (time.perf_counter() - inverted) / len(targets)
    maps = np.full((2, len(job["targets"])), np.nan)
    maps[:, rows] = mean, variance - job["noise"]
    return {
        "mean": maps[0],
        "variance": maps[1],
        "seconds": inverted - start + each * len(job["targets"]),
        "note": f"time extrapolated from {len(targets)} targets; memory is for those",
    }


def product(prepare: Callable[[dict, Any], Multiply], name: str, ladder: list, job: dict) -> dict:
    """Time one product, set-up apart, at the first setting that reaches the job's accuracy."""
    for setting in ladder:
        multiply = prepare(job, setting)
        miss = multiply()[job["rows"]] - job["exact"]
        if np.linalg.norm(miss) <= job["accuracy"] * np.linalg.norm(job["exact"]):
            break
    return timed(lambda: {"product": multiply(), "note": f"{name} {setting:g}"}, job["repeats"])


def our_tree(job: dict, accuracy: float) -> Multiply:
    from kriging import Exponential
    from kriging.chunks.pieces import Team
    from kriging.executor import Threads
    from kriging.model.geometry import Frame
    from kriging.model.kernel import Kernel
    from kriging.operators.system import System
    from kriging.operators.tree_product import Tree

    points, weights = job["points"], job["weights"]
    frame = Frame.around(points, "plane")
    kernel = Kernel(Exponential(1, job["length"]), frame)
    system = System.of(Team(Threads(job["cores"])), kernel, frame.positions(points), 0.0)
    multiply = system.on_arrays(Tree().product(system, accuracy))
    return lambda: multiply(weights[None])[0]


def ferreus_tree(job: dict, order: int) -> Multiply:
    import ferreus_bbfmm as fmm

    points, weights = job["points"] / (3 * job["length"]), job["weights"][:, None]
    tree = fmm.FmmTree(points, order, fmm.KernelParams(fmm.FmmKernelType.ExponentialRbf), True)

    def multiply() -> np.ndarray:
        tree.set_weights(weights)
        return tree.evaluate(weights, points).ravel()

    return multiply


CONTESTANTS: dict[str, Callable[[dict], dict]] = {
    "ours": our_kriging,
    "our tree": partial(product, our_tree, "accuracy", [10.0**-n for n in range(4, 11)]),
    "GPBoost": gpboost_everything,
    "ferreus-rbf": ferreus_mean,
    "ferreus-bbfmm": partial(product, ferreus_tree, "order", list(range(5, 15))),
    "PyKrige": pykrige_kriging,
    "GSTools": gstools_kriging,
}


def load(path: str) -> dict:
    with np.load(path) as arrays:
        return {name: array if array.ndim else array.item() for name, array in arrays.items()}


if __name__ == "__main__":
    name, job_path, answer_path = sys.argv[1:]
    np.savez(answer_path, **CONTESTANTS[name](load(job_path)))
