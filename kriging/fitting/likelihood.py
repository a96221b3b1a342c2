"""The restricted Vecchia likelihood, from a weighted sample of its rows, and Fisher scoring."""

from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import numpy as np

from kriging.arrays import Floats, Indices
from kriging.chunks.pieces import itself
from kriging.executor import Executor, Threads
from kriging.fitting.parameters import Parameters
from kriging.fitting.rows import Rows, Sums
from kriging.model.kernel import Kernel
from kriging.space.neighbours import Search, earlier_neighbours

NEIGHBOURS = 30
# Batches depend on the rows alone, so that the sums are the same on any number of workers.
_BATCH = 2000


class Sample(NamedTuple):
    """Observations in tree order. `data` holds the outputs' rows, then the trend's terms."""

    positions: Floats
    data: Floats
    errors: Floats
    """Their variances in the first row, and in any others the basis of a noise that varies."""


class Score(NamedTuple):
    """Minus the log posterior at one θ, with its gradient and its expected Hessian."""

    value: float
    gradient: Floats
    curvature: Floats
    unexplained: float
    """The typical squared error in predicting an observation from its earlier neighbours."""


def draw_rows(rank: Indices, count: int, seed: int) -> tuple[Indices, Floats]:
    """About `count` rows, and the weights that make their sum an unbiased estimate of all.

    A third of them are drawn with a chance of 1 / rank, which keeps all the coarse rows, since they
    alone know about long lengths. The rest are drawn evenly, for the noise and the anisotropy.
    """
    n, whole = len(rank), float(count)
    if n <= count:
        return np.arange(n), np.ones(n)
    for _ in range(20):
        whole = count / 3 / (1 + np.log(n / whole))
    chance = np.minimum(whole / (rank + 1.0) + 2 * count / (3 * n), 1.0)
    # Systematic sampling along the tree's order also spreads the rows evenly in space.
    marks = np.floor(np.cumsum(chance) + np.random.default_rng(seed).random())
    rows = np.flatnonzero(np.diff(marks, prepend=0.0))
    return rows, 1 / chance[rows]


class Likelihood:
    """The objective of a fit, with its rows held on the executor."""

    def __init__(
        self,
        parameters: Parameters,
        sample: Sample,
        outputs: int,
        search: Search,
        drawn: tuple[Indices, Floats],
        executor: Executor,
        across: Search | None = None,
    ) -> None:
        self._parameters, self._outputs, self._executor = parameters, outputs, executor
        rows, weights = drawn
        self._total = float(weights.sum())
        parts = np.array_split(np.arange(len(rows)), max(2 * round(len(rows) / (2 * _BATCH)), 1))

        def batch(part: Indices) -> tuple[Rows]:
            count = min(NEIGHBOURS, len(search.rank) - 1)
            neighbours = np.sort(earlier_neighbours(search, rows[part], count, across), axis=1)
            return (Rows(np.column_stack([neighbours, rows[part]]), weights[part], *sample),)

        here = executor if isinstance(executor, Threads) else Threads(1)
        self._batches = executor.hold(itself, here.map(batch, [(part,) for part in parts]))

    def __call__(self, theta: Floats, sloped: bool = True) -> Score:
        """Unless `sloped`, the gradient and the curvature are left empty."""
        kernel = Kernel(self._parameters.covariance(theta), self._parameters.frame)
        model = self._parameters, theta, kernel, self._outputs, sloped
        parts = self._executor.map(Rows.sums, [(batch, *model) for batch in self._batches])
        sums = reduce(lambda one, other: Sums(*map(np.add, one, other)), parts)
        outputs, determinant = self._outputs, float(sums.log_determinant[0])
        # The trend's coefficients are integrated out, which is what restricts the likelihood.
        scales, directions = np.linalg.eigh(sums.gram[outputs:, outputs:])
        scales[scales == 0] = np.nan  # As for any other θ at which there is no likelihood.
        inverse = directions / scales @ directions.T
        contrast = np.concatenate([np.eye(outputs), -inverse @ sums.gram[outputs:, :outputs]])
        pairing = contrast @ contrast.T
        misfit = np.vdot(pairing, sums.gram)
        value = outputs * (determinant + np.log(np.abs(scales)).sum()) + misfit
        pairing[outputs:, outputs:] += outputs * inverse
        slope = outputs * sums.log_determinant_slope + (sums.gram_slope * pairing).sum((1, 2))
        penalty, pull, stiffness = self._parameters.prior(theta)
        return Score(
            float(value / 2 + penalty),
            slope / 2 + pull[: len(slope)],
            sums.information + np.diag(stiffness[: len(slope)]),
            float(np.exp(determinant / self._total) * misfit / (outputs * self._total)),
        )

    def best_of(self, starts: list[Floats]) -> Floats:
        if len(starts) == 1:
            return starts[0]
        values = [self(start, sloped=False).value for start in starts]
        return starts[np.nan_to_num(values, nan=np.inf).argmin()]


_LONGEST_STEP, _MOST_PASSES = 2.0, 80
_DAMPINGS = np.concatenate([[0.0], 1.5 ** np.arange(120.0), [np.inf]])


def _step(score: Score, free: np.ndarray, radius: float) -> Floats:
    """Newton's step, damped until no entry exceeds `radius`. Vague directions shrink first."""
    scales, directions = np.linalg.eigh(score.curvature[free][:, free])
    scales, slopes = np.maximum(scales, 1e-6), score.gradient[free] @ directions
    dampings = 0.1 * scales[0] * _DAMPINGS
    steps = -slopes / (scales + dampings[:, None]) @ directions.T
    step = np.zeros(len(free))
    step[free] = steps[(np.abs(steps).max(axis=1) > radius).argmin()]
    return step


def minimise(
    objective: Callable[[Floats], Score],
    theta: Floats,
    low: Floats,
    high: Floats,
    enough: float,
) -> tuple[Floats, Score]:
    """Descend from θ, until a step promises less than `enough`."""
    score, radius = objective(theta), _LONGEST_STEP
    for _ in range(_MOST_PASSES):
        pinned = ((theta <= low) & (score.gradient > 0)) | ((theta >= high) & (score.gradient < 0))
        if pinned.all() or not np.isfinite(score.value):
            break
        step = _step(score, ~pinned, radius)
        trial = np.clip(theta + step, low, high)
        if -(score.gradient @ step) < enough:
            return trial, score
        after = objective(trial)
        # Under a wrong model the expected Hessian can be too flat, and full steps would zigzag.
        if not score.value - after.value > 0.15 * (score.gradient @ (theta - trial)):
            radius = np.abs(step).max() / 2.5
        else:
            radius = min(2 * radius, _LONGEST_STEP)
        if after.value < score.value:
            theta, score = trial, after
    return theta, score
