import subprocess
import sys

import pytest

from kriging import InputError
from pipeline import cli
from pipeline.options import Options
from pipeline.options.command_line import options_from, settings_from
from pipeline.options.job_file import read_job_file

JOB = "inputs = ['semaine à.nc']\noutput = 'maps.zarr'\nlog = true\nmax-distance = 50\n"
SETTINGS = {"inputs": ("semaine à.nc",), "output": "maps.zarr", "log": True, "max_distance": 50}


def parse(*arguments):
    return cli.build_parser().parse_args(["run", *map(str, arguments)])


def test_flags_job_files_and_python_agree(tmp_path):
    (tmp_path / "job.toml").write_text(
        "bbox = [-1e1, 2, 3, 4]\ntrend = -2.5\nlog = true\ndrift = ['a', 'b']\nchunks = 3\n"
    )
    flags = "--bbox -1e1 2 3 4 --trend -2.5 --log --drift a --drift b --chunks 3"
    python = Options(bbox=(-10, 2, 3, 4), trend=-2.5, log=True, drift=["a", "b"], chunks=3)
    assert vars(options_from(parse(*flags.split()))) == vars(python)
    assert vars(options_from(parse("--config", tmp_path / "job.toml"))) == vars(python)


def test_flags_override_a_job_file_and_its_rival_options(tmp_path):
    (tmp_path / "job.toml").write_text(JOB + "workers = 8\n", encoding="utf-8")
    given = parse(
        "other.nc", "--no-log", "--scheduler", "s.json", "--config", tmp_path / "job.toml"
    )
    assert settings_from(given) == SETTINGS | {
        "inputs": ["other.nc"],
        "log": False,
        "scheduler": "s.json",
    }


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32"])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_a_job_file_reads_the_same_however_it_was_saved(tmp_path, encoding, ending):
    (tmp_path / "job.toml").write_bytes(JOB.replace("\n", ending).encode(encoding))
    assert read_job_file(tmp_path / "job.toml") == SETTINGS


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"wrokers = 2", "Did you mean 'workers'"),
        (b"workers = 0", "whole number from 1"),
        (b"workers = true", "whole number"),
        (b"log = 'no'", "true or false"),
        (b"tol = nan", "between 0 and 1"),
        (b"model = 2024-01-01", "a name or a path"),
        (b"max_distance = 1\nmax-distance = 2", "twice"),
        (b"[model]\nsill = 1", "top level"),
        (b"output = 3", "output must be text"),
        (b"var = chlor_a", "not TOML"),
        (b"var = 'ok'\noutput = 'd\xe9j\xe0'", "Line 2 is not UTF-8"),
        (b"bbox = " + b"[" * 100_000, "nested too deeply"),
        (b"grid = 'a.nc'\nresolution = 1", "not both"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_job_file_is_refused_by_name_and_cause(tmp_path, content, cause):
    (tmp_path / "job.toml").write_bytes(content)
    with pytest.raises(InputError, match=cause) as refusal:
        read_job_file(tmp_path / "job.toml")
    assert "job.toml" in str(refusal.value)


def test_a_job_file_is_never_executed_or_expanded(tmp_path):
    mark = tmp_path / "mark"
    code = f'__import__("pathlib").Path("{mark}").touch()'
    (tmp_path / "job.py").write_text(code)
    with pytest.raises(InputError, match="not TOML"):
        read_job_file(tmp_path / "job.py")
    (tmp_path / "job.toml").write_text(f"var = '{code}'\noutput = '$(touch {mark})$HOME'")
    assert read_job_file(tmp_path / "job.toml") == {"var": code, "output": f"$(touch {mark})$HOME"}
    assert not mark.exists()


def test_help_loads_no_numerical_library():
    script = (
        "import sys; from pipeline import cli; cli.build_parser().format_help();"
        "print(*sorted({'numpy', 'xarray', 'dask', 'numba', 'rich'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == ""
