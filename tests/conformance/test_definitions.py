"""Figures that deterministic and stochastic runs must define alike, each against a value found another way."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy.linalg import expm

import epictl

METHODS = pytest.mark.parametrize("method", ["auto", "gillespie", "tau-leap"])


def simulate(method, runs=20, **scenario):
    solver = {"method": method} | ({} if method == "auto" else {"runs": runs})
    return epictl.simulate(epictl.load(scenario | {"solver": solver}))


@METHODS
def test_a_moving_limit_is_read_at_the_worst_moment(method):
    # The outbreak fades from the start, where it is 30 over the limit. By the end the limit is 550.
    given = {"model": "sir", "parameters": {"beta": 0}, "initial": {"S": 9920, "I": 80}, "time": {"end": 100}}
    beds = simulate(method, **given, constraints={"beds": {"path": "I <= 50 + 5*t"}}).summary["constraints"]["beds"]
    assert [beds[key] for key in ("value", "limit", "time", "violation")] == approx([80, 50, 0, 0.6])
    assert not beds["satisfied"]


@METHODS
def test_the_violation_of_a_zero_limit_is_a_share_of_the_value(method):
    # I falls from 500 to nearly 0, so I - 300 is at most 200, and its greatest size is 300.
    given = {"model": "sir", "parameters": {"beta": 0}, "initial": {"S": 500, "I": 500}, "time": {"end": 100}}
    cap = simulate(method, **given, constraints={"cap": {"path": "I - 300 <= 0"}}).summary["constraints"]["cap"]
    assert [cap["value"], cap["limit"], cap["violation"]] == approx([200, 0, 2 / 3])


@pytest.mark.parametrize("method", ["gillespie", "tau-leap"])
def test_a_run_keeps_a_constraint_only_by_keeping_it_in_every_stratum(method):
    # One ward's master equation, cut off above its beds, gives the chance that it never overflows.
    wards, beds, runs = 6, 17, 2000
    counts = np.arange(beds + 1)
    generator = np.diag(np.full(beds, 2.0), 1) + np.diag(counts[1:] / 5, -1) - np.diag(2 + counts / 5)
    one = expm(20 * generator)[10].sum()
    flows = {"admission": {"to": "H", "rate": 2}, "discharge": {"from": "H", "rate": "H/5"}}
    model = {"strata": {"ward": [f"w{k}" for k in range(wards)]}, "compartments": ["H"], "flows": flows}
    given = {"model": model, "initial": {"H": 10}, "time": {"end": 20}}
    found = simulate(method, runs, **given, constraints={"beds": {"path": f"H <= {beds}"}}).summary["constraints"]
    for name, chance in (("beds", one**wards), ("beds[w0]", one)):
        assert found[name]["probability"] == approx(chance, abs=4 * math.sqrt(chance * (1 - chance) / runs))


@METHODS
def test_a_relapse_is_not_a_new_infection(method):
    model = {"extends": "sir", "flows": {"relapse": {"from": "R", "to": "I", "rate": "0.1*R"}}}
    result = simulate(method, model=model, initial={"S": 990, "I": 10}, time={"end": 50})
    summary = result.summary
    assert summary["model"]["infections"] == ["infection"]
    assert summary["total"]["relapse"] > 100
    if method != "auto":
        np.testing.assert_array_equal(result.tables["runs"]["infections"], 990 - result.tables["runs"]["final.S"])
