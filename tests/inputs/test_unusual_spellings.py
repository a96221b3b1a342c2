"""Depths, codes, flags, directions and forecasts under names that no convention lists."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from kriging import InputError
from pipeline.grids.units import conversion

HOURS = "hours since 2020-01-01"


def stations(**columns):
    lon, lat = np.random.default_rng(0).uniform([10, 40], [12, 42], (40, 2)).round(4).T
    rows = pd.DataFrame({"lon": lon, "lat": lat, "v": 15 + np.sin(2 * lon) + np.cos(2 * lat)})
    return rows.round(4).assign(**columns)


def casts(depth):
    return pd.concat([stations(**{depth: 5}), stations(**{depth: 500}, v=4.0)])


def forecasts(**attrs):
    coords = {
        "time": ("time", [0.0, 24.0], {"units": HOURS, **attrs}),
        "lat": [1, 2],
        "lon": [3, 4],
    }
    return xr.Dataset({"v": (("time", "lat", "lon"), np.arange(8.0).reshape(2, 2, 2))}, coords)


@pytest.mark.parametrize(
    "header",
    ["P [dbar]", "depSM: Depth [salt water, m]", "z_m", "Niskin depth", "PRESPR01", "depth_ft"],
)
def test_a_column_that_makes_profiles_is_a_depth(header, catalog):
    found = catalog(casts(header), var="v")
    assert [(piece.level, len(piece.read())) for piece in found.slices] == [(5, 40), (500, 40)]
    [deep] = catalog(casts(header), var="v", where=[f"{found.level.name}>100"]).slices
    assert set(deep.read().values) == {4}


def test_any_other_column_that_makes_layers_is_named(catalog):
    assert "differ in their horizon" in catalog(casts("horizon"), var="v").notes[0]


@pytest.mark.parametrize("header", ["Secchi depth", "tide level (m)", "water depth"])
def test_a_length_that_changes_from_visit_to_visit_is_no_depth(header, catalog):
    visits = [stations(date=f"2020-01-0{day}", **{header: 3 + day}) for day in (1, 2, 3)]
    found = catalog(pd.concat(visits), var="v", period="1D")
    assert (len(found.slices), found.level, found.notes) == (3, None, [])


@pytest.mark.parametrize(
    "codes",
    [(-9999, -6666), (-9999, -9998, -9997), (9.999e20,), (-7999, 6999), (-32767, -32766)],
)
def test_rarer_codes_are_left_out(codes, read):
    rows = stations()
    rows.loc[: len(codes) - 1, "v"] = codes
    found = read(rows)
    assert found.values.tolist() == rows.v[len(codes) :].tolist()
    assert sum(found.dropped.values()) == len(codes)


@pytest.mark.parametrize(("scale", "real"), [(1, 111), (1, 555), (100, -111), (100, 5999)])
def test_a_real_extreme_that_looks_like_a_code_is_kept(scale, real, read):
    rows = stations(v=lambda rows: rows.v * scale)
    rows.loc[0, "v"] = real
    assert real in read(rows).values


@pytest.mark.parametrize("codes", [(253, 254, 255) * 2, (-9, -8) * 2, (99,)])
def test_codes_that_hide_each_other_are_named(codes, read):
    rows = stations()
    rows.loc[: len(codes) - 1, "v"] = codes
    said = " ".join(read(rows).remarks)
    assert all(f"--missing {code}." in said for code in codes)


@pytest.mark.parametrize(
    ("value", "count", "named"), [(394.0575, 2, False), (394.0575, 5, True), (394, 2, True)]
)
def test_an_extreme_that_regridding_repeats_is_not_taken_for_a_code(value, count, named, read):
    rows = stations()
    rows.loc[: count - 1, "v"] = value
    assert ("--missing" in " ".join(read(rows).remarks)) == named


def test_a_transponder_without_a_fix_has_no_position(read):
    rows = stations()
    rows.loc[:1, ["lon", "lat"]] = 181, 91
    assert read(rows).dropped == {"without a position": 2}


@pytest.mark.parametrize("header", ["LatS", "Latitud Sur"])
def test_a_name_may_say_south(header, read):
    found = read(stations().rename(columns={"lat": header}))
    assert found.points[:, 1].tolist() == (-stations().lat).tolist()


@pytest.mark.parametrize("header", ["wdir10m", "theta (degrees)", "Windrichtung (°)", "HCDT (deg)"])
def test_an_angle_is_kriged_the_short_way_round(header, read):
    angles = 20 * (stations().lon - 11)
    found = read(stations().drop(columns="v").assign(**{header: angles % 360}))
    np.testing.assert_allclose(found.values, angles)


@pytest.mark.parametrize("name", ["vQC", "v_Q", "DQF", "QC1", "Qualifier", "qa_value"])
def test_unused_flags_are_mentioned(name, catalog):
    assert f"flags in {name}." in catalog(stations(**{name: [1, 4] * 20}), var="v").notes[0]


def test_the_flags_of_another_variable_are_not(catalog):
    assert catalog(stations(sal=35, salQC=[1, 4] * 20), var="v").notes == []


@pytest.mark.parametrize(
    ("attrs", "coords"),
    [
        ({}, {"valid_time": ("time", [48.0, 72.0], {"units": HOURS})}),
        ({"long_name": "initial time of forecast"}, {"step": ((), 2, {"units": "days"})}),
        ({"standard_name": "forecast_reference_time"}, {"leadtime": ((), 48, {"units": "h"})}),
    ],
)
def test_a_forecast_is_dated_by_when_it_holds(attrs, coords, catalog):
    found = catalog(forecasts(**attrs).assign_coords(coords))
    assert [piece.label for piece in found.slices] == ["2020-01-03", "2020-01-04"]


@pytest.mark.parametrize(
    ("attrs", "words"),
    [
        ({"standard_name": "forecast_reference_time"}, "when each forecast began"),
        ({"units": "True Julian Day"}, "'True Julian Day', is not read as dates"),
    ],
)
def test_times_that_say_too_little_get_a_note(attrs, words, catalog):
    assert words in catalog(forecasts(**attrs)).notes[0]


@pytest.mark.parametrize(
    ("name", "unit"), [("dtime", "hours"), ("sst_dtime", "hours since 2020-01-01")]
)
def test_cells_are_binned_by_their_own_times(name, unit, catalog):
    data = forecasts().isel(time=[0]).assign({name: ("lat", [0.0, 25.0], {"units": unit})})
    found = catalog(data, var="v", period="1D")
    assert [piece.read().values.tolist() for piece in found.slices] == [[0, 1], [2, 3]]


def test_hourly_periods_of_bare_dates_get_a_note(catalog):
    assert "No time of day" in catalog(stations(date="2020-01-05"), period="6h").notes[0]


def test_packing_that_is_not_understood_is_never_passed_over(catalog, read):
    data = forecasts().isel(time=0)
    assert "not CF's add_offset" in catalog(data.v.assign_attrs(offset=273.15)).notes[0]
    with pytest.raises(InputError, match="'0,01' is not one number"):
        read(data.v.assign_attrs(scale_factor="0,01"))


@pytest.mark.parametrize(
    ("unit", "into"),
    [("mg m⁻³", "ug/L"), ("milligrams per cubic meter", "mg m-3"), ("ms-1", "m/s")],
)
def test_units_as_people_type_them(unit, into):
    assert not conversion(unit, into).changes


@pytest.mark.parametrize(("unit", "sign"), [("Grad", 1), ("degrees_nord", 1), ("grados sur", -1)])
def test_degrees_in_other_languages(unit, sign, read):
    found = read(stations().rename(columns={"lat": f"lat ({unit})"}))
    assert found.points[:, 1].tolist() == (sign * stations().lat).tolist()


def test_an_origin_may_say_that_it_is_of_modified_julian_days(catalog):
    found = catalog(forecasts(units="days since 1858-11-17 00:00:00 (MJD)"))
    assert found.slices[1].label == "1858-12-11"


@pytest.mark.parametrize(
    ("dates", "order", "kept"),
    [
        (
            ["03/04/2024", "25/04/2024", "02/05/2024", "04/03/2024"],
            None,
            ["04-03", "04-25", "05-02"],
        ),
        (
            ["03/04/2024", "05/04/2024", "02/05/2024", "04/03/2024"],
            "dmy",
            ["04-03", "04-05", "05-02"],
        ),
        (["03.04.2024", "05.04.2024", "02.05.2024", "04.03.2024"], "mdy", ["04-03", "05-04"]),
    ],
)
def test_a_filter_reads_dates_as_the_whole_column_does(dates, order, kept, catalog, read):
    rows, given = stations(date=dates * 10), {"var": "v", "date_order": order}
    found = catalog(rows, where=["date>=2024-04-01"], period="1D", **given)
    assert [(piece.label[5:], len(piece.read())) for piece in found.slices] == [
        (day, 10) for day in kept
    ]
    for day in ("2024-04-03", dates[0]):
        assert len(read(rows, where=[f"date=={day}"], **given)) == 10


def test_a_table_outside_the_wanted_times_is_passed_over(catalog):
    tables = [stations(date="2024-03-01"), stations(date="2024-04-02")]
    found = catalog(tables, where=["date>=2024-04-01"], period="1D")
    assert ([piece.label for piece in found.slices], found.unreadable) == (["2024-04-02"], {})


def test_a_long_table_of_several_quantities_or_units_gets_a_note(catalog):
    long = pd.concat([stations(parameter="temp"), stations(parameter="salt", v=35.0)])
    assert "differ in their parameter" in catalog(long).notes[0]
    assert catalog(long, where=["parameter==temp"]).notes == []
    assert "--where 'unit==mg/L'" in catalog(stations(unit=["mg/L", "ug/L"] * 20)).notes[0]
