"""What each variable and dimension of an input is for: value, position, time, level or aid."""

from __future__ import annotations

import itertools
import re
from dataclasses import dataclass

import numpy as np

from kriging.errors import InputError
from pipeline.inputs.cf import names
from pipeline.inputs.cf.positions import Finder, Positions
from pipeline.inputs.cf.time_columns import with_dates
from pipeline.inputs.cf.time_coordinate import TimeCoordinate, find_lag, find_time
from pipeline.inputs.cf.time_values import has_dates
from pipeline.inputs.cf.vertical import find_vertical
from pipeline.inputs.data_model import Contents, Variable, indices, listing
from pipeline.inputs.request import Request

_SAMPLING = (
    "point",
    "timeseries",
    "trajectory",
    "profile",
    "timeseriesprofile",
    "trajectoryprofile",
)


@dataclass(frozen=True)
class Roles:
    """The parts that variables play in one input, by their paths. It is small, and pickles.

    Attributes:
        dims: The dimensions along which the observations of one slice lie.
        outer: The values' other dimensions that are longer than one.
        scattered: Whether the observations are rows, stations or profiles, and not cells.
        vertical: A depth that changes from one observation to the next.
        lag: How long after its grid's time each cell was observed, as GHRSST's sst_dtime says.
    """

    values: str
    positions: Positions
    dims: tuple[str, ...]
    outer: tuple[str, ...]
    scattered: bool
    time: TimeCoordinate | None
    vertical: str | None
    lag: str | None = None

    @property
    def timed_rows(self) -> bool:
        """Whether each observation has a time of its own."""
        return self.time is not None and bool(set(self.time.dims) & set(self.dims))

    def aid(self, contents: Contents, name: str, option: str, *, numbers: bool = True) -> Variable:
        """A variable that has a value for each observation."""
        values = contents.variables[self.values]
        # Ragged arrays keep a copy for each quantity's rows in a group named after those.
        found = contents.variables.get("/".join([*values.dims, name]))
        found = found or contents.find(name, values.group) or contents.named(name, option)
        if not found.varies <= set(values.dims):
            raise InputError(
                f"{option} {name!r} lies on ({listing(found.dims)}), and the data on "
                f"({listing(values.dims)}), so it has no value for each observation."
            )
        if numbers and found.kind != "number":
            raise InputError(f"{option} {name!r} does not hold numbers.")
        return with_dates(contents, found) if contents.tabular and found.kind == "text" else found

    def bias(self, contents: Contents) -> Variable | None:
        """GHRSST's estimate of the sensor's bias, which is for its temperature alone."""
        values = contents.variables[self.values]
        bias = contents.find("sses_bias", values.group)
        fits = bias is not None and bias.varies <= set(values.dims)
        return bias if fits and values.name.lower() == "sea_surface_temperature" else None


def analyse(contents: Contents, request: Request, option: str = "--var") -> Roles:
    """Work out an input's structure. Read it afterwards through `Positions.aliases`."""
    finder = Finder(contents, request)
    values = choose(contents, finder, request, option)
    if len(set(values.dims)) < len(values.dims):
        raise InputError(f"{values.path!r} lies twice on one dimension, so it is not a map.")
    positions = finder.of(values)
    contents = contents.renamed(positions.aliases)
    values, axes = contents.variables[values.path], positions.variables(contents)
    time = find_time(contents, values, request)

    placed = spanned(axes) & set(values.dims)
    sampled = str(contents.attrs.get("featureType", "")).lower() in _SAMPLING
    along_one = len(axes) > 1 and len(placed) < 2
    if len(placed) > max(2, len(axes)) and not sampled:
        ordered = [dim for dim in values.dims if dim in placed]
        placed = set(surface_dims(contents, positions, ordered))
    inner = set(placed)
    if time and inner & set(time.dims):
        inner |= set(time.dims)
    scattered = contents.tabular or along_one or inner != placed
    scattered |= sampled and len(axes[0].varies) > 1
    vertical = find_vertical(contents, values, positions, time, inner) if scattered else None
    if vertical:
        inner |= vertical.varies
    return Roles(
        values.path,
        positions,
        tuple(dim for dim in values.dims if dim in inner),
        tuple(dim for dim in values.dims if dim in values.varies - inner),
        scattered,
        time,
        vertical.path if vertical else None,
        find_lag(contents, values, request),
    )


def spanned(axes: list[Variable]) -> set[str]:
    """The dimensions of some coordinates, without those of size one that merely pad them."""
    return {dim for axis in axes for dim in axis.dims if dim in axis.varies or len(axis.dims) == 1}


def surface_dims(contents: Contents, positions: Positions, dims: list[str]) -> list[str]:
    """Of the positions' dimensions, those of one map: the last two, and any of its tiles.

    Along the others the positions are repeated, or move with time or lean with depth.
    """
    count = max(2, len(positions.paths))
    tiles = [dim for dim in dims[:-count] if _is_tiled(contents, positions, dims, dim)]
    return tiles + dims[-count:]


def _is_tiled(contents: Contents, positions: Positions, dims: list[str], dim: str) -> bool:
    along = [v for v in contents.variables.values() if v.dims == (dim,)] + [indices(dim, 1)]
    if any(names.as_time(v) or names.as_vertical(v) for v in along):
        return False
    sizes = positions.variables(contents)[0].sizes
    at: dict[str, int | slice] = dict.fromkeys(dims, 0)
    at |= {each: slice(None, None, max(1, sizes[each] // 16)) for each in dims[-2:]}
    at[dim] = slice(None)
    for axis in positions.read(contents, at, [dim, *dims[-2:]]):
        tiles = [tile for tile in axis if np.isfinite(tile).any()]
        for one, other in itertools.pairwise(tiles):
            if abs(np.nanmean(one) - np.nanmean(other)) > (np.nanmax(one) - np.nanmin(one)) / 4:
                return True
    return False


def choose(contents: Contents, finder: Finder, request: Request, option: str = "--var") -> Variable:
    noun = "column" if contents.tabular else "variable"
    if request.var is not None:
        found = contents.find(request.var)
        if found is not None and found.kind == "number":
            return found
        problem = f"The {noun} {request.var!r} does not hold numbers"
        if found is None:
            problem = f"There is no {noun} {request.var!r}"
        elif found.size and found.kind == "text":
            problem += f" (it begins with {str(found.whole().flat[0])!r:.40})"
        choices = [variable.path for variable in placed_variables(contents, finder)]
        raise InputError(f"{problem}. Choose with {option} from: {listing(choices)}.")

    candidates = placed_variables(contents, finder)
    if len(shortlist := likeliest(contents, candidates, request)) == 1:
        return shortlist[0]
    if not candidates:
        raise InputError(
            f"No {noun} holds numbers to krige. There are: {listing(contents.variables)}."
        )
    choices = [variable.path for variable in candidates]
    raise InputError(f"There are several {noun}s. Choose with {option} from: {listing(choices)}.")


def likeliest(contents: Contents, candidates: list[Variable], request: Request) -> list[Variable]:
    """Those that are not flags, identifiers, depths or the like, if there are any."""
    helpers = {contents.find(name) for name in request.helpers}
    helpers |= _linked(contents, "ancillary_variables")
    likely = [v for v in candidates if v not in helpers and not names.is_bookkeeping(v)]
    return [v for v in likely if not names.is_setting(v)] or likely or candidates


def placed_variables(contents: Contents, finder: Finder, *, needed: bool = True) -> list[Variable]:
    """The variables of numbers that have positions, and are not coordinates."""
    apart = finder.coordinates | _linked(contents, "coordinates", "bounds", "grid_mapping")
    placed: list[Variable] = []
    refusals: list[InputError] = []
    for variable in contents.variables.values():
        if (
            variable.kind != "number"
            or variable in apart
            or variable.dims in ((), (variable.name,))
        ):
            continue
        if "is_coordinate" in variable.attrs or has_dates(variable):
            continue
        try:
            finder.locate(variable)
            placed.append(variable)
        except InputError as refusal:
            refusals.append(refusal)
            if contents.tabular:  # Its other columns have the same rows, and would fare alike.
                break
    if needed and refusals and not placed:
        raise refusals[0]
    return placed


def _linked(contents: Contents, *attributes: str) -> set[Variable | None]:
    """The variables that others name in these attributes."""
    links = {
        (name, variable.group)
        for variable in contents.variables.values()
        for attribute in attributes
        for name in re.findall(r"[^\s,:]+", variable.attr(attribute))
    }
    paths = {path for name, group in links for path in (name, f"{group}/{name}")}
    return {contents.variables.get(path) for path in paths}
