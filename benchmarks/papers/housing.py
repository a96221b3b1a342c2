"""The California housing tasks of the two tree papers, and their kind of random split."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks.papers.reporting import data_folder
from kriging.arrays import Floats


class Split(NamedTuple):
    points: Floats
    values: Floats
    targets: Floats
    truth: Floats


def split(points: Floats, values: Floats, train: int, test: int) -> Split:
    """A random split, with the values standardised."""
    rows = np.random.default_rng(0).permutation(len(values))
    seen, unseen = rows[:train], rows[train : train + test]
    values = (values - values[seen].mean()) / values[seen].std()
    return Split(points[seen], values[seen], points[unseen], values[unseen])


def housing(predicted: str, *inputs: str) -> Split:
    """18,000 block groups to train on and 2,000 to test, with every column standardised."""
    table = pd.read_csv(data_folder() / "points/cal_housing_data.csv")
    # The file has these two headers the wrong way round.
    table = table.rename(columns={"rooms": "income", "income": "rooms"})
    points = np.column_stack([table.eval(each) for each in inputs])
    points = (points - points.mean(axis=0)) / points.std(axis=0)
    return split(points, table[predicted].to_numpy(), 18_000, 2_000)
