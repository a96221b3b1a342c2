"""A simulated cloudy week on a 4 km grid, with a known truth.

python -m benchmarks.week 2.5e6 week.nc
"""

import sys

import numpy as np
import scipy.fft
import xarray as xr

_CLEAR, _CELLS_IN_A_DEGREE, _NOISE = 0.54, 24, 0.05


def week(observations: float) -> xr.Dataset:
    """The observed `z` and the `truth`, in a box on the equator. At 20 million it is the globe."""
    rows = round((observations / _CLEAR / 2) ** 0.5)
    rows = 180 * _CELLS_IN_A_DEGREE if observations >= 20e6 else rows
    shape, random = (rows, 2 * rows), np.random.default_rng(0)
    waves = np.hypot(scipy.fft.fftfreq(rows)[:, None], scipy.fft.rfftfreq(2 * rows)).astype("f4")

    def field(cells: float) -> np.ndarray:
        """With an exponential covariance that is so many cells long."""
        spectrum = scipy.fft.rfft2(random.standard_normal(shape, "f4"))
        spectrum *= (1 + (2 * np.pi * cells * waves) ** 2) ** -0.75
        values = scipy.fft.irfft2(spectrum, shape)
        return (values - values.mean()) / values.std()

    truth, clouds = field(60), field(12)
    seen = truth + _NOISE * random.standard_normal(shape, "f4")
    seen[clouds > np.quantile(clouds[::3, ::3], _CLEAR)] = np.nan
    lat, lon = ((np.arange(size) + 0.5 - size / 2) / _CELLS_IN_A_DEGREE for size in shape)
    dims = "lat", "lon"
    return xr.Dataset({"z": (dims, seen), "truth": (dims, truth)}, {"lat": lat, "lon": lon})


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    week(float(sys.argv[1])).to_netcdf(sys.argv[2])
