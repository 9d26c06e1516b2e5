"""The summary and the trajectory table of a run, which `simulate`, `optimize` and `fit` all report."""

from collections.abc import Iterable
from typing import TypeVar

import casadi as ca
import numpy as np

from epictl import tolerances
from epictl.errors import SolverError
from epictl.model.flows import NONE
from epictl.model.numeric import Array, column
from epictl.model.reproduction.infections import Infections
from epictl.model.result import Table
from epictl.model.summaries.common import DETAIL, Clock, Horizon, ModelDescription
from epictl.model.summaries.simulate import Firing, Peak, RunSummary
from epictl.model.system import System
from epictl.scenario.dimensions import Cell
from epictl.simulation.detail import RowCoverage
from epictl.simulation.metrics import RunMetrics
from epictl.simulation.ode import polynomial
from epictl.simulation.rt import rt_column
from epictl.simulation.solution import Solution

MISSED_BY_ROWS = "the output rows miss an epidemic"
_LISTED_EVENTS = 200
# A parameter's description serves as its label in figures if it is no longer than this.
_LONGEST_LABEL = 40
# Compartments that add up to within this of 1 are shares of the population.
_SUMS_TO_ONE = 1e-9

Total = TypeVar("Total", float, Array)


def time_columns(system: System, times: Array) -> Table:
    """The columns that a table of times begins with: `time`, and `date` where that is known."""
    return {"time": times, "date": system.calendar.dates(times)} if system.calendar.start_date else {"time": times}


def trajectory(solution: Solution, times: Array) -> Table:
    """The table of a run's outputs and its Rt, with a row for each time."""
    system = solution.system
    values = solution.evaluate(column(list(system.outputs.values())), times)
    table = time_columns(system, times)
    for name in table.keys() & system.outputs.keys():
        path = system.scenario.names.definitions[name].path
        raise system.scenario.error(path, f"'{name}' is also a column of every trajectory. Choose another name")
    return table | dict(zip(system.outputs, values.T, strict=True)) | rt_column(solution, times)


def trajectory_tables(solution: Solution, times: Array, name: str = "trajectory") -> tuple[dict[str, Table], list[str]]:
    """A run's `trajectory` as the table `name`, and a warning if an epidemic falls between its rows.

    Where lines through those rows would mislead, a second table has further times for the figures to use.
    """
    tables = {name: trajectory(solution, times)}
    coverage = RowCoverage(solution, times)
    if coverage.is_adequate:
        return tables, []
    tables[name + DETAIL] = trajectory(solution, coverage.detailed_times())
    if (wave := coverage.missed_wave()) is None:
        return tables, []
    when = solution.system.calendar.describe(float(f"{wave.time:.4g}"))
    height, shown = (f"{float(f'{max(value, 0):.3g}'):,.12g}" for value in (wave.height, wave.shown))
    return tables, [
        f"{MISSED_BY_ROWS}: {wave.cell} reaches about {height} near {when}, between rows that show "
        f"at most {shown}. Use a shorter time.step. Peaks and totals do not depend on the rows"
    ]


def describe_run(metrics: RunMetrics, solution: Solution) -> RunSummary:
    """The figures of a run whose integrands were `metrics.integrands_and_flows`."""
    system, readings, end = solution.system, metrics.read(solution), solution.ends[-1]
    final = solution.evaluate(column(list(system.outputs.values())), solution.ends[-1:])[0]
    infections = Infections.of(system)
    summary = RunSummary(
        time=describe_horizon(system, end),
        model=describe_model(system),
        final=dict(zip(system.outputs, final, strict=True)),
        peak=_peaks(solution),
        total=dict(flow_totals(system, solution.integrals[metrics.integrands.numel() :]).items()),
        constraints=metrics.describe_constraints(readings, end),
    )
    if not _are_whole_flows(infections):
        summary["infections"] = _integral(solution, ca.sum1(infections.rates))
    if terms := {name: float(values[0]) for name, values in metrics.objective_terms(readings).items()}:
        for name in (name for name, value in terms.items() if not np.isfinite(value)):
            raise SolverError(f"objective.{name} is not a finite number on this run")
        summary["objective"], summary["objective_terms"] = sum(terms.values()), terms
    if fired := solution.fired[:_LISTED_EVENTS]:
        summary["events"] = [Firing(event=number, **system.calendar.moment(time)) for time, number in fired]
    return summary


def flow_totals(system: System, totals: Iterable[Total]) -> dict[Cell, Total]:
    """A total for each of `System.flow_cells`, by its cell; and under the name of a flow with strata, their sum."""
    result: dict[Cell, Total] = {}
    for own, total in zip(system.flow_cells, totals, strict=True):
        for cell in dict.fromkeys([own, Cell(own.name)]):
            result[cell] = result[cell] + total if cell in result else total
    return result


def describe_clock(system: System) -> Clock:
    """How a system counts time."""
    calendar = system.calendar
    start_date = str(calendar.start_date) if calendar.start_date else None
    return Clock(start=calendar.start, unit=calendar.unit, start_date=start_date)


def describe_horizon(system: System, end: float) -> Horizon:
    """The span of a run that ends at `end`."""
    return {**describe_clock(system), "end": end}


def describe_model(system: System) -> ModelDescription:
    """The names, labels and units by which figures and findings present a model."""
    model = system.scenario.spec.model
    are_shares = abs(system.constant(system.initial)[system.people].sum() - 1) < _SUMS_TO_ONE
    unit = model.unit or ("share of the population" if are_shares else "population")
    counted = system.compartments if model.unit else [system.states[index] for index in system.people]
    units = {cell.name: unit for cell in counted} | {name: item.unit for name, item in model.parameters.items()}
    described = {name: item.description for name, item in model.parameters.items()}
    description = ModelDescription(
        compartments=model.compartments,
        infected=model.infected,
        infections=Infections.of(system).flow_names,
        derived=system.scenario.names.of_kind("derived value"),
        strata=system.scope.strata,
        labels={name: text for name, text in described.items() if 0 < len(text) <= _LONGEST_LABEL} | model.labels,
        units={name: unit for name, unit in units.items() if unit},
    )
    if dimensions := system.scope.dimensions:
        description["dimensions"] = {dimension.name: list(dimension.labels) for dimension in dimensions}
        description["by"] = {
            name: [dimension.name for dimension in system.scope.values[name].dimensions]
            for name in dict.fromkeys(cell.name for cell in system.outputs if cell.labels)
        }
    if system.solved:
        description["solved"] = dict(system.solved)
    return description


def _are_whole_flows(infections: Infections) -> bool:
    """Whether the totals of the flows that have new infections hold nothing else."""
    named = sum(
        np.sum(block.cells != NONE) for block in infections.system.blocks if block.name in infections.flow_names
    )
    return not infections.partly and named == len(infections.flows)


def _integral(solution: Solution, graph: ca.SX) -> float:
    """The integral of a scalar graph over a run, by the quadrature rule of each step's polynomial."""
    powers = np.arange(len(polynomial.NODES))
    weights = np.linalg.solve(polynomial.NODES ** powers[:, None], 1 / (powers + 1))
    return float((solution.ends - solution.starts) @ solution.on_nodes(graph)[:, :, 0] @ weights)


def _peaks(solution: Solution) -> dict[str, Peak]:
    system = solution.system
    found = dict(zip(system.states, zip(*solution.maxima(system.x), strict=True), strict=True))
    if others := {name: graph for name, graph in system.outputs.items() if name not in found}:
        found |= zip(others, zip(*solution.maxima(column(list(others.values()))), strict=True), strict=True)
    peaks: dict[str, Peak] = {}
    for name in system.outputs:
        height, time = found[name]
        peaks[name] = Peak(value=height if abs(height) < tolerances.HUGE else None, **system.calendar.moment(time))
    return peaks
