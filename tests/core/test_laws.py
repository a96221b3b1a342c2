"""What must hold for any data and any model."""

import pickle

import numpy as np
import pytest
from core import twin
from hypothesis import given, settings
from hypothesis import strategies as st

from kriging import Exponential, Gaussian, Kriging, Matern, Nugget, Spherical
from kriging.model.geometry import Frame
from kriging.model.kernel import Kernel

seeds = st.integers(0, 2**16)


def terms(*kinds, unit=1.0):
    return st.builds(
        lambda kind, **parameters: kind(**parameters),
        st.sampled_from(kinds),
        sill=st.floats(0.1, 10),
        length=st.floats(0.05 * unit, unit),
        azimuth=st.floats(0, 360),
        ratio=st.floats(0.2, 1),
    )


@given(terms(Exponential, Matern, Gaussian, Spherical, unit=20_000.0), seeds)
def test_covariances_on_the_sphere_are_symmetric_and_positive(term, seed):
    points = np.random.default_rng(seed).uniform([-180, -90], [180, 90], (60, 2))
    kernel = Kernel(term + Nugget(0.0), Frame.around(points, "sphere"))
    features = kernel.features(kernel.frame.positions(points))
    matrix = kernel.matrix(features, features)
    assert matrix == pytest.approx(matrix.T, abs=1e-14)
    assert np.linalg.eigvalsh(matrix).min() > -1e-12


@given(terms(Exponential, Spherical), st.sampled_from(["dense", "tree"]), seeds)
@settings(max_examples=15)
def test_without_noise_the_map_passes_through_the_data(term, operator, seed):
    points = np.random.default_rng(seed).random((150, 2))
    values = twin.wavy(points, seed)
    mean, std = Kriging(term, operator=operator).fit(points, values).predict(points, True)
    assert mean == pytest.approx(values, abs=1e-5)
    assert ((std >= 0) & (std < 1e-4)).all()


CELLS, CLEAR = twin.cloudy_grid(57, seed=3)
POINTS, VALUES = [-20, 40] + 15 * CELLS[CLEAR], twin.wavy(CELLS[CLEAR])
TARGETS = [-20, 40] + 15 * CELLS


@pytest.fixture(scope="module")
def fitted():
    model = Kriging(geometry="sphere", tol=1e-8).fit(POINTS, VALUES)
    assert model.iterations_ > 0
    return model, np.array(model.predict(TARGETS, True))


@given(st.floats(-400, 400), st.integers(1, 9), seeds)
@settings(max_examples=4)
def test_order_chunks_and_a_shift_of_longitude_change_nothing(fitted, shift, chunks, seed):
    order = np.random.default_rng(seed).permutation(len(POINTS))
    moved = POINTS[order] + [shift, 0]
    moved[:, 0] = (moved[:, 0] + 180) % 360 - 180
    model = Kriging(geometry="sphere", tol=1e-8, chunks=chunks).fit(moved, VALUES[order])
    found = np.array(model.predict(TARGETS + np.array([shift, 0]), True))
    assert found == pytest.approx(fitted[1], abs=1e-6)


def test_threads_change_nothing_and_a_fitted_model_pickles(fitted):
    copy = pickle.loads(pickle.dumps(fitted[0])).set_params(threads=1)
    targets = np.vstack([TARGETS + step for step in (0, 0.1, 0.2, 0.25)])
    assert np.array_equal(copy.predict(targets, True), fitted[0].predict(targets, True))
    assert repr(copy.covariance_) in repr(copy)


def test_scikit_learn_can_clone_and_cross_validate():
    from sklearn.model_selection import KFold, cross_val_score

    folds = KFold(3, shuffle=True, random_state=0)
    scores = cross_val_score(Kriging(geometry="sphere"), POINTS[::4], VALUES[::4], cv=folds)
    assert scores.min() > 0.9
