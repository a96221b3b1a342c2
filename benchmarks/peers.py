"""Ours beside other programs, on the same data and cores: time, peak memory and error.

    python -m benchmarks.peers [ROW ...] [--scale 0.1] [--cores 2]

Each entrant runs alone in a fresh process. The peers are installed into .venv-peers on first use.
Memory is the peak over all of an entrant's processes. Unless a row says otherwise, an error is the
largest found: over the data's standard deviation for a mean, and relative for the rest.
"""

import argparse
import os
import platform
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psutil
import xarray as xr

from benchmarks import contestants, peers_environment
from benchmarks.contests import CONTESTS, Contest
from benchmarks.measure import measure
from kriging.executor import usable_cores
from kriging.memory import available
from kriging.warmup import compile_all

_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "RAYON_NUM_THREADS")


@dataclass(frozen=True)
class Result:
    seconds: float
    peak: int
    remarks: str


class NoResult(Exception):
    """An entrant could not be installed, or failed."""


def enter(name: str, contest: Contest, folder: Path) -> Result:
    """Run one entrant on the job that is saved in `folder`."""
    python = sys.executable
    if name in peers_environment.PACKAGES:
        if reason := peers_environment.install(name):
            raise NoResult(f"could not be installed: {reason}")
        python = str(peers_environment.PYTHON)
    output = folder / f"{name}.{'zarr' if name == 'krige run' else 'npz'}"
    # -P keeps this folder's modules from shadowing a peer's.
    command = [python, "-P", contestants.__file__, name, folder / "job.npz", output]
    if name == "krige run":
        contest.grid.to_netcdf(folder / "input.nc")
        command = [python, "-m", "pipeline", "run", folder / "input.nc", "-o", output]
        command += ["--var", "train", "--geometry", "plane"]
    try:
        with open(folder / "log.txt", "w") as log:
            run = measure(command, stdout=log, stderr=log)
    except subprocess.CalledProcessError as error:
        said = peers_environment.last_line((folder / "log.txt").read_text(errors="replace"))
        raise NoResult(f"failed with status {error.returncode}: {said}") from None
    answer = _stored(output, contest) if name == "krige run" else contestants.load(output)
    remarks = "; ".join(filter(None, [contest.judge(answer), answer.get("note")]))
    return Result(answer.get("seconds", run.seconds), run.peak, remarks)


def _stored(path: Path, contest: Contest) -> dict:
    """The store's maps in the gaps, with the noise added, because the truth was measured."""
    store = xr.open_zarr(path)
    maps = {"mean": store.train, "variance": store.train_variance + store.noise_variance}
    return {name: each.values.ravel()[contest.job["gaps"]] for name, each in maps.items()}


def report(row: str, contest: Contest, cores: int) -> bool:
    """Print one table, a line as each entrant finishes. Returns whether ours ran."""
    print(f"\n{row}: {contest.title}.\n")
    print("| program | seconds | peak GB | time / ours | memory / ours | error |")
    print("|---|---|---|---|---|---|", flush=True)
    ours = None
    with tempfile.TemporaryDirectory() as folder:
        np.savez(Path(folder, "job.npz"), **contest.job, cores=cores, memory=available())
        for name in contest.entrants:
            try:
                result = enter(name, contest, Path(folder))
            except NoResult as reason:
                print(f"| {name} | | | | | {reason} |", flush=True)
                continue
            ratios = " | "
            if name == contest.entrants[0]:
                ours = result
            elif ours:
                ratios = f"{result.seconds / ours.seconds:.1f}× | {result.peak / ours.peak:.1f}×"
            figures = f"{float(f'{result.seconds:.3g}'):g} | {result.peak / 1e9:.2f}"
            print(f"| {name} | {figures} | {ratios} | {result.remarks} |", flush=True)
    return ours is not None


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"any of {', '.join(CONTESTS)}")
    parser.add_argument("--scale", type=float, default=1.0, help="the share of each grid to use")
    parser.add_argument("--cores", type=int, default=min(2, usable_cores()))
    parser.add_argument("--data", default=os.environ.get("KRIGING_DATA"), help="or KRIGING_DATA")
    arguments = parser.parse_args()
    if unknown := set(arguments.rows) - set(CONTESTS):
        parser.error(f"there is no row {min(unknown)!r}; the choices are {', '.join(CONTESTS)}")
    if not arguments.data or not Path(arguments.data, "cases").is_dir():
        parser.error("set KRIGING_DATA, or --data, to the folder that holds cases/ and textbook/")
    if not (0 < arguments.scale <= 1 and 1 <= arguments.cores <= usable_cores()):
        parser.error(f"--scale is above 0 and at most 1, and --cores at most {usable_cores()}")

    # Every entrant inherits both limits.
    os.environ.update(dict.fromkeys(_THREAD_LIMITS, str(arguments.cores)))
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[: arguments.cores])
    memory = psutil.virtual_memory().total / 1e9
    print(f"{arguments.cores} cores, {memory:.0f} GB, {platform.system()} on {platform.machine()}")
    compile_all()
    ran = [
        report(row, CONTESTS[row](Path(arguments.data), arguments.scale), arguments.cores)
        for row in arguments.rows or CONTESTS
    ]
    return 0 if all(ran) else 1


if __name__ == "__main__":
    sys.exit(main())
