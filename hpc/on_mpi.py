"""Run `krige run` inside an MPI allocation, with dask-mpi.

    mpirun -np 66 python hpc/on_mpi.py --interface ib0 -- 'weeks/*.nc' -o maps.zarr --log

Rank 0 is the scheduler, rank 1 the driver, and every other rank a single-threaded worker.
on_mpi.sbatch submits this to Slurm.
"""

import argparse
import logging
import sys

from dask_mpi import initialize
from distributed import Client
from mpi4py import MPI

from pipeline import cli


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--interface", required=True, help="The cluster's own network, as ib0.")
    parser.add_argument("--memory", default="auto", help="For each worker, as 4GB.")
    parser.add_argument("job", nargs="+", help="After --, the arguments of `krige run`.")
    given = parser.parse_args()

    logging.getLogger("distributed").setLevel(logging.WARNING)
    is_driver = initialize(
        interface=given.interface,
        memory_limit=given.memory,
        dashboard=False,
        dashboard_address="127.0.0.1:0",
        exit=False,
    )
    if not is_driver:
        return 0
    client = Client(direct_to_workers=True)  # The job uses the active client.
    try:
        client.wait_for_workers(MPI.COMM_WORLD.size - 2)
        return cli.main(["run", *given.job])
    finally:
        client.shutdown()  # Which ends the other ranks.


if __name__ == "__main__":
    sys.exit(main())
