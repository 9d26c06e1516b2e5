import codecs
import datetime

import numpy as np
import pytest

import epictl
from epictl.scenario import bundled

SIR = "model: sir\ninitial: {S: 990, I: 10}\ntime: {end: 100}\n"


@pytest.mark.parametrize(
    "encode",
    [
        lambda text: codecs.BOM_UTF8 + text.encode(),
        lambda text: text.encode("utf-16"),
        lambda text: text.encode("utf-16-be"),
        lambda text: text.replace("\n", "\r\n").encode(),
        lambda text: text.replace("\n", "\r").encode(),
        lambda text: text.encode("cp1252"),
    ],
)
def test_files_read_the_same_however_they_were_saved(write, encode):
    path = write(text := f"description: Épidémie à Orléans\n{SIR}")
    plain = epictl.load(path).document
    path.write_bytes(encode(text))
    assert epictl.load(path).document == plain


def test_yaml_follows_the_core_rules(write):
    document = epictl.load(write(f"{SIR}name: no\nparameters: {{beta: 1e-5, gamma: 010}}")).document
    assert (document["name"], document["parameters"]) == ("no", {"beta": 1e-5, "gamma": 10})


def test_labels_of_strata_stay_as_written(write):
    scenario = epictl.load(write("model: {extends: sir, strata: {county: [06037, 1.10, NO, true]}}"))
    assert scenario.spec.model.strata["county"].labels == ["06037", "1.10", "NO", "true"]


def test_extends_merges_mappings_replaces_lists_and_null_removes(write):
    events = "events: [{at: 1, set: {I: 0}}, {at: 2, set: {I: 0}}]"
    write(f"{SIR}name: base\nparameters: {{beta: 1, gamma: 2}}\n{events}", "shared/base.yaml")
    child = "extends: ../shared/base.yaml\nparameters: {gamma: null}\ninitial: {I: 1}\nevents: [{at: 3, set: {I: 5}}]"
    scenario = epictl.load(write(child, "mine/child.yaml"))
    assert scenario.name == "child"
    assert scenario.document["parameters"] == {"beta": 1} and scenario.document["initial"] == {"S": 990, "I": 1}
    assert scenario.document["events"] == [{"at": 3, "set": {"I": 5}}]


def test_paths_are_relative_to_the_file_that_holds_them(write):
    write("time,beta\n0,1\n5,2\n", "shared/beta.csv")
    write("extends: sir", "shared/model.yaml")
    write("model: model.yaml\nparameters: {beta: {file: beta.csv}}", "shared/base.yaml")
    document = epictl.load(write("extends: shared/base.yaml")).document
    assert document["parameters"]["beta"] == {"steps": {"0.0": 1, "5.0": 2}}


def test_settings_reach_any_key(write):
    settings = ["parameters.beta={steps: {0: 1}}", "events[0].at=7", "initial.I=null", "model.labels.I=Ill"]
    document = epictl.load(write(SIR + "events: [{at: 1, set: {I: 0}}]"), settings).document
    assert document["parameters"]["beta"] == {"steps": {"0": 1}} and document["events"][0]["at"] == 7
    assert document["initial"] == {"S": 990} and document["model"]["labels"]["I"] == "Ill"


def test_a_mapping_may_hold_numpy_values_and_dates():
    time = {"end": np.int64(5), "start_date": datetime.date(2020, 2, 28)}
    assert epictl.load({"model": "sir", "time": time}).document["time"] == {"end": 5, "start_date": "2020-02-28"}


def test_any_identifier_is_a_name(cli, write):
    flows = "{in: {to: E, rate: lambda*β}, None: {from: E, rate: 0*pi*exp}}"
    write(f"model: {{compartments: [E], flows: {flows}}}\nparameters: {{lambda: 2, β: 3, exp: 1}}\ntime: {{end: 1}}")
    assert cli("simulate", "--json", "--no-plots").json["final"]["E"] == pytest.approx(6)


def test_every_bundled_scenario_loads_and_survives_saving(write, tmp_path):
    for name in bundled.listing(bundled.SCENARIOS):
        scenario = epictl.load(name)
        again = epictl.load(write(scenario.to_yaml(tmp_path)))
        assert scenario.spec.description, name
        assert (again.spec.model, again.spec.parameters) == (scenario.spec.model, scenario.spec.parameters), name


@pytest.mark.parametrize("name", bundled.listing(bundled.MODELS))
def test_every_built_in_parameter_is_explained(name):
    parameters = epictl.load({"model": name}).spec.model.parameters
    assert parameters and all(item.unit and item.description for item in parameters.values())
