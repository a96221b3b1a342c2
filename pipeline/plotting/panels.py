"""What the three panels show, as images on a view or as dots."""

from __future__ import annotations

import json
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from kriging.errors import InputError
from pipeline.grids.axis import Floats
from pipeline.grids.grid import Grid
from pipeline.grids.time_encoding import describe_time
from pipeline.plotting.view import View
from pipeline.result import attributes
from pipeline.result.records import Position

_MOST_DOTS = 200_000
_SPARSE = 0.04
"""With a smaller share of the mapped cells observed, they are drawn as dots, to be seen at all."""


@dataclass(frozen=True, eq=False)
class Panel:
    """An image on the view's pixels, or one value for each of (n, d) `points`."""

    title: str
    values: Floats
    points: Floats | None = None

    @property
    def finite(self) -> Floats:
        return self.values[np.isfinite(self.values)]


def panel_of(title: str, variable: xr.DataArray, view: View) -> Panel:
    if view.grid.kind == "points":
        return _dots(title, variable.values, view.grid.points())
    return Panel(title, view.image(variable))


def observed_cells(result: xr.Dataset, name: str, view: View, estimate: Panel) -> Panel:
    """A result keeps where the observations were, but not their values: these are estimates."""
    title, observed = "Observed cells", result[f"{name}_observed"]
    if view.grid.kind != "points":
        held = view.image(observed) == 1
        if held.sum() >= _SPARSE * estimate.finite.size:
            return Panel(title, np.where(held, estimate.values, np.nan))
    return _dots(title, *cells_where(observed, result[name], view))


def cells_where(flags: xr.DataArray, variable: xr.DataArray, view: View) -> tuple[Floats, Floats]:
    """A variable's values in the flagged cells, and where those are. It is read block by block."""
    values, points = [np.empty(0)], [np.empty((0, len(view.grid.axes)))]
    flags, variable = (each.transpose(*view.grid.dims) for each in (flags, variable))
    for block in view.grid.blocks():
        if (held := flags[block].values).any():
            values.append(variable[block].values[held])
            points.append(view.grid.points(block)[held])
    return np.concatenate(values), np.concatenate(points)


def unobserved_land(observed: xr.DataArray, land: NDArray[np.bool_], view: View) -> Any:
    """The pixels of land without an observation, if the data are of the sea. Otherwise False."""
    if view.grid.kind == "points" or land.all() or not land.any():
        return False
    held = view.image(observed) == 1
    # Coastal cells overlap the land, so even the sea's data have some pixels there.
    return land & ~held if held[land].mean() < 0.25 * held[~land].mean() else False


def observations_in(source: Any, result: xr.Dataset, name: str, at: Position, view: View) -> Panel:
    """The slice's own observations, read from the input as the job read them."""
    from pipeline.inputs import scan
    from pipeline.options import Options
    from pipeline.options.declared import DECLARED, READING

    stored = json.loads(result.attrs[attributes.OPTIONS])
    reading = {
        option: stored.get(option)
        for option, declared in DECLARED.items()
        if declared.group == READING and option != "error"
    }
    variable = None if isinstance(source, xr.DataArray) else name
    catalog = scan(source, Options.from_mapping(reading | {"var": variable}))
    piece = next((piece for piece in catalog.slices if _is_at(piece, at)), None)
    if piece is None:
        raise InputError(f"The input has no slice for {at.label}. Is it the one that was kriged?")
    found, grid = piece.read(), catalog.grid
    points, values, title = found.points, found.values, "Observations"
    if stored.get("log"):
        points, values = points[values > 0], values[values > 0]
    if grid is None or grid.kind == "points" or len(values) < 0.1 * _SPARSE * grid.size:
        return _dots(title, values, points)
    return Panel(title, _image_of(points, values, replace(view, grid=grid)))


def _is_at(piece: Any, at: Position) -> bool:
    times = [None if time is None else describe_time(time) for time in (piece.time, at.time)]
    return times[0] == times[1] and (at.level is None or bool(piece.level == at.level))


def _image_of(points: Floats, values: Floats, view: View) -> Floats:
    """The mean of the observations in the cell under each pixel."""
    grid: Grid = view.grid
    index, inside = view.cells_of(list(points.T))
    cells, which = np.unique(np.ravel_multi_index(index, grid.shape)[inside], return_inverse=True)
    means = np.bincount(which, values[inside]) / np.bincount(which)
    index, inside = view.under_pixels
    shown = np.ravel_multi_index(index, grid.shape)
    place = np.minimum(np.searchsorted(cells, shown), len(cells) - 1)
    return np.where(inside & (cells[place] == shown), means[place], np.nan)


def _dots(title: str, values: Floats, points: Floats) -> Panel:
    rows = np.flatnonzero(np.isfinite(values) & np.isfinite(points).all(axis=1))
    if len(rows) > _MOST_DOTS:
        rows = np.sort(np.random.default_rng(0).choice(rows, _MOST_DOTS, replace=False))
    return Panel(title, values[rows], points[rows])
