"""`Barrier`: a valid covariance on any map, what it parts and spares, and its dense twin."""

import pickle

import numpy as np
import pytest
from core import twin
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

from kriging import Barrier, Exponential, InputError, Kriging, KrigingWarning, Matern, validate

AXIS = np.arange(100.0)
X, Y = np.meshgrid(AXIS, AXIS)
CELLS = np.stack([X, Y], axis=-1)
LAKES = (Y > 90) & ((X > 92) | ((X > 82) & (X < 90)))
WATER = ~((abs(X - 60) < 2) & (Y > 50)) & ~((X > 80) & (Y > 87)) | LAKES
COAST = Barrier(AXIS, AXIS, WATER)
MODEL = Exponential(1.0, 40.0)


def kept(barrier, one, other):
    """The share of two points' correlation that the barrier leaves."""
    return float(np.dot(*barrier.amplitudes([one, other])))


def afloat(count, seed=0):
    random = np.random.default_rng(seed)
    return random.permutation(CELLS[WATER])[:count] + random.uniform(-0.4, 0.4, (count, 2))


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.floats(0.1, 0.9), st.floats(0, 3), st.booleans(), st.booleans())
def test_the_covariance_is_positive_definite_on_any_map(seed, land, blur, sphere, lakes):
    random = np.random.default_rng(seed)
    heights = ndimage.gaussian_filter(random.normal(size=random.integers(3, 30, 2)), blur)
    rows, columns = heights.shape
    x, y = np.arange(columns) * 360 / columns, np.linspace(-80, 80, rows)
    water, geometry = heights > np.quantile(heights, land), "sphere" if sphere else "plane"
    points = random.uniform([-20, -90], [380, 90], (150, 2))
    amplitudes = Barrier(x, y, water, geometry=geometry, lakes=lakes).amplitudes(points)
    model = Exponential(2.0, 9000.0 if sphere else 200.0)
    plain = twin.covariances(model, points, points, sphere)
    matrix = plain * (amplitudes @ amplitudes.T)
    np.testing.assert_allclose(np.diag(matrix), 2.0)
    # Schur's bound: the barrier never lowers the least eigenvalue.
    assert np.linalg.eigvalsh(matrix)[0] >= np.linalg.eigvalsh(plain)[0] - 1e-10 > 0


def test_a_peninsula_parts_its_sides_but_not_at_its_tip():
    assert abs(kept(COAST, [58, 85], [62, 85])) < 0.1
    assert kept(COAST, [58, 44], [62, 44]) > 0.9
    assert kept(COAST, [57, 75], [57, 85]) > 0.95


def test_lakes_are_apart_from_the_sea_and_from_each_other():
    assert kept(COAST, [85, 91], [85, 87]) == 0
    assert abs(kept(COAST, [89, 95], [93, 95])) < 0.1
    assert kept(COAST, [94, 92], [98, 98]) > 0.99


def test_a_diagonal_line_of_land_is_a_wall():
    assert kept(Barrier(AXIS, AXIS, X != Y), [50, 51], [51, 50]) == 0


def test_a_pool_that_is_known_to_be_sea_joins_the_nearest():
    water = (X < 50) | ((X == 53) & (Y == 50))
    assert kept(Barrier(AXIS, AXIS, water), [49, 50], [53, 50]) == 0
    assert kept(Barrier(AXIS, AXIS, water, lakes=False), [49, 50], [53, 50]) == 1


def test_open_water_is_unchanged():
    points, targets = afloat(1500), CELLS[5:30:3, 5:30:3]
    values = twin.wavy(points / 100)
    plain, barred, landless = (
        Kriging(MODEL, barrier=barrier).fit(points, values).predict(targets, True)
        for barrier in (None, COAST, Barrier(AXIS, AXIS, X >= 0))
    )
    np.testing.assert_array_equal(landless, plain)
    assert np.abs((barred[0] - plain[0]) / plain[1]).max() < 0.01
    np.testing.assert_allclose(barred[1], plain[1], rtol=0.001)


@pytest.mark.parametrize(
    ("covariance", "settings"),
    [
        (MODEL, {}),
        (MODEL, {"operator": "tree", "chunks": 3}),
        (Matern(1.0, 15.0) + Exponential(0.1, 5.0), {"operator": "tree"}),
    ],
)
def test_against_dense_kriging(covariance, settings):
    points, targets = afloat(2500), afloat(400, seed=1)
    values, amplitudes = twin.wavy(points / 100), tuple(map(COAST.amplitudes, (points, targets)))
    model = Kriging(covariance, noise=0.01, barrier=COAST, **settings).fit(points, values)
    exact = twin.krige(covariance, 0.01, points, values, targets, amplitudes=amplitudes)
    twin.assert_close_to_dense(model.predict(targets, True), exact, values)


def test_with_time_and_in_two_fits_against_dense_kriging():
    points, targets, covariance = afloat(600), afloat(100, 1), Exponential(1.0, 40.0, duration=3.0)
    values, days = twin.wavy(points / 100), np.arange(600) % 3.0
    model = Kriging(covariance, noise=0.01, barrier=COAST)
    for rows in np.split(np.arange(600), 2):
        model.partial_fit(points[rows], values[rows], times=days[rows])
    pairs = {
        "times": (days, np.ones(100)),
        "amplitudes": [*map(COAST.amplitudes, (points, targets))],
    }
    exact = twin.krige(covariance, 0.01, points, values, targets, **pairs)
    found = pickle.loads(pickle.dumps(model)).predict(targets, True, times=1.0)
    twin.assert_close_to_dense(found, exact, values)


def test_the_globe_has_no_seam_and_any_longitudes_will_do():
    lon, lat = np.arange(1.0, 360, 2), np.arange(59.0, -60, -2)
    water = ~((abs(lon - 181) < 3) & (lat[:, None] > -30))
    for x, cells in ((lon, water), (lon - 180, np.roll(water, 90, axis=1))):
        globe = Barrier(x, lat, cells, geometry="sphere")
        assert kept(globe, [-1, 0], [1, 0]) > 0.999
        assert kept(globe, [179, -57], [181, -57]) > 0.99
        assert abs(kept(globe, [176, 20], [-174, 20])) < 0.1


def test_observations_inland_are_counted_and_those_on_the_shore_or_off_the_map_are_kept():
    points = [[50, 95], [59, 95], [60, 95], [60, 130]]
    with pytest.warns(KrigingWarning, match="left out 1 observation with a position inland"):
        model = Kriging(MODEL, barrier=COAST).fit(points, [1.0, 2.0, 50.0, 2.0])
    assert model.n_observations_ == 3
    assert model.predict([[58, 95]]) == pytest.approx(1.9, abs=0.05)


@pytest.mark.filterwarnings("ignore::kriging.KrigingWarning")
def test_the_sea_does_not_screen_a_lake():
    points = np.vstack([afloat(4000), [[85, 93], [86, 96]]])
    points = points[~LAKES[*np.rint(points[:, ::-1]).astype(int).T] | (np.arange(4002) >= 4000)]
    values = twin.wavy(points / 1000)
    values[[0, -2, -1]] += 9
    rejected = [
        np.flatnonzero(Kriging(MODEL, screen=True, barrier=b).fit(points, values).rejected_)
        for b in (None, COAST)
    ]
    assert (len(rejected[0]), rejected[1].tolist()) == (3, [0])


@pytest.mark.filterwarnings("ignore::kriging.KrigingWarning")
def test_validation_scores_every_model_on_the_water():
    points = np.vstack([afloat(500), np.full((30, 2), [60.0, 80.0])])
    models = [Kriging(MODEL), Kriging(MODEL, barrier=COAST)]
    result = validate(models, points, twin.wavy(points / 100), holdout="random", folds=5)
    assert len(result.truth) == 500


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Barrier(AXIS[:50], AXIS, WATER[:50]), "transpose it"),
        (lambda: Barrier(AXIS, AXIS, X < 0), "all land"),
        (lambda: Barrier(np.roll(AXIS, 3), AXIS, WATER), "rise or fall"),
        (lambda: Barrier(AXIS, AXIS, WATER, detour=1), "at least 2"),
        (lambda: Kriging(MODEL, barrier=True).fit([[0, 0]], [1]), "a Barrier"),
        (lambda: Kriging(MODEL, barrier=COAST, geometry="sphere").fit([[0, 0]], [1]), "sphere"),
        (lambda: Kriging(MODEL, barrier=COAST).fit([[60, 80]], [1]), "every observation"),
        (lambda: Kriging(MODEL, barrier=COAST).fit([0, 1], [1, 2]), r"shape \(n, 2\)"),
    ],
)
def test_bad_input_is_refused_by_cause(make, cause):
    with pytest.raises(InputError, match=cause):
        make()
