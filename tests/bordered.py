"""Kriging by the bordered system, from matrices that a test builds for itself."""

import numpy as np
from scipy.spatial.distance import cdist


def distances(a, b, geometry="plane"):
    """Euclidean on the plane, and the chord in km on the sphere."""
    if geometry == "plane":
        return cdist(a, b)
    lon, lat = np.radians(a).T[..., None]
    other_lon, other_lat = np.radians(b).T
    across = np.cos(lat) * np.cos(other_lat) * np.sin((lon - other_lon) / 2) ** 2
    return 2 * 6371 * np.sqrt(np.sin((lat - other_lat) / 2) ** 2 + across)


def bordered(sigma, cross, prior, values, terms, target_terms):
    """Mean and variance from Σ (n, n), covariances (n, m), and trend terms (n, t) and (m, t)."""
    t = terms.shape[1]
    right = np.vstack([cross, target_terms.T])
    weights = np.linalg.solve(np.block([[sigma, terms], [terms.T, np.zeros((t, t))]]), right)
    return weights[: len(values)].T @ values, prior - (weights * right).sum(axis=0)


def ordinary(covariance, noise, points, values, targets, geometry="plane"):
    """Ordinary kriging with an isotropic covariance."""
    sigma = covariance.at(distances(points, points, geometry)) + noise * np.eye(len(points))
    cross = covariance.at(distances(points, targets, geometry))
    ones = np.ones((len(points), 1)), np.ones((len(targets), 1))
    return bordered(sigma, cross, covariance.variance, values, *ones)
