"""The peers' own virtual environment, which keeps their pins apart from ours."""

import os
import subprocess
import sys
from pathlib import Path

HERE = Path(__file__).parent
FOLDER = HERE.parent / ".venv-peers"
PYTHON = FOLDER / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
PACKAGES = {
    "GPBoost": "gpboost==1.8.*",
    "ferreus-rbf": "ferreus-rbf==0.3.*",
    "ferreus-bbfmm": "ferreus-bbfmm==0.3.*",
    "PyKrige": "pykrige==1.7.*",
    "DINEOF": "pydineof==0.1.*",
    "GSTools": "gstools==1.7.*",  # Its Rust core kriges three times slower than its Cython one.
}


def install(peer: str) -> str | None:
    """Install a peer if need be. Returns the reason if that cannot be done."""
    steps = [[str(PYTHON), "-m", "pip", "install", "--quiet", PACKAGES[peer]]]
    if not PYTHON.exists():
        print(f"Setting up {FOLDER.name}", file=sys.stderr)
        steps.insert(0, [_interpreter(), "-m", "venv", "--clear", str(FOLDER)])
    for step in steps:
        done = subprocess.run(step, capture_output=True, text=True)
        if done.returncode:
            return last_line(done.stdout + done.stderr)
    return None


def last_line(output: str) -> str:
    return (output.strip().splitlines() or ["no message"])[-1][:160]


def _interpreter() -> str:
    """Python 3.12, on which every peer is known to run, from the path or pyenv; else this one."""
    command = ["python3.12", "-c", "import sys; print(sys.executable)"]
    try:
        found = subprocess.run(
            command, capture_output=True, text=True, env=os.environ | {"PYENV_VERSION": "3.12"}
        )
    except OSError:
        return sys.executable
    return sys.executable if found.returncode else found.stdout.strip()
