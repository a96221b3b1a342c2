"""Imports run one way, and stay light."""

import ast
import subprocess
import sys
from pathlib import Path

import kriging


def test_the_mathematics_imports_nothing_of_the_job():
    imported = set()
    for path in Path(kriging.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                imported |= {alias.name.partition(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                imported.add(node.module.partition(".")[0])
    assert "numpy" in imported
    assert not imported & {"dask", "distributed", "xarray", "zarr", "pipeline"}


def test_every_public_name_loads():
    assert all(getattr(kriging, name).__doc__ for name in kriging.__all__)


def test_the_estimator_loads_no_plotting_or_tables():
    script = "import sys; from kriging import Kriging; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True)
    assert not {b"matplotlib", b"pandas", b"sklearn"} & set(loaded.stdout.split())
