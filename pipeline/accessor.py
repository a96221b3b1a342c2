"""Kriging an xarray object or a table into a Dataset: `pipeline.krige` and `data.krige`."""

from __future__ import annotations

import dataclasses
import warnings
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from kriging import memory, warmup
from kriging.errors import InputError, KrigingWarning
from pipeline.cluster import executor_for
from pipeline.inputs import Slice, scan
from pipeline.job import capacity
from pipeline.job.identity import defining
from pipeline.job.in_memory import Job, lazy_arrays
from pipeline.job.model_choice import doubts, settle
from pipeline.options import Options, flag
from pipeline.result.layout import TIME
from pipeline.store import Layout, Record, Status, assemble
from pipeline.targets.targets import Targets
from pipeline.terminal import counted, printable

if TYPE_CHECKING:
    from pipeline.cluster.executor import DaskExecutor

_MOST_WARNINGS = 5


def krige(data: Any, /, **options: Any) -> xr.Dataset:
    """Krige each time and level of `data`, and return the variables that a store would hold.

    For input `NAME` those are `NAME`, `NAME_variance` and `NAME_observed` on the target grid, and
    `status`, `message`, `model` and the other records of each slice. With `log=True` there are
    `NAME_log` and `NAME_log_variance` too. An empty or failed slice is NaN, and is warned of.

    Dask-backed input gives a lazy result, with one task for each slice. Other input is kriged at
    once, on the active Dask client if there is one, and otherwise on threads. `workers`,
    `scheduler` and `chunks` say how to run now, so they make any input eager.

    Args:
        data: A DataArray, a Dataset or a pandas DataFrame.
        options: Those of `krige run`, with underscores for hyphens. `mask`, `drift` and `grid` take
            xarray objects too, `points` a DataFrame or an (n, d) array, and `model` a covariance
            or a `Kriging`.

    Raises:
        kriging.InputError: The data or an option cannot be used, or every slice failed.

    >>> import numpy as np, xarray as xr, pipeline
    >>> from kriging import Exponential
    >>> values = [[14.0, np.nan, 16.0], [14.0, np.nan, 16.0]]
    >>> sst = xr.DataArray(values, {"lat": [40.0, 41.0], "lon": [-12.0, -11.0, -10.0]}, name="sst")
    >>> result = sst.krige(model=Exponential(sill=1.0, length=200.0))
    >>> result.sst.values.round(6).tolist()
    [[14.0, 15.0, 16.0], [14.0, 15.0, 16.0]]
    """
    given = Options.from_mapping(options)
    settled = settle(given)
    if settled.overwrite or settled.zarr_format:
        name = flag("overwrite" if settled.overwrite else "zarr_format")
        raise InputError(f"{name} concerns a store, and krige writes none. Use pipeline.run.")
    catalog = scan(data, settled)
    run_now = settled.workers or settled.scheduler is not None or (settled.chunks or 1) > 1
    lazy = not run_now and any(part.chunks for piece in catalog.slices for part in piece.lazy)
    targets = Targets.of(catalog, settled, read_now=not lazy)
    identity = defining(_by_name(settled), catalog.geographic)
    layout = Layout.of(catalog, targets.grid, log=bool(settled.log), options=identity)
    _require_memory(layout, 1 if lazy else len(catalog.slices))
    _warn(doubts(given, catalog.geographic))
    _warn([*catalog.unreadable.values(), *catalog.notes, *targets.notes])

    job = Job.of(layout, targets, settled)
    if lazy:
        _compile_first()
        arrays = lazy_arrays(job, layout, catalog.slices)
        return _timed_like(data, assemble(layout, catalog.slices, arrays))
    arrays, records = _eager_arrays(job, layout, catalog.slices, settled)
    remarks = [
        record.message if len(records) == 1 else f"{piece.label}: {record.message}"
        for piece, record in sorted(
            zip(catalog.slices, records, strict=True), key=lambda entry: -entry[1].status
        )
        if record.message
    ]
    if all(record.status == Status.FAILED for record in records):
        several = f"All {len(records):,} slices failed. " if len(records) > 1 else ""
        raise InputError(several + remarks[0])
    if (more := len(remarks) - _MOST_WARNINGS) > 0:
        remarks[_MOST_WARNINGS:] = [f"See `message` for notes on {counted(more, 'more slice')}."]
    _warn(remarks)
    return _timed_like(data, assemble(layout, catalog.slices, arrays))


def _timed_like(data: Any, result: xr.Dataset) -> xr.Dataset:
    """A store always has room for more times, but `data.isel(time=0)` should keep its shape."""
    if result.sizes.get(TIME) != 1 or not isinstance(data, xr.DataArray | xr.Dataset):
        return result
    dated = (part.dims for part in data.coords.values() if hasattr(part, "dt"))
    return result if TIME in data.dims or any(dated) else result.isel({TIME: 0})


def _eager_arrays(
    job: Job, layout: Layout, slices: Sequence[Slice], options: Options
) -> tuple[dict[str, NDArray[Any]], list[Record]]:
    arrays = {
        name: np.empty((len(slices), *shape), dtype)
        for name, (shape, dtype) in job.outputs(layout).items()
    }
    records = [Record()] * len(slices)
    with executor_for(options) as executor, warnings.catch_warnings():
        # The records hold these notes, wherever the slices ran.
        warnings.simplefilter("ignore", KrigingWarning)
        for k, (maps, records[k]) in _results(job, slices, executor):
            for name, values in (maps | dataclasses.asdict(records[k])).items():
                arrays[name][k] = values
    return arrays, records


def _results(
    job: Job, slices: Sequence[Slice], executor: DaskExecutor | None
) -> Iterator[tuple[int, tuple[dict[str, NDArray[Any]], Record]]]:
    """Each slice's place and result as it ends: small ones side by side, the others in turn."""
    place, in_turn = {id(piece): k for k, piece in enumerate(slices)}, list(slices)
    if executor is not None:
        _compile_first()
        whole, in_turn = capacity.divide(slices, job.targets.grid.size, job.options, executor)
        shared = executor.share(job) if whole else None
        for (_, piece), ended in executor.stream(Job.alone, ((shared, piece) for piece in whole)):
            result = ended()
            if result[1].status == Status.FAILED and len(slices) > 1:
                in_turn.append(piece)  # It may only lack a model, which its neighbours have here.
            else:
                yield place[id(piece)], result
    for piece in in_turn:
        yield place[id(piece)], job.among(piece, slices, executor=executor)


def _by_name(options: Options) -> Options:
    """With names for arrays. A store knows them by their content, which would have to be read."""

    def name(given: Any) -> Any:
        return given if given is None or isinstance(given, str) else "an array"

    mask, error, drift = name(options.mask), name(options.error), tuple(map(name, options.drift))
    return dataclasses.replace(options, mask=mask, error=error, drift=drift)


def _require_memory(layout: Layout, slices: int) -> None:
    cell = sum(variable.dtype.itemsize for variable in layout.map_variables.values())
    memory.require(
        (slices + 2) * cell * layout.grid.size,  # The slice in hand is there twice more.
        f"A result of {counted(slices, 'slice')} of {layout.grid.describe()}",
        "choose a smaller target, or write a store with pipeline.run, which works block by block.",
    )


def _compile_first() -> None:
    """Workers that found the cache cold would all compile the same code at once."""
    if warmup.is_cold():
        warmup.compile_all()


def _warn(notes: Sequence[str]) -> None:
    for note in notes:
        warnings.warn(printable(note), KrigingWarning, stacklevel=3)
