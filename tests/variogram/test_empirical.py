import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import pdist

from kriging import InputError, KrigingWarning, empirical_variogram
from kriging.model.geometry import Sphere

RNG = np.random.default_rng(0)
POINTS, VALUES = RNG.uniform(0, 60, (300, 2)), RNG.normal(size=300)


def assert_every_pair(variogram, positions, values, edges, wanted=True):
    distance, half = pdist(positions), pdist(values[:, None]) ** 2 / 2
    lag = np.searchsorted(edges, distance) + (distance == 0) * (edges[0] == 0)
    bins = [inside for k in range(1, len(edges)) if (inside := (lag == k) & wanted).any()]
    assert_array_equal(variogram.pairs, [inside.sum() for inside in bins])
    assert_allclose(variogram.distance, [distance[inside].mean() for inside in bins])
    assert_allclose(variogram.semivariance, [half[inside].mean() for inside in bins])


@pytest.mark.parametrize("dimensions", [1, 2, 3, 5])
@given(seed=st.integers(0, 99), cutoff=st.floats(0.5, 9), uneven=st.booleans())
def test_it_is_the_sum_over_every_pair(dimensions, seed, cutoff, uneven):
    rng = np.random.default_rng(seed)
    points, values = rng.normal(size=(200, dimensions)), rng.normal(size=200)
    edges = cutoff * (np.array([0.1, 0.12, 0.3, 0.31, 1]) if uneven else np.linspace(0, 1, 8))
    points[1] = points[0] + cutoff / 2 * np.eye(dimensions)[0]
    assert_every_pair(empirical_variogram(points, values, bins=edges), points, values, edges)


def test_bins_are_closed_on_the_right_and_repeats_fall_in_the_first():
    points, values = np.array([[0.0], [0], [1], [3]]), np.array([0.0, 2, 1, 5])
    variogram = empirical_variogram(points, values, cutoff=3, bins=3)
    assert variogram.pairs.tolist() == [3, 1, 2]
    assert_allclose(variogram.semivariance, [1, 8, 8.5])


@pytest.mark.parametrize("azimuth", [0, 60, 135, 240, -30])
def test_a_direction_is_clockwise_from_north(azimuth):
    first, second = np.triu_indices(300, 1)
    heading = np.degrees(np.arctan2(*(POINTS[second] - POINTS[first]).T))
    wanted = np.abs((heading - azimuth + 90) % 180 - 90) <= 15
    variogram = empirical_variogram(
        POINTS, VALUES, cutoff=20, bins=4, azimuth=azimuth, tolerance=15
    )
    assert_every_pair(variogram, POINTS, VALUES, np.linspace(0, 20, 5), wanted)


@pytest.mark.parametrize("shift", [0, 150, 700])
def test_the_sphere_measures_chords_wherever_the_longitudes_lie(shift):
    variogram = empirical_variogram(
        POINTS + np.array([shift, 29]), VALUES, geometry="sphere", cutoff=900, bins=6
    )
    positions = Sphere().embed(POINTS + np.array([0, 29]))
    assert_every_pair(variogram, positions, VALUES, np.linspace(0, 900, 7))


def test_directions_on_the_sphere_follow_the_meridians_all_round_the_globe():
    points = np.stack(np.meshgrid(np.arange(0, 360, 4), np.arange(-60, 61, 4)), -1).reshape(-1, 2)
    settings = {"geometry": "sphere", "cutoff": 900, "tolerance": 5}
    east = empirical_variogram(points, points[:, 1], azimuth=90, **settings)
    north = empirical_variogram(points, points[:, 1], azimuth=0, **settings)
    assert_allclose(east.semivariance, 0, atol=1e-20)
    assert_allclose(north.semivariance, [8, 32])
    assert north.pairs.tolist() == [90 * 30, 90 * 29]


def test_the_trend_and_the_drift_are_taken_out_first():
    drift = np.sin(POINTS[:, 0])
    plain = empirical_variogram(POINTS, VALUES, trend="linear", drift=drift)
    tilted = VALUES + POINTS @ [3, -2] + 40 * drift
    logs = empirical_variogram(POINTS, np.exp(tilted / 50), trend="linear", drift=drift, log=True)
    assert_allclose(logs.semivariance * 50**2, plain.semivariance)
    assert plain.semivariance.mean() == pytest.approx(1, abs=0.15)


def test_missing_rows_are_left_out_with_a_count():
    values = np.ma.array(VALUES, mask=np.arange(300) < 7)
    with pytest.warns(KrigingWarning, match="7"):
        variogram = empirical_variogram(POINTS, values)
    assert_allclose(
        variogram.semivariance, empirical_variogram(POINTS[7:], VALUES[7:]).semivariance
    )


def test_a_wild_value_sways_the_robust_estimate_less():
    values = np.r_[60, VALUES[1:]]
    assert empirical_variogram(POINTS, values).semivariance.mean() > 5
    assert empirical_variogram(POINTS, values, robust=True).semivariance.mean() < 1.5


def test_a_sample_of_the_pairs_is_fair_and_repeatable():
    points = np.stack(np.meshgrid(*[np.arange(70.0)] * 2), -1).reshape(-1, 2)
    values = np.sin(points[:, 0] / 5) + np.cos(points[:, 1] / 11) * points[:, 1] / 30
    full = empirical_variogram(points, values, bins=6)
    sample, again = (empirical_variogram(points, values, bins=6, max_pairs=1e6) for _ in range(2))
    assert (full.sampled, sample.pairs.sum() < 1e6) == (1, True)
    assert_allclose(sample.pairs / sample.sampled, full.pairs, rtol=0.03)
    assert_allclose(sample.semivariance, full.semivariance, rtol=0.03)
    assert_array_equal(sample.semivariance, again.semivariance)


@pytest.mark.slow
def test_a_million_points_take_memory_in_proportion():
    rng = np.random.default_rng(1)
    points, values = rng.uniform(-80, 80, (1_000_000, 2)), rng.normal(size=1_000_000)
    tracemalloc.start()
    try:
        variogram = empirical_variogram(points, values, geometry="sphere", azimuth=45)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 250 * len(points)
    assert_allclose(variogram.semivariance, 1, rtol=0.03)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"cutoff": -1}, "positive distance"),
        ({"cutoff": 1e-6}, "no pair of points.*raise the cutoff"),
        ({"bins": 0}, "from 1 to"),
        ({"bins": 2.5}, "whole number"),
        ({"bins": [3, 2]}, "must increase"),
        ({"bins": [0, 2], "cutoff": 2}, "not both"),
        ({"azimuth": [0, 90]}, "a variogram for each"),
        ({"azimuth": 0, "tolerance": 0}, "tolerance must be"),
        ({"azimuth": 0, "elevation": 30}, "3-D points"),
        ({"geometry": "globe"}, "sphere"),
        ({"trend": "cubic"}, "quadratic"),
        ({"max_pairs": 0}, "max_pairs"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        empirical_variogram(POINTS, VALUES, **settings)


def test_one_site_has_no_variogram():
    with pytest.raises(InputError, match="two or more sites"):
        empirical_variogram(np.ones((3, 2)), [1, 2, 3])
