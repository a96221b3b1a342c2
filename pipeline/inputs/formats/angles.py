"""Longitudes and latitudes that a table spreads over columns: minutes, seconds and hemisphere."""

from __future__ import annotations

import functools
import itertools
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from kriging.errors import InputError
from pipeline.inputs.cf import names
from pipeline.inputs.cf.packing import read_values
from pipeline.inputs.data_model import Floats, Variable
from pipeline.inputs.formats.numerals import is_blank

# There is no O, which is Ost to some and Oeste to others.
_SIGNS = {
    "lon": dict.fromkeys(["e", "east", "est", "este", "ost"], 1.0)
    | dict.fromkeys(["w", "west", "ouest", "oeste", "ovest"], -1.0),
    "lat": dict.fromkeys(["n", "north", "nord", "norte"], 1.0)
    | dict.fromkeys(["s", "south", "sud", "sur", "sul"], -1.0),
}
_PAIRS = {"lon": "e ?w|w ?e|e or w|east west", "lat": "n ?s|s ?n|n or s|north south"}
_FRACTIONS = ("min|mins|minutes?", "sec|secs|seconds?")
_SAMPLE = 200


def with_whole_angles(columns: Sequence[Variable], notes: list[str]) -> list[Variable]:
    """The columns, with those that continue a longitude or a latitude folded into it."""
    result: dict[Variable, Variable | None] = {column: column for column in columns}
    lettered = {axis: [c for c in columns if _holds_sides(c, axis)] for axis in _SIGNS}
    for axis in _SIGNS:
        named = [c for c in columns if _is_named_side(c, axis, c in lettered[axis])]
        angles = [c for c in columns if names.as_axis(c, axis) and c not in named]
        for degrees in angles:
            fractions = _fractions(columns, degrees, axis, alone=len(angles) == 1)
            beside = _after(columns, (fractions or [degrees])[-1])
            side = named[0] if len(named) == 1 else None
            # One column of S's beside the latitude may as well stand for ships.
            if beside in named or (beside in lettered[axis] and all(lettered.values())):
                side = beside
            elif side is None and (doubtful := named or [c for c in lettered[axis] if c is beside]):
                notes.append(
                    f"{doubtful[0].path} is not taken for the hemisphere of {degrees.path}. If it "
                    f"is, put it next to that, and head it {'EW' if axis == 'lon' else 'NS'}."
                )
            if parts := [*fractions, *filter(None, [side])]:
                notes.append(f"{degrees.path} is read with {' and '.join(p.path for p in parts)}.")
                result[degrees] = _folded(columns, degrees, fractions, side, axis)
                result |= dict.fromkeys(
                    part for part in parts if part is not side or side is beside
                )
    return list(filter(None, result.values()))


def _after(columns: Sequence[Variable], column: Variable) -> Variable | None:
    return next(iter(columns[columns.index(column) + 1 :]), None)


def _fractions(
    columns: Sequence[Variable], degrees: Variable, axis: str, *, alone: bool
) -> list[Variable]:
    """The minutes and seconds of some degrees: next to them, or anywhere if they are `alone`."""
    words = {column: names.words(column.attr("header")) for column in columns}
    if any(re.fullmatch(rf"({axis}\w* )?max", name) for name in words.values()):
        return []  # Then lat_min is the edge of a box.
    found: list[Variable] = []
    for spelling in _FRACTIONS:
        beside = _after(columns, (found or [degrees])[-1])
        for column in filter(None, [beside, *(columns if alone else ())]):
            bare = "?" if column is beside and "deg" in words[degrees] else ""
            pattern = rf"({axis}\w*? ?){bare}((dec|decimal) )?({spelling})( ({spelling}))?"
            if column.kind == "number" and re.fullmatch(pattern, words[column]):
                found.append(column)
                break
        else:
            break
    whole = found and not np.nan_to_num(degrees.load((slice(0, _SAMPLE),)) % 1).any()
    return found if whole else []


def _holds_sides(column: Variable, axis: str) -> bool:
    """Whether most of its cells are hemispheres. The others are an error only if it is used."""
    if column.kind != "text":
        return False
    texts = column.load((slice(0, None, 1 + column.size // _SAMPLE),))
    found = [names.words(text[:20]) in _SIGNS[axis] for text in texts if not is_blank(text)]
    return 5 * sum(found) > 4 * len(found)


def _is_named_side(column: Variable, axis: str, lettered: bool) -> bool:
    """Whether its name is a hemisphere's, or suits one and its cells bear that out."""
    name = names.words(column.name)
    if lettered:
        return bool(re.search(rf"\b(({_PAIRS[axis]})\b|{axis}|hem)", name))
    certain = rf"({axis}\w* )?({_PAIRS[axis]})|{axis}\w*? ?(hem\w*|dir|direction|ref)"
    return column.kind == "text" and bool(re.fullmatch(certain, name))


def _folded(
    columns: Sequence[Variable],
    degrees: Variable,
    fractions: Sequence[Variable],
    side: Variable | None,
    axis: str,
) -> Variable:
    """The whole angle. Its attributes say whether each fraction follows, and what the sides are."""
    joined = functools.cache(lambda: _joined(degrees, fractions, side, axis))
    pairs = itertools.pairwise([degrees, *fractions])
    following = {part.name: _after(columns, before) is part for before, part in pairs}
    attrs = {**degrees.attrs, "fractions": following}
    attrs["sides"] = set(side.load((slice(0, _SAMPLE),))) if side else set()
    return replace(degrees, load=lambda index: joined()[index], spelled=None, attrs=attrs)


def _joined(
    degrees: Variable, fractions: Sequence[Variable], side: Variable | None, axis: str
) -> Floats:
    whole = read_values(degrees, {}, degrees.dims)
    size, negative = np.abs(whole), np.signbit(whole)
    extra = np.zeros(len(whole))
    for power, column in enumerate(fractions, start=1):
        part = read_values(column, {}, column.dims)
        part[np.abs(part) >= 99] = np.nan  # A code for no position.
        if (
            wrong := (np.abs(part) > 60) | ((whole % 1 > 0) & (np.abs(part) > 0) & (size < 361))
        ).any():
            row = int(np.argmax(wrong))
            raise InputError(
                f"In data row {row + 1:,}, {whole[row]:g} in {degrees.path!r} and {part[row]:g} in "
                f"{column.path!r} make no angle. Correct them, or rename a column that is no part."
            )
        extra += 1 / 60**power * np.abs(part)
        negative |= (part < 0) & (size == 0)
    size += extra
    if side is not None:
        texts = side.whole()
        signs = {text: _SIGNS[axis].get(names.words(text), np.nan) for text in dict.fromkeys(texts)}
        if unread := [text for text, sign in signs.items() if sign != sign and not is_blank(text)]:
            raise InputError(
                f"{side.path!r} is the hemisphere of {degrees.path!r}, but has {unread[0]!r:.40}. "
                f"Write {'E or W' if axis == 'lon' else 'N or S'}, or rename it if it is none."
            )
        sign = np.fromiter(map(signs.__getitem__, texts), float, len(texts))
        # A minus sign holds beside either letter: -6 E is 6 W, and people write -6 W for it too.
        size, negative = size * np.abs(sign), negative | (sign < 0)
    return np.where(negative, -size, size)
