"""What the estimator asks of a way to multiply by K."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar

from kriging.arrays import Floats
from kriging.kernel import Kernel
from kriging.space.cloud import Cloud
from kriging.system import Product, System

Field = Callable[[Floats], Floats]
"""Σ k(x, xᵢ) wᵢ for each row of weights, at positions (axes, m): (columns, m). It pickles."""

SINGLE = 1e-7
"""The best relative accuracy that products in single precision are trusted with."""


class Operator(ABC):
    """Settings that build products with K, noise left out.

    `accuracy` is the relative error that a product may have on random weights.
    """

    adjustable: ClassVar[bool] = False
    """Whether a lower accuracy buys speed, so that inner iterations should ask for one."""
    enforces_tolerance: ClassVar[bool] = True
    """If not, the exact residual is reported, and a miss is a warning instead of an error."""

    def refusal(self, kernel: Kernel) -> str | None:
        """Why this operator cannot serve the kernel, if it cannot."""
        return None

    @abstractmethod
    def product(self, system: System, accuracy: float) -> Product:
        """K times each row of weights, in tree order."""

    @abstractmethod
    def field(self, cloud: Cloud, weights: Floats, accuracy: float) -> Field:
        """The sums of fixed weights, for use at any targets."""
