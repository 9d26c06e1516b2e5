"""Stochastic runs of stages, moves and switches, against the distributions that they must have."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats
from scipy.linalg import expm

import epictl

RUNS = 3000
BOTH = pytest.mark.parametrize("method", ["gillespie", "tau-leap"])


def run(method, model, initial, end, **keys):
    scenario = {"model": model, "initial": initial, "time": {"end": end}, "solver": {"method": method, "runs": RUNS}}
    return epictl.simulate(epictl.load(scenario | keys))


def assert_binomial(counts, people, chance):
    deviation = np.sqrt(people * chance * (1 - chance))
    assert counts.mean() == approx(people * chance, abs=4 * deviation / np.sqrt(RUNS))
    assert counts.std() == approx(deviation, rel=0.06)


@BOTH
def test_an_erlang_wait_counts_each_person_once(method):
    flows = {"onset": {"from": "E", "to": "I", "rate": "E/4", "stages": 3}, "seen": {"rate": "onset/2"}}
    runs = run(method, {"compartments": ["E", "I"], "flows": flows}, {"E": 100}, 4).tables["runs"]
    chance = stats.gamma(3, scale=4 / 3).cdf(4)
    assert_binomial(runs["final.I"], 100, chance)
    assert (runs["total.onset"] == runs["final.I"]).all()
    assert runs["total.seen"].mean() == approx(50 * chance, rel=0.02)


@BOTH
def test_travel_conserves_people_exactly(method):
    trips = np.array([[0, 0.3, 0], [0.1, 0, 0.2], [0.05, 0, 0]])
    flows = {"travel": {"move": "all", "along": "town", "per_head": trips.tolist()}}
    model = {"compartments": ["P"], "strata": {"town": ["a", "b", "c"]}, "flows": flows}
    runs = run(method, model, {"P[a]": 60}, 5, derived={"c": "P[c]"}).tables["runs"]
    assert (runs["final.P"] == 60).all()
    assert_binomial(runs["final.c"], 60, expm(5 * (trips - np.diag(trips.sum(axis=1))))[0, 2])


def test_an_event_moves_a_multinomial_number():
    strata = {"kind": {"labels": ["a", "b"], "of": ["V"]}}
    model = {"compartments": ["S", "V"], "strata": strata, "flows": {"none": {"from": "S", "rate": "0*S"}}}
    events = [{"at": 1, "move": {"from": "S", "to": "V", "share": {"by": "kind", "values": [0.5, 0.3]}}}]
    runs = run("gillespie", model, {"S": 200}, 2, events=events, derived={"b": "V[b]"}).tables["runs"]
    assert (runs["final.S"] + runs["final.V"] == 200).all()
    assert_binomial(runs["final.V"], 200, 0.8)
    assert_binomial(runs["final.b"], 200, 0.3)


@BOTH
def test_a_switch_on_the_state_acts_at_once(method):
    model = {"compartments": ["X"], "flows": {"arrive": {"to": "X", "rate": "if(X < 7, 5, 0)"}}}
    assert (run(method, model, {}, 20).tables["runs"]["final.X"] == 7).all()


@BOTH
def test_a_switch_at_a_time_that_an_event_sets(method):
    flows = {
        "arrive": {"to": "X", "rate": "1"},
        "late": {"to": "Y", "rate": "if(t > began and t < began + 0.25, 8, 0)"},
    }
    keys = {"parameters": {"began": 1000}, "events": [{"when": "X >= 1", "set": {"began": "t"}}]}
    keys["objective"] = {"running": "late"}
    runs = run(method, {"compartments": ["X", "Y"], "flows": flows}, {}, 25, **keys).tables["runs"]
    assert runs["objective"] == approx(2, abs=1e-6)
    assert runs["final.Y"].mean() == approx(2, abs=4 * np.sqrt(2 / RUNS))


@pytest.mark.parametrize(
    ("infection", "initial"),
    [
        ({"from": "S", "to": "I", "rate": "0.5*S*I/500"}, {"S": 500, "I": 1, "R": 20_000}),
        ({"to": "I", "rate": "0.5*max(500 - I - R, 0)*I/500"}, {"I": 1}),
    ],
)
def test_an_outbreak_is_major_by_the_number_who_can_be_infected(infection, initial):
    flows = {"infection": infection, "recovery": {"from": "I", "to": "R", "rate": "I/4"}}
    model = {"compartments": ["S", "I", "R"], "infected": ["I"], "flows": flows}
    assert run("gillespie", model, initial, 300).summary["extinction"]["probability"] == approx(0.5, abs=0.035)


def test_shed_doses_are_not_infections_when_extinction_is_judged():
    flows = {
        "infection": {"from": "S", "to": "I", "rate": "0.01*S*W/500"},
        "recovery": {"from": "I", "rate": "I/4"},
        "shedding": {"to": "W", "rate": "25*I"},
        "decay": {"from": "W", "rate": "W/2"},
    }
    model = {"compartments": ["S", "I", "W"], "infected": ["I", "W"], "flows": flows}
    result = run("gillespie", model, {"S": 499, "I": 1}, 300, solver={"runs": 600})
    # A case's doses are geometric, and each infects a Poisson number at a rate of 0.01 until it decays.
    chance = 0.0
    for _ in range(200):
        chance = 1 / (1 + 100 * (1 - 1 / (1 + 0.02 * (1 - chance))))
    assert result.summary["extinction"]["probability"] == approx(chance, abs=0.07)
    assert (result.tables["runs"]["infections"] == result.tables["runs"]["total.infection"]).all()


@BOTH
def test_only_the_transmitted_part_of_a_flow_counts_as_infections(method):
    flows = {"infection": {"from": "S", "to": "E", "rate": "(0.01 + 0.003*I)*S"}}
    model = {"compartments": ["S", "E", "I"], "infected": ["E", "I"], "flows": flows}
    runs = run(method, model, {"S": 200, "I": 10}, 10).tables["runs"]
    assert_binomial(runs["infections"], 200, 0.75 * (1 - np.exp(-0.4)))


def test_parts_of_a_person_are_rounded_within_each_compartment():
    model = {"extends": "sir", "strata": {"age": ["a", "b", "c", "d"]}}
    result = run("gillespie", model, {"S": 100, "I": [0.4, 0.45, 0.35, 0.8], "R": 0.01}, 1)
    first = {name: column[0] for name, column in result.tables["trajectory"].items()}
    assert [first[name] for name in ("I[a]", "I[b]", "I[c]", "I[d]", "R")] == [0, 1, 0, 1, 0]
    assert "rounded to whole people" in result.summary["warnings"][0]


@pytest.mark.parametrize(
    ("text", "infected", "initial", "chance"),
    [
        ("S > I: 6e-4*S*I; V > I: 6e-6*V*I; I > R: 0.2*I", "I", {"S": 500, "V": 9499, "I": 1}, 1 / 1.785),
        # A host infects 2 vectors, and each of those 2 hosts: the chance is (1 + 2)/(2*(1 + 2)).
        ("S > I: 1e-3*S*Y; I > R: 0.1*I; X > Y: 1e-5*X*I; Y > X: 0.1*Y", "I Y", {"S": 200, "X": 2e4, "I": 1}, 0.5),
    ],
)
def test_extinction_where_infection_falls_on_a_few(flows, text, infected, initial, chance):
    model = flows(infected, text, {}, initial, time={"end": 400}, solver={"method": "gillespie", "runs": 1000})
    assert epictl.simulate(model).summary["extinction"]["probability"] == pytest.approx(chance, abs=0.05)
