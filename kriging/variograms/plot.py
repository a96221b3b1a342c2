"""Plots of variograms."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from kriging.model.covariances import Covariance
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
    ax = ax or new_axes()
    most = max(variogram.pairs.max() for variogram in variograms)
    reach = max(variogram.distance[-1] for variogram in variograms)
    handles: dict[str, Any] = {}
    for number, variogram in enumerate(variograms):
        colour, sizes = f"C{number}", 8 + 50 * np.sqrt(variogram.pairs / most)
        dots = ax.scatter(variogram.distance, variogram.semivariance, sizes, color=colour)
        handles[_label(variogram)] = dots
        if covariance is not None:
            # Starting just off 0 shows the nugget as the line's intercept.
            lags = np.linspace(1e-4, 1.03, 300) * (variogram.distance[-1] or reach)
            ax.plot(lags, variogram.expected(covariance, lags) + noise, color=colour)
    unit = " (km)" if variograms[0]._frame.spherical else ""
    ax.update_datalim([(0, 0)])  # So that a flat variogram has a margin above it too.
    ax.autoscale_view()
    ax.set(xlabel=f"distance{unit}", ylabel="semivariance", xlim=(0, None), ylim=(0, None))
    add_legend(ax, handles, "best")
    return ax


def _label(variogram: Variogram) -> str:
    if variogram.lag is None:
        return _direction(variogram)
    days = f"{variogram.lag:.3g}"
    lag = "same time" if days == "0" else f"{days} day{'s' * (days != '1')} apart"
    return lag if variogram.azimuth is None else f"{lag}, {_direction(variogram)}"


def _direction(variogram: Variogram) -> str:
    if variogram.azimuth is None:
        return "all directions"
    tilt = f", elevation {variogram.elevation:g}°" if variogram.elevation else ""
    return f"azimuth {variogram.azimuth:.0f}°{tilt} ± {variogram.tolerance:g}°"


def add_legend(ax: "Axes", handles: dict[str, Any], place: Any) -> None:
    legend = ax.legend(list(handles.values()), [" "] * len(handles), loc=place)
    # Set afterwards, or a name that starts with _ is hidden and one with $ is read as a formula.
    for text, name in zip(legend.get_texts(), handles, strict=True):
        text.set(text="".join(filter(str.isprintable, name)), parse_math=False, usetex=False)


def new_axes() -> "Axes":
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]
