"""Printing text that may hold names and attributes from other people's files."""

import sys
from collections.abc import Iterable
from typing import TextIO


def printable(text: object) -> str:
    r"""Text with its control characters, other than new lines, spelled out.

    >>> print(printable("\x1b[31mred"))
    \x1b[31mred
    """
    return "".join(
        letter if letter.isprintable() or letter == "\n" else ascii(letter)[1:-1]
        for letter in str(text)
    )


def say(text: object, file: TextIO | None = None) -> None:
    """Print plain text, to standard output by default, whatever that can encode."""
    file = file or sys.stdout
    encoding = file.encoding or "utf-8"
    line = printable(text).encode(encoding, "backslashreplace").decode(encoding)
    print(line, file=file, flush=True)


def sentences(parts: Iterable[str]) -> str:
    """Notes as running text. Their first letters stay, since one may start with a name.

    >>> sentences(["2 rows were left out", "The fit is weak."])
    '2 rows were left out. The fit is weak.'
    """
    return " ".join(part if part.endswith((".", "?")) else f"{part}." for part in parts)


def counted(number: int, noun: str) -> str:
    """A number with its noun: '1 slice', '1,200 slices'."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
