"""The engines, each behind an adapter that takes a scenario and returns the figures that the engine can give."""

import copy
import json
import math
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial, wraps
from pathlib import Path
from typing import get_args

import numpy as np

import epictl
from epictl.fitting.observations.observed import load_observations
from epictl.fitting.problem.problem import Problem
from epictl.fitting.problem.sensitivities import Sensitivities
from epictl.model.compiler import compile_system
from epictl.scenario.schema.spec import STOCHASTIC_METHODS, Solver
from epictl.simulation.kernel.metrics import EnsembleMetrics
from epictl.simulation.metrics import RunMetrics
from epictl.simulation.summary import flow_totals

# A run's figures, by (kind, name). The kinds are "state" (a value for each output time), "final", "total", "peak",
# "peak time", "firing" (an event's first time), "objective", and for a constraint the keys of CONSTRAINT_FIGURES.
Figures = dict[tuple[str, str | int], float | np.ndarray]
CONSTRAINT_FIGURES = ("value", "limit", "violation", "satisfied", "time", "limit_varies")
EVERYTHING = frozenset({"state", "final", "total", "peak", "peak time", "firing", "objective", *CONSTRAINT_FIGURES})


def refuses_nothing(scenario):
    return None


@dataclass(frozen=True)
class Engine:
    """`run` gives every figure of the `kinds`.

    A value may be off by `tolerance` of its scale, and a firing time by that share of the run's length. A maximum
    is flat, so its time may be off by the larger share `time_tolerance`. `refusal` gives words of the error with
    which the engine must refuse a scenario, or None.
    """

    run: Callable[[dict], Figures]
    tolerance: float
    time_tolerance: float
    kinds: frozenset[str] = EVERYTHING
    refusal: Callable[[dict], str | None] = refuses_nothing


def once(function):
    """Remember a function's result for each scenario."""
    cached = cache(lambda text: function(json.loads(text)))
    return wraps(function)(lambda scenario: cached(json.dumps(scenario)))


def finite(value):
    """A summary writes null for whatever is not finite, so all such values count as one."""
    return float(value) if value is not None and math.isfinite(value) else math.nan


def constraint_figures(constraints):
    return {(key, name): finite(c[key]) for name, c in constraints.items() for key in CONSTRAINT_FIGURES if key in c}


def figures_of(result):
    """The figures in a result of `simulate` or `optimize`."""
    summary = result.summary
    figures = {("state", name): np.asarray(result.tables["trajectory"][name]) for name in summary["final"]}
    figures |= {(kind, name): finite(value) for kind in ("final", "total") for name, value in summary[kind].items()}
    for name, peak in summary["peak"].items():
        figures |= {("peak", name): finite(peak["value"]), ("peak time", name): peak["time"]}
    figures |= {("firing", firing["event"]): firing["time"] for firing in reversed(summary.get("events", []))}
    return figures | {("objective", "run"): summary["objective"]} | constraint_figures(summary["constraints"])


def simulated(scenario, **solver):
    return figures_of(epictl.simulate(epictl.load(scenario | {"solver": solver})))


@once
def reference(scenario):
    """The run with which all others are compared. The closed forms vouch for it."""
    return simulated(scenario, rtol=1e-11)


def times_of(scenario):
    time = scenario["time"]
    return np.arange(time.get("start", 0), time["end"] + time["step"] / 2, time["step"])


def kernel(scenario):
    """The native kernel, which must do the run itself."""
    system, times = compile_system(epictl.load(scenario)), times_of(scenario)
    metrics, outputs = RunMetrics.of(system), list(system.outputs.values())
    measured = EnsembleMetrics(metrics, values=outputs, integrands=[system.flow_rates], maxima=outputs)
    runs = measured.ensemble.run([system.values], times)
    assert runs.handed_over == 0
    readings, totals = measured.read(runs), flow_totals(system, runs.integrals[0, -1, : len(system.flow_cells)])
    figures = {("total", name): total for name, total in totals.items()}
    for index, name in enumerate(system.outputs):
        figures["state", name], figures["final", name] = runs.values[0, :, index], runs.values[0, -1, index]
        figures["peak", name], figures["peak time", name] = runs.maxima[0, index], runs.maxima_times[0, index]
    figures["objective", "run"] = metrics.objective_values(readings)[0]
    return figures | constraint_figures(metrics.describe_constraints(readings, times[-1]))


def free_parameters(scenario):
    """The parameters that a fit estimates here: all that are plain numbers other than zero."""
    return {name: value for name, value in scenario["parameters"].items() if isinstance(value, int | float) and value}


@once
def predictions(scenario):
    """The states and totals that `fit` predicts, and their derivatives, with a last axis for the free parameters."""
    system, times, free = compile_system(epictl.load(scenario)), times_of(scenario), free_parameters(scenario)
    cells = [cell for name in scenario["model"]["compartments"] for cell in system.scope.cells(name)]
    keys = [("state", cell) for cell in cells] + [("total", cell) for cell in system.flow_cells]
    observe = {
        f"series{index}": {"model": str(cell), "data": "y", "kind": "level" if kind == "state" else "cumulative"}
        for index, (kind, cell) in enumerate(keys)
    }
    with tempfile.TemporaryDirectory() as folder:
        data = Path(folder) / "data.csv"
        data.write_text("time,y\n" + "".join(f"{time},{row}\n" for row, time in enumerate(times)))
        fit = {"data": str(data), "observe": observe, "estimate": list(free)}
        problem = Problem(load_observations(epictl.load(scenario | {"fit": fit})))
    # Once near the optimum, a fit goes over from a coarse tolerance to the scenario's.
    model = problem.model
    if isinstance(model, Sensitivities):
        model = Sensitivities(problem.observation_model, problem.parameters, problem.options.rtol)
    return [
        {key: rows if key[0] == "state" else rows[-1] for key, rows in zip(keys, np.split(a, len(keys)), strict=True)}
        for a in model(np.array(list(free.values()), dtype=float))
    ]


def with_fixed_control(scenario, method):
    """The scenario with a control that multiplies its first flow, and that can only be 1."""
    scenario = copy.deepcopy(scenario) | {"controls": {"fixed": {"min": 1, "max": 1}}, "solver": {"control": method}}
    flow = next(iter(scenario["model"]["flows"].values()))
    flow["rate"], scenario["parameters"]["fixed"] = f"fixed*({flow['rate']})", 1
    return epictl.load(scenario)


def optimized(scenario, method):
    """The figures of the re-simulation, and the objective both from that and from the method's own states."""
    result = epictl.optimize(with_fixed_control(scenario, method))
    assert result.summary["status"] == "optimal", result.summary["warnings"]
    checks = result.summary["verification"]
    figures = {key: value for key, value in figures_of(result).items() if key[1] != "fixed"}
    return figures | {("objective", key): checks[key] for key in ("solver_objective", "resimulated_objective")}


def direct_refusal(scenario):
    if any("when" in event for event in scenario.get("events", [])):
        return "cannot move a (threshold event|switch)"
    return None if compile_system(epictl.load(scenario)).switches.timed.all() else "cannot move a switch"


def indirect_refusal(scenario):
    unsupported = "peak" in scenario["objective"] or any("path" in c for c in scenario.get("constraints", {}).values())
    return direct_refusal(scenario) or ("the forward-backward method cannot do this" if unsupported else None)


def stochastic_refusal(scenario):
    return "has no stochastic form" if scenario["model"].get("equations") else None


# Ten times the default rtol would do for smooth rates; error estimates misjudge a kink.
ODE_METHODS = {
    method: Engine(partial(simulated, method=method), 1e-6, 1e-4)
    for method in get_args(Solver.model_fields["method"].annotation)
    if method not in STOCHASTIC_METHODS
} | {"rk4": Engine(partial(simulated, method="rk4", step=0.05), 1e-5, 1e-4)}
# These means have a standard error of about 0.003 of their scale, and noise lifts a peak of n people by about
# the root of n. The median run stands for a constraint.
STOCHASTIC = {
    method: Engine(partial(simulated, method=method, runs=runs, confidence=0.5), 0.02, 0.08, refusal=stochastic_refusal)
    for method, runs in (("gillespie", 16), ("tau-leap", 64))
}
# An optimiser verifies its objective to 1e-5.
OPTIMISERS = {
    method: Engine(partial(optimized, method=method), 1e-5, 1e-4, refusal=refusal)
    for method, refusal in (("direct", direct_refusal), ("forward-backward", indirect_refusal))
}
ENGINES = (
    ODE_METHODS
    | STOCHASTIC
    | OPTIMISERS
    | {
        "kernel": Engine(kernel, 1e-6, 1e-4, EVERYTHING - {"firing"}),
        "fit": Engine(lambda scenario: predictions(scenario)[0], 1e-6, 1e-4, frozenset()),
    }
)
