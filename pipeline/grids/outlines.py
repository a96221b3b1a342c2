"""Which positions a polygon holds, on the plane or across the date line and around a pole."""

from __future__ import annotations

from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

from pipeline.grids.axis import Floats

# As a share of the largest coordinate. It moves a centre off an edge that two polygons share.
_NUDGE = 1e-11, 1.7e-11
# An edge that ends on a map's seam is a long one, unless it spans nearly the whole map.
_NEARLY_ROUND = 330.0


class Outline:
    """Some polygons as one area. Edges are straight in their own coordinates.

    Attributes:
        jumps: Whether an edge of over 180° of longitude was taken the short way round.

    >>> pacific = Outline([shapely.box(170, -5, -170, 5)], circular=True)
    >>> pacific.holds(np.array([175.0, 185.0, -175.0, 0.0]), np.zeros(4)).tolist()
    [True, True, True, False]
    """

    def __init__(self, polygons: list[Any], *, circular: bool) -> None:
        self.jumps, self._circular = False, circular
        self._parts = [self._mended(polygon) for polygon in polygons]
        self._boxes = shapely.bounds(self._parts)
        shapely.prepare(self._parts)

    def holds(self, x: Floats, y: Floats) -> NDArray[np.bool_]:
        """For flat arrays of positions, which may be NaN."""
        inside = np.zeros(len(x), bool)
        scale = 360.0 if self._circular else np.nanmax(np.abs(self._boxes), initial=0.0)
        x, y = x + _NUDGE[0] * scale, y + _NUDGE[1] * scale
        if self._circular:
            y = np.minimum(y, 90 - _NUDGE[1])
        low, high = np.fmin.reduce(y), np.fmax.reduce(y)
        for k in np.flatnonzero((self._boxes[:, 1] <= high) & (low <= self._boxes[:, 3])):
            west, south, east, north = self._boxes[k]
            rows = np.flatnonzero((south <= y) & (y <= north))
            along = west + (x[rows] - west) % 360 if self._circular else x[rows]
            for turn in range(int((east - west) // 360) + 1 if self._circular else 1):
                near = (west <= along + 360 * turn) & (along + 360 * turn <= east)
                places = along[near] + 360 * turn, y[rows[near]]
                inside[rows[near]] |= shapely.contains_xy(self._parts[k], *places)
        return inside

    def _mended(self, polygon: Any) -> Any:
        rings = [shapely.get_coordinates(ring) for ring in shapely.get_rings(polygon)]
        if not (self._circular and _crosses(rings, polygon.is_valid)):
            return _valid(polygon)
        self.jumps = True
        area, *holes = (_valid(shapely.Polygon(_unwrapped(ring))) for ring in rings)
        for hole in holes:
            for turn in (-720, -360, 0, 360, 720):
                area = area.difference(
                    shapely.transform(hole, lambda xy, t=turn: xy + np.array([t, 0]))
                )
        return area


def _valid(polygon: Any) -> Any:
    """An outline that crosses itself holds what it goes round an odd number of times."""
    return polygon if polygon.is_valid else shapely.make_valid(polygon)


def _crosses(rings: list[Floats], valid: bool) -> bool:
    """Whether it jumps from one side of the map to the other. A belt round the Earth does not."""
    seams = (0, 360) if max(ring[:, 0].max() for ring in rings) > 180.001 else (-180, 180)
    for ring in rings:
        steps = np.abs(np.diff(ring[:, 0]))
        on_seam = np.isclose(ring[:, 0], seams[0]) | np.isclose(ring[:, 0], seams[1])
        longest = np.where(on_seam[1:] | on_seam[:-1], _NEARLY_ROUND, 180.0)
        if ((steps > longest) & ((steps < 359.999) | (not valid))).any():
            return True
    return False


def _unwrapped(ring: Floats) -> Floats:
    """With no jump in longitude. One that then goes right round is closed over the nearer pole."""
    x, y = np.unwrap(ring[:, 0], period=360), ring[:, 1]
    if abs(x[-1] - x[0]) > 180:
        pole = np.copysign(90.0, y.mean())
        x, y = np.append(x, x[[-1, 0]]), np.append(y, [pole, pole])
    return np.column_stack([x, y])
