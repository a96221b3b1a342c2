"""A job's targets: its grid, the cells that are wanted, and predicting them block by block."""

from __future__ import annotations

import contextlib
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from kriging.chunks.pieces import fetch, hold
from kriging.chunks.vectors import extremes
from kriging.errors import InputError
from pipeline.grids.axis import Floats, east_of
from pipeline.grids.cells import CellSet, cell_sides
from pipeline.grids.grid import Block, Grid
from pipeline.grids.locators import Locator, locator
from pipeline.grids.ocean import Shoreline
from pipeline.grids.reference_systems import Transform
from pipeline.inputs import Catalog, Found, Measurements, Slice
from pipeline.inputs.cf.positions import given_mapping
from pipeline.options import Options
from pipeline.targets.layers import OnGrid
from pipeline.targets.overlay import Drift, Overlay
from pipeline.targets.regions import Regions
from pipeline.targets.target_grid import choose_grid, sized
from pipeline.targets.wanted import at_sea, avoided, under_mask

if TYPE_CHECKING:
    from kriging.estimator import Kriging
    from kriging.posterior.marginals import Marginals
    from kriging.series.forms import WindowKriging
    from pipeline.targets.coast import Coast

Predictor: TypeAlias = "Kriging | WindowKriging"


@dataclass(frozen=True, eq=False)
class Targets:
    """What all the slices of a job share. It is made once, and pickles.

    Attributes:
        wanted: The cells left by --ocean and by a mask that never changes. None means all.
        mask: A mask that may differ from slice to slice.
        sized: With --block, the grid as `cell_sides` needs it.
        transform: From the grid's positions to those in which the observations are kriged.
        on_plane: Whether longitudes are plain numbers, so that -120 is far from 240.
        notes: What the user should be told once.
        coast: With --barrier, the land that correlation goes round.
    """

    grid: Grid
    drift: Drift
    wanted: CellSet | None = None
    mask: Overlay | None = None
    max_distance: float | None = None
    sized: Grid | None = None
    log: bool = False
    transform: Transform = field(default_factory=Transform)
    on_plane: bool = False
    notes: list[str] = field(default_factory=list)
    coast: Coast | None = None
    regions: Regions | None = None

    @classmethod
    def of(cls, catalog: Catalog, options: Options, *, read_now: bool = True) -> Targets:
        """Choose the grid and check all that is laid over it, before anything is written.

        Args:
            read_now: Whether a mask that never changes is read here, once, or with each slice.
        """
        grid, notes = choose_grid(catalog, options)
        cells = sized(grid, catalog, options) if options.block else None
        drift, mask = Drift.of(catalog, options), None
        if options.mask is not None:
            mask = Overlay.named("--mask", options.mask, catalog, options)
        for overlay in filter(None, [mask, *drift.covariates]):
            # Covariates are judged with each slice, by their values.
            if (outside := _share_outside(overlay, catalog, grid)) and overlay is mask:
                notes.append(_left_empty(f"{overlay.what} does not reach", outside))

        if options.crs:
            readers = (overlay.reader for overlay in filter(None, [mask, *drift.covariates]))
            _check_used(options.crs, [*catalog.frames, grid, *(r.field.grid for r in readers if r)])

        flat = options.geometry == "plane" or not catalog.geographic
        shoreline = Shoreline() if options.ocean else None
        wanted, coast = at_sea(grid, shoreline) if shoreline else None, None
        if options.barrier:
            from pipeline.targets.coast import Coast

            coast = Coast.of(catalog, options, grid, mask, shoreline, read_now=read_now)
        if mask is not None and mask.is_fixed and read_now:
            wanted, remarks = under_mask(OnGrid(mask.layers(catalog.slices[0]), grid), wanted)
            if not len(wanted):
                raise InputError(remarks[0])
            mask, notes = None, notes + remarks
        regions = None
        if options.regions is not None:
            regions, remarks = Regions.of(catalog, options, grid, wanted)
            notes = notes + remarks
        return cls(
            grid,
            drift,
            wanted,
            mask,
            max_distance=options.max_distance,
            sized=cells,
            log=bool(options.log),
            transform=Transform.between(grid.system, catalog.system),
            on_plane=catalog.system.circular and flat and grid is not catalog.grid,
            notes=notes,
            coast=coast,
            regions=regions,
        )

    @property
    def geographic(self) -> bool:
        """Whether the kriging is in longitude and latitude, whatever the grid is in."""
        return self.drift.system.geographic

    @property
    def nbytes(self) -> int:
        parts = self.grid, self.wanted, self.coast, self.regions
        return sum(part.nbytes for part in parts if part is not None)

    def wanted_at(self, piece: Slice) -> tuple[CellSet | None, list[str]]:
        """The cells to predict in one slice, and notes on them. None means all."""
        if self.mask is None:
            return self.wanted, []
        return under_mask(OnGrid(self.mask.layers(piece), self.grid), self.wanted)

    def for_slice(
        self, piece: Slice, observations: Found | None, beside: Found | None = None
    ) -> SliceTargets:
        """All that a worker needs beside the model in order to predict blocks of one slice.

        Args:
            beside: Observations of another slice, if the map is made of those for want of its own.
        """
        if observations is None or not (located := observations or beside):
            nothing = CellSet(self.grid.shape)
            return SliceTargets(self.grid, nothing, nothing)
        counts, *marked = zip(*fetch(self._marks, observations.pieces), strict=True)
        observed, rejected = (CellSet.of_sparse(self.grid.shape, parts) for parts in marked)
        wanted, notes = self.wanted_at(piece)
        if any(counts) and not len(observed) and self.grid.kind != "points" and self.grid.size > 1:
            notes.append("No observation lies inside the target grid.")
        if wanted is not None:
            notes += avoided(wanted, observed, self.grid.size)
        covariates = tuple(OnGrid(each.layers(piece), self.grid) for each in self.drift.covariates)
        for covariate in covariates:
            if share := covariate.share_missing(wanted):
                notes.append(_left_empty(f"{covariate.layers[0].what} has no value at", share))
        middle = np.mean(extremes(hold(np.transpose, located.points)), axis=0)[0]
        return SliceTargets(
            self.grid,
            observed,
            wanted,
            covariates,
            max_distance=self.max_distance,
            sized=self.sized,
            transform=self.transform,
            west=middle - 180 if self.on_plane else None,
            circle=observations.circle,
            rejected=rejected if observations.n_rejected else None,
            notes=notes,
        )

    def _marks(self, observations: Measurements) -> tuple[int, Any, Any]:
        """How many are kriged, their cells, and those of the rejected ones."""
        points = observations.points[observations.values > 0] if self.log else observations.points
        rejected = points[:0] if observations.rejected is None else observations.rejected
        return len(points), self._holding(points).sparse(), self._holding(rejected).sparse()

    def _holding(self, points: Floats) -> CellSet:
        """The cells in which observations at these points lie."""
        on_grid = self.transform.inverse.points(points)
        if self.transform:
            on_grid = on_grid[np.isfinite(on_grid).all(axis=1)]
        return self._locator.holding(on_grid) if len(on_grid) else CellSet(self.grid.shape)

    @cached_property
    def _locator(self) -> Locator:
        return locator(self.grid)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_locator"}


@dataclass(frozen=True, eq=False)
class SliceTargets:
    """The targets of one slice. It holds two bits a cell, and no observations.

    Attributes:
        west: Longitudes are moved by whole turns to lie east of this, as the observations do.
        rejected: The cells of the observations that screening left out, if there are any.
        circle: Directions are brought back into this circle: its start and its length.
        notes: For the slice's record.
    """

    grid: Grid
    observed: CellSet
    wanted: CellSet | None
    covariates: tuple[OnGrid, ...] = ()
    max_distance: float | None = None
    sized: Grid | None = None
    transform: Transform = field(default_factory=Transform)
    west: float | None = None
    rejected: CellSet | None = None
    circle: tuple[float, float] | None = None
    notes: list[str] = field(default_factory=list)

    def count(self, block: Block) -> int:
        """The most cells of a block that will be predicted."""
        return int(self._wanted(block).sum())

    def points(self, block: Block) -> Floats:
        """As `Grid.points`, in the coordinates of the observations."""
        points = self.transform.points(self.grid.points(block))
        if self.west is not None:
            points[..., 0] = east_of(self.west, points[..., 0])
        return points

    def marginals(
        self, model: Predictor, block: Block
    ) -> tuple[NDArray[np.bool_], Marginals | None]:
        """Which of a block's cells are predicted, and if any are, the Gaussian at each.

        A model of logarithms gives those of the logarithms.
        """
        if not (cells := self._wanted(block)).any():
            return cells, None
        points = self.points(block)
        cells &= np.isfinite(points).all(axis=-1)
        if self.max_distance is not None and cells.any():
            cells[cells] = model.distance_to_data(points[cells]) <= self.max_distance
        if not cells.any():
            return cells, None
        drift = [covariate.block(block, smooth=True)[cells] for covariate in self.covariates]
        sides = cell_sides(self.sized, block, self.transform)[cells] if self.sized else None
        covariates = np.column_stack(drift) if drift else None
        cells[cells], known = model._marginals_at(points[cells], covariates, sides)
        return cells, known if cells.any() else None

    def wrapped(self, values: Floats) -> Floats:
        """Directions brought back into their circle, and any other values as they are."""
        return (
            (values - self.circle[0]) % self.circle[1] + self.circle[0] if self.circle else values
        )

    def _wanted(self, block: Block) -> NDArray[np.bool_]:
        if self.wanted is None:
            return np.ones([cut.stop - cut.start for cut in block], bool)
        return self.wanted.block(block)


def _share_outside(overlay: Overlay, catalog: Catalog, grid: Grid) -> float:
    """Of the targets. A mask or covariate that suits no slice or reaches no target is refused."""
    layers = overlay.layers_of_any(catalog.slices)
    outside = OnGrid(layers, grid).share_outside()
    if outside == 1:
        reach = layers[0].reader.field.grid.ranges()
        raise InputError(f"{overlay.what} ({reach}) covers none of the targets ({grid.ranges()}).")
    return outside


def _check_used(crs: str, grids: list[Grid]) -> None:
    """Refuse a --crs that describes nothing, as when it was meant to choose the output's."""
    given = given_mapping(crs)
    for grid in grids:
        system = replace(grid, mapping=given).system
        with contextlib.suppress(InputError):
            if (
                system.mapping
                and grid.system.on_earth
                and not Transform.between(grid.system, system)
            ):
                return
    raise InputError(
        "--crs states the reference system of coordinates that have none, and the input is in "
        f"{grids[0].system.describe()}. To map onto another system, give a --grid that is in it."
    )


def _left_empty(cause: str, share: float) -> str:
    amount = f"{share:.0%}" if share >= 0.01 else "under 1%"
    return f"{cause} {amount} of the targets, which are left empty."
