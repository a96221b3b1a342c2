"""A quick trial of a model: how well it fills cloud-shaped gaps in a sample of the observations."""

from functools import lru_cache
from typing import Any

import numpy as np

from kriging.arrays import Floats
from kriging.model.covariances import Covariance, Exponential
from kriging.model.geometry import Frame
from kriging.model.kernel import Kernel
from kriging.model.observations import Observations
from kriging.space.neighbours import nearest_each, search_index
from kriging.space.tree import build_tree

GAPS_ACROSS = 12
_OCTAVES, _WAVES_PER_OCTAVE = 5, 16

_HIDDEN, _MOST_TARGETS, _NEIGHBOURS, _BATCH = 0.3, 600, 16, 100
# A loser's typical error is this many times the winner's, by this many standard errors.
_CLEARLY = 1.2, 3.5
# A strong anisotropy that is wrong does less harm to a thinned sample than to the map.
NARROW, _NARROWLY = 0.25, (1.05, 2.0)


def cloud_waves(dimensions: int, rng: np.random.Generator) -> Floats:
    """The waves of a fractal surface: rows of amplitude, phase and then wave vector."""
    waves = []
    for octave in range(_OCTAVES):
        for _ in range(_WAVES_PER_OCTAVE):
            direction = rng.normal(size=dimensions)
            # The high fifth of a wave is about a third of its wavelength wide.
            wavenumber = 2 * np.pi / 3 * 2 ** (octave + rng.uniform(-0.5, 0.5))
            vector = wavenumber * direction / np.linalg.norm(direction)
            waves.append([0.6**octave, rng.uniform(0, 2 * np.pi), *vector])
    return np.array(waves)


def cloud_heights(positions: Floats, waves: Floats) -> Floats:
    """At (n, D) positions in widths of a gap. The high ground is ragged patches and specks."""
    heights, turns = np.empty(len(positions)), waves[:, 1:] / (2 * np.pi)
    for at in range(0, len(positions), 1024):
        phases = positions[at : at + 1024] @ turns[:, 1:].T + turns[:, 0]
        # Within one turn single precision does, and its cosine is five times as quick.
        angles = (2 * np.pi * (phases - np.rint(phases))).astype(np.float32)
        heights[at : at + 1024] = np.cos(angles) @ waves[:, 0]
    return heights


@lru_cache(maxsize=8)
def _seeded_waves(dimensions: int, seed: int) -> Floats:
    return cloud_waves(dimensions, np.random.default_rng(seed))


class Gaps:
    """Observations less their trend, of which some are hidden. Only their places count."""

    def __init__(self, sample: Observations, frame: Frame, seed: int) -> None:
        self._frame, positions = frame, frame.positions(sample.points)
        residuals, errors = sample.values, sample.noise(0.0)
        upright = frame.geometry.axes(frame.centre, 90.0).round(15) @ positions
        ordered, stray = np.sort(upright, axis=1), len(errors) // 100
        size = np.max(ordered[:, -1 - stray] - ordered[:, stray]) / GAPS_ACROSS or 1.0
        order = np.argsort(cloud_heights(upright.T / size, _seeded_waves(len(upright), seed)))
        # The low ground is as like a cloud as the high, and gives twice as many gaps.
        half = round(_HIDDEN / 2 * len(order))
        hidden, kept = np.sort(np.r_[order[:half], order[-half:]]), order[half:-half]
        hidden = hidden[:: len(hidden) // _MOST_TARGETS + 1]
        self._positions, self._truth = positions[:, np.r_[kept, hidden]], residuals[:, hidden]
        self._residuals, self._errors = residuals[:, kept], errors[kept]

    def misses_of_interpolation(self) -> Floats:
        """With a linear variogram, which has no parameter and on a line joins the points."""
        return self.misses(Exponential(1.0, 10 * self._frame.extent), 0.0, stated=False)

    def misses(self, covariance: Covariance, noise: Any, *, stated: bool = True) -> Floats:
        """The errors, (outputs, hidden), of simple kriging from each target's nearest."""
        kernel = Kernel(covariance.at_one_time(), self._frame)
        known, targets = np.hsplit(kernel.features(self._positions), [len(self._errors)])
        metric = slice(*kernel.metric())
        tree, order, _, _ = build_tree(known[metric], ranked=False)
        search = search_index(tree.nodes, np.ascontiguousarray(known[metric]), 0 * order, order)
        near = nearest_each(search, targets[metric], _NEIGHBOURS)[0]
        diagonal = stated * self._errors + noise + 1e-9 * kernel.variance
        weights = np.empty(near.shape)
        for at in range(0, len(near), _BATCH):
            batch = slice(at, at + _BATCH)
            used, place = np.unique(near[batch], return_inverse=True)
            sources = known[:, used]
            among = kernel.matrix(sources, sources)
            among[np.diag_indices_from(among)] += diagonal[used]
            toward = np.take_along_axis(kernel.matrix(targets[:, batch], sources), place, axis=1)
            systems = among[place[:, :, None], place[:, None]]
            weights[batch] = np.linalg.solve(systems, toward[..., None])[..., 0]
        return np.vecdot(self._residuals[:, near], weights) - self._truth


def narrowest(covariance: Covariance) -> float:
    """The least of its terms' ratios."""
    return min(getattr(term, "ratio", 1.0) for term in covariance.terms)


def loses(covariance: Covariance, misses: Floats, rival: Floats) -> bool:
    """Whether a model's errors are clearly larger than a rival's.

    They are compared by their square roots, since the squares would be those of a few wild values
    which no model predicts (Cressie and Hawkins, "Robust estimation of the variogram").
    """
    margin, significance = _NARROWLY if narrowest(covariance) < NARROW else _CLEARLY
    own, other = (np.sqrt(np.abs(errors)).mean(axis=0) for errors in (misses, rival))
    lead = own - other
    sure = lead.mean() * np.sqrt(len(lead)) > significance * lead.std()
    return bool(sure and own.mean() ** 2 > margin * other.mean() ** 2)
