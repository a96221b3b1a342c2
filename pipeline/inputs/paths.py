"""Paths, patterns and URLs: which files they name, whether those changed, and their bytes."""

from __future__ import annotations

import bz2
import contextlib
import glob
import gzip
import hashlib
import lzma
import os
import re
import tempfile
from collections.abc import Callable, Iterable, Iterator
from typing import IO, Any

from kriging.errors import InputError

MOST_COPIED = 16 << 30

_ZARR_MARKS = ("zarr.json", ".zgroup", ".zmetadata", ".zarray")
_ENDINGS = r"nc[34]?|cdf|h5|zarr|tiff?|gri?b[12]?|csvp?|tsv|parquet|pq|sb"
_DATA = re.compile(rf"[^._].*\.({_ENDINGS})(\.gz|\.bz2|\.xz)?", re.I)
_WORKBOOK = re.compile(r"[^._~].*\.xls[xm]?", re.I)
_COMPRESSIONS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_DATES = ("mtime", "LastModified", "last_modified", "updated", "ETag", "etag", "created")


def is_url(location: str) -> bool:
    """Whether it has a protocol, or fsspec's chain of them. Two colons alone may be in a name."""
    return re.match(r"([A-Za-z][\w+.-]+::)*[A-Za-z][\w+.-]+://", location) is not None


def canonical(location: str) -> str:
    """One spelling of a path or URL."""
    return (
        location.rstrip("/") if is_url(location) else os.path.realpath(os.path.expanduser(location))
    )


def expand(pattern: str) -> list[str]:
    """The inputs that a path, a folder, a URL or a pattern names, sorted."""
    if is_url(pattern):
        return _expand_url(pattern)
    path = os.path.expanduser(pattern)
    if os.path.isdir(path) and not is_folder_store(path):
        found = [os.path.join(path, name) for name in _data_among(os.listdir(path))]
        if not found:
            raise InputError("The folder is no Zarr store, and has no netCDF, CSV or Parquet file.")
    elif os.path.lexists(path) or not glob.has_magic(path):
        found = [path]
    elif not (found := glob.glob(path, recursive=True)):
        raise InputError("No file matches this pattern.")
    return sorted(found)


def _data_among(listed: list[str]) -> list[str]:
    """A folder's inputs. A workbook beside other data is more likely to describe it."""
    names = {path: path.rstrip("/").rpartition("/")[2] for path in listed}
    data = [path for path, name in names.items() if _DATA.fullmatch(name)]
    return data or [path for path, name in names.items() if _WORKBOOK.fullmatch(name)]


def _expand_url(url: str) -> list[str]:
    # In a web address, a question mark begins a query and brackets are part of it.
    if url.startswith("http") or "::" in url:
        return [url]
    system, path = _file_system(url)
    if glob.has_magic(path) and not system.exists(path):
        found = system.glob(path)
    elif system.isdir(path) and not is_folder_store(url):
        found = _data_among(system.ls(path, detail=False))
    else:
        return [url]
    if not found:
        raise InputError("No file matches this address.")
    return sorted(map(system.unstrip_protocol, found))


def is_folder_store(location: str) -> bool:
    """Whether a location is a Zarr store."""
    if not is_url(location):
        return any(os.path.exists(os.path.join(location, mark)) for mark in _ZARR_MARKS)
    if location.startswith("http") and not location.rstrip("/").endswith(".zarr"):
        return False
    system, path = _file_system(location)
    return any(system.isfile(f"{path.rstrip('/')}/{mark}") for mark in _ZARR_MARKS)


def stamp_of(location: str) -> str:
    """A digest of the sizes and dates of a file, or of a store's files. Empty if none are known."""
    facts: list[Any]
    if is_url(location):
        system, path = _file_system(location)
        store = is_folder_store(location)
        if location.startswith("http"):  # A web server may make the file anew for each request.
            return ""
        entries = system.find(path, detail=True).values() if store else [system.info(path)]
        facts = [
            (e["name"], e["size"], [str(e[key]) for key in _DATES if key in e]) for e in entries
        ]
        if not all(dates for *_, dates in facts):
            return ""
    else:
        inside = [os.path.join(at, name) for at, _, names in os.walk(location) for name in names]
        states = {path: os.stat(path) for path in inside or [location]}
        facts = [  # Copying can carry the first date over to other content, but not the second.
            (p.removeprefix(location), s.st_size, s.st_mtime_ns, s.st_ctime_ns)
            for p, s in states.items()
        ]
    return digest(repr(sorted(facts)).encode())


def digest(*contents: Any) -> str:
    """Sixteen characters that stand for some buffers."""
    return digest_in_turn(contents)


def digest_in_turn(contents: Iterable[Any]) -> str:
    """As `digest`, with only one of them in hand at a time."""
    summary = hashlib.sha256()
    for content in contents:
        summary.update(content)
    return summary.hexdigest()[:16]


@contextlib.contextmanager
def open_bytes(location: str) -> Iterator[IO[bytes]]:
    """A file's bytes, to seek in. Remote or compressed ones are first copied."""
    with contextlib.ExitStack() as stack:

        def copied(stream: IO[bytes]) -> IO[bytes]:
            return stack.enter_context(copy_of(stream))

        if is_url(location):
            system, path = _file_system(location)
            # Not every web server can serve part of a file.
            options = {"block_size": 0} if location.startswith("http") else {}
            stream = copied(stack.enter_context(system.open(path, "rb", **options)))
        else:
            stream = stack.enter_context(open(location, "rb"))
        start = stream.read(8)
        stream.seek(0)
        for mark, opener in _COMPRESSIONS.items():
            if start.startswith(mark):
                stream = copied(stack.enter_context(opener(stream)))
        yield stream


@contextlib.contextmanager
def copy_of(stream: IO[bytes]) -> Iterator[IO[bytes]]:
    """A temporary file. It has no name, so even a killed process leaves nothing behind."""
    with tempfile.TemporaryFile() as copy:
        while block := stream.read(1 << 22):
            copy.write(block)
            if copy.tell() > MOST_COPIED:
                raise InputError(
                    f"It holds over {MOST_COPIED >> 30} GiB, the limit for a remote or "
                    "compressed file. Give it as a plain local file, or as Zarr."
                )
        copy.seek(0)
        yield copy


def split_reference(reference: str) -> tuple[str | None, str | None]:
    r"""The file and the variable of NAME, FILE or FILE:NAME. Either may be None.

    >>> split_reference("sea"), split_reference("s3://bucket:9000/depth.nc:z")
    ((None, 'sea'), ('s3://bucket:9000/depth.nc', 'z'))
    >>> split_reference(r"C:\maps\depth.nc")
    ('C:\\maps\\depth.nc', None)
    """
    prefix = re.match(r"(.*://[^/]*|[A-Za-z]:(?=[\\/]))?", reference)
    start = prefix.end() if prefix else 0
    exists = os.path.exists(os.path.expanduser(reference))
    if ":" in reference[start:] and not exists:
        file, _, name = reference.rpartition(":")
        return file, name or None
    # A folder called "sea" must not hide the variable of that name.
    if start or _DATA.fullmatch(os.path.basename(reference.rstrip("/"))):
        return reference, None
    return (reference, None) if exists and re.search(r"[./\\]", reference) else (None, reference)


def _file_system(url: str) -> tuple[Any, str]:
    import fsspec

    try:
        system, path = fsspec.core.url_to_fs(url)
    except (ImportError, ValueError) as error:
        raise InputError(f"This kind of address cannot be opened: {error}.") from None
    system.invalidate_cache()  # A listing from earlier in this process would hide new files.
    return system, path
