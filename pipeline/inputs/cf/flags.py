"""CF's flags: which variables hold them, and what their numbers and names stand for."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kriging.errors import InputError
from pipeline.inputs.cf.names import words
from pipeline.inputs.cf.packing import numbers_in
from pipeline.inputs.data_model import Contents, Variable, plain

QUALITY = r"\b(\w*flags?|flg|\w*qc|qa|\w?qf|qv|qual|quali[tf]\w*|qartod|validity)\d*\b"
# These mark a flag only beside the name of what it judges, as in TEMP_Q.
_MARKS = ("q", "f", "status")
_CHARACTERS = {*range(ord("0"), ord("9") + 1), *range(ord("A"), ord("Z") + 1)}


def meanings(variable: Variable) -> list[str]:
    """The names of those flags that have a value or a mask."""
    count = max(len(masks(variable)), len(codes(variable)))
    return variable.attr("flag_meanings").replace(",", " ").split()[:count]


def masks(variable: Variable) -> list[Any]:
    return numbers_in(variable.attrs, "flag_masks")


def codes(variable: Variable) -> list[Any]:
    if variable.kind == "text":
        return re.findall(r"\w+", variable.attr("flag_values"))
    return numbers_in(variable.attrs, "flag_values")


def are_characters(variable: Variable) -> bool:
    """Whether bytes stand for characters, as SeaDataNet's do: the flag 1 is stored as 49."""
    declared = set(codes(variable))
    if declared:
        return ord("1") in declared and declared <= _CHARACTERS
    return "seadatanet" in variable.name.lower() and "header" not in variable.attrs


def are_set(stored: NDArray[Any], variable: Variable, chosen: Sequence[int]) -> list[Any]:
    """For some of the `meanings`, by index, where the stored integers have those bits."""
    if stored.dtype.kind == "f":
        # A float keeps the high bits, and silently rounds away the low ones.
        if (np.abs(stored) > 2.0 ** (np.finfo(stored.dtype).nmant + 1)).any():
            raise InputError(
                f"The flags in {variable.path!r} have lost bits in becoming floats. Give the file "
                "itself, or open it with mask_and_scale=False."
            )
        stored = np.nan_to_num(stored).astype(np.int64)
    size = stored.dtype.itemsize
    bits = stored.astype(f"u{size}")
    declared = [[int(n) % 256**size for n in read(variable)] for read in (masks, codes)]
    held = {k: bits & declared[0][k] for k in chosen}
    return [held[k] == declared[1][k] if declared[1] else held[k] != 0 for k in chosen]


def of_quality(contents: Contents, described: Sequence[Variable], dims: set[str]) -> list[Variable]:
    """The flags that judge some variables (the values first), along some of `dims`."""
    values = described[0]
    linked = {name for v in described for name in v.attr("ancillary_variables").split()}
    every = list(contents.variables.values())
    claimed = {name for v in every for name in v.attr("ancillary_variables").split()} - linked
    own = {words(v.name) for v in described}
    others = {words(v.name) for v in every} - own

    def judges(flag: Variable) -> bool:
        name = words(flag.name)
        if flag in described or not flag.varies & dims or not flag.varies <= set(values.dims):
            return False
        declared = flag.attr("flag_meanings") and "scale_factor" not in flag.attrs
        told = words(f"{flag.attr('standard_name')} {flag.attr('long_name')}") if declared else ""
        if any(name in (f"{each} {mark}", f"{mark} {each}") for each in own for mark in _MARKS):
            return True
        if flag.name in linked:
            return bool(declared or re.search(QUALITY, name))
        if flag.name in claimed or not (re.search(QUALITY, f"{name} {told}") or masks(flag)):
            return False
        # What is left of its name may be another variable's, as in PSAL_QC beside TEMP.
        before, *_, after = (part.strip() for part in re.split(QUALITY, name) * 2)
        if joined := re.fullmatch(r"(\w+?)(qc|flags?)\d*", name):
            before = joined[1]
        return "mask" not in name and (bool({before, after} & own) or not {before, after} & others)

    found = filter(judges, every)
    return sorted(found, key=lambda flag: plain(values.name) not in plain(flag.name))
