import os
import shutil
import subprocess
import sys
from pathlib import Path

import kriging


def test_another_installation_does_not_count_as_compiled(tmp_path):
    for name in ("first", "second"):
        shutil.copytree(Path(kriging.__file__).parent, tmp_path / name / "kriging")

    def is_cold(name, before="pass"):
        script = f"from kriging import warmup as w; {before}; print(w.is_cold())"
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        command = [sys.executable, "-c", script]
        return subprocess.check_output(command, cwd=tmp_path / name, env=environment).strip()

    assert is_cold("first", before="(w.CACHE / w._mark()).touch()") == b"False"
    assert is_cold("second") == b"True"
