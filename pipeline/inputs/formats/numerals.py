"""Numbers as tables spell them: decimal commas, thousands marks, degrees and minutes."""

from __future__ import annotations

import re
import unicodedata

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from kriging.errors import InputError
from pipeline.inputs.request import Dialect
from pipeline.inputs.variables import Floats

BLANK = re.compile(
    r"|n/?a|n\.a\.?|-?nan|nat|null|none|nil|nd|n\.d\.?|no ?data|missing|mm|<na>"
    r"|#[\w/!?]+|[-–—.?*]+",  # A spreadsheet's errors, and dashes.
    re.I,
)
"""The ways of writing that there is no value."""

_PLAIN = r"^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$"
_EITHER = r"^[+-]?[1-9]\d{0,2}[.,]\d{3}$"
_BY_MARK = {
    mark: rf"^[+-]?(\d*\{mark}\d*([eE][+-]?\d+)?|[1-9]\d{{0,2}}(\{other}\d{{3}})+\{mark}\d*"
    rf"|[1-9]\d{{0,2}}(\{other}\d{{3}}){{2,}})$"
    for mark, other in (".,", ",.")
}
_ANGLE = re.compile(
    r"(?P<before>[NSEW])? ?(?P<sign>[+-])?(?P<degrees>\d+(?:[.,]\d+)?) ?[°ºod: ]? ?"
    r"(?:(?<=[°ºod: ])(?P<minutes>\d\d?(?:[.,]\d+)?) ?['′’: ]? ?"
    r"(?:(?<=['′’: ])(?P<seconds>\d\d?(?:[.,]\d+)?) ?(?:[\"”]|['′’]{2})?)?)? ?(?P<after>[NSEW])?",
    re.I,
)
_TRUTH = {"true": 1.0, "false": 0.0, "yes": 1.0, "no": 0.0}


def marks_shown(cells: pa.ChunkedArray, *, angle: bool) -> set[str]:
    """The decimal marks that some cell uses beyond doubt. 1,234 could be either, if no angle."""
    sure = cells if angle else cells.filter(pc.invert(pc.match_substring_regex(cells, _EITHER)))
    sure = sure.filter(pc.match_substring_regex(sure, r"\d"))
    return {mark for mark, form in _BY_MARK.items() if _any(pc.match_substring_regex(sure, form))}


def to_numbers(
    cells: pa.ChunkedArray, name: str, dialect: Dialect, elsewhere: set[str], *, angle: bool
) -> Floats:
    """A column's numbers, with NaN for any other cell.

    `elsewhere` are the decimal marks that the rest of the table shows.
    """
    if angle:  # It has no thousands, so either mark is decimal.
        cells, mark = pc.replace_substring(cells, ",", "."), "."
    else:
        mark = dialect.decimal or _mark(cells, name, elsewhere, dialect.separator)
    # Nearly every cell is plain, and is converted at once. The others are taken one by one.
    form = _PLAIN.replace(r"\.", f"[{mark}]")
    plain = pc.fill_null(pc.match_substring_regex(cells, form), False)
    simple = pc.if_else(plain, pc.replace_substring(cells, ",", "."), None)
    numbers = np.array(pc.cast(simple, pa.float64()).to_numpy(), float)
    others = pc.and_(pc.invert(plain), pc.is_valid(cells))
    texts = cells.filter(others).to_pylist()
    read = {text: to_number(text, mark, angle=angle) for text in set(texts)}
    numbers[others.to_numpy()] = [read[text] for text in texts]
    return numbers


def to_number(text: str, mark: str = ".", *, angle: bool = False) -> float:
    """One cell's number, or NaN.

    >>> to_number("−1 234,5", ","), to_number("1,234.5"), to_number("121°30'W", angle=True)
    (-1234.5, 1234.5, -121.5)
    """
    text = _tidy(text)
    if text.lower() in _TRUTH:
        return _TRUTH[text.lower()]
    bare = re.sub(r"(?<=\d)[ '’](?=\d{3}(?!\d))", "", text)
    bare = re.sub(r"(?<=\d)[dD](?=[+-]\d)", "e", bare)  # Fortran's exponent.
    bare = re.sub(r"^\((.*)\)$|^(.*\d)-$", r"-\1\2", bare)  # Accountants' minus signs.
    if re.match(_EITHER, bare):
        own: str | None = mark
    else:
        own = next((each for each, form in _BY_MARK.items() if re.match(form, bare)), None)
    if own:
        bare = bare.replace("," if own == "." else ".", "").replace(",", ".")
    if re.match(_PLAIN, bare):
        return float(bare)
    match = _ANGLE.fullmatch(text) if angle else None
    if match is None:
        return np.nan
    parts = [float((match[k] or "0").replace(",", ".")) for k in ("degrees", "minutes", "seconds")]
    if max(parts[1:]) >= 60:
        return np.nan
    backwards = match["sign"] == "-" or (match["before"] or match["after"] or "N").upper() in "SW"
    return (-1 if backwards else 1) * (parts[0] + parts[1] / 60 + parts[2] / 3600)


def _tidy(text: str) -> str:
    """A cell without a spreadsheet's guards, and with plain digits, spaces and minus signs."""
    text = unicodedata.normalize("NFKC", text.replace("º", "°"))
    text = re.sub(r"""^(?:="(.*)"|'(.*))$""", r"\1\2", text.strip())
    return re.sub(r"^([+-]) ", r"\1", re.sub("[−–‐]", "-", text))


def _mark(cells: pa.ChunkedArray, name: str, elsewhere: set[str], separator: str | None) -> str:
    """The decimal mark of a column. It matters only for cells such as 1,234 and 1.234."""
    if not _any(pc.match_substring(cells, ",")) and "," not in elsewhere:
        return "."
    shown = marks_shown(cells, angle=False)
    doubtful = cells.filter(pc.match_substring_regex(cells, _EITHER))
    if len(shown) == 1 or not len(doubtful):
        return "," if shown == {","} else "."
    used = {mark for mark in ".," if _any(pc.match_substring(doubtful, mark))}
    if not shown and len(used) == 1 and used == elsewhere:
        return used.pop()
    if not shown and separator == "," and elsewhere == {"."}:
        return "."
    example = doubtful[0].as_py()
    row = pc.index(cells, example).as_py() + 1
    raise InputError(
        f"In the column {name!r}, {example!r} (data row {row:,}) is ambiguous: its mark may be a "
        "decimal mark or set off thousands. Give the decimal mark, as --decimal , or --decimal ."
    )


def _any(flags: pa.ChunkedArray) -> bool:
    return bool(pc.any(flags).as_py())
