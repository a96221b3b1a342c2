"""Plots of variograms, and of how well error bars held."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from kriging.arrays import Floats
from kriging.covariances import Covariance
from kriging.validation.scores import half_width
from kriging.variograms.empirical import Variogram, listed

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_variogram(
    variograms: Variogram | Sequence[Variogram],
    covariance: Covariance | None = None,
    *,
    noise: float = 0.0,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw each variogram as dots, sized by their pairs, and a model plus its noise as a line.

    >>> from kriging import empirical_variogram
    >>> from matplotlib.figure import Figure
    >>> variogram = empirical_variogram([[0], [1], [2], [3]], [0, 2, 0, 2], cutoff=2)
    >>> plot_variogram(variogram, ax=Figure().subplots()).get_ylabel()
    'semivariance'
    """
    variograms = listed(variograms)
    ax = ax or _new_axes()
    most = max(variogram.pairs.max() for variogram in variograms)
    handles: dict[str, Any] = {}
    for number, variogram in enumerate(variograms):
        colour, sizes = f"C{number}", 8 + 50 * np.sqrt(variogram.pairs / most)
        dots = ax.scatter(variogram.distance, variogram.semivariance, sizes, color=colour)
        handles[_direction(variogram)] = dots
        if covariance is not None:
            # Starting just off 0 shows the nugget as the line's intercept.
            lags = np.linspace(1e-4, 1.03, 300) * variogram.distance[-1]
            ax.plot(lags, variogram.expected(covariance, lags) + noise, color=colour)
    unit = " (km)" if variograms[0]._frame.spherical else ""
    ax.update_datalim([(0, 0)])  # So that a flat variogram has a margin above it too.
    ax.autoscale_view()
    ax.set(xlabel=f"distance{unit}", ylabel="semivariance", xlim=(0, None), ylim=(0, None))
    _legend(ax, handles, "best")
    return ax


def plot_calibration(
    errors: Mapping[str, tuple[Floats, Floats]], ax: "Axes | None" = None
) -> "Axes":
    """Draw stated against actual coverage, from each model's errors and standard deviations."""
    ax = ax or _new_axes()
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
    _legend(ax, handles, "lower right")
    return ax


def _direction(variogram: Variogram) -> str:
    if variogram.azimuth is None:
        return "all directions"
    tilt = f", elevation {variogram.elevation:g}°" if variogram.elevation else ""
    return f"azimuth {variogram.azimuth:.0f}°{tilt} ± {variogram.tolerance:g}°"


def _legend(ax: "Axes", handles: dict[str, Any], place: Any) -> None:
    legend = ax.legend(list(handles.values()), [" "] * len(handles), loc=place)
    # Set afterwards, or a name that starts with _ is hidden and one with $ is read as a formula.
    for text, name in zip(legend.get_texts(), handles, strict=True):
        text.set(text="".join(filter(str.isprintable, name)), parse_math=False, usetex=False)


def _new_axes() -> "Axes":
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]
