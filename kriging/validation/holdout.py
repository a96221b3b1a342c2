"""Which observations a validation hides: cloud-shaped gaps, blocks or random points."""

from collections.abc import Callable

import numpy as np

from kriging.arguments import check_choice, check_whole, require
from kriging.errors import InputError
from kriging.fitting.gaps import GAPS_ACROSS, cloud_heights, cloud_waves

_FRACTION = 0.2


def choose_folds(
    positions: np.ndarray,
    holdout: str,
    *,
    fraction: float | None,
    folds: int,
    size: float | None,
    seed: int,
) -> list[np.ndarray]:
    """The rows to hide in each fold, for (n, D) Euclidean positions. No row is hidden twice.

    Each fold draws a new random surface, and hides the rows where it is highest. So the share
    hidden is exact, however the observations cluster.
    """
    check_design(holdout, fraction=fraction, folds=folds, size=size)
    n, fraction = len(positions), fraction or min(_FRACTION, 1 / folds)
    if n < max(3, folds):
        way_out = "at least 3 are needed" if n < 3 else f"use at most {n} folds"
        raise InputError(f"there are too few observations to validate ({n}); {way_out}")
    low, high = np.quantile(positions, [0.01, 0.99], axis=0)  # A stray point sets no scale.
    if size is None:
        size = float(np.max(high - low)) / GAPS_ACROSS or 1.0
    scaled = (positions - low) / size
    rng = np.random.default_rng(seed)
    remaining = np.arange(n)
    chosen = []
    for fold in range(1, folds + 1):
        due = round(fold * fraction * n) - (n - len(remaining))
        count = int(np.clip(due, 1, min(n - 1, len(remaining) - (folds - fold))))
        order = np.argsort(-SCHEMES[holdout](scaled[remaining], rng), kind="stable")
        chosen.append(np.sort(remaining[order[:count]]))
        remaining = np.sort(remaining[order[count:]])
    return chosen


def check_design(holdout: str, *, fraction: float | None, folds: int, size: float | None) -> None:
    """Refuse a design that no data could satisfy."""
    check_choice("holdout", holdout, SCHEMES)
    require(fraction is None or 0 < fraction < 1, "fraction", "a share between 0 and 1", fraction)
    check_whole("folds", folds)
    if fraction is not None and folds * fraction > 1 + 1e-9:
        raise InputError(
            f"{folds} folds of {fraction:g} would hide more than all the observations; "
            f"use a fraction of at most 1/{folds}"
        )
    require(size is None or 0 < size < np.inf, "the size of the gaps", "a positive distance", size)


def _clouds(positions: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return cloud_heights(positions, cloud_waves(positions.shape[1], rng))


def _blocks(positions: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """One random height for each cell of a lattice."""
    block = np.zeros(len(positions), dtype=np.int64)
    for axis in positions.T:
        cells, index = np.unique(np.floor(axis + rng.random()), return_inverse=True)
        block = np.unique(block * len(cells) + index, return_inverse=True)[1]
    return rng.random(block.max() + 1)[block]


def _random(positions: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return rng.random(len(positions))


SCHEMES: dict[str, Callable[[np.ndarray, np.random.Generator], np.ndarray]] = {
    "clouds": _clouds,
    "blocks": _blocks,
    "random": _random,
}
