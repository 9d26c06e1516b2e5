"""A policy as results give it: a scenario that simulates it, a table, and a description."""

from collections.abc import Iterator
from itertools import groupby
from typing import Any

import numpy as np

from epictl.control.discretisation.trajectory import Plan, schedules
from epictl.model.calendar import Calendar
from epictl.model.numeric import Array
from epictl.model.result import Table
from epictl.model.schedules import Interpolant
from epictl.scenario.loading import Scenario
from epictl.scenario.rewriting import with_numbers
from epictl.scenario.schema.spec import STOCHASTIC_METHODS
from epictl.simulation.summary import time_columns


def plain_run(scenario: Scenario, end: float | None) -> dict[str, Any]:
    """The changes that make `simulate` solve the equations once, up to a final time that was free."""
    solver, changes = scenario.document.get("solver", {}), {} if end is None else {"time.end": end}
    dropped = {"draws": scenario.spec.draws, "solver.runs": solver.get("runs")}
    dropped["solver.method"] = solver.get("method") in STOCHASTIC_METHODS
    return changes | {key: None for key, given in dropped.items() if given}


def optimal_scenario(plan: Plan) -> Scenario:
    problem = plan.mesh.problem
    scenario = problem.system.scenario
    changes = plain_run(scenario, float(plan.mesh.times[-1]) if problem.free_end else None)
    for name, curve in schedules(plan.mesh, plan.controls).items():
        values = curve.values[:, 0] if curve.values.shape[1] == 1 else curve.values
        knots = dict(zip(map(repr, curve.times.tolist()), values.tolist(), strict=True))
        changes[f"parameters.{name}"] = {"linear" if curve.linear else "steps": knots}
    # A sweep of this problem has nothing to say about one fixed policy.
    changes |= {"sweep": None} if scenario.spec.sweep and scenario.spec.sweep.command == "optimize" else {}
    return with_numbers(scenario, changes | {"name": f"{scenario.name.removesuffix('-optimal')}-optimal"})


def _columns(plan: Plan) -> Iterator[tuple[str, Interpolant]]:
    levers = plan.mesh.problem.levers
    for name, curve in schedules(plan.mesh, plan.controls).items():
        for k, lever in enumerate(lever for lever in levers if lever.name == name):
            yield lever.label, Interpolant(curve.times, curve.values[:, k : k + 1], curve.linear)


def controls_table(plan: Plan, times: Array) -> Table:
    """A row at each output time and wherever the policy turns, so that the table holds it exactly."""
    curves, near = dict(_columns(plan)), plan.mesh.problem.instant / 10
    knots = np.unique(np.concatenate([curve.times for curve in curves.values()]))
    after = np.searchsorted(knots, times + near, side="right") - 1
    times = np.union1d(knots, times[times - knots[after] > near])
    columns = {label: curve.pieces(times)[0][:, 0] for label, curve in curves.items()}
    return time_columns(plan.mesh.problem.system, times) | columns


def describe(plan: Plan) -> dict[str, Any]:
    """For each control its range, its mean, how it runs between rows, and the times at which it switches."""
    mesh, result = plan.mesh, {}
    times = mesh.at(np.array([0, 1]))
    times[:, 1] -= np.minimum(mesh.problem.instant, mesh.lengths / 2)
    for lever, (label, curve) in zip(mesh.problem.levers, _columns(plan), strict=True):
        values = curve.pieces(times.ravel())[0][:, 0]
        result[label] = {
            "min": values.min(),
            "max": values.max(),
            "mean": np.average(values, weights=np.repeat(mesh.lengths, 2)),
            "bounds": [lever.low, lever.high],
            "interpolate": "linear" if curve.linear else "steps",
            "switches": list(_switches(mesh.problem.system.calendar, np.repeat(mesh.times, 2)[1:-1], values)),
        }
    return result


def _switches(calendar: Calendar, times: Array, values: Array) -> Iterator[dict[str, Any]]:
    """Moves of over 3% of the control's range, at a pace that would cross that range in 0.5% of the horizon."""
    size, rises, widths = max(np.ptp(values), 1e-3 * np.abs(values).max()), np.diff(values), np.diff(times)
    pieces = np.flatnonzero((widths > 0) | (rises != 0))
    fast = np.abs(rises) * 0.005 * (times[-1] - times[0]) > size * widths
    for is_fast, group in groupby(pieces, key=fast.__getitem__):
        run = list(group)
        if is_fast and abs(rises[run].sum()) > 0.03 * size:
            time = times[run[0]] + np.average(times[run] + widths[run] / 2 - times[run[0]], weights=np.abs(rises[run]))
            yield calendar.moment(time) | {"from": values[run[0]], "to": values[run[-1] + 1]}
