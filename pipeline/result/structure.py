"""Recognising one of our results from its attributes, and the parts that its variables play."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from kriging.errors import InputError
from pipeline.result import attributes
from pipeline.result.vocabulary import is_one_folder


@dataclass(frozen=True)
class Structure:
    """The `kriging_structure` attribute.

    Attributes:
        source: The input variable's name, as its file has it.
        dims: The grid's dimensions.
        axes: The grid's positions, x first.
        arrays: Every variable that we wrote.
    """

    source: str
    log: bool
    dims: list[str]
    axes: list[str]
    geographic: bool
    time: bool
    level: str | None
    arrays: list[str]


def structure_of(name: str, attrs: Mapping[str, Any]) -> Structure | None:
    """The structure that these attributes describe, or None if they are not those of our stores.

    Raises:
        InputError: The store has a newer format, or is damaged.
    """
    if attributes.VERSION not in attrs:
        return None
    if (version := attrs[attributes.VERSION]) not in range(1, attributes.NEWEST_FORMAT + 1):
        raise InputError(
            f"{name} has store format version {version}, and this release knows up to "
            f"{attributes.NEWEST_FORMAT}. Upgrade kriging-pipeline to use a newer store."
        )
    try:
        structure = Structure(**json.loads(attrs[attributes.STRUCTURE]))
        for key in (attributes.OPTIONS, attributes.UNREADABLE):
            dict(json.loads(attrs[key]))
        structure.arrays.index(attrs[attributes.VARIABLE])
    except (AttributeError, KeyError, TypeError, ValueError, RecursionError) as error:
        raise damaged(name, "its kriging_* attributes cannot be read") from error
    # These names become paths, some of which --overwrite deletes.
    if not all(map(is_one_folder, structure.arrays)):
        raise damaged(name, "it lists a variable whose name is a path")
    return structure


def damaged(name: str, how: str) -> InputError:
    return InputError(
        f"{name} is damaged: {how}. Restore it from a copy, or write to another store."
    )


def re_encoded(name: str, variable: str) -> InputError:
    return InputError(
        f"Another program has encoded or chunked the variable {variable} of {name} anew. Use the "
        "original, or write to another store; xarray can still read this one."
    )
