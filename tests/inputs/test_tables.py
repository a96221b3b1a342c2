"""An ordinary variant of a table gives the clean file's result; an ambiguous one, a message."""

import gzip
import io
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kriging import InputError
from pipeline.inputs.cf.positions import Finder
from pipeline.inputs.formats import columns, delimited, text_table
from pipeline.inputs.formats.numerals import to_number
from pipeline.inputs.request import Dialect

HEADER = "station,time,longitude,latitude,temp\n"
BODY = "Cádiz,2024-01-03,-6.25,36.5,15.5\nVigo,2024-01-15,-8.75,42.25,1013.125\n"
CLEAN = HEADER + BODY
ROWS = [[-8.75, 42.25, 1013.125], [-6.25, 36.5, 15.5]]
UNITS = ",UTC,degrees_east,degrees_north,°C\n"
GERMAN = CLEAN.replace(",", ";").replace(".", ",")

VARIANTS = {
    "clean": CLEAN,
    "ERDDAP csv": (HEADER + UNITS + BODY).encode("latin-1"),
    "ERDDAP csvp": "id,time (UTC),lon (degrees_east),lat (degrees_north),temp (°C)\n" + BODY,
    "units in brackets": "station,Date,Lon [°E],Lat [°N],temp[°C]\n" + BODY,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 unmarked": CLEAN.encode("utf-16-be"),
    "Windows": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "old Macintosh": CLEAN.replace("\n", "\r").encode("mac-roman"),
    "gzip": gzip.compress(CLEAN.encode()),
    "decimal commas": GERMAN,
    "thousands points": GERMAN.replace("1013", "1.013"),
    "thousands commas": CLEAN.replace("1013.125", '"1,013.125"'),
    "quoted decimal commas": '"' + GERMAN.replace(";", '","').replace("\n", '"\n"')[:-1],
    "Excel's hint": "sep=|\n" + CLEAN.replace(",", "|"),
    "spaces": "# " + CLEAN.replace(",", "   "),
    "padding": CLEAN.replace(",", " , "),
    "title": 'Survey by longitude, latitude\n12" net,2024,7\n\n' + CLEAN,
    "padded title": "Survey,,,,\n,,,,\n" + CLEAN,
    "empty rows": HEADER + "\n,,,,\n" + BODY.replace("\n", "\n\n") + ",,,,\n",
    "empty columns": "," + CLEAN.replace("\n", ",,\n,"),
    "comments": "# made today\n" + CLEAN + "# end, 2 rows\n",
    "capitals": HEADER.upper() + BODY,
    "joined files": HEADER + UNITS + BODY.replace("Vigo", HEADER + UNITS + "Vigo"),
    "line break in a cell": CLEAN.replace("Vigo", '"Vigo,\nGalicia"'),
    "padded with NUL": CLEAN.replace("Vigo", "Vigo\0") + "\0\0",
    "day first": CLEAN.replace("2024-01-03", "03/01/2024").replace("2024-01-15", "15/01/2024"),
    "month first": CLEAN.replace("2024-01-03", "1/3/24").replace("2024-01-15", "1/15/24"),
    "compact dates": CLEAN.replace("2024-01-", "202401"),
    "dates in pieces": CLEAN.replace("time", "Year,Month,Day").replace("2024-01-", "2024,1,"),
    "counted days": CLEAN.replace("time", "time (days since 2023-12-31)").replace("2024-01-", ""),
    "hemispheres": CLEAN.replace("-6.25,36.5", "6°15'W,36°30′N").replace("-8.75", "8.75 W"),
    "angles in pieces": "time,lon_deg,lon_min,EW,lat_deg,lat_min,NS,temp\n"
    "2024-01-03,6,15,W,36,30,N,15.5\n2024-01-15,8,45,W,42,15,N,1013.125\n",
    "footnotes": "x,y,date,temp\n-6.25,36.5,2024-01-03,15.5\n-8.75,42.25,2024-01-15,1013.125\n"
    "Mean,,,514\nSource: a survey\nPrinted today\n",
    "degrees west": CLEAN.replace("longitude", "Longitude (°W)").replace(",-", ","),
    "either hemisphere": CLEAN.replace("longitude", "Lon E/W").replace("latitude", "Lat N/S"),
    "letters that are no side": CLEAN.replace("longitude", "lon_s").replace("latitude", "lat_s"),
    "hemispheres at the end": "time,lon,lat,temp,NS,EW\n"
    "2024-01-03,6.25,36.5,15.5,N,W\n2024-01-15,8.75,42.25,1013.125,N,W\n",
    "hemispheres in words": "time,lon,EW,lat,NS,temp\n"
    "2024-01-03,6.25,West,36.5,n.,15.5\n2024-01-15,8.75,Oeste,42.25,Nord,1013.125\n",
    "minutes apart": "time,lon_deg,lat_deg,lon_min,lat_min,temp\n"
    "2024-01-03,-6,36,15,30,15.5\n2024-01-15,-8,42,45,15,1013.125\n",
    "a spaced choice of sides": CLEAN.replace("latitude", "Lat N / S"),
    "a row of means": CLEAN + "Mean,,-7.5,39.375,514.3\n",
    "S for ship": "time,lon,lat,platform,temp\n"
    "2024-01-03,-6.25,36.5,S,15.5\n2024-01-15,-8.75,42.25,S,1013.125\n",
    "other minus signs": CLEAN.replace("-6.25", "−6.25").replace("-8.75", "8.75-"),
    "Darwin Core": "id,eventDate,decimalLongitude,decimalLatitude,temp\n" + BODY,
}


@pytest.fixture
def table(tmp_path):
    def write(content, name="in.csv"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return write


@pytest.mark.parametrize("variant", VARIANTS)
def test_variants(variant, table, catalog, rows):
    path = table(VARIANTS[variant])
    assert rows(path) == rows(path, var="temp") == ROWS
    days = catalog(path, period="1D").slices
    assert [(day.label, day.read().values.tolist()) for day in days] == [
        ("2024-01-03", [15.5]),
        ("2024-01-15", [1013.125]),
    ]


@pytest.mark.parametrize("variant", ["ERDDAP csv", "ERDDAP csvp", "units in brackets"])
def test_units_are_kept_apart_from_the_name(variant, table, catalog):
    found = catalog(table(VARIANTS[variant]))
    assert (found.name, found.attrs, found.geographic) == ("temp", {"units": "°C"}, True)


def test_erddap_with_one_altitude(table, catalog):
    text = "time,altitude,latitude,longitude,chl\nUTC,m,degrees_north,degrees_east,1\n"
    found = catalog(
        table(text + "2020-01-01T12:00:00Z,0.0,1,2,3\n2020-01-01T12:00:00Z,0.0,1,3,NaN")
    )
    [piece] = found.slices
    assert (found.name, found.notes, piece.label) == ("chl", [], "2020-01-01T12:00:00")
    assert piece.read().dropped == {"without a value": 1}


@given(
    st.lists(st.sampled_from(["1,2,3", " 4 ,5, ", ",,", "", "x,y,v2", "# 1,2,3", '1,"2",3', "7,8"]))
)
def test_the_quick_way_reads_what_the_careful_one_does(lines):
    def cells():
        text = "\n".join(["x,y,v2", "0,0,0", *lines]).encode()
        found = text_table.text_contents(io.BytesIO(text), Dialect()).variables
        return {name: column.spelled((slice(None),)).tolist() for name, column in found.items()}

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(delimited, "LONGEST_LINE", 12)
        quick = cells()
        patch.setattr(delimited, "_regular", lambda *_: None)
        assert cells() == quick


def test_a_line_far_down_is_named_by_its_number(table, catalog, monkeypatch):
    monkeypatch.setattr(delimited, "LONGEST_LINE", 100)
    with pytest.raises(InputError, match="Line 202 has 4 cells"):
        catalog(table("x,y,v\n" + "1,2,3\n" * 200 + "1,2,3,4\n"))


@pytest.mark.parametrize("names", ["T,salinity", "pressure,temp", "NO,NO2", "uv_index,ozone"])
def test_a_measurement_is_never_passed_over_for_its_name(names, table, catalog):
    with pytest.raises(InputError, match="several columns"):
        catalog(table(f"lon,lat,{names}\n1,2,3,4\n"))


def test_the_geometry_says_what_doubtful_positions_are(table, catalog):
    assert not catalog(table("lon,lat,v\n0,1500,1\n"), geometry="plane").geographic
    assert catalog(table("lon,lat,v\n0,15,1\n0,-999,1\n"), geometry="plane").geographic
    assert catalog(table("x,y,v\n0,15,1\n"), geometry="sphere").geographic


def test_a_first_row_of_ones_is_not_units(table, rows):
    assert rows(table("name,x,y,v\nA,1,1,1\nB,2,2,2\n")) == [[1, 1, 1], [2, 2, 2]]


def test_ndbc(table, catalog):
    text = (
        "#YY MM DD hh mm LAT LON WTMP\n#yr mo dy hr mn deg deg degC\n24 01 02 03 04 30 -70 21.5\n"
    )
    found = catalog(table(text), var="WTMP")
    assert (found.slices[0].label, found.attrs) == ("2024-01-02T03:04:00", {"units": "degC"})


def test_times_that_are_no_dates_get_a_note(table, catalog):
    path = table("time,x,y,v\n45300,1,2,3\n")
    assert "'time' is not read as dates" in catalog(path).notes[0]
    with pytest.raises(InputError, match="days since 1899-12-30"):
        catalog(path, period="7D")


def test_a_date_and_a_time_of_day(table, catalog):
    text = "Date,Time,x,y,v\n25/01/2024,11:30 PM,1,2,3\n26/01/2024,1:00,4,5,6\n"
    assert catalog(table(text)).slices[0].bounds == tuple(
        np.array(["2024-01-25T23:30", "2024-01-26T01:00"], "M8[us]")
    )


def test_dropped_rows_are_counted_by_reason(table, read):
    bad = ["1,2,", "1,2,n/a", "1,2", "1,2,<0.1", ",2,3", "1,-999,3", "1,2,-9999", "1,2,0", "9,2,3"]
    path = table("\n".join(["lon,lat,v", *bad, "1,2,3", "2,3,4"]))
    found = read(path, missing=0, where="lon<5")
    assert found.values.tolist() == [3, 4]
    assert found.dropped == {
        "whose value is not a number": 1,
        "without a value": 3,
        "with the missing value 0": 1,
        "without a position": 2,
        "that fail lon<5": 1,
        "of -9999, taken as a code for no data": 1,
    }
    assert "'<0.1'" in found.notes[1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x;y;v\n1;2;1,234\n3;4;5,678\n", r"'1,234' \(data row 1\) is ambiguous.*--decimal"),
        ("x;y;v\n1,5;2;1.234\n3;4;5.678\n", r"'1\.234' \(data row 1\) is ambiguous"),
        ("x,y,v\n1,5,2,5,3,5\n", "Line 2 has 6 cells, and the header has 3.*decimal commas"),
        ("x y v w\n1 2 3 4\n1 2 4\n", "Line 3 has 3 cells"),
        ('x,y,v,note\n1,2,3,"a\n4,5,6,b\n7,8,9,c\n', "line 2, a quotation mark is not closed"),
        ("date,x,y,v\n01/02/2024,1,2,3\n", "--date-order"),
        ("x,y,v,v\n1,2,3,4\n", "could mean any of 1/v, 2/v"),
        ("x,y,v\n1,2,high\n3,4,low\n", "'v' does not hold numbers .*'high'"),
        ("lon,lat,v\nwest,2,3\n", "'lon' does not hold numbers"),
        ("1 2 3\n4 5 6\n", "--x and --y, from: column_1, column_2, column_3"),
        ("x,y,v\n1,2,3\ny,x,v\n4,5,6\n", "another order"),
        ("lon,EW,lat,v\n1,O,2,3\n", "hemisphere of 'lon', but has 'O'"),
        ("lon,lat,NS,v\n" + "1,2,N,3\n" * 300 + "1,2,Surface,3\n", "has 'Surface'"),
        ("lon,lat,lat_min,v\n1,2,75,3\n", "2 in 'lat' and 75 in 'lat_min' make no angle"),
        ("lon,lat,v\n36.5N,6.25W,3\n", "'36.5N', where E or W is expected"),
        ("x,y,v\n", "no rows"),
        ("", "empty"),
        ("just words\n", "No longitude and latitude"),
        (b"PK\x03\x04rest", "save the sheet as CSV"),
        ("<!DOCTYPE html><html>", "web page"),
        (bytes(range(256)), "not netCDF, Zarr, Parquet or a table"),
    ],
)
def test_refusals_name_the_cause(text, message, table, read):
    with pytest.raises(InputError, match=rf"in\.csv: .*({message})"):
        read(table(text), var="v")


@pytest.mark.parametrize("cell", ["10²", "1.5¹", "no", "(4)"])
def test_what_only_looks_like_a_number(cell, table, read):
    found = read(table(f"x,y,v\n1,2,-3\n2,3,5\n3,4,{cell}\n"))
    assert found.values.tolist() == [-3, 5]
    assert repr(cell) in found.remarks[0]


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("x,y,v\n1,2,3\n2,3,(4)\n", "such as (4), are read as negative"),
        ("id,x,y,v\nA,1,2,3\nB,1,2,3\n#C,2,3,4\n", "'#C' are read as data"),
        ("lon,lat,kind,v\n1,2,S,3\n", "kind is not taken for the hemisphere"),
        ("lon,lat,NS,v\n1,2,S,3\n", "lat is read with NS"),
    ],
)
def test_a_reading_that_could_be_another_is_reported(text, note, table, catalog):
    assert note in catalog(table(text)).notes[0]


def test_the_edges_of_a_box_are_no_minutes(table, rows):
    assert rows(table("lon,lat,lat_min,lat_max,v\n1,2,1,3,4\n"), var="v") == [[1, 2, 4]]


@pytest.mark.parametrize("typed", [False, True])
def test_long_flags_keep_every_digit(typed, table, read):
    flags = [2**63 + 1, 2**63 + 2, None, 0]
    frame = pd.DataFrame({"x": 1, "y": 2, "v": [1, 2, 3, 4], "qc": pd.array(flags, "UInt64")})
    source = frame if typed else table(frame.to_csv(index=False))
    assert read(source, where=f"qc=={2**63 + 1}").values.tolist() == [1]
    assert read(source, where=f"qc!={2**63 + 1}").values.tolist() == [2, 4]


def test_marks_are_flags_as_written(table, read):
    path = table("x,y,v,qc\n1,2,1,0\n1,2,2,?\n1,2,3,*\n1,2,4,NA\n")
    assert read(path, where="qc!=?").values.tolist() == [1, 3]


def test_memory_is_reckoned_by_the_cells_before_they_are_read(table, catalog, monkeypatch):
    monkeypatch.setattr(columns.memory, "available", lambda: 10**9)
    header = "x,y," + ",".join(f"v{k}" for k in range(2000))
    with pytest.raises(InputError, match=r"needs about 8\.\d GB"):
        catalog(table(f"{header}\n" + "1,2,3\n" * 10**6))


def test_other_columns_show_the_decimal_mark(table, rows):
    assert rows(table("lon;lat;v\n10,456;54,123;7,500\n")) == [[10.456, 54.123, 7.5]]
    assert rows(table('lon,lat,v\n10.456,54.123,"7,500"\n')) == [[10.456, 54.123, 7500]]
    with pytest.raises(InputError, match="ambiguous"):
        rows(table("lon;lat;v\n10.456;54.123;7,500\n"))


def test_options_settle_what_is_ambiguous(table, rows, catalog):
    path = table("x;y;v\n1;2;1,234\n")
    assert rows(path, decimal=",") == [[1, 2, 1.234]]
    assert rows(path, decimal=".") == [[1, 2, 1234]]
    assert rows(table("x~y~v\n1~2~3\n"), separator="~") == [[1, 2, 3]]
    assert rows(table("1 2 3\n"), x="column_1", y="column_2") == [[1, 2, 3]]
    assert catalog(table("x,y,соль\n1,2,3\n".encode("cp1251")), encoding="cp1251").name == "соль"
    dated = table("date,x,y,v\n01/02/2024,1,2,3\n")
    assert catalog(dated, date_order="dmy").slices[0].label == "2024-02-01"


@given(st.floats(-1e9, 1e9), st.sampled_from([",.", ".,", " ,", "'.", "\u202f,"]))
def test_grouped_numbers(number, marks):
    text = f"{number:,.2f}".translate(str.maketrans(",.", marks))
    assert to_number(text, marks[1]) == float(f"{number:.2f}")


def test_without_a_period_a_table_is_one_map_that_keeps_its_date_as_it_grows(table, catalog):
    found = catalog(table(CLEAN))
    assert "give --period" in found.notes[0]
    [before], [after] = found.slices, catalog(table(CLEAN + "A,2024-03-01,1,2,3\n")).slices
    assert before.label == after.label == "2024-01-03"
    assert (before.size, after.size, len(after.read())) == (2, 3, 3)


def test_standard_depths_are_levels_and_others_need_a_layer(catalog):
    frame = pd.DataFrame(
        {"lon": [1, 1, 2, 2], "lat": 5, "depth": [0, 10, 0, 10], "v": [1, 2, 3, 4]}
    )
    assert [(s.level, s.read().values.tolist()) for s in catalog(frame).slices] == [
        (0, [1, 3]),
        (10, [2, 4]),
    ]
    casts = pd.DataFrame({"lon": np.arange(40) // 4, "lat": 5, "depth": np.arange(40.0), "v": 1})
    with pytest.raises(InputError, match="profiles"):
        catalog(casts)
    assert len(catalog(casts, where="depth<10").slices[0].read()) == 10
    assert "depth from 0 to 39 are kriged" in catalog(casts.assign(lon=range(40))).notes[0]


def test_covariates_and_words_as_filters(table, read):
    path = table("x,y,v,dist,soil\n1,2,3,0.5,Clay\n2,3,4,-9999,clay\n3,4,5,1,sand\n4,5,6,1,\n")
    found = read(path, drift=["dist", "elsewhere.nc:depth"], where="soil==clay")
    np.testing.assert_array_equal(found.columns.pop("dist"), [0.5, np.nan])
    assert not found.columns
    assert read(path, var="v", where="soil != clay").values.tolist() == [5]


@pytest.mark.parametrize("test", ["v", "v>", "v=>3", "1<v<3", "v>1,2", "w>1", "v>high", "s>a"])
def test_a_bad_filter(test, table, catalog):
    with pytest.raises(InputError, match="--where"):
        catalog(table("x,y,v,s\n1,2,3,a\n"), var="v", where=test)


@pytest.mark.parametrize("as_parquet", [False, True])
def test_frames_and_parquet(as_parquet, tmp_path, catalog, rows):
    frame = pd.DataFrame(
        {
            "Longitude": np.array([-6.25, -8.75, 0], "f4"),
            "Latitude": ["36.5", "42.25", None],
            "temp": pd.array([15.5, 1013.125, None], "Float64"),
            "kind": pd.Categorical(["a", "b", "a"]),
            "list": [[1], [], [2]],
        },
        pd.DatetimeIndex(["2024-01-08 00:30", "2024-01-09", "2024-01-09"], tz="CET", name="time"),
    )
    source = tmp_path / "in.parquet" if as_parquet else frame
    frame.to_parquet(tmp_path / "in.parquet")
    assert rows(source) == ROWS
    assert rows(source, where="kind==b") == ROWS[:1]
    weeks = pickle.loads(pickle.dumps(catalog(source, period="7D").slices))
    assert [(week.label, len(week.read())) for week in weeks] == [
        ("2024-01-01", 1),
        ("2024-01-08", 1),
    ]


def test_frames_as_pandas_reads_erddap(table, rows):
    path = table(HEADER + UNITS + BODY)
    assert rows(pd.read_csv(path)) == rows(pd.read_csv(path, header=[0, 1])) == ROWS


def test_a_series_and_mixed_cells(rows, read):
    frame = pd.DataFrame({"x": [1, 2, 3], "y": [4, 5, 6], "v": [7.0, "bad", 9]})
    assert rows(frame) == rows(frame.set_index(["x", "y"]).v) == [[1, 4, 7], [3, 6, 9]]
    assert read(frame, error=np.array([1.0, 2.0, 3.0])).error.tolist() == [1, 3]


def test_a_wide_table_is_searched_once_for_positions_that_it_lacks(table, catalog, monkeypatch):
    searches, locate = [], Finder.locate
    monkeypatch.setattr(Finder, "locate", lambda *given: searches.append(1) or locate(*given))
    with pytest.raises(InputError, match="No longitude and latitude"):
        catalog(table("1 " * 50))
    assert len(searches) == 1


def test_limits(table, catalog, monkeypatch, tmp_path):
    with pytest.raises(InputError, match="a line of over"):
        catalog(table("1," * delimited.LONGEST_LINE))
    with pytest.raises(InputError, match="20,003 columns"):
        catalog(table("x,y,v" + ",a" * columns.MOST_COLUMNS + "\n1,2,3\n"))
    with table(CLEAN).open("r+b") as sparse:
        sparse.truncate(text_table.MOST_BYTES + 1)
    with pytest.raises(InputError, match="limit for a table in text is 8 GiB"):
        catalog(tmp_path / "in.csv")
    monkeypatch.setattr(columns, "MOST_ROWS", 1)
    frame = pd.read_csv(table(CLEAN))
    frame.to_parquet(tmp_path / "in.parquet")
    for source in (frame, tmp_path / "in.csv", tmp_path / "in.parquet"):
        with pytest.raises(InputError, match="over 1 rows"):
            catalog(source)
