"""The interpolating tree product: O(n) work, to any accuracy, for up to three coordinates.

Nodes that are well apart interact through their skeletons, and neighbouring leaves directly. The
result is a fixed, symmetric linear operator, whatever the chunks.

A chunk is sent the skeletons that it needs by their owners. Those of the nodes above the cells have
no one owner: each chunk gives its share of their weights, and the driver adds them up.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from kriging.arrays import Floats, Indices, concatenated_ranges
from kriging.chunks.pieces import Among, Each, deliver, fetch, hold
from kriging.chunks.vectors import Vectors, requested, rows_of
from kriging.hosts import Peers
from kriging.loops.block_sums import sum_blocks
from kriging.model.covariances import Periodic
from kriging.model.kernel import Kernel
from kriging.operators.channels import Channels, components
from kriging.operators.skeletons import SkeletonLayout, Skeletons, Top
from kriging.operators.system import SINGLE, Field, Operator, Product, Sites, System
from kriging.operators.walk import Boxes, interactions
from kriging.space.partition import Outline
from kriging.space.point_set import PointSet
from kriging.space.tree import CHILD, START

# Measured: the relative error on random weights is about 10 ** -(0.74 × order + 0.6).
_DIGITS_PER_ORDER, _DIGITS_AT_ZERO = 0.74, 0.6


def order_for(accuracy: float) -> int:
    """Chebyshev points per axis for a relative error. At 20, rounding is all that is left."""
    return min(max(math.ceil((-math.log10(accuracy) - _DIGITS_AT_ZERO) / _DIGITS_PER_ORDER), 3), 20)


class _Subtrees:
    """A chunk's own skeletons, and those of the nodes above them. Its neighbours ask about them."""

    def __init__(self, sites: Sites, top: Top, order: int) -> None:
        self.channels = Channels(sites.point_set)
        self.components = components(sites.point_set.kernel, self.channels.sliced)
        self.skeletons = Skeletons(self.channels.cells, order, top)
        self.boxes, self.own = self.skeletons.boxes(), self.skeletons.occupied()
        self.layout = SkeletonLayout(self.skeletons, self.own)

    def lend(self, nodes: Indices) -> tuple[Floats, Indices, Indices]:
        """Some nodes' skeletons: their features, each one's span in those, their places here."""
        part = SkeletonLayout(self.skeletons, nodes)
        return part.features(), part.spans(nodes), self.layout.places(part.members)


def _grafted(outline: Outline, chunk: int, known: dict[int, Boxes]) -> tuple[Boxes, Indices]:
    """A chunk's tree with some others' in it, and for each node its owner and its row there."""
    nodes, places = outline.graft({owner: boxes.nodes for owner, boxes in known.items()})
    top, ours = len(outline.owners), known[chunk]
    arrays = [np.empty((len(nodes), array.shape[1])) for array in ours[1:]]
    origins = np.empty((2, len(nodes)), np.int64)
    origins[:, :top] = outline.owners, np.arange(top)
    for array, source in zip(arrays, ours[1:], strict=True):
        array[:top] = source[:top]
    for owner, boxes in known.items():
        rows = outline.own_rows(owner, len(boxes.nodes))
        origins[0, places[owner][rows]], origins[1, places[owner][rows]] = owner, rows
        for array, source in zip(arrays, boxes[1:], strict=True):
            array[places[owner][rows]] = source[rows]
    # The walk looks for nodes with points, which must be the chunk's own.
    nodes[:, :CHILD] = 0
    nodes[places[chunk], :CHILD] = ours.nodes[:, :CHILD]
    return Boxes(nodes, *arrays), origins


def _pairs(
    own: _Subtrees, outline: Outline, chunk: int, peers: Peers
) -> tuple[list[Indices], Indices]:
    """Each component's pairs of nodes that reach the chunk, and `_grafted`'s origins of nodes.

    Another chunk's tree is sent for when the walk comes to one of its cells.
    """
    known, count = {chunk: own.boxes}, len(own.skeletons.point_set)
    while True:
        (boxes, origins), pairs = _grafted(outline, chunk, known), []
        for component in own.components:
            seen = boxes.of_terms(component.terms)
            pairs.append(interactions(component.table, seen, seen, 0, count))
        cells = np.concatenate([each[each < len(outline.owners)] for each in pairs])
        if not (unknown := set(outline.owners[cells].tolist()) - {-1, *known}):
            return pairs, origins
        known |= peers.ask(getattr, dict.fromkeys(sorted(unknown), ("boxes",)))


class _Chunk:
    """What is kept in order to compute one chunk's entries of a product.

    Its weights are laid out as its own skeletons, the coarse grids of the rest that are above the
    cells, and then what each neighbour lends.
    """

    def __init__(
        self, own: _Subtrees, outline: Outline, chunk: int, peers: Peers, single: bool
    ) -> None:
        pairs, (owners, rows) = _pairs(own, outline, chunk, peers)
        used, spans = np.zeros(len(owners), bool), np.zeros((len(owners), 2), np.int64)
        for each in pairs:
            used[each] = True
        spans[own.own] = own.layout.spans(own.own)
        above = own.own[owners[own.own] < 0]
        coarse = SkeletonLayout(
            own.skeletons, np.setdiff1d(np.flatnonzero(used & (owners < 0)), above)
        )
        spans[coarse.members] = own.layout.size + coarse.spans(coarse.members)
        features, self.wanted = [own.layout.features(), coarse.features()], {}
        lenders = sorted(set(np.unique(owners[used]).tolist()) - {-1, chunk})
        nodes = {lender: np.flatnonzero(used & (owners == lender)) for lender in lenders}
        loans = peers.ask(_Subtrees.lend, {lender: (rows[at],) for lender, at in nodes.items()})
        for lender, (lent, within, self.wanted[lender]) in loans.items():
            spans[nodes[lender]] = sum(part.shape[1] for part in features) + within
            features.append(lent)

        self._features, self._single, self._components = np.hstack(features), single, own.components
        del features
        self._blocks = [spans[each].reshape(-1, 4) for each in pairs]
        self._transfers, self._count = own.layout.transfers(own.own), len(own.skeletons.point_set)
        self._channels, self._above, self._size = (
            own.channels,
            own.layout.places(above),
            own.layout.size,
        )
        del self._channels.cells
        sizes = own.skeletons.sizes[: len(outline.owners)] * (outline.owners < 0)
        starts, needed = np.cumsum(sizes) - sizes, np.append(above, coarse.members)
        self.shares = [concatenated_ranges(starts[at], sizes[at]) for at in (above, needed)]
        """Of the weights of all the grids above the cells, those it adds to and those it needs."""

    def gather(self, weights: Floats) -> Floats:
        """Extend weights on its points to its own skeletons."""
        loaded = self._channels.load(weights)
        extended = np.zeros((len(loaded), self._features.shape[1]))
        extended[:, : self._count] = loaded
        self._transfers.gather(extended)
        return extended

    def letters(self, extended: Floats, lent: dict[int, Indices]) -> dict[int | None, Floats]:
        return dict(
            [(None, extended.take(self._above, axis=1)), *requested(extended, lent).items()]
        )

    def multiply(self, weights: Floats, coarse: Floats, inbox: dict[int, Floats]) -> Floats:
        weights[:, self._above], others = np.split(coarse, [len(self._above)], axis=1)
        weights[:, self._size :] = np.hstack([others, *inbox.values()])
        sums = None
        for component, blocks in zip(self._components, self._blocks, strict=True):
            sums = component.add_sums(self._features, weights, blocks, self._single, sums)
        sums = np.zeros(weights.shape) if sums is None else sums
        self._transfers.spread(sums)
        return self._channels.read(sums[:, : self._count])


def _cell_bounds(sites: Sites, cells: Indices) -> Floats:
    features, starts = sites.point_set.features, sites.point_set.tree.nodes[cells, START]
    return np.array(
        [ends.reduceat(features, starts, axis=1).T for ends in (np.minimum, np.maximum)]
    )


def _top(system: System) -> Top:
    outline = system.outline
    cells = Each(map(outline.cells, system.numbers))
    found = np.hstack(fetch(_cell_bounds, system.sites, cells))
    low, high = bounds = np.empty((2, len(outline.owners), found.shape[2]))
    bounds[:, np.concatenate(cells)] = found
    for node in np.flatnonzero(outline.owners < 0)[::-1]:
        children = outline.tree.nodes[node, CHILD] + np.arange(2)
        low[node], high[node] = low[children].min(axis=0), high[children].max(axis=0)
    return Top(outline.owners < 0, low, high)


class _Product:
    """Each call is one round trip."""

    def __init__(self, system: System, order: int, single: bool) -> None:
        own = hold(_Subtrees, system.sites, _top(system), order)
        self._chunks = hold(_Chunk, own, system.outline, system.numbers, Among(own), single)
        del own
        self._lent, _ = deliver(hold(getattr, self._chunks, "wanted"))
        self._gives, self._takes = zip(*fetch(getattr, self._chunks, "shares"), strict=True)
        self._size = max(places.max(initial=-1) for places in self._gives) + 1

    def __call__(self, weights: Vectors) -> Vectors:
        extended = hold(_Chunk.gather, self._chunks, weights)
        inbox, shares = deliver(hold(_Chunk.letters, self._chunks, extended, self._lent))
        total = np.zeros((len(shares[0]), self._size))
        for places, share in zip(self._gives, shares, strict=True):
            total[:, places] += share
        coarse = Each(total.take(places, axis=1) for places in self._takes)
        return rows_of(_Chunk.multiply, self._chunks, extended, coarse, inbox, count=len(weights))


class TreeField:
    """Sums at new points, by a walk of their tree against the observations'.

    Targets may be of any time, so here slices do not share a tree.
    """

    def __init__(self, kernel: Kernel, cells: PointSet, loaded: Floats, order: int) -> None:
        """From weights that are in their `Channels` already."""
        self._kernel, self._sources = kernel, Skeletons(cells, order)
        self._boxes, self._layout = self._sources.boxes(), SkeletonLayout(self._sources)
        self._weights = np.zeros((len(loaded), self._layout.size))
        self._weights[:, : len(cells)] = loaded
        self._layout.transfers(self._sources.occupied()).gather(self._weights)

    @classmethod
    def of(cls, point_set: PointSet, weights: Floats, order: int) -> "TreeField":
        kernel = point_set.kernel
        if kernel.timed and not point_set.timed:
            point_set = PointSet(kernel, point_set.positions(), ranked=False, timed=True)
            weights = weights.take(point_set.order, axis=1)
        channels = Channels(point_set)
        return cls(kernel, channels.cells, channels.load(weights), order)

    def seen_from(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """Few positions and weights that have the same sums within a box of features."""
        cells, rows = self._sources.point_set, self._boxes.low.shape[1]
        leaf = np.array([[0, 1, 0]]), low[None, :rows], high[None, :rows]
        box = Boxes(*leaf, np.zeros_like(self._boxes.half[:1]))
        part = SkeletonLayout(
            self._sources, interactions(cells.kernel.table, box, self._boxes, 0, 1)[:, 1]
        )
        weights = self._weights.take(self._layout.places(part.members), axis=1)
        return cells.chart.positions(part.coordinates()), weights

    @classmethod
    def joined(
        cls, kernel: Kernel, views: Sequence[tuple[Floats, Floats]], order: int
    ) -> "TreeField":
        """The sum of several fields within one box, from how each is `seen_from` there."""
        positions, weights = map(np.hstack, zip(*views, strict=True))
        if not positions.size:  # All is out of reach.
            positions, weights = np.zeros((len(positions), 1)), np.zeros((len(weights), 1))
        plain = Kernel(kernel.covariance, replace(kernel.frame, amplitudes=0))
        cells = PointSet(plain, positions, ranked=False, timed=True)
        return cls(kernel, cells, weights.take(cells.order, axis=1), order)

    def __call__(self, positions: Floats, single: bool = False) -> Floats:
        kernel, count = self._sources.point_set.kernel, positions.shape[1]
        point_set = PointSet(self._kernel, positions, ranked=False, timed=True)
        channels = Channels(point_set)
        targets = Skeletons(channels.cells, self._sources.order)
        # In time each term goes alone, for one may reach no other slice, and a constant is smooth.
        terms, boxes = np.arange(len(kernel.table)), targets.boxes()
        groups = terms[:, None] if kernel.timed else terms[None]
        pairs = [
            interactions(kernel.table[g], boxes.of_terms(g), self._boxes.of_terms(g), 0, count)
            for g in groups
        ]
        ours = SkeletonLayout(targets)
        theirs = SkeletonLayout(self._sources, np.concatenate(pairs)[:, 1])
        weights = np.zeros((len(self._weights), ours.size + theirs.size))
        weights[:, ours.size :] = self._weights[:, self._layout.places(theirs.members)]
        features, sums = np.hstack([ours.features(), theirs.features()]), np.zeros(weights.shape)
        for group, each in zip(groups, pairs, strict=True):
            blocks = np.hstack([ours.spans(each[:, 0]), ours.size + theirs.spans(each[:, 1])])
            table = kernel.table[group]
            sums += sum_blocks(table, features, weights, blocks, mutual=False, single=single)
        ours.transfers(np.arange(len(targets.nodes))).spread(sums)
        return point_set.unsorted(channels.read(sums[:, :count]))


@dataclass(frozen=True)
class Tree(Operator):
    """The tree product. Its order rises until exact sums confirm the solve's tolerance."""

    adjustable = True

    def refusal(self, kernel: Kernel) -> str | None:
        if len(kernel.frame.centre) + kernel.timed > 3:
            return "the tree interpolates in at most 3 dimensions" + ", with time" * kernel.timed
        if any(isinstance(term, Periodic) for term in kernel.covariance.terms):
            return "a Periodic term does not grow smoother with distance, as the tree needs"
        return None

    def product(self, system: System, accuracy: float) -> Product:
        return _Product(system, order_for(accuracy), accuracy >= SINGLE)

    def field(self, point_set: PointSet, weights: Floats, accuracy: float) -> Field:
        return TreeField.of(point_set, weights, order_for(accuracy))
