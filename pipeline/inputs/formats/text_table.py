"""Tables in text: their encoding, and which format they are in."""

from __future__ import annotations

import codecs
import dataclasses
import io
import re
from typing import IO

from kriging.errors import InputError
from pipeline.inputs.data_model import Contents
from pipeline.inputs.formats import odv, seabass, whp_exchange
from pipeline.inputs.formats.columns import table_contents
from pipeline.inputs.formats.delimited import Text
from pipeline.inputs.formats.header import find_header
from pipeline.inputs.request import Dialect

MOST_BYTES = 8 << 30

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_LINES_SEARCHED = 1000


def text_contents(stream: IO[bytes], dialect: Dialect) -> Contents:
    size = stream.seek(0, io.SEEK_END)
    if size > MOST_BYTES:
        raise InputError(
            f"It has {size / 2**30:,.1f} GiB, and the limit for a table in text is "
            f"{MOST_BYTES >> 30} GiB. Split it by time, or save it as Parquet."
        )
    encodings, lines = _encodings(stream, dialect.encoding), _count_lines(stream)
    for encoding in encodings:
        stream.seek(0)
        decoded = io.TextIOWrapper(stream, encoding, newline=None)
        try:
            return read_text(Text(decoded, size, lines), dialect)
        except UnicodeError:
            continue
        finally:
            decoded.detach()
    raise InputError(f"It is not text in {encoding}. Name its encoding with --encoding.")


def read_text(text: Text, dialect: Dialect) -> Contents:
    """A format that declares itself is read by its rules, and any other table as it seems to be."""
    for known in (seabass, whp_exchange, odv):
        if known.recognises(text.top):
            columns = known.read(text)
            break
    else:
        header = find_header(text.top[:_LINES_SEARCHED], dialect)
        columns = text.columns(header)
        dialect = dataclasses.replace(dialect, separator=header.separator)
    return table_contents(columns, dialect, notes=text.notes)


def _count_lines(stream: IO[bytes]) -> int:
    stream.seek(0)
    feeds = returns = 0
    while block := stream.read(1 << 20):
        feeds, returns = feeds + block.count(b"\n"), returns + block.count(b"\r")
    return max(feeds, returns)


def _encodings(stream: IO[bytes], given: str | None) -> list[str]:
    """The encodings to try in turn. Numbers are the same in all the single-byte ones."""
    stream.seek(0)
    start = stream.read(4096)
    if marked := [name for mark, name in _MARKS.items() if start.startswith(mark)]:
        return marked[:1]
    if given:
        try:
            "".encode(given)
        except LookupError:
            raise InputError(f"--encoding {given!r} is not known. Try cp1252 or utf-16.") from None
        return [given]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 > 4 * min(even, odd):
        return ["utf-16-be" if even > odd else "utf-16-le"]
    if len(re.findall(rb"[\x01-\x08\x0e-\x19]", start)) > len(start) / 50 or not start.strip(b"\0"):
        raise InputError("It is not netCDF, Zarr, Parquet or a table in text.")
    return ["utf-8", "cp1252", "latin-1"]
