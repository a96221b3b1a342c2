"""PyKrige, run here, against the model that `from_pykrige` makes of it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pykrige import OrdinaryKriging, OrdinaryKriging3D, UniversalKriging, UniversalKriging3D

from kriging import Exponential, InputError, Kriging, KrigingWarning, Nugget, from_pykrige

RNG = np.random.default_rng(0)
POINTS = RNG.uniform(0, 100, (80, 3))
VALUES = np.sin(POINTS / 15).sum(axis=1) + POINTS[:, 0] / 50 + RNG.normal(0, 0.1, 80)
# Inside the data, beyond it, and on it.
TARGETS = np.vstack([RNG.uniform(-20, 120, (40, 3)), POINTS[:5]])
PARAMETERS = {"psill": 2.0, "range": 45.0, "nugget": 0.1}


def covariate(points):
    return np.cos(points[:, 0] / 20) * points[:, 1]


def assert_same(theirs, model, dimensions, drift=None, **extra):
    points, targets = POINTS[:, :dimensions], TARGETS[:, :dimensions]
    mean, variance = theirs.execute("points", *targets.T, **extra)
    model.fit(points, VALUES, drift=drift and drift(points))
    estimate, std = model.predict(targets, return_std=True, drift=drift and drift(targets))
    assert_allclose(estimate, mean, rtol=0, atol=1e-6)
    assert_allclose(std**2 + model.noise_, variance, rtol=0, atol=1e-6)


def test_the_parameters_by_hand():
    theirs = OrdinaryKriging(
        *POINTS.T[:2],
        VALUES,
        "exponential",
        [2.1, 90, 0.1],
        anisotropy_scaling=2,
        anisotropy_angle=30,
    )
    assert_same(theirs, Kriging(Exponential(2, 30, azimuth=60, ratio=0.5) + Nugget(0.1)), 2)


@pytest.mark.parametrize("kind", ["exponential", "gaussian", "spherical"])
@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize(("scaling", "angle"), [(1, 0), (3, 25), (0.4, 110), (2, 0)])
def test_ordinary(kind, exact, scaling, angle):
    settings = {"anisotropy_scaling": scaling, "anisotropy_angle": angle, "exact_values": exact}
    theirs = OrdinaryKriging(*POINTS.T[:2], VALUES, kind, PARAMETERS, **settings)
    model = from_pykrige(kind, PARAMETERS, **settings)
    assert from_pykrige(theirs).get_params() == model.get_params()
    assert_same(theirs, model, 2)


def test_a_model_that_pykrige_fitted():
    theirs = OrdinaryKriging(*POINTS.T[:2], VALUES, "spherical")
    assert_same(theirs, from_pykrige(theirs), 2)


@pytest.mark.parametrize("scaling", [1, 3])
def test_universal(scaling):
    settings = {"anisotropy_scaling": scaling, "anisotropy_angle": 70}
    theirs = UniversalKriging(
        *POINTS.T[:2], VALUES, "spherical", PARAMETERS, drift_terms=["regional_linear"], **settings
    )
    assert_same(theirs, from_pykrige(theirs), 2)


def test_a_quadratic_trend():
    powers = [(1, 0), (0, 1), (2, 0), (1, 1), (0, 2)]
    functions = [lambda x, y, i=i, j=j: (x / 100) ** i * (y / 100) ** j for i, j in powers]
    drift = {"drift_terms": ["functional"], "functional_drift": functions}
    theirs = UniversalKriging(*POINTS.T[:2], VALUES, "exponential", PARAMETERS, **drift)
    assert_same(theirs, from_pykrige("exponential", PARAMETERS).set_params(trend="quadratic"), 2)


@pytest.mark.parametrize("terms", [["specified"], ["specified", "regional_linear"]])
def test_external_drift(terms):
    drift = {"drift_terms": terms, "specified_drift": [covariate(POINTS)]}
    theirs = UniversalKriging(*POINTS.T[:2], VALUES, "exponential", PARAMETERS, **drift)
    with pytest.warns(KrigingWarning, match="pass their values as drift="):
        model = from_pykrige(theirs)
    assert_same(theirs, model, 2, covariate, specified_drift_arrays=[covariate(TARGETS)])


@pytest.mark.parametrize("universal", [False, True])
@pytest.mark.parametrize(("y", "z", "angle"), [(1, 1, 0), (1, 5, 0), (2, 0.5, 0), (2, 5, 35)])
def test_three_dimensions(universal, y, z, angle):
    settings = {"anisotropy_scaling_y": y, "anisotropy_scaling_z": z, "anisotropy_angle_z": angle}
    settings |= {"drift_terms": ["regional_linear"]} if universal else {}
    kind = UniversalKriging3D if universal else OrdinaryKriging3D
    theirs = kind(*POINTS.T, VALUES, "exponential", PARAMETERS, **settings)
    assert_same(theirs, from_pykrige(theirs), 3)


def test_the_sphere_across_the_date_line():
    def by_chord(parameters, degrees):
        chord = 2 * 6371 * np.sin(np.radians(degrees) / 2)
        return parameters[0] * (1 - np.exp(-chord / parameters[1]))

    points, targets = ((each[:, :2] + [130, -50]) for each in (POINTS, TARGETS))
    theirs = OrdinaryKriging(
        *points.T, VALUES, "custom", [2, 3000], by_chord, coordinates_type="geographic"
    )
    mean, variance = theirs.execute("points", *targets.T)
    points[:, 0] = (points[:, 0] + 180) % 360 - 180
    model = Kriging(Exponential(2, 3000), geometry="sphere").fit(points, VALUES)
    estimate, std = model.predict(targets, return_std=True)
    assert_allclose([estimate, std**2], [mean, variance], rtol=0, atol=1e-6)


def test_a_geographic_model_converts_only_when_told_to_approximate():
    points, targets = POINTS[:, :2] / 50, TARGETS[:, :2] / 50
    theirs = OrdinaryKriging(
        *points.T, VALUES, "exponential", [2, 1, 0.1], coordinates_type="geographic"
    )
    with pytest.raises(InputError, match="approximate=True"):
        from_pykrige(theirs)
    model = from_pykrige(theirs, approximate=True).fit(points, VALUES)
    assert_allclose(model.predict(targets), theirs.execute("points", *targets.T)[0], atol=1e-4)


@pytest.mark.parametrize(
    ("arguments", "settings", "message"),
    [
        (("linear", [1, 0]), {}, "no exact twin here; these convert: exponential"),
        (("gaussian",), {}, r"must be \[sill, range, nugget\]"),
        (("gaussian", [1, 5, 2]), {}, "a nugget from 0 to the sill"),
        (("gaussian", PARAMETERS), {"anisotropy": 2}, "unknown setting 'anisotropy'"),
        (("gaussian", PARAMETERS), {"anisotropy_scaling": 0}, "scaling of 0"),
        (("gaussian", PARAMETERS), {"anisotropy_scaling_z": 3, "anisotropy_angle_x": 20}, "dips"),
        ((3.5,), {}, "not a float"),
    ],
)
def test_what_has_no_twin_is_refused(arguments, settings, message):
    with pytest.raises(InputError, match=message):
        from_pykrige(*arguments, **settings)
