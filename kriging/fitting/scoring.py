"""Fisher scoring within bounds and a trust region."""

from collections.abc import Callable

import numpy as np

from kriging.arrays import Floats
from kriging.fitting.likelihood import Score

_LONGEST_STEP, _MOST_PASSES = 2.0, 80


def _step(score: Score, free: np.ndarray, radius: float) -> Floats:
    """Newton's step, damped until no entry exceeds `radius`. Vague directions shrink first."""
    scales, directions = np.linalg.eigh(score.curvature[np.ix_(free, free)])
    scales, slopes = np.maximum(scales, 1e-6), score.gradient[free] @ directions
    step, damping = np.zeros(len(free)), 0.0
    while True:
        step[free] = -directions @ (slopes / (scales + damping))
        if not np.abs(step).max() > radius:
            return step
        damping = max(1.5 * damping, 0.1 * scales[0])


def minimise(
    objective: Callable[[Floats], Score],
    starts: list[Floats],
    low: Floats,
    high: Floats,
    enough: float,
) -> tuple[Floats, Score]:
    """Descend from the best of the starts, until a step promises less than `enough`."""
    scored = [(start, objective(start)) for start in starts]
    theta, score = min(scored, key=lambda pair: np.nan_to_num(pair[1].value, nan=np.inf))
    radius = _LONGEST_STEP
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
