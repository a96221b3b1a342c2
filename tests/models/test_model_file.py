import dataclasses
import json
import os
import pickle
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kriging import Kriging, load_model, save_model
from kriging.errors import InputError
from kriging.model.covariances import KINDS, Exponential, Matern, Nugget
from kriging.model_file import MAX_BYTES, ModelFile

# Users hold files like this one. It must never be edited, and must always be read.
VERSION_1 = Path(__file__).with_name("version_1.json")
TERM = {"kind": "exponential", "sill": 2, "length": 80}


def test_version_1_is_read_and_written_as_it_always_was(tmp_path):
    model = ModelFile(
        covariance=Matern(2, 80, nu=1.5, azimuth=60, ratio=0.5, origin=(-20, 45)) + Nugget(0.1),
        noise=0.01,
        geometry="sphere",
        log=True,
        trend="linear",
    )
    assert ModelFile.read(VERSION_1) == model
    model.write(tmp_path / "model.json")
    assert (tmp_path / "model.json").read_text() == VERSION_1.read_text()
    assert [path.name for path in tmp_path.iterdir()] == ["model.json"]


def test_a_short_file_leaves_the_rest_to_the_job():
    model = ModelFile.from_dict({"covariance": [TERM]})
    assert model.arguments() == {"covariance": Exponential(2, 80)}


def test_null_asks_for_a_fit():
    term = TERM | {"length": [None, 3], "ratio": None}
    model = ModelFile.from_dict({"covariance": [term], "noise": None})
    assert model == ModelFile(covariance=Exponential(2, (None, 3), ratio=None), noise="fit")
    assert ModelFile.from_json(model.to_json()) == model


@pytest.mark.parametrize("kind", KINDS.values())
@given(number=st.floats(1e-300, 1e300), trend=st.floats(-1e9, 1e9))
def test_every_kind_keeps_every_digit(kind, number, trend):
    names = {field.name for field in dataclasses.fields(kind)} & {"sill", "length", "period"}
    model = ModelFile(covariance=kind(**dict.fromkeys(names, number)), noise=number, trend=trend)
    assert ModelFile.from_json(model.to_json()) == model


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_a_file_is_read_however_an_editor_saved_it(tmp_path, encoding):
    text = VERSION_1.read_text().replace("\n", "\r\n").replace("matern", "Matérn")
    text = text.replace("sphere", " SPHERE").replace("linear", "Linear")
    (tmp_path / "model.json").write_bytes(text.encode(encoding))
    assert ModelFile.read(tmp_path / "model.json") == ModelFile.read(VERSION_1)


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ({"kind": "exponential", "sill": 1}, '"length" is missing; give a number, or null'),
        ({"kind": "nugget"}, '"sill" is missing'),
        ({"sill": 1}, '"kind", one of exponential, matern'),
        (TERM | {"kind": "exponental"}, 'did you mean "exponential".*matern, gaussian'),
        (TERM | {"kind": ["exponential"]}, "unknown kind"),
        (TERM | {"range": 3}, 'exponential parameter "range".*sill, length, azimuth'),
        (TERM | {"sill": "2"}, "without quotes"),
        (TERM | {"sill": True}, "finite number, not true"),
        (TERM | {"sill": float("nan")}, "finite number, not NaN"),
        (TERM | {"sill": 10**400}, "finite number"),
        (TERM | {"sill": [1, 2]}, "sill must be"),
        (TERM | {"length": -1}, "length must be above 0"),
        (TERM | {"ratio": 2}, "minor over major"),
        (TERM | {"kind": "matern", "nu": 2}, "0.5, 1.5 or 2.5"),
        (TERM | {"kind": "matern", "nu": None}, "nu is not fitted"),
    ],
)
def test_a_mistake_in_a_term_is_named(term, message):
    with pytest.raises(InputError, match=f"term 2: .*{message}"):
        ModelFile.from_json(json.dumps({"covariance": [TERM, term]}))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 3, "novelty": 1}, "format version 3.*upgrade"),
        ({"version": 0}, '"version" must be 1'),
        ({"nugget": 1}, 'unknown key "nugget".*covariance, noise'),
        ({"covariance": []}, "at least one term"),
        ({"noise": -1}, "variance"),
        ({"geometry": "globe"}, "plane, sphere"),
        ({"trend": "cubic"}, "constant, linear, quadratic, or a number"),
        ({"log": "yes"}, "true or false"),
        ({"\x1b[2J": 1}, r'"\\u001b\[2J"'),
    ],
)
def test_a_mistake_in_the_file_is_named(change, message):
    with pytest.raises(InputError, match=message):
        ModelFile.from_dict({"covariance": [TERM]} | change)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b" \n", "the file is empty"),
        (b'{\n"noise": 0,01}', "line 2, column 12: the decimal mark"),
        (b'{"noise": 1,\n}', "a comma follows the last item"),
        (b"// mine\n{}", "no comments"),
        (b"```json\n{}\n```", "code fence"),
        ("{“noise”: 1}".encode(), "quotes must be plain"),
        (b'{"noise": None}', "write null"),
        (b'{"noise": 1, "noise": 2}', '"noise" is given twice'),
        (b'{"noise": 1}', '"covariance" is missing'),
        (b"[1]", "a JSON object"),
        (b"[" * 200_000, "not JSON"),
        (b" " * (MAX_BYTES + 1), "over 1,000,000 bytes"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_what_is_no_model_is_refused_with_the_files_name(tmp_path, content, message):
    (tmp_path / "mine.json").write_bytes(content)
    with pytest.raises(InputError, match=f"mine.json.*{message}"):
        ModelFile.read(tmp_path / "mine.json")


json_values = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text(max_size=4),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=2), inner),
    max_leaves=4,
)


@pytest.mark.parametrize("key", ["kind", "length", "origin", "covariance", "trend", "version"])
@given(value=json_values)
def test_any_value_is_read_or_refused_cleanly(key, value):
    document = json.loads(VERSION_1.read_text())
    (document if key in document else document["covariance"][0])[key] = value
    try:
        model = ModelFile.from_json(json.dumps(document))
    except InputError:
        return
    assert ModelFile.from_json(model.to_json()) == model


def test_paths_that_cannot_be_used_are_named(tmp_path):
    with pytest.raises(InputError, match=r"cannot read .*absent\.json"):
        ModelFile.read(tmp_path / "absent.json")
    (tmp_path / "folder").mkdir()
    with pytest.raises(InputError, match=r"cannot write .*folder"):
        ModelFile.read(VERSION_1).write(tmp_path / "folder")
    assert [path.name for path in tmp_path.iterdir()] == ["folder"]


def test_a_link_or_a_pipe_is_written_through_and_not_replaced(tmp_path):
    model = ModelFile.read(VERSION_1)
    (tmp_path / "link").symlink_to("model.json")
    model.write(tmp_path / "link")
    assert ModelFile.read(tmp_path / "model.json") == model
    os.mkfifo(tmp_path / "pipe")
    with open(os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK), "rb") as pipe:
        model.write(tmp_path / "pipe")
        assert ModelFile.from_json(pipe.read()) == model


def test_a_pickle_is_never_run(tmp_path):
    class Trap:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "sprung"),)

    for protocol in (0, 5):
        (tmp_path / "model.json").write_bytes(pickle.dumps(Trap(), protocol))
        with pytest.raises(InputError, match="not JSON"):
            load_model(tmp_path / "model.json")
    assert not (tmp_path / "sprung").exists()


def test_a_saved_fit_gives_the_same_map_without_fitting_again(tmp_path):
    rng = np.random.default_rng(0)
    points, targets = rng.uniform(0, 9, (2, 300, 2))
    values = np.exp(np.sin(points[:, 0]) + points[:, 1] / 5 + rng.normal(0, 0.2, 300))
    model = Kriging(geometry="sphere", log=True, trend="linear", calibrate=False)
    save_model(model.fit(points, values), tmp_path / "model.json")
    loaded = load_model(tmp_path / "model.json", threads=1)
    assert (loaded.covariance, loaded.noise, loaded.threads) == (model.covariance_, model.noise_, 1)
    again = loaded.fit(points, values).predict(targets, return_std=True)
    np.testing.assert_allclose(again, model.predict(targets, return_std=True), rtol=1e-9)


def test_a_setting_that_conflicts_with_the_file_is_refused():
    assert load_model(VERSION_1, log=True).geometry == "sphere"
    with pytest.raises(InputError, match=r"geometry='plane' conflicts with .*'sphere'"):
        load_model(VERSION_1, geometry="plane")


@pytest.mark.parametrize(
    ("model", "message"), [(Kriging(), "fit it first"), (Nugget(1), "takes a Kriging")]
)
def test_what_holds_no_model_cannot_be_saved(tmp_path, model, message):
    with pytest.raises(InputError, match=message):
        save_model(model, tmp_path / "model.json")
    assert not list(tmp_path.iterdir())
