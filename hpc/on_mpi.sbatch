#!/bin/bash
# Submit from the repository's root, with the environment active:
#
#     sbatch --ntasks 66 hpc/on_mpi.sbatch --interface ib0 -- 'weeks/*.nc' -o maps.zarr --log
#
# Two tasks are the scheduler and the driver. If time runs out, submit the same line again.
#SBATCH --job-name=krige
#SBATCH --ntasks=10
#SBATCH --mem-per-cpu=4G
#SBATCH --time=01:00:00

# Slurm runs a copy of this file, so its neighbour is found from the folder of submission.
exec mpirun python hpc/on_mpi.py "$@"
