"""`krige status`: the state and diagnostics of each slice of a store."""

from __future__ import annotations

import argparse
import json
import math
from typing import TYPE_CHECKING, Any

from pipeline.terminal import counted, printable, say

if TYPE_CHECKING:
    from pipeline.store import Position, Record, Report

_NUMBERS = {"n_observations": ",", "iterations": "d", "residual": ".1e", "noise_variance": ".3g"}
_SHOWN = ("sill", "length", "duration", "memory")
_HEADINGS = ("slice", "status", "observations", "iterations", "residual", "noise", "model")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("store", metavar="STORE", help="An output of `krige run`: a path or URL.")
    parser.add_argument("--json", action="store_true", help="Print JSON in place of the table.")


def main(arguments: argparse.Namespace) -> int:
    """Show each slice's state and diagnostics, also during a run."""
    from pipeline.store import read_store

    report = read_store(arguments.store)
    if arguments.json:
        say(json.dumps(_document(arguments.store, report), indent=2, allow_nan=False))
    else:
        say("\n".join(_lines(arguments.store, report)))
    return 0


def _document(store: str, report: Report) -> dict[str, Any]:
    return {
        "store": store,
        "variable": report.variable,
        "needs_attention": bool(report.attention),
        "attention": report.attention,
        "options": report.options,
        "counts": {status.name.lower(): count for status, count in report.counts.items()},
        "writer": report.writer,
        "moving": report.moving,
        "working_store": report.work,
        "unreadable_inputs": report.unreadable,
        **({} if report.learned is None else {"series": {"learned": report.learned}}),
        "slices": [
            _slice(*entry) | ({} if report.learned is None else {"awaiting": awaiting})
            for entry, awaiting in zip(report.entries, report.awaiting, strict=True)
        ],
    }


def _slice(position: Position, record: Record) -> dict[str, Any]:
    from pipeline.grids.time_encoding import describe_time

    return {
        "time": None if position.time is None else describe_time(position.time),
        "time_bounds": position.bounds and [describe_time(end) for end in position.bounds],
        "level": _finite(position.level),
        "status": record.status.name.lower(),
        "message": record.message,
        **{name: _finite(getattr(record, name)) for name in _NUMBERS},
        "model": _model(record),
        "fingerprint": record.fingerprint,
    }


def _finite(value: Any) -> Any:
    """JSON has no NaN, and knows none of NumPy's numbers."""
    if hasattr(value, "dtype"):  # By way of its text, single precision's 10.1 stays 10.1.
        value = float(str(value)) if value.dtype.kind == "f" else value.item()
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _model(record: Record) -> Any:
    return json.loads(record.model, parse_constant=lambda _: None) if record.model else None


def _lines(store: str, report: Report) -> list[str]:
    total = len(report.entries)
    counts = ", ".join(f"{n:,} {status.label}" for status, n in report.counts.items() if n)
    lines = [
        f"{store}: {report.variable}, {total:,} slice{'s' * (total != 1)} ({counts or 'none'})"
    ]
    if report.attention:
        lines.append(f"Needs attention: {'; '.join(report.attention)}.")
    if report.writer:
        lines.append(f"A run is writing to it: {report.writer}.")
    elif report.moving:
        lines.append(
            "A run was stopped while putting a late slice in order. Later slices show as pending, "
            "but are kept: the next run completes the move."
        )
    if report.work:
        lines.append(f"This is the state of {report.work}. The file is written when a run ends.")
    for lesson in report.learned or ():
        level = "" if lesson["level"] is None else f" at level {lesson['level']}"
        lines.append(f"Learned from {counted(lesson['slices'], 'slice')}{level}: {lesson['form']}.")
    lines += ["", *_table(report.entries, report.awaiting)]
    if report.unreadable:
        lines += ["", "Inputs that the latest run could not use:"]
        lines += [f"  {name}: {reason}" for name, reason in report.unreadable.items()]
    return [_one_line(line) for line in lines]


def _table(entries: list[tuple[Position, Record]], awaiting: list[int]) -> list[str]:
    rows = [list(_HEADINGS), *(_cells(position, record) for position, record in entries)]
    for row, count in zip(rows[1:], awaiting, strict=True):
        row[1] += f", awaits {counted(count, 'neighbour')}" if count else ""
    messages = ["message", *(record.message for _, record in entries)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    alignments = "<<" + ">" * len(_NUMBERS) + "<"
    template = "  ".join(f"{{:{a}{width}}}" for a, width in zip(alignments, widths, strict=True))
    return [
        f"{template.format(*row)}  {message}".rstrip()
        for row, message in zip(rows, messages, strict=True)
    ]


def _cells(position: Position, record: Record) -> list[str]:
    known = record.status.finished
    numbers = {name: _finite(getattr(record, name)) if known else None for name in _NUMBERS}
    terms = (_model(record) or {}).get("covariance", [])
    return [
        _one_line(position.label),
        record.status.label,
        *("-" if value is None else format(value, _NUMBERS[n]) for n, value in numbers.items()),
        " + ".join(map(_term, terms)) or "-",
    ]


def _term(term: dict[str, Any]) -> str:
    """A covariance term in brief. The JSON output has all of it."""
    shown = [key for key in _SHOWN if isinstance(term.get(key), int | float)]
    return f"{term['kind']}({', '.join(f'{key} {term[key]:.3g}' for key in shown)})"


def _one_line(text: str) -> str:
    """A line break in a name or a reason must not pass for a row of the table."""
    return printable(text.replace("\n", " "))
