"""What a solve needs, what the machine has, and the refusal when the first is the larger."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import psutil

from kriging.errors import InputError

WHOLE = 400_000
"""Up to this many observations, one process may hold them all. Of more, it takes a sample."""

# Bytes per observation. docs/scale.md says what each is made of.
_CHUNK, _PER_COLUMN, _WHOLE_COPY = 480, 190, 350
_PER_CHANNEL, _PER_CHANNEL_AND_COLUMN = 130, 25
# The allocator keeps about this much of what a chunk has freed, until its arrays are large.
_UNRETURNED, _LARGE_CHUNK = 200, 2_500_000


@dataclass(frozen=True)
class Footprint:
    """Peak bytes, beyond what an idle process takes."""

    driver: int
    worker: int
    """On each one."""

    @property
    def alone(self) -> int:
        return self.driver + self.worker


def footprint(n: int, *, columns: int = 2, channels: int = 1, workers: int = 1) -> Footprint:
    """For `n` observations, and one column for the values and one for each trend term.

    The product makes `channels` of each column: a barrier's amplitudes times a window's slices.
    """
    own, copy = -(-n // workers), _WHOLE_COPY * min(n, WHOLE)
    solve = own * (_CHUNK + _PER_COLUMN * columns) + _UNRETURNED * min(own, _LARGE_CHUNK)
    solve += own * (channels - 1) * (_PER_CHANNEL + _PER_CHANNEL_AND_COLUMN * columns)
    return Footprint(copy, solve + copy // 2)


def _group_limit() -> int | None:
    """The tightest limit of the control groups that a container or a batch job put us in."""
    limits = []
    try:
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if controllers not in ("", "memory"):
                continue
            name = "memory.limit_in_bytes" if controllers else "memory.max"
            for folder in (Path(group), *Path(group).parents):
                file = Path("/sys/fs/cgroup", controllers, folder.relative_to("/"), name)
                if file.exists() and (text := file.read_text().strip()).isdigit():
                    limits.append(int(text))
    except (OSError, ValueError):
        return None
    return min(limits, default=None)


def available() -> int:
    """Bytes that this process could still take."""
    free = int(psutil.virtual_memory().available)
    return min(free, _group_limit() or free)


def require(need: int, what: str, advice: str) -> None:
    """Refuse work that cannot fit, before it starts."""
    if need > 2**28 and need > (free := available()):
        raise InputError(
            f"{what} needs about {need / 1e9:,.1f} GB of memory, and {free / 1e9:,.1f} GB is "
            f"free; {advice}"
        )


@contextmanager
def without_collections() -> Iterator[None]:
    """Pause the garbage collector, which takes a tenth of importing or compiling to no purpose."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()
