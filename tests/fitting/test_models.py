"""Fits of models with strata, events, schedules and stiffness, and the scenarios that they leave."""

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp

import epictl
from epictl.fitting.observations.observed import load_observations
from epictl.fitting.problem.differences import Differences
from epictl.fitting.problem.problem import Problem

AGES = {
    "model": {
        "strata": {"age": ["young", "old"]},
        "compartments": ["S", "I", "R"],
        "infected": ["I"],
        "flows": {
            "infection": {"from": "S", "to": "I", "rate": "beta*S*(C @ (I/(S + I + R)))"},
            "recovery": {"from": "I", "to": "R", "rate": "gamma*I"},
        },
    },
    "parameters": {"beta": [0.1, 0.2], "gamma": 0.2, "C": [[4, 1], [1, 2]]},
    "initial": {"S": [6e9, 2e9], "I": [1e6, 0]},
    "time": {"end": 60},
}
BUSY = {
    "model": "sir",
    "parameters": {
        "beta": {"linear": {0: 0.6, 20: 0.4, 50: 0.5}},
        "gamma": "1/days",
        "days": 5,
        "seed": 1e-4,
        "dose": 0.03,
        "u": 0,
    },
    "initial": {"S": "1 - seed", "I": "seed"},
    "time": {"start": 3, "end": 80, "start_date": "2021-01-01"},
    "events": [
        {"every": 7, "set": {"S": "S*(1 - dose)", "R": "R + dose*S"}},
        {"at": [10, 38, "2021-02-20"], "set": {"I": "I + 10*seed"}},
        {"at": 30, "set": {"u": "5*dose"}},
    ],
}
BUSY_FIT = {"observe": {"I": {"model": "I"}, "R": {"model": "R"}}, "estimate": ["beta", "gamma", "seed", "dose"]}


@pytest.fixture
def simulated(table):
    def simulated(scenario, **columns):
        run = epictl.simulate(epictl.load(scenario)).tables["trajectory"]
        return table(time=run["time"], **{name: run[column] for name, column in columns.items()})

    return simulated


def test_strata_have_an_estimate_each_and_counts_add_up(simulated, fit, values):
    data = simulated(AGES, ill="I", old="I[old]")
    observe, estimate = {"ill": {"model": "I"}, "old": {"model": "I[old]"}}, {"beta": {"max": [1, 2]}, "gamma": {}}
    result = fit(AGES, {"beta": [0.15, 0.15], "gamma": 0.3}, data=data, observe=observe, estimate=estimate)
    assert values(result.summary) == approx({"beta[young]": 0.1, "beta[old]": 0.2, "gamma": 0.2}, rel=1e-5)
    assert result.scenarios["fitted"].document["parameters"]["beta"] == approx([0.1, 0.2], rel=1e-5)
    assert len(result.scenarios["latest"].document["parameters"]["I_latest"]) == 2
    with pytest.raises(epictl.InputError, match="value for each stratum"):
        fit(AGES, data=data, observe={"ill": {"model": "I/(S + I + R)"}}, estimate=["gamma"])


def test_sensitivities_through_schedules_and_events_are_exact(simulated):
    observe = BUSY_FIT["observe"] | {"new": {"data": "I", "model": "dose*infection", "kind": "incidence"}}
    section = BUSY_FIT | {"data": simulated(BUSY, I="I", R="R"), "observe": observe}
    problem = Problem(load_observations(epictl.load(BUSY | {"fit": section})))
    exact = problem.model(problem.parameters.start)[1]
    rough = Differences(problem.observation_model, problem.parameters, 1e-11)(problem.parameters.start)[1]
    assert not isinstance(problem.model, Differences)
    assert (np.abs(exact - rough).max(axis=0) < 1e-4 * np.abs(rough).max(axis=0)).all()


def test_the_latest_scenario_goes_on_exactly_where_the_data_ends(simulated, fit, values):
    start = {"beta": {"linear": {0: 0.5, 20: 0.5, 50: 0.4}}, "seed": 3e-4, "dose": 0.01}
    result = fit(BUSY, start, data=simulated(BUSY, I="I", R="R"), until=38, **BUSY_FIT)
    truth = {"beta[0]": 0.6, "beta[20]": 0.4, "beta[50]": 0.5, "gamma": 0.2, "seed": 1e-4, "dose": 0.03}
    assert values(result.summary) == approx(truth, rel=1e-4)
    whole, rest = (epictl.simulate(result.scenarios[name]) for name in ("fitted", "latest"))
    assert (
        rest.summary["warnings"] == [] and rest.tables["trajectory"]["date"] == whole.tables["trajectory"]["date"][35:]
    )
    for name in ("time", "S", "I", "R", "beta"):
        assert rest.tables["trajectory"][name] == approx(whole.tables["trajectory"][name][35:], rel=1e-6)


@pytest.mark.parametrize(
    "changes",
    [
        {"parameters": {"beta": {"steps": {0: 0.5, "switch": 0.25}}, "gamma": 0.2, "switch": 14.3}},
        {"parameters": {"gamma": 0.2, "switch": 14.3}, "events": [{"when": "I > 50*switch", "set": {"u": 0.5}}]},
    ],
)
def test_the_time_of_a_change_can_be_estimated(sir, simulated, fit, values, changes):
    sir |= changes
    keys = {"data": simulated(sir, I="I"), "observe": {"I": {"model": "I"}}, "estimate": ["switch", "gamma"]}
    found = fit(sir, {"switch": 11.5, "gamma": 0.22}, **keys).summary
    assert values(found) == approx({"switch": 14.3, "gamma": 0.2}, rel=1e-4)
    assert all(item["identifiable"] for item in found["estimates"].values())


def test_a_stiff_model(sir, simulated, fit, values):
    sir |= {"model": "seir", "parameters": {"beta": 0.5, "gamma": 0.2, "sigma": 1e5}}
    found = fit(sir, {"beta": 0.7}, data=simulated(sir, I="I"), observe={"I": {"model": "I"}}, estimate=["beta"])
    assert values(found.summary) == approx({"beta": 0.5}, rel=1e-5)


def test_a_rate_with_no_derivative_at_zero(simulated, fit, values):
    flows = {"in": {"to": "X", "rate": "a"}, "out": {"from": "X", "rate": "X^b"}}
    tank = {"model": {"compartments": ["X"], "flows": flows}, "parameters": {"a": 2, "b": 0.5}, "time": {"end": 20}}
    found = fit(
        tank, {"a": 1, "b": 0.8}, data=simulated(tank, X="X"), observe={"X": {"model": "X"}}, estimate=["a", "b"]
    )
    assert values(found.summary) == approx({"a": 2, "b": 0.5}, rel=1e-4)
    assert "R0" not in found.summary


def test_more_starts_escape_a_local_optimum_and_are_seeded(table, fit, values):
    days = np.arange(0, 12, 0.25)
    wave = {"model": {"compartments": ["x"], "equations": {"x": "w*cos(w*t)"}}, "parameters": {"w": 4.3}}
    keys = {"data": table(day=days, x=np.sin(days)), "observe": {"x": {"model": "x"}}, "estimate": {"w": {"max": 5}}}
    assert "worse than a flat line" in fit(wave, **keys).summary["warnings"][0]
    first, second = (fit(wave, starts=14, **keys).summary for _ in range(2))
    assert values(first) == approx({"w": 1}, rel=1e-5) and first == second


def test_a_stochastic_scenario_is_fitted_by_its_equations_on_the_kernel(sir, simulated, fit):
    keys = {"data": simulated(sir, I="I"), "observe": {"I": {"model": "I", "dispersion": 50}}, "draws": 2000}
    sir["parameters"] |= {"beta": {"steps": {0: "now", 60: "now*change"}}, "now": 0.4, "change": 1}
    estimate = {"now": {}, "change": {"prior": {"lognormal": [0, 0.2]}}}
    draws = fit(sir | {"solver": {"method": "gillespie"}}, estimate=estimate, **keys).tables["draws"]
    assert draws["now"].mean() == approx(0.5, rel=1e-3)
    assert [np.log(draws["change"]).mean(), np.log(draws["change"]).std()] == approx([0, 0.2], abs=0.015)


def test_a_forecast_by_stratum_needs_no_data(table):
    draws = table("draws.csv", **{"beta[old]": [0.1, 0.2, 0.3]})
    section = {"data": "gone.csv", "observe": {"new": {"model": "infection", "kind": "incidence", "noise": "poisson"}}}
    found = epictl.simulate(
        epictl.load(AGES | {"draws": draws, "fit": section, "constraints": {"cap": {"path": "I <= 1.25e9"}}})
    )
    assert found.tables["bands"]["R[old].median"] == approx(found.tables["trajectory"]["R[old]"], rel=1e-5)
    assert len(found.tables["quantiles"]["value"]) == 60 * 23
    assert any("gone.csv" in warning for warning in found.summary["warnings"])
    chances = {name: item["breach_probability"] for name, item in found.summary["constraints"].items()}
    assert chances["cap[old]"] == 0 and chances["cap"] == chances["cap[young]"] > 0


@pytest.mark.parametrize("seeded_by_event", [False, True])
def test_a_tiny_start_in_a_huge_population_with_nobody_infected(table, fit, values, seeded_by_event):
    imports, days = 0 if seeded_by_event else 1e-3, np.arange(1.0, 121)

    def slopes(t, y):
        return [-0.9 * y[0] * y[2] / 1e9, 0.9 * y[0] * y[2] / 1e9 - y[1] / 2 + imports, y[1] / 2 - 0.2 * y[2]]

    first = [1e9, 0, 1e-3 * seeded_by_event]
    run = solve_ivp(slopes, (0.5 * seeded_by_event, 120), first, "DOP853", days, rtol=1e-11, atol=1e-20)
    flows = {
        "infection": {"from": "S", "to": "E", "rate": "beta*S*I/1e9"},
        "onset": {"from": "E", "to": "I", "rate": "E/2"},
        "recovery": {"from": "I", "rate": "0.2*I"},
    }
    flows |= {} if seeded_by_event else {"imports": {"to": "E", "rate": "seed"}}
    scenario = {
        "model": {"compartments": ["S", "E", "I"], "infected": ["E", "I"], "flows": flows},
        "parameters": {"beta": 0.8, "seed": 3e-3},
        "initial": {"S": 1e9},
        "events": [{"at": 0.5, "set": {"I": "seed"}}] * seeded_by_event,
    }
    observe = {"I": {"model": "I", "noise": "lognormal", "dispersion": 0.1}}
    found = fit(scenario, data=table(day=days, I=run.y[2]), observe=observe, estimate=["beta", "seed"])
    assert values(found.summary) == approx({"beta": 0.9, "seed": 1e-3}, rel=1e-4)


def test_a_start_that_is_thousands_of_times_off(outbreak, sir, table, fit, values):
    sir["parameters"] = {"beta": "b*10000", "b": 0.01, "gamma": 1}
    keys = {"observe": {"I": {"model": "I"}}, "estimate": {"b": {"max": 0.05}, "gamma": {"max": 5}}, "starts": 2}
    found = fit(sir, data=table(day=outbreak["day"], I=outbreak["I"]), **keys).summary
    assert values(found) == approx({"b": 5e-5, "gamma": 0.2}, rel=1e-5)
