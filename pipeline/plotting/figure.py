"""The picture of one slice: its layout, colour bars and words."""

from __future__ import annotations

import os
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm
from matplotlib.ticker import NullLocator

from kriging.errors import InputError
from pipeline.grids.grid import Coordinate, Grid
from pipeline.grids.grid_mappings import states_system
from pipeline.plotting import colours, marks
from pipeline.plotting.curves import (
    draw_curves,
    draw_side_by_side,
    interval_level,
    point_curves,
    region_curves,
)
from pipeline.plotting.panels import (
    Panel,
    cells_where,
    observations_in,
    observed_cells,
    panel_of,
    unobserved_land,
)
from pipeline.plotting.polar import from_best_side
from pipeline.plotting.selection import one_level, one_slice
from pipeline.plotting.view import View
from pipeline.plotting.words import AS_TEXT, plain, quantity_of, with_units
from pipeline.result import attributes
from pipeline.result.layout import TIME
from pipeline.result.records import Position
from pipeline.result.structure import Structure, structure_of
from pipeline.store import open_result

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_PANEL_INCHES, _TALLEST_INCHES = 4.0, 5.2


def plot(
    result: xr.Dataset | str | os.PathLike[str],
    *,
    observations: Any = None,
    at: Any = None,
    regions: Any = None,
    time: Any = None,
    level: float | None = None,
    bbox: tuple[float, float, float, float] | None = None,
    log: bool | None = None,
    cmap: str | None = None,
    land: bool = True,
    hatch: bool = True,
    title: str | None = None,
    figure: Figure | None = None,
) -> Figure:
    """Draw one slice's observations, estimate and uncertainty side by side, or a series.

    Args:
        result: What `krige` returned, or the path or URL of what `run` wrote.
        observations: The input that was kriged. A result records only which cells were observed,
            so without this the first panel shows the estimate in those cells.
        at: A position, x first, or a list of them. Their cells are then drawn against time, each
            with its interval, in place of a map.
        regions: True, or some regions' names, to draw their means in the same way.
        time: A date or the start of one, such as "2024-06". By default the latest slice done.
        level: A depth or height. By default the first.
        bbox: The west, south, east and north of the part to draw.
        log: Whether the colour scale is logarithmic. By default it is for a kriged logarithm,
            and for positive values that are very skewed.
        cmap: A Matplotlib or cmocean colour map. By default one made for the quantity.
        land: Whether to draw land and its coast. It hides estimates there if the data are at sea.
        hatch: Whether to fade and hatch the estimate where the data say next to nothing.
        figure: An empty figure to draw in. By default, a new one of pyplot's.

    >>> import pandas as pd, pipeline
    >>> from kriging import Exponential
    >>> from matplotlib.figure import Figure
    >>> table = pd.DataFrame({"x": [0, 4, 9], "y": [0, 8, 1], "zinc": [3.0, 5.0, 4.0]})
    >>> model = Exponential(sill=1, length=5)
    >>> result = pipeline.krige(table, model=model, bbox=(0, 0, 10, 10), resolution=1)
    >>> figure = pipeline.plot(result, observations=table, figure=Figure())
    >>> [ax.get_title() for ax in figure.axes[:3]]
    ['Observations', 'Estimate', 'Uncertainty']
    """
    stored = not isinstance(result, xr.Dataset)
    result = result if isinstance(result, xr.Dataset) else open_result(result)
    structure = _structure(result)
    regions = None if regions is False else regions
    if at is not None or regions is not None:
        series = "--at" if regions is None else "--regions"
        of_a_map = {"--input": observations, "--time": time, "--bbox": bbox, "--cmap": cmap}
        if at is not None and regions is not None:
            raise InputError("Give --at or --regions, not both.")
        if given := [name for name, value in of_a_map.items() if value is not None]:
            raise InputError(f"{series} draws a series, and {given[0]} concerns a map. Drop one.")
        result = one_level(result, structure.level, level)
        return _series(result, structure, at, regions, log, title, figure)
    result, position = one_slice(result, structure.level, time, level, stored=stored)
    name, view = result.attrs[attributes.VARIABLE], View.of(_grid(result, structure), bbox)
    attrs = result[name].attrs

    if bbox is None and view.grid.kind != "points":
        view = view.closer(view.image(result[name])) or view
    view = from_best_side(view)
    estimate = panel_of("Estimate", result[name], view)
    if not estimate.finite.size:
        raise InputError(f"There is nothing to draw: no cell in view has an estimate of {name}.")
    if observations is None:
        seen = observed_cells(result, name, view, estimate)
    else:
        seen = observations_in(observations, result, structure.source, position, view)
    kriged = f"{name}_log" if structure.log else name
    variance = panel_of("Uncertainty", result[f"{kriged}_variance"], view)
    ground = view.land() if land else None
    if ground is not None:
        hidden = unobserved_land(result[f"{name}_observed"], ground, view)
        if np.any(hidden):
            estimate, variance = (
                replace(panel, values=np.where(hidden, np.nan, panel.values))
                for panel in (estimate, variance)
            )
    spread, spread_label = _uncertainty(variance, attrs, structure.log)

    kind = colours.kind_of(name, attrs)
    # Far from the data an estimate may run off, and it would take the colours with it.
    typical = seen.finite if seen.finite.size >= 100 and bbox is None else estimate.finite
    log = (structure.log or colours.wants_log(typical)) if log is None else log
    scale = colours.scale_for(typical, log=log, centred=kind == "balance")
    shades = ScalarMappable(scale, colours.colour_map(kind, cmap))
    spread_scale = colours.spread_scale(spread.finite, relative=structure.log)
    doubts = ScalarMappable(spread_scale, colours.colour_map("matter"))

    figure, axes, bars = _laid_out(figure, view)
    for ax, panel, key in zip(
        axes, (seen, estimate, spread), (shades, shades, doubts), strict=True
    ):
        _draw(ax, panel, key, view)
        view.draw_frame(ax, ground)
    if hatch:
        unknown = variance.values > marks.uninformed_variance(result, name, kriged, view)
        _legend(axes[1], marks.veil(axes[1], replace(variance, values=unknown.astype(float)), view))
    if (rejected := result.get(f"{name}_rejected")) is not None:
        cells = cells_where(rejected, rejected, view)[1]
        _legend(axes[0], marks.cross_out(axes[0], cells, int(result["n_rejected"]), view))
    _name_axes(axes, view.grid)
    quantity = quantity_of(structure.source, attrs)
    _colour_bar(figure, bars[0], shades, estimate, with_units(plain(quantity, 55), attrs))
    _colour_bar(figure, bars[1], doubts, spread, spread_label)
    title = _title(quantity, result, position, structure) if title is None else title
    width, height = figure.get_size_inches()
    figure.suptitle(plain(title, int(9 * width)), y=1 - 0.12 / height, fontsize=13, **AS_TEXT)
    return figure


def _series(
    result: xr.Dataset,
    structure: Structure,
    at: Any,
    regions: Any,
    log: bool | None,
    title: str | None,
    figure: Figure | None,
) -> Figure:
    if regions is None:
        curves = point_curves(result, _grid(result, structure), at, log=structure.log)
        place = f" at {curves[0].label}" * (len(curves) == 1)
    else:
        curves = region_curves(result, regions)
        place = f", mean over {curves[0].label}" if len(curves) == 1 else ", regional means"
    attrs = result[result.attrs[attributes.VARIABLE]].attrs
    quantity = quantity_of(structure.source, attrs)
    if title is None:
        title = plain(quantity, 50) + place
        if structure.level in result.coords:
            title += ", " + _level(result, structure, result[structure.level].values[()])
    alone = regions is not None and result.sizes.get(TIME, 1) == 1
    draw: Any = draw_side_by_side if alone else draw_curves
    return draw(
        figure,
        *([] if alone else [result[TIME].values]),
        curves,
        level=interval_level(result),
        quantity=with_units(plain(quantity, 35), attrs),
        title=title,
        log=(structure.log or None) if log is None else log,
    )


def _structure(result: xr.Dataset) -> Structure:
    if (structure := structure_of("The result", result.attrs)) is None:
        raise InputError("Only a result of pipeline.krige or pipeline.run can be drawn.")
    return structure


def _grid(result: xr.Dataset, structure: Structure) -> Grid:
    parts = {
        str(name): Coordinate(str(name), tuple(map(str, part.dims)), part.values, part.attrs)
        for name, part in result.coords.items()
        if part.dims and set(part.dims) <= set(structure.dims)
    }
    if not set(structure.dims) <= set(result.dims) or len(structure.axes) < 2:
        raise InputError("A picture needs a map in two dimensions, or a list of points.")
    # Points in three dimensions are seen from above.
    axes = tuple(parts.pop(name) for name in structure.axes[:2])
    mapping = None
    for name, part in result.variables.items():
        if not part.dims and states_system(part.attrs):
            mapping = Coordinate(str(name), (), part.values, part.attrs)
    return Grid(tuple(structure.dims), axes, structure.geographic, tuple(parts.values()), mapping)


def _uncertainty(panel: Panel, attrs: Any, log: bool) -> tuple[Panel, str]:
    """From the variance of what was kriged."""
    if not log:
        label = with_units("standard deviation", attrs)
        return replace(panel, values=np.sqrt(panel.values)), label
    # A log-normal's spread grows with its mean, so in its own units it would repeat the estimate.
    relative = 100 * np.sqrt(np.expm1(panel.values))
    return replace(panel, values=relative), "standard deviation (% of the estimate)"


def _laid_out(figure: Figure | None, view: View) -> tuple[Figure, list[Axes], list[Axes]]:
    """A figure with three panels and two colour bars. Lengths here are in inches."""
    if figure is None:
        from matplotlib import pyplot

        figure = pyplot.figure()
    height = min(_PANEL_INCHES * (1.3 if view.aspect > 1.8 else 1) / view.aspect, _TALLEST_INCHES)
    width, gap = max(height * view.aspect, 2.7), 0.2
    left, below = (0.7, 1.15) if view.grid.geographic else (1.0, 1.35)
    whole = left + 3 * width + 2 * gap + 0.3, below + height + 0.75
    figure.set_size_inches(whole)
    figure.set_layout_engine("none")

    def add(*box: float) -> Axes:
        return figure.add_axes(tuple(np.divide(box, whole * 2)))

    starts = [left + k * (width + gap) for k in range(3)]
    axes = [add(start, below, width, height) for start in starts]
    for ax in axes[1:]:
        ax.sharex(axes[0])
        ax.sharey(axes[0])
        ax.tick_params(labelleft=False)
    shared = add(left + 0.3 * width, 0.6, 1.4 * width + gap, 0.14)
    return figure, axes, [shared, add(starts[2] + 0.05 * width, 0.6, 0.9 * width, 0.14)]


def _draw(ax: Axes, panel: Panel, key: ScalarMappable, view: View) -> None:
    style: dict[str, Any] = {"cmap": key.cmap, "norm": key.norm}
    if panel.points is None:
        ax.imshow(panel.values, origin="lower", extent=view.extent, zorder=1, **style)
    else:
        style |= _dot_style(len(panel.values), view)
        ax.scatter(*view.placed(panel.points), c=panel.values, zorder=3, **style)
    if not panel.finite.size:
        ax.text(0.5, 0.5, "none here", transform=ax.transAxes, ha="center", color="0.4")
    ax.set_title(panel.title, fontsize=11)
    ax.tick_params(labelsize=8.5)


def _legend(ax: Axes, entries: list[Any]) -> None:
    if entries:
        ax.legend(handles=entries, loc="lower left", fontsize=7.5, borderaxespad=0.3)


def _dot_style(count: int, view: View) -> dict[str, Any]:
    """A few dots are outlined. Many are squares, which join up where they lie in rows."""
    if count <= 1000:
        return {"s": 28 if count <= 500 else 16, "edgecolors": colours.COAST, "linewidths": 0.3}
    size = max(40_000 / count / max(view.aspect, 1), 0.6)
    return {"s": min(size, 16), "marker": "s", "linewidths": 0, "rasterized": True}


def _name_axes(axes: list[Axes], grid: Grid) -> None:
    if not grid.geographic:
        x, y = (plain(with_units(axis.name, axis.attrs), 35) for axis in grid.axes)
        axes[0].set_ylabel(y, fontsize=9, **AS_TEXT)
        for ax in axes:
            ax.set_xlabel(x, fontsize=9, **AS_TEXT)


def _colour_bar(figure: Figure, ax: Axes, key: ScalarMappable, panel: Panel, label: str) -> None:
    low, high = key.get_clim()
    beyond = bool(panel.finite.min() < low), bool(panel.finite.max() > high)
    extend = ("neither", "min", "max", "both")[beyond[0] + 2 * beyond[1]]
    bar = figure.colorbar(key, cax=ax, orientation="horizontal", extend=extend, extendfrac=0.03)
    if isinstance(key.norm, LogNorm):
        ticks = colours.log_ticks(low, high)
        bar.set_ticks(ticks, labels=[f"{tick:g}" for tick in ticks])
        bar.ax.xaxis.set_minor_locator(NullLocator())
    bar.ax.tick_params(labelsize=8.5)
    bar.set_label(plain(label, int(14 * ax.bbox.width / figure.dpi)), fontsize=9.5, **AS_TEXT)


def _level(result: xr.Dataset, structure: Structure, level: Any) -> str:
    units = result[structure.level].attrs.get("units", "")
    return f"{structure.level} {level!s} {units}".rstrip()


def _title(quantity: str, result: xr.Dataset, at: Position, structure: Structure) -> str:
    parts = [plain(quantity, 70)]
    if at.time is not None:
        parts.append(Position(at.time).label.partition(".")[0].replace("T", " "))
    if at.level is not None:
        parts.append(_level(result, structure, at.level))
    count = int(result["n_observations"])
    return ", ".join(parts) + f" ({count:,} observation{'s' * (count != 1)})"
