"""What the refinement loop asks of a solver and of a preconditioner."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from kriging.arrays import Floats
from kriging.operators.base import Operator
from kriging.system import Product, System


class Run(NamedTuple):
    """A solver's answer, and the norm of each row's residual as the solver believes it."""

    solution: Floats
    iterations: int
    left: Floats


class Solution(NamedTuple):
    """The solved rows, with the record of how it went."""

    x: Floats
    iterations: int
    residual: float
    accuracy: float
    """That of a product good enough for these weights."""
    precondition: Product | None = None
    bounds: Floats | None = None
    """Lower and upper ones on bᵀx / 2 at each step, (steps, 2, rows), if the solver has any."""
    notes: tuple[str, ...] = ()


class Solver(ABC):
    """Solves for every row of `b` at once, so that the rows share each product."""

    flexible: ClassVar[bool] = True
    """Whether the preconditioner may differ from one call to the next."""

    @abstractmethod
    def run(
        self, multiply: Product, precondition: Product, b: Floats, goals: Floats, limit: int
    ) -> Run:
        """Iterate from zero until each row's residual is within its goal, or `limit` times."""


class Preconditioner(ABC):
    """Settings that build an approximate inverse of K + noise."""

    fixed: ClassVar[bool] = True
    """Whether it is one linear map, and not an inner iteration."""
    strong: ClassVar[bool] = False
    """Whether a few iterations gain digits, so that restarting on cheap products costs little."""
    patience: ClassVar[int | None] = None
    """The iterations after which a run has stalled, where each is too dear for the usual number."""

    @abstractmethod
    def build(self, system: System, operator: Operator, tol: float) -> Product:
        """The map, for a solve that uses this operator and must reach this tolerance."""

    def stronger(self) -> "Preconditioner | None":
        """What to try when a solve stalls, if anything."""
        return None


@dataclass(frozen=True)
class Identity(Preconditioner):
    """No preconditioner: the baseline."""

    def build(self, system: System, operator: Operator, tol: float) -> Product:
        return lambda rows: rows


def with_noise(product: Product, noise: Floats) -> Product:
    """K + diag(noise), from K."""
    return lambda rows: product(rows) + noise * rows


def row_norms(rows: Floats) -> Floats:
    return np.sqrt(np.vecdot(rows, rows))


def ratio(above: Floats, below: Floats) -> Floats:
    """A quotient that is 0 where a row has nothing left to solve."""
    return np.divide(above, below, out=np.zeros(np.shape(above)), where=below != 0)
