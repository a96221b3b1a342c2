"""Run `krige run` on workers that dask-jobqueue asks of Slurm.

    python hpc/on_jobqueue.py --interface ib0 --jobs 8 --cores 16 --memory 64GB -- \\
        'weeks/*.nc' -o maps.zarr --var chlor_a --log

This process is the scheduler and the driver, so start it on a node that the workers can reach, or
with sbatch. A worker job that ends, at its wall time or otherwise, is replaced. Further settings,
such as the account, come from dask-jobqueue's own configuration.
"""

import argparse
import getpass
import subprocess
import sys
import threading

import dask
from dask_jobqueue import SLURMCluster

from pipeline import cli


def replace_ended_jobs(cluster: SLURMCluster, jobs: int) -> None:
    """Ask Slurm which jobs have ended: Dask notices that only of jobs with one worker each."""
    ours = {name: job.job_id for name, job in dict(cluster.workers).items()}
    query = ["squeue", "--noheader", "--all", "--format=%A", f"--user={getpass.getuser()}"]
    try:
        listed = subprocess.run(query, capture_output=True, text=True, timeout=60, check=True)
    except (subprocess.SubprocessError, OSError):
        return  # A busy controller says nothing about the jobs.
    if ended := {name: job for name, job in ours.items() if job not in listed.stdout.split()}:
        print(f"Replacing ended Slurm jobs: {', '.join(ended.values())}", file=sys.stderr)
        cluster.sync(cluster.scale_down, list(ended))
    cluster.scale(jobs=jobs)


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--interface", required=True, help="The cluster's own network, as ib0.")
    parser.add_argument("--jobs", type=int, default=1, help="How many Slurm jobs to keep going.")
    parser.add_argument("--cores", type=int, default=8, help="Workers in each job, one to a core.")
    parser.add_argument("--memory", default="32GB", help="For each job.")
    parser.add_argument("--walltime", default="01:00:00", help="Of each job.")
    parser.add_argument("--queue", help="The partition.")
    parser.add_argument(
        "--poll", type=float, default=30, help="Seconds between looks at the queue."
    )
    parser.add_argument("job", nargs="+", help="After --, the arguments of `krige run`.")
    given = parser.parse_args()

    dask.config.set({"distributed.client.direct-to-workers": True})
    with SLURMCluster(
        job_name="krige-workers",
        cores=given.cores,
        processes=given.cores,
        memory=given.memory,
        walltime=given.walltime,
        queue=given.queue,
        interface=given.interface,
        scheduler_options={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        worker_extra_args=["--no-dashboard"],
    ) as cluster:
        cluster.scale(jobs=given.jobs)
        over = threading.Event()

        def keep_going() -> None:
            while not over.wait(given.poll):
                replace_ended_jobs(cluster, given.jobs)

        (keeper := threading.Thread(target=keep_going)).start()
        try:
            # A slice is split among the workers that are there when it starts.
            cluster.wait_for_workers(given.cores)
            return cli.main(["run", *given.job, "--scheduler", cluster.scheduler_address])
        finally:
            over.set()
            keeper.join()  # Or it might submit a job that nobody is left to cancel.


if __name__ == "__main__":
    sys.exit(main())
