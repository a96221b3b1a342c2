import contextlib
import json

import numpy as np
import pytest
from store_kit import MODEL, Piece, layout, run, week, weeks

from pipeline.cli import main
from pipeline.grids.grid import Coordinate
from pipeline.store import Record, Status, open_store

UNRULY = "red \x1b[31m\x9b\x7f\u202e\r\n2024-02-02 done [bold]\udcff\0"


@pytest.fixture
def status(capsys):
    def show(*arguments):
        assert main(["status", *map(str, arguments)]) == 0
        text = capsys.readouterr().out
        assert text.replace("\n", "").isprintable()
        if "--json" in arguments:
            return json.loads(text, parse_constant=pytest.fail)
        return [" ".join(line.split()) for line in text.splitlines()]

    return show


def test_the_table_and_the_json(output, status):
    pieces = [week(1, 1234), week(2, outcome=Status.NO_DATA), week(3, outcome=Status.FAILED)]
    run(output.path, pieces, **output.options)
    assert status(output.path) == [
        f"{output.path}: sst, 3 slices (1 done, 1 no data, 1 failed)",
        "Needs attention: 1 slice failed.",
        "",
        "slice status observations iterations residual noise model message",
        "2024-01-01 done 1,234 7 1.0e-07 0.01 exponential(sill 2, length 80)",
        "2024-01-08 no data 0 0 - - - reason 2.0",
        "2024-01-15 failed - - - - - reason 3.0",
    ]
    document = status(output.path, "--json")
    assert document["counts"] == {"pending": 0, "done": 1, "no_data": 1, "failed": 1}
    assert document["slices"][0] == {
        "time": "2024-01-01",
        "time_bounds": None,
        "level": None,
        "status": "done",
        "message": "",
        "n_observations": 1234,
        "iterations": 7,
        "residual": 1e-7,
        "noise_variance": 0.01,
        "model": json.loads(MODEL),
        "fingerprint": pieces[0].fingerprint(),
    }
    assert document["slices"][2]["residual"] is None


def test_text_from_files_stays_text(output, status):
    with open_store(output.path, layout(source=UNRULY), **output.options) as store:
        store.plan(weeks(1), unreadable={UNRULY: UNRULY})
        store.finish(week(1), Record(Status.NO_DATA, UNRULY))
    table = status(output.path)
    assert len(table) == 8
    assert r"red \x1b[31m" in table[4]
    assert status(output.path, "--json")["unreadable_inputs"] == {UNRULY: UNRULY}


def test_during_a_run(output, status):
    with open_store(output.path, layout(), **output.options) as store:
        store.plan(weeks(1, 2))
        table = status(output.path)
    assert table[0].endswith("(2 pending)")
    assert table[1].startswith("A run is writing to it: process")


def test_one_field_tells_a_monitor_to_look(output, status):
    def attention():
        document = status(output.path, "--json")
        assert document["needs_attention"] is bool(document["attention"])
        return document["attention"]

    run(output.path, [week(1), week(2, outcome=Status.NO_DATA)], **output.options)
    assert attention() == []
    with contextlib.suppress(KeyboardInterrupt), open_store(output.path, layout()) as store:
        store.plan(weeks(3))
        assert attention() == []
        raise KeyboardInterrupt
    assert attention()[0] == "1 slice pending, and no run is writing"
    run(output.path, [week(3, outcome=Status.FAILED), Piece(week(1).time, None)])
    assert attention() == ["1 slice failed", "1 input could not be used"]
    run(output.path, weeks(1, 3))
    assert attention() == []


def test_metadata_that_is_nested_without_end(tmp_path, capsys):
    (tmp_path / "zarr.json").write_text("[" * 100_000)
    assert main(["status", str(tmp_path)]) == 2
    assert "is damaged" in capsys.readouterr().err


def test_levels_without_times(tmp_path, status):
    job = layout(calendar=None, level=Coordinate("z", ("z",), np.float32([0.5, 10.1])))
    run(tmp_path / "out.zarr", [Piece(level=10.1)], job)
    assert status(tmp_path / "out.zarr")[-1].startswith("level 10.1 done")
    slices = status(tmp_path / "out.zarr", "--json")["slices"]
    assert [(row["level"], row["status"]) for row in slices] == [(0.5, "pending"), (10.1, "done")]


def test_no_store(tmp_path, capsys):
    assert main(["status", str(tmp_path / "none.zarr")]) == 2
    assert "There is no store" in capsys.readouterr().err
