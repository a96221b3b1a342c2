"""A block's prediction, and what --realizations and --regions add: solves before it, and after."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kriging import memory
from kriging.arrays import Floats, Indices
from kriging.executor import Threads
from kriging.model.transforms import BackTransform
from kriging.posterior.marginals import Marginals
from pipeline.grids.areas import cell_areas
from pipeline.grids.time_encoding import encode_time
from pipeline.result.variables import Means, Prediction

if TYPE_CHECKING:
    from kriging.posterior.joint import Joint
    from kriging.posterior.samples import Errors
    from pipeline.grids.grid import Block
    from pipeline.job.task import Task
    from pipeline.options import Options
    from pipeline.targets.regions import Regions
    from pipeline.targets.targets import Predictor, SliceTargets

# For each realization, at a site in its kriged draw, and at a cell of the block in hand.
_SITE_BYTES, _CELL_BYTES = 32, 40
_SUB_POINTS_PER_SITE, _FEWEST_SUB_POINTS, _MOST_SUB_POINTS = 16, 2**12, 2**18


class Members(NamedTuple):
    """The cells of a block that are in any region, and pairs of a region and one of them."""

    known: Marginals
    areas: Floats
    observed: NDArray[np.bool_]
    regions: Indices
    cells: Indices


@dataclass(frozen=True, eq=False)
class Ensemble:
    """What a worker needs, beside the model, for all that is wanted of a block. It pickles.

    Attributes:
        errors: Draws of the model's error, `count` in all. None are needed if it has no error.
        box: The average over the one cell, if that is all the target is.
    """

    count: int = 0
    errors: Sequence[Errors] = ()
    regions: Regions | None = None
    box: Marginals | None = None

    @classmethod
    def of(
        cls,
        task: Task,
        model: Predictor,
        here: SliceTargets,
        regions: Regions | None,
        options: Options,
        executor: Any,
    ) -> Ensemble:
        """`executor` is where the model was solved."""
        count, box = options.realizations or 0, None
        errors: Sequence[Errors] = ()
        if count:
            joint, cells = model._joint(executor), math.prod(here.grid.block_shape)
            memory.require(
                count * (_SITE_BYTES * joint.sites_held + _CELL_BYTES * cells),
                f"Drawing {count:,} realizations",
                "draw fewer into each of several stores, each with its own --seed.",
            )
            errors = joint.errors(_seed(task, options.seed), count)
        if here.sized and here.grid.size == 1:
            known = here.marginals(model, here.grid.blocks()[0])[1]
            box = known and _over_a_box(model, model._joint(executor), known)
        return cls(count, errors, regions, box)

    @property
    def nbytes(self) -> int:
        return sum(each.nbytes for each in self.errors) + (
            self.regions.nbytes if self.regions else 0
        )

    def predict(
        self, model: Predictor, here: SliceTargets, block: Block
    ) -> tuple[Prediction, Members | None]:
        cells, known = here.marginals(model, block)
        known, observed = self.box or known, here.observed.block(block)
        mean, variance = np.full((2, *cells.shape), np.nan)
        draws = np.full((self.count, *cells.shape), np.nan) if self.count else None
        prediction = Prediction(mean, variance, observed, draws=draws)
        if known is None:
            return prediction, None
        mean[cells], variance[cells] = here.wrapped(known.mean), known.variance
        if draws is not None:
            errors = [each.at(known, Threads(model.threads)) for each in self.errors]
            draws[:, cells] = here.wrapped(known.mean + (np.vstack(errors) if errors else 0.0))
        if self.regions is None:
            return prediction, None
        regions, places = self.regions.members(block)
        regions, places = (each[cells.ravel()[places]] for each in (regions, places))
        used, pairs = np.unique(places, return_inverse=True)
        inside = known.take((np.cumsum(cells) - 1)[used])
        areas = cell_areas(here.sized or here.grid, block).ravel()[used]
        return prediction, Members(inside, areas, observed.ravel()[used], regions, pairs)


def regional_means(
    joint: Joint, parts: Sequence[Members], count: int, back: BackTransform
) -> Means:
    """Of `count` regions, from their cells in each block. NaN for one that has none."""
    from scipy import sparse

    if not parts:
        return Means(*np.full((3, count), np.nan))
    tables = [
        sparse.csr_array((p.areas[p.cells], (p.regions, p.cells)), shape=(count, len(p.areas)))
        for p in parts
    ]
    weights = sparse.hstack(tables, format="csr")
    totals = np.where((totals := weights.sum(axis=1)) > 0, totals, np.nan)
    weights = sparse.diags_array(np.nan_to_num(1 / totals)) @ weights
    found = joint.means(Marginals.joined([p.known for p in parts]), weights, back)
    observed = np.minimum(weights @ np.concatenate([p.observed for p in parts]), 1.0)
    return Means(*np.where(np.isnan(totals), np.nan, [*found, observed]))


def _seed(task: Task, seed: int) -> tuple[int, int]:
    """Each slice has draws of its own, which do not depend on what else is in the store."""
    if task.time is None and task.level is None:
        return seed, 0
    place = f"{None if task.time is None else encode_time(task.time)} {task.level}"
    return seed, int.from_bytes(hashlib.sha256(place.encode()).digest()[:8])


def _over_a_box(model: Predictor, joint: Joint, cell: Marginals) -> Marginals:
    """A lone box may hold any number of observations, so it is a region of its own sub-points."""
    from kriging.posterior.covariance import nugget_of, support_of

    budget = min(max(_SUB_POINTS_PER_SITE * joint.sites, _FEWEST_SUB_POINTS), _MOST_SUB_POINTS)
    points, [weights], _ = support_of(cell, joint.kernel, budget, least=4)
    drift = None if cell.drift is None else cell.drift.repeat(len(points), axis=0)
    usable, within = model._marginals_at(points, drift, None)
    weights = weights[None, usable] / weights[usable].sum()
    mean, variance = joint.means(within, weights, BackTransform())
    variance -= nugget_of(joint.kernel) * weights**2 @ within.gain**2
    return cell._replace(mean=mean, variance=np.maximum(variance, 0.0), gain=weights @ within.gain)
