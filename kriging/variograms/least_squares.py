"""Fitting a covariance to empirical variograms by weighted least squares.

Each bin weighs its pairs over its distance squared, which is gstat's default. The model is linear
in the sills, so they are solved for exactly, and only lengths and shapes are searched.
"""

import dataclasses
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.optimize import least_squares, nnls

from kriging.arrays import Floats
from kriging.errors import FitError, InputError, KrigingWarning
from kriging.model.covariances import Covariance, Exponential, Nugget, Radial, Term, combined
from kriging.model.geometry import Frame
from kriging.variograms.empirical import Variogram, listed

_STARTS, _REFINED = 40, 3
_LONGEST = 100.0  # Times the last bin's distance. Beyond it every model is a line or a parabola.
_THINNEST = 0.01


def fit_variogram(
    variograms: Variogram | Sequence[Variogram], covariance: Covariance | None = None
) -> Covariance:
    """Fit the parameters of `covariance` that are None; by default, an exponential and a nugget.

    Give variograms in three or more directions to fit `azimuth` and `ratio`. A variogram cannot
    tell a nugget from measurement noise: where it is noise, pass its sill to `Kriging` as `noise`.

    >>> from kriging import Spherical, empirical_variogram
    >>> x = np.arange(3000.0)
    >>> values = np.convolve(np.random.default_rng(0).normal(size=3019), np.ones(20), "valid")
    >>> fitted = fit_variogram(empirical_variogram(x[:, None], values, cutoff=60), Spherical())
    >>> 20 < fitted.length < 40
    True
    """
    variograms = listed(variograms)
    covariance = Exponential() + Nugget() if covariance is None else covariance
    if not isinstance(covariance, Covariance):
        raise InputError(f"give a covariance such as Spherical() + Nugget(), not {covariance!r}")
    problem = _Problem(variograms, covariance)
    best = np.empty(0)
    if problem.shapes:
        drawn = np.random.default_rng(0).uniform(*problem.likely, (_STARTS, len(problem.shapes)))
        starts = sorted(drawn, key=lambda start: np.sum(problem.misfit(start) ** 2))[:_REFINED]
        searches = [
            least_squares(problem.misfit, start, bounds=problem.bounds, ftol=1e-14, gtol=1e-14)
            for start in starts
        ]
        best = min(searches, key=lambda search: search.cost).x
    fitted = combined([_anchored(term, variograms[0]._frame) for term in problem.solve(best)[0]])
    _warn_if_doubtful(fitted, problem, best)
    return fitted


class _Problem:
    """The weighted misfit, as a function of the logs of lengths and ratios, and of azimuths."""

    def __init__(self, variograms: list[Variogram], covariance: Covariance) -> None:
        if covariance.timed or any(variogram.lag for variogram in variograms):
            raise InputError(
                "fit_variogram fits a model in space, to pairs of one time; fit a duration or a "
                "memory by likelihood, with Kriging.fit_covariance(..., times=...)"
            )
        self.variograms, self.terms = variograms, covariance.terms
        unknown = [(at, *each) for at, term in enumerate(self.terms) for each in term._unknown()]
        self.shapes = [each for each in unknown if each[1] != "sill"]
        distance, pairs, self.observed = (
            np.concatenate([[], *(getattr(each, name) for each in variograms)])
            for name in ("distance", "pairs", "semivariance")
        )
        apart = distance > 0  # A bin of repeats at one site would weigh infinitely.
        self._check(len(unknown), apart)
        self.weights = np.where(apart, np.sqrt(pairs) / np.where(apart, distance, 1), 0)
        self.weights /= np.linalg.norm(self.weights * self.observed)
        first, last = distance[apart].min(), distance.max()
        limits = [self._limits(self.terms[at], name, first, last) for at, name, _ in self.shapes]
        low, start, stop, high = np.reshape(limits, (-1, 4)).T
        self.likely, self.bounds = (start, stop), (low, high)

    def _check(self, unknowns: int, apart: np.ndarray) -> None:
        if apart.sum() < max(unknowns, 1):
            raise FitError(f"{apart.sum()} bins cannot fix {unknowns} parameters; use more bins")
        if not self.observed[apart].any():
            raise FitError("the variogram is 0 everywhere, because every value is the same")
        aimed = [each for each in self.variograms if each.azimuth is not None]
        azimuths = len({(each.azimuth or 0) % 180 for each in aimed if abs(each.elevation) < 90})
        names = {name for _, name, _ in self.shapes}
        axes = {axis for _, name, axis in self.shapes if name == "length"}
        needed = 3 if "azimuth" in names else 2 if "ratio" in names or {0, 1} <= axes else 0
        if azimuths < needed:
            raise InputError(
                f"fitting this anisotropy takes variograms in {needed} or more azimuths"
            )
        if 2 in axes and not any(each.elevation for each in aimed):
            raise InputError("fitting a vertical length takes a variogram with an elevation")

    @staticmethod
    def _limits(term: Term, name: str, first: float, last: float) -> Any:
        """The least value allowed, the range in which to start, and the most allowed."""
        if name == "azimuth":
            return -np.inf, 0.0, np.pi, np.inf
        if name == "ratio":
            return np.log([_THINNEST, 0.2, 0.9, 1.0])
        if name == "length" and not isinstance(term, Radial):
            first, last = 0.3, 3.0  # A periodic term's length has no unit.
        return np.log([first / 10, first, last, last * _LONGEST])

    def solve(self, shapes: Floats) -> tuple[list[Term], Floats]:
        """The terms with these shapes and their best sills, and the weighted misfit."""
        terms: list[Any] = list(self.terms)
        for (at, name, axis), number in zip(self.shapes, shapes, strict=True):
            value: Any = np.degrees(number) % 180 if name == "azimuth" else np.exp(number)
            if axis is not None:
                each = getattr(terms[at], name)
                value = (*each[:axis], value, *each[axis + 1 :])
            terms[at] = dataclasses.replace(terms[at], **{name: value})
        curves = np.transpose([self._curve(term) for term in terms]) * self.weights[:, None]
        free = np.array([term.sill is None for term in terms])
        sills = np.array([term.sill or 0.0 for term in terms])
        wanted = self.weights * self.observed
        if free.any():
            sills[free] = nnls(curves[:, free], wanted - curves @ sills)[0]
        terms = [dataclasses.replace(t, sill=sill) for t, sill in zip(terms, sills, strict=True)]
        return terms, curves @ sills - wanted

    def misfit(self, shapes: Floats) -> Floats:
        return self.solve(shapes)[1]

    def _curve(self, term: Term) -> Floats:
        unit = dataclasses.replace(term, sill=1.0)
        return np.concatenate([each.expected(unit) for each in self.variograms])


def _anchored(term: Term, frame: Frame) -> Term:
    """On the sphere an azimuth belongs to a place, which the model must take to other data."""
    if frame.spherical and isinstance(term, Radial) and term.ratio != 1 and term.origin is None:
        return dataclasses.replace(term, origin=tuple(frame.centre))
    return term


def _warn_if_doubtful(fitted: Covariance, problem: _Problem, shapes: Floats) -> None:
    semivariance = np.concatenate([each.expected(fitted) for each in problem.variograms])
    lengths = [at for at, (_, name, _) in enumerate(problem.shapes) if name == "length"]
    used = [at for at in lengths if fitted.terms[problem.shapes[at][0]].sill]
    if lengths and np.ptp(semivariance[problem.weights > 0]) < 0.05 * semivariance.max():
        doubt = "is flat, as for pure noise; try a smaller cutoff"
    elif (shapes[used] > problem.bounds[1][used] - np.log(10)).any():
        doubt = "does not level off, so only sill / length is known; try a trend or a larger cutoff"
    else:
        return
    warnings.warn(f"the fitted variogram {doubt}", KrigingWarning, stacklevel=3)
