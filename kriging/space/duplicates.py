"""Noise-free observations at one site contradict or repeat each other, so they become one."""

from dataclasses import replace
from operator import getitem

import numpy as np

from kriging.arrays import Floats, Indices
from kriging.chunks.pieces import Pieces, deliver, fetch, hold
from kriging.model.geometry import Frame
from kriging.model.observations import Observations, S, concatenated
from kriging.space.neighbours import earlier_neighbours, search_index
from kriging.space.tree import build_tree

# Sites go to their owners in boxes of this share of the data's width, which seldom part two.
_BOX = 1e-3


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


def merge_sites(observations: S, frame: Frame) -> S:
    """Average the error-free observations of one time that are within the frame's resolution.

    Observations in pieces come back in another order.
    """
    if isinstance(observations, Pieces):
        inbox, _ = deliver(hold(_by_owner, observations, frame, observations.count))
        observations = hold(_received, inbox, observations)
    found = hold(_merged, observations, frame)
    merged, (before, after) = hold(getitem, found, 0), np.sum(fetch(getitem, found, 1), axis=0)
    if not before:
        return merged
    note = (
        f"merged {before:,} observations at duplicate sites into {after:,}, by "
        "averaging, since the model has no noise; give it some noise to keep them all"
    )
    return hold(Observations.noting, merged, note)


def _by_owner(observations: Observations, frame: Frame, owners: int) -> dict[int, Observations]:
    boxes = np.floor(frame.positions(observations.points) / (_BOX * frame.extent or 1.0) + 0.382)
    chosen = sum(row.astype(np.int64) * 1009**k for k, row in enumerate(boxes[:3])) % owners
    return {int(owner): observations.subset(chosen == owner) for owner in np.unique(chosen)}


def _received(inbox: dict[int, Observations], own: Observations) -> Observations:
    return concatenated([own.subset(slice(0)), *inbox.values()])


def _merged(observations: Observations, frame: Frame) -> tuple[Observations, tuple[int, int]]:
    """With the number that shared a site, and the number of such sites."""
    exact, own = np.flatnonzero(observations.noise(0.0) == 0), np.arange(len(observations))
    if len(exact) < 2:
        return observations, (0, 0)
    leader = own.copy()
    positions = frame.positions(observations.points[exact])
    if observations.times is not None:
        instants = np.unique(observations.times[exact], return_inverse=True)[1]
        positions = np.vstack([positions, 4 * frame.resolution * instants])
    leader[exact] = exact[site_leaders(positions, frame.resolution)]
    if (kept := leader == own).all():
        return observations, (0, 0)
    counts = np.bincount(leader, minlength=len(own))[kept]

    def averaged(rows: Floats) -> Floats:
        return np.array([np.bincount(leader, row, len(own))[kept] / counts for row in rows])

    drift = None if observations.drift is None else averaged(observations.drift.T).T
    merged = replace(observations.subset(kept), values=averaged(observations.values), drift=drift)
    shared = counts[counts > 1]
    return merged, (int(shared.sum()), len(shared))
