"""The run loop: every slice that a store lacks, side by side or split, then the sparse ones."""

from __future__ import annotations

import dataclasses
import functools
import time
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING

from kriging.errors import InputError
from pipeline.job import capacity
from pipeline.job.borrowing import Loan, nearest_loan
from pipeline.job.one_slice import FATAL, Kriger, Outcome, failure
from pipeline.result.records import Record, Status
from pipeline.terminal import counted

if TYPE_CHECKING:
    from pipeline.inputs import Slice
    from pipeline.job.log import Log
    from pipeline.store.store import Store

_HOLD_SECONDS = 20.0


class Batch:
    """Kriges slices into an open store.

    A bad model or option can show only as every slice failing alike. So until a slice has
    finished, failures are held back for a while, and such a job ends with one message and an
    untouched store.
    """

    def __init__(self, kriger: Kriger, store: Store, log: Log) -> None:
        self._kriger, self._store, self._log = kriger, store, log
        self._ended: dict[int, Record] = {}
        self._held: list[tuple[Slice, Record]] = []
        self._useful = any(record.status.finished for _, record in store.entries())
        self._started = time.monotonic()

    def run(self, slices: Sequence[Slice]) -> list[Record]:
        """The slices' records, in their order.

        Raises:
            InputError: Every slice failed, and the store holds no other.
        """
        sparse = []
        for piece, outcome in self._outcomes(slices, lambda _: None):
            if outcome.sparse:
                sparse.append((piece, outcome.record))
            else:
                self._end(piece, outcome.record)
        self._borrow(sparse)
        records = [self._ended[id(piece)] for piece in slices]
        if not self._useful:
            raise InputError(_why_none(slices, records))
        return records

    def _borrow(self, sparse: list[tuple[Slice, Record]]) -> None:
        """Last of all, so that the lender does not depend on the order in which slices ended."""
        entries = self._store.entries() if sparse else []
        loans = {id(piece): nearest_loan(piece, entries) for piece, _ in sparse}
        for piece, record in sparse:
            if loans[id(piece)] is None:
                self._end(piece, record)
        borrowers = [piece for piece, _ in sparse if loans[id(piece)]]
        for piece, outcome in self._outcomes(borrowers, lambda piece: loans[id(piece)]):
            self._end(piece, outcome.record)

    def _outcomes(
        self, slices: Sequence[Slice], loan_for: Callable[[Slice], Loan | None]
    ) -> Iterator[tuple[Slice, Outcome]]:
        kriger, in_turn = self._kriger, slices
        if kriger.executor is not None:
            cells = kriger.targets.grid.size
            whole, in_turn = capacity.divide(slices, cells, kriger.options, kriger.executor)
            yield from self._side_by_side(whole, loan_for) if whole else ()
        for piece in in_turn:
            told = dataclasses.replace(kriger, progress=functools.partial(self._log.stage, piece))
            yield piece, told.write(piece, self._store.begin(piece), loan_for(piece))

    def _side_by_side(
        self, slices: Sequence[Slice], loan_for: Callable[[Slice], Loan | None]
    ) -> Iterator[tuple[Slice, Outcome]]:
        executor = self._kriger.executor
        assert executor is not None
        self._log.side_by_side(slices)
        options = dataclasses.replace(self._kriger.options, scheduler=None)  # It may be a client.
        shared = executor.share(Kriger(self._kriger.targets, options, threads=1))
        calls = ((shared, piece, self._store.begin(piece), loan_for(piece)) for piece in slices)
        for call, result in executor.stream(Kriger.write, calls):
            try:
                outcome = result()
            except FATAL:
                raise
            except Exception as error:  # Such as a slice that has killed one worker after another.
                outcome = Outcome(failure(error))
            yield call[1], outcome

    def _end(self, piece: Slice, record: Record) -> None:
        self._ended[id(piece)] = record
        self._held.append((piece, record))
        self._useful |= record.status != Status.FAILED
        patience = time.monotonic() - self._started < _HOLD_SECONDS
        while self._held and (self._useful or not patience):
            piece, record = self._held.pop(0)
            self._store.finish(piece, record)
            self._log.ended(piece, record)


def _why_none(slices: Sequence[Slice], records: Sequence[Record]) -> str:
    if len(slices) == 1:
        return records[0].message
    return f"All {counted(len(slices), 'slice')} failed. {slices[0].label}: {records[0].message}"
