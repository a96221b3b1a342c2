"""Unit vectors for patches of water: alike along the water, and at right angles across land.

The wish is a(x)·a(y) = exp(−(detour / scale)²), where the detour is how much longer land makes the
shortest way between two patches. That is seldom an inner product, so the vectors are a compromise:
they minimise the squared misfit, plus their own squared gradient. Only near pairs are wished apart,
so a few components serve all the peninsulas of a globe.
"""

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array
from scipy.sparse.csgraph import dijkstra
from scipy.sparse.linalg import splu
from scipy.spatial import KDTree

from kriging.arrays import Floats, Indices

REACH = 3.0
"""Pairs up to this many scales apart are considered."""

# Beyond this many scales, a detour is as good as endless. Under the second, it is ignored.
_ENDLESS, _SLIGHT = 2.0, 0.3
_COMPONENTS, _STEPS, _MOMENTUM = 4, 120, 0.8
_STIFFNESS = 4.0
# A component that nowhere reaches this is not worth its column in every product.
_FAINT = 0.3
_SOURCES = 128


def _ways(links: csr_array, centres: Floats) -> csr_array:
    """The lengths of single and double steps, which between them follow diagonals."""
    ours, theirs = (links + links @ links).nonzero()
    # To SciPy, a length of zero is no link.
    lengths = np.linalg.norm(centres[ours] - centres[theirs], axis=1) + 1e-100
    return csr_array((lengths, (ours, theirs)), shape=links.shape)


def blocked_pairs(
    contacts: csr_array,
    blocks: Indices,
    lattice: csr_array,
    centres: Floats,
    sources: Indices,
    scale: float,
) -> tuple[Indices, Floats]:
    """A sample of near pairs of patches, (2, pairs), with land in the way; and their detours.

    Each pair has one of the `sources`, and nearer pairs are likelier. Patches lie in `blocks`,
    which have `centres` and are linked by `lattice`. A way by water is compared with that through
    the lattice without land, so that in open water the detour is exactly 0.
    """
    places, random = centres[blocks], np.random.default_rng(0)
    by_water, straight, tree = _ways(contacts, places), _ways(lattice, centres), KDTree(places)
    pairs, detours = [np.empty((2, 0), np.int64)], [np.empty(0)]
    for at in range(0, len(sources), _SOURCES):
        some = sources[at : at + _SOURCES]
        near = KDTree(places[some]).sparse_distance_matrix(
            tree, REACH * scale, output_type="ndarray"
        )
        near = near[random.random(len(near)) * (1 + (2 * near["v"] / scale) ** 2) < 1]
        row, other = near["i"], near["j"]
        longest = 1.4 * REACH * scale
        direct = dijkstra(straight, indices=blocks[some], limit=longest)[row, blocks[other]]
        around = dijkstra(by_water, indices=some, limit=longest + _ENDLESS * scale)[row, other]
        blocked = around > direct + _SLIGHT * scale
        pairs.append(np.array([some[row], other])[:, blocked])
        detours.append((around[blocked] - direct[blocked]) / scale)
    return np.hstack(pairs), np.concatenate(detours)


def unit_vectors(links: csr_array, pairs: Indices, detours: Floats) -> Floats:
    """A vector for each patch, (patches, components). `links` are the openings between patches."""
    n, wished = links.shape[0], np.exp(-(detours**2))
    if not len(detours):
        return np.ones((n, 1))
    order = np.lexsort(pairs[::-1])
    (ours, theirs), wished = pairs[:, order], wished[order]
    starts, burden = (
        np.searchsorted(ours, np.arange(n + 1)),
        np.bincount(pairs.ravel(), minlength=n),
    )
    roughness = _STIFFNESS * (diags_array(links.sum(axis=1)) - links)
    # Steps are taken in the metric of a bound on the curvature, so they reach across an ocean.
    solve = splu((roughness + diags_array(1.5 * burden + 1e-3)).tocsc()).solve
    # All start alike but for a smooth nudge beside the land, which decides the way that each turns.
    nudge = np.random.default_rng(0).standard_normal((n, _COMPONENTS)) * (burden[:, None] > 0)
    nudge = splu((eye_array(n) + 10 * roughness).tocsc()).solve(nudge)
    vectors = before = _unit(np.eye(_COMPONENTS)[0] + 0.3 * nudge / np.abs(nudge).max())
    for _ in range(_STEPS):
        ahead = _unit(vectors + _MOMENTUM * (vectors - before))
        misfit = np.einsum("ij,ij->i", ahead[ours], ahead[theirs]) - wished
        pull = csr_array((misfit, theirs, starts), shape=(n, n))
        slope = pull @ ahead + pull.T @ ahead + roughness @ ahead
        slope -= ahead * np.vecdot(slope, ahead)[:, None]
        before, vectors = vectors, _unit(ahead - solve(slope))
    turned = vectors @ np.linalg.eigh(vectors.T @ vectors)[1][:, ::-1]
    return _unit(turned[:, np.abs(turned).max(axis=0) > _FAINT])


def _unit(vectors: Floats) -> Floats:
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
