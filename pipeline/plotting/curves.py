"""The picture of a series: a value against time, with its interval."""

from __future__ import annotations

import json
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import cftime
import numpy as np
import xarray as xr
from matplotlib import dates
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter
from numpy.typing import NDArray

from kriging.errors import InputError
from pipeline.grids.axis import Floats
from pipeline.grids.grid import Grid
from pipeline.grids.locators import locator
from pipeline.plotting import colours
from pipeline.plotting.view import latitude_label, longitude_label
from pipeline.plotting.words import AS_TEXT, plain
from pipeline.result import attributes
from pipeline.result.layout import TIME
from pipeline.result.variables import REGION, back_transform, interval_of_means

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_LEVEL = 0.95
# As many as there are colours, and as many as fit along the axis.
_MOST_CURVES, _MOST_NAMES = 10, 40
_DAYS = "days since 1970-01-01"


class Curve(NamedTuple):
    """One place's or region's values at each time, NaN where there is no map.

    Attributes:
        observed: Whether the place held an observation, where that is known.
    """

    label: str
    estimate: Floats
    lower: Floats
    upper: Floats
    observed: NDArray[np.bool_] | None = None


def interval_level(result: xr.Dataset) -> float:
    """The probability of the intervals to draw: that of --interval, or else 95%."""
    return json.loads(result.attrs[attributes.OPTIONS]).get("interval") or _LEVEL


def point_curves(result: xr.Dataset, grid: Grid, places: Any, *, log: bool) -> list[Curve]:
    """The series of the cell at each place, in a result of one level. `log` is the job's."""
    if TIME not in result.dims:
        raise InputError("--at draws a series, and the result has no series of times.")
    name, curves = result.attrs[attributes.VARIABLE], []
    kriged = f"{name}_log" if log else name
    back = back_transform(json.loads(result.attrs[attributes.OPTIONS]))
    for place in _positions(places, len(grid.axes)):
        [(index, inside)] = locator(grid).nearest(list(place[:, None]))
        where = ", ".join(f"{each:g}" for each in place)
        if not inside.all():
            raise InputError(f"--at {where} is outside the result ({grid.ranges()}). Give x first.")
        wanted = {name, kriged, f"{kriged}_variance", f"{name}_observed"}
        wanted |= {f"{name}_lower", f"{name}_upper"} & set(result)
        cell = result[list(wanted)].isel({d: i[0] for d, i in zip(grid.dims, index, strict=True)})
        cell = cell.compute()
        if cell[name].isnull().all():
            raise InputError(f"The cell at {where} has no estimate at any time. Is it masked?")
        if f"{name}_lower" in cell:
            ends = cell[f"{name}_lower"].values, cell[f"{name}_upper"].values
        else:
            ends = back.interval(cell[kriged].values, cell[f"{kriged}_variance"].values, _LEVEL)
        centre = [float(cell[axis.name]) for axis in grid.axes]
        label = ", ".join(f"{each:.7g}" for each in centre)
        if grid.geographic:
            label = f"{latitude_label(round(centre[1], 3))} {longitude_label(round(centre[0], 3))}"
        curves.append(Curve(label, cell[name].values, *ends, cell[f"{name}_observed"].values))
    return curves


def region_curves(result: xr.Dataset, wanted: Any) -> list[Curve]:
    """The means of the regions with these names, or of all, in a result of one level."""
    name = f"{result.attrs[attributes.VARIABLE]}_mean"
    options = json.loads(result.attrs[attributes.OPTIONS])
    if not options.get("regions") or name not in result:
        raise InputError("The result has no regional means. Run the job with --regions.")
    names = [str(each) for each in np.atleast_1d(result[REGION].values)]
    means = (
        result[[name, f"{name}_variance"]].compute().transpose(REGION, ..., missing_dims="ignore")
    )
    mean, variance = (each.values.reshape(len(names), -1) for each in means.data_vars.values())
    chosen = [] if wanted is True else [str(each) for each in np.atleast_1d(wanted)]
    listed = ", ".join(plain(each, 30) for each in names[:12]) + ", ..." * (len(names) > 12)
    if unknown := [each for each in chosen if each not in names]:
        raise InputError(f"There is no region {unknown[0]!r}. There are: {listed}.")
    rows = [k for k in map(names.index, chosen or names) if np.isfinite(mean[k]).any()]
    if not rows:
        raise InputError("There is nothing to draw: no such region has a mean at any time.")
    if len(rows) > _MOST_CURVES and mean.shape[1] > 1:
        raise InputError(
            f"{len(rows)} series are too many for one picture. Name up to {_MOST_CURVES} after "
            f"--regions, from: {listed}."
        )
    lower, upper = interval_of_means(mean, variance, interval_level(result), options)
    return [Curve(names[k], mean[k], lower[k], upper[k]) for k in rows]


def draw_side_by_side(
    figure: Figure | None,
    curves: Sequence[Curve],
    *,
    level: float,
    quantity: str,
    title: str,
    log: bool | None,
) -> Figure:
    """As `draw_curves`, for curves of one time: a dot and a bar for each."""
    figure, ax = _one_panel(figure)
    estimate, lower, upper = np.array([curve[1:4] for curve in curves])[..., 0].T
    x, step = np.arange(len(curves)), -(-len(curves) // _MOST_NAMES)
    ax.vlines(x, lower, upper, "C0", alpha=0.4, linewidth=4, label=f"{100 * level:g}% interval")
    ax.plot(x, estimate, "o", color="C0", ms=4)
    names = [plain(curve.label, 24) for curve in curves[::step]]
    ax.set_xticks(x[::step], names, rotation=30, ha="right", fontsize=9, **AS_TEXT)
    ax.set_xlim(-0.6, len(x) - 0.4)
    ax.legend(frameon=False, fontsize=9)
    return _finished(figure, ax, estimate, quantity, title, log)


def draw_curves(
    figure: Figure | None,
    times: NDArray[Any],
    curves: Sequence[Curve],
    *,
    level: float,
    quantity: str,
    title: str,
    log: bool | None,
) -> Figure:
    """One panel of curves, each in a band that is its interval of probability `level`.

    Args:
        times: Dates of any calendar.
        quantity: The label of the vertical axis.
        log: Whether that is logarithmic. None decides by the values.
    """
    figure, ax = _one_panel(figure)
    x = _along_time(ax, times)
    handles: dict[str, Any] = {}
    size = float(np.clip(400 / len(x), 2.5, 5.5))
    for number, curve in enumerate(curves):
        colour = f"C{number}"
        ax.fill_between(x, curve.lower, curve.upper, color=colour, alpha=0.22, linewidth=0)
        # A band has no width at a time whose neighbours have no map.
        known = np.pad(np.isfinite(curve.estimate), 1)
        lone = known[1:-1] & ~known[:-2] & ~known[2:]
        ax.vlines(x[lone], curve.lower[lone], curve.upper[lone], colour, alpha=0.3, linewidth=4)
        handles[curve.label] = ax.plot(x, curve.estimate, color=colour, linewidth=1)[0]
        seen = np.ones(len(x), bool) if curve.observed is None else curve.observed.astype(bool)
        for rows, face in ((seen, colour), (~seen, "white")):
            ax.plot(x[rows], curve.estimate[rows], "o", color=colour, mfc=face, ms=size, mew=0.8)
    handles[f"{100 * level:g}% interval"] = ax.fill_between([], [], color="0.85", linewidth=0)
    if any(curve.observed is not None for curve in curves):
        for words, face in (("cell observed", "0.3"), ("gap filled", "white")):
            handles[words] = ax.plot([], [], "o", color="0.3", mfc=face, ms=5, mew=0.8)[0]
    legend = figure.legend(
        list(handles.values()),
        [" "] * len(handles),
        loc="outside lower center",
        ncols=min(len(handles), 5),
        frameon=False,
    )
    for text, label in zip(legend.get_texts(), handles, strict=True):
        text.set(text=plain(label, 30), fontsize=9, **AS_TEXT)
    estimates = np.concatenate([curve.estimate for curve in curves])
    return _finished(figure, ax, estimates, quantity, title, log)


def _one_panel(figure: Figure | None) -> tuple[Figure, Axes]:
    if figure is None:
        from matplotlib import pyplot

        figure = pyplot.figure()
    figure.set_size_inches(10, 4.2)
    figure.set_layout_engine("constrained")
    return figure, figure.subplots()


def _finished(
    figure: Figure, ax: Axes, estimates: Floats, quantity: str, title: str, log: bool | None
) -> Figure:
    _scale(ax, estimates, log)
    ax.set_ylabel(plain(quantity, 55), fontsize=9.5, **AS_TEXT)
    ax.grid(alpha=0.25)
    figure.suptitle(plain(title, 90), fontsize=13, **AS_TEXT)
    return figure


def _positions(places: Any, axes: int) -> Floats:
    try:
        positions = np.array(places, float, ndmin=2)
    except (TypeError, ValueError):
        positions = np.empty((0, 0))
    if positions.shape[1:] != (axes,) or not np.isfinite(positions).all():
        raise InputError(f"--at takes a position of {axes} numbers, x first, not {places!r:.60}.")
    return positions


def _along_time(ax: Axes, times: NDArray[Any]) -> NDArray[Any]:
    """Set up the axis, and give the times' places on it. Matplotlib knows only one calendar."""
    if times.dtype.kind == "M":
        ax.xaxis_date()
        ax.xaxis.set_major_locator(ticks := dates.AutoDateLocator())
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(ticks))
        return np.asarray(dates.date2num(times))
    calendar = times[0].calendar
    days = np.asarray(cftime.date2num(times, _DAYS, calendar), float)
    letters = 10 if np.ptp(days) >= 6 else 16
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=letters == 10))
    ax.xaxis.set_major_formatter(
        FuncFormatter(lambda day, _: str(cftime.num2date(day, _DAYS, calendar))[:letters])
    )
    return days


def _scale(ax: Axes, estimates: Floats, log: bool | None) -> None:
    estimates = estimates[np.isfinite(estimates)]
    if not (colours.wants_log(estimates) if log is None else log):
        return
    if estimates.min() <= 0:
        raise InputError("A logarithmic scale needs positive values. Give --no-log.")
    ax.set_yscale("log")
    ticks = colours.log_ticks(*ax.get_ylim())
    ax.set_yticks(ticks, [f"{tick:g}" for tick in ticks])
    ax.yaxis.set_minor_formatter(NullFormatter())
