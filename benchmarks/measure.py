"""The wall time of a command, and its peak memory over all of its processes.

python -m benchmarks.measure krige run week.nc -o week.zarr --workers 2
"""

import contextlib
import subprocess
import sys
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import psutil

_SAMPLE_SECONDS = 0.05
# Finding children means listing every process of the machine, which would slow the command.
_SEARCH_SECONDS = 0.5


@dataclass(frozen=True)
class Measurement:
    """Memory is resident bytes, so a library that the processes share counts once for each.

    Attributes:
        peak: The greatest sum over the command's process and all its descendants.
        peak_of_first: The greatest for the command's own process, such as a job's driver.
    """

    seconds: float
    peak: int
    peak_of_first: int
    processes: int

    def __str__(self) -> str:
        over = f" over {self.processes} processes" if self.processes > 1 else ""
        return f"{self.seconds:.1f} s, {self.peak / 1e9:.2f} GB{over}"


def measure(command: Sequence[Any], **popen: Any) -> Measurement:
    """Run a command to its end, with `subprocess.Popen`'s keywords. Raise if it fails."""
    start, searched = time.perf_counter(), 0.0
    peak = peak_of_first = processes = 0
    with subprocess.Popen(list(map(str, command)), **popen) as child:
        family = [psutil.Process(child.pid)]
        try:
            while child.poll() is None:
                if time.perf_counter() > searched + _SEARCH_SECONDS:
                    with contextlib.suppress(psutil.Error):
                        family[1:] = family[0].children(recursive=True)
                    searched = time.perf_counter()
                sizes = list(map(_resident, family))
                peak, peak_of_first = max(peak, sum(sizes)), max(peak_of_first, sizes[0])
                processes = max(processes, len(family))
                time.sleep(_SAMPLE_SECONDS)
        finally:
            child.terminate()
    if child.returncode:
        raise subprocess.CalledProcessError(child.returncode, command)
    return Measurement(time.perf_counter() - start, peak, peak_of_first, processes)


def _resident(process: psutil.Process) -> int:
    try:
        return int(process.memory_info().rss)
    except psutil.Error:
        return 0


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    print(measure(sys.argv[1:]))
