import dataclasses
import io

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

from kriging import (
    Exponential,
    FitError,
    Gaussian,
    InputError,
    KrigingWarning,
    Matern,
    Nugget,
    Spherical,
    empirical_variogram,
    fit_variogram,
    plot_variogram,
)
from kriging.model.geometry import Sphere

RNG = np.random.default_rng(0)
POINTS, NOISE = RNG.uniform(0, 60, (400, 3)), RNG.normal(size=400)
FOUR_WAYS = [0, 45, 90, 135]


def perfect(covariance, points=POINTS[:, :2], **settings):
    """The variogram that endless data would give."""
    variogram = empirical_variogram(points, NOISE, **settings)
    return dataclasses.replace(variogram, semivariance=variogram.expected(covariance))


def assert_recovered(fitted, true):
    for mine, other in zip(fitted.terms, true.terms, strict=True):
        for name, value in vars(other).items():
            if value is not None:
                assert_allclose(getattr(mine, name), value, rtol=1e-4)


@pytest.mark.parametrize("kind", [Exponential, Gaussian, Matern, Spherical])
@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_the_parameters_are_recovered_in_any_units(kind, unit):
    true = kind(2 * unit**2, 9 / unit) + Nugget(0.3 * unit**2)
    assert_recovered(fit_variogram(perfect(true, POINTS[:, :2] / unit), kind() + Nugget()), true)


def test_nested_structures_are_told_apart():
    true = Gaussian(1, 3) + Spherical(2, 22)
    assert_recovered(fit_variogram(perfect(true, bins=30), Gaussian() + Spherical()), true)


def test_what_is_given_is_held():
    variogram = perfect(Exponential(2, 9) + Nugget(0.3))
    term, nugget = fit_variogram(variogram, Exponential(length=7) + Nugget(0.1)).terms
    assert (term.length, nugget.sill) == (7, 0.1)
    assert term.sill == pytest.approx(2, rel=0.1)


@pytest.mark.parametrize(("geometry", "length"), [("plane", 12), ("sphere", 1200)])
def test_anisotropy_is_recovered_from_four_directions(geometry, length):
    true = Exponential(2, length, azimuth=110, ratio=0.4)
    variograms = [perfect(true, azimuth=each, geometry=geometry) for each in FOUR_WAYS]
    fitted = fit_variogram(variograms, Exponential(azimuth=None, ratio=None))
    assert_recovered(fitted, true)
    # Or the azimuth would be taken at the centre of whatever data the model met next.
    assert (fitted.origin is not None) == (geometry == "sphere")


def test_zonal_anisotropy_is_found_on_the_whole_globe():
    rng = np.random.default_rng(2)
    points = np.c_[rng.uniform(0, 360, 20_000), np.degrees(np.arcsin(rng.uniform(-1, 1, 20_000)))]
    scaled, wavenumbers = Sphere().embed(points) / [500, 500, 200], rng.normal(size=(3, 400))
    wavenumbers *= 2**0.5 / wavenumbers.std(axis=1, keepdims=True)
    waves = scaled @ wavenumbers + rng.uniform(0, 2 * np.pi, 400)
    settings = {"geometry": "sphere", "cutoff": 1000}
    values = np.cos(waves).sum(axis=1)
    variograms = [empirical_variogram(points, values, azimuth=a, **settings) for a in (0, 90)]
    fitted = fit_variogram(variograms, Gaussian(azimuth=90, ratio=None, origin=(0, 0)))
    assert (fitted.length, fitted.ratio) == pytest.approx((500, 0.4), rel=0.1)


def test_a_vertical_length_needs_a_vertical_variogram():
    true, unknown = Exponential(2, (12, 7, 3)), Exponential(length=(None, None, None))
    variograms = [perfect(true, POINTS, azimuth=each) for each in (0, 90)]
    with pytest.raises(InputError, match="with an elevation"):
        fit_variogram(variograms, unknown)
    variograms.append(perfect(true, POINTS, azimuth=0, elevation=90))
    assert_recovered(fit_variogram(variograms, unknown), true)


def test_a_field_stretched_to_the_north_east_is_found_so():
    rng = np.random.default_rng(1)
    points = rng.uniform(0, 200, (5000, 2))
    along = points @ np.array([[1, 1], [1, -1]]) / 2**0.5 / [14, 4]
    waves = along @ rng.normal(0, 2**0.5, (2, 500)) + rng.uniform(0, 2 * np.pi, 500)
    values = np.cos(waves).sum(axis=1)
    variograms = [empirical_variogram(points, values, cutoff=30, azimuth=a) for a in FOUR_WAYS]
    fitted = fit_variogram(variograms, Gaussian(azimuth=None, ratio=None))
    assert fitted.azimuth == pytest.approx(45, abs=5)
    assert fitted.ratio == pytest.approx(4 / 14, abs=0.05)


@pytest.mark.parametrize(
    ("true", "message"),
    [(Nugget(1), "pure noise; try"), (Exponential(1, 1e7), "does not level off.*try a trend")],
)
def test_a_doubtful_fit_says_what_to_try(true, message):
    with pytest.warns(KrigingWarning, match=message):
        fit_variogram(perfect(true))


def test_what_cannot_be_fitted_says_why():
    with pytest.raises(FitError, match="2 bins cannot fix 3 parameters"):
        fit_variogram(empirical_variogram(POINTS, NOISE, bins=2))
    with pytest.raises(FitError, match="every value is the same"):
        fit_variogram(empirical_variogram(POINTS, np.full(400, 0.1)))
    with pytest.raises(InputError, match="3 or more azimuths"):
        fit_variogram(perfect(Nugget(1)), Exponential(azimuth=None, ratio=None))
    with pytest.raises(InputError, match="such as Spherical"):
        fit_variogram(perfect(Nugget(1)), "spherical")
    with pytest.raises(InputError, match="empirical_variogram"):
        fit_variogram(POINTS)


def test_the_plot_shows_each_direction_with_its_own_curve():
    true = Exponential(2, 12, azimuth=90, ratio=0.4)
    variograms = [perfect(true, azimuth=each) for each in (0, 90)]
    ax = plot_variogram(variograms, true, noise=0.5, ax=Figure().subplots())
    ax.figure.savefig(io.BytesIO())
    assert ax.get_legend().get_texts()[1].get_text() == "azimuth 90° ± 22.5°"
    for variogram, dots, line in zip(variograms, ax.collections, ax.lines, strict=True):
        distance, semivariance = dots.get_offsets().T
        assert_allclose(semivariance, variogram.semivariance)
        assert_allclose(np.interp(distance, *line.get_data()), semivariance + 0.5, rtol=1e-3)
