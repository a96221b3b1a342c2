"""The unit of a longitude or a latitude, read whole: the size of its angle, and its direction."""

from __future__ import annotations

import re

from pipeline.grids.units import is_stated, size_in

SIDES = {"lon": ("east", "west"), "lat": ("north", "south")}

_DEGREES = r"(?:degrees?+|degs?+|degr[eé]s?+|grados?+|[°º˚])"
_SIDE = r"(?:east|west|north|south)(?:wards?)?|[ewns]"
# What says nothing of size or direction: a notation, a datum, a range, the axis's own name.
_PLAIN = (
    r"decimal|dec|dd?d?\.d+|dd|signed|geographic|true|gps|wgs ?-?(?:19)?84|nad ?83|etrs ?89|"
    r"epsg ?:? ?4326|lon(?:g|gitude)?|lat(?:itude)?|float(?:32|64)?|double|arc|angular|is|of|in|or|"
    r"and|[-+±]? ?(?:0|90|180)(?:\.0*)? ?(?:to|\.\.+|-|–|/|,|:) ?[-+]?(?:90|180|360)(?:\.0*)?|\+/-"
)
_WORD = re.compile(
    rf"(?P<degrees>{_DEGREES})|(?P<plain>{_PLAIN})(?![a-z])|(?P<side>{_SIDE})(?![a-z])|"
    r"(?P<plus>\+|pos(?:itive)?\b)|(?P<minus>neg(?:ative)?\b|(?<![a-z°])-|-(?![a-z]))|"
    r"(?P<gap>[-\s.,;:=/()\[\]])|(?P<other>[^\s(),]+)"
)


def degrees_in(unit: str, axis: str) -> float | None:
    """The degrees east (for "lon") or north (for "lat") in one unit. None if it is not understood.

    >>> [degrees_in(unit, "lat") for unit in ("degrees", "degS", "°N/S", "deg (S negative)")]
    [1.0, -1.0, 1.0, 1.0]
    >>> round(degrees_in("arc_minute west", "lon") * 60, 9), degrees_in("ddmm.mm", "lon")
    (-1.0, None)
    """
    if not is_stated(unit) or unit.strip() == "1":
        return 1.0
    # "degS" is south, and "degs" is not.
    text = re.sub(r"(?<=[a-z])(?=[A-Z])|(?i:(?<=decimal))|_", " ", unit).lower()
    words = [(str(m.lastgroup), m.group()) for m in _WORD.finditer(text) if m.lastgroup != "gap"]
    sides = [word[0] for kind, word in words if kind == "side"]
    signs = [1 if kind == "plus" else -1 for kind, _ in words if kind in ("plus", "minus")]
    size, direction = _size(words), _direction(sides, signs, axis)
    return size * direction if size and direction else None


def _size(words: list[tuple[str, str]]) -> float | None:
    others = [word for kind, word in words if kind == "other"]
    if not others:
        return 1.0
    if ("plain", "arc") in words:
        others = [f"arc_{'_'.join(others)}"]
    others += ["degree" for kind, _ in words if kind == "degrees"]
    return size_in(" ".join(others), "degree")


def _direction(sides: list[str], signs: list[int], axis: str) -> int | None:
    forwards, backwards = (side[0] for side in SIDES[axis])
    if set(sides) - {forwards, backwards}:
        # Producers copy "degrees_east" to the latitude, which reverses nothing.
        return 1 if set(sides) <= {"e", "n"} and -1 not in signs else None
    ways = [1 if side == forwards else -1 for side in sides]
    if not signs:
        return -1 if set(ways) == {-1} else 1
    if len(ways) == len(signs) + 1 and len(signs) == 1:  # As in "degrees east (west negative)".
        signs = [1, *signs]
    if len(ways) != len(signs):
        return None
    meant = {way * sign for way, sign in zip(ways, signs, strict=True)}
    return meant.pop() if len(meant) == 1 else None
