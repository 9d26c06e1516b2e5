"""Every analysis on dimensions, stages, moves, tallies and switches, and the figures' agreement with each other."""

import numpy as np
import pytest
import sympy
from scipy.optimize import brentq

import epictl

SIR = {
    "infection": {"from": "S", "to": "I", "rate": "beta*S*I/N"},
    "recovery": {"from": "I", "to": "R", "rate": "gamma*I"},
}


def model(flows, compartments="S I R", infected="I", strata=None, total=None):
    return {
        "strata": strata or {},
        "compartments": compartments.split(),
        "infected": infected.split(),
        "derived": {"N": total or " + ".join(compartments.split())},
        "flows": flows,
    }


def deaths(compartments):
    return {f"death_{name}": {"from": name, "rate": f"mu*{name}"} for name in compartments.split()}


def test_stages_in_every_analysis(analysed):
    flows = {
        "birth": {"to": "S", "rate": "mu*1000"},
        "infection": {"from": "S", "to": "E", "rate": "beta*S*I/1000"},
        "onset": {"from": "E", "to": "I", "rate": "sigma*E", "stages": 3},
        "recovery": {"from": "I", "to": "R", "rate": "gamma*I", "stages": 2},
        "tests": {"rate": "0.1*I"},
    } | deaths("S E I R")

    def number(beta, sigma, gamma, mu):
        return beta * (3 * sigma / (3 * sigma + mu)) ** 3 * (1 - (2 * gamma / (2 * gamma + mu)) ** 2) / mu

    values = {"beta": 0.5, "sigma": 0.25, "gamma": 0.2, "mu": 0.02}
    asked = {"bifurcation": "beta", "robust": {"box": {"beta": {"min": 0.1, "max": 0.2}}}}
    scenario = {"model": model(flows, "S E I R", "E I"), "parameters": values, "initial": {"S": 999, "E": 1}}
    found = analysed(scenario | {"analyze": asked})
    assert found["R0"] == pytest.approx(number(**values))
    free, endemic = found["equilibria"]
    assert list(found["R0_state"]) == list(free["state"]) == ["S", "E", "I", "R"] and endemic["stable"]
    assert endemic["state"]["S"] == pytest.approx(1000 / number(**values))
    assert sum(endemic["state"].values()) == pytest.approx(1000) and found["R0_shares"] == {"E": 0, "I": 1}
    assert found["bifurcation"]["critical"][0]["value"] == pytest.approx(0.5 / number(**values))
    assert found["robust"]["verdict"] == "stable"
    assert found["robust"]["worst"]["R0"] == pytest.approx(0.4 * number(**values))
    # At mu = 0 a formula without the stages would give the right number too.
    formula = analysed(scenario | {"parameters": values | {"mu": 0}})["R0_formula"]
    parsed = sympy.parse_expr(formula.replace("^", "**"), {name: sympy.Symbol(name) for name in [*values, "S"]})
    assert float(parsed.subs(values | {"S": 1000})) == pytest.approx(number(**values))


def test_parameters_by_a_dimension_that_few_compartments_have(analysed):
    flows = SIR | {"infection": {"from": "S", "to": "I", "rate": "beta*open*S*I/N"}}
    strata = {"age": ["young", "old"], "dose": {"labels": ["none", "one"], "of": ["S"]}}
    scenario = {
        "model": model(flows, strata=strata, total="sum(S, dose) + I + R"),
        "parameters": {"beta": 0.6, "gamma": 0.2, "open": "1 - kept", "kept": {"by": "dose", "values": [0, 0.8]}},
        "initial": {"S": {"by": "dose", "values": [500, 500]}, "I": 1},
        "analyze": {"over": ["open[none]", "beta"]},
    }
    found = analysed(scenario)
    assert found["R0"] == pytest.approx(1.8) and found["herd_immunity"] == pytest.approx(1 - 1 / 1.8)
    assert found["thresholds"]["open[none]"] == pytest.approx(2 / 3 - 0.2)
    assert found["elasticities"]["kept[one]"] == pytest.approx(-0.4 / 0.6)
    escape = brentq(lambda x: 3 * (1 - np.exp(-x) / 2 - np.exp(-0.2 * x) / 2) - x, 0.1, 9)
    assert found["final_size"]["share_from_small_seed"] == pytest.approx(escape / 3, rel=1e-6)


def test_final_size_with_travel(analysed):
    flows = SIR | {"travel": {"move": "all", "along": "town", "per_head": "trips"}}
    values = {"beta": 0.4, "gamma": 0.2, "trips": [[0, 0.01], [0.03, 0]]}
    scenario = {"model": model(flows, strata={"town": ["a", "b"]}), "parameters": values}
    found = analysed(scenario | {"initial": {"S": [3000, 1000], "I": [1, 0]}})
    assert found["R0"] == pytest.approx(2) and found["herd_immunity"] == pytest.approx(0.5)
    assert found["growth_rate"] == pytest.approx(0.2)
    assert found["final_size"]["share_from_small_seed"] == pytest.approx(0.7968121300, rel=1e-6)


def test_herd_immunity_does_not_stop_infected_births(flows, analysed):
    text = "> S: 0.1*(1 - 0.5*I); > I: 0.05*I; S > I: 0.45*S*I; I > R: 0.1*I; S >: 0.1*S; I >: 0.1*I; R >: 0.1*R"
    found = analysed(flows("I", text, {}, {"S": 1}))
    assert found["R0"] == pytest.approx(2.5) and found["herd_immunity"] == pytest.approx(1 - 0.15 / 0.45)


def test_reservoir(flows, analysed):
    text = "S > I: S*(0.15*I + 0.05*W); I > R: I/4; > W: 2*I; W >: W/10"
    found = analysed(flows("I W", text, {}, {"S": 1}))
    assert found["R0"] == pytest.approx(4.6) and found["herd_immunity"] == pytest.approx(1 - 1 / 4.6)
    share = brentq(lambda z: 1 - np.exp(-4.6 * z) - z, 0.1, 1)
    assert found["final_size"]["share_from_small_seed"] == pytest.approx(share, rel=1e-6)


@pytest.mark.parametrize("period", [{}, {"period": 7}])
def test_nothing_follows_from_a_withheld_number(period, analysed):
    equations = {"W": "2*I - W/10"}
    flows = SIR | {"infection": {"from": "S", "to": "I", "rate": "beta*(2 + sin(2*pi*t/7))*S*(I + W)/N"}}
    found = analysed(
        {
            "model": model(flows, "S I R W", total="S + I + R") | {"equations": equations},
            "parameters": {"beta": 0.05, "gamma": 0.25},
            "initial": {"S": 999, "I": 1},
            "analyze": {"bifurcation": "beta", "robust": {"spread": 0.1}} | period,
        }
    )
    assert [found[key] for key in ("R0", "Rt_start", "growth_rate", "herd_immunity", "final_size")] == [None] * 5
    assert not found["thresholds"] and "robust" not in found and "bifurcation" not in found
    assert not any(item["stable"] for item in found["equilibria"] if item["disease_free"])
    assert any("R0 is withheld" in warning and "W" in warning for warning in found["warnings"])


def test_imports(flows, analysed):
    text = "S > I: (0.5*season*I + 1e-4)*S; I > R: I/5"
    found = analysed(flows("I", text, {"season": 1}, {"S": 1}))
    assert found["R0"] == pytest.approx(2.5) and found["herd_immunity"] == pytest.approx(0.6)
    assert "from outside" in found["skipped"]["final_size"]
    text = "S > I: (0.5*season*I + 1e-4)*S; I > R: I/5; > S: 0.001; S >: 0.001*S"
    found = analysed(flows("I", text, {"season": "1 + sin(2*pi*t/50)"}, {"S": 1}, analyze={"period": 50}))
    assert found["R0"] == pytest.approx(2.5) and not found["equilibria"]


def test_a_switch_on_the_state(flows, analysed):
    text = "S > I: if(I > 0.2, low, beta)*S*I; I > S: 0.2*I"
    found = analysed(
        flows("I", text, {"beta": 0.6, "low": 0.4}, {"S": 0.99, "I": 0.01}, analyze={"bifurcation": "beta"})
    )
    assert found["R0"] == pytest.approx(3) and found["elasticities"]["low"] == 0
    assert [(item["state"]["I"], item["stable"]) for item in found["equilibria"]] == [
        (0, False),
        (pytest.approx(0.5), True),
    ]
    assert found["bifurcation"]["kind"] == "forward" and not found["bifurcation"]["folds"]


def test_the_start_has_its_own_number(analysed):
    scenario = {"model": model(SIR), "initial": {"S": 300, "I": 100, "R": 600}, "time": {"start": 20}}
    found = analysed(scenario | {"parameters": {"beta": {"steps": {0: 0.6, 10: 0.4}}, "gamma": 0.2}})
    assert (found["R0"], found["Rt_start"]) == pytest.approx((2, 0.6))
    found = analysed(
        scenario | {"parameters": {"beta": {"steps": {0: 0.6, 10: 0.4}}, "gamma": 0.2}, "analyze": {"time": 0}}
    )
    assert (found["R0"], found["Rt_start"]) == pytest.approx((3, 0.6))


def test_a_target_moves_only_with_its_own_parameter(analysed):
    scenario = {"model": model(SIR), "parameters": {"beta": {"R0": "goal"}, "goal": 0.8, "gamma": 0.2}}
    found = analysed(scenario | {"initial": {"S": 1}, "analyze": {"robust": {"spread": 0.1}}})
    assert found["elasticities"] == pytest.approx({"beta": 1, "goal": 1, "gamma": -1})
    assert found["thresholds"] == pytest.approx({"beta": 0.2, "goal": 1, "gamma": 0.16})
    assert found["robust"]["worst"]["R0"] == pytest.approx(0.8 * 1.1 / 0.9)


def test_a_large_model_skips_only_the_dense_analyses():
    towns = 700
    flows = SIR | {"travel": {"move": "all", "along": "town", "per_head": 0.01}}
    scenario = {
        "model": model(flows, strata={"town": [f"t{number}" for number in range(towns)]}),
        "parameters": {"beta": 0.5, "gamma": 0.2},
        "initial": {"S": 1000, "I[t0]": 1},
    }
    found = epictl.analyze(epictl.load(scenario)).summary
    assert (found["R0"], found["growth_rate"], found["herd_immunity"]) == pytest.approx((2.5, 0.3, 0.6))
    assert "2,000" in found["skipped"]["equilibria"] and "2,000" in found["skipped"]["thresholds"]


def test_the_state_of_r0_is_at_rest_in_every_compartment(flows, analysed):
    text = "> S: 0.003; > V: 0.007; S > I: 1.2*S*I; I > R: 0.09*I; S >: S/100; V >: V/100; I >: I/100; R >: R/100"
    found = analysed(flows("I", text, {}, {"S": 0.08, "I": 0.09, "R": 0.83}))
    assert found["R0_state"] == pytest.approx({"S": 0.3, "V": 0.7, "I": 0, "R": 0})
    assert (found["R0"], found["Rt_start"]) == pytest.approx((3.6, 0.96))


def test_an_empty_stratum_takes_no_part(analysed):
    flows = SIR | {"infection": {"from": "S", "to": "I", "rate": "beta*S*sum(if(N > 0, I/N, 0))"}}
    scenario = {"model": model(flows, strata={"age": ["young", "old"]}), "parameters": {"beta": 0.4, "gamma": 0.2}}
    found = analysed(scenario | {"initial": {"S": [1000, 0], "I": [1, 0]}})
    assert found["R0"] == pytest.approx(2) and found["equilibria"][0]["eigenvalues"][0]["real"] == pytest.approx(0.2)
    assert found["final_size"]["share_from_small_seed"] == pytest.approx(0.7968121300, rel=1e-6)
