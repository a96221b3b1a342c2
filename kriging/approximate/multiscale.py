"""`MultiscaleRegressor`: its arguments, and the shapes of its results.

Zhang, Duraisamy and Gumerov, "Efficient multiscale Gaussian process regression using hierarchical
clustering".
"""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from kriging import memory
from kriging.approximate.multiscale_fit import Problem, Shape, most_likely
from kriging.arguments import check_positive, check_whole
from kriging.errors import FitError, KrigingWarning
from kriging.executor import Executor, Threads, serial_blas
from kriging.model.covariances import Gaussian
from kriging.model.geometry import Frame
from kriging.model.kernel import Kernel
from kriging.model.observations import Observations, clean
from kriging.model.trend import Trend
from kriging.posterior.locations import Locations
from kriging.scikit_learn import Estimator, NotFittedError
from kriging.space.point_set import PointSet

_FEWEST = 10


class MultiscaleRegressor(Estimator):
    """Bayesian regression on D Gaussian bases of several lengths, centred on observations.

    A fit takes O(n D²) work, and a prediction O(D), or O(D²) with its deviation. It suits smooth
    functions that are sampled densely or unevenly. Beyond the bases' reach the deviation *falls*,
    so use `Kriging` for error bars in gaps. Parameters left as None are fitted by likelihood.

    Args:
        scales: How many lengths there are.
        length: The longest: its bases are exp(−(distance / length)²). In km on the sphere.
        shrink: Each length over the one before, under 1.
        spacing: Every observation lies within this share of each length from one of its centres.
        sill: The prior variance of each basis's weight.
        noise: The variance of measurement error, above 0. The deviation leaves it out.
        max_bases: The most that D may be.
        trend, geometry, threads: As for `Kriging`.
        seed: Picks the order in which observations are tried as centres.

    Attributes:
        length_: As given or as fitted. So are `shrink_`, `spacing_`, `sill_` and `noise_`.
        centres_: Of the bases, (D, d).
        lengths_: Of the bases, (D,).
        log_likelihood_: With the trend's coefficients integrated out.
        n_observations_: As for `Kriging`.
        notes_: As for `Kriging`.

    >>> x = np.linspace(0, 10, 500)
    >>> values = np.sin(x) + np.random.default_rng(0).normal(0, 0.02, 500)
    >>> model = MultiscaleRegressor(scales=1).fit(x, values)
    >>> model.predict([np.pi / 2]).round(1), len(model.centres_) < 30
    (array([1.]), True)
    """

    def __init__(
        self,
        *,
        scales: int = 3,
        length: float | None = None,
        shrink: float | None = None,
        spacing: float | None = None,
        sill: float | None = None,
        noise: float | None = None,
        max_bases: int = 1000,
        trend: str | float = "constant",
        geometry: str = "plane",
        threads: int | None = None,
        seed: int = 0,
    ) -> None:
        self.scales, self.length, self.shrink, self.spacing = scales, length, shrink, spacing
        self.sill, self.noise, self.max_bases = sill, noise, max_bases
        self.trend, self.geometry, self.threads, self.seed = trend, geometry, threads, seed

    def fit(
        self,
        points: ArrayLike,
        values: ArrayLike,
        *,
        error: ArrayLike | None = None,
        drift: ArrayLike | None = None,
        executor: Executor | None = None,
        progress: Callable[[str, str], None] | None = None,
    ) -> Self:
        """Choose the bases and solve for their weights. The arguments are `Kriging.fit`'s."""
        shape = self._checked()
        seen = clean(points, values, geometry=self.geometry, error=error, drift=drift)
        most = min(self.max_bases, len(seen))
        memory.require(64 * most**2, f"A system of {most:,} bases", "lower max_bases")
        with serial_blas():
            frame = Frame.around(seen.points, self.geometry)
            trend = Trend(self.trend, frame, seen.points, seen.drift)
            basis = trend.basis(seen.points, seen.drift)
            residuals, coefficients = trend.residuals(seen.values, basis)
            if None in vars(shape).values():
                _require_variety(seen, frame, trend, bool(residuals.any()))
            positions = frame.positions(seen.points)
            point_set = PointSet(Kernel(Gaussian(1.0, 1.0), frame), positions)
            arrays = positions, np.vstack([residuals, basis]), seen.noise(0.0)
            positions, data, errors = (array.take(point_set.order, axis=-1) for array in arrays)
            order = np.random.default_rng(self.seed).permutation(len(seen))
            plan = len(residuals), self.scales, self.max_bases, order
            problem = Problem(
                point_set, positions, data, errors, *plan, executor or Threads(self.threads)
            )
            trial = most_likely(problem, shape, partial(progress or (lambda *_: None), "fit"))
            self._weights = trial.evidence.weights(trial.variances)
        self._kernel, self._trend, self._bases = point_set.kernel, trend, trial.bases
        self._coefficients = coefficients + self._weights.coefficients
        self._outputs, found = np.shape(values)[1:], trial.shape
        self.length_, self.shrink_, self.spacing_ = found.length, found.shrink, found.spacing
        self.sill_, self.noise_ = found.sill, found.noise
        self.centres_, self.lengths_ = (
            seen.points[point_set.order[trial.centres]],
            trial.bases.lengths,
        )
        self.log_likelihood_ = trial.evidence.log_likelihood(trial.variances)
        self.n_observations_, self.n_features_in_ = seen.points.shape
        self.notes_ = list(seen.notes)
        searched = None in (shape.length, shape.shrink, shape.spacing)
        if searched and len(seen) > self.max_bases and len(self.centres_) > 0.85 * self.max_bases:
            self.notes_.append(
                f"the fit wants more than {self.max_bases:,} bases, so finer detail counts as "
                "noise; raise max_bases, or use Kriging"
            )
        for note in self.notes_:
            warnings.warn(note, KrigingWarning, stacklevel=2)
        return self

    def predict(
        self, targets: ArrayLike, return_std: bool = False, *, drift: ArrayLike | None = None
    ) -> Any:
        """The mean at targets (..., d), of shape (...), and if asked its standard deviation."""
        if not hasattr(self, "_weights"):
            raise NotFittedError("this MultiscaleRegressor has no observations yet; call fit first")
        frame, weights, outputs = self._kernel.frame, self._weights, len(self._coefficients)
        wanted = Locations(targets, frame, self._trend.covariates, drift)
        positions, m = frame.positions(wanted.points), len(wanted.points)
        order = (
            PointSet(self._kernel, positions, ranked=False, leaf=256).order if m else np.arange(0)
        )
        sums, variance = np.empty((len(weights.mean), m)), np.zeros(m)
        with serial_blas():
            for rows, near, values in self._bases.blocks(positions[:, order]):
                sums[:, order[rows]] = weights.mean[:, near] @ values
                if return_std:
                    spread = weights.root[:, near] @ values
                    variance[order[rows]] = np.vecdot(spread.T, spread.T)
        basis = self._trend.basis(wanted.points, wanted.drift)
        mean = self._trend.offset + self._coefficients @ basis + sums[:outputs]
        if not return_std:
            return wanted.shaped(mean, self._outputs)
        unmet = basis - sums[outputs:]
        variance += np.maximum(np.vecdot(unmet.T, unmet.T @ weights.trend_covariance), 0.0)
        std = np.broadcast_to(np.sqrt(variance), mean.shape)
        return wanted.shaped(mean, self._outputs), wanted.shaped(std, self._outputs)

    def _checked(self) -> Shape:
        check_whole("scales", self.scales, most=30)
        check_whole("max_bases", self.max_bases)
        check_whole("seed", self.seed, least=0)
        if self.threads is not None:
            check_whole("threads", self.threads)
        for name in ("length", "shrink", "spacing", "sill", "noise"):
            if (value := getattr(self, name)) is not None:
                check_positive(name, value, below=1 if name == "shrink" else np.inf)
        shrink = 1.0 if self.scales == 1 else self.shrink
        return Shape(self.length, shrink, self.spacing, self.sill, self.noise)


def _require_variety(seen: Observations, frame: Frame, trend: Trend, varies: bool) -> None:
    if len(seen) < _FEWEST + trend.terms or not frame.extent:
        raise FitError(
            f"cannot fit the bases to these {len(seen):,} observations: at least "
            f"{_FEWEST + trend.terms} are needed, at several sites. Give length, shrink, spacing, "
            "sill and noise, or more observations"
        )
    if not varies:
        raise FitError(
            "the trend explains every value, so there is nothing to fit the bases to; use Kriging, "
            "or give length, shrink, spacing, sill and noise"
        )
