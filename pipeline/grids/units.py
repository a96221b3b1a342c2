"""Units of measure, as UDUNITS reads them. The library is loaded only when two spellings differ.

UDUNITS takes some everyday spellings for something else: "degrees C" is an angle times a charge
to it, "mb" an area and "nmi" a nanomile. Those are put into its own words first.
"""

from __future__ import annotations

import functools
import math
import re
from dataclasses import dataclass
from typing import Any

_DEGREES = r"(?:degrees?|degs?\.?|[°º˚])[ _]?"
_SPELLINGS = {
    rf"(?:{_DEGREES})?(?:c|cel[sc]ius(?: degrees?)?|centigrade)|℃|oc|i[pt]+s-?(?:90|68)": "degC",
    rf"(?:{_DEGREES})?(?:f|fahrenheit)|℉": "degF",
    rf"(?:{_DEGREES})?(?:k|kelvins?)": "K",
    rf"(?:decimal[ _]?)?{_DEGREES}(?:t|true)?": "degree",
    r"db|dbars?": "dbar",
    r"mb|mbars?": "mbar",
    r"hpa": "hPa",
    r"km": "km",
    r"m": "m",
    r"mins": "min",
    r"hrs": "hour",
    r"ms\^?-1": "m/s",
    r"cms\^?-1": "cm/s",
    r"mph": "mile/hour",
    r"kph|kmh": "km/hour",
    r"kn|kts?": "knot",
    r"nmi": "nautical_mile",
    r"us[ _-]?(?:survey[ _])?(?:ft|foot|feet)|ft[ _]?us|foot_us": "US_survey_foot",
    r"per ?cent|pct": "%",
    r"fraction|0-1|dimensionless|unitless": "1",
    r"p\.?s\.?u\.?|pss(?:-?78)?|practical[ _]salinity[ _]units?": "psu",
    r"ppt": "ppt",
    r"‰|per ?mille?|0?\.001|1\.?0*e-0?3": "1e-3",
}
_POWERS = {"square": "^2", "cubic": "^3"}
_RAISED = str.maketrans("⁻−¹²³", "--123")
_UNSTATED = re.compile(r"|-+|\?+|n/?a|none|null|unknown|no[ _]units?", re.I)
# Practical salinity is labelled in all these ways, with the same numbers.
_SALINITY = ({"psu", "1e-3"}, {"psu", "1"}, {"psu", "ppt"}, {"ppt", "1e-3"})

SIDES = {"lon": ("east", "west"), "lat": ("north", "south")}

_DEGREE_WORD = r"(?:degrees?+|degs?+|degr[eé]s?+|grados?+|[°º˚])"
_ABROAD = {
    **dict.fromkeys(["nord", "norte"], "north"),
    **dict.fromkeys(["sud", "süd", "sur", "sul"], "south"),
    **dict.fromkeys(["est", "este", "ost"], "east"),
    **dict.fromkeys(["ouest", "oeste", "ovest"], "west"),
}
_SIDE = r"(?:east|west|north|south)(?:wards?)?|[ewns]"
# What says nothing of size or direction: a notation, a datum, a range, the axis's own name.
_PLAIN = (
    r"decimal|dec|dd?d?\.d+|dd|signed|geographic|true|gps|wgs ?-?(?:19)?84|nad ?83|etrs ?89|"
    r"epsg ?:? ?4326|lon(?:g|gitude)?|lat(?:itude)?|float(?:32|64)?|double|arc|angular|is|of|in|or|"
    r"and|[-+±]? ?(?:0|90|180)(?:\.0*)? ?(?:to|\.\.+|-|–|/|,|:) ?[-+]?(?:90|180|360)(?:\.0*)?|\+/-"
)
_WORD = re.compile(
    rf"(?P<degrees>{_DEGREE_WORD})|(?P<plain>{_PLAIN})(?![a-z])|(?P<side>{_SIDE})(?![a-z])|"
    r"(?P<plus>\+|pos(?:itive)?\b)|(?P<minus>neg(?:ative)?\b|(?<![a-z°])-|-(?![a-z]))|"
    r"(?P<gap>[-\s.,;:=/()\[\]])|(?P<other>[^\s(),]+)"
)


@dataclass(frozen=True)
class Conversion:
    """A change of unit. A difference, such as an error, changes by `scale` alone."""

    scale: float = 1.0
    offset: float = 0.0

    def __call__(self, values: Any) -> Any:
        return values * self.scale + self.offset if self.changes else values

    @property
    def changes(self) -> bool:
        return (self.scale, self.offset) != (1.0, 0.0)


def is_stated(unit: str) -> bool:
    """Whether a text names a unit at all, and does not just say that there is none."""
    return not _UNSTATED.fullmatch(unit.strip())


@functools.lru_cache(maxsize=256)
def conversion(unit: str, into: str) -> Conversion | None:
    """What turns numbers in one unit into another. None if nothing is known to.

    >>> conversion("kg m-3", "mg/m^3"), conversion("degrees C", "kelvin")(20.0)
    (Conversion(scale=1000000.0, offset=0.0), 293.15)
    >>> conversion("ug/L", "mg m-3").changes, conversion("m", "s")
    (False, None)
    """
    unit, into = spelled(unit), spelled(into)
    # Mg/l beside mg/l is a slip of the hand, and no megagram.
    if unit.lower() == into.lower() or {unit, into} in _SALINITY:
        return Conversion()
    # The first are the same for salinity alone, and a "t" is a thousand or a trillion.
    if {unit, into} == {"1", "1e-3"} or "ppt" in (unit, into):
        return None
    source, target = _parse(unit), _parse(into)
    if source is None or target is None:
        return Conversion() if _letters(unit) == _letters(into) else None
    # To UDUNITS an angle is a pure number, and a period converts to a frequency.
    if not source.is_convertible(target) or _is_angle(source) != _is_angle(target):
        return None
    zero, one, far = (float(source.convert(x, target)) for x in (0.0, 1.0, 2.0**20))
    scale = (far - zero) / 2.0**20
    if not (math.isfinite(scale) and math.isclose(one, zero + scale, rel_tol=1e-9)):
        return None
    return Conversion(_rounded(scale), _rounded(zero))


def size_in(unit: str, base: str) -> float | None:
    """How many of `base` make one `unit`. None if that measures something else, or is unknown.

    >>> size_in("km", "m"), size_in("decibar", "Pa"), size_in("degrees_north", "m")
    (1000.0, 10000.0, None)
    """
    # Every longitude and latitude is asked whether it is a length, which needs no library.
    if not is_stated(unit) or (base == "m" and unit.lower().startswith("deg")):
        return None
    found = conversion(unit, base)
    return found.scale if found and not found.offset else None


def seconds_since_1970(date: str) -> float | None:
    """The time of a date in UDUNITS' own spellings, such as "1970-01-01 6:0:0 1:00"."""
    import cf_units

    try:
        with cf_units.suppress_errors():
            origin = cf_units.Unit(f"s since {date}")
    except ValueError:
        return None
    return float(origin.convert(0.0, cf_units.Unit("s since 1970-01-01")))


def of_differences(unit: str) -> str:
    """The unit of a difference between two values, which has no offset."""
    return {"degC": "K", "degF": "degR"}.get(spelled(unit), unit)


def are_incompatible(unit: str, other: str) -> bool:
    """Whether both are known, have dimensions, and measure different things."""
    parsed = [_parse(spelled(text)) for text in (unit, other)]
    known = all(each is not None and not each.is_dimensionless() for each in parsed)
    return known and conversion(unit, other) is None


def spelled(unit: str) -> str:
    """A unit in UDUNITS' words, if it is one of those that people write otherwise."""
    unit = re.sub(r"^([munpµμ])M$", r"\1mol/L", " ".join(unit.split()))
    unit = re.sub(r"\b(cubic|square) (\w+)", lambda m: m[2] + _POWERS[m[1]], unit)
    unit = unit.translate(_RAISED)
    known = (word for spelling, word in _SPELLINGS.items() if re.fullmatch(spelling, unit, re.I))
    return next(known, unit)


def _parse(unit: str) -> Any:
    import cf_units

    # Some formats write every header in capitals, where MG is no megagram.
    for text in (unit.lower(), unit) if re.search("[A-Z]{2}", unit) and unit.isupper() else (unit,):
        try:
            with cf_units.suppress_errors():
                parsed = cf_units.Unit(text)
        except ValueError:
            continue
        if is_stated(unit) and parsed.is_udunits() and not parsed.is_time_reference():
            return parsed
    return None


def _is_angle(unit: Any) -> bool:
    return "rad" in unit.definition


def _letters(unit: str) -> str:
    """A unit that UDUNITS does not know, without the marks that never change its meaning."""
    return re.sub(r"[\s_^*.]", "", unit).lower()


def _rounded(number: float) -> float:
    """Without the last bits' noise, so that equal units convert by exactly 1."""
    return float(f"{number:.14g}")


def degrees_in(unit: str, axis: str) -> float | None:
    """The degrees east (for "lon") or north (for "lat") in one unit. None if it is not understood.

    >>> [degrees_in(unit, "lat") for unit in ("degrees", "degS", "°N/S", "deg (S negative)")]
    [1.0, -1.0, 1.0, 1.0]
    >>> round(degrees_in("arc_minute west", "lon") * 60, 9), degrees_in("ddmm.mm", "lon")
    (-1.0, None)
    """
    if not is_stated(unit) or unit.strip() == "1":
        return 1.0
    unit = re.sub(r"\bGrad\b|(?i:dezimalgrad|arcdegrees?)", "degrees", unit)  # A grad is a gon.
    unit = re.sub(r"(?i)(?<![a-z])[a-zü]+", lambda m: _ABROAD.get(m[0].lower(), m[0]), unit)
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
