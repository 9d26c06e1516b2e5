import json
import os
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import settings

import epictl

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")

SHARED_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


@pytest.fixture
def shared_data():
    """The folder of public data sets, which the repository may not hold."""
    if not SHARED_DATA.is_dir():
        pytest.skip("the public data sets are not in ../shared/data")
    return SHARED_DATA


@pytest.fixture
def write(tmp_path):
    """Write a text file into the test's folder, and return its path."""

    def write(text, name="scenario.yaml"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, encoding="utf-8")
        return path

    return write


@dataclass
class Run:
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Run the command line in this process, in the test's folder."""
    from epictl.cli.main import main

    monkeypatch.chdir(tmp_path)

    def cli(*arguments):
        capsys.readouterr()
        status = main([os.fspath(argument) for argument in arguments])
        return Run(status, *capsys.readouterr())

    return cli


def flow_model(infected, flows, parameters, initial, strata=None, **sections):
    """A scenario from flows written as `S > I: rate`; either end may be left out."""
    written = {}
    for number, text in enumerate(flows.split(";")):
        ends, rate = text.split(":")
        source, target = (end.strip() or None for end in ends.split(">"))
        written[f"flow{number}"] = {"rate": rate.strip()} | {k: v for k, v in (("from", source), ("to", target)) if v}
    compartments = list(dict.fromkeys(end for flow in written.values() for key, end in flow.items() if key != "rate"))
    model = {"compartments": compartments, "infected": infected.split(), "flows": written, "strata": strata or {}}
    return epictl.load({"model": model, "parameters": parameters, "initial": initial, **sections})


@pytest.fixture
def flows():
    return flow_model
