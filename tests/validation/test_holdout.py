import numpy as np
import pytest
from scipy.spatial import KDTree

from kriging.errors import InputError
from kriging.validation.holdout import SCHEMES, choose_folds

CELLS = np.mgrid[:120, :120].reshape(2, -1).T.astype(float)


def choose(positions, scheme, **design):
    design = {"fraction": 0.2, "folds": 1, "size": None, "seed": 0} | design
    return choose_folds(positions, scheme, **design)


def depth(rows):
    """The mean distance from a hidden cell to the nearest that is left."""
    return KDTree(np.delete(CELLS, rows, axis=0)).query(CELLS[rows])[0].mean()


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("dimensions", [1, 2, 3])
def test_folds_are_equal_and_hide_every_row_once(scheme, dimensions):
    positions = np.random.default_rng(1).normal(size=(503, dimensions))
    folds = choose(positions, scheme, folds=5)
    assert {len(fold) for fold in folds} == {100, 101}
    assert sorted(np.concatenate(folds)) == list(range(503))


def test_as_many_folds_as_rows_leave_one_out():
    folds = choose(CELLS[:7], "random", fraction=1 / 7, folds=7)
    assert sorted(fold.item() for fold in folds) == list(range(7))


@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_seed_decides_and_the_units_do_not(scheme):
    [rows] = choose(CELLS, scheme)
    assert np.array_equal(rows, choose(CELLS * 1024 + 2**22, scheme)[0])
    assert not np.array_equal(rows, choose(CELLS, scheme, seed=1)[0])


@pytest.mark.parametrize("scheme", ["clouds", "blocks"])
def test_gaps_are_deeper_than_scattered_points_and_grow_with_size(scheme):
    scattered = depth(choose(CELLS, "random")[0])
    small, large = (depth(choose(CELLS, scheme, size=size)[0]) for size in (8, 32))
    assert 1.2 * scattered < small < large / 1.5


@pytest.mark.parametrize("scheme", SCHEMES)
def test_observations_at_one_site_can_still_be_split(scheme):
    assert len(choose(np.ones((10, 2)), scheme)[0]) == 2


@pytest.mark.parametrize(
    ("scheme", "design", "message"),
    [
        ("cloud", {}, "clouds, blocks, random"),
        ("clouds", {"fraction": 20}, "between 0 and 1"),
        ("clouds", {"folds": 0}, "whole number"),
        ("clouds", {"folds": 10}, "at most 1/10"),
        ("blocks", {"size": -1}, "positive distance"),
        ("random", {"fraction": 1e-6, "folds": 20_000}, "too few"),
    ],
)
def test_an_impossible_design_is_refused(scheme, design, message):
    with pytest.raises(InputError, match=message):
        choose(CELLS, scheme, **design)
