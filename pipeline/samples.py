"""Simulated data for the demo and the notebooks. Only the coastline is real: Iberia's."""

from functools import cache

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from scipy import ndimage

from pipeline.grids.grid import LATITUDE, LONGITUDE
from pipeline.grids.ocean import Shoreline

_LON = np.round(-16.975 + 0.05 * np.arange(200), 3)
_LAT = np.round(36.025 + 0.05 * np.arange(170), 3)
_CHLOROPHYLL = {
    "long_name": "Simulated chlorophyll a",
    "standard_name": "mass_concentration_of_chlorophyll_a_in_sea_water",
    "units": "mg m-3",
}

Floats = NDArray[np.float64]


def cloudy_weeks(weeks: int = 3, *, seed: int = 0) -> xr.Dataset:
    """Simulated weekly chlorophyll off Iberia, on 170 x 200 cells of 0.05°.

    `chlorophyll` (time, lat, lon; mg m-3) is what a satellite would see: 3% noise, and about 40%
    lost to cloud. `truth` is the field beneath, and `sea` (lat, lon) is true on water.

    >>> dict(cloudy_weeks(2).sizes)
    {'time': 2, 'lat': 170, 'lon': 200}
    """
    random, sea = np.random.default_rng(seed), _sea()
    truth, seen = [], []
    eddies = _random_field(random, length=14, smoothness=3)
    for _ in range(weeks):
        eddies = 0.9 * eddies + np.sqrt(1 - 0.9**2) * _random_field(random, length=14, smoothness=3)
        logs = -1.7 + 2.8 * _upwelling(eddies) + 0.16 * _random_field(random, length=30)
        cloud = _random_field(random, length=9, smoothness=0.8)
        clear = sea & (cloud < np.quantile(cloud[sea], random.uniform(0.55, 0.65)))
        truth.append(np.where(sea, np.exp(logs), np.nan))
        seen.append(np.where(clear, np.exp(logs + random.normal(0, 0.03, sea.shape)), np.nan))
    dims = ("time", "lat", "lon")
    return xr.Dataset(
        {
            "chlorophyll": (dims, np.array(seen, np.float32), _CHLOROPHYLL),
            "truth": (dims, np.array(truth, np.float32), _CHLOROPHYLL),
            "sea": (dims[1:], sea.copy(), {"long_name": "Whether the cell is water"}),
        },
        coords={
            "time": pd.date_range("2024-06-03", periods=weeks, freq="7D"),
            "lat": ("lat", _LAT, LATITUDE),
            "lon": ("lon", _LON, LONGITUDE),
        },
        attrs={"title": "Simulated cloudy weeks of ocean colour: these are not measurements"},
    )


def sensors(count: int = 400, *, seed: int = 0) -> pd.DataFrame:
    """Simulated thermometers adrift off Iberia: `lon`, `lat` and `temperature` (°C, 0.1 of noise).

    >>> sensors(50).shape
    (50, 3)
    """
    random = np.random.default_rng(seed)
    upwelling = _upwelling(_random_field(random, length=14, smoothness=3))
    field = (
        20 - 0.35 * (_LAT[:, None] - 36) - 3 * upwelling + 0.6 * _random_field(random, length=30)
    )
    rows, columns = random.choice(np.argwhere(_sea()), count, replace=False).T
    temperature = np.round(field[rows, columns] + random.normal(0, 0.1, count), 2)
    return pd.DataFrame({"lon": _LON[columns], "lat": _LAT[rows], "temperature": temperature})


@cache
def _sea() -> NDArray[np.bool_]:
    return ~Shoreline().is_land(_LON, _LAT[:, None])


def _upwelling(eddies: Floats) -> Floats:
    """The share of coastal water in each cell, drawn out into filaments by a stream function."""
    north, east = np.gradient(eddies)
    flow = np.stack([east, -north]) / np.hypot(east, north).mean()
    origin = np.indices(eddies.shape).astype(float)
    for _ in range(28):
        origin -= [ndimage.map_coordinates(part, origin, order=1, mode="nearest") for part in flow]
    offshore = ndimage.distance_transform_edt(_sea())
    carried = ndimage.map_coordinates(offshore, origin, order=1, mode="nearest")
    return 0.65 * np.exp(-carried / 40) + 0.35 * np.exp(-offshore / 8)


def _random_field(random: np.random.Generator, *, length: float, smoothness: float = 0.7) -> Floats:
    """A Matérn field of unit variance; `length` is in cells. It is cut from a periodic one."""
    rows, columns = 2 * _LAT.size, 2 * _LON.size
    waves = 2 * np.pi * np.hypot(np.fft.fftfreq(rows)[:, None], np.fft.rfftfreq(columns))
    amplitude = (1 + (length * waves) ** 2) ** (-(smoothness + 1) / 2)
    field = np.fft.irfft2(amplitude * np.fft.rfft2(random.standard_normal((rows, columns))))
    field = field[: _LAT.size, : _LON.size]
    return (field - field.mean()) / field.std()
