"""Files as their producers ship them, against the netCDF library's own decoding and pandas."""

import netCDF4
import numpy as np
import pandas as pd
import pytest

GRIDS = {
    "grids/S20092742009304.L3m_MO_CHL_chlor_a_9km.nc": ("chlor_a", "2009-10-08T22:58:01"),
    "grids/modis_baja_8day_chl.nc": ("chlor_a", "the only slice"),
    "grids/modis_baja_8day_sst.nc": ("sst4", "the only slice"),
    "grids/modis_monterey_8day_20170901_lon360.nc": ("chlorophyll", "2017-09-01"),
    "grids/modis_peru_monthly_x3.nc": ("chlorophyll", "2015-04-16"),
    "grids/modis_socal_1day_20211205.nc": ("chlorophyll", "2021-12-05T12:00:00"),
    "grids/modis_socal_8day_20220219.nc": ("chlorophyll", "2022-02-19"),
    "grids/modis_socal_8day_20220227.nc": ("chlorophyll", "2022-02-27"),
    "grids/mur_socal_202204.nc": ("analysed_sst", "2022-04-10T09:00:00"),
    "grids/occci_neatlantic_monthly_x2.nc": ("chlor_a", "2007-08-01"),
    "grids/occci_oahu_monthly_x300.nc": ("chlor_a", "2022-12-01"),
    "grids/oisst-avhrr-v02r01.20220913.nc": ("sst", "2022-09-13T12:00:00"),
    "grids/viirs_socal_1day_20220411.nc": ("chla", "2022-04-11T12:00:00"),
    "grids/viirs_socal_3day_20220410.nc": ("chla", "2022-04-10T12:00:00"),
    "swaths/A2019153051500.L2_LAC_OC.x.nc": ("geophysical_data/chlor_a", "2019-06-02T05:17:30"),
    "swaths/ghrsst_l2p_amsr2_20190821.nc": ("sea_surface_temperature", "2019-08-21T17:48:11"),
}
TABLES = {
    "argo2016": "temp100",
    "cal_housing_data": "value",
    "erddap_ndbc_buoy": "wtmp",
    "jason3": "windspeed",
    "precip_1995": "annual",
    "tco": "tco",
}


@pytest.mark.filterwarnings("ignore:.*cannot be safely cast")
@pytest.mark.parametrize("name", GRIDS)
def test_grids_and_swaths(name, data, catalog):
    var, label = GRIDS[name]
    several = "oisst" in name or "ghrsst" in name
    last = catalog(data / name, var=var if several else None).slices[-1]
    with netCDF4.Dataset(data / name) as file:
        values = file[var][:] - (file["sses_bias"][:] if "ghrsst" in name else 0)
        values = np.ma.masked_invalid(values.reshape(-1, *values.shape[-2:])[-1])
        holder = file.groups.get("navigation_data", file).variables
        lon, lat = (holder.get(long, holder.get(long[:3])) for long in ("longitude", "latitude"))
        lon, lat = np.meshgrid(lon[:], lat[:], copy=False) if lon.ndim == 1 else (lon[:], lat[:])
    seen, found = ~np.ma.getmaskarray(values), last.read()
    assert last.label == label
    np.testing.assert_allclose(found.values, values[seen], rtol=2e-7)
    np.testing.assert_array_equal(found.points, np.c_[lon[seen], lat[seen]])


@pytest.mark.parametrize("name", TABLES)
def test_tables(name, data, read):
    path = data / "points" / f"{name}.csv"
    frame = pd.read_csv(path, skiprows=[1] * ("erddap" in name))
    frame = frame.rename(columns={"longitude": "lon", "latitude": "lat"})
    found = read(path, var=TABLES[name])
    expected = frame[["lon", "lat", TABLES[name]]].dropna()
    # The default parser of older pandas is a few units off in the last place.
    np.testing.assert_allclose(np.c_[found.points, found.values], expected, rtol=1e-12)
