"""DINEOF on one of the series, in the peers' environment: python dineof.py JOB.npz FILLED.npy"""

import sys

import numpy as np
import xarray as xr
from pydineof import run_2D

_MOST_MODES = 20

if __name__ == "__main__":
    job = np.load(sys.argv[1])
    values, sea = job["values"], job["sea"]
    # Its Lanczos solver needs six more vectors than modes, and fewer than there are slices.
    if (modes := min(_MOST_MODES, len(values) - 7)) < 1:
        sys.exit("the series is too short for it")
    axes = {"time": job["time"], "y": np.arange(sea.shape[0]), "x": np.arange(sea.shape[1])}
    # It always takes logs, which this undoes.
    data = xr.DataArray(np.exp(values), axes, dims=list(axes))
    filled = run_2D(data, data[0].copy(data=sea), nev=modes, ncv=modes + 6, seed=0)
    np.save(sys.argv[2], np.log(filled.transpose(*axes).values))
