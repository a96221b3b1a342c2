"""A table's columns as variables, with their names and units, and the limits on a table's size.

Every format of table ends here, as a list of `Column`.
"""

from __future__ import annotations

import functools
import itertools
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from kriging import memory
from kriging.errors import InputError
from pipeline.inputs.cf import flags, names
from pipeline.inputs.data_model import ROW, Contents, Index, Variable
from pipeline.inputs.formats import numerals
from pipeline.inputs.formats.angles import with_whole_angles
from pipeline.inputs.request import Dialect

MOST_ROWS = 100_000_000
MOST_COLUMNS = 20_000

DEPTH = {"axis": "Z", "positive": "down"}
SEA_FLOOR = {"standard_name": "sea_floor_depth_below_sea_surface"}

# Bytes beside the text itself: where each cell ends, a row's numbers and its observation, and a
# block that is being parsed.
_PER_CELL, _PER_ROW, _BLOCK = 4, 170, 60_000_000
_SAMPLE, _SHORT = 400, 50_000
_WITH_UNITS = re.compile(r"(.*?\S)[\s_]*(?:\((.*)\)|\[(.*)\])|(.+?) / (.+)|(.+?)\s*(°\s?\w)")
_LONGEST_HEADER = 500


@dataclass(frozen=True)
class Column:
    """A column as its format gives it. Cells of text have no spaces around them.

    Attributes:
        name: Its name, where that is not to be taken from its header.
        attrs: What the format says of it, in CF's terms.
        codes: The numbers that stand for no value, each with the reason that is reported.
    """

    header: str
    cells: pa.ChunkedArray
    units: str = ""
    name: str = ""
    attrs: Mapping[str, Any] = field(default_factory=dict)
    codes: Mapping[float, str] = field(default_factory=dict)

    @classmethod
    def constant(cls, header: str, text: str, rows: int, units: str = "") -> Column:
        """What a file's header states once for all its rows."""
        require_room(0, 0, rows * (len(text) + _PER_CELL))
        return cls(header, pa.chunked_array([pa.repeat(text, rows)]), units)

    def having(self, attrs: Mapping[str, Any]) -> Column:
        return replace(self, attrs={**self.attrs, **attrs})


def missing(*numbers: float) -> dict[float, str]:
    """`Column.codes` for a format's missing values."""
    return {number: f"with the missing value {number:g}" for number in numbers}


def flag_meanings(meanings: Mapping[int, str]) -> dict[str, Any]:
    return {"flag_values": list(meanings), "flag_meanings": " ".join(meanings.values())}


def require_room(rows: int, columns: int, size: int = 0) -> None:
    """Refuse a table beyond the limits, or one whose `size` in bytes will not fit with its use."""
    if rows > MOST_ROWS:
        raise InputError(
            f"It has over {MOST_ROWS:,} rows, the limit for a table. Split it by time."
        )
    if columns > MOST_COLUMNS:
        raise InputError(f"It has {columns:,} columns, and the limit is {MOST_COLUMNS:,}.")
    need = size + rows * (_PER_CELL * columns + _PER_ROW) + _BLOCK
    memory.require(need, "This table", "split it by time, or leave out some columns.")


def name_and_units(header: str) -> tuple[str, str]:
    """A column's name, and the units that its header gives.

    >>> name_and_units(" wtmp (degree_C)"), name_and_units("Depth[m]"), name_and_units("Lon E / W")
    (('wtmp', 'degree_C'), ('Depth', 'm'), ('Lon E/W', ''))
    """
    header = " ".join(unicodedata.normalize("NFC", re.sub("[\\ufeff\\u200b]", "", header)).split())
    # A choice of two hemispheres is not a name and a unit.
    header = re.sub(r"(?i)(?<![a-z])(n|north|e|east) / (°?(?:s|south|w|west))\b", r"\1/\2", header)
    match = _WITH_UNITS.fullmatch(header) if len(header) < _LONGEST_HEADER else None
    name, *units = filter(None, match.groups()) if match else [header]
    return name, "".join(units).strip()


def table_contents(
    columns: Sequence[Column],
    dialect: Dialect,
    attrs: Mapping[str, Any] | None = None,
    notes: Sequence[str] = (),
) -> Contents:
    """The contents of a table. Columns of text are converted only when they are read."""
    named, notes = _named(columns), list(notes)
    samples = {k: _sample(columns[k].cells) for k in named if is_text(columns[k].cells.type)}

    @functools.cache
    def marks() -> set[str]:
        shown = (
            numerals.marks_shown(s, angle=bool(_sides(named[k][1]))) for k, s in samples.items()
        )
        return set().union(*shown)

    variables = []
    for k, (group, name, unit) in named.items():
        column, path = columns[k], f"{group}/{name}" if group else name
        if k not in samples:
            variable = _typed(path, column.cells)
        elif len(samples[k]) or column.header.strip():
            variable = _written(path, column.cells, samples[k], dialect, marks, notes)
        else:
            continue
        if variable:
            own = {"header": column.header.strip(), "units": unit or column.units, **column.attrs}
            if column.codes and variable.kind == "number":
                own |= {"missing_value": list(column.codes), "codes": column.codes}
            variables.append(replace(variable, attrs={**variable.attrs, **own}, group=group))
    by_path = {variable.path: variable for variable in with_whole_angles(variables, notes)}
    return Contents(by_path, attrs or {}, tabular=True, notes=tuple(notes))


def is_text(kind: pa.DataType) -> bool:
    return bool(pa.types.is_string(kind) or pa.types.is_large_string(kind))


def _named(columns: Sequence[Column]) -> dict[int, tuple[str, str, str]]:
    """The group, name and units of each column that is not a copy of another, by its index."""
    described = [(c.name, "") if c.name else name_and_units(c.header) for c in columns]
    uses = Counter(name for name, _ in described)
    sharing: dict[str, list[int]] = {}
    for k, (column, (name, _)) in enumerate(zip(columns, described, strict=True)):
        # Temperature (C) beside Temperature (F) needs its units in its name.
        name = (
            name if uses[name] == 1 else column.name or column.header.strip()
        ) or f"column_{k + 1}"
        earlier = sharing.setdefault(name, [])
        if not (earlier and columns[earlier[0]].cells.equals(column.cells)):
            earlier.append(k)
    # Columns with one name go in numbered groups, so that asking for it is ambiguous.
    named = {
        k: (str(number) if len(indices) > 1 else "", name, described[k][1])
        for name, indices in sharing.items()
        for number, k in enumerate(indices, start=1)
    }
    return dict(sorted(named.items()))


def _sides(name: str) -> str:
    """The letters of its hemispheres, if a name is that of a longitude or a latitude."""
    return "EW" if names.axis_by_name(name, "lon") else "NS" * bool(names.axis_by_name(name, "lat"))


def _at(cells: pa.ChunkedArray, rows: slice | NDArray[np.intp]) -> pa.ChunkedArray:
    """The cells at a slice, or at rising indices. Arrow's `take` would copy the whole column."""
    if isinstance(rows, slice):
        if rows.step in (None, 1):
            return cells[rows]
        rows = np.arange(*rows.indices(len(cells)))
    if len(cells) <= _SHORT:
        return cells.take(rows)
    starts = np.cumsum([0, *map(len, cells.chunks)])
    shares = np.split(rows, np.searchsorted(rows, starts[1:-1]))
    taken = [cells.chunk(k).take(own - starts[k]) for k, own in enumerate(shares) if len(own)]
    return pa.chunked_array(taken, cells.type)


def _sample(cells: pa.ChunkedArray) -> pa.Array:
    """Cells that hold something, from all along a column, however sparse it is."""
    filled = np.flatnonzero(pc.binary_length(cells).to_numpy() > 0)
    spread = _at(cells, filled[:: max(1, len(filled) // _SAMPLE)]).combine_chunks()
    if pc.all(pc.ascii_is_decimal(pc.utf8_slice_codeunits(spread, -1))).as_py():
        return spread
    return pa.array(itertools.filterfalse(numerals.is_blank, spread.to_pylist()), pa.string())


def _written(
    path: str,
    cells: pa.ChunkedArray,
    sample: pa.Array,
    dialect: Dialect,
    marks: Callable[[], set[str]],
    notes: list[str],
) -> Variable:
    name = path.rpartition("/")[2]
    sides = _sides(name)
    count, limits = numerals.count_numbers(sample, angle=bool(sides))
    # Values below a detection limit, such as <0.1, may be most of a column of numbers.
    numeric = 2 * (count + limits) >= len(sample)
    if sides or names.axis_by_name(name, "x") or names.axis_by_name(name, "y"):
        numeric |= count > 0  # A short table may have as many lines of footnotes.
    flagging = "?*" if re.search(flags.QUALITY, names.words(name)) else ""

    def spelled(index: Index) -> NDArray[Any]:
        found = pc.fill_null(_at(cells, index[0]), "").to_pylist()
        if numeric:
            blank = {
                text for text in set(found) if text.strip(flagging) and numerals.is_blank(text)
            }
            found = ["" if text in blank else text for text in found]
        return np.array(found, object)

    variable = Variable(path, (ROW,), (len(cells),), "text", spelled, spelled=spelled)
    if not numeric:
        return variable
    if (whole := numerals.long_integers(cells)) is not None:
        return replace(_integers(path, whole), spelled=spelled)
    if example := numerals.bracketed_negative(cells):
        notes.append(
            f"In {path}, numbers in brackets, such as {example:.40}, are read as negative."
        )
    numbers = functools.cache(lambda: numerals.to_numbers(cells, path, dialect, marks, sides))
    return replace(variable, kind="number", load=lambda index: numbers()[index])


def _typed(path: str, cells: pa.ChunkedArray) -> Variable | None:
    kind = cells.type
    if pa.types.is_integer(kind) and numerals.exceed_floats(cells):
        return _integers(path, cells)
    dated = pa.types.is_timestamp(kind) or pa.types.is_date(kind)
    if not dated and not any(is_a(kind) for is_a in _NUMERIC):
        return None
    wanted = pa.timestamp("us") if dated else pa.float64()
    values = functools.cache(lambda: pc.cast(cells, wanted, safe=False).to_numpy())
    attrs = {"zoned": True} if getattr(kind, "tz", None) else {}
    shape = (len(cells),)
    return Variable(
        path, (ROW,), shape, "date" if dated else "number", lambda i: values()[i], attrs
    )


def _integers(path: str, cells: pa.ChunkedArray) -> Variable:
    """Flags and identifiers whose last digits a float would lose."""
    attrs = {}
    if cells.null_count:
        taken = set(
            pc.unique(cells.filter(pc.less(cells, pa.scalar(len(cells), cells.type)))).to_pylist()
        )
        attrs["_FillValue"] = fill = next(k for k in range(len(cells)) if k not in taken)
        cells = pc.fill_null(cells, pa.scalar(fill, cells.type))
    return Variable(path, (ROW,), (len(cells),), "number", cells.to_numpy().__getitem__, attrs)


_NUMERIC = (
    pa.types.is_integer,
    pa.types.is_floating,
    pa.types.is_boolean,
    pa.types.is_decimal,
    pa.types.is_null,
)
