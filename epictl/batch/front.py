"""The two sides of the trade-off that a weight in the objective settles."""

from collections.abc import Collection

import casadi as ca
import numpy as np

from epictl.model.compiler import compile_system
from epictl.model.objective import compile_objective
from epictl.model.result import Result
from epictl.model.schedules import Interpolant
from epictl.scenario.loading import Scenario
from epictl.scenario.names import formulas
from epictl.simulation.deterministic import Integrator
from epictl.simulation.metrics import RunMetrics


def weights(scenario: Scenario, varied: Collection[str]) -> list[str]:
    """The varied parameters that the objective uses, and the epidemic does not."""
    spec = scenario.spec
    priced = {name for _, formula in formulas(spec.objective) for name in formula.names}
    acting = {
        n for _, f in formulas([spec.model.flows, spec.model.equations, spec.initial, spec.events]) for n in f.names
    }
    reaches = {name: scenario.names.spread({name}) for name in varied}
    return [name for name, reached in reaches.items() if reached & priced and not reached & acting]


def trade_off(priced: Scenario, result: Result) -> dict[str, float]:
    """Split the objective of `priced`, under the result's policy, into what the controls add to it and the rest.

    `priced` has the same weights for every run of a sweep, which makes their figures comparable.
    """
    system, table = compile_system(priced, driven=priced.spec.controls), result.tables["controls"]
    schedules, idle = {}, ca.SX(system.w)
    for item in system.inputs:
        if item.name in priced.spec.controls:
            labels = item.cells
            linear = result.summary["controls"][labels[0]]["interpolate"] == "linear"
            schedules[item.name] = Interpolant(
                np.asarray(table["time"]), np.column_stack([table[n] for n in labels]), linear
            )
            idle[item.entries] = np.nan_to_num(system.constant(item.values[:, 0]))
    goal, metrics = compile_objective(system), RunMetrics.of(system)
    assert goal is not None
    effort = goal.running - ca.substitute(goal.running, system.w, idle)
    solution = Integrator(system, [metrics.integrands, effort]).run(result.summary["final_time"], schedules=schedules)
    cost = float(solution.integrals[-1])
    return {
        "control_cost": goal.sign * cost,
        "burden": goal.sign * (metrics.objective_values(metrics.read(solution))[0] - cost),
    }
