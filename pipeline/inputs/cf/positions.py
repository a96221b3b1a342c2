"""Finding the variables that say where each value lies, and reading them."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from kriging.errors import InputError
from pipeline.inputs.cf import names
from pipeline.inputs.cf.packing import unpack
from pipeline.inputs.request import Request
from pipeline.inputs.variables import Contents, Floats, Selection, Variable, indices, listing

# What tables and swaths put for an unknown longitude or latitude, often without saying so.
_NOWHERE = (-999.0, -999.9, -999.99, -9999.0, -9999.9, -99999.0, 999.0, 999.9, 9999.0, 99999.0)


@dataclass(frozen=True)
class Positions:
    """The paths of the coordinates, x first.

    Attributes:
        aliases: The values' name for each dimension that the coordinates call something else.
    """

    paths: tuple[str, ...]
    geographic: bool
    aliases: dict[str, str] = field(default_factory=dict)

    def variables(self, contents: Contents) -> list[Variable]:
        return [contents.named(path, "the positions") for path in self.paths]

    def read(self, contents: Contents, selection: Selection, dims: Sequence[str]) -> list[Floats]:
        """Each coordinate, arranged as by `Variable.take`, with NaN where it is unknown."""
        axes = self.variables(contents)
        columns = [
            self._read(axis, limit, selection, dims)
            for axis, limit in zip(axes, (360, 90, 0), strict=False)
        ]
        for k, backwards in enumerate(names.run_backwards(*axes) if self.geographic else ()):
            if backwards:  # People head a column "°W" and still write the minus sign.
                columns[k] = -np.abs(columns[k]) if "header" in axes[k].attrs else -columns[k]
        return columns

    def _read(
        self, axis: Variable, limit: int, selection: Selection, dims: Sequence[str]
    ) -> Floats:
        values, invalid = unpack(axis.take(selection, dims), axis.attrs)
        if not self.geographic:
            return values
        if axis.attr("units").lower().startswith("rad"):
            values = np.clip(np.degrees(values), -limit, limit)
        # A valid range alone is not believed: it outlives a change of longitude convention.
        values[(np.abs(values) > limit) & (invalid | np.isin(values, _NOWHERE))] = np.nan
        return values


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
        x, y, z = self._given
        kinds = [("x", "y"), ("lon", "lat")]
        if self._request.geometry != "plane" and not z:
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
        geographic = len(pair) == 2 and all(map(names.as_axis, pair, ("lon", "lat")))
        in_degrees = self._request.geometry == "sphere" or self._is_unprojected(values)
        if in_degrees and len(axes) == len(pair) == 2:
            geographic |= not any(axis.attr("units").lower() in names.LENGTHS for axis in pair)
        if self._request.geometry == "plane" and geographic:
            geographic = not any(map(self._is_beyond, pair, (1080, 90.001)))
        if (x or y) and len(pair) == 2 and all(map(names.as_axis, pair, ("lat", "lon"))):
            raise InputError("--x names a latitude and --y a longitude. Swap them.")
        if z and geographic:
            raise InputError("--z needs x and y in its own unit, not longitude and latitude.")
        aliases = (_aliases(pair, values) or self._track(pair, values)) if values else {}
        for axis in axes:
            if values and not {aliases.get(dim, dim) for dim in axis.varies} <= set(values.dims):
                raise InputError(
                    f"{axis.path!r} lies on ({listing(axis.dims)}), so it cannot place "
                    f"{values.path!r}, which lies on ({listing(values.dims)})."
                )
        return Positions(tuple(axis.path for axis in axes), geographic, aliases)

    def _is_unprojected(self, values: Variable | None) -> bool:
        """Whether the grid mapping says that x and y are degrees, as a GeoTIFF's does."""
        kinds = {
            variable.attr("grid_mapping_name")
            for variable in self._contents.variables.values()
            if not values or values.attr("grid_mapping") in ("", variable.name)
        }
        return kinds - {""} == {"latitude_longitude"} and not self._scores["lon"]

    def _is_beyond(self, axis: Variable, limit: float) -> bool:
        """Whether a so-called longitude or latitude cannot be in degrees."""
        if (key := (axis.path, limit)) not in self._contents.memo:
            values, invalid = unpack(axis.whole(), axis.attrs)
            beyond = (np.abs(values) > limit) & ~invalid & ~np.isin(values, _NOWHERE)
            self._contents.memo[key] = beyond.any()
        return bool(self._contents.memo[key])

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
        own, along = {axis.dims[0] for axis in axes}, self._contents.find(values.dims[0])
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
