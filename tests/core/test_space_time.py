"""Large problems in space and time: the tree, the solve and the variance, against dense twins."""

import numpy as np
import pytest
from core import twin

from kriging import Constant, Exponential, Kriging, Matern, Nugget, Spherical
from kriging.chunks.pieces import Team
from kriging.executor import Threads
from kriging.model.geometry import Frame
from kriging.model.kernel import Kernel
from kriging.operators.system import System
from kriging.operators.tree_product import Tree
from kriging.space.point_set import PointSet


def slices(days=(0.0, 1.0, 3.0), side=36):
    """One grid, under other clouds on each day."""
    clear = [cells[seen] for cells, seen in (twin.cloudy_grid(side, k) for k in range(len(days)))]
    return np.vstack(clear), np.repeat(days, [len(part) for part in clear])


def passes(n=3000):
    """Three swaths that cross, each swept in a few minutes."""
    along, across = np.random.default_rng(0).random((2, n))
    turn = np.arange(n) % 3
    points = (along - 0.5 + 0.5j * (across - 0.5)) * np.exp(1j * turn) + 0.5 + 0.5j
    return np.c_[points.real, points.imag], 0.9 * turn + 0.003 * along


def floats(n=3000):
    random = np.random.default_rng(0)
    return random.random((n, 2)), random.uniform(0, 3, n)


def record():
    return slices(np.arange(40.0), side=10)


MODELS = {
    "duration": Exponential(1.0, 0.5, azimuth=60.0, ratio=0.5, duration=8.0),
    "memory": Exponential(1.0, 0.5, memory=10.0),
    "own term": Exponential(1.0, 0.3, memory=30.0)
    + Exponential(0.3, 0.5, memory=0)
    + Constant(1.0, memory=0),
    "all three": Matern(1.0, 0.1, duration=2.0, memory=20.0)
    + Exponential(0.5, 0.2)
    + Nugget(0.02, memory=2.0),
    "compact": Spherical(1.0, 0.4, duration=5.0),
}


@pytest.mark.parametrize("layout", [slices, passes, floats, record])
@pytest.mark.parametrize(
    ("model", "amplitudes"), [("duration", 0), ("own term", 0), ("all three", 2), ("compact", 0)]
)
def test_the_tree_gives_the_exact_sums(model, layout, amplitudes):
    (points, days), random = layout(), np.random.default_rng(1)
    frame = Frame.around(points, "plane", days, amplitudes)
    kernel = Kernel(MODELS[model], frame)
    attributes = np.vstack([days, random.uniform(-1, 1, (amplitudes, len(days)))])
    positions = frame.positions(points, attributes)
    point_set, weights = PointSet(kernel, positions), random.standard_normal((2, len(days)))
    system = System.of(Team(Threads(1)), kernel, positions, 0.0, chunks=3)
    exact = kernel.sums(point_set.features[:, ::5], point_set.features, weights)
    multiply = system.on_arrays(Tree().product(system, 1e-4))
    found = multiply(point_set.unsorted(weights))[:, point_set.order[::5]]
    assert np.linalg.norm(found - exact) < 2e-4 * np.linalg.norm(exact)

    targets = positions[:, ::2].copy()
    targets[2, ::2] = 0.4
    exact = kernel.sums(kernel.features(targets), point_set.features, weights)
    found = Tree().field(point_set, weights, 1e-4)(targets)
    assert np.linalg.norm(found - exact) < 2e-4 * np.linalg.norm(exact)


def assert_as_dense(covariance, noise, points, days, targets, day, sphere=False):
    unit = (points - points.min(axis=0)) / np.ptp(points, axis=0)
    values = twin.wavy(np.c_[unit, days / 20])
    model = Kriging(covariance, noise=noise, chunks=3, geometry="sphere" if sphere else "plane")
    mean, std = model.fit(points, values, times=days).predict(targets, True, times=day)
    assert 0 < model.iterations_ < 80
    when = np.broadcast_to(day, len(targets))[::3]
    exact = twin.krige(
        covariance, noise, points, values, targets[::3], sphere=sphere, times=(days, when)
    )
    twin.assert_close_to_dense((mean[::3], std[::3]), exact, values, within=0.03)


@pytest.mark.parametrize(
    ("model", "layout", "day"),
    [
        ("duration", slices, 1.0),
        ("duration", slices, 2.0),
        ("duration", passes, 0.9),
        ("duration", floats, np.linspace(0, 3, 36**2)),
        ("memory", floats, 1.0),
        ("own term", record, 20.0),
    ],
)
@pytest.mark.slow
def test_the_tree_path_keeps_its_promise(model, layout, day):
    assert_as_dense(MODELS[model], 0.003, *layout(), twin.cloudy_grid(36)[0], day)


@pytest.mark.parametrize(("model", "noise"), [("own term", 0.03), ("duration", 0.02)])
def test_and_at_observed_sites_with_much_noise(model, noise):
    assert_as_dense(MODELS[model], noise, *slices(), twin.cloudy_grid(36)[0], 1.0)


@pytest.mark.parametrize("layout", [floats])
def test_and_on_the_sphere_across_the_date_line(layout):
    (points, days), cells = layout(), twin.cloudy_grid(36)[0]
    covariance = Exponential(1.0, 3000.0, duration=6.0) + Exponential(0.2, 900.0, memory=40.0)
    points, cells = ([120, -20] + [130, 90] * each for each in (points, cells))
    assert_as_dense(covariance, 0.01, points, 19_000 + days, cells, 19_001.0, sphere=True)


def test_under_a_true_model_calibration_changes_little():
    (points, days), cells = slices(), twin.cloudy_grid(36)[0]
    values = twin.simulate(MODELS["own term"], 0.01, points, times=days)
    plain, scaled = (
        Kriging(MODELS["own term"], noise=0.01, calibrate=calibrate)
        .fit(points, values, times=days)
        .predict(cells, True, times=1)[1]
        for calibrate in (False, True)
    )
    assert np.median(scaled / plain) == pytest.approx(1, abs=0.07)
