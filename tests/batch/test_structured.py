"""Sweeps and draws of models with dimensions, stages, switches and a target R0, against single runs."""

import numpy as np
import pytest
from pytest import approx

import epictl
from epictl.scenario.loading import load

MODEL = """
model:
  strata:
    age: [1, 2, 3]
    strain: {labels: [old, new], of: [E, I]}
  compartments: [S, E, I, R]
  infected: [E, I]
  derived: {N: "S + sum(E + I, strain) + R"}
  flows:
    infection: {from: S, to: E, rate: "beta*fitness*week*if(t < 40, 1, 0.8)*(1 - u)*S*(C @ (I/N))"}
    onset: {from: E, to: I, rate: E/3, stages: 3}
    recovery: {from: I, to: R, rate: gamma*I}
    ageing: {move: all, along: age, per_head: 0.002}
    seen: {rate: onset/2}
parameters:
  beta: {R0: goal}
  goal: 2.5
  fitness: {by: strain, values: [base, 1.2*base]}
  base: 1
  gamma: [0.25, 0.2, 0.15]
  week: {steps: {0: 1, 5: 0.7}, repeat: 7}
  u: 0
  C: [[6, 2, 1], [1, 3, 1], [1, 1, 2]]
initial: {S: 5000, I: 2}
derived: {excess: Rt - 1}
events:
  - {when: sum(I) > 300 and Rt > 1, set: {u: 0.2}}
  - {every: 1 month, move: {from: S, to: R, share: 0.05}}
time: {end: 70, start_date: 2021-01-31}
"""
PLAIN = ["total.onset", "total.onset[2,new]", "total.ageing", "total.ageing[1]", "total.seen", "final.E[1,old]"]


def single(path, row):
    settings = [f"parameters.goal={row['goal']}", f"parameters.gamma.1={row['gamma[2]']}"]
    settings.append(f"parameters.fitness.values=[{row['fitness[old]']}, 1.2*base]")
    return epictl.simulate(load(path, [*settings, f"parameters.base={row['base']}"])).summary


@pytest.mark.parametrize("count", [2, 32], ids=["one by one", "kernel"])
def test_rows_equal_single_runs(write, count):
    vary = {"goal": {"uniform": [2, 4]}, "gamma[2]": [0.3], "fitness[old]": [1.3], "base": [1.1]}
    picked = ["final.I[new]", "total.onset[new]", "final.Rt", "final.excess", "peak.S[2].value", "peak.E[old].value"]
    sweep = {"vary": vary, "samples": count, "record": PLAIN + picked}
    path = write(MODEL)
    result = epictl.sweep(load(path, changes={"sweep": sweep}))
    assert result.summary["kernel"] == (count > 30) and result.summary["failed"] == 0
    for index in (0, -1):
        row = {name: column[index] for name, column in result.tables["runs"].items()}
        summary = single(path, row)
        for recorded in PLAIN:
            section, name = recorded.split(".")
            assert row[recorded] == approx(summary[section][name], rel=1e-5)
        assert row["final.I[new]"] == approx(sum(summary["final"][f"I[{age},new]"] for age in "123"), rel=1e-5)
        assert row["total.onset[new]"] == approx(sum(summary["total"][f"onset[{age},new]"] for age in "123"), rel=1e-5)
        assert [row["final.Rt"] - 1, row["final.excess"]] == approx([summary["final"]["excess"]] * 2, rel=1e-5)
        assert row["peak.S[2].value"] == approx(summary["peak"]["S[2]"]["value"], rel=1e-6)


def test_a_run_whose_target_is_out_of_reach_fails_with_the_reason(sir_file):
    sweep = {"vary": {"goal": {"linspace": [-1, 3, 41]}}}
    runs = epictl.sweep(load(sir_file(sweep, parameters={"beta": {"R0": "goal"}, "goal": 2}))).tables["runs"]
    assert list(runs["status"] == "failed") == list(runs["goal"] <= 0)
    assert "must be a positive number" in runs["reason"][0]


@pytest.mark.parametrize(
    ("key", "words"),
    [
        ("fitness", "cannot be varied whole"),
        ("fitness[nwe]", "Did you mean 'new'"),
        ("C[1]", "not a matrix"),
        ("goal[1]", "a pick needs goal to be a list"),
        ("week[1]", "changes over time"),
    ],
)
def test_what_is_not_one_number_is_not_varied(write, key, words):
    with pytest.raises(epictl.InputError, match=words):
        epictl.sweep(load(write(MODEL), changes={"sweep": {"vary": {key: [1, 2]}}}))


def test_each_draw_of_a_cell_is_solved_for_the_target(write):
    path = write(MODEL)
    draws = write("goal,gamma[2],fitness[old]\n" + "3,0.3,1.5\n" * 3, "draws.csv")
    bands = epictl.simulate(load(path, changes={"draws": str(draws)})).tables["bands"]
    summary = single(path, {"goal": 3, "gamma[2]": 0.3, "fitness[old]": 1.5, "base": 1})
    assert np.asarray(bands["R.median"])[-1] == approx(summary["final"]["R"], rel=1e-5)
    write("base,fitness[old]\n1.1,1.5\n", "draws.csv")
    with pytest.raises(epictl.InputError, match="fitness is drawn in part"):
        epictl.simulate(load(path, changes={"draws": str(draws)}))
