"""The `simulate` computation for the differential equations, and its warnings."""

from collections.abc import Iterator, Mapping

import numpy as np

from epictl import tolerances
from epictl.model.compiler import compile_system
from epictl.model.horizon import end_range, output_times
from epictl.model.numeric import Array, column
from epictl.model.ranges import declared_range
from epictl.model.reproduction.target import target_warnings
from epictl.model.result import Result, Table, header, numbers
from epictl.model.summaries.simulate import ConstraintSummary, SimulateSummary
from epictl.model.system import System
from epictl.scenario.dimensions import Cell
from epictl.scenario.loading import Scenario
from epictl.simulation.deterministic import Integrator
from epictl.simulation.faults import PER_HEAD, check_signs
from epictl.simulation.metrics import RunMetrics
from epictl.simulation.rt import rt_left_out
from epictl.simulation.solution import Solution
from epictl.simulation.summary import describe_run, time_columns, trajectory_tables
from epictl.simulation.timeline import Timeline
from epictl.simulation.troughs import trough_warnings

# A parameter that varies may leave its range by this share of its size: the error of interpolating a solution.
_RANGE_NOISE = 1e-9
# Fixed steps get a warning if they miss a compartment by this share of its peak.
_NOTABLE_ERROR = 1e-3


def simulate(scenario: Scenario) -> Result[SimulateSummary]:
    """Solve a scenario's differential equations, with every parameter at its value in `parameters`."""
    system = compile_system(scenario, compact=True)
    end = end_range(system)[1]
    times = output_times(system, system.calendar.start, end)
    metrics = RunMetrics.of(system)
    solution = Integrator(system, metrics.integrands_and_flows).run(end)
    tables, missed = trajectory_tables(solution, times)
    table = tables["trajectory"]
    signs = check_signs(solution)
    warnings = [*solution.warnings, *signs, *trough_warnings(solution), *_undefined(system, table)]
    warnings += [*missed, *unfired_events(system, solution.timeline), *target_warnings(system)]
    run = describe_run(metrics, solution)
    warnings += _violations(run["constraints"])
    # A flow that drains an empty compartment also leaves Rt blank, and is one mistake.
    blank_rt = [] if "Rt" in table and any(PER_HEAD in text for text in signs) else rt_left_out(system, table)
    warnings += [*out_of_range(system, table), *blank_rt, *_coarse_step(metrics, solution)]
    summary: SimulateSummary = {**header("simulate", scenario, warnings), **run}
    for name, own in list(tables.items()):
        if sides := _path_constraints(metrics, solution, numbers(own, "time")):
            tables[name.replace("trajectory", "constraints")] = sides
    return Result(scenario, summary, tables)


def out_of_range(system: System, table: Table) -> Iterator[str]:
    """A warning for each parameter that a formula or an event takes outside the range that the model declares."""
    unwarned = set(system.scenario.spec.model.parameters)
    for cell in system.outputs:
        if cell.name in unwarned:
            (low, high), values = declared_range(system, cell.name), numbers(table, cell)
            outside = np.maximum(low - values, values - high) > _RANGE_NOISE * np.abs(values).max()
            if outside.any():
                unwarned.remove(cell.name)
                row = outside.argmax()
                when = system.calendar.describe(numbers(table, "time")[row])
                yield f"{cell} is {values[row]:.6g} at {when}, outside the model's range of {low:g} to {high:g}"


def unfired_events(system: System, timeline: Timeline) -> list[str]:
    """A warning for each timed event that has no time within the run."""
    fired = {number for numbers in timeline.events.values() for number in numbers}
    return [
        f"events[{number}] never fires: its times lie outside the run"
        for number, event in enumerate(system.events)
        if event.condition is None and number not in fired
    ]


def _violations(constraints: Mapping[str, ConstraintSummary]) -> list[str]:
    """A warning for each constraint that is not kept. One with strata is told of in its worst."""
    broken = ((name, found) for name, found in constraints.items() if not found["satisfied"])
    return [_violated(name, found) for name, found in broken if Cell.parse(name).is_whole]


def _violated(name: str, found: ConstraintSummary) -> str:
    when = f" at t = {found['time']:.6g}" if "time" in found else ""
    verb = {"path": "reaches", "integral": "integrates to", "final": "ends at"}[found["kind"]]
    return (
        f"constraint '{name}' ({found['condition']}) is breached: {found['subject']} {verb} {found['value']:.6g}{when}"
    )


def _path_constraints(metrics: RunMetrics, solution: Solution, times: Array) -> Table:
    """Both sides of each path constraint at these times. Without one, the table is empty."""
    paths = [constraint for constraint in metrics.constraints if constraint.kind == "path"]
    if not paths:
        return {}
    names = [f"{constraint.cell}.{side}" for constraint in paths for side in ("value", "limit")]
    values = solution.evaluate(column([side for item in paths for side in (item.value, item.bound)]), times)
    return time_columns(solution.system, times) | dict(zip(names, values.T, strict=True))


def _undefined(system: System, table: Table) -> list[str]:
    """A warning for each name with a cell that is not a finite number in some row."""
    warnings: dict[str, str] = {}
    for cell in system.outputs:
        if cell.name not in warnings and (rows := ~np.isfinite(table[cell])).any():
            when = system.calendar.describe(numbers(table, "time")[rows.argmax()])
            warnings[cell.name] = f"{cell} is not a finite number at {when}"
    return list(warnings.values())


def _coarse_step(metrics: RunMetrics, solution: Solution) -> list[str]:
    """A fixed step has no error control, so measure its error against an adaptive run."""
    system = solution.system
    solver = system.scenario.spec.solver
    if solver.method != "rk4":
        unused = solver.step and solver.control == "direct"
        return ["solver.step is for solver.method rk4 alone. time.step spaces the output rows"] if unused else []
    exact = Integrator(system, metrics.integrands_and_flows, tolerances.DEFAULT_RTOL).run(solution.ends[-1])
    size = len(system.compartments)
    found, right = solution.states(solution.starts)[:, :size], exact.states(solution.starts)[:, :size]
    errors = np.abs(found - right).max(axis=0) / (np.abs(right).max(axis=0) + tolerances.TINY)
    if errors.max() < _NOTABLE_ERROR:
        return []
    name = system.states[int(errors.argmax())]
    return [f"with this step rk4 is off by {errors.max():.2%} of the peak of {name}. Use a shorter solver.step"]
