"""Deep troughs between waves, against the same model integrated in logarithms."""

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp

from epictl import SolverError

BIRTHS = {
    "compartments": ["S", "I"],
    "infected": ["I"],
    "flows": {
        "birth": {"to": "S", "rate": "(N - S)/70"},
        "infection": {"from": "S", "to": "I", "rate": "10*gamma*S*I/N"},
        "recovery": {"from": "I", "rate": "gamma*I"},
    },
}


def second_wave(gamma):
    """When 1 in 1,000 is infected again."""

    def slopes(t, y):
        s, i = y[0], np.exp(y[1])
        return [(1 - s) / 70 - 10 * gamma * s * i, 10 * gamma * s - gamma]

    def reaches(t, y):
        return y[1] - np.log(1e-3)

    reaches.direction = 1
    start = [1 - 1e-5, np.log(1e-5)]
    return solve_ivp(slopes, (0, 16), start, "DOP853", rtol=1e-11, atol=1e-13, max_step=0.01, events=reaches).t_events[
        0
    ][1]


def waves(run, gamma, people=1e6, **keys):
    given = {
        "model": BIRTHS,
        "parameters": {"gamma": gamma, "N": people, "alarms": 0},
        "initial": {"S": "N*(1 - 1e-5)", "I": "N*1e-5"},
        "events": [{"when": "I > N/1000", "from": 1, "set": {"alarms": "alarms + 1"}}],
        "time": {"end": 16, "step": 0.005, "unit": "year"},
    }
    return run(**given | keys).summary


@pytest.mark.parametrize(("gamma", "people"), [(15, 1e6), (90, 1e6), (140, 1e6), (90, 1)])
def test_the_wave_after_a_deep_trough_comes_on_time_with_a_warning(run, gamma, people):
    summary = waves(run, gamma, people)
    assert summary["events"][0]["time"] == approx(second_wave(gamma), abs=1e-5)
    assert sum("less than one person is infected between waves" in text for text in summary["warnings"]) == 1


def test_a_trough_beyond_double_precision_is_not_passed_off_as_accurate(run):
    assert any("double precision" in text for text in waves(run, 365)["warnings"])


def test_an_epidemic_that_ends_or_is_seeded_again_has_no_trough(run):
    assert run(time={"end": 400}).summary["warnings"] == []
    again = [{"at": 200, "set": {"S": 990, "I": 10, "R": 0}}]
    assert run(time={"end": 400}, events=again).summary["warnings"] == []


def test_a_ripple_on_a_dying_tail_is_no_wave(run):
    beta = "0.6*if(mod(t, 1) < 0.5, 1, 0.2)"
    assert run(parameters={"beta": beta}, time={"end": 300}).summary["warnings"] == []


def test_a_flow_that_a_switch_stops_does_not_drain(run):
    model = {"extends": "sir", "flows": {"vaccination": {"from": "S", "to": "R", "rate": "if(S > 0, 100, 0)"}}}
    assert run(model=model).summary["warnings"] == []


def test_an_empty_stratum_is_named(run):
    flows = {"infection": {"rate": "beta*S*(C @ (I/N))"}}
    model = {"extends": "sir", "strata": {"age": ["child", "senior"]}, "flows": flows}
    with pytest.raises(SolverError, match=r"N\[senior\] is 0"):
        run(model=model, parameters={"C": [[1, 1], [1, 1]]}, initial={"S": [100, 0], "I": [1, 0]})
