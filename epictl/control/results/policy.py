"""A policy as results give it: a scenario that simulates it, a table, and a description."""

from collections.abc import Iterator
from itertools import groupby

import numpy as np

from epictl.control.discretisation.trajectory import Trajectory, schedules
from epictl.model.calendar import Calendar
from epictl.model.numeric import Array
from epictl.model.result import Table
from epictl.model.schedules import Interpolant
from epictl.model.summaries.optimize import ControlSummary, Switch
from epictl.model.writing import schedule_as_written
from epictl.scenario.loading import Scenario
from epictl.scenario.raw import Raw
from epictl.scenario.rewriting import with_numbers
from epictl.scenario.schema.spec import STOCHASTIC_METHODS
from epictl.simulation.summary import time_columns

# A control's range counts as at least this share of its size, so that noise on a constant makes no switch.
_LEAST_RANGE = 1e-3


def plain_run(scenario: Scenario, end: float | None) -> dict[str, float | None]:
    """The changes to a scenario that make `simulate` solve its equations once; up to `end`, if that is given."""
    solver = scenario.document.get("solver", {})
    changes: dict[str, float | None] = {} if end is None else {"time.end": end}
    dropped = {"draws": scenario.spec.draws, "solver.runs": solver.get("runs")}
    dropped["solver.method"] = solver.get("method") in STOCHASTIC_METHODS
    return changes | {key: None for key, given in dropped.items() if given}


def optimal_scenario(trajectory: Trajectory) -> Scenario:
    """The scenario with each control replaced by its schedule, which is written as optimal.yaml."""
    problem = trajectory.mesh.problem
    scenario = problem.system.scenario
    # Under the policy, a target R0 would be solved to another value than at the baseline.
    policy: dict[str, Raw] = {f"parameters.{name}": value for name, value in problem.system.solved.items()}
    changes = plain_run(scenario, float(trajectory.mesh.times[-1]) if problem.free_end else None)
    for name, schedule in schedules(trajectory.mesh, trajectory.controls).items():
        knots = dict(zip(map(repr, schedule.times.tolist()), schedule.values, strict=True))
        policy[f"parameters.{name}"] = schedule_as_written(problem.system, name, schedule.linear, knots)
    # A sweep of this problem has nothing to say about one fixed policy.
    changes |= {"sweep": None} if scenario.spec.sweep and scenario.spec.sweep.command == "optimize" else {}
    return with_numbers(scenario, {**changes, **policy, "name": f"{scenario.name.removesuffix('-optimal')}-optimal"})


def _columns(trajectory: Trajectory) -> Iterator[tuple[str, Interpolant]]:
    for name, schedule in schedules(trajectory.mesh, trajectory.controls).items():
        for k, control in enumerate(control for control in trajectory.mesh.problem.controls if control.name == name):
            yield control.cell, Interpolant(schedule.times, schedule.values[:, k : k + 1], schedule.linear)


def controls_table(trajectory: Trajectory, times: Array) -> Table:
    """The table of the controls, with a row at each of `times` and at each knot, so that it holds them exactly."""
    by_cell = dict(_columns(trajectory))
    near = trajectory.mesh.problem.instant / 10
    knots = np.unique(np.concatenate([schedule.times for schedule in by_cell.values()]))
    after = np.searchsorted(knots, times + near, side="right") - 1
    times = np.union1d(knots, times[times - knots[after] > near])
    columns = {label: schedule.pieces(times)[0][:, 0] for label, schedule in by_cell.items()}
    return time_columns(trajectory.mesh.problem.system, times) | columns


def describe(trajectory: Trajectory) -> dict[str, ControlSummary]:
    """The summary of each control: its range, its mean, its interpolation and its switching times."""
    mesh = trajectory.mesh
    result: dict[str, ControlSummary] = {}
    times = mesh.at(np.array([0, 1]))
    times[:, 1] -= np.minimum(mesh.problem.instant, mesh.lengths / 2)
    for control, (label, schedule) in zip(mesh.problem.controls, _columns(trajectory), strict=True):
        values = schedule.pieces(times.ravel())[0][:, 0]
        result[label] = {
            "min": values.min(),
            "max": values.max(),
            "mean": np.average(values, weights=np.repeat(mesh.lengths, 2)),
            "bounds": [control.low, control.high],
            "interpolate": "linear" if schedule.linear else "steps",
            "switches": list(_switches(mesh.problem.system.calendar, np.repeat(mesh.times, 2)[1:-1], values)),
        }
    return result


def _switches(calendar: Calendar, times: Array, values: Array) -> Iterator[Switch]:
    """The jumps of a control: moves of over 3% of its range, at a pace that would cross it in 0.5% of the horizon."""
    size = max(np.ptp(values), _LEAST_RANGE * np.abs(values).max())
    rises = np.diff(values)
    widths = np.diff(times)
    pieces = np.flatnonzero((widths > 0) | (rises != 0))
    fast = np.abs(rises) * 0.005 * (times[-1] - times[0]) > size * widths
    for is_fast, group in groupby(pieces, key=fast.__getitem__):
        run = list(group)
        if is_fast and abs(rises[run].sum()) > 0.03 * size:
            time = times[run[0]] + np.average(times[run] + widths[run] / 2 - times[run[0]], weights=np.abs(rises[run]))
            yield {**calendar.moment(time), "from": values[run[0]], "to": values[run[-1] + 1]}
