"""`Kriging`, the estimator: its arguments, its steps in order, and the shapes of its results."""

import math
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import TYPE_CHECKING, Any, Literal, Self, overload

import numpy as np
from numpy.typing import ArrayLike

from kriging import memory
from kriging.arguments import check_positive, check_whole
from kriging.arrays import Floats, in_order
from kriging.chunks.pieces import Pieces, fetch, hold
from kriging.chunks.recovery import Attempt, Checkpoint
from kriging.chunks.vectors import extremes
from kriging.errors import InputError, KrigingWarning
from kriging.estimator_checks import checked
from kriging.executor import Executor, Threads, serial_blas
from kriging.fitting.fit import default_covariance, fit_model
from kriging.fitting.priors import Fitting
from kriging.model.covariances import Covariance
from kriging.model.geometry import Frame
from kriging.model.kernel import Kernel
from kriging.model.noise import Noise, NoiseField, VaryingNoise, variances_at
from kriging.model.observations import (
    Observations,
    Spread,
    clean,
    collected,
    count_of,
    site_attributes,
    with_fields,
)
from kriging.model.sampling import Sampled, frame_of, sampled
from kriging.model.times import check_calendar
from kriging.model.transforms import BackTransform
from kriging.model.trend import Trend
from kriging.posterior.conditioning import Conditioned, Settings, condition
from kriging.posterior.excerpts import Excerpts
from kriging.posterior.locations import Locations
from kriging.posterior.marginals import Marginals
from kriging.posterior.moments import Posterior
from kriging.posterior.updating import Earlier, joined
from kriging.scikit_learn import Estimator, NotFittedError
from kriging.solvers.choices import Choices
from kriging.space.duplicates import merge_sites
from kriging.space.screening import screened

if TYPE_CHECKING:
    from kriging.model.barrier import Barrier
    from kriging.posterior.joint import Joint

Progress = Callable[[str, str], None]
_SOLVED = (
    "_posterior",
    "_given",
    "_observations",
    "_x",
    "iterations_",
    "residual_",
    "bounds_",
)


def _times_for(covariance: Covariance, times: ArrayLike | None) -> ArrayLike | None:
    if covariance.timed and times is None:
        raise InputError(
            "this covariance changes with time, so it needs times=, in days or as dates; for a "
            "map of one instant alone, use covariance.at_one_time()"
        )
    return times if covariance.timed else None


def _times(observations: Observations) -> Floats:
    return np.zeros((1, 0)) if observations.times is None else observations.times[None]


def _blank(observations: Observations) -> Observations:
    return observations.subset(np.empty(0, np.int64))


def _rejected(count: int, given: Any, passed: Any) -> np.ndarray:
    """For each of `count` rows, whether it was usable and did not pass."""
    rejected = np.zeros(count, bool)
    if given.rows is not None:
        rejected[given.rows], rejected[passed.rows] = True, False
    return rejected


class Kriging(Estimator):
    """Kriging from all the observations at once, however many they are.

    Args:
        covariance: A term or a sum of terms. Parameters left as None are fitted. With none at
            all, an anisotropic exponential is fitted, with a duration if there are several times.
        noise: The variance of measurement error, which is filtered out of the map and left out of
            its variance; or "fit"; or a `VaryingNoise`. By default it is 0 with a complete
            covariance, else fitted.
        trend: "constant" (ordinary kriging), "linear", "quadratic", or a known mean.
        geometry: "plane", or "sphere" for (longitude, latitude) in degrees and lengths in km.
        log: Krige the natural logs. The sill, the noise, errors and a known mean are then in logs.
        bounds: (low, high), which the variable cannot leave, in its own units. Either may be
            infinite. The result is the Gaussian's, moved onto a bound wherever it lies beyond.
        estimate: What `predict` gives under `log` or `bounds`: the "mean" or the "median".
        screen: Leave out observations that their neighbours contradict: True, or the threshold in
            robust standard deviations, which True sets to 8.
        barrier: A `Barrier`, the land that correlation must go round.
        calibrate: Scale the variance to the data's local roughness. By default this is done only
            when the covariance is fitted.
        fitting: A `Fitting`, for priors of your own, several starts or the exact likelihood.
        operator, solver, preconditioner: A name, or an object that carries its own settings. By
            default small problems are factorised, and large ones solved by FGMRES with the tree
            and the Vecchia preconditioner.
        tol: The bound on the residual's norm, over that of the detrended values.
        chunks: The spatial chunks that the solve is split into. By default, one for each worker.
        threads: By default, as many as the cores that this process may use.
        seed: Picks the rows that a fit to many observations samples.

    Attributes:
        covariance_: The complete covariance, as given or as fitted.
        noise_: The noise variance, likewise.
        n_observations_: How many were used.
        rejected_: For each row that was given, whether `screen` left it out.
        iterations_: The solve's steps, or 0 for a direct one.
        residual_: Its relative residual, by exact sums.
        bounds_: With solver="bounded-cg", each step's lower and upper bound on
            yᵀ(K + noise)⁻¹y / 2 for the detrended values y, (steps, 2). Otherwise None.
        notes_: What was done to the input, or looks doubtful. Each is a `KrigingWarning` too.

    >>> from kriging import Exponential
    >>> model = Kriging(Exponential(sill=2.0, length=3.0), noise=0.01)
    >>> model = model.fit([[0, 0], [1, 0], [0, 2]], [1.0, 2.0, 4.0])
    >>> mean, std = model.predict([[0.5, 0.5], [9.0, 9.0]], return_std=True)
    >>> mean.round(2), std.round(2)
    (array([1.99, 2.6 ]), array([0.71, 1.83]))
    """

    def __init__(
        self,
        covariance: Covariance | None = None,
        *,
        noise: float | Literal["fit"] | VaryingNoise | None = None,
        trend: str | float = "constant",
        geometry: str = "plane",
        log: bool = False,
        bounds: tuple[float, float] | None = None,
        estimate: Literal["mean", "median"] = "mean",
        screen: bool | float = False,
        barrier: "Barrier | None" = None,
        calibrate: bool | None = None,
        fitting: Fitting | None = None,
        operator: Any = "auto",
        solver: Any = "auto",
        preconditioner: Any = "auto",
        tol: float = 1e-6,
        chunks: int | None = None,
        threads: int | None = None,
        seed: int = 0,
    ) -> None:
        self.covariance, self.noise, self.trend = covariance, noise, trend
        self.geometry, self.log, self.calibrate, self.fitting = geometry, log, calibrate, fitting
        self.bounds, self.estimate, self.screen, self.barrier = bounds, estimate, screen, barrier
        self.operator, self.solver, self.preconditioner = operator, solver, preconditioner
        self.tol, self.chunks, self.threads, self.seed = tol, chunks, threads, seed

    def fit(
        self,
        points: ArrayLike,
        values: ArrayLike,
        *,
        error: ArrayLike | None = None,
        drift: ArrayLike | None = None,
        times: ArrayLike | None = None,
        executor: Executor | None = None,
        progress: Progress | None = None,
    ) -> Self:
        """Fit whatever the model leaves open, and solve the kriging system.

        Args:
            points: (n, d), or (n,) on a line.
            values: (n,), or (n, outputs) for several that share the model and the set-up.
            error: Each observation's standard deviation, (n,). Its square adds to the noise.
            drift: Covariates of the mean, (n,) or (n, k). `predict` then needs them too.
            times: Days, or dates of any calendar: one, or (n,). They are needed, and used, only
                if a term has a `duration` or a `memory`.
            executor: Where the chunks run. By default, on threads.
            progress: Called with a stage, "fit" or "solve", and a line of detail.

        Rows with a NaN, an infinity or a masked entry are left out, and counted in `notes_`.
        """
        choices = checked(self)
        executor, progress = executor or Threads(self.threads), progress or (lambda *_: None)
        back = BackTransform(bool(self.log), self.bounds, self.estimate)
        given = self._clean(points, values, error, drift, times, back)
        if isinstance(executor, Attempt) and count_of(given) <= memory.WHOLE:
            given, executor = collected(given), executor.executor
        with serial_blas():
            passed = screened(given, self.geometry, self.screen)
            observations, kernel, noise, trend = self._settle(passed, choices, executor, progress)
            is_fitted = self.covariance is None or not self.covariance.complete
            calibrate = is_fitted if self.calibrate is None else self.calibrate
            report = partial(progress, "solve")
            settings = Settings(choices, self.tol, self.chunks, calibrate, executor, report)
            solved = condition(observations, kernel, noise, trend, settings)
        self._hold(given, observations, solved)
        self._outputs, self._back = fetch(np.shape, values)[0][1:], back
        self._screen = self.screen
        if not (isinstance(values, Pieces) or self._is_on_a_team()):
            self.rejected_ = _rejected(np.shape(values)[0], given, passed)
        self._trend, self._calibrate, self._barrier = self.trend, calibrate, self.barrier
        self._columns, self._covariates = (list(getattr(a, "columns", ())) for a in (points, drift))
        self._learn(observations, kernel, noise, solved.notes)
        return self

    def partial_fit(
        self,
        points: ArrayLike,
        values: ArrayLike,
        *,
        error: ArrayLike | None = None,
        drift: ArrayLike | None = None,
        times: ArrayLike | None = None,
        executor: Executor | None = None,
        progress: Progress | None = None,
    ) -> Self:
        """Add observations, and keep `covariance_` and `noise_`. The first call is a plain `fit`.

        The result is that of a fit to all the observations with that model. A dense factor is
        extended, and an iteration starts from the last solution. An error changes nothing.

        >>> from kriging import Exponential
        >>> model = Kriging(Exponential(sill=2.0, length=3.0), noise=0.01)
        >>> model = model.fit([[0, 0], [1, 0]], [1.0, 2.0]).partial_fit([[0, 2]], [4.0])
        >>> model.predict([[0.5, 0.5]]).round(2)
        array([1.99])
        """
        if not hasattr(self, "_posterior"):
            return self.fit(
                points,
                values,
                error=error,
                drift=drift,
                times=times,
                executor=executor,
                progress=progress,
            )
        choices, geometry = (
            checked(self),
            self._posterior.kernel.frame.geometry.name,
        )
        points, drift = in_order(points, self._columns), in_order(drift, self._covariates)
        times = _times_for(self.covariance_, times)
        added = clean(
            points,
            values,
            geometry=geometry,
            log=self._back.log,
            error=error,
            drift=drift,
            times=times,
            bounds=self._back.bounds,
            first_row=len(self.rejected_) if self._screen else None,
        )
        given = joined(self._given, self._barrier.attach(added) if self._barrier else added)
        report = partial(progress or (lambda *_: None), "solve")
        executor = executor or Threads(self.threads)
        with serial_blas():
            observations = passed = screened(given, geometry, self._screen)
            frame = frame_of(passed, sampled(passed, geometry), geometry)
            if self._noise == 0:
                observations = merge_sites(passed, frame)
            trend = Trend(self._trend, frame, observations.points, observations.drift)
            kernel, noise = Kernel(self.covariance_, frame), self._noise
            settings = Settings(choices, self.tol, self.chunks, self._calibrate, executor, report)
            earlier = Earlier.of(self._observations, self._whole(), self._x, observations)
            solved = condition(observations, kernel, noise, trend, settings, earlier)
        self._hold(given, observations, solved)
        self.rejected_ = _rejected(len(self.rejected_) + np.shape(values)[0], given, passed)
        self._learn(observations, kernel, noise, solved.notes)
        return self

    def fit_covariance(
        self,
        points: ArrayLike,
        values: ArrayLike,
        *,
        error: ArrayLike | None = None,
        drift: ArrayLike | None = None,
        times: ArrayLike | None = None,
        executor: Executor | None = None,
    ) -> Self:
        """As `fit`, but stop at `covariance_` and `noise_`. It is quicker, and cannot predict."""
        choices, executor = checked(self), executor or Threads(self.threads)
        back = BackTransform(bool(self.log), self.bounds, self.estimate)
        given = self._clean(points, values, error, drift, times, back)
        with serial_blas():
            passed = screened(given, self.geometry, self.screen)
            settled = self._settle(passed, choices, executor, lambda *_: None)
        self.rejected_ = _rejected(np.shape(values)[0], given, passed)
        for stale in _SOLVED:
            vars(self).pop(stale, None)
        self._learn(*settled[:3], ())
        return self

    @overload
    def predict(
        self, targets: ArrayLike, *, return_cov: Literal[True], **options: Any
    ) -> tuple[Floats, Floats]: ...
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
        return_cov: bool = False,
        *,
        drift: ArrayLike | None = None,
        times: ArrayLike | None = None,
        block: ArrayLike | None = None,
        in_logs: bool = False,
    ) -> Floats | tuple[Floats, Floats]:
        """The estimate at targets (..., d), of shape (...), and if asked its standard deviation.

        The deviation is the field's: it includes the trend's uncertainty, and leaves out noise.
        Where a target or its covariates are NaN, so is the result.

        Args:
            return_cov: Give the covariance between the m targets, (m, m), in place of their
                deviations. It costs a solve for each, so it is for few.
            drift: The covariates at the targets, (...) or (..., k).
            times: One, or (...), given as they were to `fit`. Any time will do, seen or not.
            block: The sides of a cell around each target, in the targets' coordinates: a number,
                (d,) or (..., d). The result is then the cell's average.
            in_logs: Give the Gaussian that was kriged: in natural logs with `log`, and unbounded.
        """
        if return_std and return_cov:
            raise InputError("give return_std or return_cov, not both")
        wanted = self._locations(targets, drift, times, block)
        if return_cov:
            return self._with_covariance(wanted, in_logs)
        back = BackTransform() if in_logs else self._back
        moments = self._moments(wanted, return_std or back.needs_variance)
        return wanted.results(moments, self._outputs, return_std, back)

    def sample_y(
        self,
        targets: ArrayLike,
        n_samples: int = 1,
        random_state: Any = 0,
        *,
        drift: ArrayLike | None = None,
        times: ArrayLike | None = None,
        block: ArrayLike | None = None,
        in_logs: bool = False,
        executor: Executor | None = None,
    ) -> Floats:
        """Fields drawn from the posterior at targets (..., d), of shape (..., n_samples).

        They are in the variable's units, and leave out noise. With several outputs the shape is
        (..., outputs, n_samples). A `random_state` gives the same fields whatever the targets, the
        threads and the number of samples. The other arguments are those of `predict` and `fit`.

        >>> from kriging import Exponential
        >>> model = Kriging(Exponential(sill=2.0, length=3.0)).fit([0, 1, 5], [1.0, 2.0, 4.0])
        >>> fields = model.sample_y([1, 3], n_samples=500)
        >>> fields.shape, fields.mean(axis=1).round(), fields.std(axis=1).round()
        ((2, 500), array([2., 3.]), array([0., 1.]))
        """
        from kriging.posterior.joint import seed_of

        check_whole("n_samples", n_samples)
        wanted, seed = self._locations(targets, drift, times, block), seed_of(random_state)
        joint, threads = self._joint(executor), Threads(self.threads)
        drawn = [
            joint.samples(known, (seed, output), n_samples, threads)
            for output, known in enumerate(self._marginals(wanted))
        ]
        back = BackTransform() if in_logs else self._back
        return wanted.shaped(back.values(np.vstack(drawn)), (*self._outputs, n_samples))

    def average(
        self,
        targets: ArrayLike,
        weights: ArrayLike | None = None,
        *,
        drift: ArrayLike | None = None,
        times: ArrayLike | None = None,
        block: ArrayLike | None = None,
        in_logs: bool = False,
        executor: Executor | None = None,
    ) -> tuple[Any, Any]:
        """The weighted mean over targets (..., d), and its standard deviation.

        The deviation has every covariance between the targets in it, and the trend's uncertainty.
        Both are in the variable's units. Targets at which `predict` gives NaN are left out.

        Args:
            weights: (...), on any scale, and equal by default. On a grid of longitude and latitude,
                the cosine of the latitude weights by area. With (regions, ...), the results are
                arrays, and the regions are solved together.

        >>> from kriging import Exponential
        >>> model = Kriging(Exponential(sill=2.0, length=3.0)).fit([0, 1, 5], [1.0, 2.0, 4.0])
        >>> np.round(model.average(np.linspace(0, 5, 51)), 2)
        array([2.66, 0.5 ])
        """
        wanted = self._locations(targets, drift, times, block)
        shares, sets = wanted.shares(weights)
        joint, back = self._joint(executor), BackTransform() if in_logs else self._back
        found = np.array([joint.means(known, shares, back) for known in self._marginals(wanted)])
        mean, variance = np.moveaxis(found, 0, -1).reshape(2, *sets, *self._outputs)
        return mean, np.sqrt(variance)

    def predict_interval(
        self, targets: ArrayLike, level: float = 0.95, **options: Any
    ) -> tuple[Floats, Floats]:
        """The ends of the central interval that holds the field with probability `level`.

        They are in the variable's units, and within any `bounds`. Like the standard deviation, they
        leave out noise. `options` are those of `predict`.

        >>> from kriging import Exponential
        >>> ice = Kriging(Exponential(sill=0.2, length=9.0), bounds=(0, 1))
        >>> np.round(ice.fit([0, 2, 4], [0.0, 0.0, 0.9]).predict_interval([1, 3]), 2).T
        array([[0.  , 0.29],
               [0.16, 0.74]])
        """
        check_positive("level", level, below=1)
        mean, std = self.predict(targets, True, in_logs=True, **options)
        return self._back.interval(mean, std**2, level)

    def distance_to_data(self, targets: ArrayLike) -> Floats:
        """From each of the targets (..., d) to the nearest observation; on the sphere, in km."""
        wanted = self._places(targets)
        return wanted.shaped(self._solved().distances(wanted.points)[None], ())

    def noise_at(self, targets: ArrayLike) -> Floats:
        """The noise variance at targets (..., d): `noise_`, unless it is a `VaryingNoise`."""
        wanted = self._places(targets)
        return wanted.shaped(variances_at(self._noise, wanted.points)[None], ())

    @property
    def nbytes(self) -> int:
        """About how much memory the fitted model holds."""
        if not hasattr(self, "_posterior"):
            return 0
        if self._is_on_a_team():
            return self._posterior.nbytes
        kept = self._given.points, self._given.values, self._x
        return self._posterior.nbytes + sum(array.nbytes for array in kept if array is not None)

    def __getstate__(self) -> dict[str, Any]:
        left = (
            dict.fromkeys(["_given", "_observations"], self._blank) if self._is_on_a_team() else {}
        )
        return vars(self) | left

    def _is_on_a_team(self) -> bool:
        """Whether its observations stay with a job's team, so that a copy can only predict."""
        posterior, given = getattr(self, "_posterior", None), getattr(self, "_given", None)
        return isinstance(posterior, Excerpts) or isinstance(given, Pieces)

    def __repr__(self) -> str:
        if not hasattr(self, "covariance_"):
            return super().__repr__()
        lines = [
            super().__repr__(),
            f"  observations  {self.n_observations_:,}",
            f"  covariance    {self.covariance_!r}",
            f"  noise         {self.noise_:.6g}",
        ]
        if hasattr(self, "_posterior"):
            how = f"{self.iterations_} iterations" if self.iterations_ else "direct"
            lines.append(f"  solve         {how}, residual {self.residual_:.1e}")
        return "\n".join(lines)

    def _solved(self) -> Posterior | Excerpts:
        if not hasattr(self, "_posterior"):
            raise NotFittedError("this Kriging has no observations yet; call fit first")
        return self._posterior

    def _whole(self) -> Posterior:
        """The posterior of a model that is not a job's, and so is not left in its chunks."""
        posterior = self._solved()
        assert isinstance(posterior, Posterior)
        return posterior

    def _locations(self, targets: ArrayLike, drift: Any, times: Any, block: Any) -> Locations:
        posterior = self._solved()
        frame, covariates = posterior.kernel.frame, posterior.trend.covariates
        targets, drift = in_order(targets, self._columns), in_order(drift, self._covariates)
        times = _times_for(self.covariance_, times)
        wanted = Locations(targets, frame, covariates, drift, block, times, self._barrier)
        if len(wanted.points):
            check_calendar(wanted.calendar, self._blank.calendar)
        return wanted

    def _moments(self, wanted: Locations, with_variance: int) -> Floats:
        attributes = site_attributes(wanted.times, wanted.amplitudes)
        with serial_blas():
            arguments = wanted.points, wanted.drift, wanted.sides, with_variance
            return self._solved().predict(*arguments, Threads(self.threads), attributes)

    def _marginals(self, wanted: Locations) -> list[Marginals]:
        """Each output's Gaussians."""
        return wanted.marginals(self._moments(wanted, 2))

    def _marginals_at(
        self, points: Floats, drift: Floats | None, sides: Floats | None, times: Any = None
    ) -> tuple[np.ndarray, Marginals]:
        """For a job: which of the points can be predicted, and the one output's Gaussians there."""
        wanted = self._locations(points, drift, times, sides)
        return wanted.usable, self._marginals(wanted)[0]

    def _joint(self, executor: Any) -> "Joint":
        from kriging.posterior.joint import Joint  # SciPy's special functions are slow to load.

        posterior, executor = self._solved(), executor or Threads(self.threads)
        settings = Settings(checked(self), self.tol, self.chunks, False, executor, lambda _: None)
        model = posterior.kernel, self._noise, posterior.trend
        certain = not (posterior.kernel.variance or posterior.trend_covariance.any())
        return Joint(self._observations, *model, settings, self._jitter, certain)

    def _with_covariance(self, wanted: Locations, in_logs: bool) -> tuple[Floats, Floats]:
        joint, back = self._joint(None), BackTransform() if in_logs else self._back
        joint.require_room_for_covariance(len(wanted.usable), math.prod(self._outputs))
        outputs = self._marginals(wanted)
        matrices = joint.covariances(outputs, back, Threads(self.threads))
        estimates = np.array([back.estimates(each.mean, each.variance)[0] for each in outputs])
        return wanted.shaped(estimates, self._outputs), wanted.square(matrices, self._outputs)

    def _places(self, targets: ArrayLike) -> Locations:
        frame = self._solved().kernel.frame
        return Locations(in_order(targets, self._columns), frame)

    def _clean(
        self,
        points: ArrayLike,
        values: ArrayLike,
        error: ArrayLike | None,
        drift: ArrayLike | None,
        times: ArrayLike | None,
        back: BackTransform,
    ) -> Spread:
        """The usable observations, which have times only if the model changes with time."""
        times = _times_for(self.covariance, times) if self.covariance else times
        given = clean(
            points,
            values,
            geometry=self.geometry,
            log=back.log,
            error=error,
            drift=drift,
            times=times,
            bounds=back.bounds,
            first_row=0 if self.screen else None,
        )
        given = self.barrier.attach(given) if self.barrier else given
        open_to_time = self.covariance is None and times is not None
        if open_to_time and np.equal(*extremes(hold(_times, given))).all():
            return hold(with_fields, given, ("times", "calendar"), None, None)
        return given

    def _settle(
        self, observations: Spread, choices: Choices, executor: Any, progress: Progress
    ) -> tuple[Spread, Kernel, Noise, Trend]:
        """The complete model, and the observations as it will use them."""
        sample = sampled(observations, self.geometry)
        frame = frame_of(observations, sample, self.geometry)
        timed, fitting = frame.timeline is not None, self.fitting or Fitting()
        covariance = self.covariance or default_covariance(len(frame.centre), timed=timed)
        noise: Any = float(self.noise) if isinstance(self.noise, Real) else None
        if self.noise is None and covariance.complete:
            noise = 0.0
        if noise == 0:
            observations = merge_sites(observations, frame)
        points, drift, values = (
            hold(getattr, observations, name) for name in ("points", "drift", "values")
        )
        trend, notes = Trend(self.trend, frame, points, drift), []
        if count_of(observations) > 1 and np.equal(*extremes(values)).all():
            notes.append("every value is equal, so the map is constant")
        if noise is None or not covariance.complete or fitting.priors:
            team = executor if isinstance(executor, Attempt) else None
            saved = team.checkpoint() if team else Checkpoint()
            if saved.fitted is None:
                few = self._to_fit(observations, sample, frame, trend, merged=noise == 0)
                noise = self.noise if isinstance(self.noise, VaryingNoise) else noise
                how = team.executor if team else executor, self.seed, partial(progress, "fit")
                saved.fitted = fit_model(*few, covariance, noise, *how, fitting, choices, sample)
                if team:
                    team.advanced = True
            covariance, noise, doubts = saved.fitted
            notes += doubts
        for note in notes:
            observations = hold(Observations.noting, observations, note)
        return observations, Kernel(covariance, frame), noise, trend

    def _to_fit(
        self, observations: Any, sample: Sampled, frame: Frame, trend: Trend, *, merged: bool
    ) -> tuple[Observations, Frame, Trend]:
        """The observations that a covariance is fitted to, with their frame and their trend."""
        if len(few := sample.observations) == sample.total:
            return observations, frame, trend
        few = merge_sites(few, frame) if merged else few
        try:
            return few, frame, Trend(self.trend, frame, few.points, few.drift)
        except InputError:  # A covariate varies only where the sample has no observation.
            return replace(few, drift=None), frame, Trend("constant", frame, few.points, None)

    def _hold(self, given: Any, observations: Any, solved: Conditioned) -> None:
        """Keep a solve, with the observations before and after any merging, for `partial_fit`."""
        self._posterior, self._blank = solved.posterior, fetch(_blank, given)[0]
        self._given, self._observations, self._x = given, observations, solved.x
        self.iterations_, self.residual_ = solved.iterations, float(solved.residual)
        self.bounds_, self._jitter = solved.bounds, solved.jitter

    def _learn(
        self, observations: Spread, kernel: Kernel, noise: Noise, notes: tuple[str, ...]
    ) -> None:
        self.covariance_, self._noise = kernel.covariance, noise
        self.noise_ = noise.typical if isinstance(noise, NoiseField) else noise
        self.n_observations_, self.n_features_in_ = count_of(observations), len(kernel.frame.centre)
        self.notes_ = [*fetch(getattr, observations, "notes")[0], *notes]
        for note in self.notes_:
            warnings.warn(note, KrigingWarning, stacklevel=3)
