"""A run's progress on standard error: a bar on a terminal, and dated plain lines otherwise."""

from __future__ import annotations

import contextlib
import datetime
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING

from pipeline.terminal import counted, printable, say, sentences

if TYPE_CHECKING:
    from rich.progress import Progress

    from pipeline.job.task import Task
    from pipeline.result.records import Record

# A batch log hears of a stage when it begins, and again this often. Slices that are over in a
# moment get only their closing line.
_REMINDER_SECONDS = 15.0
_SIZE_WITH_STAGES = 20_000


class Log(contextlib.ExitStack):
    """Tells of a run's course. Without `progress`, it tells only of what went amiss.

    With `on_warning`, what went amiss goes there instead.

    Attributes:
        finished: How many slices this run has finished so far.
        advice: What has been advised so far, by topic.
        doubts: Likewise the doubts about maps, each as it was first put.
        remarks: Each finished task's message, without its doubts.
    """

    def __init__(self, progress: bool, on_warning: Callable[[str], None] | None = None) -> None:
        super().__init__()
        self.finished = 0
        self.advice: dict[str, str] = {}
        self.doubts: dict[str, str] = {}
        self.remarks: dict[Task, str] = {}
        self._progress, self._on_warning = progress, on_warning
        self._bar: Progress | None = None
        self._opening: list[str] = []
        self._count = self._total = 0
        self._stage, self._last_told = "", 0.0

    def begin(self, total: int, lines: list[str]) -> None:
        """Announce the work. The lines wait for its first sign, so that a refusal stands alone."""
        self._total, self._opening, self._last_told = total, lines, time.monotonic()
        if self._progress and sys.stderr.isatty():
            self._bar = self.enter_context(_new_bar(total))

    def note(self, text: str) -> None:
        if self._progress:
            self._line(text)

    def advise(self, advice: Mapping[str, str]) -> None:
        """Say what is advised on each topic that has not come up before."""
        for topic, text in advice.items():
            if topic not in self.advice:
                self.advice[topic] = text
                self.note(text)

    def warn(self, text: str) -> None:
        if self._on_warning is None:
            self._line(f"warning: {text}")
        else:
            self._on_warning(printable(text))

    def stage(self, task: Task, stage: str, detail: str) -> None:
        text = f"{_about(task)}{stage}{', ' if detail else ''}{detail}"
        begins = stage != self._stage and task.size >= _SIZE_WITH_STAGES
        overdue = time.monotonic() > self._last_told + _REMINDER_SECONDS
        if stage == "again":
            self.note(f"{_about(task)}{detail}")
        elif self._bar is not None:
            self._bar.update(self._bar.task_ids[0], description=printable(text))
        elif stage != "read" and (begins or overdue):
            self._stage = stage
            # The fit's detail is a model on the way, which a reader would take for the final one.
            self.note(f"{_about(task)}fit" if stage == "fit" else text)

    def side_by_side(self, tasks: Sequence[Task]) -> None:
        """These slices go to the workers, who tell nothing until each is over."""
        if self._bar is not None:
            self._bar.update(self._bar.task_ids[0], description="side by side")
        elif any(task.size >= _SIZE_WITH_STAGES for task in tasks):
            self.note(f"{counted(len(tasks), 'slice')} side by side, one to a worker")

    def ended(self, task: Task, record: Record, doubts: Mapping[str, str]) -> None:
        """`doubts` end the record's message. A run warns of each of their topics once."""
        remark = record.message.removesuffix(sentences(doubts.values())).rstrip()
        self.remarks[task] = remark
        self._count += 1
        self._stage = ""
        self.finished += record.status.finished
        is_done = record.status.name == "DONE"
        text = f"[{self._count}/{self._total}] {_about(task)}{record.status.label}"
        if is_done:
            text += (
                f", {counted(record.n_observations, 'observation')}, "
                f"{counted(record.iterations, 'iteration')}, residual {record.residual:.1e}"
            )
        text = f"{text}. {remark}".rstrip()
        if self._bar is not None:
            self._bar.update(self._bar.task_ids[0], advance=1, description=printable(task.label))
        if not is_done:
            self.warn(text)
        elif self._bar is None or remark:
            self.note(text)
        for topic in [topic for topic in doubts if topic not in self.doubts]:
            text = sentences([doubts[topic]])
            if self._total > 1:
                text = f"{_about(task)}{text} Other slices like it say so only in their `message`."
            self.doubts[topic] = text
            self.warn(text)

    def _line(self, text: str) -> None:
        lines, self._opening = [*(self._opening if self._progress else []), text], []
        self._last_told = time.monotonic()
        for line in lines:
            if self._bar is not None:
                self._bar.console.out(printable(line), highlight=False)
                continue
            now = datetime.datetime.now().astimezone().isoformat(timespec="seconds")
            # A reader that has gone, as with `2>&1 | head`, must not fail the slice in hand.
            with contextlib.suppress(OSError):
                say(f"{now} {line}".replace("\n", "\\n"), sys.stderr)


def _about(task: Task) -> str:
    return "" if task.time is None and task.level is None else f"{task.label}: "


def _new_bar(total: int) -> Progress:
    from rich import progress
    from rich.console import Console

    bar = progress.Progress(
        progress.SpinnerColumn(),
        *([progress.BarColumn(20), progress.MofNCompleteColumn()] if total > 1 else []),
        progress.TimeElapsedColumn(),
        progress.TextColumn("{task.description}", markup=False),
        console=Console(stderr=True),
        transient=True,
        refresh_per_second=4,
        redirect_stdout=False,
    )
    bar.add_task("starting", total=total)
    return bar
