"""Stochastic runs against exact distributions. Tolerances are four standard errors, and the seeds are fixed."""

import math
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import epictl
from epictl import InputError, SolverError, limits
from epictl.simulation.stochastic import ensemble

BOTH = pytest.mark.parametrize("method", ["gillespie", "tau-leap"])


@pytest.fixture
def leaps_only(monkeypatch):
    """As for a model too large to compile."""
    monkeypatch.setattr(ensemble, "MOST_OPERATIONS", 0)


def run(method, runs, end=100, seed=0, **keys):
    base = {"model": "sir", "initial": {"S": 999, "I": 1}, "time": {"end": end, "step": end / 4}}
    return epictl.simulate(epictl.load(base | {"solver": {"method": method, "runs": runs, "seed": seed}} | keys))


def flows(**given):
    return {
        "compartments": ["X", "Y"],
        "flows": {name: dict(zip(("from", "to", "rate"), flow, strict=True)) for name, flow in given.items()},
    }


def assert_moments(values, mean, variance):
    assert values.mean() == approx(mean, abs=4 * math.sqrt(variance / len(values)))
    assert values.var() == approx(variance, rel=4 * math.sqrt(2 / len(values)))


@pytest.mark.parametrize(
    ("method", "cases", "people"), [("gillespie", 1, 1000), ("gillespie", 3, 1000), ("tau-leap", 1, 8e9)]
)
def test_early_extinction_has_the_chance_of_a_branching_process(method, cases, people):
    summary = run(method, 3000, end=60 if people < 1e6 else 36, initial={"S": people, "I": cases}).summary
    found, chance = summary["extinction"], 0.5**cases
    error = math.sqrt(chance * (1 - chance) / 3000)
    assert found["probability"] == approx(chance, abs=4 * error)
    assert found["upper"] - found["lower"] == approx(2 * 1.96 * error, rel=0.1)


def test_the_final_size_among_three_has_its_exact_distribution():
    # With beta/N = gamma: no infection 1/3; one, 2/3 * (1/2)^2.
    sizes = run("gillespie", 20_000, initial={"S": 2, "I": 1}, parameters={"beta": 3, "gamma": 1}).tables["runs"]
    assert np.bincount(sizes["infections"].astype(int)) / 20_000 == approx([1 / 3, 1 / 6, 1 / 2], abs=0.014)


@pytest.mark.parametrize(("method", "people", "error"), [("gillespie", 1e5, 1e-2), ("tau-leap", 8e9, 5e-4)])
def test_large_populations_approach_the_differential_equations(method, people, error):
    result = run(method, 16, initial={"S": 0.99 * people, "I": 0.01 * people})
    for name in "SIR":
        exact = result.tables["deterministic"][name]
        assert result.tables["trajectory"][name] == approx(exact, abs=error * exact.max())
    assert result.summary["peak"]["I"]["value"] == approx(0.158452 * people, rel=error)


@BOTH
def test_rates_that_move_with_time(method):
    model = flows(arrive=(None, "X", "5*(1 + sin(t)) + 1e4*exp(-((t - 3.3)/0.001)^2) + jump"), leave=("Y", None, "k*Y"))
    parameters = {"k": {"linear": {0: 0, 10: 0.2}}, "jump": {"steps": {0: 0, 5: 1e7, 5.000001: 0}}}
    table = run(method, 1000, 10, model=model, parameters=parameters, initial={"Y": 100}).tables["runs"]
    arrivals, stays = 5 * (11 - math.cos(10)) + 10 * math.sqrt(math.pi) + 10, math.exp(-1)
    assert_moments(table["final.X"], arrivals, arrivals)
    assert_moments(table["final.Y"], 100 * stays, 100 * stays * (1 - stays))


def test_leaps_follow_rates_that_move_with_time(leaps_only):
    model = flows(arrive=(None, "X", "1e4*max(0, t - 5) + 1e7*exp(-((t - 3.3)/0.001)^2)"))
    arrivals = 1.25e5 + 1e4 * math.sqrt(math.pi)
    assert_moments(run("tau-leap", 100, 10, model=model, initial={}).tables["runs"]["final.X"], arrivals, arrivals)


def test_leaps_never_overdraw_a_compartment(leaps_only):
    model = flows(move=("X", "Y", "3*X"), leave=("X", None, "X"), per_head=("Y", None, 20))
    result = run("tau-leap", 400, 6, model=model, initial={"X": 40})
    table = result.tables["runs"]
    assert min(table["final.X"].min(), table["final.Y"].min(), result.tables["samples"]["Y"].min()) == 0
    assert (table["total.move"] + table["total.leave"] + table["final.X"] == 40).all()
    assert_moments(table["total.move"], 30, 7.5)
    assert "keeps draining" in result.summary["warnings"][0]


@BOTH
def test_events_fire_on_time_and_conserve_people(method):
    events = [{"when": "I >= 500", "set": {"u": 1}}, {"when": "t > 33.3", "set": {"S": "0.7*S", "R": "R + 0.3*S"}}]
    result = run(method, 40, initial={"S": 99_950, "I": 50}, events=events)
    table = result.tables["runs"]
    assert (table["peak.I.value"] == 500).all() and (table["final.N"] == 100_000).all()
    assert table["events[1].time"] == approx(33.3) and (table["final.S"] % 1 == 0).all()
    assert [event["probability"] for event in result.summary["events"]] == [1, 1]


def test_leaps_hardly_overshoot_a_threshold():
    table = run("tau-leap", 20, initial={"S": 8e9, "I": 1e4}, events=[{"when": "I > 1e6", "set": {"u": 1}}]).tables
    assert table["runs"]["peak.I.value"] == approx(1e6, rel=1e-3)


def test_an_event_rounds_without_bias_and_a_row_holds_the_values_after_it():
    result = run(
        "gillespie",
        2000,
        4,
        model=flows(none=("Y", "X", "Y")),
        initial={},
        events=[{"every": 1, "set": {"X": "X + 0.3"}}],
    )
    assert result.tables["trajectory"]["X"] == approx([0, 0.3, 0.6, 0.9, 1.2], abs=0.08)
    assert set(result.tables["runs"]["final.X"]) == {0, 1, 2, 3, 4}


@BOTH
def test_strata_keep_the_orientation_of_the_matrix(method):
    model = {
        "extends": "sir",
        "strata": {"age": ["young", "old"]},
        "flows": {"infection": {"rate": "beta*(1 - u)*S*(C @ (I/N))"}},
    }
    keys = {"parameters": {"C": [[0, 1], [0, 0]], "u": "t/1e9"}, "initial": {"S": [10_000, 5000], "I": [0, 5000]}}
    total = run(method, 20, model=model, **keys).summary["total"]
    assert total["infection[old]"] == 0 and total["infection[young]"] == approx(10_000 * (1 - math.exp(-1)), rel=0.01)


def test_constraints_and_the_objective_are_judged_run_by_run():
    constraints = {"beds": {"path": "I <= 100"}, "days": {"integral": "I <= 1e4"}}
    result = run("gillespie", 400, constraints=constraints, objective={"running": "exp(-t/50)", "peak": "I"})
    beds, peaks = result.summary["constraints"]["beds"], result.tables["runs"]["peak.I.value"]
    assert (
        not beds["satisfied"] and beds["probability"] == (peaks <= 100).mean() and beds["value"] == np.sort(peaks)[379]
    )
    assert result.summary["constraints"]["days"]["satisfied"]
    assert result.summary["objective"] == approx(50 * (1 - math.exp(-2)) + peaks.mean(), rel=1e-5)


def test_a_seed_fixes_the_runs():
    def sizes(runs, seed):
        return list(run("gillespie", runs, seed=seed).tables["runs"]["infections"])

    assert sizes(20, 1) == sizes(50, 1)[:20] != sizes(20, 2)
    first, second = (run("tau-leap", 3, 10, initial={"S": 1e7, "I": 1e4}).summary for _ in range(2))
    assert first == second


def test_the_command_chooses_a_method_and_says_which(cli):
    done = cli("simulate", "sir", "--runs", "50", "--out", "out")
    assert "50 stochastic runs" in done.out and "Gillespie" in done.out and done.err == ""
    assert {"bands.csv", "runs.csv", "trajectory.png", "outcomes.png"} <= {path.name for path in Path("out").iterdir()}
    large = cli("simulate", "sir", "--runs", "1", "--no-plots", "--set", "initial={S: 1e9, I: 1e7}")
    assert "one stochastic run (by tau-leaping" in large.out


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"initial": {"S": 0.99, "I": 0.01}}, "initial.S: .* not fractions"),
        ({"initial": {"S": 328.2, "I": 1.1e-5}}, "initial.I: .* not fractions"),
        ({"model": {"extends": "sir", "equations": {"R": "-R"}}}, "model.equations.R: .* Write it as flows"),
        ({"solver": {"method": "rk4", "runs": 5}}, "the same run each time"),
        ({"initial": {"S": 8e9, "I": 1e6}}, "Use tau-leap"),
    ],
)
def test_refusals(keys, words):
    with pytest.raises(InputError, match=words):
        run("gillespie", 5, **keys)


def test_a_start_that_is_not_whole_is_rounded_aloud():
    summary = run("gillespie", 1, initial={"S": 987.4, "I": 12.6}).summary
    assert "S from 987.4 to 987, I from 12.6 to 13" in summary["warnings"][0]


@BOTH
@pytest.mark.parametrize(
    ("rate", "events", "words"),
    [
        ("3 - X", [{"at": 1, "set": {"X": 9}}], r"the rate of arrive is negative \(-6\) at t = 1\b"),
        ("1", [{"at": 1, "set": {"Y": "Y - 5"}}], "sets Y to -5 at t = 1"),
        ("1", [{"when": "X > 3", "set": {"X": 1}}, {"when": "X < 2", "set": {"X": 5}}], "chatters"),
    ],
)
def test_a_run_that_cannot_go_on_says_why(method, rate, events, words):
    with pytest.raises(SolverError, match=words):
        run(method, 2, model=flows(arrive=(None, "X", rate), leave=("Y", None, "Y")), initial={"X": 2}, events=events)


@BOTH
def test_an_explosion_ends(method, monkeypatch):
    monkeypatch.setattr(limits, "STOCHASTIC_WORK", 1e10)
    with pytest.raises(SolverError, match=r"too many steps|grows beyond"):
        run(method, 1, model=flows(arrive=(None, "X", "X^2")), initial={"X": 2})


def test_rounding_an_event_keeps_each_stratum_whole():
    model = {"extends": "sir", "strata": {"age": ["young", "old"]}}
    events = [{"at": 1, "set": {"S": "0.5*S", "R": "R + 0.5*S"}}]
    result = run("gillespie", 50, end=2, model=model, initial={"S": [11, 21]}, events=events)
    for name, people in (("N[young]", 11), ("N[old]", 21)):
        assert (result.tables["bands"][f"{name}.lower95"] == people).all()
        assert (result.tables["bands"][f"{name}.upper95"] == people).all()
