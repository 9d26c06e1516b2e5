import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import epictl
from epictl.simulation.ode.steppers import ScipyStepper


@pytest.mark.parametrize(("people", "cases"), [(1, 0.01), (1, 1e-9), (1000, 10), (8e9, 1)])
def test_sir_matches_its_closed_forms_at_any_scale(run, people, cases):
    start = people - cases
    summary = run(initial={"S": start, "I": cases}, time={"end": 400, "step": 100}).summary
    left = summary["final"]["S"]
    assert summary["peak"]["I"]["value"] == approx(people - people / 2 * (1 + math.log(2 * start / people)), rel=1e-7)
    assert math.log(start / left) == approx(2 * (1 - left / people), rel=1e-7)
    assert summary["total"]["infection"] == approx(start - left, rel=1e-7)


def test_a_trickle_of_imports_into_billions_is_followed(run):
    flows = {"imports": {"to": "I", "rate": "1e-3*min(t, 1) + 0.5*I"}}
    model = {"compartments": ["S", "I"], "infected": ["I"], "flows": flows}
    final = run(model=model, initial={"S": 8e9}, time={"end": 40}).summary["final"]
    on_day_one = 1e-3 * (4 * math.exp(0.5) - 6)
    assert final["I"] == approx((on_day_one + 2e-3) * math.exp(19.5) - 2e-3, rel=1e-6)


def test_an_infection_that_sinks_very_low_returns_on_time(solve):
    growth = {"k": {"steps": {0: -1, 60: 1}}}
    assert solve({"x": "k*x"}, {"x": 1}, 120, parameters=growth).summary["final"]["x"] == approx(1, rel=1e-5)


def test_robertsons_stiff_problem(solve):
    equations = {"a": "-0.04*a + 1e4*b*c", "b": "0.04*a - 1e4*b*c - 3e7*b^2", "c": "3e7*b^2"}
    final = solve(equations, {"a": 1}, 40).summary["final"]
    assert list(final.values()) == approx([0.7158270687, 9.185534765e-6, 0.2841637457], rel=1e-6)


@pytest.mark.parametrize("most_dense", [ScipyStepper.MOST_DENSE, 1])
def test_a_latent_stage_of_seconds_acts_like_none(run, monkeypatch, most_dense):
    monkeypatch.setattr(ScipyStepper, "MOST_DENSE", most_dense)
    flows = {"infection": {"to": "E"}, "onset": {"from": "E", "to": "I", "rate": "1e7*E"}}
    model = {"extends": "sir", "compartments": list("SEIR"), "infected": ["E", "I"], "flows": flows}
    stiff = run(model=model, time={"end": 25}).summary
    assert stiff["peak"]["I"] == approx(run().summary["peak"]["I"], rel=1e-5)


def test_rk4_has_order_four(solve):
    def error(step):
        result = solve({"x": "x*cos(t)"}, {"x": 1}, 4, solver={"method": "rk4", "step": step})
        return abs(result.summary["final"]["x"] - math.exp(math.sin(4)))

    assert math.log2(error(0.05) / error(0.025)) == approx(4, abs=0.15)


@pytest.mark.parametrize("rtol", [1e-4, 1e-7, 1e-10])
def test_the_error_follows_the_tolerance_between_steps_too(solve, rtol):
    table = solve({"x": "x*(1 - x)"}, {"x": 0.01}, 9, solver={"rtol": rtol}).tables["trajectory"]
    assert table["x"] == approx(1 / (1 + 99 * np.exp(-table["time"])), rel=10 * rtol, abs=0)


def test_a_coarse_fixed_step_is_pointed_out(run):
    (warning,) = run(solver={"method": "rk4", "step": 5}).summary["warnings"]
    assert "rk4 is off by" in warning


def test_peaks_and_totals_do_not_depend_on_the_rows(run):
    fine, coarse = (run(time={"end": 100, "step": step}, derived={"y": "S*I"}).summary for step in (0.1, 50))
    assert coarse["peak"]["y"] == approx(fine["peak"]["y"]) and coarse["total"] == approx(fine["total"])


def test_the_highest_of_many_nearly_equal_peaks_is_found(solve):
    result = solve({"x": "v", "v": "-x + 1e-5*v"}, {"v": 1}, 200, derived={"y": "x^3"})
    time = math.pi / 2 + 31 * 2 * math.pi
    assert result.summary["peak"]["x"] == approx({"value": math.exp(5e-6 * time), "time": time}, rel=1e-6)
    assert result.summary["peak"]["y"] == approx({"value": math.exp(15e-6 * time), "time": time}, rel=3e-6)


def test_weeks_and_a_late_start(run):
    time = {"start": 10, "end": "2020-01-22", "unit": "week", "start_date": "2020-01-01", "step": 2}
    result = run(time=time, parameters={"beta": 0})
    assert list(result.tables["trajectory"]["time"]) == [10, 12, 13]
    assert result.tables["trajectory"]["date"] == ["2020-01-01", "2020-01-15", "2020-01-22"]
    assert result.summary["final"]["I"] == approx(10 * math.exp(-0.75))


NAMES = list("ABCD")
FLOWS = st.tuples(st.permutations(NAMES), st.floats(0.01, 20), st.sampled_from(["1", "B/N", "(1 + sin(t))", "u"]))


@settings(max_examples=25)
@given(st.lists(FLOWS, min_size=1, max_size=6), st.lists(st.floats(1e-6, 1e9), min_size=4, max_size=4))
def test_people_are_conserved_and_never_negative(flows, start):
    model = {
        "compartments": NAMES,
        "derived": {"N": "A + B + C + D", "scheduled": "u"},
        "flows": {
            f"f{k}": {"from": a, "to": b, "rate": f"{c}*{a}*{by}"} for k, ((a, b, *_), c, by) in enumerate(flows)
        },
    }
    scenario = {
        "model": model,
        "parameters": {"u": {"linear": {0: 0, 2: 1, 3: 0.2}}},
        "initial": dict(zip(NAMES, start, strict=True)),
        "events": [{"every": 1.5, "set": {"A": "A/2", "C": "C + A/2"}}],
        "time": {"end": 4},
    }
    table = epictl.simulate(epictl.load(scenario)).tables["trajectory"]
    assert table["N"] == approx(sum(start), rel=1e-11)
    assert all(table[name].min() >= -1e-7 * table[name].max() for name in NAMES)


@pytest.mark.parametrize("corner", [0.013, 3.7, 9.99])
def test_a_peak_on_a_corner_and_the_start_of_a_plateau_are_exact(solve, corner):
    derived = {"tent": f"min(x, 3*{corner} - 2*x)", "capped": f"min(x, {corner})"}
    peaks = solve({"x": 1}, {}, 10, derived=derived).summary["peak"]
    for name in derived:
        assert (peaks[name]["value"], peaks[name]["time"]) == pytest.approx((corner, corner), rel=1e-9)
