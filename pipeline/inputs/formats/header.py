"""Finding a text table's separator, its header below any title, and its row of units."""

from __future__ import annotations

import csv
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from kriging.arguments import require
from kriging.errors import InputError
from pipeline.inputs.cf import names
from pipeline.inputs.cf.dates import is_date
from pipeline.inputs.data_model import plain
from pipeline.inputs.formats.columns import name_and_units
from pipeline.inputs.formats.numerals import is_blank, to_number
from pipeline.inputs.request import Dialect

_SEPARATORS = ("\t", ";", ",", "|", " ")
_SPELLED = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_ROWS_COMPARED = 30
_TOO_LONG = f"It has a cell of over {csv.field_size_limit():,} characters, so is no table."


@dataclass(frozen=True)
class Header:
    """The top of a table.

    Attributes:
        lines: The number of lines before its data.
        comment: How a comment begins, in a format that says so.
        end: The line before which its data stops, in a format that has one.
    """

    separator: str
    names: list[str]
    units: list[str]
    lines: int
    comment: str = ""
    end: re.Pattern[str] | None = None

    def repeats(self, row: list[str]) -> bool:
        """Whether a row is the header or the units again, as where files were joined."""
        if row[0] in self.names and row != self.names and sorted(row) == sorted(self.names):
            raise InputError("Its header comes again in another order. Give the tables apart.")
        return row in (self.names, self.units)


def split(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    """The cells of each row. A space as separator stands for any run of spaces and tabs."""
    if separator == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def cells_of(line: str, separator: str) -> list[str]:
    """The trimmed cells of a line that a format says is its names or its units."""
    try:
        return [cell.strip() for cell in next(split([line], separator))]
    except csv.Error:
        raise InputError(_TOO_LONG) from None


def holds_rows(cell: str, separator: str) -> bool:
    """Whether a cell has taken in the rows below it, as after a stray quotation mark."""
    later = [line.split(separator) for line in cell.split("\n")[1:]]
    return any(len(cells) >= 3 and count_data(cells) >= 2 for cells in later)


def find_header(lines: Sequence[str], dialect: Dialect) -> Header:
    """The reading of a file's first lines that best makes a table of them."""
    separators: Sequence[str] = _SEPARATORS
    if dialect.separator is not None:
        separators = [_SPELLED.get(dialect.separator.lower(), dialect.separator)]
        usable = len(separators[0]) == 1 and separators[0] not in '"\n\r'
        require(usable, "--separator", "one character, or the word tab or space", dialect.separator)
    elif declared := re.fullmatch(r'"?sep=(.)"?\s*', lines[0] if lines else "", re.I):
        separators = [declared[1]]  # Excel's hint.
    try:
        found = [each for sep in separators for each in _candidates(lines, sep, dialect.positions)]
    except csv.Error:
        raise InputError(_TOO_LONG) from None
    if not found:
        raise InputError(
            "It is not a table: no line has two or more columns of names or numbers. If it has an "
            "unusual separator, give --separator."
        )
    return max(found, key=lambda candidate: candidate[0])[1]


def _candidates(
    lines: Sequence[str], separator: str, wanted: Sequence[str]
) -> Iterator[tuple[tuple[float, ...], Header]]:
    """Each row that could be the header, with its merit."""
    if separator != " " and not any(separator in line for line in lines):
        return
    rows, numeric = list(_numbered(lines, separator)), 0
    for k, (end, row) in enumerate(rows):
        if count_data(row) >= 2 and not names_positions(row, wanted):
            if k == 0:  # No header at all.
                headless = [f"column_{n + 1}" for n in range(len(row))]
                yield (0, _fit(rows, len(row)), 0, 0), Header(separator, headless, [], 0)
            if (numeric := numeric + 1) > _ROWS_COMPARED:
                return  # The data has long begun.
            continue
        headers = [re.sub(r"^[#%]\s*", "", row[0]), *row[1:]]
        if separator == " " and '"' not in lines[end - 1]:  # Units stay with their name.
            headers = re.findall(r"\S+(?: [(\[][^)\]]*[)\]])?", " ".join(headers))
        if sum(bool(cell.strip()) for cell in headers) < 2:
            continue
        body, units = rows[k + 1 :], list[str]()
        if body and _is_units(body[0][1], wanted):
            (end, units), body = body[0], body[1:]
        placed = names_positions(headers, wanted)
        leads = any(count_data(later) >= 2 for _, later in body[:3])
        # Of rows that name positions, a title comes before the header. Other text follows it.
        order = k if placed else -k
        merit = placed and (leads or not body), _fit(body, len(headers)), leads, order
        yield merit, Header(separator, headers, list(map(_bare, units)), end)
        if placed and leads and merit[1] >= 0.5 and not names_positions(body[0][1], wanted):
            return  # A header further down would be that of a second file, joined to this one.


def _numbered(lines: Sequence[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    """The rows that hold something, each after the number of the line on which it ends."""
    start = 0
    while start < len(lines):
        # A header may have line breaks inside quotes, but a title's stray quote must end somewhere.
        quotes = [line.count('"') for line in lines[start : start + 10]]
        count = next((n for n in range(1, len(quotes) + 1) if sum(quotes[:n]) % 2 == 0), 1)
        row, *others = split(lines[start : start + count], separator)
        if others:
            row, count = next(split([lines[start]], separator)), 1
        start += count
        if "".join(row).strip(" -=+:"):
            yield start, row


def count_data(row: Sequence[str]) -> int:
    """How many of a row's first cells are numbers."""
    filled = [cell for cell in row[:200] if any(map(str.isdigit, cell))][:20]
    return sum(not math.isnan(to_number(cell, angle=True)) for cell in filled)


def names_positions(row: Sequence[str], wanted: Sequence[str]) -> bool:
    found = [name_and_units(cell.lstrip("#% "))[0] for cell in row if len(cell) < 200]
    if wanted:
        return set(map(plain, wanted)) <= {*map(plain, found), *map(plain, row)}
    return any(
        all(any(names.axis_by_name(name, axis) for name in found) for axis in pair)
        for pair in (("lon", "lat"), ("x", "y"))
    )


def _is_units(row: Sequence[str], wanted: Sequence[str]) -> bool:
    """Whether the row under a header is of words, apart from units such as 1 and 1e-3."""
    words = [cell for cell in map(str.strip, row) if not is_blank(cell)]
    numbers = count_data([cell for cell in words if cell not in ("1", "1e-3", "0.001")])
    if numbers or any(map(is_date, words)) or names_positions(row, wanted):
        return False
    in_degrees = any("deg" in word.lower() for word in words)
    return len(row) > 1 and (in_degrees or count_data(words) < min(2, len(words)))


def _bare(unit: str) -> str:
    """A unit without the brackets around it. Those of mg/(m2 d) are part of it."""
    return re.sub(r"^\(([^()]*)\)$|^\[(.*)\]$", r"\1\2", unit.strip(" #")).strip()


def _fit(rows: Sequence[tuple[int, list[str]]], width: int) -> float:
    """The share of the next rows that are as wide as a header, empty cells at the end aside."""
    compared = [row for _, row in rows[:_ROWS_COMPARED] if not row[0].startswith("#")]
    fitting = sum(len(row) >= width and not "".join(row[width:]).strip() for row in compared)
    return round(fitting / len(compared), 1) if compared else 0.0
