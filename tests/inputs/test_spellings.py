"""One data set, written in many ordinary ways, gives the same observations from each."""

import itertools

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from pipeline.grids.grid import Grid
from pipeline.inputs import Precedent, scan
from pipeline.options import Options

WHEN = np.datetime64("2021-03-14T05:00")
NAMES = [
    ("lon", "lat"),
    ("longitude", "latitude"),
    ("Longitude", "Latitude"),
    ("LON", "LAT"),
    ("decimalLongitude", "decimalLatitude"),
]
# The units of longitude and latitude, and what each is multiplied by.
ANGLES = [
    ("degrees_east", "degrees_north", 1, 1),
    ("degree_E", "degree_N", 1, 1),
    ("degrees", "degrees", 1, 1),
    ("Degrees", "Degrees", 1, 1),
    ("degs", "degs", 1, 1),
    ("decimal degrees", "decimal degrees", 1, 1),
    ("deg", "deg", 1, 1),
    ("", "", 1, 1),
    ("radians", "radians", np.pi / 180, np.pi / 180),
]
COUNTED_BACKWARDS = [("degrees_west", "degrees_south", -1, -1)]
TEMPERATURES = [
    *[(unit, 1, 0) for unit in ("degC", "degrees C", "Celsius", "°C", "deg_C", "celsius degree")],
    *[(unit, 1, 273.15) for unit in ("K", "kelvin", "degrees K")],
    *[(unit, 1.8, 32) for unit in ("degF", "°F")],
]
# Time units, with the origin in UTC and the step in seconds.
ORIGINS = [
    ("seconds since 1970-01-01T00:00:00Z", "1970-01-01", 1),
    ("Seconds since 1-1-1970", "1970-01-01", 1),
    ("hours since 2021-03-02 06", "2021-03-02T06", 3600),
    ("hrs since 2021-3-2 6:0:0", "2021-03-02T06", 3600),
    ("minutes since 2021-01-01 00:00 -08:00", "2021-01-01T08", 60),
    ("minutes since 2021-01-01 00:00:00 +0530", "2020-12-31T18:30", 60),
    ("seconds since 2021-03-14 00:00:00 0:00", "2021-03-14", 1),
    ("days since 25.12.2020 12:00", "2020-12-25T12", 86400),
    ("days since 1 Jan 2021", "2021-01-01", 86400),
    ("days since 20210101", "2021-01-01", 86400),
    ("days since 1950-01-01 00:00:00 UTC", "1950-01-01", 86400),
    ("3 hours since 2021-03-01", "2021-03-01", 10800),
]
DATES = ["2021-03-14T05:00Z", "14/03/2021 05:00", "3/14/21 5:00 AM", "2021-03-13 21:00-08:00"]


def spelled(rng, lon, lat, values, path):
    """Writes the data in a way that `rng` picks, and returns the input."""

    def pick(choices):
        return choices[rng.integers(len(choices))]

    form = pick(
        ["NETCDF4", "NETCDF3_CLASSIC", "zarr2", "zarr3", "xarray", "stations", "csv", "frame"]
    )
    tabular = form in ("csv", "frame")
    (x, y), (unit, scale, offset) = pick(NAMES), pick(TEMPERATURES)
    x_unit, y_unit, x_scale, y_scale = pick(ANGLES + ([] if tabular else COUNTED_BACKWARDS))
    lon = lon % 360 if rng.random() < 0.3 else lon
    data = xr.Dataset(
        {"sst": ((y, x), values * scale + offset, {"units": unit})},
        {x: (x, lon * x_scale, {"units": x_unit}), y: (y, lat * y_scale, {"units": y_unit})},
    )
    data = data.isel({dim: slice(None, None, pick([1, -1])) for dim in (x, y)})
    data = data.transpose(*pick([(x, y), (y, x)]))
    if tabular:
        rows = data.to_dataframe().reset_index().fillna(pick([np.nan, -999, -9999]))
        header = pick(["{} ({})", "{} [{}]"])
        units = {x: x_unit, y: y_unit, "sst": unit}
        rows = rows.rename(columns={k: header.format(k, u) for k, u in units.items() if u})
        rows = rows.assign(time=pick(DATES))
        rows = rows[list(rng.permutation(rows.columns))]
        if form == "frame":
            return rows
        separator, decimal = pick([",.", ";,", "\t."])
        encoding = pick(["utf-8", "utf-8-sig", "cp1252"])
        rows.to_csv(path, sep=separator, decimal=decimal, index=False, encoding=encoding)
        return path

    text, origin, step = pick(ORIGINS)
    count = (WHEN - np.datetime64(origin)) / np.timedelta64(step, "s")
    count = np.float32(count) if count < 1e5 and rng.random() < 0.5 else count
    if form == "stations":
        data = data.stack(station=[x, y]).reset_index("station")
    data = data.expand_dims(time=1).assign_coords(time=("time", [count], {"units": text}))
    if form == "xarray":
        return data
    packed = {
        "dtype": "i4",
        "scale_factor": 1e-5,
        "add_offset": offset * 1.0,
        "_FillValue": -(2**30),
    }
    data.sst.encoding = pick([{}, {"_FillValue": -999.0}, packed])
    if form.startswith("zarr"):
        data.to_zarr(path, zarr_format=int(form[-1]), consolidated=False)
    else:
        data.to_netcdf(path, format="NETCDF4" if form == "stations" else form)
    return path


def in_order(points, values):
    rows = np.c_[(points[:, 0].round(6) + 180) % 360 - 180, points[:, 1], values].round(4)
    return rows[np.lexsort(rows.T[::-1])]


@pytest.mark.parametrize(("west", "south"), list(itertools.product([-131, -1, 179], [-49, -1, 62])))
def test_every_spelling_gives_the_same_observations(west, south, tmp_path):
    rng = np.random.default_rng([west % 360, south % 360])
    lon, lat = west + np.arange(5) * 0.5, south + np.arange(4) * 0.5
    values = rng.uniform(2, 25, (4, 5)).round(2)
    values[rng.integers(4), rng.integers(5)] = np.nan
    points = np.stack(np.meshgrid(lon, lat), axis=-1)[np.isfinite(values)]
    right = in_order(points, values[np.isfinite(values)])
    store = Precedent("sst", "degC", "proleptic_gregorian", Grid.rectilinear(lon, lat))
    for k in range(16):
        given = spelled(rng, lon, lat, values, tmp_path / f"input{k}")
        catalog = scan(given, Options(), precedent=store)
        [piece] = catalog.slices
        found = piece.read()
        shown = str(given.head() if isinstance(given, pd.DataFrame) else given)
        assert (catalog.geographic, catalog.attrs["units"], piece.time) == (True, "degC", WHEN), (
            shown
        )
        np.testing.assert_allclose(
            in_order(found.points, found.values), right, 0, 2e-4, err_msg=shown
        )
