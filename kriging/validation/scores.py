"""How good predictions and their error bars were.

The formulas are those of Gneiting and Raftery, "Strictly Proper Scoring Rules, Prediction, and
Estimation", for a normal predictive distribution.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy  # Its parts are slow to import, and load on first use.
from numpy.typing import ArrayLike

from kriging.arrays import Floats, as_floats
from kriging.errors import InputError
from kriging.variograms.plot import add_legend, new_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, kw_only=True)
class Scores:
    """Means over `count` predictions. All but `coverage` have the values' units; lower is better.

    `bias` is prediction minus truth. The last three are None for a method without error bars.
    """

    count: int
    bias: float
    mae: float
    rmse: float
    crps: float | None = None
    interval_score: float | None = None
    coverage: float | None = None


def score(
    truth: ArrayLike, mean: ArrayLike, std: ArrayLike | None = None, *, level: float = 0.95
) -> Scores:
    """Score predictions against true values of the same shape.

    `std` is the standard deviation of truth minus prediction, so where the truth was measured it
    must include the noise. `level` is the probability of the central interval that
    `interval_score` and `coverage` judge. Places whose truth is NaN or masked are left out.

    >>> scores = score([1.0, 2.0, 6.0], [1.0, 2.0, 3.0], std=1.0)
    >>> scores.mae, round(scores.coverage, 2)
    (1.0, 0.67)
    """
    if not 0 < level < 1:
        raise InputError(f"level is a probability such as 0.95, not {level}")
    truth = as_floats(truth, "truth")
    known = np.isfinite(truth)
    if not known.any():
        raise InputError("there is no true value to score against")
    miss = _at(known, mean, "mean") - truth[known]
    crps = interval_score = coverage = None
    if std is not None:
        std = _at(known, std, "std")
        if (std < 0).any():
            raise InputError("std cannot be negative")
        excess = np.maximum(np.abs(miss) - half_width(level) * std, 0)
        crps = float(np.mean(_crps(miss, std)))
        interval_score = float(np.mean(2 * half_width(level) * std + 2 * excess / (1 - level)))
        # A constant field has intervals of no width, which rounding alone would miss.
        coverage = float(np.mean(excess <= 8 * np.spacing(np.abs(truth[known]))))
    return Scores(
        count=miss.size,
        bias=float(np.mean(miss)),
        mae=float(np.mean(np.abs(miss))),
        rmse=float(np.sqrt(np.mean(miss**2))),
        crps=crps,
        interval_score=interval_score,
        coverage=coverage,
    )


def table(scores: Mapping[str, Scores]) -> str:
    """Scores at the 95% level as aligned plain text, a method to a line."""
    lines = [["", "bias", "MAE", "RMSE", "CRPS", "interval score", "95% coverage"]]
    for name, each in scores.items():
        numbers = each.bias, each.mae, each.rmse, each.crps, each.interval_score
        cells = ["-" if number is None else f"{number:#.4g}".rstrip(".") for number in numbers]
        name = "".join(filter(str.isprintable, name))
        lines.append([name, *cells, "-" if each.coverage is None else f"{each.coverage:.1%}"])
    first, *widths = (max(map(len, column)) for column in zip(*lines, strict=True))
    return "\n".join(
        "  ".join([name.ljust(first), *map(str.rjust, cells, widths)]) for name, *cells in lines
    )


def half_width(level: ArrayLike) -> np.ndarray:
    """Half the width of the central normal interval of that probability, in standard deviations."""
    return scipy.special.ndtri(0.5 + np.asarray(level) / 2)


def _crps(miss: np.ndarray, std: np.ndarray) -> np.ndarray:
    # With z infinite the formula gives the absolute error, the right limit for std = 0.
    z = np.divide(np.abs(miss), std, out=np.full(miss.shape, np.inf), where=std > 0)
    density = np.exp(-0.5 * np.minimum(z, 40) ** 2) / np.sqrt(2 * np.pi)
    return np.abs(miss) * (2 * scipy.special.ndtr(z) - 1) + std * (2 * density - 1 / np.sqrt(np.pi))


def _at(known: np.ndarray, given: ArrayLike, name: str) -> np.ndarray:
    array = as_floats(given, name)
    if array.shape not in ((), known.shape):
        raise InputError(f"{name} has shape {array.shape}, but the truth has {known.shape}")
    array = np.broadcast_to(array, known.shape)[known]
    # Skipping these would reward a method for declining the hard places.
    if missing := np.count_nonzero(~np.isfinite(array)):
        raise InputError(f"{name} is missing at {missing:,} of the places with a true value")
    return array


def plot_calibration(
    errors: Mapping[str, tuple[Floats, Floats]], ax: "Axes | None" = None
) -> "Axes":
    """Draw stated against actual coverage, from each model's errors and standard deviations."""
    ax = ax or new_axes()
    levels = np.linspace(0.01, 0.99, 50)
    handles: dict[str, Any] = {}
    ax.plot([0, 1], [0, 1], color="0.6", linestyle="--", linewidth=1)
    for name, (miss, std) in errors.items():
        covered = [np.mean(np.abs(miss) <= width * std) for width in half_width(levels)]
        handles[name] = ax.plot(levels, covered)[0]
    ax.text(0.04, 0.96, "error bars too wide", color="0.4", va="top")
    ax.text(0.96, 0.3, "too narrow", color="0.4", ha="right")
    ax.set(xlabel="stated probability of the interval", ylabel="share of held-out values inside")
    ax.set(xlim=(0, 1), ylim=(0, 1), aspect="equal")
    add_legend(ax, handles, "lower right")
    return ax
