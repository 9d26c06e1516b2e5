import json

import numpy as np
import pytest
from pytest import approx

import epictl
from epictl.errors import InputError

SIR = {
    "model": "sir",
    "parameters": {"beta": 0.5, "gamma": 0.25},
    "initial": {"S": 99000, "I": 1000},
    "time": {"end": 60},
}
OFF = {"beta": 1.5, "gamma": 0.08}
SQEIAR = {
    "model": "sqeiar",
    "parameters": {"z": 0.2, "U": 0.15, "lambda": 0.05},
    "initial": {"S": 8000, "E": 1000, "I": 500, "A": 500},
    "time": {"end": 35},
}


@pytest.fixture
def regress(refit):
    return lambda *arguments, **keys: refit(*arguments, method="regression", **keys)


def values(result):
    return {name: found["value"] for name, found in result.summary["estimates"].items()}


def test_abbasi_equation_recovers_its_three_coefficients(regress):
    products = {"z": "z_eta/eta", "U": "removal - f*alpha", "z_eta": 0.06, "removal": 0.4395, "lambda": 0.05}
    observe = {name: {"model": name} for name in "EIARD"} | {"y": {"model": "Q + R", "data": "Q + R"}}
    start = {"z_eta": 0.2, "removal": 1, "lambda": 0.5}
    result = regress(SQEIAR | {"parameters": products}, start, observe, regression={"equations": "y"})
    assert values(result) == approx({"z_eta": 0.06, "removal": 0.4395, "lambda": 0.05}, rel=5e-3)
    assert (result.summary["rank"], result.summary["equations"]) == (3, ["y"])


def test_all_equations_recover_the_controls_and_the_recursive_form_agrees(regress):
    result = regress(SQEIAR, {"z": 0.6, "U": 0, "lambda": 0}, "SQEIARD")
    assert values(result) == approx(SQEIAR["parameters"], rel=2e-3)
    for name, found in result.summary["estimates"].items():
        assert found["identifiable"] and found["recursive"] == approx(found["value"], rel=1e-9)
        assert result.tables["recursive"][name][10] == approx(SQEIAR["parameters"][name], rel=0.02)
    (warning,) = result.summary["warnings"]
    assert warning.startswith("R0 leaves out those who are infected at the start")
    assert min(found["r2"] for found in result.summary["series"].values()) > 0.9999


def test_forgetting_follows_a_rate_that_changes(regress):
    truth = SIR | {"parameters": {"beta": {"steps": {0: 0.5, 15: 0.3}}, "gamma": 0.25}}
    found = regress(truth, {"beta": 1}, "IR", regression={"forgetting": 0.6}).summary["estimates"]["beta"]
    assert found["recursive"] == approx(0.3, rel=1e-3)
    assert found["value"] > 0.33


def test_china_has_rank_two_of_three_and_prints_no_negative_rate(cli, shared_data, tmp_path):
    run = cli("fit", "china-regression", "--data", shared_data / "china.csv", "--out", "out")
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert (run.status, summary["rank"], summary["columns"]) == (0, 2, 3)
    assert "rank 2 of 3" in run.out and "negative rate" in run.err
    assert summary["not_separable"][0]["parameters"] == ["z_eta", "f_alpha_U"]
    assert all(found["value"] >= 0 for found in summary["estimates"].values())
    assert run.out.count("not identifiable") == 2 and "0.047" not in run.out
    assert {"fit.png", "recursive.csv", "residuals.csv", "fitted.yaml"} <= {
        p.name for p in (tmp_path / "out").iterdir()
    }


def test_constant_rates_miss_italy_and_its_contact_rates_are_not_separable(shared_data):
    summary = epictl.fit(epictl.load("italy-constant").updated({"fit.data": str(shared_data / "italy.csv")})).summary
    assert ["alpha_E", "alpha_M", "alpha_H"] in [group["parameters"] for group in summary["not_separable"]]
    assert summary["series"]["H"]["rmse_share_of_peak"] > 0.2
    assert any("far from the data" in warning for warning in summary["warnings"])


def test_two_rates_out_of_one_compartment_are_known_only_in_sum(regress):
    flows = {
        "infection": {"from": "S", "to": "I", "rate": "beta*S*I"},
        "death": {"from": "I", "to": "R", "rate": "mu*I"},
        "recovery": {"from": "I", "to": "R", "rate": "rho*I"},
    }
    truth = {
        "model": {"compartments": ["S", "I", "R"], "flows": flows},
        "parameters": {"beta": 0.5, "mu": 0.05, "rho": 0.2},
        "initial": {"S": 0.99, "I": 0.01},
        "time": {"end": 60},
    }
    result = regress(truth, {"beta": 1, "mu": 0.1, "rho": 0.1}, "IR")
    estimates = result.summary["estimates"]
    assert [found["identifiable"] for found in estimates.values()] == [True, False, False]
    assert estimates["mu"]["value"] + estimates["rho"]["value"] == approx(0.25, rel=1e-4)
    assert estimates["mu"]["lower"] is None


def test_intervals_cover_the_truth_under_noise(regress, generator):
    def noisy(table):
        return table | {name: generator.poisson(table[name]).astype(float) for name in "IR"}

    fits = [regress(SIR, OFF, "IR", noisy).summary["estimates"]["beta"] for _ in range(20)]
    assert sum(found["lower"] <= 0.5 <= found["upper"] for found in fits) >= 17
    assert np.median([found["upper"] - found["lower"] for found in fits]) < 0.015


def test_the_values_of_a_schedule_are_estimated(regress):
    truth = SIR | {"parameters": {"beta": {"steps": {0: 0.5, 12.5: 0.2, 30: 0.4}}, "gamma": 0.25}}
    result = regress(truth, {"beta": {"steps": {0: 1, 12.5: 1, 30: 1}}}, "IR")
    assert values(result) == approx({"beta[0]": 0.5, "beta[12.5]": 0.2, "beta[30]": 0.4}, rel=5e-3)
    assert epictl.simulate(result.scenarios["fitted"]).summary["final"]["R"] == approx(
        epictl.simulate(epictl.load(truth)).summary["final"]["R"], rel=5e-3
    )


@pytest.mark.parametrize(
    "changes",
    [
        {"parameters": {"beta": 0.5, "gamma": 0.25, "u": {"steps": {0: 0, 10: 0.4}}}},
        {"events": [{"at": 10, "set": {"u": 0.4}}]},
        {"events": [{"at": [10, 20.5], "set": {"S": "0.8*S", "R": "R + 0.2*S"}}]},
        {"events": [{"every": 15, "set": {"I": "I + 500"}}]},
        {"initial": {"S": 0.99, "I": 0.01}},
        {"initial": {"S": 7.9e9, "I": 1e7}},
        {"time": {"start": 100, "end": 160, "unit": "week", "start_date": "2020-01-05"}},
    ],
    ids=["schedule", "set", "pulse", "imports", "fractions", "billions", "weeks"],
)
def test_what_else_the_scenario_holds_is_taken_into_account(regress, changes):
    result = regress(SIR | changes, OFF, "IR")
    assert values(result) == approx(SIR["parameters"], rel=5e-3)
    assert result.summary["series"]["I"]["rmse_share_of_peak"] < 0.01


def test_rows_may_be_irregular_and_begin_late(regress):
    def thinned(table):
        table["R"] = np.where(np.arange(61) % 3 == 1, np.nan, table["R"])
        return {name: [column[row] for row in range(5, 61) if row % 7] for name, column in table.items()}

    truth = SIR | {"parameters": SIR["parameters"] | {"seed": 1000}, "initial": {"S": "1e5 - seed", "I": "seed"}}
    result = regress(truth | {"time": {"end": 60, "start_date": "2020-03-01"}}, OFF, "IR", thinned)
    assert values(result) == approx(SIR["parameters"], rel=2e-3)
    assert result.summary["time"]["start_date"] == "2020-03-06"
    assert result.summary["series"]["I"]["rmse_share_of_peak"] < 2e-3


def test_each_stratum_may_have_its_own_rate(regress):
    model = {
        "compartments": ["S", "I", "R"],
        "strata": {"age": ["young", "old"]},
        "flows": {
            "infection": {"from": "S", "to": "I", "rate": "beta*S*(C @ (I/(S + I + R)))"},
            "recovery": {"from": "I", "to": "R", "rate": "gamma*I"},
        },
    }
    parameters = {"beta": 0.1, "gamma": [0.3, 0.15], "C": [[4, 1], [2, 1.5]]}
    truth = SIR | {"model": model, "parameters": parameters, "initial": {"S": [6000, 3000], "I": [20, 5]}}
    result = regress(truth, {"beta": 0.3, "gamma": [0.1, 0.1]}, ["I[young]", "I[old]", "R[young]", "R[old]"])
    assert values(result) == approx({"beta": 0.1, "gamma[young]": 0.3, "gamma[old]": 0.15}, rel=1e-3)


def test_a_model_of_equations_may_have_a_negative_parameter(regress):
    model = {"compartments": ["x", "y"], "equations": {"x": "a*x + y", "y": "-b*x"}}
    truth = {"model": model, "parameters": {"a": -0.1, "b": 0.2}, "initial": {"x": 1}, "time": {"end": 40}}
    assert values(regress(truth, {"a": -1, "b": 1}, "xy")) == approx(truth["parameters"], rel=2e-3)


@pytest.mark.parametrize(
    ("changes", "start", "observe", "message"),
    [
        ({}, {"beta": 1, "u": 0.1}, "IR", "the flow 'infection' is not linear in beta and u"),
        ({"parameters": {"gamma": "1/days", "days": 4}}, {"days": 2}, "IR", "'recovery' is not linear in days"),
        ({}, OFF, "I", "do not determine S, R"),
        ({"parameters": {"n": 9}, "initial": {"S": 990, "I": "n"}}, {"n": 5}, "IR", "no flow depends on 'n'"),
        ({"events": [{"when": "I > 5000", "set": {"u": 0.5}}]}, OFF, "IR", "when events fire"),
        ({"events": [{"every": 1, "set": {"S": "S*1.01"}}]}, OFF, "SIR", "with no event changing"),
        ({"parameters": {"p": 0.5}, "derived": {"seen": "p*I"}}, {"p": 1, "beta": 1}, ["seen"], "no flow depends"),
        ({"time": {"end": 2, "step": 1}}, OFF, "IR", "needs 3 steps"),
        ({}, {}, "IR", "name the parameters"),
    ],
)
def test_what_the_method_cannot_do_is_refused_with_its_cause(regress, changes, start, observe, message):
    with pytest.raises(InputError, match=message):
        regress(SIR | changes, start, observe)


def test_an_initial_total_below_the_data_is_refused(regress):
    with pytest.raises(InputError, match="S is negative"):
        regress(SIR, OFF, "IR", changes={"initial": {"S": 0.99, "I": 0.01}})
