"""Recognising what a variable is, by its CF metadata and by the names in use.

Each function gives a score: 0 for no, and more for better evidence.
"""

from __future__ import annotations

import re
import unicodedata

from pipeline.grids.units import SIDES, degrees_in, size_in
from pipeline.inputs.cf.time_values import has_dates
from pipeline.inputs.data_model import Variable

_AFFIX = (
    r"(?:deg|degrees?|dd|dec|decimal|wgs|wgs84|84|gps|nav|geo|station|site|cell|grid|"
    r"east|west|north|south|western|southern|ou?este?|norte?|nord|su[dlr]|este?|rho|psi|[cemnstuvw])"
)
_BEFORE, _AFTER = r"(utm|point|coord|pos) ?", r" ?(coord|coordinate|utm|grid|rho|k?m|c)"
_USUAL = {
    "lon": r"lon|longitude|long|lng|lons|longitudes|longitud|lange|laenge|langengrad",
    "lat": r"lat|latitude|lats|latitudes|latitud|breite|breitengrad",
    "x": r"x|easting|eastings|east|rlon",
    "y": r"y|northing|northings|north|rlat",
}
_OTHER = {
    "lon": rf"({_AFFIX} )*(lon|long|longitude?|lng)( {_AFFIX})*|[xtu]long?( [muv])?|geolon|glamt",
    "lat": rf"({_AFFIX} )*(lat|latitude?)( {_AFFIX})*|[xtu]lat( [muv])?|geolat|gphit",
    "x": rf"{_BEFORE}(x|e|east|easting)|(x|easting){_AFTER}",
    "y": rf"{_BEFORE}(y|n|north|northing)|(y|northing){_AFTER}",
}
_STANDARD = {
    "lon": ("longitude",),
    "lat": ("latitude",),
    "x": ("projection_x_coordinate", "grid_longitude", "projection_x_angular_coordinate"),
    "y": ("projection_y_coordinate", "grid_latitude", "projection_y_angular_coordinate"),
}
# Atomic, so that the last letter of "degrees" is never given back and taken for south.
_DEGREES = r"(?:decimal)?[ _]?(?>degrees|degree|degs|deg|°|º)[ _.]?"
_UNITS = {"lon": rf"{_DEGREES}(e|east|w|west)", "lat": rf"{_DEGREES}(n|north|s|south)"}
_BACKWARDS = {
    "west": ("west", "western", "ouest", "oeste", "ovest"),
    "south": ("south", "southern", "sud", "sur", "sul"),
}
_TIME = (
    r"time|times|date|datetime|date time|timestamp|time stamp|juld|datum|fecha|zeit|yyyy mm dd.*"
)
_OTHER_TIME = rf"(\w+ )?({_TIME})( (utc|gmt|iso|counter|centered|local))?|t|day|week|month|utc"
_VERTICAL = (
    r"z|zlev|lev|level|depth|depth[tuvw]|depth (m|water)|sample depth|deph|altitude|height|"
    r"pres|pressure|pres adjusted|plev"
)
_BOOKKEEPING = (
    r"(\w+ )?(id|flags?|qc|mask)|(station|site|sta|stn|sample|row)( no| nr| number)?|index|fid|"
    r"objectid|unnamed \d+|column 1|qual(ity)?( \w+)?|year|month|day|hour|minute|second"
)


def words(name: str) -> str:
    """A name as plain lower-case words.

    >>> words("decimalLongitude"), words("LAT_DD"), words("Länge")
    ('decimal longitude', 'lat dd', 'lange')
    """
    spaced = re.sub(r"(?<=[A-Za-z][a-z]{2})(?=[A-Z])", " ", unicodedata.normalize("NFKD", name))
    letters = "".join(letter for letter in spaced if not unicodedata.combining(letter))
    return " ".join(re.findall(r"[^\W_]+", letters.lower()))


def axis_by_name(name: str, axis: str) -> int:
    """How much a name suggests "lon", "lat", "x" or "y"."""
    name = words(name)
    return 2 if re.fullmatch(_USUAL[axis], name) else 1 if re.fullmatch(_OTHER[axis], name) else 0


def as_axis(variable: Variable, axis: str) -> int:
    standard, units = variable.attr("standard_name"), variable.attr("units").lower()
    if variable.kind != "number":
        return 0
    score = axis_by_name(variable.name, axis) + 2 * (standard in _STANDARD[axis])
    if axis in ("x", "y"):
        return score + 2 * (variable.attr("axis").lower() == axis)
    described = variable.attr("long_name").lower() in _STANDARD[axis]
    score += described + 2 * bool(re.fullmatch(_UNITS[axis], units))
    return 0 if score and is_projected(variable) else score


def is_projected(variable: Variable) -> bool:
    """Whether its standard name or its unit rules out a true longitude or latitude."""
    if variable.attr("standard_name") in _STANDARD["x"] + _STANDARD["y"]:
        return True
    units = variable.attr("units")
    return not any(degrees_in(units, axis) for axis in SIDES) and bool(size_in(units, "m"))


def is_declared(variable: Variable, axis: str) -> bool:
    """Whether CF's attributes, and not just its name, make it a true "lon" or "lat"."""
    by_unit = re.fullmatch(_UNITS[axis], variable.attr("units").lower())
    return bool(by_unit) or variable.attr("standard_name") in _STANDARD[axis]


def is_position(variable: Variable) -> bool:
    return any(as_axis(variable, axis) for axis in _USUAL)


def names_side(column: Variable, other: Variable, forwards: str, backwards: str) -> bool:
    """Whether a column's name says that it counts west or south, as "Lon_W" does.

    A letter that both names have is no hemisphere, and "N/S" leaves it to the sign. In a model's
    output, a letter names a point of the staggered grid.
    """
    own = set(words(column.name).split()) - set(words(other.name).split())
    marked = own & {backwards[0], *_BACKWARDS[backwards]} and not own & {forwards, forwards[0]}
    return "header" in column.attrs and bool(marked)


def as_time(variable: Variable) -> int:
    name, standard = words(variable.name), variable.attr("standard_name")
    by_name = 2 if re.fullmatch(_TIME, name) else 1 if re.fullmatch(_OTHER_TIME, name) else 0
    declared = standard == "time" or variable.attr("axis").upper() == "T"
    if not declared and re.search(r"\b(ref|reference|creation|update|launch)\b", name):
        return 0
    return by_name + 2 * declared + has_dates(variable)


def as_vertical(variable: Variable) -> int:
    if variable.kind != "number":
        return 0
    declared = variable.attr("axis").upper() == "Z" or "positive" in variable.attrs
    return 2 * declared + bool(re.fullmatch(_VERTICAL, words(variable.name)))


def is_bookkeeping(variable: Variable) -> bool:
    """Whether it is a flag, a mask or an identifier, which nobody means to krige unasked."""
    flagged = any(re.match("flag_|instance_dimension", str(name)) for name in variable.attrs)
    flagged &= "scale_factor" not in variable.attrs
    return flagged or bool(re.fullmatch(_BOOKKEEPING, words(variable.name)))


def is_setting(variable: Variable) -> bool:
    """Whether it says when or how deep a value was taken. A T or a pressure may be the value."""
    by_name = re.fullmatch(rf"z|zlev|depth|altitude|{_TIME}", words(variable.name))
    return bool(by_name) or as_vertical(variable) > 1
