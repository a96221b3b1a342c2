"""The sites of any chunk that can be among the nearest to some places.

The places come in groups. The `count` sites nearest a group's middle show how far any of its places
must look, and every site within that reach of its box is taken. So a search among those finds what
a search among all the sites would, and they do not depend on how the sites are divided.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from kriging.arrays import Floats, Indices
from kriging.chunks.pieces import Each, Pieces, fetch, hold
from kriging.hosts import Peers
from kriging.loops.compiled import jit
from kriging.space.neighbours import Search, nearest_each, nudge_for
from kriging.space.partition import Outline
from kriging.space.point_set import PointSet
from kriging.space.tree import CHILD, START, STOP, build_tree

_GROUP = 96
# Groups whose nearest chunk has too few sites ask this many times as many in each further round.
_WIDENING = 8


class Groups(NamedTuple):
    """Boxes of places, (groups, axes), in the coordinates of a point set's first search."""

    low: Floats
    high: Floats
    sure: Indices
    """Every place may take the sites whose rank is under this."""
    below: Indices
    """And none may take any whose rank is not under this."""

    @classmethod
    def of(cls, places: Floats, below: Indices, size: int) -> tuple["Groups", Indices]:
        """Groups of at most `size` places, (axes, m), and the group of each."""
        tree, order, _, _ = build_tree(places, leaf=size, ranked=False)
        leaves = np.flatnonzero(tree.nodes[:, CHILD] == 0)
        leaves = leaves[np.argsort(tree.nodes[leaves, START])]
        starts, stops = tree.nodes[leaves, :CHILD].T
        ranks = (each.reduceat(below[order], starts) for each in (np.minimum, np.maximum))
        groups = np.empty(len(order), np.int64)
        groups[order] = np.arange(len(leaves)).repeat(stops - starts)
        return cls(tree.low[leaves], tree.high[leaves], *ranks), groups

    @classmethod
    def together(cls, parts: Sequence["Groups"]) -> "Groups":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def only(self, chosen: np.ndarray) -> "Groups":
        return Groups(*(part[chosen] for part in self))

    def merged(self) -> "Groups":
        """One group in place of all."""
        ends = zip(self, (np.min, np.max) * 2, strict=True)
        return Groups(*(end(part, axis=0, keepdims=True) for part, end in ends))

    def under(self, rank: int) -> "Groups":
        ranks = np.full(len(self.low), rank)
        return self._replace(sure=ranks, below=ranks)


class Reach(NamedTuple):
    """Groups, scaled for one of a point set's `searches`, and how far each must look in it."""

    search: int
    groups: Groups
    radii: Floats
    touched: np.ndarray
    """Whether each may reach each chunk, (groups, chunks)."""

    def only(self, chosen: np.ndarray) -> "Reach":
        return Reach(
            self.search, self.groups.only(chosen), self.radii[chosen], self.touched[chosen]
        )


@dataclass(frozen=True)
class Atlas:
    """Where the chunks' sites lie. It is small, and is used with `Peers` of their point sets."""

    low: Floats
    """Of each cell's places, (cells, axes), a chunk's cells together."""
    high: Floats
    firsts: Indices
    """Each chunk's first cell."""
    bounds: Indices
    scales: tuple[Floats, ...]
    """What places are multiplied by, for each search."""

    @classmethod
    def of(cls, outline: Outline, point_sets: Pieces) -> "Atlas":
        """Also tells each point set of the whole that it is a part of."""
        cells = Each(outline.cells(chunk) for chunk in range(outline.chunks))
        lows, highs, scales = zip(*fetch(_cell_boxes, point_sets, cells), strict=True)
        firsts = np.cumsum([0, *map(len, cells)])[:-1]
        atlas = cls(np.vstack(lows), np.vstack(highs), firsts, outline.bounds, scales[0])
        hold(PointSet.belong, point_sets, *atlas.whole)
        return atlas

    @property
    def whole(self) -> tuple[int, Floats]:
        """The number of all the sites, and the nudge of a search among them."""
        return int(self.bounds[-1]), nudge_for(self.low.min(axis=0), self.high.max(axis=0))

    def reaches(self, peers: Peers, groups: Groups, count: int, times: int = 1) -> list[Reach]:
        """So many times as far as the groups must look for their `count` nearest, by search."""
        scaled = [groups._replace(low=groups.low * s, high=groups.high * s) for s in self.scales]
        return [self._reach(peers, k, each, count, times) for k, each in enumerate(scaled)]

    def take(
        self, peers: Peers, reaches: Sequence[Reach], function: Callable[..., Any], *arguments: Any
    ) -> dict[int, Any]:
        """From each chunk that is reached, `function(piece, reaches, *arguments)`. See `within`."""
        touched = np.flatnonzero(np.any([each.touched.any(axis=0) for each in reaches], axis=0))
        calls = {
            int(chunk): ([each.only(each.touched[:, chunk])[:3] for each in reaches], *arguments)
            for chunk in touched
        }
        return peers.ask(function, calls)

    def _gaps(self, search: int, low: Floats, high: Floats) -> Floats:
        """From boxes to the nearest cell of each chunk, (boxes, chunks)."""
        squares = np.zeros((len(low), len(self.low)))
        for axis, scale in enumerate(self.scales[search]):
            before, after = scale * self.low[:, axis], scale * self.high[:, axis]
            gaps = np.maximum(before - high[:, axis, None], low[:, axis, None] - after)
            squares += np.maximum(gaps, 0.0) ** 2
        return np.sqrt(np.minimum.reduceat(squares, self.firsts, axis=1))

    def _reach(self, peers: Peers, search: int, groups: Groups, count: int, times: int) -> Reach:
        middles = (groups.low + groups.high) / 2 + self.whole[1] * self.scales[search]
        gaps, width = self._gaps(search, middles, middles), 1
        # The nearest so far: each one's distance from the middle, and from the furthest corner.
        near, far = np.full((2, len(middles), count), np.inf)
        gaps[groups.sure < count] = np.inf
        while (due := gaps < near[:, -1:]).any():
            if width < gaps.shape[1]:
                due &= gaps <= np.partition(gaps, width - 1, axis=1)[:, width - 1 : width]
            asked = {int(chunk): due[:, chunk] for chunk in np.flatnonzero(due.any(axis=0))}
            calls = {chunk: (search, groups.only(rows), count) for chunk, rows in asked.items()}
            for rows, found in zip(
                asked.values(), peers.ask(_nearest, calls).values(), strict=True
            ):
                both = np.concatenate([[near[rows], far[rows]], found], axis=2)
                best = np.argsort(both[0], axis=1)[None, :, :count]
                near[rows], far[rows] = np.take_along_axis(both, best, axis=2)
            gaps[due], width = np.inf, width * _WIDENING
        # A little more, for the nudge and for rounding.
        radii = times * (far.max(axis=1) * (1 + 1e-7) + 2 * np.linalg.norm(self.whole[1]))
        return Reach(search, groups, radii, self._gaps(search, *groups[:2]) <= radii[:, None])

    def border(
        self,
        peers: Peers,
        chunk: int,
        point_set: PointSet,
        count: int,
        *,
        earlier: bool,
        times: int = 1,
    ) -> tuple[Indices, list[Reach]]:
        """A chunk's rows whose `count` nearest (or earlier) may be another's, and their reach."""
        if len(self.firsts) == 1:
            return np.empty(0, np.int64), []
        parts: list[Groups] = []
        places, group_of = point_set.search.metric, np.empty(len(point_set), np.int64)
        below = point_set.rank if earlier else np.full(len(point_set), self.bounds[-1])
        for rows in _levels(below):
            groups, numbers = Groups.of(places.take(rows, axis=1), below[rows], _GROUP)
            group_of[rows] = numbers + sum(len(part.low) for part in parts)
            parts.append(groups._replace(below=groups.below + 1))  # The rows themselves, too.
        reaches = self.reaches(peers, Groups.together(parts), count, times)
        touched = np.any([reach.touched for reach in reaches], axis=0)
        outward = np.delete(touched, chunk, axis=1).any(axis=1)
        return np.flatnonzero(outward[group_of]), [reach.only(outward) for reach in reaches]


def within(point_set: PointSet, reaches: Sequence[tuple[int, Groups, Floats]]) -> Indices:
    """The rows of a chunk's points that are within any of these reaches."""
    taken = np.zeros(len(point_set), bool)
    for search, groups, radii in reaches:
        index = point_set.searches[search]
        stack = np.empty(len(index.nodes) + 1, np.int64)
        _mark(index, groups.low, groups.high, groups.below, radii**2, taken, stack)
    return np.flatnonzero(taken)


def _levels(ranks: Indices) -> Iterator[Indices]:
    """The rows of each level, within which ranks differ by at most a factor of 4."""
    levels = np.frexp(ranks + 1.0)[1] // 2
    return (np.flatnonzero(levels == level) for level in np.flatnonzero(np.bincount(levels)))


def _cell_boxes(point_set: PointSet, cells: Indices) -> tuple[Floats, Floats, tuple[Floats, ...]]:
    places, starts = point_set.metric.places(point_set.features), point_set.tree.nodes[cells, START]
    low, high = (each.reduceat(places, starts, axis=1).T for each in (np.minimum, np.maximum))
    return low, high, point_set.metric.scales(len(places))


def _nearest(piece: Any, search: int, groups: Groups, count: int) -> Floats:
    """The distances of a chunk's nearest sites from each group's middle and furthest corner."""
    index, middles = piece.point_set.searches[search], (groups.low + groups.high).T / 2
    found = nearest_each(index, middles, count, groups.sure)[0]
    near, far = squares = np.zeros((2, *found.shape))
    sides = (groups.high - groups.low).T / 2
    for row, middle, side, nudge in zip(index.metric, middles, sides, index.nudge, strict=True):
        lag = row[found] - middle[:, None]
        near += (lag - nudge) ** 2
        far += (np.abs(lag) + side[:, None]) ** 2
    return np.where(found < 0, np.inf, np.sqrt(squares))


@jit
def _mark(
    search: Search,
    low: Floats,
    high: Floats,
    below: Indices,
    squares: Floats,
    taken: np.ndarray,
    stack: Indices,
) -> None:
    for g in range(len(low)):
        stack[0], depth = 0, 1
        while depth:
            depth -= 1
            node, square = stack[depth], 0.0
            for k in range(low.shape[1]):
                before, after = search.low[node, k] - high[g, k], low[g, k] - search.high[node, k]
                square += max(before, after, 0.0) ** 2
            if square > squares[g] or search.lowest[node] >= below[g]:
                continue
            child = search.nodes[node, CHILD]
            if child:
                stack[depth], stack[depth + 1] = child, child + 1
                depth += 2
                continue
            for place in range(search.nodes[node, START], search.nodes[node, STOP]):
                point, square = np.int64(place), 0.0
                if search.members.size:
                    point = search.members[place]
                if taken[point] or search.rank[point] >= below[g]:
                    continue
                for k in range(low.shape[1]):
                    x = search.metric[k, point]
                    square += max(x - high[g, k], low[g, k] - x, 0.0) ** 2
                taken[point] = square <= squares[g]
