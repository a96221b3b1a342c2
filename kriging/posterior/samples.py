"""Conditional simulation, by kriging unconditional draws.

Measure a draw where the field was measured, with the same noise, and krige that. What the kriging
misses is a draw of the map's error, the trend's part included. Added to the map, it is a draw from
the posterior (Journel, "Geostatistics for conditional simulation of ore bodies").
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import ndtri

from kriging import memory
from kriging.arrays import Floats
from kriging.chunks.vectors import extremes, row_norms
from kriging.executor import Executor, Threads
from kriging.operators.system import Sites
from kriging.operators.tree_product import Tree
from kriging.posterior.conditioning import KrigingSystem
from kriging.posterior.draws import GROUP, Draws
from kriging.posterior.excerpts import Excerpts
from kriging.posterior.marginals import Marginals
from kriging.posterior.moments import Posterior

# Draws are solved together in whole groups, until they have this many values at the sites.
_VALUES_IN_A_PASS, _MOST_GROUPS = 4_000_000, 20
_NOISE_STREAM = 2**31
# A residual is as good as further noise in a draw's values. The solve may leave one that is this
# share of the least deviation that a site has, given its neighbours.
_SHARE_LEFT, _LOOSEST = 0.015, 1e-3
_BYTES_PER_VALUE = 170


@dataclass(frozen=True, eq=False)
class Errors:
    """Draws of the model's error, which any task can evaluate at any targets. It pickles."""

    draws: Draws
    kriged: Posterior | Excerpts

    @property
    def nbytes(self) -> int:
        return self.kriged.nbytes

    def at(self, targets: Marginals, executor: Executor) -> Floats:
        """Calibrated, (draws, m)."""
        errors = np.empty((len(self.draws.numbers), len(targets.points)))
        parts: Iterator[tuple[np.ndarray | slice, Posterior]]
        if isinstance(self.kriged, Excerpts):
            parts = self.kriged.parts(targets.points, targets.sides, targets.attributes.T)
        else:
            parts = iter([(slice(None), self.kriged)])
        for rows, near in parts:
            points, drift, sides, attributes, *_ = targets.take(rows)
            # Within the field, the draw is averaged over just the sub-points that the kriging is.
            missed = replace(near, less=partial(_drawn, self.draws, sides is None))
            found = missed.predict(points, drift, sides, False, executor, attributes.T)
            errors[:, rows] = near.trend.offset - found[0]
        return errors * targets.gain


def _drawn(draws: Draws, nugget: bool, positions: Floats) -> Floats:
    return draws(draws.kernel.features(positions), nugget=nugget)


def solved_errors(
    prepared: KrigingSystem, seed: tuple[int, ...], count: int, whole: bool
) -> Iterator[Errors]:
    """`count` draws, a pass of the solver at a time. Only `whole` ones outlast the team."""
    system = prepared.system
    harmless = _SHARE_LEFT * math.sqrt(_least_variance(prepared) * len(system))
    step = GROUP * min(max(_VALUES_IN_A_PASS // (GROUP * len(system)), 1), _MOST_GROUPS)
    if isinstance(system.team.executor, Threads):
        what = f"Solving for {min(step, count)} samples at {len(system):,} observations"
        need = _BYTES_PER_VALUE * min(step, count) * len(system)
        memory.require(need, what, "use a cluster, or a smaller region")
    for first in range(0, count, step):
        draws = Draws(system.kernel, seed, range(first, min(first + step, count)))
        values = system.rows(len(draws.numbers), _measured, draws, prepared.trend.offset)
        largest = row_norms(prepared.trend.residuals(values, prepared.basis)[0]).max()
        tol = max(prepared.linear.tol, min(harmless / (largest or math.inf), _LOOSEST))
        yield Errors(draws, prepared.krige(values, whole=whole, tol=tol).posterior)


def _least_variance(prepared: KrigingSystem) -> float:
    """Only the tree's map is exact at the sites whatever the residual. Any other's has it in it."""
    method, linear = prepared.linear.method, prepared.linear
    if (
        method
        and isinstance(method.operator, Tree)
        and (least := linear.least_variance(noisy=True))
    ):
        return least
    return float(extremes(prepared.system.noise)[0][0])


def _measured(sites: Sites, draws: Draws, offset: float) -> Floats:
    """The noise goes by a site's place in the tree of them all, so the chunks do not matter."""
    values, deviations = offset + draws(sites.point_set.features), np.sqrt(sites.noise)
    for row, number in zip(values, draws.numbers, strict=True):
        stream = np.random.PCG64([*draws.seed, number, _NOISE_STREAM]).advance(sites.first)
        row += deviations * ndtri(np.random.Generator(stream).random(len(row)).clip(1e-16))
    return values
