"""`CompactPlusLowRank`, the estimator of Moore and Russell's CS+FIC models."""

import warnings
from numbers import Integral
from typing import Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.cluster.vq import kmeans, vq

from kriging.approximate.answers import Answers, Predicting
from kriging.approximate.compact_fit import Objective, fit_parameters
from kriging.arguments import check_positive, check_whole, refusal
from kriging.arrays import Floats, as_floats
from kriging.errors import FitError, InputError, KrigingWarning
from kriging.executor import serial_blas
from kriging.fitting.parameters import Parameters
from kriging.model.covariances import Covariance, Gaussian, PiecewisePolynomial, combined
from kriging.model.geometry import Frame
from kriging.model.kernel import Kernel
from kriging.model.observations import Observations, clean
from kriging.model.transforms import BackTransform
from kriging.model.trend import Trend, check_trend
from kriging.scikit_learn import Estimator, NotFittedError
from kriging.space.duplicates import merge_sites
from kriging.space.point_set import PointSet

_MOST_INDUCING, _MOST_CLUSTERED, _FEWEST_SITES = 2000, 20_000, 10


class CompactPlusLowRank(Predicting, Estimator):
    """A compact covariance for the detail, plus a broad one of low rank for the rest (CS+FIC).

    Its matrix stays sparse, so a `BoundedPredictor` made from it answers quickly even where the
    field varies over long distances. It has that predictor's size limit. `predict` is exact,
    and its variance includes what the inducing points miss.

    Args:
        compact: `PiecewisePolynomial`, `Spherical` or `Nugget` terms. By default, the first.
        broad: By default, a `Gaussian`. In both, parameters left as None are fitted, by
            likelihood on at most 5,000 observations.
        inducing: How many observations, spread by k-means, carry the broad part; or points, (m, d).
        neighbours: A fitted compact length is kept short enough for a typical observation to
            have no more than about this many in reach. A query's work grows with the square.
        noise, trend, geometry, log, seed: As for `Kriging`.

    Attributes:
        compact_: As given or as fitted. So are `broad_`, `noise_` and `inducing_`.
        n_observations_: As for `Kriging`.
        notes_: As for `Kriging`.

    >>> points = np.random.default_rng(0).random((300, 2))
    >>> model = CompactPlusLowRank(
    ...     PiecewisePolynomial(sill=0.01, length=0.2), Gaussian(sill=1.0, length=1.0), noise=1e-4
    ... )
    >>> model.fit(points, points.sum(axis=1)).predict([[0.5, 0.7]]).round(2)
    array([1.2])
    """

    def __init__(
        self,
        compact: Covariance | None = None,
        broad: Covariance | None = None,
        *,
        inducing: int | ArrayLike = 20,
        neighbours: int = 50,
        noise: float | Literal["fit"] | None = None,
        trend: str | float = "constant",
        geometry: str = "plane",
        log: bool = False,
        seed: int = 0,
    ) -> None:
        self.compact, self.broad, self.inducing = compact, broad, inducing
        self.neighbours, self.noise, self.trend = neighbours, noise, trend
        self.geometry, self.log, self.seed = geometry, log, seed

    def fit(
        self,
        points: ArrayLike,
        values: ArrayLike,
        *,
        error: ArrayLike | None = None,
        drift: ArrayLike | None = None,
    ) -> Self:
        """Fit whatever the model leaves open, and solve it. The arguments are `Kriging.fit`'s."""
        compact, broad, noise = self._checked()
        if (broad + compact).timed:
            raise InputError("CompactPlusLowRank takes no duration and no memory; use Kriging")
        data = clean(points, values, geometry=self.geometry, log=self.log, error=error, drift=drift)
        frame, split = Frame.around(data.points, self.geometry), len(broad.terms)
        data = merge_sites(data, frame) if noise == 0 else data
        trend = Trend(self.trend, frame, data.points, data.drift)
        residuals = trend.residuals(data.values, trend.basis(data.points, data.drift))[0]
        if noise is None or not (broad + compact).complete:
            _require_variation(data, residuals, trend)
        parameters = Parameters(broad + compact, noise, frame, float(np.mean(residuals**2)))
        inducing = self._inducing(parameters, split, data)
        problem, theta = (parameters, split, frame.positions(inducing), data), np.empty(0)
        if parameters.slots:
            with serial_blas():
                theta = fit_parameters(*problem, self.trend, self.neighbours, self.seed)
        mixed = Objective(*problem, trend).model(theta)
        self._answers = Answers(mixed, "dense", 0.0, 0.0)
        self._outputs, self._back = np.shape(values)[1:], BackTransform(bool(self.log))
        self.compact_, self.noise_ = mixed.kernel.covariance, parameters.noise(theta)
        self.broad_, self.inducing_ = combined(parameters.covariance(theta).terms[:split]), inducing
        self.n_observations_, self.n_features_in_ = data.points.shape
        self.notes_ = list(data.notes)
        for note in self.notes_:
            warnings.warn(note, KrigingWarning, stacklevel=2)
        return self

    def _ready(self) -> Answers:
        if not hasattr(self, "_answers"):
            raise NotFittedError("this CompactPlusLowRank has no observations yet; call fit first")
        return self._answers

    def _checked(self) -> tuple[Covariance, Covariance, float | None]:
        """The two parts and the noise, which is None if it is to be fitted."""
        for name in ("compact", "broad"):
            if not isinstance(given := getattr(self, name), Covariance | None):
                raise refusal(name, "a covariance term or a sum", given)
        compact, broad = self.compact or PiecewisePolynomial(), self.broad or Gaussian()
        for term in compact.terms:
            if not term._compact:
                raise InputError(
                    f"{term!r} never falls to 0, so it cannot be in the compact part; move it to "
                    "the broad part, or use PiecewisePolynomial or Spherical"
                )
        check_trend(self.trend)
        check_whole("neighbours", self.neighbours, most=2000)
        check_whole("seed", self.seed, least=0)
        if self.noise is None:
            return compact, broad, 0.0 if (compact + broad).complete else None
        if isinstance(self.noise, str) and self.noise == "fit":
            return compact, broad, None
        if self.noise != 0:
            check_positive('noise, unless it is 0 or "fit",', self.noise)
        return compact, broad, float(self.noise)

    def _inducing(self, parameters: Parameters, split: int, data: Observations) -> Floats:
        """The inducing points, (m, d): as given, or the observations nearest k-means centres."""
        frame, d = parameters.frame, data.points.shape[1]
        if np.ndim(self.inducing) == 0:
            check_whole("inducing", self.inducing, most=_MOST_INDUCING)
            assert isinstance(self.inducing, Integral)
            terms = parameters.covariance(parameters.starts()[0]).terms
            point_set = PointSet(
                Kernel(combined(terms[:split]), frame), frame.positions(data.points)
            )
            features = (
                point_set.search.metric if point_set.kernel.leading else point_set.positions()
            ).T
            sample = features[:: len(point_set) // _MOST_CLUSTERED + 1]
            centres = kmeans(sample, features[point_set.rank < self.inducing])[0]
            return data.points[point_set.order[np.unique(vq(centres, features)[0])]]
        points = as_floats(self.inducing, "inducing")
        points = points[:, None] if d == 1 and points.ndim == 1 else points
        usable = points.shape[1:] == (d,) and np.isfinite(points).all()
        if not usable or not 0 < len(points) <= _MOST_INDUCING:
            raise InputError(
                f"inducing must be a count, or 1 to {_MOST_INDUCING:,} finite points of shape "
                f"(m, {d}); its shape is {points.shape}"
            )
        frame.geometry.check(points)
        return points


def _require_variation(data: Observations, residuals: Floats, trend: Trend) -> None:
    needed = _FEWEST_SITES + trend.terms
    if len(np.unique(data.points, axis=0)) < needed or not residuals.any():
        raise FitError(
            f"a fit needs values that vary about the trend, at {needed} sites or more. Give a "
            "complete model, or more observations"
        )
