"""WHP exchange files of bottles and of CTD casts, as the CCHDO distributes them."""

from __future__ import annotations

import itertools
import re
from collections.abc import Sequence
from dataclasses import replace

from kriging.errors import InputError
from pipeline.inputs.formats.columns import DEPTH, SEA_FLOOR, Column, flag_meanings, missing
from pipeline.inputs.formats.delimited import Text
from pipeline.inputs.formats.header import Header, cells_of, count_data

# A spreadsheet that saves one may add quotes and empty cells, and change the separator.
_STAMP = re.compile(r'[\s",;]*(BOTTLE|CTD)"?(\s*[,;\t][^,;\t]*)?[\s",;]*', re.I)
_FIRST = re.compile(r"\b(NUMBER_HEADERS|EXPOCODE|STNNBR|CTDPRS)\b", re.I)
_END = re.compile(r'[\s",;]*END_DATA')
_STATED = re.compile(r'[\s",;]*(\w+)\s*=([^",;]*)')
_MOST_TITLES = 6
_UNITS = {
    "LATITUDE": "degrees_north",
    "LONGITUDE": "degrees_east",
    "TIME": "hhmm",
    "DEPTH": "METERS",
}
_ATTRS = {"CTDPRS": DEPTH, "DEPTH": SEA_FLOOR}
# WOCE's quality codes.
_SHARED = {2: "acceptable", 3: "questionable", 4: "bad", 5: "not_reported", 9: "not_sampled"}
_OF_CTD = _SHARED | {1: "not_calibrated", 6: "interpolated", 7: "despiked"}
_OF_WATER = _SHARED | {1: "not_analysed", 6: "mean_of_replicates", 7: "manual_peak"}
_OF_WATER |= {8: "irregular_peak"}
_OF_BOTTLE = {1: "unknown", 2: "acceptable", 3: "leaking", 4: "not_tripped", 5: "not_reported"}
_OF_BOTTLE |= {9: "not_sampled"}


def recognises(lines: Sequence[str]) -> bool:
    return _start(lines) is not None


def read(text: Text) -> list[Column]:
    stated, header = _header(text.top)
    columns = text.columns(header)
    if text.after is None:
        text.notes.append("A WHP exchange file has no END_DATA, so it may have been cut short.")
    elif any(_STAMP.fullmatch(line[:200]) for line in text.after):
        raise InputError("It is several WHP exchange files joined. Give them apart.")
    # A cast gives its station once, above the columns.
    rows = len(columns[0].cells)
    columns += [Column.constant(k, v, rows) for k, v in stated.items() if k not in header.names]
    return [_described(column, header.names) for column in columns]


def _start(lines: Sequence[str]) -> int | None:
    """The line after the stamp and the comments. The stamp alone could be any table's title."""
    top = itertools.islice(
        (k for k, line in enumerate(lines) if not _is_comment(line)), _MOST_TITLES
    )
    for stamp, first in itertools.pairwise(top):
        if _STAMP.fullmatch(lines[stamp][:200]) and _FIRST.search(lines[first]):
            return first
    return None


def _is_comment(line: str) -> bool:
    return line.lstrip('",; \t\n')[:1] in ("#", "")


def _header(lines: Sequence[str]) -> tuple[dict[str, str], Header]:
    stated = {}
    for k in range(_start(lines) or 0, len(lines) - 1):
        if match := _STATED.fullmatch(lines[k].rstrip('",; \t\n')):
            stated[match[1].upper()] = match[2].strip()
        elif not _is_comment(lines[k]):
            separator = max(",;\t", key=lines[k].count)
            names, units = (cells_of(line, separator) for line in lines[k : k + 2])
            if count_data([unit for unit in units if unit != "1"]) > 1:
                raise InputError("This WHP exchange file has no line of units. Add it.")
            stated.pop("NUMBER_HEADERS", None)
            return stated, Header(separator, names, units, k + 2, comment="#", end=_END)
    raise InputError("This WHP exchange file ends within its header. Fetch it again.")


def _described(column: Column, names: Sequence[str]) -> Column:
    name = column.header.upper()
    column = replace(column, units=column.units or _UNITS.get(name, ""), codes=missing(-999.0))
    if name.endswith("_FLAG_W"):
        kinds = {"CTD": _OF_CTD, "BTL": _OF_BOTTLE}
        return column.having(flag_meanings(kinds.get(name[:3], _OF_WATER)))
    if flags := [flag for flag in (f"{name}_FLAG_W", f"{name}_FLAG_I") if flag in names]:
        column = column.having({"ancillary_variables": " ".join(flags)})
    return column.having(_ATTRS.get(name, {}))
