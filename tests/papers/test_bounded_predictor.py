"""Moore and Russell's queries: every method keeps within its errors of a dense computation."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from bordered import distances, ordinary
from hypothesis import example, given
from hypothesis import strategies as st

from kriging import (
    BoundedPredictor,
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
)
from kriging.approximate import slabs
from kriging.model.geometry import Frame
from kriging.model.kernel import Kernel

pytestmark = pytest.mark.filterwarnings("ignore::kriging.KrigingWarning")
every_method = pytest.mark.parametrize("method", ["dense", "sparse", "tree"])

COVARIANCES = [
    PiecewisePolynomial(2.0, 0.08),
    PiecewisePolynomial(0.5, 0.3, q=0),
    Spherical(1.0, 0.1) + PiecewisePolynomial(1.0, 0.05, q=1) + Nugget(0.1),
    Gaussian(3.0, 0.02),
    Exponential(1.0, 0.03),
    Matern(1.0, 0.1) + Constant(0.5),
    GammaExponential(1.0, 0.05, gamma=1.5),
    RationalQuadratic(1.0, 0.03, alpha=0.7),
]


def scene(seed=0, n=400, clump=0.3, dimensions=2):
    """Clumps of points; and targets on them, beside them, between them and far away."""
    random = np.random.default_rng(seed)
    centres = random.random((12, dimensions))[random.integers(12, size=n)]
    # Points a few billionths apart share a nugget in the model, and not in its dense twin.
    points = (centres + clump * random.uniform(-1, 1, centres.shape)).round(7)
    near = points[:20] + random.normal(0, 0.02, (20, dimensions))
    targets = np.vstack([points[:10], near, random.random((20, dimensions)), points[:1] + 50])
    return points, 10 + np.sin(7 * points).sum(axis=1) + random.normal(0, 0.2, n), targets


def assert_within(predictor, expected, targets, **options):
    mean, std = predictor.predict(targets, return_std=True, **options)
    assert np.abs(mean - expected[0]).max() <= predictor.mean_error
    assert np.abs(std**2 - expected[1]).max() <= predictor.variance_error


def moments(model, targets, **options):
    mean, std = model.predict(targets, return_std=True, **options)
    return mean, std**2


@every_method
@pytest.mark.parametrize("covariance", COVARIANCES, ids=lambda c: c.terms[0].kind)
def test_tight_errors_give_dense_kriging(method, covariance):
    points, values, targets = scene()
    model = Kriging(covariance, noise=0.05).fit(points, values)
    predictor = BoundedPredictor(model, method=method, mean_error=1e-9, variance_error=1e-8)
    assert_within(predictor, ordinary(covariance, 0.05, points, values, targets), targets)


@every_method
@given(
    kind=st.integers(0, len(COVARIANCES) - 1),
    seed=st.integers(0, 999),
    n=st.sampled_from([1, 17, 150, 400]),
    clump=st.sampled_from([1e-4, 0.003, 0.03, 0.3]),
    dimensions=st.integers(1, 3),
    noise=st.sampled_from([0.01, 1.0, 30.0]),
    error=st.sampled_from([1e-5, 1e-3, 0.1]),
)
@example(kind=2, seed=2, n=150, clump=1e-4, dimensions=1, noise=0.01, error=1e-5)
def test_the_errors_are_bounded(method, kind, seed, n, clump, dimensions, noise, error):
    (points, values, targets), covariance = scene(seed, 400, clump, dimensions), COVARIANCES[kind]
    model = Kriging(covariance, noise=noise).fit(points[:n], values[:n])
    predictor = BoundedPredictor(model, method=method, mean_error=error, variance_error=error)
    assert_within(predictor, ordinary(covariance, noise, points[:n], values[:n], targets), targets)


def test_the_tree_merges_clumps_and_uses_its_allowance():
    (points, values, targets), covariance = scene(clump=1e-5, n=600), PiecewisePolynomial(1.0, 0.3)
    model = Kriging(covariance, noise=1.0, trend=10.0).fit(points, values)
    tree, dense = (BoundedPredictor(model, method=m, variance_error=0.1) for m in ("tree", "dense"))
    kernel = model._posterior.sites.point_set.kernel
    queries = np.ascontiguousarray(kernel.features(kernel.frame.positions(targets)).T)
    merged, listed = (
        p._answers._local(queries, np.full(len(targets), 0.05)) for p in (tree, dense)
    )
    assert merged[1].sum() < listed[1].sum() / 50
    assert 1e-8 < np.abs(merged[0] - listed[0]).max() <= 0.1


def test_entries_that_are_not_stored_count_against_the_error():
    (points, values, targets), covariance = scene(), Exponential(1.0, 0.02)
    model = Kriging(covariance, noise=0.1).fit(points, values)
    loose, tight = (BoundedPredictor(model, variance_error=error) for error in (0.01, 1e-10))
    assert loose.nbytes < 0.7 * tight.nbytes
    for predictor in (loose, tight):
        assert_within(predictor, ordinary(covariance, 0.1, points, values, targets), targets)


@every_method
def test_the_sphere_across_the_date_line_and_the_pole(method):
    random, covariance = np.random.default_rng(0), PiecewisePolynomial(1.0, 500.0)
    points = np.column_stack([random.uniform(0, 360, 700), random.uniform(55, 90, 700)])
    values = random.normal(size=700)
    targets = np.array([[180, 70], [-180, 70], [0, 90], [123, 90], [359.9, 60], [0, -90.0]])
    model = Kriging(covariance, noise=0.1, geometry="sphere").fit(points, values)
    expected = ordinary(covariance, 0.1, points, values, targets, "sphere")
    assert_within(BoundedPredictor(model, method=method), expected, targets)


@every_method
@pytest.mark.parametrize("trend", [9.0, "linear", "quadratic"])
def test_trend_drift_errors_anisotropy_and_outputs_follow_the_model(method, trend):
    points, values, targets = scene(clump=0.4)
    covariance = Spherical(1.0, 0.15, azimuth=30.0, ratio=0.2) + Spherical(0.5, (0.1, 0.02))
    model = Kriging(covariance, trend=trend).fit(
        points,
        np.column_stack([values, values**2]),
        error=0.1 + points[:, 0] ** 2,
        drift=np.cos(9 * points[:, 1]),
    )
    targets = targets[:-1]
    drift = np.cos(9 * targets[:, 1])
    expected = moments(model, targets, drift=drift)
    assert_within(BoundedPredictor(model, method=method), expected, targets, drift=drift)


def test_a_fitted_log_model_keeps_its_local_scale():
    points, values, targets = scene()
    model = Kriging(log=True).fit(points, np.exp(values - 10))
    predictor = BoundedPredictor(model, mean_error=1e-6, variance_error=1e-6)
    assert_within(predictor, moments(model, targets, in_logs=True), targets, in_logs=True)
    np.testing.assert_allclose(moments(predictor, targets), moments(model, targets), rtol=1e-4)


def test_without_noise_it_interpolates_merged_sites():
    points, values, _ = scene()
    points[1] = points[0]
    predictor = BoundedPredictor(Kriging(Spherical(1.0, 0.1)).fit(points, values))
    values[:2] = values[:2].mean()
    assert_within(predictor, (values, 0.0), points)


def test_the_bound_does_not_rest_on_the_models_own_solve():
    (points, values, targets), covariance = scene(), Gaussian(1.0, 0.2)
    model = Kriging(covariance, noise=0.05, operator="cutoff", tol=0.1).fit(points, values)
    assert_within(
        BoundedPredictor(model), ordinary(covariance, 0.05, points, values, targets), targets
    )


@every_method
def test_shapes_threads_and_pickles(method):
    points, values, targets = scene()
    model = Kriging(Spherical(1.0, 0.1), noise=0.1).fit(points, values)
    predictor = pickle.loads(pickle.dumps(BoundedPredictor(model, method=method)))
    with ThreadPoolExecutor(3) as pool:
        singles = list(pool.map(lambda x: predictor.predict(x, return_std=True), targets))
    np.testing.assert_allclose(np.transpose(singles), predictor.predict(targets, True), atol=1e-12)
    assert predictor.predict(targets[:6].reshape(2, 3, 2)).shape == (2, 3)
    assert predictor.predict(np.empty((0, 2)), return_std=True)[1].shape == (0,)
    assert np.isnan(predictor.predict([[np.nan, 0.0], [0.0, 0.0]])).tolist() == [True, False]


@pytest.mark.parametrize("span", [1, 2])
def test_slabs_give_the_dense_inverse_within_their_span(span):
    points, covariance = np.random.default_rng(0).random((700, 2)), Spherical(1.0, 0.08)
    frame, apart = Frame.around(points, "plane"), distances(points, points)
    sigma = covariance.at(apart) + 0.01 * np.eye(700)
    factor = slabs.Slabs(
        Kernel(covariance, frame), frame.positions(points), np.full(700, 0.01), span=span
    )
    assert factor.coupled < 350
    folded, inverse = factor.folded_inverse().toarray(), np.linalg.inv(sigma)
    np.testing.assert_allclose((folded + folded.T) / 2, inverse * (apart < span * 0.08), atol=1e-10)
    np.testing.assert_allclose(factor.solve(points.T), points.T @ inverse, atol=1e-10)
    assert factor.log_determinant == pytest.approx(np.linalg.slogdet(sigma)[1])


@every_method
@pytest.mark.parametrize("noise", [1e-4, 1e-7, 1e-9])
def test_the_least_error_on_offer_holds_when_nearly_singular(method, noise):
    points, _, targets = scene(n=200)
    model = Kriging(Gaussian(1.0, 0.3), noise=noise).fit(points, np.sin(4 * points).sum(axis=1))
    with pytest.raises(InputError, match="cannot be guaranteed, because of rounding") as refusal:
        BoundedPredictor(model, variance_error=1e-13)
    least = float(str(refusal.value).split("allow ")[1].split(",")[0])
    predictor = BoundedPredictor(model, method=method, variance_error=least)
    assert_within(predictor, moments(model, targets), targets)


def test_the_size_limit_is_stated_and_a_compact_model_passes_it():
    points, values, targets = scene(n=10_001)
    model = Kriging(Exponential(1.0, 0.1), noise=0.1, tol=0.01).fit(points, values)
    with pytest.raises(InputError, match=r"at most 10,000 .* has 10,001: use a compact"):
        BoundedPredictor(model)
    model = Kriging(PiecewisePolynomial(1.0, 0.01), noise=0.1).fit(points, values)
    assert_within(BoundedPredictor(model), moments(model, targets), targets)


def test_too_many_entries_are_refused(monkeypatch):
    monkeypatch.setattr(slabs, "MOST_ENTRIES", 1000)
    with pytest.raises(InputError, match="at most 1,000 entries"):
        BoundedPredictor(Kriging(Spherical(1.0, 0.3), noise=0.1).fit(*scene()[:2]))


@pytest.mark.parametrize(
    ("covariance", "options", "reason"),
    [
        (Periodic(1.0, 1.0, period=0.3), {}, "falls with distance"),
        (Spherical(1.0, 0.1), {"method": "cover"}, "dense, sparse, tree"),
        (Spherical(1.0, 0.1), {"mean_error": 0}, "mean_error must be"),
        (Spherical(1.0, 0.1), {"variance_error": np.nan}, "variance_error must be"),
        (Spherical(1.0, 0.1), {"mean_error": 1e-17}, "rounding"),
    ],
)
def test_what_cannot_work_is_refused(covariance, options, reason):
    model = Kriging(covariance, noise=0.1).fit(*scene(n=50)[:2])
    with pytest.raises(InputError, match=reason):
        BoundedPredictor(model, **options)


def test_only_a_fitted_model_will_do():
    with pytest.raises(InputError, match="call fit first"):
        BoundedPredictor(Kriging())
    with pytest.raises(InputError, match="must be a fitted Kriging"):
        BoundedPredictor(Spherical(1.0, 1.0))
    with pytest.raises(InputError, match="neither a sill nor noise"):
        BoundedPredictor(Kriging().fit(scene()[0], np.ones(400)))
