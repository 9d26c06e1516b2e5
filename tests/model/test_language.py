"""Conditions in formulas, and what the reader of scenarios forgives or reports."""

import datetime
import math

import pytest

import epictl
from epictl.scenario.rewriting import with_numbers

PLAIN = "model: {compartments: [X]}\ntime: {end: 1}\n"
SIR = "model: sir\ninitial: {S: 990, I: 10}\ntime: {end: 10}\n"


@pytest.mark.parametrize(
    "formula",
    [
        "1 < 2 or 1 > 2 and 3 == 4",
        "(1 < 2 or 1 > 2) and 3 == 4",
        "1 < 2 <= 2 != 3",
        "3 > 2 > 2",
        "not(1 + 1 >= 2)",
        "floor(-2.5) + 10*ceil(-2.5) + 100*ceil(2)",
        "mod(-1, 7) + 10*mod(7.5, -2)",
    ],
)
def test_conditions_and_roundings_are_pythons(simulate, formula):
    expected = eval(formula, {"floor": math.floor, "ceil": math.ceil, "mod": lambda x, y: x % y})
    assert simulate(PLAIN, f"derived.f={formula}").summary["final"]["f"] == expected


def test_the_branch_not_taken_may_be_undefined(simulate):
    assert simulate(PLAIN, "derived.f=if(X == 0, 5, 1/X + log(X))").summary["final"]["f"] == 5


@pytest.mark.parametrize("empty", ["A == 0", "not(A)", "not(0 != 2*A)"])
@pytest.mark.parametrize("doses", [70, 74, 86])
def test_a_compartment_that_has_run_out_equals_zero(simulate, empty, doses):
    flows = f'{{a: {{from: A, rate: "if(A > 0, {doses}, 0)"}}, b: {{from: B, rate: "if({empty}, 0.1*B, 0)"}}}}'
    text = f"model: {{compartments: [A, B], flows: {flows}}}\ninitial: {{A: 1000, B: 1}}\ntime: {{end: 40}}"
    assert simulate(text).summary["final"]["B"] == pytest.approx(math.exp(-0.1 * (40 - 1000 / doses)), 1e-6)


def test_the_new_words_remain_legal_names(simulate):
    names = "parameters={if: 2, and: 3, or: 5, not: 7, mod: 11, floor: 13}"
    final = simulate(PLAIN, names, "derived.f=if(and and or > if, if*and - floor, not) + mod(mod, not)").summary[
        "final"
    ]
    assert final["f"] == 2 * 3 - 13 + 11 % 7


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("derived.f=if(t > 1 && t < 2, 1, 0)", "Write 'and'"),
        ("derived.f=t % 7", "mod(x, y)"),
        ("derived.f=if(t = 1, 1, 0)", "'==' to compare"),
        ("derived.f=if(not t > 1, 1, 0)", "not(...)"),
        ("derived.f=if(t > 1, 1)", "if takes three arguments, not 2"),
        ("constraints.c.path=I < 5 and S > 3", "a constraint is one comparison"),
        ("constraints.c.path=0 < I < 5", "a constraint is one comparison"),
        ("constraints.c.path=I != 5", "expected a comparison such as '<='"),
        ("events=[{when: I + 1, set: {I: 0}}]", "expected a comparison"),
        ("events=[{when: t > 1 and I == 100, set: {I: 0}}]", "never exactly equal"),
        ("parameters.u=if(mod(t, 7) == 6, 0.5, 0)", "floor(t) == 5"),
        ("events=[{at: 1}]", "give 'set' or 'move'"),
        ("time.start_date=01/02/2021", "may be 2021-02-01 or 2021-01-02"),
        ("time.start_date=31/02/2021", "is not a date"),
    ],
)
def test_mistakes_are_named(refusal, setting, words):
    assert words in refusal(SIR, setting)


@pytest.mark.parametrize("text", ["15/03/2021", "03/15/2021", "2021/03/15", "15.3.2021", "15-03-2021", "2021-3-15"])
def test_a_date_that_reads_one_way_is_taken(write, text):
    time = epictl.load(write(SIR), ["time.start_date=2021-03-01", f"time.end={text}"]).spec.time
    assert time.end == datetime.date(2021, 3, 15)


def test_a_built_in_model_may_be_named_in_capitals(simulate):
    assert simulate(SIR, "model=SIR").summary["final"] == simulate(SIR).summary["final"]


def test_a_shared_model_may_have_unused_parameters_and_still_be_saved(simulate, refusal, tmp_path):
    text = SIR.replace("sir", "{extends: sir, flows: {infection: {rate: beta*S*I/N}}}")
    result = simulate(text, "parameters.u=0")
    epictl.save(result, tmp_path / "out", plots=False)
    assert epictl.simulate(epictl.load(tmp_path / "out")).summary["final"] == result.summary["final"]
    assert "nothing uses this parameter" in refusal(text, "controls.u={max: 1}")
    assert "nothing uses this parameter" in refusal(text.replace("sir,", "sir, parameters: {own: 1},"))


@pytest.mark.parametrize(
    ("old", "new"),
    [("gamma*I", "gama*I"), ("[S, I, R]", "[S, R]"), ("  derived: {N: S + I + R}\n", ""), ("gamma: 0.2", "gama: 0.2")],
)
def test_one_mistake_gives_one_error(refusal, old, new):
    text = """
model:
  compartments: [S, I, R]
  infected: [I]
  derived: {N: S + I + R}
  flows:
    infection: {from: S, to: I, rate: beta*S*I/N}
    recovery: {from: I, to: R, rate: gamma*I}
    birth: {to: S, rate: N/1e4}
parameters: {beta: 0.5, gamma: 0.2}
initial: {S: 990, I: 10}
"""
    message = refusal(text.replace(old, new))
    assert sum(not line.startswith(" ") for line in message.splitlines()) == 1, message


def test_a_parameter_that_a_number_replaces_leaves_a_list_of_estimates(write):
    settings = "parameters={beta: goal*gamma, goal: 2}", "fit={estimate: [goal, gamma]}"
    rewritten = with_numbers(epictl.load(write(SIR), settings), {"parameters.beta": 0.5})
    assert list(rewritten.spec.fit.estimate) == ["gamma"] and "goal" not in rewritten.spec.parameters
