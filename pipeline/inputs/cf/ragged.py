"""CF's ragged arrays, in which a profile's or a station's position is stored once for many rows."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pipeline.inputs.variables import Contents, Index, Variable

Owners = Callable[[], NDArray[np.intp]]


def with_ragged_arrays(contents: Contents) -> Contents:
    """The contents, with the variables of each station or profile repeated along its rows."""
    sizes = {
        dim: n for variable in contents.variables.values() for dim, n in variable.sizes.items()
    }
    links: dict[str, list[tuple[str, Owners]]] = {}
    for variable in contents.variables.values():
        if len(variable.dims) != 1:
            continue
        if (rows := variable.attr("sample_dimension")) in sizes:
            link = rows, functools.cache(functools.partial(_counted, variable, sizes[rows]))
            links.setdefault(variable.dims[0], []).append(link)
        elif (owner := variable.attr("instance_dimension")) in sizes:
            links.setdefault(owner, []).append((variable.dims[0], functools.cache(variable.whole)))
    if not links:
        return contents

    def spread(variable: Variable) -> list[Variable]:
        if len(variable.dims) != 1 or variable.dims[0] not in links:
            return [variable]
        found, several = [], len(links[variable.dims[0]]) > 1
        for rows, owners in links[variable.dims[0]]:
            # Where each quantity has rows of its own, so has each copy of the position.
            group = rows if several else variable.group
            repeated = replace(
                variable,
                path=f"{group}/{variable.name}" if group else variable.name,
                group=group,
                dims=(rows,),
                shape=(sizes[rows],),
                load=functools.partial(_repeat, variable, owners),
                attrs={**variable.attrs, "is_coordinate": True},
                chunks=None,
            )
            found += spread(repeated)
        return found

    variables = [each for variable in contents.variables.values() for each in spread(variable)]
    return Contents.of(variables, contents.attrs)


def _counted(counts: Variable, rows: int) -> NDArray[np.intp]:
    lengths = np.nan_to_num(counts.whole()).clip(0).astype(np.intp)
    if lengths.sum() > rows:
        raise ValueError(f"{counts.path} counts more rows than there are")
    owners = np.repeat(np.arange(len(lengths)), lengths)
    return np.pad(owners, (0, rows - len(owners)), mode="edge")  # Room left for later rows.


def _repeat(variable: Variable, owners: Owners, index: Index) -> NDArray[Any]:
    return np.take(variable.whole(), np.nan_to_num(owners()[index]).astype(np.intp), mode="clip")
