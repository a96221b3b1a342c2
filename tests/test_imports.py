"""Imports run one way, between files and between folders, and stay light."""

import ast
import functools
import graphlib
import subprocess
import sys
from pathlib import Path

import pytest

import kriging
from kriging import warmup

ROOT = Path(kriging.__file__).parents[1]
# A room uses only those before it. A file at the top of a package is a room of its own.
ROOMS = {
    "kriging": """
        errors arguments arrays hosts executor chunks memory loops model space operators solvers
        fitting posterior scikit_learn estimator_checks estimator model_syntax model_file warmup
        converters approximate variograms validation series
        """,
    "pipeline": """
        terminal options grids inputs targets result store cluster series job modelling plotting
        accessor samples commands cli registration __main__
        """,
}


@functools.cache
def modules():
    """The path of each module of the two packages, by its name."""
    paths = (path for package in ROOMS for path in (ROOT / package).rglob("*.py"))
    return {
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
        for path in paths
    }


@functools.cache
def imports_of(module, *, for_types=True):
    """The modules that one imports, at any depth of its code."""
    found, nodes = set(), [ast.parse(modules()[module].read_text(encoding="utf-8"))]
    for node in nodes:
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            inner = (f"{node.module}.{alias.name}" for alias in node.names)
            found |= {name if name in modules() else node.module for name in inner}
        elif for_types or not (
            isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"
        ):
            nodes.extend(ast.iter_child_nodes(node))
    return found


def test_the_mathematics_imports_nothing_of_the_job():
    own = [module for module in modules() if module.startswith("kriging")]
    imported = {name.partition(".")[0] for module in own for name in imports_of(module)}
    assert "numpy" in imported
    assert not imported & {"dask", "distributed", "xarray", "zarr", "pipeline"}


@pytest.mark.parametrize("package", ROOMS)
def test_each_room_uses_only_earlier_rooms(package):
    rank = {room: k for k, room in enumerate(ROOMS[package].split())}
    rooms = {name: name.split(".")[1] for name in modules() if name.startswith(f"{package}.")}
    assert set(rooms.values()) == set(rank), "give each new room its place in ROOMS"
    backward = [
        f"{module} imports {other}"
        for module, room in rooms.items()
        for other in sorted(imports_of(module) & rooms.keys())
        if rank[rooms[other]] > rank[room]
    ]
    assert backward == []


def test_no_files_import_each_other():
    graph = {module: imports_of(module, for_types=False) - {module} for module in modules()}
    assert set(graphlib.TopologicalSorter(graph).static_order()) > set(modules())


def test_every_public_name_loads():
    assert all(getattr(kriging, name).__doc__ for name in kriging.__all__)


def test_the_estimator_loads_no_plotting_or_tables():
    script = "import sys; from kriging import Kriging; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True)
    assert not {b"matplotlib", b"pandas", b"sklearn"} & set(loaded.stdout.split())


def test_a_large_fit_waits_for_no_part_of_scipy_and_a_small_one_limits_its_blas():
    script = """
import sys, numpy as np, threadpoolctl, pipeline.job.schedule
from kriging import Kriging
from kriging.executor import scipy_linalg, serial_blas
points = np.random.default_rng(0).random((2100, 2))
Kriging().fit(points, np.sin(9 * points).sum(axis=1)).predict(points + 0.1, True)
assert not {"scipy.linalg", "scipy.sparse", "scipy.special"} & set(sys.modules)
threads = lambda: {each["num_threads"] for each in threadpoolctl.threadpool_info()}
before = threads()
with serial_blas():
    scipy_linalg()
    assert threads() == {1}
assert threads() == before
"""
    warmup.compile_all()  # Numba's compiler does import SciPy.
    subprocess.run([sys.executable, "-W", "ignore", "-c", script], check=True)
