"""NASA's SeaBASS files, whose header of /key=value lines says how to read the rows below it."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from kriging.errors import InputError
from pipeline.inputs.cf.dates import DAY, NO_TIME, parse_dates
from pipeline.inputs.cf.names import axis_by_name
from pipeline.inputs.formats.columns import DEPTH, SEA_FLOOR, Column, missing
from pipeline.inputs.formats.delimited import Text
from pipeline.inputs.formats.header import Header
from pipeline.inputs.formats.numerals import is_blank, to_number

_BEGIN = re.compile(r"\s*/begin_header", re.I)
_DELIMITERS = {"comma": ",", "space": " ", "tab": "\t", "semicolon": ";"}
_ATTRS = {"depth": DEPTH, "water_depth": SEA_FLOOR}
_EDGES = {"lon": ("west_longitude", "east_longitude"), "lat": ("south_latitude", "north_latitude")}
_MOST_DRIFT = 0.02
"""Degrees. A header's box that is no wider is a ship on station."""


def recognises(lines: Sequence[str]) -> bool:
    return any(map(_BEGIN.match, lines[:5]))


def read(text: Text) -> list[Column]:
    stated, length = _stated(text.top)
    columns = text.columns(_header(stated, length))
    if text.after:
        raise InputError(
            "It is several SeaBASS files joined, each with its header. Give them apart."
        )
    fields, rows = {column.header.lower(): column for column in columns}, len(columns[0].cells)
    columns += _position(stated, fields, rows, text.notes)
    columns += _time(stated, fields, rows, text.notes)
    if "depth" not in fields and _number(stated, "measurement_depth") is not None:
        columns.append(Column.constant("depth", stated["measurement_depth"], rows, "m"))
    codes = _codes(stated)
    columns = [replace(c, codes=codes, attrs=_ATTRS.get(c.header.lower(), {})) for c in columns]
    if "depth" not in fields and "pressure" in fields:
        columns = [c.having(DEPTH) if c.header.lower() == "pressure" else c for c in columns]
    return columns


def _stated(lines: Sequence[str]) -> tuple[dict[str, str], int]:
    """The header's values without their [DEG] or [GMT], and its length in lines."""
    stated: dict[str, str] = {}
    for number, line in enumerate(lines, start=1):
        key, _, value = line.partition("!")[0].strip().strip('"').partition("=")
        key = key.strip().lower()
        if key.startswith("/end_header"):
            return stated, number
        if key.startswith("/"):
            # A spreadsheet pads each line of the header with separators.
            value = value.strip() if key == "/units" else value.strip(' ,;\t"')
            stated[key[1:]] = re.sub(r"\s*\[(deg|gmt|utc|m)\]$", "", value, flags=re.I)
    raise InputError("Its SeaBASS header has no /end_header. It may be cut short: fetch it again.")


def _header(stated: Mapping[str, str], length: int) -> Header:
    fields, units = (re.split(r"\s*[,\t]\s*", stated.get(key, "")) for key in ("fields", "units"))
    if not all(fields):
        raise InputError("Its SeaBASS header does not name every column in /fields. Correct that.")
    if any(units[len(fields) :]) or (any(units) and len(units) < len(fields)):
        raise InputError(
            f"Its SeaBASS header has {len(fields)} /fields and {len(units)} /units. Correct that."
        )
    if (delimiter := stated.get("delimiter", "").lower()) not in _DELIMITERS:
        raise InputError(
            f"Its SeaBASS header must say /delimiter=comma, space or tab, not {delimiter!r:.40}."
        )
    units = ["" if unit.lower() in ("none", "unitless") else unit for unit in units]
    return Header(_DELIMITERS[delimiter], fields, units, length, comment="!", end=_BEGIN)


def _number(stated: Mapping[str, str], key: str) -> float | None:
    """A header's number, or None if it is absent, NA or the missing value."""
    if is_blank(written := stated.get(key, "")):
        return None
    if not np.isfinite(number := to_number(written)):
        raise InputError(f"In its SeaBASS header, /{key}={written:.40} is no number. Correct that.")
    return None if key != "missing" and number == _number(stated, "missing") else number


def _codes(stated: Mapping[str, str]) -> dict[float, str]:
    codes = {} if (code := _number(stated, "missing")) is None else missing(code)
    for side in ("below", "above"):
        if (code := _number(stated, f"{side}_detection_limit")) is not None:
            codes[code] = f"{side} the detection limit"
    return codes


def _position(
    stated: Mapping[str, str], fields: Mapping[str, Column], rows: int, notes: list[str]
) -> Iterator[Column]:
    """The position of a station, which only the header gives."""
    for axis, keys in _EDGES.items():
        if any(axis_by_name(name, axis) for name in fields):
            continue
        low, high = (_number(stated, key) for key in keys)
        if low is None or high is None or abs(high - low) > _MOST_DRIFT:
            raise InputError(
                f"This SeaBASS file has no field {axis}, and its /{keys[0]} and /{keys[1]} do not "
                "give one place. Add lat and lon to its fields."
            )
        notes.append("Positions are those in the SeaBASS headers, at the middle of their bounds.")
        yield Column.constant(axis, f"{(low + high) / 2:.10f}", rows, "degrees")


def _time(
    stated: Mapping[str, str], fields: Mapping[str, Column], rows: int, notes: list[str]
) -> Iterator[Column]:
    """The date, and the time of day, of rows that have none of their own."""
    if {"date", "year", "date_time"} & set(fields) or is_blank(stated.get("start_date", "")):
        return
    first, last = stated["start_date"], stated.get("end_date", "")
    clocks = ["" if is_blank(stated.get(k, "")) else stated[k] for k in ("start_time", "end_time")]
    start, end = parse_dates([f"{first} {clocks[0]}", f"{last} {clocks[1]}"]).tolist()
    if start == NO_TIME:
        raise InputError(
            f"In its SeaBASS header, the start {f'{first} {clocks[0]}'.strip()!r:.60} is no date. "
            "Write /start_date=20240131 and /start_time=12:00:00[GMT]."
        )
    timed, one_day = bool({"time", "hour"} & set(fields)), end == NO_TIME or first == last
    if timed and one_day:
        yield Column.constant("date", first, rows)
    elif "time" in fields and 0 < end - start < DAY:  # The station runs past midnight.
        within = parse_dates(f"1970-01-01 {time}" for time in fields["time"].cells.to_pylist())
        # The hours outside the station are shared between its two days.
        later = within < (start % DAY + end % DAY) // 2
        yield Column(
            "date", pa.chunked_array([pa.array(np.where(later, last, first), pa.string())])
        )
    elif timed:
        raise InputError(
            f"This SeaBASS file runs from {first:.20} to {last:.20}, and its rows have a time and "
            "no date. Add date to its fields."
        )
    else:
        if end - start >= DAY:
            notes.append(f"Rows from {first:.20} to {last:.20} have no dates, and get the first.")
        yield Column.constant("date", f"{first} {clocks[0]}".strip(), rows)
    notes.append("Dates are those in the SeaBASS headers.")
