"""The cache of compiled code."""

import os
import resource
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import kriging

SCRIPT = """
import numpy as np
from kriging.loops.pairs import square_distances
out = np.zeros(1)
square_distances(0, 1, np.array([[3.0]]), 0, np.array([[5.0]]), out)
assert out[0] == 4
print("loaded" if square_distances._whole.stats.cache_hits else "compiled")
"""


@pytest.fixture
def run(tmp_path):
    """Calls one small loop in a new process, from the installation of that name."""

    def called(name, **options):
        if not (tmp_path / name).exists():
            shutil.copytree(Path(kriging.__file__).parent, tmp_path / name / "kriging")
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        command = [sys.executable, "-B", "-c", SCRIPT]
        options |= {"cwd": tmp_path / name, "env": environment, "text": True}
        return subprocess.check_output(command, **options).strip()

    return called


def test_installations_share_code_until_a_callee_is_edited(run, tmp_path):
    assert [run("first"), run("second")] == ["compiled", "loaded"]
    with open(tmp_path / "second/kriging/loops/profiles.py", "a") as callee:
        callee.write("# edited\n")
    assert run("second") == "compiled"


def test_a_full_or_damaged_cache_only_costs_time(run, tmp_path):
    def quota():
        resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))

    folder = tmp_path / "cache/kriging-pipeline"
    assert run("first", preexec_fn=quota) == "compiled"
    assert not list(folder.iterdir())
    run("first")
    [code] = folder.iterdir()
    code.write_bytes(code.read_bytes()[:500])
    assert run("first") == "compiled"
