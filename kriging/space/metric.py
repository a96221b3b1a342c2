"""Which sites count as near each other: coordinates in which distance falls with correlation.

In space they are the leading term's features. A `duration` says what distance a day is worth. A
`memory` does not: its term is a product, and a value is told most by two kinds of neighbour, those
of its own time and those of its own place. So there may be two searches, one with time stretched
and one with it squeezed.
"""

import math

import numpy as np

from kriging.arrays import Floats, Indices
from kriging.model.covariances import Constant, Nugget, Radial, Term
from kriging.model.kernel import Kernel
from kriging.space.neighbours import Search, search_index
from kriging.space.tree import build_tree

# Terms with less of the sill than this do not choose neighbours.
_MINOR = 1e-4
# With no slices, a memory is worth between these many lengths.
_MEMORY_LENGTHS = 0.1, 3.0
# A squeezed step in time, in spacings of the data: the same place comes before the next one.
_TIE_BREAK = 0.6
# Opposite sides of a barrier are this share of a length apart, or of the data's width if less.
# More would stretch the water beside a coast, where amplitudes turn, and slow the solve.
_BARRIER, _BARRIER_KILOMETRES = 0.06, 150.0


def _length(term: Term | None) -> float:
    if not isinstance(term, Radial):
        return 1.0
    return float(np.mean(term.length or 1.0)) * math.sqrt(term.ratio or 1.0)


class Metric:
    """Turns features into places: the leading term's features, any amplitudes, and time last."""

    def __init__(self, kernel: Kernel) -> None:
        self._kernel = kernel
        self.width = kernel.frame.extent / _length(kernel.leading) or 1.0
        """Of the data, in lengths."""
        self.stretch, self.squeeze = 0.0, 0.0
        """What a day is worth, in lengths, in the first search and in the second, if any."""
        if kernel.timed:
            scales = self._time_scales()
            self.stretch = max(scales)
            self.squeeze = min(scales) if min(scales) < self.stretch / 3 else 0.0

    @property
    def apart(self) -> float:
        """The stretch at which a step in time is further than any two places."""
        timeline = self._kernel.frame.timeline
        return 2 * self.width / (timeline.step if timeline else 1.0)

    def _time_scales(self) -> list[float]:
        kernel, timeline = self._kernel, self._kernel.frame.timeline
        if timeline is None:
            return [1.0]
        sliced = len(timeline.slices) > 0 and timeline.per_time >= 10
        sites = timeline.per_time * max(timeline.span / timeline.step, 1.0) ** (not sliced)
        spacing = self.width / (2 * sites) ** (1 / len(kernel.frame.centre))
        tied = _TIE_BREAK * spacing / (timeline.step if sliced else timeline.span or 1.0)
        scales = []
        for term in kernel.covariance.terms:
            if isinstance(term, Constant) or (term.sill or 0.0) < _MINOR * kernel.variance:
                continue
            length = _length(term) / _length(kernel.leading)
            duration, memory = term.duration or math.inf, term.memory or 0.0
            if isinstance(term, Nugget):
                scales += [tied] * (memory > 0)
            elif not memory:
                scales.append(self.apart)
            else:
                least, most = (share * length / memory for share in _MEMORY_LENGTHS)
                scales.append(max(length / duration, tied, 0.0 if sliced else least))
                if memory < math.inf:
                    scales.append(self.apart if sliced else max(most, scales[-1]))
        return [min(scale, self.apart) for scale in scales or [tied]]

    def places(self, features: Floats) -> Floats:
        """The coordinates of the first search, for features (features, ...)."""
        kernel = self._kernel
        own = features[slice(*kernel.metric())]
        if not kernel.attributes:
            return own
        times, amplitudes = np.split(features[-kernel.attributes :], [kernel.timed])
        across = _BARRIER * min(self.width, 1.0)
        if kernel.frame.spherical:
            across = min(across, _BARRIER_KILOMETRES / _length(kernel.leading))
        return np.concatenate([own, across * amplitudes, self.stretch * times])

    def search(self, nodes: Indices, features: Floats, rank: Indices) -> Search:
        """The first search, among points that are sorted in space by the tree of `nodes`."""
        places = self.places(features)
        if not self._kernel.attributes:
            return search_index(nodes, places, rank)
        tree, members, _, _ = build_tree(places, ranked=False)
        return search_index(tree.nodes, places, rank, members)

    def scales(self, axes: int) -> tuple[Floats, ...]:
        """What the coordinates of places are multiplied by, in each search."""
        second = [np.append(np.ones(axes - 1), self.squeeze / self.stretch)] if self.squeeze else []
        return np.ones(axes), *second

    def across(self, search: Search) -> Search | None:
        """The second search, from the first."""
        if not self.squeeze:
            return None
        scales = self.scales(len(search.metric))[1]
        return search._replace(
            low=search.low * scales,
            high=search.high * scales,
            metric=search.metric * scales[:, None],
            nudge=search.nudge * scales,
        )
