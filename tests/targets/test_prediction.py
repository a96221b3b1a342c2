"""Each option, against the estimator called by hand."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scenes import LAT, LON, MODEL, cloudy, on_grid, table

import pipeline
from kriging import Exponential, Kriging, KrigingWarning

FIELD = cloudy()
ROWS = table(FIELD)
SITES = ROWS[["lon", "lat"]].values
CELLS = np.stack(np.meshgrid(LON, LAT), axis=-1)


def by_hand(targets, drift=None, **settings):
    model = Kriging(MODEL, geometry="sphere").fit(SITES, ROWS.sst, drift=drift and drift(*SITES.T))
    at_targets = drift and drift(*np.moveaxis(targets, -1, 0))
    mean, std = model.predict(targets, return_std=True, drift=at_targets, **settings)
    return np.stack([mean, std**2])


def maps(result):
    return np.stack([result.sst, result.sst_variance])


def test_a_mask_empties_cells_and_leaves_out_no_observation():
    mask = on_grid(lambda lon, lat: lon + lat > 25)
    result = FIELD.krige(model=MODEL, mask=mask.T)
    np.testing.assert_allclose(maps(result), np.where(mask, by_hand(CELLS), np.nan), atol=1e-9)
    np.testing.assert_array_equal(result.sst_observed, FIELD.notnull())


def test_a_covariate_on_another_grid():
    def depth(lon, lat):
        return (lon + 20) * (lat - 43)

    other = on_grid(depth, np.arange(-21, -13, 0.7), np.arange(47, 39, -0.3))
    result = FIELD.krige(model=MODEL, drift=other)
    np.testing.assert_allclose(maps(result), by_hand(CELLS, depth), atol=1e-8)


def test_wanted_targets_without_a_covariate_are_left_empty_and_said():
    depth = on_grid(lambda lon, lat: np.where(lon < -15.5, lat**2, np.nan))
    with pytest.warns(KrigingWarning) as caught:
        result = FIELD.krige(model=MODEL, drift=depth, mask=FIELD.lon >= -17)
    assert any("no value at 50% of the targets" in str(each.message) for each in caught)
    assert result.lon[result.sst.notnull().any("lat")].values.tolist() == [-17, -16.5, -16]


def test_two_dimensional_latitudes_give_output_of_their_shape():
    j, i = np.indices((5, 7))
    lon, lat = -19 + 0.5 * i + 0.1 * j, 41 + 0.6 * j - 0.1 * i
    lon[2, 3] = np.nan
    target = xr.Dataset(coords={"lon": (("j", "i"), lon), "lat": (("j", "i"), lat)})
    result = FIELD.krige(model=MODEL, grid=target)
    assert result.sst.dims == result.lat.dims == ("j", "i")
    np.testing.assert_allclose(maps(result), by_hand(np.stack([lon, lat], -1)), atol=1e-9)


def test_several_blocks_join_up():
    result = FIELD.krige(model=MODEL, bbox=(-20, 42, -14, 42.1), resolution=0.003)
    cells = np.stack(np.meshgrid(result.lon, result.lat), axis=-1)
    np.testing.assert_allclose(maps(result), by_hand(cells), atol=1e-9)


def test_the_greatest_distance_is_a_chord_in_km():
    result = FIELD.krige(model=MODEL, bbox=(-24, 38, -10, 48), resolution=0.5, max_distance=120)
    lon, lat = (np.radians(axis)[..., None] for axis in np.meshgrid(result.lon, result.lat))
    x, y = np.radians(SITES.T)
    cosine = np.sin(lat) * np.sin(y) + np.cos(lat) * np.cos(y) * np.cos(lon - x)
    near = 6371 * np.sqrt(2 - 2 * cosine.max(axis=-1)) <= 120
    assert 0.2 < near.mean() < 0.8
    np.testing.assert_array_equal(np.isfinite(maps(result)), [near, near])


def test_block_gives_cell_averages():
    result = FIELD.krige(model=MODEL, block=True)
    np.testing.assert_allclose(maps(result), by_hand(CELLS, block=[0.5, 0.5]), atol=1e-9)


@pytest.mark.parametrize("settings", [{}, {"geometry": "plane", "model": Exponential(1.0, 2.0)}])
def test_the_targets_longitude_convention_changes_nothing(settings):
    settings = {"model": MODEL} | settings
    other = FIELD.krige(grid=FIELD.assign_coords(lon=LON + 360), **settings)
    np.testing.assert_allclose(maps(other), maps(FIELD.krige(**settings)), atol=1e-9)


def test_points_in_one_and_three_dimensions():
    rows = pd.DataFrame(
        {"x": [0.0, 50, 90], "y": [5.0, 0, 70], "z": [1.0, 80, 3], "v": [1.0, 4, 2]}
    )
    line = rows[["x", "v"]].krige(x="x", var="v", model=MODEL, points=[90, 0])
    space = rows.krige(z="z", var="v", model=MODEL, points=[[90, 70, 3], [0, 5, 1]])
    np.testing.assert_allclose([line.v, space.v], [[2, 1], [2, 1]])


def test_a_target_away_from_all_the_data_is_remarked_on():
    with pytest.warns(KrigingWarning, match="No observation lies inside"):
        pipeline.krige(FIELD, model=MODEL, bbox=(40, -20, 46, -14), resolution=1)
