"""CF's ragged arrays, in which a profile's or a station's position is stored once for many rows."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kriging.errors import InputError
from pipeline.inputs.cf import names
from pipeline.inputs.cf.packing import read_values
from pipeline.inputs.data_model import Contents, Index, Variable

Rows = NDArray[np.intp]
"""For each row, an index along another dimension, or -1 if it has none."""


def with_ragged_arrays(contents: Contents) -> Contents:
    """The contents, with the variables of each station or profile repeated along its rows."""
    sizes = {
        dim: n for variable in contents.variables.values() for dim, n in variable.sizes.items()
    }
    links: dict[str, list[tuple[str, Callable[[], Rows]]]] = {}
    counts: dict[str, Variable] = {}
    for variable in contents.variables.values():
        if len(variable.dims) != 1:
            continue
        if (rows := variable.attr("sample_dimension")) in sizes:
            counts[rows] = variable
            link = rows, functools.cache(functools.partial(_owners, variable, sizes[rows]))
            links.setdefault(variable.dims[0], []).append(link)
        elif (owner := variable.attr("instance_dimension")) in sizes:
            link = (
                variable.dims[0],
                functools.cache(functools.partial(_whole_numbers, variable, -1)),
            )
            links.setdefault(owner, []).append(link)
    if not links:
        return contents

    def spread(variable: Variable) -> list[Variable]:
        if len(variable.dims) != 1 or variable.dims[0] not in links:
            return [variable]
        found, several = [], len(links[variable.dims[0]]) > 1
        for rows, owners in links[variable.dims[0]]:
            # Where each quantity has rows of its own, so has each copy of the position.
            group = rows if several else variable.group
            found += spread(_along(variable, rows, sizes[rows], owners, group))
        return found

    variables = [each for variable in contents.variables.values() for each in spread(variable)]
    variables += _shared_depths(contents, counts, sizes)
    return replace(contents, variables={variable.path: variable for variable in variables}, memo={})


def _shared_depths(
    contents: Contents, counts: Mapping[str, Variable], sizes: Mapping[str, int]
) -> Iterator[Variable]:
    """The World Ocean Database gives depth rows of its own. Each quantity gets a copy."""
    single = [v for v in contents.variables.values() if len(v.dims) == 1 and v.dims[0] in counts]
    depths = sorted(filter(names.as_vertical, single), key=names.as_vertical, reverse=True)
    if not depths:
        return
    own = counts[dim := depths[0].dims[0]]
    for rows, theirs in counts.items():
        if rows != dim and theirs.dims == own.dims:
            paired = functools.cache(functools.partial(_paired, theirs, own, sizes[rows]))
            yield from (_along(v, rows, sizes[rows], paired, rows) for v in single if dim in v.dims)


def _along(
    variable: Variable, dim: str, size: int, rows: Callable[[], Rows], group: str
) -> Variable:
    return replace(
        variable,
        path=f"{group}/{variable.name}" if group else variable.name,
        group=group,
        dims=(dim,),
        shape=(size,),
        load=functools.partial(_taken, variable, rows),
        attrs={**variable.attrs, "is_coordinate": True},
        chunks=None,
    )


def _whole_numbers(variable: Variable, missing: int) -> Rows:
    numbers = read_values(variable, {}, variable.dims)
    return np.where(numbers >= 0, numbers, missing).astype(np.intp)


def _owners(counts: Variable, rows: int) -> Rows:
    lengths = _whole_numbers(counts, 0)
    if lengths.sum() > rows:
        raise InputError(f"It is damaged: {counts.path} counts more rows than there are.")
    owners = np.repeat(np.arange(len(lengths)), lengths)
    return np.pad(owners, (0, rows - len(owners)), constant_values=-1)  # Room for later rows.


def _paired(counts: Variable, others: Variable, rows: int) -> Rows:
    """For each row that `counts` counts, the one of `others` at the same place in its profile."""
    owners = _owners(counts, rows)
    mine, theirs = _whole_numbers(counts, 0), _whole_numbers(others, 0)
    shift = np.cumsum(theirs) - theirs - (np.cumsum(mine) - mine)
    return np.where((owners >= 0) & (mine == theirs)[owners], np.arange(rows) + shift[owners], -1)


def _taken(variable: Variable, rows: Callable[[], Rows], index: Index) -> NDArray[Any]:
    chosen = rows()[index]
    values = np.take(variable.whole(), chosen, mode="clip")
    lost = (chosen < 0) | (chosen >= variable.size)
    if not lost.any() or (variable.kind == "date" and values.dtype.kind != "M"):
        return values
    blank: Any = {"number": np.nan, "date": np.datetime64("NaT"), "text": None}[variable.kind]
    return np.where(lost, blank, values)
