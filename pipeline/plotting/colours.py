"""Colour maps and scales that suit a quantity."""

from __future__ import annotations

import importlib.metadata
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.colors import Colormap, ListedColormap, LogNorm, Normalize

from kriging.arrays import Floats
from kriging.errors import InputError

LAND, COAST, EMPTY = "#cfcac2", "#45423d", "#ffffff"

# The first pattern found in a variable's names decides. The maps are those of Thyng et al., "True
# colors of oceanography".
_PATTERNS = {
    "balance": r"anomal|\banom\b",
    "algae": r"chl",
    "thermal": r"temp|\bsst|\blst\b|\btheta|kelvin|celsius|\bdeg(ree)?s? ?[ck]\b|°c",
    "haline": r"salin|\bsss\b|\bpsal|\bpsu\b|\bsalt\b",
    "speed": r"speed|\bwind|\bwspd",
    "rain": r"precip|\brain",
    "ice": r"\bice\b",
    "turbid": r"turbid|sediment|suspended",
    "deep": r"depth|bathym",
}
# White is kept for cells without a value, so maps lose their palest end.
_SPANS = {"algae": (0.03, 0.95), "speed": (0.08, 1.0), "rain": (0.1, 1.0), "ice": (0.0, 0.92)}
_OUTLIERS = 0.5
"""Per cent of the values, at each end, that may lie beyond the colour bar."""


def kind_of(name: str, attrs: Mapping[str, Any]) -> str | None:
    """The name of the cmocean map that is made for the variable, if there is one.

    >>> kind_of("chlor_a", {}), kind_of("t", {"units": "degree_C"}), kind_of("zinc", {})
    ('algae', 'thermal', None)
    """
    names = (name, *(attrs.get(key, "") for key in ("standard_name", "long_name", "units")))
    words = " ".join(map(str, names)).lower().replace("_", " ")
    return next((kind for kind, pattern in _PATTERNS.items() if re.search(pattern, words)), None)


def colour_map(kind: str | None, chosen: str | None = None) -> Colormap:
    """The map that the user chose, or else that of the kind."""
    if chosen is None:
        if kind is None:
            return matplotlib.colormaps["viridis"]
        return ListedColormap(_cmocean(kind)(np.linspace(*_SPANS.get(kind, (0, 1.0)), 256)))
    if chosen in matplotlib.colormaps:
        return matplotlib.colormaps[chosen]
    name = chosen.removeprefix("cmo.")
    if name.removesuffix("_r") not in _cmocean_tables():
        raise InputError(
            f"There is no colour map {chosen!r}. Name one of Matplotlib's or cmocean's, such as "
            "viridis, turbo or thermal."
        )
    return _cmocean(name[:-2]).reversed() if name.endswith("_r") else _cmocean(name)


def _cmocean(name: str) -> Colormap:
    return ListedColormap(np.loadtxt(_cmocean_tables()[name]), name)


def _cmocean_tables() -> dict[str, Path]:
    """cmocean is read, not imported: its import makes calls that Matplotlib 3.13 withdraws."""
    folder = Path(str(importlib.metadata.distribution("cmocean").locate_file("cmocean/rgb")))
    return {path.name.removesuffix("-rgb.txt"): path for path in folder.glob("*-rgb.txt")}


def wants_log(values: Floats) -> bool:
    """Whether the values are positive, and so skewed that a linear scale would show few of them."""
    if not values.size or values.min() <= 0:
        return False
    low, middle, high = np.percentile(values, [2, 50, 98])
    return bool(high > 20 * low and middle - low < 0.15 * (high - low))


def scale_for(values: Floats, *, log: bool = False, centred: bool = False) -> Normalize:
    """A scale that spans all but the outliers among finite values."""
    values = values[values > 0] if log else values
    low, high = np.percentile(values, [_OUTLIERS, 100 - _OUTLIERS]) if values.size else (1.0, 1.0)
    if high - low <= 1e-9 * abs(high):
        room = 0.05 * abs(high) or 1.0
        low, high = low - room, high + room
    if log:
        return LogNorm(low, high)
    if centred and low < 0 < high:
        return Normalize(-max(-low, high), max(-low, high))
    return Normalize(low, high)


def spread_scale(deviations: Floats, *, relative: bool) -> Normalize:
    """From zero, unless the deviations are percentages, which have no ceiling, and run high."""
    highest = scale_for(deviations).vmax or 1.0
    if relative and highest > 300:
        return scale_for(np.maximum(deviations, 1), log=True)
    return Normalize(0, highest)


def log_ticks(low: float, high: float) -> list[float]:
    """Round numbers for a logarithmic colour bar: as many as there is room for.

    >>> log_ticks(0.08, 12)
    [0.1, 0.2, 0.5, 1.0, 2.0, 5.0, 10.0]
    """
    powers = range(int(np.floor(np.log10(low))), int(np.ceil(np.log10(high))) + 1)
    for digits in ((1, 1.5, 2, 3, 4, 5, 7), (1, 2, 5), (1, 3), (1,)):
        ticks = [float(f"{digit}e{power}") for power in powers for digit in digits]
        ticks = [tick for tick in ticks if low <= tick <= high]
        if len(ticks) <= 8:
            break
    if len(ticks) < 2:
        return [float(f"{tick:.3g}") for tick in np.geomspace(low, high, 5)[1:-1]]
    return ticks[:: 1 + len(ticks) // 9]
