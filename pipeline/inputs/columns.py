"""A table's columns as variables, with their names and units, and the limits on a table's size."""

from __future__ import annotations

import functools
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from kriging.errors import InputError
from pipeline.inputs import names, numerals
from pipeline.inputs.request import Dialect
from pipeline.inputs.variables import ROW, Contents, Index, Variable

MOST_ROWS = 100_000_000
MOST_COLUMNS = 20_000

_SAMPLE = 400
_WITH_UNITS = re.compile(r"(.*?\S)[\s_]*(?:\((.*)\)|\[(.*)\])|(.+?) / (.+)|(.+?)\s*(°\s?\w)")


def require_size(rows: int, columns: int) -> None:
    if rows > MOST_ROWS:
        raise InputError(
            f"It has over {MOST_ROWS:,} rows, the limit for a table. Split it by time."
        )
    if columns > MOST_COLUMNS:
        raise InputError(f"It has {columns:,} columns, and the limit is {MOST_COLUMNS:,}.")


def name_and_units(header: str) -> tuple[str, str]:
    """A column's name, and the units that its header gives.

    >>> name_and_units(" wtmp (degree_C)"), name_and_units("Depth[m]"), name_and_units("lat")
    (('wtmp', 'degree_C'), ('Depth', 'm'), ('lat', ''))
    """
    header = " ".join(unicodedata.normalize("NFC", re.sub("[\\ufeff\\u200b]", "", header)).split())
    match = _WITH_UNITS.fullmatch(header)
    name, *units = filter(None, match.groups()) if match else [header]
    return name, "".join(units).strip()


def table_contents(
    headers: Sequence[str],
    columns: Sequence[pa.ChunkedArray],
    dialect: Dialect,
    units: Sequence[str] = (),
    attrs: Mapping[str, Any] | None = None,
) -> Contents:
    """The contents of a table. Columns of text are converted only when they are read."""
    texts = {k: _trimmed(column) for k, column in enumerate(columns) if _is_text(column.type)}
    samples = {k: _sample(cells) for k, cells in texts.items()}
    marks = {mark for sample in samples.values() for mark in numerals.marks_shown(sample)}
    described = [name_and_units(header) for header in headers]
    variables: dict[str, Variable] = {}
    for k, (header, (name, unit), column) in enumerate(
        zip(headers, described, columns, strict=True)
    ):
        if not name and not len(samples.get(k, column)):
            continue
        if sum(name == other for other, _ in described) > 1:
            name = header.strip()  # Temperature (C) beside Temperature (F).
        name = name or f"column_{k + 1}"
        own = {"header": header.strip(), "units": unit or (units[k] if k < len(units) else "")}
        if name in variables:
            if columns[headers.index(header)].equals(column):
                continue
            # Both get one name in groups of their own, so asking for it is ambiguous.
            first = variables.pop(name)
            variables[f"1/{name}"] = replace(first, path=f"1/{name}", group="1")
        group = str(1 + sum(v.name == name for v in variables.values()))
        group = "" if group == "1" else group
        path = f"{group}/{name}" if group else name
        if k in texts:
            variable = _written(path, texts[k], samples[k], dialect.decimal, marks)
        elif (typed := _typed(path, column)) is None:
            continue
        else:
            variable = typed
        variables[path] = replace(variable, attrs=own, group=group)
    return Contents(variables, attrs or {}, tabular=True)


def _is_text(kind: pa.DataType) -> bool:
    return bool(pa.types.is_string(kind) or pa.types.is_large_string(kind))


def _trimmed(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    return pc.utf8_trim_whitespace(cells)


def _sample(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    """Cells that hold something, from all along a column, however sparse it is."""
    filled = cells.filter(pc.greater(pc.binary_length(cells), 0))
    spread = filled.take(np.arange(0, len(filled), max(1, len(filled) // _SAMPLE)))
    return spread.filter(
        pa.array([not numerals.BLANK.fullmatch(t) for t in spread.to_pylist()], pa.bool_())
    )


def _written(
    path: str, cells: pa.ChunkedArray, sample: pa.ChunkedArray, decimal: str | None, marks: set[str]
) -> Variable:
    name = path.rpartition("/")[2]
    angle = bool(names.axis_by_name(name, "lon") or names.axis_by_name(name, "lat"))
    read = [numerals.to_number(text, angle=angle) for text in sample.to_pylist()]
    # Values below a detection limit, such as <0.1, may be most of a column of numbers.
    limits = sum(text[:1] in "<>≤≥" for text in sample.to_pylist())
    numeric = 2 * (np.isfinite(read).sum() + limits) >= len(read)

    @functools.cache
    def numbers() -> NDArray[Any]:
        return numerals.to_numbers(cells, path, decimal, marks, angle=angle)

    def spelled(index: Index) -> NDArray[Any]:
        found = pc.fill_null(cells[index[0]], "").to_pylist()
        if numeric:
            blank = set(filter(numerals.BLANK.fullmatch, set(found)))
            found = ["" if text in blank else text for text in found]
        return np.array(found, object)

    if numeric:
        return Variable(
            path, (ROW,), (len(cells),), "number", lambda i: numbers()[i], spelled=spelled
        )
    return Variable(path, (ROW,), (len(cells),), "text", spelled, spelled=spelled)


def _typed(path: str, column: pa.ChunkedArray) -> Variable | None:
    kind: Literal["number", "date"]
    if pa.types.is_timestamp(column.type) or pa.types.is_date(column.type):
        kind, values = "date", pc.cast(column, pa.timestamp("us"), safe=False)
    elif any(is_a(column.type) for is_a in _NUMERIC):
        kind, values = "number", pc.cast(column, pa.float64(), safe=False)
    else:
        return None
    return Variable(path, (ROW,), (len(column),), kind, lambda index: values[index[0]].to_numpy())


_NUMERIC = (
    pa.types.is_integer,
    pa.types.is_floating,
    pa.types.is_boolean,
    pa.types.is_decimal,
    pa.types.is_null,
)
