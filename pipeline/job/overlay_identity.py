"""Knowing the file of a --mask or --drift again by its content, wherever it has been moved."""

import hashlib
import os

import numpy as np

from pipeline.inputs import open_field, split_reference
from pipeline.options import Options

# Reading more than this on every run would cost more than the run that has nothing to do.
_MOST_CELLS = 10**8


def identify(reference: str, options: Options) -> str:
    """What a store remembers of NAME or FILE:NAME.

    A file with times is known by its path, since it is meant to grow or be replaced each week.
    """
    file, name = split_reference(reference)
    if file is not None:
        field = open_field(file, name, options)
        levels = 1 if field.levels is None else len(field.levels)
        if field.times is None and field.grid.size * levels <= _MOST_CELLS:
            digest = hashlib.sha256()
            for axis in field.grid.axes:
                digest.update(np.ascontiguousarray(axis.values, np.float32).data)
            for level in range(levels):
                for block in field.grid.blocks():
                    # NaN has many bit patterns.
                    values = np.nan_to_num(field.read(0, level, block), nan=np.inf)
                    digest.update(np.ascontiguousarray(values).data)
            return f"{field.name} (content {digest.hexdigest()[:12]})"
    return reference if "://" in reference else os.path.normpath(reference)
