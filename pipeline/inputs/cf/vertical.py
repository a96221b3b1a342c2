"""Finding the depth, or height, of observations that each have their own."""

from __future__ import annotations

import itertools
import re
from collections.abc import Sequence

import numpy as np

from pipeline.grids.units import is_stated, size_in, spelled
from pipeline.inputs.cf import names
from pipeline.inputs.cf.packing import read_values
from pipeline.inputs.cf.positions import Positions
from pipeline.inputs.cf.time_coordinate import TimeCoordinate
from pipeline.inputs.data_model import Contents, Floats, Variable

_AFFIX = (
    r"(?:sampl(?:e|ing)|ctd|sensor|instrument|measurement|obs|observation|bottle|nominal|actual|"
    r"corrected|adjusted|sea|below|surface|of|in|r|m|meters|metres|db|dbar|salt water|sea water)"
)
_DEPTH = r"depths?|dept?h?|dep[sf]m|tiefe|profondeur|profundidade?|profondita|diepte"
_PRESSURE = r"(?:water )?(?:pressure|press?|prs)|ctdpr(?:s|es)|pr[ds]m|druck|pression|presion"
_NAMED = re.compile(rf"(?:{_AFFIX} )*(?:(?P<depth>{_DEPTH})|{_PRESSURE})(?: {_AFFIX})*")
# These may be anything, so they count only where they are seen to make profiles.
_PERHAPS = re.compile(
    r"depth|tiefe|profond|profund|djup|dyb(de)?\b|\bpres(s|sure|pr\d+)?\b|\badep|"
    r"^(ctd p|prof|(z|level|height|altitude)( (c?m|ft))?)$"
)
_OTHER_DEPTHS = re.compile(
    r"bot|floor|secchi|mixed|mld|snow|ice|optical|photic|cline|total|air|atm|baro|vapou?r|partial"
)
_STANDARD = re.compile(r"depth|sea_water_pressure(_due_to_sea_water)?")
_SAMPLE, _MOST_COLUMNS = 200_000, 60
_CAST = 300_000_000
"""Microseconds. A cast has several samples in five minutes, and a tide gauge has not."""
_DBAR = 1e4
# The pressures that the weather brings to sea level, in hPa.
_WEATHER = (870, 1090)


def is_vertical(variable: Variable) -> bool:
    """Whether its names or its unit make it a sample's depth or height, and not the sea floor's."""
    standard, name = variable.attr("standard_name"), names.words(variable.name)
    if variable.kind != "number" or re.match("sea_floor|surface_|.*sea_level", standard):
        return False
    named = _NAMED.fullmatch(name) and "surface pres" not in name
    return bool(names.as_vertical(variable) or named or _STANDARD.fullmatch(standard))


def is_in_water(variable: Variable) -> bool:
    """Whether it is a depth or a CTD's pressure, which no tide or weather accounts for."""
    name = names.words(variable.name)
    by_name = (match := _NAMED.fullmatch(name)) and (match["depth"] or name.startswith("ctd"))
    return bool(by_name or name.startswith("dep") or _is_in_decibars(variable))


def _is_in_decibars(variable: Variable) -> bool:
    return size_in(variable.attr("units"), "Pa") == _DBAR


def _may_be_vertical(variable: Variable) -> bool:
    name = names.words(variable.name)
    suggested = _PERHAPS.search(name) or spelled(variable.attr("units")) == "dbar"
    return variable.kind == "number" and bool(suggested) and not _OTHER_DEPTHS.search(name)


def find_vertical(
    contents: Contents,
    values: Variable,
    positions: Positions,
    time: TimeCoordinate | None,
    inner: set[str],
) -> Variable | None:
    """The depth that changes along the dimensions `inner`, from one observation to the next."""
    apart = (values, *positions.variables(contents))
    fitting = [
        variable
        for variable in contents.variables.values()
        if variable not in apart
        and variable.varies
        and set(variable.dims) & inner
        and variable.varies <= set(values.dims)
    ]
    found = [variable for variable in fitting if is_vertical(variable)]
    found += [
        variable
        for variable in filter(_may_be_vertical, fitting)
        if variable not in found
        and makes_profiles(contents, positions, variable, values.dims, time)
    ]
    found = [variable for variable in found if not _is_weather(variable)]
    if len(found) < 2:
        return found[0] if found else None

    # A sea floor or a station's height has one value a place; a profile's depth has more.
    def rank(variable: Variable) -> tuple[int, ...]:
        profiled = makes_profiles(contents, positions, variable, values.dims)
        return len(variable.varies), profiled, names.as_vertical(variable)

    return max(found, key=rank)


def makes_profiles(
    contents: Contents,
    positions: Positions,
    vertical: Variable,
    dims: Sequence[str],
    time: TimeCoordinate | None = None,
) -> bool:
    """Whether it takes several values at one place, and at one time if `time` is given."""
    at = {dims[0]: slice(_SAMPLE)}
    where = positions.read(contents, at, dims)
    if time:
        where.append((time.read(contents, at, dims) // _CAST).astype(float))
    places, samples = count_places(where, read_values(vertical, at, dims))
    return samples > 1.5 * places


def unnamed_layers(
    contents: Contents, values: Variable, positions: Positions, time: TimeCoordinate | None
) -> Variable | None:
    """A table's column whose few values tell apart the rows of each place and time."""
    at, dims = {values.dims[0]: slice(_SAMPLE // 10)}, values.dims
    where = positions.read(contents, at, dims)
    where += [time.read(contents, at, dims).astype(float)] if time else []
    places, rows = count_places(where, read_values(values, at, dims))
    if rows <= 1.5 * places:
        return None
    for column in itertools.islice(contents.variables.values(), _MOST_COLUMNS):
        if column.kind != "date" and column is not values:
            if column.kind == "text":
                numbers = np.unique(column.take(at, dims), return_inverse=True)[1].astype(float)
            else:
                numbers = read_values(column, at, dims)
            levels = len(np.unique(numbers[np.isfinite(numbers)]))
            places, samples = count_places(where, numbers)
            if samples > 1.5 * places and samples >= max(1.5, places / 4) * levels:
                return column
    return None


def count_places(places: Sequence[Floats], depths: Floats) -> tuple[int, int]:
    """How many distinct places the first rows have, and how many pairs of a place and a depth."""
    columns = np.broadcast_arrays(*places, depths)
    table = np.stack([column.flat[:_SAMPLE] for column in columns], axis=-1)
    table = np.unique(table[np.isfinite(table).all(axis=1)], axis=0)
    return len(np.unique(table[:, :-1], axis=0)), len(table)


def _is_weather(variable: Variable) -> bool:
    """Whether it is the air's pressure at the ground. A balloon's spans far more."""
    unit = variable.attr("units")
    if names.as_vertical(variable) > 1 or is_in_water(variable):
        return False
    if not (size_in(unit, "Pa") if is_stated(unit) else "pres" in variable.name.lower()):
        return False
    found = read_values(variable, {variable.dims[0]: slice(_SAMPLE)}, variable.dims)
    hectopascals = np.unique(found[found > 0]) * (size_in(unit, "hPa") or 1)
    if not len(hectopascals):
        return is_stated(unit)
    low, high = np.quantile(hectopascals, [0.1, 0.9])
    # Round numbers are standard levels, and without a unit they may be decibars.
    return bool(_WEATHER[0] <= low <= high <= _WEATHER[1] and (hectopascals % 5).any())
