"""Longitudes and latitudes that a table spreads over columns: minutes, seconds and hemisphere."""

from __future__ import annotations

import functools
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pipeline.inputs.cf import names
from pipeline.inputs.variables import Floats, Index, Variable

_SIDES = {"lon": {"e": 1.0, "w": -1.0}, "lat": {"n": 1.0, "s": -1.0}}
_FRACTIONS = {"min|mins|minutes?": 1 / 60, "sec|secs|seconds?": 1 / 3600}
_SAMPLE = (slice(0, 200),)


def with_whole_angles(columns: Sequence[Variable]) -> list[Variable]:
    """The columns, with those that continue a longitude or a latitude folded into it."""
    result, rest = [], list(reversed(columns))
    both = all(any(_is_side(column, axis) for column in columns) for axis in _SIDES)
    apart = {
        axis: [c for c in columns if _is_side(c, axis) and _is_named(c, axis)] for axis in _SIDES
    }
    while rest:
        column = rest.pop()
        axis = next((axis for axis in _SIDES if names.as_axis(column, axis)), None)
        fractions = []
        if axis and _is_whole(column):
            for spelling, share in _FRACTIONS.items():
                if rest and _is_fraction(rest[-1], rf"{axis}\w* ({spelling})"):
                    fractions.append((rest.pop(), share))
        side = None
        # One column of S's beside the latitude may as well stand for ships.
        if axis and rest and _is_side(rest[-1], axis) and (both or _is_named(rest[-1], axis)):
            side = rest.pop()
        elif axis and len(apart[axis]) == 1:
            [side] = apart[axis]
        if axis and (fractions or side):
            load = functools.partial(_joined, column, fractions, side, _SIDES[axis])
            column = replace(column, load=load, spelled=None)
        result.append(column)
    return result


def _is_whole(column: Variable) -> bool:
    return not np.nan_to_num(column.load(_SAMPLE) % 1).any()


def _is_fraction(column: Variable, name: str) -> bool:
    return column.kind == "number" and bool(re.fullmatch(name, names.words(column.name)))


def _is_named(column: Variable, axis: str) -> bool:
    """Whether its name suits a hemisphere."""
    letters = " ?".join(_SIDES[axis])
    return bool(re.search(rf"\b({letters}\b|{axis}|hem)", names.words(column.name)))


def _is_side(column: Variable, axis: str) -> bool:
    if column.kind != "text":
        return False
    found = {text.lower() for text in column.load(_SAMPLE)} - {""}
    return bool(found) and all(
        text in ("north", "south", "east", "west", text[0]) and text[0] in _SIDES[axis]
        for text in found
    )


def _joined(
    degrees: Variable,
    fractions: Sequence[tuple[Variable, float]],
    side: Variable | None,
    signs: dict[str, float],
    index: Index,
) -> Floats:
    whole = degrees.load(index)
    size = np.abs(whole) + sum(share * np.abs(part.load(index)) for part, share in fractions)
    sign = (
        whole
        if side is None
        else np.array([signs.get(t[:1].lower(), np.nan) for t in side.load(index)])
    )
    return np.where(np.isnan(sign), np.nan, np.copysign(size, sign))
