"""Samples, weighted means and covariances, against the textbook's dense posterior."""

import pickle

import numpy as np
import pytest
from core import twin
from scipy.special import roots_hermitenorm

import kriging
from kriging import (
    Barrier,
    Constant,
    Exponential,
    GammaExponential,
    Gaussian,
    InputError,
    Kriging,
    Matern,
    Nugget,
    Periodic,
    PiecewisePolynomial,
    RationalQuadratic,
    Spherical,
    memory,
)
from kriging.model.geometry import Frame
from kriging.model.kernel import Kernel
from kriging.model.transforms import BackTransform
from kriging.posterior.draws import Draws, waves

pytestmark = pytest.mark.filterwarnings("ignore::kriging.KrigingWarning")


def scene(side, sphere=False, seed=0):
    """A grid's cells, and which are seen: not those under a cloud, nor a scattered tenth."""
    random = np.random.default_rng(seed)
    unit = np.stack(np.meshgrid(*[np.linspace(0, 1, side)] * 2), axis=-1).reshape(-1, 2)
    seen = (np.hypot(*(unit - [0.6, 0.45]).T) > 0.22) & (random.random(len(unit)) > 0.1)
    values = np.sin(5 * unit[:, 0]) * np.cos(4 * unit[:, 1]) + 0.05 * random.normal(size=len(unit))
    return unit, unit * [12, 8] + [174, 50] if sphere else 600 * unit, seen, values


def regions_of(unit):
    x, y = unit.T
    boxes = [x >= 0, (x > 0.45) & (x < 0.8) & (y > 0.3) & (y < 0.7), x < 0.3, y > 0.55]
    weights = np.array(boxes) * (1 + y)
    return weights / weights.sum(axis=1, keepdims=True)


def posterior(covariance, noise, points, values, targets, sphere=False, basis=None, **pairs):
    """The mean and covariance, by the bordered system."""

    def between(i, j):
        sets = {name: (pair[i], pair[j]) for name, pair in pairs.items()}
        return twin.covariances(covariance, both[i], both[j], sphere, **sets)

    both, basis = (points, targets), basis or (lambda p: np.ones((len(p), 1)))
    terms = basis(points)
    top = np.hstack([between(0, 0) + noise * np.eye(len(points)), terms])
    bordered = np.vstack([top, np.pad(terms.T, [(0, 0), (0, terms.shape[1])])])
    sides = np.vstack([between(0, 1), basis(targets).T])
    solved = np.linalg.solve(bordered, sides)
    return values @ solved[: len(points)], between(1, 1) - sides.T @ solved


def assert_drawn_from(samples, mean, covariance, weights):
    """At cells, between neighbours and over regions, to five standard errors."""
    m, count = samples.shape
    steps, errors = np.diff(np.eye(m), axis=0), samples - mean[:, None]
    for rows in (np.eye(m), steps, weights):
        expected = np.vecdot(rows @ covariance, rows)
        rows, expected = rows[expected > 1e-8], expected[expected > 1e-8]
        standard = rows @ errors / np.sqrt(expected)[:, None]
        assert np.abs(standard.mean(axis=1)).max() < 5 / np.sqrt(count)
        assert np.abs((standard**2).mean(axis=1) - 1).max() < 5 * np.sqrt(2 / count)
        if len(rows) > 100:
            assert (standard**2).mean() == pytest.approx(1, abs=1.2 * np.sqrt(2 / count))


def linear(points):
    return np.c_[np.ones(len(points)), points / 600]


MODELS = {
    "exponential": (Exponential(1.0, 900.0), 0.003, {}),
    "without noise": (Spherical(0.7, 250.0) + Nugget(0.02), 0.0, {}),
    "smooth": (Matern(1.0, 90.0, nu=2.5) + Constant(0.5), 1e-3, {"trend": "linear"}),
    "known mean": (Gaussian(1.0, 120.0) + Exponential(0.1, 40.0), 0.01, {"trend": 0.3}),
    "sphere": (
        Exponential(1.0, 300.0, azimuth=60.0, ratio=0.4, origin=(180, 54)),
        0.003,
        {"geometry": "sphere"},
    ),
}


def solved(name, side):
    covariance, noise, options = MODELS[name]
    sphere, trend = "geometry" in options, options.get("trend")
    unit, cells, seen, values = scene(side, sphere)
    basis = {None: None, "linear": linear, 0.3: lambda p: p[:, :0]}[trend]
    offset = 0.3 * (trend == 0.3)
    mean, dense = posterior(
        covariance, noise, cells[seen], values[seen] - offset, cells, sphere, basis
    )
    model = Kriging(covariance, noise=noise, **options).fit(cells[seen], values[seen])
    return model, cells, regions_of(unit), mean + offset, dense


@pytest.mark.parametrize("name", MODELS)
def test_a_small_problem_has_the_dense_posterior(name):
    model, cells, weights, mean, dense = solved(name, 14)
    found, covariance = model.predict(cells, return_cov=True)
    np.testing.assert_allclose(found, mean, atol=1e-7)
    np.testing.assert_allclose(covariance, dense, atol=1e-8)
    means, deviations = model.average(cells, weights)
    np.testing.assert_allclose(means, weights @ mean, atol=1e-7)
    np.testing.assert_allclose(deviations**2, np.vecdot(weights @ dense, weights), rtol=1e-5)
    assert_drawn_from(model.sample_y(cells, 600), mean, dense, weights)


@pytest.mark.parametrize(
    "name",
    [
        "sphere",
        *(pytest.param(name, marks=pytest.mark.slow) for name in ("without noise", "smooth")),
    ],
)
def test_means_by_the_tree_in_chunks_are_the_dense_ones(name):
    model, cells, weights, mean, dense = solved(name, 54)
    assert model.iterations_
    means, deviations = model.set_params(chunks=3).average(cells, weights)
    np.testing.assert_allclose(means, weights @ mean, atol=1e-5)
    np.testing.assert_allclose(deviations**2, np.vecdot(weights @ dense, weights), rtol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["sphere", "without noise"])
def test_samples_by_the_tree_are_drawn_from_the_dense_posterior(name):
    model, cells, weights, mean, dense = solved(name, 54)
    fields = model.sample_y(cells, 200)
    assert_drawn_from(fields, mean, dense, weights)
    exact = dense.diagonal() < 1e-8
    assert np.abs(fields - mean[:, None])[exact].max(initial=0) < 1e-5


@pytest.mark.parametrize("trend", ["linear", 0.3])
def test_a_covariance_by_solves_is_the_dense_one(monkeypatch, trend):
    _, cells, seen, values = scene(54)
    model = Kriging(Exponential(1.0, 400.0), noise=0.01, trend=trend).fit(cells[seen], values[seen])
    targets = 1.5 * cells[::83]
    dense = model.predict(targets, return_cov=True)[1]
    monkeypatch.setattr("kriging.posterior.covariance.FEW_SITES", 10)
    np.testing.assert_allclose(model.predict(targets, return_cov=True)[1], dense, atol=2e-5)


@pytest.mark.parametrize("dimensions", [1, 2, 3])
@pytest.mark.parametrize(
    "term",
    [
        Exponential(1.0, 2.0),
        Exponential(1.0, 0.05),
        Matern(1.0, 0.3),
        Gaussian(1.0, 0.3),
        Spherical(1.0, 0.4),
        GammaExponential(1.0, 0.3, gamma=0.5),
        GammaExponential(1.0, 0.3, gamma=1.9),
        RationalQuadratic(1.0, 0.3, alpha=0.4),
        PiecewisePolynomial(1.0, 0.5, q=0),
        PiecewisePolynomial(1.0, 0.5, q=3),
        Periodic(1.0, 0.7, period=0.8),
        Exponential(1.0, 0.3, duration=3.0),
        Matern(1.0, 0.3, memory=500.0),
        Exponential(1.0, 0.3, memory=0.0),
    ],
    ids=repr,
)
def test_the_waves_have_the_variogram_at_every_scale(term, dimensions):
    random = np.random.default_rng(0)
    frame = Frame.around(random.random((50, dimensions)), "plane", np.arange(50) % 3)
    kernel, lags = (
        Kernel(term.at_one_time() if not term.timed else term, frame),
        [0, 1e-3, 0.03, 0.6],
    )
    points = np.outer(lags * 2, random.dirichlet(np.ones(dimensions)))
    days = np.repeat([0.0, 1.0], 4)
    features = kernel.features(frame.positions(points, days[None] if term.timed else None))
    expected = 1 - kernel.matrix(features[:, :1], features)[0]
    shifts = np.vstack([features, 0 * days]) if not term.timed else features
    found = []
    for _ in range(12):
        frequencies, shares = waves(term, kernel.table[0], frame, random)
        found.append(shares @ (1 - np.cos(frequencies @ (shifts - shifts[:, :1]))))
    np.testing.assert_allclose(np.mean(found, axis=0), expected, rtol=0.03, atol=1e-12)


def test_a_draw_is_one_function_wherever_and_however_it_is_asked_for():
    points = np.random.default_rng(0).random((700, 2))
    kernel = Kernel(Exponential(1.0, 0.3) + Nugget(0.2), frame := Frame.around(points, "plane"))
    features = kernel.features(frame.positions(points))
    whole = Draws(kernel, (4,), range(23))(features)
    np.testing.assert_array_equal(
        Draws(kernel, (4,), range(7, 12))(features[:, 333:500]), whole[7:12, 333:500]
    )
    assert np.abs(Draws(kernel, (5,), range(23))(features) - whole).mean() > 0.5


def test_a_seed_gives_the_same_fields_in_any_chunks_and_from_excerpts(monkeypatch):
    from kriging.chunks.recovery import persistently
    from kriging.executor import Threads

    _, cells, seen, values = scene(54, sphere=True)
    model = Kriging(Exponential(1.0, 300.0), noise=0.01, geometry="sphere", calibrate=True)
    fields = model.set_params(threads=1).fit(cells[seen], values[seen]).sample_y(cells, 3, 7)
    other = pickle.loads(pickle.dumps(model)).set_params(chunks=3, threads=2)
    np.testing.assert_allclose(
        other.sample_y(cells[900:1700], 2, 7), fields[900:1700, :2], atol=2e-3
    )

    def from_excerpts(team):
        [errors] = model._joint(team).errors((7, 0), 3)
        assert isinstance(errors.kriged, kriging.posterior.excerpts.Excerpts)
        known = model._marginals_at(cells, None, None)[1]
        return known.mean + errors.at(known, Threads(1))

    monkeypatch.setattr(memory, "WHOLE", 1000)
    np.testing.assert_allclose(persistently(from_excerpts, Threads(2)).T, fields, atol=1e-4)


def test_samples_honour_exact_data_and_have_scikit_learns_shapes():
    _, cells, seen, values = scene(8)
    both = np.c_[values, -values][seen]
    model = Kriging(Exponential(1.0, 200.0)).fit(cells[seen], both)
    fields = model.sample_y(cells, 4, np.random.RandomState(0))
    np.testing.assert_allclose(fields[seen], both[..., None].repeat(4, axis=-1), atol=1e-5)
    errors = fields[~seen] - model.predict(cells[~seen])[..., None]
    assert np.abs(errors[:, 0] - errors[:, 1]).min() > 1e-6
    grid = cells.reshape(8, 8, 2).copy()
    grid[0, 0] = np.nan
    assert model.sample_y(grid, 3, None).shape == (8, 8, 2, 3)
    assert np.isnan(model.sample_y(grid)).sum() == 2
    covariance = model.predict(grid, return_cov=True)[1]
    assert covariance.shape == (64, 64, 2)
    assert np.isnan(covariance[..., 0]).sum() == 127
    np.testing.assert_allclose(model.average(grid), model.average(cells[1:]))
    assert model.average(grid, np.ones((5, 8, 8)))[1].shape == (5, 2)


@pytest.mark.parametrize(
    ("day", "side"), [(1.0, 13), (1.4, 13), pytest.param(1.4, 39, marks=pytest.mark.slow)]
)
def test_times_and_a_barrier(day, side):
    unit, cells, seen, values = scene(side)
    axis = np.linspace(-20, 620, 65)
    land = (np.abs(axis - 275) < 12) & (axis[:, None] < 450)
    barrier = Barrier(axis, axis, ~land, geometry="plane")
    covariance = Exponential(1.0, 400.0, duration=3.0) + Spherical(0.3, 200.0, memory=20.0)
    covariance += Constant(0.2, memory=0.0) + Nugget(0.05, memory=2.0)
    rows = np.concatenate([np.flatnonzero(mask) for mask in (seen[::-1], seen, ~seen)])
    times = np.repeat([0.0, 1.0, 2.0], [seen.sum(), seen.sum(), (~seen).sum()])
    model = Kriging(covariance, noise=0.01, barrier=barrier)
    model.fit(cells[rows], values[rows], times=times)
    amplitudes = barrier.amplitudes(cells)
    assert amplitudes.shape[1] > 1
    pairs = {
        "times": (times, np.full(len(cells), day)),
        "amplitudes": (amplitudes[rows], amplitudes),
    }
    mean, dense = posterior(covariance, 0.01, cells[rows], values[rows], cells, **pairs)
    weights = regions_of(unit)
    found = model.average(cells, weights, times=day)[1] ** 2
    np.testing.assert_allclose(
        found, np.vecdot(weights @ dense, weights), rtol=1e-3 if model.iterations_ else 1e-4
    )
    if day == 1.0:
        assert_drawn_from(model.sample_y(cells, 200, times=day), mean, dense, weights)


def test_cells_are_averaged_over_and_their_nugget_is_not():
    _, cells, seen, values = scene(12)
    covariance = Exponential(1.0, 300.0) + Nugget(0.3)
    model = Kriging(covariance, noise=0.01).fit(cells[seen], values[seen])
    boxes, ticks = np.array([[300.0, 270], [400, 270], [80, 500]]), (np.arange(26) - 12.5) / 26
    within = 100 * np.stack(np.meshgrid(ticks, ticks), axis=-1).reshape(-1, 2)
    points = (boxes[:, None] + within).reshape(-1, 2)
    mean, dense = posterior(covariance, 0.01, cells[seen], values[seen], points)
    averaging = np.eye(3).repeat(26**2, axis=1) / 26**2
    dense = averaging @ (dense - 0.3 * np.eye(len(points))) @ averaging.T
    found = model.predict(boxes, return_cov=True, block=100)[1]
    np.testing.assert_allclose(found, dense, rtol=0.01, atol=1e-5)
    assert model.average(boxes, block=100)[1] ** 2 == pytest.approx(dense.mean(), rel=0.01)
    assert_drawn_from(
        model.sample_y(boxes, 200, block=100), averaging @ mean, dense, np.ones((1, 3))
    )


def test_calibration_scales_each_error_and_keeps_the_correlations():
    unit, cells, seen, values = scene(16)
    values = values * (1 + 8 * (unit[:, 0] > 0.5))
    plain = Kriging(Exponential(1.0, 400.0), noise=0.003).fit(cells[seen], values[seen])
    model = Kriging(plain.covariance, noise=0.003, calibrate=True).fit(cells[seen], values[seen])
    mean, deviations = model.predict(cells, return_std=True)
    gains = deviations / plain.predict(cells, return_std=True)[1]
    assert gains.max() > 2 * gains.min()
    dense = plain.predict(cells, return_cov=True)[1] * np.outer(gains, gains)
    np.testing.assert_allclose(model.predict(cells, return_cov=True)[1], dense, atol=1e-9)
    weights = regions_of(unit)
    found = model.average(cells, weights)[1] ** 2
    np.testing.assert_allclose(found, np.vecdot(weights @ dense, weights), rtol=1e-5)
    assert_drawn_from(model.sample_y(cells, 300), mean, dense, weights)


TRANSFORMS = [{"log": True}, {"bounds": (0.6, 1.2)}, {"log": True, "bounds": (0.7, 1.5)}]


@pytest.mark.parametrize("options", TRANSFORMS, ids=str)
def test_a_covariance_in_the_variables_units_is_that_by_quadrature(options):
    model = Kriging(Exponential(0.6, 3.0), noise=0.01, **options).fit([0, 2, 9], [0.8, 1.1, 0.9])
    mean, gaussian = model.predict([4, 5], return_cov=True, in_logs=True)
    nodes, weights = roots_hermitenorm(600)
    normals = np.stack(np.meshgrid(nodes, nodes), axis=-1).reshape(-1, 2)
    values = BackTransform(**options).values(mean + normals @ np.linalg.cholesky(gaussian).T)
    expected = np.cov(values.T, aweights=np.outer(weights, weights).ravel(), ddof=0)
    np.testing.assert_allclose(model.predict([4, 5], return_cov=True)[1], expected, rtol=4e-3)
    found, deviation = model.average([4, 5])
    assert found == pytest.approx(model.predict([4, 5]).mean())
    assert deviation**2 == pytest.approx(expected.mean(), rel=4e-3)
    fields = model.sample_y([4, 5], 5)
    in_logs = model.sample_y([4, 5], 5, in_logs=True)
    np.testing.assert_allclose(fields, BackTransform(**options).values(in_logs))


@pytest.mark.parametrize("options", TRANSFORMS[:2], ids=str)
def test_a_large_regions_variance_in_those_units_is_the_sum_over_all_pairs(options):
    unit, cells, seen, values = scene(54)
    values = np.clip(np.exp(values), *options.get("bounds", (0, 9)))
    model = Kriging(Exponential(1.5, 500.0), noise=0.01, **options).fit(cells[seen], values[seen])
    some = unit[:, 0] > 0.35
    weights = regions_of(unit)[[0, 1, 3]][:, some]
    weights /= weights.sum(axis=1, keepdims=True)
    expected = np.vecdot(weights @ model.predict(cells[some], return_cov=True)[1], weights)
    np.testing.assert_allclose(model.average(cells[some], weights)[1] ** 2, expected, rtol=0.01)


@pytest.mark.parametrize(
    ("covariance", "shape"),
    [
        (Gaussian(1.0, 0.3), (300, 2)),
        (Matern(1.0, 2.0, nu=2.5), (150, 2)),
        (Periodic(1.0, 1.0, period=0.5) + Exponential(0.1, 1.0), (60, 1)),
        (Exponential(1.0, 1.0), (60, 5)),
        (Exponential(1.0, 1.0), (1, 2)),
        (Nugget(1.0), (20, 2)),
    ],
    ids=repr,
)
def test_hard_models_agree_with_their_own_covariance(covariance, shape):
    random = np.random.default_rng(0)
    points, targets = random.random(shape), 1.2 * random.random((30, shape[1]))
    model = Kriging(covariance).fit(points, np.sin(12 * points).sum(axis=1))
    mean, dense = model.predict(targets, return_cov=True)
    assert model.average(targets)[1] ** 2 == pytest.approx(dense.mean(), rel=1e-3)
    assert_drawn_from(model.sample_y(targets, 200), mean, dense, np.full((1, 30), 1 / 30))


def test_a_constant_is_certain():
    model = Kriging().fit(np.arange(9.0), np.full(9, 2.5))
    np.testing.assert_allclose(model.sample_y([0.5, 20], 3), 2.5, atol=1e-4)
    np.testing.assert_allclose(model.average([0.5, 20]), [2.5, 0], atol=1e-4)
    np.testing.assert_allclose(model.predict([0.5, 20], return_cov=True)[1], 0, atol=1e-8)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda m: m.predict(np.zeros(3_000_000), return_cov=True), "3,000,000 targets.*average"),
        (lambda m: m.predict([1], True, True), "not both"),
        (lambda m: m.sample_y([1], 0), "n_samples"),
        (lambda m: m.sample_y([1], 1, -1), "random_state"),
        (lambda m: m.sample_y(np.zeros(10**4), 10**9), "fewer at a time"),
        (lambda m: m.average([1, 2], [1, 2, 3]), "shape"),
        (lambda m: m.average([1, 2], [1, -1]), "not negative"),
        (lambda m: m.average([1, np.nan], [0, 1]), "nothing to average"),
    ],
)
def test_refusals(call, words):
    with pytest.raises(InputError, match=words):
        call(Kriging(Exponential(1.0, 3.0)).fit([0, 1, 5], [1.0, 2.0, 4.0]))
