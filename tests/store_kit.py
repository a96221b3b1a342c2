"""Small slices with known maps, and the loop that a job runs over a store."""

import hashlib
import json
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr

from kriging import InputError
from pipeline.grids.grid import Grid
from pipeline.result.variables import Prediction
from pipeline.store import Layout, Record, Status, open_store

GRID = Grid.rectilinear([10.0, 10.5, 11.0, 11.5], [52.0, 51.5, 51.0])
KELVIN = {"units": "K", "standard_name": "sea_surface_temperature", "long_name": "temperature"}
MODEL = json.dumps({"covariance": [{"kind": "exponential", "sill": 2.0, "length": 80.0}]})


def layout(**changes):
    usual = {"source": "sst", "grid": GRID, "attrs": KELVIN, "calendar": "standard"}
    return Layout(**usual | {"options": {"trend": "constant", "mask": None}} | changes)


@dataclass(frozen=True)
class Piece:
    """A slice of input whose maps all follow from `value`. None stands for a damaged file."""

    time: object = None
    value: float | None = 1.0
    bounds: object = None
    level: object = None
    outcome: Status = Status.DONE
    touched: int = 0

    @property
    def label(self):
        return str(self.time)

    @property
    def stamp(self):
        return f"{self.value}-{self.touched}"

    def fingerprint(self):
        if self.value is None:
            raise InputError("the file is cut short")
        return hashlib.sha256(str(self.value).encode()).hexdigest()[:16]

    def maps(self, shape):
        ramp = np.arange(np.prod(shape)).reshape(shape)
        return Prediction(
            self.value + ramp * 1e-9, np.full(shape, self.value * 1e-12), ramp % 2 == 0
        )

    def record(self):
        fingerprint = self.fingerprint()
        if self.outcome != Status.DONE:
            return Record(self.outcome, f"reason {self.value}", fingerprint=fingerprint)
        return Record(Status.DONE, "", 0.01, int(self.value), 7, 1e-7, MODEL, fingerprint)


def week(number, value=None, **changes):
    """The slice of that week of 2024. Its value is its number, unless another is given."""
    time = np.datetime64("2024-01-01") + np.timedelta64(7 * (number - 1), "D")
    return Piece(time, float(number if value is None else value), **changes)


def weeks(*numbers):
    return [week(number) for number in numbers]


def write_maps(store, piece, writer=None):
    writer, grid = writer or store.begin(piece), store.layout.grid
    maps = store.layout.map_maker.of(piece.maps(grid.shape))
    for block in grid.blocks():
        writer.write(block, {name: values[block] for name, values in maps.items()})


def run(location, pieces, job=None, **options):
    """Do what a job does, and return the slices that had to be computed."""
    with open_store(location, job or layout(), **options) as store:
        plan = store.plan(pieces)
        for piece in plan.todo:
            if piece.outcome == Status.DONE:
                write_maps(store, piece)
            store.finish(piece, piece.record())
    return plan.todo


def load(location):
    """A result as a user would open it, which must give no warning."""
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.filterwarnings("ignore", "numpy.ndarray size changed")  # From importing netCDF4.
        opener = xr.open_dataset if str(location).endswith(".nc") else xr.open_zarr
        with opener(location, chunks=None) as dataset:
            return dataset.load()


def assert_same_result(first, second):
    """Equal in every value and attribute but the history, which tells of the runs."""
    first, second = (load(location).assign_attrs(history="") for location in (first, second))
    xr.testing.assert_identical(first, second)


def snapshot(root):
    """Every file and folder below a path, to show that nothing was written."""
    return {
        path.relative_to(root).as_posix(): path.is_file()
        and (path.stat().st_mtime_ns, path.read_bytes())
        for path in Path(root).rglob("*")
    }


def cf_errors(path):
    """What the compliance checker lists as errors in a netCDF file."""
    from compliance_checker.base import BaseCheck
    from compliance_checker.cf.cf_1_11 import CF1_11Check
    from compliance_checker.suite import CheckSuite

    suite = CheckSuite()
    suite.checkers = {"cf": CF1_11Check}
    with suite.load_dataset(str(path)) as file:
        results, crashes = suite.run_all(file, ["cf"])["cf"]
    assert results
    assert not crashes
    failed = [r for r in results if r.weight == BaseCheck.HIGH and r.value[0] < r.value[1]]
    return [(result.name, result.msgs) for result in failed]
