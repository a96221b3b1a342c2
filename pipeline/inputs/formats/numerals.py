"""Numbers as tables spell them: decimal commas, thousands marks, degrees and minutes."""

from __future__ import annotations

import contextlib
import itertools
import re
import unicodedata
from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from kriging.errors import InputError
from pipeline.inputs.data_model import Floats
from pipeline.inputs.request import Dialect

_BLANK = re.compile(
    r"|n/?a|n\.a\.?|-?nan|nat|null|none|nil|nd|n\.d\.?|no ?data|missing|mm|<na>"
    r"|#[\w/!?]+|[-–—.?*]+",  # A spreadsheet's errors, and dashes.
    re.I,
)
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
_LONGEST, _AT_ONCE = 400, 200_000
_TRUTH = {"true": 1.0, "false": 0.0, "yes": 1.0, "no": 0.0}


def is_blank(text: str) -> bool:
    """Whether a cell is one of the ways of writing that there is no value."""
    return _BLANK.fullmatch(text) is not None


def is_ambiguous(text: str) -> bool:
    """Whether its mark could be decimal or set off thousands, as in 1,234."""
    return re.match(_EITHER, text) is not None


def count_numbers(sample: pa.Array, *, angle: bool) -> tuple[int, int]:
    """How many cells are numbers, and how many are limits such as <0.1."""
    usual = pc.match_substring_regex(sample, r"^-?\d{1,30}([.,]\d+)?$")
    others = sample.filter(pc.invert(usual)).to_pylist()
    read = {text: np.isfinite(to_number(text, angle=angle)) for text in set(others)}
    count = len(sample) - len(others) + sum(map(read.__getitem__, others))
    return int(count), sum(text[:1] in "<>≤≥" for text in others)


def long_integers(cells: pa.ChunkedArray) -> pa.ChunkedArray | None:
    """A column as 64-bit integers, if it is of whole numbers that floats cannot all hold."""
    if (pc.max(pc.binary_length(cells)).as_py() or 0) < len(str(2**53)):
        return None
    whole = pc.match_substring_regex(cells, r"^-?\d+$")
    if _any(pc.and_not(pc.match_substring_regex(cells, r"\d"), whole)):
        return None
    for kind in (pa.int64(), pa.uint64()):
        with contextlib.suppress(pa.ArrowInvalid):
            integers = pc.cast(pc.if_else(whole, cells, None), kind)
            return integers if exceed_floats(integers) else None
    return None


def exceed_floats(integers: pa.ChunkedArray) -> bool:
    return any(abs(end or 0) > 2**53 for end in pc.min_max(integers).as_py().values())


def bracketed_negative(cells: pa.ChunkedArray) -> str | None:
    """A number in an accountant's brackets. Beside minus signs, brackets mean something else."""
    if not _any(opening := pc.starts_with(cells, "(")) or _any(
        pc.match_substring_regex(cells, r"^[-−]\.?\d")
    ):
        return None
    return next((text for text in cells.filter(opening).to_pylist() if to_number(text) < 0), None)


def marks_shown(cells: pa.Array | pa.ChunkedArray, *, angle: bool) -> set[str]:
    """The decimal marks that some cell uses beyond doubt. 1,234 could be either, if no angle."""
    sure = cells if angle else cells.filter(pc.invert(pc.match_substring_regex(cells, _EITHER)))
    sure = sure.filter(pc.match_substring_regex(sure, r"\d"))
    return {mark for mark, form in _BY_MARK.items() if _any(pc.match_substring_regex(sure, form))}


def to_numbers(
    cells: pa.ChunkedArray, name: str, dialect: Dialect, marks: Callable[[], set[str]], sides: str
) -> Floats:
    """A column's numbers, with NaN for any other cell.

    Args:
        marks: Gives the decimal marks that the rest of the table shows.
        sides: For a longitude or a latitude, the letters of its hemispheres.
    """
    # An angle has no thousands, so either mark is decimal.
    mark = "." if sides else dialect.decimal or _mark(cells, name, marks, dialect.separator)
    form, brackets = _PLAIN.replace(r"\.", f"[{mark}]"), bracketed_negative(cells)

    def one(text: str) -> float:
        if text[:1] == "(" and not brackets:
            return np.nan
        number = to_number(text, mark, angle=bool(sides))
        if sides and np.isfinite(number) and text.lower() not in _TRUTH:
            _require_side(text, name, sides)
        return number

    numbers, words = np.empty(len(cells)), np.zeros(len(cells), bool)
    for start in range(0, len(cells), _AT_ONCE):
        some, rows = cells[start : start + _AT_ONCE], slice(start, start + _AT_ONCE)
        some = pc.replace_substring(some, ",", ".") if sides else some
        # Nearly every cell is plain, and is converted at once. The others are taken one by one.
        plain = pc.fill_null(pc.match_substring_regex(some, form), False)
        simple = pc.if_else(plain, pc.replace_substring(some, ",", "."), None)
        numbers[rows] = pc.cast(simple, pa.float64()).to_numpy()
        others = pc.and_(pc.invert(plain), pc.is_valid(some))
        texts = some.filter(others).to_pylist()
        read = {text: one(text) for text in dict.fromkeys(texts)}
        numbers[rows][others.to_numpy()] = [read[text] for text in texts]
        words[rows][others.to_numpy()] = [text.lower() in _TRUTH for text in texts]
    # Among measurements, a "no" is no zero.
    if words.any() and not np.isin(numbers[np.isfinite(numbers)], (0, 1)).all():
        numbers[words] = np.nan
    return numbers


def _require_side(text: str, name: str, sides: str) -> None:
    letters = re.findall(r"^[NSEW]|[NSEW]$", _tidy(text).upper())
    if letters and letters[0] not in sides:
        raise InputError(
            f"The column {name!r} holds {text!r:.40}, where {sides[0]} or {sides[1]} is expected. "
            "If longitude and latitude are swapped, exchange their headers."
        )


def to_number(text: str, mark: str = ".", *, angle: bool = False) -> float:
    """One cell's number, or NaN.

    >>> to_number("−1 234,5", ","), to_number("1,234.5"), to_number("121°30'W", angle=True)
    (-1234.5, 1234.5, -121.5)
    """
    # A power or a footnote's mark, as in 10² or 1.5¹, must not become one more digit.
    if len(text) > _LONGEST or any(unicodedata.category(letter) == "No" for letter in text):
        return np.nan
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
    if match is None or (match["before"] and match["after"]):
        return np.nan
    parts = [float((match[k] or "0").replace(",", ".")) for k in ("degrees", "minutes", "seconds")]
    if max(parts[1:]) >= 60 or any(a % 1 and b for a, b in itertools.pairwise(parts)):
        return np.nan
    backwards = match["sign"] == "-" or (match["before"] or match["after"] or "N").upper() in "SW"
    return (-1 if backwards else 1) * (parts[0] + parts[1] / 60 + parts[2] / 3600)


def _tidy(text: str) -> str:
    """A cell without a spreadsheet's guards, and with plain digits, spaces and minus signs."""
    text = unicodedata.normalize("NFKC", text.replace("º", "°"))
    text = re.sub(r"""^(?:="(.*)"|'(.*))$""", r"\1\2", text.strip())
    return re.sub(r"^([+-]) ", r"\1", re.sub("[−–‐]", "-", text))


def _mark(
    cells: pa.ChunkedArray, name: str, marks: Callable[[], set[str]], separator: str | None
) -> str:
    """The decimal mark of a column. It matters only for cells such as 1,234 and 1.234."""
    elsewhere = marks()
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


def _any(flags: pa.Array | pa.ChunkedArray) -> bool:
    return bool(pc.any(flags).as_py())
