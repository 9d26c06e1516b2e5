"""The Pareto front of control cost against burden, which a sweep traces by varying a weight of the objective."""

from collections.abc import Collection

import casadi as ca
import numpy as np

from epictl.batch.records import CommandSummary
from epictl.model.compiler import compile_system
from epictl.model.objective import compile_objective
from epictl.model.result import Result, numbers
from epictl.model.schedules import Interpolant
from epictl.model.summaries.optimize import CostSplit
from epictl.scenario.loading import Scenario
from epictl.scenario.names import formulas
from epictl.simulation.deterministic import Integrator
from epictl.simulation.metrics import RunMetrics


def weights(scenario: Scenario, varied: Collection[str]) -> list[str]:
    """The varied parameters that the objective uses, and the epidemic does not."""
    spec = scenario.spec
    in_objective = {name for _, formula in formulas(spec.objective) for name in formula.names}
    acting = {
        n for _, f in formulas([spec.model.flows, spec.model.equations, spec.initial, spec.events]) for n in f.names
    }
    reaches = {name: scenario.names.spread({name}) for name in varied}
    return [name for name, reached in reaches.items() if reached & in_objective and not reached & acting]


def trade_off(reference: Scenario, result: Result[CommandSummary]) -> CostSplit:
    """The objective of `reference` under the result's policy, split into what the controls add to it and the rest.

    `reference` has the same weights for every run of a sweep, which makes their figures comparable.
    """
    system, table = compile_system(reference, driven=reference.spec.controls), result.tables["controls"]
    schedules, idle = {}, ca.SX(system.w)
    for item in system.inputs:
        if item.name in reference.spec.controls:
            labels = item.cells
            linear = result.summary["controls"][labels[0]]["interpolate"] == "linear"
            schedules[item.name] = Interpolant(
                numbers(table, "time"), np.column_stack([table[n] for n in labels]), linear
            )
            idle[item.entries] = np.nan_to_num(system.constant(item.values[:, 0]))
    objective, metrics = compile_objective(system), RunMetrics.of(system)
    assert objective is not None
    effort = objective.running - ca.substitute(objective.running, system.w, idle)
    solution = Integrator(system, [metrics.integrands, effort]).run(result.summary["final_time"], schedules=schedules)
    cost = float(solution.integrals[-1])
    return {
        "control_cost": objective.sign * cost,
        "burden": objective.sign * (metrics.objective_values(metrics.read(solution))[0] - cost),
    }
