"""Each correlation's spectrum: how its variance is shared among wavenumbers, the lengths of ω.

A correlation of r in D dimensions is the mean of cos(ω·h) over some distribution of ω that has no
favoured direction (Bochner's theorem). So only that of |ω| is needed.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy import special

from kriging.arrays import Floats
from kriging.loops import profiles

_STEP = 0.01
_MOST_BINS = 2**19
# A bin with less of the variance than this holds only the rounding of a Fourier transform.
_ROUNDING = 1e-16
_SMOOTHNESS = {profiles.EXPONENTIAL: 0.5, profiles.MATERN32: 1.5, profiles.MATERN52: 2.5}
# A compact correlation's spectrum is integrated up to this wavenumber, and is a power law beyond.
_RESOLVED, _NODES = 300.0, 200


class Spectrum(NamedTuple):
    """Bins of log |ω|, in ascending order, and each one's share of the variance."""

    middles: Floats
    widths: Floats
    shares: Floats


@functools.lru_cache(maxsize=32)
def spectrum(code: int, a: float, b: float, dimensions: int) -> Spectrum:
    """That of a correlation, picked as in `profiles`."""
    compact = code in (profiles.SPHERICAL, profiles.PIECEWISE)
    edges, shares = (_of_compact if compact else _of_mixture)(code, a, b, dimensions)
    kept = shares > _ROUNDING
    middles, widths = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
    return Spectrum(middles[kept], widths[kept], shares[kept] / shares[kept].sum())


def _of_mixture(code: int, a: float, _: float, dimensions: int) -> tuple[Floats, Floats]:
    """These are mixtures of Gaussians: ω is a standard normal vector times a random scale s.

    The moments of both have closed forms. At imaginary orders, their product is the Fourier
    transform of the density of log |ω|.
    """
    slowest = {profiles.POWERED: a, profiles.RATIONAL: 2 * a}.get(code, 1.0)
    count = min(2 ** math.ceil(math.log2(80 / min(slowest, 1.0) / _STEP)), _MOST_BINS)
    z, log_gamma = -2j * np.pi * np.fft.rfftfreq(count, _STEP), special.loggamma

    def chi_square(degrees: float, order: Floats) -> Floats:
        """The logs of its moments."""
        return order * math.log(2) + log_gamma(degrees / 2 + order) - log_gamma(degrees / 2)

    if code == profiles.GAUSSIAN:
        scale = z / 2 * math.log(2)
    elif code == profiles.POWERED:  # s² / 2 is stable, with the index gamma / 2.
        scale = z / 2 * math.log(2) + log_gamma(1 - z / a) - log_gamma(1 - z / 2)
    elif code == profiles.RATIONAL:
        scale = chi_square(2 * a, z / 2) - z / 2 * math.log(2 * a)
    else:
        scale = chi_square(2 * _SMOOTHNESS[code], -z / 2)
    shares = np.fft.fftshift(np.fft.irfft(np.exp(scale + chi_square(dimensions, z / 2))))
    return _STEP * (np.arange(count + 1) - count // 2 - 0.5), shares


def _of_compact(code: int, a: float, b: float, dimensions: int) -> tuple[Floats, Floats]:
    """By the Hankel transform that gives the share of the variance below each wavenumber."""
    nodes, weights = special.roots_legendre(_NODES)
    r, half = (nodes + 1) / 2, dimensions / 2
    correlations = r**2
    profiles.correlate(code, a, b, correlations, 0.0)
    edges = np.append(np.exp(np.arange(-12, 3.5, 2 * _STEP)), np.arange(33.5, _RESOLVED, 0.5))
    bessel = special.jv(half, np.outer(edges, r))
    below = bessel @ (weights * correlations * r ** (half - 1)) * (edges / 2) ** half
    below /= math.gamma(half)
    steps = 10 * _STEP * np.arange(400)
    power = 1 + 2 * a * (code == profiles.PIECEWISE)
    beyond = max(1 - below[-1], 0.0) * -np.diff(np.exp(-power * steps))
    return np.append(np.log(edges[:-1]), np.log(edges[-1]) + steps), np.append(
        np.diff(below), beyond
    )
