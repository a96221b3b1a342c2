import subprocess
import sys

import pytest

from pipeline.grids.units import conversion, size_in


@pytest.mark.parametrize(
    ("number", "unit", "into", "right"),
    [
        (2e-6, "kg m-3", "mg/m^3", 2),
        (2, "µg/l", "milligram m-3", 2),
        (2, "UMOL/KG", "mmol kg-1", 0.002),
        (2, "MG/M^3", "mg m-3", 2),
        (20, "degrees C", "Kelvin", 293.15),
        (212, "°F", "deg_C", 100),
        (20, "ITS-90", "degC", 20),
        (1013, "mb", "Pa", 101300),
        (5, "db", "DBAR", 5),
        (1, "nmi", "KM", 1.852),
        (10, "mph", "m s**-1", 4.4704),
        (50, "percent", "1", 0.5),
        (35, "PSU", "1e-3", 35),
        (35, "ppt", "0.001", 35),
        (35, "PSS-78", "1", 35),
        (2, "Mg/l", "mg/l", 2),
        (2, "µM", "mmol m-3", 2),
        (3, "mg chl m^-3", "mg Chl m-3", 3),
    ],
)
def test_conversions(number, unit, into, right):
    assert conversion(unit, into)(number) == pytest.approx(right, rel=1e-12)


@pytest.mark.parametrize(
    ("unit", "into"),
    [
        ("umol/kg", "umol/l"),
        ("s", "Hz"),
        ("ppt", "ppb"),
        ("degree", "1"),
        ("1", "1e-3"),
        ("lg(re 1 mg m-3)", "mg m-3"),
        ("log10(mg m-3)", "mg m-3"),
        ("mg m3", "mg m-3"),
        ("days since 2000-01-01", "days"),
        ("N/A", "N A-1"),
    ],
)
def test_what_does_not_convert(unit, into):
    assert conversion(unit, into) is None


def test_sizes():
    assert size_in("US survey foot", "m") == pytest.approx(1200 / 3937)
    assert size_in("100 km", "m") == 1e5
    assert size_in("degC", "K") is None
    assert size_in("", "m") is None


def test_an_ordinary_grid_needs_no_library():
    code = (
        "import sys; from pipeline.grids.units import *; size_in('degrees_east', 'm'); "
        "conversion('mg m-3', 'mg m-3'); sys.exit('cf_units' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
