"""The view from above a pole, for maps that go all the way round one."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.patches import Circle

from pipeline.grids.axis import Floats
from pipeline.plotting.colours import COAST
from pipeline.plotting.view import View, latitude_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def from_best_side(view: View) -> View:
    box = view.box
    round_a_pole = box.east - box.west > 270 and (box.south > 25 or box.north < -25)
    return PolarView(view.grid, box) if box.geographic and round_a_pole else view


class PolarView(View):
    """Azimuthal equidistant, in degrees from the pole. Greenwich is down in the north."""

    @property
    def stretch(self) -> float:
        return 1.0

    @property
    def extent(self) -> tuple[float, float, float, float]:
        radius = 90 - min(abs(self.box.south), abs(self.box.north))
        return -radius, radius, -radius, radius

    def placed(self, points: Floats) -> tuple[Floats, Floats]:
        angle, radius = np.radians(points[:, 0]), 90 - self._pole * points[:, 1]
        return radius * np.sin(angle), -self._pole * radius * np.cos(angle)

    @property
    def _pole(self) -> float:
        return math.copysign(1, self.box.north)

    @property
    def _pixels(self) -> tuple[Floats, Floats]:
        x, y = self._canvas
        return np.degrees(np.arctan2(x, -self._pole * y)), self._pole * (90 - np.hypot(x, y))

    def _draw_ticks(self, ax: Axes) -> None:
        ax.set(xticks=[], yticks=[])
        step = 10 if self.extent[1] > 15 else 2
        for radius in range(step, math.ceil(0.95 * self.extent[1]), step):
            ax.add_patch(Circle((0, 0), radius, fill=False, color=COAST, lw=0.4, ls=":", zorder=4))
            label = latitude_label(self._pole * (90 - radius))
            ax.text(0, -radius, label, size=7, color=COAST, ha="center", va="bottom", zorder=4)
