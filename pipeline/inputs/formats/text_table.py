"""Tables in text: their encoding, and their rows as columns of cells."""

from __future__ import annotations

import codecs
import csv
import dataclasses
import io
import itertools
import re
from collections.abc import Iterator
from typing import IO

import pyarrow as pa
import pyarrow.compute as pc

from kriging import memory
from kriging.errors import InputError
from pipeline.inputs.formats.columns import require_size, table_contents
from pipeline.inputs.formats.header import Header, find_header, holds_rows, split
from pipeline.inputs.request import Dialect
from pipeline.inputs.variables import Contents

MOST_BYTES = 8 << 30
LONGEST_LINE = 1 << 20

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_LINES_SEARCHED = 1000
_CELLS_AT_ONCE = 100_000


def text_contents(stream: IO[bytes], dialect: Dialect) -> Contents:
    size = stream.seek(0, io.SEEK_END)
    if size > MOST_BYTES:
        raise InputError(
            f"It has {size / 2**30:,.1f} GiB, and the limit for a table in text is "
            f"{MOST_BYTES >> 30} GiB. Split it by time, or save it as Parquet."
        )
    memory.require(4 * size, "This table", "split it by time, or save it as Parquet.")
    for encoding in _encodings(stream, dialect.encoding):
        stream.seek(0)
        text = io.TextIOWrapper(stream, encoding, newline=None)
        try:
            return _read(_blocks(text), dialect)
        except UnicodeError:
            continue
        finally:
            text.detach()
    raise InputError(f"It is not text in {encoding}. Name its encoding with --encoding.")


def _encodings(stream: IO[bytes], given: str | None) -> list[str]:
    """The encodings to try in turn. Numbers are the same in all the single-byte ones."""
    stream.seek(0)
    start = stream.read(4096)
    if marked := [name for mark, name in _MARKS.items() if start.startswith(mark)]:
        return marked[:1]
    if given:
        try:
            "".encode(given)
        except LookupError:
            raise InputError(f"--encoding {given!r} is not known. Try cp1252 or utf-16.") from None
        return [given]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 > 4 * min(even, odd):
        return ["utf-16-be" if even > odd else "utf-16-le"]
    if len(re.findall(rb"[\x01-\x08\x0e-\x19]", start)) > len(start) / 50 or not start.strip(b"\0"):
        raise InputError("It is not netCDF, Zarr, Parquet or a table in text.")
    return ["utf-8", "cp1252", "latin-1"]


def _blocks(text: IO[str]) -> Iterator[list[str]]:
    """The lines, a megabyte or two at a time."""
    while block := text.read(LONGEST_LINE):
        block += text.readline(LONGEST_LINE + 1)
        lines = io.StringIO(re.sub("[\0\x1a\ufeff]", "", block)).readlines()
        if max(map(len, lines), default=0) > LONGEST_LINE:
            raise InputError(f"It has a line of over {LONGEST_LINE:,} characters, so is no table.")
        yield lines


def _read(blocks: Iterator[list[str]], dialect: Dialect) -> Contents:
    top = next(blocks, [])
    header = find_header(top[:_LINES_SEARCHED], dialect)
    require_size(0, len(header.names))
    chunks: list[list[pa.Array]] = [[] for _ in header.names]
    count = 0
    for batch in _batches(itertools.chain([top[header.lines :]], blocks), header):
        require_size(count := count + len(batch[0]), len(batch))
        for column, cells in zip(chunks, batch, strict=True):
            column.append(cells)
    columns = [pa.chunked_array(column, pa.string()) for column in chunks]
    dialect = dataclasses.replace(dialect, separator=header.separator)
    return table_contents(header.names, columns, dialect, header.units)


def _batches(blocks: Iterator[list[str]], header: Header) -> Iterator[list[pa.Array]]:
    """Columns of cells: quickly while the lines are regular, and row by row from there on."""
    done = header.lines
    for lines in blocks:
        if (batch := _regular(lines, header)) is None:
            rows = _rows(
                itertools.chain(lines, itertools.chain.from_iterable(blocks)), header, done
            )
            while some := list(itertools.islice(rows, 1 + _CELLS_AT_ONCE // len(header.names))):
                yield [pa.array(cells, pa.string()) for cells in zip(*some, strict=True)]
            return
        done += len(lines)
        yield batch


def _regular(lines: list[str], header: Header) -> list[pa.Array] | None:
    """The columns of lines that are all plain rows of data, or None if any needs care."""
    text, width = pa.array(lines, pa.string()), len(header.names)
    cells = pc.split_pattern(text, header.separator)
    plain = pc.and_(
        pc.match_substring_regex(text, r"\d"), pc.equal(pc.list_value_length(cells), width)
    )
    plain = pc.and_not(plain, pc.match_substring_regex(text, '["#]'))
    if header.separator == " " or not pc.all(plain).as_py():
        return None
    columns = [pc.utf8_trim_whitespace(pc.list_element(cells, k)) for k in range(width)]
    starts = pa.array([cell.strip() for cell in header.names + header.units[:1]])
    return None if pc.any(pc.is_in(columns[0], starts)).as_py() else columns


def _rows(lines: Iterator[str], header: Header, before: int) -> Iterator[list[str]]:
    """The rows of data, each as wide as the header. `before` lines of the file precede them."""
    width, separator, read = len(header.names), header.separator, before

    def counted() -> Iterator[str]:
        nonlocal read
        for line in lines:
            read += 1
            yield line

    try:
        for row in split(counted(), separator):
            if read - before > 1 and any(holds_rows(cell, separator) for cell in row):
                raise csv.Error
            before = read
            if not "".join(row).strip() or _is_remark(row, width) or header.repeats(row):
                continue
            if len(row) != width:
                # With only spaces between cells, there is no telling which one is absent.
                if "".join(row[width:]).strip() or (separator == " " and len(row) > 1):
                    raise InputError(_misfit(read, len(row), header))
                row = (row + [""] * width)[:width]
            yield row
    except csv.Error:
        raise InputError(
            f"On line {before + 1:,}, a quotation mark is not closed, or a cell has over "
            f"{csv.field_size_limit():,} characters."
        ) from None


def _is_remark(row: list[str], width: int) -> bool:
    """A comment, but not a row whose first cell is #N/A or a station called #4."""
    return row[0][:1] == "#" and (len(row) != width or row[0][1:2] in ("", " ", "#"))


def _misfit(number: int, cells: int, header: Header) -> str:
    advice = {
        ",": "If it has decimal commas or commas in text, quote them or save it with semicolons.",
        " ": "With spaces between columns, no cell can be empty or hold a space.",
    }.get(header.separator, "Quote any cell that holds the separator.")
    return f"Line {number:,} has {cells} cells, and the header has {len(header.names)}. {advice}"
