"""Kriging as the textbooks write it, sharing no arithmetic with the package."""

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.spatial.distance import cdist


def on_earth(points):
    lon, lat = np.radians(np.asarray(points, float)).T
    return 6371.0 * np.c_[np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]


def correlation(term, r):
    name = type(term).__name__
    if name == "Matern":
        return {0.5: 1, 1.5: 1 + r, 2.5: 1 + r + r * r / 3}[term.nu] * np.exp(-r)
    if name == "Spherical":
        return np.where(r < 1, 1 - 1.5 * r + 0.5 * r**3, 0.0)
    return np.exp(-(r ** {"Exponential": 1, "Gaussian": 2}[name]))


def stretched(term, points, sphere):
    """Positions with the minor axis lengthened, in units of the term's length."""
    angle = np.radians(term.azimuth)
    positions = on_earth(points) if sphere else np.asarray(points, float) / term.length
    if term.ratio != 1:
        minor = np.zeros(positions.shape[1])
        minor[:2] = np.cos(angle), -np.sin(angle)
        if sphere:
            lon, lat = np.radians(term.origin)
            east = np.array([-np.sin(lon), np.cos(lon), 0])
            north = np.array([-np.sin(lat) * np.cos(lon), -np.sin(lat) * np.sin(lon), np.cos(lat)])
            minor = np.cos(angle) * east - np.sin(angle) * north
        positions = positions + np.outer(positions @ minor, minor) * (1 / term.ratio - 1)
    return positions / term.length if sphere else positions


def term_correlations(term, a, b, sphere, lags):
    name = type(term).__name__
    if name == "Nugget":
        found = cdist(a, b) == 0
    elif name == "Constant":
        found = np.exp(-((lags / term.duration) ** 2))
    else:
        r = cdist(stretched(term, a, sphere), stretched(term, b, sphere))
        found = correlation(
            term, np.hypot(r, lags / term.duration) if term.duration < np.inf else r
        )
    if term.memory == np.inf:
        return found
    return found * (np.exp(-lags / term.memory) if term.memory else lags == 0)


def covariances(covariance, a, b, sphere=False, times=None, amplitudes=None):
    """`times` and `amplitudes` are pairs: those of the points `a`, and those of `b`."""
    total = np.zeros((len(a), len(b)))
    for rows in (slice(at, at + 1000) for at in range(0, len(a), 1000)):
        lags = 0.0 if times is None else np.abs(np.subtract.outer(times[0][rows], times[1]))
        for term in covariance.terms:
            total[rows] += term.sill * term_correlations(term, a[rows], b, sphere, lags)
    return total if amplitudes is None else total * (amplitudes[0] @ amplitudes[1].T)


def krige(
    covariance, noise, points, values, targets, *, sphere=False, basis=None, averaging=None, **pairs
):
    """Mean and standard deviation. `basis` maps points to trend terms; the default is a constant.

    `averaging`, (cells, targets), turns the targets into the sub-points of cells. `pairs` are
    `times` and `amplitudes`, each for the points and for the targets.
    """
    ours, theirs = ({name: (pair[i], pair[i]) for name, pair in pairs.items()} for i in (0, 1))
    basis = basis or (lambda at: np.ones((len(at), 1)))
    matrix = covariances(covariance, points, points, sphere, **ours)
    matrix[np.diag_indices(len(points))] += noise
    cross, wanted = covariances(covariance, points, targets, sphere, **pairs), basis(targets)
    prior = sum(term.sill for term in covariance.terms)
    if averaging is not None:
        cross, wanted = cross @ averaging.T, averaging @ wanted
        among = covariances(covariance, targets, targets, sphere, **theirs)
        prior = np.einsum("ij,ij->i", averaging @ among, averaging)
    factor, terms = cho_factor(matrix, overwrite_a=True), basis(points)
    simple, solved = cho_solve(factor, cross), cho_solve(factor, terms)
    unmet = wanted.T - terms.T @ simple
    multipliers = np.linalg.solve(terms.T @ solved, unmet)
    variance = prior - (cross * simple).sum(axis=0) + (unmet * multipliers).sum(axis=0)
    return values @ (simple + solved @ multipliers), np.sqrt(np.maximum(variance, 0))


def simulate(covariance, noise, points, seed=0, sphere=False, times=None):
    matrix = covariances(
        covariance, points, points, sphere, None if times is None else (times, times)
    )
    matrix += (noise + 1e-10) * np.eye(len(points))
    return np.linalg.cholesky(matrix) @ np.random.default_rng(seed).standard_normal(len(points))


def cloudy_grid(side, seed=0):
    """A unit square's cells, and which of them lie clear of a few round clouds."""
    cells = np.stack(np.meshgrid(*[np.linspace(0, 1, side)] * 2), axis=-1).reshape(-1, 2)
    random = np.random.default_rng(seed)
    return cells, (cdist(cells, random.random((6, 2))) > random.uniform(0.04, 0.2, 6)).all(axis=1)


def wavy(points, seed=0):
    """Values with structure at several scales, for points of about unit extent."""
    random = np.random.default_rng(seed)
    waves = random.standard_normal((points.shape[1], 40)) * np.geomspace(2, 40, 40)
    return np.sin(points @ waves + random.uniform(0, 6, 40)) @ np.geomspace(0.5, 0.02, 40)


def assert_close_to_dense(found, exact, values, within=0.02):
    """The product's promise: the mean to 1e-4 of the data's spread, the deviation to 2%."""
    assert np.abs(found[0] - exact[0]).max() < 1e-4 * np.std(values)
    resolved = exact[1] > 1e-3 * exact[1].max()
    excess = found[1][resolved] / exact[1][resolved] - 1
    assert np.quantile(excess, 0.99) < within
    assert excess.min() > -0.001
    assert (found[1][~resolved] < 2e-3 * exact[1].max()).all()
