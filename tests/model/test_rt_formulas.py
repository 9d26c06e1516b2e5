"""Rt in formulas, against NumPy's eigenvalues and closed forms."""

import casadi as ca
import numpy as np
import pytest
from pytest import approx
from scipy.optimize import brentq

import epictl
from epictl.model.reproduction.rt_graph import spectral_radius

SIR = """
model: sir
parameters: {beta: 0.6, gamma: 0.2}
initial: {S: 990, I: 10}
time: {end: 60}
"""


def matrices(size):
    random = np.random.default_rng(size)
    dense, scales = random.random((size, size)), np.logspace(-3, 3, size)
    yield dense
    yield dense * scales / scales[:, None]
    yield np.triu(dense)
    yield np.roll(np.diag(dense[0]), 1, axis=0)
    yield np.zeros((size, size))
    yield from (np.diag(1 + gap * dense[0]) + gap * dense for gap in (1e-3, 1e-6, 1e-8, 1e-10))


@pytest.mark.parametrize("size", [1, 2, 3, 5, 16, 40])
def test_the_radius_holds_for_reducible_periodic_and_nearly_tied_matrices(size):
    symbol = ca.SX.sym("matrix", size, size)
    radius = spectral_radius(symbol)
    function = ca.Function("f", [symbol], [radius, ca.gradient(radius, symbol)])
    for matrix in matrices(size):
        value, slopes = function(matrix)
        assert float(value) == approx(np.abs(np.linalg.eigvals(matrix)).max(), rel=2e-8, abs=1e-12)
        assert np.isfinite(slopes.full()).all()
    matrix = next(matrices(size))
    values, right = np.linalg.eig(matrix)
    first = np.argmax(values.real)
    assert function(matrix)[1].full() == approx(np.outer(np.linalg.inv(right)[first], right[:, first]).real, abs=1e-9)


@pytest.mark.parametrize("size", [4, 9])
def test_the_radius_has_the_right_curvature(size):
    matrix, direction = np.random.default_rng(0).random((2, size, size))
    step = ca.SX.sym("step")
    curvature = ca.Function("f", [step], [ca.hessian(spectral_radius(matrix + step * (direction - 0.5)), step)[0]])
    radii = [np.abs(np.linalg.eigvals(matrix + h * (direction - 0.5))).max() for h in (-1e-3, 0, 1e-3)]
    assert float(curvature(0)) == approx(np.diff(radii, 2)[0] / 1e-6, rel=1e-4)


@pytest.mark.parametrize("bands", [3, 16])
@pytest.mark.parametrize("infected", [0, 5])
def test_rt_with_ages_strains_and_stages(bands, infected):
    contacts = np.random.default_rng(0).random((bands, bands)) * 6 / bands
    model = {
        "strata": {"age": [f"a{k}" for k in range(bands)], "strain": {"labels": ["old", "new"], "of": ["E", "I"]}},
        "compartments": ["S", "E", "I", "R"],
        "infected": ["E", "I"],
        "flows": {
            "infection": {"from": "S", "to": "E", "rate": "beta*S*(C @ I)/1000"},
            "onset": {"from": "E", "to": "I", "rate": "E/3", "stages": 2},
            "recovery": {"from": "I", "to": "R", "rate": "I/5"},
        },
    }
    parameters = {"beta": {"by": "strain", "values": [0.1, 0.15]}, "C": contacts.tolist()}
    scenario = {"model": model, "parameters": parameters, "initial": {"S": 1000, "I": infected}, "time": {"end": 60}}
    table = epictl.simulate(epictl.load(scenario | {"derived": {"own": "Rt"}})).tables["trajectory"]
    susceptible = np.column_stack([table[f"S[a{k}]"] for k in range(bands)])
    expected = np.abs(np.linalg.eigvals(0.15 * 5 / 1000 * susceptible[:, :, None] * contacts)).max(axis=1)
    assert table["own"] == approx(expected, rel=1e-8)
    assert table["own"] == approx(table["Rt"], rel=1e-8)


@pytest.mark.parametrize("name", ["host-vector", "two-strain", "seir-regions", "measles"])
def test_rt_in_a_formula_is_the_column(name):
    table = epictl.simulate(epictl.load(name, ["derived.own=Rt", "time.end=100"])).tables["trajectory"]
    assert table["own"] == approx(table["Rt"], rel=1e-7)


def test_an_event_fires_when_rt_crosses_its_threshold(simulate):
    events = "events=[{when: Rt < 1.5, set: {beta: 0, seen: Rt}}]"
    final = simulate(SIR, events, "parameters.seen=0", "derived.shown=seen").summary["final"]
    assert (final["S"], final["shown"]) == approx((1000 * 1.5 / 3, 1.5), rel=1e-7)


def test_optimize_holds_rt_down_with_the_least_control(write):
    problem = "controls: {u: {max: 1, hold: 60}}\nobjective: {running: u^2}\nconstraints: {low: {path: Rt <= 1.2}}"
    summary = epictl.optimize(epictl.load(write(SIR + problem))).summary
    least = brentq(lambda u: 3 * (1 - u) * 0.99 - 1.2, 0, 1)
    assert summary["objective"] == approx(60 * least**2, rel=1e-5)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        (["parameters.u=damping", "derived.damping=1/Rt"], "may not depend on Rt (u -> damping -> Rt)"),
        (["model.equations.R=Rt"], "model.equations.R"),
        (["derived.x=Rt", "model.infected=[]"], "Rt needs model.infected"),
        (["initial.R=Rt"], "'Rt' depends on the compartments"),
        (["time.end=Rt"], "'Rt' changes over time"),
        (["derived.x=Rt", "parameters.gamma=0"], "never stop transmitting"),
        (["derived.x=Rt", "model.flows.infection.rate=beta*(1 - u)*S"], "there is no Rt"),
    ],
)
def test_misuses_of_rt_are_refused(refusal, settings, words):
    assert words in refusal(SIR, *settings)


def test_a_scenarios_own_rt_wins(simulate):
    assert simulate(SIR, "parameters={Rt: 7, beta: Rt/10}", "derived.x=Rt").summary["final"]["x"] == 7
