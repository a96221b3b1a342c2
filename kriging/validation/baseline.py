"""Linear interpolation, the method that kriging has to beat in a validation."""

import numpy as np
from scipy.interpolate import LinearNDInterpolator
from scipy.spatial import KDTree, QhullError

from kriging.executor import serial_blas
from kriging.memory import require

# Measured on grids, by dimension. Above 3, triangulations grow too fast to be of use.
_BYTES_PER_SITE = {2: 2000, 3: 7000}


def interpolate(
    positions: np.ndarray, values: np.ndarray, targets: np.ndarray, *, on_sphere: bool
) -> np.ndarray:
    """Interpolate within Delaunay triangles, and take the nearest value outside them all.

    `positions` (n, D) and `targets` (m, D) are Euclidean. Values at one site are averaged.
    """
    sites, site = np.unique(positions, axis=0, return_inverse=True)
    values = np.bincount(site.ravel(), values) / np.bincount(site.ravel())
    tree = KDTree(sites)
    flat = np.vstack([sites, targets])
    if on_sphere:
        flat = _stereographic(flat)
    flat = _spanned(flat, len(sites))
    estimate = _linear(flat[: len(sites)], values, flat[len(sites) :])
    outside = np.isnan(estimate)
    estimate[outside] = values[tree.query(targets[outside])[1]]
    return estimate


def _linear(sites: np.ndarray, values: np.ndarray, targets: np.ndarray) -> np.ndarray:
    if sites.shape[1] == 1:
        order = np.argsort(sites[:, 0])
        return np.interp(targets[:, 0], sites[order, 0], values[order])
    estimate = np.full(len(targets), np.nan)
    if sites.shape[1] in _BYTES_PER_SITE:
        need = _BYTES_PER_SITE[sites.shape[1]] * len(sites)
        require(need, "the baseline's triangulation", "validate on a part of the data")
        # Each search walks from the last triangle found, so neighbours must follow each other.
        order = KDTree(targets).indices
        try:
            with serial_blas():  # SciPy calls LAPACK once for each triangle.
                estimate[order] = LinearNDInterpolator(sites, values)(targets[order])
        except QhullError:
            return estimate  # Too flat for any triangle: every target lies outside.
    return estimate


def _spanned(positions: np.ndarray, count: int) -> np.ndarray:
    """Coordinates along only the directions that the first `count` rows span, as on a transect."""
    centred = positions - positions[:count].mean(axis=0)
    _, spread, axes = np.linalg.svd(centred[:count], full_matrices=False)
    spanned = axes[spread > 1e-9 * spread[0]]
    return centred if len(spanned) == positions.shape[1] else centred @ spanned.T


def _stereographic(positions: np.ndarray) -> np.ndarray:
    """Project from an empty spot. Circles stay circles, so the triangles are the sphere's own."""
    unit = positions / np.linalg.norm(positions, axis=1, keepdims=True)
    spots = np.random.default_rng(0).normal(size=(64, 3))
    spots /= np.linalg.norm(spots, axis=1, keepdims=True)
    # The spot opposite the data distorts it least, but data all round the globe leaves none.
    pole = -unit.mean(axis=0)
    if np.max(unit @ pole) < 0.5 * np.linalg.norm(pole):
        pole /= np.linalg.norm(pole)
    else:
        pole = min(spots, key=lambda spot: np.max(unit @ spot))
    plane = np.linalg.svd(pole[None])[2][1:]
    return (unit @ plane.T) / (1 - unit @ pole)[:, None]
