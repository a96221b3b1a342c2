"""A mixed model made ready for queries, and how the allowed error is shared among their sums."""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any, Literal, overload

import numpy as np
from numpy.typing import ArrayLike

from kriging.approximate.hybrids import Hybrid
from kriging.approximate.mixed import Mixed, feature_map, solve
from kriging.approximate.product_tree import ProductTree
from kriging.approximate.vector_sums import VectorSums
from kriging.arrays import Floats
from kriging.executor import serial_blas
from kriging.model.transforms import BackTransform
from kriging.posterior.locations import Locations
from kriging.space.metric_tree import metric_tree
from kriging.space.point_set import PointSet

# Shares of an allowed error: for rounding; for the entries of Σ⁻¹ that are not stored; for the
# global functions' variance. The local sum has the rest.
_ROUNDING, _DROPPED, _GLOBAL = 0.2, 0.01, 0.2
_LEAF, _PIECE = 16, 2**14


class Answers:
    """Means and variances within absolute errors. Errors of 0 give exact sums."""

    def __init__(self, model: Mixed, method: str, mean_error: float, variance_error: float) -> None:
        kernel, self._sill = model.kernel, model.kernel.variance
        self._map, self._errors = feature_map(kernel), (mean_error, variance_error)
        positions = kernel.frame.positions(model.observations.points)
        point_set = PointSet(kernel, positions, ranked=False, leaf=_LEAF)
        data, noise = model.observations.subset(point_set.order), model.noise[point_set.order]
        self.model, tree = replace(model, observations=data, noise=noise), metric_tree(point_set)
        greatest = max(float(model.scale.steepest(positions).max()), 1.0) if model.scale else 1.0
        with serial_blas():
            slabs, self._coefficients, weights, self._whitening, spread = solve(self.model, span=2)
            # A query meets at most coupled² entries, each with a weight of at most sill².
            exposure = (slabs.coupled * self._sill) ** 2 * greatest or 1.0
            inverse = slabs.folded_inverse(_DROPPED * variance_error / exposure)
        # Rounding perturbs each entry of Σ and of Σ⁻¹ by a few units in the last place of its row.
        unit, sizes = np.finfo(float).eps * slabs.norm / _ROUNDING, abs(inverse)
        widest = float((sizes.sum(axis=0) + sizes.sum(axis=1)).max()) / 2
        del slabs, sizes
        self.least_errors = (
            unit * 10 * np.abs(weights).max() + 1e-14 * np.abs(data.values).max(),
            (unit * widest + 1e-14) * self._sill * greatest,
        )
        """The errors in the mean and the variance below which rounding could break the bound."""
        self._mean, self._spread = VectorSums(tree, weights), VectorSums(tree, spread)
        self._local = (
            ProductTree(tree, inverse, slice(*kernel.metric()))
            if method == "tree"
            else Hybrid(tree, inverse, dense=method == "dense")
        )
        self.nbytes = point_set.nbytes + sum(
            s.nbytes for s in (self._mean, self._spread, self._local)
        )

    def predict(
        self,
        targets: ArrayLike,
        with_std: bool,
        drift: ArrayLike | None,
        outputs: tuple[int, ...],
        back: BackTransform,
    ) -> Floats | tuple[Floats, Floats]:
        """As `Kriging.predict`."""
        wanted = Locations(targets, self.model.kernel.frame, self.model.trend.covariates, drift)
        points, with_variance = wanted.points, with_std or back.needs_variance
        moments = np.empty((1 + with_variance, len(self._coefficients), len(points)))
        for at in range(0, len(points), _PIECE):
            rows = slice(at, at + _PIECE)
            covariates = None if wanted.drift is None else wanted.drift[rows]
            self._fill(points[rows], covariates, moments[..., rows])
        return wanted.results(moments, outputs, with_std, back)

    def _fill(self, points: Floats, drift: Floats | None, moments: Floats) -> None:
        model, (mean_error, variance_error) = self.model, self._errors
        positions, ones = model.kernel.frame.positions(points), np.ones(len(points))
        queries = positions.T @ self._map.T
        basis, missed = model.basis(points, positions, drift)
        sums = self._mean(queries, (1 - _ROUNDING) * mean_error * ones)
        moments[0] = model.trend.offset + self._coefficients @ basis + sums.T
        if len(moments) == 1:
            return
        steepest = model.scale.steepest(positions) if model.scale else ones
        allowed = variance_error / np.maximum(steepest, 1.0)
        explained = self._local(queries, (1 - _ROUNDING - _DROPPED - _GLOBAL) * allowed)[0]
        variance = np.maximum(self._sill - explained, 0.0) + missed
        if len(basis):
            variance += self._global_variance(queries, basis, _GLOBAL * allowed)
        moments[1] = variance * (model.scale(positions, variance) if model.scale else 1.0)

    def _global_variance(self, queries: Floats, basis: Floats, allowed: Floats) -> Floats:
        """‖r‖² for r = L⁻¹ (φ − X k).

        An error of e in r changes it by at most e (2 ‖r‖ + e). And ‖L⁻¹ X k‖² ≤ kᵀ Σ⁻¹ k ≤ the
        sill, which bounds ‖r‖ before it is known.
        """
        own = basis.T @ self._whitening.T
        most = np.sqrt(np.vecdot(own, own)) + self._sill**0.5
        unmet = own - self._spread(queries, allowed / (2 * most + np.sqrt(allowed) + 1e-300))
        return np.vecdot(unmet, unmet)


class Predicting(ABC):
    _outputs: tuple[int, ...]
    _back: BackTransform

    @abstractmethod
    def _ready(self) -> Answers:
        """What answers the queries."""

    @overload
    def predict(
        self, targets: ArrayLike, return_std: Literal[False] = False, **options: Any
    ) -> Floats: ...
    @overload
    def predict(
        self, targets: ArrayLike, return_std: Literal[True], **options: Any
    ) -> tuple[Floats, Floats]: ...
    def predict(  # type: ignore[misc]
        self,
        targets: ArrayLike,
        return_std: bool = False,
        *,
        drift: ArrayLike | None = None,
        in_logs: bool = False,
    ) -> Floats | tuple[Floats, Floats]:
        """As `Kriging.predict`, at one point (d,) or many (..., d). Threads may share it."""
        answers, back = self._ready(), BackTransform() if in_logs else self._back
        return answers.predict(targets, return_std, drift, self._outputs, back)
