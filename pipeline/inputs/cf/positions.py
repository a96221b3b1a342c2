"""Finding the variables that say where each value lies, and in which reference system."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from kriging.errors import InputError
from pipeline.grids.grid import Coordinate
from pipeline.grids.grid_mappings import (
    has_other_meridian,
    is_longitude_latitude,
    is_rotated,
    mapping_of,
    states_system,
)
from pipeline.grids.reference_systems import ReferenceSystem
from pipeline.inputs.cf import names
from pipeline.inputs.cf.packing import unpack
from pipeline.inputs.cf.position_values import Decoding, decodings, doubts, exceeds
from pipeline.inputs.data_model import Contents, Floats, Selection, Variable, indices, listing
from pipeline.inputs.request import Request

_SWAPPED = ("northing", "easting")

_NOT_PARAMETERS = (
    "is_coordinate",
    "characters",
    "coordinates",
    "GeoTransform",
    "doubtful_range",
    "caution",
)


@dataclass(frozen=True)
class Positions:
    """The paths of the coordinates, x first.

    Attributes:
        aliases: The values' name for each dimension that the coordinates call something else.
        mapping: The grid mapping that the file or --crs gives.
        decodings: How each coordinate is read, and `notes` what a user should know of that.
        nowhere: Codes that mean no position where longitude and latitude both have them.
    """

    paths: tuple[str, ...]
    geographic: bool
    aliases: dict[str, str] = field(default_factory=dict)
    mapping: Coordinate | None = None
    decodings: tuple[Decoding, ...] = ()
    notes: tuple[str, ...] = ()
    nowhere: tuple[float, ...] = ()

    def variables(self, contents: Contents) -> list[Variable]:
        return [contents.named(path, "the positions") for path in self.paths]

    def read(self, contents: Contents, selection: Selection, dims: Sequence[str]) -> list[Floats]:
        """Each coordinate, arranged as by `Variable.take`, with NaN where it is unknown."""
        columns = [
            decoding(*unpack(axis.take(selection, dims), axis.attrs))
            for axis, decoding in zip(self.variables(contents), self.decodings, strict=True)
        ]
        for code in self.nowhere:
            columns[0][(columns[0] == code) & (columns[1] == code)] = np.nan
        return columns


class Finder:
    """Looks for the positions of variables in one input."""

    def __init__(self, contents: Contents, request: Request) -> None:
        self._contents, self._request = contents, request
        self._scores = {
            axis: {
                variable: score
                for variable in contents.variables.values()
                if (score := names.as_axis(variable, axis))
            }
            for axis in ("lon", "lat", "x", "y")
        }
        self._given = [
            contents.named(name, f"--{axis}") if (name := getattr(request, axis)) else None
            for axis in "xyz"
        ]

    @property
    def coordinates(self) -> set[Variable]:
        """Every variable that is, or looks like, a position."""
        return {*itertools.chain(*self._scores.values()), *filter(None, self._given)}

    def of(self, values: Variable | None) -> Positions:
        """The positions of a variable, or with None the input's best."""
        axes, aliases = self.locate(values)
        request, pair = self._request, axes[: len(axes) - bool(self._given[2])]
        # No reference system applies to a line, or to bare indices.
        real = len(pair) == 2 and all(axis.path in self._contents.variables for axis in pair)
        mapping = own_mapping(self._contents, values, pair) if real else None
        geographic = len(pair) == 2 and self._is_geographic(pair, mapping, values)
        if len(pair) < len(axes) and geographic:
            raise InputError("--z needs x and y in its own unit, not longitude and latitude.")
        given = None
        if real and request.crs and not (mapping and is_readable(mapping, pair, geographic)):
            stated = given_mapping(request.crs)
            given = stated if geographic == is_longitude_latitude(stated.attrs) else None
        swapped = all(word in a.name.lower() for a, word in zip(pair, _SWAPPED, strict=False))
        if (given or mapping) and swapped:
            raise InputError("--x names a northing and --y an easting. Swap them.")
        read, notes = decodings(axes, geographic, request)
        if self._contents.tabular and real and not geographic:
            notes += tuple(doubts(self._contents, pair, given, request))
        listed = geographic and len(pair[0].varies | pair[1].varies) == 1
        nowhere = request.missing if listed else ()
        paths = tuple(axis.path for axis in axes)
        return Positions(paths, geographic, aliases, given or mapping, read, notes, nowhere)

    def locate(self, values: Variable | None) -> tuple[list[Variable], dict[str, str]]:
        """The coordinates of a variable and `Positions.aliases`, without reading any."""
        x, y, z = self._given
        kinds = [("x", "y"), ("lon", "lat")]
        if self._request.geometry != "plane" and not z and not self._wants_projected():
            kinds.reverse()
        pair = self._pair(kinds[0], values)
        # A projected grid may give one longitude and latitude, for its centre.
        if not pair or (_span(pair) < 2 and not self._contents.tabular):
            pair = max(pair, self._pair(kinds[1], values), key=_span)
        if values and _span(pair) < 2 <= len(values.varies):
            # A swath's thinned positions must not give way to those of its lines' centres.
            thinned = self._pair(kinds[0], None)
            if thinned and len(thinned[0].varies) == 2 and thinned[0].varies & values.varies:
                pair = thinned
        pair = pair or self._line(values)
        axes = [*pair, *filter(None, [z])]
        for axis in axes:
            if axis.kind != "number":
                raise InputError(f"The coordinate {axis.path!r} does not hold numbers.")
        if (x or y) and len(pair) == 2 and all(map(names.as_axis, pair, ("lat", "lon"))):
            raise InputError("--x names a latitude and --y a longitude. Swap them.")
        aliases = (_aliases(pair, values) or self._track(pair, values)) if values else {}
        for axis in axes:
            if values and not {aliases.get(dim, dim) for dim in axis.varies} <= set(values.dims):
                raise InputError(
                    f"{axis.path!r} lies on ({listing(axis.dims)}), so it cannot place "
                    f"{values.path!r}, which lies on ({listing(values.dims)})."
                )
        return axes, aliases

    def _wants_projected(self) -> bool:
        """Whether --crs gives a projection for a table's x and y."""
        crs = self._request.crs if self._contents.tabular else None
        return crs is not None and not is_longitude_latitude(given_mapping(crs).attrs)

    def _is_geographic(
        self, pair: Sequence[Variable], mapping: Coordinate | None, values: Variable | None
    ) -> bool:
        """Whether two coordinates are true longitude and latitude."""
        request, roles = self._request, ("lon", "lat")
        own = mapping.attrs if mapping and states_system(mapping.attrs) else {}
        stated = own or (given_mapping(request.crs).attrs if request.crs else {})
        projected = bool(stated) and not is_longitude_latitude(stated)
        if all(map(names.as_axis, pair, roles)):
            if has_other_meridian(stated):
                return False
            along_axes = pair[0].varies.isdisjoint(pair[1].varies)
            if is_rotated(own) and along_axes and not all(map(names.is_declared, pair, roles)):
                return False
            # Tables and rasters are often saved with metres under these names.
            doubted = request.geometry == "plane" or (projected and (along_axes or not own))
            return not (doubted and any(map(exceeds, pair, roles)))
        if projected or any(map(names.is_projected, pair)):
            return False
        if request.geometry == "sphere":
            return True
        # A file's only mapping may be meant for its longitudes, and not for these.
        if not stated or (
            own and self._scores["lon"] and not (values and values.attr("grid_mapping"))
        ):
            return False
        return not (request.geometry == "plane" and any(map(exceeds, pair, roles)))

    def _pair(self, kind: tuple[str, str], values: Variable | None) -> tuple[Variable, ...]:
        sides = [
            {given: 0} if given else self._scores[axis]
            for given, axis in zip(self._given, kind, strict=False)
        ]
        listed = values.attr("coordinates").split() if values else []
        ranks = {}
        for x, y in itertools.product(*sides):
            spanned = x.varies | y.varies
            apart = x.varies.isdisjoint(y.varies) and max(len(x.varies), len(y.varies)) <= 1
            if x is y or values in (x, y) or not (apart or x.varies == y.varies):
                continue
            own = values is None or spanned <= set(values.dims)
            if own or all(self._given[:2]) or (values and self._may_alias(x, y, values)):
                ranks[x, y] = (
                    _span((x, y)),
                    own,
                    sum(axis.name in listed for axis in (x, y)),
                    sum(axis.group == (values.group if values else "") for axis in (x, y)),
                    sum(axis.dims == (axis.name,) for axis in (x, y)),
                    sides[0][x] + sides[1][y],
                )
        best = [pair for pair, rank in ranks.items() if rank == max(ranks.values())]
        if len(best) > 1 and values is not None:
            choices = listing(dict.fromkeys(axis.path for pair in best for axis in pair))
            raise InputError(f"The positions could be any of {choices}. Choose with --x and --y.")
        return best[0] if best else ()

    def _may_alias(self, x: Variable, y: Variable, values: Variable) -> bool:
        """Whether coordinates fit under other dimension names, as in NASA's level 2."""
        aliases = _aliases((x, y), values)
        fits = aliases and not any(dim in self._contents.variables for dim in aliases.values())
        return bool(fits or self._track((x, y), values))

    def _track(self, axes: Sequence[Variable], values: Variable) -> dict[str, str]:
        """OceanSITES gives a moving platform's positions dimensions of their own, one a time."""
        if not values.dims or any(axis.shape != values.shape[:1] for axis in axes):
            return {}
        if (own := {axis.dims[0] for axis in axes}) & set(values.dims):
            return {}
        along = self._contents.find(values.dims[0])
        others = (v for v in self._contents.variables.values() if v not in axes)
        if along is None or not names.as_time(along) or any(own & set(v.dims) for v in others):
            return {}
        return dict.fromkeys(own, values.dims[0])

    def _line(self, values: Variable | None) -> tuple[Variable, ...]:
        """The one coordinate of data along a line. Anything else has no positions."""
        x, y, _ = self._given
        if x and not y and not names.as_axis(x, "lon"):
            return (x,)
        contents = self._contents
        if values and not (x or y or contents.tabular):
            if len(values.dims) == 1 and not any(self._scores[k] for k in ("lon", "lat", "y")):
                along = contents.find("x") or contents.find(values.dims[0])
                numbers = along is not None and along.kind == "number"
                if along and numbers and not (names.as_time(along) or names.is_bookkeeping(along)):
                    return (along,)
            if {"x", "y"} <= set(values.dims) and not self.coordinates:
                return tuple(indices(dim, values.sizes[dim]) for dim in "xy")
        for variable in contents.variables.values():
            named = any(names.axis_by_name(variable.name, axis) for axis in self._scores)
            if named and variable.kind == "text" and variable.size:
                raise InputError(
                    f"The coordinate {variable.path!r} does not hold numbers: it begins with "
                    f"{str(variable.whole().flat[0])!r:.40}."
                )
        whose = f" for {values.path!r}" if values and not contents.tabular else ""
        choices = dict.fromkeys([*contents.variables, *(values.dims if values and whose else ())])
        raise InputError(
            f"No longitude and latitude, or x and y, were found{whose}. Name them with --x and "
            f"--y, from: {listing(choices)}. For data along a line, give --x alone."
        )


def _span(axes: Sequence[Variable]) -> int:
    """Along how many dimensions, up to two, some coordinates change. -1 if there are none."""
    return min(len({dim for axis in axes for dim in axis.varies}), 2) if axes else -1


def _aliases(axes: Iterable[Variable], values: Variable) -> dict[str, str]:
    first, *others = axes
    if len(first.dims) != 2 or any(axis.dims != first.dims for axis in others):
        return {}
    if first.shape != values.shape[-2:]:
        return {}
    pairs = [pair for pair in zip(first.dims, values.dims[-2:], strict=True) if pair[0] != pair[1]]
    return {} if any(theirs in values.dims for theirs, _ in pairs) else dict(pairs)


def own_mapping(
    contents: Contents, values: Variable | None, axes: Sequence[Variable]
) -> Coordinate | None:
    """The one that a variable names, or else the only one in its file."""
    if values is not None and (link := values.attr("grid_mapping")):
        found = contents.find(_linked(link, values, axes), values.group)
    else:
        if "mappings" not in contents.memo:
            every = contents.variables.values()
            contents.memo["mappings"] = [v for v in every if v.size <= 1 and states_system(v.attrs)]
        found = contents.memo["mappings"][0] if len(contents.memo["mappings"]) == 1 else None
    if found is None:
        return None
    attrs = {
        name: found.attr(name) if isinstance(value, bytes | str) else value
        for name, value in found.attrs.items()
        if not name.startswith("_") and name not in _NOT_PARAMETERS
    }
    return Coordinate(found.name, (), np.zeros((), np.int32), attrs)


def given_mapping(crs: str) -> Coordinate:
    """The one that --crs stands for."""
    try:
        return Coordinate("crs", (), np.zeros((), np.int32), mapping_of(crs))
    except InputError as error:
        raise InputError(f"--crs: {error}") from None


def is_readable(mapping: Coordinate, axes: Sequence[Variable], geographic: bool) -> bool:
    """Whether a file's mapping places its axes on the Earth. If not, --crs takes its place."""
    system = ReferenceSystem.of(geographic, [axis.attr("units") for axis in axes], mapping.attrs)
    try:
        return geographic or (system.on_earth and bool(system.scales()))
    except InputError:
        return False


def _linked(link: str, values: Variable, axes: Sequence[Variable]) -> str:
    """CF's long form, "crs: x y other: lon lat", gives each mapping coordinates of its own.

    That of the grid's dimensions is the one to keep, as it is what GIS programs place a map by.
    """
    _, *pieces = re.split(r"(\S+)\s*:", link)
    listed = {name: set(own.split()) for name, own in zip(pieces[::2], pieces[1::2], strict=True)}
    used = {axis.name for axis in axes}
    if all(axis.dims == (axis.name,) for axis in axes):
        return next((name for name in listed if listed[name] & used), next(iter(listed), link))
    for wanted in (set(values.dims), used):
        if found := next((name for name in listed if listed[name] & wanted), None):
            return found
    return next(iter(listed), link)
