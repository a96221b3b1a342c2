"""Small maps for the tests of targets, the accessor and the plots."""

import numpy as np
import pandas as pd
import xarray as xr

from kriging import Exponential
from pipeline.inputs import scan
from pipeline.options import Options
from pipeline.targets.targets import Targets

MODEL = Exponential(sill=1.0, length=150.0)
LON, LAT = np.arange(-20.0, -14.0, 0.5), np.arange(40.0, 46.0, 0.5)


def slope(lon, lat):
    """A plane that tells every cell from its mirror images, and that interpolates exactly."""
    return 3.0 * ((lon + 180) % 360 - 180) + 0.7 * lat


def on_grid(function, lon=LON, lat=LAT, name="depth"):
    values = function(*np.meshgrid(lon, lat))
    return xr.DataArray(values, {"lat": lat, "lon": lon}, name=name)


def cloudy(lon=LON, lat=LAT, seed=0):
    random = np.random.default_rng(seed)
    field = on_grid(lambda x, y: 15 + np.sin(x + seed) + np.cos(1.3 * y), lon, lat, "sst")
    field = field + random.normal(0, 0.1, field.shape)
    return field.where(random.random(field.shape) > 0.4).assign_attrs(units="degree_C")


def weeks(count=3):
    times = pd.date_range("2024-06-03", periods=count, freq="7D", name="time")
    return xr.concat([cloudy(seed=seed) for seed in range(count)], times)


def table(field):
    return field.to_dataframe().dropna().reset_index()


def targets_of(data, **options):
    """The targets of a job, and the catalog of its input."""
    settled = Options(**options)
    catalog = scan(data, settled)
    return Targets.of(catalog, settled), catalog


def seen_by(data, k=0, **options):
    """Slice k's wanted cells and covariates on the whole grid, and its observed cells."""
    targets, catalog = targets_of(data, **options)
    piece, grid = catalog.slices[k], targets.grid
    here = targets.for_slice(piece, piece.read())
    drift = np.empty((len(here.covariates), *grid.shape))
    for block in grid.blocks():
        for whole, covariate in zip(drift, here.covariates, strict=True):
            whole[block] = covariate.block(block, smooth=True)
    wanted = np.ones(grid.shape, bool) if here.wanted is None else here.wanted.block()
    return wanted, drift, here.observed.block()
