"""Cell sets, cell sides, the observed flag and the coastline."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scenes import cloudy, on_grid, seen_by, table, targets_of

from kriging import InputError
from pipeline.grids.cells import CellSet, cell_sides
from pipeline.grids.grid import Coordinate, Grid
from pipeline.grids.locators import locator


def slanted(rows=200, columns=330):
    """A sheared grid across the date line, of several blocks."""
    j, i = np.indices((rows, columns))
    lon, lat = (175 + 0.04 * i + 0.03 * j + 180) % 360 - 180, 10 + 0.02 * j
    axes = Coordinate("lon", ("j", "i"), lon), Coordinate("lat", ("j", "i"), lat)
    return Grid(("j", "i"), axes, geographic=True)


@given(st.integers(1, 500), st.integers(1, 900))
def test_blocks_cover_a_grid_once_and_a_cell_set_gives_back_what_it_took(rows, columns):
    grid = Grid.rectilinear(np.arange(columns), np.arange(rows), geographic=False)
    chosen, covered = np.random.default_rng(0).random(grid.shape) < 0.5, np.zeros(grid.shape)
    cells = CellSet.where(grid, chosen.__getitem__)
    for block in grid.blocks():
        covered[block] += 1
        np.testing.assert_array_equal(cells.block(block), chosen[block])
    assert (covered == 1).all()
    assert len(cells) == chosen.sum()


@given(st.sampled_from([-720, -360, 0, 360]), st.integers(0, 35), st.booleans())
def test_the_cell_found_is_the_nearest_whatever_the_longitudes(turn, roll, flip):
    lon = np.roll(np.arange(5.0, 360, 10), roll)[:: -1 if flip else 1]
    x = np.random.default_rng(roll).uniform(-180, 180, 50)
    [((_, column), inside)] = locator(Grid.rectilinear(lon, [0, 1])).nearest([x + turn, 0 * x])
    assert inside.all()
    np.testing.assert_array_equal(column, np.abs((x[:, None] - lon + 180) % 360 - 180).argmin(1))


def test_observed_on_the_inputs_own_grid_is_where_it_has_values():
    field = cloudy().T[::-1]
    np.testing.assert_array_equal(seen_by(field)[2], field.notnull())


def test_values_that_a_logarithm_leaves_out_are_not_observed():
    field = cloudy() - 14.5
    np.testing.assert_array_equal(seen_by(field, log=True)[2], field > 0)


def test_observed_on_a_new_grid_is_where_points_fall():
    lon, lat = np.random.default_rng(0).uniform([170, -8], [190, 8], (90, 2)).T
    frame = pd.DataFrame({"lon": (lon + 180) % 360 - 180, "lat": lat, "t": lat})
    counts, *_ = np.histogram2d(lat, lon, [np.arange(-5, 6), np.arange(175, 186)])
    observed = seen_by(frame, bbox=(175, -5, -175, 5), resolution=1)[2]
    np.testing.assert_array_equal(observed, counts > 0)


def test_a_single_row_of_cells_has_a_height():
    observed = seen_by(cloudy(), bbox=(-20.25, 40.9, -14.25, 41.4), resolution=0.5)[2]
    np.testing.assert_array_equal(observed, cloudy().sel(lat=[41.0]).notnull())


def test_a_listed_point_is_observed_only_at_an_observation():
    lon, lat = table(cloudy())[["lon", "lat"]].values[0]
    points = [[lon, lat], [lon + 0.01, lat], [lon + 360, lat], [np.nan, lat]]
    assert seen_by(cloudy(), points=points)[2].tolist() == [True, False, True, False]


def test_a_grid_that_repeats_its_first_longitude_has_both_observed():
    cells = locator(Grid.rectilinear([0, 120, 240, 360], [0, 1])).holding(np.array([[359.0, 0]]))
    assert cells.block()[0].tolist() == [True, False, False, True]


def test_a_curvilinear_cell_holds_the_points_near_its_centre_and_none_off_the_grid():
    grid = slanted(20, 30)
    points = np.array([grid.points()[7, 11] + 0.004, [170.0, 10.0]])
    assert np.argwhere(locator(grid).holding(points).block()).tolist() == [[7, 11]]


def test_the_sides_of_uneven_cells_reach_halfway_to_their_neighbours():
    grid = Grid.rectilinear([10.0, 4.0, 2.0], [0.0, 1.0], geographic=False)
    assert cell_sides(grid, grid.blocks()[0])[0].tolist() == [[6, 1], [4, 1], [2, 1]]


def test_slanted_cells_have_one_size_across_blocks_and_the_date_line():
    grid = slanted()
    assert len(grid.blocks()) > 1
    for block in grid.blocks():
        assert np.abs(cell_sides(grid, block) - [0.05, 0.02]).max() < 1e-9


def test_the_coastline_in_either_convention():
    madrid, atlantic, fiji, pacific = [356.3, 40.4], [-20, 42], [-182, -17.8], [180, 0]
    points = [madrid, atlantic, fiji, pacific, [0, 90], [0, -90]]
    wanted = seen_by(cloudy(), ocean=True, points=points)[0]
    assert wanted.tolist() == [False, True, False, True, True, False]


@pytest.mark.slow
def test_the_coastline_and_a_mask_both_apply():
    field = cloudy(np.arange(-12.0, -4), np.arange(40.0, 42))
    wanted = seen_by(field, ocean=True, mask=field.lon + 0 * field.lat > -12)[0]
    assert field.lon[wanted[1]].values.tolist() == [-11, -10, -9]
    with pytest.raises(InputError, match="all are on land"):
        targets_of(field, ocean=True, points=[[-3.7, 40.4]])


@pytest.mark.slow
def test_a_global_4_km_grid_is_never_whole_in_memory():
    lon, lat = np.arange(0.5, 360), np.arange(-89.5, 90)
    mask = on_grid(lambda lon, lat: np.abs(lat + 0 * lon) < 30, lon, lat)
    tracemalloc.start()
    targets, catalog = targets_of(cloudy(), bbox=(-180, -90, 180, 90), resolution=1 / 24, mask=mask)
    here = targets.for_slice(catalog.slices[0], catalog.slices[0].read())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert targets.grid.shape == (4320, 8640)
    assert sum(map(here.count, targets.grid.blocks())) == targets.grid.size // 3
    assert peak < 3 * targets.grid.size  # One map of doubles takes 8 bytes a cell.
