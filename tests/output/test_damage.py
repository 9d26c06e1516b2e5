"""Whose fault a failure is: a damaged folder is the user's to mend (status 2), and a bug is ours (status 1)."""

import json
from pathlib import Path

import numpy as np
import pytest

from epictl.errors import InputError
from epictl.output.columns import Columns
from epictl.output.figures import curves, drawing
from epictl.output.findings import simulate
from epictl.output.saved import open_result

SUMMARY = Path("out/summary.json")


@pytest.fixture
def stored(cli):
    run = cli("simulate", "sir", "--set", "constraints.cap.path=I <= 100", "--json", "--no-plots", "--out", "out")
    return run.json


def assert_incomplete(run, words):
    assert run.status == 2 and "out is incomplete or was edited" in run.err and words in run.err


@pytest.mark.parametrize(
    "path", ["warnings", "time.unit", "model.labels", "peak.I", "peak.I.time", "final.N", "total.infection"]
)
def test_a_missing_key_is_named(cli, stored, path):
    *outer, last = path.split(".")
    entry = stored
    for key in outer:
        entry = entry[key]
    del entry[last]
    SUMMARY.write_text(json.dumps(stored))
    for command in ("plot", "report"):
        assert_incomplete(cli(command, "out"), f"summary.json lacks the key '{path}'")


def test_a_number_written_as_text_is_named(cli, stored):
    stored["time"]["end"] = "100"
    SUMMARY.write_text(json.dumps(stored))
    assert_incomplete(cli("plot", "out"), "wrong type at 'time.end'")


def test_a_summary_is_opened_as_it_was_stored(stored):
    stored["time"] |= {"end": 100, "later_key": [1]}
    stored["final"]["N"] = None
    stored["name"] = "caf\udce9"
    SUMMARY.write_text(json.dumps(stored | {"notes": "mine"}))
    assert json.dumps(open_result(Path("out")).summary) == SUMMARY.read_text()


@pytest.mark.parametrize(
    ("file", "text", "words"),
    [
        ("trajectory.csv", None, "it lacks trajectory.csv"),
        ("trajectory.csv", "time,S,R\n0,1,1", "trajectory.csv lacks the column 'I'"),
        ("trajectory.csv", "time,S,I,R\n0,1,many,1", "trajectory.csv has text in the column 'I'"),
        ("constraints.csv", "time,cap.value\n0,1", "constraints.csv lacks the column 'cap.limit'"),
        ("constraints.csv", "time\n0", "constraints.csv has no column for a constraint"),
    ],
)
def test_a_missing_or_damaged_table_is_named(cli, write, stored, file, text, words):
    Path("out", file).unlink() if text is None else write(text, f"out/{file}")
    assert_incomplete(cli("plot", "out"), words)


def test_a_table_that_only_a_figure_asks_for_is_the_folder_s_fault(cli):
    cli("sweep", "sir", "--set", "sweep.vary.beta=[0.3, 0.5]", "--jobs", "1", "--no-plots", "--out", "out")
    Path("out/runs.csv").unlink()
    assert_incomplete(cli("plot", "out"), "it lacks runs.csv")


@pytest.mark.parametrize("failure", [KeyError, IndexError, TypeError, ValueError, AttributeError])
@pytest.mark.parametrize(
    ("command", "module", "function"),
    [("plot", curves, "compare"), ("report", simulate, "headline"), ("report", drawing, "draw")],
)
def test_a_bug_is_not_blamed_on_the_folder(cli, stored, monkeypatch, command, module, function, failure):
    def fail(*arguments):
        raise failure("oops")

    monkeypatch.delenv("EPICTL_TRACEBACK", raising=False)
    monkeypatch.setattr(module, function, fail)
    run = cli(command, "out")
    assert run.status == 1 and f"internal error: {failure.__name__}" in run.err and "incomplete" not in run.err


def test_a_column_is_a_bug_to_lack_only_in_a_computed_table():
    table = {"time": np.zeros(2)}
    with pytest.raises(LookupError):
        Columns(table)["I"]
    with pytest.raises(InputError, match=r"bands\.csv lacks the column 'I'"):
        Columns(table, Path("out/bands.csv")).rows(table["time"] == 0)["I"]
