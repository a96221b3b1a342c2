"""A table's columns as variables, with their names and units, and the limits on a table's size."""

from __future__ import annotations

import functools
import re
import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from kriging.errors import InputError
from pipeline.inputs.cf import names
from pipeline.inputs.formats import numerals
from pipeline.inputs.formats.angles import with_whole_angles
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
    named = _named(headers, columns)
    marks: set[str] = set()
    for k in named.keys() & samples.keys():
        marks |= numerals.marks_shown(samples[k], angle=_is_angle(named[k][1]))
    variables = []
    for k, (group, name, unit) in named.items():
        path = f"{group}/{name}" if group else name
        if k not in texts:
            variable = _typed(path, columns[k])
        elif len(samples[k]) or headers[k].strip():
            variable = _written(path, texts[k], samples[k], dialect, marks)
        else:
            continue
        own = {"header": headers[k].strip(), "units": unit or "".join(units[k : k + 1])}
        variables += [replace(variable, attrs=own, group=group)] if variable else []
    return Contents({v.path: v for v in with_whole_angles(variables)}, attrs or {}, tabular=True)


def _named(
    headers: Sequence[str], columns: Sequence[pa.ChunkedArray]
) -> dict[int, tuple[str, str, str]]:
    """The group, name and units of each column that is not a copy of another, by its index."""
    described = [name_and_units(header) for header in headers]
    uses = Counter(name for name, _ in described)
    sharing: dict[str, list[int]] = {}
    for k, (name, _) in enumerate(described):
        # Temperature (C) beside Temperature (F) needs its units in its name.
        name = (name if uses[name] == 1 else headers[k].strip()) or f"column_{k + 1}"
        earlier = sharing.setdefault(name, [])
        if not (earlier and columns[earlier[0]].equals(columns[k])):
            earlier.append(k)
    # Columns with one name go in numbered groups, so that asking for it is ambiguous.
    named = {
        k: (str(number) if len(indices) > 1 else "", name, described[k][1])
        for name, indices in sharing.items()
        for number, k in enumerate(indices, start=1)
    }
    return dict(sorted(named.items()))


def _is_angle(name: str) -> bool:
    return bool(names.axis_by_name(name, "lon") or names.axis_by_name(name, "lat"))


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
    path: str, cells: pa.ChunkedArray, sample: pa.ChunkedArray, dialect: Dialect, marks: set[str]
) -> Variable:
    name = path.rpartition("/")[2]
    angle = _is_angle(name)
    read = [numerals.to_number(text, angle=angle) for text in sample.to_pylist()]
    # Values below a detection limit, such as <0.1, may be most of a column of numbers.
    limits = sum(text[:1] in "<>≤≥" for text in sample.to_pylist())
    numeric = 2 * (np.isfinite(read).sum() + limits) >= len(read)
    if angle or names.axis_by_name(name, "x") or names.axis_by_name(name, "y"):
        numeric |= np.isfinite(read).any()  # A short table may have as many lines of footnotes.

    @functools.cache
    def numbers() -> NDArray[Any]:
        return numerals.to_numbers(cells, path, dialect, marks, angle=angle)

    def spelled(index: Index) -> NDArray[Any]:
        found = pc.fill_null(_at(cells, index), "").to_pylist()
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
    return Variable(path, (ROW,), (len(column),), kind, lambda index: _at(values, index).to_numpy())


def _at(cells: pa.ChunkedArray, index: Index) -> pa.ChunkedArray:
    return cells[index[0]] if isinstance(index[0], slice) else cells.take(index[0])


_NUMERIC = (
    pa.types.is_integer,
    pa.types.is_floating,
    pa.types.is_boolean,
    pa.types.is_decimal,
    pa.types.is_null,
)
