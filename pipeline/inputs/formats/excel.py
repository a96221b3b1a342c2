"""Excel workbooks. A sheet is written out as text, and then read as any other table is."""

from __future__ import annotations

import contextlib
import datetime
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import IO, Any

from kriging import memory
from kriging.errors import InputError
from pipeline.inputs.data_model import Contents, listing, plain
from pipeline.inputs.formats.columns import require_room
from pipeline.inputs.formats.delimited import Text
from pipeline.inputs.formats.extras import library
from pipeline.inputs.formats.header import names_positions
from pipeline.inputs.formats.numerals import is_ambiguous
from pipeline.inputs.formats.text_table import MOST_BYTES, read_text
from pipeline.inputs.request import Dialect

Rows = Callable[[], Iterable[Iterable[Any]]]

_ROWS_SEARCHED = 200
_ADVICE = "split it, or save the sheet as CSV."


def xlsx_contents(stream: IO[bytes], dialect: Dialect) -> Contents:
    sizes = {}
    with contextlib.suppress(zipfile.BadZipFile), zipfile.ZipFile(stream) as archive:
        sizes = {member.filename: member.file_size for member in archive.infolist()}
    if "xl/workbook.xml" not in sizes:
        raise InputError(
            "It is a zip archive, or a spreadsheet that is damaged or not Excel's .xlsx. Unpack "
            "it, or save the sheet as CSV."
        )
    if sum(sizes.values()) > MOST_BYTES:
        raise InputError(f"Unpacked, it is over the limit of {MOST_BYTES >> 30} GiB; {_ADVICE}")
    # The sheets are read a row at a time, and all the rest at once, as Python's objects.
    held = sum(size for name, size in sizes.items() if not name.startswith("xl/worksheets/"))
    memory.require(4 * held, "This workbook", _ADVICE)
    openpyxl = library("openpyxl", "Reading an Excel workbook")

    def rows_of(sheet: Any) -> Rows:
        sheet.reset_dimensions()  # Some programs declare a size that would cut the sheet short.
        return lambda: sheet.iter_rows(values_only=True)

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # Of styles that it cannot keep.
        book = openpyxl.load_workbook(stream, read_only=True, data_only=True, keep_links=False)
        sheets = {sheet.title: rows_of(sheet) for sheet in book.worksheets}
        shown = [sheet.title for sheet in book.worksheets if sheet.sheet_state == "visible"]
        return _contents(sheets, shown, dialect)


def xls_contents(stream: IO[bytes], dialect: Dialect) -> Contents:
    memory.require(10 * stream.seek(0, io.SEEK_END), "This workbook", _ADVICE)
    xlrd = library("xlrd", "Reading an old Excel workbook")
    stream.seek(0)
    try:
        book = xlrd.open_workbook(
            file_contents=stream.read(), ragged_rows=True, logfile=io.StringIO()
        )
    except (xlrd.XLRDError, xlrd.compdoc.CompDocError) as error:
        raise InputError(
            f"It is no Excel workbook, or is damaged or has a password ({error!s:.200}). Save the "
            "sheet as CSV."
        ) from None

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return "#N/A"
        if cell.ctype != xlrd.XL_CELL_DATE:
            return cell.value
        date = xlrd.xldate_as_datetime(cell.value, book.datemode)
        return date.time() if 0 <= cell.value < 1 else date

    def rows_of(sheet: Any) -> Rows:
        return lambda: (map(value, row) for row in sheet.get_rows())

    sheets = {sheet.name: rows_of(sheet) for sheet in book.sheets()}
    return _contents(sheets, [s.name for s in book.sheets() if not s.visibility], dialect)


def _contents(sheets: Mapping[str, Rows], shown: list[str], dialect: Dialect) -> Contents:
    name = _chosen(sheets, shown, dialect)
    lines, size, width = [], 0, 0
    for row in _cells(sheets[name](), dialect):
        lines.append(("\t".join(row), len(row)))
        size, width = size + len(lines[-1][0]), max(width, len(row))
        if len(lines) % 1000 == 0:
            require_room(len(lines), width, 6 * size)
    require_room(len(lines), width, 6 * (size + len(lines) * width))
    written = "".join(line + "\t" * (width - count) * bool(line) + "\n" for line, count in lines)
    text = Text(io.StringIO(written), len(written), len(lines))
    if len(sheets) > 1 and dialect.sheet is None:
        text.notes.append(f"The sheet {name!r} is read. For another, give --sheet.")
    return read_text(text, replace(dialect, separator="\t"))


def _chosen(sheets: Mapping[str, Rows], shown: list[str], dialect: Dialect) -> str:
    """The sheet that is asked for, or else the only one that could be meant."""
    if (wanted := dialect.sheet) is not None:
        found = [name for name in sheets if plain(name) == plain(wanted)]
        if wanted not in sheets and len(found) != 1:
            raise InputError(f"It has no sheet {wanted!r}. Give --sheet one of: {listing(sheets)}.")
        return wanted if wanted in sheets else found[0]
    tops = {
        name: [list(map(_text, row)) for row in itertools.islice(sheets[name](), _ROWS_SEARCHED)]
        for name in shown
    }
    filled = [name for name, rows in tops.items() if any(map(any, rows))]
    placed = [n for n in filled if any(names_positions(row, dialect.positions) for row in tops[n])]
    if not filled:
        raise InputError(f"Its visible sheets are empty. Give --sheet one of: {listing(sheets)}.")
    if len(likely := placed or filled) > 1:
        raise InputError(f"It has several sheets. Choose with --sheet from: {listing(likely)}.")
    return likely[0]


def _cells(rows: Iterable[Iterable[Any]], dialect: Dialect) -> Iterator[list[str]]:
    """Each row as a line's cells, without the empty ones at its end."""
    for number, row in enumerate(rows, start=1):
        cells = []
        for value in row:
            text = _text(value)
            # The cells that are numbers would vouch for a decimal point, which text need not share.
            if "," in text and is_ambiguous(text) and not dialect.decimal:
                raise InputError(
                    f"In row {number:,}, the text {text!r} is ambiguous: its mark may be a decimal "
                    "mark or set off thousands. Give --decimal , or --decimal ."
                )
            cells.append('"{}"'.format(text.replace('"', '""')) if '"' in text else text)
        while cells and not cells[-1]:
            cells.pop()
        yield cells


def _text(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, float):
        text = repr(value).removesuffix(".0")
        return f"{text}0" if is_ambiguous(text) else text
    if isinstance(value, datetime.timedelta) and 0 <= value.total_seconds() < 86_400:
        value = (datetime.datetime.min + value).time()
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    return re.sub(r"\s+", " ", str(value)).strip()
