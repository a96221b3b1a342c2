"""What each variable and dimension of an input is for: value, position, time, level or aid."""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np

from kriging.errors import InputError
from pipeline.inputs.cf import names
from pipeline.inputs.cf.data_variable import choose
from pipeline.inputs.cf.positions import Finder, Positions
from pipeline.inputs.cf.time_coordinate import Clock, find_clock, find_lag
from pipeline.inputs.cf.vertical import find_vertical
from pipeline.inputs.request import Request
from pipeline.inputs.variables import Contents, Variable, indices, listing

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
    clock: Clock | None
    vertical: str | None
    lag: str | None = None

    @property
    def timed_rows(self) -> bool:
        """Whether each observation has a time of its own."""
        return self.clock is not None and bool(set(self.clock.dims) & set(self.dims))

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
        return found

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
    clock = find_clock(contents, values, request)

    placed = spanned(axes) & set(values.dims)
    sampled = str(contents.attrs.get("featureType", "")).lower() in _SAMPLING
    along_one = len(axes) > 1 and len(placed) < 2
    if len(placed) > max(2, len(axes)) and not sampled:
        ordered = [dim for dim in values.dims if dim in placed]
        placed = set(surface_dims(contents, positions, ordered))
    inner = set(placed)
    if clock and inner & set(clock.dims):
        inner |= set(clock.dims)
    scattered = contents.tabular or along_one or inner != placed
    scattered |= sampled and len(axes[0].varies) > 1
    vertical = find_vertical(contents, values, positions, inner) if scattered else None
    if vertical:
        inner |= vertical.varies
    return Roles(
        values.path,
        positions,
        tuple(dim for dim in values.dims if dim in inner),
        tuple(dim for dim in values.dims if dim in values.varies - inner),
        scattered,
        clock,
        vertical.path if vertical else None,
        find_lag(contents, values),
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
