"""What is drawn over the panels: where the data say next to nothing, and what was rejected."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from matplotlib import rc_context
from matplotlib.colors import ListedColormap
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from kriging.model_file import ModelFile
from pipeline.grids.axis import Floats
from pipeline.plotting.panels import Panel, cells_where
from pipeline.plotting.view import View

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A kriging variance above this share of the field's own is hardly better than a guess.
_UNINFORMED = 0.8
_FEWEST_CELLS = 20
_HATCH, _VEIL, _INK, _REJECTED = "////", (1.0, 1.0, 1.0, 0.5), "0.35", "#e6007e"


def uninformed_variance(result: xr.Dataset, name: str, kriged: str, view: View) -> float:
    """The variance of the map `kriged` beyond which the data say next to nothing of a cell.

    The field's own variance is taken over the observed cells, since a fitted sill is often far
    above it. The sill stands in where the targets hold few observations.
    """
    values = cells_where(result[f"{name}_observed"], result[kriged], view)[0]
    values = values[np.isfinite(values)]
    if len(values) >= _FEWEST_CELLS:
        whole = float(values.var())
    else:
        whole = ModelFile.from_json(str(result["model"].values[()])).covariance.variance
    return _UNINFORMED * whole or np.inf


def veil(ax: Axes, unknown: Panel, view: View) -> list[Any]:
    """Fade and hatch the places where `unknown` is true. Returns any entry for a legend."""
    if not (veiled := unknown.values.astype(bool)).any():
        return []
    if unknown.points is None:
        shade = np.ma.masked_array(veiled, ~veiled)
        where: dict[str, Any] = {"origin": "lower", "extent": view.extent, "zorder": 1.4}
        ax.imshow(shade, ListedColormap([_VEIL]), aspect=ax.get_aspect(), **where)
        with rc_context({"hatch.color": _INK, "hatch.linewidth": 0.3}):
            ax.contourf(veiled, [0.5, 1.5], colors="none", hatches=[_HATCH], **where)
    else:
        size = ax.collections[0].get_sizes()  # type: ignore[attr-defined]
        at = view.placed(unknown.points[veiled])
        ax.scatter(*at, s=size, color=_VEIL, hatch=2 * _HATCH, edgecolors=_INK, lw=0, zorder=3.5)
    label = "the data say next to nothing"
    return [Patch(facecolor="0.93", edgecolor=_INK, hatch=_HATCH, linewidth=0.3, label=label)]


def cross_out(ax: Axes, points: Floats, count: int, view: View) -> list[Any]:
    """Mark the cells of `count` rejected observations. Returns any entry for a legend."""
    if not count:
        return []
    size = 30 if count <= 50 else 9 if count <= 1000 else 3
    ax.scatter(*view.placed(points), s=size, marker="x", color=_REJECTED, lw=0.6, zorder=4)
    return [Line2D([], [], marker="x", color=_REJECTED, ls="", label=f"{count:,} rejected")]
