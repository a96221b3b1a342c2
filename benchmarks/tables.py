"""What reading a table costs: its memory, a slice of --period, and asking a wide one for --var.

python -m benchmarks.tables [ROWS]

It takes about half a minute at the default of 2 million rows. Times are processor seconds.
"""

import contextlib
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import csv

from kriging.errors import InputError
from pipeline.inputs import scan
from pipeline.options import Options

_SLICES_READ = 10
_PLAIN = csv.WriteOptions(quoting_style="none")


def write(folder: Path, rows: int) -> None:
    """A year of observations in no order, and 1,000 rows of 2,000 columns."""
    random = np.random.default_rng(0)
    times = np.datetime64("2024-01-01T00:00:00") + random.integers(0, 365 * 86400, rows)
    lon, lat, sst = random.uniform([-60, 20, 5], [0, 60, 25], (rows, 3)).round(4).T
    long = {"time": times.astype("U19"), "lon": lon, "lat": lat, "sst": sst}
    csv.write_csv(pa.table(long), folder / "long.csv", _PLAIN)
    names = ["lon", "lat", *(f"band{k}" for k in range(1998))]
    wide = random.uniform(0, 50, (len(names), 1000)).round(3)
    csv.write_csv(pa.table(list(wide), names), folder / "wide.csv", _PLAIN)


def read(folder: Path) -> None:
    (folder / "small.csv").write_text("time,lon,lat,sst\n2024-01-01,1,2,3\n")
    scan(folder / "small.csv").slices[0].read()  # Libraries load before anything is counted.
    idle, start = _peak(), time.process_time()
    days = scan(folder / "long.csv", Options(period="1D")).slices
    days[0].read()
    opened = time.process_time()
    for day in days[1 : 1 + _SLICES_READ]:
        day.read()
    each, size = (time.process_time() - opened) / _SLICES_READ, (folder / "long.csv").stat().st_size
    print(f"{size / 1e6:.0f} MB: {opened - start:.1f} s to the first slice of {len(days)}")
    print(f"each further slice: {1000 * each:.1f} ms")
    print(f"peak memory: {(_peak() - idle) / size:.1f} times the file")
    scan(folder / "long.csv").slices[0].read()
    print(f"as one map: {(_peak() - idle) / size:.1f} times the file")
    start = time.process_time()
    with contextlib.suppress(InputError):
        scan(folder / "wide.csv")
    print(f"2,000 columns: {time.process_time() - start:.1f} s to ask for --var")


def _peak() -> int:
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit


if __name__ == "__main__":
    if sys.argv[1:2] == ["--write"]:
        write(Path(sys.argv[2]), int(sys.argv[3]))
    else:
        with tempfile.TemporaryDirectory() as scratch:
            # Another process writes the tables, so that this one's peak is that of reading.
            count = sys.argv[1] if sys.argv[1:] else "2000000"
            subprocess.run([sys.executable, __file__, "--write", scratch, count], check=True)
            read(Path(scratch))
