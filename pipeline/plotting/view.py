"""The window on a result: a raster of pixels, each showing the cell that lies under it.

Drawing by looking cells up treats every grid alike, whether it is flipped, curvilinear or cut by
the date line, and a picture of a global grid takes no more memory than any other.
"""

from __future__ import annotations

import contextlib
import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from matplotlib.colors import ListedColormap
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from kriging.errors import InputError
from pipeline.grids.axis import Floats, east_of
from pipeline.grids.box import Box, around_grid, around_points
from pipeline.grids.grid import Grid
from pipeline.grids.locators import Index, Locator, Positions, locator
from pipeline.grids.ocean import Shoreline
from pipeline.grids.reference_systems import DEGREES, Transform
from pipeline.plotting.colours import COAST, EMPTY, LAND

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PIXELS = 1200
"""Along the longer side."""


@dataclass(frozen=True, eq=False)
class View:
    grid: Grid
    box: Box

    @classmethod
    def of(cls, grid: Grid, bounds: tuple[float, float, float, float] | None) -> View:
        if bounds is not None:
            return cls(grid, Box.checked(bounds, geographic=grid.geographic))
        return cls(grid, _padded(around_grid(grid), 0 if grid.kind == "rectilinear" else 0.03))

    def closer(self, image: Floats) -> View | None:
        """The view of just the pixels with values, if they fill only a corner of this one."""
        rows, columns = np.nonzero(np.isfinite(image))
        if not rows.size:
            return None
        x, y = self._pixels
        points = np.column_stack([x[0, columns], y[rows, 0]])
        box = _padded(around_points([points], geographic=self.grid.geographic)[0], 0.05)
        areas = [(b.east - b.west) * (b.north - b.south) for b in (box, self.box)]
        return View(self.grid, box) if areas[0] < 0.5 * areas[1] else None

    @property
    def stretch(self) -> float:
        """The length of a unit of y over that of x. Wide maps are left as plate carrée."""
        if not self.grid.geographic or self.box.east - self.box.west > 120:
            return 1.0
        return 1 / max(math.cos(math.radians((self.box.south + self.box.north) / 2)), 0.2)

    @property
    def aspect(self) -> float:
        """Width over height."""
        left, right, bottom, top = self.extent
        return (right - left) / (top - bottom) / self.stretch

    @property
    def extent(self) -> tuple[float, float, float, float]:
        return self.box.west, self.box.east, self.box.south, self.box.north

    def placed(self, points: Floats) -> tuple[Floats, Floats]:
        """Where (n, d) points are drawn."""
        x, y = points.T[:2]
        middle = (self.box.west + self.box.east) / 2
        return east_of(middle - 180, x) if self.grid.geographic else x, y

    def image(self, variable: xr.DataArray) -> Floats:
        """A variable's value under each pixel, south first. NaN off the grid."""
        index, inside = self.under_pixels
        # Only the rows and columns that show are read.
        shown = [np.unique(along) for along in index]
        part = variable.transpose(*self.grid.dims).isel(
            dict(zip(self.grid.dims, shown, strict=True))
        )
        values = part.values[tuple(map(np.searchsorted, shown, index))]
        return np.where(inside, values, np.nan)

    def land(self) -> NDArray[np.bool_] | None:
        """Whether each pixel is land. None where the grid is not known to lie on the Earth."""
        if self.grid.geographic:
            return Shoreline().is_land(*self._pixels)
        with contextlib.suppress(InputError):
            lon, lat = Transform.between(self.grid.system, DEGREES)(self._pixels)
            return Shoreline().is_land(lon, lat)
        degrees = self.grid.in_degrees()
        if degrees is None or self.grid.kind == "points":
            return None
        index, inside = self.under_pixels
        return Shoreline().is_land(*np.moveaxis(degrees.points()[index], -1, 0)) & inside

    def draw_frame(self, ax: Axes, land: NDArray[np.bool_] | None) -> None:
        """Land goes under the data and its coast over them."""
        ax.set_facecolor(EMPTY)
        if land is not None and land.any():
            shade = np.ma.masked_array(land, ~land)
            ax.imshow(shade, ListedColormap([LAND]), origin="lower", extent=self.extent, zorder=0)
            if not land.all():
                x, y = (along.ravel() for along in self._canvas)
                ax.contour(x, y, land, [0.5], colors=COAST, linewidths=0.35, zorder=2)
        ax.set(xlim=self.extent[:2], ylim=self.extent[2:], aspect=self.stretch)
        self._draw_ticks(ax)

    def _draw_ticks(self, ax: Axes) -> None:
        (west, east, south, north), degrees = self.extent, self.grid.geographic
        wide = degrees and max(east - west, north - south) > 90
        steps = [1, 1.5, 3, 6, 9, 10] if wide else [1, 2, 5, 10]
        x, y = (
            np.asarray(
                MaxNLocator(max(3, round(6 * min(share, 1))), steps=steps).tick_values(*ends)
            )
            for share, ends in ((self.aspect, (west, east)), (1 / self.aspect, (south, north)))
        )
        # A label at the very edge would run into that of the next panel.
        x, y = x[(x >= west) & (x < east - 0.07 * (east - west))], y[(y >= south) & (y <= north)]
        ax.set_xticks(x, map(longitude_label if degrees else _number, x))
        ax.set_yticks(y, map(latitude_label if degrees else _number, y))

    @property
    def _pixels(self) -> tuple[Floats, Floats]:
        """The position under each pixel, in the grid's coordinates."""
        return self._canvas

    @cached_property
    def _canvas(self) -> tuple[Floats, Floats]:
        """The pixels' centres, as a row of x and a column of y."""
        counts = (max(2, round(_PIXELS * min(side, 1))) for side in (self.aspect, 1 / self.aspect))
        x, y = (
            np.linspace(low, high, 2 * count + 1)[1::2]
            for (low, high), count in zip((self.extent[:2], self.extent[2:]), counts, strict=True)
        )
        return x[None, :], y[:, None]

    @cached_property
    def under_pixels(self) -> tuple[Index, NDArray[np.bool_]]:
        return self.cells_of(self._pixels)

    def cells_of(self, positions: Positions) -> tuple[Index, NDArray[np.bool_]]:
        """The cell nearest to each position, and whether the position is in it."""
        [(index, inside)] = self._locator.nearest(positions)
        return index, inside > 0

    @cached_property
    def _locator(self) -> Locator:
        return locator(self.grid)


def _padded(box: Box, share: float) -> Box:
    """With a margin, and with some height even for a single row of cells."""
    spans = box.east - box.west, box.north - box.south
    x, y = (max(share * max(spans), ((max(spans) or 10) / 10 - span) / 2) for span in spans)
    west, south, east, north = box.west - x, box.south - y, box.east + x, box.north + y
    if box.geographic:
        south, north = max(south, -90), min(north, 90)
        west, east = (west, east) if east - west <= 360 else (box.west, box.west + 360)
    return Box(west, south, east, north, box.geographic)


def _number(value: float) -> str:
    return f"{round(value, 9) + 0:.10g}"


def longitude_label(value: float) -> str:
    """
    >>> [longitude_label(value) for value in (-10, 0, 180, 190.5)]
    ['10°W', '0°', '180°', '169.5°W']
    """
    value = round((value + 180) % 360 - 180, 9)
    return f"{_number(abs(value))}°{'' if value % 180 == 0 else 'EW'[int(value < 0)]}"


def latitude_label(value: float) -> str:
    return f"{_number(abs(value))}°{'' if value == 0 else 'NS'[int(value < 0)]}"
