"""NASA's level-3 binned files: weighted sums in numbered bins of equal area.

The bins are those of Campbell, Blaisdell and Darzi, "Level-3 SeaWiFS Data Products: Spatial and
Temporal Binning Algorithms": rows of equal height, numbered from 1 at the south pole and 180°W.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kriging.errors import InputError
from pipeline.grids.grid import LATITUDE, LONGITUDE
from pipeline.inputs.data_model import Floats, Index, Variable

GROUP = "level-3_binned_data"

Read = Callable[[Any, Index], NDArray[Any]]


def binned_variables(group: Any, attrs: Mapping[str, Any], read: Read) -> Iterator[Variable]:
    """The centre of each bin that has data, its counts, and each product's mean in it.

    Args:
        group: The netCDF group named `GROUP`, whose variables `read` reads.
        attrs: The file's attributes.
    """
    stored = group.variables
    if lacking := [name for name in ("BinList", "BinIndex") if name not in stored]:
        raise InputError(
            f"It is a level-3 binned file without its {' and '.join(lacking)}, so its bins have "
            "no positions. Fetch the whole file."
        )
    bins = stored["BinList"]
    units = dict(pair.partition(":")[::2] for pair in str(attrs.get("units", "")).split(","))

    def centre(k: int, index: Index) -> Floats:
        counts = read(stored["BinIndex"], (slice(None),))["max"]
        return centres(read(bins, index)["bin_num"], counts)[k]

    def mean(product: Any, index: Index) -> Floats:
        weights = read(bins, index)["weights"].astype(float)
        return np.asarray(read(product, index)["sum"] / np.where(weights > 0, weights, np.nan))

    def count(name: str, index: Index) -> NDArray[Any]:
        return read(bins, index)[name]

    def variable(name: str, load: Any, key: Any, described: Mapping[str, Any]) -> Variable:
        return Variable(
            name, ("bin",), bins.shape, "number", functools.partial(load, key), described
        )

    yield variable("lon", centre, 0, LONGITUDE)
    yield variable("lat", centre, 1, LATITUDE)
    for name in {"nobs", "nscenes"} & set(bins.dtype.names):
        yield variable(name, count, name, {"is_coordinate": True})
    for name, product in stored.items():
        if product.shape != bins.shape:
            continue
        if "sum" in (product.dtype.names or ()):
            unit = units.get(name, "undefined")
            yield variable(name, mean, product, {} if unit == "undefined" else {"units": unit})
        elif name == "qual_l3":
            yield variable(name, read, product, {})


def centres(numbers: NDArray[Any], counts: NDArray[Any]) -> tuple[Floats, Floats]:
    """The longitudes and latitudes of numbered bins, given how many bins each row has.

    >>> [axis.tolist() for axis in centres(np.array([1, 5]), np.array([3, 3]))]
    [[-120.0, 0.0], [-45.0, 45.0]]
    """
    rows = len(counts)
    latitudes = (np.arange(rows) + 0.5) * 180 / rows - 90
    # Some files list the counts only for rows that hold data.
    usual = (2 * rows * np.cos(np.radians(latitudes)) + 0.5).astype(np.int64)
    counts = np.where(counts > 0, counts, usual).astype(np.int64)
    firsts = np.r_[1, 1 + np.cumsum(counts)]
    numbers = numbers.astype(np.int64)
    if ((numbers < 1) | (numbers >= firsts[-1])).any():
        raise InputError(f"Its bin numbers do not fit a binned grid of {rows} rows.")
    row = np.searchsorted(firsts, numbers, side="right") - 1
    return 360 * (numbers - firsts[row] + 0.5) / counts[row] - 180, latitudes[row]
