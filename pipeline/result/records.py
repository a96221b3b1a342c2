"""What a store knows about each slice beside its maps: where it stands, and how it went."""

from __future__ import annotations

import enum
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Protocol

from pipeline.grids.time_encoding import describe_time

# Stores keep no `lender`: this sentence, which opens the message, is their only sign of one.
BORROWED = "Too sparse to fit, so it borrowed the model of"


class Status(enum.IntEnum):
    """A slice's state. Only the maps of a `DONE` slice are whole."""

    PENDING = 0
    DONE = 1
    NO_DATA = 2
    FAILED = 3

    @property
    def finished(self) -> bool:
        """Whether running the same input again would bring nothing new."""
        return self in (Status.DONE, Status.NO_DATA)

    @property
    def label(self) -> str:
        return self.name.lower().replace("_", " ")


@dataclass(frozen=True)
class Record:
    """The outcome of one slice. Its fields are variables of the result: see `record_kinds`.

    It holds no clock time, so that equal jobs give equal stores.

    Attributes:
        message: Why the slice failed or is empty, or what was done to its input.
        model: The text of a model file.
        fingerprint: A digest of the input's content.
        lender: The label of the slice whose model it borrowed, if it was too sparse to fit.
    """

    status: Status = Status.PENDING
    message: str = ""
    noise_variance: float = math.nan
    n_observations: int = 0
    iterations: int = 0
    residual: float = math.nan
    model: str = ""
    fingerprint: str = ""
    lender: str = ""
    n_rejected: int = 0

    @classmethod
    def from_stored(cls, values: Mapping[str, Any]) -> Record:
        """The record whose variables hold these values."""
        borrowed = re.match(rf"{BORROWED} (.+?)\.(?: |$)", values["message"])
        derived = {"status": Status(values["status"]), "lender": borrowed[1] if borrowed else ""}
        return cls(**{**values, **derived})


RECORD_FIELDS = tuple(field.name for field in fields(Record))


class Placed(Protocol):
    """Anything with a place in a store, such as a slice of the input."""

    @property
    def time(self) -> Any: ...
    @property
    def bounds(self) -> Any: ...
    @property
    def level(self) -> Any: ...


@dataclass(frozen=True)
class Position:
    """A slice's time, the start and end of its period, and its level. Each may be None."""

    time: Any = None
    bounds: tuple[Any, Any] | None = None
    level: Any = None

    @property
    def label(self) -> str:
        parts = [] if self.time is None else [describe_time(self.time)]
        if self.level is not None:
            parts.append(f"level {self.level!s}")
        return ", ".join(parts) or "the only slice"
