"""The interpolating tree product: O(n) work, to any accuracy, for up to three coordinates.

Nodes that are well apart interact through their skeletons, and neighbouring leaves directly. The
result is a fixed, symmetric linear operator.
"""

import math
from dataclasses import dataclass

import numpy as np

from kriging.arrays import Floats, Indices
from kriging.executor import Threads, usable_cores
from kriging.loops.pairs import sum_blocks
from kriging.model.covariances import Periodic
from kriging.model.kernel import Kernel
from kriging.operators.channels import Channels, components
from kriging.operators.chebyshev import Transfers
from kriging.operators.skeletons import SkeletonLayout, Skeletons
from kriging.operators.system import SINGLE, Field, Operator, Product, Sites, System
from kriging.operators.walk import interactions
from kriging.space.point_set import PointSet
from kriging.space.tree import CHILD

# Measured: the relative error on random weights is about 10 ** -(0.74 × order + 0.6).
_DIGITS_PER_ORDER, _DIGITS_AT_ZERO = 0.74, 0.6
_PER_THREAD = 20_000


def order_for(accuracy: float) -> int:
    """Chebyshev points per axis for a relative error. At 20, rounding is all that is left."""
    return min(max(math.ceil((-math.log10(accuracy) - _DIGITS_AT_ZERO) / _DIGITS_PER_ORDER), 3), 20)


class _Gatherer:
    """Extends weights on the points to every skeleton of the tree."""

    def __init__(self, skeletons: Skeletons, threads: int = 1) -> None:
        self.layout, self._threads = SkeletonLayout(skeletons), Threads(threads)
        transfers = self.layout.transfers(np.arange(len(skeletons.nodes)))
        # Subtrees within one thread's points go side by side, and the nodes above them last.
        spans = skeletons.nodes[skeletons.parents(), :CHILD] - [0, 1]
        first, last = (spans * threads // len(skeletons.point_set)).T
        self._top = transfers.only(first != last)
        self._parts = [transfers.only((first == k) & (last == k)) for k in range(threads)]

    def __call__(self, weights: Floats) -> Floats:
        extended = np.zeros((len(weights), self.layout.size))
        extended[:, : weights.shape[1]] = weights
        self._threads.map(Transfers.gather, [(part, extended) for part in self._parts])
        self._top.gather(extended)
        return extended


class _Chunk:
    """What a worker keeps in order to compute one range of a product's entries.

    It reads its own skeletons, the leaves that border it and coarse grids of the rest.
    """

    def __init__(self, sites: Sites, start: int, stop: int, order: int, single: bool) -> None:
        channels, self._single = Channels(sites.point_set), single
        self._channels, skeletons = channels.only(start, stop), Skeletons(channels.cells, order)
        self._components = components(sites.point_set.kernel, channels.sliced)
        start, stop = channels.cell_range(start, stop)
        boxes, own, pairs = skeletons.boxes(), skeletons.overlapping(start, stop), []
        for component in self._components:
            seen = boxes.of_terms(component.terms)
            pairs.append(interactions(component.table, seen, seen, start, stop))
        layout = SkeletonLayout(skeletons, np.concatenate([own, *map(np.ravel, pairs)]))
        self._members, self._features = layout.members, layout.features()
        self._blocks = [np.hstack([layout.spans(side) for side in each.T]) for each in pairs]
        self._transfers = layout.transfers(own)
        first = int(np.searchsorted(layout.points(), start))
        self._own = slice(first, first + stop - start)
        self.nbytes = sum(each.nbytes for each in (self._features, *self._blocks, self._transfers))

    def members(self) -> Indices:
        """The nodes whose skeletons' weights `multiply` takes, in order."""
        return self._members

    def multiply(self, weights: Floats) -> Floats:
        sums = np.zeros(weights.shape)
        for component, blocks in zip(self._components, self._blocks, strict=True):
            component.add_sums(self._features, weights, blocks, self._single, sums)
        self._transfers.spread(sums)
        return self._channels.read(sums[:, self._own])


class TreeField:
    """Sums at new points, by a walk of their tree against the observations'.

    Targets may be of any time, so here slices do not share a tree.
    """

    def __init__(self, point_set: PointSet, weights: Floats, order: int) -> None:
        self._kernel = kernel = point_set.kernel
        if kernel.timed and not point_set.timed:
            point_set = PointSet(kernel, point_set.positions(), ranked=False, timed=True)
            weights = weights.take(point_set.order, axis=1)
        channels = Channels(point_set)
        self._sources = Skeletons(channels.cells, order)
        gather = _Gatherer(self._sources)
        self._boxes, self._layout = self._sources.boxes(), gather.layout
        self._weights = gather(channels.load(weights))

    def __call__(self, positions: Floats) -> Floats:
        kernel, count = self._sources.point_set.kernel, positions.shape[1]
        point_set = PointSet(self._kernel, positions, ranked=False, timed=True)
        channels = Channels(point_set)
        targets = Skeletons(channels.cells, self._sources.order)
        pairs = interactions(kernel.table, targets.boxes(), self._boxes, 0, count)
        ours, theirs = SkeletonLayout(targets), SkeletonLayout(self._sources, pairs[:, 1])
        weights = np.zeros((len(self._weights), ours.size + theirs.size))
        weights[:, ours.size :] = self._weights[:, self._layout.places(theirs.members)]
        features = np.hstack([ours.features(), theirs.features()])
        blocks = np.hstack([ours.spans(pairs[:, 0]), ours.size + theirs.spans(pairs[:, 1])])
        sums = sum_blocks(kernel.table, features, weights, blocks, mutual=False)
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
        order, executor = order_for(accuracy), system.executor
        chunks = system.hold(_Chunk, order, accuracy >= SINGLE)
        threads = min(executor.workers, usable_cores(), len(system.point_set) // _PER_THREAD + 1)
        channels = Channels(system.point_set)
        gather = _Gatherer(Skeletons(channels.cells, order), threads)
        members = executor.map(_Chunk.members, [(chunk,) for chunk in chunks])
        places = [gather.layout.places(nodes) for nodes in members]

        def multiply(weights: Floats) -> Floats:
            extended = gather(channels.load(weights))
            parts = (extended.take(wanted, axis=1) for wanted in places)
            return np.hstack(executor.map(_Chunk.multiply, list(zip(chunks, parts, strict=True))))

        return multiply

    def field(self, point_set: PointSet, weights: Floats, accuracy: float) -> Field:
        return TreeField(point_set, weights, order_for(accuracy))
