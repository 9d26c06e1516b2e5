import math

import numpy as np
import pytest
from pytest import approx

import epictl
from epictl.analysis.problem import AnalysisProblem
from epictl.model.compiler import compile_system
from epictl.model.reproduction.r0 import basic_reproduction_number
from epictl.scenario import syntax

DEATHS = "S >: m*S; I >: m*I; R >: m*R"


def evaluate(summary):
    """The closed form, read back by the scenario's own parser."""
    state = summary["R0_state"]
    used = {name.name for name in syntax.names(syntax.parse(summary["R0_formula"]))}
    values = {name: state[name] if name in state else summary["parameters"][name]["value"] for name in used}
    checker = {"model": {"compartments": ["x_"], "equations": {"x_": summary["R0_formula"]}}, "time": {"end": 1}}
    return epictl.simulate(epictl.load(checker | {"parameters": values})).summary["final"]["x_"]


@pytest.mark.parametrize(
    ("name", "settings", "number", "digits"),
    [
        ("sqeiar-covid", [], 3.709333, 6),
        ("seird-stability", [], 3.3001, 4),
        ("seird-world", [], 2.0449, 4),
        ("media-extinction", [], 0.228121, 6),
        ("media-endemic", [], 1.647541, 6),
        ("media-endemic", ["parameters.beta=0.33"], 0.84, 2),
        ("mexico-thresholds", ["parameters.beta=1", "parameters.R0=null", "sweep=null"], 11.62, 6),
    ],
)
def test_r0_of_the_papers(name, settings, number, digits):
    assert round(basic_reproduction_number(compile_system(epictl.load(name, settings))), digits) == number


def test_sir_has_the_textbook_figures(analysed):
    found = analysed("sir")
    assert (found["R0"], found["R0_formula"]) == (approx(2), "beta*(1 - u)/gamma")
    assert r"\frac{\beta" in found["R0_latex"]
    assert (found["R0_state"], found["R0_state_kind"]) == ({"S": 990, "I": 0, "R": 0}, "initial")
    assert (found["growth_rate"], found["doubling_time"]) == approx((0.25, 4 * math.log(2)))
    assert found["herd_immunity"] == approx(0.5)
    small, share = found["final_size"]["share_from_small_seed"], found["final_size"]["share"]
    assert small == approx(1 - math.exp(-2 * small), rel=1e-7) and small > 0.5
    assert 1 - share == approx(math.exp(-2 * (0.99 * share + 0.01)), rel=1e-6)
    assert found["elasticities"] == approx({"beta": 1, "gamma": -1, "u": 0})
    assert found["thresholds"] == approx({"beta": 0.25, "gamma": 0.5, "u": 0.5})


def test_media_model_thresholds_shares_and_formula(analysed):
    found = analysed("media-endemic")
    assert found["R0_state_kind"] == "equilibrium"
    assert (found["R0_state"]["S"], found["R0_state"]["Q"]) == approx((1793.4237, 17.4951), abs=5e-5)
    assert (found["thresholds"]["beta"], found["thresholds"]["p"]) == approx((0.394527, 0.68027), rel=1e-6)
    assert found["thresholds"]["m1"] is None and found["elasticities"]["Lambda"] == 0
    # Quarantine acts on R0 only by moving the disease-free state.
    assert found["elasticities"]["p"] == approx(-0.01 / (0.01 + 0.95 + 0.0751), rel=1e-6)
    symptomatic, silent = 0.74 / (1 / 6 + 0.03521 + 0.0751), 0.5 * 0.26 / (1 / 14 + 0.0751)
    assert found["R0_shares"]["A"] == approx(silent / (symptomatic + silent))
    assert len(found["R0_formula"]) < 130 and evaluate(found) == approx(found["R0"])
    assert found["final_size"] is None and "keep arriving" in found["skipped"]["final_size"]


@pytest.mark.parametrize("number", [2.5, 6])
def test_least_quarantine_in_mexico(analysed, number):
    found = analysed("mexico-thresholds", f"parameters.R0={number}")
    assert found["thresholds"]["u"] == approx(1 - 1 / number)
    assert (found["parameters"]["beta"]["value"], found["thresholds"]["beta"]) == approx((number / 11.62, 1 / 11.62))


def test_schedules_count_at_the_start_and_no_end_is_needed(analysed):
    parameters = {"beta": {"linear": {0: 1, 20: 0}}, "u": {"steps": {0: 0.9, 5: 0.2, 6: 0}}, "gamma": "0.05*t"}
    found = analysed({"model": "sir", "parameters": parameters, "initial": {"S": 9, "I": 1}, "time": {"start": 5}})
    assert found["R0"] == approx(0.75 * 0.8 / 0.25)
    assert found["thresholds"] == approx({"beta": 0.25 / 0.8, "gamma": 0.6, "u": 2 / 3})
    assert set(found["frozen"]) == {"beta", "u", "gamma"}


def test_vector_borne(analysed, flows):
    scenario = flows(
        "I X Y",
        f"> S: m*(S+I+R); S > I: a*b*S*Y/(S+I+R); I > R: g*I; {DEATHS};"
        "> M: L; M > X: a*c*M*I/(S+I+R); X > Y: k*X; M >: d*M; X >: d*X; Y >: d*Y",
        {"m": 4e-5, "a": 0.3, "b": 0.5, "c": 0.4, "g": 0.1, "L": 1e7, "k": 0.125, "d": 0.1},
        {"S": 1e7 - 10, "I": 10, "M": 1e3},
    )
    found, square = analysed(scenario), 0.09 * 0.2 * 10 * (0.125 / 0.225) / (0.1 * 0.10004)
    assert found["R0"] == approx(math.sqrt(square)) == evaluate(found)
    assert (found["elasticities"]["a"], found["elasticities"]["b"]) == approx((1, 0.5))
    assert found["herd_immunity_by_group"] == approx({"S": 1 - 1 / square, "M": 1 - 1 / square})
    free, endemic = found["equilibria"]
    assert (free["stable"], endemic["stable"]) == (False, True)
    assert endemic["state"]["S"] / 1e7 * endemic["state"]["M"] / 1e8 == approx(1 / square)


@pytest.mark.parametrize("infected", ["I R", "I"])
def test_relapse_is_no_new_infection(analysed, flows, infected):
    parameters = {"L": 10, "b": 1e-4, "g": 0.1, "r": 0.02, "m": 0.01}
    found = analysed(flows(infected, f"> S: L; S > I: b*S*I; I > R: g*I; R > I: r*R; {DEATHS}", parameters, {"I": 1}))
    assert found["R0"] == approx(1e-4 * 1000 * 0.03 / (0.01 * 0.13))
    assert found["R0_formula"] == "L*b*(m + r)/(m^2*(g + m + r))"
    assert found["equilibria"][1]["state"]["S"] == approx(1000 / found["R0"])
    assert any("relapse" in text for text in found["warnings"]) == (infected == "I")


def test_italian_age_structure(analysed, flows, shared_data):
    scenario = flows(
        "I",
        "S > I: beta*S*(C @ (I/(S+I+R))); I > R: gamma*I",
        {"beta": 0.02, "gamma": 0.2, "C": {"table": str(shared_data / "contacts_italy.csv")}},
        {"S": np.linspace(1e6, 4e6, 16).tolist(), "I": 10},
        {"age": [f"band{k}" for k in range(16)]},
    )
    found = analysed(scenario)
    assert round(found["R0"] * 10, 2) == 22.74 and found["R0_formula"] is None
    assert sum(found["R0_shares"][f"I[band{k}]"] for k in range(16)) == approx(1)


def test_parameters_with_strata(analysed, flows):
    parameters = {"b": 0.05, "g": [0.2, 0.1], "C": [[8, 1], [3, 2]]}
    written = "S > I: b*S*(C @ (I/(S+I+R))); I > R: g*I"
    found = analysed(flows("I", written, parameters, {"S": [900, 300], "I": [1, 0]}, {"age": ["young", "old"]}))
    number = max(np.linalg.eigvals(0.05 * np.array([[8, 1], [3, 2]]) / [0.2, 0.1]))
    assert found["R0"] == approx(number)
    assert found["thresholds"]["g"] == approx([0.2 * number, 0.1 * number])
    assert found["elasticities"]["g[young]"] + found["elasticities"]["g[old]"] == approx(-1)


def test_the_state_used(analysed, flows):
    closed, parameters = "S > I: b*S*I; I > R: g*I; R > S: w*R", {"b": 1e-3, "g": 0.25, "w": 0.1}
    initial = {"S": 700, "I": 100, "R": 200}
    assert analysed(flows("I", closed, parameters, initial))["R0"] == approx(4)
    assert analysed(flows("I", closed, parameters, initial, analyze={"disease_free": {"S": "g/b"}}))["R0"] == approx(1)
    deadly = analysed(flows("I", closed + "; I > D: g*I", parameters, initial))
    assert (deadly["R0"], deadly["R0_state_kind"]) == (approx(3.6 / 2), "initial")
    vaccinated = analysed(flows("I", "S > I: b*S*I; V > I: b*V*I/4; S > V: w*S; I > R: g*I", parameters, initial))
    assert vaccinated["R0"] == approx(3.6)
    assert "drifts to one where R0 is 0.9" in vaccinated["warnings"][-1]


def test_no_transmission_still_gives_the_threshold(analysed):
    found = analysed("sir", "parameters.beta=0")
    assert (found["R0"], found["R0_state_kind"], found["thresholds"]["beta"]) == (0, "initial", approx(0.25))


def test_a_share_past_one_is_no_threshold(analysed, flows):
    found = analysed(flows("I", "S > I: b*(1 - u)*S*I; I > R: I", {"b": 0.5, "u": 0.1}, {"S": 1}))
    assert found["thresholds"] == {"b": approx(1 / 0.9), "u": None}


def test_a_huge_closed_form_is_declined(analysed, flows):
    pairs = [(i, j) for i in range(6) for j in range(6) if i != j]
    written = ";".join(["S > I0: b*S*(I0 + I5)", "I5 >: I5", *(f"I{i} > I{j}: {i + 1}*I{i}/{j + 2}" for i, j in pairs)])
    found = analysed(flows(" ".join(f"I{i}" for i in range(6)), written, {"b": 1}, {"S": 1}))
    assert found["R0"] > 1 and found["R0_formula"] is None and "too large" in found["skipped"]["R0_formula"]


@pytest.mark.parametrize("seed", range(40))
def test_r0_exceeds_one_exactly_when_the_infected_grow(flows, seed):
    """The infected block is built here from the same random numbers, without epictl."""
    random = np.random.default_rng(seed)
    size, people = random.integers(1, 7), 10 ** random.uniform(0, 9)
    block, written = np.zeros((size, size)), [f"> S: {0.01 * people}", "S >: 0.01*S", "S > V: 0.02*S", "V >: 0.01*V"]
    for i in range(size):
        leaving = random.uniform(0.05, 1)
        block[i, i] -= leaving
        written.append(f"I{i} > R: {leaving}*I{i}")
        for j in range(size):
            if i != j and random.random() < 0.4:
                rate = random.uniform(0, 1)
                block[[i, j], i] += -rate, rate
                written.append(f"I{i} > I{j}: {rate}*I{i}")
            if i + j == 0 or random.random() < 0.25:
                rate, (source, share) = random.uniform(0, 1.5), [("S", 1 / 3), ("V", 2 / 3)][random.integers(2)]
                block[j, i] += rate * share
                written.append(f"{source} > I{j}: {rate}*{source}*I{i}/(S + V + I{i})")
    scenario = flows(" ".join(f"I{i}" for i in range(size)), ";".join(written), {}, {"S": 5, "I0": 1})
    number = basic_reproduction_number(compile_system(scenario))
    assert np.sign(number - 1) == np.sign(np.linalg.eigvals(block).real.max())
    # Dividing transmission by R0 must leave the infected exactly steady.
    steady = [f"{text}/{number}" if "/(" in text else text for text in written]
    found = flows(" ".join(f"I{i}" for i in range(size)), ";".join(steady), {}, {"S": 5, "I0": 1})
    assert AnalysisProblem(found).growth_rate(np.zeros(0)) == approx(0, abs=1e-10)


def test_a_guard_against_negative_counts_changes_nothing(analysed, flows):
    found = analysed(flows("I", "S > I: 0.3*S*max(I, 0); I > R: abs(I)/4", {}, {"S": 1}))
    assert (found["R0"], found["equilibria"][0]["eigenvalues"][0]["real"]) == approx((1.2, 0.05))
