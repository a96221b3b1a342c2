"""Adding observations to a solved system: its factor grows, or its solution starts the next one.

Gibbs and MacKay, "Efficient implementation of Gaussian processes", extend the inverse. Extending
the Cholesky factor costs the same, and loses no accuracy as additions pile up.
"""

from dataclasses import dataclass

import numpy as np

from kriging.arrays import Floats
from kriging.errors import InputError
from kriging.model.observations import Observations
from kriging.model.times import check_calendar
from kriging.operators.system import Sites
from kriging.posterior.moments import Posterior
from kriging.solvers.cholesky import Cholesky
from kriging.space.point_set import PointSet


def joined(earlier: Observations, later: Observations) -> Observations:
    """The two in order, with the later ones' notes. Where there is no `error`, it is 0."""

    def widths(of: Observations) -> tuple[int, ...]:
        return of.points.shape[1], len(of.values), 0 if of.drift is None else of.drift.shape[1]

    names = "coordinates", "outputs", "covariates in drift"
    for name, before, now in zip(names, widths(earlier), widths(later), strict=True):
        if before != now:
            raise InputError(
                f"the number of {name} is {now}, and it was {before} when the model was fitted; "
                "give partial_fit the same, or call fit to start again"
            )
    parts = earlier, later
    errors = [np.zeros(len(part)) if part.error is None else part.error for part in parts]
    check_calendar(later.calendar, earlier.calendar)

    def both(name: str) -> np.ndarray | None:
        arrays = [getattr(part, name) for part in parts]
        return None if arrays[0] is None else np.concatenate(arrays)

    return Observations(
        np.vstack([earlier.points, later.points]),
        np.hstack([earlier.values, later.values]),
        None if earlier.error is None and later.error is None else np.concatenate(errors),
        both("drift"),
        later.notes,
        both("times"),
        earlier.calendar,
        both("amplitudes"),
        both("rows"),
    )


@dataclass(frozen=True)
class Earlier:
    """A solve of the observations that now come first. `x` is its solution, in its tree's order."""

    observations: Observations
    posterior: Posterior
    x: Floats

    @classmethod
    def of(
        cls, observations: Observations, posterior: Posterior, x: Floats | None, now: Observations
    ) -> "Earlier | None":
        """None if nothing was solved, or if merging duplicate sites has moved the earlier ones."""
        if x is None or not np.array_equal(now.points[: len(observations)], observations.points):
            return None
        return cls(observations, posterior, x)

    def factor(self, sites: Sites) -> Cholesky:
        """The factor for all the sites, from the earlier one if that is still a part of it."""
        old = self.posterior.explainer
        places = np.argsort(sites.point_set.order)[self.posterior.sites.point_set.order]
        grown = old.extended(sites, places) if isinstance(old, Cholesky) else None
        return grown or Cholesky(sites)

    def start(self, point_set: PointSet, b: Floats) -> Floats:
        """A first guess at the solution for rows `b`: exact at the earlier sites, 0 at the rest."""
        trend, before, order = (
            self.posterior.trend,
            self.observations,
            self.posterior.sites.point_set.order,
        )
        basis = trend.basis(before.points, before.drift)
        solved = np.vstack([trend.residuals(before.values, basis)[0], basis])[:, order]
        places, outputs = np.argsort(point_set.order)[order], len(before.values)
        # The trend has been fitted again, so each row differs by some multiple of its terms.
        change = b[:, places]
        change[:outputs] -= solved[:outputs]
        guess = np.zeros_like(b)
        guess[:, places] = change @ solved[outputs:].T @ self.x[outputs:]
        guess[:outputs, places] += self.x[:outputs]
        return guess
