"""Ocean Data View's spreadsheets, and SeaDataNet's, in which a station is described only once."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from kriging.errors import InputError
from pipeline.inputs.formats.columns import (
    DEPTH,
    SEA_FLOOR,
    Column,
    flag_meanings,
    missing,
    name_and_units,
    require_room,
)
from pipeline.inputs.formats.delimited import Text
from pipeline.inputs.formats.header import Header, cells_of
from pipeline.inputs.formats.numerals import to_number

_TAGS = re.compile(r"//\s*(<(Version>ODV|MetaVariable>|DataVariable>|DataType>)|SDN_parameter)")
_LABELS = re.compile(r'"?Cruise[^\t;,]*[\t;,]"?Station.*[\t;,]"?(yyyy-mm-dd|mon/day/yr)', re.I)
_SUFFIX = re.compile(
    r"(:(METAVAR|PRIMARYVAR|(INDEXED_)?TEXT(:\d+)?|(UN)?(SIGNED_)?(BYTE|SHORT|INTEGER)|FLOAT|DOUBLE))+$"
)
_DATE = re.compile(r"yyyy-mm-dd.*|mon/day/yr", re.I)
# A change in one of these begins another station.
_IDENTITY = re.compile(rf"cruise|station|{_DATE.pattern}|hh:mm|lon|longitude|lat|latitude", re.I)
_FLOOR = re.compile(r"bot\.? ?depth", re.I)
_OF_STATION = re.compile(
    rf"{_IDENTITY.pattern}|{_FLOOR.pattern}|type|year|month|day|hour|minute|local_cdi_id|edmo_code",
    re.I,
)
_FLAG = re.compile(r"Q[VF](?::([^:]*)(?::(.*))?)?")
_SCHEMES = {
    "ODV": {0: "good", 1: "unknown", 4: "questionable", 8: "bad"},
    "SEADATANET": {0: "unchecked", 1: "good", 2: "probably_good", 3: "probably_bad", 4: "bad"}
    | {5: "changed", 6: "below_detection", 7: "in_excess", 8: "interpolated", 9: "missing"},
}
_OWN_MISSING = -1e10


def recognises(lines: Sequence[str]) -> bool:
    length = _comments(lines)
    labels = "".join(lines[length : length + 1])
    return bool(_LABELS.match(labels)) or any(map(_TAGS.match, lines[:length]))


def read(text: Text) -> list[Column]:
    length = _comments(text.top)
    comments = "".join(text.top[:length])
    columns = text.columns(_header(text.top, length))
    declared = set(re.findall(r'<MetaVariable>\s*label="([^"]*)"', comments))
    of_station = [":METAVAR" in column.header or column.header in declared for column in columns]
    columns = [replace(column, header=_SUFFIX.sub("", column.header)) for column in columns]
    names = [name_and_units(column.header)[0] for column in columns]
    of_station = [
        # A later column of the same name is a variable, measured with each sample.
        known or (bool(_OF_STATION.fullmatch(name)) and names.index(name) == k)
        for k, (name, known) in enumerate(zip(names, of_station, strict=True))
    ]
    judged = _judged(columns, names)
    for k, target in judged.items():
        of_station[k] = target is not None and of_station[target]
    columns = _with_stations(columns, names, of_station)
    columns = _with_sample_times(columns, names, text.notes)

    words = " ".join(re.findall(r"<Missing(?:ValueIndicators|DataValues)>([^<\n]*)", comments))
    stated = (to_number(word.strip(",;")) for word in words.split())
    codes = missing(_OWN_MISSING, *filter(np.isfinite, stated))
    primary = next((k for k, own in enumerate(of_station) if not own and k not in judged), None)
    for k, (column, name) in enumerate(zip(columns, names, strict=True)):
        if k not in judged:
            columns[k] = replace(column, codes=codes, attrs=_attrs(column, name, k == primary))
    return _with_flags(columns, names, judged)


def _comments(lines: Sequence[str]) -> int:
    """How many lines come before the labels."""
    filled = (k for k, line in enumerate(lines) if line.strip() and line.lstrip('"')[:2] != "//")
    return next(filled, len(lines))


def _header(lines: Sequence[str], length: int) -> Header:
    labels = "".join(lines[length : length + 1])
    if (separator := next((mark for mark in "\t;," if mark in labels), None)) is None:
        raise InputError("This ODV spreadsheet has no line of labels, separated by tabs.")
    return Header(separator, cells_of(labels, separator), [], length + 1, comment="//")


def _judged(columns: Sequence[Column], names: Sequence[str]) -> dict[int, int | None]:
    """For each column of flags, the column that it judges. None is for the whole sample."""
    judged: dict[int, int | None] = {}
    indices, previous = {name: k for k, name in reversed(list(enumerate(names)))}, None
    for k, column in enumerate(columns):
        if match := _FLAG.fullmatch(column.header):
            judged[k] = indices.get(name_and_units(match[2])[0]) if match[2] else previous
        elif not column.header.startswith(("STANDARD_DEV", "INFOS")):
            previous = k
    return judged


def _with_stations(
    columns: Sequence[Column], names: Sequence[str], of_station: Sequence[bool]
) -> list[Column]:
    """The columns, with what a station's first row says repeated down that station's rows."""
    rows = np.arange(len(columns[0].cells))

    def last_filled(cells: pa.ChunkedArray) -> NDArray[np.intp]:
        return np.maximum.accumulate(np.where(pc.binary_length(cells).to_numpy() > 0, rows, 0))

    begins = np.zeros(len(rows), bool)
    for column, name, own in zip(columns, names, of_station, strict=True):
        if own and _IDENTITY.fullmatch(name) and len(rows) > 1:
            filled = np.flatnonzero(pc.binary_length(column.cells).to_numpy() > 0)
            cells = column.cells.take(filled)
            begins[filled[1:]] |= pc.not_equal(cells[1:], cells[:-1]).to_numpy().astype(bool)
    start = np.maximum.accumulate(np.where(begins, rows, 0))
    result = list(columns)
    for k in np.flatnonzero(of_station).tolist():
        cells, source = columns[k].cells, last_filled(columns[k].cells)
        if names[k].lower() != "cruise":  # A station without a position must not get another's.
            source = np.where(source >= start, source, rows)
        if (source != rows).any():
            require_room(0, 0, int(pc.binary_length(cells).to_numpy()[source].sum()))
            result[k] = replace(columns[k], cells=cells.cast(pa.large_string()).take(source))
    return result


def _with_sample_times(columns: list[Column], names: list[str], notes: list[str]) -> list[Column]:
    """In a time series the station's date is only the start, and each sample has its own."""
    station = next((k for k, name in enumerate(names) if name.lower()[:10] == "yyyy-mm-dd"), None)
    if "time_ISO8601" not in names:
        return columns
    own = columns[k := names.index("time_ISO8601")].cells.cast(pa.large_string())
    if station is None:
        columns[k] = replace(columns[k], name="time")
        return columns
    times = pc.if_else(pc.equal(own, ""), columns[station].cells.cast(own.type), own)
    columns[station] = replace(columns[station], cells=times)
    notes.append("Each sample has its own time, from time_ISO8601.")
    return columns


def _attrs(column: Column, name: str, primary: bool) -> dict[str, str]:
    if _DATE.fullmatch(name):
        return {"axis": "T"}
    if _FLOOR.fullmatch(name):
        return SEA_FLOOR
    # A profile's first variable is its depth, under names such as ADEPZZ01 and PRESPR01 too.
    units = name_and_units(column.header)[1]
    deep = re.search("dep|pres", name, re.I) and re.match(
        r"(m|met\w+|db|dbars?|decibars?)\b", units
    )
    return DEPTH if primary and deep else {}


def _with_flags(
    columns: list[Column], names: Sequence[str], judged: dict[int, int | None]
) -> list[Column]:
    """Flags are all labelled alike, so each is named after its variable, as in Salinity_QC."""
    for k, target in judged.items():
        name = re.sub(r"[\s,:/]+", "_", "sample" if target is None else names[target]) + "_QC"
        scheme = _SCHEMES.get([*columns[k].header.split(":"), "ODV"][1])
        columns[k] = replace(columns[k], name=name, attrs=flag_meanings(scheme) if scheme else {})
        if target is not None:
            columns[target] = columns[target].having({"ancillary_variables": name})
    return columns
