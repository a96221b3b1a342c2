"""Directions, which come round again: 359° and 1° are neighbours, and 180° is not between them."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import Any

import numpy as np

from kriging.chunks.pieces import fetch, hold
from kriging.errors import InputError
from pipeline.grids.units import conversion, is_stated, size_in, spelled
from pipeline.inputs.cf.names import words
from pipeline.inputs.data_model import Floats, Variable
from pipeline.inputs.measurements import Measurements
from pipeline.inputs.paths import digest

_DIRECTION = re.compile(
    r"\b(\w*(direction|richtung)|direc(cion|ao)|(w|wind|wave|c|cur|curr|[mpv]+)?dir|mwd|drct|"
    r"heading)(\d+m?)?\b"
)
# These are directions only if their unit is an angle.
_ANGLE = re.compile(r"\b(wd|dd|bearing|azimuth|course|cog|phase|aspect|orientation)\b")
_WARMTH = re.compile(r"temp|heat|days?\b|\b[gch]dd\b")
_WIDTH = re.compile(r"\b(spread\w*|std|deviation|error|uncertainty|variance|difference|qc|flag)\b")


def unit_of_direction(variable: Variable) -> str | None:
    """Its unit of angle, if it holds directions."""
    unit = variable.attr("units")
    text = words(" ".join([variable.name, *map(variable.attr, ("standard_name", "long_name"))]))
    if _WIDTH.search(text):
        return None
    if not is_stated(unit):
        return "degree" if _DIRECTION.search(text) else None
    compass = re.fullmatch(
        r"(deg(rees?)?|°)[ _]?(t|true|m|mag\w*|(clockwise |cw )?from .*)", unit, re.I
    )
    if compass:
        return "degree"
    if not (_DIRECTION.search(text) or _ANGLE.search(text)):
        # Whatever it is called, an angle that spans over half a turn has come round.
        is_angle = spelled(unit) in ("degree", "rad", "radian", "radians")
        return spelled(unit) if is_angle and not _WARMTH.search(text) else None
    if size_in(unit, "degree"):
        return unit
    return "degree" if unit.lower().startswith("deg") and not conversion(unit, "K") else None


def unwrapped(found: Any, unit: str) -> Any:
    """Directions as numbers that run on through north, with the circle cut where none points.

    `found` are `Measurements`, whole or in pieces.

    Raises:
        InputError: They point all round, so that no cut leaves neighbours together.
    """
    turn = round(360 / (size_in(unit, "degree") or 1), 12)
    values = np.concatenate(fetch(_outline, found, turn))
    # Numbers that pass a whole turn have been unwrapped already, or are no angles.
    if len(values) < 2 or not turn / 2 < np.ptp(values) <= turn * 1.01:
        return found
    angles = np.unique(values % turn)
    empty = np.diff(angles, append=angles[0] + turn)
    start, span = angles[(np.argmax(empty) + 1) % len(angles)], turn - empty.max()
    if span > 0.75 * turn:
        raise InputError(
            "The values are directions that point all round the compass, and kriging them would "
            "put south between 359° and 1°. Krige the east and north components instead, or keep "
            "a smaller region with --where."
        )
    if span > turn / 2:
        doubt = (
            f"The directions span {360 * span / turn:.0f}°, so between distant observations the "
            "map may turn the longer way round. Their east and north components would not."
        )
        found = hold(Measurements.remarking, found, doubt)
    if np.ptp(values) <= span * (1 + 1e-9):
        return found
    start -= turn if start + span > turn else 0
    return hold(_turned, found, start, (0.0 if values.min() >= 0 else -turn / 2, turn))


def _outline(found: Measurements, turn: float) -> Floats:
    """The least and the greatest value in each degree, which leave the same wide gaps as all."""
    if not len(values := np.sort(found.values)):
        return values
    steps = np.diff(np.floor(values * 360 / turn).clip(-1080, 1080)) != 0
    return values[np.append(True, steps) | np.append(steps, True)]


def _turned(found: Measurements, start: float, circle: tuple[float, float]) -> Measurements:
    turn = circle[1]
    return replace(
        found,
        values=(found.values % turn - start) % turn + start,
        circle=circle,
        remarks=(*found.remarks, "The values are directions, kriged the short way round."),
        fingerprint=" ".join(
            digest(f"{share} turned".encode()) for share in found.fingerprint.split()
        ),
    )
