"""Noise-free observations at one site contradict or repeat each other, so they become one."""

from dataclasses import replace

import numpy as np

from kriging.arrays import Floats, Indices
from kriging.model.geometry import Frame
from kriging.model.observations import Observations
from kriging.space.neighbours import earlier_neighbours, search_index
from kriging.space.tree import build_tree


def site_leaders(positions: Floats, resolution: float) -> Indices:
    """For each of the positions, (axes, n), the one that stands for all those at its site."""
    tree, order, coordinates, _ = build_tree(positions, ranked=False)
    own = np.arange(len(order))
    earlier = earlier_neighbours(search_index(tree.nodes, coordinates, own), own, 1)[:, 0]
    close = np.linalg.norm(coordinates - coordinates[:, earlier], axis=0) < resolution
    leader = np.where(close & (earlier >= 0), earlier, own)
    while (leader[leader] != leader).any():
        leader = leader[leader]
    leaders = np.empty_like(leader)
    leaders[order] = order[leader]
    return leaders


def merge_sites(observations: Observations, frame: Frame) -> Observations:
    """Average the error-free observations of one time that are within the frame's resolution."""
    exact, own = np.flatnonzero(observations.noise(0.0) == 0), np.arange(len(observations))
    if len(exact) < 2:
        return observations
    leader = own.copy()
    positions = frame.positions(observations.points[exact])
    if observations.times is not None:
        instants = np.unique(observations.times[exact], return_inverse=True)[1]
        positions = np.vstack([positions, 4 * frame.resolution * instants])
    leader[exact] = exact[site_leaders(positions, frame.resolution)]
    if (kept := leader == own).all():
        return observations
    counts = np.bincount(leader, minlength=len(own))[kept]

    def averaged(rows: Floats) -> Floats:
        return np.array([np.bincount(leader, row, len(own))[kept] / counts for row in rows])

    drift = None if observations.drift is None else averaged(observations.drift.T).T
    merged = replace(observations.subset(kept), values=averaged(observations.values), drift=drift)
    shared = counts[counts > 1]
    return merged.noting(
        f"merged {shared.sum():,} observations at duplicate sites into {len(shared):,}, by "
        "averaging, since the model has no noise; give it some noise to keep them all"
    )
