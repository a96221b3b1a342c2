"""One kd-tree of all the sites, grown where they are held and dealt out to chunks.

Its first splits are made together, from boxes and counts alone, until there are cells small enough
to share out evenly. Each site then goes to its cell's owner, which grows the rest. The tree, its
order and its ranks are the same for any number of chunks.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from kriging.arrays import Floats, Indices
from kriging.chunks.pieces import Each, Pieces, deliver, fetch, hold
from kriging.model.kernel import Kernel
from kriging.space.chart import Chart
from kriging.space.point_set import PointSet, tree_chart
from kriging.space.tree import (
    CHILD,
    START,
    KDTree,
    central,
    cut_of,
    grow,
    ranking_keys,
    ring_of,
)

SMALLEST_SPLIT = 400
"""A node with no more points than this is never shared between chunks."""
# A chunk may miss its share of the points by this part of it.
_SLACK = 1 / 64
_PATCH = 1024


class Outline(NamedTuple):
    """The top of the tree, which everyone knows. Its leaves are the cells.

    Each chunk's own tree begins with these nodes, and in it the others' cells are empty leaves.
    """

    tree: KDTree
    owners: Indices
    """The chunk of each cell, and -1 for the nodes above."""
    bounds: Indices
    """Chunk k has the sorted points from bounds[k] to bounds[k + 1]."""

    @property
    def chunks(self) -> int:
        return len(self.bounds) - 1

    def cells(self, chunk: int) -> Indices:
        """A chunk's cells, in the order of their points."""
        own = np.flatnonzero(self.owners == chunk)
        return own[np.argsort(self.tree.nodes[own, START])]

    def graft(self, tables: Mapping[int, Indices]) -> tuple[Indices, dict[int, Indices]]:
        """One table of nodes from some chunks' own, and the place in it of each of their rows.

        Ranges of points are left as each chunk has them.
        """
        size = top = len(self.owners)
        places = {}
        for chunk, table in tables.items():
            places[chunk] = np.append(np.arange(top), np.arange(size, size + len(table) - top))
            size += len(table) - top
        nodes = np.zeros((size, 3), np.int64)
        nodes[:top, CHILD] = self.tree.nodes[:, CHILD]
        for chunk, table in tables.items():
            own = self.own_rows(chunk, len(table))
            nodes[places[chunk][own]] = table[own]
            nodes[places[chunk][own], CHILD] = places[chunk][table[own, CHILD]]
        return nodes, places

    def own_rows(self, chunk: int, count: int) -> Indices:
        """Of the `count` nodes in a chunk's tree, its cells and all below them."""
        return np.append(np.flatnonzero(self.owners == chunk), np.arange(len(self.owners), count))


def divide(
    kernel: Kernel, positions: Pieces, cargo: Pieces, chunks: int
) -> tuple[Outline, Pieces, Pieces]:
    """Sort sites into at most `chunks` chunks: the outline, their `PointSet`s, and their cargo.

    `positions` and `cargo` are (rows, m) for each holder. A point set's `order` and `rank` count
    all the sites, the first in the order of the holders.
    """
    chart, timed = tree_chart(kernel)
    holders = hold(_Holder, chart, len(kernel.frame.sides) + timed, positions, cargo)
    outline, sizes = _outline(holders, chart, chunks)
    seeds = _representatives(holders, outline.tree, chart.bend)
    letters = hold(_Holder.letters, holders, outline, Each(np.cumsum(sizes) - sizes))
    del holders
    inbox, _ = deliver(letters, outline.chunks)
    del letters
    numbers = Each(range(outline.chunks))
    grown = hold(_Grown, kernel, outline, seeds, numbers, inbox)
    del inbox
    return outline, hold(_Grown.point_set, grown, *_ranks(grown)), hold(getattr, grown, "cargo")


def in_patches(places: Indices, share: float) -> np.ndarray:
    """Whether places in the tree's order are in a sample of compact patches, spread through it."""
    return places % max(round(_PATCH / share), _PATCH) < _PATCH


def joined(outline: Outline, point_sets: Sequence[PointSet]) -> PointSet:
    """All the chunks' points as one set, in the same order."""
    if len(point_sets) == 1:
        return point_sets[0]
    shifted = zip(point_sets, outline.bounds, strict=False)
    nodes, places = outline.graft(
        {chunk: part.tree.nodes + [at, at, 0] for chunk, (part, at) in enumerate(shifted)}  # noqa: RUF005
    )
    nodes[: len(outline.owners), :CHILD] = outline.tree.nodes[:, :CHILD]
    low, high = np.empty((2, len(nodes), outline.tree.low.shape[1]))
    for part, rows in zip(point_sets, places.values(), strict=True):
        low[rows], high[rows] = part.tree.low, part.tree.high
    names = "order", "coordinates", "rank", "features"
    arrays = (np.hstack([getattr(part, name) for part in point_sets]) for name in names)
    return PointSet.of(point_sets[0].kernel, KDTree(nodes, low, high), *arrays)


class _Box(NamedTuple):
    size: int
    low: Floats
    high: Floats

    @classmethod
    def around(cls, boxes: Sequence["_Box"]) -> "_Box":
        sizes, lows, highs = zip(*boxes, strict=True)
        return cls(sum(sizes), np.min(lows, axis=0), np.max(highs, axis=0))


class _Holder:
    """Some of the sites, kept sorted by the outline as it grows."""

    def __init__(self, chart: Chart, axes: int, positions: Floats, cargo: Floats) -> None:
        self._given = positions, cargo
        self._coordinates = np.ascontiguousarray(chart.coordinates(positions[:axes]))
        self._order = np.arange(positions.shape[1])
        self._spans = [slice(0, len(self._order))]

    def box(self, node: int) -> _Box:
        part = self._coordinates[:, self._spans[node]]
        return _Box(part.shape[1], part.min(1, initial=np.inf), part.max(1, initial=-np.inf))

    def split(self, cuts: list[tuple[int, int, float]]) -> list[_Box]:
        """Give some nodes children, and describe those."""
        first = len(self._spans)
        for node, axis, cut in cuts:
            span = self._spans[node]
            below = self._coordinates[axis, span] < cut
            moved = np.append(lower := np.flatnonzero(below), np.flatnonzero(~below))
            for row in (*self._coordinates, self._order):
                row[span] = row[span].take(moved)
            middle = span.start + len(lower)
            self._spans += [slice(span.start, middle), slice(middle, span.stop)]
        return [self.box(node) for node in range(first, len(self._spans))]

    def centrals(self, tree: KDTree, bend: float) -> Floats:
        """Its point nearest the middle of each node's box, (nodes, d). NaN where it has none."""
        found = np.full(tree.low.shape, np.nan)
        for node, span in enumerate(self._spans):
            if span.start < span.stop:
                box = tree.low[node], tree.high[node]
                best = central(self._coordinates, span.start, span.stop, *box, ring_of(*box, bend))
                found[node] = self._coordinates[:, best]
        return found

    def letters(self, outline: Outline, first: int) -> dict[int, Floats]:
        """For each chunk, its sites: their cell, number, coordinates, positions and cargo."""
        letters = {}
        for chunk in range(outline.chunks):
            spans = [self._spans[cell] for cell in outline.cells(chunk)]
            if len(rows := self._order[(whole := slice(spans[0].start, spans[-1].stop))]):
                cells = np.arange(len(spans)).repeat([span.stop - span.start for span in spans])
                given = (part.take(rows, axis=1) for part in self._given)
                letters[chunk] = np.vstack(
                    [cells, first + rows, self._coordinates[:, whole], *given]
                )
        return letters


def _outline(holders: Pieces, chart: Chart, chunks: int) -> tuple[Outline, Indices]:
    """Split the nodes that a chunk's ideal end falls in. Also returns each holder's size."""
    given = fetch(_Holder.box, holders, 0)
    boxes = [_Box.around(given)]
    n, nodes, newest = boxes[0].size, [[0, boxes[0].size, 0]], 0
    ends, slack = np.arange(1, chunks) * n / chunks, _SLACK * n / chunks

    def needed() -> Iterator[tuple[int, int, float]]:
        for node in range(newest, len(nodes)):
            (start, stop, _), (size, low, high) = nodes[node], boxes[node]
            axis, cut = cut_of(low, high, chart.bend, float(chart.widest[0]))
            straddles = ((start + slack < ends) & (ends < stop - slack)).any()
            if straddles and size > SMALLEST_SPLIT and low[axis] < cut <= high[axis]:
                yield node, axis, cut

    while cuts := list(needed()):
        newest = len(nodes)
        boxes += map(_Box.around, zip(*fetch(_Holder.split, holders, cuts), strict=True))
        for node, *_ in cuts:
            start, stop, _ = nodes[node]
            nodes[node][CHILD], middle = len(nodes), start + boxes[len(nodes)].size
            nodes += [[start, middle, 0], [middle, stop, 0]]
    _, low, high = map(np.array, zip(*boxes, strict=True))
    table = np.array(nodes, np.int64)
    cells, owners = np.flatnonzero(table[:, CHILD] == 0), np.full(len(table), -1)
    cells = cells[np.argsort(table[cells, START])]
    shares = table[cells, :CHILD].sum(axis=1) * chunks // (2 * n)
    _, firsts, owners[cells] = np.unique(shares, return_index=True, return_inverse=True)
    outline = Outline(KDTree(table, low, high), owners, np.append(table[cells[firsts], START], n))
    return outline, np.array([box.size for box in given])


def _representatives(holders: Pieces, tree: KDTree, bend: float) -> tuple[Floats, Floats]:
    """Each node's representative, as `grow` would choose it, and that point's spacing."""
    offered = np.array(fetch(_Holder.centrals, holders, tree, bend))
    places, spacings = np.full(tree.low.shape, np.nan), np.full(len(tree.nodes), np.inf)
    for node, (low, high) in enumerate(zip(tree.low, tree.high, strict=True)):
        if not ((low <= places[node]) & (places[node] <= high)).all():
            ring, some = ring_of(low, high, bend), offered[np.isfinite(offered[:, node, 0]), node]
            mine = some[central(np.ascontiguousarray(some.T), 0, len(some), low, high, ring)]
            lag = mine - places[node]
            lag[0] *= ring
            places[node], spacings[node] = mine, np.linalg.norm(lag) if node else np.inf
        if child := tree.nodes[node, CHILD]:
            places[child : child + 2], spacings[child : child + 2] = places[node], spacings[node]
    return places, spacings


class _Grown:
    """A chunk's sites in the order of the tree, until they have their ranks."""

    def __init__(
        self,
        kernel: Kernel,
        outline: Outline,
        seeds: tuple[Floats, Floats],
        chunk: int,
        inbox: dict[int, Floats],
    ) -> None:
        self._kernel, self._first, self._all = kernel, outline.bounds[chunk], outline.bounds[-1]
        self._chunks, (chart, timed) = outline.chunks, tree_chart(kernel)
        rows, d = np.hstack([inbox.pop(sender) for sender in list(inbox)]), seeds[0].shape[1]
        nodes = outline.tree.nodes.copy()
        nodes[:, :CHILD] = np.clip(nodes[:, :CHILD] - self._first, 0, rows.shape[1])
        trees, orders, spacings = [KDTree(nodes, *outline.tree[1:])], [], []
        for number, cell in enumerate(outline.cells(chunk)):
            members = np.flatnonzero(rows[0] == number)
            given = rows[2 : 2 + d].take(members, axis=1)
            seed = int((given == seeds[0][cell, :, None]).all(axis=0).argmax())
            tree, order, _, spacing = grow(given, chart.bend, chart.widest[0], seed=seed)
            spacing[order == seed] = seeds[1][cell]
            # The root is in the outline already.
            shift = sum(len(each.nodes) for each in trees) - 1
            tree.nodes[:, :CHILD] += nodes[cell, START]
            tree.nodes[:, CHILD] += shift * (tree.nodes[:, CHILD] > 0)
            nodes[cell, CHILD] = tree.nodes[0, CHILD]
            trees.append(KDTree._make(part[1:] for part in tree))
            orders.append(members[order])
            spacings.append(spacing)
        self._tree = KDTree(*map(np.concatenate, zip(*trees, strict=True)))
        order, self._spacing = np.concatenate(orders), np.concatenate(spacings)
        self._coordinates = rows[2 : 2 + d].take(order, axis=1)
        positions, cargo = np.split(rows[2 + d :], [len(kernel.frame.sides) + kernel.attributes])
        self._sliced = kernel.timed and not timed
        times = positions[len(kernel.frame.sides)] if self._sliced else rows[1]
        self._settle_ties(order, times, rows[1])
        self._order, self.cargo = rows[1, order].astype(np.int64), cargo.take(order, axis=1)
        self._features = kernel.features(positions.take(order, axis=1))

    def _settle_ties(self, order: Indices, times: Floats, numbers: Floats) -> None:
        """Points at one place go by time, then as they were given. The first is the coarsest."""
        moved = np.append(True, (self._coordinates[:, 1:] != self._coordinates[:, :-1]).any(axis=0))
        self._places = np.cumsum(moved) - 1 if self._sliced else None
        tied = np.flatnonzero(~moved | np.append(~moved[1:], False))
        places, members = np.cumsum(moved[tied]), order[tied]
        order[tied] = members[np.lexsort((numbers[members], times[members], places))]
        self._spacing[tied] = self._spacing[tied][np.lexsort((-self._spacing[tied], places))]

    def widest_spacing(self) -> float:
        return float(self._spacing[np.isfinite(self._spacing)].max(initial=0.0))

    def steps(self, unit: float) -> tuple[Floats, Indices]:
        """Work out the keys that ranks will sort, and count them by their whole parts."""
        self._keys = ranking_keys(self._spacing, unit, self._first)
        if self._places is not None:
            # In slices, the points of one place follow each other in rank.
            self._keys = self._keys[np.flatnonzero(np.diff(self._places, prepend=-1))][self._places]
        whole = np.floor(self._keys).astype(np.int64)
        counts = np.bincount(whole - whole.min())
        return whole.min() + np.flatnonzero(counts), counts[counts > 0]

    def keys(self, ticks: Floats, below: Floats) -> dict[int, Floats]:
        """For each chunk, the keys in the stretch of ranks that it is to sort."""
        about = np.interp(self._keys, ticks, below) * self._chunks // self._all
        sorters = np.minimum(about, self._chunks - 1).astype(np.int32)
        self._sent = np.argsort(sorters, kind="stable")
        parts = np.split(self._keys[self._sent], np.cumsum(np.bincount(sorters))[:-1])
        return {sorter: part for sorter, part in enumerate(parts) if len(part)}

    def point_set(self, inbox: dict[int, Indices], firsts: Indices) -> PointSet:
        rank = np.empty(len(self._order), np.int64)
        rank[self._sent] = np.concatenate([firsts[by] + ranks for by, ranks in inbox.items()])
        arrays = self._order, self._coordinates, rank, self._features
        return PointSet.of(self._kernel, self._tree, *arrays)


def _ranks(grown: Pieces) -> tuple[Pieces, Indices]:
    """Sort all the keys, a stretch on each chunk: their places, and where each stretch begins."""
    unit = max(fetch(_Grown.widest_spacing, grown))
    steps, counts = map(np.concatenate, zip(*fetch(_Grown.steps, grown, unit), strict=True))
    below = np.append(0, np.cumsum(np.bincount(steps - steps.min(), counts)))
    inbox, _ = deliver(hold(_Grown.keys, grown, steps.min() + np.arange(len(below)), below))
    inbox, sizes = deliver(hold(_sorted, inbox))
    return inbox, np.cumsum(sizes) - np.ravel(sizes)


def _sorted(inbox: dict[int, Floats]) -> dict[int | None, Indices]:
    keys = np.concatenate([np.empty(0), *inbox.values()])
    ranks = np.empty(len(keys), np.int64)
    ranks[np.argsort(keys, kind="stable")] = np.arange(len(keys))
    parts = np.split(ranks, np.cumsum([len(each) for each in inbox.values()], dtype=np.int64))
    return {None: np.array([len(keys)]), **dict(zip(inbox, parts, strict=False))}
