"""The walk over pairs of nodes that decides which of them may interact as wholes."""

from typing import NamedTuple

import numpy as np

from kriging.arrays import Floats, Indices
from kriging.loops.compiled import jit
from kriging.loops.pairs import COMPACT, FADING, FIRST, LAST, OFFSET, PACE, REACH, TIME
from kriging.loops.profiles import FORGOTTEN
from kriging.space.tree import CHILD, START, STOP

# Boxes are interpolated on when the gap between them is this many half-widths. The error then
# falls by a factor of about 5 with each order.
_SEPARATION = 1.9
# A gap in time faces a whole box, and not just its edge, so its square counts for this much.
_FACING = 0.5

_NEGLIGIBLE, _SMOOTH, _TOO_CLOSE = range(3)


class Boxes(NamedTuple):
    """A tree's nodes as the kernel sees them."""

    nodes: Indices
    low: Floats
    """Bounds of each node's features, (nodes, features)."""
    high: Floats
    half: Floats
    """Half the longest side, in each term's r: 0 for a leaf, and infinite if it has no grid."""

    def of_terms(self, terms: Indices) -> "Boxes":
        return self._replace(half=self.half.take(terms, axis=1))


@jit
def _relation(table: Floats, ours: Boxes, a: int, theirs: Boxes, b: int) -> int:
    relation = _NEGLIGIBLE
    for t in range(len(table)):
        gap = span = 0.0
        for f in range(int(table[t, FIRST]), int(table[t, LAST])):
            up, down = theirs.low[b, f] - ours.high[a, f], ours.low[a, f] - theirs.high[b, f]
            gap += max(up, down, 0.0) ** 2
            span += min(up, down) ** 2
        lag, span, straddles_kink = table[t, OFFSET], span + table[t, OFFSET], False
        if table[t, PACE] or table[t, FADING]:
            f = int(table[t, TIME])
            up, down = theirs.low[b, f] - ours.high[a, f], ours.low[a, f] - theirs.high[b, f]
            if max(up, down) * table[t, FADING] >= FORGOTTEN:
                continue
            lag += (max(up, down, 0.0) * table[t, PACE]) ** 2
            span += (min(up, down) * table[t, PACE]) ** 2
            # A memory has a kink at a lag of 0, however far apart the places are.
            straddles_kink = table[t, FADING] > 0 and max(up, down) < 0
        if gap + lag >= table[t, REACH] ** 2:
            continue
        straddles_kink |= table[t, COMPACT] != 0 and span > 1
        half = max(ours.half[a, t], theirs.half[b, t])
        if straddles_kink or gap + _FACING * lag < (_SEPARATION * half) ** 2:
            return _TOO_CLOSE
        relation = _SMOOTH
    return relation


@jit
def _walk(
    table: Floats,
    ours: Boxes,
    theirs: Boxes,
    same: bool,
    start: int,
    stop: int,
    stack: Indices,
    found: Indices,
) -> int:
    """Count the pairs, and store as many as there is room for."""
    stack[0, 0], stack[0, 1] = 0, 0
    depth, count = 1, 0
    while depth:
        depth -= 1
        a, b = stack[depth, 0], stack[depth, 1]
        one, other = ours.nodes[a], theirs.nodes[b]
        wanted = one[START] < stop and start < one[STOP]
        if not (wanted or (same and other[START] < stop and start < other[STOP])):
            continue
        left, right = one[CHILD], other[CHILD]
        relation = _relation(table, ours, a, theirs, b)
        if relation == _NEGLIGIBLE:
            continue
        if relation == _SMOOTH or not (left or right):
            if count < len(found):
                found[count, 0], found[count, 1] = a, b
            count += 1
        elif same and a == b:
            for k in range(3):
                stack[depth, 0], stack[depth, 1] = left + k // 2, left + (k + 1) // 2
                depth += 1
        else:
            larger = 0.0
            for t in range(len(table)):
                larger += min(ours.half[a, t], 1e300) - min(theirs.half[b, t], 1e300)
            split_ours = left != 0 and (right == 0 or larger >= 0)
            for k in range(2):
                stack[depth, 0], stack[depth, 1] = (left + k, b) if split_ours else (a, right + k)
                depth += 1
    return count


def interactions(table: Floats, ours: Boxes, theirs: Boxes, start: int, stop: int) -> Indices:
    """Pairs of nodes that cover all that reaches our points start..stop, sorted by our node.

    A tree against itself gives each pair once, and the same pairs whatever the range, so the
    product does not depend on the chunks.
    """
    room = 32 * len(ours.nodes)
    stack = np.empty((2 * (len(ours.nodes) + len(theirs.nodes)), 2), np.int64)
    while True:
        found = np.empty((room, 2), np.int64)
        count = _walk(table, ours, theirs, ours is theirs, start, stop, stack, found)
        if count <= room:
            return found[np.argsort(found[:count, 0], kind="stable")]
        room = count
