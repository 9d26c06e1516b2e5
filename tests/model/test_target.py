"""Parameters that are solved for a target R0, against closed forms."""

import numpy as np
import pytest
from pytest import approx

import epictl
from epictl.model.compiler import compile_system

# R0 = beta (1 - 0.8 u) exp(k) (1 + extra) sigma/(sigma + mu)/(gamma + mu) mu/(mu + v)
SEIR = """
model:
  compartments: [S, E, I, R]
  infected: [E, I]
  flows:
    birth: {to: S, rate: 1000*mu}
    infection: {from: S, to: E, rate: beta*(1 - 0.8*u)*exp(k)*(1 + extra)*S*I/1000}
    onset: {from: E, to: I, rate: sigma*E}
    recovery: {from: I, to: R, rate: gamma*I}
    vaccination: {from: S, to: R, rate: v*S}
  equations: {S: -mu*S, E: -mu*E, I: -mu*I, R: -mu*R}
parameters: {beta: 2, u: 0, k: 0, extra: 0, sigma: 0.5, gamma: 0.2, mu: 0.01, v: 0.01, goal: 2.5, other: 1}
derived: {shown: other*goal}
initial: {S: 990, I: 10}
time: {end: 30}
"""


def closed_form(system, p):
    v = dict(zip(system.constants, np.transpose(p), strict=True))
    transmission = v["beta"] * (1 - 0.8 * v["u"]) * np.exp(v["k"]) * (1 + v["extra"])
    stay = v["sigma"] / (v["sigma"] + v["mu"]) / (v["gamma"] + v["mu"])
    return transmission * stay * v["mu"] / (v["mu"] + v["v"])


@pytest.fixture
def solved(write):
    def solved(name, *settings, **options):
        return compile_system(epictl.load(write(SEIR), [f"parameters.{name}={{R0: goal}}", *settings]), **options)

    return solved


@pytest.mark.parametrize("name", ["beta", "u", "k", "sigma", "gamma", "v"])
def test_any_monotonic_parameter_is_solved_for_every_row(solved, name):
    system = solved(name)
    assert closed_form(system, system.values) == approx(2.5, rel=1e-9)
    rows, moved = np.tile(system.values, (20, 1)), [system.constants.index(item) for item in ("goal", "mu", "extra")]
    rows[:, moved] = np.random.default_rng(0).uniform([0.3, 0.01, 0], [4, 0.02, 1], (20, 3))
    assert closed_form(system, system.complete(rows)) == approx(rows[:, moved[0]], rel=1e-9)


def test_a_row_takes_the_disease_free_state_that_its_own_run_would(solved):
    system = solved("beta", "parameters.mu=0", "parameters.v=0")
    row = system.values + 0.01 * np.isin(system.constants, ["mu", "v"])
    assert closed_form(system, system.complete(row)) == approx(2.5, rel=1e-9)


def test_the_slopes_are_those_of_the_closed_form(solved):
    system = solved("beta")
    beta, indices = system.solved["beta"], [system.constants.index(name) for name in ("goal", "gamma", "v", "u")]
    assert system.target.slopes(system.values, indices) == approx(beta * np.array([1 / 2.5, 1 / 0.21, 50, 0.8]), 1e-5)


def test_controls_are_at_their_baselines_and_a_free_target_is_only_a_start(solved):
    expected = 2.5 * 2 * 0.21 * 0.51 / 0.5 / (1 - 0.8 * 0.25)
    driven = solved("beta", "parameters.u=0.25*exp(-t)", "controls.u.max=1", driven=["u"], free=["gamma"])
    assert driven.solved["beta"] == approx(expected)
    changed = driven.values + 0.21 * (np.array(driven.constants) == "gamma")
    assert driven.complete(changed)[driven.target.index] == approx(2 * expected)
    free = solved("beta", "parameters.u=0.25", free=["beta"])
    assert free.target is None and free.values[free.constants.index("beta")] == approx(expected)


def test_a_model_may_give_a_target_as_a_default_and_an_event_may_set_it(simulate):
    text = SEIR.replace("beta: 2, ", "") + "events: [{at: 10, set: {beta: beta/2}}]"
    table = simulate(text, "model.parameters.beta={R0: goal}").tables["trajectory"]
    assert table["beta"][[0, -1]] == approx(2.5 * 2 * 0.21 * 0.51 / 0.5 * np.array([1, 0.5]))


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        (["parameters.sigma={R0: 9}"], "no value of sigma makes R0 9: R0 is never above 4.7619"),
        (["parameters.v={R0: 10}"], "R0 is never above 9.337"),
        (["parameters.other={R0: 2}"], "whatever other is"),
        (["parameters.beta={R0: -1}"], "must be a positive number"),
        (["parameters.beta={R0: 9}", "model.parameters.beta={max: 1}"], "the model's range"),
        (["parameters.beta={R0: 2}", "parameters.gamma={R0: 2}"], "one target fixes only one parameter"),
        (["parameters.beta={R0: 2}", "model.infected=[]"], "R0 needs model.infected"),
        (["parameters.beta={R0: 2}", "model.infected=[E]"], "Add I to model.infected"),
        (["parameters.beta={R0: beta}"], "defined in terms of itself"),
        (["parameters.beta={R0: I}"], "changes over time"),
        (["parameters.beta={r0: 2}"], "Did you mean 'R0'"),
        (["parameters.other={R0: 2}", "parameters.beta=4*other/(1 + other^2)"], "R0 is 2 both at other"),
    ],
)
def test_a_target_that_cannot_be_met_is_refused(refusal, settings, words):
    assert words in refusal(SEIR, *settings)
