"""Answers that KT3D and gstat gave, on the real data."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import RegularGridInterpolator

from kriging import (
    Exponential,
    Kriging,
    Nugget,
    Spherical,
    empirical_variogram,
    fit_variogram,
)


def ascii_grid(path):
    """The cells' centres, (rows, columns, 2), and their values, south row first."""
    lines = [line.lower().split() for line in path.read_text().splitlines()]
    header = {words[0]: float(words[1]) for words in lines if len(words) == 2}
    values = np.loadtxt(path, skiprows=len(header), max_rows=int(header["nrows"]))[::-1]
    axes = []
    for name, count in zip("xy", values.shape[::-1], strict=True):
        step = header.get("cellsize") or header[f"d{name}"]
        first = header.get(f"{name}llcenter") or header[f"{name}llcorner"] + step / 2
        axes.append(first + step * np.arange(count))
    values[values == header["nodata_value"]] = np.nan
    return np.stack(np.meshgrid(*axes), axis=-1), values


@pytest.fixture
def wells(data):
    table = np.loadtxt(data / "textbook/kt3d/test_data.txt")
    return table[:, :2], table[:, 2]


@pytest.fixture
def meuse(data):
    table = pd.read_csv(data / "textbook/meuse.csv")
    return empirical_variogram(table[["x", "y"]], table["zinc"], log=True)


@pytest.mark.parametrize(("answer", "trend"), [("test1", "constant"), ("test2", "linear")])
def test_kt3d_ordinary_and_universal(data, wells, answer, trend):
    targets, expected = ascii_grid(data / f"textbook/kt3d/{answer}_answer.asc")
    model = Kriging(Exponential(sill=500, length=1000), trend=trend).fit(*wells)
    assert_allclose(model.predict(targets), expected, rtol=1e-6)


def test_kt3d_external_drift(data, wells):
    targets, expected = ascii_grid(data / "textbook/kt3d/test3_answer.asc")
    cells, heights = ascii_grid(data / "textbook/kt3d/test3_dem.asc")
    height = RegularGridInterpolator((cells[0, :, 0], cells[:, 0, 1]), heights.T)
    model = Kriging(Spherical(sill=500, length=3000)).fit(*wells, drift=height(wells[0]))
    # This map passes through 0, where a relative tolerance alone means nothing.
    assert_allclose(model.predict(targets, drift=height(targets)), expected, rtol=1e-6, atol=1e-6)


def test_gstat_meuse_variogram(data, meuse):
    expected = pd.read_csv(data / "textbook/gstat_meuse_logzinc_variogram.csv")
    assert_array_equal(meuse.pairs, expected["np"])
    assert_allclose(meuse.distance, expected["dist"], rtol=1e-6)
    assert_allclose(meuse.semivariance, expected["gamma"], rtol=1e-6)


def test_gstat_meuse_fit(meuse):
    def misfit(covariance):
        misses = meuse.expected(covariance) - meuse.semivariance
        return np.sum(meuse.pairs * (misses / meuse.distance) ** 2)

    theirs = Spherical(0.59060780, 897.0209) + Nugget(0.05066243)
    ours = fit_variogram(meuse, Spherical() + Nugget())
    # gstat stops iterating a little short of the minimum.
    assert misfit(ours) <= misfit(theirs)
    for mine, other in zip(ours.terms, theirs.terms, strict=True):
        assert mine.sill == pytest.approx(other.sill, rel=2e-4)
    assert ours.terms[0].length == pytest.approx(897.0209, rel=2e-4)
