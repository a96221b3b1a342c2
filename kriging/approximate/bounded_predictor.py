"""`BoundedPredictor`: a fitted model, made quick to ask about one point at a time."""

from kriging.approximate.answers import Answers, Predicting
from kriging.approximate.compact_model import CompactPlusLowRank
from kriging.approximate.mixed import Mixed
from kriging.arguments import check_choice, check_positive, refusal
from kriging.errors import InputError
from kriging.estimator import Kriging

_METHODS = ("dense", "sparse", "tree")


class BoundedPredictor(Predicting):
    """Single queries whose mean and variance are within a guaranteed error of exact kriging's.

    It is quick when the covariance is compact or short, so that a query meets few observations.

    It stores the inverse covariance matrix, so it takes **at most 10,000 observations**. With a
    compact covariance that limit holds for any band four lengths wide instead, with at most 60
    million pairs of observations within two lengths of each other.

    Args:
        model: A fitted `Kriging` or `CompactPlusLowRank`. Its system is solved afresh and exactly,
            whatever its operator and `tol`, and later changes to it have no effect here. A local
            scale for the variance is kept, but takes far longer than the rest of a query: fit
            with `calibrate=False` for speed.
        method: "dense" or "sparse" for those hybrids, or "tree" for the product tree, which pays
            when observations come in tight clumps.
        mean_error: The most that a mean may be off by. By default, a thousandth of the noise's
            standard deviation.
        variance_error: The same for a variance. By default, a thousandth of the noise. For both
            defaults the noise counts as at least a thousandth of the sill. With `log`, both
            errors are those of the logs.

    >>> from kriging import Kriging, Spherical
    >>> model = Kriging(Spherical(sill=2.0, length=3.0), noise=0.01)
    >>> model = model.fit([[0, 0], [1, 0], [0, 2]], [1.0, 2.0, 4.0])
    >>> quick = BoundedPredictor(model, mean_error=1e-4, variance_error=1e-4)
    >>> mean, std = quick.predict([0.5, 0.5], return_std=True)
    >>> print(f"{mean:.2f} ± {std:.2f}")
    1.96 ± 0.90
    """

    def __init__(
        self,
        model: Kriging | CompactPlusLowRank,
        *,
        method: str = "dense",
        mean_error: float | None = None,
        variance_error: float | None = None,
    ) -> None:
        check_choice("method", method, _METHODS)
        mixed = _mixed(model)
        noise = max(float(mixed.noise.min()), 1e-3 * mixed.kernel.variance)
        if not (mixed.kernel.variance or mixed.noise.all() or mixed.low_rank):
            raise InputError("this model has neither a sill nor noise; use Kriging.predict")
        errors = {
            "mean_error": 1e-3 * noise**0.5 if mean_error is None else mean_error,
            "variance_error": 1e-3 * noise if variance_error is None else variance_error,
        }
        for name, error in errors.items():
            check_positive(name, error)
        self._method, self._errors = method, {name: float(x) for name, x in errors.items()}
        self._outputs, self._back = model._outputs, model._back
        self._answers = Answers(mixed, method, *self._errors.values())
        for (name, error), least in zip(errors.items(), self._answers.least_errors, strict=True):
            if error < least:
                raise InputError(
                    f"a {name} of {error:.2g} cannot be guaranteed, because of rounding in this "
                    f"model's inverse matrix; allow {1.1 * least:.2g}, or give the model more noise"
                )

    @property
    def mean_error(self) -> float:
        """The most that a mean is off by."""
        return self._errors["mean_error"]

    @property
    def variance_error(self) -> float:
        """The most that a variance, the square of the deviation returned, is off by."""
        return self._errors["variance_error"]

    @property
    def nbytes(self) -> int:
        """About how much memory it holds."""
        return self._answers.nbytes

    def _ready(self) -> Answers:
        return self._answers

    def __repr__(self) -> str:
        errors = ", ".join(f"{name}={error:.3g}" for name, error in self._errors.items())
        return f"BoundedPredictor(method={self._method!r}, {errors})"


def _mixed(model: object) -> Mixed:
    if isinstance(model, CompactPlusLowRank):
        return model._ready().model
    if not isinstance(model, Kriging):
        raise refusal("model", "a fitted Kriging or CompactPlusLowRank", model)
    posterior = model._whole()
    point_set = posterior.sites.point_set
    if point_set.kernel.attributes:
        raise InputError(
            "the bounds of BoundedPredictor know nothing of time or of barriers; use the model's "
            "own predict"
        )
    noise = point_set.unsorted(posterior.sites.noise[None])[0]
    return Mixed(
        point_set.kernel, model._observations, noise, posterior.trend, scale=posterior.scale
    )
