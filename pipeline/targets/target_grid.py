"""Choosing the target grid from the input and --grid, --points, --resolution and --bbox."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from kriging.errors import InputError
from kriging.model.geometry import GEOMETRIES
from pipeline.grids.axis import Axis, Floats
from pipeline.grids.box import Box, around_grid, around_points, check_size, step_for
from pipeline.grids.grid import Grid
from pipeline.grids.reference_systems import Transform, lined_up
from pipeline.inputs import Catalog, read_grid, read_points
from pipeline.options import Options


def choose_grid(catalog: Catalog, options: Options) -> tuple[Grid, list[str]]:
    """The grid that the options ask for, and notes on whatever was chosen for the user."""
    notes: list[str] = []
    if options.grid is not None or options.points is not None:
        grid, notes = _given(catalog, options)
    elif options.resolution is None and catalog.grid is not None:
        grid = catalog.grid
    elif options.resolution is None and catalog.grid_difference:
        raise InputError(
            f"{catalog.grid_difference.rstrip('.')}. Choose one target for them all, with --grid "
            "or with --bbox and --resolution."
        )
    else:
        return _regular(catalog, options)
    if options.bbox:
        grid = Box.checked(options.bbox, geographic=grid.geographic).cut(grid)
    check_size(*grid.shape)
    return grid, notes


def sized(grid: Grid, catalog: Catalog, options: Options) -> Grid:
    """A grid that shows how large the cells are: a lone row or column is given a neighbour.

    Raises:
        InputError: Nothing says how large they are.
    """
    if grid.kind != "points" and min(grid.shape) > 1:
        return grid
    uncut = grid
    if options.bbox and options.resolution is None and (options.grid is not None or catalog.grid):
        uncut = choose_grid(catalog, replace(options, bbox=None))[0]
    if uncut.kind != "rectilinear" or not (options.resolution or min(uncut.shape) > 1):
        raise InputError(
            f"--block averages over cells, but a target of {grid.describe()} does not show how "
            "large a cell is. Give one box with --bbox and --resolution, or a grid with at least "
            "two cells each way, or leave --block out."
        )
    axes = list(grid.axes)
    for k, axis in enumerate(grid.axes):
        if len(centre := axis.values.astype(float)) == 1:
            whole = Axis(uncut.axes[k], circular=grid.system.circular and k == 0)
            width = options.resolution or whole.widths[whole.nearest(centre)[0]]
            axes[k] = replace(axis, values=np.append(centre, centre - np.copysign(width, centre)))
    return replace(grid, axes=tuple(axes), labels=())


def _given(catalog: Catalog, options: Options) -> tuple[Grid, list[str]]:
    frame = catalog.frame
    if options.grid is not None:
        what, grid = "--grid", read_grid(options.grid, options)
    elif isinstance(options.points, list | tuple | np.ndarray):
        what, grid = "--points", _listed(options.points, frame)
    else:
        what, grid = "--points", read_points(options.points, options)
    if frame.geographic:
        grid = grid.in_degrees() or grid
    notes = []
    if not (grid.geographic or frame.geographic) and len(grid.axes) == len(frame.axes):
        if grid.system.on_earth and not frame.system.on_earth:
            notes.append(
                f"The input states no reference system, and is taken to be in that of {what}: "
                f"{grid.system.describe()}. If it is in another, give --crs."
            )
        grid = _completed(grid, frame)
    if lined_up(grid.system, catalog.system, what):
        notes.append(
            f"The targets are in {grid.system.describe()}. They are converted for the kriging, "
            f"which is in {catalog.system.describe()}."
        )
    if not all(np.isfinite(axis.values).any() for axis in grid.axes):
        raise InputError(f"{what} holds no positions.")
    if grid.geographic and options.geometry != "plane":
        furthest = [np.nanmax(np.abs(axis.values), initial=0) for axis in grid.axes]
        try:
            GEOMETRIES["sphere"].check(np.array([furthest], float))
        except InputError as error:
            raise InputError(f"In {what}, {error}.") from None
    return grid, notes


def _completed(grid: Grid, frame: Grid) -> Grid:
    """Targets on the plane that state no reference system have the input's, and its units."""
    if grid.system.on_earth:
        return grid
    axes = tuple(
        axis if unit or not theirs else replace(axis, attrs={**axis.attrs, "units": theirs})
        for axis, unit, theirs in zip(grid.axes, grid.system.units, frame.system.units, strict=True)
    )
    return replace(grid, axes=axes, mapping=frame.mapping or grid.mapping)


def _listed(given: Any, frame: Grid) -> Grid:
    columns = frame.system.describe()
    wanted = f"points must have the shape (n, {len(frame.axes)}): {columns} in rows"
    try:
        points: Floats = np.ma.asarray(given, float).filled(np.nan)
    except (TypeError, ValueError):
        raise InputError(f"{wanted}, all numbers.") from None
    if points.ndim == 1:  # Places along a line, or else one point.
        points = points[:, None] if len(frame.axes) == 1 else points[None]
    if points.shape[1:] != (len(frame.axes),):
        raise InputError(f"{wanted}. These have the shape {points.shape}.")
    points = np.where(np.isfinite(points), points, np.nan)
    return Grid.from_points(points, geographic=frame.geographic)


def _regular(catalog: Catalog, options: Options) -> tuple[Grid, list[str]]:
    """A new grid, in the input's own coordinates. The data settle what the options leave open."""
    frame, step = catalog.frame, options.resolution
    box = Box.checked(options.bbox, geographic=frame.geographic) if options.bbox else None
    if len(frame.axes) != 2:
        raise InputError(
            f"A new grid needs two coordinates, and the observations have {len(frame.axes)}. "
            "List the places to predict with --points."
        )
    from_data = box is None and catalog.grid is None
    if box is None:
        if catalog.grid is None:
            back = Transform.between(catalog.system, frame.system)
            in_frame = map(back.points, observed_points(catalog))
            box, count = around_points(in_frame, geographic=frame.geographic)
            step = step or step_for(_with_room(box), count)
        else:
            box = around_grid(catalog.grid)
        assert step is not None
        box = box.widened(step)
    step = step or step_for(box, max(piece.size for piece in catalog.slices))
    grid, notes = _like(box.divided(step), frame), []
    if from_data or options.resolution is None:
        bounds = " ".join(f"{b:.10g}" for b in (box.west, box.south, box.east, box.north))
        notes.append(
            f"The target is a grid of {grid.describe()} chosen to suit the data, as if by "
            f"--bbox {bounds} --resolution {step:g}. Give those to keep it as the data change."
        )
    return grid, notes


def observed_points(catalog: Catalog) -> Iterator[Floats]:
    """Those of each slice that can be read."""
    dropped, count = Counter[str](), 0
    for piece in catalog.slices:
        try:
            found = piece.read()
        except InputError:
            if len(catalog.slices) == 1:  # Among several, it is recorded as failed in its turn.
                raise
            continue
        dropped.update(found.dropped)
        count += len(found)
        yield found.points
    if dropped and not count:
        causes = ", ".join(f"{n:,} {cause}" for cause, n in dropped.items())
        raise InputError(
            f"The input holds no observations to lay a grid around. Left out {causes}."
        )


def _with_room(box: Box) -> Box:
    if box.east == box.west and box.north == box.south:
        raise InputError(
            f"Every observation is at one position, ({box.west:g}, {box.south:g}), so there is no "
            "area to map. Kriging needs several places; with --model, --bbox and --resolution "
            "it can spread one."
        )
    return box


def _like(grid: Grid, frame: Grid) -> Grid:
    """A new grid under the input's own names for its axes, with their units and projection."""
    if frame.geographic and frame.kind != "rectilinear":
        return replace(grid, mapping=frame.mapping if frame.system.mapping else None)
    kept = () if frame.geographic else ("standard_name", "long_name", "units")
    axes = []
    for new, old in zip(grid.axes, frame.axes, strict=True):
        name = old.name if frame.kind == "rectilinear" else new.name
        attrs = {**new.attrs, **{key: old.attrs[key] for key in kept if key in old.attrs}}
        axes.append(replace(new, name=name, dims=(name,), attrs=attrs))
    return Grid((axes[1].name, axes[0].name), tuple(axes), frame.geographic, mapping=frame.mapping)
