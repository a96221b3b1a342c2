"""Times in every spelling, and the bins of --period."""

import datetime

import cftime
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from kriging import InputError
from pipeline.grids.time_encoding import ORDINARY, TIME_UNITS
from pipeline.inputs.cf.dates import NO_TIME, parse_dates
from pipeline.inputs.periods import Period


def tick(text):
    return int(np.datetime64(text, "us").astype("i8"))


@pytest.mark.parametrize(
    "text",
    [
        "2024-03-25T14:30:00Z",
        "2024-03-25 14:30",
        "2024-03-25 16:30:00+02:00",
        "2024-03-25 09:00:00 -0530",
        "2024-03-25 14:30:00.000 UTC",
        "2024-03-25_14:30:00",
        "2024/3/25 2:30 PM",
        "20240325T143000Z",
        "202403251430Z",
        "25.03.2024 14:30",
        "25/03/24 14:30:00",
        "3/25/2024 2:30:00 p.m.",
        "25-Mar-2024 14:30",
        "Mon, 25 Mar 2024 14:30:00 GMT",
        "March 25th, 2024 at 2:30 pm",
        "25. März 2024 14:30",
        "25-Mrz-24 14:30",
        "2024-085T14:30:00Z",
    ],
)
def test_spellings(text):
    assert parse_dates([text]).tolist() == [tick("2024-03-25T14:30")]


@pytest.mark.parametrize(
    "text", ["", "UTC", "2024-02-30", "12:30", "31/31/2024", "2024-01-01 25:00"]
)
def test_what_is_no_date(text):
    assert parse_dates([text]).tolist() == [NO_TIME]


def test_the_order_of_day_and_month_comes_from_the_column_or_the_user():
    assert parse_dates(["01/02/2024", "13/02/2024"])[0] == tick("2024-02-01")
    assert parse_dates(["01/02/2024", "02/13/2024"])[0] == tick("2024-01-02")
    assert parse_dates(["01/02/2024"], "dmy")[0] == tick("2024-02-01")
    with pytest.raises(InputError, match=r"'01/02/2024' is ambiguous.*--date-order"):
        parse_dates(["01/01/2024", "01/02/2024"])
    with pytest.raises(InputError, match="different orders"):
        parse_dates(["13/02/2024", "02/13/2024"])
    with pytest.raises(InputError, match="not in the order mdy"):
        parse_dates(["13/02/2024"], "mdy")


@pytest.mark.parametrize(
    ("stored", "attrs", "label"),
    [
        (np.float32(16326), {"units": "days since 1978-01-01 12:00:00"}, "2022-09-13T12:00:00"),
        (17067072.0, {"units": "hours since 1-1-1 00:00:0.0"}, "1948-01-01"),
        (1 - 1e-11, {"units": "Days since 2000-1-1"}, "2000-01-02"),
        (6, {"units": "hours since 2000-01-01 00:00 -06:00"}, "2000-01-01T12:00:00"),
        (86400 * 10**9, {"units": "nanoseconds since 2000-01-01"}, "2000-01-02"),
        (730485.0, {"units": "days since 0000-01-01"}, "2000-01-01"),
        (13.5, {"units": "months since 1955-01-01 00:00:00"}, "1956-02-15T12:00:00"),
        (59, {"units": "days since 2001-01-01", "calendar": "360_day"}, "2001-02-30"),
        (59, {"units": "days since 2000-01-01", "calendar": "365_day"}, "2000-03-01"),
        (20200131.5, {"units": "day as %Y%m%d.%f"}, "2020-01-31T12:00:00"),
        (9, {"units": "days since 2000-01-01", "valid_max": 0}, "2000-01-10"),
    ],
)
def test_numbers_with_units(stored, attrs, label, netcdf, axes, catalog):
    variables = {
        **axes,
        "time": ("time", [stored], attrs),
        "v": ("time lat lon", np.ones((1, 2, 3))),
    }
    [piece] = catalog(netcdf(variables, {"time_coverage_start": "1999-09-09"})).slices
    assert (piece.label, len(piece.read())) == (label, 6)


def test_units_that_make_no_sense_are_named(netcdf, axes, catalog):
    time = ("time", [1], {"units": "moons since 2000-01-01"})
    with pytest.raises(InputError, match="'moons' is not a unit"):
        catalog(netcdf({**axes, "time": time, "v": ("time lat lon", np.ones((1, 2, 3)))}))


def test_times_in_characters(netcdf, axes, catalog):
    text = np.array([list("2007-08-01T00:00:00Z"), list("2007-07-01T00:00:00Z")], "S1")
    path = netcdf(
        {**axes, "time": ("time length", text), "v": ("time lat lon", np.ones((2, 2, 3)))}
    )
    for source in (path, xr.load_dataset(path)):
        assert [piece.label for piece in catalog(source).slices] == ["2007-07-01", "2007-08-01"]


def test_a_step_without_a_time_is_left_out(maps, catalog):
    found = catalog(maps("2020-01-01", "NaT"))
    assert len(found.slices) == 1
    assert "Left out 1 of the steps" in found.notes[0]


def test_steps_that_are_no_dates_are_levels(maps, catalog):
    steps = maps("2020-01-01", "2020-01-02").assign_coords(time=[1, 2])
    found = catalog(steps)
    assert (found.calendar, found.level.name, len(found.slices)) == (None, "time", 2)
    with pytest.raises(InputError, match="'time' holds numbers of no known unit"):
        catalog(steps, period="7D")


def test_another_calendar_in_memory(maps, catalog):
    dates = [cftime.Datetime360Day(2001, 2, day) for day in (1, 30)]
    array = maps("2020-01-01", "2020-01-02").assign_coords(time=dates)
    assert [piece.time for piece in catalog(array).slices] == dates
    [month] = catalog(array, period="1M").slices
    assert (month.bounds[1], len(month.read())) == (cftime.Datetime360Day(2001, 3, 1), 12)
    assert [piece.time for piece in catalog(array, where="time>2001-02-10").slices] == dates[1:]


@pytest.mark.parametrize(
    ("period", "time", "start", "end"),
    [
        ("7D", "2024-01-07T23:59:59", "2024-01-01", "2024-01-08"),
        ("7D", "2024-01-08", "2024-01-08", "2024-01-15"),
        ("1W", "1969-12-31", "1969-12-29", "1970-01-05"),
        ("8D", "2024-01-09", "2024-01-09", "2024-01-17"),
        ("8D", "2023-12-31", "2023-12-27", "2024-01-01"),
        ("8D", "2024-12-31", "2024-12-26", "2025-01-01"),
        ("5D", "1970-01-12", "1970-01-11", "1970-01-16"),
        ("14D", "1970-01-16", "1970-01-15", "1970-01-29"),
        ("6h", "2024-05-05T17:00", "2024-05-05T12", "2024-05-05T18"),
        ("3M", "2024-05-05", "2024-04-01", "2024-07-01"),
        ("1Y", "1960-05-05", "1960-01-01", "1961-01-01"),
    ],
)
def test_bins(period, time, start, end):
    assert Period.parse(period).around(tick(time), ORDINARY) == (tick(start), tick(end))


@given(st.datetimes(datetime.datetime(1900, 1, 1), datetime.datetime(2100, 1, 1)))
def test_weeks_and_months_are_those_of_pandas(time):
    for ours, theirs in (("7D", "W-SUN"), ("1M", "M")):
        start = pd.Period(time, theirs).start_time
        assert Period.parse(ours).around(tick(time), ORDINARY)[0] == tick(start)


@pytest.mark.parametrize("text", ["7", "0D", "-1D", "1.5D", "5m", "weekly", "999999999Y"])
def test_a_bad_period(text):
    with pytest.raises(InputError, match="such as 6h, 7D"):
        Period.parse(text)


@pytest.mark.parametrize(
    "months",
    [
        "Jan Feb Mär Apr Mai Jun Jul Aug Sep Okt Nov Dez",
        "janv. févr. mars avr. mai juin juil. août sept. oct. nov. déc.",
        "ene feb mar abr may jun jul ago sep oct nov dic",
    ],
)
def test_no_month_of_another_language_is_lost(months):
    found = parse_dates(f"15 {month} 2024" for month in months.split())
    assert found.tolist() == [tick(f"2024-{month:02}-15") for month in range(1, 13)]


def test_a_date_that_is_not_understood_is_shown(catalog):
    table = pd.DataFrame({"lon": [1], "lat": [2], "sst": [3], "time": ["2024-01-07 20:00 PST"]})
    with pytest.raises(InputError, match="begins with '2024-01-07 20:00 PST'"):
        catalog(table, period="7D")
    assert parse_dates(["2023-366", "2023-000"]).tolist() == [NO_TIME] * 2


@pytest.mark.filterwarnings("ignore::cftime.CFWarning")
@pytest.mark.parametrize("calendar", ["standard", "julian", ORDINARY, "360_day"])
@pytest.mark.parametrize("length", ["8D", "1M", "1Y", "10Y"])
def test_bins_follow_one_another_through_the_year_before_1(calendar, length):
    period, day = Period.parse(length), 86_400 * 10**6
    first = int(cftime.date2num(cftime.datetime(1, 1, 1, calendar=calendar), TIME_UNITS, calendar))
    for tick in range(first - 800 * day, first + 400 * day, 97 * day):
        start, end = period.around(tick, calendar)
        assert start <= tick < end == period.around(end, calendar)[0]
