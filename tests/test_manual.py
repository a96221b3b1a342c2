"""The manual matches the product: its flags, names, paths and messages exist, and its code runs."""

import argparse
import ast
import re
import shlex
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import kriging
import pipeline
from pipeline import cli

ROOT = Path(__file__).parents[1]
PAGES = {
    path.stem: path.read_text(encoding="utf-8")
    for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
}
FLAG = re.compile(r"(?<![\w-])--[a-z][a-z-]*")
SLOW = {"papers", "xarray"}


def blocks(page, language):
    found = re.findall(r"^```(\w*)\n(.*?)^```$", PAGES[page], re.MULTILINE | re.DOTALL)
    return [code for named, code in found if named == language]


def flags_of_the_commands():
    actions = cli.build_parser()._actions
    (commands,) = (a.choices for a in actions if isinstance(a, argparse._SubParsersAction))
    actions += [action for command in commands.values() for action in command._actions]
    return {flag for action in actions for flag in action.option_strings if flag.startswith("--")}


def test_the_options_page_has_every_flag_and_no_other():
    flags, listed = flags_of_the_commands(), set(FLAG.findall(PAGES["options"]))
    assert {flag for flag in flags - listed if not flag.startswith("--no-")} == set()
    assert listed - flags == set()


def test_every_command_line_parses():
    shown = (code for page in PAGES for kind in ("", "sh") for code in blocks(page, kind))
    lines = re.findall(r"(?:^|\$ |\*  )krige ([^|>#\n]*)", "".join(shown).replace("\\\n", ""), re.M)
    parser, lines = cli.build_parser(), [line for line in lines if "INPUT" not in line]
    assert len(lines) > 30
    for line in lines:
        parser.parse_args(shlex.split(line))


def test_every_public_name_is_in_the_reference():
    public = {f"{m.__name__}.{name}" for m in (kriging, pipeline) for name in m.__all__}
    assert public <= set(re.findall(r"^::: (.+)", PAGES["api"], re.MULTILINE))
    assert [name for name in kriging.__all__ if f"{name}`" not in PAGES["python"]] == []


def test_the_paths_that_are_named_exist():
    pattern = r"`((?:kriging|pipeline|tests|benchmarks|hpc|\.ci)/[\w/.]*)`"
    paths = re.findall(pattern, "".join(PAGES.values()))
    assert paths
    assert [path for path in paths if not (ROOT / path).exists()] == []


def test_the_symptoms_are_the_products_own_words():
    sources = (path for name in ("kriging", "pipeline") for path in (ROOT / name).rglob("*.py"))
    nodes = (node for path in sources for node in ast.walk(ast.parse(path.read_bytes())))
    texts = "\n".join(str(node.value) for node in nodes if isinstance(node, ast.Constant)).lower()
    quoted = re.findall(r"“(.+?)”", PAGES["troubleshooting"].lower())
    parts = [part.strip() for message in quoted for part in message.split("…")]
    assert parts
    assert [part for part in parts if part not in texts] == []


@pytest.fixture
def readers_data(tmp_path, monkeypatch):
    """Small stand-ins for the arrays and files that the examples take the reader to have."""
    monkeypatch.chdir(tmp_path)
    random = np.random.default_rng(0)
    points = random.uniform([-20, 40], [-10, 50], (130, 2))
    values = 0.5 + 0.15 * np.sin(points / 2).sum(axis=1) + random.normal(0, 0.02, 130)
    lon, lat = np.linspace(-20, -18, 14), np.linspace(40, 42, 12)
    logs = np.sin(2 * lon) + np.cos(2 * lat[:, None]) + random.normal(0, 0.1, (3, 12, 14))
    logs[random.random(logs.shape) < 0.2] = np.nan
    weeks = pd.date_range("2024-06-03", periods=3, freq="7D")
    coords = {"time": weeks, "latitude": lat, "longitude": lon}
    chlorophyll = xr.DataArray(np.exp(logs), coords, name="chlor_a")
    Path("weeks").mkdir()
    chlorophyll.to_netcdf("weeks/june.nc")
    yield {
        "points": points[:120],
        "values": values[:120],
        "more_points": points[120:],
        "more_values": values[120:],
        "targets": points[:5] + 0.1,
        "days": np.arange(120) % 3,
        "day": 1,
        "lon": np.linspace(-20, -10, 30),
        "lat": np.linspace(40, 50, 30),
        "water": np.arange(30) + np.zeros((30, 1)) != 15,
        "chlorophyll": chlorophyll,
    }
    plt.close("all")


@pytest.mark.filterwarnings("ignore::kriging.KrigingWarning")
@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, marks=[pytest.mark.slow] if page in SLOW else [])
        for page in PAGES
        if blocks(page, "python")
    ],
)
def test_the_python_examples_run(page, readers_data):
    """A page's examples run in order, and share their names."""
    if "open_zarr" in PAGES[page]:
        day = readers_data["chlorophyll"].rename("chlorophyll").isel(time=[0])
        pipeline.run(day, "maps.zarr", log=True, interval=0.95)
    for code in blocks(page, "python"):
        exec(compile(code, f"{page}.md", "exec"), readers_data)
