"""The `simulate` computation."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from epictl.errors import SolverError
from epictl.model.compiler import compile_system
from epictl.model.horizon import end_range, output_times
from epictl.model.numeric import Array, column
from epictl.model.ranges import counts_people, declared_range
from epictl.model.result import Result, Table, summarise
from epictl.model.system import System
from epictl.scenario.loading import Scenario
from epictl.simulation.deterministic import Integrator
from epictl.simulation.faults import check_signs
from epictl.simulation.metrics import RunMetrics
from epictl.simulation.rt import rt_column, rt_left_out
from epictl.simulation.solution import Solution
from epictl.simulation.timeline import Timeline

_LISTED_EVENTS = 200
_LONGEST_LABEL = 40


def simulate(scenario: Scenario) -> Result:
    """Run a scenario with every parameter at its value in `parameters`."""
    system = compile_system(scenario, compact=True)
    end = end_range(system)[1]
    times = output_times(system, system.calendar.start, end)
    metrics = RunMetrics(system)
    solution = Integrator(system, metrics.integrands).run(end)
    table = trajectory(solution, times)
    warnings = [
        *solution.warnings,
        *check_signs(solution),
        *_undefined(system, table),
        *missed(system, solution.timeline),
    ]
    body = describe_run(metrics, solution)
    warnings += [breach(name, found) for name, found in body["constraints"].items() if not found["satisfied"]]
    warnings += [*out_of_range(system, table), *rt_left_out(system, table), *_coarse_step(metrics, solution)]
    tables = {"trajectory": table} | _limits(metrics, solution, times)
    return Result(scenario, summarise("simulate", scenario, body, warnings), tables)


def time_columns(system: System, times: Array) -> Table:
    return {"time": times} | ({"date": system.calendar.dates(times)} if system.calendar.start_date else {})


def trajectory(solution: Solution, times: Array) -> Table:
    system = solution.system
    values = solution.evaluate(column(list(system.outputs.values())), times)
    table = time_columns(system, times)
    for name in table.keys() & system.outputs.keys():
        path = system.scenario.names.definitions[name].path
        raise system.scenario.error(path, f"'{name}' is also a column of every trajectory. Choose another name")
    return table | dict(zip(system.outputs, values.T, strict=True)) | rt_column(solution, times)


def describe_run(metrics: RunMetrics, solution: Solution) -> dict[str, Any]:
    """The summary keys of a run. `model` and `time` hold what figures need to label it."""
    system = solution.system
    body: dict[str, Any] = {
        "time": describe_time(system) | {"end": solution.ends[-1]},
        "model": describe_model(system),
        "final": metrics.final(solution),
        "peak": metrics.peaks(solution),
        "total": metrics.totals(solution),
        "constraints": with_totals(metrics.check_constraints(solution)),
    }
    if metrics.objective:
        terms = metrics.objective_terms(solution)
        if not np.isfinite(list(terms.values())).all():
            term = next(name for name, value in terms.items() if not np.isfinite(value))
            raise SolverError(f"objective.{term} is not a finite number on this run")
        body |= {"objective": sum(terms.values()), "objective_terms": terms}
    if solution.fired:
        fired = solution.fired[:_LISTED_EVENTS]
        body["events"] = [{"event": number, **system.calendar.moment(time)} for time, number in fired]
    return body


def describe_time(system: System) -> dict[str, Any]:
    calendar = system.calendar
    return {
        "start": calendar.start,
        "unit": calendar.unit,
        "start_date": calendar.start_date and str(calendar.start_date),
    }


def describe_model(system: System) -> dict[str, Any]:
    model, names = system.scenario.spec.model, system.scenario.names
    infections = [n for n, f in model.flows.items() if f.target in model.infected and f.source not in model.infected]
    described, people = {name: item.description for name, item in model.parameters.items()}, counts_people(system)
    whole = abs(system.constant(system.initial)[people].sum() - 1) < 1e-9
    unit = model.unit or ("share of the population" if whole else "population")
    units = {
        system.states[k].partition("[")[0]: unit for k in (range(len(system.compartments)) if model.unit else people)
    }
    units |= {name: parameter.unit for name, parameter in model.parameters.items()}
    return {
        "compartments": model.compartments,
        "infected": model.infected,
        "infections": infections,
        "derived": names.of_kind("derived value"),
        "strata": system.scope.strata,
        "labels": {name: text for name, text in described.items() if 0 < len(text) <= _LONGEST_LABEL} | model.labels,
        "units": {name: unit for name, unit in units.items() if unit},
    }


def breach(name: str, found: dict[str, Any]) -> str:
    when = f" at t = {found['time']:.6g}" if "time" in found else ""
    kind = {"path": "reaches", "integral": "integrates to", "final": "ends at"}[found["kind"]]
    return (
        f"constraint '{name}' ({found['condition']}) is breached: {found['subject']} {kind} {found['value']:.6g}{when}"
    )


def _limits(metrics: RunMetrics, solution: Solution, times: Array) -> dict[str, Table]:
    paths = metrics.paths
    names = [f"{limit.name}.{side}" for limit in paths for side in ("value", "limit")]
    if not names:
        return {}
    values = solution.evaluate(column([side for limit in paths for side in (limit.value, limit.bound)]), times)
    return {"constraints": time_columns(solution.system, times) | dict(zip(names, values.T, strict=True))}


def with_totals(constraints: dict[str, dict[str, Any]]) -> dict[str, dict[str, Any]]:
    """A constraint on every stratum also stands under its own name, as its worst stratum."""
    worst = sorted(constraints.items(), key=lambda item: item[1]["violation"])
    return constraints | {name.partition("[")[0]: found for name, found in worst}


def _undefined(system: System, table: Table) -> list[str]:
    bad = {name: ~np.isfinite(table[name]) for name in system.outputs}
    return [
        f"{name} is not a finite number at {system.calendar.describe(table['time'][rows.argmax()])}"
        for name, rows in bad.items()
        if rows.any()
    ]


def out_of_range(system: System, table: Table) -> Iterator[str]:
    """Formulas and events can take a parameter outside the range that the model declares."""
    for name in system.outputs:
        if (stem := name.partition("[")[0]) in system.scenario.spec.model.parameters:
            (low, high), values = declared_range(system, stem), table[name]
            outside = np.maximum(low - values, values - high) > 1e-9 * np.abs(values).max()
            if outside.any():
                row = outside.argmax()
                when = system.calendar.describe(table["time"][row])
                yield f"{name} is {values[row]:.6g} at {when}, outside the model's range of {low:g} to {high:g}"


def missed(system: System, line: Timeline) -> list[str]:
    fired = {number for numbers in line.events.values() for number in numbers}
    return [
        f"events[{number}] never fires: its times lie outside the run"
        for number, event in enumerate(system.events)
        if event.condition is None and number not in fired
    ]


def _coarse_step(metrics: RunMetrics, solution: Solution) -> list[str]:
    """A fixed step has no error control, so measure its error against an adaptive run."""
    system = solution.system
    solver = system.scenario.spec.solver
    if solver.method != "rk4":
        unused = solver.step and solver.control == "direct"
        return ["solver.step is for solver.method rk4 alone. time.step spaces the output rows"] if unused else []
    exact = Integrator(system, metrics.integrands, rtol=1e-8).run(solution.ends[-1])
    size = len(system.compartments)
    found, right = solution.states(solution.starts)[:, :size], exact.states(solution.starts)[:, :size]
    errors = np.abs(found - right).max(axis=0) / (np.abs(right).max(axis=0) + 1e-300)
    if errors.max() < 1e-3:
        return []
    name = system.states[int(errors.argmax())]
    return [f"with this step rk4 is off by {errors.max():.2%} of the peak of {name}. Use a shorter solver.step"]
