"""Small simulated series with a known truth."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy import ndimage


def pattern(random, shape, width):
    field = ndimage.gaussian_filter(random.standard_normal(shape), width, mode="wrap")
    return (field - field.mean()) / field.std()


def simulate(count, *, carry=0.9, fixed=0.0, drift=0.0, season=0.0, shape=(12, 14), **more):
    """`sst` under clouds, and its `truth`. Each week keeps the share `carry` of the last.

    `fixed` and `season` are the sizes of patterns that stay, and `drift` is in cells a week.
    """
    random = np.random.default_rng(more.get("seed", 0))
    times = more.get("times", pd.date_range("2024-01-01", periods=count, freq="7D"))
    weeks = np.array([(time - times[0]).days / 7 for time in times])
    usual, yearly = pattern(random, shape, 0.5), pattern(random, shape, 2.0)
    state, truth, clear = pattern(random, shape, 1.5), [], []
    for week, step in zip(weeks, np.diff(weeks, prepend=-1.0), strict=True):
        fresh = pattern(random, shape, 1.5)
        state = carry**step * state + np.sqrt(1 - carry ** (2 * step)) * fresh
        moved = ndimage.shift(state, (0, drift * week), order=3, mode="grid-wrap")
        cycle = season * yearly * np.cos(2 * np.pi * week * 7 / 365.25)
        truth.append(15 + moved + fixed * usual + cycle + random.normal(0, 0.1, shape))
        clear.append(pattern(random, shape, shape[0] / 7) < 0.5)
    dims = "time", "lat", "lon"
    axes = times, 40 + 0.1 * np.arange(shape[0]), -20 + 0.1 * np.arange(shape[1])
    variables = {"sst": (dims, np.where(clear, truth, np.nan)), "truth": (dims, np.array(truth))}
    return xr.Dataset(variables, dict(zip(dims, axes, strict=True)))


def in_gaps(data, result):
    """The RMSE where `sst` is missing, and the share of the truth that the 95% intervals hold."""
    gaps = data.sst.isnull().values
    errors = (result.sst.values - data.truth.values)[gaps]
    variances = (result.sst_variance + result.noise_variance).values[gaps]
    return np.sqrt(np.mean(errors**2)), np.mean(errors**2 <= 1.96**2 * variances)
