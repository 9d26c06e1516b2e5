import casadi as ca
import numpy as np
import pytest

import epictl
from epictl.model.arrays import NamedArray
from epictl.model.compiler import compile_system
from epictl.model.numeric import column, map_rows
from epictl.simulation.stochastic.intervals import IntervalEvaluator

FORMULAS = [
    "sin(3*t)*cos(t) - t",
    "exp(-(t - 1)^2)/(2 + tanh(t))",
    "abs(t - 1) + min(t, 1 - t) - max(t^3, 0.5)",
    "1/(t - 0.7) + (t - 0.2)^-2",
    "sqrt(t + 3)*log(t + 4) + 2^t + (t + 3)^t",
    "sum(C @ (v*sin(t))) + ((C*t) @ (v - t))[b]",
]


@pytest.mark.parametrize("formula", FORMULAS)
def test_bounds_hold_on_any_stretch_and_are_tight_on_a_short_one(formula):
    model = {"compartments": ["X"], "strata": {"group": ["a", "b"]}, "derived": {"f": formula, "g": "C @ v"}}
    system = compile_system(epictl.load({"model": model, "parameters": {"C": [[1, -2], [3, 4]], "v": [1, -1]}}))
    reach, generator = ca.SX.sym("reach"), np.random.default_rng(0)
    bounds = IntervalEvaluator(system, {"t": (NamedArray(system.t), NamedArray(reach))}).named("f")
    function = ca.Function(
        "f", [system.t, reach, system.p], [column([system.scope.graph("f"), *(end.graph for end in bounds)])]
    )
    starts, lengths = generator.uniform(-2, 2, (2000, 1)), 10 ** generator.uniform(-9, 0.5, (2000, 1))
    _, low, high = map_rows(function, starts, starts + lengths, system.values)[0].T
    inside = map_rows(function, starts + lengths * generator.random((2000, 1)), starts, system.values)[0][:, 0]
    assert (low - 1e-12 <= inside).all() and (inside <= high + 1e-12).all()
    assert np.median(((high - low) / lengths[:, 0])[lengths[:, 0] < 1e-3]) < 30
