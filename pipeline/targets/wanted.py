"""The cells that --ocean and --mask leave to be predicted."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from kriging.errors import InputError
from pipeline.grids.cells import CellSet
from pipeline.grids.grid import Block, Grid
from pipeline.grids.ocean import Shoreline, longitudes_and_latitudes
from pipeline.targets.layers import OnGrid


def at_sea(grid: Grid, shoreline: Shoreline) -> CellSet:
    """The cells whose centres are at sea."""
    try:
        degrees = longitudes_and_latitudes(grid)
    except InputError as problem:
        raise InputError(
            f"--ocean needs longitude and latitude, or a reference system that gives them, but "
            f"{problem}. State the system with --crs, or give a --mask instead."
        ) from None

    def is_sea(block: Block) -> NDArray[np.bool_]:
        lon, lat = degrees(block)
        return ~shoreline.is_land(lon, lat) & np.isfinite(lon + lat)

    sea = CellSet.where(grid, is_sea)
    if not len(sea):
        raise InputError(
            "--ocean leaves no target: all are on land, or in a lake, which counts as land. "
            "Check that longitude comes before latitude, or give a --mask instead."
        )
    return sea


def avoided(wanted: CellSet, observed: CellSet, cells: int) -> list[str]:
    """A note if the observations shun the wanted cells, as they do under a mask of the land."""
    expected = len(observed) * len(wanted) / cells
    if expected < 20 or (inside := observed.count_among(wanted)) > 0.05 * expected:
        return []
    return [
        f"Only {inside:,} of the {len(observed):,} observed cells are among those predicted. "
        "If that is not meant, see that the mask is true where output is wanted."
    ]


def under_mask(mask: OnGrid, among: CellSet | None) -> tuple[CellSet, list[str]]:
    """Those cells where the mask is neither zero nor missing, and notes if that looks unmeant."""
    lowest, highest, leaves_out = np.inf, -np.inf, False

    def is_wanted(block: Block) -> NDArray[np.bool_]:
        nonlocal lowest, highest, leaves_out
        values = mask.block(block, smooth=False)
        true = np.nan_to_num(values) != 0
        lowest, highest = values[true].min(initial=lowest), values[true].max(initial=highest)
        leaves_out |= not true.all()
        return true if among is None else true & among.block(block)

    cells, what = CellSet.where(mask.grid, is_wanted), mask.layers[0].what
    if not len(cells):
        where = "every target" if among is None else "every target at sea"
        return cells, [f"{what} is zero or missing at {where}. True marks the cells to predict."]
    if lowest < highest and not leaves_out:
        return cells, [
            f"{what} leaves nothing out: it runs from {lowest:g} to {highest:g}, and only zero "
            "or a missing value means false."
        ]
    return cells, []
