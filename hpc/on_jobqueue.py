"""Run `krige run` on workers that dask-jobqueue asks of Slurm.

    python hpc/on_jobqueue.py --interface ib0 --jobs 8 --cores 16 --memory 64GB -- \\
        'weeks/*.nc' -o maps.zarr --var chlor_a --log

This process is the scheduler and the driver, so start it on a node that the workers can reach, or
with sbatch. A worker job that ends, at its wall time or otherwise, is replaced. Further settings,
such as the account, come from dask-jobqueue's own configuration.
"""

import argparse
import sys

import dask
from dask_jobqueue import SLURMCluster

from pipeline import cli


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
        cluster.adapt(minimum_jobs=given.jobs, maximum_jobs=given.jobs)
        # A slice is split among the workers that are there when it starts.
        cluster.wait_for_workers(given.cores)
        return cli.main(["run", *given.job, "--scheduler", cluster.scheduler_address])


if __name__ == "__main__":
    sys.exit(main())
