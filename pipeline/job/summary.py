"""What a run did: the value of `pipeline.run`, and the command's closing lines."""

from collections.abc import Sequence
from dataclasses import dataclass

from kriging.model_file import ModelFile
from pipeline.result.records import Record, Status
from pipeline.terminal import counted, printable

_MOST_NAMED = 5


@dataclass(frozen=True, repr=False)
class Summary:
    """The outcome of a run. Printed, it is the command's closing summary.

    Attributes:
        output: Where the results are.
        slices: The label and the record of each slice that this run worked on, in order.
        kept: How many of the given slices were finished already.
        unreadable: The inputs that could not be read, with reasons.
        seconds: The run's wall time.
        notes: What the command would log about the inputs and targets as a whole, and its advice.
    """

    output: str
    slices: list[tuple[str, Record]]
    kept: int
    unreadable: dict[str, str]
    seconds: float
    notes: list[str]

    @property
    def ok(self) -> bool:
        """Whether no slice and no input failed. Empty slices are no failure."""
        return not self.unreadable and not self._having(Status.FAILED)

    def __repr__(self) -> str:
        counts = {status.label: len(self._having(status)) for status in Status}
        counts["kept from before"] = self.kept
        rows = {"slices": ", ".join(f"{n:,} {state}" for state, n in counts.items() if n)}
        if done := self._having(Status.DONE):
            rows |= _diagnostics(done)
        rows |= {
            "no data": _some([label for label, _ in self._having(Status.NO_DATA)]),
            "failed": _some([label for label, _ in self._having(Status.FAILED)]),
            "unreadable": _some(list(self.unreadable)),
            "time": f"{self.seconds:,.1f} s",
            "output": self.output,
        }
        return printable("\n".join(f"{name:<14}{text}" for name, text in rows.items() if text))

    def _having(self, status: Status) -> list[tuple[str, Record]]:
        return [entry for entry in self.slices if entry[1].status == status]


def _diagnostics(done: Sequence[tuple[str, Record]]) -> dict[str, str]:
    records = [record for _, record in done]
    label, last = done[-1]
    model = f"{ModelFile.from_json(last.model).covariance!r}, noise {last.noise_variance:.3g}"
    differ = len({record.model for record in records}) > 1
    up_to = "up to " if len(done) > 1 else ""
    observations = f"{sum(record.n_observations for record in records):,}"
    rejected = sum(record.n_rejected for record in records)
    return {
        "observations": observations + (f" in {counted(len(done), 'slice')}" if up_to else ""),
        "rejected": f"{rejected:,} more, by screening" if rejected else "",
        "model": f"one for each slice; for {label}, {model}" if differ else model,
        "iterations": f"{up_to}{max(record.iterations for record in records):,}",
        "residual": f"{up_to}{max(record.residual for record in records):.1e}",
    }


def _some(names: Sequence[str]) -> str:
    more = len(names) - _MOST_NAMED
    return "; ".join(names[:_MOST_NAMED]) + (f"; and {more:,} more" if more > 0 else "")
