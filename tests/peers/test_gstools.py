"""GSTools, run here, against the model that `from_gstools` makes of it."""

import gstools
import numpy as np
import pytest
from gstools import krige
from numpy.testing import assert_allclose, assert_array_equal

from kriging import InputError, Kriging, Matern, empirical_variogram, from_gstools

RNG = np.random.default_rng(1)
POINTS = RNG.uniform(0, 80, (70, 3))
VALUES = np.sin(POINTS / 15).sum(axis=1) + POINTS[:, 0] / 50 + RNG.normal(0, 0.1, 70)
# Inside the data, beyond it, and on it.
TARGETS = np.vstack([RNG.uniform(-9, 89, (40, 3)), POINTS[:5]])
SHAPE = {"var": 2.0, "len_scale": 20.0, "nugget": 0.05}
KINDS = [
    (gstools.Exponential, {}),
    (gstools.Exponential, {"rescale": 3}),
    (gstools.Gaussian, {}),
    (gstools.Spherical, {}),
    (gstools.Matern, {"nu": 0.5}),
    (gstools.Matern, {"nu": 1.5}),
    (gstools.Matern, {"nu": 2.5}),
    (gstools.Stable, {"alpha": 1.3}),
    (gstools.Rational, {"alpha": 2.0}),
]


def covariates(points):
    return np.column_stack([np.cos(points[:, 0] / 20), np.sqrt(points[:, 0] + 10)])


def assert_same(kind, covariance, *, trend="constant", drift=None, exact=False, **settings):
    columns = 2 if covariance.latlon else covariance.dim
    points, targets = POINTS[:, :columns], TARGETS[:, :columns]
    turned = slice(None, None, -1 if covariance.latlon else 1)
    here, there = (drift(points), drift(targets)) if drift else (None, None)
    settings |= {"ext_drift": here.T} if drift else {}
    theirs = kind(covariance, points.T[turned], VALUES, exact=exact, pseudo_inv=False, **settings)
    mean, variance = theirs(targets.T[turned], ext_drift=there.T if drift else None)
    model = from_gstools(covariance, exact=exact, trend=trend).fit(points, VALUES, drift=here)
    estimate, std = model.predict(targets, return_std=True, drift=there)
    assert_allclose(estimate, mean, rtol=0, atol=1e-6)
    assert_allclose(std**2 + model.noise_, variance, rtol=0, atol=1e-6)


@pytest.mark.parametrize(("kind", "extra"), KINDS)
@pytest.mark.parametrize("dimensions", [1, 2, 3])
def test_ordinary(kind, extra, dimensions):
    assert_same(krige.Ordinary, kind(dim=dimensions, **SHAPE, **extra))


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("dimensions", [1, 2, 3])
def test_simple(dimensions, exact):
    covariance = gstools.Exponential(dim=dimensions, **SHAPE)
    assert_same(krige.Simple, covariance, mean=1.5, trend=1.5, exact=exact)


@pytest.mark.parametrize("trend", ["linear", "quadratic"])
@pytest.mark.parametrize("dimensions", [1, 2, 3])
def test_universal(dimensions, trend):
    covariance = gstools.Matern(dim=dimensions, nu=1.5, **SHAPE)
    assert_same(krige.Universal, covariance, drift_functions=trend, trend=trend)


@pytest.mark.parametrize("space", [{"dim": 1}, {"dim": 2}, {"dim": 3}, {"latlon": True}])
def test_external_drift(space):
    shape = SHAPE | {"geo_scale": gstools.DEGREE_SCALE} if "latlon" in space else SHAPE
    assert_same(krige.ExtDrift, gstools.Spherical(**space, **shape), drift=covariates)


@pytest.mark.parametrize(
    "anisotropy",
    [
        {"dim": 2, "anis": 0.3, "angles": 0.6},
        {"dim": 2, "anis": 2.5, "angles": -2.0},
        {"dim": 2, "anis": 0.5},
        {"dim": 3, "anis": [0.5, 0.1]},
        {"dim": 3, "anis": [0.5, 0.1], "angles": [0.7, 0, 0]},
        {"spatial_dim": 2, "temporal": True, "anis": [0.5, 3], "angles": 0.4},
    ],
)
def test_anisotropy(anisotropy):
    assert_same(krige.Ordinary, gstools.Exponential(**SHAPE, **anisotropy))


@pytest.mark.parametrize(("kind", "extra"), KINDS)
@pytest.mark.parametrize(("unit", "length"), [(1.0, 0.3), (gstools.KM_SCALE, 2000.0)])
def test_the_sphere(kind, extra, unit, length):
    shape = SHAPE | {"len_scale": length}
    assert_same(krige.Ordinary, kind(latlon=True, geo_scale=unit, **shape, **extra))


def test_a_sum():
    shape = {"dim": 2, "anis": 0.4, "angles": 1.0}
    covariance = gstools.Spherical(**SHAPE, **shape) + gstools.Gaussian(len_scale=50, **shape)
    assert_same(krige.Ordinary, covariance)


def test_errors_of_each_observation():
    error = np.random.default_rng(2).uniform(0.05, 1, len(VALUES))
    covariance = gstools.Matern(dim=2, var=2, len_scale=20 * 1.5**0.5, nu=1.5)
    theirs = krige.Ordinary(covariance, POINTS.T[:2], VALUES, cond_err=error**2 + 0.02)
    model = Kriging(Matern(2, 20, nu=1.5), noise=0.02).fit(POINTS[:, :2], VALUES, error=error)
    estimate, std = model.predict(TARGETS[:, :2], return_std=True)
    assert_allclose([estimate, std**2], theirs(TARGETS.T[:2]), rtol=0, atol=1e-6)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ({}, {}),
        ({"azimuth": 60}, {"angles": np.radians(30), "angles_tol": np.radians(22.5)}),
        (
            {"azimuth": 90, "elevation": 45, "tolerance": 30},
            {"direction": [1, 0, 1], "angles_tol": np.radians(30)},
        ),
    ],
)
def test_empirical_variograms(ours, theirs):
    points, edges = POINTS[:, : 3 if "elevation" in ours else 2], [0, 15, 25, 30, 60]
    _, semivariance, pairs = gstools.vario_estimate(
        points.T, VALUES, edges, return_counts=True, **theirs
    )
    variogram = empirical_variogram(points, VALUES, bins=edges, **ours)
    assert_array_equal(variogram.pairs, pairs)
    assert_allclose(variogram.semivariance, semivariance, rtol=1e-10)


def test_the_robust_variogram():
    edges = [0, 15, 25, 30, 60]
    _, semivariance = gstools.vario_estimate(POINTS.T[:2], VALUES, edges, estimator="cressie")
    variogram = empirical_variogram(POINTS[:, :2], VALUES, bins=edges, robust=True)
    # GSTools has a third term in the bias correction, 0.045 / pairs², which gstat leaves out.
    assert_allclose(variogram.semivariance, semivariance, rtol=0.1 / variogram.pairs.min() ** 2)


@pytest.mark.parametrize(
    ("covariance", "message"),
    [
        (gstools.Cubic(dim=2), "'Cubic' model has no exact twin"),
        (gstools.Matern(dim=2, nu=1.0), "0.5, 1.5 or 2.5"),
        (gstools.Gaussian(dim=3, anis=[1, 0.1], angles=[0, 0.5, 0]), "dips"),
        (gstools.Gaussian(latlon=True, temporal=True), "time axis"),
        (type("Gaussian", (gstools.Gaussian,), {})(dim=2), "custom Gaussian"),
        ("Gaussian", "not a str"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_what_has_no_twin_is_refused(covariance, message):
    with pytest.raises(InputError, match=message):
        from_gstools(covariance)
