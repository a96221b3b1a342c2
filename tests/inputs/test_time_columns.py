"""A table's days, times of day and zones give one time in UTC, or a message."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from kriging import InputError
from pipeline.inputs import gathering
from pipeline.inputs.cf import dates


@pytest.fixture
def table(tmp_path):
    def write(header, *rows):
        lines = [f"x,y,v,{header}", *(f"{k},0,{k},{row}" for k, row in enumerate(rows))]
        (tmp_path / "in.csv").write_text("\n".join(lines))
        return tmp_path / "in.csv"

    return write


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("DATE,TIME", "20240325,1430"),
        ("date,time (hhmmss)", "20240325,143000"),
        ("date,time_gmt", "2024-03-25,143000"),
        ("date,hhmm", "2024-03-25,1430"),
        ("date,hour", "2024-03-25,14.5"),
        ("date,time (decimal hours)", "2024-03-25,14.5"),
        ("date,hour,minute", "2024-03-25,14,30"),
        ("sample_date,tow_time,sample_time", "2024-03-25,00:10,14:30"),
        ("date,time", "2024-03-25,1899-12-30 14:30:00"),
        ("date,time", "2024-03-25,2024-03-25T14:30:00Z"),
        ("date,hh:mm", "2024-03-25,14:30"),
        ("year,month,day,time", "2024,3,25,14:30:00"),
        ("year,month,day,hour", "2024,3,25,1430"),
        ("year,month,day,hour,min,max", "2024,3,25,14.5,3,9"),
        ("year,month,LST_Day,day,hour", "2024,3,11,25,14.5"),
        ("date,hour,mm", "2024-03-25,14.5,75"),
        ("time", "2024-03-25 14.30"),
        ("time (PST)", "2024-03-25 06:30"),
        ("time (PST)", "2024-03-25T14:30Z"),
        ("time [UTC+05:30]", "2024-03-25 20:00"),
        ("time (Europe/Oslo)", "2024-03-25 15:30"),
        ("time_local (JST)", "2024-03-25 23:30"),
        ("date,Time (GMT+10)", "2024-03-26,00:30"),
        ("date,time (EDT)", "20240325,1030"),
        ("time_local,time_utc", "2024-03-25 01:00,2024-03-25 14:30"),
        ("datetime,tz_cd", "2024-03-25 10:30,EDT"),
        ("datetime,utc_offset", "2024-03-25 16:30,2"),
        ("date (yy/mm/dd),time", "24/03/25,14:30"),
    ],
)
def test_one_time_in_many_spellings(header, cells, table, catalog):
    assert catalog(table(header, cells), var="v").slices[0].label == "2024-03-25T14:30:00"


def test_a_day_of_the_year(table, catalog):
    for header, cells in [("year,sdy,time", "2024,85,14:30:00"), ("year,doy", "2024,85.6")]:
        found = catalog(table(header, cells), var="v", period="1h")
        assert found.slices[0].label == "2024-03-25T14:00:00"
    with pytest.raises(InputError, match="counts from 0"):
        catalog(table("year,doy", "2024,0.5"), var="v", period="1D")


def test_leading_zeros_tell_minutes_from_hours(table, catalog):
    found = catalog(table("date,time", "20240325,0005"), var="v")
    assert found.slices[0].label == "2024-03-25T00:05:00"
    assert "time is read as the time of day, in hhmm." in found.notes


@pytest.mark.parametrize("cell", ["5", "10.5", "3675"])
def test_numbers_that_are_no_plain_time_of_day(cell, table, catalog):
    path = table("date,time", f"20240325,{cell}")
    assert "Only the dates are used" in catalog(path, var="v", period="1D").notes[0]
    with pytest.raises(InputError, match=r"'time' holds no time of day.*\(hhmm\)"):
        catalog(path, var="v", period="6h")


@pytest.mark.parametrize("header", ["time_local", "time (IST)", "time (WIT)"])
def test_a_zone_that_is_not_settled(header, table, catalog):
    path = table(header, "2024-01-25 00:30", "2024-07-25 00:30")
    assert any("taken as UTC" in note for note in catalog(path).notes)
    with pytest.raises(InputError, match="--timezone"):
        catalog(path, period="1h")
    found = catalog(path, period="1h", timezone="Europe/Oslo")
    assert [hour.label for hour in found.slices] == ["2024-01-24T23:00:00", "2024-07-24T22:00:00"]
    with pytest.raises(InputError, match="--timezone must be"):
        catalog(path, timezone="Oslo")


def test_a_day_alone_is_not_moved(table, catalog):
    assert catalog(table("date (JST)", "2024-03-25")).slices[0].label == "2024-03-25"


def test_the_order_of_a_date(table, catalog, monkeypatch):
    monkeypatch.setattr(dates, "_AT_ONCE", 1)

    def first(*rows, header="date", **options):
        return catalog(table(header, *rows), **options).slices[0].label

    assert first("01/02/2024", "02/13/2024") == "2024-01-02"
    assert first("01/02/2024", header="date (dd/mm/yyyy)") == "2024-02-01"
    assert first("01.02.2024", date_order="mdy") == "2024-01-02"
    assert first("24-03-01", "24-03-20", date_order="ymd") == "2024-03-01"
    with pytest.raises(InputError, match="year first or last"):
        first("24-03-01", "24-03-20")


@pytest.mark.parametrize("kind", ["text", "frame", "netcdf"])
def test_periods_hold_their_own_rows_in_order(kind, tmp_path, catalog, monkeypatch):
    monkeypatch.setattr(gathering, "CELLS_AT_ONCE", 7)
    random = np.random.default_rng(0)
    hours = np.arange(100) + random.integers(0, 30, 100)
    time = np.datetime64("2024-01-01", "ns") + hours.astype("m8[h]")
    frame = pd.DataFrame({"time": time, "lon": 1.0, "lat": 2.0, "v": np.arange(100.0)})
    frame["ship"] = random.choice(["a", "b"], 100)
    source = frame if kind == "frame" else tmp_path / kind
    if kind == "text":
        frame.to_csv(source, index=False)
    elif kind == "netcdf":
        xr.Dataset({name: ("obs", frame[name].to_numpy()) for name in frame}).to_netcdf(source)
    days = catalog(source, var="v", period="1D", where="ship==a").slices
    wanted = [frame.v[(hours // 24 == day) & (frame.ship == "a")] for day in np.unique(hours // 24)]
    assert [day.read().values.tolist() for day in days] == [each.tolist() for each in wanted]
