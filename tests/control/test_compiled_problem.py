"""The compiled problem: that the solvers read nothing else, its jumps, its fixed controls and its smoothing."""

import re
from pathlib import Path

import casadi as ca
import numpy as np
import pytest
from pytest import approx

import epictl
from epictl.control.problem import smoothing
from epictl.control.problem.problem import Problem
from epictl.errors import SolverError
from epictl.model.algebra import KINKS

CONTROL = Path(epictl.__file__).parent / "control"
METHODS = ["direct", "forward-backward"]


def integrator(**keys):
    """dx/dt = u from x = 1, with a cost of u^2 for two units of time and of x^2 at the end."""
    return {
        "model": {"compartments": ["x"], "parameters": {"u": 0}, "equations": {"x": "u"}},
        "initial": {"x": 1},
        "time": {"end": 2},
        "controls": {"u": {"min": -50, "max": 50}},
        "objective": {"running": "u^2", "terminal": "x^2"},
    } | keys


@pytest.mark.parametrize("part", ["search", "direct", "indirect", "verification", "discretisation", "nlp.py"])
def test_the_solvers_do_not_read_the_scenario(part):
    files = [CONTROL / part] if part.endswith(".py") else list((CONTROL / part).glob("*.py"))
    assert files
    assert [path.name for path in files if re.search(r"\.spec\b|compile_system", path.read_text("utf-8"))] == []


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("time", [0, 1, 2])
@pytest.mark.parametrize(
    ("firings", "gain", "shift"),
    [
        ([([0], "2*x"), ([0], "x + 1")], 2, 1),
        ([([0], "x + 1"), ([0], "2*x")], 2, 2),
        # Two times that differ by rounding share a node, and the event fires for each.
        ([([0, 1e-15], "2*x")], 4, 0),
    ],
)
def test_events_at_one_node_fire_in_the_order_written(method, time, firings, gain, shift):
    """The jump is x -> gain*x + shift. The optimum is constant on each side of it, which gives a closed form."""
    events = [{"at": [time + offset for offset in offsets], "set": {"x": value}} for offsets, value in firings]
    result = epictl.optimize(epictl.load(integrator(events=events, solver={"control": method})))
    assert result.summary["status"] == "optimal", result.summary["warnings"]
    assert result.summary["objective"] == approx((gain + shift) ** 2 / (1 + gain**2 * time + 2 - time), rel=1e-6)


def test_a_compared_control_is_fixed_at_a_baseline_that_varies():
    """With v fixed at -x, the cost of u alone is x(2)^2 without control, over 1 plus the controllability Gramian."""
    scenario = integrator(
        model={"compartments": ["x"], "parameters": {"u": 0, "v": 0}, "equations": {"x": "u + v"}},
        parameters={"v": "-x"},
        controls={"u": {"min": -50, "max": 50}, "v": {"min": -0.1, "max": 0}},
        solver={"compare_controls": True},
    )
    rows = epictl.optimize(epictl.load(scenario)).summary["comparison"]
    costs = {tuple(row["controls"]): row["objective"] for row in rows}
    assert costs["u",] == approx(np.exp(-4) / (1 + (1 - np.exp(-4)) / 2), rel=1e-5)
    assert costs["v",] == approx(0.8**2, rel=1e-5)


@pytest.mark.parametrize("operation", sorted(KINKS))
def test_every_kinked_function_is_smoothed_and_is_itself_at_zero_width(operation):
    x = ca.SX.sym("x", 2)
    is_unary = operation == ca.OP_FABS
    graph = ca.SX.unary(operation, x[0]) if is_unary else ca.SX.binary(operation, x[0], x[1])
    kinks = smoothing.Kinks([graph], x)
    error = ca.Function("error", [x, kinks.widths], [kinks.rounded(kinks.separated)[0] - graph])
    assert [float(error(point, 0)) for point in ([-2, 3], [3, -2], [0, 0])] == [0, 0, 0]
    assert 0 < abs(float(error([0, 0], 0.1))) <= 0.1


def test_a_kinked_function_without_a_rule_is_refused_by_name(monkeypatch):
    monkeypatch.delitem(smoothing._RULES, ca.OP_FMAX)
    with pytest.raises(SolverError, match=r"cannot smooth max\(\)"):
        Problem.of(epictl.load(integrator(objective={"running": "u^2 + max(x, 0.5)"})))
