"""SeaBASS, ODV, WHP exchange and Excel files are read by what they state."""

import datetime
import re
import sys

import openpyxl
import pytest
import xlwt

from kriging import InputError


@pytest.fixture
def file(tmp_path):
    def write(text, name="in.txt"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return write


SEABASS = """/begin_header
/north_latitude=-31.5[DEG]
/south_latitude=-31.5[DEG]
/east_longitude=-64.25[DEG]
/west_longitude=-64.25[DEG]
/start_date=20210505
/end_date=20210506
/start_time=23:50:00[GMT]
/end_time=00:10:00[GMT]
/measurement_depth=2
! Filtered on deck, 25 mm: lat, lon by GPS
/missing=-7
/below_detection_limit=-8
/above_detection_limit=77
/delimiter=comma
/fields={}
/units={}
/end_header
"""
TRACK = SEABASS.format("date,time,lat,lon,chl", "yyyymmdd,hh:mm:ss,degrees,degrees,mg/m^3") + (
    "20210505,10:00:00,49,-14,0.5\n20210505,11:00:00,50,-15,-7.00\n! The pump stopped\n"
    "20210505,12:00:00,51,-16,-8\n20210505,13:00:00,52,-17,77\n20210505,14:00:00,-7,-7,0.7\n"
)


@pytest.mark.parametrize(("delimiter", "mark"), [("comma", ","), ("space", "  "), ("tab", "\t")])
def test_seabass_codes(delimiter, mark, file, catalog):
    top, body = TRACK.replace("=comma", f"={delimiter}").split("/end_header")
    found = catalog(file(f"{top}/end_header{body.replace(',', mark)}"))
    [piece] = found.slices
    assert (found.name, found.attrs["units"], piece.label) == (
        "chl",
        "mg/m^3",
        "2021-05-05T10:00:00",
    )
    assert (piece.read().points.tolist(), piece.read().values.tolist()) == ([[-14, 49]], [0.5])
    assert piece.read().dropped == {
        "with the missing value -7": 1,
        "below the detection limit": 1,
        "above the detection limit": 1,
        "without a position": 1,
    }


def test_a_seabass_station_is_placed_and_dated_by_its_header(file, catalog, rows):
    path = file(SEABASS.format("wavelength,Rrs", "nm,1/sr") + "412,0.01\n443,0.02\n", "a.sb")
    assert rows(path.parent, var="Rrs", where=["wavelength==443", "depth<5"]) == [
        [-64.25, -31.5, 0.02]
    ]
    assert catalog(path, var="Rrs").slices[0].label == "2021-05-05T23:50:00"
    path = file(SEABASS.format("time,Wt", "hh:mm:ss,degreesC") + "23:55:00,20\n00:05:00,21\n")
    days = [(day.label, *day.read().values) for day in catalog(path, period="1D").slices]
    assert days == [("2021-05-05", 20), ("2021-05-06", 21)]


BOTTLES = """BOTTLE,20200301ABCDEF
# Latitude, Longitude: from the bridge
EXPOCODE,STNNBR,DATE,TIME,LATITUDE,LONGITUDE,DEPTH,CTDPRS,OXYGEN,OXYGEN_FLAG_W
,,,,,,METERS,DBAR,UMOL/KG,
33XX,  1,20200105,0005,-17.5,-150.25,3600,  5.0, 201.5,2
33XX,  1,20200105,0005,-17.5,-150.25,3600,500.0, 101.5,2
33XX,  2,20200105,0007,-18.5,-151.25,3700,  5.0,-999.0,9
33XX,  2,20200105,0007,-18.5,-151.25,3700,500.0, 300.0,4
END_DATA
1,2,20200105,4,5,6,7,8,9,2
"""
CAST = """CTD,20200301ABCDEF
NUMBER_HEADERS = 6
DATE = 20200105
TIME = 0817
LATITUDE = -17.5
LONGITUDE = -150.25
DEPTH = -999
CTDPRS,CTDTMP,CTDTMP_FLAG_W
DBAR,ITS-90,
2.0,19.25,2
4.0,19.0,6
END_DATA
"""


@pytest.mark.parametrize(
    "text",
    [BOTTLES, "Leg 2\n" + BOTTLES.replace(",", "\t"), re.sub(r"([^,\n]+)", r'"\1"', BOTTLES)],
)
def test_whp_bottles(text, file, catalog, rows):
    found = catalog(file(text), var="OXYGEN")
    levels = [(s.label, s.read().values.tolist()) for s in found.slices]
    assert levels == [
        ("2020-01-05T00:05:00, level 5", [201.5]),
        ("2020-01-05T00:05:00, level 500", [101.5, 300]),
    ]
    assert any("OXYGEN_FLAG_W" in note for note in found.notes)
    good = ["CTDPRS>100", "OXYGEN_FLAG_W==acceptable"]
    assert rows(file(BOTTLES), var="OXYGEN", where=good) == [[-150.25, -17.5, 101.5]]


def test_a_whp_cast(file, catalog, rows):
    assert rows(file(CAST), var="CTDTMP", where="CTDPRS<3") == [[-150.25, -17.5, 19.25]]
    found = catalog(file(CAST.replace("END_DATA", "")), var="CTDTMP", where="CTDPRS<3")
    assert found.slices[0].label == "2020-01-05T08:17:00"
    assert "no END_DATA" in found.notes[0]


ODV = """//<MissingValueIndicators>-5 NA</MissingValueIndicators>
//<MetaVariable>label="Ship" value_type="TEXT:9"</MetaVariable>
Cruise|Station|Type|yyyy-mm-ddThh:mm:ss.sss|Longitude [degrees_east]|Latitude [degrees_north]\
|Ship|Bot. Depth [m]|ADEPZZ01 [m]:PRIMARYVAR:DOUBLE|QV:SEADATANET|Sea Temp [degC]|QV:SEADATANET
A|1|B|2020-01-05T10:00|350|-40|Alba|900|0|1|15|1
||||||||50|1|10|Q
// The second station
|2|B|2020-01-06T10:00|351|-41|Brisa|800|0|1|-5|9
A|2|||||||50|1|11|1
A|3|B|2020-01-07T10:00|||||0|1|17|1
||||||||50|1|12|4
""".replace("|", "\t")


@pytest.mark.parametrize("separator", ["\t", ";"])
def test_odv_stations(separator, file, catalog, rows):
    path = file(ODV.replace("\t", separator))
    found = catalog(path, var="Sea Temp")
    assert [(s.level, s.read().values.tolist()) for s in found.slices] == [
        (0, [15]),
        (50, [10, 11]),
    ]
    assert found.slices[0].read().dropped == {
        "with the missing value -5": 1,
        "without a position": 1,
    }
    deep = "ADEPZZ01==50"
    for test in ("Ship==Brisa", "Sea_Temp_QC==1", "Sea_Temp_QC!=Q"):
        assert rows(path, var="Sea Temp", where=[deep, test]) == [[351, -41, 11]]


def test_odv_times(file, catalog):
    old = (
        "Cruise;Station;Type;mon/day/yr;hh:mm;Lon (°E);Lat (°N);T;QF\nA;1;B;02/03/1995;9:30;1;2;3;0"
    )
    assert catalog(file(old), var="T").slices[0].label == "1995-02-03T09:30:00"
    series = (
        "Cruise;Station;Type;yyyy-mm-ddThh:mm:ss.sss;Longitude;Latitude;time_ISO8601;Level\n"
        "A;1;*;2020-01-01;1;2;2020-01-01T10:00;3\n;;;;;;2020-01-09T10:00;4\n"
    )
    days = catalog(file(series), var="Level", period="1D").slices
    assert [(day.label, *day.read().values) for day in days] == [
        ("2020-01-01", 3),
        ("2020-01-09", 4),
    ]


def test_other_tables_are_not_taken_for_these(file, rows):
    assert rows(file("CTD,spring\nlon,lat,v\n1,2,3\n")) == [[1, 2, 3]]
    assert rows(file("Cruise,Station,lon,lat,v\nA,1,1,2,3\n,,,,4\n")) == [[1, 2, 3]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TRACK.replace("/end_header", ""), "no /end_header"),
        (TRACK.replace(",mg/m^3", ""), "5 /fields and 4 /units"),
        (TRACK.replace("missing=-7", "missing=-7x"), "/missing=-7x is no number"),
        (TRACK.replace("=comma", "=bar"), "/delimiter"),
        (TRACK + TRACK, "several SeaBASS files"),
        (TRACK + "1,2,3,4,5,6\n", "Line 25 has 6 cells"),
        (SEABASS.format("chl", "none").replace("-31.5", "-30", 1) + "1\n", "not give one place"),
        (CAST + CAST, "several WHP"),
        (BOTTLES.replace(",,,,,,METERS,DBAR,UMOL/KG,\n", ""), "no line of units"),
        ("//<DataType>Profiles</DataType>\n", "no line of labels"),
    ],
)
def test_refusals(text, message, file, catalog):
    with pytest.raises(InputError, match=message):
        catalog(file(text))


SHEET = [
    ["Survey of the bay"],
    [],
    [None, "Date", "Time", "Lon", "Lat", "Temp\n(°C)", "Note"],
    [None, datetime.date(2024, 2, 1), datetime.time(14, 30), -6.25, "36°30'N", 1.234, '12" net'],
    [None, datetime.date(2024, 2, 3), datetime.time(0, 5), -8, 42.25, "15,5"],
    [None, "Mean", None, -7.125, 39.375, 8.367],
]


@pytest.fixture(params=["xlsx", "xls"])
def workbook(request, tmp_path):
    def write(**sheets):
        path = tmp_path / f"in.{request.param}"
        if request.param == "xlsx":
            book = openpyxl.Workbook()
            for name, rows in sheets.items():
                sheet = book.create_sheet(name)
                for row in rows:
                    sheet.append(row)
        else:
            book, dated = xlwt.Workbook(), xlwt.easyxf(num_format_str="M/D/YY h:mm")
            for name, rows in {"Sheet": [], **sheets}.items():
                sheet = book.add_sheet(name)
                for r, row in enumerate(rows):
                    for c, cell in enumerate(row):
                        sheet.write(r, c, cell, *[dated] * hasattr(cell, "isoformat"))
        book.save(path)
        return path

    return write


def test_a_workbook(workbook, catalog, rows):
    path = workbook(About=[["Made by", "the crew"]], Data=SHEET)
    wanted = [[-8, 42.25, 15.5], [-6.25, 36.5, 1.234]]
    assert rows(path) == rows(path.parent, decimal=",") == wanted
    found = catalog(path, period="1h")
    assert [hour.label for hour in found.slices] == ["2024-02-01T14:00:00", "2024-02-03"]
    assert found.attrs == {"units": "°C"}
    assert "sheet 'Data' is read" in found.notes[0]


def test_sheets_are_not_guessed_between(workbook, rows):
    path = workbook(May=SHEET, June=[["x", "y", "v"], [1, 2, "3,456"]])
    with pytest.raises(InputError, match="--sheet from: May, June"):
        rows(path)
    with pytest.raises(InputError, match="no sheet 'July'"):
        rows(path, sheet="July")
    with pytest.raises(InputError, match="row 2, the text '3,456' is ambiguous"):
        rows(path, sheet="june")
    assert rows(path, sheet="June", decimal=",") == [[1, 2, 3.456]]


def test_without_the_extra_the_install_line_is_given(workbook, rows, monkeypatch):
    path = workbook(Data=SHEET)
    for module in ("openpyxl", "xlrd"):
        monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=r"pip install 'kriging-pipeline\[formats\]'"):
        rows(path)
