import netCDF4
import numpy as np
import pytest
import xarray as xr

from pipeline.inputs import scan
from pipeline.options import Options


@pytest.fixture
def catalog():
    return lambda inputs, **options: scan(inputs, Options(**options))


@pytest.fixture
def read(catalog):
    """The observations of an input that has one slice."""

    def only(inputs, **options):
        [piece] = catalog(inputs, **options).slices
        return piece.read()

    return only


@pytest.fixture
def rows(read):
    """Its observations as sorted rows of position and value."""

    def table(inputs, **options):
        found = read(inputs, **options)
        return sorted(np.c_[found.points, found.values].round(4).tolist())

    return table


@pytest.fixture
def netcdf(tmp_path):
    """Writes variables, given as (dims, values) or (dims, values, attrs), exactly as they are."""

    def write(variables, attrs=None, name="in.nc", format="NETCDF4", unlimited=None):
        with netCDF4.Dataset(tmp_path / name, "w", format=format) as file:
            file.setncatts(attrs or {})
            for path, (dims, values, *own) in variables.items():
                dims, values, own = dims.split(), np.asarray(values), dict(*own)
                for dim, size in zip(dims, values.shape, strict=True):
                    if dim not in file.dimensions:
                        file.createDimension(dim, None if dim == unlimited else size)
                stored = file.createVariable(
                    path, values.dtype, dims, fill_value=own.pop("_FillValue", None)
                )
                stored.setncatts(own)
                stored.set_auto_maskandscale(False)
                stored[...] = values
        return str(tmp_path / name)

    return write


@pytest.fixture
def axes():
    return {"lat": ("lat", [50.0, 51.0]), "lon": ("lon", [10.0, 11.0, 12.0])}


@pytest.fixture
def maps():
    """Makes 2 x 3 maps at some dates. A value is its longitude + 100 x latitude + `plus` + step."""

    def make(*dates, plus=0.0):
        lat, lon = np.array([50.0, 51.0]), np.array([10.0, 11.0, 12.0])
        values = lon + 100 * lat[:, None] + plus + np.arange(len(dates))[:, None, None]
        coords = {"time": np.array(dates, "datetime64[ns]"), "lat": lat, "lon": lon}
        return xr.DataArray(values, coords, name="sst", attrs={"units": "K"})

    return make
