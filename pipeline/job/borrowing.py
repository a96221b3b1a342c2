"""The model that a slice too sparse to fit borrows from a neighbour."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from kriging.model_file import ModelFile
from pipeline.grids.time_encoding import encode_time
from pipeline.result.records import Position, Record, Status


class Loan(NamedTuple):
    """A model, and the label of the slice that it was fitted to."""

    lender: str
    model: ModelFile


def nearest_loan(
    borrower: Position, positions: Sequence[Position], record_at: Callable[[int], Record]
) -> Loan | None:
    """The model of the fitted slice that is nearest in level, then in time, then the earlier.

    Args:
        positions: Those of the result, in its order.
        record_at: The record of one of them. It is asked for as few as possible.
    """
    for k in sorted(range(len(positions)), key=lambda k: _remoteness(borrower, positions[k])):
        if (record := record_at(k)).status == Status.DONE and not record.lender:
            model = ModelFile.from_json(record.model)
            # A constant slice's model promises no error, and one of anomalies too little.
            if model.covariance.variance > 0 and not (model.covariance.timed or model.anomalies):
                return Loan(positions[k].label, model)
    return None


def _remoteness(one: Position, other: Position) -> tuple[float, int]:
    if one.level is None or isinstance(other.level, str):
        levels = float(str(one.level) != str(other.level))
    else:
        levels = abs(float(other.level) - float(one.level))
    return levels, 0 if one.time is None else abs(encode_time(other.time) - encode_time(one.time))
