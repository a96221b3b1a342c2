"""The kd-tree, split at the middle of the widest side, and the coarse-to-fine order it yields."""

from typing import NamedTuple

import numpy as np

from kriging.arrays import Floats, Indices
from kriging.loops.compiled import jit

START, STOP, CHILD = range(3)
"""Columns of `KDTree.nodes`. A leaf has CHILD 0; else its children are CHILD and CHILD + 1."""

LEAF = 16

# Regular grids are full of exact ties. Settling them by this slight bias, and not by rounding,
# gives the same tree whatever the order, the units or the origin of the points.
_BIAS = 1.2345e-5


class KDTree(NamedTuple):
    """Nodes are ranges of the sorted points, and parents come before their children."""

    nodes: Indices
    low: Floats
    """Corners of each node's tight box, (nodes, d)."""
    high: Floats


@jit
def _partition(coordinates: Floats, order: Indices, a: int, b: int, axis: int, cut: float) -> int:
    """Move the points of a..b that lie below the cut to the front, and return where they end."""
    key, middle = coordinates[axis], a
    for j in range(a, b):
        below = key[j] < cut
        # Swapping every point, needed or not, is quicker than a branch that cannot be predicted.
        order[j], order[middle] = order[middle], order[j]
        for k in range(len(coordinates)):
            row = coordinates[k]
            row[j], row[middle] = row[middle], row[j]
        middle += below
    return middle if a < middle < b else (a + b) // 2


@jit
def central(coordinates: Floats, a: int, b: int, low: Floats, high: Floats, ring: float) -> int:
    """The point of a..b nearest the middle of their box. `ring` scales the first axis."""
    best, least = a, np.inf
    for j in range(a, b):
        square = 0.0
        for k in range(len(coordinates)):
            middle = low[k] + (0.5 + _BIAS * (k + 1.3) ** 2) * (high[k] - low[k])
            lag = (coordinates[k, j] - middle) * (ring if k == 0 else 1.0)
            square += lag * lag
        if square < least:
            best, least = j, square
    return best


@jit
def ring_of(low: Floats, high: Floats, bend: float) -> float:
    """How much shorter than it seems a box's first axis is, on the sphere."""
    return np.cos(bend * max(low[1], -high[1], 0.0)) if bend else 1.0


@jit
def cut_of(low: Floats, high: Floats, bend: float, widest: float) -> tuple[int, float]:
    """The axis along which a box is split, and where."""
    axis, width = 0, (high[0] - low[0]) * ring_of(low, high, bend)
    if high[0] - low[0] > widest:
        width = np.inf
    for k in range(1, len(low)):
        if high[k] - low[k] > width * (1 + _BIAS):
            axis, width = k, high[k] - low[k]
    return axis, low[axis] + (0.5 + _BIAS) * (high[axis] - low[axis])


@jit
def _grow(
    given: Floats,
    coordinates: Floats,
    order: Indices,
    spacing: Floats,
    nodes: Indices,
    lows: Floats,
    highs: Floats,
    stack: Indices,
    leaf: int,
    bend: float,
    widest: float,
    seed: int,
) -> int:
    """Fill the tree's arrays, and return the number of nodes.

    When `spacing` is wanted, splitting goes on below the leaves, down to single points. Each box
    has one representative: its parent's, if that lies in it, or else the point nearest its middle.
    A point's spacing is its distance from its parent box's representative, when it is first chosen.
    `seed` is the root's, if it has one already, or else -1.
    """
    d, n = coordinates.shape
    stack[0, 0], stack[0, 1], stack[0, 2], stack[0, 3] = 0, n, 0, seed
    depth, count, spare = 1, 1, len(nodes) - 1
    while depth:
        depth -= 1
        a, b, node, chosen = stack[depth, 0], stack[depth, 1], stack[depth, 2], stack[depth, 3]
        low, high = lows[node], highs[node]
        for k in range(d):
            row = coordinates[k]
            least = most = row[a]
            for j in range(a + 1, b):
                least, most = min(least, row[j]), max(most, row[j])
            low[k], high[k] = least, most
        ring = ring_of(low, high, bend)
        if spacing.size:
            inherited = False
            for j in range(a, b):
                inherited |= order[j] == chosen
            if not inherited:
                mine = order[central(coordinates, a, b, low, high, ring)]
                square = np.inf if chosen < 0 else 0.0
                for k in range(d):
                    lag = (given[k, mine] - given[k, max(chosen, 0)]) * (ring if k == 0 else 1.0)
                    square += lag * lag
                spacing[mine], chosen = np.sqrt(square), mine
        kept = b - a > leaf
        nodes[node, START], nodes[node, STOP], nodes[node, CHILD] = a, b, count if kept else 0
        if not kept and (b - a == 1 or not spacing.size):
            continue
        axis, cut = cut_of(low, high, bend, widest)
        middle = _partition(coordinates, order, a, b, axis, cut)
        for side in (1, 0):
            stack[depth, 0], stack[depth, 1] = (middle, b) if side else (a, middle)
            stack[depth, 2], stack[depth, 3] = count + side if kept else spare, chosen
            depth += 1
        count += 2 * kept
    return count


def build_tree(
    given: Floats, *, leaf: int = LEAF, bend: float = 0.0, widest: float = np.inf, ranked: bool
) -> tuple[KDTree, Indices, Floats, Indices]:
    """The tree of coordinates, (d, n); the order that sorts them; them, sorted; and their ranks.

    Ranks run from coarse to fine, so that the points below any rank cover the region evenly. They
    are left empty unless `ranked`. `bend` and `widest` are a chart's, for the first axis.
    """
    tree, order, coordinates, spacing = grow(given, bend, widest, leaf=leaf, spaced=ranked)
    unit = spacing[np.isfinite(spacing)].max(initial=0.0)
    ranks = np.empty(len(spacing), np.int64)
    ranks[np.argsort(ranking_keys(spacing, unit))] = np.arange(len(spacing))
    return tree, order, coordinates, ranks


def grow(
    given: Floats,
    bend: float,
    widest: float,
    *,
    leaf: int = LEAF,
    spaced: bool = True,
    seed: int = -1,
) -> tuple[KDTree, Indices, Floats, Floats]:
    """As `build_tree`, with the sorted points' spacings in place of their ranks."""
    d, n = given.shape
    given = np.ascontiguousarray(given)
    coordinates, order, spacing = given.copy(), np.arange(n), np.empty(n if spaced else 0)
    # Room for the worst case. Pages that are never touched cost no memory.
    room = KDTree(np.empty((2 * n, 3), np.int64), np.empty((2 * n, d)), np.empty((2 * n, d)))
    stack = np.empty((n + 1, 4), np.int64)
    count = _grow(given, coordinates, order, spacing, *room, stack, leaf, bend, float(widest), seed)
    tree = KDTree(room.nodes[:count].copy(), room.low[:count].copy(), room.high[:count].copy())
    return tree, order, coordinates, spacing[order] if spaced else spacing


def ranking_keys(spacing: Floats, unit: float, first: int = 0) -> Floats:
    """Rank by spacing, in steps of an eighth of an octave, and evenly scattered within a step.

    `unit` is the widest of all spacings, and `first` the place of the first of these in the tree.
    """
    steps = np.floor(8 * np.log2(np.clip(spacing / (unit or 1.0), 1e-30, 2.0)) + 0.4321)
    return np.arange(first, first + len(spacing)) * 0.6180339887498949 % 1.0 - steps


@jit
def _bound(nodes: Indices, values: Floats, low: Floats, high: Floats) -> None:
    for node in range(len(nodes) - 1, -1, -1):
        child = nodes[node, CHILD]
        for k in range(len(values)):
            if child:
                least = min(low[child, k], low[child + 1, k])
                most = max(high[child, k], high[child + 1, k])
            else:
                least, most = np.inf, -np.inf
                for j in range(nodes[node, START], nodes[node, STOP]):
                    least, most = min(least, values[k, j]), max(most, values[k, j])
            low[node, k], high[node, k] = least, most


def node_bounds(nodes: Indices, values: Floats) -> tuple[Floats, Floats]:
    """Each node's least and greatest of sorted values, (k, n), as two (nodes, k) arrays."""
    low, high = np.empty((2, len(nodes), len(values)))
    _bound(nodes, np.ascontiguousarray(values), low, high)
    return low, high
