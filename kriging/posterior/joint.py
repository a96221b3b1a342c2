"""What concerns several targets at once: samples, weighted means and covariances.

Each needs further solves. A fitted model keeps no solver, so its system is set up again for them.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

from kriging import memory
from kriging.arguments import refusal
from kriging.arrays import Floats
from kriging.chunks.recovery import Attempt
from kriging.executor import Executor, serial_blas
from kriging.model.kernel import Kernel
from kriging.model.noise import Noise
from kriging.model.observations import Spread, count_of
from kriging.model.transforms import BackTransform
from kriging.model.trend import Trend
from kriging.operators.system import System
from kriging.posterior.conditioning import KrigingSystem, Settings, with_system
from kriging.posterior.covariance import FEW_SITES, in_units, model_covariance
from kriging.posterior.marginals import Marginals
from kriging.posterior.regions import weighted_means
from kriging.posterior.samples import Errors, solved_errors
from kriging.solvers.choices import Choices

T = TypeVar("T")


@dataclass(frozen=True)
class Joint:
    """A solved model's system, and where to solve it again.

    Attributes:
        certain: Whether the model has no error anywhere, as for a constant without noise.
    """

    observations: Spread
    kernel: Kernel
    noise: Noise
    trend: Trend
    settings: Settings
    jitter: float
    certain: bool

    @property
    def sites(self) -> int:
        return count_of(self.observations)

    @property
    def sites_held(self) -> int:
        """The most at which `errors` are kept in this process."""
        on_a_team = isinstance(self.settings.executor, Attempt) and self.sites > memory.WHOLE
        return 0 if on_a_team else self.sites

    def errors(self, seed: tuple[int, ...], count: int) -> list[Errors]:
        """`count` draws of the model's error, for any targets. There are none if `certain`."""
        whole = not isinstance(self.settings.executor, Attempt)
        if self.certain:
            return []
        return self._solved(lambda prepared: list(solved_errors(prepared, seed, count, whole)))

    def samples(
        self, targets: Marginals, seed: tuple[int, ...], count: int, executor: Executor
    ) -> Floats:
        """Draws of the Gaussian, (count, m). Each pass is let go once it has been evaluated."""
        m = len(targets.mean)
        what = f"Drawing {count:,} samples at {m:,} targets"
        memory.require(32 * count * m, what, "draw fewer at a time, each lot with its own seed")
        if self.certain or not m:
            return np.tile(targets.mean, (count, 1))

        def draw(prepared: KrigingSystem) -> Floats:
            passes = solved_errors(prepared, seed, count, whole=True)
            return np.vstack([errors.at(targets, executor) for errors in passes])

        return targets.mean + self._solved(draw)

    def means(self, targets: Marginals, weights: Any, back: BackTransform) -> tuple[Floats, Floats]:
        """The mean and variance of Σ weight × variable for each row of weights, (regions, m)."""
        weights = sparse.csr_array(weights)
        if self.certain or not weights.nnz:
            return weighted_means(None, targets, weights, back)
        return self._solved(lambda prepared: weighted_means(prepared, targets, weights, back))

    def require_room_for_covariance(self, m: int, outputs: int) -> None:
        memory.require(
            8 * m * ((4 + 2 * outputs) * m + 2 * min(self.sites, FEW_SITES)),
            f"The covariance of {m:,} targets",
            "ask for fewer, or use average for a mean's uncertainty, or sample_y for an ensemble",
        )

    def covariances(
        self, outputs: list[Marginals], back: BackTransform, executor: Executor
    ) -> list[Floats]:
        """The variable's covariance, (m, m), for each output at the same targets."""
        if self.certain or not len(outputs[0].mean):
            return [np.diag(targets.variance) for targets in outputs]
        model = self._solved(lambda prepared: model_covariance(prepared, outputs[0], executor))
        return [in_units(back, targets, model) for targets in outputs]

    def _solved(self, work: Callable[[KrigingSystem], T]) -> T:
        """By the default method, which alone is both exact and quick with many columns."""
        operator = self.settings.choices.operator
        choices = Choices(
            operator if operator and operator.enforces_tolerance else "auto", "auto", "auto"
        )
        settings = replace(self.settings, choices=choices, calibrate=False)

        def on(system: System) -> T:
            return work(KrigingSystem(system, self.trend, settings, self.jitter))

        with serial_blas():
            return with_system(on, self.observations, self.kernel, self.noise, self.trend, settings)


def seed_of(random_state: Any) -> int:
    """From what scikit-learn takes: a whole number, a NumPy generator, or None for a fresh one."""
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**31))
    if random_state is None or isinstance(random_state, np.random.Generator):
        return int(np.random.default_rng(random_state).integers(2**32))
    if isinstance(random_state, bool) or not isinstance(random_state, Integral) or random_state < 0:
        need = "a whole number from 0, a NumPy generator, or None"
        raise refusal("random_state", need, random_state)
    return int(random_state)
