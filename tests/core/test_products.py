"""The compiled loops, the tree and the neighbour search, against plain arrays."""

import numpy as np
import pytest
from core import twin
from scipy.spatial.distance import cdist

from kriging import Exponential, Gaussian, Matern, Nugget, RationalQuadratic, Spherical
from kriging.chunks.pieces import Team
from kriging.executor import Threads
from kriging.loops.block_sums import sum_blocks
from kriging.model.geometry import Frame
from kriging.model.kernel import Kernel
from kriging.operators.direct import Dense, Direct
from kriging.operators.system import System
from kriging.operators.tree_product import Tree
from kriging.solvers.vecchia import Factor
from kriging.space.neighbours import earlier_neighbours
from kriging.space.point_set import PointSet


def scattered(n, d, seed=0):
    return np.random.default_rng(seed).random((n, d))


def globe(n):
    u, v = scattered(n, 2).T
    return np.c_[360 * u, np.degrees(np.arcsin(2 * v - 1))]


def tracks(n):
    along = np.linspace(0, 1, n // 4)[:, None]
    return np.vstack([a + along * (b - a) for a, b in scattered(8, 2).reshape(4, 2, 2)])


CASES = {
    "exponential": (Exponential(2.0, 0.3), scattered(3000, 2), False),
    "anisotropic": (Matern(1.0, 0.2, azimuth=35.0, ratio=0.2), scattered(3000, 2), False),
    "sum": (Gaussian(1.0, 0.1) + Matern(0.5, 0.5, nu=2.5) + Nugget(0.1), tracks(3000), False),
    "spherical": (Spherical(1.0, 0.4), scattered(3000, 2), False),
    "line": (Exponential(1.0, 0.1), scattered(2000, 1), False),
    "volume": (Matern(1.0, (0.3, 0.2, 0.6)), scattered(3000, 3), False),
    "globe": (Matern(1.0, 2000.0), globe(4000), True),
    "date line": (
        Exponential(1.0, 500.0, azimuth=70.0, ratio=0.4, origin=(180.0, 60.0)),
        [170, 50] + 20 * scattered(3000, 2),
        True,
    ),
}


def point_set_of(covariance, points, sphere):
    frame = Frame.around(points, "sphere" if sphere else "plane")
    return PointSet(Kernel(covariance, frame), frame.positions(points))


def system_of(covariance, points, sphere, noise=0.0, chunks=1):
    frame = Frame.around(points, "sphere" if sphere else "plane")
    kernel = Kernel(covariance, frame)
    return System.of(Team(Threads(2)), kernel, frame.positions(points), noise, chunks)


def multiplied(system, weights, accuracy, operator=Tree()):  # noqa: B008
    return system.on_arrays(operator.product(system, accuracy))(weights)


def relative(found, exact):
    return np.linalg.norm(found - exact) / np.linalg.norm(exact)


@pytest.mark.parametrize("case", CASES)
def test_every_operator_matches_the_matrix_to_its_accuracy(case):
    covariance, points, sphere = CASES[case]
    system = system_of(covariance, points, sphere, chunks=3)
    weights = np.random.default_rng(1).standard_normal((2, len(points)))
    exact = weights @ twin.covariances(covariance, points, points, sphere)
    for operator, accuracy in [
        (Tree(), 1e-5),
        (Tree(), 1e-10),
        (Direct(), 1e-12),
        (Dense(), 1e-12),
    ]:
        assert relative(multiplied(system, weights, accuracy, operator), exact) < 10 * accuracy


@pytest.mark.parametrize("case", CASES)
def test_the_trees_field_matches_exact_sums_inside_and_outside_the_data(case):
    covariance, points, sphere = CASES[case]
    point_set = point_set_of(covariance, points, sphere)
    low, high = points.min(axis=0), points.max(axis=0)
    targets = low + (high - low) * scattered(900, points.shape[1], 5) * (1.0 if sphere else 1.5)
    weights = np.random.default_rng(1).standard_normal((1, len(points)))
    exact = weights @ twin.covariances(covariance, points[point_set.order], targets, sphere)
    found = Tree().field(point_set, weights, 1e-9)(point_set.kernel.frame.positions(targets))
    assert relative(found, exact) < 1e-8


@pytest.mark.parametrize("covariance", [Exponential(1.0, 300.0), Gaussian(1.0, 30.0)], ids=repr)
def test_single_precision_keeps_the_differences_of_a_long_covariance(covariance):
    points, weights = scattered(3000, 2), np.random.default_rng(1).standard_normal((1, 3000))
    weights -= weights.mean()
    exact = weights @ twin.covariances(covariance, points, points)
    found = multiplied(system_of(covariance, points, False, chunks=2), weights, 2e-7)
    assert relative(found, exact) < 2e-6


@pytest.mark.parametrize("alpha", [0.7, 1.0, 2.0])
@pytest.mark.parametrize("length", [0.05, 20.0])
@pytest.mark.parametrize(("single", "within"), [(False, 1e-13), (True, 1e-5)])
@pytest.mark.parametrize("count", [1, 7, 701])
def test_pair_sums_are_those_of_the_matrix(alpha, length, single, within, count):
    points, weights = scattered(count + 5, 3), scattered(3, count + 5, seed=1)
    covariance = Exponential(2.0, length) + RationalQuadratic(1.0, length, alpha=alpha)
    kernel = Kernel(covariance, Frame.around(points, "plane"))
    r = cdist(points, points) / length
    matrix = 2 * np.exp(-r) + (1 + r**2 / (2 * alpha)) ** -alpha
    features = kernel.features(kernel.frame.positions(points))
    blocks = np.array([[0, 5, 0, 5], [0, 5, 5, 5 + count]])
    matrix[5:, 5:] = 0
    found = sum_blocks(kernel.table, features, weights, blocks, mutual=True, single=single)
    assert relative(found, weights @ matrix) < within


def test_single_precision_keeps_a_far_tail_beside_a_near_pair():
    features = np.array([[0.0, 900.0, 0.1, 0.2]])
    table = Kernel(RationalQuadratic(1.0, 1.0), Frame.around(features.T, "plane")).table
    blocks = np.array([[0, 2, 2, 4]])
    sums = sum_blocks(table, features, np.ones((1, 4)), blocks, mutual=False, single=True)
    assert sums[0, 1] == pytest.approx(np.sum(1 / (1 + (900 - features[0, 2:]) ** 2 / 2)), rel=1e-5)


def test_the_tree_product_is_symmetric_and_the_same_for_any_chunks():
    a, b = weights = np.random.default_rng(1).standard_normal((2, 3000))
    one, many = (
        multiplied(system_of(*CASES["anisotropic"], chunks=chunks), weights, 1e-8)
        for chunks in (1, 7)
    )
    assert relative(many, one) < 1e-13
    assert a @ one[1] == pytest.approx(b @ one[0], rel=1e-11)


@pytest.mark.parametrize("case", [*CASES, "repeats"])
def test_chunks_change_neither_the_tree_nor_the_product_nor_the_preconditioner(case):
    repeats = Exponential(1.0, 0.3), np.vstack([scattered(3000, 2).round(1), [[9, 9]]]), False
    covariance, points, sphere = CASES.get(case, repeats)
    one, many = (system_of(covariance, points, sphere, 0.1, chunks) for chunks in (1, 5))
    assert many.outline.chunks == 5
    plain = one.whole.point_set if case == "repeats" else point_set_of(covariance, points, sphere)
    for name in ("order", "rank", "features"):
        np.testing.assert_allclose(
            getattr(many.whole.point_set, name), getattr(plain, name), 0, 1e-9
        )
    weights = np.random.default_rng(1).standard_normal((2, len(points)))
    assert relative(*(multiplied(system, weights, 1e-8) for system in (one, many))) < 1e-9
    if case != "repeats":  # There, any of the sites at one place is as near as another.
        found = (system.on_arrays(Factor(system, 12))(weights) for system in (one, many))
        assert relative(*found) < 1e-6


def test_chunks_are_balanced_by_sites_however_they_cluster():
    points = np.vstack([scattered(2000, 2), 0.5 + 1e-3 * scattered(60_000, 2)])
    sizes = np.diff(system_of(Exponential(1.0, 0.3), points, False, chunks=4).bounds)
    assert sizes == pytest.approx([len(points) / 4] * 4, rel=0.04)


def test_neighbours_are_the_nearest_among_earlier_ranks():
    point_set = point_set_of(Exponential(1.0, 1.0), scattered(700, 2), False)
    found = earlier_neighbours(point_set.search, np.arange(700), 10)
    distances = cdist(point_set.features.T, point_set.features.T)
    for row, neighbours in enumerate(found):
        earlier = np.flatnonzero(point_set.rank < point_set.rank[row])
        expected = earlier[np.argsort(distances[row, earlier])[:10]]
        assert set(neighbours[neighbours >= 0]) == set(expected)


def test_early_ranks_cover_the_region_evenly():
    points = np.vstack([scattered(500, 2), 0.01 * scattered(5000, 2)])
    point_set = point_set_of(Exponential(1.0, 1.0), points, False)
    assert cdist(points, points[point_set.order][point_set.rank < 100]).min(axis=1).max() < 0.15


@pytest.mark.parametrize("n", [2, 7, 8, 9, 45])
def test_the_vecchia_factor_with_every_neighbour_is_the_inverse(n):
    covariance, points = Matern(2.0, 0.3) + Exponential(0.2, 0.1), scattered(n, 2)
    system = system_of(covariance, points, False, noise=0.05, chunks=2)
    matrix = twin.covariances(covariance, points, points) + 0.05 * np.eye(n)
    assert system.on_arrays(Factor(system, 50))(matrix) == pytest.approx(np.eye(n), abs=1e-5)
