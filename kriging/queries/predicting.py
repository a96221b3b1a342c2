"""The `predict` that a bounded predictor and a compact plus low-rank model have in common."""

from abc import ABC, abstractmethod
from typing import Any, Literal, overload

from numpy.typing import ArrayLike

from kriging.arrays import Floats
from kriging.queries.answers import Answers


class Predicting(ABC):
    _outputs: tuple[int, ...]
    _log: bool

    @abstractmethod
    def _ready(self) -> Answers:
        """What answers the queries."""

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
        *,
        drift: ArrayLike | None = None,
        in_logs: bool = False,
    ) -> Floats | tuple[Floats, Floats]:
        """As `Kriging.predict`, at one point (d,) or many (..., d). Threads may share it."""
        answers, back = self._ready(), self._log and not in_logs
        return answers.predict(targets, return_std, drift, self._outputs, back)
