"""Models that slices too sparse to fit borrow from their neighbours."""

from collections.abc import Iterable
from typing import NamedTuple

from kriging.model_file import ModelFile
from pipeline.result.records import Placed, Position, Record, Status
from pipeline.result.time_encoding import encode_time

# Stores are searched for this too, so that a borrowed model is never lent on.
_BORROWED = "Too sparse to fit, so it borrowed the model of"


class Loan(NamedTuple):
    """A model, and the label of the slice that it was fitted to."""

    lender: str
    model: ModelFile

    @property
    def note(self) -> str:
        return f"{_BORROWED} {self.lender}"


def fitted_loan(lender: str, model: ModelFile) -> Loan | None:
    """None for the model of a constant slice, which would promise a map without error."""
    return Loan(lender, model) if model.covariance.variance > 0 else None


def remoteness(borrower: Placed, other: Placed) -> tuple[float, int]:
    """Sorts lenders: by how far their level is from the borrower's, and then their time."""
    levels = 0 if other.level is None else abs(float(other.level) - float(borrower.level))
    if other.time is None:
        return levels, 0
    return levels, abs(int(encode_time(other.time)) - int(encode_time(borrower.time)))


def nearest_loan(borrower: Placed, entries: Iterable[tuple[Position, Record]]) -> Loan | None:
    """The model of the store's nearest fitted slice, and of two such the earlier's."""
    for position, record in sorted(entries, key=lambda entry: remoteness(borrower, entry[0])):
        fitted = record.status == Status.DONE and not record.message.startswith(_BORROWED)
        if fitted and (loan := fitted_loan(position.label, ModelFile.from_json(record.model))):
            return loan
    return None
