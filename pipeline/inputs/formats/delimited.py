"""The lines of a table in text, as columns of cells under a header that is known."""

from __future__ import annotations

import csv
import io
import itertools
import re
from collections.abc import Iterator
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from kriging.errors import InputError
from pipeline.inputs.formats.columns import Column, require_room
from pipeline.inputs.formats.header import Header, holds_rows, split
from pipeline.inputs.formats.numerals import is_blank

LONGEST_LINE = 1 << 20

_CELLS_AT_ONCE = 100_000
_LONGEST_TOP = 1_000_000
_SUMMARY = re.compile(
    r"((grand )?totals?|sum|summe|gesamt|mean|average|avg|mittelwert|moyenne|median|"
    r"min(imum)?|max(imum)?|count|st(an)?d(ard)?\.? ?(dev(iation)?)?\.?) ?:?",
    re.I,
)
_MOST_SUMMARIES = 10


class Text:
    """A table's text, of `size` bytes in `lines` lines, to be read once.

    Attributes:
        top: Its first lines: a megabyte of them, or as many as a header of comments takes.
        notes: What a user should be told of how it was read.
        after: The lines from `Header.end` on, or None if that has not been met.
    """

    def __init__(self, stream: IO[str], size: int, lines: int) -> None:
        self._blocks, self._size, self._lines = _blocks(stream), size, lines
        self.top = next(self._blocks, [])
        while len(self.top) < _LONGEST_TOP and all(line[:2] == "//" for line in self.top[-2:]):
            if not (more := next(self._blocks, [])):
                break
            self.top += more
        self.notes: list[str] = []
        self.after: list[str] | None = None

    def columns(self, header: Header) -> list[Column]:
        require_room(self._lines - header.lines, len(header.names), self._size)
        chunks: list[list[pa.Array]] = [[] for _ in header.names]
        for batch in _batches(self._data(header), header):
            for column, cells in zip(chunks, batch, strict=True):
                column.append(cells)
        cells = [pa.chunked_array(column, pa.string()) for column in chunks]
        if not header.comment:
            cells = self._without_summaries(cells)
            if hashed := _hashed(cells[0]):
                self.notes.append(
                    f"Rows that begin as {hashed!r:.40} are read as data. To make one a comment, "
                    "put a space after its #."
                )
        units = (header.units + [""] * len(cells))[: len(cells)]
        return list(map(Column, header.names, cells, units))

    def _data(self, header: Header) -> Iterator[list[str]]:
        """The blocks of data. A comment becomes an empty line, so that lines keep their numbers."""
        for lines in itertools.chain([self.top[header.lines :]], self._blocks):
            if header.end:
                end = next((k for k, line in enumerate(lines) if header.end.match(line)), None)
                if end is not None:
                    lines, self.after = lines[:end], lines[end:]
            if header.comment:
                lines = ["\n" if line.startswith(header.comment) else line for line in lines]
            yield lines
            if self.after:
                return

    def _without_summaries(self, columns: list[pa.ChunkedArray]) -> list[pa.ChunkedArray]:
        """A spreadsheet's last rows may be means and totals, which are no observations."""
        start = max(0, len(columns[0]) - _MOST_SUMMARIES)
        last = zip(*(column[start:].to_pylist() for column in columns[:4]), strict=True)
        labels = [next(filter(None, row), "") for row in last]
        summaries = [bool(_SUMMARY.fullmatch(label)) for label in labels]
        # Where such words go on up the table, they are names: Max is a seal, and mean a product.
        if not any(summaries) or summaries[0]:
            return columns
        first = summaries.index(True)
        head = columns[0][: start + first]
        if pc.any(pc.equal(head, labels[first])).as_py():
            return columns
        rows = [columns[k][start:].to_pylist() for k in range(len(columns))]
        filled = [sum(not is_blank(cell) for cell in row) for row in zip(*rows, strict=True)]
        if any(filled[k] > 2 and not summaries[k] for k in range(first, len(labels))):
            return columns
        self.notes.append(f"The last rows, from {labels[first]!r}, are left out as a summary.")
        return [column[: start + first] for column in columns]


def _hashed(cells: pa.ChunkedArray) -> str | None:
    """A first cell such as #4 where most have no #: a station, or a row that was struck out."""
    found = cells.filter(pc.starts_with(cells, "#"))
    texts = pc.unique(found).to_pylist() if 2 * len(found) < len(cells) else []
    return next(itertools.filterfalse(re.compile(r"#N/A|#\S+[!?]").fullmatch, texts), None)


def _blocks(text: IO[str]) -> Iterator[list[str]]:
    """The lines, a megabyte or two at a time."""
    while block := text.read(LONGEST_LINE):
        block += text.readline(LONGEST_LINE + 1)
        for stray in "\0\x1a\ufeff":
            block = block.replace(stray, "")
        lines = io.StringIO(block).readlines()
        if max(map(len, lines), default=0) > LONGEST_LINE:
            raise InputError(f"It has a line of over {LONGEST_LINE:,} characters, so is no table.")
        yield lines


def _batches(blocks: Iterator[list[str]], header: Header) -> Iterator[list[pa.Array]]:
    """Columns of cells: a block at once if its lines are regular, and otherwise row by row."""
    done = header.lines
    for lines in blocks:
        if (batch := _regular(lines, header)) is not None:
            yield batch
        else:
            # A quoted cell may run on into the next block.
            further = blocks if any('"' in line for line in lines) else iter(())
            rows = _rows(
                itertools.chain(lines, itertools.chain.from_iterable(further)), header, done
            )
            while some := list(itertools.islice(rows, 1 + _CELLS_AT_ONCE // len(header.names))):
                cells = pa.array(list(itertools.chain.from_iterable(some)), pa.string())
                yield _by_column(cells, len(header.names))
        done += len(lines)


def _by_column(cells: pa.Array, width: int) -> list[pa.Array]:
    """The trimmed columns of cells that are listed row after row."""
    rows = len(cells) // width
    order = np.arange(len(cells), dtype=np.int32).reshape(rows, width).T.ravel()
    cells = pc.utf8_trim_whitespace(cells).take(order)
    return [cells.slice(k * rows, rows) for k in range(width)]


def _regular(lines: list[str], header: Header) -> list[pa.Array] | None:
    """The columns of lines that are all plain rows of data, or None if any needs care."""
    text, width = pa.array([line for line in lines if line != "\n"], pa.string()), len(header.names)
    if header.separator == " ":
        cells = pc.ascii_split_whitespace(pc.utf8_trim_whitespace(text))
    else:
        cells = pc.split_pattern(text, header.separator)
    plain = pc.and_(
        pc.match_substring_regex(text, r"\d"), pc.equal(pc.list_value_length(cells), width)
    )
    plain = pc.and_not(plain, pc.match_substring_regex(text, '["#]'))
    if not pc.all(plain).as_py():
        return None
    columns = _by_column(cells.flatten(), width)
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
