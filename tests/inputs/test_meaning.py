"""What a file states of time, unit, quality and depth is read whole, and doubt is said."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr

import pipeline
from kriging import Exponential, InputError, KrigingWarning, empirical_variogram

MODEL = Exponential(sill=100.0, length=500.0)


@pytest.fixture
def stations():
    rng = np.random.default_rng(3)
    lon, lat = rng.uniform([-20, 50], [-15, 55], (30, 2)).round(3).T
    return pd.DataFrame({"lon": lon, "lat": lat, "v": rng.normal(12, 1, 30).round(3)})


@pytest.fixture
def field():
    lat, lon = np.arange(10.0), np.arange(12.0)
    values = np.random.default_rng(4).normal(12, 1, (10, 12))
    return xr.DataArray(values, {"lat": lat, "lon": lon}, name="v")


def timed(field, count, **attrs):
    return field.expand_dims(time=1).assign_coords(time=("time", [count], attrs))


@pytest.mark.parametrize(
    ("count", "units", "calendar", "label"),
    [
        (2451545.0, "days since -4713-01-01 12:00", "julian", "2000-01-01T12:00:00"),
        (2451545.5, "days since -4713-01-01T00:00:00Z", "julian", "2000-01-01T12:00:00"),
        (2451545.0, "Julian days since -4712-01-01 12:00", "", "2000-01-01T12:00:00"),
        (0, "hours since 2000-01-01 00:00 -0:30", "", "2000-01-01T00:30:00"),
        (1, "days since 2001-02-29 06", "360_day", "2001-02-30T06:00:00"),
        (1, "days since 1999", "", "1999-01-02"),
        (np.float32(9000 + 5 / 24), "days since 2000-01-01", "", "2024-08-22T05:00:00"),
        (np.float32(100.123), "days since 2000-01-01", "", "2000-04-10T02:57:07"),
    ],
)
def test_time_origins(count, units, calendar, label, field, catalog):
    assert catalog(timed(field, count, units=units, calendar=calendar)).slices[0].label == label


@pytest.mark.parametrize(
    ("units", "named"),
    [
        ("days since 2000-01-01 00:00 EST", "EST"),
        ("days since 2000-01-01 or so", "or so"),
        ("tenths of seconds since 2000-01-01", "tenths"),
        ("days since 01-02-2000", "--date-order"),
    ],
)
def test_an_origin_that_is_partly_understood_is_refused(units, named, field, catalog):
    with pytest.raises(InputError, match=f"cannot be read: .*{named}"):
        catalog(timed(field, 1, units=units))


@pytest.mark.parametrize("stated", ["valid_time", "step"])
def test_a_forecast_is_dated_by_when_it_holds(stated, field, catalog):
    since = "hours since 2022-05-01"
    data = field.expand_dims(time=[0, 48], step=[6, 12])
    data.time.attrs = {"units": since, "standard_name": "forecast_reference_time"}
    data.step.attrs = {"units": "hours", "standard_name": "forecast_period"}
    if stated == "valid_time":
        valid = (data.time + data.step).variable
        valid.attrs = {"units": since, "standard_name": "time"}
        data = data.assign_coords(valid_time=valid)
    for given in (data, xr.decode_cf(data.to_dataset(), decode_timedelta=True)):
        slices = catalog(given).slices
        assert [piece.label[8:13] for piece in slices] == ["01T06", "01T12", "03T06", "03T12"]
        assert len(slices[3].read()) == field.size
    assert catalog(data, time="time", where="step==6").slices[1].label == "2022-05-03"


def test_pixels_fall_in_the_bins_of_their_own_times(field, catalog):
    data = timed(field, 23, units="hours since 2022-05-01").to_dataset()
    data["sst_dtime"] = (data.v * 0 + data.lat * 20).assign_attrs(units="minutes")
    slices = catalog(data, var="v", period="1D").slices
    assert [(s.label, len(s.read())) for s in slices] == [("2022-05-01", 36), ("2022-05-02", 84)]


@pytest.mark.parametrize(
    ("data", "error", "stored"), [("m", "cm", 50), ("K", "degC", 0.5), ("m", "cm2", 2500)]
)
def test_an_error_is_converted_to_the_unit_of_its_data(data, error, stored, field, read):
    given = xr.Dataset({"v": field.assign_attrs(units=data), "e": field * 0 + stored})
    given.e.attrs = {"units": error}
    assert read(given, error="e").error == pytest.approx(0.5)
    given.e.attrs = {"units": "s"}
    with pytest.raises(InputError, match="does not convert"):
        read(given, error="e")


@pytest.mark.parametrize("dtype", ["u8", "i8"])
def test_flags_of_64_bits(dtype, netcdf, axes, read):
    bits = np.array([[0, 1, 2**63], [2**63 + 1, 2**60 + 1, 2**60]], "u8").astype(dtype)
    declared = {"flag_masks": np.array([1, 2**63], "u8").astype(dtype), "flag_meanings": "LOW TOP"}
    path = netcdf(
        axes | {"v": ("lat lon", np.arange(6.0).reshape(2, 3)), "f": ("lat lon", bits, declared)}
    )
    for test, kept in {"f==LOW": [1, 3, 4], "f!=TOP": [0, 1, 4, 5], f"f=={2**60}": [5]}.items():
        assert read(path, var="v", where=test).values.tolist() == kept
    with xr.open_dataset(path) as data, pytest.raises(InputError, match="lost bits"):
        read(data.assign(f=data.f.astype(float, keep_attrs=True)), var="v", where="f==LOW")


def test_flags_that_are_characters(netcdf, axes, read, stations):
    flags = np.frombuffer(b"1234A1", "i1").reshape(2, 3)
    declared = {"flag_values": np.frombuffer(b"1234A", "i1"), "flag_meanings": "a1 a2 a3 a4 doubt"}
    path = netcdf(
        axes | {"v": ("lat lon", np.arange(6.0).reshape(2, 3)), "q": ("lat lon", flags, declared)}
    )
    for test, kept in {
        "q!=3,4": [0, 1, 4, 5],
        "q<=2": [0, 1, 5],
        "q==A": [4],
        "q==49": [0, 5],
    }.items():
        assert read(path, var="v", where=test).values.tolist() == kept
    lettered = stations.assign(q=["1"] * 26 + ["4", "Q", "q", ""])
    assert [len(read(lettered, var="v", where=t)) for t in ("q!=4", "q==Q", "q==1,q")] == [
        28,
        1,
        27,
    ]


def test_unused_flags_are_named_and_those_of_other_variables_are_not(stations, catalog):
    rows = stations.assign(v_QC=1, w=2.0, w_QC=1, position_qc=1)
    [note] = catalog(rows, var="v", where="w>0").notes
    assert "in v_QC, position_qc." in note
    assert not catalog(rows, var="v", where=["v_QC==1", "position_qc==1"]).notes


def test_several_codes_and_codes_among_positions_and_depths(stations, read):
    stations.loc[:2, "v"] = -9999, -8888, 9999
    stations.loc[3, ["lon", "lat"]] = -99
    stations["depth"] = [5] * 29 + [-999]
    found = read(stations, where="depth<=10")
    assert (len(found), sum(found.dropped.values())) == (25, 5)


@pytest.mark.parametrize(
    ("change", "advice"),
    [
        (lambda v: v.where(v.lon < 9, 0), "--missing 0"),
        (lambda v: (v - 12).where(v.lon < 9, 0), "--missing 0"),
        (lambda v: v.where(v.lon < 11, 99), "--missing 99"),
        (lambda v: (v - 12).clip(0), None),
        (lambda v: (v - 12).round(), None),
        (lambda v: v.clip(11, 13), None),
    ],
)
def test_a_number_that_behaves_as_a_code_is_named(change, advice, field, read):
    found = read(change(field))
    assert len(found) == field.size
    assert [advice in note for note in found.notes] == ([True] if advice else [])


def test_positions_without_a_fix_are_named(stations, read):
    stations.loc[:1, ["lon", "lat"]] = 0
    assert "2 of the positions have lon = 0" in read(stations).notes[0]


@pytest.mark.parametrize("chosen", [False, True])
def test_a_fill_value_of_zero_in_zarr_2(chosen, field, catalog, tmp_path):
    ice = (field - 12).clip(0)
    if chosen:
        ice.to_zarr(tmp_path / "in.zarr", zarr_format=2, encoding={"v": {"_FillValue": 0}})
    else:
        group = zarr.open_group(tmp_path / "in.zarr", zarr_format=2)
        for array in (ice, ice.lat, ice.lon):
            made = group.create_array(array.name, data=array.values, fill_value=0)
            made.attrs["_ARRAY_DIMENSIONS"] = list(array.dims)
    found = catalog(tmp_path / "in.zarr")
    assert len(found.slices[0].read()) == (int((ice > 0).sum()) if chosen else ice.size)
    assert "fill value" in found.notes[0]


@pytest.mark.parametrize("name", ["CTDPRS", "Sampling depth [m]", "Press [dbar]", "prDM"])
def test_casts_are_not_averaged(name, stations, catalog):
    stations["DEPTH"] = 3000 + np.arange(30)
    casts = pd.concat([stations.assign(**{name: level}) for level in (5, 500)])
    for where in ([], ["DEPTH>100"]):
        assert catalog(casts, var="v", where=where).level.values.tolist() == [5, 500]


def test_air_pressure_is_a_height_only_under_a_balloon(stations, catalog):
    weather = pd.concat([stations.assign(**{"pres (mb)": 990.3 + k + stations.v}) for k in (0, 9)])
    found = catalog(weather, var="v")
    assert (found.level, found.notes) == (None, [])
    aloft = pd.concat([stations.assign(**{"pres (hPa)": level}) for level in (925, 1000)])
    assert len(catalog(aloft, var="v").slices) == 2


def test_files_at_different_depths_are_named(stations, catalog):
    notes = catalog([stations.assign(depth=5), stations.assign(depth=500, v=4)]).notes
    assert any("depth 5 in" in note and "depth 500 in" in note for note in notes)


def test_quantities_with_rows_of_their_own(netcdf, catalog):
    path = netcdf(
        {
            "lon": ("casts", [1.0, 2, 3, 4]),
            "lat": ("casts", [5.0, 7, 6, 8]),
            "z": ("z_obs", [0.0, 50] * 3, {"positive": "down"}),
            "z_row_size": ("casts", [2, 2, 2, -1], {"sample_dimension": "z_obs"}),
            "T": ("T_obs", [20.0, 10, 23, 13]),
            "T_row_size": ("casts", [2, 0, 2, 99], {"sample_dimension": "T_obs", "_FillValue": 99}),
        }
    )
    with xr.open_dataset(path) as opened:
        for given in (path, opened):
            deep = catalog(given, var="T").slices[1].read()
            assert np.c_[deep.points, deep.values].tolist() == [[1, 5, 10], [3, 6, 13]]
            assert catalog(given, var="T", where="z<10").slices[0].read().values.tolist() == [
                20,
                23,
            ]


@pytest.mark.parametrize(
    ("unit", "turn", "start"), [("degree", 360, 0), ("rad", 2 * np.pi, -np.pi)]
)
def test_directions_are_kriged_the_short_way_round(unit, turn, start, field, read):
    angles = (field * 0 + (field.lon - 5.5) * turn / 72) % turn + start
    gappy = angles.where(~angles.lon.isin([4, 7])).rename("wind_dir").assign_attrs(units=unit)
    with pytest.warns(KrigingWarning, match="short way round"):
        result = pipeline.krige(gappy, model=MODEL, trend="linear")
    assert float(abs(result.wind_dir - angles).max()) < turn / 360
    with pytest.raises(InputError, match="components"):
        read(gappy.copy(data=(field * turn).values % turn))


def test_messages_name_what_is_at_fault(stations, field):
    with pytest.raises(InputError, match="30 that fail qc==1"):
        pipeline.krige(stations.assign(qc=4), var="v", where="qc==1")
    with pytest.raises(InputError, match=r"slope.* is constant"):
        pipeline.krige(xr.Dataset({"v": field, "slope": field * 0}), var="v", drift="slope")
    with pytest.raises(InputError, match="about 25 apart"):
        empirical_variogram(np.arange(9.0)[:, None] * 25, np.arange(9.0), cutoff=5)


def test_months_keep_the_hour_of_their_origin(field, catalog):
    found = catalog(timed(field, 1, units="months since 2000-01-15 12:00"))
    assert found.slices[0].label == "2000-02-15T12:00:00"


def test_hours_that_xarray_decoded_from_single_precision(field, catalog):
    days = (9000 + np.arange(3) / 24).astype("f4")
    data = field.expand_dims(time=3).assign_coords(
        time=("time", days, {"units": "days since 2000-01-01"})
    )
    slices = catalog(xr.decode_cf(data.to_dataset()), period="1h").slices
    assert [len(piece.read()) for piece in slices] == [field.size] * 3


def test_an_anomaly_is_converted_without_an_offset(maps, catalog):
    days = [maps(f"2024-01-0{k}").rename("sst_anomaly") for k in (1, 2, 3)]
    slices = catalog([days[0], days[1], (days[2] * 1.8).assign_attrs(units="degF")]).slices
    assert slices[2].read().values == pytest.approx(slices[0].read().values)


def test_a_layer_that_leaves_no_depth_out_is_named(stations, catalog):
    casts = pd.concat([stations.assign(z=level) for level in (-5, -500)])
    assert "z from -500 to -5 are kriged together" in catalog(casts, where="z<=10").notes[0]
    assert not catalog(casts, where="z>=-10").notes


def test_written_dates_can_be_filtered(stations, read):
    dated = stations.assign(date=["25.01.2024"] * 10 + ["02.02.2024"] * 20)
    assert len(read(dated, where="date>=2024-02-01")) == 20


def test_flags_among_percentages_are_no_values(field, read):
    ice = field.round().where(field.lon > 0, 254).astype("u1")
    assert len(read(ice.assign_attrs(units="%", flag_values=[251, 254]))) == 110
