import json
from dataclasses import astuple
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread
from numpy.testing import assert_allclose

import kriging
import pipeline
from kriging import Exponential, Kriging, KrigingWarning, Spherical, save_model

ZINC = "validate wells.csv --var zinc"
TRUE = Kriging(Exponential(1, 10), noise=0.2, log=True)


def assert_same(printed, result):
    scores = json.loads(printed)["scores"]
    assert list(scores) == list(result.scores)
    for name, each in result.scores.items():
        assert_allclose(*np.array([[*scores[name].values()], astuple(each)], float), rtol=1e-5)


def test_the_command_and_both_python_twins_agree(krige, wells):
    save_model(TRUE, "true.json")
    design = {"holdout": "blocks", "fraction": 0.3, "folds": 2, "size": 15, "seed": 4}
    flags = " ".join(f"--{name} {value}" for name, value in design.items())
    flags += " --drift slope --error spread --json"
    status, printed, _ = krige(f"{ZINC} --model true.json --covariance spherical {flags}")
    assert status == 0
    # The file takes logs, so the other model does too.
    models = {"true.json": TRUE, "spherical": Kriging(Spherical(), log=True, seed=4)}
    data = {"points": wells[["x", "y"]], "values": wells.zinc, "drift": wells.slope, "error": 0.3}
    assert_same(printed, kriging.validate(models, **data, **design))
    models = {"true.json": Path("true.json"), "spherical": Spherical()}
    options = {"var": "zinc", "drift": "slope", "error": "spread"}
    assert_same(printed, pipeline.validate(wells, models=models, **options, **design))


def test_by_default_it_prints_the_fitted_model_beside_the_baseline(krige, wells):
    status, printed, _ = krige(f"{ZINC} --log --plot calibration.png")
    title, _, model, baseline = printed.splitlines()
    assert (status, title) == (0, "60 observations held out, in natural logs")
    assert model.startswith("default")
    assert baseline.startswith("linear interpolation")
    assert imread("calibration.png").std() > 0


def test_files_of_one_name_are_told_apart_by_their_folders(krige, wells):
    for folder in ("a", "b"):
        Path(folder).mkdir()
        save_model(TRUE, f"{folder}/m.json")
    scores = json.loads(krige(f"{ZINC} --model a/m.json --model b/m.json --json")[1])["scores"]
    assert scores["a/m.json"] == scores["b/m.json"]


def test_slices_are_pooled_and_an_empty_one_is_named(krige, weeks):
    status, printed, log = krige("validate weeks.nc --json")
    assert (status, "1 of the 3 slices" in log, "2024-01-22: " in log) == (0, True, True)
    assert json.loads(printed)["scores"]["default"]["count"] == round(0.2 * 126) + round(0.2 * 252)
    with pytest.warns(KrigingWarning):
        assert_same(printed, pipeline.validate(weeks.sst))
    assert krige("validate weeks.nc --slice 2024-02")[1].startswith("50 observations")


@pytest.mark.slow
def test_workers_give_the_same_scores(krige, weeks):
    line = "validate weeks.nc --slice 2024-02 --operator tree --tol 1e-9 --json"
    status, printed, _ = krige(f"{line} --workers 2 --chunks 3")
    assert status == 0
    assert_same(printed, pipeline.validate("weeks.nc", slice="2024-02", operator="tree", tol=1e-9))


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--holdout fog", "clouds, blocks, random"),
        ("--fraction 20", "between 0 and 1"),
        ("--folds 9 --fraction 0.5", "at most 1/9"),
        ("--folds 400", "too few"),
        ("--plot scores.txt", ".png"),
        ("--model absent.json", "absent.json"),
        ("--model logs.json --model plain.json", "logs.json takes logs and plain.json does not"),
        ("--model plain.json --log", "conflicts"),
    ],
)
def test_a_mistake_gets_one_message(krige, wells, flags, message):
    save_model(TRUE, "logs.json")
    save_model(Kriging(Exponential(1, 10)), "plain.json")
    status, printed, log = krige(f"{ZINC} {flags}")
    assert (status, printed, log.count("\n")) == (2, "", 1)
    assert message in log
