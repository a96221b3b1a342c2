"""What the papers' scripts share: the data, the clock, and the shape of a line of results."""

import os
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

T = TypeVar("T")


def data_folder() -> Path:
    """The folder of real data that KRIGING_DATA names."""
    folder = os.environ.get("KRIGING_DATA")
    if not folder or not Path(folder).is_dir():
        sys.exit("Set KRIGING_DATA to the folder of real data.")
    return Path(folder)


def cpu_seconds(function: Callable[[], T]) -> tuple[T, float]:
    """A call's result and its CPU time, which other load disturbs less than it does the clock."""
    start = time.process_time()
    result = function()
    return result, time.process_time() - start


def claim(what: str, paper: str, ours: str) -> None:
    """Print the paper's figure beside ours."""
    print(f"{what:<62} paper: {paper:<24} ours: {ours}", flush=True)
