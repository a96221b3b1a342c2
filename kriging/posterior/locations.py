"""The door for targets: any shape in, finite rows for the numerics, and the same shape out."""

import math
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from kriging.arrays import Floats, as_floats
from kriging.errors import InputError
from kriging.model.geometry import Frame
from kriging.model.observations import site_attributes
from kriging.model.times import as_times
from kriging.model.transforms import BackTransform
from kriging.posterior.marginals import Marginals

if TYPE_CHECKING:
    from kriging.model.barrier import Barrier


class Locations:
    """The usable `points` (m, d), with their `drift` (m, k), cell `sides` (m, d) and `times` (m,).

    Any of the last three may be None, as are the `amplitudes`, (m, k), with no land in the way.
    """

    def __init__(
        self,
        targets: ArrayLike,
        frame: Frame,
        covariates: int = 0,
        drift: ArrayLike | None = None,
        block: ArrayLike | None = None,
        times: ArrayLike | None = None,
        barrier: "Barrier | None" = None,
    ) -> None:
        points, d = as_floats(targets, "targets"), len(frame.centre)
        if d == 1 and (points.ndim < 2 or points.shape[-1] != 1):
            points = points[..., None]
        if points.shape[-1:] != (d,):
            advice = "; transpose them" if points.ndim == 2 and len(points) == d else ""
            raise InputError(
                f"targets must have shape (m, {d}) or (..., {d}), like the observations' points, "
                f"but their shape is {points.shape}{advice}"
            )
        self._shape = points.shape[:-1]
        parts = [points.reshape(-1, d), self._drift(drift, covariates), self._sides(block, d)]
        self.calendar: str | None
        days, self.calendar = (None, None) if times is None else as_times(times, self._shape)
        parts.append(None if days is None else days.reshape(-1, 1))
        given = [np.isfinite(part).all(axis=1) for part in parts if part is not None]
        self.usable = np.logical_and.reduce(given)
        rows = slice(None) if self.usable.all() else self.usable
        self.drift, self.sides, days = (None if part is None else part[rows] for part in parts[1:])
        self.times = None if days is None else days[:, 0]
        self.points = points.reshape(-1, d)[rows]
        frame.geometry.check(self.points)
        self.amplitudes = barrier.amplitudes(self.points) if barrier and frame.amplitudes else None

    def _drift(self, drift: ArrayLike | None, covariates: int) -> Floats | None:
        if drift is None and not covariates:
            return None
        if drift is None:
            raise InputError("the model was fitted with drift; give predict the drift too")
        if not covariates:
            raise InputError("the model was fitted without drift; give fit the drift too")
        values, full = as_floats(drift, "drift"), (*self._shape, covariates)
        if values.shape != full and (covariates > 1 or values.shape != self._shape):
            raise InputError(f"drift must have shape {full} at these targets, not {values.shape}")
        return values.reshape(-1, covariates)

    def _sides(self, block: ArrayLike | None, d: int) -> Floats | None:
        if block is None:
            return None
        sides, full = as_floats(block, "block"), (*self._shape, d)
        sides = sides[..., None] if d == 1 and sides.shape == self._shape else sides
        if sides.shape not in ((), (d,), full):
            raise InputError(f"block must be a number, or of shape ({d},) or {full}: {sides.shape}")
        if (sides <= 0).any():
            raise InputError(
                f"block holds the sides of cells, so {np.nanmin(sides):g} is too small"
            )
        return np.broadcast_to(sides, full).reshape(-1, d)

    def marginals(self, moments: Floats) -> list[Marginals]:
        """Each output's, from the mean, the variance and its factor, (3, outputs, m)."""
        attributes = site_attributes(self.times, self.amplitudes)
        carried = self.points[:, :0] if attributes is None else attributes.T
        return [
            Marginals(self.points, self.drift, self.sides, carried, mean, variance, np.sqrt(factor))
            for mean, variance, factor in moments.swapaxes(0, 1)
        ]

    def results(
        self, moments: Floats, outputs: tuple[int, ...], with_std: bool, back: BackTransform
    ) -> Floats | tuple[Floats, Floats]:
        """What `predict` returns, from the mean and any variance, (1 or 2, outputs, m)."""
        mean, *variance = back.estimates(*moments) if len(moments) > 1 else back.values(moments)
        shaped = self.shaped(mean, outputs)
        return (shaped, self.shaped(np.sqrt(*variance), outputs)) if with_std else shaped

    def shaped(self, rows: Floats, outputs: tuple[int, ...]) -> Floats:
        """Results at the usable points, (outputs, m), in the targets' shape."""
        whole = np.full((len(self.usable), len(rows)), np.nan)
        whole[self.usable] = rows.T
        return whole.reshape(self._shape + outputs)

    def square(self, matrices: list[Floats], outputs: tuple[int, ...]) -> Floats:
        """Each output's matrix between the usable points, as one between all the targets."""
        whole = np.full((len(self.usable), len(self.usable), len(matrices)), np.nan)
        for output, matrix in enumerate(matrices):
            whole[..., output][np.ix_(self.usable, self.usable)] = matrix
        return whole.reshape(whole.shape[:2] + outputs)

    def shares(self, weights: ArrayLike | None) -> tuple[Floats, tuple[int, ...]]:
        """Sets of weights at the usable points that sum to 1, (sets, m), and the sets' shape."""
        given = np.ones(self._shape) if weights is None else as_floats(weights, "weights")
        sets = given.shape[: max(given.ndim - len(self._shape), 0)]
        if given.shape != sets + self._shape:
            raise InputError(
                f"weights must have the targets' shape, {self._shape}, after any axes that count "
                f"regions; theirs is {given.shape}"
            )
        rows = given.reshape(math.prod(sets), -1)[:, self.usable]
        if not (np.isfinite(rows) & (rows >= 0)).all():
            raise InputError(
                "weights must be finite and not negative; give 0 to leave a target out"
            )
        if not rows.any(axis=1).all():
            raise InputError("there is nothing to average: no usable target has a weight above 0")
        return rows / rows.sum(axis=1, keepdims=True), sets
